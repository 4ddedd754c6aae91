"""One clock for all sources: time since the release, in one unit, within a window."""

import re
from dataclasses import dataclass, replace

import numpy as np

from rfaded_jax.data.columns.samples import Samples
from rfaded_jax.data.columns.summer_time import (
    Change,
    clock_changes,
    steady_moment,
    steady_times,
    wall_moment,
)
from rfaded_jax.data.columns.times import DAY, SHORT_DATE, format_moment, read_stamps
from rfaded_jax.data.columns.zones import zone_name
from rfaded_jax.data.formats.cells import STAMP
from rfaded_jax.data.read_options import Log, ReadOptions, quoted, some
from rfaded_jax.data.units import SECONDS, canonical_unit
from rfaded_jax.model.errors import InputError

_STAMPED = ("date", "clock")


@dataclass(frozen=True)
class Clock:
    """How the times of the sources become t.

    Attributes:
        unit: The unit of t, if it is known.
        zone: The offset from UTC that dates are brought to, if any source states one.
        start: The first date of any source, in seconds; t counts from it if no release is given.
        end: The last such date.
        release_unit: The unit of a release that is a bare number: that of the first column of numbers.
        changes: Where a source's clock goes to or from summer time.
    """

    unit: str | None
    zone: float | None
    start: float | None
    end: float | None
    release_unit: str | None
    changes: tuple[Change, ...] = ()


def common_clock(parts: list[Samples], options: ReadOptions, log: Log) -> Clock:
    """The clock that suits all the sources."""
    stamped = [part for part in parts if part.clock in _STAMPED]
    if len({part.clock for part in stamped}) > 1 and options.release is None:
        raise InputError("Some files have dates and some only clock times. Give --release as a clock time.")
    zone = next((part.zone for part in stamped if part.zone is not None), None)
    _doubt_zones(stamped, zone, options, log)
    dates = [_on_zone(part.t, part.zone, zone) for part in stamped if part.clock == "date"]
    units = [part.units["t"] for part in parts if "t" in part.units]
    whole_days = len(dates) == len(stamped) and not any((t % DAY).any() for t in dates)
    unit = options.time_unit or next(iter(units), None) or (("d" if whole_days else "h") if stamped else None)
    if not dates:
        return Clock(unit, zone, None, None, next(iter(units), unit))
    start = min(t.min() for t in dates)
    if options.release is None:
        log.warnings.append(
            f"t counts from the first reading, {format_moment(start, True)}. Give --release with the time "
            "of the release, or the fitted velocity and spreading will be wrong."
        )
    changes = {change.day: change for part in stamped if part.zone is None for change in clock_changes(part)}
    end = max(t.max() for t in dates)
    return Clock(unit, zone, start, end, next(iter(units), unit), tuple(sorted(changes.values())))


def _doubt_zones(stamped: list[Samples], zone: float | None, options: ReadOptions, log: Log) -> None:
    """Say what is assumed where the sources are not all in one zone."""
    if zone is None:
        return
    for part in stamped:
        if part.zone is None:
            part.log.warnings.append(
                f"It states no known time zone, and is taken to be in {zone_name(zone)} like the others. "
                "If it is not, add its own to the heading of its times, as in (UTC+01:00)."
            )
        elif part.zone != zone:
            part.log.notes.append(f"Its times are brought from {zone_name(part.zone)} to {zone_name(zone)}.")
    release = STAMP.fullmatch(options.release or "")
    if release and not (release["zone"] or release["offset"]) and {p.zone for p in stamped} - {zone, None}:
        moment = release[0] if release["hours"] else f"{release[0]} 00:00"
        log.warnings.append(
            f"The files are in different time zones, and the release is taken to be in {zone_name(zone)}. "
            f'Confirm or correct it by adding its zone, as in "{moment} {zone_name(zone)}".'
        )


def _on_zone(seconds: np.ndarray, own: float | None, zone: float | None) -> np.ndarray:
    return seconds if own is None or zone is None else seconds + zone - own


