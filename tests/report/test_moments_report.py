import csv
import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from slugs import AREA, DISPERSION, VELOCITY, slug, steady, travel_times

import rfaded_jax as rf
from rfaded_jax.cli.main import main

UNITS = {"x": "m", "t": "s", "c": "mg/L"}


def test_moments_of_every_shape_come_back_exactly(tmp_path):
    t = np.arange(0.0, 300.0, 3.0)
    curves = [slug(noise=0.3, series="=a"), steady(t, x=60.0), slug(t[:40], 70.0), slug(t[:3], 80.0)]
    result = rf.moments(curves, injected="8 kg", discharge=np.float32(2000))
    assert [curve.shape for curve in result.series] == ["pulse", "step", "unfinished", "none"]
    again = rf.load(result.save(tmp_path))
    assert isinstance(again, rf.Moments)
    assert (again.series, again.to_dict(), str(again)) == (result.series, result.to_dict(), str(result))
    np.testing.assert_array_equal(again.observations.c, result.observations.c)
    assert {path.name for path in tmp_path.iterdir()} == {"result.json", *result._FILES}
    with open(tmp_path / "moments.csv", encoding="utf-8", newline="") as file:
        row = next(row for row in csv.DictReader(file) if row["quantity"] == "discharge")
    assert (row["series"], float(row["value"]), row["unit"]) == ("'=a", pytest.approx(2, rel=0.01), "m3/s")


def test_the_saved_fixture_opens():
    """Synthetic slugs at 50 and 120 m, less the figure. Never write this folder again."""
    result = rf.load(Path(__file__).parents[1] / "saved" / "v1" / "moments")
    near = result.series[0].values
    assert (near["area"], near["discharge"], near["recovery"]) == pytest.approx((AREA, 2, 0.9), rel=0.01)
    assert result.reaches[0].values == pytest.approx(
        {"velocity": VELOCITY, "dispersion": DISPERSION}, rel=0.1
    )
    assert "m3/s" in str(result)
    assert len(result.plot(Figure()).axes) == 4


def test_the_figure_shows_the_drifting_background():
    axes = rf.moments(slug(drift=0.02)).plot(Figure()).axes
    t, level = next(line for line in axes[0].lines if line.get_label() == "background").get_data()
    np.testing.assert_allclose(level, 20 + 0.02 * t, atol=0.02)
    assert axes[1].get_yscale() == "log"


def test_the_report_says_what_a_bare_mass_is_taken_for():
    lines = [line.split() for line in str(rf.moments(slug(units=UNITS), injected=8e6)).splitlines()]
    assert ["Given", "injected", "8000000", "mg"] in lines
    found = {line[-1]: float(line[1]) for line in lines if line and line[0].lower() == "discharge"}
    assert found == pytest.approx({"L/s": 2000, "m3/s": 2}, rel=1e-3)


def test_the_command_prints_json_and_keeps_its_input(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    slug().to_frame()[["t", "c"]].to_csv("slug.csv", index=False)
    assert (
        main(["moments", "slug.csv", "--injected", "8000", "--discharge", "1", "--json", "--out", "run"]) == 0
    )
    (curve,) = json.loads(capsys.readouterr().out)["series"]
    expected = {
        "background": 20,
        "area": AREA,
        "peak_concentration": AREA * travel_times().pdf(97),
        "peak_time": 97,
    }
    expected |= {"arrival_time": 63.1, "mean_time": 100, "variance": 200, "discharge": 2, "recovery": 0.5}
    assert {name: curve[name] for name in expected} == pytest.approx(expected, rel=5e-3)
    assert all(curve["stderr"][name] >= 0 for name in expected)
    assert main(["moments", "run/observations.csv", "--out", "run", "--overwrite"]) == 2
    assert "is an input" in capsys.readouterr().err
