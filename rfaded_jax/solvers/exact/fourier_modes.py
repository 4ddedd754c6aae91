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
from jaxtyping import Array, Complex, Float, Int

from rfaded_jax.model.kernels import LaplaceForm
from rfaded_jax.model.params import Params, Terms
from rfaded_jax.model.tracing import Scalar
from rfaded_jax.solvers.exact.bromwich import band, doubled, fastest_growth, loss, memory, plain_line
from rfaded_jax.solvers.exact.fourier import peak_velocity, spread
from rfaded_jax.solvers.exact.pole_sum import MAX_EXTRA_POWER, pole_sum, power
from rfaded_jax.solvers.exact.quadrature import gauss, panels, precision, tiny

TIMES = "snapshot times"

_ORDER = 16  # Gauss nodes in a panel.
_FADED = 22.0  # A mode damped by exp(-_FADED) is gone.
_FILTER = 6.6  # The filter falls over +- this many standard deviations.


class FourierModes(NamedTuple):
    """A reading as Re sum(weights * B(theta)), where B(theta) is the amplitude of a mode."""

    theta: Complex[Array, " k"]
    weights: Complex[Array, " k"]

    def read(self, amplitudes: Complex[Array, " k"]) -> Scalar:
        """Real dot products, which `vmap` over places and tangents turns into matrix products."""
        dot = partial(jnp.dot, precision="highest")
        return dot(self.weights.real, amplitudes.real) - dot(self.weights.imag, amplitudes.imag)


class Snapshot(NamedTuple):
    """A reading among many, under a `vmap` over their places within one over their times, named `TIMES`.

    Attributes:
        places: Every x that will be asked for.
        which: The time that this reading belongs to. At the others its value has no meaning.
    """

    places: Float[Array, " n"]
    which: Int[Array, ""]


def node_counts(level: int, *, shared: bool = False) -> tuple[int, int]:
    """Wavenumbers, for one place or `shared` among many; and nodes on the Bromwich line."""
    return (48 if shared else 14) * _ORDER << level, doubled(64, level)


def jumps(params: Params, terms: Terms, k: Array) -> Array:
    """theta(k) without drift and decay, for k > 0."""
    log_k = jnp.log(k)
    lean = -params.skew * jnp.tan(jnp.pi * (2 - params.beta) / 2)
    rate = params.k_beta * jnp.exp(params.beta * log_k) * (1 - 1j * lean)
    return rate + params.k_alpha * jnp.exp(params.alpha * log_k) if terms.low_order else rate


def _slowed(params: Params, terms: Terms, turns: float, t: Scalar) -> Scalar:
    """The phase of a mode without zones and tempered memory, if with them it is `turns` radians at time t.

    A term that exchanges faster than the wave's frequency adds to R, so a line follows more of the drift.
    """
    held = [term for term in terms.memory_terms(params) if not term.in_paper]
    more = (term.undelayed(1j * turns / t).imag * t / params.retardation for term in held)
    return sum(map(jax.lax.stop_gradient, more), turns)


def _cutoff(
    params: Params, terms: Terms, width: Scalar, x: Array, time: Scalar, turns: Scalar, level: int
) -> tuple[Array, Array, Array, Scalar]:
    """Up to which k the filter is flat, over what range it falls, the distance |x|, and the plume's reach.

    `turns` is the largest phase of the drift, over `time`, that the Bromwich line can follow.
    """
    core = spread(params, terms, width, time)
    travel = peak_velocity(params, core) * time
    distance = jnp.maximum(jnp.abs(x), core * 10.0 ** (-6 - level))

    # Tracer at x has spread for at least its travel time to x, which bounds the wavenumbers that are left.
    age = time * jnp.minimum(1, distance / (jnp.abs(travel) + tiny()))
    damped = (_FADED / (params.k_beta * age + tiny())) ** (1 / params.beta)
    if terms.low_order:
        damped = jnp.minimum(damped, (_FADED / (params.k_alpha * age + tiny())) ** (1 / params.alpha))
    # Modes that turn faster than the Bromwich line can follow leave no wave to be resolved.
    followed = turns / (jnp.abs(travel) + tiny())
    flat = jnp.where(x * travel > 0, jnp.minimum(damped, followed), 0.0)
    span, ahead = 2 * _FILTER**2, jnp.abs(x) - jnp.abs(travel)
    clear = ahead * (flat + span / distance) > span
    fall = span / jnp.where(clear, ahead, distance)
    return jnp.where(clear, 0.0, flat), fall, distance, core + jnp.abs(travel)


