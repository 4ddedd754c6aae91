"""A pulse on the open line without memory: one Fourier integral, on a path of steepest descent.

With p = ik the profile is (1/pi) Im of the integral of exp(E(p)) from 0 to i infinity, where

    E(p) = -offset p + a p^alpha + b p^beta + variance p^2 / 2.

Im E = 0 on one curve in the upper half plane, the spine, and E falls along it. The path is
two legs near that curve, so the integrand hardly oscillates, and the tails do not cancel.
In a tail the first leg lies on the real axis. It then carries the algebraic part of the tail
alone, and the second, which leaves from the saddle point, carries the exponential part.
The path is held fixed under differentiation, as the integral does not depend on it.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from rfaded_jax.model.params import Params, Terms
from rfaded_jax.model.tracing import Scalar, is_exactly
from rfaded_jax.solvers.exact.quadrature import Split, bisect, gauss, tiny

_BEND = 2.5  # How far E has fallen where the path bends.
_DEPTH = 32.0  # How far it falls along a leg before the rest is left out.
_MAX_PHASE = 6.0  # The real axis is followed while the integrand turns by less than this.
_REACH = 36.0  # Radii are sought within exp(+-_REACH) of the plume's own scale.
_STRETCH = 4  # p ~ u^4 on the first leg smooths the branch point at 0.


class Power(NamedTuple):
    """The term `coefficient * p**order`."""

    coefficient: Scalar
    order: Scalar


def node_count(level: int) -> int:
    """Nodes on each leg."""
    return 26 + 14 * level


def jump_terms(params: Params, terms: Terms, side: Scalar) -> list[Power]:
    """-theta(k) without drift and decay, in powers of p = ik: the beta term, then any alpha term.

    `side` = -1 mirrors the line. The imaginary part of the beta term is written so that it
    is exactly zero where the tail ahead is light.
    """
    angle = jnp.pi * (2 - params.beta) / 2
    sin, cos, skew = jnp.sin(angle), jnp.cos(angle), side * params.skew
    powers = [Power(params.k_beta * (cos - skew * sin**2 / cos + 1j * sin * (1 + skew)), params.beta)]
    if terms.low_order:
        powers.append(Power(-params.k_alpha * jnp.exp(-0.5j * jnp.pi * params.alpha), params.alpha))
    return powers


def spread(params: Params, terms: Terms, width: Scalar, time: Scalar) -> Scalar:
    """The width of the plume's core after the mobile time `time`, roughly."""
    length = width + (params.k_beta * time) ** (1 / params.beta)
    if terms.low_order:
        length += jnp.minimum((params.alpha * params.k_alpha * time) ** (1 / params.alpha), 1 / tiny())
    return length + tiny()


def peak_velocity(params: Params, length: Scalar) -> Scalar:
    """The drift of a plume's peak when its core is `length` wide; skew adds to `velocity`."""
    lean = params.skew * jnp.tan(jnp.pi * params.beta / 2)
    return params.velocity + lean * params.k_beta * length ** (1 - params.beta)


def _spine(powers: list[Power], log_radius: Array) -> Array:
    """log p on the spine at a given radius. Im E / sin(angle) falls with the angle."""
    angles = np.pi * np.linspace(0.01, 0.999, 24) ** 1.5
    phase = sum(
        jnp.exp(order * log_radius) * (c.real * jnp.sin(order * angles) + c.imag * jnp.cos(order * angles))
        for c, order in powers
    ) / np.sin(angles)
    before, after = phase[:-1], phase[1:]
    share = jnp.where(after > 0, 1.0, jnp.where(before > 0, before / (before - after), 0.0))
    return log_radius + 1j * (angles[0] + jnp.sum(share * np.diff(angles)))


def _exponent(powers: list[Power], log_p: Array) -> Array:
    return jnp.asarray(sum(c * jnp.exp(order * log_p) for c, order in powers))


