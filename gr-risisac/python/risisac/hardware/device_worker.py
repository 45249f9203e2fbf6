"""Carries patterns to a device in a thread of its own, so that a slow or dead device never holds up the samples."""

import contextlib
import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from risisac.errors import RunError
from risisac.hardware.device import Device, DeviceReset, Pattern

_log = logging.getLogger("risisac")

FAILED = b""
"""What a device holds from an error until it next confirms a pattern."""

_POLL_S = 0.01
_PAUSE_S = 0.05
_ATTEMPTS = 3
_STUCK_S = 5.0
_MAX_REPORTS = 4096
_MAX_WARNINGS = 10


def identity(pattern: Pattern) -> bytes:
    """Return what two patterns share exactly if a device need not switch between them."""
    values = pattern.weights.astype("c8") if pattern.states is None else pattern.states.astype("u1")
    return b"%d:" % pattern.codeword + values.tobytes()


@dataclass(frozen=True)
class Report:
    """A change in what is known of a device.

    Attributes:
        passed: How far the stream had come. The change happened later than this sample.
        held: The `identity` of the pattern that it confirmed, `FAILED`, or None while it switches.
        lost: It may have lost its pattern even before.
    """

    passed: int
    host_s: float
    held: bytes | None = None
    lost: bool = False


class DeviceWorker:
    """Opens a device and keeps it at the latest pattern wanted, retrying for `give_up_s` before it calls `fail`.

    A `dispensable` device, one surface among several, is retried for as long as the run lasts, once it has been opened.

    Attributes:
        ready: Set once the first pattern is in place, or the worker has ended.
        given_up: Why a dispensable device has been failing for `give_up_s`, until it answers again.
        slowest_s: The longest that a confirmed pattern has taken.
    """

    def __init__(
        self,
        device: Device,
        name: str,
        first: Pattern,
        give_up_s: float,
        fail: Callable[[Exception], None],
        dispensable: bool = False,
    ) -> None:
        self._dispensable = dispensable
        self.given_up: RunError | None = None
        self._device, self._name, self._give_up_s, self._fail = device, name, give_up_s, fail
        self._wanted, self._passed = first, 0
        self._held: bytes | None = None
        self._reports: deque[Report] = deque(maxlen=_MAX_REPORTS)
        self._changed, self._stopping, self.ready = threading.Condition(), threading.Event(), threading.Event()
        self._alive_s, self.slowest_s, self._warnings = time.monotonic(), 0.0, 0
        self._thread = threading.Thread(target=self._run, name=f"risisac {name}", daemon=True)
        self._thread.start()

    def want(self, pattern: Pattern, passed: int) -> list[Report]:
        """Ask for a pattern now that the stream has passed a sample, and return what has happened since the last call.

        Raises:
            RunError: If one of the device's methods does not return.
        """
        if (stuck_s := time.monotonic() - self._alive_s) > max(_STUCK_S, self._give_up_s) + self._device.switch_s:
            raise RunError(f"{self._name} has not returned from a call for {stuck_s:.0f} s")
        with self._changed:
            if pattern is not self._wanted:
                self._changed.notify()
            self._wanted, self._passed = pattern, passed
            reports = list(self._reports)
            self._reports.clear()
        return reports

    def stop(self, timeout_s: float) -> bool:
        """Have the device closed, and tell whether that was done in time."""
        self._stopping.set()
        self._thread.join(timeout_s)
        return not self._thread.is_alive()

    def _run(self) -> None:
        try:
            try:
                self._device.open()
            except OSError as error:
                raise RunError(f"cannot open {self._name}: {error.strerror or error}") from None
            self._serve()
        except Exception as error:
            if not self._stopping.is_set():
                self._fail(error)
        finally:
            with contextlib.suppress(OSError):
                self._device.close()
            self.ready.set()

    def _serve(self) -> None:
        failures, sound_s, is_open = 0, time.monotonic(), True
        while not self._stopping.is_set():
            self._alive_s = time.monotonic()
            try:
                if not is_open:
                    self._device.open()
                    is_open = True
                self._step()
                failures, sound_s, self.given_up = 0, time.monotonic(), None
            except OSError as error:
                failures += 1
                self._report(FAILED, lost=not isinstance(error, TimeoutError))
                self._complain(error, failures, time.monotonic() - sound_s)
                if not isinstance(error, TimeoutError | DeviceReset):
                    is_open = False
                    with contextlib.suppress(OSError):
                        self._device.close()
                self._stopping.wait(_PAUSE_S if failures > 1 else 0)

    def _step(self) -> None:
        with self._changed:
            if identity(self._wanted) == self._held:
                self._changed.wait(_POLL_S)
            pattern, key = self._wanted, identity(self._wanted)
            if self._held not in (key, FAILED):
                self._report(None)
        if key == self._held:
            self._device.poll()
            return
        began_s = time.monotonic()
        self._device.apply(pattern)
        self._report(key)
        if self.ready.is_set():
            self.slowest_s = max(self.slowest_s, time.monotonic() - began_s)
        self.ready.set()

    def _report(self, held: bytes | None, lost: bool = False) -> None:
        with self._changed:
            self._held = held
            self._reports.append(Report(self._passed, time.monotonic(), held, lost))

    def _complain(self, error: OSError, failures: int, failing_s: float) -> None:
        cause = error.strerror or str(error) or type(error).__name__
        if failures >= _ATTEMPTS and failing_s >= self._give_up_s:
            failure = RunError(
                f"{self._name} failed {failures} times in {failing_s:.1f} s: {cause}. Check its cable and its power."
            )
            if not self._dispensable:
                raise failure from None
            if self.given_up is None:
                _log.error("%s Its stage is left out until it answers again.", failure)
            self.given_up = failure
        if failures == 1 and self._warnings < _MAX_WARNINGS:
            self._warnings += 1
            _log.warning("%s: %s; trying again", self._name, cause)
