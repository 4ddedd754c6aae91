"""Tables with a column for each snapshot or station."""

import re
from typing import NamedTuple

import numpy as np

from rfaded_jax.data.columns.contents import column_kind, rough_number, rough_numbers
from rfaded_jax.data.columns.rivals import MEANINGS, candidates
from rfaded_jax.data.formats.cells import MISSING, Cell, as_text, is_value
from rfaded_jax.data.formats.headers import Coordinate, parse_coordinate, parse_heading
from rfaded_jax.data.formats.table import Table
from rfaded_jax.data.read_options import COLUMNS_READ, Log, ReadOptions, column_option, quoted, some
from rfaded_jax.data.units import unit_key, unit_role
from rfaded_jax.model.errors import InputError

_ACROSS = {"snapshots": "t", "stations": "x"}
_MOST_AXES = 10
_OTHER = {"x": "t", "t": "x"}


class Long(NamedTuple):
    """A long table, the columns that are already known, and what differed between columns if it was wide."""

    table: Table
    chosen: dict[str, int]
    across: str | None = None


def numeric_header(table: Table, options: ReadOptions, log: Log) -> Table:
    """Take the first row as a header if it is one of places or times, beside an empty or zero corner."""
    filled = [i for i in range(len(table.names)) if table.sample(i)]
    if len(filled) < 2 or table.lines.size < 2:
        return table
    corner, *heads = (table.columns[i][0] for i in filled)
    blank = bool(MISSING.fullmatch(str(corner))) and all(map(is_value, heads)) and len(heads) > 1
    layout = options.layout
    if layout is None:
        if options.column or not (blank or _has_zero_corner(table, filled)):
            return table
        if column_kind(table, filled[0]) == "number" and not any(_role_of(as_text(head)) for head in heads):
            if not (rough_numbers(table, filled[0]) < 0).any():
                raise InputError(
                    f"Line {table.lines[0]} looks like the header of a wide table, but does not say of what. "
                    "Give --layout snapshots if it holds times, --layout stations if it holds places, or "
                    "--layout long if it is a sample."
                )
            layout = "snapshots"
            log.warnings.append(
                f"Line {table.lines[0]} is taken as times, and the first column as places because some are "
                "negative. Confirm it with --layout snapshots, or give --layout stations."
            )
    elif len(getattr(options, _ACROSS[layout])) == len(heads) and not blank:
        return table
    body = table.take(range(1, table.lines.size))
    body.names = [as_text(column[0]) for column in table.columns]
    body.names[filled[0]] = _OTHER[_ACROSS[layout]] if layout else ""
    return body


def corner(name: str, options: ReadOptions, log: Log) -> str:
    """The half of a corner such as "Time/Distance" that names the rows."""
    halves = {parse_heading(half).role: half.strip() for half in re.split(r"[/\\|]", name, maxsplit=1)}
    if set(halves) != {"x", "t"}:
        return name
    if options.layout in _ACROSS:
        return halves[_OTHER[_ACROSS[options.layout]]]
    rows = next(iter(halves))
    log.warnings.append(
        f"The corner {quoted(name)} is taken to put {MEANINGS[rows]}s down the rows. "
        "Confirm or correct it with --layout snapshots or --layout stations."
    )
    return halves[rows]


def _role_of(name: str) -> str:
    coordinate = parse_coordinate(name)
    return coordinate.role if coordinate else ""


def _has_zero_corner(table: Table, filled: list[int]) -> bool:
    """Whether the first row is 0 and rising numbers, over a sorted first column: a wide table's header."""
    if len(filled) < 3 or table.lines.size < 3:
        return False
    top = table.take([0])
    heads = np.concatenate([rough_numbers(top, i) for i in filled])
    if heads[0] != 0 or not (np.diff(heads[1:]) > 0).all():
        return False
    first, second = (np.diff(rough_numbers(table, i)) for i in filled[:2])
    ordered = (first[1:] > 0).all() or (first[1:] < 0).all()
    return bool(ordered and not (len(filled) == 3 and (second >= 0).all()))


