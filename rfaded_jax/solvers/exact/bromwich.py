"""Laplace inversion on a vertical line.

The delay puts exp(-s tau) into the transform, and with it endless singularities to the left,
so the contour cannot bend as Talbot's does. On the line Re s = c the trapezoid rule of step
2 pi / P returns the sum over m of f(t + m P) exp(-c m P). c and P are chosen to make all terms
but m = 0 negligible, and a smooth filter ends the sum. The filter blurs f only near sharp
features that the nodes do not resolve.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from rfaded_jax.model.kernels import LaplaceForm
from rfaded_jax.model.params import Params, Terms
from rfaded_jax.model.tracing import Scalar
from rfaded_jax.solvers.exact.quadrature import precision
from rfaded_jax.solvers.exact.roots import growth_rates


class Line(NamedTuple):
    """Nodes s in the upper half plane, and weights: f(t) = Re sum(weights * exp(s t) * F(s))."""

    s: Complex[Array, " n"]
    weights: Float[Array, " n"]


def memory(params: Params, terms: Terms, s: Array) -> Array:
    """The memory terms' share of q(s), such as k_gamma s^gamma exp(-s tau)."""
    return sum((term.laplace(s) for term in terms.memory_terms(params)), jnp.zeros_like(s))


def loss(params: Params, terms: Terms, s: Array) -> Array:
    """q(s) + decay, where q(s) is R s and the memory."""
    return params.retardation * s + memory(params, terms, s) + params.decay


def sink(params: Params, terms: Terms) -> LaplaceForm | None:
    """The part of q(s) that the memory terms lose for good, if there may be any."""
    sinks = [term.sink for term in terms.memory_terms(params) if term.sink is not None]
    return (lambda s: jnp.asarray(sum(part(s) for part in sinks))) if sinks else None


def _filter(n: int, sharpness: float, share: float = 0.75) -> np.ndarray:
    """Trapezoid weights that fall to 0 over the last `share` of them, as the integral of a Kaiser window."""
    fall = np.cumsum(np.kaiser(int(share * n) + 1, sharpness))
    return np.concatenate([[0.5], np.ones(n - fall.size), 1 - fall[:-1] / fall[-1]])


def _budget(level: int) -> tuple[float, float]:
    """Logarithms of the factor by which rounding errors may grow, and of that by which aliases are damped."""
    digits = -math.log(precision())
    if level == 0:
        return 0.28 * digits, 0.68 * digits
    return (0.24 - 0.005 * level) * digits, 0.8 * digits


def doubled(n: int, level: int) -> int:
    """A node count that doubles the highest frequency at each level. Above level 0 the period is longer."""
    return n if level == 0 else 3 * n << (level - 1)


def _line(abscissa: Scalar, period: Scalar, n: int, level: int) -> Line:
    abscissa, period = jax.lax.stop_gradient((abscissa, period))
    weights = 2 / period * _filter(n, 38.0 if level else 30.0)
    return Line(abscissa + 2j * jnp.pi / period * np.arange(n), weights)


def _bounded(growth: Scalar, t: Scalar) -> Scalar:
    """The growth rate, capped so that values, their squares and their derivatives stay finite."""
    return jnp.minimum(growth, 0.2 * math.log(jnp.finfo(jnp.result_type(float)).max) / t)


def plain_line(t: Scalar, growth: Scalar, n: int, level: int) -> Line:
    """A line for times up to t, for a function that grows no faster than exp(growth t)."""
    rounding, aliasing = _budget(level)
    return _line(_bounded(growth, t) + rounding / t, aliasing / rounding * t, n, level)


def short_line(t: Scalar, growth: Scalar, n: int, periods: float) -> Line:
    """As `plain_line`, with a period of only `periods` times t. Aliases are e^(-10 periods) of the curve."""
    return _line(_bounded(growth, t) + 10 / t, periods * t, n, 0)


