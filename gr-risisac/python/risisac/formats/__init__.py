"""Readers and writers of scenes, tables, results and recordings."""

from risisac.exports import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "analyser": "read_trace",
        "beam_table": "BeamSweep read_beam_sweeps",
        "calibration_file": "load_calibration save_calibration",
        "measurements": "load_sweeps",
        "plan_file": "write_weights",
        "recording": "Recording open_recording",
        "results": "read_results",
        "scene_file": "format_scene load_scene parse_scene",
        "sweep_table": "read_sweeps",
    },
)
