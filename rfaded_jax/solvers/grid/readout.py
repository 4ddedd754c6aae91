"""From the computed steps to what was asked for: damping, and interpolation in t and x."""

from math import comb

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from rfaded_jax.model.grid import Grid

TIME_NODES = 4
SPACE_NODES = 6


def damp(rows: Float[Array, "nt+damping+1 n"], damping: int) -> Float[Array, "nt+1 n"]:
    """Average each step with its neighbours, (1, 2, 1) / 4, `damping` times; step j at most j times.

    One Crank-Nicolson step is M = 2P - I with P = (I + D)^-1, and the average is (I + M)^2 / 4M,
    which is P^2 / M. So it turns one step into two implicit half-steps: Rannacher's start.
    Done afterwards, it leaves the time loop uniform, and also calms a jump at a later time.
    """
    if not damping:
        return rows
    count = len(rows) - 2 * damping
    taps = _damping_taps(damping)
    head = np.array([np.roll(taps[j], j - damping) for j in range(damping)])[:, :-1]
    body = sum(float(tap) * rows[i : i + count] for i, tap in enumerate(taps[-1]))
    return jnp.concatenate([jnp.asarray(head) @ rows[: 2 * damping], body])


def time_weights(times: Float[Array, " m"], grid: Grid) -> tuple[Int[Array, "m k"], Float[Array, "m k"]]:
    """Which undamped steps give the damped solution at each time, and with what weights."""
    index, weights = lagrange(times / grid.dt, grid.nt, TIME_NODES)
    d, nodes = grid.damping, index.shape[1]
    if not d:
        return index, weights
    taps = _damping_taps(d)
    spread = np.array([np.pad(taps, ((0, 0), (i, nodes - 1 - i))) for i in range(nodes)])
    chosen = jnp.asarray(spread)[np.arange(nodes)[None], jnp.minimum(index, d)]
    reach = jnp.maximum(index[:, :1] + np.arange(-d, nodes + d)[None], 0)
    return reach, jnp.sum(weights[:, :, None] * chosen, axis=1)


def lagrange(
    position: Float[Array, " m"], cells: int, nodes: int
) -> tuple[Int[Array, "m k"], Float[Array, "m k"]]:
    """Indices and weights that interpolate on 0 ... cells through the nearest `nodes` nodes.

    The weights are NaN for a position outside, which only a traced one can be.
    """
    nodes = min(nodes, cells + 1)
    first = jnp.clip(jnp.floor(position) - (nodes - 1) // 2, 0, cells + 1 - nodes)
    offset = (position - first)[:, None]
    k = np.arange(nodes)[None]
    inside = jnp.abs(position / cells - 0.5) <= 0.5 + 2 * slack()
    weights = jnp.where(inside, 1.0, jnp.nan)[:, None]
    for turn in range(1, nodes):
        other = (k + turn) % nodes
        weights = weights * (offset - other) / (k - other)
    return first.astype(int)[:, None] + k, weights


def slack() -> float:
    """How far outside its range rounding may leave a time or place, as a share of the range."""
    return float(jnp.finfo(jnp.result_type(float)).eps) ** 0.6


def _damping_taps(damping: int) -> np.ndarray:
    """Row j is the centred average (1, 2, 1) / 4 taken j times."""
    binomials = ([comb(2 * j, i) / 4**j for i in range(2 * j + 1)] for j in range(damping + 1))
    return np.array([np.pad(row, damping - j) for j, row in enumerate(binomials)])
