"""The samples of each tracer in a source, and the options that hold for one tracer only."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rfaded_jax.data.columns.samples import Samples, read_samples
from rfaded_jax.data.columns.tracers import TracerTable, by_columns, by_rows
from rfaded_jax.data.formats.files import source_table
from rfaded_jax.data.observations import Observations
from rfaded_jax.data.read_options import Log, ReadOptions, some
from rfaded_jax.data.units import unit_key
from rfaded_jax.model.errors import InputError

PER_TRACER = ("detection_limit", "calibration")


def source_samples(source: Any, options: ReadOptions) -> Samples:
    """The samples of one source of one tracer, on its own clock."""
    if not isinstance(source, Observations):
        table = source_table(source, options, log := Log())
        return read_samples(table, options, log)
    part = Samples(
        **{name: getattr(source, name) for name in ("x", "t", "c", "censored", "sigma", "at_least")},
        labels=source.series,
        lines=np.arange(len(source)) + 1,
        units=dict(source.units),
        log=Log(list(source.notes), list(source.warnings)),
        by="labels",
    )
    return part.without(~np.isin(source.series, options.series or source.series), "of other series")


def tracer_samples(source: Any, options: ReadOptions, number: int, count: int) -> list[Samples]:
    """The samples of each tracer in source `number` of `count`. Unless one is named, `tracer` is None."""
    labels, columns = options.columns_of("tracer"), options.columns_of("c")
    if len(labels) > 1 and len(columns) < 2:
        if len(labels) != count:
            raise InputError(
                f"--column tracer= is given {len(labels)} times. Give the column that names the tracers, or "
                f"a label for each file or sheet, of which there are {count}."
            )
        column = {role: name for role, name in options.column.items() if role != "tracer"}
        parts = tracer_samples(source, replace(options, column=column), number, count)
        if len(parts) > 1:
            raise InputError("It holds several tracers already. Leave out --column tracer.")
        return [replace(parts[0], tracer=labels[number], rank=labels.index(labels[number]))]
    if isinstance(source, Observations):
        return _of_observations(source, options)
    if len(columns) < 2 and not labels:
        return [source_samples(source, options)]
    table = source_table(source, options, log := Log())
    tables = (
        by_columns(table, options, log, alone=count == 1)
        if len(columns) > 1
        else dict(enumerate(by_rows(table, options, log)))
    )
    # Only the first tracer keeps the notes on the whole table, so that they are not repeated.
    logs = [log, *(Log() for _ in range(len(tables) - 1))]
    return [
        replace(_read(own, log), rank=rank if len(columns) > 1 else 0)
        for (rank, own), log in zip(tables.items(), logs, strict=True)
    ]


def _read(own: TracerTable, log: Log) -> Samples:
    try:
        part = read_samples(own.table, own.options, log)
        if own.unit and unit_key(part.units.setdefault("c", own.unit)) != unit_key(own.unit):
            raise InputError(
                f"Its name says {own.unit}, but c is in {part.units['c']}. Keep one of the units."
            )
    except InputError as error:
        raise InputError(f"{own.label}: {error}") from None
    return replace(part, tracer=own.label)


def _of_observations(source: Observations, options: ReadOptions) -> list[Samples]:
    if source.tracer is None:
        return [source_samples(source, options)]
    parts: list[Samples] = []
    for label, own in (source._by_tracer() or {str(source.tracer[0]): source}).items():
        whole = not options.series or label in options.series
        if whole or np.isin(own.series, options.series).any():
            part = source_samples(own, replace(options, series=None) if whole else options)
            units = {role: unit for role, unit in part.units.items() if role in ("x", "t", "c")}
            parts.append(replace(part, tracer=label, units=units, log=Log() if parts else part.log))
    return parts or [source_samples(source, options)]


def values_for_each(name: str, value: Any) -> list[Any] | None:
    """An option's values if it lists one for each tracer; else None, as for a table of standards."""
    if not isinstance(value, list | tuple) or not value or any(np.ndim(item) == 1 for item in value):
        return None
    absent = ("none", "0", "0.0") if name == "detection_limit" else ("none",)
    return [None if np.isscalar(item) and str(item).strip().lower() in absent else item for item in value]


def own_values(parts: Sequence[Samples], keywords: Mapping[str, Any]) -> dict[str | None, dict[str, Any]]:
    """For each tracer its own detection limit and calibration, which are in its own unit."""
    tracers = list(dict.fromkeys(part.tracer for part in parts))
    own: dict[str | None, dict[str, Any]] = {tracer: {} for tracer in tracers}
    for name in PER_TRACER:
        given = keywords.get(name)
        values = [None] * len(tracers) if given is None else values_for_each(name, given) or [given]
        if len(values) != len(tracers):
            flag, none = "--" + name.replace("_", "-"), 0 if name == "detection_limit" else "none"
            raise InputError(
                f"The tracers are {some(tracers)}, and each has its own {name.replace('_', ' ')}. "
                f"Give {flag} once for each, in that order, with {none} for one that has none."
                if len(tracers) > 1
                else f"There is one tracer, and {len(values)} values of {flag}. Give one."
            )
        for tracer, value in zip(tracers, values, strict=True):
            own[tracer][name] = value
    return own
