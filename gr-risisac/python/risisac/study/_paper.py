"""The evaluation of section V of the paper. It does not print its axes' values, so those are ours."""

from risisac.model.scene import Scene
from risisac.study._definition import Figure, Kind, Point, Study
from risisac.study._methods.catalogue import POSITION_METHODS, RATE_METHODS

__all__ = ["paper_study"]

_TRIALS = 2000
_POWERS_DBM = (-4.6, 5.4, 15.4, 25.4, 35.4)
_BS_SHAPES = ((4, 4), (4, 8), (8, 8), (8, 12))
_RIS_SHAPES = ((6, 8), (8, 12), (12, 12), (12, 16))
_TWO_TARGETS = {"bs.rows": 8, "target": [{"box_m": [[3, 21, 12], [6, 24, 15]]}, {"box_m": [[3, 16, 5], [6, 19, 8]]}]}
_POWER, _BS, _RIS = "Transmit power per subcarrier, dBm", "BS antennas", "RIS elements"


def paper_study() -> Study:
    """Return every figure of the paper's evaluation, with `fit` and the Cramér-Rao bound added."""
    scene = Scene()
    powers, antennas, elements = _powers(scene), _shapes(scene, "bs", _BS_SHAPES), _shapes(scene, "ris", _RIS_SHAPES)
    two_targets, default = _powers(scene.replace(_TWO_TARGETS)), (Point("paper's scene", None, scene),)
    rates, positions = tuple(RATE_METHODS), tuple(POSITION_METHODS)
    schemes = ("rate-exhaustive", "rate-partial", "rate-stage1", "rate-stage2")
    multiple = ("fit", "abp", "peak", "crb-scattering")
    figures = (
        Figure(Kind.RATE, "rate-power", "Rate against transmit power", _POWER, powers, rates),
        Figure(Kind.RATE, "rate-bs", "Rate against BS antennas", _BS, antennas, rates),
        Figure(Kind.RATE, "rate-ris", "Rate against RIS elements", _RIS, elements, rates),
        Figure(Kind.ERROR, "error-bs", "Position error against BS antennas", _BS, antennas, positions),
        Figure(Kind.ERROR, "error-ris", "Position error against RIS elements", _RIS, elements, positions),
        Figure(Kind.ERROR, "two-targets", "Two targets and an 8 x 8 BS", _POWER, two_targets, multiple),
        Figure(Kind.SLOTS, "training-slots", "Training slots of each scheme", _BS, antennas, schemes),
        Figure(Kind.DISTRIBUTION, "error-distribution", "Distribution of the position error", "", default, positions),
    )
    return Study("Beam training for RIS-aided ISAC systems: section V", scene, _TRIALS, 0, figures, _checks_paper=True)


def _powers(scene: Scene) -> tuple[Point, ...]:
    return tuple(Point(f"{dbm:g}", dbm, scene.replace({"radio.tx_power_dbm": dbm})) for dbm in _POWERS_DBM)


def _shapes(scene: Scene, panel: str, shapes: tuple[tuple[int, int], ...]) -> tuple[Point, ...]:
    return tuple(
        Point(
            f"{rows} x {columns}", rows * columns, scene.replace({f"{panel}.rows": rows, f"{panel}.columns": columns})
        )
        for rows, columns in shapes
    )
