"""What a Bayesian notebook expects: replicates, pointwise densities, and the likelihood as it was stated."""

import jax
import numpy as np
import plumes
import pytest
import two_parameters as case
from numpyro.infer import Predictive, log_likelihood
from scipy import stats

import rfaded_jax as rf
from rfaded_jax.likelihood.likelihood import Likelihood
from rfaded_jax.model.options import Options
from rfaded_jax.posterior.loo import _leave_one_out


def curves(draws):
    return case.gaussian(case.X, case.T, draws["k_beta"][..., None], draws["velocity"][..., None])


def assert_noise_about(replicates, models):
    assert replicates.shape == models.shape
    assert stats.kstest(np.ravel(replicates - models) / case.NOISE, "norm").pvalue > 0.001


def test_arviz_gets_a_replicate_of_the_data_for_each_draw(tmp_path):
    posterior = case.posterior()
    replicates = posterior.to_arviz()["posterior_predictive"]["c"].values
    assert_noise_about(replicates, curves(posterior.draws))
    posterior.save(tmp_path / "saved")
    again = rf.load(tmp_path / "saved").to_arviz()["posterior_predictive"]["c"].values
    np.testing.assert_array_equal(again, replicates)


def test_numpyro_predicts_replicates_and_a_density_for_each_reading():
    model = rf.numpyro_model(case.fit(), prior=case.PRIOR, progress=False)
    draws = {name: each[0] for name, each in case.posterior().draws.items()}
    assert_noise_about(np.asarray(Predictive(model, draws)(jax.random.key(0))["c"]), curves(draws))
    expected = stats.norm.logpdf(case.plume().c, curves(draws), case.NOISE)
    np.testing.assert_allclose(log_likelihood(model, draws)["c"], expected, atol=1e-7)


def test_correlated_replicates_have_the_stated_covariance():
    t = np.array([1.0, 4.0, 2.0, 2.5, 9.0])
    data = rf.Observations(3.0, t, np.ones(5))
    likelihood = Likelihood.of(data, Options(noise="gaussian", correlated=True), None)
    values = {"noise_absolute": 2.0, "correlation_range": 3.0, "correlation_share": 0.8}
    keys = jax.random.split(jax.random.key(0), 40_000)
    drawn = jax.vmap(lambda key: likelihood.replicate(values, np.zeros(5), key))(keys)
    expected = 4 * (0.8 * np.exp(-np.abs(t - t[:, None]) / 3) + 0.2 * np.eye(5))
    np.testing.assert_allclose(np.cov(drawn.T), expected, atol=0.1)


def test_independent_gives_the_posterior_of_the_likelihood_as_stated():
    x = np.linspace(-2.0, 12.0, 45)
    covariance = case.NOISE**2 * np.exp(-np.abs(x - x[:, None]) / 1.5)
    noise = np.random.default_rng(0).multivariate_normal(0 * x, covariance, method="cholesky")
    data = rf.Observations(x, case.T, case.gaussian(x, case.T, 0.5, 1.0) + noise)
    assert rf.fit(data, "ade", profile=False, **case.OPTIONS).inflation > 2
    posterior = rf.sample(data, "ade", prior=case.PRIOR, independent=True, draws=750, **case.OPTIONS)
    _, velocity, weights, _ = case.quadrature(data)
    sd = np.sqrt(np.cov(velocity.ravel(), aweights=weights.ravel(), ddof=0))
    assert posterior.parameters["velocity"].sd == pytest.approx(sd, rel=0.1)
    with pytest.raises(rf.InputError, match="both"):
        rf.fit(data, "ade", independent=True, correlated=True)


def test_leave_one_out_with_non_detects_far_from_the_plume():
    x = np.linspace(-30.0, 40.0, 36)
    c = plumes.noisy(case.gaussian(x, case.T, 0.5, 1.0), 0, absolute=case.NOISE)
    data = rf.Observations(x, case.T, np.maximum(c, 0.6), censored=c < 0.6)
    posterior = rf.sample(data, "ade", prior=case.PRIOR, draws=200, **case.OPTIONS)
    densities, shapes = _leave_one_out(posterior)
    far = data.censored & (np.abs(x - 5) > 25)
    np.testing.assert_allclose(densities[far], stats.norm.logcdf(0.6 / case.NOISE), atol=1e-3)
    assert np.isfinite(densities).all() and (shapes[far] < 0.7).all()


def test_a_result_that_was_made_in_silence_stays_silent(monkeypatch):
    monkeypatch.setattr("rfaded_jax.report.progress._display", lambda: pytest.fail("Progress was shown."))
    assert case.posterior().breakthrough(3.0, draws=20)["peak_time"].median > 0


@pytest.mark.slow
def test_independent_posterior_has_the_errors_of_least_squares_on_red_cedar(field_data):
    from scipy.optimize import curve_fit

    data = rf.read_observations(field_data / "red-cedar/tidy-3100m.csv")
    posterior = rf.sample(data, "ade", noise="gaussian", independent=True, progress=False)
    names = ("k_beta", "velocity", "mass")

    def curve(t, *values):
        return plumes.gaussian(data.x, t, **dict(zip(names, values, strict=True)))

    covariance = curve_fit(curve, data.t, data.c, [posterior.values[name] for name in names])[1]
    found = [posterior.parameters[name].sd for name in names]
    print(found / np.sqrt(np.diag(covariance)))
    assert found == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.2)
