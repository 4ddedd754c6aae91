"""One small synthetic data set, saved in many ways."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rfaded_jax.data.formats import files
from rfaded_jax.data.reading import read_observations
from rfaded_jax.model.errors import InputError

ROWS = "10,1.5,0.25\n10,3,1234.5\n20,1.5,-0.5\n20,3,2\n"
CLEAN = "x,t,c\n" + ROWS
EXPECTED = [(10, 1.5, 0.25), (10, 3, 1234.5), (20, 1.5, -0.5), (20, 3, 2)]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "cp1252": ("Süd\nx,t,c (µg/L)\n" + ROWS).encode("cp1252"),
    "cp1251": ("Опыт с бромидом на реке\n" + CLEAN).encode("cp1251"),  # noqa: RUF001
    "crlf": CLEAN.replace("\n", "\r\n"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "dos end": CLEAN + "\x1a",
    "bars": CLEAN.replace(",", "|"),
    "markdown": "| x | t | c |\n|---|---|---|\n"
    + "".join(f"| {r.replace(',', ' | ')} |\n" for r in ROWS.split()),
    "spaces": CLEAN.replace(",", "   "),
    "spaces and units": "Distance (m) Time (d) Conc. [mg/L]\n" + ROWS.replace(",", " "),
    "spaces in names": "Travel distance   Elapsed time   Br conc\n" + ROWS.replace(",", " "),
    "aligned with tabs": "x\tt\tc\n10\t\t1.5\t0.25\n10\t3\t\t\t1234.5\n20\t1.5\t-0.5\n20\t\t3\t2\n",
    "numpy header": "# x t c\n" + ROWS.replace(",", " "),
    "commented header": "# a test, in a river\n# x,t,c\n" + ROWS,
    "comment that names columns": "# time in d, distance in m, conc in ppb\n" + CLEAN,
    "row names of R": '"x" "t" "c"\n'
    + "".join(f'"{n}" {r.replace(",", " ")}\n' for n, r in enumerate(ROWS.split(), 1)),
    "index of pandas": ",x,t,c\n" + "".join(f"{n},{r}\n" for n, r in enumerate(ROWS.split())),
    "decimal commas": EUROPEAN,
    "decimal commas and spaces": EUROPEAN.replace(";", " "),
    "quoted decimal commas": "".join(f'"{row}"\n'.replace(";", '","') for row in EUROPEAN.split()),
    "thousands points": EUROPEAN.replace("1234", "1.234"),
    "thousands spaces": EUROPEAN.replace("1234", "1\N{NO-BREAK SPACE}234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "fortran exponent": CLEAN.replace("1234.5", "1.2345D+03"),
    "typographic minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "accountant's minus": CLEAN.replace("-0.5", "(0.5)"),
    "units in cells": CLEAN.replace("0,", "0 m,"),
    "separator line": "sep=;\n" + EUROPEAN,
    "title": "Tracer test, concentration and time\n\n" + CLEAN,
    "details with numbers": "Exported,2024-01-31,10:00\nCoordinates,12.5,47.1\n" + CLEAN,
    "units row": "x,t,c\nm,d,mg/L\n" + ROWS,
    "group row": "Position,,Result\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "notes among rows": CLEAN.replace("20,1.5", "pump restarted\n# 15,2,99\n20,1.5"),
    "repeated header": CLEAN.replace("20,1.5", "x,t,c\n20,1.5"),
    "second session in another order": "x,t,c\n10,1.5,0.25\n10,3,1234.5\nc,pH,t,x\n-0.5,7,1.5,20\n2,7,3,20\n",
    "details between sessions": "Started,9,30\n" + CLEAN.replace("20,1.5", "Started,10,45\nx,t,c\n20,1.5"),
    "statistics": "Serial number:,11,12\n" + CLEAN + "Standard deviation,0.9,617\nSlope:,1,2\n",
    "prefixes in cells": CLEAN.replace("0.25", "0.25 mg/L").replace("3,2\n", "3,2000 µg/L\n"),
    "totals": CLEAN + "Total,9,1236.25\n",
    "trailing remark": CLEAN.replace("0.25", "0.25,turbid"),
    "synonyms": "Distance (m),TIME,Conc. [mg/L]\n" + ROWS,
    "snake case": "dist_m,time_min,conc_mg_L\n" + ROWS,
    "camel case": "DistanceM,ElapsedTime,BromideConc\n" + ROWS,
    "german": "Abstand,Zeit,Konzentration\n" + ROWS,
    "relative": "depth/cm,t/h,C/C0\n" + ROWS,
    "tracer's name": "x,t,Tracer\n" + ROWS,
    "temperature as T": "x,t,c,T (°C)\n" + ROWS.replace("\n", ",12\n"),
    "hashed names": "id,x,t,c\n" + "".join(f"#{n},{r}\n" for n, r in enumerate(ROWS.split())),
    "other order": "c,x,t\n0.25,10,1.5\n1234.5,10,3\n-0.5,20,1.5\n2,20,3\n",
    "no header": ROWS,
    "on its side": "x,10,10,20,20\nt,1.5,3,1.5,3\nc,0.25,1234.5,-0.5,2\n",
    "formats of the USGS": "x\tt\tc\n5s\t20d\t14n\n" + ROWS.replace(",", "\t"),
    "note with a dose": CLEAN.replace("20,1.5", "30 mg/L\n20,1.5"),
    "corner with both names": "Time/Distance,10,20\n1.5,0.25,-0.5\n3,1234.5,2\n",
    "curves side by side": "Time,10 m,Time,20 m\n1.5,0.25,3,2\n3,1234.5,1.5,-0.5\n",
    "snapshots": "x,1.5,3\n10,0.25,1234.5\n20,-0.5,2\n",
    "named snapshots": "Distance (m),Day 1.5,Day 3\n10,0.25,1234.5\n20,-0.5,2\n",
    "snapshots with a title": "Test 4\n,Time (d),\nx,t=1.5,t=3\n10,0.25,1234.5\n20,-0.5,2\n",
    "european snapshots": "x;1,5;3\n10;0,25;1234,5\n20;-0,5;2\n",
    "stations": "Time (h),C at 10 m (mg/L),C at 20 m (mg/L)\n1.5,0.25,-0.5\n3,1234.5,2\n",
    "stations in capitals": "TIME (MIN),10 M,20 M\n1.5,0.25,-0.5\n3,1234.5,2\n",
    "stations in snake case": "t,c_10m,c_20m\n1.5,0.25,-0.5\n3,1234.5,2\n",
    "stations with an empty corner": ",10 m,20 m\n1.5,0.25,-0.5\n3,1234.5,2\n",
    "stations under a merged name": "Time,Concentration,\n,x=10,x=20\n1.5,0.25,-0.5\n3,1234.5,2\n",
    "stations with a units row": "t,10,20\nh,ppb,ppb\n1.5,0.25,-0.5\n3,1234.5,2\n",
    "stations with a row of places": "Time,Well A,Well B\nDistance (m),10,20\n1.5,0.25,-0.5\n3,1234.5,2\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_an_ordinary_file_reads_as_the_clean_one(read, samples, form):
    assert samples(read(FORMS[form])) == EXPECTED


@pytest.mark.parametrize(
    ("form", "units"),
    [
        ("clean", {}),
        ("cp1252", {"c": "µg/L"}),
        ("synonyms", {"x": "m", "c": "mg/L"}),
        ("spaces and units", {"x": "m", "t": "d", "c": "mg/L"}),
        ("units row", {"x": "m", "t": "d", "c": "mg/L"}),
        ("units in cells", {"x": "m"}),
        ("relative", {"x": "cm", "t": "h"}),
        ("named snapshots", {"x": "m", "t": "d"}),
        ("stations", {"x": "m", "t": "h", "c": "mg/L"}),
        ("stations with a units row", {"t": "h", "c": "ppb"}),
    ],
)
def test_units_are_found(read, form, units):
    assert read(FORMS[form]).units == units


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("x,t,c\n", "no rows of numbers"),
        (bytes(range(256)) * 4, "neither text"),
        ("t,c\n1,2\n2,3\n", "--x"),
        ("x,c\n1,2\n2,3\n", "--t"),
        ("1,2\n2,3\n", "--x .*--t"),
        ("t,c,Temp\n1,2,9\n2,3,9\n", "--x"),
        ("x,t,Temp (°C)\n1,2,9\n2,3,9\n", "--column c"),
        ("x,t,Br (mg/L),Cl (mg/L)\n1,2,3,4\n1,3,4,5\n", "Several columns.*--column c"),
        ("x;t;c\n1;2;1,250\n1;3;2,500\n", "Line 2.*--decimal"),
        ("x;t;c\n1;1;950\n1;2;1.200\n", "Line 3.*1.2 or 1200.*--decimal point"),
        ("x,t,c\n10,1,5,0,25\n10,3,0,5\n", "more cells"),
        ("x t c\n1 2 3\n1 4\n1 5 6\n", "Line 3 has 2 cells"),
        ("x,t,c\n1,2,about 3\n1,3,4\n", "Line 2.*--missing"),
        ("x,t,c\n1,2,3 mg/L\n1,3,4 uS/cm\n", "Line 3.*one unit"),
        ('x,t,c,note\n1,2,3,"open\n1,3,4,\n1,4,5,\n', "Line 2 opens a quotation"),
        (CLEAN + "t,x,Br\n1,2,3\n", "Line 6 starts a second table"),
        ("0,10,20,30\n1,0.1,0.2,0.1\n2,0.3,0.1,0.2\n", "--layout"),
        (",10,20\n1,0.1,0.2\n2,0.3,0.1\n", "--layout"),
        ("t,Well 1,Well 2\n1,0.1,0.2\n2,0.3,0.1\n", "--layout|--x"),
        ("t,x1,x2\n1,0.1,0.2\n2,0.3,0.1\n", "--layout|--x"),
        ("t,0-10 cm,10-20 cm\n1,0.1,0.2\n2,0.3,0.1\n", "--x"),
        ("x,t,c\nm,d,ppb\n1,2,3\nx,t,c\nm,h,ppb\n1,3,4\n", "Line 5 starts a second table"),
        ("x,t,c\n1,1,0.5*\n1,2,0.1 U\n", "Line 2"),
        ("t,10 m,20 ft\n1,0.1,0.2\n2,0.3,0.1\n", "different units"),
    ],
)
def test_a_doubtful_file_is_refused_with_the_cause(read, content, message):
    with pytest.raises(InputError, match=f"data.csv: .*({message})"):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "warning"),
    [
        (ROWS, {}, "by position"),
        ("x,t,Q\n" + ROWS, {}, "by position"),
        ("0.1,1\n0.5,2\n0.2,3\n", {"x": 1}, "by position"),
        ("x;t;c\n1;1;950\n1;2;1.234\n", {}, "--decimal comma"),
        (CLEAN + "20,4,lost\n", {}, "'lost'"),
        (CLEAN + "20,4,>100\n", {}, "above the range"),
        (CLEAN + ",4,1\n", {}, "no place"),
        ("x,about 5,7,9\n1,2,3,4\n2,3,4,5\n", {}, "not used: 2"),
        ("t,c\n" + "".join(f"{t % 20},1\n" for t in range(30)), {"x": 1}, "backward at line 22"),
        ("t,c\n1000,1\n1001,2\n", {"x": 1}, "--release"),
        ("x,t,c,sd\n1,1,1,0\n1,2,1,0.1\n", {}, "sigma"),
        ("x,t,c,solute\n1,1,1,Br\n1,2,1,Br\n1,1,5,Cl\n1,2,5,Cl\n", {}, "several solutes"),
    ],
)
def test_an_assumption_is_a_warning(read, content, options, warning):
    assert warning in " ".join(read(content, **options).warnings)


def test_a_clean_file_gives_no_warning(read):
    assert read(CLEAN).warnings == ()


@pytest.mark.parametrize(("decimal", "value"), [("comma", 1.25), ("point", 1250)])
def test_the_decimal_mark_settles_three_digits(read, decimal, value):
    assert read("x;t;c\n1;2;1,250\n", decimal=decimal).c == [value]


def test_another_column_settles_the_decimal_mark(read):
    assert read("x;t;c\n1.200;0,5;1,250\n").to_frame().loc[0, ["x", "c"]].tolist() == [1200, 1.25]


def test_a_file_past_the_size_limit_is_refused_unread(write):
    path = write("")
    with path.open("wb") as file:
        file.truncate(files.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 200 MB"):
        read_observations(path)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: No such file"):
        read_observations(tmp_path / "absent.csv")


PIECES = ["x", "t", "c", "date", "well", "sd", "1", "2.5", "-3", "0", "1,5", "", "ND", "<1", "NA", "10:30"]
PIECES += ["°C", "mS/cm", "uS/cm", "min", "sec", "Mean:", "Avg", "1:35:00"]
PIECES += ["2024-01-31", "1/2/24", "t=4", "5 m", "#", '"', "Total", "unit", "1e999", "31/31/31 99:00"]


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.lists(st.sampled_from(PIECES), min_size=1, max_size=4), max_size=6),
    st.sampled_from(",;\t "),
    st.sampled_from(
        [
            {},
            {"x": 1},
            {"t": 1},
            {"layout": "stations"},
            {"x": [1, 2], "release": "10:00"},
            {"x": 1, "interval": 2},
            {"x": 1, "column": {"t": None}},
        ]
    ),
)
def test_any_text_is_read_or_refused(rows, separator, options):
    try:
        data = read_observations(io.StringIO("\n".join(map(separator.join, rows))), **options)
    except InputError as error:
        assert str(error).endswith((".", "?"))
    else:
        assert np.isfinite([data.x, data.t, data.c]).all()
