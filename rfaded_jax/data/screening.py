"""Choosing among the samples that were read, and marking the non-detects."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rfaded_jax.data.columns.samples import Samples
from rfaded_jax.data.groups import default_series, group_rows, is_scattered
from rfaded_jax.data.read_options import ReadOptions, column_option, some
from rfaded_jax.data.standards import Standards
from rfaded_jax.data.units import unit_key
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.wording import counted

DRY = "as from a logger out of the water. Give --window to leave them out."
"""Ends the warning of readings in the air."""


def screen(part: Samples, options: ReadOptions, standards: Standards | None) -> Samples:
    """The samples that go to a fit, each with the label of its series."""
    for role in "xt":
        part = _at(part, role, getattr(options, role))
    if unit := options.length_unit:
        if unit_key(part.units.get("x", unit)) != unit:
            raise InputError(
                f"x is in {part.units['x']}, but --length-unit says {unit}. That names a unit, and converts "
                "none: leave it out."
            )
        part = replace(part, units=part.units | {"x": unit})
    labels = _series(part)
    part = replace(part, labels=labels)
    signal = (part.c != 0) | part.censored
    if signal.any() and not options.series:
        empty = [
            label for label, rows in group_rows(labels).items() if rows.size >= 3 and not signal[rows].any()
        ]
        reason = f"of the all-zero series {some(empty)}, taken as a placeholder"
        # Zeros may pad a wide table. In a long one they may be measurements, so leaving them out is a
        # warning.
        part = part.without(np.isin(labels, empty), reason, doubtful=not part.wide)
    if options.drop_zeros:
        part = part.without((part.c == 0) & ~part.censored, "that are exactly 0")
    _doubt_order(part)
    _doubt_dry(part)
    return _censor(standards.applied(part) if standards else part, options.detection_limit)


def _at(part: Samples, role: str, wanted: tuple[float, ...]) -> Samples:
    """The samples at the places or times that the user gives."""
    values = getattr(part, role)
    keep = np.full(values.size, not wanted)
    for value in wanted:
        matches = np.isclose(values, value, rtol=1e-9, atol=0)
        if not matches.any():
            own = some(f"{known:.10g}" for known in np.unique(values))
            raise InputError(
                f"The file has its own {role} ({own}), and {value:g} is not among them. "
                f"Leave out --{role}, or give one of them to keep only that. If that column is something "
                f"else, give --column {role}=none."
            )
        keep |= matches
    return part.without(~keep, f"at another {role}")


def _series(part: Samples) -> NDArray:
    """The file's labels where each is a curve; split by station or snapshot where one holds several."""
    if part.labels is None:
        return default_series(part.x, part.t, part.by)
    if part.by == "labels":
        return part.labels
    groups = group_rows(part.labels)
    if is_scattered(len(groups), part.c.size):
        return default_series(part.x, part.t)
    labels = part.labels.astype(object)
    for label, rows in groups.items():
        within = default_series(part.x[rows], part.t[rows])
        if (within != within[0]).any():
            labels[rows] = np.char.add(f"{label}, ", within)
    return labels.astype(str)


def _doubt_order(part: Samples) -> None:
    """Warn of a clock that jumps back, and of series that hold the same points over and over."""
    jumps: list[int] = []
    repeats = 0
    for rows in group_rows(np.asarray(part.labels)).values():
        x, t = part.x[rows], part.t[rows]
        back = np.flatnonzero(np.diff(t) < 0) + 1
        if not np.ptp(x) and back.size <= rows.size / 10:
            jumps += part.lines[rows[back]].tolist()
        repeats += rows.size - np.unique(x + 1j * t).size
    if jumps:
        part.log.warnings.append(
            f"Time runs backward at line {some(jumps)}. Check for a clock that was reset, or a second curve."
        )
    text = f"Samples that repeat a place and time within their series: {repeats}."
    if repeats > part.c.size / 5:
        part.log.warnings.append(
            f"{text} Unless they are replicates, give {column_option('series')}; or, if the times have lost "
            "their seconds, --column t=none and --interval."
        )
    elif repeats:
        part.log.notes.append(text)


def _doubt_dry(part: Samples) -> None:
    """Warn of conductivities under a fifth of the usual one, as a logger reads in the air."""
    if re.fullmatch(r"[um]s/cm", unit_key(part.units.get("c", ""))) and part.c.size > 100:
        usual = np.nanquantile(part.c, 0.6)
        dry = part.c < 0.2 * usual
        level = np.abs(part.c - usual) < 0.1 * usual
        if dry.any() and level.mean() > 0.25:
            part.log.warnings.append(
                f"In {counted(dry.sum(), 'reading')} the conductivity is under a fifth of the usual "
                f"{usual:.4g}, {DRY}"
            )


def _censor(part: Samples, limit: float | None) -> Samples:
    """Give each non-detect its limit, and censor what is below the user's."""
    c, censored = part.c.copy(), part.censored
    unstated = censored & ~(c > 0)
    if limit is not None:
        censored = censored | (c < limit)
        c[censored] = np.fmax(c[censored], limit)
    elif unstated.any():
        stated, detected = c[censored & ~unstated], c[~censored & (c > 0)]
        if not stated.size + detected.size:
            raise InputError("The non-detects state no limit. Give --detection-limit (detection_limit=).")
        c[unstated] = stated.max() if stated.size else detected.min()
        part.log.warnings.append(
            f"No limit is stated for {counted(unstated.sum(), 'non-detect')}, so the file's "
            f"{'highest limit' if stated.size else 'lowest value'}, {c[unstated][0]:g}, is used. "
            "Give --detection-limit (detection_limit=)."
        )
    if censored.any():
        limits = some(f"{value:g}" for value in np.unique(c[censored]))
        part.log.notes.append(f"{counted(censored.sum(), 'non-detect')}, below {limits}.")
    return replace(part, c=c, censored=censored)
