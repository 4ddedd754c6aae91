"""Several starts, the distinct optima that they reach, and which of those rival the best."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import optax

from rfaded_jax.fitting.descent import NEAR, Optimum, descend
from rfaded_jax.fitting.starts import candidates, rescaled
from rfaded_jax.fitting.uncertainty import Estimate, analyse, estimates
from rfaded_jax.likelihood.calibration import Calibration, Linearisation
from rfaded_jax.likelihood.likelihood import Weighting
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.parameters import is_noise, kind_of, reach_of

Progress = Callable[[str], None]
"""Told, in a few words, what is being done now."""


RIVAL = 4.6
"""An optimum with less of a handicap than this, so over a hundredth as probable as the best, is a rival."""

AHEAD = -0.1
"""A rival with less of a handicap than this is more probable than the best, and not just its equal."""


_ROUGH = 0.02  # The gain in log-likelihood at which a trial among many reaches ends.


def handicap(other: Linearisation, best: Linearisation) -> float:
    """The log-likelihood by which `other` trails, less whatever it makes up by being broader.

    A delay can ripple in step with the noise. Such an optimum is high, but so narrow that a lower and
    broader one holds more of the probability. Below zero, `other` is the more probable.
    """
    return other.loss - best.loss - max(_breadth(other) - _breadth(best), 0.0)


def _breadth(point: Linearisation) -> float:
    """The log of the volume in Laplace's approximation, where no coordinate spreads beyond its order, one."""
    if not math.isfinite(point.loss):
        return -math.inf
    return float(-np.log1p(np.maximum(np.linalg.eigvalsh(point.curvature), 0.0)).sum() / 2)


def plateau_of(visited: list[Linearisation]) -> Optimum:
    """The most probable of the points that the descents passed."""
    return Optimum(min(visited, key=lambda point: point.loss - _breadth(point)), False, 0, plateau=True)


def rivals_of(optima: list[Optimum]) -> list[Optimum]:
    """Up to three that rival the first, the strongest first. A plateau must be more probable than it."""

    def behind(other: Optimum) -> float:
        return handicap(other.point, optima[0].point)

    others = [other for other in optima[1:] if other.converged or other.plateau]
    return sorted((o for o in others if behind(o) < (AHEAD if o.plateau else RIVAL)), key=behind)[:3]


def contenders(optima: list[Optimum]) -> list[Optimum]:
    """The best optimum and its rivals."""
    return [optima[0], *rivals_of(optima)]


def covering(
    parameters: dict[str, Estimate], calibration: Calibration, rival: Linearisation, behind: float
) -> dict[str, Estimate]:
    """Widen the intervals to what passes the 95% test near a `rival` with the handicap `behind`."""
    errors = analyse(calibration, rival)
    room = errors.quantile**2 - 2 * max(behind, 0.0)
    if room <= 0:
        return parameters
    theirs = estimates(calibration, rival, replace(errors, quantile=math.sqrt(room)))
    widened, table = dict(parameters), calibration.parameters.table
    for name, own in parameters.items():
        if own.interval is not None:
            lower, upper = theirs[name].interval or (table[name].lower, table[name].upper)
            widened[name] = replace(own, interval=(min(own.interval[0], lower), max(own.interval[1], upper)))
    return widened


