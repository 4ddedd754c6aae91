"""Quantities that follow from the parameters, in the terms that hydrologists report."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.moments.amounts import cubic_metres_per_second, own_unit
from rfaded_jax.fitting.propagation import ends
from rfaded_jax.model.experiment import Experiment
from rfaded_jax.model.layout import Values, name_of, reach_labels
from rfaded_jax.model.memory import expansion, memory_of
from rfaded_jax.model.parameters import traceable
from rfaded_jax.model.params import Params
from rfaded_jax.model.reaches import River, lengths_of
from rfaded_jax.model.zones import ZONES, stored, with_retardation
from rfaded_jax.prediction.compiled import bound
from rfaded_jax.prediction.points import row_blocks
from rfaded_jax.solvers.exact.transform import area

if TYPE_CHECKING:
    from rfaded_jax.fitting.fit_result import FitResult

POWERS = {
    "mean_velocity": (1, -1),
    "effective_dispersion": (2, -1),
    "residence_time": (0, 1),
    "residence_time2": (0, 1),
    "otis_alpha": (0, -1),
}
"""The exponents of length and time in each unit. The other quantities are pure numbers, or discharges."""

_SHARES = ("storage_share", "cxtfit_beta")
_AT_ZERO = ("k_alpha", "alpha", "k_beta", "beta", "skew", "velocity", "decay")  # All that an area depends on.


@dataclass(frozen=True)
class Derived:
    """A derived quantity: its `value`, and its 95% `interval`, which is None if the data leave it open."""

    value: float
    interval: tuple[float, float] | None


def quantities(fit: "FitResult", draws: Mapping[str, np.ndarray]) -> list[tuple[str, str | None, np.ndarray]]:
    """The kind, label and values of each quantity, for draws of some parameters; NaN where it has none."""
    if fit.options.problem is not None or fit.options.vary:
        return []
    count, ends = max(map(len, draws.values()), default=1), fit.options.reaches
    named = {name: draws.get(name, value) + np.zeros(count) for name, value in fit.values.items()}
    reaches = [with_retardation(fit._layout.local(named, j + 1)) for j in range(len(ends or [None]))]
    labels: list = [None] if ends is None else reach_labels(len(ends))
    distances = [_distance(fit)] if ends is None else lengths_of(ends, fit.values["x0"])
    time, found = float(np.abs(fit.observations.t - fit.values["t0"]).max()), []
    with np.errstate(all="ignore"), jax.enable_x64():
        for one, label, distance in zip(reaches, labels, distances, strict=True):
            found += [(kind, label, column) for kind, column in _transport(one, distance, time)]
        return (
            found
            if fit.options.injected is None
            else found + _balance(fit, fit._layout.arrays(named), reaches, time)
        )


def _distance(fit: "FitResult") -> float:
    """To the furthest station; or, among snapshots, to the furthest sample near its snapshot's peak."""
    data, values = fit.observations, fit.values
    excess = np.abs(fit.fitted - fit._background)
    tops = [rows[excess[rows].argmax()] for rows in group_rows(data.series).values()]
    return float(np.abs(data.x[tops] - values["x0"]).max())


def _transport(p: Values, distance: float, time: float) -> Iterator[tuple[str, np.ndarray]]:
    """Those of a tracer that is not lost on its way."""
    v, mobile, total = np.abs(p["velocity"]), p["retardation"], p["retardation"] + stored(p)
    fickian = np.where((p["beta"] == 2) & (p["k_alpha"] == 0), 1.0, np.nan)
    terms = [expansion(term, time) for term in memory_of({**p, "storage_decay": 0.0})]
    held, lag = np.sum([(0 * v, 0 * v), *terms], axis=0)
    yield "mean_velocity", p["velocity"] / (mobile + held)
    yield "storage_share", held / (mobile + held)
    yield (
        "effective_dispersion",
        fickian * (held != 0) * (p["k_beta"] + lag * (v / (mobile + held)) ** 2) / (mobile + held),
    )
    yield "peclet", fickian * v * distance / p["k_beta"]
    zones = [(p.get(exchange, 0 * v), p.get(storage, 0 * v)) for exchange, storage in ZONES]
    present = [exchange * storage > 0 for exchange, storage in zones]
    for suffix, (exchange, storage), there in zip(("", "2"), zones, present, strict=True):
        yield f"residence_time{suffix}", there * storage / exchange
        yield f"damkohler{suffix}", there * exchange * (1 + mobile / storage) * distance / v
    yield "total_retardation", total * (present[0] | present[1])
    # The other programs know one zone.
    exchange, storage = np.where(present[0] ^ present[1], np.where(present[0], *zones), np.nan)
    yield from (("cxtfit_beta", mobile / total + 0 * storage), ("cxtfit_omega", exchange * distance / v))
    yield from (("otis_alpha", exchange / mobile), ("otis_area_ratio", storage / mobile))


