"""Other releases and flows, and questions that have no peak for an answer, in synthetic rivers."""

import json
from pathlib import Path

import numpy as np
import pytest
from plumes import gaussian, noisy

import rfaded_jax as rf
from rfaded_jax.cli.main import main

INPUTS = Path(__file__).with_name("inputs")
QUICK = {"progress": False, "profile": False}
FEW = {"draws": 40, "progress": False}
UNIFORM = {"k_beta": 0.2, "velocity": 1.0}
ENDS = np.array([10.0, 20.0])
TIMES = np.outer(ENDS, np.linspace(0.4, 1.9, 30))
pytestmark = pytest.mark.costly


def observed(c):
    return rf.Observations(ENDS[:, None], TIMES, noisy(c, 0, relative=0.01, absolute=0.002))


def peak(distance, **truth):
    """The time and height of a classical pulse's peak."""
    k_beta, velocity = truth["k_beta"], truth["velocity"]
    time = (np.hypot(k_beta, velocity * distance) - k_beta) / velocity**2
    return time, gaussian(distance, time, **truth)


def medians(answers):
    return [answers[name].median for name in ("peak_time", "peak_concentration")]


def holds(answer, value):
    return answer.interval[0] < value < answer.interval[1]


@pytest.fixture(scope="module")
def data():
    """40 of tracer in a discharge of 2."""
    return observed(gaussian(ENDS[:, None], TIMES, **UNIFORM, mass=20.0))


@pytest.fixture(scope="module")
def fit(data):
    return rf.fit(data, "ade", reaches="stations", injected=40.0, **QUICK)


@pytest.fixture(scope="module")
def diluted():
    """The discharge doubles in the second reach."""
    params = rf.Params(**UNIFORM, decay=np.array([0.0, np.log(2) / 10]))
    return observed(
        np.asarray(rf.predict(rf.Experiment(mass=20.0), params, ENDS[:, None], TIMES, reaches=ENDS))
    )


@pytest.mark.parametrize("x0", [-5.0, 12.0, 19.9, 20.0, 26.0])
def test_a_moved_release_meets_the_same_river(fit, x0):
    test, spill = (fit.breakthrough(45.0, fix=fix, **FEW) for fix in ({}, {"x0": x0}))
    time, height = peak(45.0 - x0, **UNIFORM, mass=20.0)
    assert holds(spill["peak_time"], time) and holds(spill["peak_concentration"], height)
    assert medians(spill) == pytest.approx([time, height], rel=0.25)
    if x0 <= 20:
        # Each draw has its own unknown reaches, and takes as long through them as it does for the test.
        np.testing.assert_allclose(test["peak_time"].draws - spill["peak_time"].draws, x0, atol=0.6)


def test_the_peak_is_in_proportion_to_the_mass(fit):
    spills = ({}, {"injected": 120.0}, {"fix": {"mass": 3 * fit.values["mass"]}})
    test, injected, fixed = (fit.breakthrough(30.0, **spill, **FEW) for spill in spills)
    np.testing.assert_allclose(
        injected["peak_concentration"].draws, 3 * test["peak_concentration"].draws, 1e-6
    )
    np.testing.assert_allclose(injected["peak_time"].draws, test["peak_time"].draws, 1e-6)
    assert medians(fixed) == pytest.approx(medians(injected), rel=0.01)


@pytest.mark.parametrize("spill", [{}, {"fix": {"x0": 15.0}, "flow_factor": 0.4}])
def test_every_draw_is_later_and_lower_further_down(fit, spill):
    each = [fit.breakthrough(x, **spill, **FEW) for x in (18.0, 24.0, 50.0, 700.0)]
    assert (np.diff([one["peak_time"].draws for one in each], axis=0) > 0).all()
    assert (np.diff([one["peak_concentration"].draws for one in each], axis=0) < 0).all()


def test_a_higher_flow_dilutes_and_speeds_up(fit):
    t = np.linspace(2.0, 40.0, 400)
    usual, high = (fit.forecast(15.0, t, flow_factor=f, draws=200, progress=False) for f in (1, 3))
    assert high.series[0].c.sum() * (t[1] - t[0]) == pytest.approx(40 / (3 * 2), rel=0.01)
    before, after = (each.series[0].answers["peak_time"] for each in (usual, high))
    powers = np.log(before.median / np.array([after.median, *after.interval])) / np.log(3)
    assert powers == pytest.approx([0.57, 0.57 + 1.96 * 0.25, 0.57 - 1.96 * 0.25], abs=0.04)
    assert high.release == {"flow_factor": 3} and "3 times the test's discharge" in str(high)


@pytest.mark.parametrize("factor", [0, -1.0, np.nan, np.inf, "2"])
def test_a_flow_factor_is_a_positive_number(fit, factor):
    with pytest.raises(rf.InputError, match="multiple of the test's"):
        fit.forecast(15.0, flow_factor=factor)


