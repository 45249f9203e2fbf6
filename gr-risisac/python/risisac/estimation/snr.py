"""Signal-to-noise ratios that stay finite without noise or without signal."""

import math

import numpy as np

from risisac.estimation.records import Sweep

_LIMIT_DB = 300.0


def ratio_db(amplitude: float, noise_rms: float) -> float:
    """Return 20 log10(amplitude / noise_rms), held within +-300 dB."""
    if amplitude <= 0 or noise_rms <= 0:
        return _LIMIT_DB if amplitude > 0 else -_LIMIT_DB
    return max(-_LIMIT_DB, min(_LIMIT_DB, 20 * (math.log10(amplitude) - math.log10(noise_rms))))


def noise_rms(sweep: Sweep) -> float:
    """Return a dwell's rms noise: as measured, or else from the median magnitude, since most beams miss the target."""
    if sweep.noise_power is not None:
        return math.sqrt(sweep.noise_power)
    return float(np.median(abs(sweep.echoes[np.isfinite(sweep.echoes)])) / math.sqrt(math.log(2)))
