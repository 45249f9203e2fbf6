"""Tests wiring and calibration against the echo of one reflector at a known place.

Each fault is a hypothesis about which element really gets which weight. It predicts the shape of a scan, whose gains
are then fitted; the share of the scan that is left over is the hypothesis's misfit.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.errors import InputError
from risisac.estimation.records import Status, Sweep
from risisac.model.panel import Panel
from risisac.model.plan import Plan

_MAX_PAIRED_ELEMENTS = 64
_AIM_COSINE = 0.05
"""How far the reflector may be from where it is said to be, unless a quarter of a beam is less."""
_BETTER = 0.25
_CLEAR = 0.01
_FLOOR = 0.003
_ALLOWED_MISFIT = 0.1
_DETECTED = 30.0

_Hypotheses = Iterator[tuple[str, ComplexArray]]
"""Names, each with (aims, dwells, gains) shapes. The healthy testbed comes first."""


@dataclass(frozen=True)
class Finding:
    """One part of the check. `passed` is None if nothing can be said."""

    passed: bool | None
    text: str


@dataclass(frozen=True)
class Check:
    """What one reflector shows of each surface's wiring, the BS's channels and the background.

    Attributes:
        other_ris: The surfaces after the first.
    """

    ris: Finding
    bs: Finding
    background: Finding
    other_ris: tuple[Finding, ...] = ()

    @property
    def passed(self) -> bool:
        return all(finding.passed for finding in (self.ris, *self.other_ris, self.bs, self.background))


def check_reflector(
    plan: Plan,
    position_m: Sequence[float],
    sweeps: Sequence[Sweep],
    stale_sweeps: int = 0,
    gains_measured: bool = False,
) -> Check:
    """Judge whole sweeps, with the background removed, of a still reflector.

    Args:
        stale_sweeps: How many more the combiner refused because the room had changed.
        gains_measured: The channels were calibrated against the RIS, which hides a swap in that one direction.
    """
    position = checked_place(plan, position_m)
    unknown = Finding(None, "not tested")
    if stale_sweeps > len(sweeps):
        text = f"{stale_sweeps} of {stale_sweeps + len(sweeps)} sweeps are {Status.STALE_CALIBRATION}"
        stale = Finding(False, f"{text}: the room or the channels changed. Calibrate again")
        return Check(unknown, unknown, stale, (unknown,) * len(plan.others))
    echoes = _completed(np.array([sweep.echoes for sweep in sweeps]))
    noise_power = float(np.median([sweep.noise_power or 0 for sweep in sweeps]))
    scattered = plan.site.channel.scattered_fraction
    findings, explained = [], []
    for number, surface in enumerate(plan.surfaces):
        scan = echoes[:, surface.scan] - echoes[:, surface.scan].mean(axis=1, keepdims=True)
        hypotheses = _ris_hypotheses(plan, number, position)
        finding, fits = _judge(surface_name(plan, number), scan, noise_power, hypotheses, scattered)
        findings.append(finding)
        explained.append(fits)
    worst = int(np.argmin(explained))
    ris, ris_explained = findings[worst], explained[worst]
    bs, bs_explained = Finding(True, "one antenna has no channels to swap"), True
    if plan.bs.panel.size > 1:
        hypotheses = _bs_hypotheses(plan, position, gains_measured)
        bs, bs_explained = _judge("BS", echoes[:, plan.bs_scan], noise_power, hypotheses, scattered)
    if ris_explained and bs_explained:
        background = Finding(True, "nothing but the reflector echoes") if ris.passed is not None else unknown
    elif ris.passed is None and bs.passed is None and not ris_explained and not bs_explained:
        text = "no wiring explains the echo: a stale calibration, or the reflector or a panel is not where it should be"
        background = Finding(False, text)
    else:
        panel = surface_name(plan, worst) if bs_explained else "BS"
        text = (
            f"no wiring explains the {panel}'s scan: a stale calibration, or a wrong position or facing of the {panel}"
        )
        background = Finding(False, text)
    return Check(findings[0], bs, background, tuple(findings[1:]))


def _completed(echoes: ComplexArray) -> ComplexArray:
    """Fill each missing dwell of (sweeps, dwells) from the other sweeps, turned to its own sweep's phase."""
    known, echoes = np.isfinite(echoes), np.nan_to_num(echoes)
    turns = np.exp(1j * np.angle(echoes @ echoes[0].conj()))[:, None]
    return np.where(known, echoes, turns * (echoes / turns).sum(axis=0) / np.maximum(known.sum(axis=0), 1))


