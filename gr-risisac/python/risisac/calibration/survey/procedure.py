"""A whole survey: check the places, fit the hardware, and test it at places that were left out of the fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from risisac.array_types import FloatArray
from risisac.blas import one_blas_thread
from risisac.calibration.survey._observations import Observations, mean_sweep
from risisac.calibration.survey._place import student_cost
from risisac.calibration.survey._solver import Solution, fit_alone, solve
from risisac.calibration.survey._testbed import Testbed
from risisac.calibration.survey.findings import PanelFindings, findings_of
from risisac.calibration.survey.places import MOST_PLACES, SAME_PLACE_M, check_spread, panel_names, why_impossible
from risisac.errors import InputError
from risisac.estimation.layout import why_no_position
from risisac.estimation.locator import Locator
from risisac.estimation.records import Status, Sweep
from risisac.model.hardware import Hardware
from risisac.model.plan import Plan

__all__ = ["SurveyReport", "survey_hardware"]

_STEPS, _REFIT_STEPS, _FOLDS, _ROUNDS = 20, 4, 6, 3
_FAR_OFF, _LEAST_TYPO_M = 3.0, 0.08
"""A place is suspect if its error is so many times the median, and at least so large."""
_MIRRORS = {
    "columns": ("left to right", "Flip horizontally"),
    "rows": ("top to bottom", "Flip vertically"),
    "both": ("both ways, as if upside down", "Flip horizontally and Flip vertically"),
}


@dataclass(frozen=True, eq=False)
class SurveyReport:
    """What a survey measured, and how well that holds.

    Attributes:
        numbers, places_m: The sweep's number and the (places, 3) position of each place that was used.
        before_m, after_m: (places, 3) where `fit` puts the reflector, NaN for nowhere: with the hardware as the scene
            states it, and as a survey without that place finds it.
        mistyped: By sweep number, why a place was not used.
        warnings: What else the user should know.
    """

    hardware: Hardware
    panels: tuple[PanelFindings, ...]
    numbers: tuple[int, ...]
    places_m: FloatArray
    before_m: FloatArray
    after_m: FloatArray
    mistyped: dict[int, str]
    warnings: tuple[str, ...]

    @property
    def errors_m(self) -> FloatArray:
        """(2, places) the errors before and after; infinite where there was no position."""
        return _errors_m(np.array([self.before_m, self.after_m]), self.places_m)

    @property
    def objection(self) -> str | None:
        """Why this hardware must not be used, or None if it is better than the scene's at the places left out."""
        spread_m = float(np.median(np.linalg.norm(self.places_m - self.places_m.mean(axis=0), axis=1)))
        before, after = np.median(self.errors_m, axis=1)
        if not after < spread_m / 2:
            return (
                "the sweeps do not put the reflector at its places, even after the survey. Check that rows and sweeps "
                "belong together, the axes and units, and that the empty room was subtracted"
            )
        # The mean logarithm counts every place, so that a better median cannot hide places that were lost.
        losses = np.log(np.clip(self.errors_m, 1e-3, 10 * spread_m)).mean(axis=1)
        if after > before or losses[1] > losses[0]:
            return (
                "at the places left out, the survey is worse than the scene as it stands. Either the scene is already "
                "as exact as the places, or more places and the room's walls are needed"
            )
        return None


