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

    def settle(known: Array, i: Array) -> tuple[Array, tuple[Array, Array]]:
        centre, log_scale = jnp.sum(weights[i] * known[None], axis=1)
        entry = mean[i] + centre + jnp.exp(log_scale) * shaped[i]
        features, score = _features(entry, mean[i], deviation[i], jnp)
        row = jnp.append(features, score)
        return jax.lax.dynamic_update_slice(known, row, (i * row.size,)), (entry, log_scale)

    rows = jnp.dstack([middle, 0 * log_spread]), jnp.dstack([0 * middle, log_spread])
    weights = jnp.stack(rows, axis=1).reshape(w.size, 2, -1)
    u, log_scales = jax.lax.scan(settle, jnp.zeros(weights.shape[2]), order)[1]
    return u[jnp.argsort(order)], log_scales.sum() + jnp.log(slopes).sum()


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
    along them that a ridge has room to bend.
    """
    n, p = draws.shape
    if len(np.unique(draws, axis=0)) < 6 * p + 20:
        return None
    mean, deviation = draws.mean(axis=0), draws.std(axis=0)
    order = np.lexsort((-deviation, ~leading))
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
    return TriangularMap(order, mean, deviation, middle, log_spread, shape)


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
    table = np.column_stack([columns, target]) / spread[:, None]
    table -= table.mean(axis=0)
    products, chosen = table.T @ table, np.zeros(kept.size, bool)
    least = 1e-12 * np.diag(products)[:-1]
    # Gauss-Jordan steps leave the weights in the last column, and what is unexplained on the diagonal.
    while (usable := ~chosen & ((sizes := np.diag(products)[:-1]) > least)).any():
        gains = np.where(usable, products[:-1, -1] ** 2 / np.where(usable, sizes, 1.0), 0.0)
        best = np.where(usable & kept, np.inf, gains).argmax()
        if not kept[best] and target.size * gains[best] <= _EVIDENCE * products[-1, -1]:
            break
        row = products[best] / sizes[best]
        products -= np.outer(products[:, best], row)
        products[best], chosen[best] = row, True
    return np.where(chosen, products[:-1, -1], 0.0)


def _fit_shape(residuals: np.ndarray) -> np.ndarray:
    """Match the residuals' quantiles to the normal ones, with the slopes drawn toward a common one."""
    from scipy.optimize import lsq_linear

    n, size, pieces = residuals.size, residuals.std(), _KNOTS.size + 1
    # From a constant and the slope of each piece to the weights of the ramps.
    to_ramps = np.eye(pieces + 1) - np.diag([0.0] + [1.0] * (pieces - 1), -1)
    design = _ramps(ndtri((np.arange(n) + 0.5) / n), np) @ to_ramps
    pull = 1.5 * np.eye(pieces + 1)[1:]
    found = lsq_linear(
        np.vstack([design, pull]),
        np.append(np.sort(residuals) / size, pull.sum(axis=1)),
        bounds=([-np.inf] + [0.15] * pieces, np.inf),
        method="bvls",
    )
    return size * to_ramps @ found.x
