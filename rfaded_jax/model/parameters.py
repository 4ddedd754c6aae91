"""Every named parameter's range, unit, transform and default prior, declared once."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from rfaded_jax.model.errors import InputError
from rfaded_jax.model.tracing import Scalar, is_traced

Power = float | str
"""An exponent of a unit: a number, or the name of the order that sets it."""


@dataclass(frozen=True)
class Parameter:
    """One parameter.

    Attributes:
        lower, upper: The range. `ends` says which ends belong to it, as in "(]".
        transform: How the dimensionless value is stretched for a search. "log1p" is
            logarithmic for ordinary values and still reaches zero. "variance" is the same for
            the square, where only the square enters and its slope at zero would vanish.
        prior: A numpyro distribution's name and arguments, for the dimensionless value. A
            uniform prior's ends are also the limits of a search.
        length, time, concentration: Exponents of the unit. `per_time` divides it by one more time.
        off: The value at which a term drops out, so that a solver need not compile it.
    """

    lower: float
    upper: float
    ends: str
    transform: Literal["linear", "log", "log1p", "variance"]
    prior: tuple[str, float, float]
    length: Power = 0
    time: Power = 0
    concentration: float = 0
    per_time: bool = False
    off: float | None = None

    @property
    def range(self) -> str:
        """The range as it is printed, such as "(1, 2]"."""
        return f"{self.ends[0]}{self.lower:g}, {self.upper:g}{self.ends[1]}"

    def contains(self, value: Any) -> Any:
        """Whether each value lies in the range; NaN never does."""
        above = value >= self.lower if self.ends[0] == "[" else value > self.lower
        below = value <= self.upper if self.ends[1] == "]" else value < self.upper
        return above & below

    def powers(self, values: Mapping[str, Scalar]) -> tuple[Scalar, Scalar]:
        """The exponents `length` and `time` as numbers, with the orders taken from `values`."""
        length, time = (values[p] if isinstance(p, str) else p for p in (self.length, self.time))
        return length, time


_INF = math.inf
_ANY = (-_INF, _INF, "()")
_NON_NEGATIVE = (0.0, _INF, "[)")
_POSITIVE = (0.0, _INF, "()")

PARAMETERS: dict[str, Parameter] = {
    # The equation. A unit depends only on parameters that are listed above it.
    "alpha": Parameter(0.0, 1.0, "()", "linear", ("Uniform", 0.01, 0.99)),
    "beta": Parameter(1.0, 2.0, "(]", "linear", ("Uniform", 1.01, 2.0), off=2.0),
    "gamma": Parameter(0.0, 1.0, "()", "linear", ("Uniform", 0.01, 0.99)),
    "skew": Parameter(-1.0, 1.0, "[]", "linear", ("Uniform", -1.0, 1.0), off=0.0),
    "retardation": Parameter(*_POSITIVE, "log", ("LogNormal", 0.0, 1.5)),
    "k_gamma": Parameter(
        *_NON_NEGATIVE, "log1p", ("LogNormal", -1.0, 2.0), time="gamma", per_time=True, off=0.0
    ),
    "tau": Parameter(*_NON_NEGATIVE, "log1p", ("LogNormal", -1.0, 1.5), time=1, off=0.0),
    "k_alpha": Parameter(
        *_NON_NEGATIVE, "log1p", ("LogNormal", -2.0, 2.5), length="alpha", per_time=True, off=0.0
    ),
    "k_beta": Parameter(*_NON_NEGATIVE, "log", ("LogNormal", 0.0, 3.0), length="beta", per_time=True),
    "velocity": Parameter(*_ANY, "linear", ("Normal", 0.0, 10.0), length=1, time=-1),
    "decay": Parameter(*_NON_NEGATIVE, "log1p", ("LogNormal", -2.0, 2.0), per_time=True, off=0.0),
    # The release.
    "mass": Parameter(*_POSITIVE, "log", ("LogNormal", 1.0, 3.0), length=1, concentration=1),
    "c0": Parameter(*_POSITIVE, "log", ("LogNormal", 0.0, 3.0), concentration=1),
    "x0": Parameter(*_ANY, "linear", ("Normal", 0.0, 10.0), length=1),
    "t0": Parameter(*_ANY, "linear", ("Normal", 0.0, 10.0), time=1),
    "width": Parameter(*_NON_NEGATIVE, "variance", ("LogNormal", -1.0, 1.5), length=1, off=0.0),
    "duration": Parameter(*_NON_NEGATIVE, "log1p", ("LogNormal", 0.0, 2.5), time=1, off=0.0),
    "background": Parameter(*_ANY, "linear", ("Normal", 0.0, 2.0), concentration=1),
    # The noise.
    "noise_absolute": Parameter(*_NON_NEGATIVE, "variance", ("LogNormal", -5.0, 3.0), concentration=1),
    "noise_sqrt": Parameter(*_POSITIVE, "log", ("LogNormal", -3.0, 2.5), concentration=0.5),
    "noise_relative": Parameter(*_NON_NEGATIVE, "variance", ("LogNormal", -2.5, 2.0)),
    "noise_factor": Parameter(*_POSITIVE, "log", ("LogNormal", 0.0, 1.5)),
    "correlation_range": Parameter(*_POSITIVE, "log", ("LogNormal", 1.0, 1.5)),
    "correlation_share": Parameter(0.0, 1.0, "[)", "linear", ("Uniform", 0.0, 0.9999)),
}


def kind_of(name: str) -> str:
    """The parameter behind a name that may carry a series: "mass" for "mass[t=49]"."""
    return name.partition("[")[0]


def check_range(name: str, value: Scalar, parameter: Parameter | None = None) -> None:
    """Raise if a concrete value is outside the range of the parameter `name`."""
    if is_traced(value):
        return
    parameter = parameter or PARAMETERS[name]
    numbers = np.asarray(value)
    if numbers.dtype.kind not in "iuf":
        raise InputError(f"{name} = {value!r} is not a real number. Give a number in {parameter.range}.")
    outside = numbers[~parameter.contains(numbers)]
    if outside.size:
        raise InputError(f"{name} = {outside.flat[0]:g} is out of range. Give a value in {parameter.range}.")