def fixed_line(spans: np.ndarray, n: int, *, periods: float, damping: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights in NumPy, to compute once and reuse, with a row for each of the `spans` of time.

    Aliases are e^(-`periods` `damping`) of the curve, and errors grow by e^`damping` over a span.
    """
    period = periods * spans[:, None]
    return damping / spans[:, None] + 2j * np.pi / period * np.arange(n), 2 / period * _short_filter(n)


@cache
def _short_filter(n: int) -> np.ndarray:
    return _filter(n, 20.0, 0.6)


def band(n: int, level: int) -> float:
    """The highest frequency on a `plain_line`, times t."""
    rounding, aliasing = _budget(level)
    return 2 * math.pi * n * rounding / aliasing


def saddle_line(
    exponent: Callable[[Array], Array], t: Scalar, growth: Scalar, n: int, level: int, spiked: bool
) -> Line:
    """A line for the one time t, for a transform of about the size exp(exponent(s)).

    Chernoff's bound f(t) <~ exp(s t + exponent(s)), for real s, sets the line just beyond the
    saddle point, and the period as short as the aliases allow. So the error is relative before
    a front arrives, and a sharp front needs no more nodes than a broad one. A `spiked` curve
    is one whose front only dispersion rounds off, so that its saddle may lie much further out.
    """
    rounding, aliasing = _budget(level)
    powers = np.arange(-42, 86)
    if spiked and precision() < 1e-10:
        powers = np.append(powers, np.arange(87, 200, 3))
    s = _bounded(growth, t) + rounding / t * 1.09**powers
    bound = s * t + exponent(s)
    bound -= bound.min()
    abscissa = jnp.max(jnp.where(bound <= rounding, s, s[0]))
    periods = (bound + aliasing) / jnp.abs(s - abscissa)
    future = jnp.min(jnp.where(s < abscissa, periods, jnp.inf))
    past = jnp.min(jnp.where(s > abscissa, periods, jnp.inf))
    return _line(abscissa, jnp.minimum(jnp.maximum(future, past), 5 * t), n, level)


def fastest_growth(params: Params, terms: Terms, theta: Complex[Array, " n"]) -> Scalar:
    """The largest Re s, or 0, among the roots of q(s) + decay + theta = 0 for the given `theta`.

    With z = s tau the roots solve z + log(z + c) - gamma log z = log a + i pi (2 j + 1), where
    a = k_gamma tau^(1 - gamma) / R and c = (theta + decay) tau / R. The rightmost has j = 0, or
    lies where |z|^gamma / |z + c| peaks. Newton's method runs in log(z + c).
    With zones or tempering the roots have no such form, and `growth_rates` looks for them.
    """
    if not terms.delay:
        return 0.0
    p, theta = jax.lax.stop_gradient((params, theta))
    if not all(term.in_paper for term in terms.memory_terms(params)):
        return growth_rates(p, terms, theta + p.decay).max()
    active = (p.tau > 0) & (p.k_gamma > 0)
    tau = jnp.where(active, p.tau, 1.0)
    log_a = jnp.log(jnp.where(active, p.k_gamma, 1.0) * tau ** (1 - p.gamma) / p.retardation)
    c = (theta + p.decay) * tau / p.retardation
    c = jnp.minimum(c.real, 1e8) - 1j * jnp.minimum(jnp.abs(c.imag), 1e8)
    peak = jnp.maximum(-c.imag, c.real * jnp.sqrt(p.gamma / (1 - p.gamma)))
    j = jnp.maximum(jnp.round(peak / (2 * jnp.pi) - p.gamma / 4 - 0.5), 0)
    phase, c = jnp.pi * (2 * jnp.concatenate([0 * j, j]) + 1), jnp.tile(c, 2)

    def target(z: Array) -> Array:
        return (
            log_a + p.gamma * jnp.log(jnp.maximum(z.real, 0) + 1j * jnp.maximum(z.imag, 1)) + 1j * phase + c
        )

    def newton(_: int, u: Array) -> Array:
        w = jnp.exp(u)
        step = (w + u - target(w - c)) / (w + 1)
        return u - step / jnp.maximum(jnp.abs(step), 1)

    guess = target(1j * phase)
    u = jnp.where((guess.real < 1) & (jnp.abs(guess.imag) < jnp.pi), guess - 0.5, jnp.log(guess))
    u = jax.lax.fori_loop(0, 10, newton, u)
    z = jnp.exp(u) - c
    found = active & (jnp.abs(z + c + u - target(z)) < 0.01)
    return jnp.max(jnp.where(found, z.real, 0.0), initial=0.0) / tau
