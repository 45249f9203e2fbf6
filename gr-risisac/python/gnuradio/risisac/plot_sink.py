"""Plot Sink: the display's picture in a file, without a screen."""

from pathlib import Path

from gnuradio.risisac._runtime.picture_block import PictureBlock

from risisac.errors import InputError
from risisac.files.output import open_new, refuse_existing
from risisac.model.scene import Scene

__all__ = ["plot_sink"]


class plot_sink(PictureBlock):
    """Saves the picture of the last sweep when the flowgraph ends or is stopped.

    Args:
        path: A .png, .svg or .pdf file.
        overwrite: Replace that file if it exists.
    """

    def __init__(self, scene: Scene, path: str | Path, overwrite: bool = False) -> None:
        super().__init__("Plot Sink", scene)
        self._path, self._overwrite, self._format = path, overwrite, Path(path).suffix.lower()[1:]
        if self._format not in ("png", "svg", "pdf"):
            raise InputError(f"{path}: a plot's name must end in .png, .svg or .pdf")
        refuse_existing(path, overwrite)
        try:
            from risisac.display.figure import save_figure
        except ImportError as error:
            raise InputError(f"a plot needs Matplotlib ({error}); install the plot extra, gr-risisac[plot]") from None
        self._save_figure = save_figure

    def _end(self, complete: bool) -> None:
        moment = self._history.moment()
        if not moment.results and not complete:
            return
        with open_new(self._path, self._overwrite) as file:
            self._save_figure(self._composer.picture(moment), file, self._format)
        self._overwrite = True  # After a restart, the file is this block's own.
