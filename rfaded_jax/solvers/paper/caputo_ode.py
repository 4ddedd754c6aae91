"""The paper's FBDF2 method (its section 4) for an ordinary equation with a Caputo derivative."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from rfaded_jax.model.errors import InputError
from rfaded_jax.model.tracing import Scalar, is_traced
from rfaded_jax.solvers.grid.weights import fbdf2_weights
from rfaded_jax.solvers.paper.arguments import finite_number, whole_number


def solve_caputo_ode(
    f: Callable[[Any, Any], Any], y0: ArrayLike, *, order: Scalar, t_end: Scalar, nt: int
) -> tuple[Float[Array, " nt+1"], Float[Array, "nt+1 ..."]]:
    """Solve D^order y = f(t, y) with y(0) = y0, where D^order is Caputo's derivative.

    Step j solves sum_k w_k (y_(j-k) - y0) = dt^order f(t_j, y_j) by Newton's method, with the weights of
    `fbdf2_weights`, and the first step adds half of f(0, y0) where that is finite. This is the paper's
    formula when y0 and f(0, y0) are 0; otherwise the printed one is of first order at best. The error at a
    fixed time is of second order for a smooth solution, and for a linear equation with a smooth source.
    `jit`, `vmap` and `grad` work. The cost grows as nt^2.

    Args:
        f: The right-hand side, written with `jax.numpy`. It returns the shape of `y0`.
        y0: A real number or array.
        order: In (0, 1]. 1 is the classical BDF2.
        t_end: The last time, > 0.
        nt: The number of steps.

    Returns:
        The times, and y at each of them.
    """
    nt = whole_number("nt", nt, at_least=1)
    if not is_traced(t_end):
        finite_number("t_end", t_end, above=0)
    if not is_traced(order) and not 0 < finite_number("order", order) <= 1:
        raise InputError(f"order = {order:g} is out of range. Give a value in (0, 1].")
    if jnp.iscomplexobj(jnp.asarray(y0)):
        raise InputError("y0 is complex. Give its real and imaginary parts as a system of two equations.")
    start = jnp.asarray(y0, dtype=float)
    t, weights = jnp.linspace(0, t_end, nt + 1), fbdf2_weights(order, nt + 1)

    def push(time: Array, change: Array) -> Array:
        value = jnp.asarray(f(time, start + change.reshape(start.shape)))
        if value.shape not in ((), start.shape):
            raise InputError(f"f returns shape {value.shape}. Return the shape of y0, {start.shape}.")
        return (t_end / nt) ** order * jnp.broadcast_to(value, start.shape).ravel()

    first = push(t[0], jnp.zeros(start.size))
    first = jnp.where(jnp.isfinite(first), first / 2, 0)

    def step(changes: Array, j: Array) -> tuple[Array, Array]:
        """`changes` holds y - y0, newest first."""
        known = weights[1:] @ changes - jnp.where(j == 1, first, 0)
        new, converged = _newton(
            lambda change: weights[0] * change + known - push(t[j], change), changes[0], start.ravel()
        )
        return jnp.concatenate([new[None], changes[:-1]]), converged

    changes, converged = lax.scan(step, jnp.zeros((nt, start.size)), jnp.arange(1, nt + 1))
    failure = "A step of solve_caputo_ode found no solution. Raise nt, or stop before y blows up."
    if not is_traced(converged) and not converged.all():
        raise InputError(failure)
    changes = jnp.pad(eqx.error_if(changes, ~converged.all(), failure)[::-1], ((1, 0), (0, 0)))
    return t, start[None] + changes.reshape(nt + 1, *start.shape)


def _newton(residual: Callable[[Array], Array], guess: Array, offset: Array) -> tuple[Array, Array]:
    """A root of `residual`, which is a change from `offset`, and whether it was found."""
    tolerance = jnp.finfo(guess.dtype).eps ** 0.6

    def settled(root: Array, move: Array) -> Array:
        return jnp.abs(move).max() <= tolerance * (jnp.abs(offset) + jnp.abs(root)).max()

    def search(g: Callable[[Array], Array], root: Array) -> tuple[Array, Array]:
        def improve(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
            move = jnp.linalg.solve(jax.jacfwd(g)(state[0]), g(state[0]))
            return state[0] - move, move, state[2] + 1

        state = (root, jnp.full_like(root, jnp.inf), 0)
        return lax.while_loop(lambda s: ~settled(s[0], s[1]) & (s[2] < 50), improve, state)[:2]

    root, move = lax.custom_root(
        residual, guess, search, lambda g, b: jnp.linalg.solve(jax.jacfwd(g)(b), b), has_aux=True
    )
    return root, settled(root, move) & jnp.isfinite(root).all()
