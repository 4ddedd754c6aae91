"""What a single cell holds: a number, a date, a non-detect, a mark for a missing value, or text."""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from numbers import Real
from typing import Any

from rfaded_jax.data.formats.limits import MAX_CELL
from rfaded_jax.data.units import unit_role

Cell = str | float
Row = tuple[Cell, ...]

UNSAVED = "=formula"
"""Stands in a workbook's cell for a formula whose value was never saved."""

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]*"
_AM = r"a\.?\ ?m|[fv]\.?m|vorm|ap|dop|de|sa|öö|π\.?μ|ص|上午|午前|오전"
PM = r"p\.?\ ?m|[en]\.?m|nachm|ip|odp|du|ch|ös|μ\.?μ|م|下午|午後|오후"
HALF_DAY = rf"(?:{_AM}|{PM})\.?"
STAMP = re.compile(
    rf"""(?=.)(?P<date>\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}
        | \d{{1,4}}[-/.\ ]*{_MONTH}[-/.,\ ]*\d{{1,4}} | {_MONTH}[-/.\ ]*\d\d?[-/,\ ]+\d{{2,4}})?
    (?:(?(date)[,.]?[-T_\ ][-\ ]*)(?:(?P<early>{HALF_DAY})\ ?)?
        (?P<hours>(?(date)\d\d?|\d{{1,6}}))(?(date)[:.]|:)
        (?P<minutes>[0-5]\d)(?:(?(date)[:.]|:)(?P<seconds>[0-5]\d))?(?P<fraction>[.,]\d+)?
        \ ?(?P<half>{HALF_DAY})?\ ?(?P<zone>z|utc|gmt|[a-z]{{1,3}}t)?(?P<offset>[+-]\d\d?(?::?\d\d)?)?)?""",
    re.IGNORECASE | re.VERBOSE,
)
NUMBER = re.compile(
    r"""(?P<bound>[<>≤≥]=?\ *)?(?P<open>\()?(?P<sign>[-+])?
    (?P<digits>\d{1,3}(?:[\ ']\d{3})+(?:[.,]\d*)? | \d{1,3}(?:,\d{3})+\.\d* | \d{1,3}(?:\.\d{3})+,\d*
        | \d{1,3}(?:,\d{3}){2,} | \d{1,3}(?:\.\d{3}){2,} | \d+(?:[.,]\d*)? | [.,]\d+)
    (?:[eEdD](?P<exponent>[-+]?\d+))?(?(open)\)|(?P<minus>-)?)\ *(?P<unit>[^\W\d].*|%)?""",
    re.VERBOSE,
)
_PLAIN = re.compile(r"-?\d+[.,]?\d*")
NON_DETECT = re.compile(
    r"<? ?(n\.? ?d\.?|b\.?d\.?l?\.?|bld|blq|bql|l?lo[dq]|[mr]?dl|rl"
    r"|no[nt][- ]?detect(ed)?|below .*(detect|lod).*)",
    re.IGNORECASE,
)
MISSING = re.compile(
    r"|n\.?/?a\.?|<na>|[-+]?(nan|inf|infinity|∞)|nat|null|none|missing|no data|[-\N{EM DASH}.?*]+"
    r"|#(n/a|nv|[a-z/0]+[!?])",
    re.IGNORECASE,
)


def clean(text: str) -> str:
    """Text without typographic forms, control characters or spare space, and cut short if it is huge."""
    if len(text) > MAX_CELL and len(text := text.strip()) > MAX_CELL:
        return clean(text[: MAX_CELL - 4]) + " ..."
    if text.isascii() and text.isprintable():
        return text.strip()
    # NFKC would turn the 3 of a cubic metre or a power of ten into an ordinary digit.
    text = re.sub(r"[^⁰¹²³⁴-⁹⁻µ]+", lambda part: unicodedata.normalize("NFKC", part[0]), text)
    text = re.sub("[\N{MINUS SIGN}\N{EN DASH}]", "-", text).replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")
    return "".join(filter(str.isprintable, " ".join(re.sub(r"\x1b\[[\d;]*m", "", text).split()))).strip()


def to_cell(value: Any) -> Cell:
    """A value from a workbook or a DataFrame, as a float or as the text that a file would hold."""
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime.date) and (value.year, value.month) == (1900, 1):
        # A spreadsheet's clock time of 24:00 or more.
        value = datetime.datetime.fromisoformat(value.isoformat()[:19]) - datetime.datetime(1899, 12, 31)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(abs(value.total_seconds()), 60)
        return f"{'-' * (value.days < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return (
        ""
        if value is None
        else clean(value.decode(errors="replace") if isinstance(value, bytes) else str(value))
    )


def as_text(cell: Cell) -> str:
    """A cell as a label: 3.0 is "3"."""
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def filled_down(cells: Iterable[Cell]) -> list[Cell]:
    """The cells with each blank taking the value above it."""
    above: Cell = ""
    return [above := above if cell == "" else cell for cell in cells]


def is_value(cell: Cell) -> bool:
    """Whether a cell holds a measurement: a number, perhaps with a unit, a date or a non-detect."""
    if not isinstance(cell, str) or _PLAIN.fullmatch(cell):
        return True
    if (number := NUMBER.fullmatch(cell)) and (not number["unit"] or unit_role(number["unit"])):
        return True
    return bool(STAMP.fullmatch(cell) or NON_DETECT.fullmatch(cell) or cell == UNSAVED)


def is_text(cell: Cell) -> bool:
    """Whether a cell holds words: neither a measurement nor the lack of one."""
    return not is_value(cell) and not MISSING.fullmatch(str(cell))


def holds_data(row: Row, least: int = 2) -> bool:
    """Whether a row has the measurements that a sample needs."""
    found = 0
    for cell in row:
        found += is_value(cell)
        if found == least:
            return True
    return False
