"""Levenberg-Marquardt inside a box, as an optax transformation."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float

_LONGEST_STEP = 2.0
_MOST_RETURNS, _RETURN_DAMPING = 2, 25.0


class Quadratic(NamedTuple):
    """The loss about a point."""

    point: Float[Array, " p"]
    value: Float[Array, ""]
    gradient: Float[Array, " p"]
    curvature: Float[Array, "p p"]


class GaussNewtonState(NamedTuple):
    """The best point so far, how far the last step from it was trusted, and the returns made since."""

    best: Quadratic
    damping: Float[Array, ""]
    promised: Float[Array, ""]
    stiffness: Float[Array, " p"]
    returns: Float[Array, ""]


def gauss_newton() -> optax.GradientTransformationExtraArgs:
    """Damped Newton steps that need no learning rate.

    `update` takes the loss as `value`, a positive semi-definite `curvature`, and the box as `lower`
    and `upper`. The damping follows the ratio of the gain to its forecast. It is alike in all coordinates,
    as they are of order one, but stiffer in one that swings to and fro: that would otherwise hold back
    all the others.

    A long step along a curved valley climbs its side. So from a point that is worse than the best, short
    steps return to the floor, if they promise to end below the best (the watchdog of Chamberlain, Powell,
    Lemarechal and Pedersen, 1982). Failing that, the update leads to a shorter step from the best.
    """

    def init(params: Any) -> GaussNewtonState:
        zero = jnp.zeros((), params.dtype)
        best = Quadratic(params, zero + jnp.inf, 0 * params, jnp.zeros(2 * params.shape, params.dtype))
        return GaussNewtonState(best, zero + 0.3, zero + 1, 0 * params + 10, zero)

    def update(updates: Any, state: Any, params: Any = None, **extra: Any) -> tuple[Any, GaussNewtonState]:
        here = Quadratic(params, extra["value"], updates, extra["curvature"])
        finite = jnp.isfinite(here.value + updates.sum() + here.curvature.sum())
        better = finite & (here.value < state.best.value)
        ratio = jnp.minimum((state.best.value - here.value) / state.promised, 1.0)
        change = jnp.where(better, jnp.maximum(0.2, 1 - (2 * ratio - 1) ** 3), 5.0)
        damping, best = jnp.clip(state.damping * change, 1e-14, 1e14), _chosen(better, here, state.best)

        def attempt(last: tuple) -> tuple:
            returning = last[0]
            start = _chosen(returning, here, best)
            damped = jnp.where(returning, _RETURN_DAMPING * state.damping, damping)
            step, promised = _step(start, damped, state.stiffness, extra["lower"], extra["upper"])
            hopeless = returning & ~(start.value - promised < best.value)
            return returning & ~hopeless, hopeless, start.point + step, promised

        hopeful = finite & ~better & (state.returns < _MOST_RETURNS)
        returning, _, target, promised = jax.lax.while_loop(
            lambda last: last[1], attempt, (hopeful, jnp.array(True), params, state.promised)
        )
        move = params - state.best.point
        swings = jnp.where((target - params) * move < -0.1 * move**2, 3.0, 0.7)
        stiffness = jnp.clip(state.stiffness * jnp.where(better, swings, 1.0), 10.0, 1e5)
        anew = GaussNewtonState(best, damping, promised, stiffness, 0 * state.returns)
        return target - params, _chosen(returning, state._replace(returns=state.returns + 1), anew)

    return optax.GradientTransformationExtraArgs(init, update)


def _chosen(condition: Array, one: Any, other: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), one, other)


def _step(start: Quadratic, damping: Array, stiffness: Array, lower: Any, upper: Any) -> tuple[Array, Array]:
    """A damped step, and what it promises to gain."""
    point, _, gradient, curvature = start
    damped = curvature + damping * jnp.diag(1e-3 * jnp.diag(curvature) + stiffness)
    # Beyond 25 a coordinate is a linear one that was badly scaled, and may take longer steps.
    longest = jnp.maximum(_LONGEST_STEP, (jnp.abs(point) - 25) / 2)
    low, high = jnp.maximum(lower - point, -longest), jnp.minimum(upper - point, longest)
    step = _boxed_step(gradient, damped, low, high)
    return step, jnp.maximum(-step @ (gradient + curvature @ step / 2), 1e-300)


def _boxed_step(
    gradient: Float[Array, " p"],
    matrix: Float[Array, "p p"],
    low: Float[Array, " p"],
    high: Float[Array, " p"],
) -> Float[Array, " p"]:
    """Lower the quadratic model within [low, high]: walk to the first wall, stay on it, and solve again."""
    scale = jax.lax.rsqrt(jnp.diag(matrix))
    scaled = matrix * scale[:, None] * scale[None, :]

    def walk(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        step, free, _ = state
        system = jnp.where(free[:, None] & free[None, :], scaled, jnp.eye(free.size))
        slope = (gradient + matrix @ step) * scale * free
        direction = -scale * jax.scipy.linalg.solve(system, slope, assume_a="pos")
        room = jnp.where(
            free & (direction != 0), (jnp.where(direction > 0, high, low) - step) / direction, 2.0
        )
        share = jnp.clip(room.min(), 0.0, 1.0)
        hit = room <= share
        step = jnp.where(hit, jnp.where(direction > 0, high, low), step + share * direction)
        return step, free & ~hit, hit.any()

    pinned = ((low >= 0) & (gradient > 0)) | ((high <= 0) & (gradient < 0))
    return jax.lax.while_loop(lambda state: state[2], walk, (0 * gradient, ~pinned, jnp.array(True)))[0]
