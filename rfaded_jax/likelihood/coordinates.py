"""The coordinates in which a fit searches: pure numbers of order one, inside a box."""

import math
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from rfaded_jax.likelihood.free_parameters import FreeParameters
from rfaded_jax.likelihood.scales import Scales
from rfaded_jax.model.parameters import PARAMETERS, Parameter, kind_of
from rfaded_jax.model.tracing import Numbers, Scalar, is_traced

KNEE = 1e-3
"""The dimensionless value below which "log1p" and "variance" turn from logarithmic to straight."""

_SMALLEST, _LARGEST = 1e-9, 1e9


class Coordinates(eqx.Module):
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

    names: tuple[str, ...] = eqx.field(static=True)
    transforms: tuple[str, ...] = eqx.field(static=True)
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
        ends = np.array([limits.get(name) or _limits(parameters.table[name]) for name in names]).reshape(
            -1, 2
        )
        fixed = {
            name: value if value == parameters.table[name].off else np.asarray(value)
            for name, value in parameters.fixed.items()
        }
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
            values[name] = xp.where(xp.isnan(held), origin + unit * number, held)
        return values

    def locate(
        self, dimensionless: Mapping[str, float], given: Mapping[str, float]
    ) -> Float[np.ndarray, " p"]:
        """The point in the box with the `given` values, and the `dimensionless` ones for the rest."""
        values, numbers = dict(self.fixed), []
        for name in self.names:
            origin, unit = self.scales.frame(name, values)
            numbers.append((given[name] - origin) / unit if name in given else dimensionless[kind_of(name)])
            values[name] = origin + unit * numbers[-1]
        return np.clip(_stretch(np.array(numbers), self.transforms, self.knees), self.lower, self.upper)

    def holding(self, name: str, value: float) -> "Coordinates":
        """The same coordinates, with the free parameter `name` held at `value`."""
        held = np.where(np.array(self.names) == name, value, self.held)
        return eqx.tree_at(lambda coordinates: coordinates.held, self, held)


def _limits(parameter: Parameter) -> tuple[float, float]:
    """How far a search may take a dimensionless value."""
    if parameter.prior[0] == "Uniform":
        return parameter.prior[1:]
    if parameter.transform == "linear":
        return -math.inf, math.inf
    return _SMALLEST if parameter.transform == "log" else 0.0, _LARGEST


def _stretch(numbers: np.ndarray, transforms: tuple[str, ...], knees: np.ndarray) -> np.ndarray:
    kinds = np.array(transforms)
    positive = np.maximum(numbers, 0.0)
    choices = [np.log(positive + 1e-300), np.log1p(positive / knees), np.log1p((positive / knees) ** 2)]
    return np.select([kinds == "log", kinds == "log1p", kinds == "variance"], choices, numbers)
