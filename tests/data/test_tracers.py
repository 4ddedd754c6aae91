"""Several tracers in one set of observations. All data here are synthetic."""

import io

import numpy as np
import pytest

import rfaded_jax as rf
from rfaded_jax.cli.reading import reading_keywords
from rfaded_jax.data.inflow_curve import InflowOptions, read_inflow
from rfaded_jax.data.moments.amounts import in_own_units
from rfaded_jax.data.read_options import Log
from rfaded_jax.data.record.screen import Expected, screen_record
from rfaded_jax.data.units import metres_in, seconds_in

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


def read(text, **keywords):
    return rf.read_observations(io.StringIO(text), **keywords)


def curves(data):
    """Each tracer's unit, times and concentrations."""
    return {k: (own.units.get("c"), own.t.tolist(), own.c.tolist()) for k, own in data._by_tracer().items()}


BOTH = {"Cl": ("mg/L", [1, 2, 3], [8, 20, 9]), "NH4": ("ug N/L", [1, 3], [0.5, 4])}
WIDE = "x,t,NH4 (ug N/L),Cl (mg/L)\n5,1,<0.5,8\n5,2,,20\n5,3,4,9\n"
LONG = "x,t,analyte,c,unit\n5,1,Cl,8,mg/L\n5,1,NH4,<0.5,ug N/L\n"
LONG += "5,2,Cl,20,mg/L\n5,3,Cl,9,mg/L\n5,3,nh4,4,ug N/L\n"
SALT, NUTRIENT = "x,t,c (mg/L)\n5,1,8\n5,2,20\n5,3,9\n", "x,t,c (ug N/L)\n5,1,<0.5\n5,3,4\n"
COLUMNS = {"c": ["Cl", "NH4"]}


@pytest.mark.parametrize(
    ("texts", "keywords"),
    [
        ([WIDE], {"column": COLUMNS}),
        ([WIDE], {"column": {"c": [4, 3]}}),
        ([LONG], {"column": {"tracer": "analyte"}}),
        (
            [LONG.replace("unit\n", "unit\n5,0,Br,1,mg/L\n5,0,NH4,,\n")],
            {"column": {"tracer": 3}, "series": ["Cl", "NH4"]},
        ),
        (
            ["x,t,ion,c\n5,1,Cl (mg/L),8\n,1,NH4 (ug N/L),<0.5\n,2,Cl (mg/L),20\n,3,,9\n,3,NH4 (ug N/L),4\n"],
            {"column": {"tracer": "ion"}},
        ),
        ([SALT, NUTRIENT], {"column": {"tracer": ["Cl", "NH4"]}}),
        ([NUTRIENT.replace("c (", "NH4 ("), SALT.replace("c (", "Cl (")], {"column": COLUMNS}),
    ],
)
def test_every_layout_gives_the_same_tracers(texts, keywords):
    data = rf.read_observations([io.StringIO(text) for text in texts], **keywords)
    assert list(curves(data).items()) == list(BOTH.items())
    assert data.series.tolist() == ["Cl"] * 3 + ["NH4"] * 2 and data.censored.tolist() == [0, 0, 0, 1, 0]


def test_tracers_outlast_another_reading():
    data = read(WIDE, column=COLUMNS)
    assert curves(rf.read_observations(data, length_unit="m")) == BOTH
    assert curves(rf.read_observations(data.to_frame(), column={"tracer": "tracer"})) == BOTH
    alone = rf.read_observations(data, series="NH4")
    assert (alone.tracer, alone.units, alone.c.tolist()) == (None, {"c": "ug N/L"}, [0.5, 4])


def test_a_file_for_each_station_with_a_column_for_each_tracer():
    tables = [{"t": [1, 2], "Cl": [1, 2], "NO3, total [uM]": [3, 4]} for _ in range(2)]
    data = rf.read_observations(tables, x=[38, 105], column={"c": ["Cl", "NO3"]})
    assert data.series[::2].tolist() == ["Cl x=38", "Cl x=105", "NO3 total x=38", "NO3 total x=105"]
    assert data.units == {"c[tracer=NO3 total]": "uM"}


