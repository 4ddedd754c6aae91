"""Finding the table in a sheet of cells: its header, its data, and the remarks around them."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice, zip_longest

import numpy as np
from numpy.typing import NDArray

from rfaded_jax.data.formats.cells import MISSING, STAMP, Cell, Row, as_text, holds_data, is_text, is_value
from rfaded_jax.data.formats.headers import parse_heading
from rfaded_jax.data.read_options import Log, quoted, some
from rfaded_jax.data.units import unit_key, unit_role
from rfaded_jax.model.errors import InputError

_SEARCHED = 500
_COMMENT = re.compile(r"(#+|%+|!+|//) *")
_USGS_FORMAT = re.compile(r"\d+[sdn]")
_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|summe|mean|average|avg|median|min(imum)?|max(imum)?"
    r"|st\.?d\.? ?(dev)?|count):?",
    re.IGNORECASE,
)


@dataclass
class Table:
    """Columns of cells.

    Attributes:
        names: The heading of each column; all empty if there is no header.
        columns: The cells of each column.
        lines: The line of the source that each row is on.
        remarks: Lines of text above and among the rows, by line number.
    """

    names: list[str]
    columns: list[Sequence[Cell]]
    lines: NDArray[np.int_]
    remarks: dict[int, str] = field(default_factory=dict)

    def take(self, rows: Iterable[int]) -> "Table":
        """The table of these rows only."""
        rows = list(rows)
        columns: list[Sequence[Cell]] = [[column[row] for row in rows] for column in self.columns]
        return Table(self.names, columns, self.lines[rows], self.remarks)

    def sample(self, index: int) -> list[Cell]:
        """Up to 200 of a column's filled cells, spread over its length."""
        column = self.columns[index]
        for cells in (column[:: len(column) // 200 + 1], column):
            filled = (cell for cell in cells if cell != "" and not MISSING.fullmatch(str(cell)))
            if found := list(islice(filled, 200)):
                return found
        return []

    def title(self, index: int) -> str:
        """A column's number and name, for a message."""
        return f"{index + 1} {quoted(self.names[index])}" if self.names[index] else str(index + 1)


def make_table(names: Sequence[str], rows: dict[int, Row]) -> Table:
    """The table of these rows, which may be ragged."""
    columns: list[Sequence[Cell]] = list(zip_longest(*rows.values(), fillvalue=""))
    columns += [("",) * len(rows)] * (len(names) - len(columns))
    return Table([*names, *[""] * (len(columns) - len(names))], columns, np.array(list(rows)))


def find_table(rows: dict[int, Row], log: Log) -> Table:
    """Tell the header and the data from titles, comments and totals. `rows` is by line number."""
    top = dict(islice(rows.items(), _SEARCHED))
    top |= islice(rows.items(), _SEARCHED, None, len(rows) // _SEARCHED + 1)
    # A hash sign before every row belongs to the samples' names.
    hashed = not any(holds_data(row) and not _is_comment(row) for row in top.values())
    data = {line: row for line, row in top.items() if holds_data(row) and (hashed or not _is_comment(row))}
    if not data:
        raise InputError(
            "There are no rows of numbers. A table needs a time or a place, and a concentration."
        )
    leads = [parse_heading(as_text(row[0])).role for row in data.values()]
    if len(set(leads)) == len(leads) > 1 and set(leads) <= {"x", "t", "c", "sigma"}:
        log.notes.append("The table lies on its side: each line is read as a column.")
        turned = enumerate(zip_longest(*data.values(), fillvalue=""), 1)
        return find_table({number: row for number, row in turned if row.count("") < len(row)}, log)
    filled = Counter(i for row in data.values() for i, cell in enumerate(row) if cell != "")
    values = Counter(i for row in data.values() for i, cell in enumerate(row) if is_value(cell))
    numeric = sorted(i for i in values if values[i] >= filled[i] / 2 and values[i] >= len(data) / 20)
    start = _first_data_line(top, data, numeric)
    names, used = _header({line: row for line, row in top.items() if line < start}, numeric)
    first = used[0] if used else start

    body, remarks, totals = {}, {}, []
    for line, row in rows.items():
        if line in used:
            continue
        lead = row[0] or next(cell for cell in row if cell != "")
        if isinstance(lead, str) and not lead[0].isdigit() and line > first and _SUMMARY.fullmatch(lead):
            totals.append(line)
        elif (
            line < first
            or (_is_comment(row) and not hashed)
            or _is_remark(row, numeric, names, rows.get(first))
        ):
            remarks[line] = _COMMENT.sub("", " ".join(as_text(cell) for cell in row if cell != ""), count=1)
        else:
            body[line] = row
    if not body:
        raise InputError("There are no rows of numbers below the header.")
    _check_one_table(rows, remarks, body, names, numeric)
    log.left_out("line", "of text", list(remarks))
    log.left_out("row", "of totals or statistics", totals)
    table = make_table(_with_row_names(names, body), body)
    table.remarks = remarks
    return table


def _is_comment(row: Row) -> bool:
    return isinstance(row[0], str) and bool(_COMMENT.match(row[0])) and not MISSING.fullmatch(row[0])


def _is_remark(row: Row, numeric: list[int], names: list[str], header: Row | None) -> bool:
    """Whether a row among the data is a note or a repeat of the header."""
    if (row == header and names) or all(map(_USGS_FORMAT.fullmatch, map(str, row))):
        return True
    if (
        row.count("") == len(row) - 1
        and re.search(r"\d [^\W\d]\S*$", str(row[0]))
        and not STAMP.fullmatch(str(row[0]))
    ):
        return True  # A note such as "30 mg/L".
    return not any(is_value(row[i]) for i in numeric if i < len(row)) or (
        0 in numeric and is_text(row[0]) and not holds_data(row) and not re.search(r"\d", str(row[0]))
    )


def _uncommented(row: Row) -> list[str]:
    cells = [as_text(cell) for cell in row]
    return [_COMMENT.sub("", cells[0], count=1) or cells[0], *cells[1:]] if _is_comment(row) else cells


def _roles(row: Row, numeric: list[int]) -> dict[str, int]:
    """The column of each of x, t and c that a row would name as a header."""
    cells = _uncommented(row)
    named = {parse_heading(cells[i]).role: i for i in numeric if i < len(cells) and is_text(cells[i])}
    return {role: i for role, i in named.items() if role in ("x", "t", "c")}


def _first_data_line(top: dict[int, Row], data: dict[int, Row], numeric: list[int]) -> int:
    """Where the data start. Details of an export above the header can hold numbers too."""
    clean = [line for line, row in data.items() if not any(is_text(row[i]) for i in numeric if i < len(row))]
    clean = clean or list(data)
    named = (
        line
        for line, row in top.items()
        if line not in data and line < clean[-1] and not _is_comment(row) and len(_roles(row, numeric)) >= 2
    )
    header = next(named, 0)
    above = sum(line < header for line in clean)
    return clean[above] if above < len(clean) / 2 else clean[0]


def _is_units(row: Row) -> bool:
    cells = [cell.strip("()[]") for cell in _uncommented(row) if cell]
    return sum(bool(unit_role(cell)) for cell in cells) >= len(cells) / 2 and not holds_data(row)


def _header(above: dict[int, Row], numeric: list[int]) -> tuple[list[str], list[int]]:
    """The names of the columns, and the lines that they are taken from."""

    def covers(row: Row) -> bool:
        count = sum(row[i] != "" for i in numeric if i < len(row))
        if _is_comment(row) and numeric[0] not in _roles(row, numeric).values():
            return len(_roles(row, numeric)) >= 2
        return count >= max(2, len(numeric) / 2) and any(is_text(row[i]) for i in numeric if i < len(row))

    def rank(line: int) -> tuple[bool, bool, bool, bool, int]:
        row = above[line]
        return not _is_units(row), bool(_roles(row, numeric)), not _is_comment(row), not holds_data(row), line

    candidates = [line for line, row in above.items() if covers(row)][-8:]
    if not candidates:
        return [], []
    used = [max(candidates, key=rank)]
    names = _uncommented(above[used[0]])
    for line, row in above.items():
        lone_note = row[0] != "" and not any(row[1:])
        beside = line == used[-1] + 1 and not lone_note and not any(map(is_value, row))
        if beside and (_is_units(row) or not _is_comment(row)):
            used.append(line)
            for i, cell in enumerate(_uncommented(row)[: len(names)]):
                unit = cell.strip("()[]")
                names[i] = f"{names[i]} ({unit})" if unit_role(unit) else f"{names[i]} {cell}".strip()
    for line in candidates:
        lead, *cells = (as_text(above[line][i]) for i in numeric if i < len(above[line]))
        heading = parse_heading(lead)
        # A row such as "Distance (m), 10, 20" places the columns of the table.
        rival = {heading.role, parse_heading(names[min(numeric[0], len(names) - 1)]).role} == {"x", "t"}
        if rival and len(cells) >= 2 and numeric[-1] < len(names) and all(map(is_value, cells)):
            used.append(line)
            for i, value in zip(numeric[1:], cells, strict=False):
                names[i] = f"{heading.role}={value} {heading.unit}, {names[i]}"
    # A name merged over two rows of a header stands in the upper one.
    for i, upper in enumerate(map(as_text, above.get(used[0] - 1, ())[: len(names)])):
        if not names[i] and parse_heading(upper).strength:
            names[i] = upper
    return names, used


def _check_one_table(
    rows: dict[int, Row], remarks: dict[int, str], body: dict[int, Row], names: list[str], numeric: list[int]
) -> None:
    """Refuse a second header with other columns or units: its rows would be read by the first."""
    first, last = min(body), max(body)
    ours = [parse_heading(name) for name in names]
    for line in remarks:
        row = rows[line]
        cells = {i: as_text(row[i]) for i in numeric if i < min(len(row), len(names)) and row[i] != ""}
        if not first < line < last or len(cells) < 2 or _is_comment(row):
            continue
        if _is_units(row):
            same = all(
                unit_key(cell.strip("()[]")) == unit_key(ours[i].unit)
                for i, cell in cells.items()
                if ours[i].unit
            )
        else:
            theirs = {i: parse_heading(cell) for i, cell in cells.items()}
            same = not _roles(row, numeric) or all(
                heading.name == ours[i].name and heading.unit in ("", ours[i].unit)
                for i, heading in theirs.items()
            )
        if not same:
            raise InputError(
                f"Line {line} starts a second table with other columns or units: {quoted(remarks[line])}. "
                "Put each table in a file or sheet of its own."
            )


def _with_row_names(names: list[str], body: dict[int, Row]) -> list[str]:
    """Refuse numbers beyond the header, unless the first column numbers the rows, as R writes it."""
    width = len(names)
    long = [line for line, row in body.items() if names and len(row) > width and is_value(row[width])]
    if not long:
        return names
    if all(row[0] == str(number) for number, row in enumerate(body.values(), 1)) and len(long) == len(body):
        return ["", *names]
    raise InputError(
        f"Line {long[0]} has more cells than the header's {width} ({some(map(quoted, names))}). Name every "
        "column; if commas are both the separator and the decimal mark, save the file with semicolons."
    )
