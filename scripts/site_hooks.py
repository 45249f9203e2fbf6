"""MkDocs hooks: the pages from outside docs/, equations as MathML, and the check that the reference is whole."""

import html
import logging
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page
from site_reference import public_names, reference_pages

ROOT = Path(__file__).resolve().parents[1]
# What latex2mathml lacks, or sets without the space that TeX gives it.
RESPELLINGS = {
    r"\{aligned\}": "{split}",
    r"\\arg\b": r"\\mathrm{arg}\\,",
    r"(\\[Bb]igg?[lr]?)\\\|": r"\1‖",
    r"\\(sin|cos|tan|log|ln)\b(?![(^_])": r"\\,\\\1\\,",
}
log = logging.getLogger("mkdocs.hooks")  # A warning fails the build, which is strict.


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for name in ("README.md", "CONTRIBUTING.md", "CITATION.cff"):
        text = (ROOT / name).read_text(encoding="utf-8").replace("](docs/", "](")
        files.append(File.generated(config, name, content=text))
    for name, text in reference_pages().items():
        inclusion = InclusionLevel.NOT_IN_NAV if "/" in name else InclusionLevel.INCLUDED
        files.append(File.generated(config, name, content=text, inclusion=inclusion))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Turn what is written for a repository's own viewer into what the site needs."""
    if "/" not in page.file.src_uri:
        markdown = re.sub(r"\]\(\.\./(?=[A-Z]+\.)", "](", markdown)
    return re.sub(r"(?ms)^```math\n(.*?)^```$", lambda match: f"$$\n{match[1]}$$", markdown)


def on_page_content(content: str, page: Page, **_: object) -> str:
    """Typeset the equations now, so that the site needs no script from elsewhere."""

    def typeset(match: re.Match[str]) -> str:
        latex = html.unescape(match[2])
        for pattern, replacement in RESPELLINGS.items():
            latex = re.sub(pattern, replacement, latex)
        mathml = convert(latex, display="block" if match[1] == "div" else "inline")
        mathml = re.sub(r"<mo( [^>]*)?>(&#x0007C;|&#x02016;|&#x0002F;)<", r'<mo\1 lspace="0" rspace="0">\2<', mathml)
        if unknown := re.findall(r">(\\[^<]+)<", mathml):
            log.warning("%s: an equation uses %s, which cannot be typeset", page.file.src_uri, ", ".join(unknown))
        return mathml

    return re.sub(r'(?s)<(div|span) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', typeset, content)


def on_post_build(config: MkDocsConfig) -> None:
    pages = Path(config.site_dir, "reference").glob("*.html")
    anchors = {anchor for page in pages for anchor in re.findall(r' id="([\w.]+)"', page.read_text(encoding="utf-8"))}
    names = public_names()
    if missing := [name for name in names if name not in anchors]:
        log.warning("The reference lacks %s", ", ".join(missing))
    else:
        log.info("The reference has all %d public names, counted once for each module that exports them", len(names))