def on_clock(part: Samples, clock: Clock, options: ReadOptions) -> tuple[Samples, str | None]:
    """The samples in the window with t from the release, and the release in words, if one is given."""
    if part.clock == "stated":
        units = {"t": options.time_unit} if options.time_unit else {}
        return _within(replace(part, units=part.units | units), _window(part, clock, options, 0.0, 1.0)), None
    stamped = part.clock in _STAMPED
    steady, changes = steady_times(part, clock.changes)
    part, clock = replace(part, t=_on_zone(steady, part.zone, clock.zone)), replace(clock, changes=changes)
    own = "s" if stamped else part.units.get("t", clock.unit)
    factor = _factor(own, clock.unit)
    origin = _origin(part, own, clock, options)
    release = None
    if origin is not None:
        release = (
            format_moment(wall_moment(origin, changes), part.clock == "date")
            if stamped
            else f"{origin} {own if own in SECONDS else ''}".strip()
        )
    if release or stamped or factor != 1:
        unit = f" in {clock.unit}" if clock.unit else ""
        converted = f", converted from {own}" if factor != 1 and not stamped else ""
        since = f" since {release}" if release else " since 0:00" if stamped else ""
        part.log.notes.append(f"t is{unit}{since}{converted}.")
    if options.release is None:
        _doubt_origin(part)
    # Seconds since 1970 carry rounding errors of a fifth of a microsecond.
    elapsed = np.round(part.t - (origin or 0), 6) if stamped else part.t - (origin or 0)
    if options.release is not None and elapsed.max() <= 0:
        raise InputError(f"The release, {release}, is after the last reading. Check --release.")
    window = _window(part, clock, options, origin or 0.0, factor)
    units = part.units | ({"t": clock.unit} if clock.unit else {})
    return _within(
        replace(part, t=_scaled(elapsed, factor), units=units), window
    ), options.release and release


def _factor(own: str | None, unit: str | None) -> float:
    if own == unit or own is None:
        return 1.0
    if own not in SECONDS or unit not in SECONDS:
        raise InputError(f"Times in {own} cannot be converted to {unit}. Give all times in one unit.")
    return SECONDS[own] / SECONDS[unit]


def _scaled(values: np.ndarray, factor: float) -> np.ndarray:
    """The values times `factor`. A factor below 1 is applied by division, so 90 s is exactly 1.5 min."""
    return values * factor if factor >= 1 else values / round(1 / factor, 6)


def _origin(part: Samples, own: str | None, clock: Clock, options: ReadOptions) -> float | None:
    """The release on the source's own clock."""
    release = options.release
    if release is None:
        return clock.start if part.clock == "date" else None
    if STAMP.fullmatch(release):
        if part.clock == "number" and clock.start is not None:
            part.log.warnings.append(
                "Its times are numbers, and are taken to count from the release already."
            )
            return None
        return _moment(release, "release", part, clock, options)
    figure, _, unit = release.partition(" ")
    if (number := _number(figure)) is not None and canonical_unit(unit) in ("", *SECONDS):
        if part.clock != "number":
            raise InputError(
                f"The times are dates or clock times. Give --release as one too, not as {release}."
            )
        return number * _factor(own and (canonical_unit(unit) or clock.release_unit), own)
    notes = _notes(part)
    lines = [line for line, text in notes.items() if text.casefold() == release.casefold()]
    lines = lines or [line for line, text in notes.items() if release.casefold() in text.casefold()]
    if len(lines) != 1:
        listed = f" The notes are: {some(map(quoted, notes.values()))}." if notes else ""
        raise InputError(
            f"The release {quoted(release)} matches {len(lines)} notes among the rows. Give --release as "
            f"a number, a date, a clock time or the text of one note.{listed}"
        )
    return float(part.t[part.lines > lines[0]][0])


def _notes(part: Samples) -> dict[int, str]:
    first, last = part.lines.min(), part.lines.max()
    return {line: text for line, text in part.remarks.items() if first < line < last}


def _number(text: str) -> float | None:
    try:
        return float(text) if np.isfinite(float(text)) else None
    except ValueError:
        return None


