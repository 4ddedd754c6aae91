"""An inflow curve: its clock, its own columns and its own background."""

import numpy as np
import pytest

import rfaded_jax as rf
from rfaded_jax.api.request import prepare, read_options
from rfaded_jax.model.errors import InputError

COLUMN = {"x": 20, "model": "ade", "domain": "column", "inlet": "concentration"}


def inflow(data, source, **options):
    return prepare(data, source=source, **options)[1].inflow


def test_an_inflow_is_on_the_clock_of_the_observations(write):
    data = write("Time,c\n2024-05-20 10:00,1\n2024-05-20 11:00,2\n")
    source = write("Time,c\n2024-05-20 09:30,4\n2024-05-20 10:30,6\n2024-05-20 10:30,8\n", "in.csv")
    np.testing.assert_array_equal(inflow(data, source, x=5, release="9:00"), [[0.5, 1.5], [4, 7]])
    with pytest.raises(InputError, match="--release"):
        inflow(data, source, x=5)


@pytest.mark.parametrize(
    ("content", "levels"),
    [("t (h),Cl,Br\n1,9,0\n2,9,5\n3,9,ND\n", [5, 0]), ("t (min),c\n120,5\n180,1\n", [5, 1])],
)
def test_an_inflow_takes_the_release_and_unit_and_stays_whole_before_the_window(write, content, levels):
    options = {"x": 5, "release": 2, "window": (2, 3), "column": {"c": "Br"}}
    curve = inflow(write("t (h),Br,Cl\n4,1,9\n5,2,9\n"), write(content, "in.csv"), **options)
    np.testing.assert_array_equal(curve, [[0, 1], levels])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t,c (ppb)\n1,2\n2,3\n", "units of c differ"),
        ("x,t,c\n1,1,1\n2,1,1\n", "several stations"),
        ("t,c\n1,2\n", "two or more"),
        ("t,Br,Cl\n1,2,3\n2,3,4\n", r"Give --source-column c=NAME \(source_column=.*\)\.$"),
        ("t,c,well\n1,2,A\n2,3,A\n1,2,B\n2,3,B\n", "file of its own"),
    ],
)
def test_a_bad_inflow_is_refused(write, content, message):
    with pytest.raises(InputError, match=message):
        inflow(rf.Observations(1, 1, 1, units={"c": "mg/L"}), write(content))


def test_the_data_s_own_file_needs_another_column(exports):
    path = exports / "inlet_and_outlet_in_one_file.csv"
    options = {"x": 20, "column": {"c": "Outlet"}, "source": path, "window": (5, 50), "calibration": 2}
    with pytest.raises(InputError, match=r"same column.*--source-column c=NAME"):
        prepare(path, **options)
    data, request, _ = prepare(path, source_column={"c": "Inlet"}, **options)
    t, inlet, _ = np.loadtxt(path, delimiter=",", skiprows=1).T
    np.testing.assert_array_equal(request.inflow, np.array([t, 2 * inlet])[:, (t >= 5) & (t <= 50)])
    assert data.notes[-1] == "Columns: the inflow: t is 1 'Time (s)', c is 2 'Inlet (mV)'."


def test_the_inlet_is_taken_from_a_file_of_several_stations(write):
    path = write("x,t,c\n3,1,5\n3,2,6\n9,1,1\n9,2,2\n")
    np.testing.assert_array_equal(inflow(path, path, x=9, fix={"x0": 3}), [[1, 2], [5, 6]])


@pytest.mark.parametrize(
    ("options", "start"),
    [
        ({}, 25),
        ({"source_background": 25}, 0),
        ({"source_background": 24, "fix": {"background": 10}}, 11),
        ({"source_background": 24, "free": "background"}, 11),
        ({"free": ["background"]}, 10),
    ],
)
def test_an_inflow_is_moved_to_the_background_of_the_data(exports, options, start):
    _, levels = inflow(exports / "pair_downstream.csv", exports / "pair_upstream.csv", x=20, **options)
    # The downstream logger's noise is 0.07.
    assert (levels[0], np.ptp(levels)) == pytest.approx((start, 164.77 - 25), abs=0.07)


@pytest.mark.parametrize("levels", [[9, 9, 9, 9, 1, 1], [8, 8, 8, 8, 9, 9], [1, 1, 1, 1, 9, 1]])
def test_a_step_or_a_shared_background_is_not_moved(levels):
    data, source = {"t": range(6), "c": [1, 1, 1, 1, 6, 8]}, {"t": range(6), "c": levels}
    np.testing.assert_array_equal(inflow(data, source, x=1, free="background")[1], levels)


def test_the_inflow_s_options_need_an_inflow():
    with pytest.raises(InputError, match="--source FILE"):
        read_options({"source_background": 1})


@pytest.mark.costly
@pytest.mark.parametrize(
    ("name", "source", "options"),
    [
        ("pair_downstream.csv", "pair_upstream.csv", {"free": ["background"]}),
        (
            *["inlet_and_outlet_in_one_file.csv"] * 2,
            {"column": {"c": "Outlet"}, "source_column": {"c": "Inlet"}},
        ),
    ],
)
def test_a_fit_to_a_measured_inflow_finds_the_truth(exports, name, source, options):
    fit = rf.fit(
        exports / name, source=exports / source, starts=2, profile=False, progress=False, **COLUMN, **options
    )
    found = [fit.values[name] for name in ("velocity", "k_beta", "c0")]
    assert found == pytest.approx([1, 0.5, 1], rel=0.02)
