"""Invert a Laplace transform that has a cut along the negative axis and a chain of poles, as a delay brings.

The path climbs Bromwich's line until it is above every pole that matters, then runs left until
exp(s t) is negligible. It is plain NumPy, for reference solutions.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from jaxtyping import Bool, Complex, Float

DEPTH = 32.0
"""What lies more than DEPTH / t to the left of the rightmost singularity adds less than 2e-14."""

MAX_TURNS = 2e4
"""The largest height * span that callers invert. Each unit of it costs about three nodes."""


@cache
def _legendre() -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(16)
    return (nodes + 1) / 2, weights / 2


def gauss(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights of the 16-point Gauss rule on each panel between `edges`, real or complex."""
    nodes, weights = _legendre()
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()


def octaves(t: Float[np.ndarray, " nt"]) -> Iterator[tuple[float, Bool[np.ndarray, " nt"]]]:
    """Group the positive times: yield each group's largest, its span, and which times belong to it."""
    exponent = np.frexp(t)[1]
    for value in np.unique(exponent[t > 0]):
        chosen = (t > 0) & (exponent == value)
        yield float(t[chosen].max()), chosen


def invert(
    transform: Callable[[Complex[np.ndarray, "ns 1"]], Complex[np.ndarray, "ns n"]],
    t: Float[np.ndarray, " nt"],
    *,
    abscissa: float = 0.0,
    height: float = 0.0,
    depth: float = DEPTH,
) -> tuple[Float[np.ndarray, "nt n"], Float[np.ndarray, " nt"]]:
    """Invert the transforms of n real functions at one octave of times.

    Args:
        transform: Maps a column of s to one column for each function.
        t: The times.
        abscissa: No singularity lies to the right of it.
        height: No singularity with Re s > abscissa - depth / min(t) lies above it.
        depth: The path ends at Re s = -depth / min(t).

    Returns:
        The values, and an estimate of their rounding error.
    """
    span = t.max()
    right, top, end = abscissa * span + 3, height * span + 6, -depth * span / t.min()
    up = right + 1j * np.linspace(0, top, math.ceil(top / 5) + 1)
    left = np.linspace(right, end, math.ceil((right - end) / 7) + 1) + 1j * top
    nodes, weights = gauss(np.concatenate([up, left[1:]]) / span)
    values, size = np.zeros((len(t), 1)), np.zeros(len(t))
    for start in range(0, len(nodes), 2048):
        s = nodes[start : start + 2048]
        waves, terms = np.exp(t[:, None] * s) * weights[start : start + 2048], transform(s[:, None])
        values = values + (waves @ terms).imag
        size += np.abs(waves) @ np.abs(terms).max(axis=1)
    return values / math.pi, size * np.finfo(float).eps
