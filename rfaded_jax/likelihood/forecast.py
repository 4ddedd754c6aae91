"""A calibrated model at new places and times."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Int
from numpy.typing import ArrayLike

from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.observations import Observations
from rfaded_jax.model.errors import InputError, require_choice
from rfaded_jax.model.parameters import traceable
from rfaded_jax.model.tracing import Numbers
from rfaded_jax.prediction.forward import Forward, Values
from rfaded_jax.prediction.meshing import covers
from rfaded_jax.prediction.methods import check_points
from rfaded_jax.prediction.points import Points
from rfaded_jax.prediction.predict import settle
from rfaded_jax.prediction.resolution import Mesh, Resolution


class Forecast(eqx.Module):
    """A model that is ready to be read at given points, for any parameters near the fitted ones.

    Attributes:
        forward: The model, at a resolution that covers the points.
        points: Where it is read.
        series: Which amplitude applies at each.
        shape: The shape that the points came in.
    """

    forward: Forward
    points: Points
    series: Int[Numbers, " n"]
    shape: tuple[int, ...] = eqx.field(static=True)

    def readings(self, values: Mapping[str, float]) -> np.ndarray:
        """The readings for one set of concrete values."""
        readings = _readings(self.forward, traceable(values), self.points, self.series)
        return np.asarray(readings).reshape(self.shape)


@eqx.filter_jit
def _readings(forward: Forward, values: Values, points: Points, series: Numbers) -> Array:
    return forward.readings(values, points, series)


def plan_forecast(
    forward: Forward,
    observations: Observations,
    values: Mapping[str, float],
    x: ArrayLike,
    t: ArrayLike,
    series: ArrayLike | None,
    *,
    check: bool,
) -> Forecast:
    """Cover the points at `values`; with `check`, refine until the readings settle. Needs float64 on."""
    points, shape = Points.of(x, t)
    setting, _ = forward.parts(values)
    check_points(setting, points, None)
    index = np.zeros(len(points.x), dtype=int)
    if len(forward.amplitudes) > 1:
        index = _which_series(observations, points, series, shape)
    resolution = forward.resolution
    if isinstance(resolution, Mesh) and not covers(resolution, setting, points, forward.bin_width):
        resolution, check = forward.mesh(values, points), True

    def reading(at: Resolution) -> Array:
        return _readings(forward.at(at), traceable(values), points, index)

    if check:
        resolution = settle(reading, resolution, grid_tolerance=1e-2)[1]
    return Forecast(forward.at(resolution), points, index, shape)


def _which_series(
    observations: Observations, points: Points, series: Any, shape: tuple[int, ...]
) -> np.ndarray:
    groups = group_rows(observations.series)
    index = np.full(len(points.x), -1)
    if series is not None:
        labels = np.broadcast_to(np.asarray(series, dtype=str), shape).ravel()
        for label, rows in group_rows(labels).items():
            require_choice("series", label, groups)
            index[rows] = list(groups).index(label)
        return index
    matches = np.zeros(index.size, dtype=int)
    for number, rows in enumerate(groups.values()):
        for known, asked in ((observations.t[rows], points.t), (observations.x[rows], points.x)):
            if np.ptp(known) == 0:
                index[asked == known[0]] = number
                matches += asked == known[0]
                break
    if (matches != 1).any():
        raise InputError(
            f"Each series has its own mass. Say which applies: series= one of {', '.join(groups)}."
        )
    return index
