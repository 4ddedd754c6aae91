import itertools

import numpy as np
import pytest
import two_parameters as case

import rfaded_jax as rf

pytestmark = pytest.mark.filterwarnings("ignore:This forecast lies")

X, T = np.linspace(0.0, 20.0, 11), np.array([[8.0], [14.0]])


def slopes(x, t, values):
    """Of the Gaussian, in k_beta and in the velocity."""
    k, gap = values["k_beta"], x - values["velocity"] * t
    c = case.gaussian(x, t, k, values["velocity"])
    return np.array([c * (gap**2 / (4 * k**2 * t) - 1 / (2 * k)), c * gap / (2 * k)])


def covariance_after(fit, x, t):
    rows = np.hstack([slopes(case.X, case.T, fit.values), slopes(np.asarray(x), np.asarray(t), fit.values)])
    return np.linalg.inv(rows @ rows.T) * case.NOISE**2 * fit.inflation


def test_sensitivity_is_the_derivative_of_the_readings():
    found = case.fit().sensitivity(X, T)
    assert set(found) == {"k_beta", "velocity"}
    expected = slopes(X, T, case.fit().values)
    np.testing.assert_allclose([found["k_beta"], found["velocity"]], expected, atol=1e-8)


@pytest.mark.parametrize(
    ("target", "score"), [("k_beta", lambda covariance: covariance[0, 0]), (None, np.linalg.det)]
)
def test_design_is_the_best_of_all_choices(target, score):
    fit, (x, t) = case.fit(), (each.ravel() for each in np.broadcast_arrays(X, T))
    plan = fit.design(X, T, 3, target)
    choices = map(list, itertools.combinations(range(x.size), 3))
    best = min(score(covariance_after(fit, x[rows], t[rows])) for rows in choices)
    assert score(covariance_after(fit, plan.x, plan.t)) == pytest.approx(best)
    assert (np.diff(plan.stderr) < 0).all()
    if target:
        assert plan.stderr.iloc[-1] == pytest.approx(np.sqrt(best), rel=0.01)


def test_design_for_a_derived_quantity():
    fit = rf.fit(rf.Observations(5.0, (t := np.linspace(1, 12, 15)), case.gaussian(5.0, t, 0.5, 1.0)), "ade",
                 profile=False, **case.OPTIONS)  # fmt: skip
    speed, same = (fit.design(9.0, np.arange(1.0, 20.0), 2, name) for name in ("velocity", "mean_velocity"))
    np.testing.assert_allclose(same, speed, rtol=1e-4)


def test_a_posterior_promises_about_what_its_fit_does():
    plan = case.posterior().design(X, T, 3, "velocity")
    expected = np.sqrt(covariance_after(case.fit(), plan.x, plan.t)[1, 1])
    assert plan.stderr.iloc[-1] == pytest.approx(expected, rel=0.3)


@pytest.mark.parametrize(("n", "target", "words"), [(0, None, "n = 0"), (23, None, "22"), (2, "tau", "tau")])
def test_bad_request(n, target, words):
    with pytest.raises(rf.InputError, match=words):
        case.fit().design(X, T, n, target)