def melt(table: Table, chosen: dict[str, int], options: ReadOptions, log: Log) -> Long | None:
    """One sample for each cell of a table with a column for each snapshot or station."""
    kinds = [column_kind(table, i) for i in range(len(table.names))]
    numbers = [
        i for i, kind in enumerate(kinds) if kind in ("number", "nothing") and i not in chosen.values()
    ]
    heads = _coordinates(table, [chosen["c"]] if "c" in chosen else numbers)
    plain = [i for i in numbers if i not in heads and kinds[i] == "number"]
    stamps = [i for i, kind in enumerate(kinds) if kind in ("date", "clock")]
    axes = {role: [chosen[role]] if role in chosen else candidates(table, role, plain) for role in "xt"}
    axes["t"] = sorted({*axes["t"], *stamps})
    axes |= {role: [] for role in options.dropped & set(axes)}
    stated = {head.role for head in heads.values()} - {""}
    if axes["x"] and axes["t"] and ("c" in chosen or candidates(table, "c", plain)):
        return None
    if options.layout:
        across = _ACROSS[options.layout]
    elif bool(axes["x"]) != bool(axes["t"]):
        across = "t" if axes["x"] else "x"
    elif len(stated) == 1 and len(heads) > 1:
        (across,) = stated
    else:
        return None
    along = _OTHER[across]
    heads = {i: head for i, head in heads.items() if head.role != along}
    axis = axes[along] or plain[:1]
    if not axis or options.dropped & {along} or (across in options.dropped and heads):
        return None
    given = getattr(options, across)
    readings = ("c", "series", "", "voltage")
    curves = [i for i in sorted({*plain} - {*axis}) if parse_heading(table.names[i]).role in readings]
    curves = (
        curves
        if len(curves) == len(given)
        else [i for i in curves if parse_heading(table.names[i]).role != "voltage"] or curves
    )
    named = candidates(table, "c", curves)
    if not stated and given and not {rough_number(head.cell) for head in heads.values()} & set(given):
        # The user's places are not the numbers in the header, which may be those of the loggers.
        curves, heads = sorted([*curves, *heads]), {}
    labelled = any(re.search(r"[^\W\d_]{3}", parse_heading(table.names[i]).name) for i in heads)
    if heads and not (named and (len(heads) == 1 or (labelled and not candidates(table, "c", list(heads))))):
        return _stack(table, axis, along, {i: head.cell for i, head in heads.items()}, _unit(heads), log)
    curves = named if len(named) == len(given) else curves
    if "c" not in chosen and len(curves) == len(given) > 1 and (options.layout or not _has_labels(table)):
        return _stack(table, axis, along, dict(zip(curves, given, strict=True)), "", log)
    if options.layout and "c" not in chosen and len(curves) > 1:
        raise InputError(
            f"Columns {some(map(table.title, curves))} do not state their {MEANINGS[across]}s. "
            f"Repeat --{across} for each, or pick one with {column_option('c')}."
        )
    return None


def _brief(head: Cell) -> str:
    return str(head) if np.isnan(rough_number(head)) else f"{rough_number(head):.10g}"


def _has_labels(table: Table) -> bool:
    return any(parse_heading(name).role == "series" for name in table.names)


def _coordinates(table: Table, among: list[int]) -> dict[int, Coordinate]:
    """The places or times in the headings; of c columns only, if any. Mere numbering (t1, t2) gives none."""
    heads = {
        i: head
        for i in among
        if parse_heading(table.names[i]).role != "sigma" and (head := parse_coordinate(table.names[i]))
    }
    counting = all(
        re.fullmatch(rf"(?i)[xzt][_ ]?({n}|{n + 1})\b.*", table.names[i]) for n, i in enumerate(heads)
    )
    tracers = [i for i in heads if parse_heading(table.names[i]).role == "c"]
    if len(among) > 1:  # Unless the user names it, "Temp 10 cm" is no station.
        headings = {i: parse_heading(table.names[i]) for i in heads}
        heads = {i: heads[i] for i, h in headings.items() if h.role != "other" or unit_role(h.unit) == "c"}
    return {} if counting else {i: heads[i] for i in tracers or heads}


def _unit(heads: dict[int, Coordinate]) -> str:
    return _common_unit([head.unit for head in heads.values()])


def _common_unit(units: list[str]) -> str:
    distinct = {unit_key(unit): unit for unit in units if unit}
    if len(distinct) > 1:
        raise InputError(f"The columns are in different units: {some(distinct.values())}. Use one for all.")
    return next(iter(distinct.values()), "")


def _stack(table: Table, axis: list[int], along: str, heads: dict[int, Cell], unit: str, log: Log) -> Long:
    across, rows = _OTHER[along], table.lines.size
    c_units = [parse_heading(table.names[i]).unit for i in heads]
    c_unit = _common_unit([unit for unit in c_units if unit_role(unit) not in ("x", "t")])
    names = [table.names[i] for i in axis]
    if len(axis) == len(heads) and sorted([*axis, *heads])[::2] == axis:
        # Curves side by side, each with its own times or places to its left.
        names = [f"{along} ({_common_unit([parse_heading(name).unit for name in names])})"]
        columns = [[cell for i in axis for cell in table.columns[i]]]
    elif len(axis) > _MOST_AXES:
        raise InputError(
            f"Several columns could be the {MEANINGS[along]}: {some(map(table.title, axis), 20)}. "
            f"Give {column_option(along)}."
        )
    else:
        columns = [list(table.columns[i]) * len(heads) for i in axis]
    chosen = {across: len(names), "c": len(names) + 1} | ({along: 0} if len(names) == 1 else {})
    names += [f"{across} ({unit})", f"c ({c_unit})"]
    columns.append([head for head in heads.values() for _ in range(rows)])
    columns.append([cell for i in heads for cell in table.columns[i]])
    log.notes.append(
        f"{COLUMNS_READ}{along} is {some(map(table.title, axis))}; "
        f"c is {some((i + 1 for i in heads), 12)} of a wide table, "
        f"at {across} = {some(map(_brief, heads.values()), 12)}."
    )
    if unused := [i for i in sorted({*range(len(table.names))} - {*heads, *axis}) if table.sample(i)]:
        doubtful = any(column_kind(table, i) == "number" for i in unused)
        (log.warnings if doubtful else log.notes).append(
            f"Columns not used: {some(map(table.title, unused))}."
        )
    if [table.names[i] for i in heads] == [str(n + 1) for n in range(len(heads))]:
        log.warnings.append(
            f"The headings 1, 2, ... are taken as {MEANINGS[across]}s. If they only count, rename them."
        )
    return Long(Table(names, list(columns), np.tile(table.lines, len(heads)), table.remarks), chosen, across)
