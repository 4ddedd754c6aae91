"""Dates and clock times in synthetic files."""

import datetime

import pytest

from rfaded_jax.data.reading import read_observations
from rfaded_jax.model.errors import InputError


def dated(heading, *stamps):
    return f"{heading},c\n" + "".join(f"{stamp},1\n" for stamp in stamps)


@pytest.mark.parametrize(
    "content",
    [
        dated("Time", "2024-01-31 23:30:00", "2024-02-01T12:15"),
        dated("when", "31/01/2024 23:30", "01/02/2024 12:15"),
        dated("Date", "1/31/24 11:30:00 PM", "2/1/24 12:15:00 PM"),
        dated("Datum", "31.01.2024 23:30", "01.02.2024 12:15"),
        dated("Date", "31-Jan-24 23:30", "1 February 2024 12:15"),
        dated("Date", '"Jan 31, 2024 11:30 p.m."', '"Feb 1, 2024, 12:15 p.m."'),
        dated("Date", "1/31/24 11:30:00 em", "2/1/24 12:15:00 em"),
        dated("Date", "31/01/2024 11:30 p. m.", "01/02/2024 12:15 p. m."),
        dated("Date", "2024/01/31 下午11:30", "2024/02/01 下午 12:15"),
        dated("Date", "31.1.2024 11.30.00 ip.", "1.2.2024 12.15.00 ip."),
        dated("Date", "2024/01/31-23:30", "2024/02/01-12:15"),
        dated("Date,Time", "2024-01-31 12:00 AM,23:30", "2024-02-01 12:00 AM,12:15"),
        dated("Date,Time", "2024-01-31 01:00,23:30", "2024-02-01 01:00,12:15"),
        dated("Date,Time", "2024-01-31,1899-12-31 23:30", "2024-02-01,1899-12-31 12:15"),
        dated("Date,Hour,Minute", "2024-01-31,23,30", "2024-02-01,12,15"),
        dated("Date (yy/mm/dd)", "24/01/31 23:30", "24/02/01 12:15"),
        dated("Date", "45322.9791666667", "45323.5104166667"),
        dated("Date,Time", "2024-01-31,23:30", "2024-02-01,12:15"),
        dated("Date,Time", "20240131,23:30", "20240201,12:15"),
        dated("Date,Time (hhmm)", "2024-01-31,2330", "2024-02-01,1215"),
        dated("Year,Month,Day,Hour,Minute", "2024,1,31,23,30", "2024,2,1,12,15"),
        dated("Year,Month,Day,Time", "2024,1,31,23:30", "2024,2,1,12:15"),
        dated("Time", "2024-01-31 23:30+01:00", "2024-02-01 13:15+02:00"),
        dated("Time,Elapsed (s)", "2024-01-31 23:30,0", "2024-02-01 12:15,45900"),
        "Date Time c\n2024-01-31 23:30 1\n2024-02-01 12:15 1\n",
        "Timestamp c\n2024-01-31 23:30 1\n2024-02-01 12:15 1\n",
        '"TOA5","site","CR1000","1234"\n"TIMESTAMP","RECORD","Cond"\n"TS","RN","mS/cm"\n"","","Smp"\n'
        '"2024-01-31 23:30:00",0,1\n"2024-02-01 12:15:00",1,1\n',
    ],
)
def test_dates_count_from_the_release(read, content):
    data = read(content, x=1, release="2024-01-31 23:00")
    assert data.t.tolist() == [0.5, 13.25]
    assert (data.units["t"], data.release, data.warnings) == ("h", "2024-01-31 23:00:00", ())


@pytest.mark.parametrize(("order", "days"), [("dmy", 29), ("mdy", 1)])
def test_day_and_month_are_not_guessed(read, order, days):
    content = dated("Date", "01/02/2024", "01/03/2024")
    with pytest.raises(InputError, match=r"Line 2.*2024-02-01.*2024-01-02.*--date-order"):
        read(content, x=1)
    data = read(content, x=1, date_order=order)
    assert (data.t.tolist(), data.units["t"]) == ([0, days], "d")
    assert "first reading" in data.warnings[0]


