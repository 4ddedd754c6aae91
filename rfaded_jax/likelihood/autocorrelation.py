"""How much too small the variances of a fit are, if it takes correlated residuals for independent ones.

The estimate stays as it is, and its variance is the sandwich (Q'Q)^-1 Q'CQ (Q'Q)^-1. In C, two residuals
a distance d apart have the correlation share exp(-d / range). A fitted curve absorbs much of such noise,
and most at its peak, which then looks quieter than it is. So C may also be louder there: as a whole, or
in its white part. All these unknowns are weighed by their restricted likelihood, and averaged over.
"""

import math

import numpy as np
from jaxtyping import Float
from scipy.linalg.lapack import dptsv
from scipy.special import ndtr, ndtri, softmax

_SHARES = (0.3, 0.6, 0.9, 0.999)
# Factors on the variance at the peak: of the whole, and then of the white part. Their priors are
# 1 / factor^2, as little but the prior bounds what a fit absorbs, and 1 / factor.
_LOUDER = ((1, 1), (3, 1), (10, 1), (30, 1), (100, 1), (1, 10), (1, 100), (10, 10))
_RANGES = 12
_FEWEST_PAIRS = 8

Vector = Float[np.ndarray, " n"]


def variance_inflation(
    residuals: Vector, design: Float[np.ndarray, "n p"], signal: Vector, gap: Vector, evidence: float = 3.0
) -> float:
    """The factor on the variances that makes 95% intervals hold; 1 if no correlation shows.

    Args:
        residuals: In standard deviations, in their order along each series.
        design: Their derivatives in the fitted parameters.
        signal: The model above the background, in the same standard deviations.
        gap: The distance from the sample before; infinite where a series begins.
        evidence: Twice the log-likelihood that correlation must add. Chance adds 3 one time in twenty-five.
    """
    steps = gap[np.isfinite(gap) & (gap > 0)]
    design = design[:, design.any(axis=0)]
    basis, sizes, directions = np.linalg.svd(design / np.linalg.norm(design, axis=0), full_matrices=False)
    known = sizes > 1e-7
    basis, freedom = basis[:, known], residuals.size - known.sum()
    if min(steps.size, freedom) < _FEWEST_PAIRS or not known.any():
        return 1.0
    # The weights of the residuals in each parameter's estimate.
    estimators = basis @ (directions[known] / sizes[known, None])
    estimators /= np.linalg.norm(estimators, axis=0) + 1e-300
    residuals = residuals - basis @ (basis.T @ residuals)
    columns = np.column_stack([basis, residuals / np.linalg.norm(residuals)])
    usual, length = np.median(steps), steps.sum() / np.isinf(gap).sum()
    ranges = np.geomspace(0.7 * usual, max(length / 5, usual), _RANGES)
    gaps = np.maximum(gap, 1e-3 * usual) / ranges[:, None]

    deviances, inflations = np.empty((2, 0))
    height = signal**2 / (np.max(signal**2) + 1e-300)
    for louder, whiter in _LOUDER:
        size = np.sqrt(1 + (louder - 1) * height)[:, None]
        white = (1 + (louder * whiter - 1) * height) / size[:, 0] ** 2
        squares, log_determinants, variances = _under(gaps, white, columns / size, estimators * size)
        deviance = log_determinants + 2 * np.log(size).sum() + freedom * np.log(squares)
        deviances = np.append(deviances, deviance + 2 * math.log(louder**2 * whiter))
        inflations = np.append(inflations, squares * variances)
        if deviances.min() > -evidence:
            return 1.0
    # The 97.5% point of the mixture of normal distributions.
    factors = np.geomspace(1.0, 4 * freedom, 400)
    held = ndtr(ndtri(0.975) * np.sqrt(factors[:, None] / inflations)) @ softmax(-deviances / 2)
    return float(np.interp(0.975, held, factors))


def _under(
    gaps: Float[np.ndarray, "r n"], white: Vector, columns: np.ndarray, estimators: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By share and range: the sum of squares, the restricted log determinant and the largest variance.

    `gaps` are measured in each range, and `columns` holds Q and then the residuals. The inverse P of
    exp(-distance) is tridiagonal. With E the diagonal white part, C^-1 = E^-1 (share E^-1 + P)^-1 P.
    """
    rest = -np.expm1(-2 * gaps)
    side, middle = -np.exp(-gaps) / rest, 1 / rest + np.roll(1 / rest - 1, -1, axis=1)
    whole, solved = _solve(middle, side, estimators)
    linked = np.sum(estimators * solved, axis=1)
    product = middle[..., None] * columns + side[..., None] * np.roll(columns, 1, axis=0)
    product += np.roll(side[..., None] * columns, -1, axis=1)
    found = []
    for share in _SHARES:
        own = (1 - share) * white
        mixed, solved = _solve(middle + share / own, side, product)
        pivots = np.diagonal(np.linalg.cholesky(columns.T / own @ solved), axis1=1, axis2=2)
        log_determinant = mixed - whole + 2 * np.log(pivots[:, :-1]).sum(axis=1) + np.log(own).sum()
        found.append(
            (pivots[:, -1] ** 2, log_determinant, (share * linked + own @ estimators**2).max(axis=1))
        )
    squares, log_determinants, variances = np.hstack(found)
    return squares, log_determinants, variances


def _solve(middle: np.ndarray, side: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log determinants and the solutions of several tridiagonal systems. Each `side` begins with 0."""
    right = np.broadcast_to(right, (*middle.shape, right.shape[-1]))
    pivots, _, solved, _ = dptsv(middle.ravel(), side.ravel()[1:], right.reshape(middle.size, -1))
    return np.log(pivots).reshape(middle.shape).sum(axis=1), solved.reshape(right.shape)
