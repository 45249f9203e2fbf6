"""The `survey` part of a calibration file."""

import base64
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from risisac.array_types import ComplexArray
from risisac.errors import InputError
from risisac.model import limits
from risisac.model.fields import Integer, Number, Section, Vector
from risisac.model.hardware import Hardware, PanelHardware, StaticPath
from risisac.model.panel import Panel

_Level = Annotated[Number, Field(ge=-1e6, le=1e6)]
_Length = Annotated[Number, Field(gt=0, le=1e3)]
_Side = Annotated[Integer, Field(ge=1, le=limits.MAX_SIDE)]
_Row = tuple[_Level, _Level, _Level, _Level, _Level, _Level]


class _StoredPath(Section):
    excess_m: _Level
    coupling_base64: str
    rx_coupling_base64: str | None = None


class _StoredPanel(Section):
    position_m: Vector
    axes: tuple[Vector, Vector, Vector]
    rows: _Side
    columns: _Side
    row_pitch_m: _Length
    column_pitch_m: _Length
    wavelength_m: _Length
    beamwidth_deg: Annotated[Number, Field(ge=1, le=180)] | None = None
    pose_covariance: tuple[_Row, _Row, _Row, _Row, _Row, _Row]
    element_gains: list[tuple[_Level, _Level]]
    fixed_reflection: list[tuple[_Level, _Level]]
    static_paths: Annotated[tuple[_StoredPath, ...], Field(max_length=64)] = ()


class StoredSurvey(Section):
    """The BS and each surface as they were measured."""

    panels: Annotated[list[_StoredPanel], Field(min_length=2, max_length=1 + limits.MAX_SURFACES)]
    delay_s: Annotated[Number, Field(ge=-1, le=1)] = 0.0

    def hardware(self, source: str) -> Hardware:
        """Return what is stored. Errors name `source`."""
        bs_size = self.panels[0].rows * self.panels[0].columns
        bs, *surfaces = (_panel(one, bs_size, f"{source}: survey.panels[{at}]") for at, one in enumerate(self.panels))
        return Hardware(bs, tuple(surfaces), self.delay_s, surveyed=True)


def survey_mapping(hardware: Hardware) -> dict[str, Any]:
    """Return surveyed hardware as plain values."""
    return {"delay_s": hardware.delay_s, "panels": [_mapping(part) for part in (hardware.bs, *hardware.surfaces)]}


def _mapping(part: PanelHardware) -> dict[str, Any]:
    def pairs(values: ComplexArray | complex) -> list[list[float]]:
        return [[value.real, value.imag] for value in np.atleast_1d(values).astype(complex).tolist()]

    def encoded(values: ComplexArray | None) -> str | None:
        return None if values is None else base64.b64encode(values.astype("<c8").tobytes()).decode()

    shape = "rows", "columns", "row_pitch_m", "column_pitch_m", "wavelength_m", "beamwidth_deg"
    return {
        "position_m": part.panel.position_m.tolist(),
        "axes": part.panel.axes.tolist(),
        **{key: getattr(part.panel, key) for key in shape},
        "pose_covariance": part.pose_covariance.tolist(),
        "element_gains": pairs(part.element_gains),
        "fixed_reflection": pairs(part.fixed_reflection),
        "static_paths": [
            {
                "excess_m": float(p.excess_m),
                "coupling_base64": encoded(p.coupling),
                "rx_coupling_base64": encoded(p.rx_coupling),
            }
            for p in part.static_paths
        ],
    }


def _panel(stored: _StoredPanel, bs_size: int, where: str) -> PanelHardware:
    axes, covariance = np.array(stored.axes), np.array(stored.pose_covariance)
    if not np.allclose(axes @ axes.T, np.eye(3), atol=1e-4) or np.linalg.det(axes) < 0:
        raise InputError(f"{where}.axes: must be three right-handed unit vectors at right angles")
    if not np.allclose(covariance, covariance.T) or np.linalg.eigvalsh(covariance)[0] < -1e-9 * covariance.trace():
        raise InputError(f"{where}.pose_covariance: must be symmetric, with no negative variance")
    pitches = stored.row_pitch_m, stored.column_pitch_m
    panel = Panel(
        np.array(stored.position_m),
        axes,
        stored.rows,
        stored.columns,
        *pitches,
        stored.wavelength_m,
        stored.beamwidth_deg,
    )

    def for_each_element(key: str) -> ComplexArray | complex:
        values = np.array([complex(*pair) for pair in getattr(stored, key)])
        if len(values) not in (1, panel.size):
            raise InputError(f"{where}.{key}: has {len(values)} values for {panel.size} elements")
        return complex(values[0]) if len(values) == 1 else values

    def decoded(text: str) -> ComplexArray:
        try:
            values = np.frombuffer(base64.b64decode(text, validate=True), "<c8").reshape(panel.size, bs_size)
        except ValueError:
            raise InputError(
                f"{where}.static_paths: a coupling is not Base64 of {panel.size} x {bs_size} numbers"
            ) from None
        if not (abs(values.view("<f4")) < 1e6).all():
            raise InputError(f"{where}.static_paths: a coupling holds a number that is too large or not finite")
        return values.astype(complex)

    paths = tuple(
        StaticPath(
            decoded(p.coupling_base64), p.excess_m, decoded(p.rx_coupling_base64) if p.rx_coupling_base64 else None
        )
        for p in stored.static_paths
    )
    gains = for_each_element("element_gains")
    if not np.any(gains):
        raise InputError(f"{where}.element_gains: must not all be 0")
    return PanelHardware(panel, covariance, gains, for_each_element("fixed_reflection"), paths)
