"""Least-squares fits by independent code, which ours must reach without starting values."""

import numpy as np
import pytest

import rfaded_jax as rf

MADE = {"noise": "log", "bin_width": 10, "mass_per_series": True}
slow = pytest.mark.slow


def warned(result, words):
    return any(words in warning for warning in result.warnings)


def assert_values(result, expected, rel=5e-3):
    assert result.converged
    assert {name: result.values[name] for name in expected} == pytest.approx(expected, rel=rel)


@pytest.mark.parametrize("method", ["exact", pytest.param("grid", marks=slow)])
def test_made_ade_is_not_identifiable(field_data, method):
    result = rf.fit(field_data / "made/tidy.csv", "ade", method=method, **MADE)
    assert result.sse == pytest.approx(69.4, rel=1e-3)
    assert_values(result, {"k_beta": 9.9})
    assert warned(result, "hardly determine k_beta")


@slow
@pytest.mark.parametrize("method", ["exact", "grid"])
def test_made_skewed_runs_to_beta_near_one_and_riesz_to_senseless_masses(field_data, method):
    skewed = rf.fit(field_data / "made/tidy.csv", "skewed", method=method, **MADE)
    assert skewed.converged
    assert skewed.sse < 44.11
    assert warned(skewed, "beta is at its lower limit")
    riesz = rf.fit(field_data / "made/tidy.csv", "riesz", method=method, **MADE)
    assert riesz.sse < 36.6
    assert all(warned(riesz, words) for words in ("alpha = 0.0", "beta is at its upper", "no physical sense"))


@slow
@pytest.mark.parametrize(
    ("model", "fix", "sse", "expected"),
    [
        ("skewed", {"beta": 1.1}, 47.87, {"k_beta": 0.0428, "skew": 0.971, "velocity": 0.258}),
        ("skewed", {"beta": 1.02}, 44.11, {}),
        ("riesz", {"alpha": 0.4}, 41.0, {}),  # k_beta runs to 0 here, so every beta fits alike.
        ("riesz", {"alpha": 0.1}, 36.6, {"beta": 2.0}),
    ],
)
def test_made_with_an_order_fixed(field_data, model, fix, sse, expected):
    result = rf.fit(field_data / "made/tidy.csv", model, fix=fix, profile=False, **MADE)
    assert result.sse < 1.005 * sse
    assert_values(result, expected)


@slow
@pytest.mark.parametrize("profile", [False, None])
def test_an_order_whose_coefficient_vanishes_is_not_determined(field_data, profile):
    result = rf.fit(field_data / "made/tidy.csv", "riesz", fix={"alpha": 0.4}, profile=profile, **MADE)
    assert result.values["k_beta"] < 1e-5
    assert warned(result, "the data do not determine it")
    assert not warned(result, "would go further")


def test_red_cedar_ranks_delay_then_skewed_then_ade(field_data):
    comparison = rf.compare(field_data / "red-cedar/tidy-3100m.csv", ["ade", "skewed", "delay"], noise="sqrt")
    assert [rank.model for rank in comparison.table] == ["delay", "skewed", "ade"]
    assert [rank.sse for rank in comparison.table] == pytest.approx([5.457, 14.06, 50.05], rel=5e-4)
    delay, skewed, ade = comparison.results.values()
    assert_values(ade, {"k_beta": 588.1, "velocity": 26.98})
    assert_values(skewed, {"k_beta": 50.7, "beta": 1.568, "skew": -1.0, "velocity": 25.92})
    assert_values(delay, {"k_beta": 239.4, "velocity": 28.28, "k_gamma": 0.0451, "gamma": 0.857, "tau": 8.68})
    assert warned(skewed, "skew is at its lower limit")
    # The misfit has a second minimum there.
    assert delay.parameters["tau"].interval[0] < 7.06


@slow
@pytest.mark.parametrize(("model", "sse"), [("ade", 162.5), ("skewed", 37.76), ("delay", 27.46)])
def test_red_cedar_upstream(field_data, model, sse):
    result = rf.fit(field_data / "red-cedar/tidy-1400m.csv", model, noise="sqrt")
    assert result.converged
    assert result.sse < 1.005 * sse


@slow
@pytest.mark.parametrize(
    ("path", "noise", "model", "sse"),
    [
        ("red-cedar/tidy-3100m.csv", "sqrt", "storage2", 1.156),
        # With gamma at 0.01, the limit of the search. It would be 1.432 at 0.
        ("red-cedar/tidy-3100m.csv", "sqrt", "tempered", 1.441),
        ("red-cedar/tidy-1400m.csv", "sqrt", "storage", 12.90),
        ("red-cedar/tidy-1400m.csv", "sqrt", "storage2", 10.16),
        ("red-cedar/tidy-1400m.csv", "sqrt", "tempered", 11.31),
        ("andrews/tidy.csv", "log", "tempered", 0.918),
        ("andrews/tidy.csv", "log", "storage", 23.6),
    ],
)
def test_storage_and_tempering_in_streams(field_data, path, noise, model, sse):
    result = rf.fit(field_data / path, model, noise=noise)
    assert result.converged
    assert result.sse < 1.005 * sse


@slow
def test_red_cedar_with_a_storage_zone(field_data):
    result = rf.fit(field_data / "red-cedar/tidy-3100m.csv", "storage", noise="sqrt")
    assert result.sse == pytest.approx(1.161, rel=1e-3)
    assert_values(result, {"k_beta": 64.4, "velocity": 31.66, "exchange": 0.0341, "storage": 0.204})


