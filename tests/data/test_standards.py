"""Readings become concentrations by a factor or a table of standards."""

import pandas as pd
import pytest

from rfaded_jax.model.errors import InputError

RAW = "t,EC (uS/cm),SD\n1,300,2\n2,400,4\n3,340,2\n"


@pytest.mark.parametrize(("factor", "unit"), [(0.5, None), ("0.5", None), ("0.5 mg/L", "mg/L")])
def test_a_factor_scales_c_and_sigma(read, factor, unit):
    data = read(RAW, x=1, calibration=factor)
    assert (data.c.tolist(), data.sigma.tolist(), data.units.get("c")) == ([150, 200, 170], [1, 2, 1], unit)


@pytest.mark.parametrize(
    "table",
    [
        "ec,c (mg/L)\n300,0\n350,25\n400,50\n",
        "NaCl (mg/L);Temp (°C);Conductivity (mS/cm)\n0;9;0,3\n25;9;0,35\n50;9;0,4\n",
        "Standards of May\nAdded (mL),Conc (mg/L),Reading\n0,0,300\n1,25,350\n2,50,400\n",
    ],
)
def test_a_table_gives_a_line(read, write, table):
    data = read(RAW, x=1, calibration=write(table, "standards.csv"))
    assert data.c == pytest.approx([0, 50, 20])
    assert data.sigma == pytest.approx([1, 2, 1])
    assert (data.units, data.warnings) == ({"c": "mg/L"}, ())


def test_a_table_in_memory_or_with_a_unit_after_its_name(read, write):
    assert read(RAW, x=1, calibration=pd.DataFrame({"c": [0, 50], "ec": [300, 400]})).c[2] == pytest.approx(
        20
    )
    path = write("ec,c\n300,0\n400,50\n", "my standards.csv")
    assert read(RAW, x=1, calibration=f"{path} g/m3").units == {"c": "g/m3"}


def test_an_electrode_follows_nernst(read):
    standards = {"E (mV)": [118, 59, 0, -59], "Br (mg/L)": [1, 10, 100, 1000]}
    data = read("t,Probe (mV)\n1,88.5\n2,29.5\n", x=1, calibration=standards)
    assert data.c == pytest.approx([10**0.5, 10**1.5])


def test_a_bent_table_is_interpolated_with_a_warning(read):
    data = read(RAW, x=1, calibration={"ec": [300, 380, 390], "c": [0, 8, 18]})
    assert data.c == pytest.approx([0, 28, 4])
    assert "interpolated" in data.warnings[0] and "extrapolated for 1 reading" in data.warnings[1]


def test_the_detection_limit_is_a_concentration(read):
    data = read(RAW, x=1, calibration=0.5, detection_limit=160)
    assert (data.c.tolist(), data.censored.tolist()) == ([160, 200, 170], [True, False, False])


@pytest.mark.parametrize(
    ("calibration", "message"),
    [
        (0, "above 0"),
        (float("nan"), "above 0"),
        ("0,49", "no file and no factor"),
        ("2024 standards.csv", "no file and no factor"),
        ({"ec": [1, 1], "c": [1, 2]}, "two or more"),
        ({"ec": [1, 3, 2, 1], "c": [1, 2, 3, 4]}, "Check them"),
        ({"a": [1, 2], "b": [1, 2], "d": [1, 2]}, "name them"),
        ({"E (mV)": [1, 2], "c": [1, 2]}, "in uS/cm, but the calibration's are in mV"),
    ],
)
def test_a_bad_calibration_is_refused(read, calibration, message):
    with pytest.raises(InputError, match=message):
        read(RAW, x=1, calibration=calibration)
