"""The inner loop of the general case: a sum over every pair of a wavenumber and a Laplace node."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex

from rfaded_jax.model.quantities import Scalar

_BITS = 3
MAX_EXTRA_POWER = 2**_BITS - 1

_Parts = tuple[Array, Array]  # Real and imaginary parts, which vectorise where complex numbers do not.


def _times(a: _Parts, b: _Parts) -> _Parts:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def _times_power(value: _Parts, base: _Parts, exponent: Scalar) -> _Parts:
    """value * base^exponent by repeated squaring, for a traced exponent up to MAX_EXTRA_POWER."""
    for bit in range(_BITS):
        used = (exponent >> bit) & 1 == 1
        value = _times(value, (jnp.where(used, base[0], 1.0), jnp.where(used, base[1], 0.0)))
        base = _times(base, base)
    return value


def power(base: Array, exponent: Scalar) -> Array:
    """base^exponent for a traced whole exponent up to MAX_EXTRA_POWER, differentiable at base = 0."""
    one = (jnp.ones(base.shape), jnp.zeros(base.shape))
    return jax.lax.complex(*_times_power(one, (base.real, base.imag), exponent))


def _sweep(kept: Array, summed: Array, weights: Array, extra: Scalar | None, count: int) -> list[Array]:
    """For each of `kept`, the sums of weights / (kept + summed)^(n + extra), for n = 1 to `count`."""
    real, imag = kept.real, kept.imag

    def add(totals: list[_Parts], row: tuple[Array, ...]) -> tuple[list[_Parts], None]:
        a, b = real + row[0], imag + row[1]
        scale = 1 / (a**2 + b**2)
        inverse, term = (a * scale, -b * scale), (row[2], row[3])
        if extra is not None:
            term = _times_power(term, inverse, extra)
        sums = []
        for total in totals:
            term = _times(term, inverse)
            sums.append((total[0] + term[0], total[1] + term[1]))
        return sums, None

    zero = (jnp.zeros_like(real), jnp.zeros_like(real))
    totals, _ = jax.lax.scan(add, [zero] * count, (summed.real, summed.imag, weights.real, weights.imag))
    return [jax.lax.complex(*total) for total in totals]


@jax.custom_jvp
def double_sum(
    a: Complex[Array, " m"],
    a_weights: Complex[Array, " m"],
    b: Complex[Array, " n"],
    b_weights: Complex[Array, " n"],
    extra: Scalar | None,
) -> Scalar:
    """Re of the sum over i and j of a_weights[i] b_weights[j] / (a[i] + b[j])^(1 + extra).

    No m-by-n array is formed, for the value or for its derivatives.
    """
    return jnp.sum(a_weights * _sweep(a, b, b_weights, extra, 1)[0]).real


@double_sum.defjvp
def _double_sum_jvp(primals: tuple, tangents: tuple) -> tuple[Scalar, Scalar]:
    # The pairs are summed out before they meet a tangent, so their cost is paid once for all tangents.
    (a, a_weights, b, b_weights, extra), (da, da_weights, db, db_weights, _) = primals, tangents
    a_value, a_slope = _sweep(a, b, b_weights, extra, 2)
    b_value, b_slope = _sweep(b, a, a_weights, extra, 2)
    weighed = jnp.sum(a_value * da_weights) + jnp.sum(b_value * db_weights)
    moved = jnp.sum(a_slope * a_weights * da) + jnp.sum(b_slope * b_weights * db)
    return jnp.sum(a_value * a_weights).real, (weighed - (1 if extra is None else 1 + extra) * moved).real