def _wavenumbers(
    params: Params,
    terms: Terms,
    width: Scalar,
    places: Float[Array, " n"],
    time: Scalar,
    turns: Scalar,
    level: int,
) -> tuple[Array, Array]:
    """Nodes and weights for k > 0 that serve all the `places`."""
    flat, fall, distance, reach = _cutoff(params, terms, width, places, time, turns, level)
    last = jnp.minimum(flat + fall, 7.5 / (width + tiny()))
    first = jnp.minimum(0.5 / (reach + distance), last / 100).min()

    # Panels get equal shares of the phase that the integrand turns through, and of log k.
    probe = first * (last.max() / first) ** np.linspace(0, 1, 64)
    theta = jumps(params, terms, probe) - 1j * params.velocity * probe
    carried = theta.imag * jnp.minimum(time, _FADED / (theta.real + tiny()))
    followed = jnp.abs(theta.imag) * time < 1.2 * turns
    wave = jnp.abs(carried[None, :] + jnp.outer(places, probe)) * followed[None, :]
    needed = probe[None, :] < 1.01 * last[:, None]
    turning = jnp.max(jnp.maximum(wave, jnp.outer(distance, probe)) * needed, axis=0) + 9
    share = jnp.cumsum(turning) - (turning + turning[0]) / 2
    count = node_counts(level, shared=places.size > 1)[0] // _ORDER - 1
    # Interpolation in `share`, as one sum.
    passed = (share[-1] * np.linspace(0, 1, count + 1)[:, None] - share[None, :-1]) / jnp.diff(share)[None, :]
    edges = first + jnp.sum(jnp.clip(passed, 0, 1) * jnp.diff(probe)[None, :], axis=1)
    k, weights = panels(edges, _ORDER)

    u, inner = gauss(_ORDER)  # k ~ u^3 smooths the branch point at 0.
    return jnp.concatenate([first * u**3, k]), jnp.concatenate([3 * first * u**2 * inner, weights])


def expand(
    params: Params,
    terms: Terms,
    width: Scalar,
    x: Scalar,
    t: Scalar,
    level: int,
    reading: str,
    snapshot: Snapshot | None = None,
) -> FourierModes:
    """The "resident" or "flux" concentration at x, or the "tail" mass outward of x, for times up to t.

    In a `snapshot`, theta does not depend on x, nor the weights on the time of the outer `vmap`.
    So the modes relax once for each time, and the weights are made once for each reading.
    """
    places = jnp.reshape(x, 1) if snapshot is None else snapshot.places
    fixed, core, at, places, time = jax.lax.stop_gradient((params, width, x, places, t / params.retardation))
    turns = _slowed(params, terms, band(node_counts(level)[1], level), t)
    k, weights = _wavenumbers(fixed, terms, core, places, time, turns, level)
    spreads, drift = jumps(params, terms, k), 1j * params.velocity * k
    if snapshot is not None:
        k, weights, time, turns = (
            jax.lax.all_gather(each, TIMES)[snapshot.which] for each in (k, weights, time, jnp.asarray(turns))
        )
    flat, fall, distance, reach = _cutoff(fixed, terms, core, at, time, turns, level)
    weights *= erfc((2 * (k - flat) / fall - 1) * _FILTER / np.sqrt(2)) / 2
    far = distance > 2 * reach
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
    zero_mode = jnp.where(far, released - jnp.sum(weights.real), uniform)
    if reading == "flux":
        weights = weights * (1 - spreads / drift)
    return FourierModes(jnp.append(spreads - drift, 0.0), jnp.append(weights, zero_mode))


