"""Synthetic results as they were saved, less their figures. Every release must open them.

Never write these folders again: when the format grows, add new ones.
"""

import math
from pathlib import Path

import made_up
import media
import numpy as np
import pytest
import several
from matplotlib.figure import Figure

import rfaded_jax as rf

SAVED = Path(__file__).parents[1] / "saved" / "v1"


def test_a_fit_prints_plots_and_predicts_the_classical_plume():
    result = rf.load(SAVED / "fit")
    k, v, mass = (result.values[name] for name in ("k_beta", "velocity", "mass[t=9]"))
    assert (k, v, mass) == pytest.approx((0.5, 1.0, 10.0), rel=0.02)
    x = np.linspace(2.0, 16.0, 8)
    expected = mass * np.exp(-((x - 9 * v) ** 2) / (36 * k)) / math.sqrt(36 * math.pi * k)
    np.testing.assert_allclose(result.predict(x, 9.0), expected, rtol=1e-6)
    assert "m^2/d" in str(result)
    assert result.observations.censored.any()
    assert len(result.plot(Figure()).axes) == len(result.plot_profiles(Figure()).axes) == 4


def test_a_fit_keeps_every_option():
    """Its numbers are made up."""
    result = rf.load(SAVED / "fit-with-every-option")
    options, grid = result.options, rf.Grid(64, 32, 10 / 3, "centered", "trapezoid", 2)
    assert (options.source, options.domain, options.fix) == ("inflow", (-1.0, 7.5), {"decay": 0.1})
    assert (options.student_t, options.correlated, options.bin_width) == (4.0, True, 0.1)
    assert options.grid == result.resolution.grid == grid
    np.testing.assert_array_equal(options.inflow, [[0, 1 / 3], [1e-300, 2.0]])
    assert result.parameters["t0"].interval == (-math.inf, 1 / 3)
    assert result.observations.series[:4].tolist() == ["=1+1", "'quoted", "NA", "007"]
    assert result.rivals[0].sse == 2 / 3


def test_a_comparison_holds_its_results():
    ranking = rf.load(SAVED / "comparison")
    assert list(ranking.results) == [rank.model for rank in ranking.table] == ["classical", "too fast"]
    assert [result.aicc for result in ranking.results.values()] == [rank.score for rank in ranking.table]
    assert "classical ranks first" in str(ranking)


def test_a_simulation_gives_its_values():
    run = rf.load(SAVED / "simulation")
    np.testing.assert_allclose(run.c, made_up.gaussian(run.x, run.t[:, None]), rtol=1e-6)
    assert run.values["k_beta"] == run.options.fix["k_beta"]
    assert "Simulated a pulse" in str(run)
    assert len(run.plot().axes) == 2


def test_a_river_keeps_its_reaches():
    """The classical plume of `made_up`, at two stations."""
    river = rf.load(SAVED / "reaches")
    assert river.options.reaches == (10.0, 20.0)
    np.testing.assert_allclose(river.params.velocity, [1.0, 1.0], rtol=0.02)
    assert river.derived["discharge[x=10]"].value == pytest.approx(2.0, rel=0.03)
    assert "ends at" in str(river)


def test_a_forecast_and_a_validation_keep_their_answers():
    forecast, validation = rf.load(SAVED / "forecast"), rf.load(SAVED / "validation")
    assert (forecast.threshold, forecast.release) == (0.1, {"t0": 2.0})
    assert forecast.series[0].answers["peak_time"].median == pytest.approx(16.5, abs=0.2)
    assert forecast.series[0].answers["arrival_time"].draws.size == 10
    assert validation.series[0].measured["peak_time"] == pytest.approx(19.5, abs=0.5)
    assert "Validation" in str(validation)
    assert len(validation.plot(Figure()).axes) == 1


def test_a_campaign_holds_its_fits_and_its_failures():
    campaign = rf.load(SAVED / "campaign")
    assert [fit.values["k_beta"] for fit in campaign.results.values()] == pytest.approx([0.5, 0.5], rel=0.1)
    assert list(campaign.failures) == ["source 2"]
    assert "2 of 3 curves" in str(campaign)


@pytest.mark.parametrize("name", ["unknown-source", "unknown-source-posterior"])
def test_an_unknown_source_keeps_its_function(name):
    result = rf.load(SAVED / name)
    error, held = media.judged(result.fields["source"], media.two_humps, np.linspace(0, 120, 121))
    assert error < 0.1 and held > 0.88
    assert "source(t) runs from 0" in str(result)
    assert len(result.plot_fields(Figure()).axes) == 1


def test_a_varied_coefficient_keeps_its_function():
    """The synthetic medium of `rfaded example`."""
    result = rf.load(SAVED / "varied-coefficient")
    lower, upper = result.fields["k_beta"].band([12.0, 28.0])
    assert np.all((lower < [1.23, 0.274]) & (upper > [1.23, 0.274]) & (upper < 1.5 * lower))
    assert result.params.k_beta(12.0, 0.0) == pytest.approx(1.23, rel=0.05)


def test_two_tracers_keep_their_uptake_their_forecast_and_their_moments():
    """The synthetic pair of `several`."""
    fit, forecast, moments = (rf.load(SAVED / f"tracers{kind}") for kind in ("", "-forecast", "-moments"))
    length = several.uptake_length(1.4, 0.7, 0.03)
    assert fit.derived["uptake_length[tracer=N]"].value == pytest.approx(length, rel=0.02)
    assert (fit.options.injected, fit.options.channel_width) == (pytest.approx((4e5, 8e5)), 1.5)
    peak = several.slug(50.0, np.linspace(20, 60, 200), 0.8e6 / 120 * 1.4, **several.STREAM, decay=0.03).max()
    assert [each.tracer for each in forecast.series] == ["Cl", "N"]
    assert forecast.series[1].answers["peak_concentration"].median == pytest.approx(2.5 + peak, rel=0.02)
    assert moments.observations.units["c[tracer=N]"] == "ug/L"
    assert "uptake_length" in str(moments)


def test_series_keep_the_draws_of_their_own_values():
    """The synthetic columns of `several`."""
    posterior = rf.load(SAVED / "series-posterior")
    speeds = [np.median(posterior.draws[f"velocity[{label}]"]) for label in "ABC"]
    assert speeds == pytest.approx([10, 25, 60], rel=0.02)
    assert posterior.values["duration[C]"] == 1
