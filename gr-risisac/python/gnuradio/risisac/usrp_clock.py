"""USRP Clock: the radio's time, read from its received stream."""

import time

import pmt
from gnuradio.risisac._messages.pmt_values import to_pmt
from gnuradio.risisac._messages.tags import read_events
from gnuradio.risisac._messages.uhd import RX_RATE, time_tuple
from gnuradio.risisac._runtime.block import Block, Streams, checked_scene

from risisac.errors import RunError
from risisac.hardware.radios import RATE_TOLERANCE
from risisac.hardware.stream_clock import StreamClock
from risisac.model.scene import Scene

__all__ = ["usrp_clock"]

_PERIOD_S = 4e-3


class usrp_clock(Block):
    """Tells USRP Timing every few milliseconds how far the radio's clock has come.

    Asking the radio itself would wait behind its timed commands. The `rx_time` tags and the sample count do not.
    """

    def __init__(self, scene: Scene) -> None:
        super().__init__("USRP Clock", inputs=1)
        self._scene_rate = checked_scene(scene).radio.sample_rate_hz
        self._output("clock")

    def _begin(self) -> None:
        self._rate = self._scene_rate
        self._clock: StreamClock | None = None

    def _process(self, inputs: Streams, outputs: Streams) -> int:
        count, arrived_s = len(inputs[0]), time.monotonic()
        for tag in self.get_tags_in_window(0, 0, count, RX_RATE):
            self._rate = pmt.to_double(tag.value)
            if not abs(self._rate / self._scene_rate - 1) < RATE_TOLERANCE:
                raise RunError(
                    f"the radio samples at {self._rate:.9g} Hz, but the scene at {self._scene_rate:.9g} Hz; choose "
                    "radio.fft_size times radio.subcarrier_spacing_hz to be a rate that the radio has"
                )
        for event in read_events(self, count):
            match event.value:
                case (int(seconds), float(fraction)):
                    self._clock = self._clock or StreamClock(self._rate)
                    self._clock.stamped(event.position, seconds, fraction)
        if self._clock is not None:
            position = self.nitems_read(0) + count
            self._clock.arrived(position, arrived_s)
            heard = time_tuple(self._clock.radio_time(position))
            self._publish("clock", to_pmt, {"time": heard, "host_s": self._clock.host_s(position), "rate": self._rate})
        self.consume(0, count)
        if count < _PERIOD_S * self._rate:
            time.sleep(_PERIOD_S / 2)
        return 0
