"""Standard errors and intervals from the curvature at an optimum."""

import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from scipy.special import stdtrit

from rfaded_jax.fitting.descent import pinned
from rfaded_jax.likelihood.calibration import Calibration, Linearisation
from rfaded_jax.model.parameters import Parameter, is_noise, role_of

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

    @property
    def stderr(self) -> Float[np.ndarray, " p"]:
        """The square roots of the variances."""
        return np.sqrt(np.diag(self.covariance))


def degrees_of_freedom(free: tuple[str, ...], detected: int) -> float:
    """n - p where the noise level is fitted; infinite where it is known."""
    fitted = any(role_of(name) == "noise" for name in free)
    return detected - sum(not is_noise(name) for name in free) if fitted else math.inf


def quantile(freedom: float, level: float = 0.95) -> float:
    """Student's t, for a two-sided interval."""
    return float(stdtrit(min(freedom, 1e9), (1 + level) / 2))


def analyse(calibration: Calibration, point: Linearisation) -> Uncertainty:
    """Invert Fisher's information, as least squares does.

    A parameter that is pushed against a limit with slope g stays within about 1 / g of it. That
    is added to its curvature, so it widens the others' errors by what it can really move.
    """
    box, jacobian, detected = calibration.coordinates, point.jacobian, calibration.detected
    freedom = degrees_of_freedom(box.names, detected)
    walls = np.diag(np.where(pinned(calibration, point), point.gradient**2, 0.0))
    if calibration.likelihood.chain is None:
        curvature = (point.curvature + walls) * (freedom / detected if math.isfinite(freedom) else 1.0)
    else:
        curvature = _restricted(calibration, point).curvature + walls
    inner, firmer = (_invert(curvature, ridge) for ridge in (_RIDGE, 100 * _RIDGE))
    inflation = np.diag(inner) / np.diag(_invert(point.curvature + walls, _RIDGE))
    covariance = jacobian @ inner @ jacobian.T
    # A variance that comes from the ridge, and not from the data, changes with the ridge.
    determined = np.diag(covariance) < 1.5 * np.diag(jacobian @ firmer @ jacobian.T)
    rows = [calibration.parameters.table[name] for name in box.names]
    looseness = list(map(_looseness, rows, point.z, np.sqrt(np.diag(inner))))
    return Uncertainty(box.names, covariance, determined, np.array(looseness), inflation, quantile(freedom))


def _restricted(calibration: Calibration, point: Linearisation) -> Linearisation:
    """The point with its noise parameters estimated by restricted maximum likelihood.

    A fitted curve absorbs some of the noise. For independent residuals the factor n / (n - p) makes
    up for that; correlated ones lose far more, and in their range as well as their size.
    """
    from scipy.optimize import minimize

    box = calibration.coordinates
    noise = np.array([is_noise(name) for name in box.names])
    modelled = ~noise & ~pinned(calibration, point)

    def at(levels: np.ndarray) -> Linearisation:
        z = point.z.copy()
        z[noise] = levels
        return calibration.linearise_from(z, point.signal, point.slopes)

    def loss(levels: np.ndarray) -> float:
        moved = at(levels)
        block = moved.curvature[np.ix_(modelled, modelled)]
        return moved.loss + np.linalg.slogdet(block + np.diag(1e-6 * np.diag(block) + 0.01))[1] / 2

    if not noise.any():
        return point
    # A few factors of e bound the search: with little data the range can run off to infinity.
    ends = np.maximum(box.lower, point.z - 4)[noise], np.minimum(box.upper, point.z + 4)[noise]
    found = minimize(loss, point.z[noise], method="SLSQP", bounds=np.transpose(ends), options={"eps": 1e-6})
    return at(found.x) if found.fun <= loss(point.z[noise]) else point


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


def estimates(calibration: Calibration, point: Linearisation, errors: Uncertainty) -> dict[str, Estimate]:
    """Every parameter's value, with the errors of the free ones."""
    box, values = calibration.coordinates, calibration.values(point.z)
    result = {name: Estimate(values[name], free=False) for name in calibration.parameters.table}
    for i, name in enumerate(box.names):
        parameter, value, error = calibration.parameters.table[name], values[name], float(errors.stderr[i])
        limit = "lower" if point.z[i] <= box.lower[i] else "upper" if point.z[i] >= box.upper[i] else None
        interval = _interval(parameter, value, errors.quantile * error) if errors.determined[i] else None
        if parameter.transform == "variance" and point.z[i] == 0:
            value = 0.0
        result[name] = Estimate(value, True, error if interval and not limit else None, interval, limit)
    return result


def _interval(parameter: Parameter, value: float, reach: float) -> tuple[float, float]:
    """Symmetric in the logarithm for a positive parameter, and cut to the range for the others."""
    if parameter.transform == "linear":
        return max(value - reach, parameter.lower), min(value + reach, parameter.upper)
    if parameter.transform == "log" or reach < 0.5 * value:
        factor = math.exp(reach / value) if reach < 30 * value else math.inf
        return value / factor, value * factor
    if parameter.transform == "variance":
        return math.sqrt(max(value * (value - 2 * reach), 0.0)), math.sqrt(value * (value + 2 * reach))
    return max(value - reach, 0.0), value + reach
