"""What is measured about a testbed in advance, and how."""

from risisac.calibration.record import Calibration

__all__ = ["Calibration"]
