"""The inner loop of the general case: for each wavenumber, a sum over the Laplace nodes."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex

from rfaded_jax.model.tracing import Scalar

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


def _apply(matrix: _Parts, vectors: list[Array]) -> Array:
    """The matrix times each of the complex vectors, as real matrix products."""
    rows = jnp.stack([part for vector in vectors for part in (vector.real, vector.imag)])
    real, imag = (jnp.tensordot(rows, part, (1, 1), precision="highest") for part in matrix)
    return jax.lax.complex(real[::2] - imag[1::2], real[1::2] + imag[::2])


@jax.custom_jvp
def pole_sum(
    a: Complex[Array, " m"], b: Complex[Array, " n"], weights: Complex[Array, " n"], extra: Scalar | None
) -> Complex[Array, " m"]:
    """The sum over j of weights[j] / (a[i] + b[j])^(1 + extra), for each i."""
    plain, moment = _apply(_matrix(a, b, extra), [weights, weights * b])
    return a * plain + moment


@pole_sum.defjvp
def _pole_sum_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    # One matrix, of the next higher power, serves the value and all tangents.
    (a, b, weights, extra), (da, db, d_weights, _) = primals, tangents
    matrix, order = _matrix(a, b, extra), 1 if extra is None else 1 + extra
    plain, moment = _apply(matrix, [weights, weights * b])
    d_plain, d_moment = _apply(matrix, [d_weights, d_weights * b - order * weights * db])
    return a * plain + moment, a * d_plain + d_moment - order * plain * da
