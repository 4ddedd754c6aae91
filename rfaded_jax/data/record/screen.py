"""One pass over each station's record, which leaves out or marks what is no measure of the tracer."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.moments.outline import Outline, find_outline, in_the_water
from rfaded_jax.data.moments.readings import noise_level, scatter
from rfaded_jax.data.observations import Observations
from rfaded_jax.data.read_options import Log, some
from rfaded_jax.data.record.background import settled_from, settling, shows_drift
from rfaded_jax.data.record.instrument import find_ceiling, find_gap, find_spikes, find_standstill
from rfaded_jax.data.record.slugs import end_before, find_humps, is_dip, smoothed
from rfaded_jax.data.screening import DRY
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.wording import counted

SCREENED = "Record: "
"""Opens a note on what the screening did."""

_LOGGED = 30  # With fewer readings than this, a fault cannot be told from the curve.
_UNSETTLED = 0.003  # The share of the peak by which a background may be off without a warning.
_GAIN = 1.15  # Warn if the area grows downstream by more than this factor; less may be the estimate's error.


class Expected(NamedTuple):
    """What is known of the test, and so what counts as a fault.

    Attributes:
        release: Its time. What comes before it is never tracer.
        slug: Whether the tracer was released once and briefly.
        one_peak: Whether the model could make no second peak.
        chosen: Whether the user picked the readings with a window, so that a second peak stays.
        robust: Whether the noise model allows for spikes, so that they stay.
        every_station: Whether the options count on each station, so that one without a signal stays.
        steady_start: Whether the readings before the curve are of the background alone.
    """

    release: float = 0.0
    slug: bool = True
    one_peak: bool = True
    chosen: bool = False
    robust: bool = False
    every_station: bool = False
    steady_start: bool = True


@dataclass
class _Record:
    """The readings of one station that are still in use, at increasing times."""

    data: Observations
    rows: NDArray
    name: str
    log: Log
    ceiling: NDArray = field(default_factory=lambda: np.zeros(0, int))
    outline: Outline | None = None
    drifts: bool = False

    def __post_init__(self) -> None:
        self.noise = noise_level(scatter(self.t, self.c), self.c)

    @property
    def t(self) -> NDArray:
        return self.data.t[self.rows]

    @property
    def c(self) -> NDArray:
        return self.data.c[self.rows]

    @property
    def x(self) -> float:
        return float(self.data.x[self.rows[0]])

    def warn(self, fault: str, text: str) -> None:
        self.log.warnings.append(f"The record{self.name} has {fault}: {text}")

    def start_at(self, first: int) -> None:
        self.rows = self.rows[first:]
        self.log.notes.append(
            f"{SCREENED}the background{self.name} is not steady at first, so it is used from "
            f"t = {self.t[0]:.6g} on."
        )


def faults_in(warnings: Iterable[str]) -> list[str]:
    """The faults that these warnings name, such as "a ceiling"."""
    found = (re.search(r"The record (?:of .+? )?has ([\w ]+): ", warning) for warning in warnings)
    return list(dict.fromkeys(each[1] for each in found if each))


def screen_record(data: Observations, expected: Expected) -> tuple[Observations, bool]:
    """The readings to use, with a warning or note for each change; and whether their background drifts."""
    groups, log, records = group_rows(data.series), Log(), []
    kept, at_least = np.ones(len(data), bool), data.at_least.copy()
    # Stations are compared within a tracer only: another has its own unit, and may be lost or late.
    for number, among in enumerate(data._tracer_rows().values() or [np.arange(len(data))]):
        labels = list(group_rows(data.series[among]))
        stations = _records(data, {label: groups[label] for label in labels}, log, named=len(groups) > 1)
        if expected.slug and len(stations) == len(labels) and all(is_dip(each.c) for each in stations):
            of = "" if data.tracer is None else f" of {data.tracer[among[0]]}"
            raise InputError(
                f"The curve{of} is a dip: the readings fall below their background and come back. If the "
                "tracer lowers them, give a negative factor, such as --calibration -1. Otherwise check the "
                "c column."
            )
        for record in stations:
            _screen(record, expected)
        # Only the first tracer is checked: a reactive one may show no signal because all of it was lost.
        silent = _without_signal(stations, expected) if expected.slug and not number else []
        for record in stations:
            own = groups[data.series[record.rows[0]]]
            kept[own] = np.isin(data.t[own], record.t) & all(record is not each for each in silent)
            at_least[own] |= np.isin(data.c[own], data.c[record.ceiling]) & ~data.censored[own]
        if expected.slug:
            _doubt_gain(stations, log)
        records += stations
    changes: dict[str, Any] = {
        kind: dict.fromkeys((*getattr(data, kind), *getattr(log, kind))) for kind in ("notes", "warnings")
    }
    if not kept.all() and all(record.c.min() > 0.2 * np.median(record.c) for record in records):
        changes["warnings"] = [warning for warning in changes["warnings"] if not warning.endswith(DRY)]
    curves = [record for record in records if record.outline]
    drifts = bool(curves) and all(record.drifts for record in curves)
    if log == Log():
        return data, drifts
    changes["at_least"] = at_least
    rows = np.flatnonzero(kept)
    if tracers := data._tracer_rows():  # Keep the first tracer first, even if its first rows are dropped.
        rows = np.concatenate([own[kept[own]] for own in tracers.values()])
    return Observations(**vars(data) | changes).select(rows), drifts


def _records(data: Observations, groups: dict[str, NDArray], log: Log, *, named: bool) -> list[_Record]:
    """The series that are a station's record, and long enough to judge."""
    records = []
    for label, own in groups.items():
        rows = own[np.argsort(data.t[own], kind="stable")]
        # Of readings that share a time, one stands for all.
        rows = rows[np.diff(data.t[rows], prepend=-np.inf) > 0]
        if rows.size >= 10 and not np.ptp(data.x[own]):
            records.append(_Record(data, rows, f" of {label}" * named, log))
    return records


