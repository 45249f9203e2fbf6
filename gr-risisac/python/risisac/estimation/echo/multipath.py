"""Which terms make up a target's echo, and how strong each is expected to be."""

from dataclasses import replace

import numpy as np

from risisac.array_types import ComplexArray, FloatArray
from risisac.estimation.echo.apertures import Links
from risisac.estimation.echo.scattering import scattering_modes
from risisac.estimation.echo.slopes import Terms
from risisac.model.room import Planes
from risisac.model.site import SPEED_OF_LIGHT_M_S, Site

_PERMITTIVITY = 4.0
"""Between that of wood and that of concrete. It only says that grazing paths are the stronger ones."""
_WEAKEST_FEED = 1e-3


def stated_scattering(site: Site) -> float:
    """Return the scattered power over the line of sight's, held where a line of sight still stands out.

    Stated walls take the place of the Rician model.
    """
    share = site.channel.scattered_fraction
    return 0.0 if len(site.walls) else min(share / (1 - share), 2.0)


class Multipath:
    """The terms of the echo model, and where their parameters lie in a target's row.

    The geometry is the position; then each wall's error; then the six errors of each panel's pose; then, if
    the scattering has a delay spread, the error that this gives each link's delay. All errors are in units of
    their tolerances.

    Args:
        walls: Those that reflect. None leaves them and the poses out.
        spread_rad: The scattering's reach in azimuth and elevation, or None for no scattering.

    Attributes:
        geometry, paths: How many geometric parameters and paths there are.
        term_links: (terms,) the link of each.
        images: The link and the wall of each path after the lines of sight, as far as the target's images go.
        tilts: (links, 2) the variance of the direction cosines by which the modes tilt a wave, at a level of 1.
    """

    def __init__(self, links: Links, walls: Planes | None = None, spread_rad: FloatArray | None = None) -> None:
        self.links, self._walls = links, walls or Planes.of(None, ())
        self._posed = walls is not None and any(part.pose_covariance.any() for part in links.parts)
        self.poses = slice(3 + len(self._walls), 3 + len(self._walls) + 6 * len(links) * self._posed)
        self._pose_roots = [_root(part.pose_covariance) for part in links.parts]
        normals, count = self._walls.normals, len(self._walls)
        late_m = 0.0 if spread_rad is None else _delay_error_m(links)
        self.geometry = self.poses.stop + len(links) * bool(late_m)
        lateness_m = late_m * np.eye(len(links), self.geometry, self.poses.stop)
        # A panel does not see the images in the wall that it hangs on.
        self.images = [
            (link, wall)
            for link, panel in enumerate(links.panels)
            for wall in range(count)
            if normals[wall] @ panel.axes[2] < 0.9
        ]
        feeds = [] if links.plan.hardware.surveyed else self._feed_reflections()
        modes = [] if spread_rad is None else scattering_modes(links.panels, spread_rad)
        self.tilts = np.zeros((len(links), 2))
        for link, own in enumerate(modes):
            offsets_m = links.panels[link].element_offsets_m
            slopes = own @ offsets_m / (links.wavenumber * (offsets_m**2).sum(axis=0) + 1e-30)
            self.tilts[link] = (slopes**2).sum(axis=0) / 2
        path_links = [*range(len(links)), *(link for link, _ in self.images), *(feed[0] for feed in feeds)]
        self.paths, first_feed = len(path_links), len(path_links) - len(feeds)
        self.term_links = np.array(path_links + [link for link, tapers in enumerate(modes) for _ in tapers])
        tapers: ComplexArray = np.ones((len(self.term_links), max(panel.size for panel in links.panels)), np.complex64)
        for term, taper in enumerate(
            [*(feed[1] for feed in feeds), *(row for rows in modes for row in rows)], first_feed
        ):
            tapers[term, : len(taper)] = taper
        excess_m, self._strengths = np.zeros(self.paths), np.ones(len(self.term_links))
        excess_m[first_feed:], self._strengths[first_feed : self.paths] = (
            [feed[part] for feed in feeds] for part in (2, 3)
        )
        origins_m, motion = np.zeros((self.paths, 3)), np.tile(np.eye(3, self.geometry), (self.paths, 1, 1))
        for path, (_, wall) in enumerate(self.images, len(links)):
            origins_m[path] = 2 * self._walls.offsets_m[wall] * normals[wall]
            motion[path, :, :3] -= 2 * np.outer(normals[wall], normals[wall])
            motion[path, :, 3 + wall] = 2 * self._walls.tolerances_m[wall] * normals[wall]
        self._terms = Terms(
            self.term_links, tapers, excess_m, origins_m[None], motion[None], lateness_m, np.zeros(1, int)
        )

    @property
    def gains(self) -> slice:
        """Where the terms' gains lie."""
        first = self.geometry + len(self.links)
        return slice(first, first + 2 * len(self.term_links))

    def width(self, frequencies: int) -> int:
        """Return the length of a target's row."""
        return self.gains.stop + 2 * frequencies * len(self.links.centres_m) * self.links.leak_count

    def adopt(self, rows: FloatArray, other: "Multipath") -> FloatArray:
        """Return (targets, width) rows with the position, drifts, line of sight and leaks of another model's rows."""
        if other is self:
            return rows.copy()
        leaks, shared = rows[:, other.gains.stop :], 3 * len(self.links)
        adopted = np.zeros((len(rows), self.gains.stop + leaks.shape[1]))
        adopted[:, :3], adopted[:, self.gains.stop :] = rows[:, :3], leaks
        adopted[:, self.geometry : self.geometry + shared] = rows[:, other.geometry : other.geometry + shared]
        return adopted

    def terms(self, positions_m: FloatArray) -> tuple[Terms, FloatArray]:
        """Return the terms of targets near (targets, 3) places, and each term's (targets, terms) relative power."""
        count, terms = len(positions_m), self._terms
        origins_m, motion = terms.origins_m.repeat(count, axis=0), terms.motion.repeat(count, axis=0)
        strengths = self._strengths[None].repeat(count, axis=0)
        if self.images:
            strengths[:, len(self.links) :][:, : len(self.images)] = self._image_powers(positions_m)
        if self._posed:
            sources_m = origins_m + (motion[..., :3] @ positions_m[:, None, :, None])[..., 0]
            motion[..., self.poses] = self._pose_motion(sources_m)
        return terms._replace(origins_m=origins_m, motion=motion, owners=np.arange(count)), strengths

    def _image_powers(self, positions_m: FloatArray) -> FloatArray:
        """Return the (targets, images) power over the line of sight's, by distance, element pattern and angle."""
        links, walls = np.array(self.images).T
        facings = np.array([panel.axes[2] for panel in self.links.panels])[links]
        exponents = np.array([panel.pattern_exponent for panel in self.links.panels])[links]
        images_m = self._walls.images_m(positions_m)[:, walls]
        rays = (
            np.array([images_m, np.broadcast_to(positions_m[:, None], images_m.shape)]) - self.links.centres_m[0, links]
        )
        lengths = np.linalg.norm(rays, axis=-1) + 1e-9
        cosines = (rays * facings).sum(axis=-1) / lengths
        powers = np.maximum(cosines, 0.05) ** exponents / lengths**2
        incidence = abs((rays[0] * self._walls.normals[walls]).sum(axis=-1)) / lengths[0]
        return np.clip(_reflectance(incidence) * powers[0] / powers[1] * (cosines[0] > 0), 1e-9, 4)

    def _feed_reflections(self) -> list[tuple[int, ComplexArray, float, float]]:
        """Return the link, taper, excess length and relative power of each way from the BS over a wall to a surface."""
        links, plan, bs, found = self.links, self.links.plan, self.links.panels[0], []
        for link, surface in enumerate(plan.surfaces, 1):
            panel, beam = links.panels[link], plan.bs.weights[plan.bs_codewords[surface.scan[:1]]].sum(axis=0)
            direct, straight = bs.coupling(panel, links.spherical) @ beam, panel.position_m - bs.position_m
            length = np.linalg.norm(straight)
            pattern = bs.element_pattern(straight / length) * panel.element_pattern(-straight / length)
            for normal, centre_m in zip(self._walls.normals, self._walls.images_m(bs.position_m), strict=True):
                image = replace(bs, position_m=centre_m, axes=bs.axes - 2 * np.outer(bs.axes @ normal, normal))
                way = panel.position_m - centre_m
                longer = np.linalg.norm(way)
                share = (
                    image.element_pattern(way / longer)
                    * panel.element_pattern(-way / longer)
                    / max(float(pattern), 1e-3)
                )
                taper = image.coupling(panel, links.spherical) @ beam / (direct + 1e-30)
                level = np.mean(abs(taper) ** 2)
                power = level * (share * length / longer) ** 2 * _reflectance(abs(way @ normal) / longer)
                if power > _WEAKEST_FEED and max(normal @ bs.axes[2], normal @ panel.axes[2]) < 0.9:
                    found.append((link, taper / np.sqrt(level), float(longer - length), min(float(power), 4.0)))
        return found

    def _pose_motion(self, sources_m: FloatArray) -> FloatArray:
        """Return how the (targets, paths, 3) sources seem to move with each pose's error, as (..., 3, 6 links)."""
        motion, bs = np.zeros((*sources_m.shape, len(self.links), 6)), self.links.panels[0]
        for link, panel in enumerate(self.links.panels):
            own = self.term_links[: self.paths] == link
            away, axes = sources_m[:, own] - panel.position_m, panel.axes
            slopes = _seen_moving(away)
            if link:
                # A surface steers relative to the wave from the BS, so that wave's direction and length count as well.
                feed, distances = (
                    bs.position_m - panel.position_m,
                    np.linalg.norm(away, axis=-1)[..., None, None] + 1e-9,
                )
                length, local = np.linalg.norm(feed), (away @ axes.T)[..., None] / distances
                tangents = axes[:2] - local[..., :2, :] / np.maximum(local[..., 2:, :], 0.2) * axes[2]
                turning = tangents.swapaxes(-1, -2) @ (axes[:2] - np.outer(axes[:2] @ feed, feed) / length**2)
                by_feed = (turning * distances + away[..., None] * feed / distances) / length
                slopes = slopes + by_feed @ _seen_moving(feed)
                motion[..., 0, :][:, own] = by_feed @ self._pose_roots[0][:3]
            motion[..., link, :][:, own] = slopes @ self._pose_roots[link]
        return motion.reshape(*sources_m.shape, -1)


