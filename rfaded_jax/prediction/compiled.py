"""The solver as a compiled program that is cheap to call, and serves any number of points."""

import math
from collections.abc import Callable, Iterable
from copy import copy
from functools import lru_cache, partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rfaded_jax.model.layout import Values
from rfaded_jax.model.parameters import traceable
from rfaded_jax.prediction.exported import jit_and_keep
from rfaded_jax.prediction.forward import Forward
from rfaded_jax.prediction.points import Points


def bound(function: Callable[..., Any], *trees: Any) -> Callable[..., Any]:
    """`function`, compiled, with these first arguments. Their NumPy arrays go to the device once, as one."""
    leaves, structure = jax.tree.flatten(trees)
    packed = [isinstance(leaf, np.ndarray | np.generic) and leaf.dtype.kind in "bif" for leaf in leaves]
    vector = np.concatenate([[], *(leaf.ravel() for leaf, one in zip(leaves, packed, strict=True) if one)])
    apart = [leaf for leaf, one in zip(leaves, packed, strict=True) if not one and eqx.is_array(leaf)]
    layout = tuple(
        ("packed", (leaf.shape, leaf.dtype)) if one else ("apart", None) if eqx.is_array(leaf) else ("", leaf)
        for leaf, one in zip(leaves, packed, strict=True)
    )
    return partial(_program(function, structure, layout), jax.device_put(vector), apart)


@lru_cache(maxsize=512)
def _program(function: Callable[..., Any], structure: Any, layout: tuple) -> Callable[..., Any]:
    def run(vector: Array, apart: list, *arguments: Any) -> Any:
        leaves, others, start = [], iter(apart), 0
        for kind, leaf in layout:
            if kind == "packed":
                shape, dtype = leaf
                stop = start + math.prod(shape)
                leaf, start = jax.lax.slice(vector, (start,), (stop,)).reshape(shape).astype(dtype), stop
            leaves.append(next(others) if kind == "apart" else leaf)
        return function(*jax.tree.unflatten(structure, leaves), *arguments)

    run.__name__ = function.__name__
    return jit_and_keep(run, (function, structure, layout))


def unpacked(flat: Any, shapes: Iterable[tuple[int, ...]]) -> list[Any]:
    """Arrays of these shapes, one after another. One vector crosses to a program faster than its parts do."""
    parts, start = [], 0
    for shape in shapes:
        parts.append(flat[start : (start := start + math.prod(shape))].reshape(shape))
    return parts


def push(function: Callable[[Any], Any], point: Any, tangents: Any) -> tuple[Any, Any]:
    """The function at a point, and its slopes along each row of the `tangents`."""
    return jax.vmap(lambda tangent: jax.jvp(function, (point,), (tangent,)), out_axes=(None, 0))(tangents)


class Solver:
    """The signal at given points, as a function of some parameters. Needs float64 on.

    Attributes:
        kinds: Those of the `varied` parameters that shape the signal. The others keep their `values`.
    """

    def __init__(self, forward: Forward, points: Points, values: Values, varied: Iterable[str]) -> None:
        self.kinds = tuple(sorted(filter(forward.shapes_signal, varied)))
        fixed = {
            kind: v for kind, v in values.items() if forward.shapes_signal(kind) and kind not in self.kinds
        }
        self._arguments = forward, traceable(fixed), tuple((k, np.shape(values[k])) for k in self.kinds)
        self._programs: dict[Callable, Callable] = {}
        self._place(points)

    def _place(self, points: Points) -> None:
        forward, fixed, _ = self._arguments
        self._size = len(points.x)
        self._blocks = forward.blocks(points, {**fixed, **dict.fromkeys(self.kinds, np.nan)})

    def at(self, points: Points) -> "Solver":
        """The same programs at other points."""
        moved = copy(self)
        moved._place(points)
        return moved

    def signal(self, values: Values) -> Float[np.ndarray, " n"]:
        """The signal."""
        return self._run(_signal, self._flat(values))

    def linearise(self, values: Values) -> tuple[Float[np.ndarray, " n"], dict[str, np.ndarray]]:
        """The signal, and by kind its slopes in each entry, with the points along the last axis."""
        table, slopes, start = self._run(_signal_and_slopes, self._flat(values)).T, {}, 1
        for kind, shape in self._arguments[2]:
            slopes[kind] = table[start : (start := start + math.prod(shape))].reshape(*shape, -1)
        return table[0], slopes

    def along(self, values: Values, step: Values) -> Float[np.ndarray, "2 n"]:
        """The signal, and its change to first order over one `step` of the values."""
        return self._run(_signal_and_change, np.array([self._flat(values), self._flat(step)])).T

    def _flat(self, values: Values) -> np.ndarray:
        return np.concatenate([[], *(np.ravel(values[kind]) for kind in self.kinds)])

    def _run(self, function: Callable, flat: np.ndarray) -> np.ndarray:
        if function not in self._programs:
            self._programs[function] = bound(function, *self._arguments)
        parts = [self._programs[function](block, flat) for block in self._blocks]
        return np.concatenate(parts)[: self._size]


def _signal(forward: Forward, fixed: dict, shapes: tuple, points: Points, flat: Array) -> Array:
    return forward.signal(
        fixed | dict(zip(dict(shapes), unpacked(flat, dict(shapes).values()), strict=True)), points
    )


def _signal_and_slopes(forward: Forward, fixed: dict, shapes: tuple, points: Points, flat: Array) -> Array:
    signal, slopes = push(partial(_signal, forward, fixed, shapes, points), flat, jnp.eye(flat.size))
    return jnp.column_stack([signal, slopes.T])


def _signal_and_change(forward: Forward, fixed: dict, shapes: tuple, points: Points, both: Array) -> Array:
    return jnp.column_stack(jax.jvp(partial(_signal, forward, fixed, shapes, points), (both[0],), (both[1],)))
