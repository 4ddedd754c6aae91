import io
from itertools import islice

import numpy as np
import pytest
import slugs
from scipy import optimize
from slugs import AREA, DISPERSION, VELOCITY, slug, steady, travel_times

import rfaded_jax as rf

UNITS = {"x": "m", "t": "s", "c": "mg/L"}


def measured(data, **options):
    """The values of the first curve, and all warnings as one text."""
    result = rf.moments(data, **options)
    return result.series[0].values, " ".join(result.warnings)


def changed(data, c, **keywords):
    return rf.Observations(data.x, data.t, c, **keywords)


@pytest.mark.parametrize("drift", [0.0, 0.02, -0.02])
def test_a_clean_slug_gives_the_closed_forms_without_a_warning(drift):
    result, times = rf.moments(slug(drift=drift)), travel_times()
    curve, peak = result.series[0], optimize.fminbound(lambda t: -times.pdf(t), 50, 150)
    arrival = optimize.brentq(lambda t: times.pdf(t) - times.pdf(peak) / 100, 1, peak)
    expected = {"area": AREA, "mean_time": 100, "velocity": VELOCITY, "background": 20 + drift * curve.start}
    expected |= {f"time_{p}": times.ppf(p / 100) for p in (10, 50, 90)}
    expected |= {"peak_concentration": AREA * times.pdf(peak), "arrival_time": arrival}
    assert {name: curve.values[name] for name in expected} == pytest.approx(expected, rel=1e-3)
    assert (curve.values["variance"], curve.values["dispersion"]) == pytest.approx(
        (200, DISPERSION), rel=5e-3
    )
    assert curve.values["drift"] == pytest.approx(drift, abs=1e-4)
    assert curve.values["peak_time"] == pytest.approx(peak, abs=0.5)
    assert (curve.shape, result.warnings) == ("pulse", ())


def test_the_standard_errors_match_the_scatter_of_repeated_tests():
    curves = [
        rf.moments(slug(drift=0.02, noise=0.5, seed=seed), injected=AREA).series[0] for seed in range(30)
    ]
    truth = {"area": AREA, "mean_time": 100, "variance": 200, "dispersion": DISPERSION, "discharge": 1}
    for name, value in (truth | {"velocity": VELOCITY, "time_50": travel_times().median()}).items():
        scores = [(curve.values[name] - value) / curve.stderr[name] for curve in curves]
        assert 0.4 < np.sqrt(np.mean(np.square(scores))) < 1.4, name


@pytest.mark.parametrize("count", [60, pytest.param(1000, marks=pytest.mark.slow)])
def test_with_drift_noise_and_a_cut_tail_the_area_is_within_2_percent_or_there_is_a_warning(count):
    for seed in range(count):
        data, area, _ = slugs.troubled(seed)
        result = rf.moments(data)
        warned = any("area" in warning for warning in result.warnings)
        assert warned or result.series[0].values["area"] == pytest.approx(area, rel=0.02), seed


def test_a_whole_and_quiet_record_seldom_gets_that_warning():
    records = islice((data for data, _, easy in map(slugs.troubled, range(1000)) if easy), 30)
    assert np.mean(["area" in measured(data)[1] for data in records]) < 1 / 3


def test_a_cut_tail_is_extrapolated_and_its_share_is_told():
    t = np.arange(-50.0, 60.5, 0.5)
    values, warnings = measured({"t": t, "c": 5 + np.clip(t, 0, 10) * np.exp(-np.maximum(t - 10, 0) / 25)})
    assert values["area"] == pytest.approx(50 + 250, rel=3e-3)
    assert values["tail_fraction"] == pytest.approx(250 * np.exp(-2) / 300, rel=0.03)
    assert "ends too soon" in warnings


@pytest.mark.parametrize("end", [90, 99, 105])
def test_a_record_that_ends_near_the_peak_gives_no_discharge(end):
    values, warnings = measured(slug(np.arange(end), noise=0.2), injected=1)
    assert values["area"] is values["discharge"] is values["mean_time"] is None
    assert "ends too soon" in warnings


