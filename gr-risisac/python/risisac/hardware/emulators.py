"""Another name for `risisac.emulation.boards`, kept for programs that import it."""

from risisac.emulation.boards import FAULTS, BoardEmulator, OpenRisEmulator, OpenSourceRisEmulator, board_emulator

__all__ = ["FAULTS", "BoardEmulator", "OpenRisEmulator", "OpenSourceRisEmulator", "board_emulator"]
