"""The report as one HTML file that loads nothing from elsewhere. All text passes through `escape`."""

import base64
from collections.abc import Sequence
from html import escape

from risisac.study._claims import Claim
from risisac.study._definition import Figure
from risisac.study._tables import Cell

__all__ = ["claims_section", "figure_section", "page"]

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; color: #1a1a1a;
       background: #fff; overflow-wrap: anywhere }
img { max-width: 100% } summary { cursor: pointer } .scroll { overflow: auto; max-height: 30rem }
table { border-collapse: collapse; font-size: 0.9rem; overflow-wrap: normal }
th, td { border-bottom: 1px solid #ddd; padding: 0.25rem 0.6rem; text-align: left; vertical-align: top }
.scroll td, .verdict { white-space: nowrap } .verdict { font-weight: 600 }
.holds { color: #00633f } .does-not-hold { color: #b3261e } .undecided { color: #6b5b00 }
"""

_READING = (
    "Bars and bands are 95% confidence intervals. All methods see the same channels and targets.",
    "A sweep with no position counts as an infinite error in the median, the 90th percentile and the distribution. "
    "The NMSE covers the sweeps that have a position, so read it beside the share that have none. A triangle on a "
    "plot's top edge marks an infinite value, or, if hollow, an interval with no upper end.",
    "Rare deep fades dominate the NMSE, so its interval is approximate, and too narrow with few trials.",
)
_NOTES = {
    "crb": "The Cramér-Rao bound (CRB) for the line of sight takes each trial's target and fade, and knows nothing of "
    "scattering. The one with scattering models it as a Gaussian disturbance and leaves out the target's fading, so "
    "it is a guide, not a strict limit. Their percentiles are those of an error drawn with the bound's covariance, "
    "each target is taken alone, and a bound wider than the greatest range counts as no position.",
    "music-": "MUSIC+Grid is our reading of Hua et al., arXiv:2310.15574, of which we had the abstract only. Unlike "
    "the other methods it has a receiver on every BS element and switches the RIS off in stage 1; it takes as many "
    "slots as the partial search. Its geometric rule is the law of sines along the BS's ray.",
}


def page(title: str, run: str, methods: set[str], sections: Sequence[str], scene_toml: str) -> str:
    """Return the whole document, from sections that are HTML already."""
    notes = [*_READING, *(note for start, note in _NOTES.items() if any(m.startswith(start) for m in methods))]
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(title)}</title><style>{_STYLE}</style></head><body>",
            f"<h1>{escape(title)}</h1><p>{escape(run)}</p>",
            f"<ul>{''.join(f'<li>{escape(note)}</li>' for note in notes)}</ul>",
            *sections,
            f"<h2>Scene</h2><details><summary>Every setting</summary><pre>{escape(scene_toml)}</pre></details>",
            "</body></html>\n",
        ]
    )


def figure_section(figure: Figure, png: bytes, table: Sequence[Sequence[Cell]]) -> str:
    title, data = escape(figure.title), base64.b64encode(png).decode()
    return (
        f'<h2 id="{escape(figure.name)}">{title}</h2><img alt="{title}" src="data:image/png;base64,{data}">'
        f"<details><summary>The numbers, as in {escape(figure.name)}.csv</summary>{_table(table)}</details>"
    )


def claims_section(claims: Sequence[Claim]) -> str:
    lines = [
        "<h2>The paper's claims against these trials</h2>",
        "<p>The paper's curves are not available to us, so we claim no match to them. Each claim is a set of paired "
        "comparisons. It holds if every 95% interval supports it, does not hold if any interval contradicts it, and "
        "is otherwise undecided. The thresholds on rate are our reading of the paper's words. A comparison of NMSE "
        "uses the sweeps in which both sides have a position.</p>",
        "<table><tr><th>Claim</th><th>Verdict</th><th>Evidence</th></tr>",
    ]
    for claim in claims:
        tally = f"{claim.count('holds')} for, {claim.count('does not hold')} against, {claim.count('undecided')} open"
        header: list[Cell] = ["comparison", "value", "low", "high", "verdict"]
        checks: list[list[Cell]] = [[check.label, *check.interval, check.verdict] for check in claim.checks]
        evidence = _table([header, *checks])
        lines.append(
            f'<tr><td>{escape(claim.text)}</td><td class="verdict {claim.verdict.replace(" ", "-")}">{claim.verdict}'
            f"</td><td><details><summary>{escape(claim.measure)}: {tally}</summary>{evidence}</details></td></tr>"
        )
    return "\n".join([*lines, "</table>"])


def _table(table: Sequence[Sequence[Cell]]) -> str:
    def text(cell: Cell) -> str:
        return escape(cell) if isinstance(cell, str) else f"{cell:.0f}" if abs(cell) >= 1000 else f"{cell:.4g}"

    tags = ["th"] + ["td"] * (len(table) - 1)
    lines = ("".join(f"<{tag}>{text(cell)}</{tag}>" for cell in line) for tag, line in zip(tags, table, strict=True))
    return f'<div class="scroll"><table>{"".join(f"<tr>{line}</tr>" for line in lines)}</table></div>'
