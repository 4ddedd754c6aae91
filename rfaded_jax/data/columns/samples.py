"""The samples in a table, before their times are put on a common clock."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfaded_jax.data.columns.contents import column_kind
from rfaded_jax.data.columns.labels import chosen_series, row_labels, stated_values
from rfaded_jax.data.columns.layout import lengthen, with_blocks
from rfaded_jax.data.columns.numbers import NumberColumn, decimal_mark, read_numbers, unit_factor
from rfaded_jax.data.columns.rivals import MEANINGS
from rfaded_jax.data.columns.roles import Roles, assign_roles
from rfaded_jax.data.columns.timing import counted_times, doubt_date, doubt_elapsed, row_stamps
from rfaded_jax.data.formats.cells import MISSING, as_text, filled_down
from rfaded_jax.data.formats.headers import POSSIBLE, parse_heading
from rfaded_jax.data.formats.table import Table
from rfaded_jax.data.groups import is_scattered
from rfaded_jax.data.read_options import COLUMNS_READ, Log, ReadOptions, column_option, quoted, some
from rfaded_jax.data.units import reading_factor, unit_key, unit_role
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.wording import counted

_NOWHERE = -99


@dataclass
class Samples:
    """The samples of one source. Its arrays are of one length.

    Attributes:
        clock: What t holds: a "number" in the unit of the file, seconds of a "date" or of a "clock"
            time, or the time that the user has "stated".
        zone: The offset of the clock from UTC in seconds, if the file states it.
        date_order: The order that dates with two-digit years were read in, if there are such.
        labels: The series that the file puts each sample in, if it does.
        by: "t" or "x" if the series are known to be snapshots or stations; "labels" if the user chose them.
        wide: Whether the table had a column for each series.
        lines: The line that each sample is on.
        remarks: Notes among the rows, by line.
        at_least: Which readings are at a ceiling, where that is known already.
        tracer: The label of its one tracer, where tracers are named.
        rank: That tracer's place in the order that the user gives.
    """

    x: NDArray
    t: NDArray
    c: NDArray
    censored: NDArray
    sigma: NDArray | None
    labels: NDArray | None
    lines: NDArray
    units: dict[str, str]
    log: Log
    clock: str = "number"
    zone: float | None = None
    by: str | None = None
    wide: bool = False
    remarks: dict[int, str] = field(default_factory=dict)
    date_order: str | None = None
    at_least: NDArray | None = None
    tracer: str | None = None
    rank: int = 0

    def without(self, dropped: NDArray, reason: str, *, doubtful: bool = False) -> "Samples":
        """The other samples, with the count and the reason in the log."""
        if dropped.all():
            raise InputError(
                f"No samples are left after leaving out those {reason}. Check the file and options."
            )
        self.log.left_out("sample", reason, self.lines[dropped], doubtful=doubtful)
        kept: dict[str, Any] = {
            name: v[~dropped] for name, v in vars(self).items() if isinstance(v, np.ndarray)
        }
        return replace(self, **kept)


def read_samples(table: Table, options: ReadOptions, log: Log) -> Samples:
    """Every row of a table that has a place, a time and a concentration."""
    table, chosen, across = lengthen(table, options, log)
    roles = assign_roles(table, chosen, options, log)
    columns = roles.columns
    axes = [role for role in "xt" if role in columns]
    for role in axes:
        fill_groups(table, columns[role], columns["c"], log)
    splittable = len(axes) == 1 and not roles.labels and "series" not in options.dropped
    if splittable and (blocks := with_blocks(table, columns[axes[0]])):
        table, roles.labels = blocks, [len(table.names)]
    table = chosen_series(table, roles, options, log)
    labels = row_labels(table, roles, "series" in chosen, log)
    if across is None:
        _describe(table, roles, log)

    stamped = "t" in columns and column_kind(table, columns["t"]) in ("date", "clock")
    read = _numbers(
        table, {role: i for role, i in columns.items() if role != "t" or not stamped}, options, log
    )
    values = {role: column.values for role, column in read.items()}
    paced = "t" not in columns and options.interval is not None
    stated = next((role for role in ("x" if paced else "xt") if role not in columns), None)
    if stated:
        values[stated] = stated_values(stated, getattr(options, stated), table, roles, labels, log)
    units = {role: read[role].unit for role in "xtc" if role in read and read[role].unit}
    groups = values["x"] if labels is None else labels
    if paced:
        values["t"] = counted_times(table, groups, options, log)
        units |= {"t": options.step[1]} if options.step[1] else {}
    elif options.interval is not None:
        log.warnings.append("The file has times, so --interval is not used. To use it, give --column t=none.")
    clock, zone, date_order = "stated" if stated == "t" else "number", None, None
    if stamped:
        stamps = row_stamps(table, columns, groups, options, log)
        values["t"], clock, zone = stamps.seconds, "date" if stamps.dated else "clock", stamps.zone
        date_order = stamps.order
        doubt_date(table, columns["t"], values["t"], values["x"], log)
    elif "t" in columns:
        doubt_elapsed(table, values["t"], values["x"], units, log)
    if "x" in columns and "x" not in chosen:
        _doubt_place(table, columns["x"], values, log)

    samples = Samples(
        x=values["x"],
        t=values["t"],
        c=values["c"],
        censored=read["c"].censored,
        sigma=_sigma(read, "sigma" in chosen, table.lines, log),
        labels=labels,
        lines=table.lines,
        units=units,
        log=log,
        clock=clock,
        zone=zone,
        by="labels" if "series" in chosen else across or stated,
        wide=across is not None,
        remarks=table.remarks,
        date_order=date_order,
    )
    unread = np.isnan(samples.c) & ~samples.censored
    scarce = "c" not in chosen and (unread & np.isfinite(samples.t)).mean() > 0.5
    samples = samples.without(unread, _lacking("c", read["c"].gaps), doubtful=scarce)
    for role in axes:
        gaps = read[role].gaps if role in read else Counter()
        samples = samples.without(np.isnan(getattr(samples, role)), _lacking(role, gaps), doubtful=True)
    if "t" in columns and "t" not in chosen:
        _check_times_differ(samples, table.title(columns["t"]))
    return samples


def _check_times_differ(samples: Samples, title: str) -> None:
    """Refuse a whole record at one place and one time: its times are in another column, or lost."""
    if samples.t.size > 4 and not (np.ptp(samples.t) or np.ptp(samples.x)):
        raise InputError(
            f"All {samples.t.size} rows have the same time in column {title}. Give {column_option('t')}, or "
            "--column t=none and --interval if they are evenly spaced."
        )


def fill_groups(table: Table, index: int, c: int, log: Log) -> None:
    """Repeat a place or time that is written only on the first row of each group."""
    cells = table.columns[index]
    if cells[0] == "" or "" not in cells:
        return
    beside = [cell for cell, value in zip(cells, table.columns[c], strict=True) if value != ""]
    if beside.count("") >= len(beside) / 2 > 1:
        table.columns[index] = filled_down(cells)
        log.warnings.append(
            f"The blank cells of column {table.title(index)} are taken to repeat the one above."
        )


def _numbers(
    table: Table, columns: dict[str, int], options: ReadOptions, log: Log
) -> dict[str, NumberColumn]:
    decimal = decimal_mark(table.columns)
    read = {}
    for role, index in columns.items():
        if role in ("x", "t", "c", "sigma", "limit"):
            unit = parse_heading(table.names[index]).unit
            read[role] = read_numbers(table.columns[index], table.lines, role, unit, decimal, options, log)
    if {parse_heading(name).name for name in table.names} & {"dist x", "soln"}:
        for role in "xt":
            if role in read and (marked := read[role].values == _NOWHERE).any():
                log.notes.append(f"{_NOWHERE} is PHREEQC's mark for no {MEANINGS[role]}.")
                read[role].values[marked] = np.nan
                read[role].gaps[str(_NOWHERE)] = int(marked.sum())
    _qualify(table, columns, read, log)
    return read


def _lacking(role: str, gaps: Counter[str]) -> str:
    marks = some(f"{count} {quoted(mark) if mark else 'empty'}" for mark, count in gaps.items())
    return f"with no {MEANINGS[role]}" + (f": {marks}" if marks else "")


def _describe(table: Table, roles: Roles, log: Log) -> None:
    read = sorted([*roles.columns.items(), *(("series", i) for i in roles.labels)], key=itemgetter(1))
    log.notes.append(COLUMNS_READ + some((f"{role} is {table.title(i)}" for role, i in read), 12) + ".")
    used = {*roles.columns.values(), *roles.labels}
    if unused := [i for i in range(len(table.names)) if i not in used and table.sample(i)]:
        log.notes.append(f"Columns not used: {some(map(table.title, unused), 12)}.")


def _qualify(table: Table, columns: dict[str, int], read: dict[str, NumberColumn], log: Log) -> None:
    """Apply the columns of a laboratory's report that qualify the concentration."""
    c = read["c"]
    if "censored" in columns:
        marks = {"<", "u", "nd", "bdl"}
        if re.search("censored|detect", parse_heading(table.names[columns["censored"]]).name):
            marks |= {"true", "yes", "y", "1"}
        c.censored |= np.array(
            [as_text(cell).lower() in marks for cell in table.columns[columns["censored"]]]
        )
    if "limit" in read:
        c.values = np.where(c.censored & ~(c.values > 0), read["limit"].values, c.values)
    if "unit" in columns:
        _convert_rows(table, columns["unit"], read, log)


