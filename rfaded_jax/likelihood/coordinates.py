"""The data's own scales, and the coordinates in which a fit searches: pure numbers of order one, in a box."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rfaded_jax.likelihood.free_parameters import FreeParameters
from rfaded_jax.model.memory import memory_of
from rfaded_jax.model.parameters import PARAMETERS, Parameter, kind_of, reach_of, traceable
from rfaded_jax.model.plume import holdup, lean
from rfaded_jax.model.reaches import in_reach
from rfaded_jax.model.tracing import Numbers, Scalar, is_exactly, is_traced
from rfaded_jax.model.zones import with_retardation


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Scales:
    """Sizes that are typical of the data.

    Attributes:
        length: The spread of the plume, sqrt(D age) of a classical fit.
        time: How long the plume takes to pass a station, or to spread by `length`.
        age: The time since the release.
        concentration: The height of the signal above the background.
        origins: What a parameter is measured from, where that is not zero.
        units: A parameter's unit, where it does not follow from the scales above.
        reaches: Each reach's own scales, which its own parameters are measured in.
    """

    length: Scalar
    time: Scalar
    age: Scalar
    concentration: Scalar
    origins: dict[str, Scalar]
    units: dict[str, Scalar]
    reaches: tuple["Scales", ...] = ()

    def frame(self, name: str, values: Mapping[str, Scalar]) -> tuple[Scalar, Scalar]:
        """(origin, unit), such that the parameter is origin + unit * its dimensionless value.

        Of `values`, only parameters that come before `name` in `PARAMETERS` are read. Rates are
        measured against the retardation that R and the memory give together, and the velocity
        through the drift of the peak, which undoes the strongest correlations.
        """
        origin = self.origins.get(name, 0.0)
        if name in self.units or kind_of(name) in self.units:
            return origin, self.units[name if name in self.units else kind_of(name)]
        if self.reaches:
            number = reach_of(name)
            scales = self.reaches[number - 1] if number else replace(self, reaches=())
            return scales.frame(kind_of(name), in_reach(values, number))
        parameter = PARAMETERS[kind_of(name)]
        length, time = parameter.powers(values)
        unit = self.length**length * self.time**time * self.concentration**parameter.concentration
        if parameter.per_time:
            unit = unit / self.age
        # A user's own parameter may bear the name of a memory term's.
        values = {key: value for key, value in values.items() if key not in self.units}
        if parameter.against == "holdup":
            values = with_retardation(values)
            unit = unit * holdup(values, self.time)
        elif parameter.against == "retardation" and "total_retardation" in values:
            unit = unit * (
                values["total_retardation"] - (values.get("storage", 0.0) if name == "storage2" else 0)
            )
        elif parameter.against == "retardation":
            # A fast zone, or a short memory, is retardation to the data.
            earlier = {key: values.get(key) for key in takewhile(kind_of(name).__ne__, PARAMETERS)}
            held = (term.holdup(self.time) for term in memory_of(earlier) if not term.in_paper)
            unit = unit * sum(held, values["retardation"])
        if name == "k_gamma" and not is_exactly(values.get("tempering", 0.0), 0.0):
            # The data see the tempered term's hold-up, which stays finite as gamma nears 0.
            gamma = values["gamma"]
            unit = unit * (1 + values["tempering"] * self.time) ** (1 - gamma) / gamma
        if name == "velocity":
            origin = -lean(values, self.age, holdup(values, self.time))
        return origin, unit


KNEE = 1e-3
"""The dimensionless value below which "log1p" and "variance" turn from logarithmic to straight."""

_SMALLEST, _LARGEST = 1e-9, 1e9


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Coordinates:
    """A map from a vector z, one entry for each free parameter, to all parameters by name.

    Attributes:
        names: The free parameters, in an order in which each unit is known when it is needed.
        transforms: How each is stretched; see `Parameter`.
        scales: What makes them dimensionless.
        fixed: The other parameters. One that switches a term off is a Python float, so that the
            term is not compiled; the rest are arrays, so that a new value does not recompile.
        knees: Where each stretch turns straight.
        lower, upper: The box that z stays in.
        held: A value that overrides a free parameter, as in a profile; NaN for none.
    """

    names: tuple[str, ...] = field(metadata={"static": True})
    transforms: tuple[str, ...] = field(metadata={"static": True})
    scales: Scales
    fixed: dict[str, Scalar]
    knees: Float[np.ndarray, " p"]
    lower: Float[np.ndarray, " p"]
    upper: Float[np.ndarray, " p"]
    held: Float[np.ndarray, " p"]

    @classmethod
    def of(
        cls,
        parameters: FreeParameters,
        scales: Scales,
        limits: Mapping[str, tuple[float, float]],
        knees: Mapping[str, float],
    ) -> "Coordinates":
        """Coordinates for the free parameters. `limits` and `knees`, dimensionless, replace the usual."""
        rank = {name: place for place, name in enumerate(PARAMETERS)}
        names = tuple(
            sorted(
                parameters.free,
                key=lambda name: len(rank) if parameters.table[name].role == "own" else rank[kind_of(name)],
            )
        )
        transforms = tuple(parameters.table[name].transform for name in names)
        knee = np.array([knees.get(name, KNEE) for name in names])
        ends = np.reshape(
            [
                limits.get(name) or limits.get(kind_of(name)) or _limits(parameters.table[name])
                for name in names
            ],
            (-1, 2),
        )
        fixed = traceable(parameters.fixed)
        lower, upper = (_stretch(end, transforms, knee) for end in ends.T)
        return cls(names, transforms, scales, fixed, knee, lower, upper, np.full(len(names), np.nan))

    def values(self, z: Float[Numbers, " p"]) -> dict[str, Scalar]:
        """Every parameter by name. Concrete input stays in NumPy, which has nothing to compile."""
        xp: Any = jnp if is_traced(z) or is_traced(self.held) else np
        kinds = np.array(self.transforms)
        curved = xp.where(kinds == "linear", 1.0, z)
        grown = xp.expm1(xp.where(kinds == "log", 1.0, curved))
        # The tiny term keeps the slope of the root finite at zero; it cancels in the square.
        grown = xp.where(kinds == "variance", xp.sqrt(grown + 1e-30), grown)
        numbers = xp.where(kinds == "linear", z, xp.where(kinds == "log", xp.exp(curved), self.knees * grown))
        values = dict(self.fixed)
        for name, number, held in zip(self.names, numbers, self.held, strict=True):
            origin, unit = self.scales.frame(name, values)
            values[name] = xp.where(xp.isnan(held), origin + unit * number, held)[()]
        return values

    def locate(
        self, dimensionless: Mapping[str, float], given: Mapping[str, float]
    ) -> Float[np.ndarray, " p"]:
        """The point in the box with the `given` values, and the `dimensionless` ones for the rest."""
        values, numbers = dict(self.fixed), []
        for name in self.names:
            origin, unit = self.scales.frame(name, values)
            key = name if name in given or not reach_of(name) else kind_of(name)
            own = name if name in dimensionless else kind_of(name)
            numbers.append((given[key] - origin) / unit if key in given else dimensionless[own])
            values[name] = origin + unit * numbers[-1]
        return np.clip(self.stretched(np.array(numbers)), self.lower, self.upper)

    def stretched(self, numbers: Float[np.ndarray, " p"]) -> Float[np.ndarray, " p"]:
        """The coordinates of dimensionless values."""
        return _stretch(numbers, self.transforms, self.knees)

    def inverse(self, values: Mapping[str, Scalar]) -> Float[Array, " p"]:
        """The inverse of `values`. Unlike `locate` it can be traced, and may leave the box."""
        frames = {name: self.scales.frame(name, values) for name in self.names}
        numbers = jnp.stack([(values[name] - origin) / unit for name, (origin, unit) in frames.items()])
        return _stretch(numbers, self.transforms, self.knees, jnp)

    def holding(self, name: str, value: float) -> "Coordinates":
        """The same coordinates, with the free parameter `name` held at `value`."""
        held = np.where(np.array(self.names) == name, value, self.held)
        return replace(self, held=held)


def _limits(parameter: Parameter) -> tuple[float, float]:
    """How far a search may take a dimensionless value."""
    if parameter.prior[0] == "Uniform":
        return parameter.prior[1:]
    if parameter.transform == "linear":
        return -math.inf, math.inf
    return _SMALLEST if parameter.transform == "log" else 0.0, _LARGEST


def _stretch(numbers: Any, transforms: tuple[str, ...], knees: Any, xp: Any = np) -> Any:
    kinds = np.array(transforms)
    positive = xp.maximum(numbers, 0.0)
    choices = [xp.log(positive + 1e-300), xp.log1p(positive / knees), xp.log1p((positive / knees) ** 2)]
    return xp.select([kinds == "log", kinds == "log1p", kinds == "variance"], choices, numbers)