def surface_name(plan: Plan, number: int) -> str:
    """Return what the check calls a surface."""
    return f"RIS {number}" if plan.others else "RIS"


def checked_place(plan: Plan, position_m: Sequence[float]) -> FloatArray:
    """Return the reflector's position, or say why it cannot be checked."""
    position = np.array(position_m, float)
    if not len(plan.bs_scan) or not len(plan.ris_scan):
        raise InputError("--check: needs both scans; set sweep.schedule to partial")
    if position.shape != (3,) or not (abs(position) < 1e7).all():
        raise InputError("--check: must be three finite coordinates in metres")
    names = ["BS", *(surface_name(plan, number) for number in range(len(plan.surfaces)))]
    for name, panel in zip(names, (plan.bs.panel, *plan.site.surface_panels), strict=True):
        if panel.local(position)[2] <= 1e-3:
            raise InputError(f"--check: {position.tolist()} lies behind the {name}")
    return position


def _judge(
    name: str, scans: ComplexArray, noise_power: float, hypotheses: _Hypotheses, scattered: float
) -> tuple[Finding, bool]:
    """Return the finding on one panel's wiring, and whether it leaves no echo unexplained."""
    # The shape that the sweeps share, whatever the phase of each. It has the noise of one sweep.
    _, strengths, shapes = np.linalg.svd(scans, full_matrices=False)
    energy, noise = strengths[0] ** 2, noise_power * (len(scans) ** 0.5 + scans.shape[1] ** 0.5) ** 2
    if energy <= 2 * noise + _DETECTED * noise_power:
        return Finding(False, f"the {name}'s scan shows no reflector; check its cables, or use a larger one"), True
    # The echo is the square of a beam pattern. Weighting by its root lets the sidelobes count, where a swap shows.
    noise_share = noise_power / energy
    weights = (abs(shapes[0]) + 10 * noise_share**0.5 + _FLOOR * abs(shapes[0]).max()) ** -0.5
    weights /= np.linalg.norm(weights * shapes[0])
    scan, share = weights * shapes[0], noise_share * float(weights @ weights)
    _, sound = next(hypotheses)
    sound = sound * weights[:, None]
    healthy = max(_misfit(sound, scan) - share, 0)
    ideal = sound[len(sound) // 2, :, 0] / (np.linalg.norm(sound[len(sound) // 2, :, 0]) + 1e-300)
    allowed, clear = _ALLOWED_MISFIT + 1.5 * scattered, _CLEAR + scattered / 4 + _DETECTED * share / len(scan)
    faults, blind = [], []
    for fault, shapes in hypotheses:
        shapes = shapes * weights[:, None]
        faults.append((max(_misfit(shapes, scan) - share, 0), fault))
        if _misfit(shapes, ideal) < clear + 3 * healthy:
            blind.append(fault)
    best = min(faults)[0] if faults else 1.0
    if best < min((_BETTER if healthy <= allowed else 2 * _BETTER) * healthy, healthy - clear, allowed):
        alike = dict.fromkeys(fault for misfit, fault in sorted(faults) if misfit < 1.5 * best + _CLEAR)
        text = f"{_some(list(alike))} (leaves {best:.0%} of the scan; sound wiring leaves {healthy:.0%})"
        return Finding(False, text), True
    if healthy > allowed:
        return Finding(None, f"sound wiring leaves {healthy:.0%} of the scan, and no known fault fits"), False
    unseen = f"; this check would not show that {_some(blind)}" if blind else ""
    return Finding(True, f"sound wiring leaves {healthy:.0%} of the scan{unseen}"), True


def _some(faults: list[str]) -> str:
    return ", or ".join(faults[:2]) + (f", or {len(faults) - 2} other faults" if len(faults) > 2 else "")


def _misfit(shapes: ComplexArray, scan: ComplexArray) -> float:
    """Return the share of a unit scan that the best aim's shapes leave."""
    shapes = shapes / (np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-300)
    adjoint = shapes.conj().swapaxes(1, 2)
    products = adjoint @ scan
    gains = np.linalg.solve(adjoint @ shapes + 1e-6 * np.eye(shapes.shape[2]), products[..., None])[..., 0]
    return float(1 - (products.conj() * gains).real.sum(axis=1).max())


def _aims(panel: Panel, position: FloatArray, spherical: bool) -> ComplexArray:
    """Return (aims, elements) responses around a place. The middle one is toward the place itself."""
    steps = np.linspace(-1, 1, 5)
    offsets = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2) * np.minimum(panel.beam_step / 4, _AIM_COSINE)
    range_m = np.full(len(offsets), np.linalg.norm(position - panel.position_m)) if spherical else None
    return panel.response(panel.cosines_to(position) + offsets, range_m)


