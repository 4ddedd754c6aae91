"""Weighing the columns that could fill one role."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfaded_jax.data.columns.contents import coverage, heading_of, rough_numbers
from rfaded_jax.data.formats.headers import CONDUCTIVITY, FAINT, LAST_RESORT, SOLUTE, parse_heading
from rfaded_jax.data.formats.table import Table
from rfaded_jax.data.read_options import Log, column_option, some
from rfaded_jax.data.units import is_conductivity, unit_key
from rfaded_jax.model.errors import InputError

MEANINGS = {"x": "place", "t": "time", "c": "concentration", "sigma": "standard deviation"}


def candidates(table: Table, role: str, among: list[int]) -> list[int]:
    """The columns whose names match a role best."""
    strengths = _strengths(table, role, among)
    best = max(strengths.values(), default=0)
    return [index for index in strengths if strengths[index] == best]


def _strengths(table: Table, role: str, among: list[int]) -> dict[int, int]:
    strengths = {}
    for index in among:
        heading = heading_of(table, index)
        if heading.role == role:
            strengths[index] = heading.strength
        elif role == "c" and re.fullmatch(SOLUTE, heading.name):
            strengths[index] = FAINT
    return strengths


def concentration_column(table: Table, among: list[int], log: Log) -> int | None:
    """The column that its name and its cells show to be the tracer, if any."""
    strengths = _strengths(table, "c", among)
    if not strengths:
        return None
    found = candidates(table, "c", among)
    conductivities = [i for i in strengths if _is_conductivity(table, i)]
    if (
        len(conductivities) > 1
        and set(found) <= set(conductivities)
        and (specific := _compensated(table, conductivities))
    ):
        log.notes.append("Of the conductivities, the one that is corrected for temperature is read.")
        found = specific
    best = only_one(table, "c", found, log)
    filled = coverage(table, best)
    if fuller := [
        i for i in strengths if strengths[i] > LAST_RESORT and coverage(table, i) >= 2 * filled and i != best
    ]:
        raise InputError(
            f"Column {table.title(best)} is named most like the concentration, but fills only {filled:.0%} "
            f"of the rows, unlike {some(map(table.title, fuller))}. Give {column_option('c')}."
        )
    # Warn if the column was picked on a weak name alone, while another column has a peak.
    others = [i for i in among if i != best and heading_of(table, i).role in ("", "c", "voltage")]
    weak = strengths[best] == LAST_RESORT or (
        strengths[best] == FAINT and _is_flat(rough_numbers(table, best))
    )
    if weak and (peaked := [i for i in others if _has_peak(rough_numbers(table, i))]):
        log.warnings.append(
            f"Column {table.title(best)} is read as the concentration, but {some(map(table.title, peaked))} "
            f"rises and falls as a tracer does. Confirm or correct it with {column_option('c')}."
        )
    return best


def _is_flat(values: NDArray) -> bool:
    values = values[np.isfinite(values)]
    return values.size > 4 and bool(np.ptp(values) <= 0.05 * np.abs(values).max())


def _has_peak(values: NDArray) -> bool:
    values = values[np.isfinite(values)]
    return values.size > 4 and bool(values.max() > 1.5 * np.abs(values[[0, 1, -1]]).max())


def only_one(table: Table, role: str, found: list[int], log: Log) -> int:
    """The only candidate, or one of several that say the same in other ranges or units."""
    if len(found) == 1:
        return found[0]
    values = {index: rough_numbers(table, index) for index in found}
    units = {unit_key(parse_heading(table.names[index]).unit) for index in found}
    listed = some(map(table.title, found))
    if role == "c" and len(units) == 1 and all("range" in table.names[index].lower() for index in found):
        # Loggers list their finest range first. Skip a range that saturates below the peak.
        peaks = {index: np.nanmax(column, initial=0) for index, column in values.items()}
        highest = max(peaks.values())
        best = next(index for index in found if peaks[index] >= 0.95 * highest)
        if all(_agree(values[best], other, np.median, 0.1) for other in values.values()):
            log.notes.append(
                f"Of the instrument's {len(found)} ranges, the first that holds the peak is read."
            )
            return best
    elif role != "c" and len(units) == len(found):
        scaled = [column / np.nanmax(np.abs(column), initial=1e-300) for column in values.values()]
        if all(_agree(scaled[0], other, np.max, 0.01) for other in scaled):
            log.notes.append(f"Columns {listed} agree but for their units, so the first is read.")
            return found[0]
    several = " For a joint fit, repeat that for each tracer, or --x for each station." if role == "c" else ""
    raise InputError(
        f"Several columns could be the {MEANINGS[role]}: {some(map(table.title, found), 20)}. "
        f"Give {column_option(role)}.{several}"
    )


def _agree(first: NDArray, second: NDArray, summary: Callable[[NDArray], Any], tolerance: float) -> bool:
    both = np.isfinite(first) & np.isfinite(second)
    return bool(both.any() and summary(np.abs(first - second)[both]) <= tolerance * np.ptp(first[both]))


def _is_conductivity(table: Table, index: int) -> bool:
    heading = parse_heading(table.names[index])
    return is_conductivity(heading.unit) or bool(re.search(rf"\b({CONDUCTIVITY})\b", heading.name))


def _compensated(table: Table, conductivities: list[int]) -> list[int]:
    """Those that are corrected for temperature, if the others are their raw forms and not other sensors."""
    names = {index: parse_heading(table.names[index]).name for index in conductivities}
    specific = {i for i in names if re.search(r"\b(spc|sp ?cond\w*|spec|specific)\b", names[i])}
    raw = r"(actual |electrical |raw |n ?lf ?)?(c|cond\w*)|(low|high|full) range"
    return sorted(specific) if all(i in specific or re.fullmatch(raw, names[i]) for i in names) else []
