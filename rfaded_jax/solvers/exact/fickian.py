"""Fick's law with memory: a closed form in s, and one inversion.

At a distance x >= 0 from the source the transform is N(W) / W exp(x (v - W) / 2D), with
W = sqrt(v^2 + 4 D (q(s) + decay)). N says how the tracer enters and what is read.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from rfaded_jax.model.experiment import Experiment
from rfaded_jax.model.params import Params, Terms
from rfaded_jax.model.tracing import Scalar
from rfaded_jax.solvers.exact.bromwich import doubled, fastest_growth, loss, saddle_line, sink
from rfaded_jax.solvers.exact.classical import Transfer
from rfaded_jax.solvers.exact.quadrature import precision, tiny


def node_count(level: int) -> int:
    """Nodes on the Bromwich line."""
    return doubled(64, level) << max(level - 1, 0)


def outward(experiment: Experiment, params: Params, x: Scalar) -> tuple[Scalar, Scalar]:
    """The velocity away from the source, and the distance from it."""
    if experiment.domain == "line":
        side = jnp.where(x < 0, -1.0, 1.0)
        return side * params.velocity, side * x
    # No water, and so no tracer, enters through a flux inlet against the flow.
    v = (
        jnp.where(params.velocity < 0, 0.0, params.velocity)
        if experiment.inlet == "flux"
        else params.velocity
    )
    return v, jnp.where(x < 0, 0.0, x)


def transfer(experiment: Experiment, v: Scalar, *, pulse: bool) -> Transfer:
    """N(W) for a unit of mass if `pulse`, and otherwise for the concentration of the incoming water."""
    flux = experiment.concentration == "flux"
    per_v = 1 / jnp.where(v == 0, 1.0, v)
    if experiment.domain == "line":
        if pulse:
            return Transfer(one=0.5, w=per_v / 2) if flux else Transfer(one=1.0)
        return Transfer(one=v / 4, w=0.5, w2=per_v / 4) if flux else Transfer(one=v / 2, w=0.5)
    # A pulse enters a column as the concentration mass / v delta(t).
    scale = per_v if pulse else 1.0
    if experiment.inlet == "flux" and not flux:
        return Transfer(wall=1.0 if pulse else v)
    if experiment.inlet == "concentration" and flux:
        return Transfer(w=scale / 2, w2=scale * per_v / 2)
    return Transfer(w=scale)


def spreading(params: Params, v: Scalar, q: Array) -> Scalar:
    """k_beta, kept just above 0 so that pure advection stays finite."""
    size = (jnp.abs(q.real) + jnp.abs(q.imag)).max()
    return params.k_beta + jax.lax.stop_gradient(precision() ** 2 * v**2 / size + tiny())


def roots(params: Params, v: Scalar, q: Array) -> tuple[Array, Array]:
    """W, and the rate (W - v) / 2D at which the transform falls with distance; `q` includes the decay."""
    dispersion = spreading(params, v, q)
    w = jnp.sqrt(v**2 + 4 * dispersion * q)
    # Each form is free of cancellation on its own side.
    return w, jnp.where(v > 0, 2 * q / (w + jnp.abs(v)), (w - v) / (2 * jnp.where(v > 0, 1.0, dispersion)))


def falloff(params: Params, transfer: Transfer, v: Scalar, q: Array) -> tuple[Array, Array]:
    """The transform at the source, N(W) / W, and the rate at which it falls with distance."""
    w, rate = roots(params, v, q)
    rational = transfer.one / w + transfer.w + transfer.w2 * w
    return rational if transfer.wall is None else rational + 2 * transfer.wall / (w + v), rate


def retained(params: Params, terms: Terms, s: Array, q: Array) -> Array:
    """s times the transform in a medium that is loaded to 1 and has no ends; `q` includes the decay."""
    lost = sink(params, terms)
    return 1 - (params.decay if lost is None else params.decay + lost(s)) / q


def growth(params: Params, terms: Terms) -> Scalar:
    """How fast the reading at a fixed place can grow: the rightmost zero of W."""
    branch = params.velocity**2 / (4 * params.k_beta + tiny())
    return fastest_growth(params, terms, jnp.reshape(branch + 0j, 1))


def invert(
    params: Params,
    terms: Terms,
    transfer: Transfer,
    quantity: str,
    v: Scalar,
    x: Scalar,
    t: Scalar,
    integrated: Scalar,
    level: int,
) -> Scalar:
    """A response at x >= 0 and t > 0, or its time integral where `integrated`.

    `quantity` is "impulse", "tail" for the integral of that beyond x, or "stored" for the
    response to the inlet level `retained`, which is how a decaying load is flushed.
    """
    rise = jnp.where(t > params.tau, growth(params, terms), 0.0)
    if terms.delay:
        # Up to t = tau the memory has no effect. Leave it out, or the nodes must resolve its kink at tau.
        params = eqx.tree_at(lambda p: p.k_gamma, params, jnp.where(t > params.tau, params.k_gamma, 0.0))
    fixed, speed, distance, when = jax.lax.stop_gradient((params, v, x, t))
    s, weights = saddle_line(
        lambda s: -distance * roots(fixed, speed, loss(fixed, terms, s))[1],
        when,
        rise,
        node_count(level),
        level,
        spiked=not all(term.in_paper for term in terms.memory_terms(params)),
    )
    q = loss(params, terms, s)
    at_source, rate = falloff(params, transfer, v, q)
    values = at_source * jnp.exp(s * t - x * rate)
    if quantity == "tail":
        values /= rate
    elif quantity == "stored":
        values *= retained(params, terms, s, q)
    return jnp.sum((weights * jnp.where(integrated, 1 / s, 1.0) * values).real)
