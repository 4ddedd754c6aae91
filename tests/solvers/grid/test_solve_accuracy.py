"""Convergence of `solve` to solutions known by other means."""

import csv
import math
from collections import defaultdict
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import erfc, hyp1f1

from rfaded_jax.model.grid import STENCILS, Grid
from rfaded_jax.model.params import TRANSPORT, Params
from rfaded_jax.model.problem import Problem
from rfaded_jax.solvers.grid.solve import solve


def cases(name, varying):
    """The rows of a reference file, grouped by everything but the columns `varying`."""
    groups = defaultdict(list)
    with (Path(__file__).parents[2] / "reference" / name).open() as file:
        for row in csv.DictReader(file):
            values = [float(row.pop(column)) for column in varying]
            groups[tuple((k, v if k == "derivative" else float(v)) for k, v in row.items())].append(values)
    return [(dict(key), np.array(values).T) for key, values in groups.items()]


def order(coarse, fine, ratio=2):
    return math.log(coarse / fine, ratio)


@pytest.mark.parametrize(("case", "reference"), cases("delay-mode.csv", ("t", "B")))
def test_one_delayed_mode_converges_at_second_order(case, reference):
    problem = Problem(
        (0, math.pi),
        history=lambda x, t: jnp.sin(x) * (1 + case["slope"] * t),
        laplacian="spectral",
        time_derivative=case["derivative"],
    )
    params = Params(k_beta=case["theta"], k_gamma=case["k_gamma"], gamma=case["gamma"], tau=case["tau"])
    coarse, fine = (
        np.abs(solve(problem, params, Grid(2, nt, 3.3), times=reference[0]).u[:, 1] - reference[1]).max()
        for nt in (1980, 7920)
    )
    assert fine < 3e-8
    # An error of order 3 - gamma can still be the larger one when gamma is near 1.
    assert 1.75 < order(coarse, fine, 4) < (2.25 if case["gamma"] < 0.8 else 2.75)


@pytest.mark.parametrize("damping", [pytest.param(0, marks=pytest.mark.slow), 2])
@pytest.mark.parametrize(("gamma", "tau"), [(0.3, 0.4137), (0.8, 0.4137), (0.8, 0.0)])
def test_a_pulse_into_clean_water_is_second_order(gamma, tau, damping):
    theta, k, t = 1.3, 0.4, 1.0
    exact = 0.0
    for j in range(int(t / tau) + 1 if tau else 80):
        s, e = t - j * tau, j * (1 - gamma)
        exact += (-k) ** j * s**e * hyp1f1(j + 1, e + 1, -theta * s) / math.gamma(e + 1)
    problem = Problem((0, math.pi), initial=jnp.sin, laplacian="spectral")
    params = Params(k_beta=theta, k_gamma=k, gamma=gamma, tau=tau)
    for nt in (200, 3200):
        assert abs(solve(problem, params, Grid(2, nt, t, damping=damping)).u[-1, 1] - exact) < 0.5 / nt**2


@pytest.mark.parametrize("p", [0.3, 0.9, 0.99])
def test_a_singular_source_is_second_order(p):
    problem = Problem((0, 1), source=lambda x, t: t**-p, laplacian="spectral")
    exact = hyp1f1(1, 2 - p, -1.0) / (1 - p)
    coarse, fine = (
        abs(solve(problem, Params(decay=1.0), Grid(2, nt, 1.0)).u[-1, 1] - exact) for nt in (50, 200)
    )
    assert order(coarse, fine, 4) == pytest.approx(2, abs=0.25)


# For each case of the file: the domain, the cells and the steps of the coarser grid.
OPEN_LINE = [(-80, 80, 2048, 64), (-160, 160, 2048, 64), (-40, 40, 2048, 64), (-128, 384, 2048, 256)]
OPEN_LINE += [(-2000, 6000, 2048, 256), (-160, 160, 2048, 64)]


