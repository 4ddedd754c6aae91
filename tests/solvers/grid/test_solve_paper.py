"""The paper's Examples 2 and 3, typed in as printed."""

import csv
import math
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

from rfaded_jax.model.grid import Grid
from rfaded_jax.model.params import Params
from rfaded_jax.model.problem import Problem
from rfaded_jax.solvers.grid.solve import solve

with (Path(__file__).parents[2] / "reference" / "paper-tables-3-5.csv").open() as file:
    TABLES = [{name: float(value) for name, value in row.items()} for row in csv.DictReader(file)]
SIZES = [64] + [pytest.param(n, marks=pytest.mark.slow) for n in (16, 32, 128)]


def bump(x):
    return x**2 * (1 - x) ** 2


def minus_riesz(x, order):
    """Minus the Riesz derivative of `bump` on (0, 1)."""
    x = np.asarray(x)
    parts = ((24, 4), (-12, 3), (2, 2))
    total = sum(c * (x ** (m - order) + (1 - x) ** (m - order)) / math.gamma(m + 1 - order) for c, m in parts)
    return total / (2 * math.cos(math.pi * order / 2))


def power_derivative(t, coefficients, gamma):
    """The Riemann-Liouville derivative of sum_m coefficients_m t^m."""
    return sum(
        c * math.factorial(m) / math.gamma(m + 1 - gamma) * t ** (m - gamma)
        for m, c in enumerate(coefficients)
    )


def example_3(alpha, beta, gamma=None, tau=1.0, derivative="riemann-liouville"):
    """u = bump(x) t^2. Without `gamma`, the delay term and its source are left out."""

    def source(x, t):
        x, t = np.asarray(x), np.asarray(t)
        rate = 2 * t
        if gamma is not None:
            rate = rate + power_derivative(t, (tau**2 * (derivative != "caputo"), -2 * tau, 1), gamma)
        return bump(x) * rate + t**2 * (minus_riesz(x, alpha) + minus_riesz(x, beta))

    problem = Problem((0, 1), history=lambda x, t: bump(x) * t**2, source=source, time_derivative=derivative)
    memory = {} if gamma is None else {"k_gamma": 1.0, "gamma": gamma, "tau": tau}
    return problem, Params(1.0, alpha, 1.0, beta, **memory)


def errors(problem, params, grid):
    """The largest error at each time."""
    solution = solve(problem, params, grid)
    return np.abs(np.asarray(solution.u) - np.outer(np.square(solution.t), bump(np.asarray(solution.x)))).max(
        1
    )


@pytest.mark.parametrize("n", SIZES)
def test_tables_3_to_5(n):
    for row in (row for row in TABLES if row["n"] == n):
        found = errors(*example_3(row["alpha"], row["beta"]), Grid(n, n, 1.0, source_rule="trapezoid"))
        np.testing.assert_allclose(found[-2:], [row["at_last_but_one_step"], row["at_t_1"]], rtol=6e-5)


@pytest.mark.parametrize("n", SIZES)
def test_example_3_as_printed_is_near_the_tables(n):
    for row in (row for row in TABLES if row["n"] == n):
        for gamma in (0.1, 0.3, 0.5, 0.7, 0.9):
            found = errors(*example_3(row["alpha"], row["beta"], gamma), Grid(n, n, 1.0))
            assert found[-1] == pytest.approx(row["at_t_1"], rel=0.25)


@pytest.mark.parametrize("derivative", ["riemann-liouville", pytest.param("caputo", marks=pytest.mark.slow)])
@pytest.mark.parametrize("gamma", [0.2, 0.9])
def test_example_3_run_to_four_delays_is_second_order(derivative, gamma):
    # The delay is on the grid, off it, below one step, and zero.
    for tau, t_end in ((0.5, 2.0), (0.47, 2.0), (0.003, 2.0), (0.0, 2.0)):
        case = example_3(0.5, 1.8, gamma, tau, derivative)
        coarse, fine = (errors(*case, Grid(n, n, t_end)).max() for n in (64, 128))
        assert np.log2(coarse / fine) == pytest.approx(2, abs=0.25)


def test_example_2_is_second_order():
    alpha, beta = 0.4, 1.7

    def source(x, t):
        spread = 2 * (minus_riesz(x, alpha) + minus_riesz(x, beta))
        return jnp.exp(beta * t) * (t ** (alpha - 1) * (alpha + beta * t) * bump(x) + t**alpha * spread)

    found = []
    for n in (50, 100):
        solution = solve(Problem((0, 1), source=source), Params(2.0, alpha, 2.0, beta), Grid(n, 2 * n, 2.0))
        found.append(np.abs(solution.u[-1] - 2**alpha * math.exp(2 * beta) * bump(solution.x)).max())
    assert np.log2(found[0] / found[1]) == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize(("nx", "middle"), [(16, 0.52), (64, 0.37)])
def test_the_papers_boundary_values_fade(nx, middle):
    problem = Problem((0, 1), left=lambda t: 1.0, right=lambda t: 1.0, exterior="zero")
    steady = solve(problem, Params(k_beta=1.0, beta=1.5), Grid(nx, 400, 8.0, damping=2)).u[-1]
    assert steady[nx // 2] == pytest.approx(middle, abs=0.005)
