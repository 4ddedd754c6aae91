"""Fits to records with a logger's faults, and the verdict on them. The files are synthetic."""

from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import stats
from slugs import AREA, DISPERSION, VELOCITY, slug

import rfaded_jax as rf
from rfaded_jax.api.request import prepare
from rfaded_jax.fitting.goodness import Goodness
from rfaded_jax.likelihood.likelihood import Likelihood
from rfaded_jax.model.options import Options
from rfaded_jax.report.text.phrases import headline

RECORDS = Path(__file__).parents[1] / "data" / "records"
SALT = {"injected": "600 g"}
CAMPBELL = {"calibration": "0.5 mg/L", "injected": "20 kg", "release": "10:00", "time_unit": "s"}


def first_line(result):
    return result._document().headline


@pytest.fixture(scope="module")
def drifting():
    data = slug(np.arange(-200.0, 300, 2), drift=0.01, noise=0.2)
    return rf.fit(data, "ade", free=["background"], domain="column", concentration="flux", progress=False)


def test_a_drift_before_the_release_is_fitted_unasked(drifting):
    truth = {"drift": 0.01, "background": 20, "velocity": VELOCITY, "k_beta": DISPERSION}
    for name, value in (truth | {"mass": AREA * VELOCITY}).items():
        assert abs(drifting.values[name] - value) < 3 * drifting.parameters[name].stderr, name
    assert first_line(drifting).endswith("a good fit") and "drift is fitted" in str(drifting)


def test_predictions_and_bands_carry_the_drift(drifting, tmp_path):
    t = np.array([-100.0, 1000.0])
    drifting.save(tmp_path / "fit")
    assert rf.load(tmp_path / "fit").predict(50, t) == pytest.approx(20 + 0.01 * t, abs=0.2)
    lower, upper = drifting.band(50, t)
    rows = [drifting.free.index(name) for name in ("background", "drift")]
    slopes = np.array([np.ones(2), t])
    stderr = np.sqrt(np.diag(slopes.T @ drifting.covariance[np.ix_(rows, rows)] @ slopes))
    assert (upper - lower) / 2 == pytest.approx(1.97 * stderr, rel=0.01)


@pytest.mark.parametrize(("drift", "options"), [(0.0, {}), (0.01, {"fix": {"drift": 0}})])
def test_no_drift_is_added_to_a_steady_background_or_against_the_user(drift, options):
    assert "drift" not in prepare(slug(np.arange(-200.0, 300), drift=drift, noise=0.2), **options)[1].free


def test_a_reading_at_a_ceiling_has_the_probability_of_lying_above_it():
    data = rf.Observations(1, [1, 2, 3], [5.0, 5.0, 5.0], censored=[1, 0, 0], at_least=[0, 0, 1])
    with jax.enable_x64():
        found = Likelihood.of(data, Options(noise="gaussian")).pointwise(
            {"noise_absolute": 2.0}, np.full(3, 6.0)
        )
    noise = stats.norm(6, 2)
    assert found == pytest.approx([noise.logcdf(5), noise.logpdf(5), noise.logsf(5)])


def test_a_dead_logger_is_left_out_of_the_reaches_unless_they_are_listed():
    data, options, _ = prepare(RECORDS / "dead_last_logger.csv", model="storage", reaches="stations")
    assert options.reaches == (100, 200) and "x=300 has a dead logger: there is no signal" in data.warnings[0]
    assert prepare(RECORDS / "dead_last_logger.csv", model="storage", reaches=[150, 300])[0].x.max() == 300


def test_the_window_applies_to_the_inflow():
    t = np.arange(-100.0, 400)
    inflow = {"t": t, "c": np.where((t < -50) | (t > 350), 0.0, slug(t, x=20).c)}
    options = prepare(slug(t), source=inflow, window=(-40, 340), free=["background"], domain="column")[1]
    assert options.inflow[0][[0, -1]].tolist() == [-40, 340] and options.inflow[1].min() == pytest.approx(20)
    late = prepare(slug(t), source=inflow, window=(60, 340), free=["background"], domain="column")[1]
    assert late.inflow[0][[0, -1]].tolist() == [-50, 340]


def test_values_that_are_not_determined_are_no_good_fit(drifting):
    open_ = replace(drifting.parameters["velocity"], stderr=None, interval=None)
    result = replace(drifting, parameters=drifting.parameters | {"velocity": open_})
    assert first_line(result).startswith("Converged, but the data do not determine velocity:")
    assert result._document().before[0][0] == "Next"


