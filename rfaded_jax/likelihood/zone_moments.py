"""The link from a storage zone's moments to its parameters, both dimensionless.

Data measure the travel time, the variance and the loss that a stretch adds. A zone can supply any part of
each, so in the logarithms of the parameters every such sum is an L-shaped ridge. The link has the logarithms
of the three sums, of the residence time, and of the odds of the zone's part against the rest. With the sums
held, any residence time and odds give about the same curve: a fast zone disperses, and a slow one is a loss.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rfaded_jax.model.tracing import Numbers, namespace
from rfaded_jax.prediction.plume import Classical

KINDS = ("exchange", "storage", "k_beta", "velocity", "decay")
"""The parameters of the link. Their places hold the residence time, the odds, and the three sums."""


class ZoneMoments(NamedTuple):
    """The link for each reach, in units of its `Scales`. Any positive numbers leave it one to one.

    Attributes:
        age: The travel time.
        window: How long the curve lasts after its peak. A longer visit to the zone is a loss.
        decays: 1 where `decay` is free, and else 0.
    """

    age: Numbers
    window: Numbers
    decays: Numbers

    @classmethod
    def of(cls, plume: Classical, decays: np.ndarray) -> "ZoneMoments":
        """The link in which sums of 1 give this plume. Each reach widens the curve of those before it."""
        widths = np.sqrt(2 * np.cumsum(plume.time**2)).reshape(np.shape(plume.time))
        return cls(
            *np.broadcast_arrays(plume.age / plume.time, 4 * widths / plume.time, decays.astype(float))
        )

    def numbers(self, u: Any) -> tuple[Any, Any]:
        """The parameters in the rows of `KINDS`, and the log determinant of the slopes of their logs."""
        xp = namespace(u, self.age)
        residence, odds = self.window * xp.exp(u[0]), u[1]
        variance, time, loss = 2 * xp.exp(u[2]), self.age * xp.exp(u[3]), xp.exp(u[4])
        rates = self._rates(residence, xp) * xp.stack([time / variance, xp.ones_like(time), time / loss])
        top = rates.max(axis=0)
        ratios = rates / top

        def parts(z: Any) -> tuple[Any, Any, Any]:
            """The odds, the slope of their log, and the rests. z is the logit of the zone's largest part."""
            zone, others = 1 / (1 + xp.exp(-z)), 1 / (1 + xp.exp(z))
            rest = (1 - ratios) + ratios * others
            each = ratios * zone / rest
            return each.sum(0), others * (each / rest).sum(0) / each.sum(0), rest

        def newton(z: Any) -> Any:
            total, slope, _ = parts(z)
            return z - (xp.log(total) - odds) / slope

        if xp is jnp:
            z = jax.lax.stop_gradient(jax.lax.fori_loop(0, 4, lambda _, z: newton(z), odds - 0.5))
        else:
            z = newton(newton(newton(newton(odds - 0.5))))
        # The last step alone carries the derivative of the root.
        z = newton(z)
        _, slope, rest = parts(z)
        storage, mobile = 1 / ((1 + xp.exp(-z)) * top * rest[1]), time * rest[1]
        held = mobile * (1 + storage / (1 + residence)) / self.age
        rates = xp.stack(
            [variance * rest[0] * (self.age / time) ** 2 / 2, xp.ones_like(time), loss * rest[2]]
        )
        numbers = xp.concatenate([xp.stack([self.age * storage / residence, storage]), rates / held])
        return numbers, -xp.logaddexp(0.0, z) - xp.log(slope) - xp.log(rest).sum(0)

    def moments(self, numbers: np.ndarray) -> np.ndarray:
        """The inverse of `numbers`."""
        exchange, storage, k_beta, velocity, decay = numbers
        residence = self.age * storage / exchange
        mobile = self.age / (velocity * (1 + storage / (1 + residence)))
        zone = self._rates(residence, np) * storage * mobile
        time = mobile + zone[1]
        rest = np.stack([2 * k_beta / velocity * (time / self.age) ** 2, mobile, decay / velocity])
        variance, time, loss = zone + rest
        return np.log([residence / self.window, (zone / rest).sum(0), variance / 2, time / self.age, loss])

    def _rates(self, residence: Any, xp: Any) -> Any:
        """The variance, delay and loss for each unit of time in the zone.

        They are the moments of an exponential time, cut off at the window, with five terms for exp(w).
        The loss falls off faster: a zone whose tail the data show must not be bound by a loss near 0.
        """
        w = self.window / residence
        third = w**3 / 6 + w**4 / 24
        lost = self.decays / residence / (1 + (w / 3) ** 4)
        moments = xp.stack([2 * residence * third, w**2 / 2 + third, lost])
        return moments / (1 + w + w**2 / 2 + third)
