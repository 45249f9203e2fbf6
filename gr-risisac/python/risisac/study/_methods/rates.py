"""The rate that each way of training gives a UE (section V-A of the paper)."""

import numpy as np

from risisac.array_types import ComplexArray, FloatArray
from risisac.channel.draws import Stream, complex_normals
from risisac.channel.links import Links
from risisac.model.codebook import ue_codebook
from risisac.model.plan import Plan
from risisac.model.scene import Scene

__all__ = ["perfect_csi_rates", "trained_rates"]

_MAX_ROUNDS = 100
_TOLERANCE = 1e-6


def trained_rates(scene: Scene, plan: Plan, links: Links, seed: int, first: int) -> dict[int, FloatArray]:
    """Return (sweeps, UEs) rates log2(1 + SNR) in bit/s/Hz: under 0 for all dwells, under 1 and 2 for a stage alone.

    Each UE picks the slot that it measured strongest, in noise. The rate is what that slot really carries.
    """
    noise_power = scene.radio.relative_noise_power
    gains = links.downlink(plan.beams) @ ue_codebook(plan.slots_per_dwell).T
    noise = complex_normals(seed, Stream.UE_NOISE, first, len(gains), gains.shape[1:])
    measured = abs(gains + np.sqrt(noise_power * scene.channel.noise) * noise)
    slots = gains.reshape(*gains.shape[:2], -1)
    rates = {}
    for stage in {0, *plan.stages.tolist()}:
        heard = np.where((plan.stages == stage)[:, None], measured, -1) if stage else measured
        best = heard.reshape(slots.shape).argmax(axis=-1)[..., None]
        rates[stage] = np.log2(1 + abs(np.take_along_axis(slots, best, axis=-1)[..., 0]) ** 2 / noise_power)
    return rates


def perfect_csi_rates(scene: Scene, links: Links) -> FloatArray:
    """Return (sweeps, UEs) rates with known channels and free weights, by alternating optimization.

    The RIS's phases are continuous even if the scene's are not. The search is local, so it starts twice: from the
    strongest mode of the direct link, and from the strongest modes of the two links through the RIS.
    """
    reflection = max(map(abs, scene.ris.element_states or (1,)))
    toward_ris = _unit(links.bs_ris[:, 0].conj())
    for _ in range(3):
        toward_ris = _unit(_left(_right(links.bs_ris, toward_ris).conj(), links.bs_ris).conj())
    gains = np.empty(links.bs_ue.shape[:2])
    for ue in range(gains.shape[1]):
        direct, onward = links.bs_ue[:, ue], reflection * links.ris_ue[:, ue]
        starts = _strongest_mode(direct), (_strongest_mode(onward)[0], toward_ris)
        gains[:, ue] = np.max([_alternate(direct, onward, links.bs_ris, *start) for start in starts], axis=0)
    return np.log2(1 + gains**2 / scene.radio.relative_noise_power)


def _alternate(
    direct: ComplexArray, onward: ComplexArray, bs_ris: ComplexArray, ue: ComplexArray, bs: ComplexArray
) -> FloatArray:
    """Raise |ue (direct + onward diag(ris) bs_ris) bs| by setting each of the three in turn to its closed-form best."""
    gains, active = np.zeros(len(direct)), np.arange(len(direct))
    for _ in range(_MAX_ROUNDS):
        seen, from_ris = _left(ue, direct), _left(ue, onward)
        ris = np.exp(1j * (np.angle((seen * bs).sum(axis=1))[:, None] - np.angle(from_ris * _right(bs_ris, bs))))
        bs = _unit((seen + _left(from_ris * ris, bs_ris)).conj())
        arriving = _right(direct, bs) + _right(onward, ris * _right(bs_ris, bs))
        ue, gain = _unit(arriving.conj()), np.linalg.norm(arriving, axis=1)
        rising = gain > gains[active] * (1 + _TOLERANCE)
        gains[active] = gain
        if not rising.any():
            break
        if not rising.all():
            active, direct, onward, bs_ris, ue, bs = (part[rising] for part in (active, direct, onward, bs_ris, ue, bs))
    return gains


def _strongest_mode(matrices: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    left, _, right = np.linalg.svd(matrices, full_matrices=False)
    return left[..., 0].conj(), right[:, 0].conj()


def _left(vectors: ComplexArray, matrices: ComplexArray) -> ComplexArray:
    return (vectors[:, None] @ matrices)[:, 0]


def _right(matrices: ComplexArray, vectors: ComplexArray) -> ComplexArray:
    return (matrices @ vectors[..., None])[..., 0]


def _unit(vectors: ComplexArray) -> ComplexArray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)
