"""Quantities that follow from the parameters, in the terms that hydrologists report."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.moments.amounts import cubic_metres_per_second, own_unit
from rfaded_jax.model.experiment import amplitude_of
from rfaded_jax.model.memory import memory_of
from rfaded_jax.model.parameters import is_noise, kind_of, scoped
from rfaded_jax.model.reaches import in_reach, lengths_of
from rfaded_jax.model.tracing import Scalar
from rfaded_jax.model.zones import ZONES, stored, with_retardation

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


@dataclass(frozen=True)
class Derived:
    """A derived quantity: its `value`, and its 95% `interval`, which is None if the data leave it open."""

    value: float
    interval: tuple[float, float] | None


def quantities(fit: "FitResult", values: Mapping[str, Scalar]) -> dict[str, np.ndarray]:
    """Each quantity that the fit's model has, for values that may be arrays of draws."""
    if fit.options.problem is not None:
        return {}
    numbers = {name: np.asarray(value, float) for name, value in values.items()}
    found = {}
    with np.errstate(all="ignore"):
        if fit.options.reaches is None:
            found = dict(_transport(with_retardation(numbers), _distance(fit)))
        for j, length in enumerate(lengths_of(fit.options.reaches or (), fit.values["x0"]), 1):
            own = with_retardation(in_reach(numbers, j))
            found |= {scoped(name, f"reach={j}"): value for name, value in _transport(own, length)}
        return found | dict(_balance(fit, numbers))


def _distance(fit: "FitResult") -> float:
    """To the furthest station; or, among snapshots, to the furthest sample near its snapshot's peak."""
    data, values = fit.observations, fit.values
    excess = np.abs(fit.fitted - values["background"])
    tops = [rows[excess[rows].argmax()] for rows in group_rows(data.series).values()]
    return float(np.abs(data.x[tops] - values["x0"]).max())


def _transport(p: Mapping[str, np.ndarray], distance: float) -> Iterator[tuple[str, np.ndarray]]:
    def has(name: str) -> bool:
        return bool(np.any(p.get(name, 0.0)))

    v, mobile, total = np.abs(p["velocity"]), p["retardation"], p["retardation"] + stored(p)
    fickian = np.all(p["beta"] == 2) and not has("k_alpha")
    zones = [
        (suffix, p[a], p[b]) for suffix, (a, b) in zip(("", "2"), ZONES, strict=True) if has(a) and has(b)
    ]
    # The first two terms of q(s) at s = 0, which a power law has only once it is tempered.
    held, lag = sum((zone[2] for zone in zones), 0 * v), sum(b**2 / a for _, a, b in zones)
    if has("k_gamma") and has("tempering"):
        share = p["k_gamma"] * p["gamma"] * p["tempering"] ** (p["gamma"] - 1)
        held, lag = held + share, lag + share * ((1 - p["gamma"]) / (2 * p["tempering"]) + p["tau"])
    if has("tempering") or not has("k_gamma"):
        yield "mean_velocity", p["velocity"] / (mobile + held)
        if np.any(held):
            yield "storage_share", held / (mobile + held)
        if np.any(held) and fickian:
            yield "effective_dispersion", (p["k_beta"] + lag * (v / (mobile + held)) ** 2) / (mobile + held)
    if fickian:
        yield "peclet", v * distance / p["k_beta"]
    for suffix, exchange, storage in zones:
        yield f"residence_time{suffix}", storage / exchange
        yield f"damkohler{suffix}", exchange * (1 + mobile / storage) * distance / v
    if zones:
        yield "total_retardation", total
    if len(zones) == 1:
        _, exchange, storage = zones[0]
        yield from (("cxtfit_beta", mobile / total), ("cxtfit_omega", exchange * distance / v))
        yield from (("otis_alpha", exchange / mobile), ("otis_area_ratio", storage / mobile))


