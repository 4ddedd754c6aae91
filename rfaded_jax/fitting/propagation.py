"""The one way in which a fit's errors reach what follows from it: intervals, bands and forecasts."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import stdtrit

from rfaded_jax.model.field import Smoothness
from rfaded_jax.model.layout import Layout


def effective_count(layout: Layout, free: Sequence[str], smoothness: Mapping[str, Smoothness]) -> float:
    """The number of parameters, in which an unknown function counts for those that the data determine."""
    return len(layout.reported(free)) + sum(each.effective for each in smoothness.values())


def degrees_of_freedom(
    layout: Layout, free: Sequence[str], detected: int, smoothness: Mapping[str, Smoothness]
) -> float:
    """n - p where the noise level is fitted; infinite where it is known."""
    fitted = any(layout[name].row.role == "noise" for name in free)
    return (
        max(detected - effective_count(layout, layout.modelled(free), smoothness), 1) if fitted else math.inf
    )


def quantile(freedom: float, level: float = 0.95) -> float:
    """Student's t, for a two-sided interval."""
    return float(stdtrit(min(freedom, 1e9), (1 + level) / 2))


def ends(value: Any, reach: Any, transform: str = "linear") -> tuple[Any, Any]:
    """The interval that lies `reach` from a value to first order; see `Parameter` for the transforms.

    It is symmetric in the logarithm for a positive value, unless that may well be zero.
    """
    if transform == "linear":
        return value - reach, value + reach
    if transform == "log" or reach < 0.5 * value:
        factor = np.where(reach < 30 * value, np.exp(np.minimum(reach / value, 30)), np.inf)
        return value / factor, value * factor
    if transform == "variance":
        return math.sqrt(max(value * (value - 2 * reach), 0.0)), math.sqrt(value * (value + 2 * reach))
    return max(value - reach, 0.0), value + reach


class Errors(NamedTuple):
    """The errors of some parameters, which follow Student's t with so many degrees of `freedom`."""

    names: tuple[str, ...]
    covariance: Float[np.ndarray, "p p"]
    freedom: float

    def reach(self, slopes: Float[np.ndarray, "p ..."], level: float = 0.95) -> Any:
        """Half the interval of each quantity, from its slopes in the parameters."""
        variance = np.sum(slopes * (self.covariance @ slopes), axis=0)
        return quantile(self.freedom, level) * np.sqrt(np.maximum(variance, 0.0))

    def draws(self, count: int, sizes: Float[np.ndarray, " p"]) -> Float[np.ndarray, "count p"]:
        """Random errors. First order says nothing of one above a parameter's size, so they shrink to that."""
        if not count:
            return np.empty((0, sizes.size))
        spread, random = np.sqrt(np.diag(self.covariance)), np.random.default_rng(0)
        divisor = np.maximum(spread, 1e-300)
        levels, directions = np.linalg.eigh(np.clip(self.covariance / divisor[:, None] / divisor, -1.0, 1.0))
        root = spread[:, None] * directions * np.sqrt(np.maximum(levels, 0))
        shares, turns = np.linalg.svd(root / np.where(sizes == 0, np.inf, sizes)[:, None])[1:]
        errors = random.standard_normal((count, sizes.size)) / np.hypot(1, shares) @ turns @ root.T
        freedom = min(self.freedom, 1e9)
        return errors * np.sqrt(freedom / random.chisquare(freedom, (count, 1)))
