"""Derivatives in a medium that varies, where mirroring x no longer transposes D."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from rfaded_jax.model.grid import Grid
from rfaded_jax.model.params import Params
from rfaded_jax.model.problem import Problem
from rfaded_jax.solvers.grid.solve import solve

costly, slow = pytest.mark.costly, pytest.mark.slow
START = np.array([0.5, 0.8, 0.3, 0.7, 0.2, 1.6, 0.4, 0.6, 1.3, 0.9, 0.4, 0.23, 3.0, 1.0])


def misfit(nx, form="conservative", steady=True, memory=False, reaction=False):
    """A lopsided medium, read by a lopsided probe, as a function of numbers that enter everywhere."""
    probe = np.random.default_rng(0).uniform(size=(2, nx + 1))

    def function(numbers):
        k, tilt, jumps, speed, loss, beta, skew, alpha, retardation, rate, k_gamma, tau, end, t_end = numbers

        def pace(t):
            return 1.0 if steady else 1 + tilt * jnp.sin(3 * t)

        params = Params(
            k_beta=lambda x, t: k * jnp.exp(tilt * jnp.sin(x + 1)) * pace(t),
            k_alpha=lambda x, t: jumps * (1.5 + jnp.tanh(x)),
            velocity=lambda x, t: speed * (1 + x / 5) * pace(t),
            decay=lambda x, t: loss * jnp.exp(x / 3),
            **{"beta": beta, "skew": skew, "alpha": alpha, "retardation": retardation},
            **({"k_gamma": k_gamma, "tau": tau, "exchange": rate, "storage": 0.5} if memory else {}),
        )
        problem = Problem(
            (-3.0, end),
            initial=lambda x: jnp.exp(-((x - tilt) ** 2)),
            left=lambda t: rate * t,
            form=form,
            reaction=(lambda u, x, t: -rate * u**2 * (1 + t + x / 4) / (k + u**2)) if reaction else None,
        )
        grid = Grid(nx, 20, t_end, stencil="centered", damping=1)
        return jnp.sum(probe * solve(problem, params, grid, times=[0.41, 0.93]).u ** 2)

    return function


def differences(function, step=2e-4):
    """Central differences of fourth order."""

    def across(e):
        return function(START + e) - function(START - e)

    return np.array([8 * across(e) - across(2 * e) for e in step * np.eye(START.size)]) / (12 * step)


@pytest.mark.parametrize(
    "case",
    [
        {"nx": 24},
        pytest.param({"nx": 24, "steady": False, "reaction": True, "memory": True}, marks=costly),
        pytest.param({"nx": 900, "form": "nonconservative"}, marks=costly),
        pytest.param({"nx": 24, "form": "nonconservative", "steady": False}, marks=slow),
        pytest.param({"nx": 24, "memory": True}, marks=slow),
        pytest.param({"nx": 900, "reaction": True}, marks=slow),
    ],
    ids=str,
)
def test_reverse_gradients_match_finite_differences(case):
    both = jax.jit(jax.value_and_grad(misfit(**case)))
    np.testing.assert_allclose(both(START)[1], differences(lambda p: both(p)[0]), rtol=1e-6, atol=1e-9)


@slow
def test_forward_mode_vmap_and_the_hessian_agree_with_the_reverse_gradient():
    function = misfit(16, steady=False, reaction=True, memory=True)
    both = jax.jit(jax.value_and_grad(function))
    np.testing.assert_allclose(jax.jit(jax.jacfwd(function))(START), both(START)[1], rtol=1e-9)
    members = np.stack([START, 0.95 * START])
    np.testing.assert_allclose(
        jax.jit(jax.vmap(function))(members), [both(p)[0] for p in members], rtol=1e-11
    )
    expected = differences(lambda p: both(p)[1])
    np.testing.assert_allclose(jax.jit(jax.hessian(function))(START), expected, rtol=1e-5, atol=1e-6)