def _convert_rows(table: Table, index: int, read: dict[str, NumberColumn], log: Log) -> None:
    """Bring the rows to one unit, where a meter changes its range: that of the heading or the first row."""
    c = read["c"]
    cells = np.array(
        filled_down("" if MISSING.fullmatch(str(cell)) else as_text(cell) for cell in table.columns[index]),
        object,
    )
    measured = (np.isfinite(c.values) | c.censored).nonzero()[0].tolist()
    units = {str(cells[row]): table.lines[row] for row in reversed(measured) if cells[row]}
    first = min(units, key=lambda unit: units[unit], default="")
    c.unit = c.unit or first
    stated = [c.unit] * (unit_role(c.unit) == unit_role(first) == "c")
    if len(set(map(unit_key, [*units, *stated]))) < 2:
        return
    if stated and reading_factor(first, c.unit) is None and len(set(map(unit_key, units))) == 1:
        log.warnings.append(f"The heading of c says {c.unit}, but its rows say {first}, which is taken.")
        c.unit = first
        return
    if any(reading_factor(unit, first) is None for unit in units):
        raise InputError(
            f"The rows are in units that cannot be converted: {some(map(quoted, units))}. Keep those of one "
            f"with --column series={index + 1} --series {quoted(first)}. If they are of several "
            f"tracers, give {column_option('tracer')}."
        )
    factors = {unit: unit_factor(unit, c.unit, line) for unit, line in units.items()}
    scale = np.array([factors.get(cell, 1.0) for cell in cells])
    c.values = c.values * scale
    if "sigma" in read and not read["sigma"].unit:
        read["sigma"].values *= scale
    log.notes.append(f"c is converted to {c.unit} in {counted((scale != 1).sum(), 'row')}.")