def test_the_unit_of_the_rows_counts_beside_that_of_the_heading():
    text = "x,t,ion,c (mg/L),unit\n5,1,Cl,8,mg/L\n5,1,Li,30,ug/L\n5,1,NO3,2,umol/L\n"
    data = read(text, column={"tracer": "ion"})
    assert curves(data) == {
        "Cl": ("mg/L", [1], [8]),
        "Li": ("mg/L", [1], [0.03]),
        "NO3": ("umol/L", [1], [2]),
    }


def test_a_sigma_or_a_flag_belongs_to_the_tracer_before_it():
    data = read(
        "x,t,Cl,sd,flag,Br,sd,flag\n5,1,8,0.1,,1,0.3,<\n5,2,9,0.2,<,2,0.4,\n", column={"c": ["Cl", "Br"]}
    )
    assert data.sigma.tolist() == [0.1, 0.2, 0.3, 0.4] and data.censored.tolist() == [0, 1, 1, 0]
    data = read("x,t,flag,Cl,flag,Br,sd\n5,1,,8,<,1,0.3\n5,2,,9,,2,0.4\n", column={"c": ["Cl", "Br"]})
    assert data.sigma is None and not data.censored.any() and "not clear whose" in data.warnings[0]
    named = {"c": ["Cl", "Br"], "sigma": ["a", "b"]}
    assert read("x,t,b,a,Cl,Br\n5,1,2,1,8,9\n", column=named).sigma.tolist() == [1, 2]


def test_a_limit_or_a_calibration_is_one_tracers():
    data = read(WIDE, column=COLUMNS, detection_limit=[None, 5], calibration=["2 mg/L", "none"])
    assert data.c.tolist() == [16, 40, 18, 5, 5] and data.censored.tolist() == [0, 0, 0, 1, 1]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"column": COLUMNS, "detection_limit": 1}, "--detection-limit once for each"),
        ({"column": COLUMNS, "calibration": 0.5}, "--calibration once for each"),
        ({"column": {"c": "Cl"}, "detection_limit": [1, 2]}, "There is one tracer"),
        ({"column": COLUMNS | {"sigma": "x"}}, "its own sigma"),
        ({"column": {"c": ["Cl", 4]}}, "two tracers"),
        ({"column": {"c": ["Cl", "Br"]}}, "'Br', given for c, is no column"),
        ({"column": {"c": "Cl", "tracer": ["A", "B"]}}, "a label for each file"),
        ({"column": COLUMNS | {"tracer": ["A", "B,C"]}}, "A tracer is labelled"),
        ({"column": {"t": [1, 2]}}, "two columns for t"),
        ({"column": {"c": "Cl"}, "length_unit": "furlong"}, "length unit"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(rf.InputError, match=message):
        read(WIDE, **keywords)


def test_the_length_unit_names_a_unit_and_converts_none():
    data = read(SALT, length_unit="feet", time_unit="min")
    assert (data.units["x"], data.x[0], metres_in(data.units), seconds_in(data.units)) == (
        "ft",
        5,
        0.3048,
        60,
    )
    assert metres_in({}) is None and seconds_in({"t": "PV"}) is None
    assert read(SALT.replace("x,", "x (metres),"), length_unit="m").units["x"] == "m"
    with pytest.raises(rf.InputError, match="x is in cm, but --length-unit says m"):
        read(SALT.replace("x,", "x (cm),"), length_unit="m")


def test_each_mass_is_in_its_own_tracers_unit():
    assert in_own_units("404.6 g", "mass", pair(units=UNITS).units, "Cl") == pytest.approx(404.6e3)
    assert in_own_units("0.7856 g", "mass", UNITS, "NH4") == pytest.approx(785.6e3)
    with pytest.raises(rf.InputError, match=r"NH4: .* c has no unit"):
        in_own_units("1 g", "mass", pair(units={"t": "s", "c": "mg/L"}).units, "NH4")


def test_repeated_flags_keep_every_value():
    flags = {"column": ["tracer=Cl", "tracer=Cl", "tracer=Sr", "t=2"], "injected": ["1 g", "1 g"]}
    assert reading_keywords(flags) == flags | {"column": {"tracer": ["Cl", "Cl", "Sr"], "t": "2"}}


def test_an_inflow_is_the_first_tracers():
    reading = {"column": COLUMNS, "calibration": ["2 mg/L", None]}
    inflow = {"t": [0, 1], "NH4": [5, 6], "Cl": [30, 40]}
    assert read_inflow(inflow, read(WIDE, **reading), InflowOptions(), reading, Log())[1].tolist() == [60, 80]
