"""The paper's scene beside three of its open problems: a second RIS, many pilots and an active RIS."""

from typing import Any

from risisac.model.scene import Scene
from risisac.study._definition import Figure, Kind, Point, Study

__all__ = ["extensions_study"]

_TRIALS = 200
_PILOTS = 288
_DELAY_SPREADS_NS = (30, 300)
_MIRRORED = {"position_m": [20, 20, 10], "facing": [-1, 0, 0]}
_ACTIVE = {"gain_db": 15, "noise_figure_db": 6}

_CASES = (
    "The second RIS is the first one's mirror image about the BS, at (20, 20, 10) m. An active RIS amplifies by 15 dB "
    "with a noise figure of 6 dB. Each of the 288 pilots has the power of the paper's one, and together they span "
    "8.6 MHz. 30 ns and 300 ns are the delay spreads of the scattered paths, which a single pilot does not notice."
)


def extensions_study() -> Study:
    """Return the accuracy, the rate and the training slots of each extension, alone and together."""
    cases: dict[str, dict[str, Any]] = {
        "paper's scene": {},
        "second RIS": {"ris": [{}, _MIRRORED]},
        "active RIS": {"ris": _ACTIVE},
    }
    for name, surfaces in ((f"{_PILOTS} pilots", {}), ("all three", [_ACTIVE, _MIRRORED | _ACTIVE])):
        for spread_ns in _DELAY_SPREADS_NS:
            wideband = {"radio": {"subcarriers": _PILOTS}, "channel": {"delay_spread_s": spread_ns * 1e-9}}
            cases[f"{name}, {spread_ns} ns"] = {"ris": surfaces, **wideband}
    points = tuple(Point(label, None, Scene(**sections)) for label, sections in cases.items())
    blocked = tuple(Point(p.label, None, p.scene.replace({"target": [], "ue.0.blocked": True})) for p in points)
    rates, schemes = ("rate-perfect", "rate-partial"), ("rate-exhaustive", "rate-partial")
    noise = "The rate is that of one subcarrier, averaged over the pilots, and counts the noise that a RIS amplifies."
    slots = "A second RIS adds its own scan. Pilots share a slot, and amplification needs none."

    def figure(kind: Kind, name: str, title: str, at: tuple[Point, ...], methods: tuple[str, ...], text: str) -> Figure:
        return Figure(kind, name, title, "", at, methods, caption=text, unordered=True)

    figures = (
        figure(Kind.ERROR, "extensions-error", "Position error", points, ("fit", "abp", "crb"), _CASES),
        figure(Kind.RATE, "extensions-rate", "Rate of the paper's UE", points, rates, noise),
        figure(Kind.RATE, "extensions-rate-blocked", "Rate of a UE whose direct path is blocked", blocked, rates, ""),
        figure(Kind.SLOTS, "extensions-slots", "Training slots", points, schemes, slots),
    )
    return Study("A second RIS, 288 pilots and an active RIS", Scene(), _TRIALS, 0, figures)
