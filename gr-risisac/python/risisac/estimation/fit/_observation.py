"""A sweep made ready for fitting: detected, scaled, and reduced to the dwells and frequencies that matter."""

from dataclasses import dataclass, replace

import numpy as np

from risisac.array_types import BoolArray, ComplexArray, FloatArray, IntArray
from risisac.estimation.echo.apertures import Links
from risisac.estimation.echo.slopes import Apertures, Band
from risisac.estimation.fit._band import Pilots, Window
from risisac.estimation.fit._detection import peak_threshold, stands_out
from risisac.estimation.fit._noise import Measurement
from risisac.estimation.records import Sweep
from risisac.model.site import SPEED_OF_LIGHT_M_S

_ALL_DWELLS_UP_TO = 200
"""In a scan."""
_STRONG_DWELLS, _NEIGHBOURS, _SPACED_DWELLS = 64, 12, 32


@dataclass(frozen=True, eq=False)
class Observation:
    """The dwells of one sweep that are fitted, scaled so that the strongest is about 1.

    Attributes:
        dwells: Their numbers in the plan.
        scans: For each link, which of them scan it.
        present: Which of the plan's dwells the sweep has.
        quiet_power: That of a usual dwell, which the noise does not exceed.
        threshold: The power over its variance at which a dwell is no longer noise.
        phase_nats: What makes the likelihood of magnitudes comparable with that of complex echoes.
        misfit: (dwells,) the v of any targets that were subtracted.
    """

    measurement: Measurement
    apertures: Apertures
    band: Band
    dwells: IntArray
    scans: tuple[IntArray, ...]
    present: BoolArray
    quiet_power: float
    threshold: float
    window: Window | None
    phase_nats: float = 0.0
    misfit: FloatArray | float = 0.0

    def without_phases(self) -> "Observation":
        """Return the observation of the magnitudes alone."""
        seen = self.measurement
        # Any phase is as likely as another, so the density spreads over a ring.
        rings = np.log(2 * np.sqrt(np.pi) * np.maximum(seen.sizes, 0.4 * np.sqrt(seen.noise_power) + 1e-9)).sum()
        # A Gaussian about the mean magnitude charges a dwell of noise alone a fifth of a nat more than Rayleigh's law.
        rings -= 0.24 * np.exp(-(seen.sizes**2) / (4 * (seen.noise_power or self.quiet_power) + 1e-30)).sum()
        return replace(self, measurement=seen._replace(echoes=seen.sizes + 0j, coherent=False), phase_nats=float(rings))

    def less(self, echo: ComplexArray, misfit: FloatArray) -> "Observation":
        """Return what a (frequencies, dwells) echo leaves, given that it was fitted with each scan's v as `misfit`."""
        seen = self.measurement
        left = seen.echoes - echo if seen.coherent else np.maximum(seen.sizes - abs(echo), 0) + 0j
        return replace(self, measurement=seen._replace(echoes=left), misfit=misfit[seen.scans])


