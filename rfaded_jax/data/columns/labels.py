"""The columns that sort a table's rows into series, and the places or times given for them."""

import re

import numpy as np
from numpy.typing import NDArray

from rfaded_jax.data.columns.layout import BLOCK
from rfaded_jax.data.columns.roles import Roles
from rfaded_jax.data.formats.cells import as_text, filled_down
from rfaded_jax.data.formats.headers import REPEAT, SOLUTE, parse_heading
from rfaded_jax.data.formats.limits import MAX_LABEL
from rfaded_jax.data.formats.table import Table
from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.read_options import Log, ReadOptions, column_option, quoted, some
from rfaded_jax.model.errors import InputError


def chosen_series(table: Table, roles: Roles, options: ReadOptions, log: Log) -> Table:
    """The rows whose labels the user asks for. Of labels from two columns, each column must match."""
    if not options.series:
        return table
    if not roles.labels:
        raise InputError(
            f"No column labels the series. Give {column_option('series')}, or pick with --x or --t."
        )
    cells = [np.array(_labels(table, index)) for index in roles.labels]
    known = {label.casefold(): label for column in cells for label in group_rows(column)}
    for label in options.series:
        if label.casefold() not in known:
            listed = some(map(quoted, known.values()), 20)
            raise InputError(f"There is no series {label!r}. Give --series one of: {listed}.")
    matches = [
        np.isin(np.char.lower(column), [label.lower() for label in options.series]) for column in cells
    ]
    keep = np.all([match for match in matches if match.any()], axis=0)
    if not keep.any():
        raise InputError(f"No row has all of the labels {some(options.series)}. Give another --series.")
    log.left_out("row", "of other series", table.lines[~keep])
    return table.take(np.flatnonzero(keep))


def _labels(table: Table, index: int) -> list[str]:
    """The label in each row of a column. A blank repeats the one above."""
    cells = list(map(as_text, filled_down(table.columns[index])))
    if len(longest := max(cells, key=len)) > MAX_LABEL:
        raise InputError(
            f"Line {table.lines[cells.index(longest)]}: the label {quoted(longest)} is past the limit of "
            f"{MAX_LABEL} characters. Shorten it, or give --column series=none."
        )
    return cells


def row_labels(table: Table, roles: Roles, chosen: bool, log: Log) -> NDArray | None:
    """The label of each row, from the columns that differ between rows."""
    parts = []
    for index in list(roles.labels):
        cells = _labels(table, index)
        distinct = list(dict.fromkeys(cells))
        if len(distinct) > 1 and re.match(SOLUTE, parse_heading(table.names[index]).name):
            log.warnings.append(
                f"The rows are of several solutes: {some(distinct)}. Pick one with --series. To take each as "
                f"a tracer of its own, give --column tracer={index + 1}."
            )
        if len(distinct) > 1 or chosen:
            parts.append(cells)
        else:
            roles.labels.remove(index)
    if sum(max(map(len, cells)) for cells in parts) > 2 * MAX_LABEL:
        raise InputError(
            f"Together, the labels of a row pass the limit of {2 * MAX_LABEL} characters. "
            f"Pick their column with {column_option('series')}."
        )
    return np.array([", ".join(row) for row in zip(*parts, strict=True)]) if parts else None


def stated_values(
    role: str, given: tuple[float, ...], table: Table, roles: Roles, labels: NDArray | None, log: Log
) -> NDArray:
    """The place or time that the user gives for all rows, or for each series."""
    groups = {"": np.arange(table.lines.size)} if labels is None else group_rows(labels)
    kinds = [parse_heading(table.names[index]).name for index in roles.labels]
    # Repeats of a test share their station, and the wells of a snapshot share their time.
    shared = BLOCK not in kinds and (
        role == "t" or all(re.match(f"{REPEAT}|{SOLUTE}", kind) for kind in kinds)
    )
    if len(given) == 1 and (shared or len(groups) == 1):
        log.notes.append(f"{role}: {given[0]:g}, as given.")
        return np.full(table.lines.size, given[0])
    if len(given) != len(groups):
        listed = f" ({some(map(quoted, groups), 12)})" if labels is not None else ""
        raise InputError(
            f"The table holds {len(groups)} series{listed}, and {role} is given as {some(given)}. "
            f"Give --{role} once for each series, in that order"
            + (", or pick one with --series." if listed else ".")
            + " If they are one curve, give --column series=none." * bool(listed)
        )
    values = np.empty(table.lines.size)
    for rows, value in zip(groups.values(), given, strict=True):
        values[rows] = value
    log.notes.append(
        f"{role}, as given: {some(f'{v:g} for {quoted(g)}' for g, v in zip(groups, given, strict=True))}."
    )
    return values