@one_blas_thread()
def survey_hardware(
    plan: Plan, sweeps: Sequence[Sweep], places_m: ArrayLike, tolerance_m: float = 0.01
) -> SurveyReport:
    """Fit the panels' poses, their elements' gains, the static reflections and the instrument's delay.

    Use the result as `dataclasses.replace(plan, survey=report.hardware)`, unless the report has an `objection`.

    Args:
        sweeps: Of one still reflector, with the empty room subtracted. Those of the same place are averaged.
        places_m: (sweeps, 3) where it stood.
        tolerance_m: The rms error of each of those coordinates.

    Raises:
        InputError: For too few places, places in a line, a mirrored panel, or sweeps without phases.
    """
    plan, typed_m = replace(plan, survey=None), np.asarray(places_m, float)
    _check_input(plan, sweeps, typed_m, tolerance_m)
    sweeps, typed_m, mistyped, warnings = _by_place(plan, sweeps, typed_m)
    before_m: FloatArray | None = None
    for round_number in range(_ROUNDS):
        named = "".join(f"; sweep {number} {cause}" for number, cause in list(mistyped.items())[:3])
        flat = check_spread(_distinct(typed_m), named and f". Not counted: {named[2:]}")
        seen = Observations(plan, sweeps, typed_m)
        _refuse_mirrored(plan, seen)
        before_m = _located(plan, sweeps) if before_m is None else before_m
        places = [seen.place(seen.stated, index, place_m, tolerance_m) for index, place_m in enumerate(typed_m)]
        solution = solve(Solution(seen.stated, places, seen.stated.unknowns.prior_rms), _STEPS)
        after_m, testbeds = _left_out(plan, sweeps, seen, solution)
        moved = _elsewhere(seen, testbeds, before_m, after_m, tolerance_m) if round_number < _ROUNDS - 1 else {}
        if not moved:
            break
        for index, found_m in moved.items():
            apart = f"{np.linalg.norm(found_m - typed_m[index]):.2f} m away"
            mistyped[sweeps[index].number] = (
                f"is given at {_shown(typed_m[index])}, but its echo comes from {_shown(found_m)}, {apart}"
            )
        kept = [index for index in range(len(sweeps)) if index not in moved]
        sweeps, typed_m, before_m = [sweeps[index] for index in kept], typed_m[kept], before_m[kept]
    assert before_m is not None
    errors_m = _errors_m(after_m, typed_m)
    for sweep, error_m in zip(sweeps, errors_m, strict=True):
        if max(2 * _LEAST_TYPO_M, 2 * _FAR_OFF * np.median(errors_m)) < error_m < np.inf:
            warnings.append(
                f"sweep {sweep.number} is located {error_m:.2f} m off; its place may be right, but check it"
            )
    if not len(plan.site.walls):
        warnings.append("the scene states no walls; indoors, give [room], or its reflections limit the survey and fit")
    numbers, notes = tuple(sweep.number for sweep in sweeps), (*warnings, *([flat] if flat else []))
    return SurveyReport(
        _hardware(seen, solution), findings_of(solution), numbers, typed_m, before_m, after_m, mistyped, notes
    )


def _check_input(plan: Plan, sweeps: Sequence[Sweep], places_m: FloatArray, tolerance_m: float) -> None:
    if places_m.shape != (len(sweeps), 3) or not np.isfinite(places_m).all():
        raise InputError(f"places: must be three finite coordinates for each of the {len(sweeps)} sweeps")
    if not 1e-4 <= tolerance_m <= 1:
        raise InputError(f"tolerance: must be from 0.0001 to 1 m, not {tolerance_m:g}")
    whole = [sweep for sweep in sweeps if sweep.status is Status.OK]
    if cause := why_no_position(plan, whole[0].response.shape[1] if whole else None):
        raise InputError(f"the scene gives no position, so a survey cannot be tested: {cause}")
    for sweep in whole:
        if not sweep.coherent:
            raise InputError(f"sweep {sweep.number}: holds powers only, but a survey needs each echo's phase (i and q)")
        first, own = whole[0].frequencies_hz, sweep.frequencies_hz
        shape = plan.dwells, plan.pilots if first is None else len(first)
        if sweep.response.shape != shape or (first is not None and (own is None or not np.allclose(own, first, 1e-9))):
            raise InputError(f"sweep {sweep.number}: has other dwells or frequencies than the scene or the first sweep")


def _by_place(
    plan: Plan, sweeps: Sequence[Sweep], places_m: FloatArray
) -> tuple[list[Sweep], FloatArray, dict[int, str], list[str]]:
    """Return one sweep for each place, those places, the ones that cannot be, and warnings."""
    means: list[Sweep] = []
    distinct_m, used_m, mistyped, warnings = _distinct(places_m), [], {}, []
    groups = np.array([np.linalg.norm(distinct_m - place_m, axis=1).argmin() for place_m in places_m])
    for group, place_m in enumerate(distinct_m):
        own = [sweeps[index] for index in np.flatnonzero(groups == group)]
        whole = [sweep for sweep in own if sweep.status is Status.OK and _has_echo(plan, sweep)]
        if cause := why_impossible(plan.site, place_m):
            mistyped[own[0].number] = f"is given at {_shown(place_m)}, which {cause}"
        elif not whole:
            warnings.append(f"sweep {own[0].number} is not used: it lacks most of a scan, or holds only zeros")
        else:
            mean, unlike = mean_sweep(whole)
            # Of two that differ, either may be a copied row. The fit will tell.
            found = whole if unlike and len(whole) == 2 else [mean]
            means += found
            used_m += [place_m] * len(found)
            if unlike and len(whole) > 2:
                warnings.append(
                    f"{len(unlike)} of the {len(whole)} sweeps at {_shown(place_m)} are unlike the rest, and not used"
                )
    return means, np.array(used_m).reshape(-1, 3), mistyped, warnings


def _has_echo(plan: Plan, sweep: Sweep) -> bool:
    present = np.isfinite(sweep.response) & (sweep.response != 0)
    return all(
        present[scan].mean() > 0.5 for scan in (plan.bs_scan, *(part.scan for part in plan.surfaces)) if len(scan) > 1
    )


