"""Each shipped radio flowgraph on the emulated radio, for each radio that the manual claims for it."""

import re

import numpy as np
import pytest
from gnuradio import blocks, risisac
from gnuradio.risisac._messages.records import decode_link, decode_sweep

from emulated_bench import PINS, ROOT, SCENE, Bench, messages, run_until, whole, wrong_dwells
from emulated_flowgraphs import opened
from risisac.errors import InputError, RunError
from risisac.formats.scene_file import format_scene
from risisac.hardware.radio_scene import settings_that_suit
from risisac.hardware.radios import radio_profile

# Without noise the target's own echo carries the markers, so no leakage has to be calibrated.
ANALOG = SCENE.replace({"impairments.marker_leakage_db": -300})
DIGITAL = ANALOG.replace({"bs.rows": 2, "bs.columns": 2, "bs.oversampling": 2})
FEW_CODEWORDS = {"azimuth_sector_deg": [-6, 6], "elevation_sector_deg": [-5, 12]}
FIRST = ANALOG.to_mapping()["ris"] | FEW_CODEWORDS
SECOND = FIRST | {"position_m": [2.6, 5.5, 1.5], "facing": [-0.2, -1, 0]}
HORNS = ANALOG.replace({"bs": {"position_m": [2.5, 0, 1.5], "rows": 1, "columns": 1}, "ris": [FIRST, SECOND]})
SCENES = {
    "usrp_horns": HORNS,
    "usrp_analog": ANALOG,
    "usrp_digital": DIGITAL,
    "usrp_digital_probe": DIGITAL,
    "soapy_pluto": ANALOG,
    "remote_ue": ANALOG,
}
BEAMFORMER = """
import pmt
from risisac.hardware.device import Device

class Beamformer(Device):
    switch_s = 0.02

    def apply(self, pattern):
        for attribute, value in (("DDR", 63), ("OUT", pattern.codeword)):
            gpio = {"bank": "", "attr": attribute, "value": value, "mask": 63}
            self.radio.to_basic_block()._post(pmt.intern("command"), pmt.to_pmt({"gpio": gpio}))
"""


def claims():
    """Return the (flowgraph, radio) of each "yes" in the manual's table."""
    section = (ROOT / "docs/radios.md").read_text().partition("## Which flowgraph")[2].partition("\n## ")[0]
    header, _, *rows = ([c.strip(" `") for c in line.split("|")[1:-1]] for line in re.findall(r"(?m)^\|.*", section))
    return {(row[0], radio): cell == "yes" for row in rows for radio, cell in zip(header[1:], row[1:], strict=True)}


def radios_for(*names, claimed=True):
    cases = [case for case, works in claims().items() if case[0] in names and works == claimed]
    return pytest.mark.parametrize(("name", "radio"), cases)


def suited(folder, name, radio, **changes):
    """Return a scene as `init --radio` would change it, and the flowgraph's parameters for it."""
    scene = SCENES[name].replace(changes)
    scene = scene.replace(settings_that_suit(radio_profile(radio), scene, gpio=name == "usrp_analog"))
    (folder / "scene.toml").write_text(format_scene(scene))
    parameters = {"scene_file": str(folder / "scene.toml"), "radio": radio}
    (folder / "nowhere.py").write_text("def locate(plan, sweep):\n    return []\n")  # Only the sweeps are judged here.
    method, reports = {"method": f"{folder}/nowhere.py:locate"}, {"ue_endpoint": f"ipc://{folder}/ue"}
    others = {
        "usrp_digital": method | {"calibration": ""},
        "usrp_digital_probe": {"sweeps": 1, "record": str(folder / "probe")},
        "remote_ue": {"bs_endpoint": f"ipc://{folder}/bs"},
        "soapy_pluto": method | reports | {"bs_device": f"{folder}/beamformer.py:Beamformer"},
    }
    (folder / "beamformer.py").write_text(BEAMFORMER)
    return scene, parameters | others.get(name, method | reports)


