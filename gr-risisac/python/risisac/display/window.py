"""The picture as a Qt widget."""

import time
from collections.abc import Callable
from typing import Any

from PyQt5 import QtCore, QtWidgets

# isort: split
import numpy as np
import pyqtgraph as pg  # After PyQt5, or it may choose a Qt that GNU Radio does not use.

from risisac.array_types import FloatArray
from risisac.display import _layers
from risisac.display._beam_map import AXIS_LABELS
from risisac.display.picture import Picture

_INK = "#202020"
_REST_PER_DRAW = 2
_LEGEND_WIDTH = 170
_ROOMY = QtCore.QSize(1280, 840)
_Styles = dict[str, _layers.Style]


class Window(QtWidgets.QWidget):
    """Asks for a new picture on a timer, and rests at least twice as long as the last one took to draw.

    Attributes:
        views, maps: The plotted items of each panel, by layer.
    """

    def __init__(self, first: Picture, next_picture: Callable[[], Picture | None], frames_per_s: float) -> None:
        super().__init__()
        self._next_picture, self._period_s = next_picture, 1 / frames_per_s
        self.status, self.link = _text_line(), _text_line()
        self._canvas = pg.GraphicsLayoutWidget()
        self._canvas.setBackground("w")
        self._canvas.setMinimumSize(900, 520)
        layout = QtWidgets.QVBoxLayout(self)
        for widget in (self.status, self.link, self._canvas):
            layout.addWidget(widget, stretch=int(widget is self._canvas))
        self.setSizePolicy(QtWidgets.QSizePolicy.Expanding, QtWidgets.QSizePolicy.Expanding)
        self._lay_out_site(self._canvas.addLayout(0, 0), first)
        self._lay_out_panels(self._canvas.addLayout(1, 0), first)
        for row, share in enumerate((3, 2)):
            self._canvas.ci.layout.setRowStretchFactor(row, share)
        self._show(first)
        self._timer = QtCore.QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._tick)
        self._timer.start(0)

    def showEvent(self, event: Any) -> None:
        """Enlarge a window that is too small: Companion's scroll area ignores the size of its contents."""
        top = self.window()
        if top is not None and top.width() < self._canvas.minimumWidth() and (screen := top.screen()) is not None:
            top.resize(_ROOMY.boundedTo(screen.availableSize()))
        super().showEvent(event)

    def _lay_out_site(self, row: Any, first: Picture) -> None:
        self.views, self._frames = [], []
        for view in first.views:
            plot = _plot(row, view.axis_labels)
            plot.setTitle(view.title, color=_INK)
            plot.setAspectLocked()
            self._frames.append(plot.plot(pen=pg.mkPen("#ffffff00")))  # This alone sets the automatic range.
            self.views.append(_items(plot, _layers.SITE_LAYERS))
        _legend(row, self.views[0], _layers.SITE_LAYERS)

    def _lay_out_panels(self, row: Any, first: Picture) -> None:
        self.maps, self._images = [], []
        colours, levels = pg.colormap.get(_layers.ECHO_COLOURS), (-_layers.ECHO_RANGE_DB, 0)
        for beams in first.maps:
            plot = _plot(row, AXIS_LABELS)
            plot.setRange(xRange=(-1.1, 1.1), yRange=(-1.1, 1.1), padding=0)
            self._images.append((plot, _image(plot, beams.power_db, beams.corners, colours, levels)))
            self.maps.append(_items(plot, _layers.BEAM_LAYERS))
            if beams is first.maps[0]:
                _legend(row, self.maps[0], _layers.BEAM_LAYERS)
        _colour_bar(row, colours, levels, "dB from the peak")
        plot = _plot(row, ("column", "row"))
        plot.invertY()
        colours = pg.ColorMap(None, list(_layers.PHASE_COLOURS))
        corners = np.array([(0, 0), first.pattern_deg.shape[::-1]]) - 0.5
        self._images.append((plot, _image(plot, first.pattern_deg, corners, colours, (-180, 180))))
        _colour_bar(row, colours, (-180, 180), "phase, degrees")

    def _tick(self) -> None:
        began = time.monotonic()
        if (picture := self._next_picture()) is not None:
            self._show(picture)
            QtCore.QCoreApplication.sendPostedEvents()  # Paint now, so that the time taken is known.
        taken_s = time.monotonic() - began
        self._timer.start(round(1000 * max(self._period_s - taken_s, _REST_PER_DRAW * taken_s)))

    def _show(self, picture: Picture) -> None:
        self.status.setText(picture.status)
        style = f"font-weight: bold; color: {_layers.FAULT_COLOUR}" if picture.fault else "font-weight: bold"
        if style != self.status.styleSheet():
            self.status.setStyleSheet(style)
        self.link.setText(picture.link)
        for frame, view in zip(self._frames, picture.views, strict=True):
            if not np.array_equal(np.transpose(frame.getData()), view.corners_m):
                frame.setData(view.corners_m)
        layers = [view.layers for view in picture.views] + [beams.layers for beams in picture.maps]
        for items, points in zip(self.views + self.maps, layers, strict=True):
            for name, item in items.items():
                item.setData(x=points[name][:, 0], y=points[name][:, 1], connect="finite")
        images = [(beams.title, beams.power_db) for beams in picture.maps]
        images.append((picture.pattern_title, picture.pattern_deg))
        for (plot, image), (title, values) in zip(self._images, images, strict=True):
            if plot.titleLabel.text != title:
                plot.setTitle(title, color=_INK)
            image.setImage(values, autoLevels=False)


