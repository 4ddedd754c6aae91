"""Rough sizes of a plume, from the parameters by name. They scale searches, meshes and figures."""

from collections.abc import Mapping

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
