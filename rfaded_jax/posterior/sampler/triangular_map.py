"""Coordinates `w` in which one mode of the posterior is near a standard normal distribution.

The map is triangular. Parameter by parameter,

    u_i = middle_i(u before i) + exp(log_spread_i(u before i)) * shape_i(w_i).

The middle follows curved ridges, the spread follows funnels, and the shape, an increasing function,
follows a lopsided marginal. Any such map leaves the posterior exact: a poor one only costs time.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int
from scipy.special import ndtri

_KNOTS = np.array([-1.5, -0.5, 0.5, 1.5])
_SHARPNESS = 3.0
_EVIDENCE = 14.0  # Twice the log-likelihood that a term must add. Neighbouring draws are not independent.
_FEATURES = 4
_MANY, _MOST_ORDERS = 1500, 8


class TriangularMap(NamedTuple):
    """The map from `w` to `u`.

    Attributes:
        order: The parameters, in the order in which they are set.
        mean, deviation: Of each u.
        middle: For each parameter, the weights of each parameter's features.
        log_spread: For each parameter, the weights of the others' bounded standard scores.
        shape: For each parameter, the weights of `_ramps`.
    """

    order: Int[ArrayLike, " p"]
    mean: Float[ArrayLike, " p"]
    deviation: Float[ArrayLike, " p"]
    middle: Float[ArrayLike, "p p 4"]
    log_spread: Float[ArrayLike, "p p"]
    shape: Float[ArrayLike, "p 6"]


def from_standard(
    mapping: TriangularMap, w: Float[Array, " p"]
) -> tuple[Float[Array, " p"], Float[Array, ""]]:
    """The point `u`, and the log of the Jacobian's determinant."""
    order, mean, deviation, middle, log_spread, shape = map(jnp.asarray, mapping)
    shaped, slopes = jax.jvp(lambda w: jnp.sum(shape * _ramps(w, jnp), axis=1), (w,), (jnp.ones_like(w),))

    def settle(u: Array, i: Array) -> tuple[Array, Array]:
        features, scores = _features(u, mean, deviation, jnp)
        log_scale = log_spread[i] @ scores
        entry = mean[i] + jnp.sum(middle[i] * features) + jnp.exp(log_scale) * shaped[i]
        return u.at[i].set(entry), log_scale

    u, log_scales = jax.lax.scan(settle, mean, order)
    return u, log_scales.sum() + jnp.log(slopes).sum()


def to_standard(mapping: TriangularMap, u: Float[Array, " p"]) -> Float[Array, " p"]:
    """The inverse of `from_standard`, by bisection of the shapes."""
    _, mean, deviation, middle, log_spread, shape = map(jnp.asarray, mapping)
    features, scores = _features(u, mean, deviation, jnp)
    shaped = (u - mean - jnp.sum(middle * features, axis=(1, 2))) / jnp.exp(log_spread @ scores)

    def halve(level: Array, at: Array) -> Array:
        return at + 8 * 0.5**level * jnp.sign(shaped - jnp.sum(shape * _ramps(jnp.sinh(at), jnp), axis=1))

    return jnp.sinh(jax.lax.fori_loop(0, 40, halve, jnp.zeros_like(shaped)))


def normal_map(mean: Float[np.ndarray, " p"], covariance: Float[np.ndarray, "p p"]) -> TriangularMap:
    """The linear map that makes this normal distribution a standard one."""
    p, deviation = mean.size, np.sqrt(np.diag(covariance))
    correlation = covariance / deviation[:, None] / deviation
    root = np.linalg.cholesky(correlation + 1e-12 * np.eye(p))
    middle, shape = np.zeros((p, p, _FEATURES)), np.zeros((p, _KNOTS.size + 2))
    middle[:, :, 0] = deviation[:, None] * np.tril(-np.diag(root)[:, None] * np.linalg.inv(root), -1)
    shape[:, 1] = deviation * np.diag(root)
    return TriangularMap(np.arange(p), mean, deviation, middle, np.zeros((p, p)), shape)


