"""From the optima of a fit to the modes of the posterior, each with its curvature."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rfaded_jax.fitting.search.descent import CLOSE, SearchOptions, expand
from rfaded_jax.fitting.search.polish import polish
from rfaded_jax.likelihood.calibration import Calibration
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.tracing import Numbers
from rfaded_jax.posterior.priors import Priors

_FLATTEST = 0.1  # No default prior is wider in u than this curvature allows.
_FREEDOM = 8.0


class Mode(NamedTuple):
    """Laplace's approximation to one mode, in `u`.

    Attributes:
        centre, covariance: Of the normal distribution.
        log_mass: The log of the probability that it holds, up to a constant that all modes share.
        values: The free parameters at the centre.
    """

    centre: Float[np.ndarray, " p"]
    covariance: Float[np.ndarray, "p p"]
    log_mass: float
    values: dict[str, float]


class Partition(NamedTuple):
    """Student-t densities, one for each mode, that share out each point."""

    centres: Float[Numbers, "k p"]
    whiteners: Float[Numbers, "k p p"]
    log_heights: Float[Numbers, " k"]

    @classmethod
    def of(cls, modes: Sequence[Mode]) -> "Partition":
        """The partition among `modes`."""
        levels, directions = np.linalg.eigh([mode.covariance for mode in modes])
        levels = np.maximum(levels, 1e-15 * levels.max(axis=1, keepdims=True))
        heights = np.array([mode.log_mass - modes[0].log_mass for mode in modes]) - np.log(levels).sum(1) / 2
        return cls(np.array([mode.centre for mode in modes]), directions / np.sqrt(levels)[:, None], heights)

    def log_shares(self, u: Float[Numbers, "... p"]) -> Float[Array, "... k"]:
        """The log of each mode's share of the point."""
        whitened = jnp.einsum("...kp,kpq->...kq", u[..., None, :] - self.centres, self.whiteners)
        falls = (_FREEDOM + u.shape[-1]) / 2 * jnp.log1p(jnp.sum(whitened**2, axis=-1) / _FREEDOM)
        return jax.nn.log_softmax(self.log_heights - falls)


def find_modes(calibration: Calibration, priors: Priors, optima: Sequence[Mapping[str, float]]) -> list[Mode]:
    """The distinct modes that the optima lead to, the heaviest first."""
    starts = [priors.fold(values)[0] for values in (*optima, *_favoured(priors, optima[0]))]
    calibration = replace(calibration, priors=priors).planned(0)
    found = [mode for start in starts if (mode := _climb(calibration, start)) is not None]
    if not found:
        raise InputError(
            "The model is not finite where the priors allow it to start. Check the priors and their units."
        )
    modes: list[Mode] = []
    for mode in sorted(found, key=lambda mode: -mode.log_mass):
        if all(_distance(mode, other) > 2 for other in modes):
            modes.append(mode)
    return modes


def _favoured(priors: Priors, best: Mapping[str, float]) -> list[dict[str, float]]:
    """One more start, at the middle of each of the user's priors that speaks against the fit."""
    moved = {
        name: float(np.median(prior.quantiles))
        for name, prior in priors.items()
        if prior.own and not prior.quantiles[10] < best[name] < prior.quantiles[-10]
    }
    return [{**best, **moved}] if moved else []


def _distance(mode: Mode, other: Mode) -> float:
    """In standard deviations of the narrower of the two."""
    gap = mode.centre - other.centre
    return math.sqrt(max(gap @ np.linalg.solve(each.covariance, gap) for each in (mode, other)))


def _climb(calibration: Calibration, start: np.ndarray) -> Mode | None:
    """The fit's own descent, on the posterior. It reuses the solver that the fit has compiled."""
    point = polish(calibration, expand(calibration, start), SearchOptions(), CLOSE).point
    if not math.isfinite(point.loss):
        return None
    levels, directions = np.linalg.eigh(point.curvature)
    levels, values = np.maximum(levels, max(_FLATTEST, 1e-15 * levels.max())), calibration.values(point.z)
    log_mass = float(-point.loss - np.log(levels).sum() / 2)
    return Mode(
        point.z, directions / levels @ directions.T, log_mass, {n: values[n] for n in calibration.names}
    )
