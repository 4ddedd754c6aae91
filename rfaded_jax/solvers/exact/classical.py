"""Closed forms for Fick's law without memory.

With W = sqrt(v^2 + 4 D (R s + decay)), every response at x >= 0 is exp(x (v - W) / 2D) times a
rational function of W. Its partial fractions 1 / (W (W + b)) invert to multiples of

    J(b) = exp(-(x - v T)^2 / (4 D T) - decay T) erfcx((x + b T) / sqrt(4 D T)),   T = t / R.

Written in J, nothing overflows at any Peclet number, and the limits decay = 0 and v = 0 are
divided differences.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy import special

from rfaded_jax.model.params import Params
from rfaded_jax.model.tracing import Scalar
from rfaded_jax.solvers.exact.quadrature import Split, gauss, precision, tiny

_CLOSE = 0.05  # For arguments closer than this, a difference of erfcx would cancel: use its mean slope.
_ROOT_PI = 1.7724538509055159


class Transfer(NamedTuple):
    """The factor (one + w W + w2 W^2 + wall 2 W / (W + v)) / W. `wall` is only for a flux inlet."""

    one: Scalar = 0.0
    w: Scalar = 0.0
    w2: Scalar = 0.0
    wall: Scalar | None = None


def erfcx(z: Scalar) -> Scalar:
    """exp(z^2) erfc(z), by Laplace's continued fraction from z = 8 on.

    JAX's own returns 0 between z = 26.55 and 26.64 in version 0.10.
    """
    large = z > 8
    far = fraction = jnp.where(large, z, 8.0)
    for n in range(12, 0, -1):
        fraction = far + n / 2 / fraction
    near = jnp.where(large, 0.0, z)
    return jnp.where(large, 1 / (_ROOT_PI * fraction), jnp.exp(near**2) * special.erfc(near))


def _length(params: Params, width: Scalar, x: Scalar, time: Scalar) -> Scalar:
    """sqrt(2) standard deviations, kept above 0 so that pure advection stays finite."""
    least = jax.lax.stop_gradient(precision() * (jnp.abs(x) + jnp.abs(params.velocity * time)) + tiny())
    return jnp.sqrt(4 * params.k_beta * time + 2 * width**2 + least**2)


def density(params: Params, width: Scalar, x: Scalar, time: Scalar, reading: str) -> Scalar:
    """The "resident" or "flux" concentration of a unit pulse on the line at T = `time`, without decay."""
    length = _length(params, width, x, time)
    z = (x - params.velocity * time) / length
    resident = jnp.exp(-(z**2)) / (_ROOT_PI * length)
    if reading == "flux":
        return resident * (1 + 2 * params.k_beta * z / (params.velocity * length))
    return resident


def mass_beyond(params: Params, width: Scalar, x: Scalar, time: Scalar) -> Split:
    """The share of that pulse beyond x."""
    z = (x - params.velocity * time) / _length(params, width, x, time)
    return Split(special.erfc(z) / 2, special.erfc(-z) / 2)


def impulse(params: Params, transfer: Transfer, v: Scalar, x: Scalar, time: Scalar) -> Scalar:
    """The inverse of the transfer function in R s, at x >= 0 and T = `time`."""
    length = _length(params, 0.0, x, time)
    factor = transfer.one + transfer.w * x / time + transfer.w2 * (x**2 - length**2 / 2) / time**2
    if transfer.wall is not None:
        factor += 2 * transfer.wall * (1 - _ROOT_PI * v * time / length * erfcx((x + v * time) / length))
    return factor * jnp.exp(-(((x - v * time) / length) ** 2) - params.decay * time) / (_ROOT_PI * length)


def _mean_slope(a: Scalar, b: Scalar) -> Scalar:
    """(erfcx(b) - erfcx(a)) / (b - a), for a and b that are close."""
    nodes, weights = gauss(4)
    z = a + (b - a) * nodes
    return jnp.sum(weights * (2 * z * erfcx(z) - 2 / _ROOT_PI))


def step(params: Params, transfer: Transfer, v: Scalar, x: Scalar, time: Scalar) -> tuple[Split, Scalar]:
    """The time integral of `impulse`, with what it lacks of its plateau; and whether that part is sound.

    It is not where the plateau is far off or infinite, as without drift and decay.
    """
    length = _length(params, 0.0, x, time)
    speed = length / time  # All speeds are in this unit from here on, and x is in `length`.
    x, v, loss = x / length, v / speed, params.decay * time
    w0 = jnp.sqrt(v**2 + loss + precision())
    bell = jnp.exp(-((x - v) ** 2) - loss)
    lag = jnp.where(v > 0, loss / (jnp.abs(v) + w0), w0 - v)

    # J(-W0) rises to `plateau`. Once x < W0 T, erfcx gives the remainder `mirror`, which cannot overflow.
    plateau, arrived = 2 * jnp.exp(-2 * x * lag), x < w0
    edge = bell * erfcx(jnp.where(arrived, w0 - x, x - w0))
    front, mirror = jnp.where(arrived, plateau - edge, edge), jnp.where(arrived, edge, plateau - edge)
    image = bell * erfcx(x + w0)
    apart = w0 > _CLOSE
    gap = jnp.where(apart, w0, 1.0)
    narrow = jnp.where(apart, 0.0, w0)

    def combine(lead: Scalar, slope: Scalar) -> Scalar:
        total = (transfer.one / speed + transfer.w2 * speed * w0**2) * slope
        total += transfer.w * (lead + image) / 2 + transfer.w2 * speed * bell / _ROOT_PI
        if transfer.wall is not None:
            far = lag > _CLOSE
            chord = (erfcx(x + w0) - erfcx(x + v)) / jnp.where(far, lag, 1.0)
            between = bell * jnp.where(far, chord, _mean_slope(x + v, x + w0))
            total += 2 * transfer.wall / speed * (w0 * slope - v * between) / (v + w0)
        return total

    slope = jnp.where(apart, (front - image) / (2 * gap), -bell * _mean_slope(x - narrow, x + narrow))
    return Split(combine(front, slope), -combine(-mirror, -(mirror + image) / (2 * gap))), apart
