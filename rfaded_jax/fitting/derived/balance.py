"""The area under a fitted curve, and the discharge or the recovery that it gives."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.moments.amounts import cubic_metres_per_second, own_unit
from rfaded_jax.model.experiment import Experiment
from rfaded_jax.model.layout import Values
from rfaded_jax.model.memory import memory_of
from rfaded_jax.model.parameters import traceable
from rfaded_jax.model.params import Params
from rfaded_jax.model.reaches import River
from rfaded_jax.model.zones import ZONES
from rfaded_jax.prediction.compiled import bound
from rfaded_jax.prediction.points import row_blocks
from rfaded_jax.solvers.exact.transform import area

if TYPE_CHECKING:
    from rfaded_jax.fitting.fit_result import FitResult

_AT_ZERO = ("k_alpha", "alpha", "k_beta", "beta", "skew", "velocity", "decay")  # All that an area depends on.


def counts_only_the_record(fit: "FitResult") -> bool:
    """Whether one station's curve is over, and leaves the size of a zone open.

    Such a zone could give back any amount later, too slowly to be seen, so the whole area is open too.
    """
    data, excess = fit.observations, fit.fitted - fit._background
    if fit._parts:
        return counts_only_the_record(fit._parts[0][1])
    sizes = [fit.parameters[name] for _, name in ZONES if name in fit.free and name not in fit.options.extra]
    over = not np.ptp(data.x) and excess[data.t.argmax()] < 0.01 * excess.max()
    return bool(over) and any(is_loose(size.interval) for size in sizes)


def is_loose(interval: tuple[float, float] | None) -> bool:
    """Whether an interval leaves a positive quantity open by more than a factor of 10."""
    return interval is None or interval[1] > 10 * interval[0]


def lasting_loss(values: Values) -> Any:
    """The rate at which tracer is lost for good, in the mobile water and in the zones together."""
    sinks = [term.sink(0 * values["decay"]) for term in memory_of(values) if term.sink]
    return values["decay"] + np.sum(sinks, axis=0)


def balance(fit: "FitResult", values: Values, reaches: list[dict], time: float) -> list[tuple]:
    """At each station, from the area under the model's whole curve: the discharge, or else the recovery."""
    data, options, forward, x0 = fit.observations, fit.options, fit._forward, fit.values["x0"]
    stations = group_rows(data.x)
    each = [one | {"decay": lasting_loss(one)} for one in reaches]
    if counts_only_the_record(fit):
        # What a zone still holds when the record ends is counted as lost.
        since = data.t.max() - data.t[np.argmax(fit.fitted - fit._background)]
        for exchange, storage in ZONES:
            rate, size = (each[0].get(name, 0.0) for name in (exchange, storage))
            each[0]["decay"] = each[0]["decay"] + np.nan_to_num(rate * np.exp(-np.divide(since * rate, size)))
    drawn = {kind: np.transpose([one[kind] for one in each]) for kind in _AT_ZERO}
    drawn = drawn if options.reaches else {kind: column[:, 0] for kind, column in drawn.items()}
    kind = replace(options.experiment, domain="column" if options.domain == "column" else "line")
    if options.inflow is not None:
        # A unit step whose duration is the inflow's area carries the same mass.
        (times, levels), kind = options.inflow, replace(kind, source="step", inflow=None)
        level = levels[0] + 0 * values["x0"] if forward.own_level else values["background"]
        carried = np.diff(times) @ (levels[1:] + levels[:-1]) / 2 - np.ptp(times) * level
        values = {**values, "duration": carried}
    drawn = traceable(drawn | {kind: values[kind] for kind in ("x0", "width", "duration") if kind in values})
    off = {kind: drawn.pop(kind) for kind in list(drawn) if isinstance(drawn[kind], float)}
    run, count = (
        bound(_areas, kind, forward.river, off, np.array([*stations]), np.asarray(time)),
        len(values["x0"]),
    )
    areas = np.concatenate([run({k: v[rows] for k, v in drawn.items()}) for rows in row_blocks(count, 16)])[
        :count
    ].T
    sizes, series, found = values[str(forward.amplitude)], list(group_rows(data.series)), []
    places = [x0, *(options.reaches or [np.inf])][-len(options.discharge or ()) :]
    for (x, rows), unit in zip(stations.items(), areas, strict=True):
        whole = unit * (sizes[series.index(data.series[rows[0]])] if options.mass_per_series else sizes)
        # No tracer passes a station upstream of the release.
        whole = np.where((x - x0) * reaches[0]["velocity"] < 0, np.nan, whole)
        label = f"x={x:.10g}" if len(stations) > 1 else None
        if options.discharge is None:
            found.append(
                ("discharge", label, options.injected / whole * (cubic_metres_per_second(data.units) or 1.0))
            )
        else:
            found.append(
                ("recovery", label, np.interp(x, places, options.discharge) * whole / options.injected)
            )
    return found


def _areas(kind: Experiment, river: River | None, off: dict, x: Any, time: Any, drawn: dict) -> Any:
    def of(draw: dict) -> Any:
        release = {name: v for name, v in (off | draw).items() if name not in _AT_ZERO}
        params = Params(**{name: (off | draw)[name] for name in _AT_ZERO})
        return area(replace(kind, **release), params, river, x, time)

    return jax.lax.map(of, drawn)


def discharge_unit(units: Mapping[str, str]) -> str:
    """The unit that a discharge is reported in."""
    return "m3/s" if cubic_metres_per_second(units) else own_unit("discharge", units) or ""
