"""A synthetic river of three unlike reaches: its fit, its forecasts and their validation."""

import json

import numpy as np
import optax
import pytest
from matplotlib.figure import Figure
from plumes import gaussian, noisy

import rfaded_jax as rf
from rfaded_jax.cli.main import main

ENDS = [10.0, 25.0, 36.0]
TRUTH = {"velocity": [1.0, 0.7, 1.1], "k_beta": [0.15, 0.25, 0.2], "decay": [0.0, 0.01, 0.005]}
pytestmark = pytest.mark.costly


def curves(x, t):
    params = rf.Params(**{name: np.array(values) for name, values in TRUTH.items()})
    return np.asarray(rf.predict(rf.Experiment(mass=20.0), params, x, t, reaches=ENDS))


@pytest.fixture(scope="module")
def peaks():
    t = np.linspace(5.0, 50.0, 4501)
    return t[curves(np.array(ENDS)[:, None], t).argmax(axis=1)]


@pytest.fixture(scope="module")
def data():
    x, t = np.array(ENDS)[:, None], np.outer([10.0, 31.0, 41.0], np.linspace(0.5, 1.7, 30))
    return rf.Observations(x, t, noisy(curves(x, t), 0, relative=0.02, absolute=0.005))


@pytest.fixture(scope="module")
def fit(data):
    return rf.fit(data, "ade", reaches="stations", injected=40.0, progress=False)


def test_each_reach_gets_its_own_values(fit):
    assert fit.converged and not fit.goodness.misses
    for kind, values in TRUTH.items():
        for number, value in enumerate(values, 1):
            estimate = fit.parameters[f"{kind}[reach={number}]"]
            assert estimate.value == pytest.approx(value, abs=4 * (estimate.stderr or 0.0)), (kind, number)
    assert len(fit.plot(Figure()).axes) == 4 + len(ENDS)
    assert len(fit.plot_reaches(Figure()).axes) >= len(TRUTH)


def test_a_line_search_goes_down_the_same_loss(data):
    options = {"reaches": "stations", "noise": "gaussian", "progress": False}
    usual, own = (rf.fit(data, "ade", **options, **extra) for extra in ({}, {"optimizer": optax.lbfgs()}))
    assert own.converged
    for name in usual.free:
        assert own.values[name] == pytest.approx(usual.values[name], abs=0.1 * usual.parameters[name].stderr)


def test_a_shared_parameter_has_one_value(data):
    shared = rf.fit(data, "ade", reaches=ENDS, share=["k_beta"], starts=1, progress=False)
    assert [name for name in shared.free if name.startswith("k_beta")] == ["k_beta"]
    assert 0.15 < shared.values["k_beta"] < 0.25


def test_constant_coefficients_own_up(data):
    constant = rf.fit(data, "ade", progress=False)
    assert "--reaches stations" in constant.warnings[0]
    with pytest.warns(UserWarning, match="assumes that the coefficients stay"):
        constant.predict(60.0, 70.0)


def test_unknown_reaches_widen_the_forecast(fit, peaks):
    last, beyond = (fit.breakthrough(x, draws=100, progress=False)["peak_time"] for x in (36.0, 50.0))
    assert last.interval[0] < peaks[2] < last.interval[1] < last.interval[0] + 1
    # 14 more at the speeds of the slowest and the fastest known reach.
    assert beyond.interval[0] < peaks[2] + 14 / 1.1 and beyond.interval[1] > peaks[2] + 14 / 0.7
    lower, upper = fit.band(50.0, 57.0)
    assert 3 * lower < fit.predict(50.0, 57.0) < upper


def test_another_release_scales_and_shifts_the_curve(fit):
    t = np.linspace(4.0, 10.0, 7)
    other = fit.forecast(6.0, t, fix={"x0": 2.0, "t0": 3.0}, injected=400.0, draws=20, progress=False)
    expected = gaussian(4.0, t - 3, k_beta=0.15, velocity=1.0, mass=200.0)
    np.testing.assert_allclose(other.series[0].c, expected, atol=0.03 * expected.max())


def test_the_commands_forecast_from_a_saved_fit(fit, tmp_path, capsys):
    saved = fit.save(tmp_path / "fit")
    assert (saved / "reaches.png").exists()
    assert str(rf.load(saved)) == str(fit)
    out = str(tmp_path / "spill")
    assert main(["forecast", str(saved), "--x", "30,50", "--threshold", "0.2", "--json", "--out", out]) == 0
    assert rf.load(out).to_dict() == json.loads(capsys.readouterr().out)
    answers = rf.load(out).series[1].answers
    assert 41 < answers["arrival_time"].median < answers["peak_time"].median
    assert main(["forecast", out, "--x", "30"]) == main(["forecast", str(saved)]) == 2


def test_validation_tells_a_model_that_holds_from_one_that_does_not(data, peaks):
    good = rf.validate(data, "ade", reaches="stations", draws=100, progress=False)
    assert good.score["peak_time"] == (2, 2) and good.series[0].held["peak_concentration"]
    # The third reach spreads a fifth as much as the second, which puts its peak at the interval's upper end.
    lower, upper = good.series[1].answers["peak_concentration"].interval
    assert lower < good.series[1].measured["peak_concentration"] < 1.1 * upper
    assert [each.measured["peak_time"] for each in good.series] == pytest.approx(peaks[1:], abs=0.5)
    bad = rf.validate(data, "ade", draws=100, progress=False)
    assert bad.score["peak_time"][0] == 0
    assert "--reaches stations" in bad.warnings[0]


def test_snapshots_are_forecast_from_earlier_ones():
    x, t = np.linspace(-2.0, 22.0, 40), np.array([[4.0], [8.0], [12.0]])
    plume = rf.Observations(x, t, noisy(gaussian(x, t, k_beta=0.3, velocity=1.0), 0, absolute=0.002))
    checked = rf.validate(plume, "ade", draws=100, progress=False)
    assert [each.label for each in checked.series] == ["t=8", "t=12"]
    for each, when in zip(checked.series, (8.0, 12.0), strict=True):
        assert each.answers["peak_place"].median == pytest.approx(when, abs=0.15)
        assert each.measured["nse"] > 0.99


def test_a_posterior_forecasts_as_its_fit_does(fit):
    posterior = rf.sample(fit, chains=2, progress=False)
    assert posterior.converged
    own, theirs = (each.breakthrough(50.0, progress=False)["peak_time"] for each in (posterior, fit))
    assert own.interval == pytest.approx(theirs.interval, rel=0.05)
    lower, upper = posterior.band(50.0, 57.0)
    assert lower < posterior.predict(50.0, 57.0) < upper > 3 * lower


def test_simulate_takes_a_value_for_each_reach(data):
    fix = {f"{kind}[reach={j}]": v for kind, values in TRUTH.items() for j, v in enumerate(values, 1)}
    rows = data.x == 25
    run = rf.simulate(x=25.0, t=data.t[rows], fix=fix | {"mass": 20.0}, reaches=ENDS)
    np.testing.assert_allclose(run.c.ravel(), data.c[rows], rtol=0.08, atol=0.02)
