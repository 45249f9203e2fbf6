"""How well one sweep can place one target: the Cramer-Rao bound, with and without multipath.

The echo of a dwell is (direct_gain * D + ris_gain * R)^2 plus circular Gaussian noise. D sums the BS's weights times
its unit-modulus responses toward the target, and R does the same through a RIS, so a gain is that of one path from
the centre of a panel, times the root of the target's reflectivity. The receiver knows none of the gains. With several
surfaces, `ris_gain` has a last axis for them. With several pilots, each path's delay turns its gain across the band.
"""

import numpy as np
from numpy.typing import ArrayLike

from risisac.array_types import ComplexArray, FloatArray
from risisac.errors import InputError
from risisac.estimation.echo.apertures import Links
from risisac.estimation.echo.multipath import Multipath, stated_scattering
from risisac.estimation.echo.slopes import evaluate
from risisac.model.panel import Panel
from risisac.model.plan import Plan

__all__ = ["cramer_rao_bound", "expected_covariance", "path_gains"]

_BATCH_NUMBERS = 2**19
_DWELLS_AT_ONCE, _MOST_FREQUENCIES = 512, 16
_UNSEEN_M = 1e6
_BEYOND_THE_TERMS = 2e-3
"""What the model's terms leave of the multipath's power, in each dwell."""


def path_gains(plan: Plan, position_m: ArrayLike) -> tuple[ComplexArray, ComplexArray]:
    """Return the line-of-sight direct and RIS gains of a target of unit reflectivity at (..., 3) positions.

    They follow the site's path-loss laws, or free space among walls, and are scaled for the sum over a dwell, whose
    noise power is `plan.slots_per_dwell * site.radio.relative_noise_power`. For a reflectivity beta, multiply both by
    sqrt(beta). A panel has no gain toward a point behind it.
    """
    channel, points, scale = plan.site.channel, _points(position_m), np.sqrt(plan.slots_per_dwell)
    reflected = [
        scale * _feed_gain(plan, number) * _hop(plan, surface.codebook.panel, points, channel.ris_exponent)
        for number, surface in enumerate(plan.surfaces)
    ]
    direct = scale * _hop(plan, plan.bs.panel, points, channel.direct_exponent)
    return direct, np.stack(reflected, axis=-1) if plan.others else reflected[0]


def _hop(plan: Plan, panel: Panel, points_m: FloatArray, exponent: float) -> ComplexArray:
    channel, away = plan.site.channel, points_m - panel.position_m
    distance = np.maximum(np.linalg.norm(away, axis=-1), 1e-3)
    power = (1 - channel.scattered_fraction) * 10 ** (-channel.reference_loss_db / 10) * distance**-exponent
    if len(plan.site.walls):
        power = (panel.wavelength_m / (4 * np.pi * distance)) ** 2
    return (
        np.sqrt(power) * np.exp(-1j * panel.wavenumber * distance) * panel.element_pattern(away / distance[..., None])
    )


def _cell_gain(plan: Plan, number: int) -> float:
    """Return 4 pi area / wavelength^2 in free space. The paper's path-loss laws take a cell's gain as 1."""
    panel = plan.surfaces[number].codebook.panel
    return 4 * np.pi * panel.row_pitch_m * panel.column_pitch_m / panel.wavelength_m**2 if len(plan.site.walls) else 1.0


def _feed_gain(plan: Plan, number: int) -> complex:
    """Return the gain from the BS to a surface, with that of the surface's cells and amplifiers."""
    site, bs, panel = plan.site, plan.bs.panel, plan.surfaces[number].codebook.panel
    back = bs.position_m - panel.position_m
    own = (
        _cell_gain(plan, number)
        * 10 ** (site.surfaces[number].gain_db / 20)
        * panel.element_pattern(back / np.linalg.norm(back))
    )
    return complex(own * _hop(plan, bs, panel.position_m, site.channel.bs_ris_exponent))


