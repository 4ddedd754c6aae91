"""How far the method's own error moves a fit."""

from typing import NamedTuple

import numpy as np

from rfaded_jax.fitting.descent import newton_step, pinned
from rfaded_jax.fitting.uncertainty import Uncertainty, is_noise
from rfaded_jax.likelihood.calibration import Calibration, Linearisation

SMALL_SHIFT = 0.25
"""A move of this many standard errors is too small to refine for."""


class Accuracy(NamedTuple):
    """What refining would change.

    Attributes:
        shift: The largest move of a parameter, in standard errors.
        loss: The change in the log-likelihood.
        errors: For each way of refining, its effect as a share of what is tolerated.
    """

    shift: float
    loss: float
    errors: dict[str, float]


def measure(calibration: Calibration, point: Linearisation, errors: Uncertainty) -> Accuracy:
    """Solve again on each finer resolution, and take one Newton step toward its optimum."""
    modelled = np.array([not is_noise(name) for name in errors.names])
    free = modelled & ~pinned(calibration, point)
    # With a fitted noise level, this much log-likelihood is half a percent of the sum of squares.
    resolution, tolerated = calibration.forward.resolution, point.signal.size / 400
    # Halving a step of a second-order scheme removes three quarters of its error.
    whole, negligible = (4 / 3, 2e-4) if resolution.method == "grid" else (1.0, 1e-8)
    shifts, losses, shares = np.zeros(modelled.size), 0.0, {}
    for direction, probe in resolution.probes().items():
        finer = calibration.linearise_from(point.z, calibration.at(probe).signal(point.z), point.slopes)
        if not np.isfinite(finer.loss):
            return Accuracy(np.inf, np.inf, {direction: 1e3})
        step = whole * newton_step(point, finer.gradient - point.gradient, free)
        shift = modelled * np.abs(point.jacobian @ step) / np.maximum(errors.stderr, 1e-300)
        loss = whole * abs(finer.loss - point.loss)
        shifts, losses = shifts + shift, losses + loss
        # Data without noise have errors so small that no resolution could meet them.
        change = np.abs(finer.signal - point.signal).max() / (np.abs(point.signal).max() + 1e-300)
        size = max(np.abs(step).max(), change) / negligible
        shares[direction] = float(min(max(shift.max() / SMALL_SHIFT, loss / tolerated), size))
    return Accuracy(float(shifts.max()), losses, shares)
