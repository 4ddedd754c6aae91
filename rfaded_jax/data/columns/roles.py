"""Which column of a long table is the place, the time and the concentration."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfaded_jax.data.formats.cells import STAMP, Cell, as_text, clean, is_value
from rfaded_jax.data.formats.headers import CERTAIN, FAINT, POSSIBLE, SOLUTE, parse_heading
from rfaded_jax.data.formats.table import Table
from rfaded_jax.data.groups import is_scattered
from rfaded_jax.data.read_options import Log, ReadOptions, column_option, quoted, some
from rfaded_jax.data.units import unit_key
from rfaded_jax.model.errors import InputError

MEANINGS = {"x": "place", "t": "time", "c": "concentration", "sigma": "standard deviation"}


@dataclass
class Roles:
    """The index of the column for each role, and of those that label the series.

    Beside x, t, c and sigma there may be "date" (the day of a clock time), "censored", "limit" and "unit".
    """

    columns: dict[str, int]
    labels: list[int] = field(default_factory=list)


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


def named_columns(table: Table, options: ReadOptions) -> dict[str, int]:
    """The columns that the user chose: by whole name, by number from 1, or by a part of the name."""
    chosen = {}
    names = [name.casefold() for name in table.names]
    for role, given in options.column.items():
        wanted = clean(str(given)).casefold()
        bare = [re.sub(r"\s*[(\[,].*", "", name) for name in names]
        found = (
            [i for i, name in enumerate(names) if name == wanted]
            or [i for i in range(len(names)) if str(i + 1) == wanted]
            or [i for i, name in enumerate(bare) if name == wanted]
            or [
                i
                for i, name in enumerate(names)
                if not wanted.isdigit() and re.search(rf"(?<!\w){re.escape(wanted)}", name)
            ]
        )
        if len(found) != 1:
            problem = "fits several columns" if found else "is no column"
            listed = some(map(table.title, found or range(len(names))), 20)
            raise InputError(
                f"{quoted(given)}, given for {role}, {problem}. Give a name or number of: {listed}."
            )
        chosen[role] = found[0]
    measured = [index for role, index in chosen.items() if role != "series"]
    if len(set(measured)) < len(measured):
        raise InputError("One column is given for two roles. Give each role its own.")
    return chosen


def candidates(table: Table, role: str, among: list[int]) -> list[int]:
    """The columns whose names speak most strongly for a role."""
    strengths = {}
    for index in among:
        heading = parse_heading(table.names[index])
        if heading.role == role:
            strengths[index] = heading.strength
        elif role == "c" and re.fullmatch(SOLUTE, heading.name):
            strengths[index] = FAINT
    return [index for index in strengths if strengths[index] == max(strengths.values())]


def assign_roles(table: Table, chosen: dict[str, int], options: ReadOptions, log: Log) -> Roles:
    """Complete the user's choice of columns from their names and contents."""
    columns = {role: index for role, index in chosen.items() if role != "series"}
    kinds = [column_kind(table, index) for index in range(len(table.names))]

    def free(*wanted: str) -> list[int]:
        taken = {*columns.values(), chosen.get("series")}
        return [i for i, kind in enumerate(kinds) if kind in wanted and i not in taken]

    if "t" not in columns:
        columns |= _time_column(table, free("number"), free("date"), free("clock"), options, log)
    if "t" in columns and kinds[columns["t"]] == "clock":
        days = [
            i for i in free("number") if re.fullmatch(r"day|day of year|julian day|doy", table.names[i], re.I)
        ]
        if dates := candidates(table, "t", free("date")) or free("date") or days:
            columns["date"] = _one(table, "t", dates, log)
    for role in ("x", "c", "sigma", "limit", "censored", "unit"):
        among = free("number", "text") if role in ("censored", "unit") else free("number")
        if role == "c":  # A column that is named so is read, to show what is wrong in it.
            among += [i for i in free("text") if parse_heading(table.names[i])[2:] == ("c", CERTAIN)]
        if role not in columns and (found := candidates(table, role, among)):
            if role in ("x", "c"):
                columns[role] = _one(table, role, found, log)
            elif len(found) == 1:
                columns[role] = found[0]
    if "x" in columns and "x" not in chosen and _is_overruled(table, columns["x"], options):
        del columns["x"]
    labels = [chosen["series"]] if "series" in chosen else _labels(table, free("number", "text"), options)
    columns |= _by_position(table, columns, [i for i in free("number") if i not in labels], options, log)
    lacking = [role for role in "xt" if role not in columns and not getattr(options, role)]
    lacking += ["t"] * ("x" not in columns and "t" not in columns) + ["c"] * ("c" not in columns)
    if lacking:
        raise _no_column(table, lacking[0], options)
    return Roles(columns, labels)


def _no_column(table: Table, role: str, options: ReadOptions) -> InputError:
    """The refusal of a table in which no column has this role."""
    remedies = {
        "x": ""
        if options.x or options.t
        else "--x if all rows are from one station (--t if from one time), or ",
        "t": "" if options.t else "--t if all rows are from one time, or ",
        "c": "--layout snapshots or --layout stations if each column is a curve, or "
        * (len(table.names) > 2),
    }
    return InputError(
        f"No column is recognised as the {MEANINGS[role]}. Give {remedies[role]}{column_option(role)}. "
        f"The columns are: {some(map(table.title, range(len(table.names))), 20)}."
    )


