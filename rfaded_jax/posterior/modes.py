"""From the optima of a fit to the modes of the posterior, each with its curvature."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rfaded_jax.likelihood.calibration import Calibration
from rfaded_jax.likelihood.coordinates import Coordinates
from rfaded_jax.model.errors import InputError
from rfaded_jax.posterior.priors import Priors

_FLATTEST = 0.1  # No default prior is wider in u than this curvature allows.
_STEPS = 100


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


def find_modes(calibration: Calibration, priors: Priors, optima: Sequence[Mapping[str, float]]) -> list[Mode]:
    """The distinct modes that the optima lead to, the heaviest first."""
    starts = [priors.fold(values)[0] for values in (*optima, *_favoured(priors, optima[0]))]
    found = [mode for start in starts if (mode := _climb(calibration, priors, start)) is not None]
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


def _climb(calibration: Calibration, priors: Priors, start: np.ndarray) -> Mode | None:
    """Newton's method in a trust region. It reuses the solver that the fit has compiled."""
    from scipy.optimize import minimize

    known: dict[bytes, tuple[float, np.ndarray, np.ndarray]] = {}

    def at(u: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        if u.tobytes() not in known:
            known[u.tobytes()] = _expand(calibration, priors, u)
        return known[u.tobytes()]

    def settled(u: np.ndarray) -> None:
        _, gradient, curvature = at(u)
        if gradient @ np.linalg.solve(curvature, gradient) < 1e-2:
            raise StopIteration

    if not math.isfinite(at(start)[0]):
        return None
    centre = minimize(
        lambda u: at(u)[:2],
        start,
        jac=True,
        hess=lambda u: at(u)[2],
        method="trust-exact",
        callback=settled,
        options={"maxiter": _STEPS, "max_trust_radius": 4.0},
    ).x
    value, _, curvature = at(centre)
    levels, directions = np.linalg.eigh(curvature)
    values = calibration.values(np.asarray(_derivatives(priors, calibration.coordinates, centre)[0])[1:])
    log_mass = float(-value - np.log(levels).sum() / 2)
    return Mode(centre, directions / levels @ directions.T, log_mass, {n: values[n] for n in priors.names})


def _expand(calibration: Calibration, priors: Priors, u: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Minus the log posterior at `u`, its gradient, and a positive definite curvature."""
    terms, slopes, bends = map(np.asarray, _derivatives(priors, calibration.coordinates, u))
    if np.isfinite(terms.sum() + slopes.sum() + bends.sum()):
        point = calibration.linearise(terms[1:])
        if math.isfinite(point.loss):
            weights = np.append(1.0, point.gradient)
            # At a limit all the curvature comes from the bend of the coordinates, times the slope there.
            levels, directions = np.linalg.eigh(np.tensordot(weights, bends, 1))
            curvature = slopes[1:].T @ point.curvature @ slopes[1:]
            curvature += directions * np.maximum(levels, 0.0) @ directions.T
            levels, directions = np.linalg.eigh(curvature)
            levels = np.maximum(levels, max(_FLATTEST, 1e-15 * levels.max()))
            return terms[0] + point.loss, weights @ slopes, directions * levels @ directions.T
    return math.inf, np.zeros(u.size), np.eye(u.size)


@eqx.filter_jit
def _derivatives(priors: Priors, box: Coordinates, u: Array | np.ndarray) -> tuple[Array, Array, Array]:
    """Minus the log prior, then the fit's coordinates; with first and second derivatives in `u`."""

    def terms(u: Array) -> Array:
        values, log_prior = priors.unfold(u)
        return jnp.append(-log_prior, box.inverse(values))

    # Differences are accurate enough for a start, and compile several times faster than a Hessian.
    h, steps = 1e-4, np.concatenate([np.zeros((1, u.size)), np.eye(u.size), -np.eye(u.size)])
    table = jax.vmap(jax.vmap(terms))(u + h * (steps[:, None] + steps[None, :]))
    forward, backward = slice(1, u.size + 1), slice(u.size + 1, None)
    slopes = (table[forward] - table[backward]) / (2 * h)
    bends = (slopes[:, forward] - slopes[:, backward]) / (2 * h)
    return table[0, 0], slopes[:, 0].T, bends.T
