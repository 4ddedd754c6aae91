"""Readings at increasing times: their noise, their smoothing, and where they cross a level."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

DENSE = 100
"""From this many readings on, a record is a logger's, in which a single reading counts for little."""


@dataclass(frozen=True)
class Readings:
    """The readings of one series, at increasing times.

    Attributes:
        t, c: The times and concentrations. A non-detect counts as 0.
        limit: How much higher each may be: a non-detect's limit, and otherwise 0.
        sigma: The size of each one's noise, as stated or as its neighbours show it.
        noise: The usual size.
        inferred: How much of each was not read but inferred, above a ceiling or in a gap.
    """

    t: NDArray
    c: NDArray
    limit: NDArray
    sigma: NDArray
    noise: float
    inferred: NDArray | float = 0.0

    @classmethod
    def of(cls, t: NDArray, c: NDArray, limit: NDArray, sigma: NDArray | None) -> "Readings":
        """Readings with their noise, which is taken from their scatter if `sigma` is None."""
        scattered = scatter(t, c)
        return cls(t, c, limit, scattered if sigma is None else sigma, noise_level(scattered, c))


def scatter(t: NDArray, c: NDArray) -> NDArray:
    """Each reading's distance from the cubic through its neighbours, scaled to the size of the noise.

    These are the pseudo-residuals of Gasser, Sroka and Jennen-Steinmetz (1986), of a higher order.
    Where readings are too sparse to follow the curve, they hold that error too.
    """
    times = sliding_window_view(t, 5)
    times = (times - times[:, :1]) / (times[:, -1:] - times[:, :1])
    weights = np.stack([1 / np.delete(times[:, [j]] - times, j, 1).prod(1) for j in range(5)], axis=1)
    residuals = (weights * sliding_window_view(c, 5)).sum(1) / np.linalg.norm(weights, axis=1)
    return np.pad(np.abs(residuals), 2, mode="edge")


def noise_level(scattered: NDArray, c: NDArray) -> float:
    """The usual standard deviation of a reading: no less than that of rounding to the last digit."""
    steps = np.abs(np.diff(c))
    rounding = steps[steps > 0].min() / np.sqrt(12) if np.count_nonzero(steps) > 8 else 0.0
    return float(max(1.4826 * np.median(scattered), rounding))


def slope_of(t: NDArray, c: NDArray, noise: float) -> tuple[float, float]:
    """The slope of some readings, and its standard error."""
    if t.size < 10:
        return 0.0, np.inf
    slope = np.polyfit(t - t[0], c, 1)[0]
    return slope, max(np.std(c - slope * (t - t[0])), noise, 1e-100) / (np.std(t) * np.sqrt(t.size))


def running_median(c: NDArray, reach: int = 2) -> NDArray:
    """The readings without spikes and dropouts of up to `reach` samples."""
    return np.median(sliding_window_view(np.pad(c, reach, mode="reflect"), 2 * reach + 1), axis=1)


def running_mean(c: NDArray, reach: int) -> NDArray:
    """The mean of each reading and `reach` more on each side, as far as the record goes."""
    if not reach:
        return c
    index, sums = np.arange(c.size), np.concatenate([[0.0], np.cumsum(c)])
    low, high = np.maximum(index - reach, 0), np.minimum(index + reach + 1, c.size)
    return (sums[high] - sums[low]) / (high - low)


def rise_through(t: NDArray, c: NDArray, level: float, top: int) -> float:
    """The last time before the reading `top` at which c is at `level`. NaN if it is always above."""
    below = np.flatnonzero(c[:top] <= level)
    if not below.size or c[top] <= level:
        return np.nan
    pair = slice(below[-1], below[-1] + 2)
    return float(np.interp(level, c[pair], t[pair]))


def fall_through(t: NDArray, c: NDArray, level: float, top: int) -> float:
    """The first time after the reading `top` at which c is at `level`. NaN if it stays above."""
    return -rise_through(-t[::-1], c[::-1], level, c.size - 1 - top)
