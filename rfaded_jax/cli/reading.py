"""The options that say how files are read, and the `inspect` command."""

import csv
import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import rfaded_jax as rf
from rfaded_jax.cli.flags import NO_VALUE, Flags, flag_group
from rfaded_jax.model.errors import InputError

Files = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE", help="Delimited text, a workbook, a .mat or .xle file, CXTFIT, HYDRUS or OTIS data."
    ),
]

# For each keyword of read_observations: its type on the command line, its placeholder and its help.
_OPTIONS: Flags = {
    "x": (
        list[float] | None,
        "X",
        "The station, if the file does not say; repeat it for each file or series. "
        "If the file does say, the station to keep.",
    ),
    "t": (list[float] | None, "T", "The time of a snapshot, in the same way as --x."),
    "column": (
        list[str] | None,
        "ROLE=NAME",
        "The column for x, t, c, sigma, series or tracer: a name, a number from 1, or none. Repeatable. "
        "Repeat c for several tracers, the conservative one first; or tracer=LABEL, for each file.",
    ),
    "series": (list[str] | None, "LABEL", "Keep the rows with this well, tracer or other label. Repeatable."),
    "sheet": (list[str] | None, "NAME", "A workbook's sheet: a name, or a number from 1. Repeatable."),
    "layout": (
        str | None,
        "LAYOUT",
        "long (a row for each sample), snapshots (a column for each time) or stations (for each place).",
    ),
    "release": (
        list[str] | None,
        "TIME",
        "Count t from this date, clock time or number in the file, or from the note with this text. "
        "Give it once, or for each file or sheet.",
    ),
    "window": (
        list[str] | None,
        "START,END",
        "Keep these dates, clock times or values of t. An end may be empty. Once, or for each file or sheet.",
    ),
    "time_unit": (str | None, "UNIT", "Give t in ms, s, min, h, d, wk or yr."),
    "length_unit": (str | None, "UNIT", "The unit of x, if the file has none: mm, cm, m, km, in, ft or mi."),
    "date_order": (str | None, "ORDER", "dmy, mdy or ymd, where the dates do not show it."),
    "decimal": (str | None, "MARK", "point or comma, where numbers such as 1,234 do not show it."),
    "encoding": (str | None, "NAME", "The text encoding, such as cp1251."),
    "missing": (list[str] | None, "MARK", "One more mark for a missing value. Repeatable."),
    "detection_limit": (
        list[float] | None,
        "C",
        "Values below C, ND and BDL are non-detects at this limit. Once for each tracer; 0 is none.",
    ),
    "drop_zeros": (bool, None, "Leave out concentrations that are exactly 0."),
    "interval": (str | None, "TIME", "The time between readings, such as '5 s', if the file has no times."),
    "calibration": (
        list[str] | None,
        "FACTOR|FILE",
        "Turn conductivity or millivolts into concentration: a factor, or a table of standards. "
        "The unit may follow, as in '0.49 mg/L'. Once for each tracer, which may be none.",
    ),
}
READING = {"Reading files": _OPTIONS}

INFLOW: Flags = {
    "source_column": (
        list[str] | None,
        "ROLE=NAME",
        "As --column, for t or c of the inflow file. Repeatable.",
    ),
    "source_background": (float | None, "C", "The inflow's own background, if it is not that of the data."),
}


def reading_keywords(flags: dict[str, Any]) -> dict[str, Any]:
    """The keyword arguments of `read_observations` for the flags that were given."""
    keywords = dict(flags)
    for window in flags.get("window", ()):
        if "," not in window:
            raise InputError(f"The window {window!r} needs a start and an end, such as 11:20,12:00.")
    for name in flags.keys() & {"release", "window", "injected", "detection_limit", "calibration"}:
        # Equal releases or windows become one. Other flags count once for each tracer, even with equal
        # values.
        values = set(flags[name]) if name in ("release", "window") else flags[name]
        if isinstance(flags[name], list) and len(values) == 1:
            keywords[name] = flags[name][0]
    for keyword in ("column", "source_column"):
        flag = "--" + keyword.replace("_", "-")
        named: dict[str, list[str]] = {}
        for pair in keywords.pop(keyword, []):
            role, _, name = (part.strip() for part in pair.partition("="))
            if not name:
                raise InputError(f"{flag} takes ROLE=NAME, such as c=Bromide or t=2, not {pair!r}.")
            if (
                name not in named.setdefault(role, [])
                or role == "tracer"
                or (role, name) == ("sigma", "none")
            ):
                named[role].append(name)
            if named[role][1:] and role not in ("c", "sigma", "tracer"):
                raise InputError(f"{flag} names two columns for {role}. Give one.")
        if named:
            keywords[keyword] = {role: names if names[1:] else names[0] for role, names in named.items()}
    return keywords


@flag_group("reading", READING, reading_keywords)
def inspect(
    files: Files,
    as_csv: Annotated[
        bool, typer.Option("--csv", metavar=NO_VALUE, help="Print the data as x,t,c and nothing else.")
    ] = False,
    as_json: Annotated[
        bool, typer.Option("--json", metavar=NO_VALUE, help="Print the summary as one JSON object.")
    ] = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Show how a file is read: its columns, its series, and what is left out."""
    from rfaded_jax.data.tracers import unit_name

    if as_csv and as_json:
        raise InputError("Give --csv or --json, not both.")
    data, placed = _read(files, reading)
    if as_csv:
        # A non-detect is "<" and its limit, so that it reads back as one.
        c = [f"{'<' * below}{c}" for c, below in zip(data.c.tolist(), data.censored.tolist(), strict=True)]
        columns = {"x": data.x.tolist()} if placed else {"series": data.series.tolist()}
        columns |= {"t": data.t.tolist(), "c": c}
        if data.tracer is not None:
            units = [data.units.get(unit_name(label), "") for label in data.tracer]
            columns |= {"unit": units, "tracer": data.tracer.tolist()}
        csv.writer(sys.stdout, lineterminator="\n").writerows([columns, *zip(*columns.values(), strict=True)])
        for remark in [*data.notes, *(f"Warning: {warning}" for warning in data.warnings)]:
            print(remark, file=sys.stderr)
    elif as_json:
        print(json.dumps(data.to_dict(), indent=2))
    else:
        print(data)


def _read(files: list[Path], reading: dict[str, Any]) -> tuple["rf.Observations", bool]:
    """The observations, and whether their places are known."""
    from rfaded_jax.data.moments.stations import read_stations

    try:
        return rf.read_observations(files, **reading), True
    except InputError as error:
        if reading.keys() & {"x", "t"} or "--x" not in str(error):
            raise
    data = read_stations(files, **reading)
    note = "No distance is stated, so x is shown as 0. To fit a model, give --x."
    kept: dict[str, Any] = vars(data) | {"notes": (*data.notes, note)}
    return rf.Observations(**kept), False
