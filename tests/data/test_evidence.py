"""Columns are chosen on evidence and against it, and the remedy that a refusal names works."""

import pytest

from rfaded_jax.model.errors import InputError

T, C = [0, 30, 60, 90, 120, 150], [210, 213, 510, 330, 222, 211]


def logged(header, row):
    """A curve under a header. In a row, {t} and {c} are the curve's, and {v} is a value that drifts."""
    cells = (
        {"t": t, "c": c, "v": 11 + t / 1000, "n": t // 30 + 1, "clock": f"00:0{t // 60}:{t % 60:02}"}
        for t, c in zip(T, C, strict=True)
    )
    return "\n".join([header, *(row.format(**own) for own in cells)]) + "\n"


def curve(data):
    return data.t.round(6).tolist(), data.c.tolist()


@pytest.mark.parametrize(
    ("header", "row"),
    [
        *(
            (f"Time,{other},EC", "{t},{v},{c}")
            for other in (
                "°C",
                "ºC",
                "deg C",
                "T (C)",
                "T_C",
                "T",
                "Cond temp",
                "Conc sensor (°F)",
                "Position (V)",
                "Cell pressure",
                "Distance sensor volts",
                "Density (kg/m3)",
                "Signal (hPa)",
                "DO conc (mg/L)",
                "TDS (mg/L)",
                "Sal (ppt)",
                "Vertical position (m)",
                "Sigma (s)",
                "Retention time (min)",
            )
        ),
        *(
            (f"Time,Temp,{tracer}", "{t},{v},{c}")
            for tracer in ("EC at 25 °C", "Temperature corrected conductivity", "Rhodamine (mV)", "DO (mg/L)")
        ),
        ("Time,C-uS/cm,nLF Cond,SPC-uS/cm", "{t},{v},{v},{c}"),
        ('Time,"Low Range, µS/cm",Temp\n-,-,-', "{t},{c},{v}"),
        ("Time,Bat cave (ppb),Temp", "{t},{c},{v}"),
        ("Time,Sigma,Sigma-T,EC", "{t},{v},{v},{c}"),
        ("Time,Value,Unit,Value,Unit", "{t},{v},°C,{c},µS/cm"),
        ("Time,T,EC", "{clock},{v},{c}"),
        ("Time,Elapsed (s),EC", "{clock},0,{c}"),
        ("Injection time,Collected,Br", "00:00:00,{clock},{c}"),
        (",°C,µS/cm\nTime,A,B", "{t},{v},{c}"),
        (",Temperature,Conductivity\nTime,ch1,ch2", "{t},{v},{c}"),
    ],
)
def test_the_tracer_is_told_from_what_is_logged_beside_it(read, header, row):
    data = read(logged(header, row), x=40, time_unit="s")
    assert (curve(data), data.sigma, data.warnings) == ((T, C), None, ())


CURVE = "{t},{c}"
REMEDIES = [
    (logged("Time,Battery (V)", CURVE), "--column c=", {"column": {"c": "Battery"}}),
    (logged("Time,Probe (mV)", CURVE), "--column c=", {"column": {"c": 2}}),
    (logged("conductivity;time", "{c},{t}"), "--column t=", {"column": {"t": 2, "c": 1}}),
    (logged("Time,n,EC", "5,{t},{c}"), "same time.*--column t=NAME", {"column": {"t": "n"}}),
    (logged("Time,EC", "5,{c}"), "--column t=none and --interval", {"column": {"t": None}, "interval": 30}),
    (logged("Time,n,EC", "day {n},{t},{c}"), "'day 1'.*--column t=", {"column": {"t": 2}}),
    (logged("No,EC,Temp", "{n},{c},{v}"), "--interval", {"interval": "0.5 min", "time_unit": "s"}),
    (logged("Logger 7\nEC (uS/cm)", "{c}"), "--interval", {"interval": 30}),
    (logged("t,Distance,c", "{t},{v},{c}"), "--column x=none", {"column": {"x": "none"}}),
    (logged("t,c (mg/L),SD (uS/cm)", CURVE + ",1"), "--column sigma=none", {"column": {"sigma": "None"}}),
    (logged("t,c,Site", CURVE + ",A").replace("A", "B", 2), "series=none", {"column": {"series": "none"}}),
    (logged("t,c,Site", CURVE + "," + "A" * 999), "limit.*series=none", {"column": {"series": "none"}}),
    (logged("t,c,Site", CURVE + ",A") + "0,1,B\n30,1,B\n", "--series", {"series": "A"}),
    (
        logged("t,Value,Unit", CURVE + ",µS/cm") + "180,7,mg/L\n",
        "--column series=3 --series 'µS/cm'",
        {"column": {"series": 3}, "series": "µS/cm"},
    ),
    (logged("t,c", CURVE) + "180,about 5\n", "--missing 'about 5'", {"missing": "about 5"}),
    (logged("t,Br,Cl", CURVE + ",1"), "--column c=", {"column": {"c": "Br"}}),
    (logged("Time,Conc,Time,Conc", "{n},1,{t},{c}"), "--column [tc]=", {"column": {"c": 4}}),
    (logged("t,EC,Conc", CURVE + ",").replace(",\n", ",1\n", 2), "33%.*--column c=", {"column": {"c": "EC"}}),
]


@pytest.mark.parametrize(("content", "message", "remedy"), REMEDIES, ids=[case[1] for case in REMEDIES])
def test_the_remedy_of_a_refusal_works(read, content, message, remedy):
    with pytest.raises(InputError, match=message):
        read(content, x=40)
    assert curve(read(content, x=40, **remedy)) == (T, C)


@pytest.mark.parametrize(
    ("content", "options", "warning"),
    [
        (logged("Time,EC,RhWT", "{t},{v},{c}"), {}, "3 'RhWT' rises and falls"),
        (logged("Time,DO (mg/L),Ct", "{t},{n},{c}"), {}, "3 'Ct' rises and falls"),
        (logged("Concentration against time in the brook", CURVE), {}, "by position"),
        (logged("Date,Time,c", "2024-05-21,{clock},{c}"), {"column": {"t": "Date"}}, "2 'Time' are not used"),
        (logged("t,c", CURVE), {"interval": 5}, "--interval is not used"),
        ("1,5\n2,5\n3,5\n", {"interval": 5}, "decimal marks"),
        (logged("Time,c", "9:00,{c}") + "9:01,1\n", {}, "lost their seconds"),
        ("1\n2\n\n3\n4\n", {"interval": 5}, "write NA"),
    ],
)
def test_a_doubtful_choice_is_a_warning(read, content, options, warning):
    assert warning in " ".join(read(content, x=40, **options).warnings)


@pytest.mark.parametrize(
    "content", ["EC\n1.5\nNA\n2.5\n3\n", "1,5\n-\n2,5\n3\n", '"1,5"\n"NA"\n"2,5"\n"3"\n']
)
def test_a_lost_reading_keeps_its_turn(read, content):
    assert curve(read(content, x=1, interval=10)) == ([0, 20, 30], [1.5, 2.5, 3])


def test_the_first_reading_may_be_lost(read):
    assert curve(read("EC,\n-----\nNA,\n1,\n2,\n3,\n", x=1, interval=10)) == ([10, 20, 30], [1, 2, 3])


@pytest.mark.parametrize(
    "options", [{"interval": 0}, {"interval": "5 m"}, {"interval": "often"}, {"column": {"c": "none"}}]
)
def test_a_bad_interval_or_role_is_refused(read, options):
    with pytest.raises(InputError, match="Give"):
        read(logged("t,c", CURVE), x=1, **options)
