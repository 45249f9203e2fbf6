"""A multi-channel radio in a room, element by element, from distances alone: it shares no physics with the product."""

import numpy as np

from scenes import SMALL_FFT, scene_with

TARGET_M = np.array([1.7, 2.6, 1.6])
DELAY_SAMPLES = 46
SCENE = scene_with(
    SMALL_FFT,
    {
        "radio.carrier_hz": 5.53e9,
        "channel": {"wavefront": "spherical", "rician_k_db": np.inf},
        "bs": {"position_m": [2.5, 0, 1.5], "facing": [0, 1, 0], "rows": 2, "columns": 2, "oversampling": 2},
        "ris": {"position_m": [0, 3, 1.2], "facing": [1, 0, 0], "rows": 6, "columns": 8},
        "sweep.ue_antennas": 2,
        "target": [],
        "ue": [],
    },
)


def _paths(these, those):
    distances = np.linalg.norm(these[:, None] - those, axis=-1)
    return np.exp(-2j * np.pi * distances / SCENE.radio.wavelength_m) / distances


class ArrayRadio:
    """Each run has its own channel gains. `ports[n]` is the radio channel that element n is plugged into.

    Leakage and clutter are some 50 dB above the target, which is there from sweep `target_from` on. From sweep
    `retune_at` on the channels have new phases.
    """

    def __init__(self, run, ports=(0, 1, 2, 3), target_from=np.inf, retune_at=np.inf, room=0, noise=1e-6):
        self._random, fixed = np.random.default_rng([run, 1]), np.random.default_rng([room, 2])
        self.tx_gains, self.rx_gains, *self._retuned = self._random.uniform(0.7, 1.2, (4, 4)) * np.exp(
            2j * np.pi * self._random.random((4, 4))
        )
        self._ports, self._target_from, self._retune_at, self._noise = list(ports), target_from, retune_at, noise
        bs, ris = SCENE.bs_panel.element_positions_m, SCENE.ris_panel.element_positions_m
        link, weights = _paths(ris, bs), SCENE.plan.ris.weights
        clutter = _paths(fixed.uniform([0, 2, 0], [5, 6, 3], (8, 3)), bs)
        # Crosstalk inside the radio is not reciprocal.
        leakage = (fixed.normal(size=(4, 4, 2)) @ [1, 1j]) * (0.02 + 0.06 * np.eye(4))
        self.empty = leakage + 0.1 * clutter.T @ clutter + 2e-3 * np.einsum("mr,cm,mt->crt", link, weights, link)
        one_way = _paths(TARGET_M[None], bs) + 0.06 * (weights * _paths(TARGET_M[None], ris)) @ link
        self._target = 1e-3 * one_way[:, :, None] * one_way[:, None]
        timeline = SCENE.frame.training_timelines()[1]
        self._codewords = timeline.codewords[np.searchsorted(timeline.offsets, range(SCENE.frame.samples), "right") - 1]
        self._position, self._held = 0, np.zeros((DELAY_SAMPLES, 4), complex)

    def exchange(self, sent):
        """Return the (samples, radio channels) received while these are sent."""
        pieces = [self._held]
        while len(sent):
            sweep, offset = divmod(self._position, SCENE.frame.samples)
            piece, sent = np.split(sent, [SCENE.frame.samples - offset])
            tx, rx = self._retuned if sweep >= self._retune_at else (self.tx_gains, self.rx_gains)
            matrices = rx[:, None] * (self.empty + (sweep >= self._target_from) * self._target) * tx
            codewords = self._codewords[offset : offset + len(piece)]
            pieces.append(np.einsum("srt,st->sr", matrices[codewords], piece[:, self._ports]))
            self._position += len(piece)
        received, self._held = np.split(np.concatenate(pieces), [-DELAY_SAMPLES])
        noise = self._random.standard_normal((len(received), 8), np.float32).view(np.complex64)
        return (received + self._noise * noise)[:, np.argsort(self._ports)].astype(np.complex64)