def test_a_power_law_tail_is_pointed_out():
    t = np.arange(-20.0, 400.0)
    _, warnings = measured({"t": t, "c": np.clip(t / 10, 0, None) ** 2 / (1 + np.abs(t / 10)) ** 3.6})
    assert "power of time" in warnings


def test_a_slow_tail_that_passes_for_a_drift_is_in_the_error():
    data = slug(np.arange(1500.0), drift=1e-4, noise=0.01)
    slow = 0.3 * np.exp(-data.t / 800) * travel_times().cdf(data.t)
    result = rf.moments(changed(data, data.c + slow))
    curve, area = result.series[0], AREA + 0.3 * 800 * np.exp(-100 / 800)
    assert abs(curve.values["area"] - area) < 2 * curve.stderr["area"]


def test_stations_give_the_reach_between_them_whatever_the_clock():
    t = np.arange(500.0)
    far, near = (rf.Observations(x, t + 1000, slug(t, x).c) for x in (120.0, 50.0))
    (reach,) = rf.moments([far, near]).reaches
    assert (reach.upstream, reach.downstream) == ("x=50", "x=120")
    assert reach.values == pytest.approx({"velocity": VELOCITY, "dispersion": DISPERSION}, rel=5e-3)


def test_a_curve_that_narrows_downstream_gives_no_dispersion():
    near = slug()
    result = rf.moments([near, rf.Observations(90.0, near.t / 2 + 130, near.c)])
    assert result.reaches[0].values == {"velocity": pytest.approx(VELOCITY, rel=1e-3), "dispersion": None}
    assert "variance does not grow" in result.warnings[0]


def test_a_step_gives_its_plateau_and_the_moments_of_its_rise():
    values, warnings = measured(
        steady(np.arange(0.0, 300.0, 5.0)), injection_rate="4 g/s", discharge="400 L/s"
    )
    expected = {"plateau": 8, "discharge": 0.5, "recovery": 0.8, "mean_time": 100, "variance": 200}
    assert {name: values[name] for name in expected} == pytest.approx(expected, rel=5e-3)
    assert (values["area"], warnings) == (None, "")


def test_a_long_injection_gives_a_velocity_only_with_its_duration():
    data = steady(np.arange(700.0), 200)
    values, warnings = measured(data, injected="0.8 kg")
    assert (values["plateau"], values["discharge"]) == pytest.approx((8, 0.5), rel=2e-3)
    assert values["velocity"] is None
    assert "--duration" in warnings
    values, warnings = measured(data, duration=200)
    assert (values["mean_time"], values["variance"]) == pytest.approx((200, 200 + 200**2 / 12), rel=1e-3)
    # The dispersion is from the 6% of that variance which the injection does not explain.
    assert (values["velocity"], values["dispersion"]) == pytest.approx((VELOCITY, DISPERSION), rel=0.01)
    assert not warnings


@pytest.mark.parametrize(
    ("data", "option", "remedy"),
    [(slug(), "injection_rate", "--injected"), (steady(np.arange(300.0)), "injected", "--injection-rate")],
)
def test_an_amount_of_the_wrong_kind_gives_no_discharge(data, option, remedy):
    values, warnings = measured(data, **{option: 1.0})
    assert values["discharge"] is None
    assert remedy in warnings


@pytest.mark.parametrize(
    ("units", "injected", "discharge", "expected", "unit"),
    [
        ({}, 8000, 1, 2.0, None),
        (UNITS, "8000", "1 L/s", 2.0, "L/s"),
        (UNITS, "8 kg", "1 m³/s", 2.0, "m3/s"),
        (UNITS, "8e3g", 1000, 2.0, "m3/s"),
        ({"t": "min", "c": "µg/L"}, "480 g", "3600 m^3/h", 2.0, "m3/s"),
        ({"t": "h", "c": "ppb"}, "28.8 kg", "35.3147 cfs", 2.0, "m3/s"),
        ({"t": "s", "c": "mM"}, "8 kmol", "1000 l/sec", 2.0, "m3/s"),
        ({"t": "s", "c": "g/m3"}, "17.637 lb", "1 m3/s", 2.0, "m3/s"),
    ],
)
def test_discharge_and_recovery_in_any_units(units, injected, discharge, expected, unit):
    result = rf.moments(slug(units=units), injected=injected, discharge=discharge)
    values = result.series[0].values
    assert (values["discharge"], values["recovery"]) == pytest.approx((expected, 0.5), rel=1e-3)
    assert result.units["discharge"] == unit