def sweeps_until(flowgraph, scene, seen):
    """Run until `seen(sweep)` holds for one, and return all."""
    flowgraph.msg_connect(flowgraph.combiner, "sweeps", store := blocks.message_debug(), "store")

    def sweeps():
        return [decode_sweep(message, scene.plan.dwells) for message in messages(store)]

    run_until(flowgraph, lambda: any(map(seen, sweeps())))
    return sweeps()


def assert_steered_as_planned(scene, sweep):
    """Compare the dwells that a sweep kept with the Simulated Channel's, up to one scale."""
    simulation = risisac.Simulation(scene, 1, method=lambda plan, sweep: [])
    simulation.msg_connect(simulation.combiner, "sweeps", store := blocks.message_debug(), "store")
    simulation.results()
    ratios = sweep.echoes / decode_sweep(store.get_message(0), scene.plan.dwells).echoes
    ratios = ratios[np.isfinite(ratios)]
    assert abs(ratios / ratios[0] - 1).max() < 1e-3


@radios_for("usrp_horns", "usrp_analog", "usrp_digital", "soapy_pluto")
def test_a_flowgraph_steers_every_dwell_as_planned(tmp_path, name, radio):
    scene, parameters = suited(tmp_path, name, radio)
    with opened(name, **parameters) as flowgraph:
        if name == "soapy_pluto":
            flowgraph.bs_driver._device.radio = flowgraph.usrp
        sweeps = sweeps_until(flowgraph, scene, whole)
    assert_steered_as_planned(scene, next(filter(whole, sweeps)))
    if name == "usrp_analog":
        assert flowgraph.usrp.gpio.deepest > 1


def test_the_horn_testbed_runs_with_one_board_and_several_pilots(tmp_path):
    scene, parameters = suited(tmp_path, "usrp_horns", "b210", ris=FIRST, **{"radio.subcarriers": 4})
    with opened("usrp_horns", **parameters) as flowgraph:
        sweep = next(filter(whole, sweeps_until(flowgraph, scene, whole)))
    assert sweep.responses.shape == (scene.plan.dwells, 4)
    assert_steered_as_planned(scene, sweep)


@radios_for("usrp_digital_probe")
def test_the_probe_records_the_same_sweep_on_every_channel(tmp_path, name, radio):
    _, parameters = suited(tmp_path, name, radio)
    with opened(name, **parameters) as flowgraph:
        risisac.run_flowgraph(flowgraph)
    peaks = [abs(np.fromfile(tmp_path / f"probe-{n}.sigmf-data", np.complex64)).max() for n in range(4)]
    assert 0 < max(peaks) < 2 * min(peaks)  # The elements lie side by side, and hear the target alike.


@radios_for("remote_ue")
def test_the_remote_ue_reports_a_link(tmp_path, name, radio):
    _, parameters = suited(tmp_path, name, radio)
    with opened(name, **parameters) as flowgraph:
        flowgraph.msg_connect(flowgraph.selector, "link", store := blocks.message_debug(), "store")
        run_until(flowgraph, lambda: any(decode_link(message).status == "ok" for message in messages(store)))


@radios_for(*SCENES, claimed=False)
def test_what_the_manual_does_not_claim_is_refused_with_what_would_do(tmp_path, name, radio):
    with (
        pytest.raises(InputError, match=r"would do: |use usrp_horns"),
        opened(name, **suited(tmp_path, name, radio)[1]),
    ):
        pass


@pytest.mark.parametrize("name", SCENES)
def test_every_radio_flowgraph_stops_before_its_start_on_a_radio_that_took_another_frequency(tmp_path, name):
    named = "pluto" if name == "soapy_pluto" else "usrp"
    (tmp_path / "narrow.toml").write_text(f'based_on = "{named}"\ntuning_hz = [1e9, 3e9]\n')
    _, parameters = suited(tmp_path, name, named)
    with (
        pytest.raises(RunError, match=f"at {2.4 if named == 'pluto' else 3} GHz .* so nothing was started"),
        opened(name, **parameters, really=str(tmp_path / "narrow.toml")),
    ):
        pass


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"really": "n310"}, r"at 0.499512195 MS/s, .* Set radio.subcarrier_spacing_hz = 7804.878"),  # 122.88 / 246
        ({"gpio_bank": "FP1"}, "no GPIO bank FP1; it has FP0"),
    ],
)
def test_a_rounded_rate_and_a_wrong_gpio_bank_are_named_before_the_start(tmp_path, changes, cause):
    _, parameters = suited(tmp_path, "usrp_analog", "usrp", **{"radio.subcarrier_spacing_hz": 7800})
    with pytest.raises(RunError, match=cause), opened("usrp_analog", **parameters, **changes):
        pass


