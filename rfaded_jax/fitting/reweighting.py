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
from rfaded_jax.fitting.goodness import SYSTEMATIC
from rfaded_jax.fitting.search.descent import Optimum, SearchOptions, descend, expand, pinned
from rfaded_jax.fitting.search.multistart import Optima, contenders, distinct
from rfaded_jax.fitting.search.polish import with_signal
from rfaded_jax.likelihood.autocorrelation import variance_inflation
from rfaded_jax.likelihood.calibration import Calibration
from rfaded_jax.likelihood.likelihood import Weighting, chain_of
from rfaded_jax.likelihood.noise import noise_of
from rfaded_jax.likelihood.objective import Expansion

Keeps = Callable[[Expansion], bool]
"""Says whether the curve at a point keeps the peak of the data."""

Explore = Callable[[Calibration, Optima], Optima]
"""Adds, to the known optima, those that other starts reach."""

_ROUNDS = 12
_SETTLED = 0.03  # The change in the log of any weight at which reweighting ends.
_FLOORS = (0.03, 0.1, 0.3, 1.0)  # Least values to try for the reference curve, as shares of its peak.
_SHARES = (1.0, 0.9, 0.6, 0.3)
_NEAR = 0.1  # A curve within this share of the peak of the plain fit keeps the peak.
_WORSE = 1.5  # By this factor a sum of squares exceeds another clearly.
_MOST_LOSS = 0.1  # The most Nash-Sutcliffe efficiency that other weights may cost.
_CLEAR = 25.0  # The lead in log-likelihood over no curve at all that any weights must leave a clear curve.


def settle_weights(
    calibration: Calibration,
    known: Optima,
    searching: SearchOptions,
    explore: Explore | None,
    scouts: Optima | None = None,
) -> tuple[Calibration, Keeps, Optima, Optima]:
    """The weighted calibration, the test of a curve, and the optima under plain weights and under its own.

    Plain weights hardly see the tails, so the best optimum for those may lie elsewhere. `explore` looks for
    it; without that, only the `known` optima and the `scouts` are carried over.
    """

    def look(at: Calibration, found: Optima, others: Optima) -> Optima:
        found = distinct(at, [*found, *_carry(at, others, searching)])
        return found if explore is None else explore(at, found)

    if calibration.weighting.settled:
        return calibration, lambda _: True, (optima := look(calibration, [], known)), optima
    data = calibration.observations
    follows = noise_of(calibration.options).follows_a_curve and data.sigma is None
    reference = _by_station(calibration, np.abs(data.c), np.max) if follows else None
    calibration = calibration.weighted(Weighting(reference, 0.0, smoothness=calibration.smoothness))
    plain = optima = look(calibration, [], known)
    keeps = keeps_the_peak(calibration, plain[0].point)
    if follows:
        calibration, optima = _follow(calibration, plain, keeps, searching) or _hold(
            calibration, plain, keeps, searching
        )
        if np.ptp(np.log(optima[0].point.scale / plain[0].point.scale)) > math.log(2):
            best = optima[0]
            optima = [each for each in look(calibration, optima, scouts or []) if keeps(each.point)] or optima
            if optima[0].point.loss < best.point.loss - 1:
                calibration, optima = _follow(calibration, optima, keeps, searching) or (calibration, optima)
    if "correlation_share" in calibration.coordinates.kinds:
        clear = min(_CLEAR, _lead(calibration, optima[0]) / 2)
        for share in _SHARES:
            trial = calibration.weighted(calibration.weighting._replace(most_share=share))
            found = _carry(trial, contenders(optima), searching)
            if keeps(found[0].point) and _lead(trial, found[0]) >= clear:
                return trial, keeps, plain, [each for each in found if keeps(each.point)]
    return calibration, keeps, plain, optima


def _carry(calibration: Calibration, optima: Optima, searching: SearchOptions) -> Optima:
    """Take optima over to other weights. A broad stretch that is no optimum stays where it is."""
    found = [
        descend(
            calibration, each.point.z[None], searching, steps=searching.heat * each.converged if i else None
        )
        for i, each in enumerate(optima)
    ]
    return distinct(calibration, found)


def _by_station(
    calibration: Calibration, values: np.ndarray, size: Callable[[np.ndarray], Any]
) -> np.ndarray:
    """For each sample the size of the `values` in its part; or, with reaches, at its own station there."""
    sizes, parts = np.empty(values.size), _parts(calibration)
    for rows in group_rows(parts).values():
        sizes[rows] = size(values[rows])
    for rows in group_rows(_stations(calibration)).values() if calibration.options.reaches else ():
        sizes[rows] = size(values[rows]) if rows.size >= 6 and np.ptp(values[rows]) else sizes[rows]
    return sizes


def _parts(calibration: Calibration) -> np.ndarray:
    parts = calibration.forward.sharing.parts
    return np.take(parts, calibration.series) if parts else 0 * calibration.series


def _stations(calibration: Calibration) -> np.ndarray:
    """For each sample a number that those of one part and one place have in common."""
    places = np.unique(calibration.observations.x, return_inverse=True)[1]
    return _parts(calibration) * places.size + places


