"""The MUSIC+Grid baseline, after Hua et al., arXiv:2310.15574. docs/studies.md states our reading of it."""

from dataclasses import replace
from typing import Literal

import numpy as np

from risisac.array_types import ComplexArray, FloatArray
from risisac.channel.draws import Stream, complex_normals
from risisac.channel.trials import Trials
from risisac.errors import InputError
from risisac.estimation.beam_pairs import BeamPairs
from risisac.estimation.published import Rays
from risisac.estimation.triangulation import Triangulator
from risisac.model.plan import Plan

__all__ = ["MusicGrid", "simulate_snapshots"]

_Rule = Literal["geometric", "triangulation"]

_GRID_POINTS_PER_BEAM = 3
_POWER_ITERATIONS = 6
_REFINEMENTS = 3
_STENCIL = np.array([-1.0, 0.0, 1.0])


def simulate_snapshots(plan: Plan, trials: Trials, seed: int = 0, first: int = 0) -> ComplexArray:
    """Return the (sweeps, BS codewords, BS elements) echoes of stage 1 with the RIS off and a receiver on each element.

    Args:
        trials, seed, first: What `simulate_trials` returned, and was given. The links are shared; the noise is not.
    """
    radio = plan.site.radio
    links = trials.links.at(float(radio.pilot_offsets_hz[radio.main_pilot])) if plan.pilots > 1 else trials.links
    gains = links.bs_target
    if links.applied is not None:  # The flaws of the elements act on what they send and on what they receive.
        gains = gains @ links.applied(replace(plan.beams, bs_table=np.eye(gains.shape[-1], dtype=complex))).bs_table.T
    lit = plan.slots_per_dwell * links.reflectivity[..., None] * (gains @ plan.bs.weights.T)
    snapshots = lit.swapaxes(1, 2) @ gains
    noise = complex_normals(seed, Stream.BASELINE_NOISE, first, len(snapshots), snapshots.shape[1:])
    return snapshots + np.sqrt(plan.slots_per_dwell * radio.relative_noise_power * (trials.noise_power > 0)) * noise


