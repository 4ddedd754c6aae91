"""Fick's law with memory, for all the times of one place at once: the source times the transfer.

A reading is its `direct` part and the inverse of its `transform`. The direct part holds the jumps and corners
that arrive undamped, which an inversion would round. Amplitudes are 1, and x and t count from the release.
"""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from rfaded_jax.model.experiment import Experiment, amplitude_of
from rfaded_jax.model.params import Params, Terms
from rfaded_jax.model.reaches import River
from rfaded_jax.model.tracing import Scalar, is_exactly
from rfaded_jax.solvers.exact import fickian
from rfaded_jax.solvers.exact.bromwich import Line, loss, plain_line, short_line
from rfaded_jax.solvers.exact.inflow import slope_transform
from rfaded_jax.solvers.exact.quadrature import precision
from rfaded_jax.solvers.exact.reaches import apart, diluted, is_fed, through_reaches
from rfaded_jax.solvers.exact.solution import transform_solution

_BLOCK = 16
_NODES_AT_ONCE = 2**19


def transform(
    experiment: Experiment,
    params: Params,
    terms: Terms,
    river: River | None,
    x: Scalar,
    s: Array,
    slopes: Array | None = None,
) -> Array:
    """The transform at the nodes s. `slopes` is the `slope_transform` of an inflow curve, if it is known."""
    transfer: Any = _uniform if river is None else through_reaches
    load = (experiment.source == "flush") * (x >= 0) * ~is_fed(experiment, x)
    return source(experiment, s, slopes) * (transfer(experiment, params, terms, river, x, s) - load)


def source(experiment: Experiment, s: Array, slopes: Array | None = None) -> Array:
    """The transform of the rate at which a pulse is released, or of the level of the incoming water."""
    if experiment.inflow is not None:
        clock, levels = map(jnp.asarray, experiment.inflow)
        changes = slope_transform(clock - clock[0], levels, s) if slopes is None else slopes
        return (levels[0] - experiment.background + changes) / s
    if is_exactly(experiment.duration, 0.0):
        return jnp.ones_like(s) if experiment.source == "pulse" else 1 / s
    lasts = experiment.duration > 0
    duration = jnp.where(lasts, experiment.duration, 1.0)
    ended = -jnp.expm1(-s * duration) / s
    if experiment.source == "step":
        return jnp.where(lasts, ended, 1 / s)
    return jnp.where(lasts, ended / duration, 1 - s * experiment.duration / 2)


def direct(experiment: Experiment, x: Scalar, t: Array) -> Array:
    """The part that needs no inversion: the inflow where it is read unchanged, and a flush's initial load."""
    if experiment.source == "flush":
        return jnp.where((x < 0) | (is_fed(experiment, x) & (t > 0)), 0.0, 1.0)
    if experiment.inflow is not None:
        clock, levels = map(jnp.asarray, experiment.inflow)
        incoming = jnp.interp(t, clock - clock[0], levels) - experiment.background
    else:
        incoming = (experiment.source == "step") * ((experiment.duration == 0) | (t <= experiment.duration))
    return jnp.where(is_fed(experiment, x) & (t > 0), incoming, 0.0)


def area(experiment: Experiment, params: Params, river: River | None, x: Array, time: Scalar) -> Array:
    """The integrals over all time of the signals at the places `x`, for a release that ends.

    They are the transform at 0, where memory counts only for what it loses: that belongs in `params.decay`.
    Without a closed form, they are the levels that a lasting release reaches long after `time`.
    """
    terms, distance = Terms.of(params), x - experiment.x0
    if terms.fickian and is_exactly(experiment.width, 0.0):
        s = jnp.full(1, 1e-10 / time + 0j)
        return jax.vmap(lambda at: transform(experiment, params, terms, river, at, s)[0].real)(distance)
    pulse, long = experiment.source == "pulse", 1e7 * time
    lasting = replace(experiment, duration=long if pulse else 0.0)
    level = transform_solution(
        lasting, params, x, jnp.full(x.shape, experiment.t0 + long), terms=terms, level=2
    )
    return level * (long if pulse else experiment.duration)


def _uniform(experiment: Experiment, params: Params, terms: Terms, _: None, x: Scalar, s: Array) -> Array:
    v, distance = fickian.outward(experiment, params, x)
    q, pulse = loss(params, terms, s), experiment.source == "pulse"
    at_source, rate = fickian.falloff(params, fickian.transfer(experiment, v, pulse=pulse), v, q)
    passed = at_source * jnp.exp(-distance * rate)
    if pulse:
        return passed
    # Upstream, `passed` is what has crossed x = 0. It lowers an inflow's level there, and raises a flush's.
    passed = passed * jnp.where(x < 0, -1.0, ~is_fed(experiment, x))
    if experiment.source != "flush":
        return passed
    return fickian.retained(params, terms, s, q) * (~is_fed(experiment, x) - passed)


def reach_solution(
    experiment: Experiment,
    params: Params,
    river: River,
    x: Float[Array, " m"],
    t: Float[Array, "m n"],
    *,
    terms: Terms,
    level: int,
) -> Float[Array, "m n"]:
    """The readings in reaches at each of the places `x`, whose row of times `t` shares a Bromwich line."""
    count = len(river.ends)
    own = apart(diluted(params, river), count)[1]
    growth = jax.vmap(lambda one: fickian.growth(replace(params, **one), terms))(own).max()

    def read(x: Scalar, t: Array) -> Array:
        s, weights = _line(jnp.where(t.max() > 0, t.max(), 1.0), growth, level)
        values = weights * transform(experiment, params, terms, river, x, s)
        # exp(s t) factors into a coarse and a fine part, which makes the sum a matrix product.
        age = jnp.maximum(t, 0.0)[:, None]
        fine = jnp.exp(age * (s[:_BLOCK] - s[0])[None, :]) @ values.reshape(-1, _BLOCK).T
        inverse = jnp.sum((fine * jnp.exp(age * s[None, ::_BLOCK])).real, axis=1)
        return jnp.where(t > 0, inverse, 0.0) + direct(experiment, x, t)

    rows = x - experiment.x0, t - experiment.onset
    at_once = max(1, _NODES_AT_ONCE // (_nodes(level) * max(count, 8)))
    if x.size <= at_once:
        signal = jax.vmap(read)(*rows)
    else:
        signal = jax.lax.map(jax.checkpoint(lambda row: read(*row)), rows, batch_size=at_once)
    return experiment.background + getattr(experiment, amplitude_of(experiment)) * signal


def _nodes(level: int) -> int:
    return 128 * 3**level


def _line(end: Scalar, growth: Scalar, level: int) -> Line:
    if level < 2 and precision() < 1e-10:
        return short_line(end, growth, _nodes(level), (1.25, 1.75)[level])
    return plain_line(end, growth, _nodes(level), level)
