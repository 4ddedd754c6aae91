"""The data's own scales, which make every parameter a pure number whatever the units."""

from collections.abc import Mapping

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from rfaded_jax.model.parameters import QUANTITIES, Scalar, is_exactly, is_traced, kind_of


class Scales(eqx.Module):
    """Sizes that are typical of the data.

    Attributes:
        length: The spread of the plume, sqrt(D age) of a classical fit.
        time: How long the plume takes to pass a station, or to spread by `length`.
        age: The time since the release.
        concentration: The height of the signal above the background.
        origins: What a parameter is measured from, where that is not zero.
        units: A parameter's unit, where it does not follow from the scales above.
    """

    length: Scalar
    time: Scalar
    age: Scalar
    concentration: Scalar
    origins: dict[str, Scalar]
    units: dict[str, Scalar]

    def frame(self, name: str, values: Mapping[str, Scalar]) -> tuple[Scalar, Scalar]:
        """(origin, unit), such that the parameter is origin + unit * its dimensionless value.

        Of `values`, only parameters that come before `name` in `QUANTITIES` are read. Rates are
        measured against the retardation that R and the memory give together, and the velocity
        through the drift of the peak, which undoes the strongest correlations.
        """
        origin = self.origins.get(name, 0.0)
        if name in self.units or kind_of(name) in self.units:
            return origin, self.units[name if name in self.units else kind_of(name)]
        quantity = QUANTITIES[kind_of(name)]
        length, time = quantity.powers(values)
        unit = self.length**length * self.time**time * self.concentration**quantity.concentration
        if quantity.per_time:
            unit = unit / self.age
        if name in ("k_alpha", "k_beta", "velocity"):
            unit = unit * holdup(values, self.time)
        elif kind_of(name) in ("k_gamma", "decay", "mass"):
            unit = unit * values["retardation"]
        if name == "velocity":
            origin = -lean(values, self.age, holdup(values, self.time))
        return origin, unit


def holdup(values: Mapping[str, Scalar], time: Scalar) -> Scalar:
    """The retardation that R and the memory term give a signal that lasts for `time`."""
    return values["retardation"] + values["gamma"] * values["k_gamma"] * time ** (1 - values["gamma"])


def spread(values: Mapping[str, Scalar], age: Scalar, retardation: Scalar) -> Scalar:
    """How far the beta term spreads a point in the time `age`: (k_beta age / R)^(1 / beta)."""
    return (values["k_beta"] * age / retardation) ** (1 / values["beta"])


def lean(values: Mapping[str, Scalar], age: Scalar, retardation: Scalar) -> Scalar:
    """What skew adds to the velocity of the peak. It diverges as beta nears 1."""
    if is_exactly(values["skew"], 0.0):
        return 0.0
    tan = jnp.tan if is_traced(values["beta"]) else np.tan
    slope = values["skew"] * tan(np.pi * values["beta"] / 2)
    return slope * retardation * spread(values, age, retardation) / age


def peak(values: Mapping[str, Scalar], age: Scalar) -> tuple[Scalar, Scalar]:
    """The spread and the velocity of a pulse's peak, roughly, at `age`."""
    retardation = holdup(values, age)
    return spread(values, age, retardation), (
        values["velocity"] + lean(values, age, retardation)
    ) / retardation
