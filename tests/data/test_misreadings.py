"""Synthetic files, each with a form that real records have and that is easy to misread."""

import io
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import rfaded_jax as rf
from rfaded_jax.api.request import prepare
from rfaded_jax.data.discharges import check_count, read_discharges
from rfaded_jax.data.moments.amounts import in_own_units

INPUTS = Path(__file__).with_name("inputs")
SI = {"t": "s", "c": "g/m3"}


def said(data):
    return " ".join(data.warnings)


@pytest.mark.parametrize("separator", ",;|\t")
def test_spaces_within_cells_do_not_separate_them(read, separator):
    text = (INPUTS / "spaces_in_cells.csv").read_text().replace(",", separator)
    data = read(text, x=50, column={"c": "Bromide", "t": "Sampling Time"}, time_unit="min")
    assert (data.t.tolist(), data.c.max()) == (list(range(0, 24, 2)), 80)
    nitrate = read(text, column={"c": "Nitrate", "t": "Sampling Time"}, x=50)
    assert in_own_units("2 mg", "mass", nitrate.units) == pytest.approx(2000)


@pytest.mark.parametrize(
    ("name", "injected", "discharge"), [("becquerel.csv", "500 MBq", 83.1), ("unit_mgL.csv", "600 g", 0.1)]
)
def test_the_discharge_follows_from_the_units(name, injected, discharge):
    found = rf.moments(INPUTS / name, injected=injected).series[0].values["discharge"]
    assert found == pytest.approx(discharge, rel=0.002)


@pytest.mark.parametrize(
    ("given", "c", "expected"),
    [
        ("2 t", "mg/L", 2e9),
        ("2 tonnes", "ppm", 2e9),
        ("2 Mg", "MG/L", 2e9),
        ("2 mg", "Mg/L", 2),
        ("2 KG", "µg N/L", 2e9),
        ("2 g", "mg NO3-N/L", 2e3),
        ("2 g", "mg P L-1", 2e3),
        ("2 MBq", "mBq/L", 2e9),
        ("2 mBq", "MBq/m3", 2e-9),
        ("2 GBq", "kBq/L", 2e6),
        ("2 mCi", "Bq/L", 7.4e7),
        ("2 mol", "mM", 2e3),
    ],
)
def test_a_prefix_keeps_its_case(given, c, expected):
    assert in_own_units(given, "mass", {"t": "s", "c": c}) == pytest.approx(expected)


@pytest.mark.parametrize(("given", "c"), [("2 MG", "mg/L"), ("2 Bq", "MBQ/L"), ("2 g", "ug-at N/L")])
def test_a_unit_of_doubtful_size_is_refused(given, c):
    with pytest.raises(rf.InputError, match="no known"):
        in_own_units(given, "mass", {"t": "s", "c": c})


def test_rows_in_millibecquerels_are_not_megabecquerels(read):
    assert read("t,c\n1,2 MBq/L\n2,3 mBq/L\n", x=1).c == pytest.approx([2, 3e-9], rel=1e-9)


@pytest.mark.parametrize(
    ("heading", "unit"),
    [("Cl_mgL", "mg/L"), ("Br.ugL", "ug/L"), ("conc_mg_per_L", "mg/L"), ("c (umolL)", "umol/L")],
)
def test_a_unit_needs_no_slash(read, heading, unit):
    assert read(f"Time_s,{heading}\n1,2\n2,3\n", x=1).units == {"t": "s", "c": unit}


@pytest.mark.parametrize(
    "given", ["50,55,62 L/s", ["50", "55", "62 L/s"], "50 L/s, 0.055 m3/s, 5.3568 ML/d", [0.05, 0.055, 0.062]]
)
def test_the_last_unit_holds_for_all_discharges(given):
    assert read_discharges(given, SI) == pytest.approx([0.05, 0.055, 0.062])
    assert read_discharges(given, None) == pytest.approx([0.05, 0.055, 0.062])


