"""The top of a curve that a ceiling or a gap has hidden, from the flanks on either side of it."""

import numpy as np
from numpy.typing import NDArray

from rfaded_jax.data.moments.outline import find_outline
from rfaded_jax.data.moments.readings import Readings
from rfaded_jax.data.record.instrument import find_gap


def bridged(readings: Readings, at_least: NDArray[np.bool_], background: float | None) -> Readings:
    """The readings with the hidden ones filled in. What that adds to them is their `inferred`."""
    t, c = readings.t, readings.c
    outline = find_outline(t, c, readings.noise, background)
    if outline is None or outline.shape != "pulse":
        return readings
    hidden = at_least
    if not at_least.any() and (gap := find_gap(t, c - outline.base)) is not None and outline.plateau is None:
        count = int(min((t[gap + 1] - t[gap]) / (t[gap] - t[gap - 1]), 1000))
        t = np.insert(t, gap + 1, np.linspace(t[gap], t[gap + 1], count + 1)[1:-1])
        c, hidden = np.interp(t, readings.t, c), ~np.isin(t, readings.t)
    if not hidden.any():
        return readings
    first, last = np.flatnonzero(hidden)[[0, -1]]
    excess = c - outline.base
    left, right = (_flank(excess, *side) for side in ((first - 1, -1), (last + 1, 1)))
    inferred = np.zeros(t.size)
    if min(left.size, right.size) >= 2:
        # In the logarithms of the reading and of the time since the curve began, a peak is nearly a parabola.
        rows = np.r_[left, right]
        age = np.log(np.maximum(t - t[left[-1]], 0) + max(t[first] - t[left[-1]], t[last] - t[first]))
        shape = np.polynomial.Polynomial.fit(age[rows], np.log(excess[rows]), 3, w=excess[rows])
        top = np.exp(np.minimum(shape(age[hidden]), np.log(10 * outline.height)))
        inferred[hidden] = np.maximum(top - excess[hidden], 0.0 if at_least.any() else -np.inf)
    limit, sigma = (np.interp(t, readings.t, each) for each in (readings.limit, readings.sigma))
    return Readings(t, c + inferred, limit, np.where(hidden, readings.noise, sigma), readings.noise, inferred)


def _flank(excess: NDArray, edge: int, way: int) -> NDArray:
    """The indices from `edge` outward, until the curve has fallen to a third of what it is there."""
    rows = np.arange(edge, excess.size if way > 0 else -1, way)
    if not rows.size:
        return rows
    count = int(np.argmax(np.append(excess[rows] < excess[edge] / 3, True)))
    rows = rows[: max(count, 3)]
    return rows[excess[rows] > 0]