def test_andrews(field_data):
    result = rf.fit(field_data / "andrews/tidy.csv", "memory", noise="log")
    assert result.sse == pytest.approx(1.047, rel=5e-4)
    assert_values(result, {"k_beta": 0.217, "velocity": 0.1170, "k_gamma": 0.00154, "gamma": 0.289})
    assert result.parameters["gamma"].stderr == pytest.approx(0.012, abs=5e-4)


@pytest.mark.parametrize("method", ["exact", pytest.param("grid", marks=slow)])
def test_cape_cod(field_data, method):
    data = rf.read_observations(field_data / "cape-cod/Cape_Cod_day_461.csv", t=461)
    result = rf.fit(data, "ade", cumulative=True, noise="gaussian", fix={"mass": 1}, method=method)
    assert result.sse == pytest.approx(0.02271, rel=5e-3)
    assert_values(result, {"velocity": 0.4149, "k_beta": 0.489})


@pytest.mark.parametrize(
    ("depth", "velocity", "k_beta"),
    [
        (11, (2.451, 0.001483), (0.1540, 0.002523)),
        (17, (2.513, 0.001333), (0.1264, 0.002565)),
        (23, (2.506, 0.000765), (0.1103, 0.001601)),
    ],
)
def test_sand_columns_match_cxtfit(field_data, depth, velocity, k_beta):
    path = field_data / f"sand-columns/tidy-{depth}cm.csv"
    result = rf.fit(path, "ade", domain="column", source="step", fix={"c0": 1}, noise="gaussian")
    for name, (value, error) in {"velocity": velocity, "k_beta": k_beta}.items():
        assert result.values[name] == pytest.approx(value, rel=1e-3)
        assert result.parameters[name].stderr == pytest.approx(error, rel=0.05)


def test_an_aggregated_soil_has_half_its_water_immobile(field_data):
    data = rf.read_observations(
        field_data / "aggregated-soil/tidy.csv", x=1.0, column={"t": "PV", "c": "C/C0"}
    )
    fix = {"c0": 1, "duration": 2.59, "velocity": 1, "total_retardation": 1}
    column = {"domain": "column", "concentration": "flux", "source": "step"}
    comparison = rf.compare(data, ["ade", "storage"], fix=fix, **column)
    result = comparison.results["storage"]
    assert comparison.best == "storage"
    assert result.sse == pytest.approx(0.003343, rel=0.01)
    assert_values(result, {"k_beta": 0.319, "exchange": 0.303, "storage": 0.531}, rel=0.01)


@slow
def test_glendale_matches_cxtfit(field_data):
    fix = {"c0": 1, "duration": 2.4816, "velocity": 37.5, "total_retardation": 1}
    column = {"domain": "column", "concentration": "flux", "source": "step"}
    result = rf.fit(field_data / "glendale/tidy.csv", "storage", fix=fix, noise="gaussian", **column)
    assert result.sse == pytest.approx(0.007364, rel=5e-3)
    assert_values(result, {"k_beta": 15.55, "storage": 0.1776, "exchange": 1.090}, rel=0.01)
    own_terms = [result.derived[name].value for name in ("cxtfit_beta", "cxtfit_omega")]
    assert own_terms == pytest.approx([0.8227, 0.8705], rel=0.01)


@slow
@pytest.mark.parametrize(
    ("path", "better", "worse"),
    [
        ("red-cedar/tidy-1400m.csv", "storage", "delay"),
        ("red-cedar/tidy-3100m.csv", "storage", "delay"),
        ("andrews/tidy.csv", "memory", "storage"),
    ],
)
def test_the_default_contest(field_data, path, better, worse):
    comparison = rf.compare(field_data / path)
    print(comparison)
    assert list(comparison.results).index(better) < list(comparison.results).index(worse)


@slow
def test_antietam_is_fitted_and_forecast_reach_by_reach(field_data):
    data = rf.read_observations(field_data / "antietam/tidy.csv")
    result = rf.fit(data, "storage", reaches="stations")
    for label, goodness in result.goodness.series.items():
        assert goodness.rmse < 0.025 * data.c[data.series == label].max()
    checked = rf.validate(data)
    assert all(held >= 6 for held, _ in checked.score.values())
    first = data.select(data.x == data.x.min())
    travel = np.diff([first.t[first.c.argmax()], *(each.measured["peak_time"] for each in checked.series)])
    times, heights = (
        np.array([each.answers[name].interval for each in checked.series]).T
        for name in ("peak_time", "peak_concentration")
    )
    assert np.median((times[1] - times[0]) / travel) <= 2
    assert np.median(heights[1] / heights[0]) <= 3.5


@slow
def test_uvas_creek_is_fitted_more_closely_than_by_the_published_values(field_data):
    data = rf.read_observations(field_data / "uvas-creek/tidy.csv", window=(0, 24))
    step = rf.Experiment("step", "column", "concentration", t0=8.4, duration=3.0, background=3.7)
    result = rf.fit(data, "storage", experiment=step, fix={"c0": 7.7}, reaches="stations")
    otis = rf.read_observations(field_data.parent / "reference/uvas-otis.csv")
    for x in np.unique(data.x):
        own = data.x == x
        published = np.interp(data.t[own], otis.t[otis.x == x], otis.c[otis.x == x])
        assert np.linalg.norm((result.fitted - data.c)[own]) < np.linalg.norm(published - data.c[own])
