"""Levenberg-Marquardt inside a box, as an optax transformation."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float

_LONGEST_STEP = 2.0


class GaussNewtonState(NamedTuple):
    """The best point so far, what is known there, and how far the last step was trusted."""

    point: Float[Array, " p"]
    value: Float[Array, ""]
    gradient: Float[Array, " p"]
    curvature: Float[Array, "p p"]
    damping: Float[Array, ""]
    promised: Float[Array, ""]
    stiffness: Float[Array, " p"]


def gauss_newton() -> optax.GradientTransformationExtraArgs:
    """Damped Newton steps that need no learning rate.

    `update` takes the loss as `value`, a positive semi-definite `curvature`, and the box as `lower`
    and `upper`. A point that is worse than the best, or not finite, is abandoned: the update then
    leads to a shorter step from the best. The damping follows the ratio of the gain to its forecast.
    It is alike in all coordinates, as they are of order one, but stiffer in one that swings to and fro:
    that would otherwise hold back all the others.
    """

    def init(params: Any) -> GaussNewtonState:
        zero = jnp.zeros((), params.dtype)
        square = jnp.zeros(2 * params.shape, params.dtype)
        return GaussNewtonState(
            params, zero + jnp.inf, 0 * params, square, zero + 0.3, zero + 1, 0 * params + 10
        )

    def update(updates: Any, state: Any, params: Any = None, **extra: Any) -> tuple[Any, GaussNewtonState]:
        value, curvature = extra["value"], extra["curvature"]
        better = (value < state.value) & jnp.isfinite(value + updates.sum() + curvature.sum())
        ratio = jnp.minimum((state.value - value) / state.promised, 1.0)
        change = jnp.where(better, jnp.maximum(0.2, 1 - (2 * ratio - 1) ** 3), 5.0)
        damping = jnp.clip(state.damping * change, 1e-14, 1e14)
        move = params - state.point
        point, value, gradient, curvature = jax.tree.map(
            lambda new, old: jnp.where(better, new, old), (params, value, updates, curvature), state[:4]
        )
        damped = curvature + damping * jnp.diag(1e-3 * jnp.diag(curvature) + state.stiffness)
        # Beyond 25 a coordinate is a linear one that was badly scaled, and may take longer steps.
        longest = jnp.maximum(_LONGEST_STEP, (jnp.abs(point) - 25) / 2)
        low, high = (
            jnp.maximum(extra["lower"] - point, -longest),
            jnp.minimum(extra["upper"] - point, longest),
        )
        step = _boxed_step(gradient, damped, low, high)
        promised = jnp.maximum(-step @ (gradient + curvature @ step / 2), 1e-300)
        swings = jnp.where(step * move < -0.1 * move**2, 3.0, 0.7)
        stiffness = jnp.clip(state.stiffness * jnp.where(better, swings, 1.0), 10.0, 1e5)
        state = GaussNewtonState(point, value, gradient, curvature, damping, promised, stiffness)
        return point + step - params, state

    return optax.GradientTransformationExtraArgs(init, update)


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
