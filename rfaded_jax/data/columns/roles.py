"""Which column of a long table is the place, the time and the concentration."""

import re
from dataclasses import dataclass, field

import numpy as np

from rfaded_jax.data.columns.contents import column_kind, heading_of, rough_numbers, units_beside
from rfaded_jax.data.columns.rivals import MEANINGS, candidates, concentration_column, only_one
from rfaded_jax.data.columns.timing import date_column, time_column
from rfaded_jax.data.formats.cells import as_text, clean, is_value
from rfaded_jax.data.formats.headers import CERTAIN, POSSIBLE, parse_heading
from rfaded_jax.data.formats.table import Table
from rfaded_jax.data.groups import is_scattered
from rfaded_jax.data.read_options import Log, ReadOptions, column_option, quoted, some
from rfaded_jax.model.errors import InputError


@dataclass
class Roles:
    """The index of the column for each role, and of those that label the series.

    Beside x, t, c and sigma there may be "date" (the day of a clock time), "censored", "limit" and "unit".
    """

    columns: dict[str, int]
    labels: list[int] = field(default_factory=list)


class Position(int):
    """A column's number from 1. Unlike a plain 2, it never matches a column whose heading is "2"."""


def matching_columns(table: Table, given: str | int) -> list[int]:
    """The columns that the user may mean: by whole name, by number from 1, or by a part of the name."""
    names, wanted = [name.casefold() for name in table.names], clean(str(given)).casefold()
    bare = [re.sub(r"\s*[(\[,].*", "", name) for name in names]
    return (
        [i for i, name in enumerate(names) if name == wanted and not isinstance(given, Position)]
        or [i for i in range(len(names)) if str(i + 1) == wanted]
        or [i for i, name in enumerate(bare) if name == wanted]
        or [
            i
            for i, name in enumerate(names)
            if not wanted.isdigit() and re.search(rf"(?<!\w){re.escape(wanted)}", name)
        ]
    )


def find_column(table: Table, role: str, given: str | int) -> int:
    """The one column that the user means."""
    if len(found := matching_columns(table, given)) != 1:
        problem = "fits several columns" if found else "is no column"
        listed = some(map(table.title, found or range(len(table.names))), 20)
        raise InputError(
            f"{quoted(given)}, given for {role}, {problem}. Give a name or number of: {listed}."
            + " Or give a label for each of several files." * (role == "tracer")
        )
    return found[0]


def named_columns(table: Table, options: ReadOptions) -> dict[str, int]:
    """The columns that the user chose."""
    given = {role: name for role, name in options.column.items() if role not in options.dropped}
    chosen = {role: find_column(table, role, name) for role, name in given.items()}
    measured = [index for role, index in chosen.items() if role != "series"]
    if len(set(measured)) < len(measured):
        raise InputError("One column is given for two roles. Give each role its own.")
    return chosen


def assign_roles(table: Table, chosen: dict[str, int], options: ReadOptions, log: Log) -> Roles:
    """Complete the user's choice of columns from their names and contents."""
    columns = {role: index for role, index in chosen.items() if role != "series"}
    kinds = [column_kind(table, index) for index in range(len(table.names))]

    def free(*wanted: str) -> dict[int, str]:
        taken = {*columns.values(), chosen.get("series")}
        return {i: kind for i, kind in enumerate(kinds) if kind in wanted and i not in taken}

    def settle(role: str, index: int | None) -> None:
        if index is not None:
            columns[role] = index

    def is_open(role: str) -> bool:
        return role not in chosen and role not in options.dropped

    if is_open("t"):
        settle("t", time_column(table, free("number", "date", "clock"), columns.get("c"), options, log))
    if "t" in columns and kinds[columns["t"]] == "clock":
        settle("date", date_column(table, free("number", "date"), columns["t"]))
    places = [i for i in free("number") if not _is_overruled(table, i, options)]
    if is_open("x") and (found := candidates(table, "x", places)):
        columns["x"] = only_one(table, "x", found, log)
    if is_open("c"):
        # A text column that is clearly named as c is read too, so that the error names its bad cells.
        named = [i for i in free("text") if parse_heading(table.names[i])[2:] == ("c", CERTAIN)]
        settle("c", concentration_column(table, [*free("number"), *named], log))
    for role in filter(is_open, ("sigma", "limit", "censored")):
        among = list(free("number", "text") if role == "censored" else free("number"))
        if len(found := candidates(table, role, among)) == 1 and not _is_density(table, found[0]):
            columns[role] = found[0]
    if is_open("series"):
        labels = _labels(table, list(free("number", "text")), options)
    else:
        labels = [chosen["series"]] if "series" in chosen else []
    columns |= _by_position(table, columns, sorted(free("number").keys() - labels), options, log)
    given = {"x": options.x, "t": options.t or options.interval}
    lacking = [role for role in "xt" if role not in columns and not given[role]]
    lacking += ["t"] * (not {"x", "t"} & set(columns) and not options.interval) + ["c"] * ("c" not in columns)
    if lacking:
        raise _no_column(
            table,
            "t" if "t" in lacking and len(free("number")) < 2 and "x" not in columns else lacking[0],
            options,
        )
    texts = [i for i, kind in enumerate(kinds) if kind == "text" and i not in columns.values()]
    settle("unit", _unit_column(table, columns["c"], texts))
    return Roles(columns, labels)


def _is_density(table: Table, index: int) -> bool:
    """Whether a bare "Sigma" is the density of water, as it is beside "Sigma-T"."""
    names = [parse_heading(name).name for name in table.names]
    return names[index] == "sigma" and bool({"sigma t", "sigma theta"} & set(names))


