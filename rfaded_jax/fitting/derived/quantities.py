"""Every derived quantity, for draws of the parameters."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import jax
import numpy as np

from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.moments.amounts import cubic_metres_per_second
from rfaded_jax.fitting.derived.balance import balance
from rfaded_jax.fitting.derived.channel import cross_sections, uptake
from rfaded_jax.model.layout import Values, reach_labels
from rfaded_jax.model.memory import expansion, memory_of
from rfaded_jax.model.reaches import lengths_of
from rfaded_jax.model.zones import ZONES, stored, with_retardation

if TYPE_CHECKING:
    from rfaded_jax.fitting.fit_result import FitResult

POWERS = {
    "mean_velocity": (1, -1),
    "effective_dispersion": (2, -1),
    "residence_time": (0, 1),
    "residence_time2": (0, 1),
    "otis_alpha": (0, -1),
    "uptake_length": (1, 0),
    "uptake_velocity": (1, -1),
    "areal_uptake": (1, -1),
}
"""The exponents of length and time in each unit. The others are pure numbers, discharges, or in SI units."""

_OF_THE_WATER = ("discharge", "otis_area", "otis_storage_area", "otis_alpha_per_second")

Quantity = tuple[str, str | None, np.ndarray]
"""Its kind, its label, and its value for each draw; NaN where it has none."""


def quantities(fit: "FitResult", draws: Mapping[str, np.ndarray]) -> list[Quantity]:
    """All of them, for draws of some parameters. In a joint fit, a part has those in which it differs."""
    if fit.options.problem is not None or fit.options.vary:
        return []
    count = max(map(len, draws.values()), default=1)
    named = {name: draws.get(name, value) + np.zeros(count) for name, value in fit.values.items()}
    with np.errstate(all="ignore"), jax.enable_x64():
        if not fit._parts:
            return _plain(fit, named)
        each = [
            {(kind, label): column for kind, label, column in _plain(own, part.values(named))}
            for part, own in fit._parts
        ]
        found, tracers = [], fit.observations.tracer
        for (part, own), columns in zip(fit._parts, each, strict=True):
            if further := tracers is not None and tracers[part.rows[0]] != tracers[0]:
                first, whole = fit._parts[0]
                reaches = _reaches(own, part.values(named)), _reaches(whole, first.values(named))
                ambient = np.mean(np.atleast_2d(own._layout.arrays(part.values(named))["background"]), axis=0)
                columns |= uptake(own, *reaches, ambient, _flows(whole, each[0]))
            for (kind, label), column in columns.items():
                same = [_alike(other.get((kind, label)), column) for other in each]
                if all(same) or (further and (same[0] or kind in _OF_THE_WATER)):
                    found += [(kind, label, column)] * (columns is each[0])
                else:
                    found.append((kind, ",".join(filter(None, (part.label, label))) or None, column))
        return found


def _alike(one: np.ndarray | None, other: np.ndarray) -> bool:
    return one is not None and np.allclose(one, other, rtol=1e-9, atol=0, equal_nan=True)


def _reaches(fit: "FitResult", named: Mapping[str, np.ndarray]) -> list[dict]:
    return [
        with_retardation(fit._layout.local(named, j + 1)) for j in range(len(fit.options.reaches or [None]))
    ]


def _plain(fit: "FitResult", named: Mapping[str, np.ndarray]) -> list[Quantity]:
    """Those of series that have one signal."""
    ends, reaches = fit.options.reaches, _reaches(fit, named)
    labels: list = [None] if ends is None else reach_labels(len(ends))
    distances = [_distance(fit)] if ends is None else lengths_of(ends, fit.values["x0"])
    time, found = float(np.abs(fit.observations.t - fit.values["t0"]).max()), list[Quantity]()
    for one, label, distance in zip(reaches, labels, distances, strict=True):
        found += [(kind, label, column) for kind, column in _transport(one, distance, time)]
    if fit.options.injected is not None:
        found += balance(fit, fit._layout.arrays(named), reaches, time)
    return found + [(*key, column) for key, column in cross_sections(fit, reaches, _flows(fit, {})).items()]


def _flows(fit: "FitResult", found: Mapping[tuple, np.ndarray]) -> list | None:
    """The discharge in each reach, in its `discharge_unit`: as it is given, or as the curves give it."""
    options, places = fit.options, list(group_rows(fit.observations.x))
    if options.discharge is not None:
        flows = options.discharge if options.reaches is None else np.asarray(fit._forward.river.flow)  # type: ignore[union-attr]
        return [flow * (cubic_metres_per_second(fit.observations.units) or 1.0) for flow in flows]
    gauged = [column for (kind, _), column in found.items() if kind == "discharge"]
    if not gauged:
        return None
    ends = options.reaches or [max(places)]
    return [gauged[np.abs(np.subtract(places, end)).argmin()] for end in ends]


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
    terms = [expansion(term, time) for term in memory_of({**p, "storage_decay": 0.0, "storage_decay2": 0.0})]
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
