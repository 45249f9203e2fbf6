import numpy as np
import pytest

from risisac.estimation.link_training import select_link
from risisac.model.scene import Scene
from risisac.model.waveform import Waveform
from risisac.receiver.background import Background
from risisac.receiver.combiner import Combiner
from risisac.receiver.events import Event, EventKind
from risisac.receiver.framer import Framer
from risisac.receiver.markers import MarkerScanner
from scenes import SMALL_FFT, scene_with

FRAME = scene_with(SMALL_FFT).frame
PERIOD = FRAME.samples


def received(numbers, frame=FRAME, lead=100, noise_rms=1e-3):
    waveform = Waveform(frame)
    signal = np.concatenate([np.zeros(lead), *(waveform.slots(number) for number in numbers)])
    noise = np.random.default_rng(0).normal(size=(len(signal), 2)) @ [1, 1j] * noise_rms / np.sqrt(2)
    return (0.1j * signal + noise).astype(np.complex64)


def sweeps_in(samples, events=(), frame=FRAME, sweeps=None):
    combiner = Combiner(frame, sweeps=sweeps, raw=True)
    for event in events:
        combiner.note(event)
    return combiner.push(samples) + combiner.finish()


def statuses(sweeps):
    return [(sweep.number, sweep.status.value) for sweep in sweeps]


@pytest.mark.parametrize("antennas", [1, 4, 16])
def test_combining_gains_the_number_of_slots(antennas):
    frame = scene_with(SMALL_FFT, {"sweep.ue_antennas": antennas}).frame
    sweeps = sweeps_in(received(range(30), frame, noise_rms=0.004), frame=frame)
    sums = np.array([sweep.echoes for sweep in sweeps])
    slot_snr = 64 * (0.1 * 0.5 / 0.004) ** 2
    gain_db = 10 * np.log10(abs(sums.mean()) ** 2 / sums.var() / slot_snr)
    assert gain_db == pytest.approx(10 * np.log10(antennas), abs=0.3)
    assert np.mean([sweep.noise_power for sweep in sweeps]) == pytest.approx(sums.var(), rel=0.1)


def test_markers_are_found_below_the_noise_and_never_in_noise_alone():
    frame = Scene().frame
    found = MarkerScanner(frame).push(received([7, 2**31 - 1, 3], frame, noise_rms=0.025))
    assert [(marker.sweep, marker.closing) for marker in found[:4]] == [(7, 0), (7, 1), (2**31 - 1, 0), (2**31 - 1, 1)]
    assert [marker.start for marker in found[:3]] == [100, 100 + frame.tail_slot * 548, 100 + frame.samples]
    assert not MarkerScanner(FRAME).push(received([], lead=2_000_000))


def test_the_result_does_not_depend_on_how_the_stream_is_cut():
    samples = np.delete(received(range(5)), np.s_[PERIOD + 900 : PERIOD + 907])
    combiner, cuts = Combiner(FRAME, raw=True), np.sort(np.random.default_rng(1).integers(0, len(samples), 900))
    pieces = [sweep for piece in np.split(samples, cuts) for sweep in combiner.push(piece)] + combiner.finish()
    whole = sweeps_in(samples)
    assert statuses(pieces) == statuses(whole)
    for one, other in zip(pieces, whole, strict=True):
        np.testing.assert_array_equal(one.echoes, other.echoes)


