"""The difference scheme and the sine series share no numerics, so each checks the other."""

import math

import jax.numpy as jnp
import numpy as np
import pytest

from rfaded_jax.model.grid import Grid
from rfaded_jax.model.params import Params
from rfaded_jax.model.problem import Problem
from rfaded_jax.solvers.grid.solve import solve
from rfaded_jax.solvers.paper.series import analytical_solution


def test_example_1_matches_its_series_under_spectral_and_not_under_riesz():
    params, grid = Params(0.25, 0.4, 0.25, 1.8), Grid(nx=160, nt=400, t_end=0.4)
    x, n = np.linspace(0, math.pi, 161), np.arange(1.0, 300)
    series = (-8 * (-1) ** n - 4) / n**3 * np.exp(-0.1 * (n**0.4 + n**1.8)) @ np.sin(n[:, None] * x)

    def error(laplacian):
        problem = Problem(domain=(0, math.pi), initial=lambda x: x**2 * (math.pi - x), laplacian=laplacian)
        return np.abs(solve(problem, params, grid).u[-1] - series).max()

    assert error("spectral") < 1e-6
    assert error("riesz") == pytest.approx(0.153, abs=0.005)


@pytest.mark.parametrize("derivative", ["riemann-liouville", "caputo"])
@pytest.mark.parametrize("tau", [0.0, 0.7])
@pytest.mark.costly
def test_second_order_with_history_source_and_boundary_values(derivative, tau):
    problem = Problem(
        domain=(1.0, 3.0),
        history=lambda x, t: (1 + t) * jnp.sin(math.pi * (x - 1) / 2) + 0.5 * x * jnp.cos(t),
        source=lambda x, t: jnp.exp(-t) * (x - 1) ** 2 * (3 - x),
        left=lambda t: 0.5 + jnp.sin(2 * t),
        right=lambda t: 1.5 * jnp.exp(-t),
        laplacian="spectral",
        time_derivative=derivative,
    )
    params = Params(0.2, 0.6, 0.3, 1.8, k_gamma=0.6, gamma=0.4, tau=tau, decay=0.2, retardation=1.3)
    exact = analytical_solution(problem, params, [1.5, 2.0, 2.5], 2.25)[0]
    errors = [
        np.abs(
            solve(problem, params, Grid(nx=n, nt=9 * n // 2, t_end=2.25)).u[-1, n // 4 : -1 : n // 4] - exact
        )
        for n in (32, 128)
    ]
    assert errors[1].max() < 1e-4
    assert math.log(errors[0].max() / errors[1].max(), 4) == pytest.approx(2, abs=0.25)
