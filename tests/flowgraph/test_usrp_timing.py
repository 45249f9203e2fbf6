import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, risisac

from emulated_bench import PINS, SCENE, Bench, messages, recovered, whole, wrong_dwells
from risisac.calibration.empty_room import survey_room
from risisac.errors import RunError


@pytest.fixture(scope="module")
def troubled():
    """A run with the RIS on GPIO, until it has recovered from an underflow: the bench, its commands and its tags."""
    pins = PINS | {"ris_pins": [8, 9, 10]}
    bench = Bench(radio=risisac.emulated_usrp(SCENE, **pins, underflow_every_s=2.1, overflow_every_s=7))
    commands, tags = blocks.message_debug(), blocks.vector_sink_c()
    bench.msg_connect(bench.timing, "command", commands, "store")
    bench.connect(bench.timing, tags)
    sweeps = bench.run_until(lambda sweeps: bench.timing.restarts and recovered(sweeps))
    return bench, sweeps, messages(commands), tags.tags()


def test_samples_and_gpio_are_in_step_again_after_an_underflow(troubled):
    bench, sweeps, _, _ = troubled
    assert wrong_dwells(sweeps) == []
    assert 1 < bench.usrp.gpio.deepest <= 16


def test_gpio_commands_have_the_types_that_gr_uhd_reads(troubled):
    def field(dictionary, key):
        assert pmt.dict_has_key(dictionary, pmt.intern(key))
        return pmt.dict_ref(dictionary, pmt.intern(key), pmt.PMT_NIL)

    settings = []
    for message in troubled[2]:
        assert pmt.is_dict(message)
        when = field(message, "time")
        assert pmt.is_null(when) or (pmt.is_uint64(pmt.car(when)) and pmt.is_real(pmt.cdr(when)))
        if pmt.length(message) > 1:
            bank, attribute, value, mask = (field(field(message, "gpio"), k) for k in ("bank", "attr", "value", "mask"))
            assert all(map(pmt.is_real, (value, mask)))
            assert (pmt.symbol_to_string(bank), pmt.to_double(mask)) == ("FP0", 0b111_1000_0111)
            settings.append((pmt.symbol_to_string(attribute), pmt.is_null(when)))
    assert settings[:3] == [("CTRL", True), ("OUT", True), ("DDR", True)]
    assert set(settings[3:]) == {("OUT", False)}


def test_each_burst_has_a_start_with_a_time_tuple_and_follows_an_end(troubled):
    offsets = {key: [t.offset for t in troubled[3] if str(t.key) == key] for key in ("tx_sob", "tx_time", "tx_eob")}
    assert len(offsets["tx_sob"]) > 1
    assert offsets["tx_sob"] == offsets["tx_time"] == [end + 1 for end in offsets["tx_eob"]][: len(offsets["tx_sob"])]
    for value in (tag.value for tag in troubled[3] if str(tag.key) == "tx_time"):
        assert pmt.is_uint64(pmt.tuple_ref(value, 0))
        assert 0 <= pmt.to_double(pmt.tuple_ref(value, 1)) < 1


def test_a_radio_at_another_sample_rate_is_a_fault():
    tag = gr.tag_utils.python_to_tag((0, pmt.intern("rx_rate"), pmt.from_double(510e3)))
    flowgraph = gr.top_block()
    flowgraph.connect(blocks.vector_source_c([0] * 100, tags=[tag]), risisac.usrp_clock(SCENE))
    with pytest.raises(RunError, match="samples at 510000 Hz, but the scene at 500000 Hz"):
        risisac.run_flowgraph(flowgraph)


def test_calibration_measures_the_delay_from_the_burst_times_in_a_recording(tmp_path):
    bench, recorder = Bench(), risisac.recording_sink(SCENE, tmp_path / "empty")
    bench.connect(bench.usrp, recorder)
    bench.msg_connect(bench.timing, "bursts", recorder, "bursts")
    bench.run_until(lambda sweeps: sum(map(whole, sweeps)) > 12)
    recording = risisac.open_recording(tmp_path / "empty")
    samples = np.fromfile(recording.data_path, np.complex64)
    survey = survey_room(SCENE.site, [*recording.events, samples], "empty", sweeps=8)
    assert survey.delay.samples == pytest.approx(46, abs=0.1)