def _rearrangements(panel: Panel) -> Iterator[tuple[str, IntArray]]:
    """Yield, for each way to hold the panel wrongly, whose weight each element gets."""
    numbers = np.arange(panel.size)
    for order, grid in (("", numbers.reshape(panel.rows, -1)), ("transposed", numbers.reshape(-1, panel.rows).T)):
        flips = {"": grid, "mirrored left to right": grid[:, ::-1], "mirrored top to bottom": grid[::-1]}
        for flip, flipped in {**flips, "mirrored both ways": grid[::-1, ::-1]}.items():
            if (flipped.ravel() != numbers).any() and not (order and min(panel.rows, panel.columns) == 1):
                yield " and then ".join(filter(None, (order, flip))), flipped.ravel()


def _ris_hypotheses(plan: Plan, number: int, position: FloatArray) -> _Hypotheses:
    site, surface = plan.site, plan.surfaces[number]
    panel, beam = surface.codebook.panel, plan.bs.weights[plan.bs_codewords[surface.scan[0]]]
    aims = _aims(panel, position, site.channel.spherical)
    fields = [aims * (end.coupling(panel, site.channel.spherical) @ beam) for end in (plan.bs.panel, site.rx_panel)]
    for name, order in (("", np.arange(panel.size)), *_rearrangements(panel)):
        out, back = (field[:, np.argsort(order)] @ surface.codebook.weights.T for field in fields)
        shapes = np.stack([out * back, out, back][: 2 + any(site.bs.rx_offset_m)], axis=-1)
        yield f"the {surface_name(plan, number)} is {name}", shapes - shapes.mean(axis=1, keepdims=True)


def _bs_hypotheses(plan: Plan, position: FloatArray, gains_measured: bool) -> _Hypotheses:
    site, panel, count = plan.site, plan.bs.panel, len(plan.surfaces)
    places_m, spherical = [surface.position_m for surface in site.surfaces], site.channel.spherical
    responses = np.array(
        [
            np.vstack([_aims(end, position, spherical), end.response_to(places_m, spherical)])
            for end in (panel, site.rx_panel)
        ]
    )

    def beams(order: IntArray) -> ComplexArray:
        element, toward_ris = np.argsort(order), responses[:, -count, None]
        hidden = toward_ris / toward_ris[..., element] if gains_measured else 1
        return (responses[..., element] * hidden) @ plan.bs.weights[plan.bs_codewords[plan.bs_scan]].T

    def shapes(sending: ComplexArray, receiving: ComplexArray) -> ComplexArray:
        """The echo goes out and back, each directly or by a parked surface."""
        out, back = sending[0], receiving[1]
        columns = [out[:-count] * back[:-count]]
        for via in range(-count, 0):
            columns += [out[:-count] * back[via] + out[via] * back[:-count], out[via] * back[via]]
        return np.stack(np.broadcast_arrays(*columns), axis=-1)

    numbers = np.arange(panel.size)
    sound = beams(numbers)
    yield "", shapes(sound, sound)
    faults = [
        (f"the BS channels are swapped so that the array is {name}", order) for name, order in _rearrangements(panel)
    ]
    for first, second in itertools.combinations(numbers if panel.size <= _MAX_PAIRED_ELEMENTS else (), 2):
        swapped = numbers.copy()
        swapped[[first, second]] = second, first
        faults.append((f"the BS channels of elements {first} and {second} are swapped", swapped))
    for name, wiring in faults:
        wrong = beams(wiring)
        yield name, shapes(wrong, wrong)
        yield f"{name} on TX or RX alone", shapes(wrong, sound)