def test_discharges_that_could_be_meant_otherwise_are_refused():
    with pytest.raises(rf.InputError, match="only some have a unit"):
        read_discharges("50 L/s,55,62", SI)
    data = rf.Observations(np.repeat([10.0, 20.0, 30.0], 8), np.tile(np.arange(1.0, 9), 3), np.arange(24.0))
    with pytest.raises(rf.InputError, match="--reaches 10,20,30"):
        rf.fit(data, "ade", reaches=[10, 20], discharge=[1, 2, 3])
    check_count([1, 2, 3], [10, 20, 30], (10, 20, 30))
    check_count([1, 2, 3, 4], [10, 20], (10, 20, 30))


def test_named_zones_share_one_clock():
    paths = [INPUTS / "zone_est.csv", INPUTS / "zone_utc.csv"]
    minutes = [10, 20, 30, 40, 50, 60] * 2
    data = rf.read_observations(paths, x=[1, 2], release="2024-01-16 09:50", time_unit="min")
    assert (data.t.tolist(), "UTC-05:00" in said(data)) == (minutes, True)
    for release in ("2024-01-16 09:50 UTC-05:00", "2024-01-16 09:50 EST", "2024-01-16 14:50Z"):
        data = rf.read_observations(paths[::-1], x=[1, 2], release=release, time_unit="min")
        assert (data.t.tolist(), data.warnings) == (minutes, ())


def test_an_inflow_in_another_zone_is_put_on_the_clock_of_the_data(write):
    inflow = write((INPUTS / "zone_utc.csv").read_text().replace("160", "190"))
    reading = {"x": 1, "release": "2024-01-16 09:50", "time_unit": "min"}
    options = prepare(INPUTS / "zone_est.csv", source=inflow, domain="column", **reading)[1]
    assert np.asarray(options.inflow[0]).tolist() == [10, 20, 30, 40, 50, 60]


def test_a_file_without_a_zone_among_others_is_a_warning(write):
    bare = write("Time,EC (uS/cm)\n2024-01-16 10:00,1\n2024-01-16 10:10,2\n")
    data = rf.read_observations([INPUTS / "zone_utc.csv", bare], x=[1, 2], release="2024-01-16 09:50")
    assert "data.csv: It states no known time zone" in said(data)


@pytest.mark.parametrize("gap", [" ", ","])
def test_zones_of_single_rows(read, gap):
    heading = "datetime,tz_cd" if gap == "," else "datetime"
    text = f"{heading},c\n2024-11-03 01:30{gap}EDT,1\n2024-11-03 01:15{gap}EST,2\n"
    assert read(text, x=1, release="2024-11-03 01:00 EDT").t.tolist() == [0.5, 1.25]


def test_the_hour_that_summer_time_skips_is_no_time():
    found = rf.moments(INPUTS / "clock_change.csv", release="2025-03-29 12:00", time_unit="min")
    assert found.series[0].values["area"] == pytest.approx(20000, rel=0.005)
    assert "summer time" in " ".join(found.warnings)


def logged(place, start, minutes, count):
    """The wall clock of a place, at even steps from a time in UTC."""
    moments = (start.replace(tzinfo=UTC) + timedelta(minutes=minutes * i) for i in range(count))
    return [f"{moment.astimezone(ZoneInfo(place)):%Y-%m-%d %H:%M}" for moment in moments]


def table(stamps, heading="Time"):
    return f"{heading},c\n" + "".join(f"{stamp},1\n" for stamp in stamps)


