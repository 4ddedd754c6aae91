"""The space terms as powers of the Dirichlet Laplacian, which sines diagonalise."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rfaded_jax.model.params import Params
from rfaded_jax.model.tracing import Scalar


def sine_transform(u: Float[Array, "*batch n"]) -> Float[Array, "*batch n"]:
    """The orthonormal sine transform of values at the inner nodes. It is its own inverse."""
    nx = u.shape[-1] + 1
    padded = jnp.pad(u, [(0, 0)] * (u.ndim - 1) + [(1, nx)])
    return -((2 / nx) ** 0.5) * jnp.fft.rfft(padded).imag[..., 1:nx]


def sine_matrix(n: int) -> Float[Array, "n n"]:
    """The same transform as an array."""
    k = jnp.arange(1, n + 1)
    return (2 / (n + 1)) ** 0.5 * jnp.sin(np.pi / (n + 1) * (jnp.outer(k, k) % (2 * n + 2)))


def sine_rates(params: Params, nx: int, length: Scalar) -> Float[Array, " nx-1"]:
    """k_alpha k^alpha + k_beta k^beta at k = m pi / length, for m = 1 ... nx - 1."""
    k = jnp.arange(1, nx, dtype=float) * (np.pi / length)
    return params.k_alpha * k**params.alpha + params.k_beta * k**params.beta


def sine_terms(
    params: Params, skewed: bool, nx: int, length: Scalar, scale: Scalar
) -> tuple[Float[Array, " nx-1"], Float[Array, "2 nx-1"]]:
    """The rates times `scale`, and what a unit value at the left end, and at the right, adds."""
    rates = scale * sine_rates(params, nx, length)
    if skewed:
        # The spectral Laplacian has no skew. A traced one cannot raise an error, so it gives NaN.
        rates = jnp.where((params.skew == 0) | (params.beta == 2), rates, jnp.nan)
    # The Laplacian acts on u less the straight line between its boundary values.
    rising = jnp.arange(1, nx, dtype=float) / nx
    return rates, -sine_transform(rates[None] * sine_transform(jnp.stack([1 - rising, rising])))