def test_a_report_leads_with_a_remedy_and_shows_three_warnings_in_full(drifting):
    warnings = tuple(f"Doubt {n} is grave. Check part {n}." for n in range(5))
    result = replace(drifting, warnings=warnings)
    assert str(result).splitlines()[1].split() == ["Next", "Check", "part", "0."]
    assert [warning in str(result) for warning in warnings] == [True] * 3 + [False] * 2
    assert "Doubt 4 is grave" in str(result) and tuple(result.to_dict()["warnings"]) == warnings


@pytest.mark.parametrize(("nse", "missed"), [(0.998, "THE TAIL"), (0.7, "THE DATA")])
def test_a_curve_that_follows_nearly_all_readings_does_not_miss_the_data(nse, missed):
    one = Goodness(nse, 1.0, 0.01, misses=True)
    assert f"MISSES {missed}:" in headline("it", replace(one, series={"x=1": one}), converged=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "discharge", "fault"),
    [
        ("rising_background.csv", SALT, 0.1, ""),
        ("probe_settling.csv", SALT, 0.1, ""),
        ("one_spike.csv", SALT, 0.1, "a spike"),
        ("clipped_peak.csv", SALT, 0.1, "a ceiling"),
        ("over_range.dat", CAMPBELL, 0.0887, "a ceiling"),
        ("two_slugs.csv", SALT, 0.1, "a second slug"),
        ("two_slugs_far_apart.csv", {"injected": "3 kg"}, 0.05, "a second slug"),
        ("gap_across_peak.csv", {"injected": "3 kg"}, 0.05, "a gap"),
        (
            "clock_change.csv",
            {"release": "2025-03-29 12:00", "time_unit": "min", "injected": "1.2 kg"},
            *(1.0, "a change of summer time"),
        ),
        ("dip.csv", {"calibration": "-1 mg/L"} | SALT, 0.1, ""),
    ],
)
def test_a_faulty_record_gives_its_discharge(name, options, discharge, fault):
    result = rf.fit(RECORDS / name, "storage", free=["background"], x=100, progress=False, **options)
    assert result.derived["discharge"].value == pytest.approx(discharge, rel=0.02)
    assert f"the record has {fault}" in first_line(result) if fault else "record" not in first_line(result)


@pytest.mark.slow
def test_a_shoulder_is_not_blamed_on_a_drift():
    result = rf.fit(RECORDS / "late_shoulder.csv", "storage", free=["background"], x=100, progress=False)
    assert "drift" not in str(result)


@pytest.mark.costly
def test_more_leaving_a_column_than_entered_is_no_good_fit():
    column = {"domain": "column", "concentration": "flux", "source": RECORDS / "step_inlet.csv"}
    result = rf.fit(RECORDS / "step_outlet.csv", "ade", x=0.3, progress=False, **column)
    assert first_line(result).startswith("Converged, but more tracer leaves than entered")


@pytest.mark.slow
def test_an_ammonium_curve_alone_gives_no_recovery(field_data):
    test = {"injected": "0.7856 g", "discharge": "1.68 L/s", "calibration": "1 ug/L", "column": {"c": 4}}
    result = rf.fit(field_data / "luquillo" / "tidy.csv", "storage", free=["decay", "background"], **test)
    assert "do not determine velocity" in first_line(result)
    assert "recovery" in dict(result._document().after)["Derived"].partition("not determined:")[2]
    assert not any("is slow" in warning for warning in result.warnings)


@pytest.mark.costly
def test_a_forecast_is_on_the_background_without_its_drift(drifting):
    peak = drifting.breakthrough(50, draws=20)["peak_concentration"].median
    assert peak == pytest.approx(slug(np.arange(90, 110, 0.1)).c.max(), abs=0.4)


@pytest.mark.slow
def test_a_posterior_takes_a_drift_and_a_ceiling():
    data = slug(np.arange(-200.0, 300, 2), drift=0.01, noise=0.2)
    clipped = rf.Observations(data.x, data.t, np.minimum(data.c, 100))
    column = {"domain": "column", "concentration": "flux", "noise": "gaussian"}
    posterior = rf.sample(clipped, "ade", free=["background"], progress=False, **column)
    assert posterior.values["drift"] == pytest.approx(0.01, rel=0.05)
    assert posterior.values["mass"] == pytest.approx(AREA * VELOCITY, rel=0.01)
    assert posterior.goodness.rmse < 0.25 and "the record has a ceiling" in first_line(posterior)
