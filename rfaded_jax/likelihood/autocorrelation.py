"""How much too small the variances of a fit are, if it takes correlated residuals for independent ones.

The estimate stays as it is, and its variance is the sandwich (Q'Q)^-1 Q'CQ (Q'Q)^-1. In C, two residuals
a distance d apart have the correlation share exp(-d / range). A fitted curve absorbs much of such noise,
and most at its peak, which then looks quieter than it is. So C may also be louder there: as a whole, or
in its white part. All these unknowns are weighed by their restricted likelihood, and averaged over.
"""

import math
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float
from scipy.linalg import cho_solve_banded, cholesky_banded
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
    precisions = [_precision(np.maximum(gap, 1e-3 * usual) / reach) for reach in ranges]

    found: list[tuple[float, float]] = []
    height = signal**2 / (np.max(signal**2) + 1e-300)
    for louder, whiter in _LOUDER:
        size = np.sqrt(1 + (louder - 1) * height)[:, None]
        white = (1 + (louder * whiter - 1) * height) / size[:, 0] ** 2
        for precision in precisions:
            for squares, log_determinant, variances in _under(
                precision, white, columns / size, estimators * size
            ):
                deviance = log_determinant + 2 * np.log(size).sum() + freedom * math.log(squares)
                found.append((deviance + 2 * math.log(louder**2 * whiter), squares * variances.max()))
        if min(found)[0] > -evidence:
            return 1.0
    deviances, inflations = np.transpose(found)
    # The 97.5% point of the mixture of normal distributions.
    factors = np.geomspace(1.0, 4 * freedom, 400)
    held = ndtr(ndtri(0.975) * np.sqrt(factors[:, None] / inflations)) @ softmax(-deviances / 2)
    return float(np.interp(0.975, held, factors))


def _precision(gaps: np.ndarray) -> np.ndarray:
    """The inverse of exp(-distance), which is tridiagonal, in the upper banded form."""
    rest = -np.expm1(-2 * gaps)
    return np.array([-np.exp(-gaps) / rest, 1 / rest + np.append(1 / rest[1:] - 1, 0.0)])


def _under(
    precision: np.ndarray, white: np.ndarray, columns: np.ndarray, estimators: np.ndarray
) -> Iterator[tuple[float, float, np.ndarray]]:
    """For each share: the generalised sum of squares, the restricted log determinant, and the variances.

    `columns` holds Q and then the residuals. With P the precision and E the diagonal white part,
    C^-1 = E^-1 (share E^-1 + P)^-1 P.
    """
    (side, middle), root = precision[:, :, None], cholesky_banded(precision)
    linked = np.sum(estimators * cho_solve_banded((root, False), estimators), axis=0)
    product = middle * columns + side * np.roll(columns, 1, axis=0) + np.roll(side * columns, -1, axis=0)
    for share in _SHARES:
        own = (1 - share) * white
        mixed = cholesky_banded(precision + np.array([0 * own, share / own]))
        pivots = np.diag(np.linalg.cholesky(columns.T / own @ cho_solve_banded((mixed, False), product)))
        log_determinant = (
            2 * (np.log(mixed[1] / root[1]).sum() + np.log(pivots[:-1]).sum()) + np.log(own).sum()
        )
        yield pivots[-1] ** 2, log_determinant, share * linked + own @ estimators**2
