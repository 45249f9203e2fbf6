"""Stand-ins for radios and RIS boards, for tests and for trying a testbed without one."""

from risisac.exports import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__, {"boards": "BoardEmulator OpenRisEmulator OpenSourceRisEmulator board_emulator"}
)
