"""Rough sizes of a plume, from the parameters by name. They scale searches, plans and meshes."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from rfaded_jax.model.memory import memory_of
from rfaded_jax.model.tracing import Scalar, is_exactly, is_traced


def holdup(values: Mapping[str, Scalar], time: Scalar) -> Scalar:
    """The retardation that R and the memory terms give a signal that lasts for `time`."""
    return sum((term.holdup(time) for term in memory_of(values)), values["retardation"])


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
    velocity = (values["velocity"] + lean(values, age, retardation)) / retardation
    return spread(values, age, retardation), velocity


class Classical(NamedTuple):
    """A classical plume that resembles the data, with the retardation divided out.

    `length` is its spread, sqrt(D age), at the typical `age` of the samples that see it. In a river the
    first three have an entry for each reach, with its travel time for the age.
    """

    velocity: Scalar
    length: Scalar
    age: Scalar
    x0: float = 0.0
    t0: float = 0.0
    duration: float = 0.0

    @property
    def time(self) -> Scalar:
        """How long it takes to pass a station, or to spread by its length."""
        return self.length / (abs(self.velocity) + self.length / self.age)

    def passage(self, x: float) -> tuple[float, float]:
        """How long after the release its peak passes x, and the time that its front takes to rise."""
        velocity, age, dispersion = map(np.atleast_1d, (self.velocity, self.age, self.length**2 / self.age))
        ends = np.minimum(np.cumsum(np.abs(velocity) * age)[:-1], abs(x - self.x0))
        passed = np.diff([0.0, *ends, abs(x - self.x0)])
        times = passed**2 / (np.hypot(dispersion, velocity * passed) + dispersion)
        variance = np.sum(2 * dispersion * times**2 / (velocity**2 * times + 32 * dispersion))
        return float(times.sum()), float(np.sqrt(variance))
