"""The samples in a table, before their times are put on a common clock."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfaded_jax.data.columns.labels import chosen_series, row_labels, stated_values
from rfaded_jax.data.columns.layout import lengthen, with_blocks
from rfaded_jax.data.columns.numbers import NumberColumn, decimal_mark, read_numbers
from rfaded_jax.data.columns.roles import MEANINGS, Roles, assign_roles, column_kind, rough_numbers
from rfaded_jax.data.columns.times import DAY, Stamps, read_stamps
from rfaded_jax.data.formats.cells import as_text, filled_down
from rfaded_jax.data.formats.headers import POSSIBLE, parse_heading
from rfaded_jax.data.formats.table import Table
from rfaded_jax.data.groups import group_rows, is_scattered
from rfaded_jax.data.read_options import Log, ReadOptions, quoted, some
from rfaded_jax.data.units import unit_key
from rfaded_jax.model.errors import InputError


@dataclass
class Samples:
    """The samples of one source. Its arrays are of one length.

    Attributes:
        clock: What t holds: a "number" in the unit of the file, seconds of a "date" or of a "clock"
            time, or the time that the user has "stated".
        zone: The offset of the clock from UTC in seconds, if the file states it.
        labels: The series that the file puts each sample in, if it does.
        by: "t" or "x" if the series are known to be snapshots or stations; "labels" if the user chose them.
        wide: Whether the table had a column for each series.
        lines: The line that each sample is on.
        remarks: Notes among the rows, by line.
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
        _fill_groups(table, columns[role], log)
    if len(axes) == 1 and not roles.labels and (blocks := with_blocks(table, columns[axes[0]])):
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
    stated = next((role for role in "xt" if role not in columns), None)
    if stated:
        values[stated] = stated_values(stated, getattr(options, stated), table, roles, labels, log)
    units = {role: read[role].unit for role in "xtc" if role in read and read[role].unit}
    clock, zone = "stated" if stated == "t" else "number", None
    if stamped:
        stamps = _stamps(table, columns, values["x"] if labels is None else labels, options, log)
        values["t"], clock, zone = stamps.seconds, "date" if stamps.dated else "clock", stamps.zone
    elif "t" in columns:
        _doubt_elapsed(table, values["t"], values["x"], units, log)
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
    )
    samples = samples.without(np.isnan(samples.c) & ~samples.censored, _lacking("c", read["c"].gaps))
    for role in axes:
        gaps = read[role].gaps if role in read else Counter()
        samples = samples.without(np.isnan(getattr(samples, role)), _lacking(role, gaps), doubtful=True)
    return samples


def _fill_groups(table: Table, index: int, log: Log) -> None:
    """Repeat a place or time that is written only on the first row of each group."""
    cells = table.columns[index]
    if cells[0] != "" and cells.count("") >= len(cells) / 2 > 1:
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
    _qualify(table, columns, read)
    return read


def _lacking(role: str, gaps: Counter[str]) -> str:
    marks = some(f"{count} {quoted(mark) if mark else 'empty'}" for mark, count in gaps.items())
    return f"with no {MEANINGS[role]}" + (f": {marks}" if marks else "")


def _describe(table: Table, roles: Roles, log: Log) -> None:
    log.notes += [
        f"{role}: column {table.title(i)}." for role, i in sorted(roles.columns.items(), key=itemgetter(1))
    ]
    log.notes += [f"series: column {table.title(index)}." for index in roles.labels]
    used = {*roles.columns.values(), *roles.labels}
    if unused := [i for i in range(len(table.names)) if i not in used and table.sample(i)]:
        log.notes.append(f"Columns not used: {some(map(table.title, unused), 12)}.")


def _qualify(table: Table, columns: dict[str, int], read: dict[str, NumberColumn]) -> None:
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
    if "unit" in columns and column_kind(table, columns["unit"]) == "text":
        units = {
            unit_key(unit): unit
            for unit in map(as_text, dict.fromkeys(table.columns[columns["unit"]]))
            if unit
        }
        if len(units) > 1:
            raise InputError(
                f"The rows are in different units: {some(units.values())}. Use one, or pick with --series."
            )
        c.unit = c.unit or next(iter(units.values()))


