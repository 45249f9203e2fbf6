"""Step a RIS board through a scene's plan, and save a network analyser's trace for each dwell.

    python step_board.py SCENE FOLDER --board open-source-ris=/dev/ttyUSB0 --analyser TCPIP::NAME::INSTR

Give --board once for each surface, in the scene's order. `risisac locate SCENE FOLDER` reads the result.
"""

import argparse
import contextlib
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from risisac.errors import InputError
from risisac.formats.scene_file import load_scene
from risisac.hardware.device import Device
from risisac.hardware.device_loading import Mounting, load_device
from risisac.model.plan import Plan

Measure = Callable[[], tuple[np.ndarray, np.ndarray]]
"""Sweeps the analyser once, and returns its frequencies in hertz and the complex S21 at each."""


def visa_analyser(resource: str) -> Measure:
    """Read the selected trace of channel 1, in the SCPI of Keysight's PNA. Adapt this for another instrument."""
    import pyvisa

    analyser = pyvisa.ResourceManager().open_resource(resource, timeout=60_000)
    analyser.write("FORM:DATA ASC,0;:INIT:CONT OFF")
    frequencies_hz = np.array(analyser.query_ascii_values("SENS1:X?"))

    def measure() -> tuple[np.ndarray, np.ndarray]:
        analyser.query("INIT1:IMM;*OPC?")
        return frequencies_hz, np.array(analyser.query_ascii_values("CALC1:DATA? SDATA")).view(complex)

    return measure


def step_through(plan: Plan, boards: Sequence[Device], measure: Measure, folder: Path) -> None:
    """Set each dwell's patterns, wait until the boards confirm them, and save one trace."""
    if plan.bs.panel.size > 1 or len(boards) != len(plan.surfaces):
        raise InputError(f"this needs a scene whose BS is one antenna, and {len(plan.surfaces)} board(s)")
    with contextlib.ExitStack() as stack:
        for board in boards:
            stack.callback(board.close)
            board.open()
        folder.mkdir(parents=True)  # An existing folder is refused, so that two runs cannot mix.
        for dwell in range(plan.dwells):
            for board, surface in zip(boards, plan.surfaces, strict=True):
                codebook = surface.codebook
                mounting = Mounting(codebook.panel.rows, codebook.panel.columns)  # Add flips here if yours needs them.
                pattern = mounting.pattern(int(surface.codewords[dwell]), codebook.weights, codebook.states)
                board.check(pattern)
                board.apply(pattern)
            time.sleep(0.005)  # For the elements to settle.
            frequencies_hz, s21 = measure()
            for board in boards:
                board.poll()  # Raises if the board has restarted and lost its pattern.
            rows, header = np.column_stack([frequencies_hz, s21.real, s21.imag]), "Freq(Hz),S21(REAL),S21(IMAG)"
            np.savetxt(folder / f"dwell{dwell}.csv", rows, "%.12g", ",", header=header, comments="")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scene", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--board", action="append", required=True, metavar="KIND=ADDRESS")
    parser.add_argument("--analyser", required=True, metavar="VISA_RESOURCE")
    given = parser.parse_args()
    try:
        boards = [load_device(*board.partition("=")[::2], {}) for board in given.board]
        step_through(load_scene(given.scene).plan, boards, visa_analyser(given.analyser), given.folder)
    except ImportError:
        sys.exit("error: the analyser needs PyVISA: pip install pyvisa pyvisa-py")
    except (ValueError, OSError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
