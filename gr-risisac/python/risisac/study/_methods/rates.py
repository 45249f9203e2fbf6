"""The rate that each way of training gives a UE (section V-A of the paper)."""

import numpy as np

from risisac.array_types import ComplexArray, FloatArray
from risisac.channel.band import Band
from risisac.channel.draws import Stream, complex_normals
from risisac.channel.links import Links
from risisac.model.codebook import ue_codebook
from risisac.model.plan import Plan
from risisac.model.scene import Scene

__all__ = ["perfect_csi_rates", "trained_rates"]

_MAX_ROUNDS = 100
_TOLERANCE = 1e-6


def trained_rates(scene: Scene, plan: Plan, links: Links, seed: int, first: int) -> dict[int, FloatArray]:
    """Return (sweeps, UEs) rates in bit/s/Hz: under 0 for all dwells, 1 for the BS's scan and 2 for the surfaces'.

    Each UE picks the slot that it measured strongest over all pilots, in noise. The rate is what that slot really
    carries: log2(1 + SNR), averaged over the pilots. The noise includes what active surfaces send to the UE.
    """
    combiners, offsets_hz = ue_codebook(plan.slots_per_dwell), scene.radio.pilot_offsets_hz
    if plan.pilots == 1:
        gains = (links.downlink(plan.beams) @ combiners.T)[..., None]
    else:
        gains = combiners @ Band(links, offsets_hz).downlink(plan.beams)
    noise_powers = np.full(gains.shape[:-1], scene.radio.relative_noise_power)
    if links.amplifier_noise:
        noise_powers *= 1 + links.ris_noise_at_ues(plan.beams, combiners)
    noise = complex_normals(seed, Stream.UE_NOISE, first, len(gains), gains.shape[1:])
    measured = (abs(gains + np.sqrt(noise_powers * scene.channel.noise)[..., None] * noise) ** 2).sum(axis=-1)
    sweeps, ues = np.indices(gains.shape[:2])
    rates, scans = {}, np.minimum(plan.stages, 2)
    for scan in {0, *scans.tolist()}:
        heard = np.where((scans == scan)[:, None], measured, -1) if scan else measured
        best = sweeps, ues, *np.divmod(heard.reshape(*gains.shape[:2], -1).argmax(axis=-1), len(combiners))
        rates[scan] = np.log2(1 + abs(gains[best]) ** 2 / noise_powers[best][..., None]).mean(axis=-1)
    return rates


def perfect_csi_rates(scene: Scene, links: Links) -> FloatArray:
    """Return (sweeps, UEs) rates at the carrier with known channels and free weights, by alternating optimization.

    The surfaces act as one large one, with continuous phases even if the scene's are not. The search is local, so it
    starts twice: from the strongest mode of the direct link, and from the strongest modes of the links through the RIS.
    """
    reflections = [max(map(abs, surface.element_states or (1,))) for surface in scene.surfaces]
    bs_ris = np.concatenate([part.bs_ris for part in links.surfaces], axis=1)
    ris_ue = np.concatenate([size * part.ris_ue for size, part in zip(reflections, links.surfaces, strict=True)], -1)
    toward_ris = _unit(bs_ris[:, 0].conj())
    for _ in range(3):
        toward_ris = _unit(_left(_right(bs_ris, toward_ris).conj(), bs_ris).conj())
    gains = np.empty(links.bs_ue.shape[:2])
    for ue in range(gains.shape[1]):
        direct, onward = links.bs_ue[:, ue], ris_ue[:, ue]
        if links.amplifier_noise:
            whitening = _whitening(onward, np.repeat(links.amplifier_noise, [p.size for p in scene.surface_panels]))
            direct, onward = whitening @ direct, whitening @ onward
        starts = _strongest_mode(direct), (_strongest_mode(onward)[0], toward_ris)
        gains[:, ue] = np.max([_alternate(direct, onward, bs_ris, *start) for start in starts], axis=0)
    return np.log2(1 + gains**2 / scene.radio.relative_noise_power)


def _whitening(onward: ComplexArray, cell_noise: FloatArray) -> ComplexArray:
    """Return (sweeps, L, L) matrices that make the UE's noise white.

    Its covariance, I + onward diag(cell_noise) onward^H, does not depend on the cells' phases.
    """
    covariance = np.eye(onward.shape[1]) + (onward * cell_noise) @ onward.conj().swapaxes(1, 2)
    return np.linalg.inv(np.linalg.cholesky(covariance)).astype(complex)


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
