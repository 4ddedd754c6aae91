"""Bringing wide tables, stacked blocks and split dates to one form: a row for each sample."""

import re
from datetime import timedelta

import numpy as np

from rfaded_jax.data.columns.contents import column_kind, rough_numbers
from rfaded_jax.data.columns.roles import named_columns
from rfaded_jax.data.columns.times import serial_dates
from rfaded_jax.data.columns.wide import Long, corner, melt, numeric_header
from rfaded_jax.data.formats.cells import as_text, to_cell
from rfaded_jax.data.formats.headers import DATE, parse_heading
from rfaded_jax.data.formats.table import Table
from rfaded_jax.data.read_options import Log, ReadOptions, some
from rfaded_jax.data.units import SECONDS, canonical_unit

BLOCK = "block"
# Placeholder dates that spreadsheets put before a clock time with no date.
_NO_DAY = re.compile(r"(1899-12-3[01]|190[04]-01-01)[ T]")


def lengthen(table: Table, options: ReadOptions, log: Log) -> Long:
    """The table with a row for each sample, and the user's choice of columns in it."""
    table = _with_clock(_with_dates(table, log), options, log)
    if options.layout != "long" and not any(table.names) and not options.interval:
        table = numeric_header(table, options, log)
    chosen = named_columns(table, options)
    table.names = [corner(name, options, log) for name in table.names[:1]] + table.names[1:]
    return (options.layout != "long" and melt(table, chosen, options, log)) or Long(table, chosen)


def _with_dates(table: Table, log: Log) -> Table:
    """Turn day numbers under "Date" into dates, and add a column for year, month, day and so on."""
    names, columns = list(table.names), list(table.columns)
    words = [parse_heading(name).name for name in names]
    for i, word in enumerate(words):
        numbered = re.search(rf"\b({DATE})\b", word) and column_kind(table, i) == "number"
        if numbered and (dates := serial_dates(columns[i], rough_numbers(table, i))):
            log.notes.append(f"The numbers in column {table.title(i)} are dates.")
            columns[i] = dates
        if _NO_DAY.match(str(columns[i][0])) and all(_NO_DAY.match(str(cell)) for cell in table.sample(i)):
            columns[i] = [_NO_DAY.sub("", str(cell)) for cell in columns[i]]
        if parse_heading(names[i]).unit.lower() == "hhmm":
            columns[i] = [re.sub(r"^(\d{1,4})$", _military, as_text(cell)) for cell in columns[i]]
    if {"year", "month", "day"} <= set(words):
        units = ("year", "month", "day", "hour", "minute", "second")
        parts = [columns[words.index(unit)] if unit in words else ["0"] * table.lines.size for unit in units]
        stamps = ["{}-{}-{} {}:{:0>2}:{:0>2}".format(*map(as_text, row)) for row in zip(*parts, strict=True)]
        names = [f"part of the stamp {i + 1}" if words[i] in units else name for i, name in enumerate(names)]
        log.notes.append("The columns for year, month, day and time are joined into one of dates.")
        return Table([*names, "date"], [*columns, stamps], table.lines, table.remarks)
    return Table(names, columns, table.lines, table.remarks)


def _with_clock(table: Table, options: ReadOptions, log: Log) -> Table:
    """Join columns of hours, minutes and seconds into one of clock times, if they read as parts of one."""
    headings = [parse_heading(name) for name in table.names]
    parts = {h.unit: i for i, h in enumerate(headings) if h.role == "t" and canonical_unit(h.name) == h.unit}
    indices = [
        parts[unit]
        for unit in ("h", "min", "s")
        if unit in parts and column_kind(table, parts[unit]) == "number"
    ]
    if len(indices) < 2 or "min" not in parts or "t" in options.column:
        return table
    values = [rough_numbers(table, i) for i in indices]
    if any((part % 1 > 0).any() for part in values[:-1]) or any((part >= 60).any() for part in values[1:]):
        return table
    seconds = sum(part * SECONDS[headings[i].unit] for i, part in zip(indices, values, strict=True))
    clock = [to_cell(timedelta(seconds=s)) if 0 <= s < 1e9 else "" for s in np.asarray(seconds).tolist()]
    log.notes.append(f"Columns {some(map(table.title, indices))} are joined into one of times.")
    names = [f"part of the stamp {i + 1}" if i in indices else name for i, name in enumerate(table.names)]
    return Table([*names, "time"], [*table.columns, clock], table.lines, table.remarks)


def _military(digits: re.Match[str]) -> str:
    return "{}:{:02}".format(*divmod(int(digits[0]), 100))


def with_blocks(table: Table, axis: int) -> Table | None:
    """The table with a last column that names its blocks, if its axis starts again after each gap."""
    steps = np.diff(rough_numbers(table, axis))
    starts = np.flatnonzero(steps < 0) + 1
    if not 0 < starts.size < steps.size / 2 or (np.diff(table.lines)[starts - 1] == 1).any():
        return None
    sizes = np.diff([0, *starts, table.lines.size])
    labels = [f"{BLOCK} {number}" for number, size in enumerate(sizes, 1) for _ in range(size)]
    return Table([*table.names, BLOCK], [*table.columns, labels], table.lines, table.remarks)
