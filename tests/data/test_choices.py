"""The options, missing values, non-detects, and joint files, on synthetic files."""

import numpy as np
import pytest

from rfaded_jax.data.observations import Observations
from rfaded_jax.data.reading import read_observations
from rfaded_jax.model.errors import InputError

WELLS = "Well,Time,Conc\nA,1,0.1\nA,2,0.2\nB,1,0.3\nB,2,0.4\n"
AT_WELLS = [(10, 1, 0.1), (10, 2, 0.2), (20, 1, 0.3), (20, 2, 0.4)]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (WELLS, {"x": [10, 20]}),
        (WELLS.replace("A,2", ",2").replace("B,2", ",2"), {"x": [10, 20]}),
        ("t,Well A,Well B\n1,0.1,0.3\n2,0.2,0.4\n", {"x": [10, 20]}),
        ("t,10395038,10559459\n1,0.1,0.3\n2,0.2,0.4\n", {"x": [10, 20]}),
        ("x,t,c\n10,1,0.1\n,2,0.2\n20,1,0.3\n,2,0.4\n", {}),
        ("t,EC 10 m,EC 20 m,Temp 10 m,Temp 20 m\n1,0.1,0.3,9,9\n2,0.2,0.4,9,9\n", {}),
        ("Time,Conc,,Time,Conc\n1,0.1,,1,0.3\n2,0.2,,2,0.4\n", {"x": [10, 20]}),
        ("1,0.1,0.3\n2,0.2,0.4\n", {"x": [10, 20], "layout": "stations"}),
        ("0,10,20\n1,0.1,0.3\n2,0.2,0.4\n", {"layout": "stations"}),
        ("0,1,2\n10,0.1,0.2\n20,0.3,0.4\n", {"layout": "snapshots"}),
        ("Upper\nt,c\n1,0.1\n2,0.2\n\nLower\nt,c\n1,0.3\n2,0.4\n", {"x": [10, 20]}),
        ("0.1,1,10\n0.2,2,10\n0.3,1,20\n0.4,2,20\n", {"column": {"c": 1, "t": "2", "x": 3}}),
        ("x,t,Br (ppm),Cl (ppm)\n10,1,0.1,9\n10,2,0.2,9\n20,1,0.3,9\n20,2,0.4,9\n", {"column": {"c": "br"}}),
    ],
)
def test_options_supply_what_the_file_does_not_say(read, samples, content, options):
    assert samples(read(content, **options)) == AT_WELLS


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (WELLS, {"x": 20, "series": "b"}),
        ("x,t,c\n10,1,0.1\n20,1,0.3\n20,2,0.4\n", {"x": 20}),
        ("t,10,20\n1,0.1,0.3\n2,0.2,0.4\n", {"x": 20}),
        ("t,10 m,20 m\n1,0.1,0.3\n2,0.2,0.4\n", {"column": {"c": "20 m"}}),
        ("t,A,B\n1,0.1,0.3\n2,0.2,0.4\n", {"x": 20, "column": {"c": "B"}}),
        ("t,Depth (m),c\n1,0.31,0.3\n2,0.32,0.4\n", {"x": 20}),
        ("Day fraction since midnight on 2/20/2019,c\n1,0.3\n2,0.4\n", {"x": 20, "time_unit": "d"}),
        ("t,Conc (x1000)\n1,0.3\n2,0.4\n", {"x": 20}),
        ("t,Temp 10 cm,Temp 20 cm,Conc\n1,9,9,0.3\n2,9,9,0.4\n", {"x": 20}),
        ("t,c\n" + "0,NA\n" * 250 + "1,0.3\n2,0.4\n", {"x": 20}),
        ("t (h),c\n3,0.3\n4,0.4\n", {"x": 20, "release": "120 min"}),
        ("t,c\n0,9\n1,0.3\n2,0.4\n3,9\n", {"x": 20, "window": (1, 2)}),
        ("t,c\n101,0.3\n102,0.4\n", {"x": 20, "release": 100}),
        ("t (s),c\n60,0.3\n120,0.4\n", {"x": 20, "time_unit": "minutes"}),
        ("t (min),Time (s),c\n1,60,0.3\n2,120,0.4\n", {"x": 20, "column": {"t": 1}}),
        ("Time (min),Time (s),c\n1,60,0.3\n2,120,0.4\n", {"x": 20}),
        ("t,c\n0,0\n1,0.3\n2,0.4\n", {"x": 20, "drop_zeros": True}),
        ("t,c\n0,-1.0\n1,0.3\n2,0.4\n3,x1\n", {"x": 20, "missing": [-1, "x1"]}),
        ("t,c\n6,9\ninjection\n7,9\n8,0.3\n9,0.4\n", {"x": 20, "release": "inject", "window": "0.5,"}),
    ],
)
def test_options_pick_samples(read, samples, content, options):
    assert samples(read(content, **options)) == AT_WELLS[2:]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": 10}, r"2 series \('A', 'B'\)"),
        ({"x": "far"}, "finite numbers"),
        ({"x": 1, "series": "C"}, "no series 'C'"),
        ({"column": {"conc": 1}}, "Unknown column role"),
        ({"column": {"c": "Br"}}, "is no column.*3 'Conc'"),
        ({"column": {"c": 2, "t": 2}}, "two roles"),
        ({"layout": "wide"}, "snapshots"),
        ({"encoding": "klingon"}, "Unknown encoding"),
        ({"detection_limit": 0}, "above 0"),
        ({"window": "1"}, "a start and an end"),
        ({"x": [1, 2], "window": (5, 6)}, "holds no samples"),
        ({"x": [1, 2], "release": 7}, "after the last reading"),
        ({"x": [1, 2], "release": "10:00"}, "as a number"),
        ({"x": [1, 2], "release": "dye"}, "matches 0 notes"),
        ({"x": [1, 2], "t": 7}, "has its own t"),
    ],
)
def test_bad_options_are_refused(read, options, message):
    with pytest.raises(InputError, match=message):
        read(WELLS, **options)