@pytest.mark.parametrize("number", [*(pytest.param(i, marks=pytest.mark.slow) for i in range(5)), 5])
def test_a_release_converges_to_the_open_line(number):
    numbers, (x, c) = cases("open-line.csv", ("x", "c"))[number]
    a, b, nx, nt = OPEN_LINE[number]
    params = Params(**{name: numbers[name] for name in TRANSPORT if name in numbers})
    found = []
    for refinement in (1, 4):
        # The far tails need a wider domain as well as a finer one.
        lower, upper, cells = a * refinement**0.5, b * refinement**0.5, nx * refinement
        h, width = (upper - lower) / cells, numbers["width"]

        def pulse(x, h=h, width=width):
            if width:
                return np.exp(-0.5 * (np.asarray(x) / width) ** 2) / (width * math.sqrt(2 * math.pi))
            return (np.abs(np.asarray(x)) < h / 2) / h

        grid = Grid(cells, nt * round(refinement**0.5), numbers["t"], stencil="centered4", damping=2)
        u = solve(Problem((lower, upper), initial=pulse), params, grid, points=(x, numbers["t"])).u
        found.append(np.abs(u - c) / (c + 1e-4 * c.max()))
    print([f"{errors.max():.1e}" for errors in found])
    assert found[1].max() < 2e-3
    assert found[1].max() < found[0].max() / 2.5


@pytest.mark.parametrize("laplacian", ["riesz", "spectral"])
@pytest.mark.costly
def test_a_step_at_the_inlet_gives_the_ogata_banks_front(laplacian):
    problem = Problem((0, 10), left=lambda t: 1.0, laplacian=laplacian)
    params = Params(k_beta=0.6, velocity=2.0, retardation=2.0)
    x, t = np.array([0.13, 1.0, 1.57, 3.3]), np.array([0.77, 1.21, 2.0, 1.9])
    spread = 2 * np.sqrt(0.3 * t)
    exact = (erfc((x - t) / spread) + np.exp(x / 0.3) * erfc((x + t) / spread)) / 2
    coarse, fine = (
        np.abs(solve(problem, params, Grid(2 * n, n, 2.0, damping=2), points=(x, t)).u - exact).max()
        for n in (40, 80)
    )
    assert order(coarse, fine) == pytest.approx(2, abs=0.25)


@pytest.mark.costly
def test_moving_boundary_values_and_a_source_are_second_order():
    # u = cos(x + t) solves this classical problem.
    problem = Problem(
        (0, 2),
        initial=jnp.cos,
        source=lambda x, t: jnp.cos(x + t) - 1.5 * jnp.sin(x + t),
        left=jnp.cos,
        right=lambda t: jnp.cos(2 + t),
    )
    found = []
    for n in (20, 40):
        solution = solve(problem, Params(k_beta=1.0, velocity=0.5), Grid(n, n, 1.0, damping=1))
        found.append(np.abs(solution.u - np.cos(np.add.outer(solution.t, solution.x))).max())
    assert order(*found) == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize(
    "stencil",
    [STENCILS[0], *(pytest.param(name, marks=pytest.mark.slow) for name in (*STENCILS[1:], "spectral"))],
)
def test_a_constant_is_a_steady_state(stencil):
    spectral = stencil == "spectral"
    problem = Problem(
        (0, 1),
        history=lambda x, t: 3.0,
        left=lambda t: 3.0,
        right=lambda t: 3.0,
        laplacian="spectral" if spectral else "riesz",
        time_derivative="caputo",
    )
    grid = Grid(40, 20, 1.0, stencil=STENCILS[0] if spectral else stencil)
    rng = np.random.default_rng(1)
    for _ in range(20):
        alpha, gamma, tau, skew = rng.uniform(0.01, 0.99, 4)
        params = Params(
            0.7, alpha, 0.4, rng.uniform(1.01, 2), 0.5, gamma, tau, rng.normal(), skew * (not spectral)
        )
        np.testing.assert_allclose(solve(problem, params, grid).u, 3.0, rtol=1e-11)


@pytest.mark.parametrize("stencil", STENCILS)
@pytest.mark.costly
def test_hold_is_a_step_that_goes_on_outward(stencil):
    """One short step from a level that differs at the two ends, against the exact derivative."""
    p = Params(0.5, 0.4, 0.7, 1.6, skew=0.6)
    problem = Problem((0, 1), left=lambda t: 1.0, right=lambda t: 3.0)
    solution = solve(problem, p, Grid(160, 1, 1e-9, stencil=stencil), points=([0.4, 0.7], 1e-9))
    exact = 0.0
    for k, z, skew in ((p.k_alpha, p.alpha, 0), (p.k_beta, p.beta, p.skew)):
        # The end nodes stand for half a cell inward too.
        near, far = np.array([0.4, 0.7]) - 1 / 320, np.array([0.6, 0.3]) - 1 / 320
        sides = (1 + skew) * near**-z + 3 * (1 - skew) * far**-z
        exact += k * sides / (2 * math.cos(math.pi * z / 2) * math.gamma(1 - z))
    np.testing.assert_allclose(solution.u / 1e-9, exact, rtol=1e-3)
