"""Each space term of unit strength as the difference of a flux: (A u)_i = G_i - G_(i-1).

Face i lies between the nodes i and i + 1, and G_i = sum_k c_k u_(i-k). The kernel c is the running
sum of the stencil, so a uniform medium gives the very scheme of `stencils`.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rfaded_jax.model.params import Params, Terms
from rfaded_jax.model.tracing import Scalar
from rfaded_jax.solvers.grid.stencils import Stencil, space_stencil
from rfaded_jax.solvers.grid.toeplitz import fast_length


class Fluxes(NamedTuple):
    """A row for each of `term_names`.

    Attributes:
        diagonals: The first column and row of each term's A.
        kernels: c_k for k = -nx ... nx - 1.
        norms: The sum of their magnitudes.
        spectra: Their transforms, padded so that the circular convolution does not wrap round.
        ends: What a unit value at the left end, and at the right, adds to G.
    """

    diagonals: Float[Array, "terms 2 nx"]
    kernels: Float[Array, "terms 2*nx"]
    norms: Float[Array, " terms"]
    spectra: Array
    ends: Float[Array, "terms 2 nx"]

    def __call__(self, u: Float[Array, " n"], count: int) -> Float[Array, "count nx"]:
        """G of the first `count` terms, for zero boundary values."""
        size = fast_length(2 * u.size + 2)
        spectrum = jnp.fft.rfft(jnp.pad(u, (1, size - u.size - 1)))
        return jnp.fft.irfft(self.spectra[:count] * spectrum[None], size)[:, : u.size + 1]

    def transposed(self, fluxes: Float[Array, "count nx"]) -> Float[Array, " n"]:
        """The transpose of the call."""
        count, nx = fluxes.shape
        size = fast_length(2 * nx)
        return jnp.fft.irfft(jnp.sum(self.spectra[:count].conj() * jnp.fft.rfft(fluxes, size), 0), size)[1:nx]

    def dense(self, count: int) -> Float[Array, "count n nx"]:
        """The call for a unit value at each inner node."""
        nx = self.ends.shape[-1]
        return self.kernels[:count, nx + jnp.arange(nx)[None] - jnp.arange(1, nx)[:, None]]


def term_names(terms: Terms) -> tuple[str, ...]:
    """The coefficient of each term that has a flux."""
    return ("velocity", "k_beta", "k_alpha")[: 2 + terms.low_order]


def unit_fluxes(params: Params, terms: Terms, stencil: str, exterior: str, nx: int, h: Scalar) -> Fluxes:
    """The fluxes for the orders and the skew of `params`, on cells of width `h`."""
    names = term_names(terms)

    def one_term(strengths: Array) -> Stencil:
        alone = replace(params, **dict(zip(names, strengths, strict=True)))
        return space_stencil(alone, terms, stencil, nx, h)

    stencils = jax.vmap(one_term)(jnp.eye(len(names)))
    diagonals = jax.vmap(Stencil.diagonals)(stencils)
    sums = jnp.cumsum(diagonals, axis=2) - stencils.even[:, :1, None] / 2
    behind, ahead = sums[:, 0] - stencils.odd_sum[:, None], -sums[:, 1] - stencils.odd_sum[:, None]
    gap = jnp.zeros((len(names), fast_length(2 * nx) - 2 * nx))
    spectra = jnp.fft.rfft(jnp.concatenate([behind, gap, ahead[:, ::-1]], axis=1))

    ends = jnp.stack([behind, ahead], axis=1)
    if exterior == "hold":
        orders = (params.beta, params.alpha)[: len(names) - 1]
        steps = [_across_a_step(stencil, order, h, i == 1) for i, order in enumerate(orders)]
        totals = jnp.array([[0.5 / h, 0.5 / h], *([step, -step] for step in steps)])
        ends += totals[:, :, None] - jnp.cumsum(ends, axis=2)
    ends = jnp.stack([ends[:, 0], ends[:, 1, ::-1]], axis=1)
    kernels = jnp.concatenate([ahead[:, ::-1], behind], axis=1)
    return Fluxes(diagonals, kernels, jnp.abs(kernels).sum(axis=1), spectra, ends)


def _across_a_step(stencil: str, order: Scalar, h: Scalar, low: bool) -> Scalar:
    """G at a face with 1 everywhere to its left and 0 to its right: the sum of c_k over k >= 0.

    Below order 1 that sum diverges. Its finite part, the same formula, makes the flux a fractional
    integral of du/dx, as it is above.
    """
    if stencil == "fbdf2-wsgd":
        return 0.0 if low else -order * h**-order / (2 * jnp.cos(np.pi / 2 * order))
    centre = jnp.exp(jax.lax.lgamma(1.0 + order) - 2 * jax.lax.lgamma(1 + order / 2))
    return centre * h**-order * order * (1 / (4 * (order - 1)) + (stencil == "centered4") / 24)
