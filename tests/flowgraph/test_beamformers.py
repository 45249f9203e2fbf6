"""Digital beamforming in the real scheduler, against an emulated radio whose channel gains change with each run."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, risisac

from array_radio import DELAY_SAMPLES, SCENE, TARGET_M, ArrayRadio
from risisac.calibration.record import Calibration, calibrated_settings
from risisac.errors import InputError
from risisac.estimation.records import Status
from risisac.formats.calibration_file import load_calibration
from risisac.model.waveform import Waveform
from risisac.receiver.alignment import Alignment, blended
from risisac.receiver.beamformer import ReceiveBeamformer
from scenes import risisac_command

PORTS = (2, 0, 3, 1)
PERIOD = SCENE.frame.samples
# The buffers between the two beamformers hold fewer sweeps than this, so a correction has arrived after as many.
LOOP_SWEEPS = 90


class radio_block(gr.sync_block):
    def __init__(self, radio):
        super().__init__("radio", [np.complex64] * 4, [np.complex64] * 4)
        self._radio = radio

    def work(self, inputs, outputs):
        for output, received in zip(outputs, self._radio.exchange(np.stack(inputs, axis=1)).T, strict=True):
            output[:] = received
        return len(outputs[0])


def transmit(graph, radio, sweeps, **options):
    graph.sequencer = risisac.codebook_sequencer(SCENE, sweeps, live=True)
    graph.tx, graph.radio = risisac.tx_beamformer(SCENE, **options), radio_block(radio)
    graph.connect(graph.sequencer, graph.tx)
    graph.msg_connect(graph.sequencer, "beams", graph.tx, "beams")
    for port in range(4):
        graph.connect((graph.tx, port), (graph.radio, port))


def record_channels(folder, radio, probe=True):
    graph = gr.top_block()
    transmit(graph, radio, 17, channel_map=PORTS, probe=probe)
    sinks = [risisac.recording_sink(SCENE, folder / f"probe-{element}") for element in range(4)]
    for port, sink in zip(PORTS, sinks, strict=True):
        graph.connect((graph.radio, port), sink)
    risisac.run_flowgraph(graph)
    return [folder / f"probe-{element}.sigmf-meta" for element in range(4)]


def run_testbed(radio, calibration, sweeps, record=None, channel_map=PORTS, method="abp"):
    graph = risisac.Receiver(SCENE, sweeps, calibration=calibration, method=method)
    transmit(graph, radio, sweeps + 1, calibration=calibration, channel_map=channel_map)
    graph.rx = risisac.rx_beamformer(SCENE, calibration, channel_map)
    for port in range(4):
        graph.connect((graph.radio, port), (graph.rx, port))
    graph.connect(graph.rx, graph.combiner)
    graph.msg_connect(graph.rx, "gains", graph.tx, "gains")
    if record:
        graph.recorder = risisac.recording_sink(SCENE, record, calibration)
        graph.connect(graph.rx, graph.recorder)
    return graph.results()


@pytest.fixture(scope="module")
def channels_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("probe")
    done = risisac_command("calibrate", *record_channels(folder, ArrayRadio(1, PORTS)), "--out", folder / "gains.json")
    assert done.returncode == 0, done.stderr
    return folder / "gains.json"


@pytest.fixture(scope="module")
def room_file(channels_file):
    folder = channels_file.parent
    run_testbed(ArrayRadio(2, PORTS), channels_file, LOOP_SWEEPS + 10, record=folder / "empty")
    done = risisac_command("calibrate", folder / "empty.sigmf-meta", "--out", folder / "room.json")
    assert done.returncode == 0, done.stderr
    assert "warning" not in done.stderr
    return folder / "room.json"


def test_a_probe_measures_each_channel_within_a_degree(channels_file):
    radio, measured = ArrayRadio(1, PORTS), load_calibration(channels_file, SCENE.site)
    np.testing.assert_allclose(measured.tx_gains, radio.tx_gains / radio.tx_gains[0], rtol=np.radians(1))
    np.testing.assert_allclose(measured.rx_gains, radio.rx_gains / radio.rx_gains[0], rtol=np.radians(1))


def test_a_later_run_with_new_phases_locates_the_target_and_a_retune_stops_it(room_file):
    radio = ArrayRadio(3, PORTS, target_from=LOOP_SWEEPS, retune_at=LOOP_SWEEPS + 6)
    results = run_testbed(radio, room_file, LOOP_SWEEPS + 12, method="fit")
    before, present, retuned = results[:LOOP_SWEEPS], results[LOOP_SWEEPS:-6], results[-6:]
    assert (before[0].status, before[-1].status) == (Status.STALE_CALIBRATION, Status.NO_TARGET)
    assert not any(result.targets for result in before)
    assert max(np.linalg.norm(result.targets[0].position_m - TARGET_M) for result in present) < 0.1
    assert {result.status for result in retuned} == {Status.STALE_CALIBRATION}


@pytest.mark.parametrize(
    ("radio", "options", "advice"),
    [
        ({"target_from": 0}, {}, "Empty the room"),
        ({"room": 1}, {}, "probe again"),
        ({}, {"channel_map": (0, 2, 3, 1)}, "check the channel map"),
    ],
)
def test_gains_that_cannot_be_found_give_no_position(room_file, caplog, radio, options, advice):
    results = run_testbed(ArrayRadio(4, PORTS, **radio), room_file, 6, **options)
    assert {result.status for result in results} == {Status.STALE_CALIBRATION}
    assert advice in caplog.text


def test_gains_follow_a_slow_drift_in_the_empty_room():
    radio, weights, random = ArrayRadio(1), SCENE.plan.bs.weights, np.random.default_rng(0)
    coupling, correction, aligned = radio.empty[0], np.ones(4, complex), []
    alignment = Alignment(weights, coupling, 0.0, np.ones(4, complex), 1e-6)
    for sweep in range(400):
        drift = np.exp(2e-5j * sweep * np.arange(4))
        tx, rx = radio.tx_gains * drift, radio.rx_gains / drift
        scan = (weights * correction * tx) @ coupling.T * rx + random.normal(0, 2e-5, (len(weights), 4, 2)) @ [1, 1j]
        verdict = alignment.judge(sweep, scan, np.full(4, 8e-10))
        correction = blended(correction, correction / verdict.tx_error.gains, verdict.tx_error.share)
        aligned.append(verdict.aligned)
    assert aligned == [False] + [True] * 399
    for net in (correction * tx, alignment.rx_correction * rx):
        np.testing.assert_allclose(net / net[0], 1, atol=0.003)  # The drift reaches 0.024.


def test_recordings_made_with_beams_are_not_taken_for_a_probe(tmp_path):
    done = risisac_command("calibrate", *record_channels(tmp_path, ArrayRadio(1, PORTS), probe=False))
    assert (done.returncode, "Probe set to Yes" in done.stderr) == (2, True)


def test_the_check_passes_a_recording_in_which_the_reflector_comes_late(room_file, tmp_path):
    run_testbed(ArrayRadio(5, PORTS, target_from=LOOP_SWEEPS), room_file, LOOP_SWEEPS + 9, record=tmp_path / "check")
    done = risisac_command("calibrate", tmp_path / "check.sigmf-meta", "--check", *TARGET_M)
    assert (done.returncode, done.stdout.split()[-1]) == (0, "passed")


def tag(offset, key, value):
    return gr.python_to_tag({"offset": offset, "key": pmt.intern(key), "value": value, "srcid": pmt.PMT_F})


def tags_of(sink):
    return sorted((found.offset, pmt.symbol_to_string(found.key)) for found in sink.tags())


def test_transmit_weights_follow_the_plan_the_map_and_the_gains():
    gains = np.array([1, 2j, -1, 1 + 1j])
    graph, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in range(4)]
    sequencer = risisac.codebook_sequencer(SCENE, 2)
    tx = risisac.tx_beamformer(SCENE, Calibration(calibrated_settings(SCENE.site), tx_gains=gains), PORTS)
    graph.connect(sequencer, tx)
    graph.msg_connect(sequencer, "beams", tx, "beams")
    for port, sink in enumerate(sinks):
        graph.connect((tx, port), sink)
    risisac.run_flowgraph(graph, 1000)
    radiated = np.array([sinks[port].data() for port in PORTS]).T * gains
    assert len(radiated) == 2 * PERIOD
    slots, sent = SCENE.frame.pilot_slots, Waveform(SCENE.frame).slots(1).reshape(SCENE.frame.slots, -1)
    expected = sent[slots][..., None] * SCENE.plan.beams.bs_weights[:, None, None]
    np.testing.assert_allclose(radiated[PERIOD:].reshape(*sent.shape, 4)[slots], expected, atol=1e-6)
    assert [tags_of(sink) for sink in sinks] == [[(0, "sweep"), (PERIOD, "sweep")], [], [], []]


def beamform(channels, max_items, tags=((),) * 4):
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    rx = risisac.rx_beamformer(SCENE, channel_map=PORTS)
    for element, port in enumerate(PORTS):
        graph.connect(blocks.vector_source_c(channels[:, element], tags=list(tags[port])), (rx, port))
    graph.connect(rx, sink)
    risisac.run_flowgraph(graph, max_items)
    return np.array(sink.data()), sink


def plane_wave(sweeps):
    waveform, arrival = Waveform(SCENE.frame), SCENE.bs_panel.response_to(TARGET_M, False)
    sent = np.concatenate([np.zeros(DELAY_SAMPLES), *map(waveform.slots, range(sweeps))])
    return sent[:, None] * arrival, arrival


@pytest.mark.parametrize("max_items", [257, 10_000_000])
def test_every_received_sample_and_tag_keeps_its_place(max_items):
    channels, arrival = plane_wave(3)
    channels = channels[: 2 * PERIOD + 3001]
    time = pmt.make_tuple(pmt.from_uint64(1_700_000_000), pmt.from_double(0.25))
    shared = [tag(0, "rx_time", time), tag(PERIOD + 77, "rx_time", time)]
    last = tag(len(channels) - 1, "last", pmt.PMT_T)
    echo, sink = beamform(channels, max_items, [shared, shared, [*shared, last], shared])
    frame, weights = SCENE.frame, np.zeros((SCENE.frame.slots, 4), complex)
    weights[:, 0] = 1
    weights[2 : frame.tail_slot] = SCENE.plan.bs.weights[0] / 2
    weights[frame.pilot_slots] = SCENE.plan.beams.bs_weights[:, None] / 2
    gains = np.concatenate([np.zeros(DELAY_SAMPLES), np.tile(np.repeat(weights @ arrival, frame.slot_samples), 3)])
    np.testing.assert_allclose(echo, channels[:, 0] / arrival[0] * gains[: len(channels)], atol=1e-6)
    assert tags_of(sink) == [(0, "rx_time"), (PERIOD + 77, "rx_time"), (len(channels) - 1, "last")]


def test_pauses_of_the_stream_change_no_sample():
    channels = plane_wave(2)[0].astype(np.complex64)

    def output(piece_samples):
        beamformer, pieces = ReceiveBeamformer(SCENE.frame, np.ones(4, complex)), []
        for first in range(0, len(channels), piece_samples):
            pieces += beamformer.push(list(channels[first : first + piece_samples].T)).pieces
            pieces += beamformer.catch_up().pieces
        return np.concatenate(pieces)

    np.testing.assert_allclose(output(101), output(len(channels)), atol=1e-6)


def test_one_clipped_channel_shows_in_the_beam():
    channels, _ = plane_wave(1)
    channels[PERIOD // 2, 3] = -1j
    echo, _ = beamform(channels, 4096)
    assert np.flatnonzero(abs(echo) > 0.99).tolist() == [PERIOD // 2]


@pytest.mark.parametrize("block", [risisac.tx_beamformer, risisac.rx_beamformer])
@pytest.mark.parametrize("channel_map", [[0, 1, 2], [0, 1, 1, 2], [1, 2, 3, 4], [0, 1, 2, 2.5], "0123", 4])
def test_a_channel_map_must_name_each_channel_once(block, channel_map):
    with pytest.raises(InputError, match="channel_map"):
        block(SCENE, channel_map=channel_map)
