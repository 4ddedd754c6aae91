"""The derived quantities with their intervals, from a fit's errors or from draws."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from rfaded_jax.fitting.derived.quantities import quantities
from rfaded_jax.fitting.propagation import ends
from rfaded_jax.model.layout import name_of

if TYPE_CHECKING:
    from rfaded_jax.fitting.fit_result import FitResult

_SHARES = ("storage_share", "cxtfit_beta")
_WITHOUT_UPTAKE = {"uptake_length": math.inf, "uptake_velocity": 0.0, "areal_uptake": 0.0}


@dataclass(frozen=True)
class Derived:
    """A derived quantity: its `value`, and its 95% `interval`, which is None if the data leave it open."""

    value: float
    interval: tuple[float, float] | None


def propagate(fit: "FitResult") -> dict[str, Derived]:
    """Intervals by linear propagation in the logarithm. They cover the profiles' ends and the rivals.

    A quantity that rests on one parameter alone has the image of that parameter's own interval.
    """
    errors, p = fit._errors, len(fit._errors.names)
    centre = np.array([fit.parameters[name].value for name in errors.names])
    steps = 1e-6 * np.where(
        centre != 0, np.abs(centre), np.minimum(np.sqrt(np.diag(errors.covariance)) + 1e-300, 1.0)
    )
    # After the fit itself, four sets of rows move one parameter each: a step up, one down, and to either end.
    limits = np.reshape([fit.parameters[name].interval or (np.nan, np.nan) for name in errors.names], (p, 2))
    moves = centre + steps, centre - steps * (centre != 0), *limits.T
    plausible = np.reshape(
        [[each[name] for name in errors.names] for each in fit._plausible], (len(fit._plausible), p)
    )
    rows = np.vstack([centre, *(np.where(np.eye(p), moved, centre) for moved in moves), plausible])
    derived = {}
    for kind, label, column in quantities(fit, dict(zip(errors.names, rows.T, strict=True))):
        # Leave out a quantity that a small step makes undefined, as the Peclet number is once beta leaves 2.
        if not (np.isfinite(near := column[: 1 + 2 * p]).all() and near.all()):
            continue
        value, (up, down, *at_limits) = float(column[0]), column[1 : 1 + 4 * p].reshape(4, p)
        slopes = np.where(np.abs(up / down - 1) > 1e-14, (up - down) / (moves[0] - moves[1]), 0.0)
        covered = np.array(at_limits)[:, slopes != 0].ravel()
        if covered.size != 2 or not np.isfinite(covered).all():
            covered = np.append(
                np.sign(value) * np.array(ends(abs(value), errors.reach(slopes), "log")), column[1 + 4 * p :]
            )
            covered = covered[np.isfinite(covered) & (covered != 0) | (np.arange(covered.size) < 2)]
            covered = covered if np.abs(covered).max() <= 1e5 * np.abs(covered).min() else covered[:0]
        if kind in _WITHOUT_UPTAKE and covered.size and errors.reach(slopes) > abs(value):
            covered = np.append(covered, _WITHOUT_UPTAKE[kind])
        most = 1.0 if kind in _SHARES else math.inf
        interval = (float(covered.min()), min(float(covered.max()), most)) if covered.size else None
        derived[name_of(kind, label)] = Derived(value, interval)
    return derived


def summarise_draws(fit: "FitResult", draws: Mapping[str, np.ndarray]) -> dict[str, Derived]:
    """The median and the central 95% interval of each quantity."""
    derived = {}
    for kind, label, column in quantities(fit, {name: each.ravel() for name, each in draws.items()}):
        if np.isfinite(column).all() and column.any():
            median, lower, upper = np.quantile(column, (0.5, 0.025, 0.975)).tolist()
            derived[name_of(kind, label)] = Derived(median, (lower, upper))
    return derived
