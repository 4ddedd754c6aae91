"""Adaptive piecewise polynomials, and their convolution: the time integrals of the analytical solution."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.polynomial import chebyshev

from rfaded_jax.model.errors import InputError
from rfaded_jax.solvers.paper.contour import gauss

_DEGREE = 15
_TOLERANCE = 1e-12
_MAX_PANELS = 4000


class Piecewise(NamedTuple):
    """n functions of one variable, as a Chebyshev series on each panel."""

    edges: Float[np.ndarray, " panels+1"]
    coefficients: Float[np.ndarray, "panels terms n"]

    def derivative(self) -> "Piecewise":
        """The derivative. The pieces join up, so a jump is a steep ramp and keeps its whole weight."""
        slopes = chebyshev.chebder(self.coefficients, axis=1)
        return Piecewise(self.edges, slopes * (2 / np.diff(self.edges))[:, None, None])

    def within(self, start: np.ndarray, width: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        """Values at start + width * fractions, for intervals that each lie in one panel."""
        panel = np.searchsorted(self.edges[1:-1], start + width / 2)
        # Offsets come first, so that a panel only a few roundings wide still gets distinct points.
        offset = (start - self.edges[panel])[:, None] + width[:, None] * fractions
        local = np.clip(2 * offset / np.diff(self.edges)[panel, None] - 1, -1, 1)
        return chebyshev.chebvander(local, self.coefficients.shape[1] - 1) @ self.coefficients[panel]


def approximate(
    function: Callable[[Float[np.ndarray, " m"]], Float[np.ndarray, "m n"]],
    edges: Float[np.ndarray, " ne"],
    name: str,
) -> Piecewise:
    """Halve the panels between `edges` until each one's error is 1e-12 of the integral of |function|."""
    nodes = chebyshev.chebpts2(_DEGREE + 1)
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, _DEGREE))
    low, high = edges[:-1], edges[1:]
    starts: list[np.ndarray] = []
    series, settled = [], 0.0
    while len(low):
        if len(low) + sum(map(len, starts)) > _MAX_PANELS:
            raise InputError(
                f"The {name} varies too fast for the analytical solution. Use a shorter time, or `solve`."
            )
        points = (low[:, None] * (1 - nodes) + high[:, None] * (1 + nodes)) / 2
        values = function(points.ravel()).reshape(*points.shape, -1)
        coefficients = to_series @ values
        width = high - low
        area = np.abs(values).mean(axis=1).max(axis=1) * width
        error = np.abs(coefficients[:, -2:]).max(axis=(1, 2)) * width
        done = (error <= _TOLERANCE * (settled + area.sum())) | (width <= 1e-14 * np.abs(high))
        starts.append(low[done])
        series.append(coefficients[done])
        settled += area[done].sum()
        middle = (low + high)[~done] / 2
        low, high = np.append(low[~done], middle), np.append(middle, high[~done])
    order = np.argsort(np.concatenate(starts))
    return Piecewise(np.append(np.concatenate(starts)[order], edges[-1]), np.concatenate(series)[order])


def convolve(kernel: Piecewise, data: Piecewise, t: Float[np.ndarray, " nt"]) -> Float[np.ndarray, "nt n"]:
    """The integral of kernel(t - p) data(p) over the p < t at which `data` is defined."""
    fractions, weights = gauss(np.array([0.0, 1.0]))
    result = np.zeros((len(t), data.coefficients.shape[2]))
    for row, time in zip(result, t, strict=True):
        cuts = np.concatenate([data.edges, time - kernel.edges])
        cuts = np.unique(cuts[(cuts >= data.edges[0]) & (cuts <= min(time, data.edges[-1]))])
        width = np.diff(cuts)
        past = kernel.within(time - cuts[1:], width, 1 - fractions)
        row += width @ (weights @ (past * data.within(cuts[:-1], width, fractions)))
    return result
