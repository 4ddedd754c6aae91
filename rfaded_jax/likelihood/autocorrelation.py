"""How much too small the variances of a fit are, if it takes correlated residuals for independent ones.

The estimate stays as it is. Its variance is the sandwich (Q'Q)^-1 Q'CQ (Q'Q)^-1, where two residuals a
distance d apart have the correlation C = share exp(-d / range). A fitted curve absorbs much of such
noise, so share and range are weighed by their restricted likelihood, and averaged over.
"""

import math
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.special import ndtr, ndtri, softmax

_SHARES = (0.25, 0.5, 0.75, 0.9, 0.99)
_RANGES = 14
_FEWEST_PAIRS = 8
_EVIDENCE = 3.0  # Twice the log-likelihood that correlation must add. Chance does so one time in ten or less.


def variance_inflation(
    residuals: Float[np.ndarray, " n"], design: Float[np.ndarray, "n p"], gap: Float[np.ndarray, " n"]
) -> float:
    """The factor on the variances that makes 95% intervals hold; 1 if no correlation shows.

    Args:
        residuals: In standard deviations, in their order along each series.
        design: Their derivatives in the fitted parameters.
        gap: The distance from the sample before; infinite where a series begins.
    """
    steps = gap[np.isfinite(gap) & (gap > 0)]
    design = design[:, design.any(axis=0)]
    basis, sizes, directions = np.linalg.svd(design / np.linalg.norm(design, axis=0), full_matrices=False)
    known = sizes > 1e-7
    basis, freedom = basis[:, known], residuals.size - known.sum()
    if min(steps.size, freedom) < _FEWEST_PAIRS or not known.any():
        return 1.0
    # The combination of the basis that estimates each parameter.
    estimators = directions[known] / sizes[known, None]
    estimators /= np.linalg.norm(estimators, axis=0) + 1e-300
    columns = np.column_stack([basis, residuals - basis @ (basis.T @ residuals)])
    scatter, usual = columns[:, -1] @ columns[:, -1], np.median(steps)
    length = steps.sum() / np.isinf(gap).sum()

    deviances, inflations = [], []
    for reach in np.geomspace(0.7 * usual, max(length / 3, usual), _RANGES):
        precision = _precision(np.maximum(gap, 1e-3 * usual) / reach)
        for share, (spread, sandwich, log_determinant) in zip(
            _SHARES, _under(precision, columns), strict=True
        ):
            worst = max(
                np.einsum("ip,ij,jp->p", estimators, sandwich, estimators).max(), np.diag(sandwich).mean()
            )
            deviances.append(log_determinant + freedom * math.log(spread / scatter))
            inflations.append(spread / scatter * (share * worst + 1 - share))
    if min(deviances) > -_EVIDENCE:
        return 1.0
    # The 97.5% point of the mixture of normal distributions.
    factors = np.geomspace(1.0, freedom, 400)
    held = ndtr(ndtri(0.975) * np.sqrt(factors[:, None] / inflations)) @ softmax(-np.array(deviances) / 2)
    return float(np.interp(0.975, held, factors))


def _precision(gaps: np.ndarray) -> np.ndarray:
    """The inverse of exp(-distance), which is tridiagonal, in the upper banded form."""
    rest = -np.expm1(-2 * gaps)
    return np.array([-np.exp(-gaps) / rest, 1 / rest + np.append(1 / rest[1:] - 1, 0.0)])


def _under(precision: np.ndarray, columns: np.ndarray) -> Iterator[tuple[float, np.ndarray, float]]:
    """For each share: the generalised sum of squares, Q' precision^-1 Q, and the restricted log determinant.

    `columns` holds Q and then the residuals. With P the precision, C^-1 = (share + (1 - share) P)^-1 P.
    """
    (side, middle), basis, root = precision[:, :, None], columns[:, :-1], cholesky_banded(precision)
    sandwich = basis.T @ cho_solve_banded((root, False), basis)
    product = middle * columns + side * np.roll(columns, 1, axis=0) + np.roll(side * columns, -1, axis=0)
    for share in _SHARES:
        mixed = cholesky_banded((1 - share) * precision + [[0.0], [share]])
        pivots = np.diag(np.linalg.cholesky(columns.T @ cho_solve_banded((mixed, False), product)))
        yield pivots[-1] ** 2, sandwich, 2 * (np.log(mixed[1] / root[1]).sum() + np.log(pivots[:-1]).sum())
