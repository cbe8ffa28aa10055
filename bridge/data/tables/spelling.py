"""Numbers as they are spelt in cells: decimal commas, thousands marks, and the words for "missing"."""

import math
import re
import unicodedata
from collections.abc import Iterable

MISSING = {"", "-", "--", "?", ".", "na", "n/a", "#n/a", "nan", "null", "none", "nil", "missing", "\\n"}

_SPACED = re.compile(r"[-+]?\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d*)?", re.ASCII)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_WITH_DECIMAL = {
    decimal: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)"
        r"(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for decimal, thousands in (".,", ",.")
}


class AmbiguousNumberError(ValueError):
    """`1,234` in a file that shows nowhere whether its comma marks decimals or thousands."""


def tidy(cell: str) -> str:
    """Without padding, and without the marks by which a spreadsheet keeps a cell as text."""
    text = unicodedata.normalize("NFC", cell).strip(" \t\n\0\xa0\u200b\u202f\u3000\ufeff")
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text.removeprefix("'")


def _digits(cell: str) -> str:
    text = unicodedata.normalize("NFKC", tidy(cell)).replace("\u2212", "-").removesuffix("%").strip()
    return re.sub("[ '’]", "", text) if _SPACED.fullmatch(text) else text


def is_number(cell: str) -> bool:
    text = _digits(cell)
    return any(pattern.fullmatch(text) for pattern in _WITH_DECIMAL.values())


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that most of the cells which can be read only one way use."""
    lead = 0
    for text in map(_digits, cells):
        lead += bool(_WITH_DECIMAL["."].fullmatch(text)) - bool(_WITH_DECIMAL[","].fullmatch(text))
    return None if lead == 0 else "." if lead > 0 else ","


def parse_number(cell: str, decimal: str | None, doubtful: str) -> float | None:
    """NaN if it says "missing", None if it is no finite number.

    With no `decimal` mark known, one of the `doubtful` marks before three digits cannot be read.
    """
    text = _digits(cell)
    if text.lower() in MISSING:
        return math.nan
    if decimal is None and (match := _EITHER.fullmatch(text)) and match[1] in doubtful:
        raise AmbiguousNumberError(text)
    for mark in decimal or ".,":
        if _WITH_DECIMAL[mark].fullmatch(text):
            value = float(text.replace("," if mark == "." else ".", "").replace(",", "."))
            return value if math.isfinite(value) else None
    return None


def parse_label(cell: str, decimal: str | None, doubtful: str = "") -> str:
    """An id; empty if missing. A whole number is one id however it was formatted, but keeps leading zeros."""
    if cell.isascii() and cell.isdecimal():
        return cell
    text = " ".join(tidy(cell).split())
    digits = _digits(text)
    thousands = "." if decimal == "," or (decimal is None and "." in doubtful) else ","
    if re.fullmatch(rf"([1-9]\d{{0,2}}([{thousands}]\d{{3}})+|\d+)([{decimal or '.,'}]0)?", digits):
        return re.sub(r"[.,]0$|[.,]", "", digits)
    if re.fullmatch(r"\d(\.\d+)?[eE]\+0?\d", digits) and float(digits).is_integer():
        return str(int(float(digits)))
    return "" if text.lower() in MISSING or re.fullmatch(r"#[A-Z/0]+[!?]", text) else text
