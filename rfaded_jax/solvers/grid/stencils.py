"""The Riesz space terms, drift and decay as one Toeplitz operator A, where R du/dt = -A u + ..."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rfaded_jax.model.params import Params, Terms
from rfaded_jax.model.tracing import Scalar
from rfaded_jax.solvers.grid.weights import centered_weights, fbdf2_weights, wsgd_weights


class Stencil(NamedTuple):
    """(A u)_i = sum_k (even_|k| + sign(k) odd_|k|) u_(i-k), over all k, without decay.

    Attributes:
        even, odd: For k = 0 ... nx - 1, in 1 / time. odd_0 is 0.
        odd_sum: The sum of odd_k over every k > 0, however far. That of even_k is -even_0 / 2.
    """

    even: Float[Array, " nx"]
    odd: Float[Array, " nx"]
    odd_sum: Scalar

    def diagonals(self) -> Float[Array, "2 nx"]:
        """The first column and the first row."""
        return jnp.stack([self.even + self.odd, self.even - self.odd])

    def boundary_columns(self, exterior: str) -> Float[Array, "2 nx-1"]:
        """What a unit value at the left end, and at the right, adds to A u at the inner nodes."""
        weights = self.diagonals()[:, 1:]
        if exterior == "hold":
            totals = jnp.stack([self.odd_sum, -self.odd_sum]) - self.even[0] / 2
            weights = totals[:, None] - jnp.cumsum(weights, axis=1) + weights
        return jnp.stack([weights[0], weights[1, ::-1]])


def space_stencil(params: Params, terms: Terms, name: str, nx: int, h: Scalar) -> Stencil:
    """The stencil `name` for cells of width `h`."""
    if name == "fbdf2-wsgd":
        return _one_sided(params, terms, nx, h)
    return _centered(params, terms, nx, h, fourth=name == "centered4")


def drift_stencil(velocity: Scalar, nx: int, h: Scalar) -> Stencil:
    """velocity du/dx by the centred difference of second order."""
    weight = -velocity / (2 * h)
    return Stencil(jnp.zeros(nx), jnp.where(jnp.arange(nx) == 1, weight, 0), weight)


def _one_sided(params: Params, terms: Terms, nx: int, h: Scalar) -> Stencil:
    """The paper's stencil: a left and a right Riemann-Liouville derivative of each order."""

    def factor(k: Scalar, order: Scalar) -> Scalar:
        return k * h**-order / (2 * jnp.cos(np.pi / 2 * order))

    k = jnp.arange(nx)
    _, odd, odd_sum = drift_stencil(params.velocity, nx, h)
    w = factor(params.k_beta, params.beta) * wsgd_weights(params.beta, nx + 1)
    behind, ahead = w[1:], jnp.where(k == 0, w[1], jnp.where(k == 1, w[0], 0))
    even = behind + ahead
    if terms.skew:
        odd += params.skew * (behind - ahead)
        odd_sum -= params.skew * (2 * w[0] + w[1])
    if terms.low_order:
        even += factor(params.k_alpha, params.alpha) * fbdf2_weights(params.alpha, nx) * (1 + (k == 0))
    return Stencil(even, odd, odd_sum)


def _centered(params: Params, terms: Terms, nx: int, h: Scalar, fourth: bool) -> Stencil:
    """Centred differences: |k|^a becomes s^a, or s^a (1 + a s^2 / 24), with s = |2 sin(kh/2)|.

    The odd part is the centred first difference of an even kernel: that of order beta - 1 for
    the skew, and a unit impulse for the drift. As beta nears 1 the two become the same stencil,
    so a large skew term and the velocity that offsets it cancel on the grid as they do exactly.
    """
    powers = [(params.k_beta, params.beta)]
    if terms.low_order:
        powers.append((params.k_alpha, params.alpha))
    symmetric = len(powers)
    if terms.skew:
        powers.append((params.k_beta * params.skew * jnp.tan(np.pi / 2 * params.beta), params.beta - 1))
    strengths, orders = (jnp.stack(part) for part in zip(*powers, strict=True))
    kernels = centered_weights(orders, nx + 3)
    if fourth:
        kernels = _sharpen(kernels, orders[:, None] / 24)
    kernels *= (strengths * h**-orders)[:, None]

    carried = kernels[symmetric:].sum(axis=0) + jnp.where(
        jnp.arange(kernels.shape[1]) == 0, params.velocity, 0
    )
    if fourth:
        carried = _sharpen(carried, 1 / 6)
    carried /= 2 * h
    odd = jnp.pad(carried[2 : nx + 1] - carried[: nx - 1], (1, 0))
    return Stencil(kernels[:symmetric, :nx].sum(axis=0), odd, -carried[0] - carried[1])


def _sharpen(kernel: Float[Array, "*batch n"], amount: Scalar) -> Float[Array, "*batch n-1"]:
    """Multiply an even kernel's symbol by 1 + amount s^2."""
    before = jnp.concatenate([kernel[..., 1:2], kernel[..., :-2]], axis=-1)
    return kernel[..., :-1] + amount * (2 * kernel[..., :-1] - before - kernel[..., 1:])