def test_a_b210_is_refused_guards_that_would_block_it(tmp_path):
    _, parameters = suited(tmp_path, "usrp_analog", "x310")
    with (
        pytest.raises(InputError, match=r"may queue 2 commands .* Set bs.settle_s = 0.1"),
        opened("usrp_analog", **parameters | {"radio": "b210"}),
    ):
        pass


def test_the_emulated_b210_takes_commands_late_behind_a_deep_look_ahead():
    bench = Bench(radio=risisac.emulated_usrp(SCENE, **PINS, ris_pins=[3, 4, 5], radio="b210"), ris_pins=[3, 4, 5])
    sweeps = bench.run_until(lambda sweeps: bench.timing.restarts > 1)
    assert not any(map(whole, sweeps))


def overflowing(read_back):
    """Return a bench whose X310 overflows after 0.7 s with GPIO commands far ahead, and its watchdog."""
    radio = risisac.emulated_usrp(SCENE, **PINS, ris_pins=[8, 9, 10], radio="x310", overflow_every_s=0.7)
    bench, setup = Bench(radio=radio), risisac.radio_setup(SCENE, "x310")
    if read_back:
        setup.read_back(radio, radio)
    bench.connect(radio, watchdog := risisac.radio_watchdog(setup, silence_s=0.2))
    return bench, watchdog


def test_reception_is_restarted_after_the_radio_has_rejected_a_late_restart():
    bench, watchdog = overflowing(read_back=True)

    def whole_again(sweeps):
        if watchdog.restarts:
            bench.usrp._overflow_ticks = 0  # Once is enough.
        return watchdog.restarts and any(map(whole, sweeps))

    assert wrong_dwells(bench.run_until(whole_again)) == []


def test_reception_that_does_not_resume_stops_the_flowgraph_with_the_cause():
    with pytest.raises(RunError, match=r"no samples have come from the USRP X310 .* did not resume after an overflow"):
        run_until(overflowing(read_back=False)[0], lambda: False)


def test_a_board_that_is_unplugged_costs_only_its_stage_and_the_last_one_stops_the_run(tmp_path, caplog):
    scene, parameters = suited(tmp_path, "usrp_horns", "b210")
    dead, sound = (surface.scan for surface in scene.plan.surfaces)

    def one_stage_left(sweep):
        return sweep.status == "ok" and np.isnan(sweep.echoes[dead]).all() and np.isfinite(sweep.echoes[sound]).all()

    with opened("usrp_horns", **parameters) as flowgraph:
        for driver in flowgraph.boards.drivers:
            driver._give_up_s = 0.3
        flowgraph.localizer.on_result(lambda result: flowgraph.board_0.stop())

        def seen(sweep):
            if one_stage_left(sweep):
                kept.append(sweep)
                flowgraph.board_1.stop()

        kept = []
        with pytest.raises(RunError, match="no surface is left"):
            sweeps_until(flowgraph, scene, seen)
    assert kept
    assert re.search(r"RIS 0 .* Its stage is left out", caplog.text)


def test_an_external_clock_that_is_not_locked_is_named_before_the_start():
    radio = risisac.emulated_usrp(SCENE, ris_pins=[8, 9, 10])
    risisac.radio_setup(SCENE).read_back(radio, radio)
    with pytest.raises(RunError, match="has not locked to its external clock"):
        risisac.radio_setup(SCENE, clock_source="external").read_back(radio, radio)
