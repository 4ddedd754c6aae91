"""The original field files against their tidy extracts, or against NumPy and pandas."""

import numpy as np
import pandas as pd
import pytest

from rfaded_jax.data.reading import read_observations


@pytest.mark.parametrize(
    ("original", "options", "tidy"),
    [
        ("made/MADE1_pdf_agg10.csv", {"drop_zeros": True}, "made/tidy.csv"),
        ("red-cedar/testdata_1.4km.mat", {"x": 1400}, "red-cedar/tidy-1400m.csv"),
        ("red-cedar/testdata_3.1km.mat", {"x": 3100}, "red-cedar/tidy-3100m.csv"),
        *(("sand-columns/FIG7-3A.IN", {"x": x}, f"sand-columns/tidy-{x}cm.csv") for x in (11, 17, 23)),
    ],
)
def test_an_original_equals_its_extract(field_data, original, options, tidy):
    data = read_observations(field_data / original, **options)
    expected = np.loadtxt(field_data / tidy, delimiter=",", skiprows=1)
    np.testing.assert_allclose(np.column_stack([data.x, data.t, data.c]), expected, rtol=1e-9)


def test_made_with_zeros_as_non_detects(field_data):
    data = read_observations(field_data / "made/MADE1_pdf_agg10.csv", detection_limit=1e-4)
    assert (len(data), (~data.censored).sum(), data.t.max()) == (6 * 39, 58, 503)


@pytest.mark.parametrize("name", ["early_time.csv", "late_time.csv"])
def test_andrews(field_data, name):
    data, table = (
        read_observations(field_data / "andrews" / name, x=306.4),
        pd.read_csv(field_data / "andrews" / name),
    )
    np.testing.assert_allclose([data.t, data.c], [table["TIME"], table["CONCEN"]])
    assert data.warnings == ()


def test_andrews_matlab_holds_the_extract(field_data):
    data = read_observations(field_data / "andrews/haggerty.mat", x=306.4)
    _, t, c = np.loadtxt(field_data / "andrews/tidy.csv", delimiter=",", skiprows=1).T
    np.testing.assert_allclose(data.c[np.searchsorted(data.t, t)], c)


@pytest.mark.parametrize("day", [203, 461])
def test_cape_cod(field_data, day):
    path = field_data / f"cape-cod/Cape_Cod_day_{day}.csv"
    data = read_observations(path, t=day)
    np.testing.assert_array_equal([data.x, data.c], np.loadtxt(path, delimiter=",").T)


def test_uvas_creek(field_data):
    data = read_observations(field_data / "uvas-creek/obs38.dat", x=38)
    np.testing.assert_array_equal(
        [data.t, data.c], np.loadtxt(field_data / "uvas-creek/obs38.dat", skiprows=10).T
    )
    assert data.units == {"t": "h", "c": "mg/l"}


def test_reactor(field_data):
    path = field_data / "reactor/Dispersion_example.xls"
    data = read_observations(path, x=1, release="dye", time_unit="s")
    days, c = np.loadtxt(path, skiprows=1, usecols=(0, 1), comments="dye").T
    np.testing.assert_allclose([data.t, data.c], [(days - days[9]) * 86400, c])


@pytest.mark.parametrize("station", [1, 2])
def test_salt_slug(field_data, station):
    path = field_data / f"salt-slug/mgas_wd_station_{station}_2023-06-06.csv"
    table = pd.read_csv(path, skiprows=1, usecols=[1, 2]).dropna()
    since = pd.to_datetime(table.iloc[:, 0], format="%m/%d/%y %I:%M:%S %p") - pd.Timestamp("2023-06-06 11:20")
    data = read_observations(path, x=50, release="11:20", time_unit="s")
    np.testing.assert_array_equal([data.t, data.c], [since.dt.total_seconds(), table.iloc[:, 1]])
    assert "out of the water" in data.warnings[0]
    assert read_observations(path, x=50, release="11:20", window="11:15,12:00").warnings == ()


def test_gauging_gives_the_course_s_discharge(field_data):
    data = read_observations(
        field_data / "gauging/raw.csv", x=1, calibration=field_data / "gauging/calibration.csv"
    )
    grams = 100e3
    assert grams / np.trapezoid(data.c - data.c[0], data.t) == pytest.approx(11.9, abs=0.05)
    assert data.warnings == ()
