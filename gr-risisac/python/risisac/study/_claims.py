"""Tests each claim of section V of the paper against the trials, by paired comparison."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from risisac.study._definition import Figure, Kind, Point
from risisac.study._run import StudyResults
from risisac.study._statistics import Estimate, Interval, mean, mean_db, median_db

__all__ = ["Check", "Claim", "check_claims"]

_BASELINES = ("peak", "exhaustive", "music-geometric", "music-triangulation")

_Series = tuple[Point, str, int]
_Lead = Callable[[_Series, _Series], Estimate]


@dataclass(frozen=True)
class Check:
    """One comparison. It supports its claim if the whole interval lies between `least` and `most`."""

    label: str
    interval: Interval
    least: float = 0.0
    most: float = math.inf

    @property
    def verdict(self) -> str:
        if self.least < self.interval.low and self.interval.high < self.most:
            return "holds"
        return "does not hold" if self.interval.high < self.least or self.interval.low > self.most else "undecided"


@dataclass(frozen=True)
class _Span:
    low: float
    high: float

    def __format__(self, words: str) -> str:
        def between(*ends: float) -> str:
            return " to ".join(
                dict.fromkeys(f"{round(end, 2) + 0:.2g}" if words == "%" else f"{end:.1f}" for end in ends)
            )

        if words == "%":
            return f"{between(self.low, self.high)}%"
        positive, negative = words.split("/")
        if self.low >= 0:
            return f"{between(self.low, self.high)} dB {positive}"
        if self.high <= 0:
            return f"{between(-self.high, -self.low)} dB {negative}"
        return f"between {between(-self.low)} dB {negative} and {between(self.high)} dB {positive}"


@dataclass(frozen=True)
class Claim:
    """A claim, judged by one measure. One failed check refutes it; it holds only if all do.

    Attributes:
        wording: A sentence in which {all:lower/higher} stands for the span of the checks' values in dB, with the word
            for positive values and that for negative ones; {0:...} for one check's; and {all:%} for a span in percent.
    """

    text: str
    measure: str
    checks: tuple[Check, ...]
    wording: str = ""

    @property
    def finding(self) -> str:
        """What was measured, in a sentence."""
        values = [check.interval.value for check in self.checks]
        if not np.isfinite(values).all():
            return "Too few sweeps have a position to tell."
        return self.wording.format(*(_Span(value, value) for value in values), all=_Span(min(values), max(values)))

    def count(self, verdict: str) -> int:
        return sum(check.verdict == verdict for check in self.checks)

    @property
    def verdict(self) -> str:
        return next((verdict for verdict in ("does not hold", "undecided") if self.count(verdict)), "holds")


def check_claims(results: StudyResults) -> list[Claim]:
    """Return the claims on rate, and then each claim on position twice: by NMSE, as the paper, and by the median."""
    figures = {figure.name: figure for figure in results.study._figures}

    def by_nmse(better: _Series, worse: _Series) -> Estimate:
        first, second = (results.normalized_squared_errors(p.scene, m, target) for p, m, target in (better, worse))
        both = np.isfinite(first) & np.isfinite(second)
        return mean_db(np.where(both, second, np.inf)) - mean_db(np.where(both, first, np.inf))

    def by_median(better: _Series, worse: _Series) -> Estimate:
        first, second = (results.errors_m(p.scene, m, target) for p, m, target in (better, worse))
        return median_db(second) - median_db(first)

    measures = {"NMSE": by_nmse, "median error": by_median}
    judged = [list(_position_claims(figures, measure, lead)) for measure, lead in measures.items()]
    return [*_rate_claims(results, figures.values()), *(claim for pair in zip(*judged, strict=True) for claim in pair)]


def _distinct_points(figures: Iterable[Figure]) -> list[tuple[str, Point]]:
    named = {point.text: (f"{figure.axis} {point.label}", point) for figure in figures for point in figure.points}
    return list(named.values())


def _rate_claims(results: StudyResults, figures: Iterable[Figure]) -> Iterator[Claim]:
    points = _distinct_points(figure for figure in figures if figure.kind is Kind.RATE)

    def claim(
        text: str, wording: str, methods: tuple[str, ...], reference: str, most: float, least: float = -math.inf
    ) -> Claim:
        checks = []
        for label, point in points:
            full = results.rates_bps_hz(point.scene, reference)
            for method in methods:
                loss = mean(100 * (full - results.rates_bps_hz(point.scene, method)) / full.mean())
                checks.append(Check(f"{method}, {label}", loss.interval, least, most))
        return Claim(
            text,
            f"loss against {reference}, %, below {most:g}",
            tuple(checks),
            f"{wording} The claim allows {most:g}%.",
        )

    yield claim(
        "Partial search about equals exhaustive search in rate",
        "Partial search loses {all:%} of the rate.",
        ("rate-partial",),
        "rate-exhaustive",
        1,
    )
    yield claim(
        "Either stage alone gives a reasonable rate",
        "One stage loses {all:%} of the rate that both give.",
        ("rate-stage1", "rate-stage2"),
        "rate-partial",
        15,
    )
    yield claim(
        "Perfect CSI is better than the codebooks, but by little",
        "The best codewords lose {all:%} of the rate with perfect CSI.",
        ("rate-exhaustive",),
        "rate-perfect",
        10,
        0,
    )


def _position_claims(figures: dict[str, Figure], measure: str, lead: _Lead) -> Iterator[Claim]:
    bs, ris, two = figures["error-bs"], figures["error-ris"], figures["two-targets"]

    def claim(text: str, wording: str, leads: Iterable[tuple[str, Estimate]]) -> Claim:
        checks = tuple(Check(label, estimate.interval) for label, estimate in leads)
        return Claim(text, f"lead in {measure}, dB", checks, wording.replace("MEASURE", measure))

    def over(point: Point, better: str, worse: str, target: int = 0) -> Estimate:
        return lead((point, better, target), (point, worse, target))

    def everywhere(better: str, *others: str) -> Iterator[tuple[str, Estimate]]:
        for worse in others:
            for label, point in _distinct_points([bs, ris]):
                yield f"{better} over {worse}, {label}", over(point, better, worse)

    def growth(figure: Figure, worse: str, target: int = 0) -> tuple[str, Estimate]:
        first, last = figure.points[0], figure.points[-1]
        label = f"abp over {worse}{f', target {target}' * (figure is two)}, {last.label} against {first.label}"
        return label, over(last, "abp", worse, target) - over(first, "abp", worse, target)

    def gain(figure: Figure) -> Estimate:
        return lead((figure.points[-1], "abp", 0), (figure.points[0], "abp", 0))

    yield claim(
        "Beam pairs beat partial and exhaustive search",
        "The MEASURE of beam pairs is {all:lower/higher} than that of either search.",
        everywhere("abp", *_BASELINES[:2]),
    )
    yield claim(
        "Beam pairs beat MUSIC+Grid",
        "The MEASURE of beam pairs is {all:lower/higher} than that of MUSIC+Grid.",
        everywhere("abp", *_BASELINES[2:]),
    )
    yield claim(
        "Their lead over every baseline grows with the BS array",
        "With the largest BS array, their lead in MEASURE is {all:larger/smaller} than with the smallest.",
        (growth(bs, worse) for worse in _BASELINES),
    )
    yield claim(
        "A larger RIS helps beam pairs, though less than a larger BS array",
        "With the largest RIS the MEASURE is {0:lower/higher} than with the smallest. "
        "The largest BS array gains {1:more/less} than that.",
        [("largest RIS over smallest", gain(ris)), ("gain from the BS over gain from the RIS", gain(bs) - gain(ris))],
    )
    yield claim(
        "Exhaustive search localizes worse than partial search",
        "The MEASURE of exhaustive search is {all:higher/lower} than that of partial search.",
        everywhere("peak", "exhaustive"),
    )
    yield claim(
        "The triangulation beats the geometric rule",
        "MUSIC+Grid's MEASURE is {all:lower/higher} with the triangulation.",
        everywhere("music-triangulation", "music-geometric"),
    )
    yield claim(
        "With two targets, beam pairs beat partial search for both",
        "The MEASURE of beam pairs is {all:lower/higher} than that of partial search.",
        ((f"target {t}, {p.label} dBm", over(p, "abp", "peak", t)) for t in range(2) for p in two.points),
    )
    yield claim(
        "With two targets, that lead grows with power",
        "At the highest power, the lead in MEASURE is {all:larger/smaller} than at the lowest.",
        (growth(two, "peak", target) for target in range(2)),
    )
    yield claim(
        "Ours, not the paper's: the joint fit beats beam pairs",
        "The fit's MEASURE is {all:lower/higher} than that of beam pairs.",
        everywhere("fit", "abp"),
    )
    yield claim(
        "Ours, not the paper's: the joint fit beats MUSIC+Grid",
        "The fit's MEASURE is {all:lower/higher} than that of MUSIC+Grid.",
        everywhere("fit", *_BASELINES[2:]),
    )
