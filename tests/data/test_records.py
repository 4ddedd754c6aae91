"""The screening of a logger's record, through `moments`. The files in records/ are synthetic."""

from pathlib import Path

import numpy as np
import pytest
from faulty_slugs import CAUSES, by_moments, outcome
from slugs import AREA, slug, steady, travel_times

import rfaded_jax as rf
from rfaded_jax.data.record.screen import Expected, faults_in, screen_record

RECORDS = Path(__file__).parent / "records"
SALT = {"injected": "600 g"}
CAMPBELL = {"calibration": "0.5 mg/L", "injected": "20 kg", "release": "10:00", "time_unit": "s"}


@pytest.mark.parametrize(
    ("name", "options", "quantity", "expected", "tolerance", "faults"),
    [
        ("rising_background.csv", SALT, "discharge", 0.1, 0.01, []),
        ("rising_background.csv", SALT, "drift", 0.0008, 0.02, []),
        ("probe_settling.csv", SALT, "discharge", 0.1, 0.01, []),
        ("one_spike.csv", {}, "area", 6000, 0.01, ["a spike"]),
        ("late_shoulder.csv", {}, "area", 9100, 0.005, []),
        ("clipped_peak.csv", SALT, "discharge", 0.1, 0.02, ["a ceiling"]),
        ("over_range.dat", CAMPBELL, "discharge", 0.0887, 0.05, ["a ceiling"]),
        ("two_slugs.csv", SALT, "discharge", 0.1, 0.01, ["a second slug"]),
        ("two_slugs_far_apart.csv", {"injected": "3 kg"}, "discharge", 0.05, 0.01, ["a second slug"]),
        ("gap_across_peak.csv", {"injected": "3 kg"}, "discharge", 0.05, 0.1, ["a gap"]),
        (
            "clock_change.csv",
            {"release": "2025-03-29 12:00", "time_unit": "min"},
            *("area", 20000, 0.005, ["a change of summer time"]),
        ),
        ("dip.csv", {"calibration": -1}, "area", 6000, 0.01, []),
        ("step_outlet.csv", {}, "plateau", 50, 0.01, []),
    ],
)
def test_a_faulty_record_gives_its_true_value_and_names_the_fault(
    name, options, quantity, expected, tolerance, faults
):
    result = rf.moments(RECORDS / name, **options)
    curve = result.series[0]
    assert curve.values[quantity] == pytest.approx(expected, rel=tolerance)
    assert abs(curve.values[quantity] - expected) < 2.5 * curve.stderr[quantity]
    assert faults_in(result.warnings) == faults
    assert all(fault in str(result).splitlines()[0] for fault in faults)


def test_a_shoulder_is_no_drift_and_a_spike_is_named():
    assert rf.moments(RECORDS / "late_shoulder.csv").series[0].values["drift"] == pytest.approx(0, abs=1e-5)
    assert "400 at t = 100" in rf.moments(RECORDS / "one_spike.csv").warnings[0]


def test_a_dip_is_refused_with_a_remedy():
    with pytest.raises(rf.InputError, match=r"is a dip.*--calibration -1"):
        rf.moments(RECORDS / "dip.csv")


@pytest.mark.parametrize("fault", CAUSES)
@pytest.mark.parametrize("seeds", [range(3), pytest.param(range(100), marks=pytest.mark.slow)])
def test_each_fault_gives_the_discharge_or_is_named(fault, seeds):
    close, named, blamed = np.array([outcome(by_moments, fault, seed) for seed in seeds]).T
    assert (close | named).mean() >= 0.97 and blamed.mean() <= 0.03


def test_a_longer_background_makes_the_area_no_worse():
    def error(start):
        area = rf.moments(slug(np.arange(start, 200.0), drift=0.02, noise=0.3)).series[0]
        assert area.values["area"] == pytest.approx(AREA, rel=0.01)
        return area.stderr["area"]

    assert error(-2000) < error(50)


def test_what_comes_before_the_release_is_never_the_curve():
    t = np.arange(-300.0, 300)
    handled = slug(t, noise=0.1).c + 300 * np.exp(-(((t + 200) / 10) ** 2))
    result = rf.moments({"t": t, "c": handled})
    assert result.series[0].values["area"] == pytest.approx(AREA, rel=0.005)
    assert "not steady at first" in str(result)