def deviations(echoes: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """Split a surface's (frequencies, dwells) scan into the level that the leak gives all its dwells, and the rest."""
    parts = np.sort(np.array([echoes.real, echoes.imag]), axis=-1)[..., echoes.shape[1] // 2]
    level = parts[0] + 1j * parts[1]
    return level, echoes - level[:, None]


class Observer:
    """Prepares sweeps.

    Args:
        longest_m, multipath: As in `Pilots`.
    """

    def __init__(self, links: Links, longest_m: float, multipath: bool) -> None:
        self._links, self._plan, self._rate = links, links.plan, links.plan.site.sensing.false_alarm_rate
        self._pilots = Pilots(links.wavenumbers, longest_m, multipath) if len(links.wavenumbers) > 1 else None
        self._one_pilot = links.band(np.zeros(1))
        self._delay = np.exp(1j * links.wavenumbers * SPEED_OF_LIGHT_M_S * self._plan.hardware.delay_s)
        self._large = max(map(len, links.scans)) > _ALL_DWELLS_UP_TO
        self._whole = None if self._large else self._part(np.arange(self._plan.dwells))

    def observe(self, sweep: Sweep, responses: ComplexArray) -> Observation | None:
        """Return None if nothing in a sweep's (dwells, pilots) responses stands above the noise."""
        present = np.isfinite(responses).all(axis=1)
        responses = responses.astype(complex, order="C")
        responses[~present] = 0
        parts = responses.view(float)
        scale = float(max(parts.max(), -parts.min()))
        if scale < 1e-300:
            return None
        parts /= scale
        if not sweep.coherent:
            responses = np.sqrt((abs(responses) ** 2).mean(axis=1, keepdims=True)) + 0j
        pilots = self._pilots if sweep.coherent else None
        responses = responses * self._delay if pilots else responses
        powers = pilots.profiles(responses) if pilots else abs(responses) ** 2
        known = sweep.noise_power is not None and 0 <= sweep.noise_power < np.inf
        noise_power = float(sweep.noise_power or 0) / scale / scale if known else 0.0
        cells, bs_scan = powers[present].ravel(), self._plan.bs_scan[present[self._plan.bs_scan]]
        threshold = peak_threshold(len(cells), self._rate)
        if not (
            cells.max() > threshold * noise_power if known else stands_out(cells, powers[bs_scan].ravel(), self._rate)
        ):
            return None
        if pilots:
            samples = self._samples(responses, present)
            echoes, wavenumbers, shares, window = pilots.reduce(responses, samples, noise_power or _quiet_power(cells))
            band, noise_power, shares = (
                self._links.band(wavenumbers),
                noise_power / shares.mean(),
                shares / shares.mean(),
            )
        else:
            echoes, band, shares, window = responses.T, self._one_pilot, np.ones(1), None
        if self._whole is not None and present.all():
            dwells, apertures, scans = self._whole
        else:
            chosen = present & self._telling(echoes, present) if self._large else present
            dwells, apertures, scans = self._part(np.flatnonzero(chosen))
        if sweep.dwells is not None and sweep.dwell_times_s is not None:
            times_s = np.interp(dwells, sweep.dwells, sweep.dwell_times_s)
            apertures = apertures._replace(times=(times_s - times_s[0]) / (np.ptp(times_s) + 1e-12) - 0.5)
        echoes = echoes.take(dwells, axis=1)
        sizes = abs(echoes)
        measurement = Measurement(echoes, sizes, shares, self._links.scan_of[dwells], bool(sweep.coherent), noise_power)
        quiet = min(_quiet_power(sizes[:, scan].ravel() ** 2) for scan in scans)
        return Observation(measurement, apertures, band, dwells, scans, present, quiet, threshold, window)

    def _part(self, dwells: IntArray) -> tuple[IntArray, Apertures, tuple[IntArray, ...]]:
        scans = tuple(np.flatnonzero(self._links.scan_of[dwells] == link) for link in range(len(self._links)))
        return dwells, self._links.apertures(dwells), scans

    def _samples(self, responses: ComplexArray, present: BoolArray) -> ComplexArray:
        """Return the strongest dwell of the sweep, and of each scan the one that differs most from the others."""
        rows = [_strongest(responses)]
        for link, scan in enumerate(self._links.scans):
            if present[scan].any():
                part = responses[scan[present[scan]]]
                part = part - part.mean(axis=0) * bool(link)
                rows.append(_strongest(part))
        return np.array(rows)

    def _telling(self, echoes: ComplexArray, present: BoolArray) -> BoolArray:
        """Choose among many dwells: the strong ones, the beams around the strongest, and some from everywhere."""
        plan, chosen = self._plan, np.zeros(self._plan.dwells, bool)
        codebooks = [(plan.bs, plan.bs_codewords), *((part.codebook, part.codewords) for part in plan.surfaces)]
        for scan, (codebook, codewords) in zip(self._links.scans, codebooks, strict=True):
            scan = scan[present[scan]]
            chosen[scan[:: 1 if len(scan) <= _ALL_DWELLS_UP_TO else len(scan) // _SPACED_DWELLS]] = True
            if len(scan) <= _ALL_DWELLS_UP_TO:
                continue
            powers = (abs(deviations(echoes[:, scan])[1]) ** 2).sum(axis=0)
            strong = np.argsort(-powers)[:_STRONG_DWELLS]
            # None is chosen for its noise, so the chosen ones still show the noise's true level.
            strong = strong[: max(int((powers[strong] > 10 * _quiet_power(powers)).sum()), 1)]
            beams = codebook.cosines[codewords[scan]] / codebook.panel.beam_step
            chosen[scan[strong]] = True
            for peak in strong[:4]:
                distances = np.nan_to_num(((beams - beams[peak]) ** 2).sum(axis=1), nan=0.0)
                repeats = -(-len(scan) // len(codebook))
                chosen[scan[np.argsort(distances, kind="stable")[: _NEIGHBOURS * repeats : -(-repeats // 4)]]] = True
        if plan.site.sweep.schedule == "exhaustive":
            chosen[plan.bs_scan] = True
        return chosen


def _strongest(rows: ComplexArray) -> ComplexArray:
    parts = np.ascontiguousarray(rows).view(float)
    return rows[np.einsum("ij,ij->i", parts, parts).argmax()]


def _quiet_power(powers: FloatArray) -> float:
    """Return the mean of the exponential distribution whose median the powers have."""
    return float(np.sort(powers)[(len(powers) - 1) // 2]) / np.log(2) if len(powers) > 2 else 0.01