def search(
    calibration: Calibration,
    starts: int,
    steps: int,
    optimizer: optax.GradientTransformation | None,
    progress: Progress,
    known: list[Optimum],
) -> list[Optimum]:
    """Descend from each start, the most promising first. Gives these and the `known` optima, best first."""
    progress("Compiling the model and screening starts")
    groups, count = candidates(calibration, starts), len(calibration.plume.reaches)
    # No start is good in many reaches at once, so there the others are tried in one reach at a time.
    whole = groups if count < 2 else [] if known else groups[:1]
    chosen = [min((rescaled(calibration, z) for z in group), key=lambda point: point.loss) for group in whole]
    chosen = sorted((point for point in chosen if np.isfinite(point.loss)), key=lambda point: point.loss)
    if not (chosen or known):
        raise InputError(
            "The model is not finite at any starting point. Check the fixed values and starts, "
            "and that the functions of a Problem are finite on its whole domain."
        )
    found = list(known)
    visited: list[Linearisation] = []

    def descend_from(start: Linearisation) -> Optimum:
        enough = NEAR if count < 2 else _ROUGH
        watch = _watch(found, visited, steps if optimizer is None else None)
        return descend(calibration, start, steps=steps, optimizer=optimizer, enough=enough, give_up=watch)

    for number, start in enumerate(chosen, 1):
        progress(f"Fitting from start {number} of {len(chosen)}")
        found = distinct(calibration, [*found, descend_from(_downstream(calibration, start, steps))])
    for number in range(1, count + 1) if count > 1 and starts > 1 else ():
        progress(f"Trying other starts in reach {number} of {count}")
        own = np.array(
            [
                reach_of(name) == number and kind_of(name) != "velocity"
                for name in calibration.coordinates.names
            ]
        )
        for part in (groups[: len(groups) // 2], groups[len(groups) // 2 :]):
            trials = (
                calibration.linearise(np.where(own, z, found[0].point.z)) for group in part for z in group[:3]
            )
            found = distinct(calibration, [*found, descend_from(min(trials, key=lambda point: point.loss))])
    if visited and "tau" in map(kind_of, calibration.coordinates.names):
        found = distinct(calibration, [*found, plateau_of(visited)])
    return found


def _downstream(calibration: Calibration, start: Linearisation, steps: int) -> Linearisation:
    """Take in one reach's samples after another. All at once, a later reach may lose its curve."""
    reference, x = calibration.weighting.reference, calibration.observations.x
    if reference is None or len(ends := calibration.options.reaches or ()) < 2:
        return start
    names = calibration.coordinates.names
    for number, end in enumerate(ends[:-1], 1):
        later = np.array([is_noise(name) or (reach_of(name) or 0) > number for name in names])
        upstream = calibration.weighted(Weighting(np.where(x > end, 1e4, 1.0) * reference, 0.0))
        upstream = upstream.boxed(later, start.z)
        start = descend(upstream, upstream.linearise_from(*start[:3]), steps=min(steps, 15), enough=0.1).point
    return rescaled(calibration, start.z)


def distinct(calibration: Calibration, optima: list[Optimum]) -> list[Optimum]:
    """The best first, without those that lie on the slopes of a better one."""
    modelled = np.array([not is_noise(name) for name in calibration.coordinates.names])
    kept: list[Optimum] = []
    for optimum in sorted(optima, key=lambda optimum: optimum.point.loss):
        optimum = optimum._replace(point=calibration.ordered(optimum.point))
        if not any(_same(better.point, optimum.point, modelled) for better in kept):
            kept.append(optimum)
    return kept


def _same(optimum: Linearisation, other: Linearisation, modelled: np.ndarray) -> bool:
    """Whether the models are within two standard errors, as the curvature at either point sees it."""
    gap = (other.z - optimum.z) * modelled
    return bool(min(gap @ optimum.curvature @ gap, gap @ other.curvature @ gap) < 4)


def _watch(
    found: list[Optimum], visited: list[Linearisation], steps: int | None
) -> Callable[[Linearisation, int], bool]:
    """End a run that has joined a known optimum, or that cannot catch up with the best at its pace.

    The points on its way are added to `visited`.
    """
    losses: list[float] = []

    def give_up(best: Linearisation, step: int) -> bool:
        losses.append(best.loss)
        visited.append(best)
        for known in found:
            gap = best.z - known.point.z
            if known.converged and best.loss >= known.point.loss and gap @ known.point.curvature @ gap < 0.25:
                return True
        if not found or steps is None or step < 20:
            return False
        behind = handicap(best, found[0].point) - RIVAL
        return behind > 6 * (losses[-11] - best.loss)

    return give_up
