"""The rooms and testbeds of `accuracy.py`. Each is a simulated scene, what the estimators are told, and its sweeps."""

import math
import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from risisac import Scene, Sweep, load_scene, simulate_trials
from risisac.examples import example_text
from risisac.formats.scene_file import parse_scene

OFFICE = parse_scene(example_text("office")).replace({"ue": []})
HORNS = parse_scene(example_text("horns")).replace({"ue": []})
LABORATORY = Scene(
    radio={"carrier_hz": 3.5e9},
    channel={"wavefront": "spherical"},
    room={"corners_m": [[0, 0, 0], [11, 8, 3.5]], "material": "concrete", "tolerance_m": 0.02},
    bs={"position_m": [6, 0.2, 2.6], "facing": [-0.1, 1, -0.2], "rows": 4, "columns": 8, "beamwidth_deg": 120},
    ris={"position_m": [0.1, 4.5, 1.8], "facing": [1, 0, 0], "rows": 16, "columns": 16, "phase_bits": 2},
    target=[{"box_m": [[3, 3, 0.8], [7.5, 6.5, 2]], "swerling": False}],
    ue=[],
)
BOOTH = Scene(
    radio={"carrier_hz": 28e9},
    channel={"wavefront": "spherical"},
    room={"corners_m": [[0, 0, 0], [4.5, 3.5, 2.5]], "material": "brick", "tolerance_m": 0.02},
    bs={"position_m": [0.2, 0.8, 1.2], "facing": [1, 0.3, 0], "rows": 8, "columns": 8},
    ris={
        "position_m": [2.4, 1.8, 2.45],
        "facing": [0, 0, -1],
        "up": [0, 1, 0],
        "rows": 16,
        "columns": 16,
        "phase_bits": 1,
    },
    target=[{"box_m": [[1.8, 1, 0.5], [3.4, 2.6, 1.4]], "swerling": False}],
    ue=[],
)

FLAWLESS = {"flaws": {"wall_error_m": 0.02}}
FLAWED = {"flaws": OFFICE.flaws.model_dump(exclude_none=True)}
PERSON = {"target.0.scatterers": 5, "target.0.size_m": [0.35, 0.35, 1]}
UNSTATED, NO_WALLS = {"room.stated": False}, {"room": None, "flaws": {}, "channel.rician_k_db": math.inf}
BLOCKED = {"target.0.blocked": True}
FIFTY_MHZ = {"radio.fft_size": 1024, "radio.subcarrier_spacing_hz": 60e3, "radio.cyclic_prefix": 72}
FIFTY_MHZ |= {"radio.subcarriers": 52, "radio.subcarrier_step": 16}
NINETY_MHZ = {**FIFTY_MHZ, "radio.subcarrier_spacing_hz": 120e3, "radio.subcarriers": 48}


@dataclass(frozen=True)
class Room:
    """A case whose strongest dwell is `snr_db` above the noise, in the median and summed over the pilots.

    Attributes:
        far_m: A position is confidently wrong beyond this error, if its squared Mahalanobis distance is over 30.
        sweeps: Which to take of the scene's; by default as many as asked for, with new flaws every 25.
        measured: A file of `echoes` that takes the simulator's place, beside a table places.csv.
    """

    name: str
    scene: Scene
    far_m: float = 0.3
    snr_db: float = 50
    sweeps: range | None = None
    measured: Path | None = None

    def batches(self, count):
        """Return the sweep numbers of each job."""
        numbers = self.sweeps or range(count)
        return [numbers[first : first + 25] for first in range(0, len(numbers), 25)]

    def draw(self, numbers, seed):
        """Return some sweeps, and the (sweeps, targets, 3) truth."""
        if self.measured:
            echoes = np.load(self.measured)["echoes"]
            places = np.loadtxt(self.measured.with_name("places.csv"), delimiter=",", skiprows=1)
            return [Sweep(number, echoes[number]) for number in numbers], places[numbers, None, 1:]
        scene = self.scene.replace({"channel.noise": False, "flaws.seed": seed + numbers[0]})
        trials = simulate_trials(scene, len(numbers), seed, numbers[0])
        level = simulate_trials(scene, 150, seed) if self.sweeps else trials
        strongest = (abs(_responses(level)) ** 2).sum(axis=2).max(axis=1)
        noise_power, responses = np.median(strongest) / 10 ** (self.snr_db / 10), _responses(trials)
        noise = np.random.default_rng([seed, numbers[0]]).normal(size=(*responses.shape, 2)) @ [1, 1j]
        responses = responses + np.sqrt(noise_power / 2) * noise
        return [Sweep(number, row, noise_power) for number, row in zip(numbers, responses, strict=True)], trials.truth_m


def _responses(trials):
    return trials.echoes[..., None] if trials.responses is None else trials.responses


def tolerances(scene, position_m, facing_deg):
    """Return the scene with the same tolerances for every panel."""
    panels = ["bs", *(f"ris.{number}" for number in range(len(scene.surfaces)))]
    keys = {"position_tolerance_m": position_m, "facing_tolerance_deg": facing_deg}
    return scene.replace({f"{panel}.{key}": value for panel in panels for key, value in keys.items()})


