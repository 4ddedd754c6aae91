"""The methods that the paper's Tables 1 and 2 compare with, in NumPy.

The paper credits them to Yang, Liu and Turner (2010). They are written here from their textbook
definitions. Each gives the matrix A of du/dt = -A u + f on the interior nodes, with u = 0 at both ends.
"""

import math

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import binom

import rfaded_jax as rf


def matrix_transform(p: rf.Params, nx: int, length: float) -> np.ndarray:
    """Fractional powers of the three-point Laplacian."""
    values, vectors = np.linalg.eigh(_hessenberg(np.pad([-1.0, 2, -1], (0, nx - 3))) * (nx / length) ** 2)
    powers = p.k_alpha * values ** (p.alpha / 2) + p.k_beta * values ** (p.beta / 2)
    return vectors * powers @ vectors.T


def grunwald(p: rf.Params, nx: int, length: float) -> np.ndarray:
    """The standard Grunwald formula for alpha, and the one shifted by a node for beta."""
    k = np.arange(nx)
    low = _hessenberg(np.append(0, (-1.0) ** k * binom(p.alpha, k))[:nx])
    high = _hessenberg((-1.0) ** k * binom(p.beta, k))
    return _riesz(p, low, high, length / nx)


def l1_l2(p: rf.Params, nx: int, length: float) -> np.ndarray:
    """u' (L1, for alpha) or u'' (L2, for beta) is held constant on each cell, and integrated exactly."""
    k = np.arange(nx + 1.0)
    first = np.convolve(np.diff(k ** (1 - p.alpha)), [0, 1, -1])[:nx]
    low = _hessenberg(first) / math.gamma(2 - p.alpha)

    cells = toeplitz(np.diff(k ** (2 - p.beta))[:-1], np.zeros(nx - 1))
    high = cells @ _hessenberg(np.pad([1.0, -2, 1], (0, nx - 3)))
    high[:, 0] += (2 - p.beta) * k[1:-1] ** (1 - p.beta)  # The slope at the wall.
    return _riesz(p, low, high / math.gamma(3 - p.beta), length / nx)


def _hessenberg(weights: np.ndarray) -> np.ndarray:
    """The matrix whose row i is the sum over k of weights[k] u[i + 1 - k]."""
    return toeplitz(weights[1:], np.pad(weights[1::-1], (0, len(weights) - 3)))


def _riesz(p: rf.Params, low: np.ndarray, high: np.ndarray, h: float) -> np.ndarray:
    """Join two left derivatives, on a unit step, with their mirror images."""
    terms = [(p.k_alpha, p.alpha, low), (p.k_beta, p.beta, high)]
    return sum(
        k * (left + left[::-1, ::-1]) / (2 * math.cos(math.pi * order / 2) * h**order)
        for k, order, left in terms
    )
