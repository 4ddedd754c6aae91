"""Velocity and dispersion from the growth of a curve's mean time and variance.

Over a length L, v = L / mean and D = variance v^3 / (2 L). That is exact for the flux-averaged
concentration of the advection-dispersion equation (Kreft and Zuber, 1978).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Uncertain(NamedTuple):
    """A value, and its change under each independent cause of error."""

    value: float
    errors: NDArray

    def minus(self, other: "Uncertain") -> "Uncertain":
        """The difference from a value whose errors have other causes."""
        return Uncertain(self.value - other.value, np.r_[self.errors, -other.errors])

    def times(self, factor: float) -> "Uncertain":
        """The product with an exact number."""
        return Uncertain(factor * self.value, factor * self.errors)

    def into(self, numerator: float) -> "Uncertain":
        """An exact number divided by this one."""
        return Uncertain(numerator / self.value, -numerator / self.value**2 * self.errors)


def transport(length: float, mean: Uncertain, variance: Uncertain) -> dict[str, Uncertain]:
    """The "velocity" and "dispersion" over a length, as far as the mean and the variance are above 0."""
    if not mean.value > 0:
        return {}
    found = {"velocity": mean.into(length)}
    if variance.value > 0:
        value = variance.value * length**2 / (2 * mean.value**3)
        relative = variance.errors / variance.value - 3 * mean.errors / mean.value
        found["dispersion"] = Uncertain(value, value * relative)
    return found
