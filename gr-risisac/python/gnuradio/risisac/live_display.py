"""Live Display: the site, the beams and the link in a Qt widget."""

import time
from dataclasses import replace
from typing import Any

from gnuradio.risisac._runtime import failure as _failure
from gnuradio.risisac._runtime.picture_block import PictureBlock

from risisac.display.picture import Picture
from risisac.errors import InputError
from risisac.model.scene import Scene

__all__ = ["live_display"]

_STALE_S = 5.0


class live_display(PictureBlock):
    """Draws the newest result on a timer in Qt's thread, and skips those that came in between.

    Args:
        frames_per_s: The most pictures a second. A slow machine draws fewer.
        show_sent: Start with the switch on that marks the beams being sent.
    """

    def __init__(self, scene: Scene, frames_per_s: float = 10, show_sent: bool = False) -> None:
        super().__init__("Live Display", scene)
        if not 0.01 <= frames_per_s <= 100:
            raise InputError(f"frames_per_s: must be from 0.01 to 100, not {frames_per_s!r}")
        try:
            from risisac.display.window import QtWidgets, Window
        except ImportError as error:
            raise InputError(f"the Live Display needs PyQt5 and pyqtgraph ({error})") from None
        if QtWidgets.QApplication.instance() is None:
            raise InputError("the Live Display needs a QApplication; in Companion, set Generate Options to QT GUI")
        self._period_s = scene.frame.duration_s
        self._shown: tuple[int, str] = 0, ""
        self._fresh_at = time.monotonic()
        first = self._composer.picture(self._history.moment())
        self._window = Window(first, lambda: self._guarded(self._next_picture), frames_per_s)
        self._window.show_sent.setChecked(bool(show_sent))

    def qwidget(self) -> Any:
        """Return the PyQt5 widget, to put in a layout."""
        return self._window

    def _next_picture(self) -> Picture | None:
        """Return a picture if there is something new to show."""
        moment = self._history.moment()
        if moment.count != self._shown[0] or not self._running:
            self._fresh_at = time.monotonic()
        trouble = self._trouble()
        if (moment.count, trouble) == self._shown:
            return None
        self._shown = moment.count, trouble
        picture = self._composer.picture(moment)
        return replace(picture, status=f"{trouble}. {picture.status}", fault=True) if trouble else picture

    def _trouble(self) -> str:
        """Say why the picture stands still, if it should not."""
        if failures := _failure.failures():
            return f"Stopped by {failures[0]}"
        waited_s = time.monotonic() - self._fresh_at
        return f"No result for {waited_s:.0f} s" if waited_s > _STALE_S + 2 * self._period_s else ""
