"""How far the method's own error bends a posterior.

The fit checked its resolution at one point. A posterior reaches further: to heavier tails than a
window holds, say, or to sharper fronts than a grid does.
"""

import math
from collections.abc import Mapping, Sequence

import equinox as eqx
import numpy as np
from jaxtyping import Array

from rfaded_jax.likelihood.calibration import Calibration
from rfaded_jax.likelihood.objective import Objective
from rfaded_jax.model.tracing import as_arrays
from rfaded_jax.prediction.resolution import Accuracy

SMALL_MOVE = 0.3
"""A move of this many posterior standard deviations is too small to refine for."""


def measure_shift(calibration: Calibration, points: Sequence[Mapping[str, float]]) -> Accuracy:
    """Solve again, on each finer resolution, at some draws.

    An error that adds the same to the log-likelihood everywhere does no harm. To first order, no
    posterior mean moves by more standard deviations than the error's own: that is the shift.
    """
    resolution, objective = calibration.forward.resolution, calibration.unplanned(calibration.chart).objective
    draws = [
        as_arrays(calibration.layout.arrays({**calibration.parameters.fixed, **named})) for named in points
    ]

    def solve(at: Calibration) -> tuple[np.ndarray, np.ndarray]:
        signals = np.array([at.solver.signal(values) for values in draws])
        return signals, np.array([_loss(objective, *pair) for pair in zip(draws, signals, strict=True)])

    signals, losses = solve(calibration)
    total, shares = np.zeros(len(draws)), {}
    for direction, probe in resolution.probes().items():
        finer_signals, finer_losses = solve(calibration.at(probe))
        if not np.isfinite(finer_losses + losses).all():
            return Accuracy(math.inf, {direction: 1e3})
        error = resolution.whole * (finer_losses - losses)
        # Data without noise give a posterior so narrow that no resolution could meet it.
        change = np.abs(finer_signals - signals).max() / (np.abs(signals).max() + 1e-300)
        total, shares[direction] = (
            total + error,
            float(min(error.std() / SMALL_MOVE, change / resolution.negligible)),
        )
    return Accuracy(float(total.std()), shares)


@eqx.filter_jit
def _loss(objective: Objective, values: dict, signal: Array) -> Array:
    return -objective.log_likelihood(values, objective.readings(values, signal))
