"""The sweeps made ready for the fit: a few pilots, the dwells that matter, and the instrument's delay removed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.calibration.survey._place import Place
from risisac.calibration.survey._starts import first_place, lines_of_sight, scan_terms, unexplained
from risisac.calibration.survey._testbed import Testbed, Unknowns
from risisac.estimation.records import Sweep
from risisac.model.plan import Plan
from risisac.model.site import SPEED_OF_LIGHT_M_S

_PILOT_SHARES = np.array([0, 1, 4, 10, 12, 17]) / 17
"""Across the band. No two pairs are equally far apart (a Golomb ruler), so few delays look alike."""
_WIDEST_BAND = 0.05
"""Of the carrier, to each side. Farther out, the elements' states are not those of the scene."""
_MOST_DWELLS = 400
_MIRRORED_BY = 1.5
_MIRRORS = {"columns": (2,), "rows": (1,), "both": (1, 2)}


class Observations:
    """The rows of all places.

    Attributes:
        stated: The testbed as the scene states it.
        delay_s: A first estimate of the instrument's delay, which `responses` no longer hold.
        responses: (places, rows).
        scans: (rows,) the panel that a row scans, 0 for the BS.
    """

    def __init__(self, plan: Plan, sweeps: Sequence[Sweep], places_m: FloatArray) -> None:
        radio, frequencies_hz = plan.site.radio, sweeps[0].frequencies_hz
        offsets_hz = radio.pilot_offsets_hz if frequencies_hz is None else frequencies_hz - radio.carrier_hz
        band = np.unique(offsets_hz, return_index=True)[1]
        band = band[abs(offsets_hz[band]) <= abs(offsets_hz).min() + _WIDEST_BAND * radio.carrier_hz]
        responses, offsets_hz = np.array([sweep.response[:, band] for sweep in sweeps]), offsets_hz[band]
        self.places_m, self._noise_powers = places_m, [sweep.noise_power or 0.0 for sweep in sweeps]
        self.delay_s = _delay_s(plan, responses, offsets_hz, places_m) if len(band) > 1 else 0.0
        pilots = np.unique(np.rint(_PILOT_SHARES * (len(band) - 1)).astype(int))
        responses = responses[..., pilots] * np.exp(2j * np.pi * offsets_hz[pilots] * self.delay_s)
        dwells, scans = _dwells(plan, responses)
        self.responses = responses[:, dwells].swapaxes(1, 2).reshape(len(sweeps), -1)
        self.scans = np.tile(scans, len(pilots))
        unknowns = Unknowns(plan, dwells, offsets_hz[pilots])
        self.stated = Testbed(unknowns, np.zeros(len(unknowns.prior_rms), complex))

    def place(self, testbed: Testbed, index: int, place_m: FloatArray, rms_m: float) -> Place:
        """Return the start of a fit in which one sweep's reflector is taken to be near a place."""
        return first_place(testbed, place_m, rms_m, self.responses[index], self._noise_powers[index], self.scans)

    def mirrored(self) -> tuple[int, str] | None:
        """Return the first panel whose scan fits the places far better with its weights mirrored, and how."""
        unknowns = self.stated.unknowns
        for number, panel in enumerate(unknowns.stated):
            if panel.size == 1 or not (self.scans == number).any():
                continue
            as_stated, gains = self._unexplained(self.stated, number), {}
            for name, axes in _MIRRORS.items():
                flipped = Testbed(unknowns, self.stated.values, self.stated.reflections)
                grid = flipped.applied[number].reshape(-1, panel.rows, panel.columns)
                flipped.applied[number] = np.flip(grid, axes).reshape(len(grid), -1)
                gains[name] = np.log(as_stated / self._unexplained(flipped, number))
            name = max(gains, key=lambda name: round(gains[name].mean(), 6))
            if np.median(gains[name]) > np.log(_MIRRORED_BY) and np.mean(gains[name] > 0) >= 0.75:
                return number, name
        return None

    def _unexplained(self, testbed: Testbed, panel: int) -> FloatArray:
        left = []
        for place_m, response in zip(self.places_m, self.responses, strict=True):
            rows = np.isfinite(response) & (self.scans == panel)
            terms = scan_terms(lines_of_sight(testbed, place_m), panel, len(testbed.unknowns.wavenumbers))
            left.append(unexplained(terms[rows], response[rows])[1] if rows.any() else 0.0)
        return np.array(left) + 1e-12 * np.nanmax(abs(self.responses), axis=1) ** 2


