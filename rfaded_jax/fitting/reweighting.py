"""Weights that use the tails of a curve, but never at the cost of its peak.

No model fits a real curve to its noise. A likelihood that may choose its own weights then fits the
tails and calls the peak noise; one that may choose its correlation fits only the steps between
neighbours. So a fit begins with plain weights, and changes them only as far as its curve stays nearly
as close to the data as that first one.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rfaded_jax.data.groups import group_rows
from rfaded_jax.fitting.descent import Keeps, Optima, pinned
from rfaded_jax.fitting.goodness import SYSTEMATIC
from rfaded_jax.fitting.search import contenders, distinct
from rfaded_jax.likelihood.autocorrelation import variance_inflation
from rfaded_jax.likelihood.calibration import Calibration, Linearisation
from rfaded_jax.likelihood.likelihood import Weighting, chain_of
from rfaded_jax.model.parameters import is_noise

Carry = Callable[[Calibration, Optima], Optima]
"""Takes optima over to a changed calibration."""

_ROUNDS = 12
_SETTLED = 0.03  # The change in the log of any weight at which reweighting ends.
_FLOORS = (0.03, 0.1, 0.3, 1.0)  # Of the reference, as shares of its largest value.
_SHARES = (1.0, 0.9, 0.6, 0.3)
_NEAR = 0.1  # Of the peak.
_WORSE = 1.5  # By this factor a sum of squares exceeds another clearly.
_MOST_LOSS = 0.1  # Of efficiency.
_CLEAR = 25.0  # The log-likelihood by which a curve that is plain to see must stay ahead of none at all.


def plainly_weighted(calibration: Calibration) -> Calibration:
    """With noise of one size throughout, if its size would follow a curve, and without correlation."""
    data = calibration.observations
    follows = calibration.likelihood.noise.follows_a_curve and data.sigma is None
    return calibration.weighted(
        Weighting(_by_station(calibration, np.abs(data.c), np.max) if follows else None, 0.0)
    )


def _by_station(
    calibration: Calibration, values: np.ndarray, size: Callable[[np.ndarray], Any]
) -> np.ndarray:
    """For each sample the size of all `values`; or, with reaches, of those at its own station."""
    sizes = np.full(values.size, size(values))
    if calibration.options.reaches is not None:
        for rows in group_rows(calibration.observations.x).values():
            sizes[rows] = size(values[rows]) if rows.size >= 6 and np.ptp(values[rows]) else sizes[rows]
    return sizes


def keeps_the_peak(calibration: Calibration, plain: Linearisation) -> Keeps:
    """The test of a curve: it stays near the `plain` one, or else it is a good fit in its own right.

    Reaches are there to follow every station, so with them no station's misfit may grow by much either.
    """
    data = calibration.observations
    seen, height = ~data.censored, _by_station(calibration, data.c, np.ptp)
    c, (order, gap) = (data.c / height)[seen], chain_of(data.select(seen))[0]
    total, least = np.sum((c - c.mean()) ** 2), np.sum(((plain.model / height)[seen] - c) ** 2)

    stations = group_rows(data.x[seen][order]).values() if calibration.options.reaches else ()
    before = ((plain.model / height)[seen] - c)[order]

    def keeps(point: Linearisation) -> bool:
        residuals = ((point.model / height)[seen] - c)[order]
        for own, first in ((residuals[rows], before[rows]) for rows in stations):
            if own @ own > _WORSE * max(first @ first, np.sum(np.diff(own) ** 2) / 2, 1e-6 * own.size):
                return False
        scatter = np.sum(np.diff(residuals)[np.isfinite(gap[1:])] ** 2) / 2
        near, squares = np.all(np.abs(point.model - plain.model) <= _NEAR * height), np.sum(residuals**2)
        return bool(
            (near or squares <= max(_WORSE * scatter, SYSTEMATIC * total))
            and squares <= least + _MOST_LOSS * total
        )

    return keeps


def reweight(
    plain: Calibration, optima: Optima, keeps: Keeps, carry: Carry, explore: Carry
) -> tuple[Calibration, Optima]:
    """From the optima under plain weights to those under the fit's own.

    `explore` adds the optima that other starts reach. Plain weights hardly see the tails, so the
    best one for those may lie elsewhere.
    """
    calibration = plain
    if plain.weighting.reference is not None:
        calibration, optima = _follow(plain, optima, keeps, carry) or _hold(plain, optima, keeps, carry)
        if np.ptp(np.log(optima[0].point.scale)) > math.log(2):
            best = optima[0]
            optima = [each for each in explore(calibration, optima) if keeps(each.point)] or optima
            if optima[0].point.loss < best.point.loss - 1:
                calibration, optima = _follow(calibration, optima, keeps, carry) or (calibration, optima)
    if "correlation_share" not in plain.coordinates.names:
        return calibration, optima
    clear = min(_CLEAR, _lead(calibration, optima[0].point) / 2)
    for share in _SHARES:
        trial = calibration.weighted(calibration.weighting._replace(most_share=share))
        found = carry(trial, contenders(optima))
        if keeps(found[0].point) and _lead(trial, found[0].point) >= clear:
            return trial, [each for each in found if keeps(each.point)]
    return calibration, optima


def _lead(calibration: Calibration, point: Linearisation) -> float:
    """The log-likelihood that the curve has over the background alone."""
    return calibration.linearise_from(point.z, 0 * point.signal, point.slopes).loss - point.loss


def _follow(
    calibration: Calibration, optima: Optima, keeps: Keeps, carry: Carry
) -> tuple[Calibration, Optima] | None:
    """Make the fitted curve the reference until the two agree. None if that loses the peak."""
    moving = optima[:1]
    for _ in range(_ROUNDS):
        calibration = _about(calibration, moving[0].point.model)
        moving = carry(calibration, moving)
        point = moving[0].point
        if not keeps(point):
            return None
        change = np.log(_about(calibration, point.model).linearise_from(*point[:3]).scale / point.scale)
        if np.abs(change).max() < _SETTLED or not moving[0].converged:
            break
    return calibration, [
        each for each in carry(calibration, [*moving, *contenders(optima)[1:]]) if keeps(each.point)
    ] or moving


def _hold(plain: Calibration, optima: Optima, keeps: Keeps, carry: Carry) -> tuple[Calibration, Optima]:
    """Keep the plain curve for the reference, and raise its tails until the peak is kept."""
    curve = optima[0].point.model
    for floor in (0.0, *_FLOORS):
        calibration = _about(plain, np.hypot(curve, floor * _by_station(plain, np.abs(curve), np.max)))
        if keeps((found := carry(calibration, optima[:1]))[0].point):
            return calibration, found
    return plain, optima


def _about(calibration: Calibration, reference: np.ndarray) -> Calibration:
    return calibration.weighted(calibration.weighting._replace(reference=reference))


def allow_for_correlation(calibration: Calibration, optima: Optima) -> tuple[Calibration, Optima]:
    """Discount the likelihood by what the correlation of the residuals at the best optimum calls for."""
    best, data, nu = optima[0].point, calibration.observations, calibration.likelihood.student_t
    if np.abs(best.model - data.c).max() <= 1e-6 * np.abs(data.c).max():
        return calibration, optima
    order, gap = chain_of(data.select(~data.censored))[0]
    rows = np.flatnonzero(~data.censored)[order]
    modelled = ~pinned(calibration, best) & [not is_noise(name) for name in calibration.coordinates.names]
    pulls = best.standardised if nu is None else best.standardised / (1 + best.standardised**2 / nu)
    excess = best.model - calibration.values(best.z)["background"]
    signal = excess * np.asarray(calibration.likelihood.noise.stretch(data.c)) / best.scale
    # Noise that the user has declared is overruled only on strong evidence.
    evidence = 7.0 if calibration.weighting.reference is None else 3.0
    design = best.design[np.ix_(rows, modelled)]
    inflation = variance_inflation(pulls[rows], design, signal[rows], _alike(np.asarray(gap)), evidence)
    if inflation > 1 and excess @ excess > 2 * np.sum((best.model - data.c) ** 2):
        inflation = min(inflation, max(_lead(calibration, best) / _CLEAR, 1.0))
    calibration = calibration.weighted(calibration.weighting._replace(inflation=inflation), best.model)
    return calibration, distinct(
        calibration, [each._replace(point=calibration.linearise_from(*each.point[:3])) for each in optima]
    )


def _alike(gap: np.ndarray) -> np.ndarray:
    """The gaps, in the mean gap of their own series: a curve that is wider is misfitted more widely too."""
    series = np.split(gap, np.flatnonzero(np.isinf(gap))[1:])
    return np.concatenate([gaps / (gaps[1:].mean() if gaps[1:].any() else 1.0) for gaps in series])
