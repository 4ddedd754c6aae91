"""Forecasts and campaigns of a synthetic salt and nutrient."""

import json

import numpy as np
import pytest
import several
from matplotlib.figure import Figure

import rfaded_jax as rf
from rfaded_jax.cli.main import main

pytestmark = pytest.mark.costly

STREAM = {"velocity": 1.4, "k_beta": 0.7}
QUICK = several.PAIR | {"progress": False, "profile": False}
FEW = {"draws": 20, "progress": False}


@pytest.fixture(scope="module")
def data():
    return several.pair(places=(40.0, 80.0), stream=STREAM, noise=0.002)


def peak(x, amount, **values):
    return several.slug(x, np.linspace(5.0, 150.0, 600), amount / 120 * 1.4, **STREAM | values).max()


def test_every_tracer_is_forecast_in_its_own_unit(data, tmp_path, capsys):
    fit = rf.fit(data, "ade", **QUICK)
    forecast = fit.forecast(60.0, **FEW)
    assert [each.label for each in forecast.series] == ["Cl x=60", "N x=60"]
    heights = [each.answers["peak_concentration"].median for each in forecast.series]
    assert heights == pytest.approx([8 + peak(60, 400e3), 2.5 + peak(60, 0.8e6, decay=0.03)], rel=0.01)
    assert [ax.get_ylabel()[-6:] for ax in forecast.plot(Figure()).axes] == ["(mg/L)", "(ug/L)"]
    loaded = rf.load(forecast.save(tmp_path / "forecast"))
    assert (loaded.to_dict(), str(loaded)) == (forecast.to_dict(), str(forecast))

    for one_tracers in ({"threshold": 20.0}, {"injected": "2 g"}, {"fix": {"mass": 1.0}}):
        with pytest.raises(rf.InputError, match="one of Cl, N"):
            fit.forecast(60.0, **one_tracers, **FEW)
    spill = fit.forecast(60.0, series="N", injected="1.6 g", threshold=20.0, **FEW)
    assert spill.series[0].answers["peak_concentration"].median == pytest.approx(
        2 * heights[1] - 2.5, rel=0.01
    )
    assert "Threshold  20 ug/L" in str(spill)

    assert not main(["forecast", str(fit.save(tmp_path / "fit")), "--x", "60", "--draws", "20", "--json"])
    assert [each["tracer"] for each in json.loads(capsys.readouterr().out)["series"]] == ["Cl", "N"]


@pytest.mark.parametrize(
    "dilution",
    [
        {},
        *(
            pytest.param(each, marks=pytest.mark.slow)
            for each in ({"fix": {"decay": 0.0}}, {"discharge": "2,2 L/s"})
        ),
    ],
)
def test_uptake_keeps_its_rate_at_another_flow_and_beyond_the_last_station(data, dilution):
    fit = rf.fit(data, "ade", reaches="stations", **dilution, **QUICK)
    for x, flow in ((80.0, 0.5), (160.0, 1.0), (120.0, 0.5)):
        salt, nutrient = fit.forecast(x, np.linspace(20.0, 200.0, 181), flow_factor=flow, **FEW).series
        top, (first, second) = salt.c.argmax(), (fit.values[f"background[tracer={n}]"] for n in ("Cl", "N"))
        left = (nutrient.c[top] - second) / (salt.c[top] - first) / 2
        assert left == pytest.approx(np.exp(-0.03 * salt.t[top]), rel=0.03)


def test_a_campaign_fits_the_tracers_of_a_station_together(data):
    # The nutrient comes first at the second station, and is missing at a third.
    rows = np.r_[0:40, 80:160, 40:80]
    parts = [np.append(column[rows], column[:40]) for column in (data.x, data.t, data.c, data.tracer)]
    parts[0][-40:] = 120.0
    mixed = rf.Observations(*parts[:3], tracer=parts[3], units=data.units)
    campaign = rf.fit_each(mixed, "ade", **QUICK)
    lengths = [fit.derived["uptake_length[tracer=N]"].value for fit in campaign.results.values()]
    assert lengths == pytest.approx([several.uptake_length(1.4, 0.7, 0.03)] * 2, rel=0.02)
    assert "no samples of N" in campaign.failures["x=120"]
    titles = [ax.get_title(loc="left") for ax in campaign.plot(Figure()).axes]
    assert titles == ["x=40, Cl", "x=40, N", "x=80, Cl", "x=80, N"]
    with pytest.raises(rf.InputError, match="once for each tracer"):
        rf.fit_each(mixed, "ade", **QUICK | {"injected": [1, 2, 3]})
