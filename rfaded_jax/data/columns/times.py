"""Dates and clock times, as seconds."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rfaded_jax.data.columns.numbers import refuse_unsaved
from rfaded_jax.data.formats.cells import MISSING, MONTHS, PM, STAMP, Cell, as_text
from rfaded_jax.data.read_options import ReadOptions, missing_remedy, quoted, some
from rfaded_jax.model.errors import InputError

DAY = 86400.0
EPOCH = datetime.datetime(1970, 1, 1)
_AFTERNOON = re.compile(PM, re.IGNORECASE)
_SPREADSHEET_EPOCH = datetime.datetime(1899, 12, 30)


@dataclass
class Stamps:
    """Moments on a wall clock.

    Attributes:
        seconds: Since 1970 if `dated`, or else since midnight; NaN where there is none.
        dated: Whether they have dates.
        zone: The clock's offset from UTC in seconds, if it is stated.
    """

    seconds: NDArray[np.float64]
    dated: bool
    zone: float | None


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


def read_stamps(cells: Sequence[Cell], lines: NDArray, heading: str, options: ReadOptions) -> Stamps:
    """Read dates, clock times or both. The heading may state the zone, the date order or "mm:ss"."""
    seconds, offsets = np.full(len(cells), np.nan), np.full(len(cells), np.nan)
    dates: dict[str, list[int]] = {}
    zones = set()
    minutes_first = bool(re.search(r"(?i)(?<![h:])\bm+(in)?:s|[(\[](min|s|sec)[)\]]", heading))
    for row, cell in enumerate(map(as_text, cells)):
        if not (stamp := STAMP.fullmatch(cell)):
            refuse_unsaved(cell, lines[row], "t")
            if MISSING.fullmatch(cell) or cell in options.missing or not re.search(r"\d", cell):
                continue
            raise InputError(
                f"Line {lines[row]}: {quoted(cell)} is no date or clock time. Write it like "
                f"2024-01-31 14:05{missing_remedy(cell)}."
            )
        dates.setdefault(stamp["date"] or "", []).append(row)
        seconds[row] = _clock_seconds(stamp, minutes_first)
        if stamp["offset"] or (stamp["zone"] or "").upper() in ("Z", "UTC", "GMT"):
            offsets[row] = _offset(stamp["offset"] or "+0")
        elif stamp["zone"]:
            zones.add(stamp["zone"].upper())
    if len(zones) > 1:
        raise InputError(f"The times are in the zones {some(sorted(zones))}. Write offsets, such as -04:00.")
    if "" in dates and len(dates) > 1:
        raise InputError(f"Line {lines[dates[''][0]]} has a clock time but no date, unlike others. Add it.")
    dated = bool(dates) and "" not in dates
    if dated:
        first_lines = {date: lines[rows[0]] for date, rows in dates.items()}
        for date, day in _days(first_lines, options.date_order or _stated_order(heading)).items():
            seconds[dates[date]] += day * DAY
    if np.isfinite(offsets).any():
        zone = offsets[np.isfinite(offsets)][0]
        return Stamps(seconds - np.nan_to_num(offsets - zone), dated, float(zone))
    stated = re.search(r"\b(?:GMT|UTC) ?([+-]\d\d?(?::?\d\d)?)?", heading)
    return Stamps(seconds, dated, _offset(stated[1] or "+0") if stated else None)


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


def _offset(text: str) -> float:
    sign, hours, minutes = re.findall(r"([+-])(\d\d??):?(\d\d)?$", text)[0]
    return (3600.0 * int(hours) + 60 * int(minutes or 0)) * (-1 if sign == "-" else 1)


def _stated_order(heading: str) -> str | None:
    stated = re.search(r"(?i)\b([dmy])\1*[-/.]([dmy])\2*[-/.]([dmy])\3*\b", heading)
    return "".join(stated.groups()).lower() if stated else None


def _days(dates: dict[str, int], order: str | None) -> dict[str, int]:
    """Days since 1970 for each date, given with its line. Every order that fits must give the same."""
    orders = [order] if order else ["dmy", "mdy"]
    fields = [re.findall(r"\d+", date) for date in dates]
    # With two-digit years, a last field that moves while the first stands still may be the day.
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
            meanings = (f"{format_moment(days[date] * DAY, True)[:10]} ({o})" for o, days in fitting.items())
            raise InputError(
                f"Line {line}: {quoted(date)} may be {' or '.join(meanings)}. "
                f"Give --date-order {' or '.join(fitting)} (date_order=)."
            )
    return first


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