def counts_only_the_record(fit: "FitResult") -> bool:
    """Whether one station's curve is over, and leaves the size of a zone open.

    Such a zone could give back any amount later, too slowly to be seen, so the whole area is open too.
    """
    data, excess = fit.observations, fit.fitted - fit._background
    sizes = [fit.parameters[name] for _, name in ZONES if name in fit.free and name not in fit.options.extra]
    over = not np.ptp(data.x) and excess[data.t.argmax()] < 0.01 * excess.max()
    return bool(over) and any(is_loose(size.interval) for size in sizes)


def is_loose(interval: tuple[float, float] | None) -> bool:
    """Whether an interval leaves a positive quantity open by more than a factor of 10."""
    return interval is None or interval[1] > 10 * interval[0]


def _balance(fit: "FitResult", values: Values, reaches: list[dict], time: float) -> list[tuple]:
    """At each station, from the area under the model's whole curve: the discharge, or else the recovery."""
    data, options, forward, x0 = fit.observations, fit.options, fit._forward, fit.values["x0"]
    stations = group_rows(data.x)
    each = [
        one
        | {
            "decay": one["decay"]
            + np.sum([t.sink(0 * one["decay"]) for t in memory_of(one) if t.sink], axis=0)
        }
        for one in reaches
    ]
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
        # An inflow carries what a unit step does that lasts as long as the inflow's area.
        (times, levels), kind = options.inflow, replace(kind, source="step", inflow=None)
        carried = np.diff(times) @ (levels[1:] + levels[:-1]) / 2 - np.ptp(times) * values["background"]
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


def propagate(fit: "FitResult") -> dict[str, Derived]:
    """Intervals by linear propagation in the logarithm. They cover the profiles' ends and the rivals.

    A quantity that rests on one parameter alone has the image of that parameter's own interval.
    """
    errors, p = fit._errors, len(fit._errors.names)
    centre = np.array([fit.parameters[name].value for name in errors.names])
    steps = 1e-6 * np.where(
        centre != 0, np.abs(centre), np.minimum(np.sqrt(np.diag(errors.covariance)) + 1e-300, 1.0)
    )
    # After the fit itself, four sets of rows move one parameter each: a step up, one down, and to either end.
    limits = np.reshape([fit.parameters[name].interval or (np.nan, np.nan) for name in errors.names], (p, 2))
    moves = centre + steps, centre - steps * (centre != 0), *limits.T
    plausible = np.reshape(
        [[each[name] for name in errors.names] for each in fit._plausible], (len(fit._plausible), p)
    )
    rows = np.vstack([centre, *(np.where(np.eye(p), moved, centre) for moved in moves), plausible])
    derived = {}
    for kind, label, column in quantities(fit, dict(zip(errors.names, rows.T, strict=True))):
        # One that a small move does away with, as that of beta from 2 does the Peclet number, is left out.
        if not (np.isfinite(near := column[: 1 + 2 * p]).all() and near.all()):
            continue
        value, (up, down, *at_limits) = float(column[0]), column[1 : 1 + 4 * p].reshape(4, p)
        slopes = np.where(np.abs(up / down - 1) > 1e-14, (up - down) / (moves[0] - moves[1]), 0.0)
        covered = np.array(at_limits)[:, slopes != 0].ravel()
        if covered.size != 2 or not np.isfinite(covered).all():
            covered = np.append(
                np.sign(value) * np.array(ends(abs(value), errors.reach(slopes), "log")), column[1 + 4 * p :]
            )
            covered = covered[np.isfinite(covered) & (covered != 0) | (np.arange(covered.size) < 2)]
            covered = covered if np.abs(covered).max() <= 1e5 * np.abs(covered).min() else covered[:0]
        most = 1.0 if kind in _SHARES else math.inf
        interval = (float(covered.min()), min(float(covered.max()), most)) if covered.size else None
        derived[name_of(kind, label)] = Derived(value, interval)
    return derived


def summarise_draws(fit: "FitResult", draws: Mapping[str, np.ndarray]) -> dict[str, Derived]:
    """The median and the central 95% interval of each quantity."""
    derived = {}
    for kind, label, column in quantities(fit, {name: each.ravel() for name, each in draws.items()}):
        if np.isfinite(column).all() and column.any():
            median, lower, upper = np.quantile(column, (0.5, 0.025, 0.975)).tolist()
            derived[name_of(kind, label)] = Derived(median, (lower, upper))
    return derived
