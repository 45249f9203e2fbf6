"""One reflector at a known place shows wrong wiring. The faults are made by moving weights between elements."""

from dataclasses import replace

import numpy as np
import pytest

from array_radio import SCENE
from risisac.calibration.reflector_check import check_reflector
from risisac.channel.propagation import Propagation
from risisac.errors import InputError
from risisac.estimation.records import Sweep
from scenes import LINE_OF_SIGHT, scene_with

SMALL_BS = SCENE.replace({"target": [{"position_m": [2.0, 3.4, 1.7]}], "radio.tx_power_dbm": -20})
ONE_BIT = SMALL_BS.replace(
    {"bs.rows": 4, "bs.columns": 4, "bs.oversampling": 1, "ris.rows": 12, "ris.columns": 12, "ris.phase_bits": 1}
)
SCATTERING = scene_with({"target": [{"position_m": [8, 22, 13]}]})
CLEAR = SCATTERING.replace(LINE_OF_SIGHT)
SITES = pytest.mark.parametrize("scene", [SMALL_BS, ONE_BIT, SCATTERING], ids=["2x2", "one-bit", "scattering"])


def checked(scene, bs=None, ris=None, said_m=None, extra=0, gains_measured=False):
    plan, panel = scene.plan, scene.ris_panel
    beams = plan.beams
    if ris is not None:
        table = ris(beams.ris_table.reshape(-1, panel.rows, panel.columns))
        beams = replace(beams, ris_table=table.reshape(-1, panel.size))
    if bs is not None:
        beams = replace(beams, bs_table=bs(beams.bs_table))
    echoes, noise_power = Propagation(scene, 3).draw(0, 32).echoes(beams), scene.radio.relative_noise_power / 4
    echoes += np.random.default_rng(0).normal(0, (noise_power / 2) ** 0.5, (*echoes.shape, 2)) @ [1, 1j]
    sweeps = [Sweep(number, row + extra * abs(echoes).max(), noise_power) for number, row in enumerate(echoes)]
    return check_reflector(plan, said_m or scene.target[0].position_m, sweeps, gains_measured=gains_measured)


def swapping(first, second):
    def swapped(table):
        table = table.copy()
        table[:, [first, second]] = table[:, [second, first]]
        return table

    return swapped


@SITES
def test_a_sound_testbed_passes_even_if_the_place_is_a_little_off(scene):
    place = np.array(scene.target[0].position_m)
    error_m = 0.02 * np.linalg.norm(place - scene.ris.position_m)
    assert checked(scene).passed
    assert checked(scene, said_m=(place + np.array([0, 0.6, 0.8]) * error_m).tolist()).passed


@SITES
@pytest.mark.parametrize(
    ("wiring", "name"),
    [
        (lambda table: table[:, :, ::-1], "the RIS is mirrored left to right"),
        (lambda table: table[:, ::-1], "the RIS is mirrored top to bottom"),
        (lambda table: table.reshape(len(table), -1, table.shape[1]).swapaxes(1, 2), "the RIS is transposed"),
    ],
)
def test_mirrored_ris_wiring_is_reported(scene, wiring, name):
    check = checked(scene, ris=wiring)
    assert (check.passed, check.ris.passed, check.bs.passed) == (False, False, True)
    assert f"{name} (" in check.ris.text or f"{name}, or" in check.ris.text


@pytest.mark.parametrize(("scene", "first", "second"), [(SMALL_BS, 0, 1), (ONE_BIT, 4, 7), (CLEAR, 2, 28)])
def test_swapped_channels_are_reported(scene, first, second):
    check = checked(scene, bs=swapping(first, second))
    assert (check.passed, check.ris.passed, check.bs.passed) == (False, True, False)
    assert f"elements {first} and {second} are swapped" in check.bs.text


def test_a_swap_that_channel_calibration_hid_toward_the_ris_is_reported():
    toward_ris, swap = SMALL_BS.bs_panel.response_to(SMALL_BS.ris.position_m, True)[None], swapping(2, 3)
    check = checked(SMALL_BS, bs=lambda table: swap(table * toward_ris) / toward_ris, gains_measured=True)
    assert "elements 2 and 3 are swapped" in check.bs.text
    assert check.bs.passed is False


@SITES
def test_an_echo_beside_the_reflector_is_a_stale_calibration(scene):
    leakage = np.random.default_rng(1).normal(0, 0.5, (len(scene.plan.bs), 2)) @ [1, 1j]
    check = checked(scene, extra=leakage[scene.plan.bs_codewords])
    assert (check.background.passed, check.ris.passed, check.bs.passed) == (False, True, None)
    assert "stale calibration" in check.background.text


def test_a_reflector_somewhere_else_or_missing_does_not_pass():
    assert not checked(CLEAR, said_m=[14, 18, 8]).passed
    assert "no reflector" in checked(CLEAR.replace({"target.0.rcs_db": -100})).bs.text


def test_a_place_that_cannot_show_a_fault_is_named():
    facing_the_ris = {"bs.position_m": [20, 20, 15], "bs.facing": [-1, 0, 0], "target.0.position_m": [8, 20, 7]}
    check = checked(CLEAR.replace(facing_the_ris))
    assert check.passed
    assert "would not show that the RIS is mirrored left to right" in check.ris.text


@pytest.mark.parametrize("place", [[8, -1, 13], [np.nan, 22, 13]])
def test_a_place_that_the_panels_cannot_see_is_refused(place):
    with pytest.raises(InputError, match="--check"):
        checked(CLEAR, said_m=place)
