"""The unknown functions that `source` and `vary` ask for."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rfaded_jax.data.observations import Observations
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.field import Field, History, knots, needed_count
from rfaded_jax.model.layout import parse
from rfaded_jax.model.options import Options

_TIMES = 128  # Between which an inflow is straight.
_PARTS = 16  # Of its span, among which they are shared out.


def unknown_source(
    source: Field | str, data: Observations | None, fix: Mapping[str, float]
) -> dict[str, Any]:
    """The options for an inflow whose history is to be found. Unless it has a size, it takes the data's."""
    if data is None:
        raise InputError("An unknown source is found from data. To simulate, give its curve as a file.")
    t, travel = data.t - fix.get("t0", 0.0), _travel_time(data, fix)
    if not isinstance(source, Field):
        first, last = t.min(), t.max()
        if first == last <= 0:
            raise InputError(
                "Every sample was taken by t = 0, before an unknown source begins. Check the times."
            )
        # From the clock's zero, unless that lies so far back that it cannot be the release.
        reach = 3 * max(last - first, travel) or last
        source = Field(max(min(first, 0.0), first - reach), last, positive=True)
    if source.lower >= t.max():
        raise InputError(
            f"The source begins at {source.lower:g}, after the last sample. Give a Field in the data's times."
        )
    # A power of two, so that similar curves share their compiled programs.
    size = source.size if source.size != 1 else 2.0 ** np.floor(np.log2(np.ptp(data.c) or 1.0))
    times = _times(source, t, data.c, travel)
    source = History(source.lower, source.upper, size, source.positive, source.length, tuple(times.tolist()))
    return {"source": "inflow", "inflow": knots(source), "fields": {"source": source}}


def _travel_time(data: Observations, fix: Mapping[str, float]) -> float:
    """Roughly, to the farthest station; 0 if nothing tells it."""
    distances = np.abs(data.x - fix.get("x0", 0.0))
    if speeds := [abs(value) for name, value in fix.items() if parse(name)[0] == "velocity" and value]:
        holdup = fix.get("total_retardation", fix.get("retardation", 1.0) + fix.get("storage", 0.0))
        return float(distances.max() * holdup / min(speeds))
    near, far = distances == distances.min(), distances == distances.max()
    lag = data.t[far][data.c[far].argmax()] - data.t[near][data.c[near].argmax()]
    return float(max(lag, 0.0) * distances.max() / (np.ptp(distances) or 1.0))


def _times(field: Field, t: np.ndarray, c: np.ndarray, travel: float) -> np.ndarray:
    """Times across the field, of which three quarters lie where the tracer that was seen can have entered."""
    if field.length:
        return np.linspace(field.lower, field.upper, max(needed_count(field), 2) + 1)
    high, span = t[c >= np.quantile(c, 0.1) + 0.15 * np.ptp(c)], field.upper - field.lower
    high = high if high.size else t
    first = high.min() - 2 * travel if travel else field.lower
    # The ends are rounded outwards, to a part of the span or of their own distance.
    step = span / _PARTS / 2 ** np.floor(-np.log2(np.clip(2 * (high.max() - first) / span, 1e-3, 1.0)))
    ends = np.floor((first - field.lower) / step), np.ceil((high.max() - field.lower) / step + 0.5)
    edges = np.array([0.0, *np.clip(np.multiply(ends, step), 0.0, span), span])
    shares = np.cumsum([0.0, *(np.diff(edges) / span + [0.0, 3.0 * (edges[2] > edges[1]), 0.0])])
    return field.lower + np.interp(np.linspace(0.0, shares[-1], _TIMES), shares, edges)


def along_x(data: Observations | None, options: Options) -> Field:
    """A positive function on the stretch that holds the release and the samples."""
    if data is None:
        raise InputError("A coefficient that varies is found from data. Give `solve` a function for it.")
    places = data.x if options.problem is not None else np.append(data.x, options.fix.get("x0", 0.0))
    if not np.ptp(places):
        raise InputError("All samples lie at one place, so they show no change along x. Leave --vary out.")
    return Field(places.min(), places.max(), positive=True)
