"""Workbooks, MATLAB files, decks and data in memory, all synthetic."""

import datetime
import re
from zipfile import ZipFile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from scipy.io import savemat

from rfaded_jax.data.formats import files
from rfaded_jax.data.reading import read_observations
from rfaded_jax.model.errors import InputError

T, C = [1.0, 2.0, 3.0, 4.0], [0.1, 0.4, 0.3, 0.2]
CURVE = [(7, t, c) for t, c in zip(T, C, strict=True)]
SHEET = [["Time (h)", "Conc"], *zip(T, C, strict=True)]


def workbook(path, merged=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if merged:
        sheet.merge_cells(merged)
    book.save(path)
    return path


def test_the_data_sheet_is_found_among_notes(tmp_path, samples):
    offset = [[], [None, "A title"], *([None, *row] for row in SHEET)]
    path = workbook(tmp_path / "misnamed.csv", Notes=[["Sampled in May"], ["Mass", 5]], Data=offset)
    assert samples(read_observations(path, x=7)) == CURVE


def test_rival_sheets_need_a_choice(tmp_path, samples):
    path = workbook(tmp_path / "b.xlsx", Upper=[["t", "c"], [1, 9], [2, 9]], Lower=SHEET)
    with pytest.raises(InputError, match=r"'Upper', 'Lower'.*--sheet"):
        read_observations(path, x=7)
    assert samples(read_observations(path, x=7, sheet="lower")) == CURVE
    assert samples(read_observations(path, x=[9, 7], sheet=[1, 2])) == [*CURVE, (9, 1, 9), (9, 2, 9)]


def test_merged_cells_and_numbers_as_text(tmp_path, samples):
    rows = [["x", "t", "c"], [7, 1, "0,1"], [None, "2", 0.4], [None, 3, " 0.3"], [None, 4, 0.2]]
    assert samples(read_observations(workbook(tmp_path / "b.xlsx", "A2:A5", Data=rows))) == CURVE


@pytest.mark.parametrize(
    ("moment", "release"),
    [
        (lambda h: datetime.datetime(2024, 1, 2, 22) + datetime.timedelta(hours=h), "2024-01-02 22:00"),
        (lambda h: datetime.time(8 + int(h)), "8:00"),
        (lambda h: datetime.timedelta(hours=h), None),
    ],
)
def test_a_workbook_s_own_times(tmp_path, samples, moment, release):
    path = workbook(tmp_path / "b.xlsx", Data=[["Time", "c"], *zip(map(moment, T), C, strict=True)])
    assert samples(read_observations(path, x=7, release=release)) == CURVE


def test_xls_and_ods(tmp_path, samples):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for (row, column), value in np.ndenumerate(np.array(SHEET, dtype=object)):
        sheet.write(row, column, value)
    book.save(tmp_path / "b.xls")
    pd.DataFrame({"t": T, "c": C}).to_excel(tmp_path / "b.ods", index=False)
    assert samples(read_observations(tmp_path / "b.xls", x=7)) == CURVE
    assert samples(read_observations(tmp_path / "b.ods", x=7)) == CURVE


@pytest.mark.parametrize(
    "start", [b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file"]
)
def test_a_damaged_file_is_refused(read, start):
    with pytest.raises(InputError, match="cannot be"):
        read(start + bytes(range(200)))


def test_packed_files_obey_the_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 10_000)
    savemat(tmp_path / "a.mat", {"c": np.zeros(10_000)}, do_compression=True)
    for path in (tmp_path / "a.mat", workbook(tmp_path / "b.xlsx", Data=[["a" * 30_000], ["b" * 30_000]])):
        assert path.stat().st_size < 10_000
        with pytest.raises(InputError, match="limit"):
            read_observations(path)


@pytest.mark.parametrize(
    ("variables", "settings"),
    [
        ({"tobs": T, "cobs": C, "title": "a test", "Q": 2.5}, {"oned_as": "column"}),
        ({"cobs": C, "tobs": T}, {"format": "4"}),
        ({"test": {"time": T, "conc": C, "x": 7}}, {}),
        ({"data": np.column_stack([T, C])}, {}),
        ({"data": np.array([T, C])}, {}),
        ({"x": [7, 8], "t": T, "C": np.array([C, T])}, {}),
        ({"x": [7, 8], "t": T, "C": np.column_stack([C, T])}, {}),
    ],
)
def test_matlab(tmp_path, samples, variables, settings):
    savemat(tmp_path / "a.mat", variables, **settings)
    assert samples(read_observations(tmp_path / "a.mat", x=7)) == CURVE


def test_matlab_7_3(tmp_path, samples):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["t"], file["c"] = [T], [C]
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert samples(read_observations(tmp_path / "a.mat", x=7)) == CURVE


def test_a_square_matrix_needs_its_layout():
    source = {"x": [1, 2], "t": [5, 6], "c": [[0.1, 0.2], [0.3, 0.4]]}
    with pytest.raises(InputError, match="--layout"):
        read_observations(source)
    assert read_observations(source, layout="snapshots", x=1).c.tolist() == [0.1, 0.2]
    assert read_observations(source, layout="stations", x=1).c.tolist() == [0.1, 0.3]


@pytest.mark.parametrize(
    "source",
    [
        pd.DataFrame({"Time (h)": T, "Conc": C}),
        pd.DataFrame({"t": [*T, 5], "c": pd.array([*C, None], dtype="Float64")}),
        pd.DataFrame({"c": C}, index=pd.Index(T, name="time")),
        pd.DataFrame({"c": C}, index=pd.to_timedelta(T, unit="h")),
        pd.DataFrame({7: C, 8: T}, index=pd.Index(T, name="t")),
        pd.DataFrame(np.column_stack([T, C])),
        pd.Series(C, index=T),
        pd.Series(C, index=[1, 2, 3, 4]),
        {"t": T, "c": C},
        {"x": 7, "t": np.array(T), "c": np.array(C)[:, None]},
        np.column_stack([T, C]),
        np.rec.fromarrays([C, T], names="c,t"),
        [list(row) for row in zip(T, C, strict=True)],
        (T, C),
    ],
)
def test_data_in_memory(samples, source):
    assert samples(read_observations(source, x=7)) == CURVE


def test_a_frame_with_zoned_dates():
    index = pd.date_range("2024-03-31 01:00", periods=3, freq="h", tz="Europe/Berlin")
    data = read_observations(pd.DataFrame({"c": [1, 2, 3]}, index=index), x=1, release=index[0])
    assert data.t.tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    "source", [None, 5, [], {}, [1, 2, 3], {"t": T, "c": C[:3]}, (T, C[:3]), pd.DataFrame()]
)
def test_what_is_no_table_is_refused(source):
    with pytest.raises(InputError):
        read_observations(source, x=7)


