"""Relates the host's clock to a radio's sample count."""

import math
from collections import deque

_MAX_DRIFT = 2e-4
_WINDOW_S = 1.0
_STEADY_WINDOWS = 3
_STEADY_S = 2e-3


class StreamClock:
    """Tells which sample would be arriving now if the host had no backlog.

    Samples can come late but never early, so the clock follows the lower envelope of arrival time minus sample time.
    That envelope rises only as fast as two oscillators drift apart, or by a loss that a timestamp shows. Without
    timestamps it also rises after seconds of a constant lag while nothing held the stream up, as after a loss.
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate = rate_hz
        self._origin_s = self._window_low_s = math.inf
        self._seen_s = self._window_end_s = -math.inf
        self._lows_s: deque[float] = deque(maxlen=_STEADY_WINDOWS)
        self._stamp: tuple[int, int, float] | None = None

    def arrived(self, samples: int, host_s: float, held_up: bool = False) -> None:
        """Note that the stream has reached a count. It is held up if this block cannot pass its samples on."""
        origin_s = host_s - samples / self._rate
        self._origin_s = min(self._origin_s + _MAX_DRIFT * (host_s - self._seen_s), origin_s)
        self._seen_s, self._window_low_s = host_s, min(self._window_low_s, origin_s)
        if held_up or self._stamp is not None:
            self._lows_s.clear()
        if host_s >= self._window_end_s:
            self._lows_s.append(self._window_low_s)
            self._window_low_s, self._window_end_s = math.inf, host_s + _WINDOW_S
            if len(self._lows_s) == _STEADY_WINDOWS and max(self._lows_s) - min(self._lows_s) < _STEADY_S:
                self._origin_s = max(self._origin_s, min(self._lows_s))

    def stamped(self, position: int, seconds: int, fraction: float) -> None:
        """Take an `rx_time` tag, before the arrival of its sample is noted."""
        if self._stamp is not None:
            then_seconds, then_fraction = self.radio_time(position)
            self._origin_s += max((seconds - then_seconds) + (fraction - then_fraction), 0)
        self._stamp = position, seconds, fraction

    def radio_time(self, position: int) -> tuple[int, float]:
        """Return the radio's whole seconds and fraction at a sample that follows a timestamp."""
        assert self._stamp is not None
        since, seconds, fraction = self._stamp
        whole, fraction = divmod(fraction + (position - since) / self._rate, 1)
        return seconds + int(whole), fraction

    def position(self, host_s: float) -> float:
        """Return the count that arrives at a time on the host's clock."""
        return (host_s - self._origin_s) * self._rate

    def host_s(self, position: int) -> float:
        """Return the time on the host's clock at which a count arrives."""
        return self._origin_s + position / self._rate
