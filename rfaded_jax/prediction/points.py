"""Scattered places and times."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from rfaded_jax.model.errors import InputError
from rfaded_jax.model.tracing import Numbers, common_shape, is_traced


class Points(NamedTuple):
    """Point i lies at x[i] and times[which[i]]. A grid keeps each of `times` only once."""

    x: Float[Numbers, " n"]
    times: Float[Numbers, " m"]
    which: Int[Numbers, " n"]

    @classmethod
    def of(cls, x: Any, t: Any) -> tuple["Points", tuple[int, ...]]:
        """Flatten `x` and `t`, and give the shape that they broadcast to."""
        x, t = finite_numbers("x", x), finite_numbers("t", t)
        shape = common_shape(x, t)
        if 0 in shape:
            raise InputError("x or t is empty. Give at least one place and time.")
        times, which = (t.ravel(), np.arange(t.size)) if is_traced(t) else np.unique(t, return_inverse=True)
        x = (jnp if is_traced(x) else np).broadcast_to(x, shape).ravel()
        return cls(x, times, np.broadcast_to(which.reshape(t.shape), shape).ravel()), shape

    @property
    def t(self) -> Any:
        """The time of each point."""
        return (jnp.asarray(self.times) if is_traced(self.which) else self.times)[self.which]


def finite_numbers(name: str, values: Any) -> Any:
    """`values` as an array of floats; concrete ones must be finite."""
    if is_traced(values):
        return values.astype(float)
    try:
        values = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not an array of numbers. Give one.") from None
    if not np.isfinite(values).all():
        raise InputError(f"{name} holds NaN or infinity. Leave those points out.")
    return values
