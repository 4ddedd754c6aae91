"""The solver as a compiled program that is cheap to call, and serves any number of points."""

from collections.abc import Callable, Iterable
from copy import copy
from functools import lru_cache, partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rfaded_jax.model.parameters import traceable
from rfaded_jax.prediction.exported import jit_and_keep
from rfaded_jax.prediction.forward import Forward, Values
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
                stop = start + int(np.prod(shape))
                leaf, start = jax.lax.slice(vector, (start,), (stop,)).reshape(shape).astype(dtype), stop
            leaves.append(next(others) if kind == "apart" else leaf)
        return function(*jax.tree.unflatten(structure, leaves), *arguments)

    run.__name__ = function.__name__
    return jit_and_keep(run, (function, structure, layout))


class Solver:
    """The signal at given points, as a function of some parameters. Needs float64 on.

    Attributes:
        names: Those of the `varied` parameters that shape the signal. The others keep their `values`.
    """

    def __init__(self, forward: Forward, points: Points, values: Values, varied: Iterable[str]) -> None:
        self.names = tuple(sorted(filter(forward.shapes_signal, varied)))
        fixed = traceable(
            {n: v for n, v in values.items() if forward.shapes_signal(n) and n not in self.names}
        )
        self._arguments = forward, fixed, self.names
        self._programs: dict[Callable, Callable] = {}
        self._place(points)

    def _place(self, points: Points) -> None:
        forward, fixed, names = self._arguments
        self._size = len(points.x)
        self._blocks = jax.device_put(forward.blocks(points, {**fixed, **dict.fromkeys(names, np.nan)}))

    def at(self, points: Points) -> "Solver":
        """The same programs at other points."""
        moved = copy(self)
        moved._place(points)
        return moved

    def signal(self, varied: Float[Any, " p"]) -> Float[np.ndarray, " n"]:
        """The signal, for values in the order of `names`."""
        return self._run(_signal, varied)

    def linearise(self, varied: Float[Any, " p"]) -> tuple[Float[np.ndarray, " n"], Float[np.ndarray, "n p"]]:
        """The signal and its Jacobian."""
        table = self._run(_signal_and_slopes, varied)
        return table[:, 0], table[:, 1:]

    def along(self, varied: Float[Any, " p"], step: Float[Any, " p"]) -> Float[np.ndarray, "2 n"]:
        """The signal, and its change to first order over one `step` of the values."""
        return self._run(_signal_and_change, np.array([varied, step])).T

    def _run(self, function: Callable, varied: Any) -> np.ndarray:
        if function not in self._programs:
            self._programs[function] = bound(function, *self._arguments)
        # An exported program's output carries a placement, for which the solver would compile again.
        varied = np.asarray(varied)
        parts = [self._programs[function](block, varied) for block in self._blocks]
        return np.concatenate(parts)[: self._size]


def _signal(forward: Forward, fixed: dict, names: tuple[str, ...], points: Points, varied: Array) -> Array:
    return forward.signal(fixed | dict(zip(names, varied, strict=True)), points)


def _signal_and_slopes(forward: Forward, fixed: dict, names: tuple, points: Points, varied: Array) -> Array:
    if not names:
        return _signal(forward, fixed, names, points, varied)[:, None]
    both = jax.jacfwd(lambda at: 2 * (_signal(forward, fixed, names, points, at),), has_aux=True)
    slopes, signal = both(varied)
    return jnp.column_stack([signal, slopes])


def _signal_and_change(forward: Forward, fixed: dict, names: tuple, points: Points, both: Array) -> Array:
    return jnp.column_stack(jax.jvp(partial(_signal, forward, fixed, names, points), (both[0],), (both[1],)))
