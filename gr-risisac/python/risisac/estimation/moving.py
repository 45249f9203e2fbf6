"""Locates one target that moves so far during a slow sweep that its paths' phases turn from dwell to dwell.

The one-way gain in dwell n is s_n = sum_j g_j P_jn exp(-j k u_j . v t_n), over the direct path, its reflections in the
stated walls and the path through each surface. P is a path's pattern, u its direction at the target, and v the
velocity. With Gaussian gains g of the powers that geometry gives, s is Gaussian with a covariance C(position, v). The
echo is s^2, so the likelihood exp(-s^H C^-1 s) / det C is summed over the signs of the roots, a few dwells at a time.
The result is the posterior over places and horizontal velocities, by importance sampling with fixed numbers.
"""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import logsumexp

from risisac.array_types import BoolArray, ComplexArray, FloatArray, IntArray
from risisac.estimation.bounds import path_gains
from risisac.estimation.records import Sighting, Status, Sweep
from risisac.estimation.sightings import sighting_at
from risisac.estimation.snr import ratio_db
from risisac.model.frame import make_frame
from risisac.model.panel import Panel
from risisac.model.plan import Plan

_GRID, _DIRECTIONS, _SAMPLES, _BLOCK = 96, 80, 6000, 8
_FASTEST_M_S, _SPEED_STEP_M_S, _USUAL_M_S = 0.7, 0.07, 0.3
_REFLECTION, _STRAY, _MISFIT = 0.3, 0.05, 0.025
"""Amplitudes over the direct path's peak: of a wall's reflection, and of what is not modelled, steady and white."""
_TEMPERATURE, _SHARED, _HOPELESS_NATS = 2.0, 0.5, 15.0
_CLEAR, _AT_REST = 1e3, 0.3
"""The least SNR of the BS's scan, and the probability of rest above which the sweep is left to the ordinary fit."""
_IN_A_BEAM = 0.3
"""The least probability, before the choice of beams is counted, that the target is in one that was sent."""
_FINEST, _MOST_SPREAD = 0.04, 0.6
"""Shares of the range: what the samples cannot resolve along each axis, and the spread that is no position."""
_SIGNS = [np.array([(1, *rest) for rest in itertools.product((1, -1), repeat=n)], np.float32) for n in range(_BLOCK)]


def _normalized(scores: FloatArray) -> FloatArray:
    weights = np.exp(scores - scores.max())
    return weights / weights.sum()


class _Patterns:
    """A panel's (directions, codewords) one-way gains on a grid of direction cosines."""

    def __init__(self, panel: Panel, weights: ComplexArray, range_m: float | None) -> None:
        axis = (np.arange(_GRID) + 0.5) * 2 / _GRID - 1
        self.panel, self.cosines = panel, np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2)
        self.gains = (panel.response(self.cosines, range_m) @ weights.T).astype(np.complex64)

    def toward(self, points_m: FloatArray, codewords: IntArray) -> ComplexArray:
        cells = np.clip(((self.panel.cosines_to(points_m) + 1) * _GRID / 2).astype(int), 0, _GRID - 1)
        ahead = self.panel.local(points_m)[..., 2:] > 0
        return self.gains[:, codewords][cells[..., 0] * _GRID + cells[..., 1]] * ahead


def may_move_during_a_sweep(plan: Plan) -> bool:
    """Whether `MovingTarget` suits a plan: a slow surface, one pilot, a BS of rows and columns, and expected motion."""
    site = plan.site
    expected = site.sweep.follows or (site.channel.doppler and site.sweep.schedule == "partial")
    slow = max(surface.settle_s for surface in site.surfaces) * _USUAL_M_S * plan.bs.panel.wavenumber > 0.05
    return expected and slow and plan.pilots == 1 and bool(plan.bs.panel.counts.min() > 1)


