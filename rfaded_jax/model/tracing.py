"""Numbers that JAX may be tracing."""

from typing import Any

import jax
import numpy as np

Scalar = Any
"""A Python number, or a NumPy or JAX scalar, traced or not."""

Numbers = jax.Array | np.ndarray
"""An array that is NumPy's outside `jit` and JAX's inside."""


def is_traced(value: object) -> bool:
    """Whether `value` is being traced, so that its number is not known."""
    return isinstance(value, jax.core.Tracer)


def is_exactly(value: Scalar, number: float) -> bool:
    """Whether `value` is known, now, to equal `number`. A traced value never is."""
    return not is_traced(value) and bool(np.all(np.asarray(value) == number))


def as_arrays(tree: Any) -> Any:
    """Turn Python numbers into arrays, so that new values do not recompile."""
    return jax.tree.map(lambda leaf: np.asarray(leaf, float) if isinstance(leaf, float | int) else leaf, tree)
