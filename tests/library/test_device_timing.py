"""The timing rules of the drivers and of the emulated radio, on a clock that the tests set."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from risisac.emulation.radio import GpioBank, Transmitter
from risisac.errors import InputError
from risisac.estimation.records import Status
from risisac.hardware.device_loading import Mounting, require_settling
from risisac.hardware.device_worker import FAILED, identity
from risisac.hardware.gpio import Wiring, number_on
from risisac.hardware.pattern_scheduler import PatternScheduler
from risisac.hardware.stream_clock import StreamClock
from risisac.hardware.tx_pacer import Pacer
from risisac.model.sequence import Sequence
from risisac.receiver.events import EventKind, StreamLog
from risisac.receiver.framer import Capture
from risisac.receiver.markers import Marker
from scenes import SMALL_FFT, scene_with

RATE = 1e6
GUARDED = {"ris.rows": 2, "ris.columns": 4, "ris.phase_bits": 2, "ris.settle_s": 0.01, "bs.settle_s": 0.002}
SCENE = scene_with(SMALL_FFT, GUARDED)
FRAME, PLAN = SCENE.frame, SCENE.plan
START = 5000


def clock_after(lags_s, held_up=False):
    """A clock that got a piece every 10 ms, each one that late, from a radio that started at 100 s."""
    clock = StreamClock(RATE)
    for step, lag_s in enumerate(lags_s, 1):
        clock.arrived(round((step * 0.01 - lag_s) * RATE), 100 + step * 0.01, held_up)
    return clock


def error_s(clock):
    return clock.position(120) / RATE - 20


def test_a_growing_backlog_does_not_set_the_clock_back():
    assert error_s(clock_after(np.linspace(0, 0.1, 1000))) == pytest.approx(0, abs=0.003)


def test_a_constant_backlog_does_not_set_the_clock_back_while_the_stream_is_held_up():
    assert error_s(clock_after([0] * 50 + [0.2] * 1000, held_up=True)) == pytest.approx(0, abs=0.003)


def test_the_clock_recovers_from_samples_lost_without_a_timestamp():
    assert error_s(clock_after([0] * 50 + [0.2] * 500)) == pytest.approx(-0.2, abs=0.001)


def test_the_clock_follows_a_slow_radio_for_ever():
    clock = clock_after(np.arange(20_000) * 0.01 * 50e-6, held_up=True)
    assert clock.position(300) == pytest.approx(200 * (1 - 50e-6) * RATE, abs=5)


def test_a_timestamp_moves_the_clock_by_exactly_the_gap():
    clock = StreamClock(RATE)
    clock.stamped(0, 1_700_000_000, 0.75)
    clock.arrived(1000, 100.001)
    clock.stamped(1000, 1_700_000_001, 0.251)
    clock.arrived(2000, 100.6)
    assert clock.position(100.502) == pytest.approx(2000, abs=150)
    assert clock.radio_time(2000) == (1_700_000_001, pytest.approx(0.252, abs=1e-12))


def followed(reply_samples, *, marker=True, commands=True, step=97):
    """Run a device that takes `reply_samples(codeword)` through a sweep. Return its verdict and its doubted dwells."""
    mounting = Mounting(2, 4)
    scheduler = PatternScheduler(FRAME, "ris", mounting, mounting.pattern(0, PLAN.ris.weights, PLAN.ris.states))
    if commands:
        scheduler.command(replace(Sequence(FRAME).training(7, 0)[1], weights=PLAN.ris.weights, states=PLAN.ris.states))
    log, sent, busy_until = StreamLog(FRAME), None, 0
    for passed in range(0, START + FRAME.samples + step, step):
        if marker and passed - step < START + 500 <= passed:
            scheduler.opened(Marker(START, 7, False, 0, np.zeros(0), START))
        wanted = scheduler.wanted(passed)
        if passed >= busy_until and identity(wanted) != sent:
            sent, busy_until = identity(wanted), passed + (reply_samples(wanted.codeword) if passed else 0)
            scheduler.holds(passed, None)
            scheduler.holds(busy_until, sent)
        for event in scheduler.judge(passed - 600):
            log.add(event)
    for event in scheduler.judge(passed):
        log.add(event)
    capture = Capture(7, 7, start=START)
    doubted = log.unconfirmed(capture)
    return log.verdict(capture), [] if doubted is None else np.flatnonzero(doubted).tolist()


GUARD = round(0.01 * SCENE.radio.sample_rate_hz)


def test_a_device_that_replies_within_the_guard_loses_no_dwell():
    assert followed(lambda codeword: GUARD - 100) == ("ok", [])


def test_exactly_the_dwell_of_a_late_reply_is_doubted():
    assert followed(lambda codeword: GUARD + 200 if codeword == 2 else 10) == ("ok", [PLAN.ris_scan[2]])


def test_a_device_that_is_silent_as_the_sweep_closes_spoils_the_sweep():
    assert followed(lambda codeword: 10 if codeword else 10 * GUARD)[0] == "device_fault"


@pytest.mark.parametrize("missing", ["marker", "commands"])
def test_a_sweep_without_its_marker_or_its_commands_is_doubted_throughout(missing):
    assert followed(lambda codeword: 10, **{missing: False})[1] == list(range(PLAN.dwells))


def test_a_marker_that_is_found_after_its_samples_have_left_spoils_its_sweep():
    mounting = Mounting(2, 4)
    scheduler = PatternScheduler(FRAME, "ris", mounting, mounting.pattern(0, PLAN.ris.weights, PLAN.ris.states))
    scheduler.judge(START + 100)
    scheduler.opened(Marker(START, 0, False, 0, np.zeros(0), START))
    assert [(e.position, e.kind) for e in scheduler.judge(START + 200)] == [(START + 100, EventKind.DEVICE_FAULT)]


def test_a_failed_board_among_several_is_out_of_service_and_casts_no_doubt():
    mounting = Mounting(2, 4)
    scheduler = PatternScheduler(FRAME, "ris[1]", mounting, mounting.pattern(0, PLAN.ris.weights, PLAN.ris.states), 1)
    scheduler.holds(100, FAILED, lost=True)
    scheduler.holds(300, b"0:")
    assert [(event.position, event.kind, event.value) for event in scheduler.judge(400)] == [
        (0, EventKind.UNCONFIRMED, ("ris[1]", True)),
        (100, EventKind.SURFACE_FAILED, (1, True)),
        (100, EventKind.UNCONFIRMED, ("ris[1]", False)),
        (300, EventKind.SURFACE_FAILED, (1, False)),
        (300, EventKind.UNCONFIRMED, ("ris[1]", True)),
    ]


def suggested(error):
    return {key: float(value) for key, value in re.findall(r"(\w+\.settle_s) = ([\d.]+)", str(error.value))}


def test_a_slow_device_is_refused_with_guards_that_work_and_their_rate():
    scene = scene_with()
    with pytest.raises(InputError) as error:
        require_settling(scene, "ris", "the board", 0.0223, 0.005)
    assert 0.0323 < suggested(error)["ris.settle_s"] < 0.035
    workable = scene.replace(suggested(error))
    require_settling(workable, "ris", "the board", 0.0223, 0.005)
    assert f"{384 / workable.frame.duration_s:.4g} pilot slots a second" in str(error.value)


@pytest.mark.parametrize("ris_pins", [(), range(5, 12)])
def test_codewords_too_fast_for_timed_gpio_are_refused_with_guards_that_work(ris_pins):
    scene = scene_with()
    wiring = Wiring.checked(scene, range(5), ris_pins, 12)
    with pytest.raises(InputError, match="pilot slots a second") as error:
        wiring.require_pace(scene, 0.1, 16)
    assert len(suggested(error)) == 1 + bool(ris_pins)
    assert all(0.1 / 16 <= value < 0.01 for value in suggested(error).values())
    wiring.require_pace(scene.replace(suggested(error)), 0.1, 16)


def test_gpio_needs_a_guard_for_the_radios_pipeline_even_with_room_in_the_queue():
    with pytest.raises(InputError) as error:
        Wiring.checked(SCENE, range(5), (), -1).require_pace(SCENE.replace({"bs.settle_s": 0}), 0.02, 1024)
    assert suggested(error) == {"bs.settle_s": 0.0003}  # 512 samples at 1.92 MS/s, rounded up.


@pytest.mark.parametrize(
    ("pins", "cause"),
    [
        ((range(4), (), -1), "27 BS codewords need 5 pins, not 4"),
        (((), range(6), -1), "69 RIS codewords need 7 pins, not 6"),
        ((range(5), range(4, 11), -1), "given twice"),
        ((range(5), (), 3), "given twice"),
        ((range(28, 33), (), -1), "numbered 0 to 31"),
        ((5, (), -1), "list"),
    ],
)
def test_pins_that_cannot_carry_the_codewords_are_refused(pins, cause):
    with pytest.raises(InputError, match=cause):
        Wiring.checked(scene_with(), *pins)


def test_the_pins_hold_both_codewords_of_each_dwell_and_all_ones_for_off():
    scene = SCENE.replace({"ris.stage1": "off"})
    wiring = Wiring.checked(scene, [9, 2, 4, 0, 1], [20, 21, 22, 31], 7)
    offsets, words = wiring.words(*Sequence(scene.frame).training(0, 0))
    for edge in (0, 4 * 72 - 1):
        held = words[np.searchsorted(offsets, scene.frame.dwell_starts * 72 + edge, side="right") - 1].tolist()
        assert [number_on(wiring.bs, word) for word in held] == scene.plan.bs_codewords.tolist()
        assert [number_on(wiring.ris, word) for word in held] == (scene.plan.ris_codewords % 16).tolist()
        assert not any(word & 1 << 7 for word in held)
    assert words[0] & words[-1] & 1 << 7


def test_no_sample_leaves_before_its_command_is_known_to_have_arrived_and_the_queue_stays_bounded():
    wiring, lead, margin = Wiring.checked(SCENE, range(5), (), -1), 50_000, 100
    pacer, sequence = Pacer(wiring, lead, 8, margin), Sequence(FRAME)
    for sweep in range(2):
        pacer.command("bs", sequence.training(sweep, sweep * FRAME.samples)[0])
    pacer.begin(0, lead, 1000)
    sent, position, heard, random = [], 0, 0, np.random.default_rng(0)
    for now in range(0, 3 * FRAME.samples, 500):
        heard = now if random.random() < 0.2 else heard
        commands, until = pacer.due(position, now, heard)
        sent += [(tick, now) for tick, _ in commands]
        position = max(position, until)
        assert position + pacer.shift <= now + lead or not position
        assert sum(tick >= heard for tick, _ in sent) <= 8
        assert all(heard >= at + margin for tick, at in sent if tick < position + pacer.shift and position)
    assert position == 2 * FRAME.samples
    assert len(sent) == 1 + 2 * len(PLAN.bs)


def test_an_emulated_timed_burst_that_runs_dry_stays_silent_until_a_new_time():
    transmitter, ones = Transmitter(), np.ones(10, np.complex64)
    transmitter.submit(ones, 5, False)
    assert np.flatnonzero(transmitter.play(0, 20)).tolist() == list(range(5, 15))
    transmitter.submit(ones, None, False)
    assert not transmitter.play(20, 40).any()
    transmitter.submit(ones, 39, True)
    transmitter.submit(3 * ones, 45, True)
    assert transmitter.play(40, 60).tolist() == [0] * 5 + [1] * 10 + [0] * 5
    assert list(transmitter.events) == [("underflow", 15), ("time_error", 20), ("time_error", 40)]


def test_emulated_gpio_runs_in_order_late_commands_at_once_and_blocks_when_full():
    bank = GpioBank(depth=2)
    bank.command(0, None, "DDR", 3, 3)
    bank.play(0, 10)
    assert bank.command(10, 5, "OUT", 7, 7) == 10
    bank.command(10, 30, "OUT", 1, 3)
    bank.command(10, 20, "OUT", 2, 3)
    assert bank.command(10, 50, "OUT", 0, 3) == 30
    assert bank.play(10, 40) == [(10, 0), (10, 3), (30, 1), (30, 2)]
    assert bank.late == 1


def test_the_manual_explains_every_status():
    symptoms = (Path(__file__).parents[2] / "docs/over-the-air.md").read_text().partition("## Symptoms")[2]
    assert [status for status in Status if f"`{status}`" not in symptoms] == []