def _moment(text: str, what: str, part: Samples, clock: Clock, options: ReadOptions) -> float:
    """A date or clock time from an option, on the source's own clock."""
    if SHORT_DATE.match(text):
        options = replace(options, date_order=options.date_order or part.date_order)
    try:
        stamp = read_stamps([text], np.zeros(1, int), "", options, Log())
    except InputError as error:
        raise InputError(f"In --{what}, {str(error).partition(': ')[2]}") from None
    # A name such as EST is taken to be that of the file's own clock.
    if stamp.zone is not None and clock.zone is None and not re.search(r"(?i)(?<!gm)t$", text):
        raise InputError(
            f"The {what} has a time zone but the file has none. Give it on the file's own clock."
        )
    seconds = float(_on_zone(stamp.seconds, stamp.zone, clock.zone)[0])
    if part.clock == "date" and clock.start is not None and clock.end is not None:
        if not stamp.dated and clock.start // DAY != clock.end // DAY:
            day = format_moment(clock.start, True)[:10]
            raise InputError(
                f'The record spans several days. Give --{what} with its date, as "{day} {text}".'
            )
        return steady_moment(seconds if stamp.dated else seconds + clock.start // DAY * DAY, clock.changes)
    if part.clock == "clock" and not stamp.dated:
        after_midnight = seconds < part.t.min() - DAY / 2 and part.t.max() >= DAY
        return seconds + DAY * after_midnight
    # Hours or fractions of a day since midnight are clock times too.
    own = part.units.get("t")
    if part.clock == "number" and not stamp.dated and own in ("h", "d") and part.t.min() * SECONDS[own] < DAY:
        part.log.notes.append(f"The {what} {text} is taken as {seconds / SECONDS[own]:.6g} {own}.")
        return seconds / SECONDS[own]
    kind = "clock time" if part.clock == "clock" else "number"
    raise InputError(f"The file's times are {kind}s. Give --{what} as a {kind} too, not as {quoted(text)}.")


def _window(part: Samples, clock: Clock, options: ReadOptions, origin: float, factor: float) -> list[float]:
    """The ends of the window as values of t. A last date with no time includes its whole day."""

    def end(text: str, last: bool) -> float:
        if (number := _number(text)) is not None:
            return number
        if not (stamp := STAMP.fullmatch(text)):
            raise InputError(f"The window's end {quoted(text)} is no number, date or clock time. Give one.")
        whole_day = DAY - 1e-3 if last and not stamp["hours"] else 0.0
        return (_moment(text, "window", part, clock, options) + whole_day - origin) * factor

    first, last = options.window or (None, None)
    return [end(first, False) if first else -np.inf, end(last, True) if last else np.inf]


def _within(part: Samples, ends: list[float]) -> Samples:
    slack = 1e-12 * np.abs(part.t).max()
    outside = (part.t < ends[0] - slack) | (part.t > ends[1] + slack)
    if outside.all():
        raise InputError(
            f"The window holds no samples: it is t = {ends[0]:.6g} to {ends[1]:.6g}, and they are at "
            f"{part.t.min():.6g} to {part.t.max():.6g}. Give another --window, start first."
        )
    return part.without(outside, "outside the window")


def _doubt_origin(part: Samples) -> None:
    """Warn where t = 0 is probably not the release."""
    first, last = part.t.min(), part.t.max()
    notes = [
        text for text in _notes(part).values() if re.fullmatch(r"\D{1,40}", text) and len(text.split()) < 5
    ]
    hint = (
        f" If the note {quoted(notes[0])} marks it, give --release {quoted(notes[0])}."
        if len(notes) == 1
        else ""
    )
    if part.clock == "clock" and first >= 3600:
        part.log.warnings.append(
            f"t counts from midnight. Give --release with the time of the release.{hint}"
        )
    elif part.clock == "number" and first > 20 * (last - first) > 0:
        part.log.warnings.append(
            f"The times start at {first:.6g} and span only {last - first:.3g}. If they do not count from "
            f"the release, give --release.{hint}"
        )
