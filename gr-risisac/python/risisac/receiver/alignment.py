"""Finds a multi-channel radio's gains of this run, by comparing each BS scan with the empty room's coupling.

With S the coupling between the antennas, w the weights of a beam, and t and r the gains of the transmit and receive
channels, the channels receive y = r * (S (t * w)). So y / r - S (t * w) = 0, which is linear in 1 / r and t.
"""

from dataclasses import dataclass

import numpy as np

from risisac.array_types import ComplexArray, FloatArray

_MAX_AVERAGED = 16
_NOISE_MARGIN = 2.5
_TARGET_MARGIN = 10.0
"""Free gains explain part of a target's echo too, but rarely this many times more than they leave."""
_MAX_MISMATCH = 0.1


@dataclass(frozen=True, eq=False)
class TxError:
    """What the transmit channels did wrong in one sweep.

    Attributes:
        gains: (elements,) the factor by which each element's weight was off, up to a common one.
        share: How far to move the correction toward undoing that, from 0 to 1.
    """

    sweep: int
    gains: ComplexArray
    share: float


@dataclass(frozen=True, eq=False)
class Verdict:
    """One BS scan, judged.

    Attributes:
        aligned: Whether the sweep's beams were right.
        empty: Whether some gains make the scan that of the empty room.
        mismatch_db: What the best gains leave unexplained, relative to the scan.
    """

    aligned: bool
    empty: bool
    mismatch_db: float
    tx_error: TxError | None = None


class Alignment:
    """Learns the gains while the room is empty, and holds and watches them while it is not.

    Args:
        weights: (beams, elements) of the BS scan.
        coupling: (receiving, transmitting) elements.
        coupling_error: The power of the error in `coupling`, relative to its own.
        tolerance: The relative mismatch up to which the room counts as empty, if that is more than the noise.

    Attributes:
        rx_correction: (elements,) 1 / r.
    """

    def __init__(
        self,
        weights: ComplexArray,
        coupling: ComplexArray,
        coupling_error: float,
        rx_gains: ComplexArray,
        tolerance: float,
    ) -> None:
        by_transmitter = weights[:, None, :] * coupling / np.linalg.norm(coupling)
        self._expected = by_transmitter.sum(axis=2)
        self._expected /= np.linalg.norm(self._expected)
        basis, self._triangle = np.linalg.qr(by_transmitter.reshape(-1, len(coupling)))
        self._basis = basis.conj().reshape(by_transmitter.shape)
        self._error, self._tolerance = coupling_error + 1e-13, tolerance
        self.rx_correction = 1 / rx_gains
        self._locked, self._averaged = False, 0

    def judge(self, sweep: int, scan: ComplexArray, noise_power: FloatArray) -> Verdict:
        """Take a (beams, elements) scan, and the (elements,) variance of the noise in each of its values."""
        norms = np.linalg.norm(scan, axis=0)
        if not (np.isfinite(norms).all() and norms.all()):
            return Verdict(False, False, 0.0)
        projections = np.einsum("bn,bnt->tn", scan / norms, self._basis)
        _, values, vectors = np.linalg.svd(projections)
        mismatch = max(1 - values[0] ** 2, 1e-15)
        correction = vectors[0].conj() / norms
        held = scan * self.rx_correction
        held_mismatch = 1 - abs(np.vdot(self._expected, held)) ** 2 / np.vdot(held, held).real
        noise = _NOISE_MARGIN * (len(scan) * float(noise_power @ abs(correction) ** 2) + self._error)
        quiet = mismatch <= noise
        empty = mismatch <= min(max(noise, self._tolerance), _MAX_MISMATCH)
        agrees = held_mismatch <= min(1.5 * noise if quiet else _TARGET_MARGIN * mismatch, _MAX_MISMATCH)
        self._locked |= empty and agrees
        tx_error = None
        if empty and (quiet or not agrees):
            self._averaged = min(self._averaged + 1, _MAX_AVERAGED) if agrees else 1
            share = 1 / self._averaged
            self.rx_correction = blended(self.rx_correction, correction, share)
            gains = np.linalg.lstsq(self._triangle, projections @ vectors[0].conj(), rcond=None)[0]
            tx_error = TxError(sweep, gains / abs(gains).max(), share)
        return Verdict(bool(self._locked and agrees), bool(empty), float(10 * np.log10(mismatch)), tx_error)


def blended(old: ComplexArray, new: ComplexArray, share: float) -> ComplexArray:
    """Return gains that are a share of the way from old to new, whose common factor is ignored. The largest is 1."""
    overlap = np.vdot(new, old)
    new = new * (np.linalg.norm(old) / np.linalg.norm(new) * np.exp(1j * np.angle(overlap)))
    gains = old + share * (new - old)
    return gains / abs(gains).max()
