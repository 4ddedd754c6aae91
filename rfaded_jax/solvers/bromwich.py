"""Invert a Laplace transform that has a cut along the negative axis and a chain of poles, as a delay brings.

The path climbs Bromwich's line until it is above every pole that matters, then runs left until
exp(s t) is negligible. It is plain NumPy, for reference solutions.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from jaxtyping import Bool, Complex, Float

DEPTH = 64.0
"""The path ends at Re s = -DEPTH / span, where exp(s t) < 2e-14 for every t above span / 2."""

MAX_TURNS = 2e4
"""The largest height * span that is worth its cost, of about three nodes for each unit."""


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
    """Group the positive times: yield a span, and which of them lie between span / 2 and span."""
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
    """Invert the transforms of n real functions at one octave of times, whose largest is the span.

    Args:
        transform: Maps a column of s to one column for each function.
        t: The times.
        abscissa: No singularity lies to the right of it.
        height: No singularity with Re s > -depth / span lies above it.
        depth: Where the path ends, in units of 1 / span.

    Returns:
        The values, and an estimate of their rounding error.
    """
    span = t.max()
    right, top = abscissa * span + 3, height * span + 6
    up = right + 1j * np.linspace(0, top, math.ceil(top / 5) + 1)
    left = np.linspace(right, -depth, math.ceil((right + depth) / 7) + 1) + 1j * top
    nodes, weights = gauss(np.concatenate([up, left[1:]]) / span)
    values, size = np.zeros((len(t), 1)), np.zeros(len(t))
    for start in range(0, len(nodes), 2048):
        s = nodes[start : start + 2048]
        waves, terms = np.exp(t[:, None] * s) * weights[start : start + 2048], transform(s[:, None])
        values = values + (waves @ terms).imag
        size += np.abs(waves) @ np.abs(terms).max(axis=1)
    return values / math.pi, size * np.finfo(float).eps
