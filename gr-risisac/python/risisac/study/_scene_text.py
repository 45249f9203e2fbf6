"""A scene as the text that identifies it in a study's directory.

The text must not change when a later release adds a key, or that release would take a stored study for another one.
So a key that version 1 of the directory did not know appears only where it differs from its default.
"""

import json
from typing import Any

from pydantic import BaseModel

from risisac.model.scene import Scene

__all__ = ["scene_text"]

_PANEL = "position_m facing rows columns oversampling azimuth_sector_deg elevation_sector_deg settle_s"
_ALWAYS_WRITTEN = {
    "": "version radio channel bs ris sweep sensing target ue impairments",
    "radio": "carrier_hz subcarrier_spacing_hz fft_size cyclic_prefix subcarrier tx_power_dbm noise_density_dbm_hz "
    "noise_figure_db",
    "channel": "wavefront rician_k_db scattered_paths azimuth_spread_deg elevation_spread_deg correlation_time_s "
    "static_bs_ris reference_loss_db direct_exponent bs_ris_exponent ris_exponent noise doppler",
    "bs": _PANEL,
    "ris": f"{_PANEL} stage1 exclude_toward_bs",
    "sweep": "schedule ue_antennas service_slots turnaround_slots",
    "sensing": "max_range_m false_alarm_rate max_targets suppress_ris_echo",
    "target": "velocity_m_s rcs_db swerling",
    "ue": "axis blocked",
    "impairments": "delay_samples random_start random_phase timestamps marker_leakage_db ris_echo room_seed rx_gain_db "
    "ue_offset_ppm fault",
    "fault": "kind sweep offset samples",
}


def scene_text(scene: Scene) -> str:
    """Return JSON that is the same for two scenes if they simulate the same, and from which `Scene` rebuilds it."""
    return json.dumps(_written(scene, ""), sort_keys=True)


def _written(value: Any, table: str) -> Any:
    if isinstance(value, tuple):
        return [_written(item, table) for item in value]
    if not isinstance(value, BaseModel):
        return value
    always = _ALWAYS_WRITTEN.get(table, "").split()
    return {
        key: _written(getattr(value, key), key)
        for key, field in type(value).model_fields.items()
        if key in always or getattr(value, key) != field.get_default(call_default_factory=True)
    }
