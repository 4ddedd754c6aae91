"""Coordinates in which the posterior of a reach with a storage zone has no sharp bend.

Stations measure the travel time, the variance and the loss that a reach adds. A zone can supply any part of
each, and in the logarithms of the parameters every such sum is an L-shaped ridge. So the sampler moves in the
logarithms of the three sums, of the residence time, and of the odds of the zone's part against the rest.

Such a reach often has two modes: a fast zone that disperses, and a slow one that takes tracer away. With the
sums held, a chain can jump from one to the other.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rfaded_jax.model.tracing import Numbers

KINDS = ("exchange", "storage", "k_beta", "velocity", "decay")
"""The parameters that are replaced. Their places hold the residence time, the odds, and the three sums."""

_AFRESH = (False, True, False, True)  # The offers to each zone, in one step of a chain.
_STRIDE = 3.0
_APART, _ODDS, _SPREADS = 3.5, -0.5, (1.5, 2.0)


class MomentCoordinates(NamedTuple):
    """The change of coordinates, for several reaches at once. Any positive numbers leave it exact.

    Attributes:
        length: Of each reach.
        age, variance: Roughly, the travel time and the variance that it adds.
        window: How long the curve at its end lasts after its peak. A longer visit to the zone is a loss.
        decays: 1 where its `decay` is free, and else 0.
    """

    length: Float[Numbers, " r"]
    age: Float[Numbers, " r"]
    variance: Float[Numbers, " r"]
    window: Float[Numbers, " r"]
    decays: Float[Numbers, " r"]

    def parameters(self, u: Float[Array, "5 r"]) -> tuple[Float[Array, "5 r"], Array]:
        """The parameters, and the log of the determinant of the Jacobian of their logarithms."""
        residence, odds = self.window * jnp.exp(u[0]), u[1]
        variance, time, loss = self.variance * jnp.exp(u[2]), self.age * jnp.exp(u[3]), jnp.exp(u[4])
        rates = self._rates(residence, jnp) * jnp.stack([time / variance, jnp.ones_like(time), time / loss])
        top = rates.max(axis=0)
        ratios = rates / top

        def log_odds(z: Array) -> tuple[Array, tuple[Array, Array]]:
            """Their sum and its slope, where the largest of the zone's three parts has the logit z."""
            rest = (1 - ratios) + ratios * jax.nn.sigmoid(-z)
            each = ratios * jax.nn.sigmoid(z) / rest
            return jnp.log(each.sum(0)), (jax.nn.sigmoid(-z) * (each / rest).sum(0) / each.sum(0), rest)

        def newton(z: Array) -> Array:
            value, (slope, _) = log_odds(z)
            return z - (value - odds) / slope

        # The last step alone carries the derivative of the root.
        z = newton(jax.lax.stop_gradient(jax.lax.fori_loop(0, 4, lambda _, z: newton(z), odds - 0.5)))
        slope, rest = log_odds(z)[1]
        storage, mobile = jax.nn.sigmoid(z) / top / rest[1], time * rest[1]
        k_beta = variance * rest[0] * self.length**2 / (2 * mobile * time**2)
        values = jnp.stack(
            [storage / residence, storage, k_beta, self.length / mobile, loss * rest[2] / mobile]
        )
        return values, jnp.sum(jax.nn.log_sigmoid(-z) - jnp.log(slope) - jnp.log(rest).sum(0))

    def coordinates(self, values: Float[np.ndarray, "5 r"]) -> Float[np.ndarray, "5 r"]:
        """The inverse of `parameters`."""
        exchange, storage, k_beta, velocity, decay = values
        residence, mobile = storage / exchange, self.length / velocity
        zone = self._rates(residence, np) * storage * mobile
        time = mobile + zone[1]
        rest = np.stack([2 * k_beta * mobile * (time / self.length) ** 2, mobile, decay * mobile])
        sums = (zone + rest) / np.stack([self.variance, self.age, np.ones_like(time)])
        return np.log([residence / self.window, (zone / rest).sum(0), *sums])

    def _rates(self, residence: Any, xp: Any) -> Any:
        """The variance, delay and loss for each unit of time in the zone.

        They are the moments of an exponential time, cut off at the window, with five terms for exp(w).
        """
        w = self.window / residence
        third = w**3 / 6 + w**4 / 24
        moments = xp.stack([2 * residence * third, w**2 / 2 + third, self.decays / residence])
        return moments / (1 + w + w**2 / 2 + third)


def jump_zones(
    log_posterior: Callable[[Array], Array], u: Array, known: Array, places: np.ndarray, key: Array
) -> Array:
    """Offer each zone Metropolis jumps: to a fast or a slow one that is drawn afresh, and in its odds alone.

    The latter cross the long flat stretch on which the zone does all of the spreading.
    `known` is the log posterior at `u`, and each row of `places` holds one zone's first two coordinates.
    """
    centres, spreads = np.array([[-_APART, _ODDS], [_APART, _ODDS]]), np.array(_SPREADS)

    def log_proposal(pair: Array) -> Array:
        return jax.nn.logsumexp(-jnp.sum(((pair[None] - centres) / spreads[None]) ** 2, axis=1) / 2)

    def offer(state: tuple[Array, Array], row: tuple) -> tuple[tuple[Array, Array], None]:
        (u, here), (place, noise, afresh) = state, row
        pair = jnp.where(noise[0] < 0, *centres) + spreads * noise[1:3]
        pair = jnp.where(afresh, pair, u[place].at[1].add(_STRIDE * noise[1]))
        other = u.at[place].set(pair)
        there = log_posterior(other)
        odds = there - here + afresh * (log_proposal(u[place]) - log_proposal(pair))
        moves = jnp.isfinite(there) & (jax.scipy.special.log_ndtr(noise[3]) < odds)
        return (jnp.where(moves, other, u), jnp.where(moves, there, here)), None

    afresh = np.repeat(_AFRESH, len(places))
    rows = np.tile(places, (len(_AFRESH), 1)), jax.random.normal(key, (afresh.size, 4)), afresh
    return jax.lax.scan(offer, (u, known), rows)[0][0]
