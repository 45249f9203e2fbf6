"""From sweeps to positions, tracks and bounds. Nothing here sees the simulator or its targets."""

from risisac.exports import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "beam_table": "DirectionFinder",
        "bounds": "cramer_rao_bound",
        "direction": "Direction",
        "layout": "why_no_position",
        "locator": "METHODS Localizer Locator",
        "patterns": "PatternMatcher",
        "records": "Bearings LinkReport Result Sighting Status Sweep Track",
        "sightings": "sighting_at",
        "tracking": "Tracker",
        "user": "Estimator",
    },
)