def is_blurred(params: Params, terms: Terms, width: Scalar, x: Array, t: Array) -> Array:
    """Whether each point is near a peak so sharp that level 0 may miss 1e-3 of its height."""
    frequency, age = band(node_counts(0)[1], 0) / 2, jnp.where(t > 0, t, 1.0)
    retardation = params.retardation
    if not all(term.in_paper for term in terms.memory_terms(params)):
        retardation = retardation * _slowed(params, terms, frequency, age) / frequency
    time = age / retardation
    travel = peak_velocity(params, spread(params, terms, width, time)) * time
    # The first mode that the filter of the Bromwich line cuts by much, and how damped it is.
    k = frequency / (jnp.abs(travel) + tiny())
    held = memory(params, terms, 1j * frequency / (time * retardation))
    damping = (jumps(params, terms, k) + held).real * time + (k * width) ** 2 / 2
    return (t > 0) & (damping < 7) & (jnp.abs(x - travel) < jnp.abs(travel) / 2)


def growth(params: Params, terms: Terms) -> Scalar:
    """How fast the fastest mode grows."""
    if not terms.delay:
        return 0.0
    p = jax.lax.stop_gradient(params)
    time = jnp.where(p.tau > 0, p.tau, 1.0) / p.retardation
    core = spread(p, terms, 0.0, time)
    k = np.geomspace(0.05, 1e4, 96) / (core + jnp.abs(peak_velocity(p, core)) * time)
    return fastest_growth(p, terms, jnp.append(jumps(p, terms, k) - 1j * p.velocity * k, 0.0))


def amplitudes(theta: Array, q: Array, weights: Array, unit: Scalar, extra: Scalar | None = None) -> Array:
    """The sum of weights / ((q + theta) unit)^(1 + extra) over a whole Bromwich line, for each theta.

    `q` and `weights` are the line's upper half. `unit` is a time that keeps the powers finite.
    """
    q, weights = (jnp.concatenate([half, half.conj()]) for half in (q * unit, weights / 2))
    return pole_sum(theta * unit, q, weights, extra)


def relax(
    params: Params,
    terms: Terms,
    theta: Array,
    t: Scalar,
    integrated: Scalar,
    level: int,
    factor: LaplaceForm | None = None,
) -> Array:
    """The amplitude of each mode at t > 0 after a unit impulse, or its time integral where `integrated`.

    `factor` multiplies the transform. With a delay that is the sum over j of
    (-memory)^j / (R s + decay + theta)^(j + 1), whose term j sets in with a kink at t = j tau.
    The filter would blur the nearest kink, so that one term is taken out, and inverted on a line
    of its own for the time t - j tau.
    """

    def invert(span: Scalar, rise: Scalar, time: Scalar, j: Scalar | None) -> Array:
        """On a line made for `span`: the whole transform where j is None or 0, or else its term j."""
        s, weights = plain_line(span, rise, node_counts(level)[1], level)
        unit = jax.lax.stop_gradient(span / params.retardation)
        weights = unit * weights * jnp.exp(s * time) * jnp.where(integrated, 1 / s, 1.0)
        if factor is not None:
            weights *= factor(s)
        if j is None:
            return amplitudes(theta, loss(params, terms, s), weights, unit)
        # The delayed term comes first.
        strength = memory(params, terms._replace(memory=terms.memory[:1], delay=False), s)
        q = loss(params, terms._replace(memory=terms.memory[1:]), s)
        q += jnp.where(j == 0, strength * jnp.exp(-s * params.tau), 0)
        return amplitudes(theta, q, weights * power(-unit * strength, j), unit, j)

    if not terms.delay:
        return invert(t, 0.0, t, None)
    near = t < (MAX_EXTRA_POWER + 0.5) * params.tau
    j = jnp.clip(jnp.round(t / jnp.where(near, params.tau, t)), 1, MAX_EXTRA_POWER).astype(int)
    since = jnp.where(near, t - j * params.tau, 0.0)
    begun = since > 1e4 * precision() * t
    own = jnp.where(begun, since, t)
    whole, blurred, sharp = jax.vmap(invert)(
        jnp.stack([t, t, own]),
        growth(params, terms) * np.array([1, 1, 0]),
        jnp.stack([t, since, own]),
        j * np.array([0, 1, 1]),
    )
    return whole - near * blurred + begun * sharp
