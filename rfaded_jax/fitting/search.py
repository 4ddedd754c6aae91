"""Several starts, and the distinct optima that they reach."""

from collections.abc import Callable

import numpy as np
import optax

from rfaded_jax.fitting.descent import NEAR, Optimum, descend
from rfaded_jax.fitting.rivals import RIVAL, handicap, plateau_of
from rfaded_jax.fitting.starts import candidates, rescaled
from rfaded_jax.likelihood.calibration import Calibration, Linearisation
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.parameters import is_noise

Progress = Callable[[str], None]
"""Told, in a few words, what is being done now."""


def search(
    calibration: Calibration,
    starts: int,
    steps: int,
    optimizer: optax.GradientTransformation | None,
    progress: Progress,
) -> list[Optimum]:
    """Descend from each start, the most promising first. Gives the distinct optima, the best first."""
    progress("Compiling the model and screening starts")
    chosen = [
        min((rescaled(calibration, z) for z in group), key=lambda point: point.loss)
        for group in candidates(calibration, starts)
    ]
    chosen = sorted((point for point in chosen if np.isfinite(point.loss)), key=lambda point: point.loss)
    if not chosen:
        raise InputError(
            "The model is not finite at any starting point. Check the fixed values and starts, "
            "and that the functions of a Problem are finite on its whole domain."
        )
    found: list[Optimum] = []
    visited: list[Linearisation] = []
    for number, start in enumerate(chosen, 1):
        progress(f"Fitting from start {number} of {len(chosen)}")
        watch = _watch(found, visited, steps if optimizer is None else None)
        found.append(
            descend(calibration, start, steps=steps, optimizer=optimizer, enough=NEAR, give_up=watch)
        )
        found = distinct(calibration, found)
    if visited and "tau" in calibration.coordinates.names:
        found = distinct(calibration, [*found, plateau_of(visited)])
    return found


def distinct(calibration: Calibration, optima: list[Optimum]) -> list[Optimum]:
    """The best first, without those that lie on the slopes of a better one."""
    modelled = np.array([not is_noise(name) for name in calibration.coordinates.names])
    kept: list[Optimum] = []
    for optimum in sorted(optima, key=lambda optimum: optimum.point.loss):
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
