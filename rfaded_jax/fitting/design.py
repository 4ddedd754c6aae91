"""Where and when to sample next, by the errors that would then be left."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from rfaded_jax.fitting.derived.quantities import quantities
from rfaded_jax.likelihood.noise import noise_of
from rfaded_jax.model.errors import require_choice
from rfaded_jax.model.layout import Values, name_of

if TYPE_CHECKING:
    from rfaded_jax.fitting.fit_result import FitResult

_EXCHANGES = 4  # The most passes in which each chosen sample may make way for a better one.

Errors = Float[np.ndarray, "quantities sources"]
"""How some quantities move with each of the same independent errors, of unit variance."""


def choose(readings: Errors, targets: Errors, n: int) -> tuple[list[int], np.ndarray]:
    """The `n` readings that leave the `targets` best known, the most useful first, and the error after each.

    The readings are in units of their noise. The error of several targets is the geometric mean over the
    axes of their ellipsoid, so the choice is D-optimal as far as exchanging single samples finds it.
    """

    def left(chosen: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """The readings' and the targets' errors once those are taken."""
        _, sizes, axes = np.linalg.svd(readings[chosen], full_matrices=False)
        root = np.eye(readings.shape[1]) - axes.T * (1 - 1 / np.hypot(1, sizes)) @ axes
        return readings @ root, targets @ root

    def best(chosen: list[int], among: np.ndarray) -> int:
        open_readings, open_targets = left(chosen)
        shared = np.sum((open_readings @ np.linalg.qr(open_targets.T)[0]) ** 2, axis=1)
        gains, others = shared / (1 + np.sum(open_readings**2, axis=1)), np.setdiff1d(among, chosen)
        return int(others[gains[others].argmax()])

    def in_order(among: np.ndarray) -> list[int]:
        chosen: list[int] = []
        for _ in range(n):
            chosen.append(best(chosen, among))
        return chosen

    chosen = in_order(every := np.arange(len(readings)))
    for _ in range(_EXCHANGES):
        before = set(chosen)
        for _ in range(n):
            chosen = [*chosen[1:], best(chosen[1:], every)]
        if set(chosen) == before:
            break
    chosen = in_order(np.array(chosen))
    axes = [np.linalg.svd(left(chosen[: count + 1])[1], compute_uv=False) for count in range(n)]
    return chosen, np.exp(np.log(axes).mean(axis=1))


def noise_at(fit: "FitResult", values: Values, model: np.ndarray) -> np.ndarray:
    """The standard deviation of independent normal noise that tells as much as a new sample would."""
    data, noise, nu = fit.observations, noise_of(fit.options), fit.options.student_t
    if data.sigma is not None:
        order = np.argsort(data.c)
        size = values["noise_factor"] * np.interp(model, data.c[order], data.sigma[order])
    else:
        # Floor the reading, or relative noise would make a sample far from the plume seem exact.
        least = np.maximum(np.abs(model), np.abs(data.c[data.c != 0]).min())
        size = np.asarray(noise.scale(values, least)) / noise.stretch(least)
    return size * np.sqrt(fit.inflation * (1 if nu is None else (nu + 3) / (nu + 1)))


def target_of(fit: "FitResult", target: str, draws: Mapping[str, np.ndarray]) -> np.ndarray:
    """A parameter or a derived quantity, for these values of the model's free parameters."""
    if target in draws:
        return draws[target]
    require_choice("target", target, [*draws, *fit.derived])
    return next(column for kind, label, column in quantities(fit, draws) if name_of(kind, label) == target)