def cramer_rao_bound(
    plan: Plan, position_m: ArrayLike, direct_gain: ArrayLike, ris_gain: ArrayLike, noise_power: ArrayLike
) -> FloatArray:
    """Return the least (..., 3, 3) position covariance, in m^2, of any unbiased estimate from complex echoes.

    The channel is line of sight. A direction that the sweep cannot measure gets a huge but finite variance.

    Args:
        position_m: (..., 3) where the target is.
        direct_gain, ris_gain: (...) complex gains, as from `path_gains`.
        noise_power: (...) the variance of each dwell's noise, on the scale of the echoes. What an active surface
            adds to it follows from the site.
    """
    return _covariance(plan, position_m, direct_gain, ris_gain, noise_power, multipath=False)


def expected_covariance(plan: Plan, position_m: ArrayLike, rcs_db: ArrayLike = 0.0) -> FloatArray:
    """Return the (..., 3, 3) covariance, in m^2, to expect of one sweep for a target at (..., 3) positions.

    This is the bound for the site's link budget and a target that does not fade, with the site's scattering, walls and
    tolerances as Gaussian disturbances. The paths are taken 45 degrees apart, since their true phase changes within a
    wavelength.
    """
    root, (direct, reflected) = 10 ** (np.asarray(rcs_db, float) / 40), path_gains(plan, position_m)
    direct, reflected = abs(direct) * root, abs(reflected) * (root[..., None] if plan.others else root)
    noise_power = plan.slots_per_dwell * plan.site.radio.relative_noise_power * plan.site.channel.noise
    return _covariance(plan, position_m, direct, reflected * np.exp(0.25j * np.pi), noise_power, multipath=True)


def _points(position_m: ArrayLike) -> FloatArray:
    points = np.asarray(position_m, float)
    if points.shape[-1:] != (3,) or not np.isfinite(points).all():
        raise InputError("position_m: must be finite, with x, y and z along its last axis")
    return points


def _covariance(
    plan: Plan, position_m: ArrayLike, direct_gain: ArrayLike, ris_gain: ArrayLike, noise: ArrayLike, multipath: bool
) -> FloatArray:
    points, reflected = _points(position_m), np.asarray(ris_gain) if plan.others else np.asarray(ris_gain)[..., None]
    if reflected.shape[-1:] != (len(plan.surfaces),):
        raise InputError(f"ris_gain: must have the {len(plan.surfaces)} surfaces along its last axis")
    given = np.broadcast_arrays(points[..., 0], np.asarray(noise, float), direct_gain, *np.moveaxis(reflected, -1, 0))
    shape, noise_power, gains = (
        given[0].shape,
        given[1].ravel(),
        np.array(given[2:], complex).reshape(len(given) - 2, -1).T,
    )
    if not (np.isfinite(gains).all() and np.isfinite(noise_power).all() and (noise_power >= 0).all()):
        raise InputError("the gains and noise_power must be finite, and noise_power not negative")
    site, links = plan.site, Links(plan, plan.site.radio.pilot_offsets_hz)
    scattering = stated_scattering(site) * multipath
    spread_rad = (
        np.radians([site.channel.azimuth_spread_deg, site.channel.elevation_spread_deg]) if scattering else None
    )
    model, gains = Multipath(links, site.walls if multipath else None, spread_rad), gains * links.scales
    scale = np.maximum(abs(gains).sum(axis=1), 1e-70)
    places_m = np.broadcast_to(points, (*shape, 3)).reshape(-1, 3)
    covariance = _invert(
        _information(
            model,
            places_m,
            gains / scale[:, None],
            np.maximum(noise_power / scale**4, 1e-9 if model.geometry > 3 else 1e-24),
            scattering,
        )
    )
    return covariance.reshape(*shape, 3, 3)


