"""One table for each tracer, from a table with a column for each, or with a column that names them."""

from collections.abc import Collection
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from rfaded_jax.data.columns.roles import Position, find_column, matching_columns
from rfaded_jax.data.columns.samples import fill_groups
from rfaded_jax.data.formats.cells import as_text, filled_down
from rfaded_jax.data.formats.headers import parse_heading, split_unit
from rfaded_jax.data.formats.limits import MAX_LABEL
from rfaded_jax.data.formats.table import Table
from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.read_options import Log, ReadOptions, quoted, some
from rfaded_jax.data.tracers import safe_label
from rfaded_jax.data.units import unit_role
from rfaded_jax.model.errors import InputError

MOST_TRACERS = 20
_QUALIFIERS = ("sigma", "limit", "censored", "unit")


class TracerTable(NamedTuple):
    """The table of one tracer, how to read it, and the unit that its name states, if any."""

    label: str
    table: Table
    options: ReadOptions
    unit: str = ""


def by_columns(table: Table, options: ReadOptions, log: Log, *, alone: bool) -> dict[int, TracerTable]:
    """A table for each column of c, by its index among them. Unless `alone`, a file may lack some."""
    names, sigmas, labels = (options.columns_of(role) for role in ("c", "sigma", "tracer"))
    present = [k for k, name in enumerate(names) if alone or matching_columns(table, name)] or [0]
    found = {k: find_column(table, "c", names[k]) for k in present}
    if len(set(found.values())) < len(found):
        raise InputError("One column is given for two tracers. Give each its own.")
    if lacking := [quoted(name) for k, name in enumerate(names) if k not in found]:
        (log.warnings if len(found) > 1 else log.notes).append(f"It has no column {some(lacking)}.")
    labels = labels or _labels(table, found, len(names))
    named = {
        k: find_column(table, "sigma", sigmas[k]) for k in found if sigmas and sigmas[k].lower() != "none"
    }
    owned = _qualifiers(table, found, {*named.values()}, log)
    taken = {*found.values(), *named.values(), *(i for own in owned.values() for i in own)}
    tables = {}
    for k, index in found.items():
        column = {role: name for role, name in options.column.items() if role != "tracer"} | {
            "c": Position(index + 1)
        }
        column |= {"sigma": Position(named[k] + 1) if k in named else "none"} if sigmas else {}
        others = taken - {index, named.get(k), *owned[k]}
        tables[k] = TracerTable(labels[k], _without(table, others), replace(options, column=column))
    return tables


def _labels(table: Table, found: dict[int, int], count: int) -> list[str]:
    """The headings without their units, or whole if only that tells them apart."""
    for name_of in (lambda heading: _name_and_unit(heading)[0], safe_label):
        labels = {k: name_of(table.names[index]) for k, index in found.items()}
        if all(labels.values()) and len(set(labels.values())) == len(labels):
            return [labels.get(k, "") for k in range(count)]
    raise InputError(
        f"The headings of columns {some(map(table.title, found.values()))} do not tell the tracers apart. "
        "Label each with --column tracer=LABEL, in the same order."
    )


def _name_and_unit(text: str) -> tuple[str, str]:
    """A tracer's label and unit. A unit of time or length stays in the label, as the D of "Tracer D"."""
    name, unit = split_unit(text)
    if unit_role(unit) in ("x", "t") or not name:
        name, unit = text, ""
    return safe_label(name), unit


def _qualifiers(
    table: Table, found: dict[int, int], named: set[int], log: Log
) -> dict[int | None, list[int]]:
    """The columns such as a sigma or a flag that follow each tracer's; under None, the stray ones."""
    roles = {i: parse_heading(name).role for i, name in enumerate(table.names)}
    roles = {i: role for i, role in roles.items() if role in _QUALIFIERS and i not in found.values()}
    after = {k: list(takewhile(roles.__contains__, range(i + 1, len(table.names)))) for k, i in found.items()}
    if len(found) == 1:
        after = {k: list(roles) for k in found}
    # Use a kind of column only if each tracer has one after it. Otherwise it is not clear whose it is.
    common = set.intersection(*({roles[i] for i in own} for own in after.values()))
    owned: dict[int | None, list[int]] = {
        k: [i for i in own if roles[i] in common] for k, own in after.items()
    }
    if stray := sorted(roles.keys() - named - {i for own in owned.values() for i in own}):
        log.warnings.append(
            f"It is not clear whose these columns are, so none is used: {some(map(table.title, stray))}. "
            "Put one such after each tracer's column."
        )
    return owned | {None: stray}


def by_rows(table: Table, options: ReadOptions, log: Log) -> list[TracerTable]:
    """A table for each name in the column of tracers. `options.series` may pick among those names."""
    index = find_column(table, "tracer", options.column["tracer"])
    cells = [as_text(cell) for cell in filled_down(table.columns[index])]
    table = _filled(table, options, log)
    groups = group_rows(np.char.lower(cells))
    log.left_out("row", "with no tracer", table.lines[groups.pop("", [])], doubtful=True)
    names = {key: _name_and_unit(cells[rows[0]]) for key, rows in groups.items()}
    names = {
        k: (n, unit) if unit_role(unit) else (safe_label(cells[groups[k][0]]), "")
        for k, (n, unit) in names.items()
    }
    picks = {
        wanted: [key for key in groups if wanted.lower() in (key, names[key][0].lower())]
        for wanted in options.series
    }
    kept = list(dict.fromkeys(key for keys in picks.values() for key in keys)) or list(groups)
    if not 0 < len(kept) <= MOST_TRACERS or max(len(names[key][0]) for key in kept) > MAX_LABEL:
        raise InputError(
            f"Column {table.title(index)} names {len(kept)} tracers. Give one with 1 to {MOST_TRACERS} short "
            "names, or pick some with --series."
        )
    others = [row for key, rows in groups.items() if key not in kept for row in rows]
    log.left_out("row", "of other tracers", table.lines[others])
    order = some([f"{names[kept[0]][0]}, the conservative one", *(names[key][0] for key in kept[1:])])
    order = order if len(kept) > 1 else names[kept[0]][0]
    log.notes.append(f"Column {table.title(index)} names the tracers: {order}.")
    column = {role: name for role, name in options.column.items() if role != "tracer"}
    own = replace(options, column=column, series=[wanted for wanted, keys in picks.items() if not keys])
    table = _without(table, {index})
    return [TracerTable(names[key][0], table.take(groups[key]), own, names[key][1]) for key in kept]


def _filled(table: Table, options: ReadOptions, log: Log) -> Table:
    """Fill in blanks before the rows are split by tracer, as the cell above may be in another's row."""
    table = replace(table, columns=list(table.columns))
    roles = {i: parse_heading(name).role for i, name in enumerate(table.names)}
    for role in options.column.keys() - options.dropped:
        roles |= dict.fromkeys(matching_columns(table, options.column[role]), role)
    c = next((i for i, role in roles.items() if role == "c"), None)
    for index, role in roles.items():
        if role == "series":
            table.columns[index] = filled_down(table.columns[index])
        elif role in ("x", "t") and c is not None:
            fill_groups(table, index, c, log)
    return table


def _without(table: Table, hidden: Collection[int]) -> Table:
    """The table with these columns emptied, so that the others keep their numbers."""
    names = ["" if i in hidden else name for i, name in enumerate(table.names)]
    columns = [("",) * table.lines.size if i in hidden else cells for i, cells in enumerate(table.columns)]
    return Table(names, columns, table.lines, table.remarks)
