"""Masses, rates and discharges with their units, and the file's own units that they are brought to.

In a file's own units, discharge = mass / area. For mg/L and s those are mg, mg/s and L/s.
"""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from rfaded_jax.data.read_options import quoted
from rfaded_jax.data.tracers import own_units
from rfaded_jax.data.units import AMOUNTS, CUBIC_METRES, SECONDS, canonical_unit, quantity_key
from rfaded_jax.model.errors import InputError

_EXAMPLES = {"mass": "100 kg", "rate": "5 g/s", "discharge": "0.25 m3/s"}
_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\W\d].*)?")


class _Size(NamedTuple):
    """A unit, as a multiple of `base`: "g", "mol", "bq" or "m3", each perhaps with "/s"."""

    factor: float
    base: str


def in_own_units(given: float | str, kind: str, units: Mapping[str, str], tracer: str | None = None) -> float:
    """A "mass", a "rate" of mass or a "discharge", such as "100 kg", in the own units of some data.

    A bare number is in those already. `units` are those of `Observations`, and `tracer` picks one of theirs.
    """
    if tracer is not None:
        try:
            return in_own_units(given, kind, own_units(units, tracer))
        except InputError as error:
            raise InputError(f"{tracer}: {error}") from None
    found = _NUMBER.fullmatch(str(given))
    if found is None or not 0 < float(found[1]) < math.inf:
        raise InputError(
            f"The {kind} is given as {quoted(given)}. Give a number above 0, as in '{_EXAMPLES[kind]}'."
        )
    value, unit = float(found[1]), (found[2] or "").strip()
    if not unit:
        return value
    size = _size(unit)
    if size is None or ("/" in size.base, "m3" in size.base) != (kind != "mass", kind == "discharge"):
        raise InputError(f"{quoted(unit)} is no known unit of {kind}. Give one as in '{_EXAMPLES[kind]}'.")
    own = _size(own_unit(kind, units) or "")
    if own is None or units.get("t") not in SECONDS:
        raise InputError(
            f"{quoted(given)} cannot be converted: {_lacking(units)}. Or give a bare number, which is in the "
            "file's own units."
        )
    if own.base != size.base:
        raise InputError(
            f"{quoted(given)} does not go with concentrations in {units['c']}. "
            f"Give it in {own_unit(kind, units)}."
        )
    return value * size.factor / own.factor


def own_unit(kind: str, units: Mapping[str, str]) -> str | None:
    """The unit of a bare "mass", "rate" or "discharge" beside data in `units`. None if it is not known."""
    amount, _, volume = quantity_key(units.get("c", "")).partition("/")
    if amount not in AMOUNTS or volume not in CUBIC_METRES:
        return None
    if kind == "mass":
        return amount
    above = amount if kind == "rate" else volume.replace("l", "L")
    return f"{above}/{units['t']}" if units.get("t") in SECONDS else None


def cubic_metres_per_second(units: Mapping[str, str]) -> float | None:
    """The m3/s in a discharge of 1 in the own units of some data. None if those are not known."""
    size = _size(own_unit("discharge", units) or "")
    return None if size is None else size.factor


def volume_ratio(units: Mapping[str, str], tracer: str | None) -> float:
    """The volume in a tracer's unit of concentration over that in the first's; 1 unless both are known."""
    own, first = (cubic_metres_per_second(each) for each in (own_units(units, tracer or ""), units))
    return own / first if own and first else 1.0


def has_unit(given: float | str) -> bool:
    """Whether an amount is more than a bare number."""
    found = _NUMBER.fullmatch(str(given))
    return bool(found and found[2])


def _size(unit: str) -> _Size | None:
    above, per, time = quantity_key(unit).partition("/")
    factor, base = AMOUNTS.get(above) or (CUBIC_METRES.get(above), "m3")
    seconds = SECONDS.get(canonical_unit(time)) if per else 1.0
    return _Size(factor / seconds, f"{base}/s" if per else base) if factor and seconds else None


def _lacking(units: Mapping[str, str]) -> str:
    """Which units stand in the way, with the remedies."""
    causes, remedies = [], []
    if own_unit("mass", units) is None:
        stated = units.get("c")
        causes.append(f"c is in {stated}, which is no known mass per volume" if stated else "c has no unit")
        remedies.append("the unit of c in its heading or after --calibration ('0.49 mg/L', 'table.csv mg/L')")
    if units.get("t") not in SECONDS:
        causes.append("t has no known unit")
        remedies.append("--time-unit, such as s")
    return f"{', and '.join(causes)}. Give {', and '.join(remedies)}"
