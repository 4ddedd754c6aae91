"""Scattered places and times."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from rfaded_jax.model.errors import InputError
from rfaded_jax.model.tracing import Numbers, common_shape, is_traced


class Points(NamedTuple):
    """Point i lies at x[i] and times[which[i]]. A grid keeps each of `times` only once.

    Each row of `table`, if there is one, lists points at one place. Point i is its flat entry `entry[i]`.
    """

    x: Float[Numbers, " n"]
    times: Float[Numbers, " m"]
    which: Int[Numbers, " n"]
    table: Int[Numbers, "r w"] | None = None
    entry: Int[Numbers, " n"] | None = None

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

    def blocks(self, size: int) -> list["Points"]:
        """The points in blocks of one size, the last filled up with repeats."""
        return [Points(self.x[rows], self.t[rows], np.arange(size)) for rows in row_blocks(len(self.x), size)]

    def by_station(self) -> "Points":
        """The points with a `table`, whose rows each hold neighbouring times of one place."""
        if is_traced(self.x) or is_traced(self.times):
            return self._replace(table=np.arange(len(self.x))[:, None], entry=np.arange(len(self.x)))
        order = np.lexsort((self.t, self.x))
        stations = np.split(order, np.flatnonzero(np.diff(self.x[order])) + 1)
        width = min(max(map(len, stations)), 128, 4 * len(order) // len(stations))
        table = np.array([rows[block] for rows in stations for block in row_blocks(rows.size, width)])
        return Points(self.x, self.t, np.arange(len(order)), table, np.unique(table, return_index=True)[1])

    def select(self, rows: np.ndarray) -> "Points":
        """Some of the points."""
        return Points.of(self.x[rows], self.t[rows])[0]

    def padded(self, size: int, times: int) -> "Points":
        """The points, filled up with repeats to these lengths."""
        rows = row_blocks(len(self.x), size)[0]
        return Points(self.x[rows], self.times[row_blocks(len(self.times), times)[0]], self.which[rows])

    @property
    def t(self) -> Any:
        """The time of each point."""
        return (jnp.asarray(self.times) if is_traced(self.which) else self.times)[self.which]


def row_blocks(count: int, size: int) -> list[np.ndarray]:
    """The numbers below `count` in blocks of one size. The last number fills up the last block."""
    return [np.minimum(np.arange(start, start + size), count - 1) for start in range(0, count, size)]


def tabulate(rows: Sequence[np.ndarray], width: int, size: int) -> np.ndarray:
    """Where each point stands in a flat table whose `rows` list them, filled up to `size` with repeats."""
    members = np.concatenate(rows)
    entry = np.empty(members.size, int)
    entry[members] = np.concatenate([width * number + np.arange(row.size) for number, row in enumerate(rows)])
    return entry[row_blocks(members.size, size)[0]]


def capacity(count: int, least: int) -> int:
    """The power of two, from `least` on, that holds `count`."""
    return max(least, 1 << (count - 1).bit_length())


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
