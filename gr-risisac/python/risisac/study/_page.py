"""The report as one HTML file that loads nothing from elsewhere. All text passes through `escape`."""

import base64
import itertools
from collections.abc import Sequence
from html import escape

from risisac.study._claims import Claim
from risisac.study._definition import Figure
from risisac.study._methods.catalogue import DESCRIPTIONS, label_of
from risisac.study._tables import Cell

__all__ = ["claims_section", "figure_section", "method_section", "page"]

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; color: #1a1a1a;
       background: #fff; overflow-wrap: anywhere }
h2 { margin-top: 2.5rem } img { max-width: 100% } summary { cursor: pointer; color: #555; font-size: 0.9rem }
.scroll { overflow: auto; max-height: 30rem }
table { border-collapse: collapse; font-size: 0.9rem; overflow-wrap: normal }
th, td { border-bottom: 1px solid #ddd; padding: 0.35rem 0.6rem; text-align: left; vertical-align: top }
.scroll td, .verdict { white-space: nowrap } .verdict { font-weight: 600 }
.holds { color: #00633f } .does-not-hold { color: #b3261e } .undecided { color: #6b5b00 }
"""

_STATISTICS = (
    "In each trial, all methods see the same channels and targets. Bars and bands are 95% confidence intervals.",
    "A sweep with no position counts as an infinite error in the median, the 90th percentile and the distribution. "
    "A triangle on a plot's top edge marks an infinite value, or, if hollow, an interval with no upper end.",
    "The NMSE is the paper's: the mean of the squared error over the squared distance from the BS. It covers the "
    "sweeps that have a position, so read it beside the share that have none. Rare deep fades dominate it, so its "
    "interval is too narrow with few trials.",
)
_VERDICTS = (
    "Each claim is a set of paired comparisons, one for each setting and rival. It holds if every 95% interval "
    "supports it, does not hold if any interval contradicts it, and is otherwise undecided. A comparison of NMSE uses "
    "the sweeps in which both sides have a position. The thresholds on rate are our reading of the paper's words. "
    "The paper's curves are not available to us, so we claim no match to them."
)
_BY_MEDIAN = {"holds": "holds", "does not hold": "does not hold", "undecided": "is undecided"}


def page(title: str, run: str, sections: Sequence[str]) -> str:
    """Return the whole document, from sections that are HTML already."""
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(title)}</title><style>{_STYLE}</style></head><body>",
            f"<h1>{escape(title)}</h1><p>{escape(run)}</p>",
            *sections,
            "</body></html>\n",
        ]
    )


def figure_section(figure: Figure, png: bytes, table: Sequence[Sequence[Cell]]) -> str:
    title, data = escape(figure.title), base64.b64encode(png).decode()
    caption = f"<p>{escape(figure.caption)}</p>" * bool(figure.caption)
    return (
        f'<h2 id="{escape(figure.name)}">{title}</h2><img alt="{title}" src="data:image/png;base64,{data}">{caption}'
        f"<details><summary>The numbers, as in {escape(figure.name)}.csv</summary>{_table(table)}</details>"
    )


def claims_section(claims: Sequence[Claim]) -> str:
    """Return one row for each claim. Its verdict is by the paper's measure; the median's is added if it differs."""
    lines = ['<h2 id="claims">The paper\'s claims</h2>']
    lines.append("<table><tr><th>Claim</th><th>Verdict</th><th>What these trials show</th></tr>")
    for text, (claim, *by_median) in itertools.groupby(claims, lambda claim: claim.text):
        others = [other.verdict for other in by_median if other.verdict != claim.verdict]
        finding = claim.finding
        if claim.verdict == "undecided":
            finding += f" Chance could still explain {claim.count('undecided')} of the {len(claim.checks)} comparisons."
        finding += "".join(f" By the median error, the claim {_BY_MEDIAN[v]}." for v in others)
        lines.append(
            f'<tr><td>{escape(text)}</td><td class="verdict {claim.verdict.replace(" ", "-")}">{claim.verdict}</td>'
            f"<td>{escape(finding)}</td></tr>"
        )
    header: list[Cell] = ["claim", "comparison", "measure", "value", "low", "high", "verdict"]
    checks: list[list[Cell]] = [
        [claim.text, check.label, claim.measure, *check.interval, check.verdict]
        for claim in claims
        for check in claim.checks
    ]
    every = f"<details><summary>Every comparison, as in claims.csv</summary>{_table([header, *checks])}</details>"
    return "\n".join([*lines, "</table>", every])


def method_section(methods: Sequence[str], claims: bool, scene_toml: str) -> str:
    """Return what each curve is, how the statistics are made, and the scene."""
    rows = "".join(
        f"<tr><td>{escape(label_of(method))}</td><td><code>{escape(method)}</code></td>"
        f"<td>{escape(DESCRIPTIONS.get(method, 'Your own estimator.'))}</td></tr>"
        for method in methods
    )
    notes = "".join(f"<p>{escape(note)}</p>" for note in [*_STATISTICS, *[_VERDICTS] * claims])
    return (
        f'<h2 id="method">Method</h2><table><tr><th>Curve</th><th>Name</th><th>What it is</th></tr>{rows}</table>'
        f"{notes}<details><summary>Every setting of the scene</summary><pre>{escape(scene_toml)}</pre></details>"
    )


def _table(table: Sequence[Sequence[Cell]]) -> str:
    def text(cell: Cell) -> str:
        return escape(cell) if isinstance(cell, str) else f"{cell:.0f}" if abs(cell) >= 1000 else f"{cell:.4g}"

    tags = ["th"] + ["td"] * (len(table) - 1)
    lines = ("".join(f"<{tag}>{text(cell)}</{tag}>" for cell in line) for tag, line in zip(tags, table, strict=True))
    return f'<div class="scroll"><table>{"".join(f"<tr>{line}</tr>" for line in lines)}</table></div>'
