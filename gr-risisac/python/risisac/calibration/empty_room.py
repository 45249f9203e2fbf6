"""Measures the empty room and the delay from a stream of echo samples."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from risisac.array_types import ComplexArray
from risisac.calibration._averaging import averaged, with_true_delay
from risisac.errors import InputError
from risisac.estimation.records import Status, Sweep
from risisac.estimation.status import ADVICE
from risisac.model.frame import Frame, make_frame
from risisac.model.plan import make_plan
from risisac.model.site import Site
from risisac.receiver.background import Background
from risisac.receiver.capture import Capture
from risisac.receiver.combiner import Combiner
from risisac.receiver.drift import DriftTracker
from risisac.receiver.events import Event, EventKind

Stream = Iterable[ComplexArray | Event]
"""Pieces of samples, each after the events that fall on it."""

_FEWEST_SWEEPS = 8
_MAX_VALUES = 2**24
_MAX_DELAY_S = 0.02
_RESTLESS = 4.0
_MOVING = 0.01


@dataclass(frozen=True)
class Delay:
    """The TX-RX delay, as far as a received stream shows it.

    Attributes:
        offset_samples: From the start of the stream to sweep 0, if the stream holds that sweep.
        doubt: Why that offset need not be the delay; None if it is.
    """

    offset_samples: float | None
    doubt: str | None

    @property
    def samples(self) -> float | None:
        return None if self.doubt else self.offset_samples


@dataclass(frozen=True)
class Steadiness:
    """How the radio's phase and gain change within one sweep, as the markers show it.

    Attributes:
        drift_deg, drift_db: The rms change.
        wander_deg: The rms part of it that follows no smooth course.
        resolution_deg: The rms change that noise alone would show.
        drifting: Whether any change stands out from that.
    """

    drift_deg: float
    drift_db: float
    wander_deg: float
    resolution_deg: float
    drifting: bool

    @classmethod
    def of(cls, frame: Frame, captures: list[tuple[int, complex, float]]) -> "Steadiness":
        """Judge the number, `drift` and `drift_variance` of each whole sweep."""
        tracker, changes = DriftTracker(frame), np.array([capture[1] for capture in captures])
        drifts, variances = [tracker.update(*capture) for capture in captures], np.array([c[2] for c in captures])
        clear = variances <= 4 * np.median(variances)
        noise = float(variances[clear].mean()) / 2
        phase, gain = (max(np.mean(part[clear] ** 2) - noise, 0) ** 0.5 for part in (changes.imag, changes.real))
        wander = drifts[-1].wander / 2 if drifts[-1] else 0.0
        in_degrees = np.degrees([phase, min(wander**0.5, phase), noise**0.5]).tolist()
        return cls(in_degrees[0], float(gain * 20 / np.log(10)), in_degrees[1], in_degrees[2], any(drifts))


@dataclass(frozen=True, eq=False)
class Survey:
    """An empty room, measured.

    Attributes:
        noise_power: The receiver's own share of the background's variance.
        sweeps, rejected: How many sweeps were used, and how many were left out, by status.
        ranging: With many pilots, what the ranges are measured from.
    """

    background: Background
    noise_power: float
    delay: Delay
    rejected: dict[Status, int]
    warnings: tuple[str, ...]
    sweeps: int
    steadiness: Steadiness
    ranging: str | None = None


class _Surveyor(Combiner):
    """A combiner that also notes where sweep 0 began, the noise and the radio's drift."""

    def __init__(self, frame: Frame) -> None:
        super().__init__(frame, raw=True)
        self.drifts: list[tuple[int, complex, float]] = []
        self._slots = frame.plan.slots_per_dwell
        self.offset_samples: float | None = None
        self.timed = False
        self.noise_powers: list[float] = []
        self._radio_rate, self._period = frame.plan.site.radio.sample_rate_hz, frame.samples
        self._clocks: list[tuple[int, int, float]] = []
        self._bursts: list[tuple[int, int, float]] = []

    def note(self, event: Event) -> None:
        self.timed |= event.kind is EventKind.TIME and event.position == 0
        match event.value:
            case (int(seconds), float(fraction)):
                self._clocks.append((event.position, seconds, fraction))
            case (int(sweep), int(seconds), float(fraction)):
                self._bursts.append((sweep, seconds, fraction))
        super().note(event)

    def _timed_delay(self, capture: Capture) -> float | None:
        """Return the samples from when a sweep was sent to when it came, if the stream tells both times."""
        clocks = [clock for clock in self._clocks if clock[0] <= capture.start]
        bursts = [burst for burst in self._bursts if burst[0] <= capture.tx_number]
        if not clocks or not bursts:
            return None
        (position, rx_seconds, rx_fraction), (sweep, tx_seconds, tx_fraction) = clocks[-1], bursts[-1]
        elapsed = (rx_seconds - tx_seconds + (rx_fraction - tx_fraction)) * self._radio_rate
        return elapsed + capture.start - position - (capture.tx_number - sweep) * self._period

    def _sweep(self, capture: Capture) -> Sweep:
        if capture.status is Status.OK:
            if not self.noise_powers and (delay := self._timed_delay(capture)) is not None:
                self.offset_samples, self.timed = delay, True
            elif not self.noise_powers and capture.tx_number == 0:
                self.offset_samples = capture.start
            self.noise_powers.append(self._slots * capture.noise_power)
            self.drifts.append((capture.number, capture.drift, capture.drift_variance))
        return super()._sweep(capture)