def test_samples_held_in_the_callers_buffer_give_the_same_sweeps():
    samples = np.delete(received(range(8)), np.s_[3 * PERIOD + 900 : 3 * PERIOD + 1400])
    combiner, buffer, random = Combiner(FRAME, raw=True), np.empty(len(samples), np.complex64), np.random.default_rng(2)
    pieces, end, most_held = [], 0, 0
    while end < len(samples):
        offered = samples[end - combiner.held : (end := end + int(random.integers(1, PERIOD)))]
        buffer[:] = np.nan  # What the combiner has neither held nor copied is gone.
        buffer[: len(offered)], may_hold = offered, int(random.choice([0, PERIOD // 2, 2 * PERIOD, 2 * PERIOD]))
        pieces += combiner.push(buffer[: len(offered)], may_hold)
        assert combiner.held <= may_hold
        most_held = max(most_held, combiner.held)
    pieces += combiner.finish()
    assert most_held > PERIOD // 4
    assert [sweep.status for sweep in pieces] == ["ok"] * 3 + ["samples_lost"] + ["ok"] * 4
    for one, other in zip(pieces, sweeps_in(samples), strict=True):
        np.testing.assert_array_equal(one.echoes, other.echoes)


@pytest.mark.parametrize("seed", range(40))
def test_any_loss_spoils_only_the_sweeps_that_it_touches(seed):
    random = np.random.default_rng(seed)
    start = int(random.integers(PERIOD, 2 * PERIOD))
    count = int(random.choice([1, 2, 5, 64, 72, PERIOD, 2 * PERIOD, *random.integers(1, 3 * PERIOD, 4)]))
    sweeps = sweeps_in(np.delete(received(range(7), lead=0), np.s_[start : start + count]), sweeps=7)
    assert [sweep.number for sweep in sweeps] == list(range(7))
    for sweep in sweeps:
        first, last = start - sweep.number * PERIOD, start + count - sweep.number * PERIOD
        if first < FRAME.tail_slot * 72 and last > 2 * 72:
            assert sweep.status == "samples_lost"
        elif first >= PERIOD or last <= 0:
            assert sweep.status == "ok"


def test_a_capture_may_begin_and_end_anywhere():
    samples = received(range(50, 54))[PERIOD // 2 : -PERIOD // 2]
    assert statuses(sweeps_in(samples)) == [(51, "ok"), (52, "ok")]


def test_numbers_keep_rising_when_the_transmitter_restarts_or_repeats():
    sweeps = sweeps_in(received([0, 1, 0, 0, 0]))
    assert [(sweep.number, sweep.status.value, sweep.tx_number) for sweep in sweeps[1:4]] == [
        (1, "ok", None),
        (2, "ok", 0),
        (3, "ok", 0),
    ]


def test_a_dead_transmitter_is_reported_while_it_lasts():
    combiner = Combiner(FRAME, raw=True)
    combiner.push(received([0]))
    assert statuses(combiner.push(received([], lead=6 * PERIOD)))[:3] == [(n, "tx_silent") for n in (1, 2, 3)]


def test_samples_that_are_not_numbers_never_reach_an_estimator_as_data():
    samples = received(range(4))
    samples[[PERIOD + 100 + 40, 2 * PERIOD + 100 + FRAME.dwell_starts[5] * 72 + 40]] = np.nan, np.inf
    first, second, third, fourth = sweeps_in(samples)
    assert (first.status, second.status == "ok", fourth.status) == ("ok", False, "ok")
    assert np.flatnonzero(np.isnan(third.echoes)).tolist() == [5]


def clock(position, late_samples=0):
    return Event(position, EventKind.TIME, (1_900_000_000, 0.25 + (position + late_samples) / 1.92e6))


@pytest.mark.parametrize(
    ("events", "middle"),
    [
        ([clock(0), clock(PERIOD + 5000)], "ok"),
        ([clock(0), clock(PERIOD + 5000, late_samples=3)], "samples_lost"),
        ([Event(0, EventKind.FREQUENCY, 3.5e9), Event(PERIOD + 5000, EventKind.FREQUENCY, 3.5e9)], "ok"),
        ([Event(0, EventKind.FREQUENCY, 3.5e9), Event(PERIOD + 5000, EventKind.FREQUENCY, 3.501e9)], "retuned"),
        ([Event(PERIOD + 5000, EventKind.DEVICE_FAULT, "ris")], "device_fault"),
    ],
)
def test_events_decide_the_sweep_that_they_fall_into(events, middle):
    assert [sweep.status for sweep in sweeps_in(received(range(3)), events)] == ["ok", middle, "ok"]


def test_a_radio_left_on_another_carrier_gives_no_sweeps_until_it_returns():
    events = [
        Event(at, EventKind.FREQUENCY, hz) for at, hz in ((0, 3.5e9), (PERIOD + 999, 2e9), (3 * PERIOD + 999, 3.5e9))
    ]
    assert [s.status for s in sweeps_in(received(range(5)), events)] == ["ok", "retuned", "retuned", "retuned", "ok"]


def test_dwells_with_an_unconfirmed_codeword_are_missing():
    start = 100 + FRAME.dwell_starts * 72
    events = [
        Event(int(at), EventKind.UNCONFIRMED, ("ris", flag)) for at, flag in ((start[30], True), (start[31] + 1, False))
    ]
    first, second = sweeps_in(received(range(2)), events)
    assert np.flatnonzero(np.isnan(first.echoes)).tolist() == [30, 31]
    assert np.isfinite(second.echoes).all()


def test_a_ue_learns_the_sample_clock_of_a_long_sweep():
    frame = scene_with(SMALL_FFT, {"ris.settle_s": 0.01}).frame
    samples = received(range(3), frame)
    samples = np.delete(samples, np.arange(100_000, len(samples), 100_000))  # 10 ppm
    captures = Framer(frame, remote=True).push(samples)
    assert [capture.status for capture in captures[1:]] == ["ok", "ok"]
    np.testing.assert_allclose(abs(captures[-1].slots), 0.1, rtol=0.1)


def test_a_ue_that_has_found_the_sweep_keeps_it_through_markers_too_weak_to_read():
    frame = Scene().frame
    samples = np.concatenate([received([5], frame), received([6, 7], frame, lead=0, noise_rms=0.07)])
    assert statuses(Framer(frame, remote=True).push(samples)) == [(5, "ok"), (6, "ok"), (7, "ok")]


def test_the_link_report_names_the_best_slot():
    slots = np.ones((96, 4), complex)
    slots[27 + 5, 2] = np.sqrt(1024) * 1j
    report = select_link(Scene().plan, 3, slots, noise_power=1.0)
    assert (report.bs_codeword, report.ris_codeword, report.ue_codeword) == (0, 5, 2)
    assert report.rate_bps_hz == pytest.approx(10)
    assert select_link(Scene().plan, 3, slots, noise_power=900.0).status == "tx_silent"


@pytest.mark.parametrize("silent_slots", [1, 2.5, 3.4, 4])
def test_a_pause_within_one_dwell_is_noticed_against_the_background(silent_slots):
    samples, start = received(range(2)), 100 + PERIOD + FRAME.dwell_starts[40] * 72
    pause = slice(start + 4 * 72 - int(silent_slots * 72), start + 4 * 72)
    samples[pause] = received([], lead=pause.stop - pause.start)
    combiner = Combiner(FRAME, Background(np.full(96, 0.4j), np.full(96, 2.5e-7), 100))
    assert statuses(combiner.push(samples) + combiner.finish()) == [(0, "ok"), (1, "tx_silent")]