def keeps_the_peak(calibration: Calibration, plain: Expansion) -> Keeps:
    """The test of a curve: it stays near the `plain` one, or else it is a good fit in its own right.

    Reaches are there to follow every station, so with them no station's misfit may grow by much either.
    """
    data = calibration.observations
    seen, height = data._measured, _by_station(calibration, data.c, np.ptp)
    c, (order, gap) = (data.c / height)[seen], chain_of(data if seen.all() else data.select(seen))[0]
    total = sum(rows.size * c[rows].var() for rows in group_rows(_parts(calibration)[seen]).values())
    least = np.sum(((plain.model / height)[seen] - c) ** 2)

    stations = group_rows(_stations(calibration)[seen][order]).values() if calibration.options.reaches else ()
    before = ((plain.model / height)[seen] - c)[order]

    def keeps(point: Expansion) -> bool:
        residuals = ((point.model / height)[seen] - c)[order]
        weighted = (point.residuals / point.scale)[seen][order]
        for own, first, z in ((residuals[rows], before[rows], weighted[rows]) for rows in stations):
            # Test the weighted residuals too: the plain ones rest on a few samples at the peak.
            scatters = all(each @ each <= _WORSE * np.sum(np.diff(each) ** 2) / 2 for each in (own, z))
            if own @ own > _WORSE * max(first @ first, 1e-6 * own.size) and not scatters:
                return False
        scatter = np.sum(np.diff(residuals)[np.isfinite(gap[1:])] ** 2) / 2
        near, squares = np.all(np.abs(point.model - plain.model) <= _NEAR * height), np.sum(residuals**2)
        return bool(
            (near or squares <= max(_WORSE * scatter, SYSTEMATIC * total))
            and squares <= least + _MOST_LOSS * total
        )

    return keeps


def _lead(calibration: Calibration, optimum: Optimum) -> float:
    """The log-likelihood that the curve has over the background alone."""
    return with_signal(calibration, optimum, 0 * optimum.point.signal).point.loss - optimum.point.loss


def _follow(
    calibration: Calibration, optima: Optima, keeps: Keeps, searching: SearchOptions
) -> tuple[Calibration, Optima] | None:
    """Make the fitted curve the reference until the two agree. None if that loses the peak."""
    moving = optima[:1]
    for _ in range(_ROUNDS):
        calibration = _about(calibration, moving[0].point.model)
        moving = _carry(calibration, moving, searching)
        if not keeps(point := moving[0].point):
            return None
        own = calibration.forward.sharing.at(calibration.coordinates.values(point.z), calibration.series)
        change = np.log(noise_of(calibration.options).scale(own, point.model) / point.scale)
        if np.abs(change).max() < _SETTLED or not moving[0].converged:
            break
    carried = _carry(calibration, [*moving, *contenders(optima)[1:]], searching)
    return calibration, [each for each in carried if keeps(each.point)] or moving


def _hold(
    plain: Calibration, optima: Optima, keeps: Keeps, searching: SearchOptions
) -> tuple[Calibration, Optima]:
    """Keep the plain curve for the reference, and raise its tails until the peak is kept."""
    curve = optima[0].point.model
    for floor in (0.0, *_FLOORS):
        calibration = _about(plain, np.hypot(curve, floor * _by_station(plain, np.abs(curve), np.max)))
        if keeps((found := _carry(calibration, optima[:1], searching))[0].point):
            return calibration, found
    return plain, optima


def _about(calibration: Calibration, reference: np.ndarray) -> Calibration:
    return calibration.weighted(calibration.weighting._replace(reference=reference))


def allow_for_correlation(calibration: Calibration, optima: Optima) -> tuple[Calibration, Optima]:
    """Discount the likelihood by what the correlation of the residuals at the best optimum calls for."""
    best, data, nu = optima[0].point, calibration.observations, calibration.options.student_t
    if calibration.options.independent or np.abs(best.model - data.c).max() <= 1e-6 * np.abs(data.c).max():
        return calibration, optima
    order, gap = chain_of(data if data._measured.all() else data.select(data._measured))[0]
    rows = np.flatnonzero(data._measured)[order]
    modelled = calibration.modelled & ~pinned(
        best, calibration.coordinates.lower, calibration.coordinates.upper
    )
    pulls = best.standardised if nu is None else best.standardised / (1 + best.standardised**2 / nu)
    values = calibration.coordinates.values(best.z)
    excess = best.model - calibration.forward.baseline(values, calibration.series, data.t)
    signal = excess * np.asarray(noise_of(calibration.options).stretch(data.c)) / best.scale
    # Where the user chose the noise model, only strong evidence of correlation widens the errors.
    evidence = 7.0 if calibration.weighting.reference is None else 3.0
    design = best.design[np.ix_(modelled, rows)].T
    inflation = variance_inflation(pulls[rows], design, signal[rows], _alike(np.asarray(gap)), evidence)
    if inflation == 1:
        return calibration, optima
    if excess @ excess > 2 * np.sum((best.model - data.c) ** 2):
        inflation = min(inflation, max(_lead(calibration, optima[0]) / _CLEAR, 1.0))
    calibration = calibration.weighted(calibration.weighting._replace(inflation=inflation), best.model)
    tempered = [each._replace(point=expand(calibration, each.point.z, each.defect).point) for each in optima]
    return calibration, distinct(calibration, tempered)


def _alike(gap: np.ndarray) -> np.ndarray:
    """The gaps, in the mean gap of their own series: a curve that is wider is misfitted more widely too."""
    series = np.split(gap, np.flatnonzero(np.isinf(gap))[1:])
    return np.concatenate([gaps / (gaps[1:].mean() if gaps[1:].any() else 1.0) for gaps in series])