@pytest.mark.parametrize(
    ("stamps", "options", "message"),
    [
        (["23/06/06", "23/06/07"], {}, "ymd"),
        (["13/01/2024", "01/13/2024"], {}, "is no date"),
        (["2024-01-01 10:00", "11:00"], {}, "Line 3 has a clock time but no date"),
        (["2024-01-01 10:00 IST", "2024-06-01 10:00 IDT"], {}, "offsets"),
        (["2024-01-01", "2024-01-02", "2nd of May"], {}, "Line 4"),
        (["2024-01-01", "2024-01-02"], {"release": "10:00"}, "with its date"),
        (["2024-01-01", "2024-03-02"], {"release": "01/02/2024"}, "--release.*--date-order"),
        (["2024-01-01", "2024-01-02"], {"release": 5}, "not as 5"),
        (["2024-01-01", "2024-01-02"], {"release": "2024-01-01 10:00Z"}, "time zone"),
    ],
)
def test_doubtful_times_are_refused(read, stamps, options, message):
    with pytest.raises(InputError, match=message):
        read(dated("Date", *stamps), x=1, **options)


@pytest.mark.parametrize(
    ("content", "options", "minutes"),
    [
        (dated("Time", "10:30", "11:00:30"), {"release": datetime.time(10)}, [30, 60.5]),
        (dated("Time", "11:50 PM", "12:10 AM"), {"release": "23:45"}, [5, 25]),
        (dated("Time", "23:50", "0:10", "0:20"), {"release": "0:05", "window": ",0:15"}, [-15, 5]),
        (dated("Time", "11:50 vorm.", "12:10 nachm."), {"release": "11:45"}, [5, 25]),
        (dated("Min,Sec", "0,30", "1,0", "61,30"), {}, [0.5, 1, 61.5]),
        (dated("Time,ms", "0:00:01,500", "0:00:04,500"), {}, [0.025, 0.075]),
        (dated("Time,Time (Fract. Sec)", "0:00:01,0.2", "0:00:01,0.8"), {}, [0.02, 0.03]),
        (dated("Time (mm:ss)", "0:01:00", "0:02:00"), {}, [1, 2]),
        (dated("Time", "0:05:00", "25:00:00"), {}, [5, 1500]),
        (dated("Time (mm:ss)", "05:30", "61:00"), {}, [5.5, 61]),
        (dated("Time (h)", "8.5", "9"), {"release": "8:24"}, [6, 36]),
        (dated("Day,Time", "1,10:00", "3,09:00"), {"release": "10:00"}, [0, 2820]),
        (dated("Date,Time", "2024-05-20,10:00", ",10:30"), {"release": "9:00"}, [60, 90]),
        (
            dated("Time", "9:00", "10:30", "11:00", "12:00"),
            {"release": "10:00", "window": "10:30,11:00"},
            [30, 60],
        ),
        (
            dated("Time", "2024-05-20 9:00", "2024-05-21 9:00", "2024-05-22 9:00"),
            {"window": ",2024-05-21"},
            [0, 1440],
        ),
    ],
)
def test_clock_times(read, content, options, minutes):
    assert read(content, x=1, time_unit="min", **options).t == pytest.approx(minutes)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (dated("Time", "10:30", "11:00"), "from midnight"),
        (dated("Time", "00:30", "15:00", "45:30"), "mm:ss"),
        (dated("Date,Time", "2024-05-20,945", "2024-05-20,1015"), "time of day"),
        (dated("Date,Time", "2024-05-20,14.5", "2024-05-21,9.5"), "time of day"),
    ],
)
def test_an_assumed_clock_is_a_warning(read, content, warning):
    assert warning in " ".join(read(content, x=1).warnings)


def test_dates_may_head_the_columns(read, samples):
    data = read("x,2024-01-11,2024-01-21\n5,1,2\n6,3,4\n", release=datetime.date(2024, 1, 1))
    assert samples(data) == [(5, 10, 1), (5, 20, 2), (6, 10, 3), (6, 20, 4)]


def test_loggers_in_different_zones_share_one_clock(write):
    paths = [
        write(dated(f'"Date Time, GMT-0{h}:00"', "2024-05-20 10:00", "2024-05-20 10:30"), f"{h}.csv")
        for h in (4, 5)
    ]
    assert read_observations(paths, x=[1, 2]).t.tolist() == [0, 0.5, 1, 1.5]