class MusicGrid:
    """MUSIC for the directions from the BS, and the strongest codeword for those from the RIS.

    Args:
        targets: How many to look for. The method makes no test of whether they exist.
    """

    def __init__(self, plan: Plan, targets: int = 1) -> None:
        if not (len(plan.bs_scan) and len(plan.ris_scan)):
            raise InputError(f"sweep.schedule: MUSIC+Grid needs both stages, not {plan.site.sweep.schedule}")
        if plan.others or not (len(plan.bs.grid) and len(plan.ris.grid)) or any(plan.site.bs.rx_offset_m):
            raise InputError("MUSIC+Grid needs one RIS, the DFT codebooks, and a BS that receives where it sends")
        panel = plan.bs.panel
        if not 1 <= targets < panel.size:
            raise InputError(f"targets: MUSIC needs more BS elements than targets, not {panel.size} for {targets}")
        self._plan, self._targets = plan, targets
        self._ris_beams, self._triangulator = BeamPairs(plan.ris), Triangulator(plan.site)
        self._phases = [-1j * panel.wavenumber * offsets for offsets in (panel.column_offsets_m, panel.row_offsets_m)]
        self._step = panel.beam_step / _GRID_POINTS_PER_BEAM
        reach = panel.beam_step * (panel.counts > 1)
        lows, highs = np.clip([plan.bs.cosines.min(axis=0) - reach, plan.bs.cosines.max(axis=0) + reach], -1, 1)
        self._axes = [
            np.arange(low, high + step / 2, step) for low, high, step in zip(lows, highs, self._step, strict=True)
        ]
        self._across, self._up = (
            np.exp(np.outer(axis, phases)) for axis, phases in zip(self._axes, self._phases, strict=True)
        )
        self._visible = np.hypot(self._axes[0], self._axes[1][:, None]) <= 1

    def locate(self, snapshots: ComplexArray, echoes: ComplexArray, rule: _Rule = "triangulation") -> FloatArray:
        """Return (..., targets, 3) positions, NaN where the rays give none, for one sweep or a batch.

        Args:
            snapshots: (..., BS codewords, BS elements) from stage 1; see `simulate_snapshots`.
            echoes: (..., dwells) of the plan, of which stage 2 is used.
            rule: The law of sines, or the paper's weighted mean of the rays' closest points.
        """
        rays = self._rays(snapshots.reshape(-1, *snapshots.shape[-2:]), echoes.reshape(-1, echoes.shape[-1]))
        if rule == "geometric":
            positions = self._law_of_sines(rays)
        elif rule == "triangulation":
            positions = self._triangulator.locate(rays.bs_cosines, rays.ris_cosines, rays.bs_weight)[0]
        else:
            raise InputError(f"rule: must be geometric or triangulation, not {rule!r}")
        return positions.reshape(*echoes.shape[:-1], self._targets, 3)

    def _rays(self, snapshots: ComplexArray, echoes: ComplexArray) -> Rays:
        plan, panel = self._plan, self._plan.bs.panel
        subspace = self._signal_subspace(snapshots).reshape(-1, self._targets, panel.rows, panel.columns)
        bs = self._refine(subspace, self._coarse_peaks(subspace))
        direct = (snapshots * plan.bs.weights).sum(axis=-1)
        nearest = (abs(bs[:, :, None] - plan.bs.cosines) / panel.beam_step).sum(axis=-1).argmin(axis=-1)
        rows = np.arange(len(bs))[:, None]
        # With the RIS off, codeword 0 measured the direct echo that leaks into every dwell of stage 2.
        ris, ris_strength = self._ris_beams.directions(echoes[:, plan.ris_scan] - direct[:, :1], self._targets, False)
        if self._targets > 1:
            partners = rows, self._triangulator.pair(bs, ris)
            ris, ris_strength = ris[partners], ris_strength[partners]
        return Rays(bs, ris, abs(direct)[rows, nearest], ris_strength)

    def _signal_subspace(self, snapshots: ComplexArray) -> ComplexArray:
        """Return the (sweeps, targets, elements) leading eigenvectors of the sample covariance."""
        snapshots = snapshots / np.maximum(abs(snapshots).max(axis=(1, 2), keepdims=True), 1e-300)
        covariance = snapshots.swapaxes(1, 2) @ snapshots.conj()
        if self._targets > 1:
            return np.linalg.eigh(covariance)[1][..., -self._targets :].swapaxes(1, 2)
        strongest = np.linalg.norm(snapshots, axis=-1).argmax(axis=1)
        vector = snapshots[np.arange(len(snapshots)), strongest][..., None]
        for _ in range(_POWER_ITERATIONS):
            vector = covariance @ vector
        return vector.swapaxes(1, 2)

    def _coarse_peaks(self, subspace: ComplexArray) -> FloatArray:
        """Return the (sweeps, targets, 2) peaks of |signal subspace^H a|^2, which are those of the MUSIC spectrum."""
        spectrum = (abs(self._up @ subspace @ self._across.T) ** 2).sum(axis=1) * self._visible
        if self._targets > 1:
            padded = np.pad(spectrum, ((0, 0), (1, 1), (1, 1)))
            around = np.max([padded[:, :-2], padded[:, 1:-1], padded[:, 2:]], axis=0)
            around = np.max([around[..., :-2], around[..., 1:-1], around[..., 2:]], axis=0)
            spectrum = spectrum * (spectrum >= around)
        order = np.argsort(-spectrum.reshape(len(spectrum), -1), axis=1)[:, : self._targets]
        up, across = np.divmod(order, len(self._axes[0]))
        return np.stack([self._axes[0][across], self._axes[1][up]], axis=-1)

    def _refine(self, subspace: ComplexArray, cosines: FloatArray) -> FloatArray:
        """Move (sweeps, targets, 2) directions off the grid to the top of their peaks, by ever narrower parabolas."""
        step = self._step
        for _ in range(_REFINEMENTS):
            across, up = (
                np.exp((cosines[:, :, None, axis, None] + step[axis] * _STENCIL)[..., None] * self._phases[axis])
                for axis in range(2)
            )
            power = (abs(up @ subspace[:, None] @ across.swapaxes(-1, -2)) ** 2).sum(axis=2)
            cuts = np.stack([power[..., 1, :], power[..., :, 1]], axis=-2)
            bend = 2 * cuts[..., 1] - cuts[..., 0] - cuts[..., 2]
            shift = (cuts[..., 2] - cuts[..., 0]) / (2 * np.where(bend > 1e-12 * cuts[..., 1], bend, np.inf))
            cosines, step = cosines + step * np.clip(shift, -1, 1), step / 4
        return cosines / np.maximum(np.linalg.norm(cosines, axis=-1, keepdims=True), 1)

    def _law_of_sines(self, rays: Rays) -> FloatArray:
        """Solve the triangle BS-RIS-target for its side at the BS, and go that far along the BS's ray."""
        bs, ris = self._plan.bs.panel, self._plan.ris.panel
        baseline = ris.position_m - bs.position_m
        length, bs_ray = np.linalg.norm(baseline), bs.ray(rays.bs_cosines)
        at_bs = np.arccos(np.clip(bs_ray @ baseline / length, -1, 1))
        at_ris = np.arccos(np.clip(-ris.ray(rays.ris_cosines) @ baseline / length, -1, 1))
        apex_sine = np.sin(at_bs + at_ris)
        positions = bs.position_m + (length * np.sin(at_ris) / np.maximum(apex_sine, 1e-9))[..., None] * bs_ray
        valid = (apex_sine > 1e-9) & (self._triangulator.verdicts(positions) == 0)
        return np.where(valid[..., None], positions, np.nan)
