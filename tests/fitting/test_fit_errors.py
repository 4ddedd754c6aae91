"""Error bars, limits and warnings, on the classical pulse, for which SciPy gives a second opinion."""

import jax
import numpy as np
import optax
import pytest
from plumes import gaussian, noisy
from scipy import optimize, stats

import rfaded_jax as rf

TRUTH = {"k_beta": 0.7, "velocity": 2.0, "mass": 5.0}
T = np.linspace(3.0, 8.0, 40)
CLEAN = gaussian(10.0, T, **TRUTH)
DATA = rf.Observations(10.0, T, noisy(CLEAN, 0, relative=0.05))


def curve(t, k_beta, velocity, mass):
    return gaussian(10.0, t, k_beta=k_beta, velocity=velocity, mass=mass)


def warned(result, words):
    return any(words in warning for warning in result.warnings)


def assert_least_squares(result, values, covariance):
    errors = np.sqrt(np.diag(covariance))
    for name, value, error in zip(TRUTH, values, errors, strict=True):
        assert result.values[name] == pytest.approx(value, abs=0.01 * error), name
        assert result.parameters[name].stderr == pytest.approx(error, rel=1e-3), name


@pytest.mark.parametrize(
    ("noise", "link", "sigma"),
    [("gaussian", np.positive, None), ("sqrt", np.positive, DATA.c**0.5), ("log", np.log, None)],
)
def test_values_errors_and_sse_are_those_of_least_squares(noise, link, sigma):
    result = rf.fit(DATA, "ade", noise=noise)
    values, covariance = optimize.curve_fit(
        lambda t, *p: link(curve(t, *p)), T, link(DATA.c), [*TRUTH.values()], sigma
    )
    assert_least_squares(result, values, covariance)
    residuals = (link(curve(T, *values)) - link(DATA.c)) / (1.0 if sigma is None else sigma)
    assert result.sse == pytest.approx(residuals @ residuals, rel=1e-6)
    reach = stats.t(37).ppf(0.975) * np.sqrt(covariance[1, 1])
    assert result.parameters["velocity"].interval == pytest.approx(
        (values[1] - reach, values[1] + reach), rel=1e-4
    )


def test_a_stated_sigma_is_believed_and_checked():
    def fitted(sigma):
        return rf.fit(rf.Observations(10.0, T, DATA.c, sigma=sigma), "ade")

    honest = fitted(0.05 * CLEAN)
    assert_least_squares(honest, *optimize.curve_fit(curve, T, DATA.c, [*TRUTH.values()], 0.05 * CLEAN, True))
    assert not warned(honest, "stated sigma")
    assert warned(fitted(0.005 * CLEAN), "times the stated sigma")


def test_mixed_noise_is_reweighted_least_squares_and_gives_aicc():
    # With both tails: without them, two splits of the noise into its parts are about equally likely.
    t = np.linspace(2.0, 12.0, 40)
    c = noisy(curve(t, **TRUTH), 2, relative=0.05, absolute=0.01)

    def loss(levels, model):
        return -stats.norm.logpdf(c, model, np.hypot(levels[0], levels[1] * model)).sum()

    sigma = None
    for _ in range(8):
        values = optimize.curve_fit(curve, t, c, [*TRUTH.values()], sigma)[0]
        best = optimize.minimize(loss, [0.01, 0.05], curve(t, *values), method="Nelder-Mead", tol=1e-10)
        sigma = np.hypot(best.x[0], best.x[1] * curve(t, *values))
    result = rf.fit(rf.Observations(10.0, t, c), "ade")
    for name, value in zip(result.free, [*values, *np.abs(best.x)], strict=True):
        assert result.values[name] == pytest.approx(value, abs=0.05 * result.parameters[name].stderr), name
    assert result.aicc == pytest.approx(2 * best.fun + 2 * 5 + 2 * 5 * 6 / (40 - 5 - 1), abs=0.1)


def test_the_band_is_the_linear_propagation_of_the_covariance():
    result = rf.fit(DATA, "ade", noise="gaussian")
    values, covariance = optimize.curve_fit(curve, T, DATA.c, [*TRUTH.values()])
    slopes = optimize.approx_fprime(values, lambda p: curve(5.1, *p))
    lower, upper = result.band(10.0, 5.1)
    assert result.predict(10.0, 5.1) == pytest.approx(curve(5.1, *values), rel=1e-5)
    assert (upper - lower) / 2 == pytest.approx(
        stats.t(37).ppf(0.975) * np.sqrt(slopes @ covariance @ slopes), rel=2e-3
    )


