"""Runs a study, or what is left of it, and reads its trials back."""

import logging
import numbers
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from risisac.array_types import FloatArray
from risisac.channel.draws import checked_seed
from risisac.channel.paths import ChannelModel
from risisac.errors import InputError
from risisac.model.scene import Scene
from risisac.model.world import Impairments
from risisac.study._definition import Kind, Study, cases_of, identity_of, scene_text
from risisac.study._methods.catalogue import RATE_METHODS
from risisac.study._methods.chunk import CHUNK_TRIALS, Case, Chunk, code_digest, digest, method_name
from risisac.study._methods.own_channel import OwnChannel
from risisac.study._requirements import check_scene
from risisac.study._store import Store
from risisac.study._workers import available_cores, check_scheduler, run_locally, run_on_cluster

__all__ = ["MAX_TRIALS", "StudyResults", "open_results", "run_study"]

MAX_TRIALS = 1_000_000
_MAX_WORKERS = 1024

_log = logging.getLogger(__name__)


class StudyResults:
    """The trials of a finished study, read from its directory on demand; from `run_study` or `open_results`.

    Trial k of every method and scene comes from sweep k of the seed, so rows can be compared one by one.
    """

    def __init__(self, study: Study, directory: Path, trials: int, seed: int, code: str | None = None) -> None:
        self.study, self.directory, self.trials, self.seed = study, directory, trials, seed
        self._cases, self._store = cases_of(study, seed, code), Store(directory)

    def errors_m(self, scene: Scene, method: str, target: int = 0) -> FloatArray:
        """Return (trials,) distances from a target to its estimate, infinite where it got none."""
        return self._read(scene, method, (0, target))

    def normalized_squared_errors(self, scene: Scene, method: str, target: int = 0) -> FloatArray:
        """Return (trials,) squared errors over the squared range from the BS, whose mean is the paper's NMSE."""
        return self._read(scene, method, (1, target))

    def rates_bps_hz(self, scene: Scene, method: str) -> FloatArray:
        """Return (trials,) rates, averaged over the scene's UEs."""
        return self._read(scene, method, ())

    def _read(self, scene: Scene, method: str, index: tuple[int, ...]) -> FloatArray:
        case = self._cases.get(scene_text(scene))
        names = [method_name(method) for method in case.methods] if case else []
        if case is None or method not in names:
            raise InputError(f"method: the study did not run {method!r} in this scene")
        if (method in RATE_METHODS) == bool(index):
            raise InputError(f"method: {method} gives no {'positions' if index else 'rates'}")
        if index and not 0 <= index[1] < len(scene.target):
            raise InputError(f"target: must be from 0 to {len(scene.target) - 1}, not {index[1]}")
        values = np.empty(self.trials)
        for chunk in _chunks(case, self.trials):
            column = self._store.load(chunk, names.index(method))
            values[chunk.first : chunk.first + chunk.count] = column[:, index[0], index[1]] if index else column
        return values


def run_study(
    study: Study,
    directory: str | Path,
    *,
    trials: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
    channel: ChannelModel | None = None,
) -> StudyResults:
    """Run the trials that `directory` does not hold yet. The results depend on neither `workers` nor `scheduler`.

    Args:
        trials, seed: Replace the study's own.
        workers: Local processes; one for each core by default. With more than one, a script must call this from
            under `if __name__ == "__main__"`.
        scheduler: The address of a Dask scheduler to use in their place.
        overwrite: Replace another study's results, and files that have the name of an output.
        progress: Called with the trials done and the trials in all, summed over the scenes.
        channel: The source of paths in every scene, in place of the one that the scene asks for.
    """
    study = _with_channel(study, channel)
    count = _whole("trials", study.trials if trials is None else trials, MAX_TRIALS)
    seed = checked_seed(study.seed if seed is None else seed)
    if scheduler is not None:
        if workers is not None:
            raise InputError("workers: counts local processes, so it does not go with a scheduler")
        check_scheduler(scheduler)
    processes = _whole("workers", available_cores() if workers is None else workers, _MAX_WORKERS)
    if study.scene.impairments != Impairments():
        _log.warning("the scene's [impairments] act on samples, so a study leaves them out")
    results = StudyResults(study, Path(directory), count, seed)
    store, cases = results._store, list(results._cases.values())
    code = digest([code_digest(), [estimator.source for estimator in study._estimators]])
    settings = {"title": study.title, "trials": count, "seed": seed, "code": code, "package": code_digest()}
    store.claim(identity_of(study, seed), settings, _output_names(study), overwrite)
    store.drop_stale(cases)

    def missing() -> Iterator[Chunk]:
        return (chunk for case in cases for chunk in _chunks(case, count) if not store.has(chunk))

    total = done = count * len(cases)
    left = 0
    for chunk in missing():
        done, left = done - chunk.count, left + 1
    report = progress or (lambda done, total: None)
    report(done, total)
    finished = (
        run_on_cluster(missing(), scheduler) if scheduler and left else run_locally(missing(), min(processes, left))
    )
    for chunk, columns in finished:
        store.save(chunk, columns)
        done += chunk.count
        report(done, total)
    return results


def open_results(study: Study, directory: str | Path, *, channel: ChannelModel | None = None) -> StudyResults:
    """Return a finished study's trials as they were saved, by this release or an earlier one. Nothing is run.

    Args:
        channel: The one that `run_study` was given.
    """
    study, store = _with_channel(study, channel), Store(Path(directory))
    trials, seed, code, identity = store.settings()
    if identity != identity_of(study, seed):
        raise InputError(f"{directory}: holds the results of another study")
    results = StudyResults(study, Path(directory), _whole("trials", trials, MAX_TRIALS), seed, code)
    if not all(store.has(chunk) for case in results._cases.values() for chunk in _chunks(case, trials)):
        raise InputError(
            f"{directory}: lacks some trials, or a file that the study names has changed since; run the study again"
        )
    store.check_outputs(_output_names(study))
    return results


def _with_channel(study: Study, channel: ChannelModel | None) -> Study:
    if channel is None:
        return study
    own = OwnChannel.of(channel)
    for figure in study._figures:
        for point in figure.points[: 1 if figure.kind is Kind.COVERAGE else None]:
            check_scene(point.scene, figure.methods, own_channel=True)
    return replace(study, _channel=own)


def _chunks(case: Case, trials: int) -> Iterator[Chunk]:
    return (Chunk(case, first, min(CHUNK_TRIALS, trials - first)) for first in range(0, trials, CHUNK_TRIALS))


def _output_names(study: Study) -> list[str]:
    names = [f"{figure.name}.{suffix}" for figure in study._figures for suffix in ("png", "pdf", "csv")]
    return [*names, *["claims.csv"] * study._checks_paper, "report.html"]


def _whole(name: str, value: object, most: int) -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or not 1 <= int(value) <= most:
        raise InputError(f"{name}: must be a whole number from 1 to {most}, not {value!r}")
    return int(value)