def _balance(fit: "FitResult", p: Mapping[str, np.ndarray]) -> Iterator[tuple[str, np.ndarray]]:
    """At each station, from the area under the model's whole curve: the discharge, or else the recovery."""
    data, options = fit.observations, fit.options
    if options.injected is None:
        return
    stations, amplitude = group_rows(data.x), amplitude_of(options.experiment)
    reaches, x0, ends = fit._forward.each_reach(p), fit.values["x0"], options.reaches or (np.inf,)
    dilution = [0.0] if fit._forward.river is None else fit._forward.river.dilution
    reaches = [
        one | {"decay": one["decay"] + one["velocity"] * d} for one, d in zip(reaches, dilution, strict=True)
    ]
    places = [x0, *ends][-len(options.discharge or ()) :]
    for x, rows in stations.items():
        size = p[scoped(amplitude, data.series[rows[0]]) if options.mass_per_series else amplitude]
        area = size / np.abs(reaches[0]["velocity"]) if amplitude == "mass" else size * p["duration"]
        passed = lengths_of(np.minimum(ends, x), x0) if options.reaches else [abs(x - x0)]
        area = area * np.exp(
            -sum(_loss_per_length(one) * far for one, far in zip(reaches, passed, strict=True))
        )
        name = "discharge" if options.discharge is None else "recovery"
        name = scoped(name, f"x={x:.10g}") if len(stations) > 1 else name
        if options.discharge is None:
            yield name, options.injected / area * (cubic_metres_per_second(data.units) or 1.0)
        else:
            yield name, np.interp(x, places, options.discharge) * area / options.injected


def _loss_per_length(p: Mapping[str, np.ndarray]) -> np.ndarray:
    sinks: list[Any] = [term.sink for term in memory_of(p) if term.sink is not None]
    rate = p["decay"] + sum(sink(0.0) for sink in sinks)
    v = np.abs(p["velocity"])
    return 2 * rate / (v + np.sqrt(v**2 + 4 * p["k_beta"] * rate * (p["beta"] == 2)))


def discharge_unit(units: Mapping[str, str]) -> str:
    """The unit that a discharge is reported in."""
    return "m3/s" if cubic_metres_per_second(units) else own_unit("discharge", units) or ""


def propagate(fit: "FitResult", quantile: float) -> dict[str, Derived]:
    """Intervals by linear propagation in the logarithm. They cover the profiles' ends and the rivals."""
    values, names = fit.values, [name for name in fit.free if not is_noise(name)]
    rows = [fit.free.index(name) for name in names]
    covariance = fit.covariance[np.ix_(rows, rows)]
    errors = np.sqrt(np.diag(covariance)) + 1e-300
    centre = np.array([values[name] for name in names])
    steps = 1e-6 * np.where(centre != 0, np.abs(centre), np.minimum(errors, 1.0))
    # Row 0 is the fit, and the others each move one parameter: up, and then down unless it is 0.
    moved = centre + np.vstack([0 * steps, np.diag(steps), -np.diag(steps * (centre != 0))])
    spans = np.diag(moved[1 : len(names) + 1] - moved[len(names) + 1 :])
    found = quantities(fit, values | dict(zip(names, moved.T, strict=True)))
    plausible, derived = [quantities(fit, each) for each in fit._plausible], {}
    # One that a small move does away with, as that of beta from 2 does the Peclet number, is left out.
    for name in filter(found.__contains__, quantities(fit, values)):
        column = np.broadcast_to(found[name], len(moved))
        if not (np.isfinite(column).all() and column.all()):
            continue
        value, logs = float(column[0]), np.log(np.abs(column))
        slopes = (logs[1 : len(names) + 1] - logs[len(names) + 1 :]) / spans
        reach = quantile * fit._understated * math.sqrt(max(slopes @ covariance @ slopes, 0.0))
        covered = [value * math.exp(side * min(reach, 100)) for side in (-1, 1)]
        covered += [float(each[name]) for each in plausible if np.isfinite(each.get(name, np.nan))]
        lower, upper = min(covered), min(max(covered), 1.0 if kind_of(name) in _SHARES else math.inf)
        derived[name] = Derived(value, None if reach > 7 or abs(upper) > 1e5 * abs(lower) else (lower, upper))
    return derived


def summarise_draws(fit: "FitResult", draws: Mapping[str, np.ndarray]) -> dict[str, Derived]:
    """The median and the central 95% interval of each quantity."""
    derived = {}
    for name, column in quantities(fit, {**fit.values, **draws}).items():
        if np.isfinite(column).all() and column.any():
            median, lower, upper = np.quantile(column, (0.5, 0.025, 0.975)).tolist()
            derived[name] = Derived(median, (lower, upper))
    return derived