def test_a_spill_meets_the_discharge_at_its_own_place(diluted):
    t, spill = np.linspace(0.05, 25.0, 500), {"fix": {"x0": 12.0}, "injected": 100.0, **FEW}
    gauged = rf.fit(diluted, "ade", reaches="stations", discharge=[2.0, 4.0], **QUICK)
    area = gauged.forecast(19.0, t, **spill).series[0].c.sum() * (t[1] - t[0])
    assert area == pytest.approx(100 / (2 * 2**0.9), rel=0.06)
    ungauged = rf.fit(diluted, "ade", reaches="stations", injected=40.0, **QUICK)
    assert "a factor of 1.1 in area" in " ".join(ungauged.forecast(19.0, t, **spill).warnings)


@pytest.mark.parametrize("known", [{"injected": 40.0}, {"discharge": [2.0]}])
def test_a_fit_to_an_inflow_answers_for_a_mass(data, known):
    clock = np.linspace(0.5, 16.0, 80)
    inflow = rf.Observations(4.0, clock, gaussian(4.0, clock, **UNIFORM, mass=20.0))
    inlet = {"domain": "column", "inlet": "concentration", "fix": {"x0": 4.0}}
    fit = rf.fit(data, "ade", source=inflow, **inlet, **known, **QUICK)
    if "injected" in known:
        assert fit.derived["discharge[x=20]"].value == pytest.approx(2.0, rel=0.01)
    answers = fit.breakthrough(20.0, injected=400.0, **FEW)
    assert medians(answers) == pytest.approx(peak(16.0, **UNIFORM, mass=200.0), rel=0.04)


def test_a_mass_needs_a_flow(data):
    with pytest.raises(rf.InputError, match="--injected, or its --discharge"):
        rf.fit(data, "ade", reaches="stations", **QUICK).forecast(15.0, injected=5.0)


@pytest.mark.parametrize(("x", "x0"), [(-8.0, 0.0), (10.0, 18.0), (15.0, 30.0)])
def test_no_tracer_reaches_a_place_upstream(fit, x, x0):
    forecast = fit.forecast(x, threshold=0.01, fix={"x0": x0}, **FEW)
    assert "upstream of the release" in forecast.warnings[0] and "no tracer" in forecast.warnings[0]
    assert medians(forecast.series[0].answers) == [np.inf, 0.0]
    assert not forecast.series[0].upper.any()


def test_a_time_limit_before_the_peak_is_said(fit, tmp_path):
    early = fit.forecast(18.0, until=3.0, **FEW)
    assert "has not arrived" in early.warnings[0] and "not by 3" in str(early)
    assert medians(early.series[0].answers) == [np.inf, 0.0]
    assert str(rf.load(early.save(tmp_path / "early"))) == str(early)
    with pytest.warns(UserWarning, match="100% of the curves have not peaked"):
        rising = fit.breakthrough(18.0, until=15.0, **FEW)
    assert medians(rising) == pytest.approx([15.0, gaussian(18.0, 15.0, **UNIFORM, mass=20.0)], rel=0.03)


@pytest.mark.parametrize("reaches", ["stations", None])
def test_validation_takes_a_station_upstream_and_scores_the_rules(data, reaches, tmp_path):
    t = np.linspace(1.0, 30.0, 30)
    columns = (np.full(30, -4.0), data.x), (t, data.t), (noisy(0 * t, 1, absolute=0.002), data.c)
    checked = rf.validate(rf.Observations(*map(np.concatenate, columns)), "ade", reaches=reaches, **FEW)
    assert [each.label for each in checked.series] == ["x=20"]
    # At twice the distance both rules hold, so their scores are their widths.
    pace = np.exp(1.96 * 0.35)
    rules = {name: scores["rule"] for name, scores in checked.interval_scores.items()}
    widths = {"peak_concentration": 2 * 1.96 * 0.25, "peak_time": np.log((1 + pace) / (1 + 1 / pace))}
    assert rules == pytest.approx(widths, rel=1e-3)
    assert str(rf.load(checked.save(tmp_path / "checked"))) == str(checked)
    assert "pocket rule" in str(checked)


@pytest.mark.slow
@pytest.mark.parametrize("x0", [295, 300])
def test_a_release_at_the_last_station_arrives(x0, tmp_path, capsys):
    fit = rf.fit(INPUTS / "uniform_river.csv", "storage", reaches="stations", **QUICK)
    flags = f"--x 500 --threshold 5 --fix x0={x0} --draws 100 --json"
    assert main(["forecast", str(fit.save(tmp_path / "fit")), *flags.split()]) == 0
    answers = json.loads(capsys.readouterr().out)["series"][0]["answers"]
    lower, upper = answers["peak_concentration"]["interval"]
    assert lower < 116 < upper
    assert answers["peak_concentration"]["median"] == pytest.approx(116, rel=0.15)
    assert None not in answers["arrival_time"]["interval"]


@pytest.mark.slow
def test_the_reach_above_a_dead_logger_counts_as_unknown():
    fit = rf.fit(INPUTS / "dead_last_logger.csv", "storage", reaches="stations", **QUICK)
    forecast = fit.forecast(400.0, draws=100, progress=False)
    assert any("x=300 has a dead logger: there is no signal" in text for text in forecast.warnings)
    assert all(text in " ".join(forecast.warnings) for text in fit.warnings)
    time = forecast.series[0].answers["peak_time"]
    assert holds(time, 36) and time.median == pytest.approx(36, rel=0.1)
