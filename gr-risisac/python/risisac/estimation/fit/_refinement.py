"""Targets refined under one model of the multipath, with the priors that a site allows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from risisac.array_types import BoolArray, ComplexArray, FloatArray
from risisac.estimation.echo.multipath import Multipath
from risisac.estimation.echo.slopes import Terms
from risisac.estimation.fit._evidence import Evidence, fix_a_position, link_evidence
from risisac.estimation.fit._gauss_newton import gauss_newton
from risisac.estimation.fit._observation import Observation
from risisac.estimation.fit._priors import Priors

_GAIN_VARIANCE = 10.0
"""Of a line of sight, for echoes of about 1."""
_NO_MISFIT = 0.5
_REFLECTION_LEVEL, _FIRST_LEVEL = 0.7, 0.03
_REFLECTION_DEGREES, _STATED_DEGREES, _UNSTATED_DEGREES = 2.0, 5.0, 0.5
_DRIFT_RAD, _DOPPLER_RAD = 1.5, 6.0
"""How far a link's phase is expected to turn during a sweep, without and with `channel.doppler`."""


@dataclass(eq=False)
class Solution:
    """Where a refinement ended.

    Attributes:
        targets: (targets, width) parameters.
        misfit: Each scan's v, and last the noise beyond the measured one.
        levels: (targets, groups) as in `Priors`.
        cost: The negative log-evidence in nats, up to a constant.
        inverse: Twice the covariance of all parameters.
        echoes, by_link: As `evaluate` gives them.
    """

    seen: Observation
    model: Multipath
    targets: FloatArray
    misfit: FloatArray
    levels: FloatArray
    cost: float
    inverse: FloatArray
    echoes: ComplexArray
    by_link: ComplexArray

    @property
    def positions_m(self) -> FloatArray:
        """(targets, 3)."""
        return self.targets[:, :3]

    @property
    def exact(self) -> bool:
        """Whether the paths alone explain the sweep to within its noise."""
        return self.misfit_ratio < _NO_MISFIT and not (self.scattering * self.model.tilts.any(axis=1) > 1e-3).any()

    @property
    def scattering(self) -> FloatArray:
        """(targets, links) the scattered power over the line of sight's."""
        return self.levels[:, -1 - len(self.model.links) : -1]

    @cached_property
    def misfit_ratio(self) -> float:
        """The variance that the model's errors add to the strongest dwell, over that of the noise."""
        seen = self.seen.measurement
        spread = 4 * float((self.misfit[seen.scans] * seen.sizes).max())
        noise, extra = (seen.noise_power, self.misfit[-1]) if seen.noise_power else (self.misfit[-1], 0.0)
        return (spread + extra) / max(noise, 1e-10)

    @cached_property
    def evidence(self) -> Evidence:
        return Evidence(
            *link_evidence(self.seen.measurement, self.echoes, self.by_link, self.misfit, self.seen.threshold)
        )

    def covariance_m2(self, index: int) -> FloatArray:
        """Return the (3, 3) covariance of a target's position, by Laplace's approximation."""
        first = index % len(self.targets) * self.targets.shape[1]
        return self.inverse[first : first + 3, first : first + 3] / 2

    def fix_a_position(self, shown: BoolArray) -> BoolArray:
        """Return whether the (..., links) scans that show a target place it: two rays, or a surface's and a delay."""
        return fix_a_position(shown, len(self.seen.band.wavenumbers))


class Refiner:
    """Refines starts under one model.

    Args:
        bounds, reach: As in `Priors`.
        scattering: The scattered power over the line of sight's that the site states.
    """

    def __init__(self, model: Multipath, bounds: FloatArray, reach: FloatArray, scattering: float) -> None:
        self.model, self._bounds, self._reach = model, bounds, reach
        links, terms = len(model.links), np.arange(len(model.term_links))
        # The groups: each reflection, each link's modes, and the leaks' errors.
        reflections = model.paths - links
        groups = np.where(terms < model.paths, np.maximum(terms - links, -1), reflections + model.term_links)
        self._groups = np.concatenate([np.full(model.gains.start, -1), groups.repeat(2)])
        self._links = np.concatenate([model.term_links[links : model.paths], np.arange(links), [-1]])
        self._levels = np.array([_REFLECTION_LEVEL] * reflections + [scattering] * links + [0.0])
        self._degrees = np.array(
            [_REFLECTION_DEGREES] * reflections
            + [_STATED_DEGREES if scattering else _UNSTATED_DEGREES] * links
            + [_UNSTATED_DEGREES]
        )
        self._first_levels = np.array(
            [[_REFLECTION_LEVEL] * reflections + [scattering or _FIRST_LEVEL] * links + [_FIRST_LEVEL]]
        )
        self._drift_rad = _DOPPLER_RAD if model.links.plan.site.channel.doppler else _DRIFT_RAD
        self._kept: dict[tuple[int, ...], tuple[Terms, Priors]] = {}

    def refine(
        self,
        seen: Observation,
        targets: FloatArray,
        misfit: FloatArray,
        iterations: int,
        tolerance: float,
        known: Sequence[Solution] = (),
        margin: float = math.inf,
        reflection_of: int | None = None,
    ) -> Solution:
        """Return where some steps lead from (targets, width) parameters and a first guess of the misfit.

        Args:
            known: Minima found before. A start that leads to an exact one ends with an infinite cost.
            margin: So does one that will not come within so many nats of the best of them.
            reflection_of: Take the last target as a reflection of this one.
        """
        terms, priors = self._kept.get(targets.shape) or self._priors(targets)
        if reflection_of is not None:
            terms = terms._replace(owners=np.append(terms.owners[:-1], reflection_of))
        levels = self._first_levels.repeat(len(targets), axis=0)
        hopeless = min((one.cost for one in known), default=math.inf) + margin - seen.phase_nats
        known_m = np.array([one.targets[0, :3] for one in known if one.exact]).reshape(-1, 3)
        state = targets.copy(), misfit.copy(), levels
        cost, inverse, echoes, by_link = gauss_newton(
            seen.apertures, terms, seen.band, seen.measurement, priors, *state, iterations, tolerance, known_m, hopeless
        )
        return Solution(seen, self.model, *state, cost + seen.phase_nats, inverse, echoes, by_link)

    def _priors(self, targets: FloatArray) -> tuple[Terms, Priors]:
        model, links = self.model, len(self.model.links)
        terms, strengths = model.terms(targets[:, :3])
        strengths[:, :links] = _GAIN_VARIANCE
        variances = np.full(targets.shape, 0.5)
        variances[:, : model.geometry], variances[:, model.geometry : model.gains.start] = 1.0, self._drift_rad**2
        variances[:, model.gains] = strengths.repeat(2, axis=1) / 2
        groups = np.full(targets.shape[1], len(self._links) - 1)
        groups[: len(self._groups)] = self._groups
        priors = Priors(variances, groups, self._links, self._levels, self._degrees, self._bounds, self._reach)
        if model.geometry == 3:  # Without walls and poses, nothing here depends on the place.
            self._kept[targets.shape] = terms, priors
        return terms, priors
