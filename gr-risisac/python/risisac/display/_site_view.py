"""The site from above and from the side."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from risisac.array_types import FloatArray
from risisac.display._layers import joined
from risisac.display._scans import Scan, scans_of, serving_surface
from risisac.display.history import Moment
from risisac.display.walls import wall_traces
from risisac.estimation.records import Result, Sighting, Status, Sweep
from risisac.model.panel import Panel
from risisac.model.plan import Plan
from risisac.model.room import Planes

_RADIUS_95 = np.sqrt(-2 * np.log(0.05))
_TURN = np.linspace(0, 2 * np.pi, 49)
_RAY_OVERSHOOT = 1.15
_CLOSE_UP_SWEEPS = 20
_WALL_BASELINES = 3  # A wall further from the panels does not widen the view.
_BEAM_BASELINES = 0.3


@dataclass(frozen=True, eq=False)
class SiteView:
    """One projection.

    Attributes:
        layers: (points, 2) metres for those of `SITE_LAYERS` that the site can have.
        corners_m: (2, 2) of the part worth showing.
        names: The numbers of several surfaces, and where to write each.
    """

    title: str
    axis_labels: tuple[str, str]
    layers: dict[str, FloatArray]
    corners_m: FloatArray
    names: dict[str, FloatArray]


def ellipse(centre: FloatArray, covariance: FloatArray) -> FloatArray:
    """Return the (points, 2) outline that holds 95% of a two-dimensional normal distribution."""
    variances, directions = np.linalg.eigh(covariance)
    circle = np.column_stack([np.cos(_TURN), np.sin(_TURN)])
    return centre + (circle * _RADIUS_95 * np.sqrt(np.maximum(variances, 0))) @ directions.T


def site_views(plan: Plan, walls: Planes, moment: Moment) -> tuple[SiteView, ...]:
    """Return the view from above, the one from the side that parts the panels most, and a close-up.

    Args:
        walls: All that there are, whether the plan's site states them or not.
    """
    newest = moment.results[-1] if moment.results else Result(0, Status.NO_TARGET)
    panels = _points([scan.codebook.panel.position_m for scan in scans_of(plan)])
    centre, baseline_m = panels.mean(axis=0), float(np.linalg.norm(panels - panels[0], axis=1).max())
    layers = _layers(plan, moment, newest, baseline_m)
    clearances_m = walls.clearances_m(centre)
    near_walls = (centre - clearances_m[:, None] * walls.normals)[clearances_m < _WALL_BASELINES * baseline_m]
    landmarks = [panels, near_walls, layers["ues"], layers["truth"], _usual(_positions(moment.results))]
    whole = _corners(np.vstack(landmarks), baseline_m / 8, 0.5)
    targets = np.vstack([layers["truth"], _usual(_positions(moment.results[-_CLOSE_UP_SWEEPS:]))])
    close = _corners(targets, baseline_m / 16, 1) if len(targets) else whole
    along = int(np.ptp(panels, axis=0)[:2].argmax())
    stated = plan.site.walls
    outlines = {"walls": stated} if len(stated) else {}
    if len(walls) > len(stated):
        outlines["unstated_walls"] = walls  # The stated ones are drawn over theirs.

    def view(title: str, axes: list[int], corners: FloatArray) -> SiteView:
        flat = {name: points[:, axes] for name, points in layers.items()}
        for name, planes in outlines.items():
            flat[name] = joined(wall_traces(planes, axes, centre, 2 * float(np.linalg.norm(whole[1] - whole[0]))))
        flat["ellipses"] = joined(
            ellipse(target.position_m[axes], target.covariance_m2[np.ix_(axes, axes)])
            for target in newest.targets
            if target.position_m is not None and target.covariance_m2 is not None
        )
        names = {str(n): place for n, place in enumerate(flat["ris"]) if plan.others and axes == [0, 1]}
        axis_labels = f"{'xyz'[axes[0]]}, m", f"{'xyz'[axes[1]]}, m"
        return SiteView(title, axis_labels, flat, corners[:, axes], names)

    return view("From above", [0, 1], whole), view("From the side", [along, 2], whole), view("Close-up", [0, 1], close)


def _points(points: ArrayLike) -> FloatArray:
    return np.array(points, float).reshape(-1, 3)


def _positions(results: tuple[Result, ...]) -> FloatArray:
    return _points([t.position_m for result in results for t in result.targets if t.position_m is not None])


def _ray(panel: Panel, cosines: FloatArray, length_m: float) -> FloatArray:
    return panel.position_m + np.array([[0], [length_m]]) * panel.ray(cosines)


def _target_rays(scans: tuple[Scan, ...], targets: tuple[Sighting, ...]) -> Iterator[FloatArray]:
    for scan, target in itertools.product(scans, targets):
        panel, cosines = scan.codebook.panel, scan.direction_to(target)
        if cosines is not None and target.position_m is not None:
            yield _ray(panel, cosines, _RAY_OVERSHOOT * float(np.linalg.norm(target.position_m - panel.position_m)))


def _sent_beams(scan: Scan, sweep: Sweep | None, length_m: float) -> FloatArray:
    """Return a short ray for each codeword that a sweep holds, joined by NaN; none for those without a direction."""
    panel, cosines = scan.codebook.panel, scan.codebook.cosines[np.flatnonzero(scan.sent(sweep))]
    rays = panel.ray(cosines[np.isfinite(cosines).all(axis=1) & (panel.size > 1)])
    return _points(panel.position_m + np.array([[0], [length_m], [np.nan]]) * rays[:, None])


def _layers(plan: Plan, moment: Moment, newest: Result, baseline_m: float) -> dict[str, FloatArray]:
    scans, bs_m = scans_of(plan), plan.bs.panel.position_m
    surfaces_m = _points([surface.codebook.panel.position_m for surface in plan.surfaces])
    ues = _points(moment.truth.ues_m if moment.truth else [])
    trails = defaultdict(list)
    for result in moment.results:
        for track in result.tracks or ():
            trails[track.id].append(track.position_m)
    routes = [(link.ue, serving_surface(plan, link)) for link in newest.links if link.status is Status.OK]
    paths = (
        _points([bs_m, *([] if via is None else [surfaces_m[via]]), ues[ue]]) for ue, via in routes if ue < len(ues)
    )
    return {
        "sent": np.vstack([_sent_beams(scan, moment.sweep, _BEAM_BASELINES * baseline_m) for scan in scans]),
        "link": joined(paths, 3),
        "bs_rays": joined(_target_rays(scans[:1], newest.targets), 3),
        "ris_rays": joined(_target_rays(scans[1:], newest.targets), 3),
        "earlier": _positions(moment.results[:-1]),
        "trails": joined((_points(trails[track.id]) for track in newest.tracks or ()), 3),
        "bs": _points(bs_m),
        "ris": surfaces_m,
        "ues": ues,
        "tracks": _points([track.position_m for track in newest.tracks or ()]),
        "estimates": _positions((newest,)),
        "truth": _points([] if newest.truth_m is None else newest.truth_m),
    }


def _usual(estimates: FloatArray) -> FloatArray:
    """Return the corners of a box that leaves out the odd wild estimate."""
    return np.quantile(estimates, [0.15, 0.85], axis=0) if len(estimates) else estimates


def _corners(points: FloatArray, step_m: float, margin_steps: float) -> FloatArray:
    """Return a box around some points. It lies on a coarse grid, so that the view rests."""
    low, high = points.min(axis=0) / step_m - margin_steps, points.max(axis=0) / step_m + margin_steps
    return step_m * np.array([np.floor(low), np.ceil(high)])
