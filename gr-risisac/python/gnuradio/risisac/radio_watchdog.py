"""Radio Watchdog: restarts a reception that has stopped, or stops the flowgraph with the cause."""

import threading
import time

from gnuradio.risisac._runtime.block import Block, Streams, log
from gnuradio.risisac._runtime.parameters import checked_seconds
from gnuradio.risisac.radio_setup import radio_setup

from risisac.errors import InputError, RunError

__all__ = ["radio_watchdog"]

_ATTEMPTS = 3
_REST_S = 0.01


class radio_watchdog(Block):
    """Watches the received stream. gr-uhd only warns when a radio rejects UHD's restart after an overflow.

    Args:
        radio: Its `read_back` tells it which source block to restart.
        silence_s: How long the stream may pause before each of three attempts to restart it.
        first_s: How much longer the first sample may take.

    Attributes:
        restarts: How often this run has told the radio to stream again.
    """

    def __init__(self, radio: radio_setup, silence_s: float = 1.0, first_s: float = 15.0) -> None:
        super().__init__("Radio Watchdog", inputs=1)
        if not isinstance(radio, radio_setup):
            raise InputError(f"radio: must be the ID of a Radio Setup block, not {radio!r}")
        self._radio, self._silence_s = radio, checked_seconds("silence_s", silence_s, 0.1, 3600)
        self._first_s, self.restarts = checked_seconds("first_s", first_s, 0, 3600), 0

    def _begin(self) -> None:
        self._heard_s, self._attempts, self.restarts = time.monotonic() + self._first_s, 0, 0
        self._ending = threading.Event()
        threading.Thread(target=self._guarded, args=(self._watch, self._ending), daemon=True).start()

    def _process(self, inputs: Streams, outputs: Streams) -> int:
        self._heard_s, self._attempts = time.monotonic(), 0
        self.consume(0, len(inputs[0]))
        if len(inputs[0]) < self._input_buffer_samples // 8:
            time.sleep(_REST_S)
        return 0

    def _watch(self, ending: threading.Event) -> None:
        # A host that was suspended finds the stream silent too, so the silence must outlast a second look.
        while not ending.wait(self._silence_s / 4):
            if self._is_overdue() and not ending.wait(self._silence_s / 4) and self._is_overdue():
                self._attempts += 1
                if self._attempts > _ATTEMPTS:
                    raise RunError(
                        f"no samples have come from the {self._radio.profile.title} for "
                        f"{time.monotonic() - self._heard_s:.0f} s. Its reception did not resume after an overflow, "
                        "or its link is down. Check its cable, and lower the sample rate"
                    )
                if self._radio.restart_reception():
                    self.restarts += 1
                    log.warning("Radio Watchdog: reception has stopped, so the radio was told to start again")

    def _is_overdue(self) -> bool:
        return time.monotonic() - self._heard_s > (1 + self._attempts) * self._silence_s

    def _end(self, complete: bool) -> None:
        self._ending.set()
