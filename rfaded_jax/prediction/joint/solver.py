"""The compiled solver for series that need a solution each."""

from collections.abc import Iterable
from copy import copy
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from rfaded_jax.model.layout import Values
from rfaded_jax.prediction.compiled import Solver
from rfaded_jax.prediction.forward import Forward
from rfaded_jax.prediction.points import Points


class JointSolver:
    """A `Solver` for each part, with the same methods. Like parts share their compiled programs."""

    def __init__(
        self, forward: Forward, points: Points, series: np.ndarray, values: Values, varied: Iterable[str]
    ) -> None:
        self.kinds = tuple(sorted(filter(forward.shapes_signal, varied)))
        self._sharing, self._size = forward.sharing, len(points.x)
        self._parts = [
            (first, rows, Solver(forward.of_series(first), own, self._sharing.at(values, first), self.kinds))
            for first, rows, own in forward.split(points, series)
        ]

    def at(self, points: Points) -> "JointSolver":
        """The same programs at as many other points."""
        moved = copy(self)
        moved._parts = [(first, rows, each.at(points.select(rows))) for first, rows, each in self._parts]
        return moved

    def signal(self, values: Values) -> Float[np.ndarray, " n"]:
        """As `Solver.signal`."""
        signal = np.empty(self._size)
        for first, rows, solver in self._parts:
            signal[rows] = solver.signal(self._sharing.at(values, first))
        return signal

    def linearise(self, values: Values) -> tuple[Float[np.ndarray, " n"], dict[str, np.ndarray]]:
        """As `Solver.linearise`."""
        signal = np.empty(self._size)
        slopes = {kind: np.zeros((*np.shape(values[kind]), self._size)) for kind in self.kinds}
        for first, rows, solver in self._parts:
            signal[rows], own = solver.linearise(self._sharing.at(values, first))
            for kind, each in own.items():
                weights = self._sharing.weights(kind, slopes[kind].shape[:-1], first)
                axes = list(range(each.ndim - 1))
                slopes[kind][..., rows] = np.tensordot(weights, each, (axes, axes))
        return signal, slopes

    def along(self, values: Values, step: Values) -> Float[np.ndarray, "2 n"]:
        """As `Solver.along`."""
        both = np.empty((2, self._size))
        for first, rows, solver in self._parts:
            both[:, rows] = solver.along(self._sharing.at(values, first), self._sharing.at(step, first))
        return both


def solver_for(
    forward: Forward, points: Points, series: Int[np.ndarray, " n"], values: Values, varied: Iterable[str]
) -> Any:
    """The compiled solver at points of these series."""
    if forward.sharing.parts:
        return JointSolver(forward, points, series, values, varied)
    return Solver(forward, points, values, varied)