def _text_line() -> QtWidgets.QLabel:
    label = QtWidgets.QLabel()
    label.setTextFormat(QtCore.Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    return label


def _plot(row: Any, axis_labels: tuple[str, str]) -> Any:
    plot = row.addPlot(enableMenu=False)
    row.layout.setColumnStretchFactor(row.currentCol - 1, 1)
    plot.setPreferredWidth(300)  # Or a new title would shift the panels.
    for side, label in zip(("bottom", "left"), axis_labels, strict=True):
        axis = plot.getAxis(side)
        axis.setPen(_INK)
        axis.setTextPen(_INK)
        axis.enableAutoSIPrefix(False)
        axis.setLabel(label)
    return plot


def _items(plot: Any, styles: _Styles) -> dict[str, Any]:
    items = {}
    for name, style in styles.items():
        if style.marker:
            items[name] = pg.ScatterPlotItem(symbol=style.marker, size=style.size, brush=style.colour, pen=None)
        else:
            dashes = [6, 4] if style.dashed else None
            items[name] = pg.PlotCurveItem(pen=pg.mkPen(style.colour, width=style.size, dash=dashes), antialias=True)
        plot.addItem(items[name], ignoreBounds=True)
    return items


def _legend(row: Any, items: dict[str, Any], styles: _Styles) -> None:
    legend = pg.LegendItem(labelTextColor=_INK, verSpacing=-4, frame=False)
    for name, style in styles.items():
        if style.label:
            legend.addItem(items[name], style.label)
    holder = row.addViewBox(enableMouse=False, enableMenu=False)
    holder.setFixedWidth(_LEGEND_WIDTH)
    legend.setParentItem(holder)
    legend.anchor((0, 0), (0, 0), (0, 20))


def _image(plot: Any, values: FloatArray, corners: FloatArray, colours: Any, levels: tuple[float, float]) -> Any:
    image = pg.ImageItem(values, axisOrder="row-major", levels=levels, lut=colours.getLookupTable(nPts=256))
    image.setRect(QtCore.QRectF(*corners[0], *(corners[1] - corners[0])))
    plot.addItem(image)
    return image


def _colour_bar(row: Any, colours: Any, levels: tuple[float, float], label: str) -> None:
    bar = pg.ColorBarItem(levels, width=12, colorMap=colours, interactive=False)
    bar.getAxis("right").setTextPen(_INK)
    bar.getAxis("right").setLabel(label, color=_INK)
    bar.getAxis("right").setWidth(56)
    bar.setContentsMargins(0, 30, 12, 36)
    row.addItem(bar)