@pytest.mark.parametrize(
    ("units", "options", "message"),
    [
        ({}, {"injected": "1 kg"}, "its heading.*--time-unit"),
        ({"t": "s", "c": "uS/cm"}, {"injected": "1 kg"}, "uS/cm.*--calibration"),
        ({"t": "s", "c": "ppt"}, {"injected": "1 kg"}, "no known mass per volume"),
        (UNITS, {"injected": "1 mol"}, "Give it in mg"),
        (UNITS, {"injected": "1 kg/s"}, "no known unit of mass"),
        (UNITS, {"injected": 1, "discharge": "5 ML/D"}, "no known unit of discharge"),
        (UNITS, {"injected": "1,5 kg"}, "number above 0"),
        (UNITS, {"injected": 0}, "number above 0"),
        (UNITS, {"injected": np.nan}, "number above 0"),
        (UNITS, {"injected": 1, "injection_rate": 1}, "not both"),
        (UNITS, {"discharge": 1}, "--injected"),
        (UNITS, {"duration": -1}, "duration"),
        (UNITS, {"background": "low"}, "background"),
        (UNITS, {"background": 500}, "No curve"),
        (UNITS, {"windw": "0,9"}, "Did you mean 'window'"),
    ],
)
def test_bad_options_are_refused(units, options, message):
    with pytest.raises(rf.InputError, match=message):
        rf.moments(slug(units=units), **options)


def test_the_remedies_for_missing_units_work():
    values, warnings = measured({"t": slug().t, "c (mg/L)": slug().c}, injected="8 kg", time_unit="s")
    assert (values["discharge"], warnings) == (pytest.approx(2, rel=1e-3), "")


def test_more_tracer_than_was_injected_is_doubted():
    assert "recovery is 200%" in measured(slug(), injected=AREA, discharge=2)[1]


@pytest.mark.parametrize(
    "c",
    [np.full(300, 7.0), np.random.default_rng(0).normal(size=300), 200 - slug(noise=0.1).c],
    ids=["level", "noise", "dip"],
)
def test_a_record_without_a_curve_is_refused_alone_and_marked_among_others(c):
    empty = rf.Observations(90.0, np.arange(300.0), c)
    with pytest.raises(rf.InputError, match=r"No curve|is a dip"):
        rf.moments(empty)
    result = rf.moments([slug(), empty])
    assert [curve.shape for curve in result.series] == ["pulse", "none"]
    assert any(warning.startswith("x=90: No curve") for warning in result.warnings)


def test_snapshots_are_refused():
    with pytest.raises(rf.InputError, match="curve in time"):
        rf.moments({"x": np.arange(20), "c": np.hanning(20)}, t=5)


def test_no_distance_is_needed(tmp_path):
    rows = [f"{t},{c}" for t, c in zip(slug().t, slug().c, strict=True)]
    text = "\n".join(["time,conc", *rows])
    for name in ("up.csv", "down.csv"):
        (tmp_path / name).write_text(text)
    wells = "\n".join(["well,time,conc", *(f"{well},{row}" for well in "AB" for row in rows)])
    for data, labels in [
        (io.StringIO(text), ["curve"]),
        (io.StringIO("\n".join(rows)), ["curve"]),
        (io.StringIO(wells), ["A", "B"]),
        ([tmp_path / "up.csv", tmp_path / "down.csv"], ["up.csv", "down.csv"]),
    ]:
        result = rf.moments(data)
        assert [(c.label, c.x, c.values["velocity"]) for c in result.series] == [
            (s, None, None) for s in labels
        ]
        assert result.series[-1].values["area"] == pytest.approx(AREA, rel=1e-3)
        assert not result.reaches
        assert "as given" not in str(result.observations)


