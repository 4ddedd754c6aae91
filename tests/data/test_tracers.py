"""Several tracers in one set of observations. All data here are synthetic."""

import numpy as np
import pytest

import rfaded_jax as rf
from rfaded_jax.data.record.screen import Expected, screen_record

UNITS = {"t": "min", "c": "mg/L", "c[tracer=NH4]": "ug N/L"}


def pair(x=38, **keywords):
    tracer = ["Cl", "NH4"] * 4
    return rf.Observations(x, np.repeat([1, 2, 3, 4], 2), np.arange(8), tracer=tracer, **keywords)


def test_no_series_holds_two_tracers():
    assert pair().series.tolist() == ["Cl", "NH4"] * 4
    assert pair(series="well").series.tolist() == ["Cl", "NH4"] * 4
    assert pair(series=["a", "b"] * 4).series.tolist() == ["a", "b"] * 4
    two = pair(series=["up"] * 4 + ["down"] * 4)
    assert two.series.tolist() == ["Cl up", "NH4 up"] * 2 + ["Cl down", "NH4 down"] * 2
    assert pair(x=[38] * 4 + [105] * 4).series[[0, 7]].tolist() == ["Cl x=38", "NH4 x=105"]


def test_each_tracer_keeps_its_unit():
    data = pair(units=UNITS)
    assert data.units == UNITS | {"c[tracer=Cl]": "mg/L"}
    salt, nutrient = data._by_tracer().values()
    assert (salt.units, salt.tracer, salt.c.tolist()) == ({"t": "min", "c": "mg/L"}, None, [0, 2, 4, 6])
    assert nutrient.units == {"t": "min", "c": "ug N/L"} and set(nutrient.series) == {"NH4"}
    chosen = data.select(data.tracer == "NH4")
    assert (chosen.units["c"], set(chosen.tracer), chosen._by_tracer()) == ("ug N/L", {"NH4"}, {})
    assert "c" not in pair(units={"c": "mg/L"}).select([1, 3]).units


def test_the_tracers_are_shown():
    data = pair(units=UNITS)
    assert "2 tracers" in str(data) and "1 to 7 ug N/L" in str(data)
    assert "Cl 0 to 6 mg/L, NH4 1 to 7 ug N/L" in repr(data)
    assert data.to_frame()["tracer"].tolist() == ["Cl", "NH4"] * 4
    assert data.to_dict()["series"]["NH4"]["tracer"] == "NH4"


@pytest.mark.parametrize("label", ["", "a,b", "a=b", "[Cl]", " Cl"])
def test_a_label_must_fit_in_a_name(label):
    with pytest.raises(rf.InputError, match="A tracer is labelled"):
        rf.Observations(1, [1, 2], [1, 2], tracer=["Br", label])


def test_the_screening_compares_no_tracer_with_another():
    t = np.arange(1.0, 201)
    noise = np.random.default_rng(0).normal(0, 0.01, (2, t.size))
    salt, dye = 5 + noise + [10 * np.exp(-(((t - 40) / 8) ** 2)), 900 * np.exp(-(((t - 80) / 9) ** 2))]
    salt[150] = 14
    data = rf.Observations([[40], [80]], t, [salt, dye], tracer=[["Cl"], ["dye"]], units={"c": "mg/L"})
    screened, _ = screen_record(data, Expected())
    (warning,) = screened.warnings
    assert warning.startswith("The record of Cl has a spike")
    assert screened.tracer.tolist() == ["Cl"] * 199 + ["dye"] * 200 and screened.units == data.units
