"""Where a target may be: the mean and covariance over its rival minima, widened for what no residual shows.

Laplace's covariance takes the dwells' errors as independent. Multipath close to the line of sight is not, and the fit
absorbs most of it into the position. The factors here were set on simulated rooms and on the Rician channel.
"""

from dataclasses import dataclass

import numpy as np

from risisac.array_types import FloatArray
from risisac.estimation.echo.multipath import stated_scattering
from risisac.estimation.fit._counting import Explanation
from risisac.estimation.fit._geometry import crossing_covariance
from risisac.estimation.fit._refinement import Solution

_MISFIT_WIDENING, _AMONG_WALLS_WIDENING, _MISFIT_TEMPERATURE = 2.0, 3.5, 1.6
_FREQUENCIES_A_CELL = 1.6
"""How many fitted frequencies a resolution cell of delays takes. Within a cell, a misfit is the same at all."""
_LOW_SNR = 20.0
"""The SNR of a link at which the patterns' curvature doubles the variance."""
_TILT_SHARE, _DELAY_SHARE = 0.6, 0.3
_UNSTATED_WIDENING, _MOST_LEVEL = 4.0, 2.0
_BODY_M, _BODY_BLUR = 0.22, 5e-5
"""The rms distance, along each axis, of a person's brightest part from the middle, and the blur that suggests one."""
_REMOTE = 0.5
"""Of the distance to the nearest panel. A rival so far off is another place, which the ellipsoid must reach."""
_FAR_DEVIATIONS, _LIKELY, _POSSIBLE = 8.0, 0.15, 0.005


@dataclass(frozen=True, eq=False)
class Posterior:
    """A target's position and covariance, and the (rivals, 3) likely places that lie far outside its best minimum."""

    position_m: FloatArray
    covariance_m2: FloatArray
    far_rivals_m: FloatArray


def posterior(found: Explanation, index: int) -> Posterior:
    """Return where target `index` is. Each minimum counts by its evidence."""
    best, rivals, position = found.best, found.rivals[index], found.best.positions_m[index]
    frequencies, flawed = len(best.seen.band.wavenumbers), best.misfit_ratio / (1 + best.misfit_ratio)
    redundancy = frequencies / max(1, (frequencies - 3) / _FREQUENCIES_A_CELL)
    weaker = max(sorted(best.evidence.over_noise[index].tolist())[-2], _LOW_SNR / 2)
    widening = (1 + flawed * ((_AMONG_WALLS_WIDENING if best.model.images else _MISFIT_WIDENING) * redundancy - 1)) * (
        1 + _LOW_SNR / weaker
    )
    # What the tolerances contribute needs no widening.
    first, poses = index * best.targets.shape[1], best.model.poses
    by_poses = best.inverse[first : first + 3, first + poses.start : first + poses.stop] / 2
    covariance = widening * best.covariance_m2(index) - (widening - 1) * by_poses @ by_poses.T
    if best.model.tilts.any():
        covariance = covariance + _wander_m2(best, index) + _body_m2(best, index, flawed) * np.eye(3)
    # The surfaces of one direction are cones, so a long ellipsoid must also be thick enough to hold their curve.
    own, nearest = covariance.trace(), ((position - best.model.links.centres_m[0]) ** 2).sum(axis=1).min() + 1e-12
    covariance = covariance + (own * min(own / nearest, 1) + 1e-10 * own + 1e-18) * np.eye(3)
    weights, offsets = np.exp(-rivals[:, 0] / (1 + flawed * (_MISFIT_TEMPERATURE * redundancy - 1))), rivals[:, 1:]
    weights /= weights.sum()
    shift, squares = weights @ offsets, (offsets * offsets).sum(axis=1)
    far = squares > _FAR_DEVIATIONS**2 * own
    # The evidence is less sure than it seems where the model is wrong, above all of a delay's aliases.
    possible = (
        far & (squares > _REMOTE**2 * nearest) & (weights ** (1 / (1 + flawed * bool(best.seen.window))) > _POSSIBLE)
    )
    spread = np.maximum(weights, _LIKELY / 3 * possible)
    covariance = covariance + (spread * (offsets - shift).T) @ (offsets - shift)
    far &= (weights @ far > _LIKELY) & (weights > _LIKELY / 3) | possible & (weights > _LIKELY / 3)
    return Posterior(position + shift, (covariance + covariance.T) / 2, position + offsets[far])


def _wander_m2(found: Solution, index: int) -> FloatArray:
    """Return the covariance of the point where the rays cross, as scattering tilts the waves and delays the echoes."""
    links, levels = found.model.links, found.scattering[index, 1:].tolist()
    # A surface's many elements measure the level best, and one that the site does not state comes out low.
    level = sum(levels) / len(levels) * (1 if stated_scattering(links.plan.site) else _UNSTATED_WIDENING)
    level = min(level, _MOST_LEVEL)
    by_delay = found.seen.band.wavenumbers.var() / (_DELAY_SHARE * level + 1e-12) if found.seen.window else 0.0
    return crossing_covariance(
        found.positions_m[index] - links.centres_m[0], links.axes, _TILT_SHARE * level * found.model.tilts, by_delay
    )


def _body_m2(found: Solution, index: int, flawed: float) -> float:
    """Return the variance for a body of several scatterers, which scatters a surface's wave and leaves a misfit."""
    own = found.evidence
    blurs = found.scattering[index, 1:] / np.maximum(own.over_misfit[index, 1:], 1)
    blur = flawed * float(blurs[own.over_noise[index, 1:] > 0].min(initial=1))
    blur += (
        _BODY_BLUR
        * float((own.unexplained[index] / (own.peaks[index] + own.unexplained[index] + 1e-30)).max() * 2) ** 4
    )
    return _BODY_M**2 * blur**2 / (blur**2 + _BODY_BLUR**2)