def test_clock_times_give_a_velocity_only_with_a_release():
    stamps = [f"2024-05-01 10:{int(t) // 60:02}:{int(t) % 60:02}" for t in slug().t]
    data = {"time": stamps, "c": slug().c}
    assert measured(data, x=50)[0]["velocity"] is None
    values, _ = measured(data, x=50, release="10:00", time_unit="s")
    assert values["velocity"] == pytest.approx(VELOCITY, rel=1e-3)


@pytest.mark.parametrize("zero", [0, 400])
def test_a_logger_out_of_the_water_is_no_part_of_the_curve(zero):
    data = slug(np.arange(-200.0, 700.0), background=400, noise=0.2)
    values, warnings = measured(changed(data, np.where((data.t < -120) | (data.t > 500), 3.0, data.c) - zero))
    assert values["area"] == pytest.approx(AREA, rel=0.01)
    assert "out of the water" in warnings


def test_a_spike_is_not_the_curve_and_a_second_slug_is_pointed_out():
    data = slug(np.arange(900.0), noise=0.1)
    values, _ = measured(changed(data, data.c + 500 * (data.t == 800)))
    assert values["area"] == pytest.approx(AREA, rel=0.01)
    values, warnings = measured(changed(data, data.c + AREA / 2 * travel_times().pdf(data.t - 600)))
    assert values["area"] == pytest.approx(AREA, rel=0.01)
    assert "also rise around t = 69" in warnings


def test_a_background_that_was_not_seen_is_guessed_aloud_or_given():
    data = slug(np.arange(70.0, 300.0))
    values, warnings = measured(data)
    assert values["background"] == pytest.approx(20, rel=1e-3)
    assert "--background" in warnings
    values, warnings = measured(data, background=20)
    assert values["area"] == pytest.approx(AREA * travel_times().sf(70), rel=1e-3)
    assert "--background" not in warnings
    assert "starts at" in measured(slug(np.arange(85.0, 300.0)), background=20)[1]


def test_order_and_replicates_do_not_matter():
    t = np.random.default_rng(0).permutation(np.tile(np.arange(300.0), 2))
    assert measured(slug(t))[0] == pytest.approx(measured(slug())[0], abs=1e-6)


def test_what_non_detects_may_hide_is_in_the_error():
    data = slug(background=0.0)
    curve = rf.moments(changed(data, np.maximum(data.c, 10), censored=data.c < 10)).series[0]
    assert curve.values["area"] == pytest.approx(data.c[data.c >= 10].sum(), rel=5e-3)
    assert AREA - curve.values["area"] < 2 * curve.stderr["area"]


def test_a_stated_sigma_sizes_the_error():
    curve = rf.moments(slug(sigma=2.0), background=20).series[0]
    assert curve.stderr["area"] == pytest.approx(2 * np.sqrt(curve.end - curve.start), rel=0.25)


def test_the_gauging_gives_the_discharge_of_its_course(field_data):
    """The course finds 0.49 mg/L for each uS/cm, and 11.9 m3/s from 100 kg."""
    values, warnings = measured(field_data / "gauging/raw.csv", injected=100_000 / 0.49)
    assert (values["discharge"], warnings) == (pytest.approx(11.9, rel=0.01), "")


def test_a_sand_column_gives_the_velocity_of_its_flux_averaged_fit(field_data):
    values, _ = measured(field_data / "sand-columns/tidy-11cm.csv")
    assert (values["plateau"], values["velocity"]) == pytest.approx((1, 2.4375), rel=5e-3)


def test_uvas_creek_gives_its_plateau_and_the_length_of_its_injection(field_data):
    values, _ = measured(field_data / "uvas-creek/tidy.csv")
    assert (values["plateau"], values["area"]) == pytest.approx((11.4 - 3.7, 3 * (11.4 - 3.7)), rel=0.02)