def test_missing_values_are_counted(read):
    data = read("t,c\n1,NA\n2,-9999\n3,\n4,0.5\n5,#N/A\n6,NaN\n7,NA\n8,1e38\n", x=1)
    assert data.c.tolist() == [0.5]
    note = next(note for note in data.warnings if "7 samples" in note)
    assert all(part in note for part in ("2 'NA'", "1 '-9999'", "1 empty", "1 'NaN'", "lines 2, 3, 4, 6"))


def test_a_code_among_like_values_is_a_value(read):
    assert read("x,c\n-1000,9999\n-999,9000\n", t=1).c.tolist() == [9999, 9000]


def test_a_placeholder_series_is_left_out_even_with_a_detection_limit(read):
    data = read("x,5,9\n1,0,0\n2,3,0\n3,1,0\n", detection_limit=0.1)
    assert (data.t.tolist(), data.c.tolist()) == ([5, 5, 5], [0.1, 3, 1])
    assert data.censored.tolist() == [True, False, False]
    assert "3 samples of the all-zero series t=9" in " ".join(data.notes)


@pytest.mark.parametrize(
    ("cells", "options", "limits", "warned"),
    [
        (["<0.01", "< 0.05"], {}, [0.01, 0.05], False),
        (["ND", "bdl"], {"detection_limit": 0.02}, [0.02, 0.02], False),
        (["<0.05", "-0.01"], {"detection_limit": 0.02}, [0.05, 0.02], False),
        (["n.d.", "<0.01"], {}, [0.01, 0.01], True),
        (["ND", "<LOD"], {}, [0.5, 0.5], True),
    ],
)
def test_non_detects_hold_their_limits(read, cells, options, limits, warned):
    data = read("t,c\n1,{}\n2,{}\n3,0.5\n".format(*cells), x=1, **options)
    assert (data.c.tolist(), data.censored.tolist()) == ([*limits, 0.5], [True, True, False])
    assert bool(data.warnings) == warned


def test_a_laboratory_report(read):
    data = read(
        "Day,Analyte,Qualifier,Result,MDL,Units\n1,Br,<,0.1,0.1,mg/L\n2,Br,,ND,0.2,mg/L\n3,Br,,4,0.1,mg/L\n"
        "1,Dye,,7,1,ppb\n2,Dye,,8,1,ppb\n",
        x=5,
        series="Br",
    )
    assert (data.c.tolist(), data.censored.tolist()) == ([0.1, 0.2, 4], [True, True, False])
    assert data.units == {"t": "d", "c": "mg/L"}


@pytest.mark.parametrize(
    ("heading", "sigma"), [("Conc SD", [5, 10]), ("Error (%)", [0.1, 0.4]), ("Temp SD", None)]
)
def test_sigma(read, heading, sigma):
    np.testing.assert_equal(read(f"t,Conc,{heading}\n1,2,5\n2,4,10\n", x=1).sigma, sigma)


def test_a_saturated_range_is_passed_over(read):
    rows = "1,10,10\n2,11,11\n3,1000,3000\n4,12,12\n"
    assert read("t,Low Range (uS/cm),Full Range (uS/cm)\n" + rows, x=1).c.max() == 3000


def test_runs_at_several_stations_are_split_into_curves(read):
    rows = "".join(f"{run},{x},{t},1\n" for run in "AB" for x in (1, 2) for t in (1, 2, 3))
    assert sorted(set(read("run,x,t,c\n" + rows).series)) == ["A, x=1", "A, x=2", "B, x=1", "B, x=2"]


def test_files_are_joined_in_one_unit_of_time(write, samples):
    paths = [
        write("t (h),c (µg/L)\n1,0.1\n2,0.2\n", "a.csv"),
        write("t (min),c (ug/l)\n60,0.3\n120,0.4\n", "b.csv"),
    ]
    data = read_observations(paths, x=[10, 20])
    assert (samples(data), data.units, data.warnings) == (AT_WELLS, {"t": "h", "c": "µg/L"}, ())
    assert set(read_observations(paths, x=10).series) == {"a.csv: x=10", "b.csv: x=10"}
    with pytest.raises(InputError, match="2 sources and 3 values"):
        read_observations(paths, x=[1, 2, 3])


def test_units_that_disagree_are_not_mixed(write):
    paths = [write(f"t,c {unit}\n1,2\n", f"{n}.csv") for n, unit in enumerate(["(mg/L)", "(ppb)", ""])]
    with pytest.raises(InputError, match=r"mg/L in 0\.csv, ppb in 1\.csv"):
        read_observations(paths[:2], x=1)
    assert "No unit of c is stated in 2.csv" in read_observations(paths[1:], x=1).warnings[0]


def test_observations_pass_through_and_take_options():
    data = Observations(1, [1, 2], [0.0, 3.0], series="well", units={"t": "h"}, warnings=["old"])
    assert read_observations([data]) is data
    again = read_observations(data, detection_limit=0.5, time_unit="min")
    assert (again.t.tolist(), again.c.tolist(), again.warnings) == ([60, 120], [0.5, 3], ("old",))
    assert set(again.series) == {"well"}
