import jax
import mpmath
import numpy as np
import pytest
from scipy.special import erfcx

from rfaded_jax.model.errors import InputError
from rfaded_jax.solvers.paper.mittag_leffler import delayed_mittag_leffler, mittag_leffler


def long_sum(term):
    """Add up term(0), term(1), ... with 90 digits, until the terms are negligible."""
    with mpmath.workdps(90):
        total, k = term(0), 1
        while abs(value := term(k)) > 1e-45 * abs(total) or k < 5:
            total, k = total + value, k + 1
        return complex(total)


def test_closed_forms():
    x = np.array([0, 1e-12, 1e-3, 0.5, 2, 7, 25])
    np.testing.assert_allclose(mittag_leffler(-x, 1), np.exp(-x), rtol=1e-13)
    np.testing.assert_allclose(mittag_leffler(-(x**2), 2), np.cos(x), rtol=1e-12)
    np.testing.assert_allclose(mittag_leffler(x[1:], 1, 2), np.expm1(x[1:]) / x[1:], rtol=1e-12)
    x = np.append(x, [1e3, 1e8])
    np.testing.assert_allclose(mittag_leffler(-x, 0.5), erfcx(x), rtol=1e-12)


@pytest.mark.parametrize("alpha", [0.15, 0.6, 1, 1.5, 3])
@pytest.mark.parametrize("beta", [0.3, 1, 2, 25])
def test_it_matches_the_definition(alpha, beta):
    z = np.outer(np.array([1e-9, 1, 4, 30]) ** alpha, [1, -1, 0.6 + 0.8j])
    a = mpmath.mpf(alpha)
    expected = [long_sum(lambda k, v=v: mpmath.mpc(v) ** k * mpmath.rgamma(a * k + beta)) for v in z.flat]
    floor = 1e-14 * float(mpmath.rgamma(beta))
    np.testing.assert_allclose(mittag_leffler(z, alpha, beta).ravel(), expected, rtol=1e-10, atol=floor)


def test_shape_and_kind_follow_the_argument():
    assert isinstance(mittag_leffler(-3, 0.7), float)
    assert mittag_leffler(np.ones((2, 3), np.float32), 0.7).shape == (2, 3)
    assert mittag_leffler([1j], 0.7).dtype == complex
    assert isinstance(delayed_mittag_leffler(2, 0.7, rate=-1, tau=1), float)


@pytest.mark.parametrize(
    ("alpha", "beta", "rate", "tau", "m"),
    [
        (0.5, 1.0, -1.0, 1.0, 0),
        (0.3, 0.7, -1.0, 0.4, 2),
        (0.7, 1.3, -1.0, 0.01, 1),
        (0.7, 1.0, -3.0, 1.0, 0),
        (0.8, 2.0, 0.5, 0.3, 3),
        (1.0, 1.0, -1.2, 1.0, 0),
        (1.6, 1.0, -1.0, 0.0, 1),
        (0.5, 1.0, 0.0, 0.5, 1),
    ],
)
def test_the_delayed_function_matches_its_definition(alpha, beta, rate, tau, m):
    def term(j, t):
        age, order = t - (m + j) * mpmath.mpf(tau), mpmath.mpf(alpha) * (m + j) + beta
        factor = mpmath.binomial(j + m, j) * mpmath.mpf(rate) ** j * mpmath.rgamma(order)
        return factor * age ** (order - 1) if age > 0 else 0

    t = np.array([-1.0, 0.0, 0.3, 1.7, 9.1, 45.3])
    expected = [long_sum(lambda j, v=v: term(j, v)).real for v in t]
    actual = delayed_mittag_leffler(t, alpha, beta, rate=rate, tau=tau, m=m)
    np.testing.assert_allclose(actual, expected, rtol=1e-9, atol=1e-13)


def test_without_a_delay_it_is_the_plain_function():
    t = np.geomspace(1e-3, 1e6, 10)
    actual = delayed_mittag_leffler(t, 0.5, rate=-2.0, tau=0.0)
    np.testing.assert_allclose(actual, erfcx(2 * np.sqrt(t)), rtol=1e-10)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mittag_leffler(1.0, 0.0), "alpha = 0 is out of range"),
        (lambda: mittag_leffler(np.nan, 0.5), "z must be finite"),
        (lambda: mittag_leffler(800.0, 0.5), "overflows"),
        (lambda: mittag_leffler(1.0, [0.5, 0.6]), "one number"),
        (lambda: jax.grad(mittag_leffler)(1.0, 0.5), "outside jit"),
        (lambda: delayed_mittag_leffler(1.0, 0.5, rate=1.0, tau=-1.0), "tau = -1"),
        (lambda: delayed_mittag_leffler(1.0, 0.5, rate=1.0, tau=1.0, m=0.5), "whole number"),
        (lambda: delayed_mittag_leffler(1e4, 0.5, rate=9.0, tau=1.0), "overflows"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
