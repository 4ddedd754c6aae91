"""Standard errors and intervals from the curvature at an optimum."""

import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from rfaded_jax.inference.calibration import Calibration, Local
from rfaded_jax.inference.descent import pinned
from rfaded_jax.model.quantities import Quantity

_RIDGE = 1e-12


def is_noise(name: str) -> bool:
    """Whether `name` belongs to the likelihood and not to the model."""
    return name.startswith(("noise_", "correlation_"))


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
        inner: The covariance of the coordinates.
        jacobian: The derivatives of the parameters in the coordinates.
        determined: Whether the data bound each at all.
        looseness: Its standard error on a scale that is free of units; from 1 on it says little.
        inflation: n / (n - p) where the noise level is fitted, else 1.
        quantile: The standard errors in half a 95% interval.
    """

    names: tuple[str, ...]
    covariance: Float[np.ndarray, "p p"]
    inner: Float[np.ndarray, "p p"]
    jacobian: Float[np.ndarray, "p p"]
    determined: np.ndarray
    looseness: Float[np.ndarray, " p"]
    inflation: float
    quantile: float

    @property
    def stderr(self) -> Float[np.ndarray, " p"]:
        """The square roots of the variances."""
        return np.sqrt(np.diag(self.covariance))


def degrees_of_freedom(free: tuple[str, ...], detected: int) -> float:
    """n - p where the noise level is fitted; infinite where it is known."""
    fitted = any(name.startswith("noise_") for name in free)
    return detected - sum(not is_noise(name) for name in free) if fitted else math.inf


def quantile(freedom: float, level: float = 0.95) -> float:
    """Student's t, for a two-sided interval."""
    from scipy.special import stdtrit

    return float(stdtrit(min(freedom, 1e9), (1 + level) / 2))


def analyse(calibration: Calibration, local: Local, quantities: dict[str, Quantity]) -> Uncertainty:
    """Invert Fisher's information, as least squares does.

    A parameter that is pushed against a limit with slope g stays within about 1 / g of it. That
    is added to its curvature, so it widens the others' errors by what it can really move.
    """
    box, censored = calibration.coordinates, calibration.likelihood.censored
    detected = local.signal.size - (0 if censored is None else int(np.sum(censored)))
    freedom = degrees_of_freedom(box.names, detected)
    inflation = detected / freedom if math.isfinite(freedom) else 1.0
    curvature = local.curvature + np.diag(np.where(pinned(calibration, local), local.gradient**2, 0.0))
    jacobian = calibration.jacobian(local.z)
    inner, firmer = (inflation * _invert(curvature, ridge) for ridge in (_RIDGE, 100 * _RIDGE))
    covariance = jacobian @ inner @ jacobian.T
    # A variance that comes from the ridge, and not from the data, changes with the ridge.
    determined = np.diag(covariance) < 1.5 * np.diag(jacobian @ firmer @ jacobian.T)
    looseness = [
        _looseness(quantities[name], z, error)
        for name, z, error in zip(box.names, local.z, np.sqrt(np.diag(inner)), strict=True)
    ]
    return Uncertainty(
        box.names, covariance, inner, jacobian, determined, np.array(looseness), inflation, quantile(freedom)
    )


def _invert(curvature: np.ndarray, ridge: float) -> np.ndarray:
    scale = 1 / np.sqrt(np.diag(curvature) + 1e-8)
    levels, directions = np.linalg.eigh(scale[:, None] * curvature * scale)
    root = scale[:, None] * directions / np.sqrt(np.maximum(levels, 0.0) + ridge)
    return root @ root.T


def _looseness(quantity: Quantity, z: float, error: float) -> float:
    """1 where the error is half the value, or a fifth of a bounded range."""
    if quantity.prior[0] == "Uniform":
        return error / (0.2 * (quantity.upper - quantity.lower))
    if quantity.transform == "linear":
        return error / (0.5 * max(1.0, abs(z)))
    relative = error if quantity.transform == "log" else error / max(-math.expm1(-z), 1e-30)
    return relative if quantity.transform == "variance" else 2 * relative


def estimates(
    calibration: Calibration, local: Local, errors: Uncertainty, quantities: dict[str, Quantity]
) -> dict[str, Estimate]:
    """Every parameter's value, with the errors of the free ones."""
    box, values = calibration.coordinates, calibration.values(local.z)
    result = {name: Estimate(values[name], free=False) for name in quantities}
    for i, name in enumerate(box.names):
        quantity, value, error = quantities[name], values[name], float(errors.stderr[i])
        limit = "lower" if local.z[i] <= box.lower[i] else "upper" if local.z[i] >= box.upper[i] else None
        interval = _interval(quantity, value, errors.quantile * error) if errors.determined[i] else None
        if quantity.transform == "variance" and local.z[i] == 0:
            value = 0.0
        result[name] = Estimate(value, True, error if interval and not limit else None, interval, limit)
    return result


def _interval(quantity: Quantity, value: float, reach: float) -> tuple[float, float]:
    """Symmetric in the logarithm for a positive parameter, and cut to the range for the others."""
    if quantity.transform == "linear":
        return max(value - reach, quantity.lower), min(value + reach, quantity.upper)
    if quantity.transform == "log" or reach < 0.5 * value:
        factor = math.exp(reach / value) if reach < 30 * value else math.inf
        return value / factor, value * factor
    if quantity.transform == "variance":
        return math.sqrt(max(value * (value - 2 * reach), 0.0)), math.sqrt(value * (value + 2 * reach))
    return max(value - reach, 0.0), value + reach
