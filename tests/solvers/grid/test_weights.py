import jax
import mpmath
import numpy as np
import pytest
from scipy.special import binom

from rfaded_jax.model.errors import InputError
from rfaded_jax.model.memory import sampling_deficit, step_weights
from rfaded_jax.solvers.grid.convolution import exponential_fit
from rfaded_jax.solvers.grid.weights import centered_weights, fbdf2_weights, wsgd_weights

K = np.arange(200)


def grunwald(order):
    return (-1.0) ** K * binom(order, K)


@pytest.mark.parametrize("order", [0.05, 0.5, 0.99, 1.0])
def test_fbdf2_weights_are_the_series_of_the_bdf2_polynomial(order):
    expected = 1.5**order * np.convolve(grunwald(order), grunwald(order) / 3.0**K)[:200]
    np.testing.assert_allclose(fbdf2_weights(order, 200), expected, rtol=1e-11, atol=1e-16)


@pytest.mark.parametrize("b", [1.01, 1.6, 2.0])
def test_wsgd_weights_follow_the_papers_lemma(b):
    weights = np.asarray(wsgd_weights(b, 200))
    np.testing.assert_allclose(weights[:3], [b / 2, (2 - b - b * b) / 2, b * (b * b + b - 4) / 4], rtol=1e-12)
    np.testing.assert_allclose(
        weights[1:], b / 2 * grunwald(b)[1:] + (1 - b / 2) * grunwald(b)[:-1], rtol=1e-10
    )


def test_centered_weights_are_binomial_coefficients():
    orders = np.array([0.01, 0.7, 1.5, 2.0])
    expected = [[float((-1) ** k * mpmath.binomial(a, a / 2 + k)) for k in range(50)] for a in orders]
    np.testing.assert_allclose(centered_weights(orders, 50), expected, rtol=1e-11)


@pytest.mark.parametrize(("order", "n"), [(0.5, 0), (0.5, 2.5), (np.nan, 4), (np.ones(2), 4)])
def test_bad_requests_for_weights_are_refused(order, n):
    with pytest.raises(InputError):
        fbdf2_weights(order, n)


@pytest.mark.parametrize("gamma", [0.01, 0.5, 0.99])
def test_memory_weights_keep_their_digits_far_back(gamma):
    weights = np.asarray(jax.jit(step_weights, static_argnums=1)(gamma, 10_001))
    with mpmath.workdps(40):
        p = 2 - mpmath.mpf(gamma)
        for k in (0, 1, 2, 3, 50, 10_000):
            third = sum(c * max(k + 1 - i, 0) ** p for i, c in enumerate((1, -3, 3, -1)))
            assert weights[k] == pytest.approx(float(third / mpmath.gamma(1 + p)), abs=1e-13)

    rates, amplitudes = exponential_fit(jax.numpy.asarray(weights[16:]), 16, 3.2)
    fitted = np.exp(-np.outer(np.arange(10_001 - 16), rates)) @ np.asarray(amplitudes)
    assert rates.size < 40
    assert np.abs(np.cumsum(fitted - weights[16:])).max() < 1e-11


def test_sampling_deficit_is_a_zeta_value():
    powers = np.array([0.01, 0.3, 0.5, 0.9, 1.0])
    np.testing.assert_allclose(sampling_deficit(powers), [-float(mpmath.zeta(-q)) for q in powers], atol=1e-8)
