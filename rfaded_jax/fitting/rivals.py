"""Other optima that the data cannot rule out, and intervals that take them in."""

import math
from dataclasses import replace

import numpy as np

from rfaded_jax.fitting.descent import Optimum
from rfaded_jax.fitting.uncertainty import Estimate, analyse, estimates
from rfaded_jax.likelihood.calibration import Calibration, Linearisation

RIVAL = 4.6
"""An optimum with less of a handicap than this, so over a hundredth as probable as the best, is a rival."""

AHEAD = -0.1
"""A rival with less of a handicap than this is more probable than the best, and not just its equal."""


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


def covering(
    parameters: dict[str, Estimate],
    calibration: Calibration,
    rival: Linearisation,
    behind: float,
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
