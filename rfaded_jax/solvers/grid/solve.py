"""The Crank-Nicolson solver."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from rfaded_jax.model.grid import Grid
from rfaded_jax.model.params import Params, nan_unless_possible, values_of
from rfaded_jax.model.problem import Problem
from rfaded_jax.model.tracing import Scalar, is_traced
from rfaded_jax.solvers.grid import guards
from rfaded_jax.solvers.grid.convolution import Delay
from rfaded_jax.solvers.grid.forcing import boundary_forcing, memory_forcing, source_forcing
from rfaded_jax.solvers.grid.form import Form
from rfaded_jax.solvers.grid.matrix import StepMatrix, as_floats, step_matrix
from rfaded_jax.solvers.grid.nodal_values import NodalValues, sample
from rfaded_jax.solvers.grid.readout import SPACE_NODES, TIME_NODES, damp, lagrange, time_weights
from rfaded_jax.solvers.grid.sweep import Memory, sweep, sweep_keeping, sweep_with_memory
from rfaded_jax.solvers.grid.varying.functions import Variation, sample_variation, without_functions
from rfaded_jax.solvers.grid.varying.medium import Medium
from rfaded_jax.solvers.grid.varying.sweep import Equations, sweep_varying


class Solution(eqx.Module):
    """What `solve` returns.

    Attributes:
        x: The nodes, ends included, of shape (nx + 1,); or the places of `points`.
        t: The times, of shape (nt + 1,); or `times`; or the times of `points`.
        u: The values, a row for each time; or one value for each of `points`.
    """

    x: Array
    t: Array
    u: Array


def solve(
    problem: Problem, params: Params, grid: Grid, *, times: Any = None, points: tuple[Any, Any] | None = None
) -> Solution:
    """Solve the equation of `Params` by the Crank-Nicolson scheme.

    It is pure and compiles itself: `jit`, `vmap`, `grad`, `jacfwd` and `hessian` work in every
    field of `params`, in the domain's ends, in `t_end`, and in whatever the functions
    close over. It computes in JAX's current precision, and warns if float32 cannot carry the grid.

    Args:
        problem: The domain and the data.
        params: The coefficients and orders, each one number, or a function of x and t where `Params`
            allows it. Use `jax.vmap` for an ensemble.
        grid: The mesh and the scheme.
        times: Keep only these times, anywhere in [0, t_end]. `u` then has shape (*times.shape, nx + 1).
        points: Keep only the values at `(x, t)`, two arrays that broadcast to the shape of `u`.

    Raises:
        InputError: For a time or place outside the grid, a grid too large for memory, a step that does
            not converge, or a solution that is not finite. Traced values cannot be refused, and give
            NaN instead.

    Examples:
        >>> problem = rf.Problem((0.0, 1.0), initial=lambda x: x * (1 - x))
        >>> rf.solve(problem, rf.Params(k_beta=0.1, beta=1.5), rf.Grid(32, 16, t_end=1.0)).u.shape
        (17, 33)
    """
    guards.check_arguments(problem, params, grid)
    form = Form.of(problem, params)
    places, times = guards.requested(problem, grid, times, points)
    wanted, which = times, None
    if places is not None and not is_traced(times):
        wanted, which = np.unique(np.ravel(times), return_inverse=True)
    guards.check_memory(problem, params, form, grid, None if wanted is None else wanted.size)

    grid, domain = as_floats((grid, problem.domain))
    problem = eqx.tree_at(lambda p: p.domain, problem, domain)
    variation = sample_variation(problem, params, grid)
    (params,) = as_floats((without_functions(params),))
    guards.check_precision(problem, params, grid, variation)
    x, t, nodal = sample(problem, grid, params.tau if form.terms.memory else None)
    u = _solve(form, params, grid, domain, nodal, variation, wanted, places, which)
    guards.check_finite(u, nodal, variation, grid)
    return Solution(
        x if places is None else jnp.asarray(places), t if times is None else jnp.asarray(times), u
    )


@jax.jit(static_argnums=0)
def _solve(
    form: Form,
    params: Params,
    grid: Grid,
    domain: tuple[Scalar, Scalar],
    nodal: NodalValues,
    variation: Variation | None,
    times: Array | None,
    places: Array | None,
    which: Int[Array, " points"] | None,
) -> Array:
    """The values asked for. Place i is read at times[which[i]], or at times[i] without `which`."""
    a, b = domain
    coefficients = {} if variation is None else variation.coefficients
    possible = nan_unless_possible(values_of(params) | coefficients, (b - a) / grid.nx, grid.t_end)
    matrix: StepMatrix | Medium
    if variation is None:
        matrix = step_matrix(form, params, grid, b - a)
    else:
        matrix = Medium.of(form, params, coefficients, grid, b - a)
        if variation.reaction is not None:
            possible *= jnp.where(variation.reaction.is_pointwise(variation.times[-1]), 1.0, jnp.nan)
    if times is None:
        u = possible * _whole(form, params, grid, matrix, nodal, variation)
        # The barrier stops XLA from giving our FFT the column-major layout of a caller's QR or SVD, which
        # fails.
        return jax.lax.optimization_barrier(u.ravel()).reshape(u.shape)
    few = times.size * (TIME_NODES + 2 * grid.damping) < grid.nt
    unforced = not form.terms.memory and nodal.source is None and nodal.ends is None
    if few and unforced and isinstance(matrix, StepMatrix) and not matrix.inverts_densely:
        rows, index, weights = _kept(grid, matrix, nodal.initial, times.ravel())
    else:
        rows = _whole(form, params, grid, matrix, nodal, variation)
        index, weights = lagrange(times.ravel() / grid.dt, grid.nt, TIME_NODES)
    weights *= possible
    if places is None:
        return jnp.sum(weights[:, :, None] * rows[index], axis=1).reshape(*times.shape, grid.nx + 1)
    if which is not None:
        index, weights = index[which], weights[which]
    across, shares = lagrange((places.ravel() - a) / (b - a) * grid.nx, grid.nx, SPACE_NODES)
    values = rows[index[:, :, None], across[:, None, :]]
    return jnp.sum(weights[:, :, None] * shares[:, None, :] * values, axis=(1, 2)).reshape(places.shape)


def _whole(
    form: Form,
    params: Params,
    grid: Grid,
    matrix: StepMatrix | Medium,
    nodal: NodalValues,
    variation: Variation | None,
) -> Float[Array, "nt+1 nx+1"]:
    """The solution at every node and step."""
    steps, initial = grid.nt + grid.damping, nodal.initial
    parts, at_once = [], []
    if nodal.source is not None:
        parts.append(source_forcing(nodal.source, params, grid))
    if nodal.ends is not None:
        parts.append(boundary_forcing(nodal.ends, matrix, grid))
    kernels = []
    for term in form.terms.memory_terms(params):
        weights = term.weights(grid.dt, steps) / params.retardation
        kernels.append((weights, Delay.of(term.delay / grid.dt, steps)))
        parts.append(memory_forcing(nodal, term, params, grid, *kernels[-1], form.caputo))
        if not term.in_paper:
            at_once.append(weights[0] * jnp.where(term.delay > 0, 0.0, 1.0))
    memory = Memory.of(kernels) if kernels else None
    known = sum((part.rows for part in parts[1:]), parts[0].rows) if parts else None
    if isinstance(matrix, Medium):
        assert variation is not None
        known = jnp.zeros((steps, initial.size)) if known is None else known
        scale = grid.dt / params.retardation
        equations = Equations(matrix, memory, variation.reaction, initial, known, variation.times, scale)
        rows = sweep_varying(equations, power_law=not at_once)
    elif memory is None:
        rows = sweep(matrix, initial, known, steps)
    else:
        forcing = jnp.asarray(known) - 2 * matrix.multiply(initial[None])
        rows = initial[None] + sweep_with_memory(matrix, memory, forcing, power_law=not at_once)
    if not grid.damping:
        # With rough data the excess has already spread out, and the average of `damp` absorbs it.
        excess = sum(part.excess for part in parts)
        # A fast zone absorbs part of the excess within the step. Subtract only the part that stayed in u.
        rows -= excess / (1 + sum(at_once)) if at_once else excess
    inner = damp(jnp.concatenate([initial[None], rows]), grid.damping)
    if nodal.ends is None:
        return jnp.pad(inner, ((0, 0), (1, 1)))
    return jnp.concatenate([nodal.ends[:, :1], inner, nodal.ends[:, 1:]], axis=1)


def _kept(
    grid: Grid, matrix: StepMatrix, initial: Float[Array, " n"], times: Float[Array, " m"]
) -> tuple[Float[Array, "_ nx+1"], Int[Array, "m k"], Float[Array, "m k"]]:
    """Only the steps that `times` need of an unforced run, with the indices and weights to read them."""
    index, weights = time_weights(times, grid)
    # The steps that no time needs all go to one spare slot.
    slots = jnp.full(grid.nt + grid.damping + 1, index.size).at[index.ravel()].set(jnp.arange(index.size))
    kept = sweep_keeping(matrix.resolvent(1.0), initial, slots[1:], index.size + 1)
    rows = jnp.pad(jnp.concatenate([kept, initial[None]]), ((0, 0), (1, 1)))
    return rows, jnp.where(index == 0, index.size + 1, slots[index]), weights
