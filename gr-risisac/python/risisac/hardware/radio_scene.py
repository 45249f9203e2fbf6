"""Fits a scene to a radio: refuses one that cannot work, and finds the settings that would."""

import math
from typing import Any

from risisac.errors import InputError
from risisac.hardware.boards import OpenSourceRis
from risisac.hardware.device_loading import panel_key, shortest_guard_s
from risisac.hardware.gpio import LEAD_S, LOOK_AHEAD, Wiring
from risisac.hardware.radios import RadioProfile
from risisac.model.scene import Scene

_OPENRIS_CARRIER_HZ, _OPENRIS_PITCH_M = 3.5e9, 0.03
_GUARD_MARGIN = 2
"""A busy host needs about twice the guard of an idle one."""


def require_scene_suits(profile: RadioProfile, scene: Scene) -> None:
    """Refuse a carrier or a sample rate that the radio would silently replace with another."""
    radio, problems = scene.radio, []
    if not profile.reaches(radio.carrier_hz):
        low, high = (hertz / 1e9 for hertz in profile.tuning_hz)
        problems.append(
            f"radio.carrier_hz: the {profile.title} cannot tune to {radio.carrier_hz / 1e9:g} GHz. "
            f"Set radio.carrier_hz between {low:g}e9 and {high:g}e9, with a RIS for that band"
        )
    if not profile.makes(radio.sample_rate_hz):
        rate_hz = profile.good_rate_hz(radio.sample_rate_hz)
        problems.append(
            f"radio.subcarrier_spacing_hz: the {profile.title} cannot run at {radio.sample_rate_hz / 1e6:.9g} MS/s. "
            f"Set radio.subcarrier_spacing_hz = {rate_hz / radio.fft_size:.12g}, which gives {rate_hz / 1e6:.9g} MS/s"
        )
    if problems:
        raise InputError("; ".join(problems))


def settings_that_suit(profile: RadioProfile, scene: Scene, gpio: bool = True) -> dict[str, Any]:
    """Return the changes that make an example scene work in the shipped flowgraphs on a radio.

    A radio that cannot reach the scene's carrier gets the band and the pitch of the OpenRIS board, if it reaches those.
    Guards are lengthened for the Open Source RIS, and for a beamformer behind a RIS Driver or, with `gpio`, on pins.
    """
    changes: dict[str, Any] = {}
    surfaces = range(len(scene.surfaces))
    if not profile.reaches(scene.radio.carrier_hz):
        changes["radio.carrier_hz"] = sum(profile.tuning_hz) / 2
        if profile.reaches(_OPENRIS_CARRIER_HZ):
            changes["radio.carrier_hz"] = _OPENRIS_CARRIER_HZ
            pitches = (f"{panel_key(scene, 'ris', n)}.{side}_pitch_m" for n in surfaces for side in ("row", "column"))
            changes |= dict.fromkeys(pitches, _OPENRIS_PITCH_M)
    if not profile.makes(rate_hz := scene.radio.sample_rate_hz):
        changes["radio.subcarrier_spacing_hz"] = profile.good_rate_hz(rate_hz) / scene.radio.fft_size
    scene = scene.replace(changes)
    driven = [("bs", 0, scene.bs.settle_s)] if profile.driver == "soapy" and len(scene.plan.bs) > 1 else []
    driven += [("ris", number, scene.surfaces[number].settle_s) for number in surfaces]
    for ahead, (panel, number, settle_s) in enumerate(driven):
        guard_s = shortest_guard_s(scene, OpenSourceRis.SWITCH_S, profile.latency_s, ahead)
        if settle_s < _GUARD_MARGIN * guard_s:
            changes[f"{panel_key(scene, panel, number)}.settle_s"] = math.ceil(_GUARD_MARGIN * guard_s * 100) / 100
    if gpio and profile.gpio_pins and (beams := len(scene.plan.bs)) > 1:
        *pins, marker = range((beams - 1).bit_length() + 1)
        look_ahead = min(profile.command_queue, LOOK_AHEAD)
        changes |= Wiring(tuple(pins), (), (marker,) * profile.has_marker_pin).slower_guards(
            scene.replace(changes), LEAD_S, look_ahead
        )
    return changes
