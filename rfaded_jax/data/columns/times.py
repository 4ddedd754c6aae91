"""Dates and clock times, as seconds."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rfaded_jax.data.columns.contents import rough_number
from rfaded_jax.data.columns.numbers import refuse_unsaved
from rfaded_jax.data.columns.zones import ZONES, heading_zone, offset_seconds
from rfaded_jax.data.formats.cells import MISSING, MONTHS, PM, STAMP, Cell, as_text
from rfaded_jax.data.read_options import Log, ReadOptions, missing_remedy, quoted, some
from rfaded_jax.model.errors import InputError

DAY = 86400.0
EPOCH = datetime.datetime(1970, 1, 1)
_AFTERNOON = re.compile(PM, re.IGNORECASE)
SHORT_DATE = re.compile(r"\d\d([-/])\d\d\1\d\d(?!\d)")
"""A date that may have its year at either end."""
_SPREADSHEET_EPOCH = datetime.datetime(1899, 12, 30)


@dataclass
class Stamps:
    """Moments on a wall clock.

    Attributes:
        seconds: Since 1970 if `dated`, or else since midnight; NaN where there is none.
        dated: Whether they have dates.
        zone: The clock's offset from UTC in seconds, if it is stated.
        order: The order that dates such as 23/06/15 were read in, if there are such.
    """

    seconds: NDArray[np.float64]
    dated: bool
    zone: float | None
    order: str | None = None


def serial_dates(cells: Sequence[Cell], values: NDArray) -> list[Cell] | None:
    """Dates for a column of spreadsheet day numbers or of numbers like 20240131; None for any other."""
    known = values[np.isfinite(values)]
    if known.size and ((known > 19e6) & (known < 22e6)).all():
        return [re.sub(r"^(\d{4})(\d\d)(\d\d).*", r"\1-\2-\3", as_text(cell)) for cell in cells]
    if known.size and ((known > 15_000) & (known < 80_000)).all():
        return [
            str(_SPREADSHEET_EPOCH + datetime.timedelta(seconds=round(day * DAY, 2))) if day == day else ""
            for day in values.tolist()
        ]
    return None


def read_stamps(
    cells: Sequence[Cell], lines: NDArray, heading: str, options: ReadOptions, log: Log
) -> Stamps:
    """Read dates, clock times or both. The heading may state the zone, the date order or "mm:ss"."""
    seconds, offsets = np.full(len(cells), np.nan), np.full(len(cells), np.nan)
    dates: dict[str, list[int]] = {}
    zones, unformatted, example = set(), [], None
    minutes_first = bool(re.search(r"(?i)(?<![h:])\bm+(in)?:s|[(\[](min|s|sec)[)\]]", heading))
    for row, cell in enumerate(map(as_text, cells)):
        if not (stamp := STAMP.fullmatch(cell)):
            refuse_unsaved(cell, lines[row], "t")
            if MISSING.fullmatch(cell) or cell in options.missing or not re.search(r"\d", cell):
                continue
            if not rough_number(cell) >= 0:
                raise _no_stamp(cell, lines[row])
            unformatted.append(row)
            continue
        example = example or stamp
        dates.setdefault(stamp["date"] or "", []).append(row)
        seconds[row] = _clock_seconds(stamp, minutes_first)
        if stamp["offset"]:
            offsets[row] = offset_seconds(stamp["offset"])
        elif stamp["zone"]:
            zones.add(name := stamp["zone"].upper())
            offsets[row] = ZONES.get(name, np.nan)
    if len(zones) > 1 and not zones <= ZONES.keys():
        raise InputError(f"The times are in the zones {some(sorted(zones))}. Write offsets, such as -04:00.")
    if "" in dates and len(dates) > 1:
        raise InputError(f"Line {lines[dates[''][0]]} has a clock time but no date, unlike others. Add it.")
    dated = bool(dates) and "" not in dates
    order = None
    if dated and example:
        first_lines = {date: lines[rows[0]] for date, rows in dates.items()}
        order = options.date_order or _stated_order(heading)
        if order is None and len(dates) == 1:
            order = _order_of_one_day(example, first_lines[example["date"]], options, log)
        order, days = _days(first_lines, order)
        order = order if SHORT_DATE.fullmatch(example["date"]) else None
        for date, day in days.items():
            seconds[dates[date]] += day * DAY
    if unformatted:
        _add_unformatted(seconds, {row: as_text(cells[row]) for row in unformatted}, lines, dated, log)
    if np.isfinite(offsets).any():
        zone = offsets[np.isfinite(offsets)][0]
        return Stamps(seconds - np.nan_to_num(offsets - zone), dated, float(zone), order)
    return Stamps(seconds, dated, heading_zone(heading), order)


def _no_stamp(cell: str, line: int) -> InputError:
    return InputError(
        f"Line {line}: {quoted(cell)} is no date or clock time. Write it like the others in its column, "
        f"such as 14:05 or 2024-01-31 14:05{missing_remedy(cell)}."
    )


def _add_unformatted(seconds: NDArray, cells: dict[int, str], lines: NDArray, dated: bool, log: Log) -> None:
    """Fill in the days that a spreadsheet shows for a time without a format, if they fit among the rest."""
    known = np.flatnonzero(np.isfinite(seconds))
    origin = (_SPREADSHEET_EPOCH - EPOCH).total_seconds() if dated else 0.0
    for row, cell in cells.items():
        at = int(np.searchsorted(known, row))
        near = seconds[known[max(at - 2, 0) : at + 2]]
        moment = np.round(rough_number(cell) * DAY) + origin
        # Between its neighbours; at an end of the column, no farther out than a few of their steps.
        beside = seconds[known[max(at - 1, 0) : at + 1]]
        slack = 0.0 if beside.size != 1 else 5 * np.ptp(near)
        if not (beside.size and beside.min() - slack <= moment <= beside.max() + slack):
            raise _no_stamp(cell, lines[row])
        seconds[row] = moment
    row, cell = next(iter(cells.items()))
    log.warnings.append(
        f"The plain numbers among the times (line {some(lines[list(cells)])}) are read as a spreadsheet's "
        f"days: {cell} is {format_moment(seconds[row], dated)}."
    )


def times_of_day(cells: Sequence[Cell]) -> set[float]:
    """The distinct times of day among dates, in seconds."""
    return {_clock_seconds(stamp, False) for cell in cells if (stamp := STAMP.fullmatch(str(cell)))}


def format_moment(seconds: float, dated: bool) -> str:
    """A moment as a date and time, or as a clock time."""
    moment = EPOCH + datetime.timedelta(seconds=seconds)
    return str(moment) if dated else str(moment.time())


def _clock_seconds(stamp: re.Match[str], minutes_first: bool) -> float:
    if not stamp["hours"]:
        return 0.0
    hours, minutes = int(stamp["hours"]), int(stamp["minutes"])
    fraction = float(stamp["fraction"].replace(",", ".")) if stamp["fraction"] else 0.0
    half = stamp["half"] or stamp["early"]
    if not (stamp["seconds"] or stamp["date"] or half) and (minutes_first or stamp["fraction"]):
        return 60 * hours + minutes + fraction
    if half:
        hours = hours % 12 + (12 if hours > 12 or _AFTERNOON.match(half) else 0)
    return 3600 * hours + 60 * minutes + int(stamp["seconds"] or 0) + fraction


def _stated_order(heading: str) -> str | None:
    stated = re.search(r"(?i)\b([dmy])\1*[-/.]([dmy])\2*[-/.]([dmy])\3*\b", heading)
    return "".join(stated.groups()).lower() if stated else None


def _order_of_one_day(stamp: re.Match[str], line: int, options: ReadOptions, log: Log) -> str | None:
    """The order of a record's only date, if it may have its year first, as 23/06/15 may."""
    date = stamp["date"]
    days = {order: day for order in ("dmy", "mdy", "ymd") if (day := _day(date, order)) is not None}
    # No instrument that puts the year first writes AM and PM.
    if not SHORT_DATE.fullmatch(date) or stamp["half"] or "ymd" not in days or len({*days.values()}) == 1:
        return None
    given = (STAMP.fullmatch(moment or "") for moment in (options.release, *(options.window or ())))
    full = [_day(m["date"], "ymd") for m in given if m and re.match(r"\d{4}", m["date"] or "")]
    near = {order: day for order, day in days.items() if any(n and abs(day - n) < 28 for n in full)}
    if len({*near.values()}) == 1:
        return next(iter(near))
    # Field fluorometers join the time to yy/mm/dd with a hyphen.
    order = "ymd" if re.match(r"\d\d/\d\d/\d\d-\d", stamp[0]) else next(iter(days))
    if order != "ymd" and len({*days.values()}) > 2:
        raise _either_date(date, days, line)
    other = next(other for other in reversed(days) if days[other] != days[order])
    log.warnings.append(
        f"{quoted(date)} is read as {_iso(days[order])} ({order}). Confirm it with --date-order {order}, "
        f"or give --date-order {other} if it is {_iso(days[other])}."
    )
    return order


