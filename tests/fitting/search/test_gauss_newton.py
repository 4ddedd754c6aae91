from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.optimize import least_squares

from rfaded_jax.fitting.search.gauss_newton import gauss_newton


def valley(z):
    """Rosenbrock's residuals, which are NaN in a region that a bold first step would enter."""
    return jnp.array([10 * (z[1] - z[0] ** 2), 1 - z[0]]) + 0 * jnp.sqrt(z[1] + 0.5)


@partial(jax.jit, static_argnums=4)
def minimise(z, lower, upper, steps=80, valley=valley):
    optimizer = gauss_newton()

    def step(_, carry):
        z, state = carry
        r, slopes = valley(z), jax.jacfwd(valley)(z)
        extra = {"value": r @ r / 2, "curvature": slopes.T @ slopes, "lower": lower, "upper": upper}
        change, state = optimizer.update(slopes.T @ r, state, z, **extra)
        return optax.apply_updates(z, change), state

    return jax.lax.fori_loop(0, steps, step, (z, optimizer.init(z)))[1].best.point


@pytest.mark.parametrize(
    ("lower", "upper"),
    [
        ((-np.inf, -np.inf), (np.inf, np.inf)),
        ((-2, 0), (0.5, 2)),
        ((-2, 0.9), (-0.5, 2)),
        ((-2, 0), (2, 1.0)),
    ],
)
def test_it_finds_the_minimum_in_a_box_that_scipy_finds(lower, upper):
    start = np.array([-1.2, 1.0])
    expected = least_squares(
        lambda z: [10 * (z[1] - z[0] ** 2), 1 - z[0]],
        start,
        bounds=(lower, upper),
        gtol=1e-15,
        ftol=1e-15,
        xtol=1e-15,
    )
    found = minimise(start, np.array(lower, float), np.array(upper, float))
    np.testing.assert_allclose(found, expected.x, atol=1e-6)


def test_a_narrow_curved_valley_takes_fewer_steps_than_minpack():
    """SciPy's "lm" is Levenberg-Marquardt that never steps uphill."""

    def narrow(z):
        return jnp.array([300 * (z[1] - z[0] ** 2), 1 - z[0]])

    start, wall = np.array([-1.2, 1.0]), np.full(2, np.inf)
    plain = least_squares(narrow, start, jax.jacfwd(narrow), method="lm")
    np.testing.assert_allclose(minimise(start, -wall, wall, plain.nfev * 2 // 3, narrow), [1, 1], atol=1e-4)