def deck(block_g, reduced=1):
    return (
        "*** BLOCK A: MODEL ***\nA synthetic case\nof ours\nINVERSE MODE NREDU\n"
        f"1 1 {reduced}\n*** BLOCK C ***\nV D\n3.0 1.0\n*** BLOCK G: DATA ***\nINPUTM\n{block_g}"
    )


@pytest.mark.parametrize(
    ("block_g", "expected"),
    [
        ("0\nZ T C\n7 1 0.1\n7, 2, 0.4\n0 0 0\n", CURVE[:2]),
        ("1\n7.0\nT C\n0 0\n1 0.1\n0.0 0.0\n9 9\n", [(7, 0, 0), CURVE[0]]),
        ("2\n1.0\nZ C\n7 0.1\n8 2D-1\n0 0 0\n", [CURVE[0], (8, 1, 0.2)]),
        ("3\nC X T\n       0.1       7.0         1\n0.400000007.000000002.00000000\n", CURVE[:2]),
    ],
)
def test_cxtfit(read, samples, block_g, expected):
    assert samples(read("1\n" + deck(block_g))) == expected


def test_cxtfit_cases_are_series_and_reduced_units_are_a_warning(read):
    data = read(
        "2\n" + deck("1\n7\nT C\n1 0.1\n2 0.2\n0 0\n") + deck("1\n1\nT C\n1 0.3\n2 0.4\n0 0\n", reduced=2)
    )
    assert data.series.tolist() == ["case 1", "case 1", "case 2", "case 2"]
    assert "Case 2" in data.warnings[0]
    with pytest.raises(InputError, match="Block G"):
        read(deck("").replace("BLOCK G", "BLOCK H"))


