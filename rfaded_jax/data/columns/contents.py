"""What the cells of a column tell about it, before it is read."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from rfaded_jax.data.formats.cells import MISSING, STAMP, Cell, as_text, is_value
from rfaded_jax.data.formats.headers import Heading, parse_heading
from rfaded_jax.data.formats.table import Table
from rfaded_jax.data.units import unit_role


def column_kind(table: Table, index: int) -> str:
    """What most of a column holds: "number", "date", "clock", "text" or "nothing"."""

    def kind(cell: Cell) -> str:
        if isinstance(cell, str) and (stamp := STAMP.fullmatch(cell)):
            return "date" if stamp["date"] else "clock"
        return "number" if is_value(cell) else "text"

    counts = Counter(map(kind, table.sample(index)))
    return max(counts, key=lambda kind: (counts[kind], kind != "text"), default="nothing")


def rough_number(cell: Cell) -> float:
    """A plain number, and NaN for any other cell: enough to judge what a column is."""
    try:
        value = float(cell.replace(",", ".") if isinstance(cell, str) else cell)
    except ValueError:
        return np.nan
    return value if abs(value) < 1e30 else np.nan


def rough_numbers(table: Table, index: int) -> NDArray[np.float64]:
    """The rough number of each cell of a column."""
    return np.fromiter(map(rough_number, table.columns[index]), float)


def coverage(table: Table, index: int) -> float:
    """The share of the rows that have something in a column."""
    column = table.columns[index]
    cells = column[:: len(column) // 5000 * 2 + 1]
    return sum(not MISSING.fullmatch(str(cell)) for cell in cells) / len(cells)


def units_beside(table: Table, index: int) -> list[str]:
    """The units in the next column, if it holds nothing else, as on a meter that writes one on each row."""
    if index + 1 == len(table.columns) or parse_heading(table.names[index + 1]).role == "series":
        return []
    filled = (as_text(cell) for cell in table.columns[index + 1][:50] if not MISSING.fullmatch(str(cell)))
    first = next(filled, "")
    if len(first) < 2 or is_value(first) or unit_role(first) in (None, "x", "t"):
        return []
    units = list(dict.fromkeys(map(as_text, table.sample(index + 1))))
    return units if all(map(unit_role, units)) else []


def heading_of(table: Table, index: int) -> Heading:
    """A column's heading, with the unit that stands beside its cells if it states none."""
    heading, units = parse_heading(table.names[index]), units_beside(table, index)
    if heading.unit or heading.role in ("x", "t", "series") or len(set(map(unit_role, units))) != 1:
        return heading
    return parse_heading(f"{table.names[index]} ({units[0]})")
