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
from risisac.display._range_profile import AXIS_LABELS
from risisac.display.picture import Picture

_INK = "#202020"
_REST_PER_DRAW = 2
_GLYPHS = {"o": "&#9679;", "s": "&#9632;", "d": "&#9670;", "+": "+", "x": "&times;"}
_MAPS_IN_A_ROW = 3
_PLOT_WIDTH = 200
_ROOMY = QtCore.QSize(1400, 940)
_Styles = dict[str, _layers.Style]


class Window(QtWidgets.QWidget):
    """Asks for a new picture on a timer, and rests at least twice as long as the last one took to draw.

    Attributes:
        views, maps, profile: The plotted items of each panel, by layer.
        show_sent: The switch that marks the beams of the newest sweep.
    """

    def __init__(self, first: Picture, next_picture: Callable[[], Picture | None], frames_per_s: float) -> None:
        super().__init__()
        self._next_picture, self._period_s, self._picture = next_picture, 1 / frames_per_s, first
        self.status, self.link, self.sent = _text_line(), _text_line(), QtWidgets.QLabel()
        self.show_sent = QtWidgets.QPushButton("Show the beams being sent")
        self.show_sent.setCheckable(True)
        self.show_sent.toggled.connect(lambda _: self._show(self._picture))
        self._canvas = pg.GraphicsLayoutWidget()
        self._canvas.setBackground("w")
        self._canvas.setMinimumSize(900, 520)
        layout = QtWidgets.QGridLayout(self)
        for place, widget in enumerate((self.status, self.show_sent, self.link, self.sent)):
            layout.addWidget(widget, *divmod(place, 2))
        layout.addWidget(self._canvas, 2, 0, 1, 2)
        self._key = QtWidgets.QLabel()
        self._key.setWordWrap(True)
        layout.addWidget(self._key, 3, 0, 1, 2)
        layout.setRowStretch(2, 1)
        layout.setColumnStretch(0, 1)
        self.setSizePolicy(QtWidgets.QSizePolicy.Expanding, QtWidgets.QSizePolicy.Expanding)
        map_rows = 1 if len(first.maps) <= _MAPS_IN_A_ROW else 2
        self._lay_out_site(self._add_row(0, 7), first)
        self._lay_out_panels(self._add_row(1, 2 + 3 * map_rows), first, -(-len(first.maps) // map_rows))
        self.profile: dict[str, Any] = {}
        if first.profile:
            plot = _plot(self._add_row(2, 3), AXIS_LABELS)
            plot.setTitle(first.profile.title, color=_INK)
            self._profile_frame = _frame(plot)
            self.profile = _items(plot, first.profile.layers, _layers.RANGE_LAYERS)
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

    def _add_row(self, number: int, share: int) -> Any:
        row = self._canvas.addLayout(number, 0)
        row.setContentsMargins(0, 0, 0, 0)
        row.setPreferredHeight(50 * share)
        self._canvas.ci.layout.setRowStretchFactor(number, share)
        return row

    def _lay_out_site(self, row: Any, first: Picture) -> None:
        self.views, self._frames = [], []
        for view in first.views:
            plot = _plot(row, view.axis_labels)
            plot.setTitle(view.title, color=_INK)
            plot.setAspectLocked()
            self._frames.append(_frame(plot))
            self.views.append(_items(plot, view.layers, _layers.SITE_LAYERS))
            for name, place_m in view.names.items():
                text = pg.TextItem(name, _INK, anchor=(0, 0))
                text.setPos(*place_m)
                plot.addItem(text, ignoreBounds=True)

    def _lay_out_panels(self, row: Any, first: Picture, columns: int) -> None:
        self.maps, self._images = [], []
        grid = row.addLayout()
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setPreferredWidth(_PLOT_WIDTH * columns)
        row.layout.setColumnStretchFactor(0, columns)
        self._title_size = "10pt" if columns <= _MAPS_IN_A_ROW else "8pt"
        colours, levels = pg.colormap.get(_layers.ECHO_COLOURS), (-_layers.ECHO_RANGE_DB, 0)
        for number, beams in enumerate(first.maps):
            if number == columns:
                grid.nextRow()
            plot = _plot(grid, beams.axis_labels)
            plot.setRange(xRange=beams.limits[:, 0], yRange=beams.limits[:, 1], padding=0)
            self._images.append((plot, _image(plot, colours, levels)))
            self.maps.append(_items(plot, beams.layers, _layers.BEAM_LAYERS))
        _colour_bar(row, colours, levels, "dB from the peak")
        plot = _plot(row, ("column", "row"))
        plot.invertY()
        colours = pg.ColorMap(None, list(_layers.PHASE_COLOURS))
        self._images.append((plot, _image(plot, colours, (-180, 180))))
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
        self._picture, hidden = picture, () if self.show_sent.isChecked() else _layers.SENT_LAYERS
        self.sent.setText("" if hidden else picture.sent)
        if (key := _key(picture, hidden)) != self._key.text():
            self._key.setText(key)
        frames = [(frame, view.corners_m) for frame, view in zip(self._frames, picture.views, strict=True)]
        layers = [view.layers for view in picture.views] + [beams.layers for beams in picture.maps]
        panels = list(zip(self.views + self.maps, layers, strict=True))
        if picture.profile:
            frames.append((self._profile_frame, picture.profile.limits))
            panels.append((self.profile, picture.profile.layers))
        for frame, corners in frames:
            if not np.array_equal(np.transpose(frame.getData()), corners):
                frame.setData(corners)
        for items, points in panels:
            for name, item in items.items():
                x, y = points[name][: 0 if name in hidden else None].T
                item.setData(x=x, y=y, connect="finite")
        images = [(beams.title, beams.power_db, beams.corners) for beams in picture.maps]
        elements = np.array([(0, 0), picture.pattern_deg.shape[::-1]]) - 0.5
        images.append((picture.pattern_title, picture.pattern_deg, elements))
        for (plot, image), (title, values, corners) in zip(self._images, images, strict=True):
            if plot.titleLabel.text != title:
                plot.setTitle(title, color=_INK, size=self._title_size)
            image.setImage(values, autoLevels=False)
            image.setRect(QtCore.QRectF(*corners[0], *(corners[1] - corners[0])))


def _text_line() -> QtWidgets.QLabel:
    label = QtWidgets.QLabel()
    label.setTextFormat(QtCore.Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    return label


def _plot(row: Any, axis_labels: tuple[str, str]) -> Any:
    plot = row.addPlot(enableMenu=False)
    row.layout.setColumnStretchFactor(row.currentCol - 1, 1)
    plot.setPreferredWidth(_PLOT_WIDTH)  # Or a new title would shift the panels.
    for side, label in zip(("bottom", "left"), axis_labels, strict=True):
        axis = plot.getAxis(side)
        axis.setPen(_INK)
        axis.setTextPen(_INK)
        axis.enableAutoSIPrefix(False)
        axis.setLabel(label)
    return plot


def _frame(plot: Any) -> Any:
    """Return an invisible line, which alone sets a plot's automatic range."""
    return plot.plot(pen=pg.mkPen("#ffffff00"))


def _items(plot: Any, layers: dict[str, FloatArray], styles: _Styles) -> dict[str, Any]:
    items = {}
    for name, style in styles.items():
        if name not in layers:
            continue
        if style.marker:
            items[name] = pg.ScatterPlotItem(symbol=style.marker, size=style.size, brush=style.colour, pen=None)
        else:
            dashes = [6, 4] if style.dashed else None
            items[name] = pg.PlotCurveItem(pen=pg.mkPen(style.colour, width=style.size, dash=dashes), antialias=True)
        plot.addItem(items[name], ignoreBounds=True)
    return items


def _key(picture: Picture, hidden: tuple[str, ...]) -> str:
    """Return the legend as rich text, with a line for each kind of panel."""
    kinds = [("Site", picture.views[0].layers, _layers.SITE_LAYERS)]
    kinds.append(("Echo", picture.maps[0].layers, _layers.BEAM_LAYERS))
    if picture.profile:
        kinds.append(("Range", picture.profile.layers, _layers.RANGE_LAYERS))

    def entry(style: _layers.Style) -> str:
        glyph = _GLYPHS[style.marker] if style.marker else "- -" if style.dashed else "&mdash;"
        return f'<nobr><b style="color: {style.colour}">{glyph}</b> {style.label}</nobr>'

    return "<br>".join(
        f"<b>{kind}:</b> "
        + " &nbsp; ".join(entry(s) for name, s in styles.items() if s.label and name in layers and name not in hidden)
        for kind, layers, styles in kinds
    )


def _image(plot: Any, colours: Any, levels: tuple[float, float]) -> Any:
    image = pg.ImageItem(axisOrder="row-major")
    image.setLookupTable(colours.getLookupTable(nPts=256))
    image.setLevels(levels)
    plot.addItem(image)
    return image


def _colour_bar(row: Any, colours: Any, levels: tuple[float, float], label: str) -> None:
    bar = pg.ColorBarItem(levels, width=12, colorMap=colours, interactive=False)
    bar.getAxis("right").setTextPen(_INK)
    bar.getAxis("right").setLabel(label, color=_INK)
    bar.getAxis("right").setWidth(56)
    bar.setContentsMargins(0, 30, 12, 36)
    row.addItem(bar)
