"""The samples in a table, before their times are put on a common clock."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfaded_jax.data.cells import as_text
from rfaded_jax.data.headers import POSSIBLE, REPEAT, SOLUTE, parse_heading
from rfaded_jax.data.layout import BLOCK, lengthen, with_blocks
from rfaded_jax.data.numbers import Numbers, decimal_mark, read_numbers
from rfaded_jax.data.observations import group_rows, is_scattered
from rfaded_jax.data.options import Log, Options, column_option, quoted, some
from rfaded_jax.data.roles import MEANINGS, Roles, assign_roles, column_kind, no_column, rough_numbers
from rfaded_jax.data.table import Table
from rfaded_jax.data.times import DAY, Stamps, read_stamps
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
        across: "t" or "x" if the series are known to be snapshots or stations.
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
    across: str | None = None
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


def read_samples(table: Table, options: Options, log: Log) -> Samples:
    """Every row of a table that has a place, a time and a concentration."""
    table, chosen, across = lengthen(table, options, log)
    roles = assign_roles(table, chosen, options, log)
    columns = roles.columns
    for role in "xt":
        if role not in columns and not getattr(options, role):
            raise no_column(table, role)
    axes = [columns[role] for role in "xt" if role in columns]
    if not axes:
        raise no_column(table, "t")
    if len(axes) == 1 and not roles.labels and (blocks := with_blocks(table, axes[0])):
        table, roles.labels = blocks, [len(table.names)]
    table = _chosen_series(table, roles, options, log)
    labels = _labels(table, roles, "series" in chosen, log)
    if across is None:
        _describe(table, roles, log)

    decimal = decimal_mark(table.columns)

    def numbers(role: str) -> Numbers:
        unit = parse_heading(table.names[columns[role]]).unit
        return read_numbers(table.columns[columns[role]], table.lines, role, unit, decimal, options, log)

    stamped = "t" in columns and column_kind(table, columns["t"]) in ("date", "clock")
    read = {
        role: numbers(role)
        for role in ("x", "t", "c", "sigma", "limit")
        if role in columns and not (role == "t" and stamped)
    }
    _qualify(table, columns, read)
    values = {role: column.values for role, column in read.items()}
    units = {role: read[role].unit for role in "xtc" if role in read and read[role].unit}
    clock, zone = "number" if "t" in columns else "stated", None
    for role in "xt":
        if role not in columns:
            values[role] = _stated(role, getattr(options, role), table, roles, labels, log)
    if stamped:
        stamps = _stamps(table, columns, values["x"], labels, options, log)
        values["t"], clock, zone = stamps.seconds, "date" if stamps.dated else "clock", stamps.zone
    elif "t" in columns:
        _doubt_elapsed(table, values["t"], values["x"], units, log)
    if "x" in columns and "x" not in chosen:
        _doubt_place(table, columns["x"], values, log)
    sigma = _sigma(read, "sigma" in chosen, table.lines, log)
    samples = Samples(
        values["x"], values["t"], values["c"], read["c"].censored, sigma, labels, table.lines, units, log,
        clock, zone, across, table.remarks,
    )  # fmt: skip
    samples = samples.without(np.isnan(samples.c) & ~samples.censored, _lacking("c", read["c"].gaps))
    for role in "xt":
        gaps = read[role].gaps if role in read else Counter()
        samples = samples.without(np.isnan(getattr(samples, role)), _lacking(role, gaps), doubtful=True)
    return samples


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


def _chosen_series(table: Table, roles: Roles, options: Options, log: Log) -> Table:
    """The rows whose labels the user asks for. Of labels from two columns, each column must match."""
    if not options.series:
        return table
    if not roles.labels:
        raise InputError(
            f"No column labels the series. Give {column_option('series')}, or pick with --x or --t."
        )
    cells = [np.array([as_text(cell) for cell in table.columns[index]]) for index in roles.labels]
    known = {label.casefold(): label for column in cells for label in group_rows(column)}
    for label in options.series:
        if label.casefold() not in known:
            raise InputError(
                f"There is no series {label!r}. Give --series one of: {some(map(quoted, known.values()), 20)}."
            )
    matches = [
        np.isin(np.char.lower(column), [label.lower() for label in options.series]) for column in cells
    ]
    keep = np.all([match for match in matches if match.any()], axis=0)
    if not keep.any():
        raise InputError(f"No row has all of the labels {some(options.series)}. Give another --series.")
    log.left_out("row", "of other series", table.lines[~keep])
    return table.take(np.flatnonzero(keep))


def _labels(table: Table, roles: Roles, chosen: bool, log: Log) -> NDArray | None:
    """The label of each row, from the columns that differ between rows. A blank repeats the one above."""
    parts = []
    for index in list(roles.labels):
        cells = _filled_down([as_text(cell) for cell in table.columns[index]])
        distinct = list(dict.fromkeys(cells))
        if len(distinct) > 1 and re.match(SOLUTE, parse_heading(table.names[index]).name):
            log.warnings.append(f"The rows are of several solutes: {some(distinct)}. Pick one with --series.")
        if len(distinct) > 1 or chosen:
            parts.append(cells)
        else:
            roles.labels.remove(index)
    return np.array([", ".join(row) for row in zip(*parts, strict=True)]) if parts else None


def _filled_down(cells: list[str]) -> list[str]:
    last = ""
    return [last := cell or last for cell in cells]


def _stated(
    role: str, given: tuple[float, ...], table: Table, roles: Roles, labels: NDArray | None, log: Log
) -> NDArray:
    """The place or time that the user gives for all rows, or for each series."""
    groups = {"": np.arange(table.lines.size)} if labels is None else group_rows(labels)
    kinds = [parse_heading(table.names[index]).name for index in roles.labels]
    # Repeats of a test share their station, and the wells of a snapshot share their time.
    shared = BLOCK not in kinds and (
        role == "t" or all(re.match(f"{REPEAT}|{SOLUTE}", kind) for kind in kinds)
    )
    if len(given) == 1 and (shared or len(groups) == 1):
        log.notes.append(f"{role}: {given[0]:g}, as given.")
        return np.full(table.lines.size, given[0])
    if len(given) != len(groups):
        listed = f" ({some(map(quoted, groups), 12)})" if labels is not None else ""
        raise InputError(
            f"There are {len(groups)} series{listed} and {len(given)} values of {role}. Give --{role} once "
            "for each series, in that order" + (", or pick one with --series." if listed else ".")
        )
    values = np.empty(table.lines.size)
    for rows, value in zip(groups.values(), given, strict=True):
        values[rows] = value
    log.notes.append(
        f"{role}, as given: {some(f'{v:g} for {quoted(g)}' for g, v in zip(groups, given, strict=True))}."
    )
    return values


def _qualify(table: Table, columns: dict[str, int], read: dict[str, Numbers]) -> None:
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


def _sigma(read: dict[str, Numbers], chosen: bool, lines: NDArray, log: Log) -> NDArray | None:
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


def _stamps(
    table: Table, columns: dict[str, int], x: NDArray, labels: NDArray | None, options: Options, log: Log
) -> Stamps:
    """The times of a column of dates or clock times, with the days from another column if there is one."""
    heading = table.names[columns["t"]]
    stamps = read_stamps(table.columns[columns["t"]], table.lines, heading, options)
    if "date" in columns and column_kind(table, columns["date"]) == "number":
        stamps.seconds += DAY * np.floor(rough_numbers(table, columns["date"]))
    elif "date" in columns:
        cells = _filled_down([as_text(cell) for cell in table.columns[columns["date"]]])
        days = read_stamps(cells, table.lines, table.names[columns["date"]], options)
        zone = days.zone if stamps.zone is None else stamps.zone
        return Stamps(days.seconds // DAY * DAY + stamps.seconds, True, zone)
    elif not stamps.dated:
        for rows in group_rows(x if labels is None else labels).values():
            rows = rows[np.isfinite(stamps.seconds[rows])]
            midnights = np.diff(stamps.seconds[rows]) < -DAY / 2
            stamps.seconds[rows[1:]] += DAY * np.cumsum(midnights)
            if midnights.any():
                log.warnings.append(
                    f"The clock is taken to pass midnight at line {some(table.lines[rows[1:]][midnights])}."
                )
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
    if restarts.any() or (military and (known % 100).any()):
        log.warnings.append(
            f"t is read as elapsed time, but may be the time of day for column {table.title(dates[0])}. "
            "If it is, write it as 14:05."
        )


def _doubt_place(table: Table, index: int, values: dict[str, NDArray], log: Log) -> None:
    """Warn if a logger's changing depth is all that there is for a place."""
    scattered = all(is_scattered(np.unique(values[role]).size, table.lines.size / 5) for role in "xt")
    if scattered and parse_heading(table.names[index]).strength <= POSSIBLE and table.lines.size > 50:
        log.warnings.append(
            f"Column {table.title(index)} is taken as x. If all rows are from one station, give --x."
        )
