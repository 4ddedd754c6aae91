"""Default fits to curves that the model cannot follow to their noise."""

from pathlib import Path

import numpy as np
import pytest
from plumes import gaussian, noisy
from scipy.optimize import curve_fit
from scipy.signal import lfilter

import rfaded_jax as rf

T = np.linspace(3.0, 18.0, 40)
PULSE = gaussian(10.0, T, k_beta=0.25, velocity=1.5, mass=20.0)


def fit(c, model="ade", t=T, **options):
    return rf.fit(rf.Observations(10.0, t, c), model, progress=False, **options)


def tailed(seed):
    """A synthetic pulse of which a share is held back, and let go exponentially. Its noise is relative."""
    random = np.random.default_rng(seed)
    share, lasts = random.uniform([0.15, 1.0], [0.5, 4.0])
    kept = np.exp(-(T[1] - T[0]) / lasts)
    return noisy((1 - share) * PULSE + share * lfilter([1 - kept], [1, -kept], PULSE), seed, relative=0.01)


def efficiency(c, model):
    return 1 - np.mean((c - model) ** 2) / c.var()


def wavy(seed, rho=0.85):
    z = lfilter([np.sqrt(1 - rho**2)], [1, -rho], np.random.default_rng(seed).standard_normal(200))
    return PULSE + 0.03 * z[-T.size :]


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_peak_is_not_given_up_for_a_tail(seed, correlated):
    def classical(t, k_beta, velocity, mass):
        return gaussian(10.0, t, k_beta=k_beta, velocity=velocity, mass=mass)

    c = tailed(seed)
    least_squares = classical(T, *curve_fit(classical, T, c, (0.25, 1.5, 20.0))[0])
    result = fit(c, correlated=correlated, profile=False)
    assert result.converged
    assert efficiency(c, result.fitted) > efficiency(c, least_squares) - 0.05
    assert result.goodness.nse == pytest.approx(efficiency(c, result.fitted))
    assert result.goodness.rmse == pytest.approx(np.sqrt(np.mean((c - result.fitted) ** 2)))


def test_a_missed_tail_comes_first_and_names_the_models_that_make_one():
    result = fit(tailed(0))
    assert str(result).startswith("Converged, but MISSES THE TAIL")
    assert "late tail" in result.warnings[0] and "memory" in result.warnings[0]
    assert not any("--correlated" in warning or "drift" in warning for warning in result.warnings)


@pytest.mark.parametrize("correlated", [False, True])
def test_a_clean_pulse_with_a_tail_keeps_its_velocity_and_mass(correlated):
    path = Path(__file__).parents[1] / "data/exports/clean_pulse_with_tail.csv"
    result = rf.fit(path, "ade", x=10, correlated=correlated, progress=False)
    assert (result.values["velocity"], result.values["mass"]) == pytest.approx((0.18, 17), rel=0.1)


def test_where_the_model_is_right_the_tails_keep_their_weight():
    c = noisy(PULSE, 1, relative=0.05)
    default, logarithms, plain = (fit(c, **o) for o in ({}, {"noise": "log"}, {"noise": "gaussian"}))
    assert str(default).splitlines()[0].endswith("a good fit") and not default.warnings
    errors = [result.parameters["k_beta"].stderr for result in (default, logarithms, plain)]
    assert errors[0] < min(2 * errors[1], errors[2] / 3)


def test_intervals_allow_for_correlation_and_least_squares_keeps_its_standard_errors():
    def classical(t, k_beta, velocity, mass):
        return gaussian(10.0, t, k_beta=k_beta, velocity=velocity, mass=mass)

    c = wavy(0)
    values, covariance = curve_fit(classical, T, c, (0.25, 1.5, 20.0))
    result = fit(c, noise="gaussian")
    estimate, factor = result.parameters["velocity"], np.sqrt(result.inflation)
    assert (estimate.value, estimate.stderr) == pytest.approx((values[1], covariance[1, 1] ** 0.5), rel=1e-3)
    assert factor > 1.5
    assert np.ptp(estimate.interval) / 2 == pytest.approx(2.026 * factor * estimate.stderr, rel=0.01)
    assert "allow for correlated residuals" in str(result)


