"""A measured inflow curve, on the clock and the background of the observations."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfaded_jax.data.clock import common_clock, on_clock
from rfaded_jax.data.columns.samples import Samples
from rfaded_jax.data.formats.cells import STAMP
from rfaded_jax.data.joining import common_units, naming_source
from rfaded_jax.data.observations import Observations
from rfaded_jax.data.per_source import first_options
from rfaded_jax.data.per_tracer import source_samples
from rfaded_jax.data.read_options import COLUMNS_READ, Log, ReadOptions, finite_numbers
from rfaded_jax.data.standards import read_standards
from rfaded_jax.data.units import SECONDS, unit_key
from rfaded_jax.model.errors import InputError, require_choice

_SHARED = (
    "release",
    "window",
    "time_unit",
    "date_order",
    "decimal",
    "encoding",
    "missing",
    "interval",
    "calibration",
    "sheet",
)
_OWN_FILE = "Save the curve at the inlet in a file of its own."


@dataclass
class InflowOptions:
    """The keywords that are for the inflow alone, checked."""

    source_column: Any = None
    source_background: float | None = None

    def __post_init__(self) -> None:
        self.source_column = {} if self.source_column is None else self.source_column
        if not isinstance(self.source_column, Mapping):
            raise InputError('source_column maps t or c to a name or number, as in {"c": "Inlet"}.')
        for role in self.source_column:
            require_choice("role of an inflow's column", role, ("t", "c", "x", "series"))
            if np.ndim(self.source_column[role]):
                raise InputError(f"--source-column names two columns for {role}. Give one.")
        if self.source_background is not None:
            self.source_background = finite_numbers("inflow's background", [self.source_background])[0]


def read_inflow(
    source: Any,
    observations: Observations | None,
    own: InflowOptions,
    reading: Mapping[str, Any],
    log: Log,
    *,
    background: float | None = 0.0,
    inlet: float = 0.0,
) -> tuple[NDArray, NDArray]:
    """Read a measured inflow curve, on the clock and in the units of the observations.

    Readings at one time are averaged, a non-detect counts as 0, and readings before a release are left out.

    Args:
        source: As the data of `read_observations`, or a tuple (times, concentrations) that is ready.
        observations: The samples that the curve will be fitted to.
        own: The options for the inflow alone.
        reading: The options that the observations were read with. Of those that pick samples only `window`
            applies here, and `column` does where the inflow has such columns.
        log: Receives the columns that were read, and the doubts.
        background: The model's background, or None if it is fitted.
        inlet: The station to take from a file of several.

    Returns:
        Increasing times and their concentrations, each of shape (n,).
    """
    if isinstance(source, tuple) and len(source) == 2:
        if own.source_column or own.source_background is not None:
            raise InputError(
                "A tuple is used as it is. To move its background, give {'t': times, 'c': values}."
            )
        return source
    shared: dict[str, Any] = {name: reading.get(name) for name in _SHARED}
    if observations is not None:
        shared["release"] = observations.release or shared["release"]
        if observations.units.get("t") in SECONDS:
            shared["time_unit"] = observations.units["t"]
    options = first_options(shared | {"x": inlet})
    options.sheet = options.sheet if len(options.sheet) == 1 else ()
    zone = getattr(observations, "_zone", None)
    try:
        curve = _curve(source, reading.get("column") or {}, own, options, zone)
        if observations is not None:
            common_units({"the observations": observations.units, "the inflow": curve.units}, Log())
            _check_distinct(curve, observations)
        times, index = np.unique(curve.t, return_inverse=True)
        levels = np.bincount(index, np.where(curve.censored, 0.0, curve.c)) / np.bincount(index)
        kept = times >= (0 if options.release else -np.inf)
        if kept.sum() < 2:
            raise InputError("It needs two or more times. Give a file with a time and a concentration.")
    except InputError as error:
        name = f" {os.fspath(source)}" if isinstance(source, str | os.PathLike) else ""
        raise InputError(f"The inflow{name}: {_for_inflow(str(error))}") from None
    log.notes += [
        naming_source("the inflow", note) for note in curve.log.notes if note.startswith(COLUMNS_READ)
    ]
    log.warnings += [f"The inflow: {_for_inflow(doubt)}" for doubt in curve.log.warnings]
    shift = _shift(levels, observations, own.source_background, background, log)
    return times[kept], levels[kept] + shift


def _for_inflow(message: str) -> str:
    """A message of the reader with the remedies that reach an inflow file."""
    message = re.sub(r" For a joint fit, .*|--layout snapshots or [^,]*, or ", "", message)
    message = re.sub(
        r"(Give|Keep those of one with|Pick one with|Repeat) (--column \S+ )?--(x|sheet|series|layout)\b.*",
        _OWN_FILE,
        message,
    )
    return message.replace("--column", "--source-column").replace("(column=", "(source_column=")


def _curve(
    source: Any, columns: Mapping[str, Any], own: InflowOptions, options: ReadOptions, zone: float | None
) -> Samples:
    # Try the observations' column names first: the inflow often comes from the same kind of logger.
    given = ReadOptions(column=columns)
    columns = {role: (given.columns_of(role) or ["none"])[0] for role in columns if role in ("t", "c")}
    by_name = {role: name for role, name in columns.items() if not str(name).isdigit()}
    tries = [by_name, {}, columns] if columns else [{}]
    failure = None
    for chosen in tries:
        try:
            curve = source_samples(source, replace(options, column=chosen | own.source_column))
            break
        except InputError as error:
            failure = failure if chosen and failure else error
    else:
        raise InputError(str(failure))
    if np.ptp(curve.x):
        if options.x[0] not in curve.x:
            raise InputError(f"It holds several stations, and none is at x0 = {options.x[0]:g}. {_OWN_FILE}")
        curve = curve.without(curve.x != options.x[0], "at another x")
    if zone is not None and curve.zone is not None:
        curve = replace(curve, t=curve.t + zone - curve.zone, zone=zone)
    if curve.clock == "date" and options.release is None:
        raise InputError("It has dates. Give --release, from which both it and the observations count.")
    if curve.clock == "number" and STAMP.fullmatch(options.release or ""):
        curve.log.warnings.append("Its times are numbers, and are taken to count from the release.")
        options = replace(options, release=None)
    curve = _timed(curve, options)
    standards = read_standards(options)
    if standards is None or (
        standards.unit and unit_key(standards.unit) == unit_key(curve.units.get("c", ""))
    ):
        return curve
    return standards.applied(curve)


def _timed(curve: Samples, options: ReadOptions) -> Samples:
    """The curve on the clock and in the window. Tracer that entered before the window still counts."""
    clock = common_clock([curve], options, curve.log)
    whole, _ = on_clock(curve, clock, replace(options, window=None))
    try:
        inside = on_clock(replace(curve, log=Log()), clock, options)[0].t
    except InputError:
        return whole
    t, c = whole.t, np.where(whole.censored, 0.0, whole.c)
    first, last = inside.min(), inside.max()
    base = c[(t >= first) & (t <= last)].min()
    since = (t >= (0 if options.release else -np.inf)) & (t <= last)
    height = c[since].max(initial=base) - base
    if (early := since & (t < first) & (c > base + 0.05 * height)).any():
        dry = (t < t[early].min()) & (c < base - 0.5 * abs(base) - 0.05 * height)
        first = t[t > t[dry].max(initial=-np.inf)].min()
    return whole.without((t < first) | (t > last), "outside the window")


def _check_distinct(curve: Samples, observations: Observations) -> None:
    """Refuse an inflow that is the observations themselves, in whatever file."""
    t, c = observations.t[~observations.censored], observations.c[~observations.censored]
    if np.unique(c).size > 2 and np.isin(t.round(6) + 1j * c, curve.t.round(6) + 1j * curve.c).all():
        raise InputError(
            "It is the same column as the observations, which would be fitted against themselves. "
            'Name the column of the inflow with --column c=NAME (column={"c": NAME}).'
        )


def _shift(
    levels: NDArray,
    observations: Observations | None,
    given: float | None,
    background: float | None,
    log: Log,
) -> float:
    """What moves the inflow from its own background to the model's."""
    if background is not None or observations is None:
        return 0.0 if given is None else (background or 0.0) - given
    nearest = np.flatnonzero(observations.x == observations.x.min())
    nearest = nearest[np.argsort(observations.t[nearest], kind="stable")]
    readings = np.where(observations.censored, 0.0, observations.c)[nearest]
    before, own = _before_rise(readings), _before_rise(levels)
    if given is not None:
        level = float(np.median(before) if before.size else np.quantile(readings, 0.05))
        if not before.size:
            log.warnings.append(
                f"The data do not start on their background, so the inflow is moved from {given:g} to their "
                f"lowest level, {level:.4g}. If the data's background is known, fix it."
            )
        return level - given
    # If the inflow varies under half as much as the data, its record missed the rise: it shows no background.
    if not (before.size and own.size) or np.ptp(levels) < np.ptp(readings) / 2:
        return 0.0
    shift = float(np.median(before) - np.median(own))
    noise = np.hypot(before.std() / np.sqrt(before.size), own.std() / np.sqrt(own.size))
    if abs(shift) <= max(4 * noise, 0.005 * np.ptp(readings)):
        return 0.0
    log.warnings.append(
        f"The inflow starts on a background of {np.median(own):.4g} and the data on "
        f"{np.median(before):.4g}, so the inflow is moved by {shift:+.4g}. "
        "Confirm or correct it with --source-background."
    )
    return shift


def _before_rise(values: NDArray) -> NDArray:
    """The first half of the readings before a curve rises; none if it does not start low and level."""
    low = values <= values.min() + 0.1 * np.ptp(values)
    count = int(np.argmin(low))
    return values[: (count + 1) // 2] if count >= 3 else values[:0]