def _delay_error_m(links: Links) -> float:
    """Return the rms error of a link's length as the slope of its phase shows it, under the stated scattering.

    Paths with an exponential profile of delays correlate two pilots by 1 / (1 + j dk c tau).
    """
    site, wavenumbers = links.plan.site, links.wavenumbers
    spread_s = site.channel.delay_spread_s
    if not (spread_s and len(wavenumbers) > 1):
        return 0.0
    band = np.linspace(wavenumbers.min(), wavenumbers.max(), 64)
    correlations = 1 / (1 + ((band[:, None] - band) * SPEED_OF_LIGHT_M_S * spread_s) ** 2)
    return float(np.sqrt(stated_scattering(site) * max(band @ correlations @ band, 0)) / (band @ band))


def _root(covariance: FloatArray) -> FloatArray:
    variances, directions = np.linalg.eigh(covariance)
    return directions * np.sqrt(np.maximum(variances, 0))


def _seen_moving(away_m: FloatArray) -> FloatArray:
    """Return the (..., 3, 6) apparent move of (..., 3) points, seen from a panel that shifts and turns."""
    slopes = np.zeros((*away_m.shape, 6))
    slopes[..., [0, 1, 2], [0, 1, 2]] = -1
    slopes[..., [1, 2, 0], [3, 4, 5]], slopes[..., [2, 0, 1], [3, 4, 5]] = (
        away_m[..., [2, 0, 1]],
        -away_m[..., [1, 2, 0]],
    )
    return slopes


def _reflectance(cosine: FloatArray) -> FloatArray:
    """Return Fresnel's reflected power for a field along the wall, by the cosine of the angle of incidence."""
    root = np.sqrt(_PERMITTIVITY - 1 + cosine**2)
    return ((cosine - root) / (cosine + root)) ** 2