def learn_map(draws: Float[np.ndarray, "n p"], leading: Bool[np.ndarray, " p"]) -> TriangularMap | None:
    """Fit the map to draws of `u`; None if they are too few.

    The `leading` parameters, which set the others' spread, come first. Then the loosest do: it is
    along them that a ridge has room to bend. With many draws, others are tried at the very front.
    """
    n, p = draws.shape
    if len(np.unique(draws, axis=0)) < 6 * p + 20:
        return None
    order = np.lexsort((-draws.std(axis=0), ~leading))
    firsts = order[: min(_MOST_ORDERS, 1 + 1000 // p**2) if n >= _MANY else 1]
    tried = [_fit_in_order(draws, np.append(first, order[order != first])) for first in firsts]
    return min(tried, key=lambda pair: pair[1])[0]


def _fit_in_order(draws: np.ndarray, order: np.ndarray) -> tuple[TriangularMap, float]:
    """The map, and its mean log volume: the less room it needs for the draws, the better it fits."""
    (n, p), mean, deviation = draws.shape, draws.mean(axis=0), draws.std(axis=0)
    features, scores = _features(draws, mean, deviation, np)
    middle, log_spread = np.zeros((p, p, _FEATURES)), np.zeros((p, p))
    shape = np.zeros((p, _KNOTS.size + 2))
    for place, i in enumerate(order):
        before, target = order[:place], draws[:, i] - mean[i]
        columns = features[:, before].reshape(n, -1)
        linear = np.arange(columns.shape[1]) % _FEATURES == 0
        residuals = target - columns @ _regress(columns, target, linear, np.ones(n))
        size = np.log((residuals - residuals.mean()) ** 2 + 0.02 * residuals.var()) / 2
        log_spread[i, before] = _regress(scores[:, before], size, np.zeros(place, bool), np.ones(n))
        spread = np.exp(scores @ log_spread[i])
        # The constant is left to the shape, so it must scale with the spread as the shape does.
        weights = _regress(columns, target, linear, spread)
        middle[i, before] = weights.reshape(place, _FEATURES)
        shape[i] = _fit_shape((target - columns @ weights) / spread)
    slopes = np.diff(_ramps(_normal_scores(200), np) @ shape.T, axis=0)
    volume = np.log(slopes).mean(axis=0).sum() + np.sum(log_spread @ scores.mean(axis=0))
    return TriangularMap(order, mean, deviation, middle, log_spread, shape), float(volume)


def _features(u: Any, mean: Any, deviation: Any, xp: Any) -> tuple[Any, Any]:
    """What a middle may depend on, (..., p, 4), and what a spread may, (..., p).

    The data see the parameter, not its logarithm or logit. Three logistic curves give exp(u), exp(-u)
    and the inverse logit over the draws, and level off beyond them.
    """
    centred, reach = u - mean, 2.5 * deviation + 1
    curves = [xp.tanh((centred + shift) / 2) - xp.tanh(shift / 2) for shift in (-reach, reach, 0 * reach)]
    return xp.stack([centred / deviation, *curves], axis=-1), xp.tanh(centred / deviation / 3)


def _ramps(w: Any, xp: Any) -> Any:
    """1, w, and a smooth ramp from each knot on."""
    ramps = xp.logaddexp(0.0, _SHARPNESS * (w[:, None] - _KNOTS[None, :])) / _SHARPNESS
    return xp.concatenate([xp.ones_like(w)[:, None], w[:, None], ramps], axis=1)


def _regress(columns: np.ndarray, target: np.ndarray, kept: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Least squares on the `kept` columns and a constant, and on each other one that earns its place."""
    columns, target, kept = columns / spread[:, None], target / spread, kept.copy()
    columns, target = columns - columns.mean(axis=0), target - target.mean()
    while True:
        basis = np.linalg.qr(columns[:, kept])[0]
        left, others = (part - basis @ (basis.T @ part) for part in (target, columns))
        sizes = np.sum(others**2, axis=0)
        usable = ~kept & (sizes > 1e-12 * np.sum(columns**2, axis=0))
        gains = np.where(usable, (left @ others) ** 2 / np.where(usable, sizes, 1.0), 0.0)
        if target.size * gains.max(initial=0.0) <= _EVIDENCE * (left @ left):
            break
        kept[gains.argmax()] = True
    weights = np.zeros(kept.size)
    weights[kept] = np.linalg.lstsq(columns[:, kept], target)[0]
    return weights


def _normal_scores(n: int) -> np.ndarray:
    return ndtri((np.arange(n) + 0.5) / n)


def _fit_shape(residuals: np.ndarray) -> np.ndarray:
    """Match the residuals' quantiles to the normal ones, with the slopes drawn toward a common one."""
    from scipy.optimize import lsq_linear

    n, size, pieces = residuals.size, residuals.std(), _KNOTS.size + 1
    # From a constant and the slope of each piece to the weights of the ramps.
    to_ramps = np.eye(pieces + 1) - np.diag([0.0] + [1.0] * (pieces - 1), -1)
    design = _ramps(_normal_scores(n), np) @ to_ramps
    pull = 1.5 * np.eye(pieces + 1)[1:]
    found = lsq_linear(
        np.vstack([design, pull]),
        np.append(np.sort(residuals) / size, pull.sum(axis=1)),
        bounds=([-np.inf] + [0.15] * pieces, np.inf),
        method="bvls",
    )
    return size * to_ramps @ found.x
