"""The parts of a forecast that need no solver."""

import numpy as np
import pytest
from benchmarks.dye_tests import estimated, read
from scipy.stats.mstats import hdquantiles

from rfaded_jax.forecasting.outlook import Forecast, Outlook, smooth_band
from rfaded_jax.forecasting.passage import effect
from rfaded_jax.forecasting.pocket_rules import interval_score, pocket_rules
from rfaded_jax.forecasting.population import Population
from rfaded_jax.report.text.forecast import rounded_places

REACH = {"retardation": 1.0, "velocity": 2.0, "k_beta": 0.4, "exchange": 0.3, "storage": 0.5}


def test_a_wide_curve_gains_the_moments_of_a_storage_zone():
    pace, spreading = effect(REACH, np.array([1e4]))
    assert pace == pytest.approx(1.5 / 2)
    assert spreading == pytest.approx(2 * 0.4 * 1.5**2 / 2**3 + 2 * 0.5**2 / (0.3 * 2))


def test_a_slow_zone_does_not_delay_a_narrow_peak():
    assert effect(REACH, np.array([1e-4]))[0] == pytest.approx(1 / 2)


def test_the_population_is_that_of_the_dye_tests(field_data):
    assert estimated(read(field_data).values()) == pytest.approx(Population(), abs=0.005)


def test_the_pocket_rules_at_three_times_the_distance():
    rules = pocket_rules(10.0, 6.0, 3.0, 0.95)
    assert rules["peak_time"] == pytest.approx((20.07, 49.71), abs=0.01)
    assert rules["peak_concentration"] == pytest.approx((1.225, 3.265), abs=0.001)


@pytest.mark.parametrize(("measured", "score"), [(0.5, 1.0), (1.1, 5.0), (-0.2, 9.0)])
def test_the_score_is_the_width_and_forty_times_a_miss(measured, score):
    assert interval_score((1.0, np.e), np.exp(measured), 0.95) == pytest.approx(score)
    assert interval_score((1.0, np.inf), 2.0, 0.95) == np.inf


def test_the_band_has_the_quantiles_of_harrell_and_davis():
    curves = np.random.default_rng(0).lognormal(size=(60, 3))
    np.testing.assert_allclose(smooth_band(curves, 0.9), hdquantiles(curves, (0.05, 0.95), axis=0))


@pytest.mark.parametrize(
    ("places", "words"),
    [
        ((21.484689, 123456.7, 800.0), ["21.48", "123457", "800"]),
        ((1.00001, 1.00002), ["1.00001", "1.00002"]),
    ],
)
def test_places_are_rounded_as_far_as_they_stay_apart(places, words):
    t = np.arange(2.0)
    series = tuple(Outlook("", np.full(2, x), t, t, t, t, {}) for x in places)
    forecast = Forecast(None, "ade", "fit", 0.95, None, {}, series, True, ())
    assert [word for *_, word in rounded_places(forecast)] == words
