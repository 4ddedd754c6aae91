"""Standard errors and intervals from the curvature at an optimum."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float

from rfaded_jax.fitting.propagation import degrees_of_freedom, ends, quantile
from rfaded_jax.fitting.search.descent import Optimum, expand, newton_step, pinned
from rfaded_jax.likelihood.calibration import Calibration
from rfaded_jax.likelihood.objective import Expansion
from rfaded_jax.model.parameters import Parameter

_RIDGE = 1e-12


@dataclass(frozen=True)
class Estimate:
    """What a fit says about one parameter.

    Attributes:
        value: The best value, or the fixed one.
        free: Whether it was fitted.
        stderr: Its standard error. None if it is fixed, at a limit, or not determined at all.
        interval: The 95% interval, within the parameter's range; an open end is infinite.
            None if it is fixed or not determined at all.
        limit: "lower" or "upper" if it sits at that end of its range, or of the search.
    """

    value: float
    free: bool
    stderr: float | None = None
    interval: tuple[float, float] | None = None
    limit: str | None = None


@dataclass(frozen=True)
class Uncertainty:
    """The linear error analysis of the free parameters, in the order of the coordinates.

    Attributes:
        names: The free parameters.
        covariance: Theirs; very large along what the data leave open.
        determined: Whether the data bound each at all.
        looseness: Its standard error on a scale that is free of units; from 1 on it says little.
        inflation: How much each variance was raised, because fitting makes the noise look smaller.
        quantile: The standard errors in half a 95% interval.
    """

    names: tuple[str, ...]
    covariance: Float[np.ndarray, "p p"]
    determined: np.ndarray
    looseness: Float[np.ndarray, " p"]
    inflation: Float[np.ndarray, " p"]
    quantile: float

    @cached_property
    def stderr(self) -> Float[np.ndarray, " p"]:
        """The square roots of the variances."""
        return np.sqrt(np.diag(self.covariance))


def analyse(calibration: Calibration, optimum: Optimum) -> Uncertainty:
    """Invert Fisher's information, as least squares does.

    A parameter that is pushed against a limit with slope g stays within about 1 / g of it. That
    is added to its curvature, so it widens the others' errors by what it can really move. In a river the
    priors' widths bound the errors, even where they are flat.
    """
    box, point, names, detected = (
        calibration.coordinates,
        optimum.point,
        calibration.names,
        calibration.detected,
    )
    freedom = degrees_of_freedom(calibration.layout, names, detected, calibration.smoothness)
    jacobian = point.jacobian
    walls = np.diag(
        pinned(point, box.lower, box.upper) * point.gradient**2 + box.flat(point.z) * box.firmness
    )
    if not calibration.options.correlated:
        curvature = (point.curvature + walls) * (freedom / detected if math.isfinite(freedom) else 1.0)
    else:
        curvature = _restricted(calibration, optimum).curvature + walls
    inner, firmer = (_invert(curvature, ridge) for ridge in (_RIDGE, 100 * _RIDGE))
    inflation = np.diag(inner) / np.diag(_invert(point.curvature + walls, _RIDGE))
    covariance = jacobian @ inner @ jacobian.T
    # A variance that comes from the ridge, and not from the data, changes with the ridge.
    determined = np.diag(covariance) < 1.5 * np.diag(jacobian @ firmer @ jacobian.T)
    rows = [calibration.layout[name].row for name in names]
    looseness = list(map(_looseness, rows, point.z, np.sqrt(np.diag(inner))))
    return Uncertainty(names, covariance, determined, np.array(looseness), inflation, quantile(freedom))


def _restricted(calibration: Calibration, optimum: Optimum) -> Expansion:
    """The point with its noise parameters estimated by restricted maximum likelihood, in Newton steps.

    A fitted curve absorbs some of the noise. For independent residuals the factor n / (n - p) makes
    up for that; correlated ones lose far more, and in their range as well as their size.
    """
    box, start, noise = calibration.coordinates, optimum.point, ~calibration.modelled
    modelled = calibration.modelled & ~pinned(start, box.lower, box.upper)
    # A few factors of e bound the search: with little data the range can run off to infinity.
    lower, upper = np.maximum(box.lower, start.z - 4), np.minimum(box.upper, start.z + 4)

    def at(z: np.ndarray) -> tuple[float, Expansion]:
        point = expand(calibration, np.clip(z, lower, upper), optimum.defect).point
        block = point.curvature[np.ix_(modelled, modelled)]
        return point.loss + np.linalg.slogdet(block + np.diag(1e-6 * np.diag(block) + 0.01))[1] / 2, point

    (loss, point), share = at(start.z), 1.0
    for _ in range(30):
        shifts = np.diag(np.where(point.z + 1e-6 < upper, 1e-6, -1e-6))
        slopes = np.array(
            [
                (at(point.z + d)[0] - loss) / d.sum() if own else 0.0
                for d, own in zip(shifts, noise, strict=True)
            ]
        )
        step = newton_step(
            point.curvature, slopes, noise & ~pinned(point._replace(gradient=slopes), lower, upper)
        )
        if not -share * step @ slopes > 1e-4:
            break
        trial = at(point.z + np.clip(share * step, -1.0, 1.0))
        (loss, point), share = (trial, min(2 * share, 1.0)) if trial[0] < loss else ((loss, point), share / 4)
    return point


def _invert(curvature: np.ndarray, ridge: float) -> np.ndarray:
    scale = 1 / np.sqrt(np.diag(curvature) + 1e-8)
    levels, directions = np.linalg.eigh(scale[:, None] * curvature * scale)
    root = scale[:, None] * directions / np.sqrt(np.maximum(levels, 0.0) + ridge)
    return root @ root.T


def _looseness(parameter: Parameter, z: float, error: float) -> float:
    """1 where the error is half the value, or a fifth of a bounded range."""
    if parameter.prior[0] == "Uniform":
        return error / (0.2 * (parameter.upper - parameter.lower))
    if parameter.transform == "linear":
        return error / (0.5 * max(1.0, abs(z)))
    relative = error if parameter.transform == "log" else error / max(-math.expm1(-z), 1e-30)
    return relative if parameter.transform == "variance" else 2 * relative


def estimates(calibration: Calibration, point: Expansion, errors: Uncertainty) -> dict[str, Estimate]:
    """Every parameter's value, with the errors of the free ones."""
    box, values = calibration.coordinates, calibration.values(point.z)
    result = {name: Estimate(values[name], free=False) for name in calibration.layout}
    for i, name in enumerate(errors.names):
        parameter, value, error = calibration.layout[name].row, values[name], float(errors.stderr[i])
        limit = "lower" if point.z[i] <= box.lower[i] else "upper" if point.z[i] >= box.upper[i] else None
        lower, upper = map(float, ends(value, errors.quantile * error, parameter.transform))
        interval = (
            (max(lower, parameter.lower), min(upper, parameter.upper)) if errors.determined[i] else None
        )
        if parameter.transform == "variance" and point.z[i] == 0:
            value = 0.0
        result[name] = Estimate(value, True, error if interval and not limit else None, interval, limit)
    return result


def covering(
    parameters: dict[str, Estimate], calibration: Calibration, rival: Optimum, behind: float
) -> dict[str, Estimate]:
    """Widen the intervals to what passes the 95% test near a `rival` with the handicap `behind`."""
    errors = analyse(calibration, rival)
    room = errors.quantile**2 - 2 * max(behind, 0.0)
    if room <= 0:
        return parameters
    theirs, widened = (
        estimates(calibration, rival.point, replace(errors, quantile=math.sqrt(room))),
        dict(parameters),
    )
    for name, own in parameters.items():
        if own.interval is not None:
            row = calibration.layout[name].row
            lower, upper = theirs[name].interval or (row.lower, row.upper)
            widened[name] = replace(own, interval=(min(own.interval[0], lower), max(own.interval[1], upper)))
    return widened