class MovingTarget:
    """Locates the one target of a plan's sweeps."""

    def __init__(self, plan: Plan) -> None:
        site, hardware = plan.site, plan.hardware
        self._plan, self._walls, self._bs = plan, site.walls, hardware.bs.panel
        beams = hardware.bs.applied(plan.bs.weights)
        self._beams, self._surfaces = _Patterns(self._bs, beams, None), []
        for part, surface in zip(hardware.surfaces, plan.surfaces, strict=True):
            lit = self._bs.coupling(part.panel, site.channel.spherical) @ beams[plan.bs_codewords[surface.scan[0]]]
            range_m = float(np.linalg.norm(part.panel.position_m - self._bs.position_m))
            weights = part.applied(surface.codebook.weights) * lit
            self._surfaces.append(_Patterns(part.panel, weights, range_m if site.channel.spherical else None))
        self._times_s = make_frame(plan).dwell_starts * site.radio.slot_s
        self._baseline_m = float(np.linalg.norm(self._surfaces[0].panel.position_m - self._bs.position_m))

    def sightings(self, sweep: Sweep) -> tuple[Status, tuple[Sighting, ...]] | None:
        """Return the target at the middle of the sweep, or None if there is no clear echo or it may be at rest."""
        if not sweep.coherent:
            return None
        plan, times_s = self._plan, self._times_s
        dwells: IntArray = np.arange(plan.dwells)
        if sweep.dwells is not None and sweep.dwell_times_s is not None:
            dwells, times_s = sweep.dwells, sweep.dwell_times_s
        known, middle_s = np.isfinite(sweep.echoes[dwells]), times_s[-1] / 2
        dwells, times_s = dwells[known], times_s[known]
        roots, stages, noise = np.sqrt(sweep.echoes[dwells]), plan.stages[dwells], sweep.noise_power or 0.0
        scan = np.flatnonzero(stages == 1)
        if len(scan) < 4 or len(dwells) - len(scan) < 3 or abs(roots[scan]).max() ** 4 <= _CLEAR * noise:
            return None
        cosines, gain = self._directions(dwells[scan], abs(roots[scan]))
        times_s = times_s - (ray_s := float(np.average(times_s[scan], weights=abs(roots[scan]) ** 2)))
        roots, noise, random = roots / gain, noise / gain**4, np.random.default_rng(0)

        def likelihood(block: IntArray, places_m: FloatArray, velocities: FloatArray) -> FloatArray:
            then_m = places_m + velocities * times_s[block].mean()
            return self._likelihood(then_m, velocities, dwells[block], times_s[block], roots[block], noise)

        strongest = np.sort(scan[np.argsort(-abs(roots[scan]))[:_BLOCK]])
        places_m, velocities = self._drawn(cosines, partial(likelihood, strongest), random)
        scores = np.zeros(len(places_m))
        for stage in range(2, 2 + len(plan.surfaces)):
            own = np.flatnonzero(stages == stage)
            for block in np.array_split(own, -(-len(own) // _BLOCK)) if len(own) else ():
                if len(alive := np.flatnonzero(scores > scores.max() - _HOPELESS_NATS)) < len(scores):
                    places_m, velocities, scores = places_m[alive], velocities[alive], scores[alive]
                # The blocks share the gains and the model's errors, so they are not independent evidence.
                scores += likelihood(block, places_m, velocities) / max(len(own) / _BLOCK, 1) ** _SHARED
        weights = _normalized(scores)
        if weights[~velocities.any(axis=1)].sum() > _AT_REST:
            return None
        places_m = places_m + velocities * (middle_s - ray_s)
        weights *= self._in_a_beam(places_m, dwells)
        if weights.sum() < _IN_A_BEAM:
            return Status.UNRESOLVED, ()
        weights /= weights.sum()
        position = weights @ places_m
        range_m = float(np.linalg.norm(position - self._bs.position_m))
        # The model is cruder than its likelihood admits. Tempering the mean too would draw it to the middle of the ray.
        weights = weights ** (1 / _TEMPERATURE) / (weights ** (1 / _TEMPERATURE)).sum()
        covariance = ((places_m - position).T * weights) @ (places_m - position) + (_FINEST * range_m) ** 2 * np.eye(3)
        if covariance.trace() > (_MOST_SPREAD * range_m) ** 2:
            return Status.UNRESOLVED, ()
        snr_db = ratio_db(float(abs(roots).max()) ** 2, noise**0.5)
        return Status.OK, (sighting_at(plan, position, snr_db, covariance),)

    def _in_a_beam(self, places_m: FloatArray, dwells: IntArray) -> BoolArray:
        """Return which places a surface lit in those dwells. Elsewhere a sweep says nothing of the range."""
        lit = np.zeros(len(places_m), bool)
        for patterns, surface in zip(self._surfaces, self._plan.surfaces, strict=True):
            gains = abs(patterns.toward(places_m, np.arange(len(surface.scan))))
            lit |= gains[:, np.isin(surface.scan, dwells)].max(axis=1, initial=0) > 0.6 * gains.max(axis=1)
        return lit

    def _directions(self, dwells: IntArray, sizes: FloatArray) -> tuple[FloatArray, float]:
        """Return the directions whose beams best match the BS scan's one-way magnitudes, and the direct path's gain."""
        beams, peak = self._beams, self._bs.size**0.5
        coarse = np.arange(_GRID**2).reshape(_GRID, _GRID)[::2, ::2].ravel()
        shapes = np.hypot(abs(beams.gains[coarse][:, self._plan.bs_codewords[dwells]]), 0.1 * peak)
        lit = (shapes.max(axis=1) > 0.4 * peak) & ((beams.cosines[coarse] ** 2).sum(axis=1) < 0.95)
        gains = shapes @ sizes / (shapes**2).sum(axis=1)
        best = np.argsort(np.where(lit, ((gains[:, None] * shapes - sizes) ** 2).sum(axis=1), np.inf))[:_DIRECTIONS]
        return beams.cosines[coarse[best]], float(gains[best[:10]].mean()) * peak

    def _drawn(
        self,
        cosines: FloatArray,
        likelihood: Callable[[FloatArray, FloatArray], FloatArray],
        random: np.random.Generator,
    ) -> tuple[FloatArray, FloatArray]:
        """Return places and velocities: directions and radial speeds as the BS's scan has them, the rest by chance."""
        bs, speeds = self._bs, np.append(0, np.arange(0.035 - _FASTEST_M_S, _FASTEST_M_S, _SPEED_STEP_M_S))
        prior = -(speeds**2) / (2 * _USUAL_M_S**2)
        prior[0] = logsumexp(prior[1:])
        rows, columns = (index.ravel() for index in np.indices((len(cosines), len(speeds))))
        rays = bs.ray(cosines)[rows]
        places_m = bs.position_m + rays * np.minimum(0.7 * self._reach_m(rays), 0.8 * self._baseline_m)[:, None]
        weights = _normalized(likelihood(places_m, rays * speeds[columns, None]) + prior[columns])
        chosen = np.minimum(weights.cumsum().searchsorted((np.arange(_SAMPLES) + 0.5) / _SAMPLES), len(weights) - 1)
        rays = bs.ray(0.999 * cosines[rows[chosen]] + random.uniform(-2, 2, (_SAMPLES, 2)) / _GRID)
        nearest_m = 0.15 * self._baseline_m
        ranges_m = nearest_m + random.random(_SAMPLES) * np.maximum(self._reach_m(rays) - nearest_m, 0)
        sideways = np.cross(rays, (0, 0, 1))
        radial = speeds[columns[chosen]] + random.uniform(-0.5, 0.5, _SAMPLES) * _SPEED_STEP_M_S
        level = rays * (1, 1, 0) / np.maximum((rays[:, :2] ** 2).sum(axis=1, keepdims=True), 0.25)
        velocities = radial[:, None] * level + random.normal(0, _USUAL_M_S, (_SAMPLES, 1)) * sideways
        return bs.position_m + ranges_m[:, None] * rays, velocities * (columns[chosen, None] > 0)

    def _reach_m(self, rays: FloatArray) -> FloatArray:
        """Return the range of the first wall along each ray, or three times that of the first surface."""
        closing = np.maximum(-rays @ self._walls.normals.T, 1e-9)
        farthest_m = min(3 * self._baseline_m, self._plan.site.sensing.max_range_m)
        return (abs(self._walls.clearances_m(self._bs.position_m)) / closing).min(axis=1, initial=farthest_m)

    def _likelihood(
        self,
        places_m: FloatArray,
        velocities: FloatArray,
        dwells: IntArray,
        times_s: FloatArray,
        roots: ComplexArray,
        noise_power: float,
    ) -> FloatArray:
        """Return the log-likelihood of a few dwells' roots for each of (hypotheses, 3) places and velocities."""
        plan, bs, unit = self._plan, self._bs, self._bs.size**-0.5
        direct, reflected = path_gains(plan, places_m)
        ratios = np.minimum(abs(reflected.reshape(len(places_m), -1)) / (abs(direct[:, None]) + 1e-30), 1)
        images_m = np.concatenate([places_m[:, None], self._walls.images_m(places_m)], axis=1)
        sources_m = np.vstack([bs.position_m, self._walls.images_m(bs.position_m)])
        lengths = np.linalg.norm(images_m - bs.position_m, axis=-1)
        shares = np.where(np.arange(len(sources_m)) > 0, _REFLECTION * lengths[:, :1] / lengths, 1)
        patterns = self._beams.toward(images_m, plan.bs_codewords[dwells]) * (unit * shares[..., None]).astype(
            np.float32
        )
        stage = int(plan.stages[dwells[0]]) - 2
        if stage >= 0:
            patterns[:, 0] = np.hypot(abs(patterns[:, 0]), _STRAY)
            surface = self._surfaces[stage]
            through = surface.toward(places_m, plan.surfaces[stage].codewords[dwells]) * (unit * ratios[:, stage, None])
            patterns = np.concatenate([patterns, through[:, None].astype(np.complex64)], axis=1)
            sources_m = np.vstack([sources_m, surface.panel.position_m])
        away = places_m[:, None] - sources_m
        rates = -bs.wavenumber * (away * velocities[:, None]).sum(axis=-1) / np.linalg.norm(away, axis=-1)
        phases = (rates[..., None] * (times_s - times_s[0])).astype(np.float32)
        terms = patterns * (np.cos(phases) + 1j * np.sin(phases))
        # A velocity between two of the grid's makes the phases drift apart.
        blur = np.exp(-0.5 * (bs.wavenumber * _SPEED_STEP_M_S / 4 * (times_s[:, None] - times_s)) ** 2)
        covariance = (terms.swapaxes(1, 2) @ terms.conj()) * np.where(velocities.any(axis=1)[:, None, None], blur, 1)
        white = (_MISFIT if stage >= 0 else 3 * _MISFIT) ** 2 + noise_power / (
            4 * abs(roots) ** 2 + noise_power**0.5 + 1e-30
        )
        covariance += np.diag(white)
        form = (np.linalg.inv(covariance) * np.outer(roots.conj(), roots)).real.reshape(len(places_m), -1)
        signs = _SIGNS[len(roots) - 1]
        energies = form.astype(np.float32) @ (signs[:, :, None] * signs[:, None]).reshape(len(signs), -1).T
        least = energies.min(axis=1)
        summed = np.log(np.exp(least[:, None] - energies).sum(axis=1)) - least
        return summed - np.linalg.slogdet(covariance)[1]
