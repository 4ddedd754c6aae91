"""Releases that last: differences of step responses, and quadrature over the age of the tracer."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from rfaded_jax.model.params import Params, Terms
from rfaded_jax.model.tracing import Scalar
from rfaded_jax.solvers.exact.fourier import peak_velocity, spread
from rfaded_jax.solvers.exact.quadrature import Split, gauss, panels, tiny


def node_count(level: int) -> int:
    """Ages at which `mean_over_ages` evaluates."""
    return 2 * int(32 * 1.5**level)


def started(response: Callable[[Scalar], Any], t: Scalar) -> Any:
    """`response(t)` for t > 0 and zero before, without evaluating it there."""
    return jax.tree.map(lambda value: jnp.where(t > 0, value, 0.0), response(jnp.where(t > 0, t, 1.0)))


def _arrival(params: Params, terms: Terms, width: Scalar, x: Scalar, time: Scalar) -> tuple[Scalar, Scalar]:
    """About when the peak passes x, in mobile time, and how long that takes as a share of it."""
    distance = jnp.abs(x) + width
    diffusion = distance**params.beta / (params.k_beta + tiny())
    arrival = time
    for _ in range(2):
        speed = jnp.abs(peak_velocity(params, spread(params, terms, width, arrival))) + tiny()
        arrival = jnp.clip(jnp.minimum(distance / speed, diffusion), 1e-20 * time, 1e3 * time)
    return arrival, jnp.clip(spread(params, terms, width, arrival) / (speed * arrival), 1e-6, 1.0)


def mean_over_ages(
    response: Callable[[Scalar], Any],
    params: Params,
    terms: Terms,
    width: Scalar,
    x: Scalar,
    time: Scalar,
    span: Scalar,
    level: int,
) -> Any:
    """The mean of `response` over the mobile times from `time - span` to `time` > 0; it is 0 before 0.

    The nodes are even in asinh of the log age, which crowds them around the arrival of the peak.
    """
    fixed, core, at, when = jax.lax.stop_gradient((params, width, x, time))
    arrival, sharpness = _arrival(fixed, terms, core, at, when)
    brief = span < 1e-5 * time
    length = jnp.where(brief, time / 2, span)
    youngest = jnp.maximum(time - length, 1e-10 * jnp.minimum(arrival, when))
    ends = jnp.arcsinh(jnp.log(jnp.stack([youngest, time]) / arrival) / sharpness)
    quarter = (ends[1] - ends[0]) / 4
    middle = jax.lax.stop_gradient(jnp.clip(0.0, ends[0] + quarter, ends[1] - quarter))
    u, weights = panels(jnp.stack([ends[0], middle, ends[1]]), node_count(level) // 2)
    ages = arrival * jnp.exp(sharpness * jnp.sinh(u))
    weights *= ages * sharpness * jnp.cosh(u) / length

    even, even_weights = gauss(node_count(level))
    ages, weights = jnp.where(brief, time - span * even, ages), jnp.where(brief, even_weights, weights)
    return jax.tree.map(lambda values: jnp.sum(weights * values), jax.vmap(response)(ages))


def mean_over_duration(
    response: Callable[[Scalar, Scalar], Split],
    params: Params,
    terms: Terms,
    t: Scalar,
    duration: Scalar,
    level: int,
) -> Scalar:
    """The mean of an impulse response from t - duration to t.

    `response(t, integrated)` gives it, or its time integral where `integrated`. The same two
    calls serve for a difference of integrals, or for a Gauss rule where that would cancel.
    """
    fixed, when = jax.lax.stop_gradient((params, t / params.retardation))
    core = spread(fixed, terms, 0.0, when)
    passage = t * core / (core + jnp.abs(peak_velocity(fixed, core)) * when)
    # A coarse inversion is noisier than the other responses, so its differences cancel sooner.
    brief = duration < (2e-2 if terms.memory and level == 0 else 2e-3) * passage
    times = t - duration * jnp.where(brief, gauss(2)[0], jnp.arange(2))
    parts = jax.vmap(lambda time: started(lambda time: response(time, ~brief), time))(times)
    parts = parts._replace(rest=jnp.where(times > 0, parts.rest, jnp.inf))
    return jnp.where(brief, parts.value.mean(), parts.drop() / jnp.where(brief, 1.0, duration))
