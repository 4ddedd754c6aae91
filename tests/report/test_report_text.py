import json
import math

import made_up
import numpy as np
import pytest

import rfaded_jax as rf
from rfaded_jax.fitting.profiles import Profile
from rfaded_jax.fitting.uncertainty import Estimate
from rfaded_jax.prediction.resolution import Mesh
from rfaded_jax.report.text.document import number

UNITS = {"x": "m", "t": "d", "c": "mg/L"}


def row(result, name):
    return " ".join(next(line for line in str(result).splitlines() if line.startswith(name + " ")).split())


@pytest.mark.parametrize(("converged", "verdict"), [(True, "Converged"), (False, "DID NOT CONVERGE")])
def test_convergence_comes_first(converged, verdict):
    result = made_up.result(converged=converged)
    assert str(result).startswith(verdict)
    assert repr(result) == str(result)


def test_the_report_names_the_grid_its_shift_the_misfit_and_the_warnings():
    mesh = Mesh(rf.Grid(128, 64, 9.0), (-5.0, 25.0))
    text = " ".join(str(made_up.result(resolution=mesh, sse=1.25, warnings=("Mind the gap.",))).split())
    aicc = 2 * 4 - 2 * 80.0 + 2 * 4 * 5 / (34 - 4 - 1)
    for part in ("128 x 64", "0.03 stderr", "sse 1.25", f"AICc {aicc:.1f}", "- Mind the gap."):
        assert part in text


def test_rows_mark_limits_profiles_and_what_is_open():
    result = made_up.result(
        made_up.plume(units=UNITS),
        options={"model": "skewed"},
        estimates={"beta": Estimate(2.0, True, None, (1.9, 2.0), "upper"), "skew": Estimate(0.3, True)},
        profiles={"k_beta": Profile(np.ones(1), np.ones(1), 3.84, (0.49, 0.51))},
    )
    assert row(result, "velocity") == "velocity 1.000 0.010 0.9800 to 1.020 m/d"
    assert row(result, "k_beta") == "k_beta 0.5000 0.0050 0.4900 to 0.5100 m^2/d profile"
    assert row(result, "beta") == "beta 2 - 1.9 to 2 at upper limit"
    assert row(result, "skew") == "skew 0.3 - - not determined"
    assert "FracFit" not in str(result)


@pytest.mark.parametrize(
    ("units", "options", "expected"),
    [
        (
            UNITS,
            {"fix": {"k_gamma": 1, "gamma": 0.25, "beta": 1.5}, "noise": "sqrt", "correlated": True},
            {"k_beta": "m^1.5/d", "k_gamma": "1/d^0.75", "tau": "d", "decay": "1/d", "mass": "(mg/L) m"}
            | {"noise_sqrt": "(mg/L)^0.5", "correlation_range": "m", "background": "mg/L", "beta": None},
        ),
        (UNITS, {"cumulative": True}, {"mass": "mg/L"}),
        (UNITS, {"source": "inflow", "inflow": ([0, 1], [1, 0])}, {"c0": None}),
        ({"t": "h"}, {}, {"velocity": "[x]/h"}),
        ({}, {}, {"velocity": None}),
    ],
)
def test_units_follow_the_data(units, options, expected):
    parameters = made_up.result(made_up.plume(units=units), options=options).to_dict()["parameters"]
    assert {name: parameters[name]["unit"] for name in expected} == expected


def test_fracfit_dispersion_and_its_error_match_a_monte_carlo_sample():
    covariance = np.eye(5) * 1e-4
    covariance[:2, :2] = [[1e-4, -8e-5], [-8e-5, 1e-4]]
    result = made_up.result(
        options={"free": ["beta"]},
        estimates={"beta": Estimate(1.5, True, 0.01, (1.48, 1.52))},
        covariance=covariance,
    )
    k_beta, beta = np.random.default_rng(0).multivariate_normal([0.5, 1.5], covariance[:2, :2], 100_000).T
    found = result.to_dict()["fracfit_d"]
    assert found["value"] == pytest.approx(0.5 * math.sqrt(2))
    assert found["stderr"] == pytest.approx(np.std(-k_beta / np.cos(np.pi * beta / 2)), rel=0.01)
    assert "= 0.7071 +- 0.024" in str(result)
    assert "k_beta and beta -0.80" in str(result)


