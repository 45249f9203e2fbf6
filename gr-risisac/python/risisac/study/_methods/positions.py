"""Each way of locating targets, applied to a batch of trials and scored against the truth."""

import threading
from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from risisac.array_types import ComplexArray, FloatArray
from risisac.channel.draws import Stream, complex_normals
from risisac.channel.trials import Trials
from risisac.errors import InputError
from risisac.estimation.locator import Locator
from risisac.estimation.nmse import normalized_squared_errors
from risisac.estimation.published import PublishedEstimator
from risisac.estimation.records import Sweep
from risisac.estimation.scoring import match_to_truth
from risisac.estimation.user import UserEstimator
from risisac.model.plan import Plan
from risisac.model.scene import Scene
from risisac.study._methods.music import MusicGrid, simulate_snapshots

__all__ = ["Batch", "Scorer", "make_scorer"]


class Batch:
    """The trials from `first` on, which every method shares."""

    def __init__(self, scene: Scene, trials: Trials, seed: int, first: int) -> None:
        self.scene, self.trials, self.seed, self.first = scene, trials, seed, first

    @cached_property
    def snapshots(self) -> ComplexArray:
        return simulate_snapshots(self.scene.plan, self.trials, self.seed, self.first)

    @cached_property
    def noise_powers(self) -> FloatArray:
        """(sweeps,) the variance of a dwell's noise as a receiver measures it: the mean over the sweep."""
        return self.dwell_noise_powers(self.scene.plan).mean(axis=1)

    def dwell_noise_powers(self, plan: Plan) -> FloatArray:
        """Return the (sweeps, dwells) variance of the noise, which an active RIS raises in some dwells."""
        return self.receiver_noise_power(plan) * (1 + self.trials.links.ris_noise(plan.beams))

    def receiver_noise_power(self, plan: Plan) -> float:
        """Return the variance of the noise that the receiver itself adds to a dwell."""
        return plan.slots_per_dwell * self.scene.radio.relative_noise_power * self.scene.channel.noise

    def sweep(self, row: int) -> Sweep:
        """Return one trial as an estimator gets it, in arrays of its own."""
        responses = self.trials.responses[row].copy() if self.scene.plan.pilots > 1 else None
        return Sweep(
            self.first + row, self.trials.echoes[row].copy(), float(self.noise_powers[row]), responses=responses
        )

    def normals(self, stream: Stream, *shape: int) -> ComplexArray:
        return complex_normals(self.seed, stream, self.first, len(self.trials.echoes), shape)

    def score(self, estimates_m: FloatArray) -> FloatArray:
        """Score (sweeps, targets, 3) estimates in any order, NaN where there is none."""
        truth, found = self.trials.truth_m, np.isfinite(estimates_m).all(axis=-1)
        if truth.shape[1] == 1:
            errors = np.where(found, np.linalg.norm(estimates_m - truth, axis=-1), np.inf)
        else:
            errors = np.array([match_to_truth(t, e[f])[1] for t, e, f in zip(truth, estimates_m, found, strict=True)])
        return self.scores(errors, errors)

    def scores(self, errors_m: FloatArray, rms_errors_m: FloatArray) -> FloatArray:
        terms = normalized_squared_errors(rms_errors_m, self.trials.truth_m, self.scene.bs.position_m)
        return np.stack([errors_m, terms], axis=1)


Scorer = Callable[[Batch], FloatArray]
"""Gives (sweeps, 2, targets): the error in metres, and its square over the squared range from the BS.

Both are infinite for a target that got no position.
"""