@pytest.mark.parametrize("minutes", [5, 60, 180])
@pytest.mark.parametrize(
    ("place", "day"),
    [
        ("Europe/Lisbon", (2022, 3, 26)),
        ("Europe/Zurich", (2023, 10, 28)),
        ("America/Denver", (2019, 3, 9)),
        ("America/Chicago", (2005, 10, 29)),
        ("Australia/Hobart", (2024, 4, 5)),
    ],
)
def test_a_changed_clock_is_made_steady(read, place, day, minutes):
    stamps = logged(place, datetime(*day), minutes, 72 * 60 // minutes)
    t = minutes * np.arange(len(stamps))
    options = {"x": 1, "time_unit": "min"}
    assert read(table(stamps), release=stamps[0], **options).t == pytest.approx(t)
    late = read(table(stamps[::-1]), release=stamps[-3], window=(stamps[1], stamps[-2]), **options)
    assert late.t[::-1] == pytest.approx(t[1:-1] - t[-3])
    assert late.release == f"{stamps[-3]}:00"


def test_a_logger_that_starts_after_the_change_follows_the_others(write):
    stamps = logged("Europe/Paris", datetime(2025, 3, 29, 20), 60, 12)
    paths = [write(table(stamps), "a.csv"), write(table(stamps[8:]), "b.csv")]
    assert rf.read_observations(paths, x=[1, 2], release=stamps[0]).t.tolist() == [*range(12), *range(8, 12)]


@pytest.mark.parametrize(("day", "heading"), [(22, "Time"), (29, "Time (UTC+01:00)")])
def test_other_gaps_of_an_hour_stay(read, day, heading):
    stamps = logged("UTC", datetime(2025, 3, day, 22), 60, 10)
    data = read(table(stamps[:4] + stamps[5:], heading), x=1, release=stamps[0])
    assert data.t.tolist() == [0, 1, 2, 3, 5, 6, 7, 8, 9]


def test_campbell_s_mark_is_named(read):
    data = rf.read_observations(INPUTS / "over_range.dat", x=1, release="10:00")
    assert "7999 is a Campbell logger's mark for a value over its range, and stands for 15" in said(data)
    faulty = read("t,c\n1,300\n2,7999\n3,900\n4,400\n", x=1)
    assert (faulty.c.tolist(), "Campbell" in said(faulty)) == ([300, 900, 400], True)
    assert read("t,c\n1,300\n2,7000\n3,7999\n4,6500\n", x=1).warnings == ()


def test_minus_99_is_no_place_in_phreeqc_alone(read):
    data = rf.read_observations(INPUTS / "place_minus_99.tsv", t=1)
    assert data.x == pytest.approx(np.arange(0.1, 2, 0.2))
    assert "PHREEQC" in " ".join(data.notes)
    assert len(read("soln,dist_x,Br\n,m,mg/L\n1,0.1,2\n2,0.3,1\n3,(99),5\n", t=1)) == 2
    text = "x,c\n-99,1\n5,2\n9,3\n"
    assert (read(text, t=1).x.min(), "--missing -99" in said(read(text, t=1))) == (-99, True)
    assert read(text, t=1, missing="-99").x.tolist() == [5, 9]


def test_a_hydrus_deck(read):
    text = (INPUTS / "inverse_deck.in").read_text()
    data = rf.moments(INPUTS / "inverse_deck.in").observations
    assert (data.t.tolist(), data.c.max()) == ([i / 2 for i in range(1, 24)], 10.573)
    more = read(text.replace("end", "  3.0 -80.0 1 1 1\n  3.0 0.7 4 2 1\nend"), x=[10, 20])
    assert (len(more), more.c[more.x == 20].tolist()) == (24, [0.7])


def test_settings_above_a_table_of_spaces_are_no_rows(read):
    data = read("Run\n23 20\nx t c\n1 2 3\n1 3 4\n1 4 5\n")
    assert data.c.tolist() == [3, 4, 5]


def test_a_matlab_table_is_named(read):
    content = (INPUTS / "matlab_table.mat").read_bytes()
    with pytest.raises(rf.InputError, match=r"holds a MATLAB table.*writetable"):
        read(content, x=1)
    savemat(plain := io.BytesIO(), {"t": [1.0, 2.0], "c": [3.0, 4.0]})
    data = read(content + plain.getvalue()[128:], x=1)
    assert (data.c.tolist(), "MATLAB table" in said(data)) == ([3, 4], True)


def test_a_matlab_table_in_version_7_3_is_not_read_as_numbers(read, tmp_path):
    with h5py.File(tmp_path / "table.mat", "w", userblock_size=512) as file:
        file["T"] = np.array([[3707764736, 2, 1, 1, 1, 1]], np.uint32)
        file["T"].attrs.update(MATLAB_class=np.bytes_("table"), MATLAB_object_decode=3)
    with pytest.raises(rf.InputError, match="holds a MATLAB table"):
        read(b"MATLAB 7.3 MAT-file".ljust(512) + (tmp_path / "table.mat").read_bytes()[512:], x=1)


C = np.ma.array([5, 999, 7], mask=[0, 1, 0])


@pytest.mark.parametrize(
    "source",
    [
        (np.arange(3.0), C),
        list(np.ma.column_stack([np.arange(3.0), C])),
        np.ma.array([(0, 5), (1, 999), (2, 7)], [("t", int), ("c", int)], mask=[(0, 0), (0, 1), (0, 0)]),
        {"t": [0, 1, 2], "c": np.ma.array(["5", "999", "7"], mask=[0, 1, 0])},
    ],
)
def test_what_is_masked_is_missing(source):
    data = rf.read_observations(source, x=1)
    assert (data.t.tolist(), data.c.tolist()) == ([0, 2], [5, 7])


def test_otis_counts_in_hours(read):
    assert read("2\n 1.0 0.1\n 2.0 0.4\n", x=7, time_unit="min").t.tolist() == [60, 120]


def test_a_fluorometer_s_single_day_has_its_year_first(read):
    text = table(["23/06/15-10:00:00", "23/06/15-10:30:00"])
    for release in ("9:00", "23/06/15 9:00", "2023-06-15 9:00"):
        data = read(text, x=1, release=release)
        assert (data.t.tolist(), data.release) == ([1, 1.5], "2023-06-15 09:00:00")


def test_a_single_day_that_may_have_its_year_at_either_end(read):
    text = table(["23/06/15 10:00", "23/06/15 10:30"])
    assert "--date-order ymd if it is 2023-06-15" in said(read(text, x=1, release="9:00"))
    for release in ("2023-06-15 9:00", "2015-06-23 9:00"):
        data = read(text, x=1, release=release)
        assert (data.t.tolist(), data.warnings) == ([1, 1.5], ())


@pytest.mark.parametrize(
    ("stamps", "release", "minutes"),
    [
        (["4:20", "0.184", "4:30"], "4:00", [20, 24.967, 30]),
        (["4:15", "4:20", "0.1875"], "4:00", [15, 20, 30]),
        (["2024-01-31 11:00", "45322.5", "2024-01-31 13:00"], "2024-01-31 10:00", [60, 120, 180]),
    ],
)
def test_a_spreadsheet_s_unformatted_time_among_others(read, stamps, release, minutes):
    data = read(table(stamps), x=1, release=release, time_unit="min")
    assert data.t == pytest.approx(minutes, abs=0.001)
    assert "spreadsheet" in said(data)


def test_a_number_that_does_not_fit_among_the_times_is_refused(read):
    text = table(["0:20", "0.30", "0:40"])
    with pytest.raises(rf.InputError, match=r"Line 3.*--missing '0\.30'"):
        read(text, x=1)
    assert len(read(text, x=1, missing="0.30")) == 2


def test_each_file_may_have_its_own_release_and_window(write):
    paths = [write(table([f"{h}:10", f"{h}:20", f"{h}:30"]), f"{h}.csv") for h in (10, 14)]
    options = {"x": [1, 2], "time_unit": "min", "release": ["10:00", "14:05"]}
    assert rf.read_observations(paths, **options).t.tolist() == [10, 20, 30, 5, 15, 25]
    for window in (["10:15,", ",14:15"], [(15, None), (None, 10)]):
        assert rf.read_observations(paths, window=window, **options).t.tolist() == [20, 30, 5]
    assert rf.read_observations(paths, window=["10", "20"], **options).t.tolist() == [10, 20, 15]
    with pytest.raises(rf.InputError, match="1 file or sheet, and 2 values of --release"):
        rf.read_observations(paths[0], x=1, release=["10:00", "10:05"])
    with pytest.raises(rf.InputError, match="One inflow file"):
        rf.fit(paths, source=paths[0], **options)