def _time_column(
    table: Table, numbers: list[int], dates: list[int], clocks: list[int], options: ReadOptions, log: Log
) -> dict[str, int]:
    """Elapsed time if there is a column of it, unless the options speak of dates or clock times."""
    elapsed = candidates(table, "t", numbers)
    timed = [
        i for i in dates if any(re.search(r"[1-9]\d*:|:\d*[1-9]", str(cell)) for cell in table.sample(i))
    ]
    stamps = timed or clocks or dates
    if options.t and options.release is None and not clocks:
        stamps = []
    if elapsed and stamps:
        heading = parse_heading(table.names[elapsed[0]])
        by_clock = any(STAMP.fullmatch(moment or "") for moment in (options.release, *(options.window or ())))
        if by_clock or heading.strength == FAINT or (clocks and re.search(r"^day|day$|^year$", heading.name)):
            elapsed = []
    found = elapsed or candidates(table, "t", stamps) or stamps
    return {"t": _one(table, "t", found, log)} if found else {}


def _one(table: Table, role: str, found: list[int], log: Log) -> int:
    """The only candidate, or one of several that say the same in other ranges or units."""
    if len(found) == 1:
        return found[0]
    values = {index: rough_numbers(table, index) for index in found}
    units = {unit_key(parse_heading(table.names[index]).unit) for index in found}
    listed = some(map(table.title, found))
    if role == "c" and len(units) == 1 and all("range" in table.names[index].lower() for index in found):
        # The first is the finest, unless it saturates below the peak.
        peaks = {index: np.nanmax(column, initial=0) for index, column in values.items()}
        best = next(index for index in found if peaks[index] >= 0.95 * max(peaks.values()))
        if all(_agree(values[best], other, np.median, 0.1) for other in values.values()):
            log.notes.append(
                f"Of the instrument's {len(found)} ranges, the first that holds the peak is read."
            )
            return best
    elif role != "c" and len(units) == len(found):
        scaled = [column / np.nanmax(np.abs(column), initial=1e-300) for column in values.values()]
        if all(_agree(scaled[0], other, np.max, 0.01) for other in scaled):
            log.notes.append(f"Columns {listed} agree but for their units, so the first is read.")
            return found[0]
    several = " For a joint fit of columns that are stations, repeat --x for each." if role == "c" else ""
    raise InputError(
        f"Several columns could be the {MEANINGS[role]}: {some(map(table.title, found), 20)}. "
        f"Give {column_option(role)}.{several}"
    )


def _agree(first: NDArray, second: NDArray, summary: Callable[[NDArray], Any], tolerance: float) -> bool:
    both = np.isfinite(first) & np.isfinite(second)
    return bool(both.any() and summary(np.abs(first - second)[both]) <= tolerance * np.ptp(first[both]))


def _is_overruled(table: Table, index: int, options: ReadOptions) -> bool:
    """Whether a column such as a logger's depth gives way to the station that the user states."""
    weak = parse_heading(table.names[index]).strength <= POSSIBLE
    if not (weak and options.x):
        return False
    values = rough_numbers(table, index)
    return np.isin(values, options.x).sum() < max(2, values.size / 100)


def _labels(table: Table, among: list[int], options: ReadOptions) -> list[int]:
    """Columns that sort the rows into series, and not those that name each sample."""
    return [
        index
        for index in candidates(table, "series", among)
        if not is_scattered(len(set(map(as_text, table.columns[index]))), table.lines.size)
        or (column_kind(table, index) == "text" and (options.series or not is_value(table.columns[index][0])))
    ]


def _by_position(
    table: Table, columns: dict[str, int], left: list[int], options: ReadOptions, log: Log
) -> dict[str, int]:
    """Roles for columns whose names say nothing, if there are just as many as are needed."""
    stated = [role for role in "xt" if getattr(options, role) and role not in columns]
    needed = [role for role in "xtc" if role not in columns and role not in stated]
    headless = not any(table.names)
    left = [
        index
        for index in left
        if parse_heading(table.names[index]).role in ("", "series")
        and not re.fullmatch(r"(?i)#|no\.?|id|index|record|sample", table.names[index])
    ]
    if not needed or len(needed) != len(left):
        return {}
    if needed != ["c"] and not stated and not (headless and len(needed) == 3):
        return {}
    found = dict(zip(needed, left, strict=True))
    order = [np.diff(rough_numbers(table, index)) for index in left]
    backward = len(left) == 2 and (order[0] < 0).any() and (order[1] > 0).all()
    if not headless or len(needed) == 3 or backward:
        taken = ", ".join(f"{table.title(index)} as {role}" for role, index in found.items())
        log.warnings.append(
            f"The header does not say what they are, so columns are taken by position: {taken}. "
            f"Confirm or correct it with {column_option(needed[0])}."
        )
    return found