def make_scorer(method: str | UserEstimator, scene: Scene) -> Scorer:
    """Prepare a method for a scene. Of the scene, an estimator learns the plan and the number of targets."""
    plan, targets = scene.plan, len(scene.target)
    if isinstance(method, UserEstimator):
        function = method.load()
        return _sweep_by_sweep(lambda sweep: method.call(function, plan, sweep))
    if method in ("crb", "crb-scattering"):
        return lambda batch: _bound(batch, scattering=method != "crb")
    if method == "exhaustive":
        return _exhaustive(scene.replace({"sweep.schedule": "exhaustive"}))
    if method == "fit":
        locator = _fit_locator(plan, targets, threading.get_ident())
        return _sweep_by_sweep(lambda sweep: np.array([t.position_m for t in locator.locate(sweep).targets], float))
    if not (len(plan.bs_scan) and len(plan.ris_scan)):
        return lambda batch: batch.score(np.full(batch.trials.truth_m.shape, np.nan))
    if method in ("abp", "peak"):
        published = PublishedEstimator(plan, targets, refine=method == "abp")
        return lambda batch: batch.score(published.positions(batch.trials.echoes))
    music = MusicGrid(plan, targets)
    if method == "music-geometric":
        return lambda batch: batch.score(music.locate(batch.snapshots, batch.trials.echoes, "geometric"))
    return lambda batch: batch.score(music.locate(batch.snapshots, batch.trials.echoes, "triangulation"))


@lru_cache(maxsize=2)
def _fit_locator(plan: Plan, targets: int, thread: int) -> Locator:
    """The cells of a coverage map share a plan, and so the fit's tables. Threads must not share its work space."""
    return Locator(plan, "fit", targets)


def _sweep_by_sweep(locate: Callable[[Sweep], FloatArray]) -> Scorer:
    def score(batch: Batch) -> FloatArray:
        estimates = np.full(batch.trials.truth_m.shape, np.nan)
        for row in range(len(estimates)):
            positions = locate(batch.sweep(row)).reshape(-1, 3)
            # Further guesses would only be further chances to land near the truth.
            positions = positions[: estimates.shape[1]]
            estimates[row, : len(positions)] = positions
        return batch.score(estimates)

    return score


def _exhaustive(scene: Scene) -> Scorer:
    plan, radio = scene.plan, scene.radio
    if plan.others:
        raise InputError("the paper's exhaustive search pairs the BS's codewords with those of one RIS")
    aimed, offset_hz = plan.bs_codewords[plan.ris_scan[0]], float(radio.pilot_offsets_hz[radio.main_pilot])
    estimator = PublishedEstimator(plan, len(scene.target), refine=False)
    times_s = (scene.frame.dwell_starts + plan.slots_per_dwell) * radio.slot_s

    def score(batch: Batch) -> FloatArray:
        noise = np.sqrt(batch.dwell_noise_powers(plan)) * batch.normals(Stream.ECHO_NOISE, plan.dwells)
        echoes = plan.slots_per_dwell * batch.trials.links.at(offset_hz).echoes(plan.beams, times_s) + noise
        positions = estimator.positions(echoes)
        if len(scene.target) == 1:
            # With the BS aimed at the RIS, the rays meet there. The paper takes that as the estimate; dropping
            # those sweeps would hide from the NMSE the very fault that it describes.
            positions[plan.bs_codewords[abs(echoes).argmax(axis=1)] == aimed] = scene.ris.position_m
        return batch.score(positions)

    return score


def _bound(batch: Batch, scattering: bool) -> FloatArray:
    """Score errors drawn with the bound's covariance, so that their percentiles compare with an estimator's.

    Each target is bounded as if it were alone, which is a lower bound still.
    """
    from risisac.estimation.bounds import cramer_rao_bound, expected_covariance, path_gains  # It loads Numba.

    plan, truth_m = batch.scene.plan, batch.trials.truth_m
    if scattering:
        covariance = expected_covariance(plan, truth_m, [target.rcs_db for target in batch.scene.target])
    else:
        root, (direct, reflected) = np.sqrt(batch.trials.links.reflectivity), path_gains(plan, truth_m)
        direct, reflected = direct * root, reflected * (root[..., None] if plan.others else root)
        # The bound adds an active surface's noise itself.
        covariance = cramer_rao_bound(plan, truth_m, direct, reflected, batch.receiver_noise_power(plan))
    variances = np.maximum(np.linalg.eigvalsh(covariance), 0)
    draws = 2 * batch.normals(Stream.BASELINE_NOISE, *truth_m.shape[1:]).real ** 2
    unseen = np.where(variances[..., -1] > batch.scene.sensing.max_range_m**2, np.inf, 0)
    return batch.scores(np.sqrt((variances * draws).sum(axis=-1)) + unseen, np.sqrt(variances.sum(axis=-1)) + unseen)
