"""Which columns time the rows of a table, and the time of each row."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from rfaded_jax.data.columns.contents import column_kind, coverage, rough_numbers
from rfaded_jax.data.columns.rivals import candidates, only_one
from rfaded_jax.data.columns.times import DAY, Stamps, read_stamps, times_of_day
from rfaded_jax.data.columns.zones import ZONES
from rfaded_jax.data.formats.cells import STAMP, Cell, as_text, filled_down
from rfaded_jax.data.formats.headers import CERTAIN, FAINT, LIKELY, parse_heading
from rfaded_jax.data.formats.table import Table
from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.read_options import Log, ReadOptions, column_option, some


def time_column(
    table: Table, kinds: dict[int, str], c: int | None, options: ReadOptions, log: Log
) -> int | None:
    """The column for t. Elapsed time is preferred, unless the release or window is a date or clock time.

    `kinds` holds the kind of each column that is free, and `c` is the concentration's, if known.
    """
    numbers, dates, clocks = ([i for i in kinds if kinds[i] == kind] for kind in ("number", "date", "clock"))
    # Beside a clock, a date with always the same time of day is only a date.
    timed = [i for i in dates if len(times_of_day(table.sample(i)) | ({0.0} if not clocks else set())) > 1]
    stamps = timed or clocks or dates
    # Prefer a column that varies: a constant one is the time of the release or of the lab's analysis.
    stamps = [i for i in stamps if len(set(table.sample(i))) > 1] or stamps
    if options.t and options.release is None and not clocks:
        stamps = []
    named = [i for i in numbers if parse_heading(table.names[i]).role == "t"]
    if stamps:
        named = [i for i in named if _keeps_time(table, i, stamps[0], bool(timed or clocks))]
    if len(named) > 1:
        named = [i for i in named if len(set(table.sample(i))) > 1 and table.names[i] != "T"] or named
    elapsed = candidates(table, "t", named)
    if elapsed and stamps:
        heading = parse_heading(table.names[elapsed[0]])
        by_clock = any(STAMP.fullmatch(moment or "") for moment in (options.release, *(options.window or ())))
        if by_clock or heading.strength == FAINT or (clocks and re.search(r"^day|day$|^year$", heading.name)):
            elapsed = []
    found = elapsed or candidates(table, "t", stamps) or stamps
    if c is not None and len({parse_heading(table.names[i]).name for i in found}) == 1:
        # Curves side by side each have their own times to their left.
        apart = all(right - left > 1 for left, right in pairwise(found))
        found = [i for i in found if i < c and apart][-1:] or found
    return only_one(table, "t", found, log) if found else None


def _keeps_time(table: Table, index: int, stamp: int, timed: bool) -> bool:
    """Whether a column of numbers moves with the dates or clock times beside it, as elapsed time does."""
    cells, heading = table.columns[stamp], parse_heading(table.names[index])
    moves = np.array([now != before for before, now in pairwise(cells)], bool)
    steps = np.diff(rough_numbers(table, index))[moves]
    steps = steps[np.isfinite(steps)]
    if coverage(table, index) < coverage(table, stamp) / 3 and not timed:
        return True  # Written once for each day, and repeated below.
    if coverage(table, index) < coverage(table, stamp) / 2 or (steps.size and not steps.any()):
        return False
    if not timed or not steps.size or heading.strength >= (LIKELY if heading.unit else CERTAIN):
        return True
    # On a logger's sheet a bare T is the temperature.
    return table.names[index] != "T" and max((steps > 0).mean(), (steps < 0).mean()) > 0.7


def date_column(table: Table, kinds: dict[int, str], clock: int) -> int | None:
    """The column that gives the day of a column of clock times: the nearest, if there are several."""
    dates = [i for i in kinds if kinds[i] == "date"]
    numbered = r"(?i)day|day of year|julian day|doy"
    days = [i for i in kinds if kinds[i] == "number" and re.fullmatch(numbered, table.names[i])]
    found = candidates(table, "t", dates) or dates or days
    return min(found, key=lambda i: abs(i + 0.25 - clock), default=None)


def counted_times(table: Table, groups: NDArray, options: ReadOptions, log: Log) -> NDArray:
    """The times of readings that are one interval apart, from 0 in each group."""
    step, unit = options.step
    t = np.zeros(table.lines.size)
    for rows in group_rows(groups).values():
        t[rows] = step * np.arange(rows.size)
    log.notes.append(f"t: a reading every {f'{step:g} {unit}'.strip()}, from 0.")
    gaps = np.diff(table.lines)
    if gaps.size and (skips := table.lines[1:][(gaps > max(gaps.min(), 1)) & (t[1:] > 0)]).size:
        log.warnings.append(
            f"No interval is counted for the blank or text lines before line {some(skips)}. "
            "If a reading was lost there, write NA for it."
        )
    return t


def row_stamps(
    table: Table, columns: dict[str, int], groups: NDArray, options: ReadOptions, log: Log
) -> Stamps:
    """The times of a column of dates or clock times, with the days from another column if there is one."""
    heading = table.names[columns["t"]]
    stamps = read_stamps(_with_zones(table, columns["t"]), table.lines, heading, options, log)
    stamps.seconds += _fractions(table, columns, stamps.seconds)
    if not stamps.dated and _is_mistyped(table, columns["t"], stamps.seconds):
        stamps.seconds /= 60
        log.warnings.append(
            f"The heading of column {table.title(columns['t'])} says minutes and seconds, but its cells hold "
            "hours and minutes, as a spreadsheet takes a typed 1:35. The heading is followed. "
            "If the cells are right, change it to (h:mm:ss)."
        )
    if "date" in columns and column_kind(table, columns["date"]) == "number":
        numbers = np.floor(rough_numbers(table, columns["date"]))
        first = np.fmin.reduce(numbers)
        stamps.seconds += DAY * (numbers - first)
        log.warnings.append(f"Clock times count from the start of day {first:g}, the first in the file.")
    elif "date" in columns:
        cells = filled_down(table.columns[columns["date"]])
        days = read_stamps(cells, table.lines, table.names[columns["date"]], options, log)
        zone = days.zone if stamps.zone is None else stamps.zone
        return Stamps(days.seconds // DAY * DAY + stamps.seconds, True, zone, days.order)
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


def _with_zones(table: Table, index: int) -> Sequence[Cell]:
    """A column of times, with the zones that the next column names, as in the USGS's files."""
    cells = table.columns[index]
    if index + 1 == len(table.columns) or not re.search(r"(?i)tz|time.?zone", table.names[index + 1]):
        return cells
    return [
        zoned if zone in ZONES and STAMP.fullmatch(zoned := f"{cell} {zone}") else cell
        for cell, zone in zip(cells, table.columns[index + 1], strict=True)
    ]