def _information(
    model: Multipath, places_m: FloatArray, gains: ComplexArray, noise_power: FloatArray, scattering: float
) -> FloatArray:
    """Return the (places, parameters, parameters) Fisher information and priors of the geometry and the gains."""
    links, count = model.links, min(len(model.links.wavenumbers), _MOST_FREQUENCIES)
    band = links.band(np.array([part.mean() for part in np.array_split(links.wavenumbers, count)]))
    pilots = np.array([len(part) for part in np.array_split(links.wavenumbers, count)])[:, None]
    free = np.r_[: model.geometry, model.gains]
    rows = np.zeros((len(places_m), model.width(count)))
    rows[:, :3], rows[:, model.gains][:, : 2 * len(links)] = places_m, gains.copy().view(float)
    information = np.zeros((len(rows), len(free), len(free)))
    batch = max(1, _BATCH_NUMBERS // (model.width(1) * count * min(links.plan.dwells, _DWELLS_AT_ONCE)))
    for start in range(0, links.plan.dwells, _DWELLS_AT_ONCE):
        dwells = np.arange(start, min(start + _DWELLS_AT_ONCE, links.plan.dwells))
        apertures, louder = links.apertures(dwells), _noise_factors(links, dwells)
        for first in range(0, len(rows), batch):
            part = slice(first, first + batch)
            terms, strengths = model.terms(places_m[part])
            strengths[:, model.paths :] *= scattering
            powers = strengths * abs(gains[part, model.term_links]) ** 2 + 1e-30
            echoes, _, slopes = evaluate(apertures, terms, band, rows[part])
            level = scattering + strengths[:, len(links) : model.paths].sum(axis=1) / len(links)
            misfit = (_BEYOND_THE_TERMS * level[:, None] * abs(gains[part, links.scan_of[dwells]]) ** 2)[:, None]
            noise = noise_power[part, None, None] * louder / pilots
            variance = noise + count * misfit * (4 * abs(echoes) + 2 * misfit)
            slopes = slopes.reshape(count, len(powers), -1, len(dwells))[:, :, free].transpose(1, 2, 0, 3)
            scaled = (
                np.ascontiguousarray(slopes / np.sqrt(variance)[:, None])
                .reshape(len(powers), len(free), -1)
                .view(float)
            )
            information[part] += 2 * scaled @ scaled.swapaxes(1, 2)
            if not start:
                powers[:, : len(links)] = 1e12
                known = np.tile([_UNSEEN_M**-2] * 3 + [1.0] * (model.geometry - 3), (len(powers), 1))
                information[part] += np.hstack([known, (2 / powers).repeat(2, axis=1)])[:, None] * np.eye(len(free))
    return information


def _noise_factors(links: Links, dwells: np.ndarray) -> FloatArray:
    """Return the (dwells,) noise over the receiver's own, with what active surfaces amplify and send to the BS."""
    site, factors = links.plan.site, np.ones(len(dwells))
    for number, surface in enumerate(site.surfaces):
        if surface.gain_db or surface.noise_figure_db is not None:
            ratio = 10 ** (((surface.noise_figure_db or 0) - site.radio.noise_figure_db) / 10) / _cell_gain(
                links.plan, number
            )
            gain = abs(_feed_gain(links.plan, number)) * links.scales[number + 1]
            share = 1 if len(site.walls) else 1 - site.channel.scattered_fraction
            factors += ratio * gain**2 / share * (abs(links.weights(number + 1, dwells)) ** 2).sum(axis=1)
    return factors


def _invert(information: FloatArray) -> FloatArray:
    """Return the positions' covariance. Scaled to a unit diagonal, the matrix inverts whatever the gains' sizes."""
    sizes = np.sqrt(np.einsum("tii->ti", information))
    outer = sizes[:, :, None] * sizes[:, None]
    covariance = (np.linalg.inv(information / outer + 1e-14 * np.eye(sizes.shape[1])) / outer)[:, :3, :3]
    return (covariance + covariance.swapaxes(1, 2)) / 2