def _sigma(read: dict[str, NumberColumn], chosen: bool, lines: NDArray, log: Log) -> NDArray | None:
    if "sigma" not in read:
        return None
    c, sigma, unit = read["c"], read["sigma"].values, read["sigma"].unit
    if unit == "%" != c.unit:
        log.notes.append("sigma is given in percent of c.")
        sigma = sigma * np.abs(c.values) / 100
    elif unit and c.unit and unit_key(unit) != unit_key(c.unit):
        raise InputError(f"sigma is in {unit} but c is in {c.unit}. Use one unit for both.")
    bad = ~(sigma > 0) & (np.isfinite(c.values) | c.censored)
    if not bad.any():
        return sigma
    problem = f"sigma is missing or not above 0 on line {some(lines[bad])}"
    if chosen:
        raise InputError(f"{problem}. Fill it in, or leave those rows out.")
    log.warnings.append(f"{problem}, so its column is not used.")
    return None


def _stamps(table: Table, columns: dict[str, int], groups: NDArray, options: ReadOptions, log: Log) -> Stamps:
    """The times of a column of dates or clock times, with the days from another column if there is one."""
    heading = table.names[columns["t"]]
    stamps = read_stamps(table.columns[columns["t"]], table.lines, heading, options)
    if "date" in columns and column_kind(table, columns["date"]) == "number":
        numbers = np.floor(rough_numbers(table, columns["date"]))
        first = np.fmin.reduce(numbers)
        stamps.seconds += DAY * (numbers - first)
        log.warnings.append(f"Clock times count from the start of day {first:g}, the first in the file.")
    elif "date" in columns:
        cells = filled_down(table.columns[columns["date"]])
        days = read_stamps(cells, table.lines, table.names[columns["date"]], options)
        zone = days.zone if stamps.zone is None else stamps.zone
        return Stamps(days.seconds // DAY * DAY + stamps.seconds, True, zone)
    elif not stamps.dated:
        short = all(re.fullmatch(r"\d+:\d\d", str(cell)) for cell in table.sample(columns["t"]))
        elapsed = ((stamps.seconds < 3600) | (stamps.seconds > DAY)).any()
        if short and elapsed and not parse_heading(heading).unit:
            log.warnings.append(
                "Times are read as hours:minutes. If they are not, add (mm:ss) to the heading."
            )
        for rows in group_rows(groups).values():
            rows = rows[np.isfinite(stamps.seconds[rows])]
            midnights = np.diff(stamps.seconds[rows]) < -DAY / 2
            stamps.seconds[rows[1:]] += DAY * np.cumsum(midnights)
            if (lines := table.lines[rows[1:]][midnights]).size:
                log.warnings.append(f"The clock is taken to pass midnight at line {some(lines)}.")
    return stamps


def _doubt_elapsed(table: Table, t: NDArray, x: NDArray, units: dict[str, str], log: Log) -> None:
    """Warn if numbers beside a date look like the time of day."""
    dates = [i for i in range(len(table.names)) if column_kind(table, i) == "date"]
    known = t[np.isfinite(t)]
    if not dates or not known.size:
        return
    days = np.array([as_text(cell).split(" ")[0] for cell in table.columns[dates[0]]])
    restarts = (days[1:] != days[:-1]) & (np.diff(t) < 0) & (np.diff(x) == 0)
    military = "t" not in units and ((known % 100 < 60) & (known >= 100) & (known <= 2400)).all()
    hours = units.get("t") == "h" and known.max() <= 24 and (days != days[0]).any()
    if restarts.any() or hours or (military and (known % 100).any()):
        log.warnings.append(
            f"t is read as elapsed time, but may be the time of day for column {table.title(dates[0])}. "
            "If it is, write it as 14:05, or add (hhmm) to the heading of times like 1405."
        )


def _doubt_place(table: Table, index: int, values: dict[str, NDArray], log: Log) -> None:
    """Warn if a logger's changing depth is all that there is for a place."""
    scattered = all(is_scattered(np.unique(values[role]).size, table.lines.size // 5) for role in "xt")
    if scattered and parse_heading(table.names[index]).strength <= POSSIBLE and table.lines.size > 50:
        log.warnings.append(
            f"Column {table.title(index)} is taken as x. If all rows are from one station, give --x."
        )
