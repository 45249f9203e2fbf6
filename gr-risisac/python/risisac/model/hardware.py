"""What estimators take the hardware to be: as the scene states it, or as a survey measured it."""

from dataclasses import dataclass

import numpy as np

from risisac.array_types import ComplexArray, FloatArray
from risisac.model.panel import Panel
from risisac.model.site import PanelSettings, Site

__all__ = ["Hardware", "PanelHardware", "StaticPath"]


@dataclass(frozen=True, eq=False)
class StaticPath:
    """A reflection between the BS and a surface.

    Attributes:
        coupling: (surface elements, BS elements) gains at the carrier. The line of sight, on the same scale, is
            `bs.coupling(surface, spherical)`.
        excess_m: How much longer than the line of sight it is.
        rx_coupling: The same for a receiving panel beside the sending one, on the scale of its own line of sight.
    """

    coupling: ComplexArray
    excess_m: float = 0.0
    rx_coupling: ComplexArray | None = None

    def coupling_of(self, side: int) -> ComplexArray:
        """Return the gains for the BS's sending panel (side 0) or its receiving panel (side 1)."""
        return self.rx_coupling if side and self.rx_coupling is not None else self.coupling


@dataclass(frozen=True, eq=False)
class PanelHardware:
    """One panel. An element that is told the weight w applies `element_gains * w + fixed_reflection`.

    Attributes:
        panel: Its pose.
        pose_covariance: (6, 6) of what is not known of the pose: a shift in metres and then a small rotation about
            the panel's centre in radians, both along the world's axes.
        element_gains, fixed_reflection: One complex number for all elements, or (elements,).
        static_paths: For a surface, the reflections between it and the BS.
    """

    panel: Panel
    pose_covariance: FloatArray
    element_gains: ComplexArray | complex = 1.0
    fixed_reflection: ComplexArray | complex = 0.0
    static_paths: tuple[StaticPath, ...] = ()

    @classmethod
    def stated(cls, settings: PanelSettings, wavelength_m: float) -> "PanelHardware":
        """Return a flawless panel where the scene puts it. Each tolerance is the rms error along or about each axis."""
        deviations = np.repeat([settings.position_tolerance_m, np.radians(settings.facing_tolerance_deg)], 3)
        return cls(settings.panel(wavelength_m), np.diag(deviations**2))

    def applied(self, weights: ComplexArray) -> ComplexArray:
        """Return what the elements make of (..., elements) weights."""
        return weights * self.element_gains + self.fixed_reflection


@dataclass(frozen=True, eq=False)
class Hardware:
    """A whole testbed.

    Attributes:
        delay_s: The instrument's own delay, which adds to every echo's round trip.
        surveyed: Whether it was measured, so that `static_paths` already hold the walls' share.
    """

    bs: PanelHardware
    surfaces: tuple[PanelHardware, ...]
    delay_s: float = 0.0
    surveyed: bool = False

    @classmethod
    def stated(cls, site: Site) -> "Hardware":
        """Return the hardware as a site states it."""
        bs, *surfaces = (PanelHardware.stated(part, site.radio.wavelength_m) for part in (site.bs, *site.surfaces))
        return cls(bs, tuple(surfaces))

    def is_of(self, site: Site) -> bool:
        """Whether these are a site's panels, but for their poses."""
        measured, stated = [part.panel for part in (self.bs, *self.surfaces)], [site.bs_panel, *site.surface_panels]
        shapes = [
            [(p.rows, p.columns, p.row_pitch_m, p.column_pitch_m, p.wavelength_m) for p in panels]
            for panels in (measured, stated)
        ]
        return len(measured) == len(stated) and np.allclose(shapes[0], shapes[1], rtol=1e-6, atol=0)
