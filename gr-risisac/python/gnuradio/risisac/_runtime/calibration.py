"""A block's calibration parameter."""

from pathlib import Path

from risisac.calibration.record import Calibration
from risisac.formats.calibration_file import load_calibration
from risisac.model.site import Site

CalibrationSource = Calibration | str | Path | None


def checked_calibration(source: CalibrationSource, site: Site) -> Calibration | None:
    """Return the calibration in a file or object, refusing one that was measured with other settings."""
    if isinstance(source, Calibration):
        source.require_settings_of(site)
        return source
    return load_calibration(source, site) if source else None
