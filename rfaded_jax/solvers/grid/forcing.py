"""The known part Q_j of each step: source, boundary values, and the memory of what came before.

Forcing like t^-p makes the solution start like t^(1-p), whose samples on the grid fall short of
its integral. Each function here that meets such a term adds the deficit to one sample, which keeps
the run at second order, and reports it as `excess`, to be taken out of that sample afterwards.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rfaded_jax.model import kernels
from rfaded_jax.model.grid import Grid
from rfaded_jax.model.memory import MemoryTerm, sampling_deficit
from rfaded_jax.model.params import Params
from rfaded_jax.model.tracing import Scalar, is_exactly
from rfaded_jax.solvers.grid.convolution import Delay, convolve
from rfaded_jax.solvers.grid.matrix import StepMatrix
from rfaded_jax.solvers.grid.nodal_values import PROBE_RATIO, NodalValues, source_nodes
from rfaded_jax.solvers.grid.varying.medium import Medium


class Forcing(NamedTuple):
    """A row for each step j = 1, 2, ..., in the unit of u."""

    rows: Float[Array, "steps n"]
    excess: Float[Array, "steps n"] | float = 0.0


def source_forcing(values: Float[Array, "_ n"], params: Params, grid: Grid) -> Forcing:
    """The integral of f / R over each step."""
    scale = grid.dt / params.retardation
    if grid.source_rule == "trapezoid":
        return Forcing(_extend(scale * (values[1:] + values[:-1]) / 2, grid.damping))
    nodes = source_nodes(grid.nt, values.dtype)
    split = 3 + nodes.early.shape[1]
    late = sum(float(weight) * values[split + i :: 3] for i, weight in enumerate(nodes.late))
    below, deficit = _singular_part(values[:3], float(nodes.times[0]))
    early = (jnp.asarray(nodes.early) @ values[3:split]).at[0].add(below)
    rows = _extend(scale * jnp.concatenate([early, late]), grid.damping)
    step = jnp.arange(len(rows))[:, None]
    excess = jnp.where(step == 0, scale * deficit[None], 0)
    return Forcing(rows + excess - jnp.where(step == 1, scale * deficit[None], 0), excess)


def boundary_forcing(ends: Float[Array, "nt+1 2"], matrix: StepMatrix | Medium, grid: Grid) -> Forcing:
    """The paper's Lambda terms: D applied to the boundary values at both ends of each step."""
    ends = _extend(ends, grid.damping)
    sums = ends[1:] + ends[:-1]
    if isinstance(matrix, StepMatrix):
        return Forcing(-sums @ matrix.boundary)
    return Forcing(-jax.vmap(lambda pair, rows: matrix.taking(rows).from_ends(pair))(sums, matrix.by_step))


def memory_forcing(
    nodal: NodalValues,
    term: MemoryTerm,
    params: Params,
    grid: Grid,
    weights: Float[Array, " steps"],
    delay: Delay,
    caputo: bool,
) -> Forcing:
    """The memory term of a solution that follows the history and then stays at its initial value.

    That w(t) = u(t - tau) is a jump at t = 0, a continuous part, and a jump at t = tau where the
    initial value differs from the history's last. `weights` are the term's, divided by R.
    A term without a delay that starts loaded has -load for its jump at t = 0.
    """
    steps = len(weights)
    first = last = jnp.zeros_like(nodal.initial)
    rows = jnp.zeros((steps, first.size))
    if nodal.history is not None and not is_exactly(term.delay, 0.0):
        last, first = nodal.history[0], nodal.history[3]
        rows = -convolve(weights, (_delayed_history(nodal.history, delay) - first[None]).T).T
    if caputo:
        first -= jnp.where(term.delay > 0, first, nodal.initial)
    elif nodal.history is not None and term.starts_from_history:
        first = -nodal.history[0]

    j = jnp.arange(1, steps + 1, dtype=float)

    def sampled(missed: Callable[[Scalar], Scalar], step: Callable[[Array], Array]) -> tuple[Array, Array]:
        deficit = jnp.where(j == 1, -missed(grid.dt) / params.retardation, 0)
        return jnp.diff(deficit - step(j * grid.dt) / params.retardation, prepend=0), deficit

    def jumps(sequence: Float[Array, " steps"]) -> Float[Array, "steps n"]:
        # As a matrix product, because the gradient of an outer product stores both factors at full size.
        return jnp.stack([sequence, delay(sequence)], axis=1) @ jnp.stack([first, nodal.initial - last])

    response, deficit = sampled(term.start_deficit, term.step_response)
    rows, excess = rows + jumps(response), jumps(deficit)
    if (sink := term.sink) is not None:
        response, deficit = sampled(partial(kernels.deficit, sink), partial(kernels.integral, sink, order=1))
        rows, excess = rows - jnp.outer(response, first), excess - jnp.outer(deficit, first)
    return Forcing(rows, excess)


def _delayed_history(history: Float[Array, "steps+4 n"], delay: Delay) -> Float[Array, "steps n"]:
    """w_1, w_2, ... for a solution that stays at the history's last value.

    Where the delay's taps reach into the solution they must interpolate the history too, or a
    solution that joins its history smoothly would be given a kink.
    """
    steps = len(history) - 4
    reach = delay((jnp.arange(steps + 3) == 0).astype(float))
    last, before = history[:1], history[1:3] - history[:1]
    joined = last + jnp.outer(reach[2:-1], before[0]) + jnp.outer(reach[3:], before[1])
    return jnp.where(jnp.arange(1, steps + 1)[:, None] <= delay.lag, history[4:], joined)


def _singular_part(probes: Float[Array, "3 n"], nearest: float) -> tuple[Array, Array]:
    """Fit a t^-p + b to three probes. Return the integral below the nearest, and the deficit.

    Both are zero where the source is bounded. A source that cannot be integrated gives NaN.
    """
    near, far = probes[0] - probes[1], probes[1] - probes[2]
    resolved = jnp.abs(far) > 1e3 * jnp.finfo(probes.dtype).eps * jnp.abs(probes[1])
    singular = resolved & (near * jnp.sign(far) > PROBE_RATIO**0.005 * jnp.abs(far))
    ratio = jnp.where(singular, near, 2.0) / jnp.where(singular, far, 1.0)
    power = 1 - jnp.log(ratio) / float(np.log(PROBE_RATIO))
    below = jnp.where(singular, near, 0) / (1 - 1 / ratio) * nearest / jnp.where(power > 1e-6, power, jnp.nan)
    return below, below * nearest**-power * sampling_deficit(power)


def _extend(rows: Float[Array, "steps n"], count: int) -> Float[Array, "_ n"]:
    """Continue past t_end for the steps that damping looks ahead, where the data may not exist."""
    return jnp.pad(rows, ((0, count), (0, 0)), mode="reflect", reflect_type="odd")
