"""The table of radio profiles, the scenes that suit each, and the manual's copy of the table."""

import re
from pathlib import Path

import pytest

from risisac.cli import init
from risisac.errors import InputError
from risisac.examples import example_text
from risisac.formats.scene_file import parse_scene
from risisac.hardware import RadioProfile, radio_profile, radio_profiles
from risisac.hardware.device_loading import require_settling
from risisac.hardware.gpio import Wiring
from risisac.hardware.radio_scene import require_scene_suits

MANUAL = (Path(__file__).parents[2] / "docs/radios.md").read_text()
RADIOS = [name for name in radio_profiles() if name != "usrp"]
TESTBED = parse_scene(example_text("testbed"))


@pytest.mark.parametrize("name", RADIOS)
def test_the_manual_has_each_profile_as_the_table_has_it(name):
    def mega(values, between):
        return between.join(f"{value / 1e6:g}" for value in values)

    radio = radio_profile(name)
    cells = [f"`{name}`", radio.channels, mega(radio.tuning_hz, " to "), mega(radio.sample_rate_hz, " to ")]
    cells += [mega(radio.master_clocks_hz, ", ") or "any", radio.gpio_bank or "none", radio.gpio_pins]
    cells += [radio.command_queue, radio.buffer_samples, f"{radio.latency_s * 1e3:g}"]
    assert f"| {' | '.join(map(str, cells))} |" in MANUAL


def test_the_manual_explains_every_key_and_its_own_profile_loads(tmp_path):
    assert [key for key in RadioProfile.model_fields if f"`{key}`" not in MANUAL] == []
    (tmp_path / "mine.toml").write_text(re.search(r"```toml\n(.*?)```", MANUAL, re.S)[1])
    mine = radio_profile(tmp_path / "mine.toml")
    assert (mine.driver, mine.reaches(5.53e9), radio_profile("Pluto").reaches(5.53e9)) == ("soapy", True, False)


@pytest.mark.parametrize(
    ("name", "wanted_hz", "clock_hz", "decimation"),
    [
        ("x310", 4e6, 200e6, 50),
        ("x310", 15.36e6, 184.32e6, 12),
        ("n310", 4e6, 122.88e6, 31),
        ("x410", 4e6, 245.76e6, 61),
    ],
)
def test_a_rate_is_rounded_to_a_divisor_of_the_best_master_clock(name, wanted_hz, clock_hz, decimation):
    radio = radio_profile(name)
    every = [clock / divisor for clock in radio.master_clocks_hz for divisor in range(1, 129)]
    assert radio.rounded_rate_hz(wanted_hz) == min(every, key=lambda rate: abs(rate - wanted_hz))
    assert radio.master_clock_hz(clock_hz / decimation) == clock_hz


@pytest.mark.parametrize("name", ["n310", "x410", "pluto"])
def test_a_rate_that_a_radio_cannot_make_is_refused_with_a_spacing_that_it_can(name):
    scene = TESTBED.replace({"radio.carrier_hz": 3.5e9})
    with pytest.raises(InputError, match="cannot run at 4 MS/s") as error:
        require_scene_suits(radio_profile(name), scene)
    spacing_hz = float(re.search(r"spacing_hz = ([\d.]+)", str(error.value))[1])
    require_scene_suits(radio_profile(name), scene.replace({"radio.subcarrier_spacing_hz": spacing_hz}))


def test_a_carrier_beyond_a_pluto_is_refused_with_its_range():
    with pytest.raises(InputError, match=r"cannot tune to 5.53 GHz. Set radio.carrier_hz between 0.325e9 and 3.8e9"):
        require_scene_suits(radio_profile("pluto"), TESTBED)


@pytest.mark.parametrize("example", [None, "testbed", "paper"])
@pytest.mark.parametrize("name", RADIOS)
def test_init_writes_a_commented_scene_that_the_named_radio_accepts(tmp_path, name, example):
    init.command(tmp_path / "scene.toml", example, radio=name)
    text, radio = (tmp_path / "scene.toml").read_text(), radio_profile(name)
    scene = parse_scene(text)
    assert text.splitlines()[0] == example_text(example or "horns").splitlines()[0]
    require_scene_suits(radio, scene)
    for surface in range(len(scene.surfaces)):
        require_settling(scene, "ris", "the board", 0.0223, radio.latency_s, surface)
    if radio.gpio_pins and example:
        wiring = Wiring.checked(scene, range(6), (), 7 if radio.has_marker_pin else -1)
        wiring.require_pace(scene, 0.2, min(radio.command_queue, 16))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('based_on = "b200"', "line 1: based_on: must be one of b210"),
        ("channels = 2\ntuning = [1, 2]", "line 2: tuning: unknown key; did you mean tuning_hz"),
        ("tuning_hz = [6e9, 1e9]", r"tuning_hz: must be \[lowest, highest\]"),
        ("master_clocks_hz = [1e6]\nsample_rate_hz = [2e6, 3e6]", "none of them divides down"),
        ("command_queue = 1", "at least 2"),
        ("", "sets no key"),
        ('driver = "UHD"\nchannels = 0', "line 2: channels"),
    ],
)
def test_a_wrong_profile_is_refused_with_its_file_line_and_cause(tmp_path, text, cause):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(InputError, match=f"mine.toml.*{cause}"):
        radio_profile(tmp_path / "mine.toml")
