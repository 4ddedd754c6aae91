"""Small numerical tools that the transform solutions share."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rfaded_jax.model.tracing import Scalar

_NODES_PER_CHUNK = 2**19


class Split(NamedTuple):
    """A value and its complement, like erf and erfc. Both are kept so that a small one keeps its digits."""

    value: Scalar
    rest: Scalar

    def swapped(self, condition: Scalar = True) -> "Split":
        """The two parts exchanged, where `condition` holds."""
        return Split(jnp.where(condition, self.rest, self.value), jnp.where(condition, self.value, self.rest))

    def drop(self) -> Scalar:
        """`value[0] - value[1]` for two parts of one whole, taken on the side that cancels less."""
        small = jnp.abs(self.value).sum() <= jnp.abs(self.rest).sum()
        return jnp.where(small, self.value[0] - self.value[1], self.rest[1] - self.rest[0])


def precision() -> float:
    """The rounding error of the caller's floating-point type."""
    return float(jnp.finfo(jnp.result_type(float)).eps)


def tiny() -> float:
    """A positive number that is negligible in any units, and whose fourth power does not underflow."""
    return float(jnp.finfo(jnp.result_type(float)).tiny) ** 0.2


def gauss(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights of the n-point Gauss-Legendre rule on (0, 1).

    Not cached: JAX 0.10 fails on one NumPy array that is used in both precisions.
    """
    nodes, weights = np.polynomial.legendre.leggauss(n)
    return (nodes + 1) / 2, weights / 2


def panels(edges: Array, n: int) -> tuple[Array, Array]:
    """Nodes and weights of an n-point Gauss rule between each pair of real or complex `edges`."""
    nodes, weights = gauss(n)
    lengths = jnp.diff(edges)[:, None]
    return (edges[:-1, None] + lengths * nodes[None, :]).ravel(), (lengths * weights[None, :]).ravel()


def bisect(is_past: Callable[[Array], Array], lower: Scalar, upper: Scalar, steps: int) -> Array:
    """Where `is_past` turns true between `lower` and `upper`, from above."""

    def halve(_: Any, state: tuple[Array, Array]) -> tuple[Array, Array]:
        end, step = state
        return jnp.where(is_past(end - step), end - step, end), step / 2

    upper = jnp.asarray(upper, float)
    return jax.lax.fori_loop(0, steps, halve, (upper, (upper - lower) / 2))[0]


def map_chunks(function: Callable[..., Array], nodes: int, *columns: Array) -> Float[Array, " n"]:
    """Apply a function of vectors, which uses about `nodes` nodes for each row, in bounded memory.

    Reverse mode recomputes each chunk, so that its memory is bounded too.
    """
    size = columns[0].size
    chunks = math.ceil(size / max(1, _NODES_PER_CHUNK // nodes))
    if chunks <= 1:
        return function(*columns)
    rows = [jnp.pad(column, (0, -size % chunks), mode="edge").reshape(chunks, -1) for column in columns]
    return jax.lax.map(jax.checkpoint(lambda row: function(*row)), rows).ravel()[:size]


def map_points(function: Callable[..., Scalar], nodes: int, *columns: Array) -> Float[Array, " n"]:
    """`map_chunks` for a function of scalars."""
    return map_chunks(jax.vmap(function), nodes, *columns)
