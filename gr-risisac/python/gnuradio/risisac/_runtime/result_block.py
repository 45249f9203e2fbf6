"""The base of the blocks that hand out results: on a port, on the console and in a file."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TextIO, cast

from gnuradio.risisac._messages.records import encode_result
from gnuradio.risisac._runtime.block import Block

from risisac.errors import InputError
from risisac.estimation.records import Result
from risisac.files.output import refuse_existing
from risisac.formats.console import ResultPrinter

_CONSOLES = ("table", "json", "none")


class ResultBlock(Block):
    """Publishes each result on `positions`, prints it, and appends it to a file of JSON lines.

    Attributes:
        results_sent: How many results this run has had.
    """

    def __init__(self, title: str, console: str, path: str | Path | None, overwrite: bool, surfaces: int) -> None:
        super().__init__(title)
        if console not in _CONSOLES:
            raise InputError(f"console: must be one of {', '.join(_CONSOLES)}, not {console!r}")
        if path:
            refuse_existing(path, overwrite)
        self._console, self._path, self._mode = console, path, "w" if overwrite else "x"
        self._surfaces = surfaces
        self._file: TextIO | None = None
        self._printers: list[ResultPrinter] = []
        self._callbacks: list[Callable[[Result], None]] = []
        self.results_sent = 0
        self._output("positions")

    def on_result(self, callback: Callable[[Result], None]) -> None:
        """Call a function with each result, in the block's thread."""
        self._callbacks.append(callback)

    def _begin(self) -> None:
        self.results_sent = 0
        console = ResultPrinter(sys.stdout, self._console == "json", self._surfaces)
        self._printers = [] if self._console == "none" else [console]
        if self._path:
            self._file = cast(TextIO, open(self._path, self._mode, encoding="utf-8"))  # noqa: SIM115
            self._mode = "a"  # A restarted flowgraph keeps what it wrote before.
            self._printers.insert(0, ResultPrinter(self._file, as_json=True))

    def _emit(self, result: Result) -> None:
        self.results_sent += 1
        for printer in self._printers:
            printer.write(result)
        for callback in self._callbacks:
            callback(result)
        self._publish("positions", encode_result, result)

    def _end(self, complete: bool) -> None:
        file, self._file = self._file, None
        if file is not None:
            file.close()
        for printer in self._printers:
            printer.finish()