def _unit_column(table: Table, c: int, among: list[int]) -> int | None:
    """The column of units beside the concentration, or else the only one that no other quantity owns."""
    found = candidates(table, "unit", among)
    if c + 1 in among and (c + 1 in found or units_beside(table, c)):
        return c + 1
    found = [
        i
        for i in found
        if not (i and units_beside(table, i - 1) and heading_of(table, i - 1).role == "other")
    ]
    return found[0] if len(found) == 1 else None


def _no_column(table: Table, role: str, options: ReadOptions) -> InputError:
    """The refusal of a table in which no column has this role."""
    for index in candidates(table, role, list(range(len(table.names)))):
        if column_kind(table, index) == "text" and role not in options.dropped and _names_role(table, index):
            return InputError(
                f"Column {table.title(index)} is named as the {MEANINGS[role]}, but its cells, such as "
                f"{quoted(table.sample(index)[0])}, are not understood. Write them as numbers"
                f"{' or like 2024-01-31 14:05' * (role == 't')}, or give another {column_option(role)}."
            )
    interval = "--interval with the time from each reading to the next, such as '5 s'"
    if role == "t" and sum(bool(table.sample(i)) for i in range(len(table.names))) == 1:
        return InputError(
            f"There is one column of readings, and no times. Give the sampling interval: {interval}."
        )
    remedies = {
        "x": ""
        if options.x
        else "--x if all rows are from one station"
        + (", or " if options.t else " (--t if from one time), or "),
        "t": f"{interval}, or "
        if options.x
        else ""
        if options.t
        else "--t if all rows are from one time, or ",
        "c": "--layout snapshots or --layout stations if each column is a curve, or "
        * (len(table.names) > 2),
    }
    return InputError(
        f"No column is recognised as the {MEANINGS[role]}. Give {remedies[role]}{column_option(role)}. "
        f"The columns are: {some(map(table.title, range(len(table.names))), 20)}."
    )


def _is_overruled(table: Table, index: int, options: ReadOptions) -> bool:
    """Whether to ignore a column that may be x, such as a logger's depth, because it disagrees with --x."""
    heading = parse_heading(table.names[index])
    if not (heading.role == "x" and heading.strength <= POSSIBLE and options.x):
        return False
    values = rough_numbers(table, index)
    return np.isin(values, options.x).sum() < max(2, values.size / 100)


def _labels(table: Table, among: list[int], options: ReadOptions) -> list[int]:
    """Columns that sort the rows into series, and not those that name each sample."""
    return [
        index
        for index in candidates(table, "series", among)
        if not is_scattered(len(set(map(as_text, table.columns[index]))), table.lines.size)
        or (column_kind(table, index) == "text" and (options.series or not is_value(table.columns[index][0])))
    ]


def _by_position(
    table: Table, columns: dict[str, int], left: list[int], options: ReadOptions, log: Log
) -> dict[str, int]:
    """Roles for columns whose names say nothing, if there are just as many as are needed."""
    given = {"x": options.x, "t": options.t or options.interval}
    stated = [role for role in "xt" if (given[role] or role in options.dropped) and role not in columns]
    needed = [role for role in "xtc" if role not in columns and role not in stated]
    headless = not any(table.names)
    left = [
        index
        for index in left
        if heading_of(table, index).role in ("", "series", options.calibration is not None and "voltage")
        and not re.fullmatch(
            r"(?i)#|no\.?|id|index|record|sample|soln",
            parse_heading(table.names[index]).name or table.names[index],
        )
    ]
    if len(table.names) == 1:
        needed = ["c"] * ("c" not in columns)
    if not needed or len(needed) != len(left) or _position_is_contradicted(table, needed):
        return {}
    if needed != ["c"] and not stated and not (headless and len(needed) == 3):
        return {}
    words = _words_above(table) if headless else []
    otherwise = _says_otherwise(words, needed)
    if otherwise and [parse_heading(word).role in ("x", "t", "c", "other") for word in words] == [True] * len(
        table.names
    ):
        return {}
    found = dict(zip(needed, left, strict=True))
    order = [np.diff(rough_numbers(table, index)) for index in left]
    backward = (
        len(left) == 2
        and (order[0] < 0).any()
        and ((order[1] > 0).all() or (needed[0] == "t" and (order[0] < 0).mean() > 0.2))
    )
    if not headless or len(needed) == 3 or backward or otherwise:
        taken = ", ".join(f"{table.title(index)} as {role}" for role, index in found.items())
        log.warnings.append(
            f"The header does not say what they are, so columns are taken by position: {taken}. "
            f"Confirm or correct it with {column_option(needed[0])}."
        )
    return found


def _names_role(table: Table, index: int) -> bool:
    return parse_heading(table.names[index]).strength >= POSSIBLE


def _position_is_contradicted(table: Table, needed: list[str]) -> bool:
    """Whether a text column looks meant for a needed role, so that roles by position would be wrong."""
    for index in range(len(table.names)):
        if column_kind(table, index) == "text":
            clocked = "t" in needed and re.search(r"\d:\d\d", str(table.sample(index)[0]))
            if clocked or (parse_heading(table.names[index]).role in needed and _names_role(table, index)):
                return True
    return False


def _words_above(table: Table) -> list[str]:
    """The words on the line above a table, which may be a header with another separator."""
    above = [text for line, text in table.remarks.items() if line < table.lines[0]][-1:]
    return [word for text in above for word in re.findall(r"[^\s,;|]+", re.sub(r"[(\[].*?[)\]]", "", text))][
        :40
    ]


def _says_otherwise(words: list[str], needed: list[str]) -> bool:
    """Whether these words name other quantities than are needed, or the needed ones in another order."""
    roles = [parse_heading(word).role for word in words]
    said = [role for role in dict.fromkeys(roles) if role in needed]
    return "other" in roles or said != [role for role in needed if role in said]
