import math

import jax.numpy as jnp
import numpy as np
import pytest

from rfaded_jax.model.errors import InputError
from rfaded_jax.model.grid import Grid
from rfaded_jax.model.params import Params
from rfaded_jax.model.problem import Problem
from rfaded_jax.solvers.grid.matrix import matrix_d
from rfaded_jax.solvers.grid.solve import solve
from rfaded_jax.solvers.paper.stability import stability

GRID = Grid(nx=32, nt=10, t_end=1.0)
UNIT = Problem(domain=(0.0, 1.0))


def with_step(h):
    return Problem(domain=(0.0, h * GRID.nx))


def test_the_bound_is_the_printed_one_for_equal_coefficients():
    a, b = 0.8, 1.2
    top = -3 * b * (b - 1) * (2 - b) * (3 + b) * math.cos(a * math.pi / 2)
    printed = (top / (4 * 1.5**a * a * (8 * a - 5) * math.cos(b * math.pi / 2))) ** (1 / (b - a))
    assert stability(UNIT, Params(2.0, a, 2.0, b), GRID).h_bound == pytest.approx(printed, rel=1e-12)


def test_the_bound_is_where_the_entries_of_d_change_sign():
    rng = np.random.default_rng(0)
    for _ in range(30):
        p = Params(10 ** rng.uniform(-1, 1), rng.uniform(0.63, 0.99), 1.0, rng.uniform(1.05, 1.99))
        bound = stability(UNIT, p, GRID).h_bound
        assert matrix_d(with_step(0.99 * bound), p, GRID)[0, 1:].max() < 0
        assert matrix_d(with_step(1.01 * bound), p, GRID)[0, 2] > 0
        assert stability(with_step(0.99 * bound), p, GRID).diagonally_dominant
        assert stability(with_step(100 * bound), p, GRID).positive_definite


def test_far_beyond_the_bound_dominance_is_lost_and_stability_is_not():
    report = stability(with_step(50.0), Params(1.0, 0.9, 1.0, 1.8), GRID)
    assert not report.diagonally_dominant
    assert report.positive_definite
    assert "not met" in str(report)


def test_where_no_bound_is_needed_or_known():
    fick = stability(UNIT, Params(k_beta=1.0), GRID)
    assert (fick.h_bound, fick.diagonally_dominant, fick.growth_rate) == (math.inf, True, 0)
    assert stability(UNIT, Params(1.0, 0.6, 1.0, 1.5), GRID).h_bound == math.inf
    assert "no step meets it" in str(stability(UNIT, Params(1.0, 0.9, 1.0, 2.0), GRID))
    drifting = stability(UNIT, Params(1.0, 0.9, 1.0, 1.5, velocity=900.0), GRID)
    assert (drifting.h_bound, drifting.diagonally_dominant) == (None, False)
    assert "does not apply" in str(drifting)


def test_the_growth_rate_is_the_one_that_a_run_shows():
    problem = Problem(domain=(0.0, math.pi), initial=jnp.sin)
    p = Params(k_beta=1.0, beta=1.5, k_gamma=6.0, gamma=0.3, tau=1.0, retardation=1.5)
    grid = Grid(nx=4, nt=800, t_end=40.0)
    report, run = stability(problem, p, grid), solve(problem, p, grid)
    size = np.abs(run.u[:, 2])
    peaks = 1 + np.flatnonzero((size[1:-1] > size[:-2]) & (size[1:-1] > size[2:]))[-20:]
    assert report.growth_rate == pytest.approx(np.polyfit(run.t[peaks], np.log(size[peaks]), 1)[0], rel=1e-2)
    assert "itself grows" in str(report)


def test_a_short_domain_has_no_slow_mode_to_grow():
    p = Params(k_beta=1.0, k_gamma=2.0, tau=1.0)
    assert stability(UNIT, p, GRID).growth_rate == 0
    assert stability(Problem(domain=(0.0, 100.0)), p, GRID).growth_rate > 0


def test_a_huge_grid_is_refused():
    with pytest.raises(InputError, match="nx = 65536"):
        stability(UNIT, Params(k_beta=1.0), Grid(nx=65536, nt=1, t_end=1.0))
