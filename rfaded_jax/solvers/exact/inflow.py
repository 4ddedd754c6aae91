"""The response to a measured inflow curve.

All points share one Bromwich line, so the curve is transformed once however long it is.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from rfaded_jax.model.experiment import Experiment
from rfaded_jax.model.params import Params, Terms
from rfaded_jax.model.tracing import Numbers, Scalar, namespace
from rfaded_jax.solvers.exact import fickian, fourier_modes
from rfaded_jax.solvers.exact.bromwich import doubled, loss, plain_line
from rfaded_jax.solvers.exact.quadrature import map_points

_BLOCK = 32


def slope_transform(times: Float[Numbers, " m"], levels: Float[Numbers, " m"], s: Numbers) -> Numbers:
    """The Laplace transform of the slope of the piecewise-linear curve, at evenly spaced s.

    exp(-s t) factors into a coarse and a fine part, which makes the sum a matrix product.
    """
    xp = namespace(times, levels, s)
    bends = xp.diff(xp.pad(xp.diff(levels) / xp.diff(times), 1))
    coarse = xp.exp(-s[::_BLOCK, None] * times[None, :])
    fine = xp.exp(-(s[:_BLOCK] - s[0])[None, :] * times[:, None])
    return ((coarse * bends[None, :]) @ fine).ravel() / s


def changes_response(
    experiment: Experiment,
    params: Params,
    terms: Terms,
    x: Float[Array, " n"],
    t: Float[Array, " n"],
    level: int,
) -> Float[Array, " n"]:
    """The response to the curve's changes from its first value, at times t since its first point."""
    assert experiment.inflow is not None
    times, levels = (jnp.asarray(part) for part in experiment.inflow)
    times -= times[0]
    end = jax.lax.stop_gradient(jnp.where(t.max() > 0, t.max(), times[-1]))
    growth = (fickian if terms.fickian else fourier_modes).growth(params, terms)
    s, weights = plain_line(end, growth, doubled(512 if terms.fickian else 192, level), level)
    weights = weights * slope_transform(times, levels, s) / s
    q = loss(params, terms, s)

    def tail(x: Scalar, t: Scalar) -> Scalar:
        if not terms.fickian:
            unit = jax.lax.stop_gradient(end / params.retardation)
            expansion = fourier_modes.expand(params, terms, 0.0, x, jnp.where(t > 0, t, end), level, "tail")
            return expansion.read(
                fourier_modes.amplitudes(expansion.theta, q, unit * q * weights * jnp.exp(s * t), unit)
            )
        rate, factor = (jnp.where(x < 0, *pair) for pair in zip(upstream, downstream, strict=True))
        return jnp.sum((factor * jnp.exp(s * t - fickian.outward(experiment, params, x)[1] * rate)).real)

    def side(sign: float) -> tuple[Array, Array]:
        v = fickian.outward(experiment, params, sign)[0]
        at_source, rate = fickian.falloff(params, fickian.transfer(experiment, v, pulse=False), v, q)
        return rate, weights * at_source

    upstream, downstream = side(-1.0), side(1.0)
    nodes = s.size * (1 if terms.fickian else 8 * fourier_modes.node_counts(level)[0])
    response = map_points(tail, nodes, x, jnp.maximum(t, 0))

    # The filter would round the curve's corners where they arrive undamped: upstream, and at
    # an inlet that prescribes what is read.
    fed = jnp.interp(t, times, levels - levels[0])
    prescribed = experiment.domain == "column" and (
        (experiment.inlet == "flux") == (experiment.concentration == "flux")
    )
    return jnp.where(x < 0, fed - response, jnp.where(prescribed & (x == 0), fed, response))