def doubt_elapsed(table: Table, t: NDArray, x: NDArray, units: dict[str, str], log: Log) -> None:
    """Warn if numbers beside a date look like the time of day."""
    dates = [i for i in range(len(table.names)) if column_kind(table, i) == "date"]
    known = t[np.isfinite(t)]
    if not dates or not known.size:
        return
    days = np.array([as_text(cell).split(" ")[0] for cell in table.columns[dates[0]]])
    restarts = (days[1:] != days[:-1]) & (np.diff(t) < 0) & (np.diff(x) == 0)
    military = "t" not in units and ((known % 100 < 60) & (known >= 100) & (known <= 2400)).all()
    hours = units.get("t") == "h" and known.max() <= 24 and (days != days[0]).any()
    fractions = (
        "t" not in units
        and ((known >= 0) & (known < 1)).all()
        and not times_of_day(table.sample(dates[0])) - {0}
    )
    if restarts.any() or hours or fractions or (military and (known % 100).any()):
        log.warnings.append(
            f"t is read as elapsed time, but may be the time of day for column {table.title(dates[0])}. "
            "If it is, write it as 14:05, or add (hhmm) to the heading of times like 1405."
        )


def doubt_date(table: Table, index: int, t: NDArray, x: NDArray, log: Log) -> None:
    """Warn if dates are read without the clock times beside them, so that samples fall together."""
    clocks = [i for i in range(len(table.names)) if i != index and column_kind(table, i) == "clock"]
    if clocks and column_kind(table, index) == "date" and np.unique(x + 1j * t).size < t.size:
        log.warnings.append(
            f"The clock times in column {table.title(clocks[0])} are not used. To read them with their "
            f"dates, name that column in {column_option('t')}."
        )


def _is_mistyped(table: Table, index: int, seconds: NDArray) -> bool:
    """Whether times under "mm:ss" have three parts, of which the last is always 00."""
    if not re.search(r"(?i)(?<![h:])\bm+(in)?:s", table.names[index]) or not (seconds >= 3600).any():
        return False
    return not (seconds % 60 > 0).any() and all(str(cell).count(":") == 2 for cell in table.sample(index))


def _fractions(table: Table, columns: dict[str, int], seconds: NDArray) -> NDArray | float:
    """The parts of a second that a logger writes in the column after its clock times."""
    index = columns["t"] + 1
    if index == len(table.names) or index in columns.values() or (seconds % 1 > 0).any():
        return 0.0
    scale = (
        1.0 if parse_heading(table.names[index]).role == "fraction" else 1e-3 * (table.names[index] == "ms")
    )
    parts = np.nan_to_num(rough_numbers(table, index)) * scale
    return parts if ((parts >= 0) & (parts < 1)).all() else 0.0
