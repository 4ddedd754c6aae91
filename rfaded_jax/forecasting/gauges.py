"""A calibrated model at new places and times."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Int
from numpy.typing import ArrayLike

from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.observations import Observations
from rfaded_jax.likelihood.likelihood import curves_of
from rfaded_jax.model.errors import InputError, require_choice
from rfaded_jax.model.layout import Values
from rfaded_jax.prediction.compiled import Solver
from rfaded_jax.prediction.forward import Forward
from rfaded_jax.prediction.joint.solver import solver_for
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
        series: Whose values apply at each.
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
        return solver_for(self.forward, self.points, self.series, self.values, self.varied)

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
        return np.reshape(self.forward.readings(values, signal, self.series, t), self.shape)

    def linearise(self, values: Values) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The readings in one row, and their slopes as `Solver.linearise` gives them."""
        (signal, shaping), forward = self._solver.linearise(values), self.forward
        slopes = {kind: forward.factor(values, self.series) * each for kind, each in shaping.items()}
        linear = {
            "background": 1.0,
            forward.amplitude: signal,
            "drift": 0.0 if "drift" in forward.extra else self.points.t,
        }
        for kind in (kind for kind in values if kind in linear):
            weights = forward.sharing.weights(kind, np.shape(values[kind]), self.series).T
            slopes[kind] = slopes.get(kind, 0.0) + weights * linear[kind]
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
    index = which_series(forward, observations, points, series, shape)
    resolution, covered = forward.resolution, True
    for first, _, own in forward.split(points, index):
        setting = forward.of_series(first).parts(forward.sharing.at(values, first))[0]
        check_points(setting, own, None)
        covered &= not isinstance(resolution, Mesh) or covers(resolution, setting, own, forward.bin_width)
    if not covered:
        resolution, check = forward.mesh(values, points, index), True

    def at(resolution: Resolution) -> Gauges:
        return Gauges(forward.at(resolution), points, index, shape, values, varied)

    if check:
        floor = 1e-11 if forward.river is None else 1e-6
        resolution = settle(lambda finer: at(finer).readings(values), resolution, 1e-2, floor)[1]
    return at(resolution)


def which_series(
    forward: Forward, observations: Observations, points: Points, series: Any, shape: tuple[int, ...]
) -> np.ndarray:
    """For each point, the series whose values apply: by its label or its tracer's, and else by its place."""
    index = np.zeros(len(points.x), dtype=int)
    if not forward.sharing.matters:
        return index
    curves, groups = curves_of(observations), list(group_rows(observations.series).values())
    names = list(dict.fromkeys(name for side in (1, 0) for curve in curves if (name := curve[side])))
    labels = np.broadcast_to(np.asarray("" if series is None else series, dtype=str), shape).ravel()
    for label, rows in group_rows(labels).items():
        if series is not None:
            require_choice("series", label, names)
        among = [i for i, curve in enumerate(curves) if series is None or label in curve]
        index[rows] = among[0]
        if not any(forward.sharing.differ(among[0], other) for other in among[1:]):
            continue
        matches = np.zeros(rows.size, dtype=int)
        for number in among:
            for known, asked in ((observations.t, points.t), (observations.x, points.x)):
                if np.ptp(known[groups[number]]) == 0:
                    here = asked[rows] == known[groups[number][0]]
                    index[rows[here]], matches = number, matches + here
                    break
        if (matches != 1).any():
            own = (
                "mass"
                if not forward.sharing.parts
                and len(forward.sharing.places) == 1
                and forward.amplitude in forward.sharing.places
                else "values"
            )
            raise InputError(
                f"Each series has its own {own}. Say which applies: series= one of {', '.join(names)}."
            )
    return index
