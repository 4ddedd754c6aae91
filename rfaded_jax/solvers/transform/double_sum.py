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


def _matrix(a: Array, b: Array, extra: Scalar | None) -> _Parts:
    """1 / (a[i] + b[j])^(2 + extra)."""
    real, imag = a.real[:, None] + b.real[None, :], a.imag[:, None] + b.imag[None, :]
    scale = 1 / (real**2 + imag**2)
    inverse = (real * scale, -imag * scale)
    square = _times(inverse, inverse)
    return square if extra is None else _times_power(square, inverse, extra)


def _sum_out(matrix: _Parts, axis: int, kept: Array, summed: Array, weights: Array) -> tuple[Array, Array]:
    """Weighted sums along `axis`: of the matrix times (kept + summed), and of the matrix itself."""
    moments = weights * summed
    vectors = jnp.stack([weights.real, weights.imag, moments.real, moments.imag])
    real, imag = (jnp.tensordot(vectors, part, (1, axis), precision="highest") for part in matrix)
    plain, moment = jax.lax.complex(real[::2] - imag[1::2], real[1::2] + imag[::2])
    return kept * plain + moment, plain


@jax.custom_jvp
def double_sum(
    a: Complex[Array, " m"],
    a_weights: Complex[Array, " m"],
    b: Complex[Array, " n"],
    b_weights: Complex[Array, " n"],
    extra: Scalar | None,
) -> Scalar:
    """Re of the sum over i and j of a_weights[i] b_weights[j] / (a[i] + b[j])^(1 + extra)."""
    return jnp.sum(a_weights * _sum_out(_matrix(a, b, extra), 1, a, b, b_weights)[0]).real


@double_sum.defjvp
def _double_sum_jvp(primals: tuple, tangents: tuple) -> tuple[Scalar, Scalar]:
    # The pairs are summed out before they meet a tangent, so their cost is paid once for all tangents.
    (a, a_weights, b, b_weights, extra), (da, da_weights, db, db_weights, _) = primals, tangents
    matrix = _matrix(a, b, extra)
    a_value, a_slope = _sum_out(matrix, 1, a, b, b_weights)
    b_value, b_slope = _sum_out(matrix, 0, b, a, a_weights)
    weighed = jnp.sum(a_value * da_weights) + jnp.sum(b_value * db_weights)
    moved = jnp.sum(a_slope * a_weights * da) + jnp.sum(b_slope * b_weights * db)
    return jnp.sum(a_value * a_weights).real, (weighed - (1 if extra is None else 1 + extra) * moved).real