@pytest.mark.parametrize(
    ("reduced", "meaning"), [(2, "pore volumes.*x is in lengths L.*L = 30"), (3, "pore volumes.*x is a real")]
)
def test_nredu_is_read_by_its_position(read, reduced, meaning):
    content = deck("1\n1\nT C\n1 0.3\n2 0.4\n0 0\n", f"{reduced}\nMODC ZL\n1 30")
    content = content.replace("INVERSE MODE NREDU", "settings").replace("of ours", "1 1 1 as a title")
    assert re.search(meaning, read("1\n" + content).warnings[0])


def test_a_curve_that_a_deck_fits_again_is_counted_once(read, samples):
    curves = ["1 0.1\n2 0.4\n3 0.3\n", "1.0 .1\n2 4D-1\n3 0.3\n", "2 0.4\n", "1 0.1\n2 0.4\n3 0.3\n4 0.2\n"]
    content = "5\n" + "".join(deck(f"1\n7\nT C\n{curve}0 0\n") for curve in curves)
    assert samples(read(content)) == CURVE
    assert samples(read(content, series="case 2")) == CURVE[:3]
    other = read(content + deck("1\n7\nT C\n1 0.1\n2 0.5\n3 0.6\n0 0\n"))
    assert other.series.tolist() == ["case 1"] * 4 + ["case 5"] * 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("<Body_xle>", '<!DOCTYPE a [<!ENTITY e "1">]><Body_xle>'), "document type"),
        (("</Data>", ""), "damaged"),
        (("Body_xle", "Other"), "not a Solinst"),
    ],
)
def test_xml_that_is_refused(read, exports, change, message):
    with pytest.raises(InputError, match=message):
        read((exports / "logger_xml.xle").read_text(encoding="utf-8").replace(*change), x=1)


@pytest.mark.parametrize(("saved", "readable"), [(b"<v>0</v>", False), (b"<v>3</v>", True)])
def test_zeros_that_stand_in_for_a_formula_s_value(tmp_path, exports, saved, readable):
    with ZipFile(exports / "formula_all.xlsx") as old, ZipFile(tmp_path / "b.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"<v />", saved))
    if readable:
        assert read_observations(tmp_path / "b.xlsx", x=1).c.tolist() == [3] * 10
    else:
        with pytest.raises(InputError, match="no saved values"):
            read_observations(tmp_path / "b.xlsx", x=1)


def test_typed_minutes_may_pass_24(tmp_path):
    typed = [datetime.time(23, 30), datetime.datetime(1900, 1, 1, 1, 15)]
    path = workbook(tmp_path / "b.xlsx", Data=[["Time (mm:ss)", "c"], *zip(typed, C, strict=False)])
    assert read_observations(path, x=1, time_unit="min").t.tolist() == [23.5, 25.25]


def test_otis_reaches_each_need_a_station(read, samples):
    content = "# synthetic\n0\n# first\n2\n 1.0 0.1\n 2.0 0.4\n# second\n2\n 3.0 0.3\n 4.0 0.2\n"
    with pytest.raises(InputError, match="'reach 2', 'reach 3'"):
        read(content, x=7)
    assert samples(read(content, x=[7, 9])) == [*CURVE[:2], (9, 3, 0.3), (9, 4, 0.2)]


def test_xgraph(read, samples):
    data = read(
        "Device: X\nXUnitText: time [hour]\nYUnitText: Cl [mg/l]\nGeometry: 10x5\n\n1 0.1\n2 0.4\n", x=7
    )
    assert (samples(data), data.units) == (CURVE[:2], {"t": "h", "c": "mg/l"})
