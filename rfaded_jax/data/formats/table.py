"""Finding the table in a sheet of cells: its header, its data, and the remarks around them."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice, zip_longest

import numpy as np
from numpy.typing import NDArray

from rfaded_jax.data.formats.cells import MISSING, STAMP, Cell, Row, as_text, holds_data, is_text, is_value
from rfaded_jax.data.formats.header_rows import COMMENT, is_comment, is_units, named_roles, read_header
from rfaded_jax.data.formats.headers import parse_heading
from rfaded_jax.data.formats.limits import check_extent
from rfaded_jax.data.read_options import Log, quoted, some
from rfaded_jax.data.units import unit_key
from rfaded_jax.model.errors import InputError

_SEARCHED = 500
_USGS_FORMAT = re.compile(r"\d+[sdn]")
_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|summe|mean|average|avg|median|min(imum)?|max(imum)?"
    r"|st\.?d\.? ?(dev)?\.?|standard (deviation|error)|variance|count|mittelwert|moyenne)( values?)?:?",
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
        """Up to 200 of a column's filled cells, spread over its length; fewer in a very wide table."""
        column, most = self.columns[index], min(200, 5 + 20_000 // len(self.columns))
        for cells in (column[:: len(column) // most + 1], column):
            filled = (cell for cell in cells if cell != "" and not MISSING.fullmatch(str(cell)))
            if found := list(islice(filled, most)):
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
    rows = _trimmed(rows)
    top = dict(islice(rows.items(), _SEARCHED))
    top |= islice(rows.items(), _SEARCHED, None, len(rows) // _SEARCHED + 1)
    least = 1 if _is_one_column(list(top.values())) else 2
    # If every data row starts with a comment sign, it is part of a sample's name, such as #12.
    hashed = not any(holds_data(row, least) and not is_comment(row) for row in top.values())
    data = {n: row for n, row in top.items() if holds_data(row, least) and (hashed or not is_comment(row))}
    if not data:
        raise InputError(
            "There are no rows of numbers. A table needs a time or a place, and a concentration."
        )
    leads = [parse_heading(as_text(row[0])).role for row in data.values()]
    if len(set(leads)) == len(leads) > 1 and set(leads) <= {"x", "t", "c", "sigma"}:
        log.notes.append("The table lies on its side: each line is read as a column.")
        turned = enumerate(zip_longest(*data.values(), fillvalue=""), 1)
        return find_table({number: row for number, row in turned if row.count("") < len(row)}, log)
    # A row that starts like "Mean value:" is a summary, unless half of the rows or more start with a caption.
    captions = sum(_lead(row).endswith(":") for row in data.values()) < len(data) / 2
    data = {line: row for line, row in data.items() if not _is_summary(row, captions)} or data
    filled = Counter(i for row in data.values() for i, cell in enumerate(row) if cell != "")
    values = Counter(i for row in data.values() for i, cell in enumerate(row) if is_value(cell))
    numeric = sorted(i for i in values if values[i] >= filled[i] / 2 and values[i] >= len(data) / 20)
    if least == 1:
        numeric = [values.most_common(1)[0][0]]
    start = _first_data_line(top, data, numeric)
    names, used = read_header({line: row for line, row in top.items() if line < start}, numeric)
    first = used[0] if used else start

    preamble = {row for line, row in top.items() if line < start}
    details = {row[0] for row in preamble if 0 in numeric and is_text(row[0])}
    last_text = max((line for line, row in top.items() if line < start and not _is_lost(row)), default=0)
    body, remarks, totals = {}, {}, []
    order: list[int] | None = None
    for line, row in rows.items():
        if line in used:
            continue
        if line > first and not (names and row == rows[first]) and _is_summary(row, captions):
            totals.append(line)
        elif least == 1 and line > last_text and _is_lost(row):
            body[line] = row  # Keep an NA row, or --interval would make all later times too early.
        elif (
            line < first
            or (is_comment(row) and not hashed)
            or row[0] in details
            or _is_remark(row, numeric, names, rows.get(first))
        ):
            remarks[line] = COMMENT.sub("", " ".join(as_text(cell) for cell in row if cell != ""), count=1)
            if line > start and len(used) == 1 and (session := _session_order(row, rows[first], names)):
                order = None if session == list(range(len(session))) else session
                preamble.add(row)
        else:
            body[line] = row if order is None else _reordered(row, order, len(names))
    if not body:
        raise InputError("There are no rows of numbers below the header.")
    _check_one_table({n: rows[n] for n in remarks if rows[n] not in preamble}, remarks, body, names, numeric)
    if repeats := [line for line in remarks if line > start and names and rows[line] == rows[first]]:
        log.notes.append(
            f"The header is repeated on line {some(repeats)}; the rows of all sessions are read."
        )
    log.left_out("line", "of text", list(remarks))
    log.left_out("row", "of totals or statistics", totals)
    table = make_table(_with_row_names(names, body), body)
    table.remarks = remarks
    return table


def _trimmed(rows: dict[int, Row]) -> dict[int, Row]:
    """The rows without the columns that are empty from top to bottom at the right."""
    width, widest = 0, 0
    for line, row in rows.items():
        if len(row) > width and row[width:].count("") < len(row) - width:
            width, widest = max(i for i, cell in enumerate(row, 1) if cell != ""), line
    rows = {line: row[:width] for line, row in rows.items()}
    check_extent(len(rows), width, sum(map(len, rows.values())), f"line {widest} is the widest")
    return rows


def _is_one_column(rows: list[Row]) -> bool:
    """Whether the rows are lone readings, but for a few details of the export."""
    lone = [row for row in rows if row.count("") == len(row) - 1 and holds_data(row, 1)]
    full = sum(map(holds_data, rows))
    return len(lone) > 2 and (not full or sum(len(row) == 1 for row in lone) > 5 * full)


def _is_lost(row: Row) -> bool:
    """Whether a row holds only marks for a missing value, and is no ruled line."""
    return all(MISSING.fullmatch(str(cell)) and not re.match(r"\W{4}", str(cell)) for cell in row)


def _lead(row: Row) -> str:
    """The first filled cell, if it is text."""
    lead = row[0] or next((cell for cell in row if cell != ""), "")
    return lead if isinstance(lead, str) else ""


def _is_summary(row: Row, captions: bool) -> bool:
    lead = _lead(row)
    return lead[:1].isalpha() and bool(
        _SUMMARY.fullmatch(lead) or (captions and lead.endswith(":") and holds_data(row, 1))
    )


def _session_order(row: Row, header: Row, names: list[str]) -> list[int]:
    """The place in `names` of each column, if a row is the header again with more, fewer or moved columns.

    New columns are added to `names`.
    """
    theirs, ours = ([cell for cell in cells if cell != ""] for cells in (row, header))
    if row == header:
        return list(range(len(row)))
    shared = len(set(theirs) & set(ours))
    if shared < max(2, min(len(theirs), len(ours))) or list(row[: len(theirs)]) != theirs:
        return []
    places = {name: i for i, name in enumerate([*header, *names[len(header) :]])}
    new = [as_text(cell) for cell in theirs if cell not in places]
    if len(names) + len(new) > 10 * len(header):
        return []
    places |= {name: i for i, name in enumerate(new, len(names))}
    names += new
    return [places[cell] for cell in theirs]


def _reordered(row: Row, order: list[int], width: int) -> Row:
    cells = dict(zip(order, row, strict=False))
    return tuple(cells.get(i, "") for i in range(width))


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


def _first_data_line(top: dict[int, Row], data: dict[int, Row], numeric: list[int]) -> int:
    """Where the data start. Details of an export above the header can hold numbers too."""
    clean = [line for line, row in data.items() if not any(is_text(row[i]) for i in numeric if i < len(row))]
    clean = clean or list(data)
    named = (
        line
        for line, row in top.items()
        if line not in data
        and line < clean[-1]
        and not is_comment(row)
        and len(named_roles(row, numeric)) >= 2
    )
    header = next(named, 0)
    above = sum(line < header for line in clean)
    return clean[above] if above < len(clean) / 2 else clean[0]


def _check_one_table(
    rows: dict[int, Row], remarks: dict[int, str], body: dict[int, Row], names: list[str], numeric: list[int]
) -> None:
    """Refuse a second header with other columns or units: its rows would be read by the first."""
    first, last = min(body), max(body)
    ours = [parse_heading(name) for name in names]
    for line, row in rows.items():
        cells = {i: as_text(row[i]) for i in numeric if i < min(len(row), len(names)) and row[i] != ""}
        if not first < line < last or len(cells) < 2 or is_comment(row):
            continue
        if is_units(row):
            same = all(
                unit_key(cell.strip("()[]")) == unit_key(ours[i].unit)
                for i, cell in cells.items()
                if ours[i].unit
            )
        else:
            theirs = {i: parse_heading(cell) for i, cell in cells.items()}
            same = not named_roles(row, numeric) or all(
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
