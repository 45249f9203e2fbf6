"""What a testbed is: its scene, panels, codebooks, schedule and waveform."""

from risisac.exports import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "codebook": "Codebook",
        "frame": "Frame make_frame",
        "hardware": "Hardware",
        "panel": "Panel",
        "plan": "Plan Surface make_plan",
        "scene": "Scene",
        "site": "Site",
        "waveform": "Waveform",
    },
)
