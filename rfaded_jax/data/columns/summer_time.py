"""The hour that a wall clock skips in spring, and repeats in autumn."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from numpy.typing import NDArray

from rfaded_jax.data.columns.samples import Samples
from rfaded_jax.data.columns.times import DAY, EPOCH, format_moment

_HOUR = 3600.0
# One place for each of the rules by which clocks are changed.
_PLACES = (
    *("Europe/London", "Europe/Berlin", "Europe/Helsinki", "America/New_York", "America/Mexico_City"),
    *("America/Santiago", "America/Sao_Paulo", "Australia/Sydney", "Pacific/Auckland", "Asia/Jerusalem"),
    *("Asia/Tehran", "Africa/Cairo"),
)


class Change(NamedTuple):
    """The last reading before a clock is changed, in seconds since 1970, and by how much it is put on."""

    before: float
    shift: float

    @property
    def day(self) -> int:
        """The day of the change, which is made about midnight or in the hours after it."""
        return round(self.before / DAY)


def clock_changes(part: Samples) -> list[Change]:
    """The changes that a source's own readings show."""
    return [change for change, _ in _jumps(part)]


def steady_times(part: Samples, known: Sequence[Change]) -> tuple[NDArray, tuple[Change, ...]]:
    """A source's times on a clock that is never changed, and the changes that were undone for that.

    Changes `known` from other sources are undone too, unless this one spans them without a jump.
    """
    t = part.t.copy()
    undone: dict[int, Change] = {}
    for change, later in _jumps(part):
        if change.day not in undone:
            part.log.warnings.append(_remark(change, part.lines[later[0]], part.zone is None))
        undone[change.day] = change
        t[later] -= change.shift * (part.zone is None)
    if part.zone is not None or part.clock != "date":
        return part.t, ()
    for change in known:
        if change.day in undone:
            for rows in _records(part):
                t[rows] -= change.shift * (part.t[rows].min() > change.before)
        elif not part.t.min() <= change.before < part.t.max():
            undone[change.day] = change
            t -= change.shift * (part.t.min() > change.before)
    return t, tuple(sorted(undone.values()))


def steady_moment(wall: float, changes: Sequence[Change]) -> float:
    """A moment of the wall clock, on that of `steady_times`."""
    return wall - sum(change.shift for change in changes if wall > change.before)


def wall_moment(steady: float, changes: Sequence[Change]) -> float:
    """The reverse of `steady_moment`."""
    for change in changes:
        steady += change.shift * (steady > change.before)
    return steady


def _records(part: Samples) -> Iterator[NDArray]:
    """The rows of each logger, from its first reading on."""
    logger = np.unique(part.x, return_inverse=True)[1]
    if part.labels is not None:
        logger = logger + part.x.size * np.unique(part.labels, return_inverse=True)[1]
    order = np.argsort(logger, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(logger[order])) + 1):
        yield rows[::-1] if np.sign(np.diff(part.t[rows])).sum() < 0 else rows


def _jumps(part: Samples) -> Iterator[tuple[Change, NDArray]]:
    """Each even step that is out by an hour just when clocks are changed, with the rows after it."""
    for rows in _records(part) if part.clock == "date" else ():
        steps = np.diff(t := part.t[rows])
        if steps.size < 4 or (usual := np.median(steps)) <= 0:
            continue
        slack = min(0.1 * usual + 1, 60)
        even = np.pad(np.abs(steps - usual) <= slack, 1, constant_values=True)
        for i in np.flatnonzero((np.abs(np.abs(steps - usual) - _HOUR) <= slack) & even[:-2] & even[2:]):
            shift = float(np.copysign(_HOUR, steps[i] - usual))
            if _is_changed(t[i], t[i + 1], shift):
                yield Change(float(t[i]), shift), rows[i + 1 :]


def _is_changed(before: float, after: float, shift: float) -> bool:
    """Whether the clocks of some place were put on by `shift` between these two of their readings."""
    # `fold` is set so that a reading in the skipped hour never matches, and one in the repeated hour can.
    first = (EPOCH + timedelta(seconds=before)).replace(fold=int(shift > 0))
    second = (EPOCH + timedelta(seconds=after)).replace(fold=int(shift < 0))
    for place in _PLACES:
        with suppress(ZoneInfoNotFoundError):
            zone = ZoneInfo(place)
            passed = second.replace(tzinfo=zone).timestamp() - first.replace(tzinfo=zone).timestamp()
            if abs(after - before - shift - passed) < 1:
                return True
    return False


def _remark(change: Change, line: int, undone: bool) -> str:
    verb, way = ("skips", "back") if change.shift > 0 else ("repeats", "on")
    seen = (
        f"The record has a change of summer time: the clock {verb} an hour after "
        f"{format_moment(change.before, True)} (line {line})"
    )
    if undone:
        return (
            f"{seen}, so later times are put {way} by an hour. "
            "If the clock was not changed, add its zone to the heading, as in (UTC+01:00)."
        )
    return f"{seen}, but the file states its zone. If the clock was changed, take the zone out of the file."
