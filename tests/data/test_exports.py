"""Synthetic files in the forms that sondes, loggers, meters and laboratories export."""

import pytest

from rfaded_jax.data.reading import read_observations
from rfaded_jax.model.errors import InputError

SLUG = (12, 0, 5.5 / 60, 510)
RIGHT = {
    "handheld_degC_heading.csv": ({}, SLUG),
    "sonde_degC_heading.csv": ({}, SLUG),
    "sonde_wiper_position.csv": ({}, SLUG),
    "sonde_fraction_of_second.csv": ({}, SLUG),
    "sonde_two_sessions.csv": ({}, SLUG),
    "sonde_sigma_density.csv": ({}, SLUG),
    "logger_toa5.dat": ({}, SLUG),
    "logger_xml.xle": ({}, SLUG),
    "meter_changes_range.csv": ({}, (*SLUG[:3], 2900)),
    "logger_em_fm.csv": ({}, (*SLUG[:3], 50)),
    "fluorometer.mv": ({"column": {"t": 2, "c": 4}, "date_order": "ymd"}, (12, 0, 11, 52)),
    "date_at_midnight_and_clock.csv": ({}, (12, 0, 22 / 60, 30.2)),
    "side_table_of_standards.csv": ({"column": {"c": "br-"}}, (12, 2, 24, 0.81)),
    "model_obs_header.obs": ({"column": {"c": 3}}, (12, 0, 55, 1)),
    "units_above_names.csv": ({"column": {"c": "ConRaw"}}, (12, 0, 110 / 3600, 0.012)),
    "one_column_of_readings.csv": ({"interval": "30 s"}, (12, 0, 330, 90)),
    "curves_of_unequal_length.csv": ({"column": {"t": 3, "c": 4}}, (6, 1, 11, 5.1)),
    "typed_mmss.xlsx": ({"time_unit": "min"}, (10, 0, 14.25, 9)),
    "formula_beside_raw.xlsx": ({"column": {"c": "EC raw"}}, (10, 1, 10, 590)),
}


def summary(data):
    return len(data), data.t.min(), data.t.max(), data.c.max()


@pytest.mark.parametrize("name", RIGHT)
def test_an_export_gives_its_curve(exports, name):
    options, expected = RIGHT[name]
    data = read_observations(exports / name, x=40, **options)
    assert summary(data) == pytest.approx(expected)
    assert (set(data.series), data.sigma) == ({"x=40"}, None)
    assert sum(note.startswith("Columns: ") for note in data.notes) == 1
    doubts = [warning for warning in data.warnings if "from the first reading" not in warning]
    assert len(doubts) == (name == "typed_mmss.xlsx")


SAVED_AGAIN = {
    "Windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "Unicode text": lambda text: text.replace(",", "\t").encode("utf-16"),
    "European": lambda text: text.replace(",", ";").replace(".", ",").encode("utf-8-sig"),
    "twice encoded": lambda text: text.encode().decode("cp1252").encode(),
    "ASCII": lambda text: text.encode("ascii", "replace"),
    "padded": lambda text: "".join(line + "," * (9 - line.count(",")) + "\n" for line in text.split("\n")),
    "lower case": lambda text: text.lower(),
    "upper case": lambda text: text.upper(),
    "double spaced": lambda text: text.replace("\n", "\n\n"),
}


@pytest.mark.parametrize("how", SAVED_AGAIN)
@pytest.mark.parametrize(
    "name",
    ["handheld_degC_heading.csv", "sonde_degC_heading.csv", "sonde_two_sessions.csv", "logger_toa5.dat"],
)
def test_an_export_that_is_saved_again(exports, read, name, how):
    data = read(SAVED_AGAIN[how]((exports / name).read_text(encoding="utf-8")), x=40)
    assert summary(data) == pytest.approx(SLUG)


@pytest.mark.parametrize(
    ("name", "unit"),
    [("meter_changes_range.csv", "µS/cm"), ("units_above_names.csv", "mS/cm"), ("logger_xml.xle", "µS/cm")],
)
def test_the_unit_is_kept(exports, name, unit):
    assert read_observations(exports / name, x=40, **RIGHT[name][0]).units["c"] == unit


def test_otis_lines_may_end_in_a_remark(exports):
    data = read_observations(exports / "otis_remark.inp", x=[5, 9])
    assert (data.x.tolist(), data.c.tolist()) == ([5] * 3 + [9] * 3, [0.1, 0.5, 0.2, 0.1, 0.4, 0.2])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("side_table_of_standards.csv", "7 'concentration mM'.*3 'br- "),
        ("one_column_of_readings.csv", "sampling interval.*--interval"),
        ("formula_beside_raw.xlsx", "no saved values"),
        ("formula_all.xlsx", "no saved values"),
        ("far_cell.xlsx", "1,048,576 rows.*limit"),
    ],
)
def test_an_export_that_is_refused(exports, name, message):
    with pytest.raises(InputError, match=message):
        read_observations(exports / name, x=40)


def test_each_source_says_which_columns_were_read(exports):
    data = read_observations([exports / "logger_toa5.dat", exports / "sonde_two_sessions.csv"], x=[1, 2])
    first, second = (note for note in data.notes if note.startswith("Columns: "))
    assert "logger_toa5.dat" in first and "c is 4 'Cond_Avg" in first
    assert "sonde_two_sessions.csv" in second and "c is 5 'SpCond" in second