def sweeps_in(stream: Stream, combiner: Combiner) -> Iterator[Sweep]:
    """Yield every sweep of a stream. One that lacks more than a tenth of its dwells is `INCOMPLETE`."""

    def marked(sweeps: list[Sweep]) -> list[Sweep]:
        return [
            s if np.isnan(s.echoes).sum() <= len(s.echoes) // 10 else replace(s, status=Status.INCOMPLETE)
            for s in sweeps
        ]

    for item in stream:
        if isinstance(item, Event):
            combiner.note(item)
        else:
            yield from marked(combiner.push(item))
    yield from marked(combiner.finish())


def whole_sweeps(sweeps: Iterable[Sweep], limit: int) -> tuple[list[Sweep], dict[Status, int]]:
    """Return the first `limit` sweeps that are `OK`, and the count of the others among them by status."""
    whole: list[Sweep] = []
    rejected: Counter[Status] = Counter()
    for sweep in sweeps:
        if sweep.status is Status.OK:
            whole.append(sweep)
        else:
            rejected[sweep.status] += 1
        if len(whole) >= limit:
            break
    return whole, dict(rejected)


def counted(rejected: dict[Status, int]) -> str:
    """Return counts as in `3 clipped, 1 retuned`."""
    return ", ".join(f"{count} {status}" for status, count in rejected.items())


def survey_room(site: Site, stream: Stream, source: str, sweeps: int = 256) -> Survey:
    """Average up to `sweeps` whole sweeps of an empty room. Errors name `source`.

    Raises:
        InputError: If there are fewer than 8, or if something moved.
    """
    frame = make_frame(make_plan(site))
    surveyor = _Surveyor(frame)
    limit = max(min(sweeps, _MAX_VALUES // (frame.plan.dwells * frame.plan.pilots)), _FEWEST_SWEEPS)
    whole, rejected = whole_sweeps(sweeps_in(stream, surveyor), limit)
    if len(whole) < _FEWEST_SWEEPS:
        advice = f"the others are {counted(rejected)}" if rejected else "record for longer, with this scene's [radio]"
        advice += "".join(f"; {ADVICE[status]}" for status in rejected if status in ADVICE)
        raise InputError(f"{source}: has {len(whole)} whole sweeps, but calibration needs {_FEWEST_SWEEPS}; {advice}")
    responses = np.array([sweep.response for sweep in whole])
    if (counts := np.isfinite(responses[..., 0]).sum(axis=0)).min() < _FEWEST_SWEEPS // 2:
        raise InputError(
            f"{source}: dwell {counts.argmin()} is missing in {len(whole) - counts.min()} of {len(whole)} sweeps; "
            "record for longer, and check that every board follows its commands"
        )
    noise_power, steadiness = float(np.median(surveyor.noise_powers)), Steadiness.of(frame, surveyor.drifts)
    background, ranging = averaged(frame, responses, noise_power, steadiness.drifting), None
    warnings = _scatter_warnings(background, noise_power, steadiness, source)
    if surveyor.timing is not None:
        background, ranging = with_true_delay(frame.plan, background, surveyor.timing.isolated)
    delay = measured_delay(site, surveyor.offset_samples, surveyor.timed)
    return Survey(background, noise_power, delay, rejected, warnings, len(whole), steadiness, ranging)


def measured_delay(site: Site, offset_samples: float | None, timed: bool) -> Delay:
    """Judge where sweep 0 began, in a stream that did or did not open with `rx_time`."""
    if offset_samples is None:
        return Delay(None, "the stream does not hold the whole of the transmitter's first sweep")
    if offset_samples > _MAX_DELAY_S * site.radio.sample_rate_hz:
        return Delay(offset_samples, "that is too long for a radio's delay, so the two streams did not start together")
    return Delay(offset_samples, None if timed else "without rx_time, nothing says that the streams started together")


def _scatter_warnings(background: Background, noise_power: float, radio: Steadiness, source: str) -> tuple[str, ...]:
    power, variance = (abs(background.response) ** 2).mean(axis=1), background.variance
    noise_power += 1e-12 * float(power.max()) + 1e-300  # Samples have single precision.
    dwell = int(variance.argmax())
    if variance[dwell] < _RESTLESS * noise_power * (1 + 8 / background.sweeps):
        return ()
    wanders = np.radians(radio.wander_deg) ** 2 * power[dwell] > variance[dwell]
    cause = f"the radio's phase wanders by {radio.wander_deg:.2g} deg a sweep"
    finding = (
        f"{cause if wanders else 'the room was not empty or not steady'}: dwell {dwell} changed from sweep to sweep by "
        f"{10 * np.log10(variance[dwell] / noise_power):.0f} dB more than the noise"
    )
    if variance.sum() > _MOVING * power.sum():
        raise InputError(
            f"{source}: {finding}, too much to subtract anything. Record again with nobody in the room; "
            "in a simulation with impairments.ris_echo, set channel.static_bs_ris"
        )
    return (f"{finding}. Targets no stronger than that change will be missed",)