def test_a_profile_interval_ends_where_the_f_test_says():
    c = noisy(CLEAN, 3, absolute=0.3)
    result = rf.fit(rf.Observations(10.0, T, c), "ade", noise="gaussian", profile=True)
    for end in result.profiles["k_beta"].interval:
        held = optimize.least_squares(lambda p, end=end: curve(T, end, *p) - c, [2.0, 5.0])
        assert (2 * held.cost / result.sse - 1) * 37 == pytest.approx(stats.f(1, 37).ppf(0.95), rel=0.02)
    assert result.parameters["k_beta"].interval == result.profiles["k_beta"].interval


def test_a_combination_that_the_data_leave_open_gets_no_error_bar():
    result = rf.fit(DATA, "ade", noise="gaussian", free=["retardation"])
    assert result.converged
    assert [result.parameters[name].stderr for name in (*TRUTH, "retardation")] == [None] * 4
    assert warned(result, "do not determine k_beta, velocity, retardation and mass")


def test_an_optimum_on_the_edge_is_reached_and_reported():
    t = np.concatenate([T[::2], T[::2]])
    x = np.repeat([8.0, 12.0], 20)
    gaining = noisy(gaussian(x, t, **TRUTH) * np.exp(0.01 * t), 0, absolute=0.005)
    result = rf.fit(rf.Observations(x, t, gaining), "ade", noise="gaussian", free=["decay"])
    decay = result.parameters["decay"]
    assert (result.converged, decay.value, decay.limit, decay.stderr) == (True, 0.0, "lower", None)
    assert decay.interval[0] == 0 < decay.interval[1] < 0.01
    assert warned(result, "decay is at its lower limit")


def test_release_and_background_are_fitted_and_earlier_samples_read_the_background():
    x, t = np.linspace(20.0, 60.0, 25), np.array([[-1.0], [3.0], [9.0]])
    plume = gaussian(x - 30 + 2.0 * 1.6, np.maximum(t, 0) + 1.6, **TRUTH) * (t > 0)
    data = rf.Observations(x, t, noisy(plume + 0.4, 0, absolute=0.005))
    result = rf.fit(data, "ade", noise="gaussian", free=["x0", "width", "background"])
    for name, value in (TRUTH | {"x0": 30.0, "width": np.sqrt(2 * 0.7 * 1.6), "background": 0.4}).items():
        assert abs(result.values[name] - value) < 3 * result.parameters[name].stderr < 0.1 * value, name
    np.testing.assert_allclose(result.fitted[:25], result.values["background"])


def test_each_series_gets_its_own_mass():
    x, t, masses = np.linspace(0.0, 16.0, 20), np.array([[5.0], [2.0]]), np.array([[1.0], [3.0]])
    c = masses * gaussian(x, t, k_beta=0.7, velocity=2.0)
    result = rf.fit(rf.Observations(x, t, c), "ade", noise="gaussian", mass_per_series=True)
    assert result.converged
    assert [result.values["mass[t=5]"], result.values["mass[t=2]"]] == pytest.approx([1.0, 3.0], rel=1e-6)
    np.testing.assert_allclose(result.predict(x, t), c, atol=1e-7)
    assert result.predict(6.0, 3.0, series="t=2") == pytest.approx(3 / np.sqrt(4 * np.pi * 0.7 * 3), rel=1e-6)
    with pytest.raises(rf.InputError, match="series="):
        result.predict(6.0, 3.0)


def test_non_detects_and_an_outlier_do_not_bias_a_robust_fit():
    c = noisy(CLEAN, 0, absolute=0.01)
    c[18] *= 5
    data = rf.Observations(10.0, T, np.maximum(c, 0.1), censored=c < 0.1)
    result = rf.fit(data, "ade", noise="gaussian", student_t=4)
    assert result.converged
    for name, value in TRUTH.items():
        assert abs(result.values[name] - value) < 3 * result.parameters[name].stderr < 0.05 * value, name


