"""RIS-aided beam training and target localization. Nothing here needs GNU Radio; the blocks are `gnuradio.risisac`."""

from risisac.exports import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "channel.trials": "simulate_trials",
        "errors": "InputError RunError",
        "estimation.bounds": "cramer_rao_bound",
        "estimation.locator": "Locator",
        "estimation.records": "Result Status Sweep",
        "estimation.tracking": "Tracker",
        "formats.results": "read_results",
        "formats.scene_file": "load_scene",
        "formats.sweep_table": "read_sweeps",
        "model.plan": "Plan",
        "model.scene": "Scene",
    },
)