def rooms():
    """Yield each room as it is built, as it is told, and with a person in it."""
    for name, scene in (("Office", OFFICE), ("Laboratory", LABORATORY), ("Booth", BOOTH)):
        exact = tolerances(scene, 0, 0).replace(FLAWLESS)
        yield Room(f"{name}, walls not stated", exact.replace(UNSTATED))
        yield Room(f"{name}, walls stated", exact)
        yield Room(f"{name}, walls stated, flawed hardware", tolerances(scene, 0.02, 2).replace(FLAWED))
        yield Room(f"{name}, walls not stated, a person", exact.replace(UNSTATED | PERSON), far_m=0.8)
    yield Room("Office, walls stated, flawed hardware, a person", OFFICE.replace(PERSON), far_m=0.8)


def testbeds():
    """Yield the layouts beyond one array, one RIS and one pilot."""
    office, horns = (tolerances(scene, 0, 0).replace(FLAWLESS) for scene in (OFFICE, HORNS))
    board = office.ris.model_dump(exclude_none=True)
    two_boards = office.replace({"ris": [board, {**board, "position_m": [4.2, 0.1, 1.6], "facing": [0, 1, 0]}]})
    one_horn = horns.replace({"ris": horns.ris.model_dump(exclude_none=True)} | FIFTY_MHZ)
    yield Room("Office, two boards, walls not stated", two_boards.replace(UNSTATED))
    yield Room("Office, 50 MHz, walls not stated", office.replace(UNSTATED | FIFTY_MHZ))
    yield Room("Horns, two boards, no walls", horns.replace(NO_WALLS))
    yield Room("Horns, two boards, walls stated", horns)
    yield Room("Horns, two boards, walls stated, flawed hardware", tolerances(HORNS, 0.02, 2).replace(FLAWED))
    yield Room("Horns, one board, 50 MHz, no walls", one_horn.replace(NO_WALLS))
    yield Room("Horns, one board, 50 MHz, walls stated", one_horn)
    yield Room("No direct path, two boards, no walls", two_boards.replace(NO_WALLS | BLOCKED))
    yield Room("No direct path, one board, 50 MHz, no walls", office.replace(NO_WALLS | BLOCKED | FIFTY_MHZ))
    yield Room("Office, no walls", office.replace(NO_WALLS))
    yield Room("Office, no walls, receiver 15 cm aside", office.replace(NO_WALLS | {"bs.rx_offset_m": [0, 0.15, 0]}))


def outside():
    """Yield the cases of other simulators, if RISISAC_OFFICE or RISISAC_RAY_TRACED names their folders."""
    if folder := os.environ.get("RISISAC_OFFICE"):
        told = load_scene(Path(folder, "scene.toml"))
        stated = told.replace({"room": {"corners_m": [[0.02, -0.02, 0.02], [6.98, 5.02, 2.82]], "tolerance_m": 0.02}})
        for name, file, scene, far_m in (
            ("walls not stated", "walls", told, 0.3),
            ("walls stated", "walls", stated, 0.3),
            ("walls stated, flawed hardware", "flawed", tolerances(stated, 0.02, 2), 0.3),
            ("walls not stated, a person", "person", told, 0.8),
            ("walls stated, a person", "person", stated, 0.8),
        ):
            yield Room(f"Other office, {name}", scene, far_m, sweeps=range(60), measured=Path(folder, f"{file}.npz"))
    if folder := os.environ.get("RISISAC_RAY_TRACED"):
        street = [([0, 0, 0], [0, 0, 1]), ([0, -8.6, 0], [0, 1, 0]), ([0, 9.6, 0], [0, -1, 0])]
        for name, walls, far_m, snr_db in (
            ("lab", {"room": {"corners_m": [[0.02, -0.02, 0.02], [7.98, 6.02, 3.02]], "tolerance_m": 0.02}}, 0.3, 50),
            ("canyon", {"wall": [{"point_m": point, "normal": normal} for point, normal in street]}, 1.0, 60),
        ):
            scene = traced_scene(Path(folder, f"{name}.npz"))
            for told, changes in (("walls not stated", {}), ("walls stated", walls), ("90 MHz", NINETY_MHZ)):
                seen = Room(f"Traced {name}, {told}", scene.replace(changes), far_m, snr_db, range(150))
                yield seen
                yield replace(seen, name=f"{seen.name}, hidden from the BS", sweeps=range(150, 180))


def traced_scene(path):
    """Return the scene of a file of traced paths."""
    arrays = np.load(path)
    panels = {
        name: {"position_m": arrays[f"{name}_position"], "facing": arrays[f"{name}_facing"]}
        | dict(zip(("rows", "columns"), arrays[f"{name}_size"].tolist(), strict=True))
        for name in ("bs", "ris")
    }
    channel = {"wavefront": "spherical", "paths": str(path)}
    return Scene(
        radio={"carrier_hz": float(arrays["carrier_hz"])},
        channel=channel,
        target=[{"swerling": False}],
        ue=[],
        **panels,
    )
