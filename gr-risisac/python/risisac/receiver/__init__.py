"""From a stream of samples to sweeps: markers, framing, coherent combining and background subtraction."""

from risisac.exports import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "background": "Background ris_echo_pattern",
        "combiner": "Combiner",
        "empty_sweeps": "without_background",
        "events": "Event EventKind",
    },
)
