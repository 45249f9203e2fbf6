"""A sweep made ready for fitting: scaled, with the dwells that matter and a first idea of its noise."""

from dataclasses import dataclass

import numpy as np

from risisac.array_types import BoolArray, ComplexArray, FloatArray, IntArray
from risisac.estimation._echo_model import EchoModel, PlanModel
from risisac.estimation.fit._detection import peak_threshold, stands_out
from risisac.estimation.records import Sweep
from risisac.model.plan import Plan

NOISE_FLOOR = 1e-14
"""Relative to the strongest dwell's power: the rounding of single precision."""

_ALL_DWELLS_UP_TO = 400
_STRONG_DWELLS, _NEIGHBOURS, _SPACED_DWELLS = 160, 12, 48


@dataclass(frozen=True, eq=False)
class Observation:
    """The dwells of one sweep that are fitted, scaled so that the strongest is 1.

    Attributes:
        model: Their echo without scattering.
        quick_model: The same in single precision.
        echoes: Complex sums, or magnitudes unless `coherent`.
        sizes: Their magnitudes.
        in_ris_scan: Which of them belong to the RIS's scan.
        noise_power: As measured or, unless `noise_known`, a first guess.
        threshold: The power over its variance at which a dwell is no longer noise.
        missing: The plan's dwells that the sweep lacks.
    """

    model: EchoModel
    quick_model: EchoModel
    echoes: ComplexArray
    sizes: FloatArray
    in_ris_scan: BoolArray
    coherent: bool
    noise_power: float
    noise_known: bool
    threshold: float
    missing: BoolArray

    @property
    def scans(self) -> BoolArray:
        """(2, dwells) which dwells measure the direction from the BS, and which that from the RIS."""
        return np.array([~self.in_ris_scan, self.in_ris_scan])

    def less(self, explained: ComplexArray) -> ComplexArray:
        """Return what a (dwells,) echo leaves of the sums or, unless they are coherent, of their magnitudes."""
        return self.echoes - explained if self.coherent else self.sizes - abs(explained)


class Observer:
    """Prepares the sweeps of one plan."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._rate = plan, plan.site.sensing.false_alarm_rate
        self._models = PlanModel(plan)
        self._whole = self._models_of(np.arange(plan.dwells)) if plan.dwells <= _ALL_DWELLS_UP_TO else None
        self._in_ris_scan = np.zeros(plan.dwells, bool)
        self._in_ris_scan[plan.ris_scan] = True

    def observe(self, sweep: Sweep) -> Observation | None:
        """Return None if no dwell stands above the noise."""
        present = np.isfinite(sweep.echoes)
        echoes = np.where(present, sweep.echoes, 0).astype(complex)
        scale = float(abs(echoes.view(float)).max())
        if scale < 1e-300:
            return None
        echoes /= scale
        sizes = abs(echoes)
        powers, scan = sizes * sizes, self._plan.bs_scan
        threshold = peak_threshold(int(present.sum()), self._rate)
        known = sweep.noise_power is not None and 0 <= sweep.noise_power < np.inf
        if known:
            noise_power = float(sweep.noise_power or 0) / scale / scale
            if powers.max() <= threshold * noise_power:
                return None
        elif stands_out(powers[present], powers[scan[present[scan]]], self._rate):
            noise_power = min(_quiet_power(powers[present]), _quiet_power(powers[scan[present[scan]]]))
        else:
            return None
        noise_power = max(noise_power, NOISE_FLOOR)
        if not sweep.coherent:
            echoes = sizes.astype(complex)
        if self._whole is not None and present.all():
            model, quick = self._whole
        else:
            chosen = present if self._whole is not None else present & self._telling(echoes, threshold * noise_power)
            model, quick = self._models_of(np.flatnonzero(chosen))
        used = model.dwells
        echoes, in_ris_scan = echoes[used], self._in_ris_scan[used]
        return Observation(
            model, quick, echoes, np.abs(echoes), in_ris_scan, sweep.coherent, noise_power, known, threshold, ~present
        )

    def _models_of(self, dwells: IntArray) -> tuple[EchoModel, EchoModel]:
        model = self._models.of(dwells)
        return model, model.in_single_precision()

    def _telling(self, echoes: ComplexArray, least_power: float) -> BoolArray:
        """Choose among many dwells: the strong ones, the beams around them, and some from everywhere.

        None is chosen for its noise, so the chosen ones still show the noise's true level.
        """
        plan = self._plan
        chosen = np.zeros(plan.dwells, bool)
        chosen[:: plan.dwells // _SPACED_DWELLS] = True
        for scan, codebook in ((plan.bs_scan, plan.bs), (plan.ris_scan, plan.ris)):
            powers = abs(echoes[scan] - np.median(echoes[scan].real) - 1j * np.median(echoes[scan].imag)) ** 2
            order = np.argsort(-powers)
            strong = order[: min(_STRONG_DWELLS, max(int((powers > least_power).sum()), 1))]
            chosen[scan[strong]] = chosen[scan[:: max(len(scan) // _SPACED_DWELLS, 1)]] = True
            for peak in strong[:6]:
                distances = (((codebook.grid - codebook.grid[peak]) / codebook.oversampling) ** 2).sum(axis=1)
                chosen[scan[np.argsort(distances, kind="stable")[: _NEIGHBOURS + 1]]] = True
        if plan.site.sweep.schedule == "exhaustive":
            # Each BS beam is repeated for every RIS codeword, and the repeats of the best beams average the noise.
            sums = (abs(echoes) ** 2).reshape(len(plan.ris), len(plan.bs)).sum(axis=0)
            repeats = np.flatnonzero(np.isin(plan.bs_codewords, np.argsort(-sums)[:6]))
            chosen[repeats[plan.ris_codewords[repeats] % -(-len(repeats) // _ALL_DWELLS_UP_TO) == 0]] = True
        return chosen


def _quiet_power(powers: FloatArray) -> float:
    """Return the mean of the exponential distribution whose median the powers have."""
    return float(np.sort(powers)[(len(powers) - 1) // 2]) / np.log(2) if len(powers) > 2 else 0.01
