"""The whole equation on the open line, as a sum of Fourier modes that each relax with memory.

Mode k has the transform 1 / (q(s) + decay + theta(k)). The wavenumbers stay real, because the
poles leave the left half plane as soon as they do not. A smooth filter ends the sum where all
that is left belongs to the cusp at the source, or to a peak that is far away.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc
from jaxtyping import Array, Complex

from rfaded_jax.model.params import Params, Terms
from rfaded_jax.model.quantities import Scalar
from rfaded_jax.solvers.transform.bromwich import band, doubled, fastest_growth, loss, memory, plain_line
from rfaded_jax.solvers.transform.double_sum import MAX_EXTRA_POWER, double_sum, power
from rfaded_jax.solvers.transform.fourier import peak_velocity, spread
from rfaded_jax.solvers.transform.quadrature import gauss, panels, tiny

_ORDER = 16  # Gauss nodes in a panel.
_FADED = 22.0  # A mode damped by exp(-_FADED) is gone.
_FILTER = 6.6  # The filter falls over +- this many standard deviations.


class Modes(NamedTuple):
    """A reading as Re sum(weights * B(theta)), where B(theta) is the amplitude of a mode."""

    theta: Complex[Array, " k"]
    weights: Complex[Array, " k"]


def node_counts(level: int) -> tuple[int, int]:
    """Wavenumbers, and nodes on the Bromwich line."""
    return 14 * _ORDER << level, doubled(64, level)


def _jumps(params: Params, terms: Terms, k: Array) -> Array:
    """theta(k) without drift and decay, for k > 0."""
    log_k = jnp.log(k)
    lean = -params.skew * jnp.tan(jnp.pi * (2 - params.beta) / 2)
    rate = params.k_beta * jnp.exp(params.beta * log_k) * (1 - 1j * lean)
    return rate + params.k_alpha * jnp.exp(params.alpha * log_k) if terms.low_order else rate


def _wavenumbers(
    params: Params, terms: Terms, width: Scalar, x: Scalar, time: Scalar, level: int
) -> tuple[Array, Array, Array]:
    """Nodes and filtered weights for k > 0, and whether x is far outside the plume."""
    core = spread(params, terms, width, time)
    travel = peak_velocity(params, core) * time
    reach = core + jnp.abs(travel)
    distance = jnp.maximum(jnp.abs(x), core * 10.0 ** (-6 - level))

    # What the drift has brought to x has spread for at least the time that it took.
    age = time * jnp.minimum(1, distance / (jnp.abs(travel) + tiny()))
    damped = (_FADED / (params.k_beta * age + tiny())) ** (1 / params.beta)
    if terms.low_order:
        damped = jnp.minimum(damped, (_FADED / (params.k_alpha * age + tiny())) ** (1 / params.alpha))
    # Modes that turn faster than the Bromwich line can follow leave no wave to be resolved.
    fastest = band(node_counts(level)[1], level)
    flat = jnp.where(x * travel > 0, jnp.minimum(damped, fastest / (jnp.abs(travel) + tiny())), 0.0)
    span = 2 * _FILTER**2
    ahead = jnp.abs(x) - jnp.abs(travel)
    clear = ahead * (flat + span / distance) > span
    flat, fall = jnp.where(clear, 0.0, flat), span / jnp.where(clear, ahead, distance)
    last = jnp.minimum(flat + fall, 7.5 / (width + tiny()))

    # Panels get equal shares of the phase that the integrand turns through, and of log k.
    first = jnp.minimum(0.5 / (reach + distance), last / 100)
    probe = first * (last / first) ** np.linspace(0, 1, 48)
    theta = _jumps(params, terms, probe) - 1j * params.velocity * probe
    lifetime = jnp.minimum(time, _FADED / (theta.real + tiny()))
    wave = jnp.abs(theta.imag * lifetime + probe * x) * (jnp.abs(theta.imag) * time < 1.2 * fastest)
    turning = jnp.maximum(wave, probe * distance) + 9
    share = jnp.concatenate([jnp.zeros(1), jnp.cumsum(turning[1:] + turning[:-1])])
    count = node_counts(level)[0] // _ORDER - 1
    k, weights = panels(jnp.interp(share[-1] * np.linspace(0, 1, count + 1), share, probe), _ORDER)

    u, inner = gauss(_ORDER)  # k ~ u^3 smooths the branch point at 0.
    k = jnp.concatenate([first * u**3, k])
    weights = jnp.concatenate([3 * first * u**2 * inner, weights])
    taper = erfc((2 * (k - flat) / fall - 1) * _FILTER / np.sqrt(2)) / 2
    return k, weights * taper, jnp.abs(x) > 2 * reach


def expand(
    params: Params, terms: Terms, width: Scalar, x: Scalar, t: Scalar, level: int, reading: str
) -> Modes:
    """The "resident" or "flux" concentration at x, or the "tail" mass outward of x, for times up to t."""
    fixed, core, at, when = jax.lax.stop_gradient((params, width, x, t / params.retardation))
    k, weights, far = _wavenumbers(fixed, terms, core, at, when, level)
    jumps = _jumps(params, terms, k)
    weights = weights / jnp.pi * jnp.exp(-1j * k * x - (k * width) ** 2 / 2)
    side = jnp.where(x < 0, -1.0, 1.0)
    length = width + jax.lax.stop_gradient(jnp.abs(x) / 50 * (width < jnp.abs(x) / 50) + tiny())
    z = side * x / (np.sqrt(2) * length)
    if reading == "tail":
        weights = weights * side / (1j * k)
        released, uniform = erfc(z) / 2, 0.5
    else:
        released, uniform = jnp.exp(-(z**2)) / (np.sqrt(2 * np.pi) * length), 0.0
    # Far out the tail is a small remainder. Making the rule exact for the profile that was
    # released takes the error of the large part out of it.
    uniform = jnp.where(far, released - jnp.sum(weights.real), uniform)
    if reading == "flux":
        weights = weights * (1 - jumps / (1j * k * params.velocity))
    return Modes(jnp.append(jumps - 1j * params.velocity * k, 0.0), jnp.append(weights, uniform))


def growth(params: Params, terms: Terms) -> Scalar:
    """How fast the fastest mode grows."""
    if not terms.delay:
        return 0.0
    p = jax.lax.stop_gradient(params)
    time = jnp.where(p.tau > 0, p.tau, 1.0) / p.retardation
    core = spread(p, terms, 0.0, time)
    k = np.geomspace(0.05, 1e4, 96) / (core + jnp.abs(peak_velocity(p, core)) * time)
    return fastest_growth(p, terms, jnp.append(_jumps(p, terms, k) - 1j * p.velocity * k, 0.0))


def superpose(modes: Modes, q: Array, weights: Array, unit: Scalar, extra: Scalar | None = None) -> Scalar:
    """The sum of the modes over a whole Bromwich line, of which `q` and `weights` are the upper half.

    The denominators are ((q + theta) `unit`)^(1 + extra), so that no power overflows.
    """
    q, weights = (jnp.concatenate([half, half.conj()]) for half in (q * unit, weights / 2))
    return double_sum(modes.theta * unit, modes.weights, q, weights, extra)


def relax(params: Params, terms: Terms, modes: Modes, t: Scalar, integrated: Scalar, level: int) -> Scalar:
    """The reading at t > 0 after a unit impulse, or its time integral where `integrated`.

    With a delay the transform is the sum over j of (-memory)^j / (R s + decay + theta)^(j + 1),
    whose term j sets in with a kink at t = j tau. The filter would blur the nearest kink, so
    that one term is taken out, and inverted on a line of its own for the time t - j tau.
    """
    line = partial(plain_line, n=node_counts(level)[1], level=level)
    unit = jax.lax.stop_gradient(t / params.retardation)

    def weigh(s: Array, weights: Array, time: Scalar) -> Array:
        return unit * weights * jnp.exp(s * time) * jnp.where(integrated, 1 / s, 1.0)

    s, weights = line(t, growth(params, terms))
    total = superpose(modes, loss(params, terms, s), weigh(s, weights, t), unit)
    if not terms.delay:
        return total

    near = t < (MAX_EXTRA_POWER + 0.5) * params.tau
    j = jnp.clip(jnp.round(t / jnp.where(near, params.tau, t)), 1, MAX_EXTRA_POWER).astype(int)
    since = t - j * params.tau
    begun = near & (since > 1e-12 * t)
    own = line(jnp.where(begun, since, t), 0.0)

    def term(s: Array, weights: Array, time: Scalar) -> Scalar:
        strength = -unit * memory(params, terms._replace(delay=False), s)
        # The strength goes into the unit, as neither power need be finite by itself.
        size = jax.lax.stop_gradient(1 / (s[0].real * params.retardation * unit))
        q = params.retardation * s + params.decay
        return superpose(modes, q, size * power(strength * size, j) * weigh(s, weights, time), unit * size, j)

    parts = jax.vmap(term)(
        jnp.stack([s, own.s]),
        jnp.stack([jnp.where(near, -weights, 0.0), jnp.where(begun, own.weights, 0.0)]),
        jnp.stack([jnp.where(near, since, 0.0), jnp.where(begun, since, 0.0)]),
    )
    return total + parts.sum()