def test_sixty_series_stay_on_one_screen():
    data = made_up.plume(np.arange(80.0), np.arange(1.0, 61.0)[:, None], units=UNITS)
    result = made_up.result(data, options={"mass_per_series": True}, covariance=np.eye(63) + 20)
    lines = str(result).splitlines()
    assert len(lines) <= 20
    assert max(map(len, lines)) <= 100
    assert row(result, "mass[60").startswith("mass[60 series] 10")
    assert sum(name.startswith("mass[") for name in result.to_dict()["parameters"]) == 60


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (2.45107, 0.001483, "2.4511"),
        (1700000123.4, 3.0, "1700000123.4"),
        (58812.3, 900.0, "58810"),
        (1.23456e-9, 1e-10, "1.235e-09"),
        (0.999999, 0.2, "1.000"),
        (-0.0, None, "0"),
        (math.inf, 1.0, "inf"),
    ],
)
def test_a_value_shows_the_digits_that_its_error_needs(value, error, text):
    assert number(value, error) == text


def test_a_far_end_of_an_interval_gets_no_more_digits():
    result = made_up.result(estimates={"mass": Estimate(5.383e12, True, 4.1e13, (1.163e6, 2.4908607e19))})
    assert row(result, "mass").endswith("1.163e+06 to 2.491e+19")


def test_users_text_stays_text():
    label = "<b>well</b>\x1b[2J"
    data = made_up.plume(series=[[label], ["B"]], units={"c": "<i>"})
    result = made_up.result(data, options={"mass_per_series": True}, warnings=("<script>",))
    ranking = rf.compare({"<u>": result, "other": result})
    html = result._repr_html_() + ranking._repr_html_()
    assert "&lt;b&gt;well" in html
    assert not any(tag in html for tag in ("<b>well", "<i>", "<script>", "<u>"))
    assert "\x1b" not in str(result)


def test_json_is_strict_and_has_the_promised_keys():
    result = made_up.result(
        estimates={"mass": Estimate(np.float64(10), True, 400.0, (0.0, math.inf))},
        converged=np.True_,
        shift=math.nan,
    )
    record = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert record == result.to_dict()
    assert (record["converged"], record["method"], record["n_observations"]) == (True, "exact", 34)
    assert (record["sse"], record["warnings"], record["shift"]) == (result.sse, [], None)
    assert record["parameters"]["mass"]["interval"] == [0.0, None]
    assert record["parameters"]["beta"].items() >= {"value": 2.0, "stderr": None, "free": False}.items()


def test_the_comparison_gives_no_value_that_the_data_leave_open():
    loose = made_up.result(estimates={"velocity": Estimate(3e6, True)})
    assert "k_beta=0.5, velocity not determined, mass=10" in str(rf.compare({"a": loose, "b": loose}))


def test_the_comparison_lists_the_best_first_with_akaike_weights():
    worse = made_up.result(log_likelihood=79.0, sse=2.0, converged=False)
    ranking = rf.compare({"worse": worse, "better": made_up.result(sse=1.0, warnings=("Mind.",))})
    assert str(ranking).startswith("NOT ALL CONVERGED: better ranks first by AICc")
    assert (
        row(ranking, "better")
        == f"better 4 1 0.9990 0.0190 -0.9% -150.6 0.0 {1 / (1 + math.exp(-1)):.3f} 1 warning"
    )
    assert row(ranking, "worse") == "worse 4 2 0.9990 0.0190 -0.9% -148.6 2.0 0.269 did not converge"
    assert "better: Mind." in str(ranking)
    record = json.loads(json.dumps(ranking.to_dict(), allow_nan=False))
    assert [rank["model"] for rank in record["table"]] == list(record["results"]) == ["better", "worse"]
