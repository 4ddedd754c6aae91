"""How far the method's own error moves a fit."""

import numpy as np

from rfaded_jax.fitting.descent import newton_step, pinned
from rfaded_jax.fitting.uncertainty import analyse
from rfaded_jax.likelihood.calibration import Calibration, Linearisation
from rfaded_jax.model.parameters import is_noise
from rfaded_jax.prediction.resolution import Accuracy

SMALL_SHIFT = 0.25
"""A move of this many standard errors is too small to refine for."""


def measure(calibration: Calibration, point: Linearisation) -> Accuracy:
    """Solve again on each finer resolution, and take one Newton step toward its optimum."""
    errors = analyse(calibration, point)
    modelled = np.array([not is_noise(name) for name in errors.names])
    free = modelled & ~pinned(calibration, point)
    # With a fitted noise level, this much log-likelihood is half a percent of the sum of squares.
    resolution, tolerated = calibration.forward.resolution, point.signal.size / 400
    shifts, losses, shares = np.zeros(modelled.size), 0.0, {}
    for direction, probe in resolution.probes().items():
        finer = calibration.linearise_from(point.z, calibration.at(probe).signal(point.z), point.slopes)
        if not np.isfinite(finer.loss):
            return Accuracy(np.inf, {direction: 1e3}, np.inf)
        step = resolution.whole * newton_step(point, finer.gradient - point.gradient, free)
        shift = modelled * np.abs(point.jacobian @ step) / np.maximum(errors.stderr, 1e-300)
        loss = resolution.whole * abs(finer.loss - point.loss)
        shifts, losses = shifts + shift, losses + loss
        # Data without noise have errors so small that no resolution could meet them.
        change = np.abs(finer.signal - point.signal).max() / (np.abs(point.signal).max() + 1e-300)
        size = max(np.abs(step).max(), change) / resolution.negligible
        shares[direction] = float(min(max(shift.max() / SMALL_SHIFT, loss / tolerated), size))
    return Accuracy(float(shifts.max()), shares, losses)
