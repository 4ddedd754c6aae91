"""What the user knows of the test, and the discharge and recovery that follow from it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real

from rfaded_jax.data.moments.amounts import cubic_metres_per_second, has_unit, in_own_units, own_unit
from rfaded_jax.data.moments.transport import Uncertain
from rfaded_jax.model.errors import InputError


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

    def gauge(self, curve: Mapping[str, Uncertain], units: Mapping[str, str]) -> dict[str, Uncertain]:
        """The "discharge" by dilution and the "recovery", as far as they are known."""
        if self.amount is None:
            return {}
        amount = in_own_units(self.amount, "mass" if self.diluted == "area" else "rate", units)
        flow = None if self.discharge is None else in_own_units(self.discharge, "discharge", units)
        if self.diluted not in curve:
            return {}
        factor = has_unit(self.amount) and cubic_metres_per_second(units)
        found = {"discharge": curve[self.diluted].into(amount * (factor or 1.0))}
        return found | ({} if flow is None else {"recovery": curve[self.diluted].times(flow / amount)})
