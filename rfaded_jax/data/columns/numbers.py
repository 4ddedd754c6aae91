"""Columns of numbers: decimal marks, units in the cells, missing values and non-detects."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rfaded_jax.data.formats.cells import MISSING, NON_DETECT, NUMBER, UNSAVED, Cell, as_text
from rfaded_jax.data.read_options import Log, ReadOptions, column_option, missing_remedy, quoted, some
from rfaded_jax.data.units import canonical_unit, reading_factor, unit_key, unit_role
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.wording import counted

_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_CODES = (-999, -999.9, -999.99, -999.25, -888.88, -6999, -7999, -9999, -9999.9, -9999.99, -99999, -999999)
_CONCENTRATION_CODES = (-99, -99.9, -99.99, 999.9, 9999, 9999.9, 99999, 999999)
_CAMPBELL_CEILINGS = (7999, 6999)


@dataclass
class NumberColumn:
    """A column as numbers.

    Attributes:
        values: NaN where a value is missing, and where a non-detect states no limit.
        censored: True for a non-detect.
        unit: From the header or the cells.
        gaps: How often each mark for a missing value was met.
    """

    values: NDArray[np.float64]
    censored: NDArray[np.bool_]
    unit: str
    gaps: Counter[str]


def decimal_mark(columns: Iterable[Sequence[Cell]]) -> str | None:
    """The mark, "point" or "comma", if the cells that can be read in only one way agree on it."""
    marks = set()
    for column in columns:
        for cell in column[:: len(column) // 1000 + 1]:
            number = NUMBER.fullmatch(cell) if isinstance(cell, str) else None
            marks.add(_own_mark(number) if number else None)
    marks.discard(None)
    return marks.pop() if len(marks) == 1 else None


def _own_mark(number: re.Match[str]) -> str | None:
    digits = number["digits"]
    signs = re.findall("[.,]", digits)
    if not signs or (_EITHER.fullmatch(digits) and not number["exponent"]):
        return None
    repeated = signs.count(signs[-1]) > 1
    return "comma" if (signs[-1] == ",") != repeated else "point"


def read_numbers(
    cells: Sequence[Cell],
    lines: NDArray,
    role: str,
    unit: str,
    decimal: str | None,
    options: ReadOptions,
    log: Log,
) -> NumberColumn:
    """Read a column for a role. `decimal` is the mark that the table as a whole shows, if any."""
    decimal = options.decimal or decimal_mark([cells]) or decimal
    numbers = NumberColumn(np.full(len(cells), np.nan), np.zeros(len(cells), bool), unit, Counter())
    marks = str.maketrans(",.", ".,") if decimal == "comma" else None
    words, above, converted = {}, [], 0
    for row, cell in enumerate(cells):
        try:
            # Nearly every cell is a plain number.
            numbers.values[row] = float(cell.translate(marks) if marks and isinstance(cell, str) else cell)
            continue
        except ValueError:
            cell = str(cell)
        if MISSING.fullmatch(cell) or cell in options.missing:
            continue
        refuse_unsaved(cell, lines[row], role)
        if role == "c" and NON_DETECT.fullmatch(cell):
            numbers.censored[row] = True
        elif (number := NUMBER.fullmatch(cell)) and _suits(number, role, numbers.unit):
            numbers.unit = numbers.unit or canonical_unit(number["unit"] or "")
            factor = unit_factor(number["unit"], numbers.unit, lines[row])
            converted += factor != 1
            if number["bound"] and number["bound"][0] in ">≥":
                above.append(lines[row])
            else:
                numbers.values[row] = factor * _value(number, decimal, lines[row])
                numbers.censored[row] = bool(number["bound"])
        elif re.search(r"\d", cell):
            raise InputError(
                f"Line {lines[row]}: {quoted(cell)} is no number for {role}. "
                f"Correct it{missing_remedy(cell)}."
            )
        else:
            words[lines[row]] = cell
    if words:
        listed = some(map(quoted, dict.fromkeys(words.values())))
        log.warnings.append(f"Words stand for {role} on line {some(words)}, and count as missing: {listed}.")
    if converted:
        log.notes.append(f"{role} is converted to {numbers.unit} in {counted(converted, 'row')}.")
    if above:
        log.warnings.append(
            f"Values above the range of the instrument count as missing (line {some(above)})."
        )
    if decimal is None:
        _doubt_thousands(cells, lines, log)
    numbers.values[_is_code(numbers.values, role, options.missing)] = np.nan
    if role == "c":
        _name_over_range(numbers.values, lines, log)
    gaps = np.flatnonzero(np.isnan(numbers.values) & ~numbers.censored)
    numbers.gaps.update(as_text(cells[row]) for row in gaps.tolist())
    return numbers


def _suits(number: re.Match[str], role: str, unit: str) -> bool:
    """Whether the bound and the text after a number make sense for its role."""
    if number["bound"] and role != "c":
        return False
    tail = number["unit"]
    return (
        not tail
        or unit_key(tail) == unit_key(unit)
        or unit_role(tail) in (role, "other", role == "sigma" and "c")
    )


def unit_factor(own: str | None, unit: str, line: int) -> float:
    """What brings a row in a unit of its own to the unit of its column."""
    factor = reading_factor(own, unit) if own else 1.0
    if factor is None:
        raise InputError(
            f"Line {line} is in {quoted(own)}, but its column is in {quoted(unit)}. Write all in one unit."
        )
    return factor


def refuse_unsaved(cell: str, line: int, role: str) -> None:
    """Refuse a formula that has no value, in a column that is read."""
    if cell == UNSAVED:
        other = (
            f", or read another column with {column_option(role)}" if role in ("x", "t", "c", "sigma") else ""
        )
        raise InputError(
            f"Line {line}: the formulas for {role} have no saved values. Open the workbook in a spreadsheet "
            f"program and save it again{other}."
        )


def _value(number: re.Match[str], decimal: str | None, line: int) -> float:
    digits = number["digits"]
    mark = _own_mark(number) or decimal
    if mark is None and "," in digits:
        raise _either(digits, line)
    digits = re.sub("[. ']" if mark == "comma" else "[, ']", "", digits).replace(",", ".")
    negative = number["sign"] == "-" or number["open"] or number["minus"]
    return float(f"{'-' if negative else ''}{digits}e{number['exponent'] or 0}")


def _doubt_thousands(cells: Sequence[Cell], lines: NDArray, log: Log) -> None:
    """Judge numbers such as 1.200 in a table where nothing else shows the decimal mark."""
    texts = {row: cell for row, cell in enumerate(cells) if isinstance(cell, str)}
    dotted = {row: cell for row, cell in texts.items() if _EITHER.fullmatch(cell.lstrip("-"))}
    whole = any(cell.isdecimal() for cell in texts.values())
    # A file that pads 1.2 to 1.200 would pad 950 to 950.000. Beside a bare 950, 1.200 may well be 1200.
    if whole and (padded := [row for row, cell in dotted.items() if cell.endswith("0")]):
        raise _either(dotted[padded[0]], lines[padded[0]])
    if dotted:
        first = next(iter(dotted.values()))
        log.warnings.append(
            f"{first} is read as a decimal. If the point marks thousands, give --decimal comma."
        )


def _either(digits: str, line: int) -> InputError:
    small, large = float(digits.replace(",", ".")), re.sub("[.,]", "", digits)
    first, second = ("comma", "point") if "," in digits else ("point", "comma")
    return InputError(
        f"Line {line}: {quoted(digits)} is {small:g} or {large}. "
        f"Give --decimal {first} for the first, or --decimal {second} for the second."
    )


def _name_over_range(values: NDArray, lines: NDArray, log: Log) -> None:
    """Name the readings at the largest number that a Campbell logger stores.

    Where the curve climbs to it they stay, as a ceiling. Elsewhere they are faults, and become missing.
    """
    top = np.fmax.reduce(values, initial=0)
    if top not in _CAMPBELL_CEILINGS:
        return
    over = values == top
    clipped = np.zeros_like(over)
    for first, stop in np.flatnonzero(np.diff(over, prepend=False, append=False)).reshape(-1, 2):
        beside = values[max(first - 1, 0) : stop + 1]
        clipped[first:stop] = (beside[beside < top] > top / 2).any()
    if over.sum() == clipped.sum() == 1:
        return  # A single such reading on top of a curve may be its true peak.
    for rows, fate in ((clipped, "The true peak is higher"), (over & ~clipped, "They are left out")):
        if rows.any():
            log.warnings.append(
                f"{top:g} is a Campbell logger's mark for a value over its range, and stands for "
                f"{counted(rows.sum(), 'reading')} (line {some(lines[rows], 3)}). {fate}."
            )
    values[over & ~clipped] = np.nan


def _is_code(values: NDArray, role: str, missing: tuple[str, ...]) -> NDArray[np.bool_]:
    """Numbers that stand for no value. A usual code counts only if it lies far from all the data."""
    given = [
        float(mark.replace(",", "."))
        for mark in missing
        if re.fullmatch(r"-?\d+([.,]\d*)?([eE].?\d+)?", mark)
    ]
    codes = _CODES + (_CONCENTRATION_CODES if role == "c" else ())
    others = values[(np.abs(values) < 1e30) & ~np.isin(values, codes)]
    low, high = others.min(initial=0), others.max(initial=0)
    far = [code for code in codes if code < 2 * low or (others.size and code > 10 * high)]
    return np.isin(values, given + far) | (np.abs(values) >= 1e30)