def _screen(record: _Record, expected: Expected) -> None:
    logged = record.rows.size >= _LOGGED and not record.data.censored[record.rows].any()
    if logged:
        _drop_standstill(record)
        _drop_dry(record)
    if logged and not expected.robust:
        _drop_spikes(record)
    start = _start(record, expected.release)
    if logged and expected.slug and expected.one_peak:
        _keep_first_slug(record, start, cut=not expected.chosen)
    if record.rows.size >= 15:
        _mark_ceiling(record, start, expected)
    t, c = record.t, record.c
    record.outline = outline = find_outline(t, c, record.noise, None, earliest=start)
    if outline is None:
        return
    if outline.shape == "pulse" and outline.plateau is None:
        _doubt_gap(record, outline)
    if not (logged and expected.steady_start):
        return
    if first := settled_from(t, c, outline, record.noise, expected.release):
        left = abs(settling(t, c, outline, record.noise)[max(first, outline.first - 12)]) / outline.height
        if left > _UNSETTLED:
            record.warn(
                "a settling probe",
                f"shortly before the curve it is still {left:.1%} of the peak from its level, which biases "
                "the background. Leave it longer in the water before the next release.",
            )
        record.start_at(first)
        record.outline = outline = find_outline(record.t, record.c, record.noise, None)
    if outline:
        record.drifts = shows_drift(record.t, record.c, outline, record.noise, expected.release)


def _start(record: _Record, release: float) -> int:
    """The index of the release; or 0 if no curve rises after it, as its time may then be wrong."""
    start = int(np.searchsorted(record.t, release))
    if not 0 < start < record.rows.size - 10:
        return 0
    level = smoothed(record.c)[start:]
    return start if level.max() - level[0] > max(np.ptp(level) / 2, 10 * record.noise) else 0


def _drop_dry(record: _Record) -> None:
    t, wet = record.t, in_the_water(record.c, record.noise)
    if not _LOGGED <= t[wet].size < t.size:
        return
    if wet.stop == t.size and wet.start < _LOGGED:
        record.start_at(wet.start)
    else:
        record.warn(
            "dry readings",
            f"only t = {t[wet][0]:.6g} to {t[wet][-1]:.6g} is used. Beyond that the readings jump down, as "
            "from a logger out of the water.",
        )
        record.rows = record.rows[wet]


def _drop_standstill(record: _Record) -> None:
    if (stop := find_standstill(record.c, record.noise)) < record.rows.size:
        record.warn(
            "a dead logger",
            f"from t = {record.t[stop]:.6g} on it reads only {record.c[-1]:.6g}, as if it had stopped or "
            "were out of the water. Those readings are left out, so any later tracer was not seen. "
            "Check the logger.",
        )
        record.rows = record.rows[:stop]


