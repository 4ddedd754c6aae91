"""The time loop by the implicit midpoint rule, and its derivatives.

With y_j = u_j - u_0 and w_j = u_j + u_(j-1), step j is

    y_j - y_(j-1) + D_j w_j + sum_k W_k y_(j-k) = Q_j + (dt / R) r(w_j / 2),

where D_j and r are taken at the middle of the step. A derivative solves these equations, linearised, by
one more sweep, and never differentiates an iteration.
"""

from functools import partial
from math import comb
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from rfaded_jax.model.tracing import Scalar
from rfaded_jax.solvers.grid.sweep import Memory, Step, in_chunks, remembering
from rfaded_jax.solvers.grid.varying.functions import Reaction
from rfaded_jax.solvers.grid.varying.medium import Medium
from rfaded_jax.solvers.grid.varying.step import DENSE_LIMIT, DenseStep, IterativeStep

Rows = Float[Array, "steps n"]

_RECENT = 4


class Equations(NamedTuple):
    """The equations of all steps. `times` are their middles, and `scale` is dt / R."""

    medium: Medium
    memory: Memory | None
    reaction: Reaction | None
    initial: Float[Array, " n"]
    forcing: Rows
    times: Float[Array, " steps"]
    scale: Scalar

    @property
    def shift(self) -> Array:
        """The multiple of I in a step's matrix, shift I + D."""
        return jnp.ones(()) if self.memory is None else self.memory.shift


def sweep_varying(equations: Equations, power_law: bool) -> Rows:
    """u_1, u_2, ... `power_law` is as for `remembering`."""
    medium, shift = lax.stop_gradient(equations.medium), equations.shift
    n = equations.initial.size
    if medium.steady and equations.reaction is None and n < DENSE_LIMIT:
        solver: Any = DenseStep(jnp.linalg.inv(shift * jnp.eye(n) + medium.dense()))
    else:
        solver = IterativeStep.of(medium, shift)
    return _solution(power_law, equations, solver)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _solution(power_law: bool, e: Equations, solver: Any) -> Rows:
    floor = 64 * jnp.finfo(e.initial.dtype).eps * (jnp.abs(e.initial).max() + jnp.abs(e.forcing).max())

    def step(state: tuple, known: Array) -> tuple[tuple, Array]:
        j, u, recent = state
        known += (1 + e.shift) * u + (e.shift - 1) * e.initial
        if (reaction := e.reaction) is None:
            w = solver.solve(e.medium.at(j), known, _extrapolated(recent))
        else:
            # Not extrapolated, which could lead Newton's method to another root.
            w = solver.solve_reacting(
                e.medium.at(j), known, recent[0], lambda w: e.scale * reaction(w / 2, e.times[j]), floor
            )
        return (j + 1, w - u, (w, *recent[:-1])), w - u if e.memory is None else w - u - e.initial

    rows = _march(step, (0, e.initial, (2 * e.initial,) * _RECENT), e.forcing, e.memory, power_law)
    return rows if e.memory is None else rows + e.initial[None]


@_solution.defjvp
def _solution_jvp(power_law: bool, primals: tuple, tangents: tuple) -> tuple[Rows, Rows]:
    e, solver = primals
    u = _solution(power_law, e, solver)
    medium = e.medium
    if (reaction := e.reaction) is not None:
        middles = _sums(u, e.initial) / 2
        medium = medium.losing(-e.scale / 2 * in_chunks(jax.vmap(reaction.slope), middles, e.times))
    moved = jax.jvp(partial(_residual, u), (e,), (tangents[0],))[1]
    fixed = lax.stop_gradient((medium, e.memory, solver, e.shift))
    zero = jnp.zeros_like(e.initial)
    change = lax.custom_linear_solve(
        lambda y: _left_side(medium, e.memory, y, zero),
        -moved,
        solve=lambda _, q: _forward(*fixed, power_law, q),
        transpose_solve=lambda _, q: _backward(*fixed, power_law, q),
    )
    return u, change


def _residual(u: Rows, e: Equations) -> Rows:
    residual = _left_side(e.medium, e.memory, u, e.initial) - e.forcing
    if e.reaction is None:
        return residual
    return residual - e.scale * in_chunks(jax.vmap(e.reaction), _sums(u, e.initial) / 2, e.times)


def _left_side(medium: Medium, memory: Memory | None, u: Rows, initial: Float[Array, " n"]) -> Rows:
    sums = _sums(u, initial)
    products = in_chunks(jax.vmap(lambda w, rows: medium.taking(rows).multiply(w)), sums, medium.by_step)
    side = 2 * u - sums + products
    return side if memory is None else side + memory.multiply(u - initial[None])


def _sums(u: Rows, initial: Float[Array, " n"]) -> Rows:
    """w_j for every step."""
    return u + jnp.concatenate([initial[None], u[:-1]])


def _forward(
    medium: Medium, memory: Memory | None, solver: Any, shift: Array, power_law: bool, q: Rows
) -> Rows:
    """Solve the linear equations from u_0 = 0."""

    def step(state: tuple, known: Array) -> tuple[tuple, Array]:
        j, y, recent = state
        w = solver.solve(medium.at(j), (1 + shift) * y + known, _extrapolated(recent))
        return (j + 1, w - y, (w, *recent[:-1])), w - y

    zero = jnp.zeros_like(q[0])
    return _march(step, (0, zero, (zero,) * _RECENT), q, memory, power_law)


def _backward(
    medium: Medium, memory: Memory | None, solver: Any, shift: Array, power_law: bool, q: Rows
) -> Rows:
    """Solve their transpose, from the last step to the first. Each hands on (I - D_j') a_j."""

    def step(state: tuple, known: Array) -> tuple[tuple, Array]:
        j, carried, recent = state
        a = solver.solve(
            medium.at(jnp.maximum(j, 0)), carried + known, _extrapolated(recent), transposed=True
        )
        return (j - 1, (1 + shift) * a - carried - known, (a, *recent[:-1])), a

    zero = jnp.zeros_like(q[0])
    return _march(step, (len(q) - 1, zero, (zero,) * _RECENT), q[::-1], memory, power_law)[::-1]


def _extrapolated(recent: tuple[Array, ...]) -> Array:
    """The next value of the polynomial through these, the latest first. It saves half the iterations."""
    return jnp.asarray(sum((-1) ** i * comb(len(recent), i + 1) * w for i, w in enumerate(recent)))


def _march(step: Step, first: tuple, known: Rows, memory: Memory | None, power_law: bool) -> Rows:
    if memory is None:
        return lax.scan(step, first, known)[1]
    return remembering(step, first, known, memory.kernels, power_law)
