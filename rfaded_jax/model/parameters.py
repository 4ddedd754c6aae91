"""The table of parameters: all that the package knows of each one, declared once."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Final, Literal

import numpy as np

from rfaded_jax.model.errors import InputError
from rfaded_jax.model.tracing import Scalar, is_exactly, is_traced

Power = float | str
"""An exponent of a unit: a number, or the name of the order that sets it."""


@dataclass(frozen=True)
class Parameter:
    """One row of the table. A dimensionless value is one measured in the data's own scales.

    Attributes:
        role: What it belongs to. "record" is the logger's and no part of an `Experiment`, "noise" is a
            noise level, "own" a parameter of the user's `Problem`, and "field" a wave of a `Field`.
        lower, upper: The range. `ends` says which ends belong to it, as in "(]".
        transform: How the dimensionless value is stretched for a search. "log1p" is
            logarithmic for ordinary values and still reaches zero. "variance" is the same for
            the square, where only the square enters and its slope at zero would vanish.
        prior: A numpyro distribution's name and arguments, for the dimensionless value. A
            uniform prior's ends are also the limits of a search.
        default: Its value while it is neither fitted nor given.
        length, time, concentration: Exponents of the unit. `per_time` divides it by one more time.
        off: The value at which a term drops out, so that a solver need not compile it.
        needs: It has no effect unless one of these is on, along with what that one needs.
        against: The data see it only divided by the "retardation", in which zones and tempered memory
            count, or by the whole "holdup".
        starts: Dimensionless: the usual start; then the lowest and the highest, if starts should vary.
        more_starts: How many starts it adds to a search when it is free.
        at_lower, at_upper: What a fit that ends at that limit says of the data.
    """

    role: Literal["transport", "release", "record", "noise", "correlation", "own", "field"]
    lower: float
    upper: float
    ends: str
    transform: Literal["linear", "log", "log1p", "variance"]
    prior: tuple[str, float, float]
    default: float = 0.0
    length: Power = 0
    time: Power = 0
    concentration: float = 0
    per_time: bool = False
    off: float | None = None
    needs: tuple[str, ...] = ()
    against: Literal["retardation", "holdup"] | None = None
    starts: tuple[float, ...] = ()
    more_starts: int = 0
    at_lower: str | None = None
    at_upper: str | None = None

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


_ANY: Final = (-math.inf, math.inf, "()", "linear")
_FROM_ZERO = (0.0, math.inf, "[)")
_POSITIVE: Final = (0.0, math.inf, "()", "log")

# fmt: off
PARAMETERS: dict[str, Parameter] = {
    # The equation. A unit depends only on rows above it, so memory terms stand before k_alpha.
    "alpha": Parameter("transport", 0.0, 1.0, "()", "linear", ("Uniform", 0.01, 0.99), default=0.5,
        needs=("k_alpha",), starts=(0.5, 0.1, 0.9), more_starts=3),
    "beta": Parameter("transport", 1.0, 2.0, "(]", "linear", ("Uniform", 1.01, 2.0), default=2.0, off=2.0,
        starts=(1.8, 1.1, 2.0), more_starts=3,
        at_upper="the data ask for no more than Fick's law in the beta term"),
    "gamma": Parameter("transport", 0.0, 1.0, "()", "linear", ("Uniform", 0.01, 0.99), default=0.5,
        needs=("k_gamma",), starts=(0.5, 0.15, 0.9), more_starts=3),
    "skew": Parameter("transport", -1.0, 1.0, "[]", "linear", ("Uniform", -1.0, 1.0), off=0.0,
        needs=("beta",), starts=(0.0, -1.0, 1.0), at_lower="the whole heavy tail points toward smaller x",
        at_upper="the whole heavy tail points toward larger x"),
    "retardation": Parameter("transport", *_POSITIVE, ("LogNormal", 0.0, 1.5), default=1.0),
    # It can only be fixed, and retardation then follows from it.
    "total_retardation": Parameter("transport", *_POSITIVE, ("LogNormal", 0.0, 1.5), default=1.0),
    # The model's slope in tempering is infinite at 0, so a search stops short of that.
    "tempering": Parameter("transport", *_FROM_ZERO, "log", ("LogNormal", 0.0, 3.0), per_time=True, off=0.0,
        needs=("k_gamma",), starts=(1.0, 0.01, 30.0), more_starts=3,
        at_lower="the data show no end to the power-law tail",
        at_upper="the memory is so short that it only retards"),
    "k_gamma": Parameter("transport", *_FROM_ZERO, "log1p", ("LogNormal", -1.0, 2.0), time="gamma",
        per_time=True, off=0.0, against="retardation", starts=(0.2, 0.03, 5.0),
        at_lower="the data do not ask for memory"),
    "tau": Parameter("transport", *_FROM_ZERO, "log1p", ("LogNormal", -1.0, 1.5), time=1, off=0.0,
        needs=("k_gamma",), starts=(0.5, 0.05, 5.0), more_starts=12,
        at_lower="the data do not ask for a delay"),
    # Dimensionless, an exchange is the number of visits to the zone on the way to the samples.
    "exchange": Parameter("transport", *_FROM_ZERO, "log1p", ("LogNormal", 0.5, 2.0), per_time=True, off=0.0,
        needs=("storage",), against="retardation", starts=(3.0, 0.3, 50.0), more_starts=2,
        at_lower="the data do not ask for a storage zone",
        at_upper="the zone keeps up with the mobile water, and only retards it"),
    "storage": Parameter("transport", *_FROM_ZERO, "log1p", ("LogNormal", -1.0, 1.5), off=0.0,
        needs=("exchange",), against="retardation", starts=(0.2, 0.03, 3.0), more_starts=1,
        at_lower="the data do not ask for a storage zone",
        at_upper="the zone gives nothing back in time, and acts as a loss"),
    "exchange2": Parameter("transport", *_FROM_ZERO, "log1p", ("LogNormal", -1.5, 2.0), per_time=True,
        off=0.0, needs=("storage2",), against="retardation", starts=(0.5, 0.05, 5.0), more_starts=4,
        at_lower="the data do not ask for a second zone",
        at_upper="the second zone keeps up with the mobile water, and only retards it"),
    "storage2": Parameter("transport", *_FROM_ZERO, "log1p", ("LogNormal", -1.0, 1.5), off=0.0,
        needs=("exchange2",), against="retardation", starts=(0.2, 0.03, 3.0), more_starts=1,
        at_lower="the data do not ask for a second zone",
        at_upper="the second zone gives nothing back in time, and acts as a loss"),
    "storage_decay": Parameter("transport", *_FROM_ZERO, "log1p", ("LogNormal", -1.0, 2.0), per_time=True,
        off=0.0, needs=("storage", "storage2"), starts=(0.3, 0.03, 3.0),
        at_lower="the data do not ask for loss in storage"),
    # While it is absent, which is not the same as 0, the second zone loses by storage_decay.
    "storage_decay2": Parameter("transport", *_FROM_ZERO, "log1p", ("LogNormal", -1.0, 2.0), per_time=True,
        off=0.0, needs=("storage2",), starts=(0.3, 0.03, 3.0),
        at_lower="the data do not ask for loss in the second zone"),
    "k_alpha": Parameter("transport", *_FROM_ZERO, "log1p", ("LogNormal", -2.0, 2.5), length="alpha",
        per_time=True, off=0.0, against="holdup", starts=(0.03, 0.005, 1.0),
        at_lower="the data do not ask for the alpha term"),
    "k_beta": Parameter("transport", *_FROM_ZERO, "log", ("LogNormal", 0.0, 3.0), length="beta",
        per_time=True, against="holdup", starts=(1.0, 0.1, 3.0)),
    "velocity": Parameter("transport", *_ANY, ("Normal", 0.0, 10.0), length=1, time=-1, against="holdup"),
    "decay": Parameter("transport", *_FROM_ZERO, "log1p", ("LogNormal", -2.0, 2.0), per_time=True, off=0.0,
        against="retardation", starts=(0.1, 0.01, 1.0)),
    # The release.
    "mass": Parameter("release", *_POSITIVE, ("LogNormal", 1.0, 3.0), default=1.0, length=1, concentration=1,
        against="retardation"),
    "c0": Parameter("release", *_POSITIVE, ("LogNormal", 0.0, 3.0), default=1.0, concentration=1),
    "x0": Parameter("release", *_ANY, ("Normal", 0.0, 10.0), length=1, more_starts=3),
    "t0": Parameter("release", *_ANY, ("Normal", 0.0, 10.0), time=1, more_starts=3),
    "width": Parameter("release", *_FROM_ZERO, "variance", ("LogNormal", -1.0, 1.5), length=1, off=0.0,
        starts=(0.5, 0.1, 1.5)),
    "duration": Parameter("release", *_FROM_ZERO, "log1p", ("LogNormal", 0.0, 2.5), time=1, off=0.0,
        more_starts=3),
    "background": Parameter("release", *_ANY, ("Normal", 0.0, 2.0), concentration=1),
    # The background's change per time, from t = 0. A fit has it only if it is in `free` or `fix`.
    "drift": Parameter("record", *_ANY, ("Normal", 0.0, 0.5), concentration=1, per_time=True),
    # The noise.
    "noise_absolute": Parameter("noise", *_FROM_ZERO, "variance", ("LogNormal", -5.0, 3.0), concentration=1),
    "noise_sqrt": Parameter("noise", *_POSITIVE, ("LogNormal", -3.0, 2.5), concentration=0.5),
    "noise_relative": Parameter("noise", *_FROM_ZERO, "variance", ("LogNormal", -2.5, 2.0)),
    "noise_factor": Parameter("noise", *_POSITIVE, ("LogNormal", 0.0, 1.5), default=1.0),
    "correlation_range": Parameter("correlation", *_POSITIVE, ("LogNormal", 1.0, 1.5), starts=(2.0,)),
    "correlation_share": Parameter("correlation", 0.0, 1.0, "[)", "linear", ("Uniform", 0.0, 0.9999),
        starts=(0.5,)),
}
# fmt: on


def disabled_by(parameter: Parameter, values: Mapping[str, Scalar]) -> str | None:
    """The name of a parameter that is off, and so leaves this one without effect; or None.

    In `values`, one that is left out has its default, and one that is free to vary is NaN.
    """

    def is_off(name: str) -> bool:
        return bool(values.get(name, PARAMETERS[name].default) == PARAMETERS[name].off)

    first_zone_only = parameter is PARAMETERS["storage_decay"] and not is_off("storage_decay2")
    needs = ("storage",) if first_zone_only else parameter.needs
    causes = [next(filter(is_off, (name, *PARAMETERS[name].needs)), None) for name in needs]
    return causes[0] if causes and all(causes) else None


def traceable(values: Mapping[str, Scalar]) -> dict[str, Scalar]:
    """Arrays, so that new values do not recompile; but a Python float for each that switches its term off."""

    def convert(name: str, value: Scalar) -> Scalar:
        off = PARAMETERS[name].off if name in PARAMETERS else None
        return off if off is not None and is_exactly(value, off) else np.asarray(value, float)

    return {name: value if is_traced(value) else convert(name, value) for name, value in values.items()}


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


def check_number(name: str, value: Scalar) -> None:
    """Raise unless it is one number in range. An optimiser's update rebuilds `Params` without its checks."""
    if np.ndim(value):
        raise InputError(f"{name} has shape {np.shape(value)}. Give one number, or use jax.vmap.")
    check_range(name, value)