def test_correlated_residuals_are_warned_of_or_get_honest_errors():
    rng = np.random.default_rng(0)
    t = np.sort(rng.uniform(3.0, 8.0, 200))
    covariance = 0.02**2 * np.exp(-np.abs(t[:, None] - t) / 0.3)
    curves = rng.multivariate_normal(curve(t, *TRUTH.values()), covariance, size=30, method="cholesky")

    def fitted(c, correlated):
        return rf.fit(rf.Observations(10.0, t, c), "ade", noise="gaussian", correlated=correlated, starts=1)

    assert warned(fitted(curves[0], False), "residuals are correlated")
    results = [fitted(c, True) for c in curves]
    assert not any(warned(result, "residuals are correlated") for result in results)
    _, expected = optimize.curve_fit(curve, t, curves[0], [*TRUTH.values()], covariance, True)
    errors = [[result.parameters[name].stderr for name in TRUTH] for result in results]
    np.testing.assert_allclose(np.median(errors, axis=0), np.sqrt(np.diag(expected)), rtol=0.25)


def test_a_long_record_is_fitted_whole():
    t = np.linspace(-5.0, 400.0, 100_000)
    c = noisy(curve(np.maximum(t, 1e-9), *TRUTH.values()), 0, absolute=0.02)
    result = rf.fit(rf.Observations(10.0, t, c), "ade", noise="gaussian")
    after = t > 0
    assert_least_squares(result, *optimize.curve_fit(curve, t[after], c[after], [*TRUTH.values()]))


OPTIMISERS = {
    "adam": optax.adam(0.02),
    "lbfgs": optax.lbfgs(),
    "MultiSteps": optax.MultiSteps(optax.adam(0.02), 2),
    "sophia": optax.contrib.sophia(optax.exponential_decay(0.02, 300, 0.3), weight_decay=0.0),
}


def test_lookahead_is_refused_with_the_reason():
    with pytest.raises(rf.InputError, match="two sets of parameters"):
        rf.fit(DATA, "ade", noise="gaussian", optimizer=optax.lookahead(optax.adam(0.02), 5, 0.5))


@pytest.mark.parametrize("optimizer", OPTIMISERS.values(), ids=OPTIMISERS)
def test_other_optax_optimisers_reach_the_same_optimum(optimizer):
    usual, own = (rf.fit(DATA, "ade", noise="gaussian", optimizer=o, starts=1) for o in (None, optimizer))
    assert own.converged
    assert own.log_likelihood == pytest.approx(usual.log_likelihood, abs=1e-3)


def test_a_fit_that_is_cut_short_says_so_first():
    result = rf.fit(DATA, "ade", noise="gaussian", start={"k_beta": 30.0, "velocity": 1.0}, starts=1, steps=1)
    assert not result.converged
    assert "did not converge" in result.warnings[0]


def test_a_grid_that_is_too_coarse_is_measured_and_reported():
    data = rf.Observations(10.0, T, noisy(CLEAN, 0, absolute=0.002))
    coarse = rf.fit(data, "ade", noise="gaussian", grid=rf.Grid(96, 32, 8.0, stencil="centered"))
    exact = rf.fit(data, "ade", noise="gaussian")
    moved = max(abs(coarse.values[n] - exact.values[n]) / coarse.parameters[n].stderr for n in TRUTH)
    assert coarse.shift == pytest.approx(moved, rel=0.2)
    assert warned(coarse, "not accurate enough")


def test_it_computes_in_float64_whatever_the_setting_and_leaves_that_alone():
    expected = rf.fit(DATA, "ade", noise="gaussian")
    with jax.enable_x64(False):
        result = rf.fit(DATA, "ade", noise="gaussian")
        assert result.predict(10.0, 5.0).dtype == np.float64
        assert jax.numpy.zeros(1).dtype == np.float32
    assert result.values == expected.values


def test_a_station_at_the_source_cannot_tell_the_direction_of_flow():
    c = noisy(gaussian(0.0, T, k_beta=0.7, velocity=1.0), 0, relative=0.02)
    result = rf.fit(rf.Observations(0.0, T, c), "ade", noise="log", fix={"mass": 1})
    assert result.rivals[0].values["velocity"] == pytest.approx(-result.values["velocity"], rel=1e-3)
    assert warned(result, "rival optimum")
