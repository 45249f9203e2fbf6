"""Measures a multi-channel radio's gains against the RIS, whose place is known.

In a probe, sweep k is sent by element k mod N alone while every channel is recorded, so N sweeps give the matrix
M = diag(r) S diag(t) for each RIS codeword. Leakage and clutter are the same for all codewords. What differs is the
RIS's own echo, (r * a)(t * a)^T times a number, with a the BS's response toward the RIS.
"""

from dataclasses import dataclass

import numpy as np

from risisac.array_types import ComplexArray
from risisac.calibration.empty_room import Delay, Stream, measured_delay
from risisac.errors import InputError
from risisac.estimation.records import Status
from risisac.model.frame import Frame
from risisac.receiver.capture import Capture
from risisac.receiver.events import Event, EventKind, StreamLog
from risisac.receiver.framer import Framer

_FEWEST_ROUNDS = 2
_MAX_ROUNDS = 32
_MAX_ERROR_RAD = np.radians(5)
_ONE_PATH = 0.8
_DEAD = 0.1


@dataclass(frozen=True, eq=False)
class ChannelProbe:
    """The channels of one run.

    Attributes:
        tx_gains, rx_gains: (elements,) relative to element 0.
        coupling: (receiving, transmitting) elements, with the RIS parked and the gains taken out. It outlasts the run.
        coupling_error: The power of its error, relative to its own.
        error_deg: The standard deviation of each phase, from noise alone.
    """

    tx_gains: ComplexArray
    rx_gains: ComplexArray
    coupling: ComplexArray
    coupling_error: float
    error_deg: float
    sweeps: int
    delay: Delay


def probe_channels(frame: Frame, stream: Stream, source: str) -> ChannelProbe:
    """Measure the gains from a probe's events and pieces of (samples, elements). Errors name `source`."""
    plan, site = frame.plan, frame.plan.site
    if not len(plan.bs_scan) or len(plan.ris_scan) < 2:
        raise InputError(f"{source}: measuring channels needs both scans; set sweep.schedule to partial")
    columns, delay = _columns(frame, stream, source)
    means = np.stack([column.mean(axis=0) for column in columns], axis=-1)
    variance = float(np.mean([column.var(axis=0, ddof=1).mean() / len(column) for column in columns]))
    parked = means[plan.bs_scan]
    matrix, spread = parked.mean(axis=0), float(parked.var(axis=0).mean())
    if spread > 10 * variance + 0.01 * np.mean(abs(matrix) ** 2):
        raise InputError(f"{source}: the transmitter formed beams; record with the TX Beamformer's Probe set to Yes")
    scan = means[plan.ris_scan].reshape(len(plan.ris_scan), -1)
    _, strengths, shapes = np.linalg.svd(scan - scan.mean(axis=0), full_matrices=False)
    receive, paths, transmit = np.linalg.svd(shapes[0].reshape(matrix.shape))
    signal = strengths[0] ** 2 - variance * (len(scan) ** 0.5 + len(matrix)) ** 2
    error_rad = np.sqrt(len(matrix) * (variance + 1e-14 * np.mean(abs(matrix) ** 2)) / max(signal, 1e-300))
    if not error_rad < _MAX_ERROR_RAD or signal < strengths[0] ** 2 / 2:
        raise InputError(
            f"{source}: the RIS's echo is too weak to measure phases against; check that the RIS switches, "
            "raise the gains or record for longer"
        )
    if paths[0] ** 2 < _ONE_PATH:
        raise InputError(
            f"{source}: only {paths[0] ** 2:.0%} of the RIS's echo comes from one direction; "
            "it needs a clear line of sight to the BS, and a room in which nothing moves"
        )
    toward_ris = plan.bs.panel.response_to(site.ris.position_m, site.channel.spherical)
    rx_gains, tx_gains = receive[:, 0] / toward_ris, transmit[0] / toward_ris
    for side, gains in (("transmit", tx_gains), ("receive", rx_gains)):
        if abs(gains).min() < _DEAD * abs(gains).max():
            raise InputError(
                f"{source}: the {side} channel of element {abs(gains).argmin()} is more than 20 dB weaker than "
                "another; check its cable and gain"
            )
    rx_gains, tx_gains = rx_gains / rx_gains[0], tx_gains / tx_gains[0]
    error = max(variance, spread) / len(parked) / float(np.mean(abs(matrix) ** 2))
    coupling = matrix / np.outer(rx_gains, tx_gains)
    sweeps = sum(map(len, columns))
    return ChannelProbe(tx_gains, rx_gains, coupling, min(error, 1.0), float(np.degrees(error_rad)), sweeps, delay)


def _columns(frame: Frame, stream: Stream, source: str) -> tuple[list[ComplexArray], Delay]:
    """Return, for each transmitting element, the (sweeps, dwells, receiving elements) gains; and the delay."""
    elements, radio = frame.plan.bs.panel.size, frame.plan.site.radio
    framer, log, timed = Framer(frame, channels=elements), StreamLog(frame), False
    offsets: list[float] = []
    columns: list[list[ComplexArray]] = [[] for _ in range(elements)]
    faults: set[str] = set()

    def take(captures: list[Capture]) -> None:
        for capture in captures:
            status = capture.status
            if status is Status.OK:
                offsets.extend([capture.start] * (capture.tx_number == 0))
                status, doubted = log.verdict(capture), log.unconfirmed(capture)
                if (doubted is not None and doubted.any()) or not np.isfinite(capture.slots).all():
                    status = Status.INCOMPLETE
            if status is not Status.OK:
                faults.add(str(status))
                continue
            # A sweep is read from the nearest whole sample, which need not be the same one each time.
            subcarrier, slots = radio.pilot_subcarriers[radio.main_pilot], capture.slots[..., radio.main_pilot]
            turn = 2 * np.pi * subcarrier * (capture.start - round(capture.start)) / radio.fft_size
            columns[capture.tx_number % elements].append(slots.mean(axis=1, dtype=complex) * np.exp(1j * turn))

    for item in stream:
        if isinstance(item, Event):
            timed |= item.kind is EventKind.TIME and item.position == 0
            log.add(item)
        else:
            take(framer.push(item))
        if min(map(len, columns)) >= _MAX_ROUNDS:
            break
    else:
        take(framer.finish())
    if (rounds := min(map(len, columns))) < _FEWEST_ROUNDS:
        advice = f"others were {', '.join(sorted(faults))}" if faults else f"record {4 * elements} sweeps or more"
        raise InputError(f"{source}: an element has {rounds} whole sweeps, but each needs {_FEWEST_ROUNDS}; {advice}")
    stacks = [np.array(column) for column in columns]
    turns = [np.einsum("sdn,dn->s", stack, stack[0].conj()) for stack in stacks]
    aligned = [
        stack * np.exp(1j * (np.angle(turn.sum()) - np.angle(turn)))[:, None, None]
        for stack, turn in zip(stacks, turns, strict=True)
    ]
    return aligned, measured_delay(frame.plan.site, offsets[0] if offsets else None, timed)
