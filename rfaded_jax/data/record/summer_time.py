"""The hour that a local clock skips in spring, or repeats in autumn."""

import datetime
from dataclasses import replace

import numpy as np

from rfaded_jax.data.clock import Clock, on_clock
from rfaded_jax.data.columns.samples import Samples
from rfaded_jax.data.read_options import ReadOptions
from rfaded_jax.data.units import SECONDS

_HOUR = 3600.0
_MONTHS = (3, 4, 9, 10, 11)


def on_steady_clock(part: Samples, clock: Clock, options: ReadOptions) -> tuple[Samples, str | None]:
    """As `on_clock`, with t the time that has really passed where the clock changed within the record."""
    timed, release = on_clock(part, clock, options)
    if part.clock != "date" or part.zone is not None or (change := _change(part)) is None:
        return timed, release
    line, jump, moment = change
    unit = SECONDS[timed.units["t"]]
    origin = part.t[part.lines == timed.lines[0]][0] - timed.t[0] * unit
    # A release after the change is stated on the new clock.
    later = 1.0 * (timed.lines >= line) - (origin > part.t[part.lines < line].max())
    timed.log.warnings.append(
        f"The record has a change of summer time: at {moment:%Y-%m-%d %H:%M} the clock "
        f"{'skips' if jump > 0 else 'repeats'} an hour (line {line}), and t is corrected for it. "
        "Times that state their zone, as 02:00+01:00 does, are left as they are."
    )
    return replace(timed, t=timed.t - later * jump / unit), release


def _change(part: Samples) -> tuple[int, float, datetime.datetime] | None:
    """The first line on the new clock, its jump in seconds, and when it came.

    Clocks change on the hour, early on a Sunday; and the logger's rhythm goes on across the change.
    """
    lines, first = np.unique(part.lines, return_index=True)
    t = part.t[first]
    steps = np.diff(t)
    if steps.size < 5 or not 0 < (usual := np.median(steps)) <= _HOUR / 2:
        return None
    for i in np.flatnonzero(np.abs(np.abs(steps - usual) - _HOUR) <= min(usual / 4, 2.0)):
        hour = np.ceil((t[i] + 1e-3) / _HOUR) * _HOUR
        moment = datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=hour)
        if (
            hour - t[i] <= usual + 1
            and moment.weekday() == 6
            and moment.hour <= 4
            and moment.month in _MONTHS
        ):
            return int(lines[i + 1]), float(np.sign(steps[i] - usual) * _HOUR), moment
    return None
