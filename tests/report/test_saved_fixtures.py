"""Synthetic results as release 0.1 saved them, less their figures. Every release must open them.

Never write these folders again: when the format grows, add new ones.
"""

import math
from pathlib import Path

import made_up
import numpy as np
import pytest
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
