import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from rfaded_jax import Observations
from rfaded_jax.likelihood.likelihood import Likelihood, chain_of
from rfaded_jax.model.options import Options

C = np.array([0.2, 1.5, 3.0, 2.2, 0.7, 0.1])
MODEL = np.array([0.3, 1.2, 3.1, 2.6, 0.7, 0.05])
T = np.array([1.0, 2.5, 2.5, 7.0, 3.0, 4.0])
VALUES = {"noise_absolute": 0.1, "noise_relative": 0.2, "noise_sqrt": 0.3, "noise_factor": 2.0}
VALUES |= {"correlation_range": 1.7, "correlation_share": 0.8}


def pointwise(options, model=MODEL, **data):
    return Likelihood.of(Observations(5.0, T, C, **data), options).pointwise(VALUES, jnp.asarray(model))


@pytest.mark.parametrize(
    ("noise", "law"),
    [
        ("gaussian", stats.norm(MODEL, 0.1)),
        ("mixed", stats.norm(MODEL, np.sqrt(0.1**2 + (0.2 * MODEL) ** 2))),
        ("sqrt", stats.norm(MODEL, 0.3 * np.sqrt(C))),
        ("log", stats.lognorm(0.2, scale=MODEL)),
    ],
)
def test_each_noise_model_is_a_density_in_c_and_censors_by_its_tail(noise, law):
    censored = np.array([True, False, False, False, True, True])
    np.testing.assert_allclose(pointwise(Options(noise=noise)), law.logpdf(C), rtol=1e-10)
    expected = np.where(censored, law.logcdf(C), law.logpdf(C))
    np.testing.assert_allclose(pointwise(Options(noise=noise), censored=censored), expected, rtol=1e-10)


@pytest.mark.parametrize("noise", ["mixed", "gaussian", "sqrt"])
def test_a_stated_sigma_gives_the_size_of_the_noise(noise):
    sigma = np.linspace(0.1, 0.6, 6)
    expected = stats.norm(MODEL, 2 * sigma).logpdf(C)
    np.testing.assert_allclose(pointwise(Options(noise=noise), sigma=sigma), expected, rtol=1e-12)


def test_student_t_with_non_detects_on_both_sides_of_the_model_and_on_it():
    options, censored = Options(noise="gaussian", student_t=4), np.array([1, 1, 0, 0, 1, 0], dtype=bool)
    law = stats.t(4, MODEL, 0.1)
    expected = np.where(censored, law.logcdf(C), law.logpdf(C))
    np.testing.assert_allclose(pointwise(options, censored=censored), expected, rtol=1e-9)
    slope = jax.grad(lambda model: pointwise(options, model, censored=censored).sum())(jnp.asarray(MODEL))
    np.testing.assert_allclose(slope[censored], -(law.pdf(C) / law.cdf(C))[censored], rtol=1e-7)


def test_correlated_residuals_are_a_multivariate_normal_within_each_series():
    series = np.array(list("aaabab"))
    together = series[:, None] == series
    correlation = 0.8 * np.exp(-np.abs(T[:, None] - T) / 1.7) * together + 0.2 * np.eye(6)
    scale = np.hypot(0.1, 0.2 * MODEL)
    expected = stats.multivariate_normal(MODEL, correlation * np.outer(scale, scale)).logpdf(C)
    assert pointwise(Options(correlated=True), series=series).sum() == pytest.approx(expected, rel=1e-12)


def test_snapshots_run_along_x_and_stations_along_t():
    assert chain_of(Observations([0.0, 4.0, 2.0], 9.0, C[:3]))[1:] == ("x", 2.0)
    assert chain_of(Observations(9.0, [0.0, 6.0, 3.0], C[:3]))[1:] == ("t", 3.0)


def test_log_noise_stays_finite_where_the_model_is_zero_or_negative():
    values = pointwise(Options(noise="log"), model=[0.0, -1e-3, 3.0, 2.2, 0.7, 0.1])
    assert np.isfinite(values).all()
    assert values[1] < values[0] < values[2:].min()