def _iso(day: int) -> str:
    return format_moment(day * DAY, True)[:10]


def _either_date(date: str, days: dict[str, int], line: int) -> InputError:
    meanings = " or ".join(f"{_iso(day)} ({order})" for order, day in days.items())
    return InputError(
        f"Line {line}: {quoted(date)} may be {meanings}. Give --date-order {' or '.join(days)} (date_order=)."
    )


def _days(dates: dict[str, int], order: str | None) -> tuple[str, dict[str, int]]:
    """The order, and days since 1970 for each date, given with its line. All orders that fit must agree."""
    orders = [order] if order else ["dmy", "mdy"]
    fields = [re.findall(r"\d+", date) for date in dates]
    # If the last field takes more values than the first, it may be the day: try yy/mm/dd too.
    if not order and len({parts[0] for parts in fields}) < len({parts[-1] for parts in fields}):
        orders.append("ymd")
    readings = {order: {date: _day(date, order) for date in dates} for order in orders}
    fitting = {
        order: {date: day for date, day in days.items() if day is not None}
        for order, days in readings.items()
        if None not in days.values()
    }
    if not fitting:
        order = min(readings, key=lambda order: list(readings[order].values()).count(None))
        date = next(date for date, day in readings[order].items() if day is None)
        raise InputError(
            f"Line {dates[date]}: {quoted(date)} is no date in the order {order}. Correct it, or give "
            "another --date-order (date_order=)."
        )
    first, *others = fitting.values()
    for date, line in dates.items():
        if any(other[date] != first[date] for other in others):
            raise _either_date(date, {order: days[date] for order, days in fitting.items()}, line)
    return next(iter(fitting)), first


def _day(date: str, order: str) -> int | None:
    parts = re.findall(r"\d+|[a-z]+", date.lower())
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif parts[0].isalpha():
        order = "mdy"
    elif parts[1].isalpha() and order == "mdy":
        order = "dmy"
    field = dict(zip(order, parts, strict=True))
    try:
        month = MONTHS.index(field["m"][:3]) + 1 if field["m"].isalpha() else int(field["m"])
        year = datetime.datetime.strptime(field["y"], "%Y" if len(field["y"]) == 4 else "%y").year
        return (datetime.datetime(year, month, int(field["d"])) - EPOCH).days if 1800 < year < 2300 else None
    except (KeyError, ValueError):
        return None
