"""Text in one of Windows' code pages. A file does not say which, so it is guessed, and the user is told."""

import logging
import re
import unicodedata
from pathlib import Path

_LETTERS: dict[str, str | tuple[str, ...]] = {
    "cp1252": "LATIN",
    "cp1251": "CYRILLIC",
    "cp932": ("HIRAGANA", "KATAKANA", "CJK"),
    "gbk": "CJK",
    "cp949": "HANGUL",
    "cp950": "CJK",
    "cp1250": "LATIN",
    "cp1253": "GREEK",
}
"""The code pages, the first being preferred in a tie, and how the names of their letters begin."""
_EVERYDAY_BYTES = {
    "cp932": (b"\x81\x40", b"\x98\x72"),
    "gbk": (b"\xa1\xa1", b"\xd7\xf9"),
    "cp949": (b"\xa1\xa1", b"\xc8\xfe"),
    "cp950": (b"\xa1\x40", b"\xc6\x7e"),
}
"""The first and last of the common characters, which each East Asian standard puts before the rare ones."""
_SIGNS = set("°º±µ×²³·\u00a0\u3000\u2212\u2013\u2014\u2018\u2019\u201c\u201d")  # noqa: RUF001
_SAMPLE_BYTES = 4096

_log = logging.getLogger(__name__)


def decode_code_page(data: bytes, source: str | Path) -> str:
    """Decode text that is not Unicode, with a warning unless all beyond ASCII is signs such as the degree's."""
    lines = (match[0] for match in re.finditer(rb"[^\r\n]+", data[: 2**22]) if not match[0].isascii())
    sample = b""
    for line in lines:
        if len(sample := sample + line[:_SAMPLE_BYTES] + b"\n") > _SAMPLE_BYTES:
            break
    page = max(_LETTERS, key=lambda page: _plausibility(sample.decode(page, "replace"), page))
    text = data.decode(page, "replace")
    if doubtful := re.search(rf"[^\x00-\x7f{''.join(_SIGNS)}][^\r\n]{{0,30}}", text):
        start = max(text.rfind("\n", 0, doubtful.start()) + 1, doubtful.start() - 20)
        _log.warning(
            "%s: is not UTF-8, so its encoding was guessed: as %s, line %d reads %r. If not, save it as UTF-8",
            source,
            page,
            text.count("\n", 0, start) + 1,
            text[start : doubtful.end()],
        )
    return text


def _plausibility(text: str, page: str) -> float:
    """Return the share of the characters beyond ASCII that someone who uses this code page might type."""
    scores = [_score(text[max(n - 2, 0) : n], c, page) for n, c in enumerate(text) if not c.isascii()]
    return sum(scores) / max(len(scores), 1)


def _score(before: str, character: str, page: str) -> float:
    if character in _SIGNS:
        return 1.02 if before[-1:].isascii() or character.isspace() else 0.3
    name = unicodedata.name(character, "")
    if not character.isalpha():
        return 0.5 if name.startswith(("IDEOGRAPHIC", "FULLWIDTH")) else 0.0
    if not name.startswith(_LETTERS[page]) or (character.isupper() and before[-1:].islower()):
        return 0.0
    if name.startswith("LATIN"):  # Accents are sprinkled among plain letters.
        return 1.0 if before[-1:].isascii() else 0.5 * before[:1].isascii()
    if before[-1:].isascii() and before[-1:].isalpha():
        return 0.2
    if page not in _EVERYDAY_BYTES:
        return 0.5 if character.isupper() and before[-1:].isupper() else 1.0
    (first, last), code = _EVERYDAY_BYTES[page], character.encode(page, "replace")
    everyday = first <= code <= last and code[-1] >= first[-1]
    # Chinese seldom keeps to the codes that Korean shares with it, so text that does is more likely Korean.
    return (1.01 if page == "cp949" else 1.0) if everyday else 0.2