def _path(powers: list[Power]) -> tuple[Array, Array, Array, Array]:
    """log p at the end of the first leg and at both ends of the second, and whether the second is needed."""
    # A term of low order falls too slowly to confine the integrand, so it counts for less.
    confining = [Power(c * jnp.minimum(order, 1.0), order) for c, order in powers]
    slope = [Power(c.real * order, order) for c, order in powers]
    saddle = bisect(lambda r: _exponent(slope, r) > 0, -_REACH, _REACH, 16)
    stop = bisect(lambda r: _exponent(confining, r).real < -_DEPTH, -_REACH, saddle, 12)
    on_axis = (_exponent(confining, stop).real < -_BEND) & (_exponent(powers, stop).imag < _MAX_PHASE)

    bend = bisect(lambda r: _exponent(confining, _spine(powers, r)).real < -_BEND, -_REACH, _REACH, 10)
    bend = _spine(powers, bend)
    at_saddle = _exponent(powers, saddle)
    underflow = math.log(jnp.finfo(saddle.dtype).tiny)
    faded = (at_saddle.real < underflow) | (at_saddle.imag > 2 * _MAX_PHASE) | (saddle >= _REACH)
    counts = ~(on_axis & faded)
    start = jnp.where(on_axis, jnp.where(counts, saddle, stop), bend)

    floor = (_exponent(powers, start) + start).real - _DEPTH
    end = bisect(
        lambda r: _exponent(powers, _spine(powers, r)).real + r < floor, start.real, start.real + 16, 11
    )
    return jnp.where(on_axis, stop, bend), start, jnp.where(counts, _spine(powers, end), start), counts


def _integral(
    params: Params, terms: Terms, width: Scalar, x: Scalar, time: Scalar, level: int, reading: str
) -> tuple[Scalar, Scalar]:
    """The "resident" or "flux" concentration, or the "tail" mass, and the side that the tail is on."""
    fixed, core, at, when = jax.lax.stop_gradient((params, width, x, time))
    core = spread(fixed, terms, core, when)
    side = jnp.where(at >= peak_velocity(fixed, core) * when, 1.0, -1.0)
    unit = core + jnp.abs(at - peak_velocity(fixed, core) * when)

    jumps = [Power(c * time * unit**-order, order) for c, order in jump_terms(params, terms, side)]
    powers = [Power(side * (params.velocity * time - x) / unit, 1.0), *jumps]
    if not is_exactly(width, 0.0):
        powers.append(Power((width / unit) ** 2 / 2, 2.0))
    bend, start, end, counts = _path(jax.lax.stop_gradient(powers))

    u, weights = gauss(node_count(level))
    ray = _STRETCH * np.log(u)
    chord = start + (end - start) * u

    def along(order: Scalar) -> Array:
        """p^order at the nodes. It factors on the ray, which saves most of the work there."""
        return jnp.concatenate([jnp.exp(order * bend) * jnp.exp(order * ray), jnp.exp(order * chord)])

    p = along(1.0)
    values = [
        c * (p if is_exactly(order, 1.0) else p * p if is_exactly(order, 2.0) else along(order))
        for c, order in powers
    ]
    steps = jnp.concatenate([_STRETCH * weights / u, jnp.where(counts, end - start, 0) * weights])
    integrand = jnp.exp(sum(values))
    if reading == "resident":
        return jnp.sum(integrand * p * steps).imag / (jnp.pi * unit), side

    # Over d(log p) these integrands vanish slowly at 0, or not at all. What the alpha term
    # alone makes of them is real for real k, so its share of the first leg is an arc.
    travel = side * params.velocity * time

    def slow(low_order: Scalar) -> Scalar:
        return jnp.exp(low_order) * (1.0 if reading == "tail" else low_order / travel)

    if reading == "flux":
        integrand *= p / unit + sum(values[1 : 1 + len(jumps)]) / travel
    total = jnp.sum(integrand * steps).imag + slow(0.0) * bend.imag
    if terms.low_order:
        u_arc, arc_weights = gauss(8 + 4 * level)
        turn = jnp.pi / 2 - bend.imag
        arc = slow(_exponent(jumps[1:], bend + 1j * turn * u_arc)).real - slow(0.0)
        total -= turn * jnp.sum(arc * arc_weights) + jnp.sum((slow(values[2]) * steps)[: u.size]).imag
    return total / jnp.pi, side


def density(
    params: Params, terms: Terms, width: Scalar, x: Scalar, time: Scalar, level: int, reading: str
) -> Scalar:
    """The "resident" or "flux" concentration of a unit pulse after the mobile time t / R, without decay."""
    return _integral(params, terms, width, x, time, level, reading)[0]


def mass_beyond(params: Params, terms: Terms, width: Scalar, x: Scalar, time: Scalar, level: int) -> Split:
    """The share of that pulse beyond x."""
    tail, side = _integral(params, terms, width, x, time, level, "tail")
    return Split(tail, 1 - tail).swapped(side < 0)
