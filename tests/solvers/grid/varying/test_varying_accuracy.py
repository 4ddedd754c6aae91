"""Coefficients that are functions, and reactions, against what is known of their solutions."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from manufactured import exact, manufactured
from scipy.integrate import quad, solve_ivp
from scipy.special import gamma

from rfaded_jax.model.grid import STENCILS, Grid
from rfaded_jax.model.params import COEFFICIENTS, Params
from rfaded_jax.model.problem import Problem
from rfaded_jax.solvers.grid.matrix import matrix_d
from rfaded_jax.solvers.grid.solve import solve

costly, slow = pytest.mark.costly, pytest.mark.slow
FORMS = ("conservative", "nonconservative")
UNIFORM = Params(
    k_alpha=0.2, alpha=0.7, k_beta=0.4, beta=1.6, velocity=-0.6, skew=0.5, decay=0.1, retardation=2
)
FED = Problem((-3, 4), history=lambda x, t: jnp.exp(t - x**2), left=lambda t: 1 + t, right=jnp.sin)


def as_functions(params, steady=True, names=COEFFICIENTS):
    def constant(value):
        return lambda x, t: value + 0 * (x if steady else t)

    return replace(params, **{name: constant(getattr(params, name)) for name in names})


@pytest.mark.parametrize(
    ("form", "stencil"),
    [
        pytest.param(form, stencil, marks=costly if (form, stencil) == (FORMS[0], "centered") else slow)
        for form in FORMS
        for stencil in STENCILS
    ],
)
def test_the_order_is_two_with_everything_varying_a_reaction_and_a_delay(form, stencil):
    def error(n):
        run = solve(*manufactured(form), Grid(n, n, 1.0, stencil=stencil))
        return np.abs(run.u[-1] - exact(run.x, 1.0)).max()

    coarse, fine = error(80), error(160)
    print(form, stencil, coarse, fine, np.log2(coarse / fine))
    assert fine < 2e-3
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize(
    ("nx", "stencil", "steady", "problem", "params"),
    [
        (30, "fbdf2-wsgd", True, {}, {}),
        pytest.param(30, "centered4", False, {}, {"k_gamma": 0.4, "tau": 0.3}, marks=costly),
        pytest.param(30, "centered", True, {"exterior": "zero"}, {"exchange": 2, "storage": 1}, marks=slow),
        pytest.param(30, "centered4", True, {"form": FORMS[1], "exterior": "zero"}, {}, marks=slow),
        pytest.param(30, "fbdf2-wsgd", False, {"form": FORMS[1]}, {"beta": 2.0}, marks=slow),
        pytest.param(2500, "centered", True, {"form": FORMS[1]}, {"k_gamma": 1, "tempering": 1}, marks=slow),
        pytest.param(2, "centered", False, {}, {}, marks=slow),
    ],
)
def test_constant_functions_give_what_numbers_give(nx, stencil, steady, problem, params):
    problem, params = replace(FED, **problem), replace(UNIFORM, **params)
    grid = Grid(nx, 21, 1.0, stencil=stencil, damping=2)
    found = solve(problem, as_functions(params, steady), grid).u
    np.testing.assert_allclose(found, solve(problem, params, grid).u, rtol=0, atol=1e-10)


@pytest.mark.parametrize("nx", [pytest.param(30, marks=costly), pytest.param(700, marks=slow)])
def test_the_spectral_laplacian_takes_a_reaction_and_a_drift_that_is_a_function(nx):
    problem, params, grid = replace(FED, laplacian="spectral"), replace(UNIFORM, skew=0.0), Grid(nx, 9, 1.0)
    reacting = replace(problem, reaction=lambda u, x, t: -params.decay * u)
    found = solve(reacting, as_functions(replace(params, decay=0.0), names=["velocity"]), grid).u
    np.testing.assert_allclose(found, solve(problem, params, grid).u, rtol=0, atol=1e-10)


UNEVEN = {"k_beta": lambda x, t: 0.1 + (x > 0.5), "velocity": lambda x, t: jnp.cos(x)}


@pytest.mark.parametrize(
    "stencil", [pytest.param(s, marks=() if s == "centered" else slow) for s in STENCILS]
)
def test_mass_is_kept_where_no_flux_crosses_the_ends(stencil):
    def shut(function):
        return lambda x, t: function(x, t) * (jnp.abs(x) < 2.85)  # The outermost faces lie at 2.9.

    functions = {name: shut(f) for name, f in (UNEVEN | {"k_alpha": lambda x, t: 1 + x / 4}).items()}
    params, grid = Params(**functions, beta=1.4, skew=-0.6), Grid(30, 10, 2.0, stencil=stencil)
    problem = Problem((-3, 3), initial=lambda x: jnp.exp(-(x**2)))
    mass = np.sum(solve(problem, params, grid).u, axis=1)
    np.testing.assert_allclose(mass, mass[0], rtol=1e-12)
    assert np.abs(np.sum(matrix_d(replace(problem, form=FORMS[1]), params, grid), axis=0)).max() > 0.1


@costly
def test_what_is_lost_is_ficks_flux_through_the_ends():
    params = Params(k_beta=lambda x, t: (0.1 + (x > 0.5)) * (1 + t), velocity=UNEVEN["velocity"])
    run = solve(Problem((-3, 3), initial=lambda x: 9 - x**2), params, Grid(60, 10, 1.0))
    h, dt, u, t = 0.1, 0.1, (run.u[1:] + run.u[:-1]) / 2, run.t[:-1] + 0.05
    out = (1 + t) * (0.1 * u[:, 1] + 1.1 * u[:, -2]) / h + np.cos(2.95) * (u[:, -2] - u[:, 1]) / 2
    np.testing.assert_allclose(-h * np.diff(run.u.sum(axis=1)), dt * out, rtol=1e-10)


@slow
@pytest.mark.parametrize("stencil", STENCILS)
@pytest.mark.parametrize(("name", "order"), [("k_alpha", 0.6), ("k_beta", 1.5)])
def test_with_held_ends_the_flux_is_a_fractional_integral_of_the_slope(stencil, name, order):
    def flux(x):
        sides = (
            quad(lambda y: 140 * (y * (1 - y)) ** 3, *ends, weight="alg", wvar=powers)[0]
            for ends, powers in (((0, x), (0, 1 - order)), ((x, 1), (1 - order, 0)))
        )
        return -(1 + x**2) * sum(sides) / (2 * np.cos(np.pi * order / 2) * gamma(2 - order))

    def rising(x):
        return 2 + x**4 * (35 - 84 * x + 70 * x**2 - 20 * x**3)

    problem = Problem((0, 1), initial=rising, left=lambda t: 2.0, right=lambda t: 3.0)
    params = Params(**{name: lambda x, t: 1 + x**2, name[2:]: order})
    run = solve(problem, params, Grid(400, 1, 1e-7, stencil=stencil))
    expected = [(flux(x + 1e-4) - flux(x - 1e-4)) / 2e-4 for x in (0.25, 0.5, 0.75)]
    np.testing.assert_allclose((run.u[1] - run.u[0])[100:400:100] / 1e-7, expected, rtol=1e-3, atol=1e-3)


@costly
@pytest.mark.parametrize("form", FORMS)
def test_the_iteration_agrees_with_dense_algebra_in_a_rough_medium_of_high_contrast(form):
    layers = 10 ** np.random.default_rng(0).uniform(-4, 1, 40)
    params = Params(
        k_beta=lambda x, t: jnp.asarray(layers)[(4 * x).astype(int)],
        velocity=lambda x, t: 0.3 * jnp.sin(x),
        **{"k_alpha": 0.05, "beta": 1.5, "skew": 0.5},
    )
    problem = Problem((0, 10), initial=lambda x: 1.0 * (jnp.abs(x - 4) < 1), form=form)
    grid = Grid(800, 4, 1.0, stencil="centered")
    d, u = np.asarray(matrix_d(problem, params, grid)), np.asarray(solve(problem, params, grid).u[:, 1:-1]).T
    expected = np.linalg.solve(np.eye(799) + d, u[:, :-1] - d @ u[:, :-1])
    np.testing.assert_allclose(u[:, 1:], expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("rate", "size"),
    [
        (lambda u: 3 * u * (1 - u), 1.0),
        pytest.param(lambda u: -3 * jnp.maximum(u, 0) / (0.05 + jnp.maximum(u, 0)), 1.0, marks=slow),
        pytest.param(lambda u: 1 - jnp.exp(u), 1e-9, marks=slow),
    ],
    ids=["logistic", "kinked", "cancelling"],
)
def test_a_reaction_without_transport_is_an_ode_at_each_node(rate, size):
    problem = Problem((0, 1), initial=lambda x: size * x, reaction=lambda u, x, t: rate(u))
    run = solve(problem, Params(), Grid(32, 200, 1.0))
    expected = solve_ivp(lambda t, u: rate(u), (0, 1), run.u[0], rtol=1e-7, atol=1e-7 * size).y[:, -1]
    np.testing.assert_allclose(run.u[-1], expected, rtol=0, atol=1e-4 * size)
