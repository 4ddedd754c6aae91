"""The samples sorted into curves that can be drawn: snapshots, stations, and the scattered rest."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.observations import Observations
from rfaded_jax.report.figures.drawing import level_label, literal

Model = Callable[[np.ndarray, np.ndarray, np.ndarray], Sequence[np.ndarray]]
"""From flat x, t and series labels to the model there, and the lower and upper ends of its band."""

_MOST_TRACES = 100
_FEWEST_SAMPLES = 3


class Trace(NamedTuple):
    """Samples that lie along one axis.

    Attributes:
        label: Its name in a figure.
        series: The label of its samples.
        axis: "x" for a snapshot, "t" for a station; None for scattered samples.
        level: The snapshot's time, or the station's place.
        rows: Its samples, in order along the axis.
    """

    label: str
    series: str
    axis: str | None
    level: float
    rows: Int[np.ndarray, " m"]


class Curve(NamedTuple):
    """The model along a trace, and its background. Without a band, `lower` and `upper` equal `middle`."""

    position: Float[np.ndarray, " k"]
    middle: Float[np.ndarray, " k"]
    lower: Float[np.ndarray, " k"]
    upper: Float[np.ndarray, " k"]
    background: Float[np.ndarray, " k"]


def other_axis(axis: str) -> str:
    """ "t" for "x", and "x" for "t"."""
    return "t" if axis == "x" else "x"


def traces_of(data: Observations, prefix: str = "") -> list[Trace]:
    """Each series as one trace, or as several if it holds several snapshots or stations.

    Their names leave out a `prefix` of the series' labels, such as their tracer.
    """
    groups = group_rows(data.series)
    traces = [
        trace._replace(series=series)
        for series, rows in groups.items()
        for trace in _split(data, _without(prefix, series), rows, len(groups) == 1)
    ]
    # A lone sample is both a snapshot and a station, and follows the others.
    usual = max("xt", key=lambda axis: sum(t.rows.size for t in traces if t.axis == axis and t.rows.size > 1))
    traces = [
        t._replace(axis=usual, level=getattr(data, other_axis(usual))[t.rows[0]]) if t.rows.size == 1 else t
        for t in traces
    ]
    if len(traces) > _MOST_TRACES or len(data) < _FEWEST_SAMPLES * len(traces):
        return scattered(data, prefix)
    return sorted(traces, key=lambda trace: trace.level)


def scattered(data: Observations, prefix: str = "") -> list[Trace]:
    """Each series as scattered samples, or all as one if a legend could not hold them."""
    groups = group_rows(data.series)
    if not 1 < len(groups) <= 8:
        return [Trace("data", "", None, 0.0, np.arange(len(data)))]
    return [Trace(literal(_without(prefix, name)), name, None, 0.0, rows) for name, rows in groups.items()]


def _without(prefix: str, series: str) -> str:
    return "all" if series == prefix else series.removeprefix(f"{prefix} ")


def _split(data: Observations, series: str, rows: np.ndarray, alone: bool) -> list[Trace]:
    parts = {axis: group_rows(getattr(data, other_axis(axis))[rows]) for axis in "xt"}
    axis = min(parts, key=lambda name: len(parts[name]))
    if len(parts[axis]) > max(1, rows.size / _FEWEST_SAMPLES):
        return [Trace("data" if alone else literal(series), series, None, 0.0, rows)]
    traces = []
    for level, members in parts[axis].items():
        label = level_label(other_axis(axis), level, data.units)
        if series not in ("all", f"{other_axis(axis)}={level:.10g}"):
            says_enough = len(parts[axis]) == 1 and (len(series) > 12 or "=" in series)
            # Without mathematics, where matplotlib would try no other font for a user's letters.
            label = literal(series) if says_enough else f"{literal(series)}, {label.replace('$', '', 2)}"
        order = np.argsort(getattr(data, axis)[rows[members]], kind="stable")
        traces.append(Trace(label, series, axis, level, rows[members][order]))
    return traces


def curves_of(
    data: Observations,
    traces: Sequence[Trace],
    fitted: np.ndarray,
    background: np.ndarray,
    model: Model | None,
) -> list[Curve]:
    """The model along traces that have an axis, from one call. With None, it joins the `fitted` values."""
    along = [getattr(data, trace.axis or "t")[trace.rows] for trace in traces]
    pairs = list(zip(traces, along, strict=True))
    if model is None or not traces:
        columns = fitted, fitted, fitted, background
        return [Curve(where, *(each[trace.rows] for each in columns)) for trace, where in pairs]
    count = int(np.clip(1500 // len(traces), 50, 300))
    positions = np.array([_positions(where, fitted[trace.rows], count) for trace, where in pairs])
    levels = np.array([[trace.level] for trace in traces])
    snapshot = np.array([[trace.axis == "x"] for trace in traces])
    x, t = np.where(snapshot, positions, levels).ravel(), np.where(snapshot, levels, positions).ravel()
    parts = model(x, t, np.repeat([trace.series for trace in traces], count))
    beneath = [
        np.interp(at, where, background[trace.rows])
        for at, (trace, where) in zip(positions, pairs, strict=True)
    ]
    return [
        Curve(*row) for row in zip(positions, *np.reshape(parts, (3, *positions.shape)), beneath, strict=True)
    ]


def _positions(along: np.ndarray, fitted: np.ndarray, count: int) -> np.ndarray:
    """Places for a smooth line: spread over the axis, the samples, and the model's flanks and peak."""
    gaps, height = np.diff(along), (fitted - fitted.min()) / (np.ptp(fitted) or 1)
    steps = [gaps, gaps > 0, np.abs(np.diff(height)) * (gaps > 0), gaps * (height[1:] + height[:-1]) ** 3]
    length = np.cumsum(np.append(0.0, sum(step / (step.sum() or 1) for step in steps)))
    return np.interp(np.linspace(0, length[-1], count), length, along)
