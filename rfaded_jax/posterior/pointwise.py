"""The noise of single samples: their density given all others, and new ones."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from scipy.special import ndtri, stdtrit

from rfaded_jax.likelihood.likelihood import Chain, Likelihood
from rfaded_jax.likelihood.noise import noise_of
from rfaded_jax.model.layout import Values
from rfaded_jax.model.options import Options

_NOISE_DRAWS = 10


def left_out(likelihood: Likelihood, fixed: Mapping, draws: Mapping, models: ArrayLike) -> np.ndarray:
    """log p(c_i | all other c, parameters), for each draw and its row of model readings."""
    return np.asarray(_each(_conditional, likelihood, dict(fixed), dict(draws), models))


def replicates(
    likelihood: Likelihood, fixed: Mapping, draws: Mapping, models: np.ndarray, seed: int
) -> np.ndarray:
    """New data for each of them."""
    keys = jax.random.split(jax.random.key(seed % 2**32), len(models))
    return np.asarray(_each(Likelihood.replicate, likelihood, dict(fixed), dict(draws), models, keys))


@eqx.filter_jit
def _each(function: Callable, likelihood: Likelihood, fixed: dict, draws: dict, *rows: ArrayLike) -> Array:
    return jax.vmap(lambda values, *row: function(likelihood, fixed | values, *row))(draws, *rows)


def _conditional(likelihood: Likelihood, values: Values, model: Float[Array, " n"]) -> Float[Array, " n"]:
    """The likelihood conditions a sample on those before it. Leaving it out needs those after it too.

    The correlated part of the noise is a Markov process that looks the same in both directions. So
    the filter, run each way, gives two independent estimates of it, which share only its prior.
    """
    if likelihood.chain is None:
        return likelihood.pointwise(values, model)
    z, log_scale = replace(likelihood, chain=None).standardise(values, model)
    order, gap = map(jnp.asarray, likelihood.chain)
    backward = replace(likelihood, chain=Chain(order[::-1], jnp.roll(gap, -1)[::-1]))
    share = jnp.maximum(values["correlation_share"], 1e-8)
    precision, weighted = -1 / share, jnp.zeros_like(z)
    for direction in (likelihood, backward):
        surprise, log_total = direction.standardise({**values, "correlation_share": share}, model)
        spread = jnp.exp(log_total - log_scale)
        variance = jnp.maximum(spread**2 - (1 - share), 1e-14)
        precision, weighted = precision + 1 / variance, weighted + (z - surprise * spread) / variance
    spread = jnp.sqrt(1 / precision + 1 - share)
    # The filter passes over a non-detect, for which this comes to a mean of zero and a spread of one.
    return likelihood.log_density((z - weighted / precision) / spread, log_scale + jnp.log(spread))


def with_noise(
    options: Options, rows: Sequence[Values], curves: Float[np.ndarray, "s ..."]
) -> Float[np.ndarray, "m ..."]:
    """Several new samples about each curve, for quantiles at each point.

    All points share the same evenly spread noise values, which keeps a band smooth.
    """
    count, shape = len(rows) * _NOISE_DRAWS, (-1,) + (1,) * (curves.ndim - 1)
    shares = (np.random.default_rng(0).permutation(count).reshape(shape) + 0.5) / count
    z = ndtri(shares) if options.student_t is None else stdtrit(options.student_t, shares)
    m = np.repeat(curves, _NOISE_DRAWS, axis=0)
    noise = noise_of(options)
    each = {kind: [np.broadcast_to(row[kind], curves.shape[1:]) for row in rows] for kind in noise.parameters}
    levels = {kind: np.repeat(values, _NOISE_DRAWS, axis=0) for kind, values in each.items()}
    with jax.enable_x64():
        return noise.draw(m, np.asarray(noise.scale(levels, m)) * z)
