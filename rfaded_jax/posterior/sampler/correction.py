"""The full solver's last word on a posterior: it weighs the plan's draws, and a finer one checks it.

The fit checked its resolution at one point. A posterior reaches further: to heavier tails than a
window holds, say, or to sharper fronts than a grid does.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Array, Float, Int
from scipy.special import softmax

from rfaded_jax.likelihood.calibration import Calibration
from rfaded_jax.likelihood.objective import Objective
from rfaded_jax.model.tracing import as_arrays
from rfaded_jax.prediction.resolution import Accuracy

SMALL_MOVE = 0.3
"""A move of this many posterior standard deviations is too small to refine for."""

NEGLIGIBLE = 0.03
"""A move of this many is below the Monte Carlo error of any run that is called converged."""

TRUSTED = 0.5
"""The least `worth` of weights that can be relied on."""

_IMPOSSIBLE = 1e3  # In log-likelihood, below the typical draw.

Rows = Sequence[np.ndarray] | np.ndarray
"""The free parameters of some draws, in the order of the coordinates."""


def defect(calibration: Calibration, u: Float[np.ndarray, " p"]) -> Float[np.ndarray, " n"]:
    """What the plan lacks of the full solver's signal at a point. That changes little across a mode."""
    if calibration.is_own_plan:
        return np.zeros(calibration.objective.plan.size)
    return _signal(calibration, calibration.chart.values(u)) - np.asarray(calibration.program(_planned)(u))


def lack(calibration: Calibration, u: Float[np.ndarray, " p"]) -> float:
    """The same in log-likelihood."""
    values, density = as_arrays(calibration.chart.values(u)), calibration.program(_density)
    signal = _signal(calibration, values)
    return float(density(values, signal)) - float(density(values, signal - defect(calibration, u)))


def log_likelihoods(calibration: Calibration, rows: Rows) -> Float[np.ndarray, " s"]:
    """By the full solver; minus infinity where that is not finite."""
    return _solve(calibration, calibration, rows)[1]


def weigh(calibration: Calibration, table: Mapping[str, np.ndarray]) -> np.ndarray:
    """For each draw of a sampler's `table`, the log of the full solver's density over the plan's.

    The solver first sees every tenth draw, and those that lie furthest out in each coordinate. If their
    weights are all but equal, no mean could move by more than `NEGLIGIBLE`, and the others need no solving.
    """
    shape = table["log_likelihood"].shape
    planned, values, u = (table[k].reshape(math.prod(shape), -1) for k in ("log_likelihood", "values", "u"))
    if calibration.is_own_plan:
        return np.zeros(shape)

    def solved(rows: np.ndarray) -> np.ndarray:
        return log_likelihoods(calibration, values[rows]) - planned[rows, 0]

    scouts = np.unique([*range(0, len(u), 10), *u.argmin(axis=0), *u.argmax(axis=0)])
    first = solved(scouts)
    logs = np.full(len(u), np.median(first))
    if not np.abs(first).max() < 1e100 or first.std() > NEGLIGIBLE:
        others = np.setdiff1d(np.arange(len(u)), scouts)
        logs[others] = solved(others)
    logs[scouts] = first
    return logs.reshape(shape)


def worth(log_weights: Float[np.ndarray, "chain draw"]) -> float:
    """The share of the draws that importance weights leave effective (Kish, 1965), in the worst chain."""
    with np.errstate(invalid="ignore"):
        squares = np.sum(softmax(log_weights, axis=1) ** 2, axis=1).max()
    return float(np.nan_to_num(1 / (squares * log_weights.shape[1])))


def resampled(log_weights: Float[np.ndarray, "chain draw"]) -> Int[np.ndarray, "chain draw"]:
    """For each chain, draws in proportion to their weights.

    Systematic resampling keeps their order, so R-hat and the effective sample size count what repeats cost.
    """
    shares = (np.arange(log_weights.shape[1]) + 0.5) / log_weights.shape[1]
    weights = softmax(np.maximum(log_weights, -1e300), axis=1)
    return np.array([np.searchsorted(np.cumsum(row), shares) for row in weights])


def measure_shift(calibration: Calibration, rows: Rows) -> Accuracy:
    """Solve again, on each finer resolution, at some draws.

    An error that adds the same to the log-likelihood everywhere does no harm. To first order, no
    posterior mean moves by more standard deviations than the error's own: that is the shift. A draw that
    only the plan allows, as where a delay turns unstable, has no weight and is passed over.
    """
    resolution, (signals, densities) = calibration.forward.resolution, _solve(calibration, calibration, rows)
    total, shares = np.zeros(len(rows)), {}
    for direction, probe in resolution.probes().items():
        finer_signals, finer = _solve(calibration, calibration.at(probe), rows)
        higher = np.maximum(finer, densities)
        counts = higher >= np.median(higher) - _IMPOSSIBLE
        if not np.isfinite((finer + densities)[counts]).all():
            return Accuracy(math.inf, {direction: 1e3})
        error = resolution.whole * (np.where(counts, finer, 0.0) - np.where(counts, densities, 0.0))
        # Data without noise give a posterior so narrow that no resolution could meet it.
        change = np.abs(finer_signals[counts] - signals[counts]).max() / (
            np.abs(signals[counts]).max() + 1e-300
        )
        total += error
        shares[direction] = float(min(error.std() / SMALL_MOVE, change / resolution.negligible))
    return Accuracy(float(total.std()), shares)


def _solve(calibration: Calibration, solving: Calibration, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """The signals by the solver of `solving`, and their log-likelihoods."""
    fixed, names, density = calibration.parameters.fixed, calibration.names, calibration.program(_density)
    draws = [as_arrays(calibration.layout.arrays(fixed | dict(zip(names, row, strict=True)))) for row in rows]
    signals = np.array([_signal(solving, values) for values in draws])
    densities = np.array([density(*pair) for pair in zip(draws, signals, strict=True)])
    return signals, np.where(np.isfinite(densities), densities, -np.inf)


def _signal(calibration: Calibration, values: dict) -> np.ndarray:
    signal = calibration.solver.signal(values)
    return signal[np.minimum(np.arange(calibration.objective.plan.size), signal.size - 1)]


def _planned(objective: Objective, u: Array) -> Array:
    return objective.plan.signal(objective.chart.values(u))


def _density(objective: Objective, values: dict, signal: Array) -> Array:
    return objective.log_likelihood(values, objective.readings(values, signal))
