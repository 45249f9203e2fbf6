"""How a survey of the hardware reaches the blocks that locate, from a calibration that only the Echo Combiner has."""

from dataclasses import replace

from gnuradio.risisac._runtime.block import Block
from gnuradio.risisac._runtime.calibration import CalibrationSource, checked_calibration

from risisac.model.hardware import Hardware
from risisac.model.plan import Plan


class SurveyLink:
    """A block's survey: that of its own calibration, or else that of the blocks before it. Keep it as `_survey`.

    Args:
        port: The block's input on which sweeps, or what was made of them, arrive. None for the block that makes them.
    """

    def __init__(self, block: Block, plan: Plan, calibration: CalibrationSource, port: str | None) -> None:
        self._block, self._stated, self._port = block, plan, port
        loaded = checked_calibration(calibration, plan.site)
        self._own = loaded.survey if loaded else None
        self.plan = self._with(self._own)

    def refresh(self) -> bool:
        """Look at the started flowgraph, and return whether `plan` has changed."""
        if (survey := self._found([])) is self.plan.survey:
            return False
        self.plan = self._with(survey)
        return True

    def is_passed_on(self) -> bool:
        """Whether a block of the started flowgraph can take the survey from this one."""
        others = [*(block for block, _ in self._block._listeners()), *self._block._neighbours._ours.values()]
        return any(block is not self._block and hasattr(block, "_survey") for block in others)

    def _with(self, survey: Hardware | None) -> Plan:
        return self._stated if survey is None else replace(self._stated, survey=survey)

    def _found(self, asked: list["SurveyLink"]) -> Hardware | None:
        if self._own is not None or self._port is None:
            return self._own
        neighbours = self._block._neighbours
        before = [
            *self._block._feeders(self._port),
            *(b for out in ("angles", "sweeps") for b in neighbours.sources(out, self._port)),
        ]
        for link in (getattr(block, "_survey", None) for block in before):
            if link is not None and link not in asked and link is not self and (survey := link._found([*asked, self])):
                return survey
        return None
