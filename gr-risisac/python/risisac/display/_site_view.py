"""The site from above and from the side."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from risisac.array_types import FloatArray
from risisac.display._layers import joined
from risisac.display.history import Moment
from risisac.estimation.records import LinkReport, Result, Status
from risisac.model.panel import Panel, cosines_from_angles
from risisac.model.plan import Plan

_RADIUS_95 = np.sqrt(-2 * np.log(0.05))
_TURN = np.linspace(0, 2 * np.pi, 49)
_RAY_OVERSHOOT = 1.15
_CLOSE_UP_SWEEPS = 20


@dataclass(frozen=True, eq=False)
class SiteView:
    """One projection: (points, 2) metres for each of `SITE_LAYERS`, and the (2, 2) corners worth showing."""

    title: str
    axis_labels: tuple[str, str]
    layers: dict[str, FloatArray]
    corners_m: FloatArray


def through_ris(link: LinkReport) -> bool:
    """Tell whether a link aims the BS at the RIS, and the RIS anywhere but at its parked direction."""
    return link.bs_codeword == 0 and link.ris_codeword > 0


def ellipse(centre: FloatArray, covariance: FloatArray) -> FloatArray:
    """Return the (points, 2) outline that holds 95% of a two-dimensional normal distribution."""
    variances, directions = np.linalg.eigh(covariance)
    circle = np.column_stack([np.cos(_TURN), np.sin(_TURN)])
    return centre + (circle * _RADIUS_95 * np.sqrt(np.maximum(variances, 0))) @ directions.T


def site_views(plan: Plan, moment: Moment) -> tuple[SiteView, ...]:
    """Return the view from above, the one from the side that parts the BS and the RIS most, and a close-up."""
    newest = moment.results[-1] if moment.results else Result(0, Status.NO_TARGET)
    layers = _layers(plan, moment, newest)
    baseline_m = float(np.linalg.norm(layers["bs"] - layers["ris"]))
    fixed = [layers[name] for name in ("bs", "ris", "ues", "truth")]
    whole = _corners(np.vstack([*fixed, _usual(_positions(moment.results))]), baseline_m / 8, 0.5)
    targets = np.vstack([layers["truth"], _usual(_positions(moment.results[-_CLOSE_UP_SWEEPS:]))])
    close = _corners(targets, baseline_m / 16, 1) if len(targets) else whole
    along = int(abs(layers["bs"] - layers["ris"])[0, :2].argmax())

    def view(title: str, axes: list[int], corners: FloatArray) -> SiteView:
        flat = {name: points[:, axes] for name, points in layers.items()}
        flat["ellipses"] = joined(
            ellipse(target.position_m[axes], target.covariance_m2[np.ix_(axes, axes)])
            for target in newest.targets
            if target.position_m is not None and target.covariance_m2 is not None
        )
        return SiteView(title, (f"{'xyz'[axes[0]]}, m", f"{'xyz'[axes[1]]}, m"), flat, corners[:, axes])

    return view("From above", [0, 1], whole), view("From the side", [along, 2], whole), view("Close-up", [0, 1], close)


def _points(points: ArrayLike) -> FloatArray:
    return np.array(points, float).reshape(-1, 3)


def _positions(results: tuple[Result, ...]) -> FloatArray:
    return _points([t.position_m for result in results for t in result.targets if t.position_m is not None])


def _ray(panel: Panel, angles_deg: FloatArray, target_m: FloatArray) -> FloatArray:
    length_m = _RAY_OVERSHOOT * np.linalg.norm(target_m - panel.position_m)
    return panel.position_m + np.array([[0], [length_m]]) * panel.ray(cosines_from_angles(np.radians(angles_deg)))


def _layers(plan: Plan, moment: Moment, newest: Result) -> dict[str, FloatArray]:
    bs, ris = plan.bs.panel, plan.ris.panel
    ues, estimates = _points(moment.truth.ues_m if moment.truth else []), _positions((newest,))
    located = list(zip(newest.targets, estimates, strict=True))
    trails = defaultdict(list)
    for result in moment.results:
        for track in result.tracks or ():
            trails[track.id].append(track.position_m)
    paths = (
        _points([bs.position_m, *[ris.position_m] * through_ris(link), ues[link.ue]])
        for link in newest.links
        if link.status is Status.OK and link.ue < len(ues)
    )
    return {
        "link": joined(paths, 3),
        "bs_rays": joined((_ray(bs, target.bs_angles_deg, at) for target, at in located), 3),
        "ris_rays": joined((_ray(ris, target.ris_angles_deg, at) for target, at in located), 3),
        "earlier": _positions(moment.results[:-1]),
        "trails": joined((_points(trails[track.id]) for track in newest.tracks or ()), 3),
        "bs": _points(bs.position_m),
        "ris": _points(ris.position_m),
        "ues": ues,
        "tracks": _points([track.position_m for track in newest.tracks or ()]),
        "estimates": estimates,
        "truth": _points([] if newest.truth_m is None else newest.truth_m),
    }


def _usual(estimates: FloatArray) -> FloatArray:
    """Return the corners of a box that leaves out the odd wild estimate."""
    return np.quantile(estimates, [0.15, 0.85], axis=0) if len(estimates) else estimates


def _corners(points: FloatArray, step_m: float, margin_steps: float) -> FloatArray:
    """Return a box around some points. It lies on a coarse grid, so that the view rests."""
    low, high = points.min(axis=0) / step_m - margin_steps, points.max(axis=0) / step_m + margin_steps
    return step_m * np.array([np.floor(low), np.ceil(high)])
