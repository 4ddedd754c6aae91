from dataclasses import replace

import numpy as np
import pytest
import two_parameters as case
from scipy import optimize, special, stats

import rfaded_jax as rf
from rfaded_jax.likelihood.likelihood import Likelihood
from rfaded_jax.model.options import Options
from rfaded_jax.posterior.pointwise import left_out, with_noise


def test_bands_match_quadrature():
    posterior, x, t = case.posterior(), np.array([6.0, 9.0, 13.0]), 9.0
    k_beta, velocity, weights, _ = case.quadrature(case.plume())
    model = case.gaussian(x[:, None, None], t, k_beta, velocity)
    ends = [*posterior.band(x, t, level=0.8, draws=1000), posterior.predict(x, t, draws=1000)]
    for end, share in zip(ends, (0.1, 0.9, 0.5), strict=True):
        np.testing.assert_allclose(
            np.sum(weights * (model < end[:, None, None]), axis=(1, 2)), share, atol=0.04
        )
    for end, share in zip(posterior.band(x, t, level=0.8, noise=True), (0.1, 0.9), strict=True):
        below = special.ndtr((end[:, None, None] - model) / case.NOISE)
        np.testing.assert_allclose(np.sum(weights * below, axis=(1, 2)), share, atol=0.02)


def few(posterior, **draws):
    """The posterior with just these draws."""
    columns = {name: np.array([values], float) for name, values in draws.items()}
    return replace(posterior, draws=columns, stats={"lp": np.zeros_like(columns["k_beta"])})


@pytest.mark.parametrize(("x", "threshold"), [(8.0, 0.3), (400.0, 0.01), (-3.0, 1e-4)])
def test_breakthrough_matches_the_closed_form(x, threshold):
    k_betas, velocities = [0.5, 0.8, 0.6], [1.0, 0.2, 1.3]
    answers = few(case.posterior(), k_beta=k_betas, velocity=velocities).breakthrough(x, threshold=threshold)
    for i, (k_beta, velocity) in enumerate(zip(k_betas, velocities, strict=True)):

        def over(t, k_beta=k_beta, velocity=velocity):
            return case.gaussian(x, t, k_beta, velocity) - threshold

        peak = (np.hypot(k_beta, velocity * x) - k_beta) / velocity**2
        arrival, departure = optimize.brentq(over, 1e-3, peak), optimize.brentq(over, peak, 1e5)
        expected = [over(peak) + threshold, peak, arrival, departure - arrival]
        np.testing.assert_allclose([answer.draws[i] for answer in answers.values()], expected, rtol=1e-4)


def test_threshold_that_is_never_reached_and_a_time_limit():
    posterior = few(case.posterior(), k_beta=[0.5], velocity=[1.0])
    never = posterior.breakthrough(8.0, threshold=50)
    assert (never["arrival_time"].median, never["time_above"].interval) == (np.inf, (0, 0))
    cut = posterior.breakthrough(8.0, threshold=0.3, until=6.0)
    assert cut["peak_time"].median == 6.0
    assert cut["time_above"].median == pytest.approx(6.0 - cut["arrival_time"].median)


def test_step_levels_off_and_never_ends():
    posterior = few(case.posterior(), k_beta=[0.5], velocity=[1.0])
    parameters = {"c0" if name == "mass" else name: value for name, value in posterior.fit.parameters.items()}
    step = replace(posterior.fit, options=Options.of(model="ade", source="step"), parameters=parameters)
    answers = replace(posterior, fit=step).breakthrough(8.0, threshold=case.MASS / 2)
    found = [answer.median for answer in answers.values()]
    np.testing.assert_allclose(found, [case.MASS, np.inf, 8.0, np.inf], rtol=1e-4)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda p: p.breakthrough(0.0), "infinite"),
        (lambda p: p.breakthrough([1.0, 2.0]), "one finite number"),
        (lambda p: p.breakthrough(3.0, until=-1), "not after the release"),
        (lambda p: p.band(1.0, 1.0, level=95), "probability"),
        (lambda p: p.predict(1.0, 1.0, draws=0), "draws = 0"),
    ],
)
def test_bad_question(call, words):
    with pytest.raises(rf.InputError, match=words):
        call(case.posterior())


@pytest.mark.parametrize(("noise", "student_t"), [("mixed", None), ("sqrt", None), ("log", 4.0)])
def test_new_samples_have_the_residuals_of_their_noise_model(noise, student_t):
    values = {"noise_absolute": 0.3, "noise_relative": 0.2, "noise_sqrt": 0.5}
    c = with_noise(Options(noise=noise, student_t=student_t), [values] * 50, np.full(50, 2.0))
    z = {"mixed": (2 - c) / 0.5, "sqrt": (2 - c) / np.sqrt(c) / 0.5, "log": np.log(2 / c) / 0.2}[noise]
    assert stats.kstest(z, (stats.t(student_t) if student_t else stats.norm).cdf).statistic < 0.002


def test_correlated_sample_is_conditional_on_all_the_others():
    rng = np.random.default_rng(0)
    x, t = rng.uniform(0, 10, 14), rng.permutation([1.0, 2.0] * 7)
    censored, model = np.arange(14) == 3, rng.uniform(1, 2, 14)
    data = rf.Observations(x, t, rng.uniform(1, 2, 14), censored=censored)
    values = {"noise_absolute": 0.2, "noise_relative": 0.1, "correlation_range": 3.0}
    likelihood = Likelihood.of(data, Options(correlated=True))
    (found,) = left_out(likelihood, values, {"correlation_share": np.array([0.8])}, model[None])

    scale, linked = np.hypot(0.2, 0.1 * model), (t[:, None] == t) & ~censored & ~censored[:, None]
    correlation = np.where(np.eye(14), 1, 0.8 * linked * np.exp(-np.abs(x[:, None] - x) / 3))
    precision = np.linalg.inv(correlation * np.outer(scale, scale))
    expected = stats.norm.logpdf(
        precision @ (data.c - model) / np.diag(precision), 0, np.diag(precision) ** -0.5
    )
    expected[3] = stats.norm.logcdf(data.c[3], model[3], scale[3])
    np.testing.assert_allclose(found, expected, rtol=1e-8)


def test_loo_matches_quadrature_and_ranks_a_wrong_prior_last():
    wrong = case.sample(prior=case.PRIOR | {"velocity": "Normal(1.5, 0.02)"}, draws=200, chains=2)
    ranking = rf.compare({"wrong": wrong, "right": case.posterior()}, progress=False)
    _, _, weights, pointwise = case.quadrature(case.plume())
    exact = 2 * special.logsumexp(-pointwise, b=weights[..., None], axis=(0, 1)).sum()
    assert (ranking.criterion, ranking.best) == ("loo", "right")
    assert ranking.table[0].score == pytest.approx(exact, abs=0.4)
    assert ranking.table[0].weight > 0.9 and ranking.table[1].delta_stderr > 0
    with pytest.raises(rf.InputError, match="fits alone"):
        rf.compare([wrong, case.fit()])
    with pytest.raises(rf.InputError, match="for sampling"):
        rf.compare(case.plume(), ["ade", "skewed"], seed=1)
    with pytest.raises(rf.InputError, match="no closed form"):
        rf.compare(case.plume(), ["ade", "memory"], loo=True, correlated=True, student_t=4)
