"""Weights of the fractional differences, differentiable in the order."""

from numbers import Integral

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from rfaded_jax.model.errors import InputError
from rfaded_jax.model.quantities import Scalar, is_traced

# (1 - z/3)^order has shrunk below rounding by this many terms.
_GEOMETRIC_TERMS = 34


def fbdf2_weights(order: Scalar, n: int) -> Float[Array, " n"]:
    """The first `n` weights of the second-order fractional backward difference (FBDF2).

    They are the coefficients of (3/2 - 2z + z^2/2)^order, so that the left Riemann-Liouville
    derivative is h^-order sum_k w_k u(x - kh) + O(h^2). The paper writes them as varpi_k and
    uses 0 < order < 1; any order up to 2 is allowed.
    """
    _check(order, n)
    # The polynomial is (3/2)(1 - z)(1 - z/3).
    slow = _grunwald(order, max(n, _GEOMETRIC_TERMS))
    fast = slow[:_GEOMETRIC_TERMS] * 3.0 ** -np.arange(_GEOMETRIC_TERMS)
    return 1.5**order * jnp.convolve(slow, fast, precision="highest")[:n]


def wsgd_weights(order: Scalar, n: int) -> Float[Array, " n"]:
    """The first `n` weighted and shifted Grunwald weights, with shifts (1, 0).

    They are the coefficients of (order/2 + (1 - order/2) z)(1 - z)^order, so that the left
    Riemann-Liouville derivative is h^-order sum_k w_k u(x - (k - 1)h) + O(h^2). The paper writes
    them as vartheta_k and uses 1 < order <= 2.
    """
    _check(order, n)
    plain = _grunwald(order, n)
    return order / 2 * plain + (1 - order / 2) * jnp.pad(plain[:-1], (1, 0))


def centered_weights(orders: Float[Array, " m"], n: int) -> Float[Array, "m n"]:
    """Ortigueira's centred weights g_0 ... g_(n-1), a row for each order in (0, 2].

    With g_-k = g_k they are the Fourier coefficients of |2 sin(z/2)|^order.
    """
    half = orders[:, None] / 2
    logs = gammaln(1 + half * np.array([[2.0, 1.0]]))
    k = np.arange(max(n - 1, 3), dtype=float)[None]
    return jnp.exp(logs[:, :1] - 2 * logs[:, 1:]) * _products((k - half) / (k + 1 + half))[:, :n]


def _grunwald(order: Scalar, n: int) -> Float[Array, " n"]:
    """Coefficients of (1 - z)^order."""
    k = jnp.arange(max(n - 1, 3), dtype=float)
    return _products((k - order) / (k + 1))[:n]


def _products(ratios: Float[Array, "*batch n"]) -> Float[Array, "*batch n+1"]:
    """1 and the running products of `ratios`, which must be positive from the fourth on.

    A sum of logarithms compiles and differentiates far faster than `cumprod`. The first three
    ratios, which change sign or vanish at whole orders, are multiplied in as they are.
    """
    k = jnp.arange(ratios.shape[-1] + 1).reshape((1,) * (ratios.ndim - 1) + (-1,))
    logs = jnp.pad(jnp.log(ratios[..., 3:]), [(0, 0)] * (ratios.ndim - 1) + [(4, 0)])
    products = jnp.exp(jnp.cumsum(logs, axis=-1))
    for i in range(3):
        products *= jnp.where(k > i, ratios[..., i : i + 1], 1)
    return products


def _check(order: Scalar, n: int) -> None:
    if not isinstance(n, Integral) or n < 1:
        raise InputError(f"n = {n!r} is no number of weights. Give a whole number, 1 or more.")
    if np.ndim(order) or not (is_traced(order) or -np.inf < order <= 2):
        raise InputError(f"order = {order} is out of range. Give one number, 2 at most.")
