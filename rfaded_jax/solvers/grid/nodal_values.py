"""The problem's functions, sampled where the scheme needs them.

They are called outside the compiled solver, which sees only arrays. So a new function never
recompiles it, and a function that reads a changed variable is never answered from a stale trace.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rfaded_jax.model.errors import InputError
from rfaded_jax.model.grid import Grid
from rfaded_jax.model.problem import SIGNATURES, Problem
from rfaded_jax.model.tracing import Scalar

PROBE_RATIO = 256.0


class NodalValues(NamedTuple):
    """Values at the inner nodes, or None for a function that is zero.

    Attributes:
        initial: At t = 0.
        history: At t = 0, -dt and -2 dt, then at t_j - tau for each j, all kept within [-tau, 0].
        source: At the times of `source_nodes`, or at each t_j for the trapezoid rule.
        ends: The left and the right boundary value at each t_j.
    """

    initial: Float[Array, " n"]
    history: Float[Array, "_ n"] | None
    source: Float[Array, "_ n"] | None
    ends: Float[Array, "nt+1 2"] | None


class SourceNodes(NamedTuple):
    """A quadrature over each step, in units of dt, that copes with a singularity at t = 0.

    Attributes:
        times: Three probes very near 0, then the nodes of the first steps, then three for each
            later step.
        early: Weights of the first steps' nodes, a row for each step. They start at the first probe.
        late: Weights of a later step's three nodes.
    """

    times: np.ndarray
    early: np.ndarray
    late: np.ndarray


@cache
def source_nodes(nt: int, dtype: np.dtype) -> SourceNodes:
    """Gauss rules: in log t over the first step, of 8 points up to the eighth, then of 3."""

    def gauss(edges: np.ndarray, points: int) -> tuple[np.ndarray, np.ndarray]:
        nodes, weights = np.polynomial.legendre.leggauss(points)
        half = np.diff(edges)[:, None] / 2
        return edges[:-1, None] + half * (nodes + 1), half * weights

    depth = -2 * np.log(float(np.finfo(dtype).eps))
    logs, log_weights = gauss(np.append(0, np.geomspace(1, depth, 7)), 8)
    first = np.exp(-logs.ravel())
    count = min(nt, 8)
    following, weights = gauss(np.arange(1.0, count + 1), 8)
    early = np.zeros((count, first.size + following.size))
    early[0, : first.size] = log_weights.ravel() * first
    early[1:, first.size :] = np.kron(np.eye(count - 1), weights[:1])
    later = gauss(np.arange(count, nt + 1.0), 3)[0]
    probes = np.exp(-depth) * PROBE_RATIO ** np.arange(3)
    times = np.concatenate([probes, first, following.ravel(), later.ravel()])
    return SourceNodes(times, early, gauss(np.arange(2.0), 3)[1][0])


def sample(problem: Problem, grid: Grid, tau: Scalar | None) -> tuple[Array, Array, NodalValues]:
    """The nodes x and t, and the values there. `tau` is None where there is no memory term."""
    x, t, inner, source_times, history_times = _nodes(problem.domain, grid, tau)
    history = source = ends = None
    if problem.history is not None and (tau is not None or problem.initial is None):
        history = _call("history", problem.history, inner[None], history_times)
    if problem.initial is not None:
        initial = _call("initial", problem.initial, inner)
    else:
        initial = jnp.zeros_like(inner) if history is None else history[0]
    if problem.source is not None:
        source = _call("source", problem.source, inner[None], source_times)
    if problem.left is not None or problem.right is not None:
        ends = jnp.stack([_call("left", problem.left, t), _call("right", problem.right, t)], axis=1)
    return x, t, NodalValues(initial, None if tau is None else history, source, ends)


@jax.jit
def _nodes(domain: tuple[Scalar, Scalar], grid: Grid, tau: Scalar | None) -> tuple[Array, ...]:
    a, b = domain
    along, elapsed = (jnp.arange(n + 1, dtype=float) / n for n in (grid.nx, grid.nt))
    x = jnp.where(jnp.arange(grid.nx + 1) == grid.nx, b, a + (b - a) * along)
    t = grid.t_end * jnp.where(jnp.arange(grid.nt + 1) == grid.nt, 1, elapsed)
    source_times = grid.dt * source_nodes(grid.nt, t.dtype).times if grid.source_rule == "integrated" else t
    history_times = jnp.zeros(1)
    if tau is not None:
        recent = -grid.dt * jnp.arange(3)
        delayed = grid.dt * jnp.arange(grid.nt + grid.damping + 1) - tau
        # Not `clip`, which halves the derivative where the two sides are equal.
        history_times = jnp.concatenate(
            [jnp.where(recent < -tau, -tau, recent), jnp.where(delayed > 0, 0, delayed)]
        )
    return x, t, x[1:-1], source_times[:, None], history_times[:, None]


def _call(name: str, function: Callable[..., Any] | None, *arguments: Array) -> Array:
    shape = np.broadcast_shapes(*(argument.shape for argument in arguments))
    return as_values(f"{name}({SIGNATURES[name]})", 0.0 if function is None else function(*arguments), shape)


def as_values(call: str, returned: Any, shape: tuple[int, ...]) -> Array:
    """What a user's function `returned`, as real numbers of this shape. `call` names it in an error."""
    values = jnp.asarray(returned)
    if jnp.iscomplexobj(values):
        raise InputError(f"{call} returned complex numbers. Return real ones.")
    try:
        return jnp.broadcast_to(jnp.asarray(values, dtype=jnp.result_type(float)), shape)
    except ValueError:
        raise InputError(
            f"{call} returned shape {values.shape} where {shape} was needed. "
            "Write it element by element, so that it broadcasts its arguments."
        ) from None
