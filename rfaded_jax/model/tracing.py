"""Numbers that JAX may be tracing."""

import inspect
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from rfaded_jax.model.errors import InputError

Scalar = Any
"""A Python number, or a NumPy or JAX scalar, traced or not."""

Numbers = jax.Array | np.ndarray
"""An array that is NumPy's outside `jit` and JAX's inside."""


def is_traced(value: object) -> bool:
    """Whether `value` is being traced, so that its number is not known."""
    return isinstance(value, jax.core.Tracer)


def namespace(*values: Any) -> Any:
    """`jax.numpy` if any of the values is JAX's, and else NumPy, which has nothing to compile."""
    return jax.numpy if any(isinstance(value, jax.Array) for value in values) else np


def is_exactly(value: Scalar, number: float) -> bool:
    """Whether `value` is known, now, to equal `number`. A traced value never is."""
    if isinstance(value, float):
        return bool(value == number)
    if is_traced(value) or callable(value):
        return False
    numbers = np.asarray(value)
    return bool((numbers == number).all() if numbers.ndim else numbers.item() == number)


def as_arrays(tree: Any) -> Any:
    """Turn Python numbers into arrays, so that new values do not recompile."""
    return jax.tree.map(lambda leaf: np.asarray(leaf, float) if isinstance(leaf, float | int) else leaf, tree)


def as_pytree(value: Any) -> Any:
    """Wrap a plain function so that it is no leaf, and can pass through `jit`. Leave all else as it is."""
    return jax.tree_util.Partial(value) if callable(value) and jax.tree_util.all_leaves([value]) else value


def require_arguments(name: str, function: Callable[..., Any], arguments: str) -> None:
    """Raise if `function` is known not to take these `arguments`, which are written as "x, t"."""
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):
        return
    try:
        signature.bind(*arguments.split(", "))
    except TypeError:
        raise InputError(
            f"{name} is called with ({arguments}), even where it ignores one. "
            f"Write {name}=lambda {arguments}: ..."
        ) from None


def common_shape(x: Numbers, t: Numbers) -> tuple[int, ...]:
    """The shape that places and times broadcast to."""
    try:
        return np.broadcast_shapes(x.shape, t.shape)
    except ValueError:
        remedy = "Give a t for each x, or shapes that broadcast."
        raise InputError(f"x has shape {x.shape} and t has {t.shape}. {remedy}") from None
