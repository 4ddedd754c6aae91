"""A calibrated model at new places and times."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Int
from numpy.typing import ArrayLike

from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.observations import Observations
from rfaded_jax.model.errors import InputError, require_choice
from rfaded_jax.model.layout import Values
from rfaded_jax.prediction.compiled import Solver
from rfaded_jax.prediction.forward import Forward, scaled
from rfaded_jax.prediction.meshing import covers
from rfaded_jax.prediction.methods import check_points
from rfaded_jax.prediction.points import Points
from rfaded_jax.prediction.predict import settle
from rfaded_jax.prediction.resolution import Mesh, Resolution


@dataclass(frozen=True, eq=False)
class Gauges:
    """A model that is ready to be read at given points, for any parameters near the fitted ones.

    Attributes:
        forward: The model, at a resolution that covers the points.
        points: Where it is read.
        series: Which amplitude applies at each.
        shape: The shape that the points came in.
        values: Every parameter.
        varied: The kinds that may differ from one reading to the next.
    """

    forward: Forward
    points: Points
    series: Int[np.ndarray, " n"]
    shape: tuple[int, ...]
    values: Values
    varied: tuple[str, ...]

    @cached_property
    def _solver(self) -> Solver:
        return Solver(self.forward, self.points, self.values, self.varied)

    def readings(self, values: Values, error: Values | None = None, at: Points | None = None) -> np.ndarray:
        """The readings for one set of values, to first order in their `error`.

        `at` gives other points, as many as before, which the resolution covers too.
        """
        solver, amplitude = self._solver if at is None else self._solver.at(at), self.forward.amplitude
        t = (self.points if at is None else at).t
        if not error:
            return self._scaled(values, solver.signal(values), t)
        signal, change = solver.along(values, error)
        return self._scaled(values, signal + change, t) + self._scaled(error, signal * bool(amplitude), t)

    def _scaled(self, values: Values, signal: np.ndarray, t: Any) -> np.ndarray:
        readings = scaled(self.forward.amplitude, values, signal, self.series)
        return np.reshape(readings + self.forward.drifted(values, t), self.shape)

    def linearise(self, values: Values) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The readings in one row, and their slopes as `Solver.linearise` gives them."""
        (signal, shaping), amplitude = self._solver.linearise(values), self.forward.amplitude
        factor = scaled(amplitude, {**values, "background": 0.0}, np.ones_like(signal), self.series)
        slopes = {kind: factor * each for kind, each in shaping.items()}
        slopes["background"] = slopes.get("background", 0 * signal) + 1
        if amplitude is not None:
            entries = np.arange(np.size(values[amplitude])).reshape(np.shape(values[amplitude]))
            slopes[amplitude] = signal * (self.series == entries[..., None])
        slopes.setdefault("drift", np.asarray(self.points.t))
        return self._scaled(values, signal, self.points.t).ravel(), slopes


def plan_gauges(
    forward: Forward,
    observations: Observations,
    values: Values,
    varied: tuple[str, ...],
    x: ArrayLike,
    t: ArrayLike,
    series: ArrayLike | None,
    *,
    check: bool,
) -> Gauges:
    """Cover the points at `values`; with `check`, refine until the readings settle. Needs float64 on."""
    points, shape = Points.of(x, t)
    setting, _ = forward.parts(values)
    check_points(setting, points, None)
    index = np.zeros(len(points.x), dtype=int)
    if np.size(values.get(str(forward.amplitude), 1.0)) > 1:
        index = _which_series(observations, points, series, shape)
    resolution = forward.resolution
    if isinstance(resolution, Mesh) and not covers(resolution, setting, points, forward.bin_width):
        resolution, check = forward.mesh(values, points), True

    def at(resolution: Resolution) -> Gauges:
        return Gauges(forward.at(resolution), points, index, shape, values, varied)

    if check:
        floor = 1e-11 if forward.river is None else 1e-6
        resolution = settle(lambda finer: at(finer).readings(values), resolution, 1e-2, floor)[1]
    return at(resolution)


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
