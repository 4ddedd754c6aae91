"""The three examples of Saedshoar Heris and Javidi as they print them, and the errors that they report."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

import rfaded_jax as rf

PARAMS_1 = rf.Params(k_alpha=0.25, alpha=0.4, k_beta=0.25, beta=1.8)
PARAMS_2 = rf.Params(k_alpha=2.0, alpha=0.4, k_beta=2.0, beta=1.7)

# Table 1, by cells: the proposed method and the matrix transform.
TABLE_1 = {
    10: (1.55006e-3, 1.9963e-2),
    20: (3.9148e-4, 5.1683e-3),
    40: (9.8526e-5, 1.3386e-3),
    80: (2.4633e-5, 3.3519e-4),
}
# Table 2, by cells: the proposed method, L1/L2, and standard/shifted Grunwald.
TABLE_2 = {
    50: (5.9364e-4, 1.8144e-2, 2.8191e-3),
    100: (1.5243e-4, 9.4917e-3, 1.5093e-3),
    200: (3.8468e-5, 4.8584e-3, 7.7821e-4),
    400: (9.6028e-6, 2.4586e-3, 3.9459e-4),
}
# Tables 3 to 5, by (alpha, beta, gamma): the errors for each of these cells and as many steps.
CELLS_3 = (16, 32, 64, 128)
TABLES_3_TO_5 = {
    3: {
        (0.2, 1.2, 0.5): (3.8676e-4, 1.4692e-4, 4.4836e-5, 1.2423e-5),
        (0.2, 1.6, 0.5): (5.3220e-4, 1.3873e-4, 3.4679e-5, 8.5082e-6),
        (0.2, 1.9, 0.5): (6.0947e-4, 1.6150e-4, 4.1138e-5, 1.0283e-5),
        (0.5, 1.2, 0.5): (2.4977e-4, 1.1031e-4, 3.6830e-5, 1.0832e-5),
        (0.5, 1.6, 0.5): (4.2841e-4, 1.1294e-4, 2.8289e-5, 7.1049e-6),
        (0.5, 1.9, 0.5): (5.3059e-4, 1.4195e-4, 3.6317e-5, 9.0898e-6),
    },
    4: {
        (0.2, 1.9, 0.2): (6.0947e-4, 1.6150e-4, 4.1138e-5, 1.0283e-5),
        (0.5, 1.9, 0.2): (5.3059e-4, 1.4195e-4, 3.6317e-5, 9.0898e-6),
        (0.8, 1.9, 0.2): (2.9416e-4, 9.3235e-5, 2.5705e-5, 6.6475e-6),
    },
    5: {
        (0.1, 1.2, 0.7): (4.0456e-4, 1.5142e-4, 4.5762e-5, 1.2597e-5),
        (0.1, 1.6, 0.7): (5.5129e-4, 1.4380e-4, 3.5984e-5, 8.8387e-6),
        (0.1, 1.9, 0.7): (6.2364e-4, 1.6524e-4, 4.2094e-5, 1.0524e-5),
    },
}


class Example(NamedTuple):
    """A problem, its parameters, and its exact solution as a function of (x, t)."""

    problem: rf.Problem
    params: rf.Params
    exact: Callable[[Any, Any], Any]

    def errors(self, grid: rf.Grid) -> np.ndarray:
        """The largest error of `solve` at each of the last two steps."""
        run = rf.solve(self.problem, self.params, grid)
        x, t, u = np.asarray(run.x), np.asarray(run.t), np.asarray(run.u)
        return np.abs(u[-2:] - self.exact(x, t[-2:, None])).max(axis=1)


def example_1(params: rf.Params = PARAMS_1, laplacian: str = "riesz") -> Example:
    """A cubic profile spreads. The printed solution is a sine series."""

    def series(x: np.ndarray, t: np.ndarray) -> np.ndarray:
        n = np.arange(1.0, 400)
        theta = params.k_alpha * n**params.alpha + params.k_beta * n**params.beta
        return (-8 * (-1) ** n - 4) / n**3 * np.exp(-theta * t) @ np.sin(np.outer(n, x))

    problem = rf.Problem(domain=(0, math.pi), initial=lambda x: x**2 * (math.pi - x), laplacian=laplacian)
    return Example(problem, params, series)


def example_2() -> Example:
    """A source that is singular at t = 0, and no delay."""
    p = PARAMS_2

    def source(x: Any, t: Any) -> Any:
        rise = t ** (p.alpha - 1) * (p.alpha + p.beta * t) * bump(x)
        return jnp.exp(p.beta * t) * (rise + t**p.alpha * spreading(p, x))

    problem = rf.Problem(domain=(0, 1), source=source)
    return Example(problem, p, lambda x, t: t**p.alpha * np.exp(p.beta * t) * bump(x))


def example_3(alpha: float, beta: float, gamma: float, *, delay: bool = True) -> Example:
    """A source and a delay. Without `delay`, the delay term and the source that cancels it are left out."""
    p = rf.Params(k_alpha=1, alpha=alpha, k_beta=1, beta=beta, k_gamma=float(delay), gamma=gamma, tau=1)

    def source(x: Any, t: Any) -> Any:
        powers = enumerate([1, -2, 2] if delay else [])
        memory = sum(c * t ** (n - gamma) / math.gamma(n + 1 - gamma) for n, c in powers)
        return (2 * t + memory) * bump(x) + t**2 * spreading(p, x)

    def exact(x: Any, t: Any) -> Any:
        return t**2 * bump(x)

    return Example(rf.Problem(domain=(0, 1), history=exact, source=source), p, exact)


def bump(x: Any) -> Any:
    """The profile of Examples 2 and 3."""
    return x**2 * (1 - x) ** 2


def spreading(p: rf.Params, x: Any) -> Any:
    """Minus the two Riesz terms, applied to `bump`."""
    return sum(
        k * c * (x ** (n - order) + (1 - x) ** (n - order)) / math.gamma(n + 1 - order)
        for k, order in ((p.k_alpha / _cosine(p.alpha), p.alpha), (p.k_beta / _cosine(p.beta), p.beta))
        for n, c in ((4, 24), (3, -12), (2, 2))
    )


def _cosine(order: float) -> float:
    return 2 * math.cos(math.pi * order / 2)
