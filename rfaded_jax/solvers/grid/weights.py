"""Weights of the fractional differences, differentiable in the order."""

from collections.abc import Callable
from numbers import Integral

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from rfaded_jax.model.errors import InputError
from rfaded_jax.model.tracing import Scalar, is_traced


def fbdf2_weights(order: Scalar, n: int) -> Float[Array, " n"]:
    """The first `n` weights of the second-order fractional backward difference (FBDF2).

    They are the coefficients of (3/2 - 2z + z^2/2)^order, so that the left Riemann-Liouville
    derivative is h^-order sum_k w_k u(x - kh) + O(h^2). The paper writes them as varpi_k and
    uses 0 < order < 1; any order up to 2 is allowed.
    """
    _check(order, n)
    # Miller's recurrence for the power of a polynomial.
    return _recur(
        1.5**order,
        lambda k, last, earlier: (4 * (k - 1 - order) * last + (2 + 2 * order - k) * earlier) / (3 * k),
        n,
    )


def wsgd_weights(order: Scalar, n: int) -> Float[Array, " n"]:
    """The first `n` weighted and shifted Grunwald weights, with shifts (1, 0).

    They are the coefficients of (order/2 + (1 - order/2) z)(1 - z)^order, so that the left
    Riemann-Liouville derivative is h^-order sum_k w_k u(x - (k - 1)h) + O(h^2). The paper writes
    them as vartheta_k and uses 1 < order <= 2.
    """
    _check(order, n)
    plain = _recur(1.0, lambda k, last, _: last * ((k - 1 - order) / k), n)
    return order / 2 * plain + (1 - order / 2) * jnp.pad(plain[:-1], (1, 0))


def centered_weights(orders: Float[Array, " m"], n: int) -> Float[Array, "m n"]:
    """Ortigueira's centred weights g_0 ... g_(n-1), a row for each order in (0, 2].

    With g_-k = g_k they are the Fourier coefficients of |2 sin(z/2)|^order.
    """
    half = orders / 2
    logs = gammaln(1 + half[None] * np.array([[2.0], [1.0]]))
    return _recur(
        jnp.exp(logs[0] - 2 * logs[1]), lambda k, last, _: last * ((k - 1 - half) / (k + half)), n
    ).T


def _recur(first: Scalar, rule: Callable[[Array, Array, Array], Array], n: int) -> Float[Array, "n *shape"]:
    """w_0 = `first` and w_k = rule(k, w_(k-1), w_(k-2)). A scan compiles far faster than `cumprod`."""

    def step(state: tuple[Array, Array, Array], _: None) -> tuple[tuple[Array, Array, Array], Array]:
        k, last = state[:2]
        return (k + 1, rule(*state), last), last

    first = jnp.asarray(first, dtype=float)
    return lax.scan(step, (jnp.ones(()), first, jnp.zeros_like(first)), length=n)[1]


def _check(order: Scalar, n: int) -> None:
    if not isinstance(n, Integral) or n < 1:
        raise InputError(f"n = {n!r} is no number of weights. Give a whole number, 1 or more.")
    if np.ndim(order) or not (is_traced(order) or -np.inf < order <= 2):
        raise InputError(f"order = {order} is out of range. Give one number, 2 at most.")