def _drop_spikes(record: _Record) -> None:
    if (spikes := find_spikes(record.t, record.c, record.noise)).any():
        named = (f"{c:.6g} at t = {t:.6g}" for t, c in zip(record.t[spikes], record.c[spikes], strict=True))
        record.warn(
            "a spike" if spikes.sum() == 1 else "spikes",
            f"{some(named, 3)}, left out. Check the figure for other spikes.",
        )
        record.rows = record.rows[~spikes]


def _keep_first_slug(record: _Record, start: int, *, cut: bool) -> None:
    t, c = record.t[start:], record.c[start:]
    level = smoothed(c)
    if len(humps := find_humps(t, c, level, record.noise)) < 2:
        return
    lead = f"the readings also rise around t = {t[humps[1].top]:.6g}"
    if cut and (stop := end_before(t, level, *humps[:2])) is not None and stop >= 10:
        record.warn(
            "a second slug",
            f"{lead}. Only the first is used, up to t = {t[stop - 1]:.6g}. Give --window to pick "
            "another slug, or to keep both.",
        )
        record.rows = record.rows[: start + stop]
    else:
        record.warn(
            "a second peak",
            f"{lead}, as from a second slug or a second path, and the two are not told apart. If there "
            "were two slugs, give the mass of both, or pick one with --window.",
        )


def _mark_ceiling(record: _Record, start: int, expected: Expected) -> None:
    rows = record.rows[start:]
    top = find_ceiling(record.t[start:], record.c[start:], may_level_off=not expected.slug)
    if top.any() and not record.data.censored[rows[top]].any():
        record.ceiling, t = rows[top], record.data.t[rows[top]]
        record.warn(
            "a ceiling",
            f"{counted(t.size, 'reading')} from t = {t[0]:.6g} to {t[-1]:.6g} are all "
            f'{record.data.c[rows].max():.6g}, as from a logger over its range. They count as "at least", '
            "and the peak above them is inferred. Repeat the test with less tracer or a wider range.",
        )


def _doubt_gap(record: _Record, outline: Outline) -> None:
    t = record.t
    if (gap := find_gap(t, record.c - outline.base)) is not None:
        record.warn(
            "a gap",
            f"there is no reading from t = {t[gap]:.6g} to {t[gap + 1]:.6g}, while much of the tracer "
            "passed, so that part of the curve is inferred. Check the gap in the figure.",
        )


def _without_signal(records: list[_Record], expected: Expected) -> list[_Record]:
    """The stations to leave out: those still flat well after the arrival that the nearest curve implies."""
    spans = [np.ptp(smoothed(record.c)) for record in records]
    live = [
        (record.x, record.t[record.outline.top] - expected.release, span)
        for record, span in zip(records, spans, strict=True)
        if record.outline and span > 10 * record.noise
    ]
    live = [each for each in live if min(each) > 0]
    silent: list[_Record] = []
    if not (live and np.isfinite(expected.release)):
        return []
    for record, span in zip(records, spans, strict=True):
        x, age, height = min(live, key=lambda each: abs(each[0] - record.x))
        due = expected.release + age * record.x / x
        flat = span <= min(6 * record.noise, 0.02 * height)
        watched = record.x > 0 and record.t[0] < due < record.t[-1] - 0.3 * (due - expected.release)
        if flat and watched and not record.data.censored[record.rows].any():
            record.warn(
                "a dead logger",
                f"there is no signal, though the tracer was due near t = {due:.3g}. "
                + ("" if expected.every_station else "It is left out. ")
                + f"Check whether the logger{record.name} worked, and lay in the flow.",
            )
            silent += [] if expected.every_station else [record]
    return silent


def _doubt_gain(records: list[_Record], log: Log) -> None:
    """Warn if the area under the curve grows downstream. Dilution and loss can only lower it."""
    areas = {}
    for record in records:
        if (outline := record.outline) and outline.shape == "pulse":
            t, excess = record.t[outline.first :], record.c[outline.first :] - outline.base
            near = t < outline.fall + 6 * outline.width
            if max(excess[0], abs(excess[near][-1])) < 0.05 * outline.height:
                areas[record.x] = record.name.removeprefix(" of "), np.trapezoid(excess[near], t[near])
    if len({record.x for record in records}) < len(records):
        return
    for (up, less), (down, more) in pairwise(areas[x] for x in sorted(areas) if x >= 0):
        if more > _GAIN * less > 0:
            log.warnings.append(
                f"The record has more tracer downstream than upstream: the area at {down} is "
                f"{more / less:.2g} times that at {up}. Check the loggers' calibrations, and the mixing "
                "at the upper station."
            )
