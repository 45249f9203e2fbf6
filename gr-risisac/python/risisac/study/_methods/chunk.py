"""The unit of work: some trials of some methods in one scene. Its result does not depend on where it runs."""

import hashlib
import json
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np

import risisac
from risisac.array_types import FloatArray
from risisac.blas import one_blas_thread
from risisac.channel.trials import simulate_trials
from risisac.errors import RunError
from risisac.estimation.user import UserEstimator
from risisac.model.scene import Scene
from risisac.study._methods.catalogue import RATE_METHODS
from risisac.study._methods.own_channel import OwnChannel
from risisac.study._methods.positions import Batch, make_scorer
from risisac.study._methods.rates import perfect_csi_rates, trained_rates

__all__ = ["CHUNK_TRIALS", "Case", "Chunk", "code_digest", "digest", "method_name", "run_chunk"]

CHUNK_TRIALS = 250

_BATCH_NUMBERS = 2**19
_PATHS = 32  # Of one link, in a room.
_STAGES = {"rate-partial": 0, "rate-stage1": 1, "rate-stage2": 2}


def digest(content: object) -> str:
    """Return a short fingerprint of plain data."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:20]


@cache
def code_digest() -> str:
    """Return a fingerprint of all the source that a trial's numbers depend on."""
    root = Path(risisac.__file__).parent
    folders = ("model", "channel", "estimation", "study/_methods")
    return digest([file.read_text("utf-8") for folder in folders for file in sorted((root / folder).rglob("*.py"))])


def method_name(method: str | UserEstimator) -> str:
    return method if isinstance(method, str) else method.name


@dataclass(frozen=True, eq=False)
class Case:
    """A scene, as JSON, with the methods that run in it, the seed, and the digest of the code that should run them.

    Attributes:
        channel: A user's model, in place of the scene's.
        inputs: A fingerprint of that model or of the scene's file of paths, if there is one.
    """

    scene: str
    methods: tuple[str | UserEstimator, ...]
    seed: int
    code: str
    channel: OwnChannel | None = None
    inputs: str = ""

    @cached_property
    def key(self) -> str:
        methods = [method if isinstance(method, str) else [method.name, method.source] for method in self.methods]
        return digest([self.scene, methods, self.seed, self.code, *filter(None, [self.inputs])])


@dataclass(frozen=True, eq=False)
class Chunk:
    case: Case
    first: int
    count: int


def run_chunk(chunk: Chunk) -> list[FloatArray]:
    """Return for each method (trials,) rates, averaged over the UEs, or (trials, 2, targets) scores."""
    case = chunk.case
    if case.code != code_digest():
        raise RunError("a worker runs other risisac code than this command; install the same release and restart it")
    scene = Scene(**json.loads(case.scene))
    if not any(method in RATE_METHODS for method in case.methods):
        scene = scene.replace({"ue": []})  # The UEs have draws of their own, so leaving them out changes nothing else.
    scorers = {method: make_scorer(method, scene) for method in case.methods if method not in RATE_METHODS}
    size, end = _batch_size(scene, case), chunk.first + chunk.count
    channel, parts = case.channel.model() if case.channel else None, []
    with one_blas_thread():
        for first in range(chunk.first, end, size):
            trials = simulate_trials(scene, min(size, end - first), case.seed, first, channel)
            batch = Batch(scene, trials, case.seed, first)
            rates = _rates(batch, case)
            parts.append([scorers[method](batch) if method in scorers else rates[method] for method in case.methods])
    # NumPy picks its SIMD routines by the processor and even by an array's address, and they differ in the last bit.
    # Single precision rounds that away.
    return [np.concatenate(column).astype(np.float32) for column in zip(*parts, strict=True)]


def _batch_size(scene: Scene, case: Case) -> int:
    """Return how many trials keep the largest array near 8 MB."""
    plan = scene.plan
    exhaustive = "exhaustive" in case.methods or "rate-exhaustive" in case.methods
    codewords, elements = sum(len(part.codebook) for part in plan.surfaces), sum(p.size for p in scene.surface_panels)
    dwells = len(plan.bs) * codewords if exhaustive else plan.dwells
    receivers = max(sum(target.scatterers for target in scene.target), len(scene.ue) * plan.slots_per_dwell)
    link = plan.bs.panel.size * max(elements, plan.bs.panel.size, len(plan.bs))
    widest = max(
        link,
        dwells * receivers * plan.pilots,
        receivers * elements * _PATHS * bool(len(scene.walls) or scene.channel.paths),
    )
    return max(1, _BATCH_NUMBERS // widest)


def _rates(batch: Batch, case: Case) -> dict[str | UserEstimator, FloatArray]:
    scene, links = batch.scene, batch.trials.links

    def trained(schedule: str) -> dict[int, FloatArray]:
        return trained_rates(scene, scene.replace({"sweep.schedule": schedule}).plan, links, batch.seed, batch.first)

    rates: dict[str | UserEstimator, FloatArray] = {}
    if "rate-perfect" in case.methods:
        rates["rate-perfect"] = perfect_csi_rates(scene, links)
    if "rate-exhaustive" in case.methods:
        rates["rate-exhaustive"] = trained("exhaustive")[0]
    if any(method in _STAGES for method in case.methods):
        by_stage = trained("partial")
        rates.update({name: by_stage[stage] for name, stage in _STAGES.items()})
    return {name: rate.mean(axis=1) for name, rate in rates.items()}