def _sigma(read: dict[str, NumberColumn], chosen: bool, lines: NDArray, log: Log) -> NDArray | None:
    if "sigma" not in read:
        return None
    c, sigma, unit = read["c"], read["sigma"].values, read["sigma"].unit
    if unit == "%" != c.unit:
        log.notes.append("sigma is given in percent of c.")
        sigma = sigma * np.abs(c.values) / 100
    elif unit and c.unit and unit_key(unit) != unit_key(c.unit):
        if (factor := reading_factor(unit, c.unit)) is None:
            raise InputError(
                f"sigma is in {unit} but c is in {c.unit}. Use one unit, or give --column sigma=none."
            )
        sigma = sigma * factor
    bad = ~(sigma > 0) & (np.isfinite(c.values) | c.censored)
    if not bad.any():
        return sigma
    problem = f"sigma is missing or not above 0 on line {some(lines[bad])}"
    if chosen:
        raise InputError(f"{problem}. Fill it in, or give --column sigma=none.")
    log.warnings.append(f"{problem}, so its column is not used.")
    return None


def _doubt_place(table: Table, index: int, values: dict[str, NDArray], log: Log) -> None:
    """Warn if x may be only a logger's changing depth, or holds -99, PHREEQC's mark for no place."""
    if set(values["x"][values["x"] < 0]) == {_NOWHERE}:
        log.warnings.append(
            f"x = {_NOWHERE} is read as a place. If it marks none, give --missing {_NOWHERE}."
        )
    scattered = all(is_scattered(np.unique(values[role]).size, table.lines.size // 5) for role in "xt")
    if scattered and parse_heading(table.names[index]).strength <= POSSIBLE and table.lines.size > 50:
        log.warnings.append(
            f"Column {table.title(index)} is taken as x. If all rows are from one station, give --x."
        )