def test_a_window_picks_the_second_slug_or_keeps_both():
    second, both = (rf.moments(RECORDS / "two_slugs.csv", window=(start, None)) for start in (560, 0))
    assert second.series[0].values["peak_time"] == pytest.approx(740, abs=10)
    assert len(both.observations) == 260 and faults_in(both.warnings) == ["a second peak"]


@pytest.mark.parametrize("digits", [0, 1, 16])
@pytest.mark.parametrize("data", [slug(), steady(np.arange(600.0), 300), steady(np.arange(600.0))])
def test_rounding_and_plateaus_are_no_faults(data, digits):
    rounded = rf.Observations(data.x, data.t, data.c.round(digits))
    assert screen_record(rounded, Expected()) == (rounded, False)


def test_screening_twice_changes_nothing():
    once = screen_record(rf.read_observations(RECORDS / "clipped_peak.csv", x=100), Expected())[0]
    twice = screen_record(once, Expected())[0]
    assert twice.warnings == once.warnings and twice.to_frame().equals(once.to_frame())


def test_a_ceiling_is_saved(tmp_path):
    rf.moments(RECORDS / "clipped_peak.csv").save(tmp_path / "out")
    data = rf.load(tmp_path / "out").observations
    assert (data.at_least == (data.c == 127)).all() and not data.censored.any()
    assert (rf.read_observations(tmp_path / "out" / "observations.csv").c == data.c).all()


def test_more_tracer_downstream_is_said_and_less_is_not():
    t = np.arange(400.0)

    def faults(gain):
        c = [AREA * travel_times(50).pdf(t), gain * AREA * travel_times(100).pdf(t)]
        return faults_in(rf.moments(rf.Observations([[50], [100]], t, c)).warnings)

    assert faults(1.3) == ["more tracer downstream than upstream"] and faults(0.6) == []


def test_the_two_salt_loggers_are_said_to_differ(field_data):
    assert " times that of " in " ".join(
        rf.moments(sorted((field_data / "salt-slug").glob("*.csv"))).warnings
    )


@pytest.mark.parametrize(
    ("start", "jump", "release", "first"),
    [
        ("2025-03-30T01:00", 60, "2025-03-30 01:00", 0),
        ("2025-03-30T01:00", 60, "2025-03-30 03:10", -70),
        ("2025-10-26T02:00", -60, "2025-10-26 01:50", 10),
    ],
)
def test_time_runs_evenly_across_a_change_of_summer_time(start, jump, release, first):
    minutes = np.arange(0, 150, 10)
    stamps = np.datetime64(start) + (minutes + jump * (minutes >= 60)).astype("timedelta64[m]")
    table = {"Date Time": stamps.astype(str).tolist(), "c": np.sin(minutes)}
    data = rf.read_observations(table, x=1, release=release, time_unit="min")
    assert data.t == pytest.approx(first + minutes)
    assert not any("backward" in warning for warning in data.warnings)


def test_an_hour_that_is_missing_on_a_weekday_stays_missing():
    minutes = np.r_[0:60:10, 120:200:10]
    stamps = np.datetime64("2025-03-27T01:00") + minutes.astype("timedelta64[m]")
    table = {"Date Time": stamps.astype(str).tolist(), "c": np.sin(minutes)}
    assert rf.read_observations(table, x=1, release="01:00", time_unit="min").t == pytest.approx(minutes)


@pytest.mark.costly
@pytest.mark.parametrize("seed", range(5))
def test_odd_records_are_screened_without_an_error_of_ours(seed):
    random = np.random.default_rng(seed)
    for size in (10, 15, 30, 31, 120):
        t = np.cumsum(random.exponential(size=size) ** random.integers(2)) - random.integers(size)
        ramp, steps = np.linspace(0, 1, size), random.integers(3, size=size)
        for c in (
            ramp,
            -ramp,
            0 * ramp,
            steps,
            np.cumsum(steps - 1),
            np.sort(steps),
            random.standard_cauchy(size),
        ):
            data = rf.Observations(1, t, c)
            try:
                kept = screen_record(data, Expected())[0]
                assert np.isin(kept.t, t).all()
                rf.moments(data)
            except rf.InputError as error:
                assert "No curve" in str(error) or "is a dip" in str(error)