def test_a_posterior_is_as_wide_as_its_fit_keeps_its_warnings_and_is_saved_whole(tmp_path):
    result = fit(tailed(0), fix={"k_beta": 0.6})
    posterior = rf.sample(result, chains=2, draws=300, progress=False)
    assert posterior.parameters["velocity"].sd == pytest.approx(result.parameters["velocity"].stderr, rel=0.3)
    assert posterior.goodness.misses and result.warnings[0] in posterior.warnings
    again = rf.load(posterior.save(tmp_path))
    assert again.to_dict() == posterior.to_dict()
    np.testing.assert_array_equal(again.fit._weighting.reference, result._weighting.reference)


@pytest.mark.parametrize(
    ("c", "t", "words"),
    [
        (noisy(PULSE, 0, absolute=0.01) + 0.02 * (T - 3), T, "drift"),
        (noisy(PULSE, 0, absolute=0.01) - 0.02 * (T - 3), T, "drift"),
        (noisy(gaussian(10.0, T / 2.5, k_beta=0.25, velocity=1.5), 0, absolute=0.002), T / 2.5, "ends early"),
        (noisy(np.cumsum(PULSE), 0, absolute=0.01), T, "--source step"),
        (noisy(PULSE, 0, absolute=0.01) + 2, T, "--free background"),
        (
            noisy(gaussian(10.0, T - 2.5, k_beta=0.1, velocity=1.5), 0, absolute=0.002) + 0.01,
            T - 2.5,
            "--free background",
        ),
    ],
)
def test_the_report_names_a_fault_of_the_record(c, t, words):
    assert any(words in warning for warning in fit(c, t=t, profile=False).warnings)


def test_a_missed_tail_is_no_drift_of_a_free_background():
    t = np.linspace(0.5, 30.0, 120)
    params = rf.Params(k_beta=0.05, velocity=1.5, exchange=0.3, storage=0.3)
    c = 50 + noisy(np.asarray(rf.predict(rf.Experiment(mass=20.0), params, 10.0, t)), 0, absolute=0.003)
    warnings = fit(c, t=t, free=["background"], profile=False).warnings
    assert "late tail" in warnings[0] and not any("drift" in warning for warning in warnings)


def test_the_symmetric_model_on_one_station_says_first_what_suits():
    warnings = fit(tailed(0), "riesz", starts=2, profile=False).warnings
    assert "suits snapshots" in warnings[0] and "memory" in warnings[0]
    assert len(warnings) <= 4


@pytest.mark.costly
@pytest.mark.parametrize("correlated", [False, True])
def test_a_curve_that_the_model_misses_is_still_no_noise(correlated):
    x, t = np.array([[10.0], [20.0]]), np.outer([1.0, 1.6], np.linspace(6.0, 14.0, 50))
    c = gaussian(x, t, k_beta=0.05, velocity=np.array([[1.0], [1.15]]), mass=np.array([[5.0], [8.0]]))
    data = rf.Observations(x, t, noisy(c, 0, absolute=0.01))
    posterior = rf.sample(data, "ade", correlated=correlated, chains=2, progress=False)
    assert posterior.goodness.misses
    lower, upper = posterior.parameters["velocity"].interval
    assert 0.8 < lower < upper < 1.5
    assert posterior.parameters["mass"].interval[0] > 2


def field_curves(folder):
    """Every breakthrough curve among the field data, one station at a time, and Red Cedar's two together."""
    red_cedar = [folder / f"red-cedar/tidy-{x}m.csv" for x in (1400, 3100)]
    yield rf.read_observations(red_cedar), {}
    reading = {
        "aggregated-soil": {"x": 1.0, "column": {"t": "PV", "c": "C/C0"}},
        "luquillo": {"column": {"c": 3}},
    }
    for path in sorted(folder.glob("*/tidy*.csv")):
        data = rf.read_observations(path, **reading.get(path.parent.name, {}))
        options = {"sand-columns": {"source": "step"}, "luquillo": {"free": ["background"]}}
        options = options.get(path.parent.name, {})
        if path.parent.name not in ("made", "cape-cod"):
            yield from ((data.select(data.x == x), options) for x in np.unique(data.x))


@pytest.mark.slow
@pytest.mark.parametrize("model", ["ade", "skewed"])
def test_field_curves_are_fitted_nearly_as_closely_as_by_least_squares(field_data, model):
    for data, options in field_curves(field_data):
        plain, *others = (
            rf.fit(data, model, profile=False, progress=False, **options, **noise).goodness.nse
            for noise in ({"noise": "gaussian"}, {}, {"correlated": True})
        )
        print(repr(data), model, np.round([plain, *others], 3), flush=True)
        assert min(others) > plain - 0.15
