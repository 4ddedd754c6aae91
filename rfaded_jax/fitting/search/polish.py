"""The full solver's last word: it corrects the plan at an optimum, until the two agree on where that is."""

import numpy as np
from jaxtyping import Float

from rfaded_jax.fitting.search.descent import (
    NEAR,
    Optimum,
    SearchOptions,
    descend,
    expand,
    newton_step,
    pinned,
)
from rfaded_jax.fitting.uncertainty import analyse
from rfaded_jax.likelihood.calibration import Calibration
from rfaded_jax.likelihood.noise import noise_of
from rfaded_jax.likelihood.objective import Defect
from rfaded_jax.prediction.resolution import Accuracy

SMALL_SHIFT = 0.25
"""A move of this many standard errors is too small to refine for."""

_ROUNDS = 40


def solved(calibration: Calibration, z: Float[np.ndarray, " p"]) -> Optimum:
    """What the full solver gives at one point, with the plan's defect there."""
    planned, box, q = expand(calibration, z), calibration.coordinates, calibration.objective.shaping
    if calibration.is_own_plan:
        return planned
    signal, by_kind = calibration.solver.linearise(calibration.chart.values(planned.point.z))
    by_entry = box.vector(
        {kind: by_kind.get(kind, np.zeros((*box.held[kind].shape, signal.size))) for kind in box.kinds}
    )
    slopes = planned.point.jacobian[:q, :q].T @ by_entry[:q]
    lacking = np.vstack([signal - planned.point.signal, slopes - planned.point.slopes])
    lacking = np.pad(lacking, ((0, 0), (0, planned.defect.signal.size - signal.size)), "edge")
    return expand(calibration, z, Defect(planned.point.z, lacking[0], lacking[1:]))


def with_signal(calibration: Calibration, optimum: Optimum, signal: Float[np.ndarray, " n"]) -> Optimum:
    """What is known at an optimum's point if the signal there is this one."""
    change = np.pad(signal - optimum.point.signal, (0, optimum.defect.signal.size - signal.size), "edge")
    return expand(
        calibration, optimum.point.z, optimum.defect._replace(signal=optimum.defect.signal + change)
    )


def polish(calibration: Calibration, start: Optimum, searching: SearchOptions, enough: float) -> Optimum:
    """The full solver's optimum near one of the plan.

    The corrected plan has the solver's value and slopes, so a short enough step on it is a step downhill.
    Where one is not, the next is kept shorter. So even a poor plan ends where the solver has no slope.
    """
    chart, radius, steps = calibration.chart, np.inf, start.steps if not start.converged else 0
    best = solved(calibration, chart.ordered(start.point.z))
    for _ in range(_ROUNDS):
        if best.gain <= enough or steps >= searching.limit or not np.isfinite(best.point.loss):
            break
        z = best.point.z
        box = np.maximum(chart.lower, z - radius), np.minimum(chart.upper, z + radius)
        trial = descend(
            calibration, z, searching, enough / 10, steps=searching.limit - steps, defect=best.defect, box=box
        )
        move, steps = np.abs(trial.point.z - z).max(), steps + trial.steps
        if move < 1e-12:
            break
        found = solved(calibration, chart.ordered(trial.point.z))
        better = found.point.loss < best.point.loss
        best, radius = (found, 2 * radius) if better else (best, move / 4)
        if (best.converged and trial.gain > enough) if better else best.gain <= NEAR:
            break
    return best._replace(steps=steps)


def is_sound(calibration: Calibration, optimum: Optimum) -> bool:
    """Whether the plan, left uncorrected, was close enough at this polished optimum to have searched on."""
    if not np.isfinite(optimum.point.loss):
        return False
    point, c = optimum.point, calibration.observations.c
    gap = expand(calibration, point.z).point.residuals - point.residuals
    # Data without noise are closer to the solver than any plan is.
    floor = 1e-5 * np.max(np.abs(c * noise_of(calibration.options).stretch(c)))
    return bool(np.mean((gap / np.maximum(point.scale, floor)) ** 2) < 0.25)


def measure(calibration: Calibration, optimum: Optimum) -> Accuracy:
    """Solve again on each finer resolution, and take one Newton step toward its optimum."""
    point, box, modelled = optimum.point, calibration.coordinates, calibration.modelled
    if not np.isfinite(point.loss):
        return Accuracy(np.inf, {}, np.inf)
    stderr, free = analyse(calibration, optimum).stderr, modelled & ~pinned(point, box.lower, box.upper)
    # With a fitted noise level, this much log-likelihood is half a percent of the sum of squares.
    resolution, tolerated = calibration.forward.resolution, point.signal.size / 400
    shifts, losses, shares = np.zeros(modelled.size), 0.0, {}
    for direction, probe in resolution.probes().items():
        finer = with_signal(
            calibration, optimum, calibration.at(probe).solver.signal(box.values(point.z))
        ).point
        if not np.isfinite(finer.loss):
            return Accuracy(np.inf, {direction: 1e3}, np.inf)
        step = resolution.whole * newton_step(point.curvature, finer.gradient - point.gradient, free)
        shift = modelled * np.abs(point.jacobian @ step) / np.maximum(stderr, 1e-300)
        loss = resolution.whole * abs(finer.loss - point.loss)
        shifts, losses = shifts + shift, losses + loss
        # Data without noise have errors so small that no resolution could meet them.
        change = np.abs(finer.signal - point.signal).max() / (np.abs(point.signal).max() + 1e-300)
        size = max(np.abs(step).max(), change) / resolution.negligible
        shares[direction] = float(min(max(shift.max() / SMALL_SHIFT, loss / tolerated), size))
    return Accuracy(float(shifts.max()), shares, losses)