def _distinct(places_m: FloatArray) -> FloatArray:
    found: list[FloatArray] = []
    while len(places_m):
        if len(found) == MOST_PLACES:
            raise InputError(f"places: there are more than the limit of {MOST_PLACES}; a dozen or two are enough")
        found.append(places_m[0])
        places_m = places_m[np.linalg.norm(places_m - places_m[0], axis=1) >= SAME_PLACE_M / 2]
    return np.array(found).reshape(-1, 3)


def _refuse_mirrored(plan: Plan, seen: Observations) -> None:
    if (mirrored := seen.mirrored()) is not None:
        way, flips = _MIRRORS[mirrored[1]]
        remedy = f"Change {flips} in its RIS Driver" if mirrored[0] else "Correct its cables or channel_map"
        raise InputError(
            f"the {panel_names(plan.site)[mirrored[0]]} is mirrored {way}: its scans fit the places only with its "
            f"elements in that order. {remedy}, then calibrate and record again"
        )


def _hardware(seen: Observations, solution: Solution) -> Hardware:
    """Return the hardware with the uncertainty that it leaves in a position.

    Poses and gains have large errors that cancel one another, while estimators take each pose's error as independent.
    So each panel is given the variance s^2 along each axis for which such shifts move a position as much as all the
    errors together do: the mean over the places of trace(M^-1 C) / 3. C is the position's covariance from all the
    unknowns, and M that from shifts of unit variance.
    """
    assert solution.sensitivities is not None
    poses, ratios = solution.testbed.unknowns.poses, []
    for slopes in solution.sensitivities:
        shifts = np.hstack([slopes[:, at][:, :3] for at in poses])
        ratios.append(np.trace(np.linalg.pinv(shifts @ shifts.T) @ slopes @ solution.covariance @ slopes.T) / 3)
    return solution.testbed.hardware(np.diag(np.repeat([np.mean(ratios), 0], 3)), seen.delay_s)


def _located(plan: Plan, sweeps: Sequence[Sweep]) -> FloatArray:
    results = map(Locator(plan).locate, sweeps)
    return np.array([result.targets[0].position_m if result.targets else [np.nan] * 3 for result in results])


def _left_out(
    plan: Plan, sweeps: Sequence[Sweep], seen: Observations, solution: Solution
) -> tuple[FloatArray, list[Testbed]]:
    """Return where each place is located by a survey without it, and that survey's testbed (cross-validation)."""
    folds = np.arange(len(sweeps)) % _FOLDS
    positions_m, testbeds = np.empty((len(sweeps), 3)), []
    for fold in range(_FOLDS):
        others = [place for place, own in zip(solution.places, folds, strict=True) if own != fold]
        refit = solve(replace(solution, places=others), _REFIT_STEPS, restarts=False)
        surveyed = replace(plan, survey=_hardware(seen, refit))
        positions_m[folds == fold] = _located(surveyed, sweeps[fold::_FOLDS])
        testbeds.append(Testbed(refit.testbed.unknowns, refit.testbed.values, refit.testbed.reflections))
    return positions_m, [testbeds[fold] for fold in folds]


def _elsewhere(
    seen: Observations, testbeds: list[Testbed], before_m: FloatArray, after_m: FloatArray, tolerance_m: float
) -> dict[int, FloatArray]:
    """Return the places whose echo fits far better somewhere else, and where.

    A large error alone may be the estimator's. So the sweep is fitted from its given place and from the located ones,
    and moving away costs what the heavy-tailed prior of a taped place charges.
    """
    errors_m, moved = _errors_m(after_m, seen.places_m), {}
    least_m = max(_LEAST_TYPO_M, 6 * tolerance_m, _FAR_OFF * float(np.median(errors_m)))
    for index in np.flatnonzero(errors_m > least_m).tolist():
        typed_m, fits = seen.places_m[index], []
        for start_m in (typed_m, after_m[index], before_m[index]):
            if np.isfinite(start_m).all():
                rms_m = tolerance_m if start_m is typed_m else least_m
                place, cost = fit_alone(testbeds[index], seen.place(testbeds[index], index, start_m, rms_m))
                away = ((place.position_m - typed_m) ** 2).sum() / (3 * tolerance_m**2)
                fits.append((cost + 1.5 * student_cost(away) * (start_m is not typed_m), place.position_m))
        found_m = min(fits, key=lambda fit: fit[0])[1]
        if np.linalg.norm(found_m - typed_m) > least_m:
            moved[index] = found_m
    return moved


def _errors_m(positions_m: FloatArray, places_m: FloatArray) -> FloatArray:
    return np.nan_to_num(np.linalg.norm(positions_m - places_m, axis=-1), nan=np.inf)


def _shown(place_m: FloatArray) -> str:
    return f"({', '.join(f'{value:.2f}' if abs(value) < 1e6 else f'{value:.3g}' for value in place_m)})"
