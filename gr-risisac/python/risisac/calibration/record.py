"""What was measured about a testbed in advance, and the settings that it holds for."""

import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from risisac.array_types import ComplexArray
from risisac.errors import InputError
from risisac.model.hardware import Hardware
from risisac.model.plan import Plan, make_plan
from risisac.model.scene import Scene
from risisac.model.site import Site
from risisac.receiver.background import Background

__all__ = ["Calibration", "calibrated_settings"]

_SILENT_KEYS = {"settle_s", "position_tolerance_m", "facing_tolerance_deg", "beamwidth_deg", "noise_figure_db"}
"""Those of a panel that change nothing in the room."""


def calibrated_settings(site: Site) -> dict[str, Any]:
    """Return, by dotted key, every setting that changes what the empty room echoes, own codebooks included."""
    radio = site.radio.model_dump(mode="json", exclude={"noise_density_dbm_hz", "noise_figure_db"})
    sections = {
        "radio": radio,
        "bs": site.bs.model_dump(mode="json", exclude=_SILENT_KEYS),
        **{
            f"ris[{number}]" if number else "ris": surface.model_dump(mode="json", exclude=_SILENT_KEYS)
            for number, surface in enumerate(site.surfaces)
        },
        # The full sweep of `follow` is that of `partial`.
        "sweep": {"schedule": site.sweep.schedule.replace("follow", "partial"), "ue_antennas": site.sweep.ue_antennas},
        "channel": {"wavefront": site.channel.wavefront},
        "site": {"surfaces": len(site.surfaces)},
    }
    return {f"{name}.{key}": value for name, section in sections.items() for key, value in section.items()}


def _same(then: Any, now: Any) -> bool:
    if isinstance(then, list) and isinstance(now, list):
        return len(then) == len(now) and all(map(_same, then, now))
    if isinstance(then, float) and isinstance(now, float):
        return math.isclose(then, now, rel_tol=1e-12, abs_tol=1e-12)
    return bool(then == now)


@dataclass(frozen=True, eq=False)
class Calibration:
    """Measurements of one testbed. A part that was not measured is None.

    Attributes:
        settings: The result of `calibrated_settings` at the time. Empty claims to hold for any.
        delay_samples: From the transmitted stream to the received one.
        tx_gains, rx_gains: (BS elements,) complex gain of each element's radio channel, relative to one another.
            On most radios they hold for the run in which they were measured.
        coupling: (receiving, transmitting) BS elements in the empty room, without those gains. A later run finds its
            own gains by comparing itself with this.
        coupling_error: The power of the coupling's error, relative to its own.
        survey: The panels as `risisac survey` measured them.
    """

    settings: Mapping[str, Any]
    delay_samples: float | None = None
    background: Background | None = None
    tx_gains: ComplexArray | None = None
    rx_gains: ComplexArray | None = None
    coupling: ComplexArray | None = None
    coupling_error: float = 0.0
    survey: Hardware | None = None

    def applied_to(self, plan: Plan) -> Plan:
        """Return a plan as estimators should get it: with the surveyed hardware, if there is any."""
        return plan if self.survey is None else replace(plan, survey=self.survey)

    def require_settings_of(self, site: Site, source: str = "the calibration") -> None:
        """Refuse a site whose settings differ from those at the time of measuring, naming each difference."""
        site = site.site if isinstance(site, Scene) else site
        # A setting that the calibration does not mention was at its default.
        now = calibrated_settings(site)
        then = {**calibrated_settings(Site()), **self.settings} if self.settings else now
        differences = [
            f"{key} was {_shown(then[key])} and is now {_shown(value)}"
            for key, value in now.items()
            if key in then and not _same(then[key], value)
        ]
        if differences:
            raise InputError(f"{source} was measured with other settings: {'; '.join(differences)}. Calibrate again.")
        elements, dwells = site.bs.rows * site.bs.columns, make_plan(site).dwells
        for gains in (self.tx_gains, self.rx_gains):
            if gains is not None and (gains.shape != (elements,) or not abs(gains).min() > 1e-6 * abs(gains).max()):
                raise InputError(f"{source} does not have one channel gain, other than 0, for each element of the BS")
        if self.survey is not None and not self.survey.is_of(site):
            raise InputError(f"{source} has a survey of other panels than the scene's, or at another carrier")
        coupling = self.coupling
        if coupling is not None and (coupling.shape != (elements, elements) or not np.linalg.norm(coupling) > 0):
            raise InputError(f"{source} does not have a coupling, other than 0, for {elements} x {elements} elements")
        if self.background is not None and len(self.background.echoes) != dwells:
            raise InputError(f"{source} has a background of {len(self.background.echoes)} dwells, not {dwells}")
        if self.background is not None and (pilots := self.background.response.shape[1]) != site.radio.subcarriers:
            raise InputError(f"{source} has a background of {pilots} pilots, not {site.radio.subcarriers}")


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return f"a table with the checksum {zlib.crc32(str(sorted(value.items())).encode()):08x}"
    return "not set" if value is None else str(value)[:60]
