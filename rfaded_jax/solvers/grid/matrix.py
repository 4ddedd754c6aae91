"""The matrix D of the Crank-Nicolson step (I + D) u_j = (I - D) u_(j-1) + Q_j."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from rfaded_jax.model.errors import InputError
from rfaded_jax.model.grid import Grid
from rfaded_jax.model.params import Params, Terms
from rfaded_jax.model.problem import Problem
from rfaded_jax.model.tracing import Scalar, is_exactly, is_traced
from rfaded_jax.solvers.grid import toeplitz
from rfaded_jax.solvers.grid.spectral import sine_matrix, sine_rates, sine_transform
from rfaded_jax.solvers.grid.stencils import drift_stencil, space_stencil

# Up to this many nodes a product with a dense inverse beats the overhead of two transforms.
_DENSE_LIMIT = 160


class Form(NamedTuple):
    """The static choices that decide what is compiled."""

    terms: Terms
    spectral: bool
    spectral_drift: bool
    caputo: bool
    exterior: str

    @classmethod
    def of(cls, problem: Problem, params: Params) -> "Form":
        """Read the choices off, before `jit` turns the numbers into tracers."""
        # beta = 2 and tau = 0 run the general code, so they need no compilation of their own.
        terms = Terms.of(params)._replace(fractional=True, delay=True)
        spectral = problem.laplacian == "spectral"
        if spectral and terms.skew and not is_traced(params.skew):
            raise InputError('The spectral Laplacian has no skew. Set skew = 0, or use laplacian="riesz".')
        drift = spectral and not is_exactly(params.velocity, 0.0)
        return cls(terms, spectral, drift, problem.time_derivative == "caputo", problem.exterior)


class Resolvent(NamedTuple):
    """(shift I + D)^-1 in the basis where it is cheap.

    `encode` and `decode` change basis along the last axis; `apply` takes one encoded vector.
    """

    encode: Callable[[Array], Array]
    apply: Callable[[Array], Array]
    decode: Callable[[Array], Array]


class StepMatrix(NamedTuple):
    """D, held by its structure.

    Attributes:
        diagonals: Its Toeplitz part, if any.
        rates: Its part that sines diagonalise, if any.
        boundary: What a unit value at the left end, and at the right, adds to D u.
    """

    diagonals: Float[Array, "2 n+1"] | None
    rates: Float[Array, " n"] | None
    boundary: Float[Array, "2 n"]

    def multiply(self, u: Float[Array, "*batch n"]) -> Float[Array, "*batch n"]:
        """D u along the last axis."""
        product = jnp.zeros_like(u)
        if self.diagonals is not None:
            product += toeplitz.multiply(self.diagonals, u)
        if self.rates is not None:
            product += sine_transform(lax.broadcast_to_rank(self.rates, u.ndim) * sine_transform(u))
        return product

    def dense(self) -> Float[Array, "n n"]:
        """D as an array."""
        n = self.boundary.shape[1]
        matrix = jnp.zeros((n, n))
        if self.diagonals is not None:
            # By indexing: jax.scipy.linalg.toeplitz is a convolution, and takes O(n^3).
            offset = jnp.arange(n)[:, None] - jnp.arange(n)[None]
            matrix += self.diagonals[(offset < 0).astype(int), jnp.abs(offset)]
        if self.rates is not None:
            sines = sine_matrix(n)
            matrix += sines @ (self.rates[:, None] * sines)
        return matrix

    @property
    def inverts_densely(self) -> bool:
        """Whether `resolvent` builds an array. Drift couples the sines, and leaves no choice."""
        return self.diagonals is not None and (
            self.rates is not None or self.boundary.shape[1] < _DENSE_LIMIT
        )

    def resolvent(self, shift: Scalar) -> Resolvent:
        """(shift I + D)^-1."""
        n = self.boundary.shape[1]
        if self.diagonals is None:
            factors = 1 / (shift + self.rates)
            return Resolvent(sine_transform, lambda v: factors * v, sine_transform)
        diagonals = self.diagonals + shift * (jnp.arange(n + 1)[None] == 0)
        if not self.inverts_densely:
            return Resolvent(
                toeplitz.encode, toeplitz.invert(diagonals).apply, lambda v: toeplitz.decode(v, n)
            )
        if self.rates is None:
            matrix = toeplitz.invert_densely(diagonals)
        else:
            matrix = jnp.linalg.inv(self._replace(diagonals=diagonals).dense())
        return Resolvent(lambda u: u, lambda v: matrix @ v, lambda v: v)


def step_matrix(form: Form, params: Params, grid: Grid, length: Scalar) -> StepMatrix:
    """D = dt A / (2 R), where -A is the space terms, drift and decay on a domain of this length."""
    nx, h = grid.nx, length / grid.nx
    scale = grid.dt / (2 * params.retardation)
    if not form.spectral:
        stencil = space_stencil(params, form.terms, grid.stencil, nx, h)
        diagonals = stencil.diagonals() + params.decay * (jnp.arange(nx)[None] == 0)
        return StepMatrix(scale * diagonals, None, scale * stencil.boundary_columns(form.exterior))

    rates = scale * sine_rates(params, nx, length)
    if form.terms.skew:
        # A traced skew cannot be refused, and must not be ignored.
        rates = jnp.where((params.skew == 0) | (params.beta == 2), rates, jnp.nan)
    # The Laplacian acts on u less the straight line between its boundary values.
    rising = jnp.arange(1, nx, dtype=float) / nx
    boundary = -sine_transform(rates[None] * sine_transform(jnp.stack([1 - rising, rising])))
    rates += scale * params.decay
    if not form.spectral_drift:
        return StepMatrix(None, rates, boundary)
    drift = drift_stencil(scale * params.velocity, nx, h)
    return StepMatrix(drift.diagonals(), rates, boundary + drift.boundary_columns("zero"))


def matrix_d(problem: Problem, params: Params, grid: Grid) -> Float[Array, "nx-1 nx-1"]:
    """The matrix D of the step (I + D) u_j = (I - D) u_(j-1) + Q_j, on the nx - 1 inner nodes.

    D = dt A / (2 R), where -A is the space terms with drift and decay; it has no unit. With the
    default stencil and no drift, skew, decay or retardation it is the paper's
    eta_alpha (A + A') + eta_beta (B + B'). The memory term is not part of it. `solve` never
    forms this array.
    """
    a, b = problem.domain
    return _dense(Form.of(problem, params), *as_floats((params, grid, b - a)))


def as_floats(tree: tuple) -> tuple:
    """Give every number the working precision, so that 1, 1.0 and an array share one compilation."""
    dtype = jnp.result_type(float)
    return jax.tree.map(lambda leaf: leaf.astype(dtype) if eqx.is_array(leaf) else dtype.type(leaf), tree)


@jax.jit(static_argnums=0)
def _dense(form: Form, params: Params, grid: Grid, length: Scalar) -> Float[Array, "n n"]:
    return step_matrix(form, params, grid, length).dense()
