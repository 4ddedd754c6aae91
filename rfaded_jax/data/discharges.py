"""The discharges along a river, as a user lists them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rfaded_jax.data.moments.amounts import has_unit, in_own_units
from rfaded_jax.data.read_options import number_and_unit, quoted
from rfaded_jax.model.errors import InputError


def read_discharges(given: Any, units: Mapping[str, str] | None) -> list[float]:
    """One or several discharges, in the own units of some data. A unit after the last holds for all.

    Without data only their ratios matter, and those that have a unit are brought to m3/s.
    """
    parts = [part.strip() for item in np.ravel(given).tolist() for part in str(item).split(",")]
    stated = list(map(has_unit, parts))
    if stated[-1:] == [True] and not any(stated[:-1]):
        parts[:-1] = (f"{part} {number_and_unit(parts[-1])[1]}" for part in parts[:-1])
    elif any(stated) and not all(stated):
        raise InputError(
            f"Of the discharges {quoted(','.join(parts))}, only some have a unit. "
            "Give one after the last, as in '50,55,62 L/s', or after each."
        )
    return [
        in_own_units(part, "discharge", {"c": "g/m3", "t": "s"} if units is None else units) for part in parts
    ]


def check_count(discharges: Sequence[float] | None, given: Any, ends: Sequence[float] | None) -> None:
    """Refuse discharges that could start at the release or at the first end, as the data added a reach."""
    if discharges is None or ends is None or isinstance(given, str):
        return
    if len(discharges) == len(ends) > np.size(given):
        listed = ",".join(f"{end:.10g}" for end in ends)
        raise InputError(
            f"The data go on to x = {ends[-1]:.10g}, which adds a reach, so the {len(ends)} discharges may "
            f"begin at the release or at x = {ends[0]:.10g}. If they are at {listed}, "
            f"give --reaches {listed}. If the first is at the release, add that at x = {ends[-1]:.10g}."
        )
