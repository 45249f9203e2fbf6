"""How well one sweep can place one target: the Cramer-Rao bound, with and without scattering.

The echo of a dwell is (direct_gain * D + ris_gain * R)^2 plus circular Gaussian noise. D sums the BS's weights times
its unit-modulus responses toward the target, and R does the same through the RIS, so a gain is that of one path from
the centre of a panel, times the root of the target's reflectivity. The receiver knows neither gain.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from risisac.array_types import ComplexArray, FloatArray
from risisac.errors import InputError
from risisac.estimation._echo_model import MODES, PlanModel, target_rows
from risisac.estimation._scattering import Scattering
from risisac.model.plan import Plan
from risisac.model.site import ChannelSettings

__all__ = ["cramer_rao_bound", "expected_covariance", "path_gains"]

_BATCH_NUMBERS = 2**20
_DWELLS_AT_ONCE = 512
_UNSEEN_M = 1e6


def path_gains(plan: Plan, position_m: ArrayLike) -> tuple[ComplexArray, ComplexArray]:
    """Return the line-of-sight direct and RIS gains of a target of unit reflectivity at (..., 3) positions.

    They follow the site's path-loss laws and are scaled for the sum over a dwell, whose noise power is
    `plan.slots_per_dwell * site.radio.relative_noise_power`. For a reflectivity beta, multiply both by sqrt(beta).
    A panel has no gain toward a point behind it.
    """
    channel, bs, ris = plan.site.channel, plan.bs.panel, plan.ris.panel

    def link(local_m: FloatArray, exponent: float) -> ComplexArray:
        distance = np.maximum(np.linalg.norm(local_m, axis=-1), 1e-3)
        power = (1 - channel.scattered_fraction) * 10 ** (-channel.reference_loss_db / 10) * distance**-exponent
        return np.sqrt(power) * np.exp(-1j * bs.wavenumber * distance) * (local_m[..., 2] > 0)

    points, scale = _points(position_m), np.sqrt(plan.slots_per_dwell)
    feed = link(bs.local(ris.position_m), channel.bs_ris_exponent)
    direct, onward = link(bs.local(points), channel.direct_exponent), link(ris.local(points), channel.ris_exponent)
    return scale * direct, scale * feed * onward


def cramer_rao_bound(
    plan: Plan, position_m: ArrayLike, direct_gain: ArrayLike, ris_gain: ArrayLike, noise_power: ArrayLike
) -> FloatArray:
    """Return the least (..., 3, 3) position covariance, in m^2, of any unbiased estimate from complex echoes.

    The channel is line of sight. A direction that the sweep cannot measure gets a huge but finite variance.

    Args:
        position_m: (..., 3) where the target is.
        direct_gain, ris_gain: (...) complex gains, as from `path_gains`.
        noise_power: (...) the variance of each dwell's noise, on the scale of the echoes.
    """
    return _covariance(plan, position_m, direct_gain, ris_gain, noise_power, ChannelSettings(scattered_paths=0))


def expected_covariance(plan: Plan, position_m: ArrayLike, rcs_db: ArrayLike = 0.0) -> FloatArray:
    """Return the (..., 3, 3) covariance, in m^2, to expect of one sweep for a target at (..., 3) positions.

    This is the bound for the site's link budget and a target that does not fade, with the site's scattering as a
    Gaussian disturbance. The two paths are taken 45 degrees apart, since their true phase changes within a wavelength.
    """
    direct, reflected = (abs(gain) * 10 ** (np.asarray(rcs_db, float) / 40) for gain in path_gains(plan, position_m))
    noise_power = plan.slots_per_dwell * plan.site.radio.relative_noise_power * plan.site.channel.noise
    return _covariance(plan, position_m, direct, reflected * np.exp(0.25j * np.pi), noise_power, plan.site.channel)


def _points(position_m: ArrayLike) -> FloatArray:
    points = np.asarray(position_m, float)
    if points.shape[-1:] != (3,) or not np.isfinite(points).all():
        raise InputError("position_m: must be finite, with x, y and z along its last axis")
    return points


def _covariance(
    plan: Plan,
    position_m: ArrayLike,
    direct_gain: ArrayLike,
    ris_gain: ArrayLike,
    noise: ArrayLike,
    channel: ChannelSettings,
) -> FloatArray:
    points = _points(position_m)
    given = np.broadcast_arrays(points[..., 0], np.asarray(direct_gain), np.asarray(ris_gain), np.asarray(noise, float))
    shape = given[0].shape
    _, direct, reflected, noise_power = (values.ravel() for values in given)
    if not (np.isfinite([direct, reflected, noise_power]).all() and (noise_power >= 0).all()):
        raise InputError("the gains and noise_power must be finite, and noise_power not negative")
    bs, ris = plan.bs.panel, plan.ris.panel
    scale = np.maximum(np.sqrt(bs.size) * (abs(direct) + ris.size * abs(reflected)), 1e-70)
    noise_power = np.maximum(noise_power / scale**4, 1e-24)
    targets = target_rows(np.broadcast_to(points, (*shape, 3)).reshape(-1, 3), direct / scale, reflected / scale)
    models, scattering = PlanModel(plan), Scattering(plan, channel)
    width = MODES.start + 2 * sum(map(len, scattering.modes))
    information = np.zeros((len(targets), width, width))
    batch = max(1, _BATCH_NUMBERS // (width * max(bs.size, ris.size, _DWELLS_AT_ONCE)))
    for start in range(0, plan.dwells, _DWELLS_AT_ONCE):
        model = models.of(np.arange(start, min(start + _DWELLS_AT_ONCE, plan.dwells)))
        model = replace(model, modes=scattering.modes)
        for first in range(0, len(targets), batch):
            rows = slice(first, first + batch)
            paths, slopes = model.evaluate(model.widened(targets[rows]))
            stray = scattering.unmodelled_power(model, targets[rows])
            variance = noise_power[rows, None] + stray * (4 * abs(paths.sum(axis=1)) ** 2 + 2 * stray)
            scaled = (slopes / np.sqrt(variance)[:, None]).view(float)
            information[rows] += 2 * scaled @ scaled.swapaxes(1, 2)
    prior = np.concatenate([np.full(3, _UNSEEN_M**-2), np.full(6, 1e-12), np.full(width - MODES.start, 2.0)])
    information += np.diag(prior)
    # Scaled to a unit diagonal, the matrix can be inverted whatever the sizes of the gains.
    sizes = np.sqrt(np.einsum("tii->ti", information))
    outer = sizes[:, :, None] * sizes[:, None]
    covariance = (np.linalg.inv(information / outer + 1e-14 * np.eye(width)) / outer)[:, :3, :3]
    return ((covariance + covariance.swapaxes(1, 2)) / 2).reshape(*shape, 3, 3)
