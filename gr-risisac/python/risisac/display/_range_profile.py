"""Echo power against range, from the phases of several pilots."""

from dataclasses import dataclass

import numpy as np

from risisac.array_types import FloatArray
from risisac.display._layers import ECHO_RANGE_DB, decibels_from_peak, joined
from risisac.display._scans import Scan, scans_of
from risisac.estimation.records import Sighting, Sweep
from risisac.model.plan import Plan
from risisac.model.site import SPEED_OF_LIGHT_M_S

AXIS_LABELS = ("range (half the round trip), m", "echo, dB")

_BINS_PER_PILOT = 16
_DWELLS_PER_SCAN = 8


@dataclass(frozen=True, eq=False)
class RangeProfile:
    """(points, 2) metres and decibels for each of `RANGE_LAYERS`, and the (2, 2) corners of the axes."""

    title: str
    layers: dict[str, FloatArray]
    limits: FloatArray


class RangeProfiler:
    """Computes |sum_k w_k y_k exp(+j 4 pi f_k r / c)| over the pilots k, with a Hann window w, by an inverse FFT."""

    def __init__(self, plan: Plan) -> None:
        radio = plan.site.radio
        self._plan, self._scans = plan, scans_of(plan)
        self._places = (radio.pilot_subcarriers - radio.pilot_subcarriers[0]) // radio.subcarrier_step
        span = self._places[-1] + 1
        self._window = np.hanning(span + 2)[1:-1][self._places]
        self._period_m = SPEED_OF_LIGHT_M_S / (2 * radio.subcarrier_step * radio.subcarrier_spacing_hz)
        self._ranges_m = np.linspace(0, self._period_m, _BINS_PER_PILOT * 2 ** int(np.ceil(np.log2(span))), False)
        self._resolution_m = self._period_m / span
        self._surfaces_m = np.array([panel.position_m for panel in plan.site.surface_panels])
        self._feeds_m = np.linalg.norm(self._surfaces_m - plan.bs.panel.position_m, axis=1)

    def profile(self, sweep: Sweep | None, targets: tuple[Sighting, ...]) -> RangeProfile:
        """Return the envelope of each scan's strongest dwells, with the ranges at which the targets should echo."""
        levels = np.array([self._envelope(sweep, scan) for scan in self._scans])
        places_m = np.reshape([target.position_m for target in targets if target.position_m is not None], (-1, 3))
        direct_m = np.linalg.norm(places_m - self._plan.bs.panel.position_m, axis=1) % self._period_m
        around_m = (self._feeds_m + np.linalg.norm(places_m[:, None] - self._surfaces_m, axis=-1)) % self._period_m
        furthest_m = np.max([*direct_m, *around_m.ravel(), self._ranges_m[levels.max(axis=0).argmax()]])
        end_m = max(3 * self._feeds_m.max(), 6 * self._resolution_m)
        while end_m < 1.1 * furthest_m:  # In steps, so that the axis rests.
            end_m *= 2
        shown = self._ranges_m <= end_m

        def curves(rows: FloatArray) -> FloatArray:
            relative = (decibels_from_peak(row[shown] / levels.max()) for row in rows if row.any())
            return joined(np.column_stack([self._ranges_m[shown], row]) for row in relative)

        def marks(ranges_m: FloatArray) -> FloatArray:
            return joined(np.array([[range_m, -ECHO_RANGE_DB], [range_m, 0]]) for range_m in ranges_m.ravel())

        layers = {"bs": curves(levels[:1]), "ris": curves(levels[1:]), "direct": marks(direct_m)}
        layers["reflected"] = marks(around_m)
        title = f"Range profile: {self._plan.pilots} pilots, {self._resolution_m:.3g} m resolution"
        return RangeProfile(title, layers, np.array([[0, -ECHO_RANGE_DB], [min(end_m, self._period_m), 3]]))

    def _envelope(self, sweep: Sweep | None, scan: Scan) -> FloatArray:
        dwells = scan.dwells[scan.sent(sweep)]
        if not (sweep and len(dwells) and sweep.coherent and sweep.response.shape[1] == self._plan.pilots):
            return np.zeros(len(self._ranges_m))
        responses = scan.own_part(np.nan_to_num(sweep.response[dwells], posinf=0, neginf=0), coherent=True)
        strongest = responses[np.argsort(abs(responses).sum(axis=1))[-_DWELLS_PER_SCAN:]]
        spectra = np.zeros((len(strongest), len(self._ranges_m)), complex)
        spectra[:, self._places] = strongest * self._window
        return abs(np.fft.ifft(spectra)).max(axis=0)
