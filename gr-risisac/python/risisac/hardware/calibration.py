"""Another name for `risisac.calibration.record`, kept for programs that import it."""

from risisac.calibration.record import Calibration, calibrated_settings

__all__ = ["Calibration", "calibrated_settings"]