def mean_sweep(sweeps: Sequence[Sweep]) -> tuple[Sweep, list[int]]:
    """Return the mean, at a common phase, of sweeps of a reflector that stood still, and those that are not in it.

    A sweep is left out if it is unlike the most typical one, as when someone walks by.
    """
    if len(sweeps) == 1:
        return sweeps[0], []
    responses = np.array([sweep.response for sweep in sweeps])
    present, values = np.isfinite(responses), np.nan_to_num(responses).reshape(len(sweeps), -1)
    values = values / (abs(values).max() or 1.0)
    products = values @ values.conj().T
    powers = products.diagonal().real + 1e-300
    unlike = 1 - abs(products) ** 2 / powers / powers[:, None]
    typical = int(np.median(unlike, axis=1).argmin())
    noise = (sweeps[typical].noise_power or 0) * values.shape[1] / (np.nansum(abs(responses[typical]) ** 2) + 1e-300)
    usual = np.sort(unlike[typical])[(len(sweeps) - 1) // 2]
    kept = unlike[typical] <= max(4 * usual, 4 * noise, 0.01)
    turns = np.exp(-1j * np.angle(products[kept, typical]))[:, None, None]
    counts = present[kept].sum(axis=0)
    mean = np.where(counts, np.nansum(responses[kept] * turns, axis=0) / np.maximum(counts, 1), np.nan)
    first = sweeps[typical]
    main = int(np.nansum(abs(first.response - first.echoes[:, None]), axis=0).argmin())
    noise_power = first.noise_power and first.noise_power / int(kept.sum())
    every_pilot = None if first.responses is None else mean
    first = replace(first, echoes=mean[:, main], responses=every_pilot, noise_power=noise_power)
    return first, np.flatnonzero(~kept).tolist()


def _dwells(plan: Plan, responses: ComplexArray) -> tuple[IntArray, IntArray]:
    """Return the dwells to fit, and the panel that each scans. Of very many, those that stand out at some place."""
    scan_of = np.full(plan.dwells, -1)
    scan_of[plan.bs_scan] = 0
    for number, surface in enumerate(plan.surfaces, 1):
        scan_of[surface.scan] = number
    most, chosen = _MOST_DWELLS // len(plan.surfaces), []
    for number in range(1 + len(plan.surfaces)):
        scan = np.flatnonzero(scan_of == number)
        if len(scan) > most:
            values = np.nan_to_num(responses[:, scan])
            powers = (abs(values - values.mean(axis=1, keepdims=True)) ** 2).sum(axis=2)
            ranks = np.argsort(np.argsort(-powers, axis=1), axis=1).min(axis=0)
            scan = scan[np.argsort(ranks, kind="stable")[:most]]
        chosen.append(scan)
    dwells = np.sort(np.concatenate(chosen))
    return dwells, scan_of[dwells]


def _delay_s(plan: Plan, responses: ComplexArray, offsets_hz: FloatArray, places_m: FloatArray) -> float:
    """Return the delay by which the echoes come later than their lines of sight would, within one alias of 0."""
    site, spacing_hz = plan.site, float(np.median(np.diff(offsets_hz)))
    steps = min(int(8 * np.ptp(offsets_hz) / spacing_hz), 2**14)
    delays_s = (np.arange(steps) / steps - 0.5) / spacing_hz
    out_m, back_m = (np.linalg.norm(places_m - panel.position_m, axis=1) for panel in (site.bs_panel, site.rx_panel))
    scans = [(plan.bs_scan, out_m + back_m)]
    for surface, panel in zip(plan.surfaces, site.surface_panels, strict=True):
        through_m = np.linalg.norm(places_m - panel.position_m, axis=1) + np.linalg.norm(
            panel.position_m - site.bs.position_m
        )
        scans += [(surface.scan, through_m + out_m), (surface.scan, 2 * through_m)]
    rows = []
    for number, (scan, lengths_m) in enumerate(scans):
        for response, length_m in zip(np.nan_to_num(responses[:, scan]), lengths_m, strict=True):
            response = response - response.mean(axis=0) * bool(number)
            strongest = response[np.linalg.norm(response, axis=1).argmax()]
            turn = np.exp(2j * np.pi * offsets_hz * length_m / SPEED_OF_LIGHT_M_S)
            rows.append(strongest * turn / (np.linalg.norm(strongest) + 1e-300) * (0.5 if number else 1))
    table = np.array(rows)
    parts = np.array_split(delays_s, 1 + steps * len(offsets_hz) // 2**20)
    powers = [(abs(table @ np.exp(2j * np.pi * np.outer(offsets_hz, part))) ** 2).sum(axis=0) for part in parts]
    return float(delays_s[np.concatenate(powers).argmax()])
