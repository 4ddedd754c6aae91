"""What the user knows of the test, and the discharge and recovery that follow from it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from rfaded_jax.data.moments.amounts import cubic_metres_per_second, has_unit, in_own_units, own_unit
from rfaded_jax.data.moments.transport import Uncertain
from rfaded_jax.data.read_options import some
from rfaded_jax.model.errors import InputError

PER_TRACER = ("injected", "injection_rate", "background")


@dataclass(frozen=True)
class Injection:
    """The keywords of `moments` that describe the test, checked."""

    injected: float | str | None = None
    injection_rate: float | str | None = None
    discharge: float | str | None = None
    duration: float | None = None
    background: float | None = None

    def __post_init__(self) -> None:
        if self.injected is not None and self.injection_rate is not None:
            raise InputError("Give --injected for a mass or --injection-rate for a plateau, not both.")
        if self.discharge is not None and self.amount is None:
            raise InputError(
                "A discharge serves to find the recovery. Give --injected or --injection-rate too."
            )
        for name in ("duration", "background"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and math.isfinite(value)):
                raise InputError(f"The {name} is given as {value!r}. Give a number, in the data's units.")
        if self.duration is not None and self.duration < 0:
            raise InputError(f"The duration is {self.duration:g}. Give 0 for a slug, or more.")

    @property
    def amount(self) -> float | str | None:
        """The mass or the rate, whichever is given."""
        return self.injection_rate if self.injected is None else self.injected

    @property
    def diluted(self) -> str:
        """The number of a curve that the amount is divided by."""
        return "area" if self.injection_rate is None else "plateau"

    def discharge_unit(self, units: Mapping[str, str]) -> str | None:
        """m3/s for an amount with a unit, and the data's own for a bare number."""
        return "m3/s" if has_unit(self.amount or "") else own_unit("discharge", units)

    def in_own_units(self, units: Mapping[str, str]) -> float | None:
        """The mass or the rate, in the own units of some data."""
        kind = "mass" if self.diluted == "area" else "rate"
        return None if self.amount is None else in_own_units(self.amount, kind, units)

    def gauge(self, curve: Mapping[str, Uncertain], units: Mapping[str, str]) -> dict[str, Uncertain]:
        """The "discharge" by dilution and the "recovery", as far as they are known."""
        if (amount := self.in_own_units(units)) is None:
            return {}
        flow = None if self.discharge is None else in_own_units(self.discharge, "discharge", units)
        if self.diluted not in curve:
            return {}
        factor = has_unit(self.amount or "") and cubic_metres_per_second(units)
        found = {"discharge": curve[self.diluted].into(amount * (factor or 1.0))}
        return found | ({} if flow is None else {"recovery": curve[self.diluted].times(flow / amount)})


def injections(options: Mapping[str, Any], tracers: Sequence[str]) -> list[Injection]:
    """The test as each tracer saw it; one if there are no `tracers`. The discharge is the first one's."""
    each = [dict(options) | ({"discharge": None} if k else {}) for k in range(max(len(tracers), 1))]
    for name in PER_TRACER:
        if (given := options[name]) is None:
            continue
        values, flag = (
            list(given) if isinstance(given, list | tuple) or np.ndim(given) else [given],
            "--" + name.replace("_", "-"),
        )
        if len(values) != len(each):
            raise InputError(
                f"The tracers are {some(tracers)}, each in its own unit. Give {flag} once for each, in that "
                "order, with none for one that is not known."
                if tracers
                else f"There is one tracer, and {len(values)} values of {flag}. Give one."
            )
        for own, value in zip(each, values, strict=True):
            own[name] = None if str(value).strip().lower() == "none" else value
    if all(any(own[name] is not None for own in each) for name in ("injected", "injection_rate")):
        raise InputError("Give --injected for a mass or --injection-rate for a plateau, not both.")
    return [Injection(**own) for own in each]
