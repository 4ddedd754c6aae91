import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import erfcx

from rfaded_jax.model.errors import InputError
from rfaded_jax.solvers.paper.caputo_ode import solve_caputo_ode


def order(f, y0, alpha, exact):
    coarse, fine = (solve_caputo_ode(f, y0, order=alpha, t_end=1.0, nt=nt)[1][-1] for nt in (64, 128))
    return math.log2(np.abs(coarse - exact).max() / np.abs(fine - exact).max())


def test_relaxation_is_of_second_order_although_it_starts_like_a_square_root():
    assert order(lambda t, y: -2 * y, 1.0, 0.5, erfcx(2)) == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize("alpha", [0.2, 1.0])
def test_a_nonlinear_system_is_of_second_order(alpha):
    def f(t, y):
        slope = 6 * t ** (3 - alpha) / math.gamma(4 - alpha)
        return jnp.array([slope + (1 + t**3) ** 2 - y[0] ** 2, -slope + y[0] + y[1] - 3])

    assert order(f, [1.0, 2.0], alpha, np.array([2.0, 1.0])) == pytest.approx(2, abs=0.25)


def test_a_constant_stays_constant():
    t, y = solve_caputo_ode(lambda t, y: 0, 3, order=0.4, t_end=2, nt=4)
    np.testing.assert_array_equal(t, [0, 0.5, 1, 1.5, 2])
    np.testing.assert_array_equal(y, np.full(5, 3.0))


def test_a_stiff_equation_is_stable_at_a_large_step():
    y = solve_caputo_ode(lambda t, y: -1e6 * y, 1.0, order=0.5, t_end=1.0, nt=32)[1]
    assert y[-1] == pytest.approx(erfcx(1e6), rel=1e-2)


def test_gradients_match_finite_differences():
    @jax.jit
    def last(v):
        return solve_caputo_ode(lambda t, y: -v[0] * y**2, v[1], order=v[2], t_end=v[3], nt=16)[1][-1]

    point = np.array([0.7, 1.2, 0.6, 2.0])
    differences = [(last(point + step) - last(point - step)) / 2e-6 for step in 1e-6 * np.eye(4)]
    np.testing.assert_allclose(jax.grad(last)(point), differences, rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"order": 1.5}, "order = 1.5"),
        ({"nt": 0}, "nt = 0"),
        ({"t_end": -1.0}, "t_end = -1"),
        ({"y0": 1j}, "complex"),
        ({"f": lambda t, y: jnp.ones(3)}, "shape"),
        ({"f": lambda t, y: 9 * y**2}, "blows up"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        solve_caputo_ode(**{"f": lambda t, y: -y, "y0": 1.0, "order": 0.5, "t_end": 1.0, "nt": 8, **change})
