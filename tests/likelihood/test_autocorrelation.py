import numpy as np
import pytest
from scipy.linalg import toeplitz

from rfaded_jax.likelihood.autocorrelation import variance_inflation


def inflation(z):
    """Of the mean of evenly spaced values."""
    ones = np.ones(z.size)
    return variance_inflation(z - z.mean(), ones[:, None], 0 * ones, np.append(np.inf, ones[1:]))


@pytest.mark.parametrize("rho", [0.5, 0.9])
def test_a_long_record_gives_the_textbook_factor(rho):
    z = np.linalg.cholesky(toeplitz(rho ** np.arange(1500))) @ np.random.default_rng(0).standard_normal(1500)
    assert inflation(z) == pytest.approx((1 + rho) / (1 - rho), rel=0.4)


def test_independent_residuals_are_seldom_widened():
    found = [inflation(z) for z in np.random.default_rng(0).standard_normal((60, 50))]
    assert np.mean(np.array(found) > 1) < 0.15


def test_replicates_and_short_records_are_no_trouble():
    z, gap = np.repeat(np.random.default_rng(0).standard_normal(30), 2), np.tile([1.0, 0.0], 30)
    found = variance_inflation(z, np.ones((60, 1)), np.zeros(60), np.append(np.inf, gap[1:]))
    assert 1.8 < found < 5
    assert inflation(np.arange(6.0)) == 1
