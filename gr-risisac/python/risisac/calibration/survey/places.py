"""Where to put the reflector, and which sets of places cannot give a survey."""

import numpy as np

from risisac.array_types import BoolArray, FloatArray
from risisac.errors import InputError
from risisac.model.panel import angles_from_cosines
from risisac.model.site import Site

__all__ = ["FEWEST_PLACES", "MOST_PLACES", "panel_names", "suggest_places"]

FEWEST_PLACES, MOST_PLACES = 6, 100
SAME_PLACE_M = 0.01

_THIN = 0.06
"""Places count as lying in a line, or in a plane, if their rms distance from it is this share of their rms length."""
_CANDIDATES, _ROUNDS = 20_000, 8
_WIDEST_DEG, _WALL_GAP_M, _PANEL_GAP = 55.0, 0.6, 0.3


def panel_names(site: Site) -> list[str]:
    """Return what reports call the BS and each surface."""
    return ["BS", *(f"RIS {number}" if site.other_ris else "RIS" for number in range(len(site.surfaces)))]


def why_impossible(site: Site, place_m: FloatArray) -> str | None:
    """Return why no reflector can have been measured at a place, or None."""
    if np.linalg.norm(place_m - site.bs.position_m) > site.sensing.max_range_m:
        return "lies beyond sensing.max_range_m"
    if (site.walls.clearances_m(place_m) < -3 * site.walls.tolerances_m).any():
        return "lies outside the room" if site.room else "lies behind a wall"
    for name, panel in zip(panel_names(site), (site.bs_panel, *site.surface_panels), strict=True):
        if np.linalg.norm(panel.local(place_m)) < np.linalg.norm(panel.element_offsets_m[0]) + 2 * panel.wavelength_m:
            return f"lies at the {name}"
    if site.bs_panel.local(place_m)[2] <= 0 or all(panel.local(place_m)[2] <= 0 for panel in site.surface_panels):
        return f"lies behind the {'BS' if site.bs_panel.local(place_m)[2] <= 0 else 'RIS'}"
    return None


def check_spread(places_m: FloatArray, left_out: str = "") -> str | None:
    """Refuse too few places, or places in a line. Return a warning for places in a plane."""
    advice = "risisac survey SCENE --suggest lists good ones"
    if len(places_m) < FEWEST_PLACES:
        count = f"{len(places_m)} different {'place is' if len(places_m) == 1 else 'places are'}"
        raise InputError(f"places: {count} too few; take at least {FEWEST_PLACES}, and better 12. {advice}{left_out}")
    length, width, height = np.linalg.svd(places_m - places_m.mean(axis=0), compute_uv=False)
    if width < _THIN * length:
        cause = "they lie in a line, so a panel could be turned about it unnoticed; spread them across and in height"
        raise InputError(f"places: {cause}. {advice}{left_out}")
    if height < _THIN * length:
        return "the places lie in one plane, so the survey is tested only there; add some above and below it"
    return None


def suggest_places(site: Site, count: int = 12) -> FloatArray:
    """Return (count, 3) places, to the centimetre, that every panel scans and that differ most as the panels see them.

    The candidates fill the space within the panels' sectors and clear of the walls. They are clustered by their
    directions and distances from the panels (k-means), and the candidate nearest each cluster's mean is taken.
    """
    if not FEWEST_PLACES <= count <= MOST_PLACES:
        raise InputError(f"--places: must be from {FEWEST_PLACES} to {MOST_PLACES}, not {count}")
    panels, random = (site.bs_panel, *site.surface_panels), np.random.default_rng(0)
    centres_m = np.array([panel.position_m for panel in panels])
    size_m = float(np.linalg.norm(centres_m - centres_m[0], axis=1).max())
    reach_m = np.array([1, 1, 0.2]) * size_m
    low_m, high_m = centres_m.min(axis=0) - reach_m, centres_m.max(axis=0) + reach_m
    if site.room is not None:
        low_m, high_m = np.maximum(low_m, site.room.bounds_m[0]), np.minimum(high_m, site.room.bounds_m[1])
    points_m = random.uniform(low_m, high_m, (_CANDIDATES, 3)).round(2)
    points_m = points_m[_usable(site, points_m, size_m)][:2000]
    if len(points_m) < count:
        raise InputError("the panels' sectors share too little space for a survey; check their facings, or widen them")
    distances = np.log(np.linalg.norm(points_m[:, None] - centres_m, axis=2))
    marks = np.hstack([*(panel.cosines_to(points_m) * [1, 2] for panel in panels), distances / 2])
    means = marks[:count]
    for _ in range(_ROUNDS):
        nearest = np.linalg.norm(marks[:, None] - means, axis=2).argmin(axis=1)
        means = np.array([marks[nearest == at].mean(axis=0) if at in nearest else means[at] for at in range(count)])
    # Clusters' means shun the edges, so they are moved outward.
    means = means + 0.2 * (means - marks.mean(axis=0))
    chosen: list[int] = []
    for mean in means:
        chosen.append(next(int(at) for at in np.argsort(np.linalg.norm(marks - mean, axis=1)) if at not in chosen))
    return points_m[chosen][np.lexsort(points_m[chosen].T[::-1])]


def _usable(site: Site, points_m: FloatArray, size_m: float) -> BoolArray:
    usable = (site.walls.clearances_m(points_m) > min(_WALL_GAP_M, size_m / 4)).all(axis=1)
    for settings in (site.bs, *site.surfaces):
        panel = settings.panel(site.radio.wavelength_m)
        local_m = panel.local(points_m)
        distances_m, widest_deg = np.linalg.norm(local_m, axis=1), min(_WIDEST_DEG, (panel.beamwidth_deg or 180) / 2)
        angles_deg = np.degrees(angles_from_cosines(panel.cosines_to(points_m)))
        low, high = np.array([settings.azimuth_sector_deg, settings.elevation_sector_deg]).T
        usable &= ((low <= angles_deg) & (angles_deg <= high)).all(axis=1)
        usable &= local_m[:, 2] > distances_m * np.cos(np.radians(widest_deg))
        usable &= (_PANEL_GAP * size_m < distances_m) & (distances_m < min(1.2 * size_m, site.sensing.max_range_m))
    for surface in site.surfaces:
        # Near the line between two panels, their rays are parallel.
        rays = [points_m - part.position_m for part in (site.bs, surface)]
        usable &= np.linalg.norm(np.cross(rays[0], rays[1]), axis=1) > 0.4 * np.linalg.norm(rays, axis=2).prod(axis=0)
    return usable
