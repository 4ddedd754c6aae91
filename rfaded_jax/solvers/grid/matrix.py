"""The matrix D of the Crank-Nicolson step (I + D) u_j = (I - D) u_(j-1) + Q_j."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from rfaded_jax.model.grid import Grid
from rfaded_jax.model.params import Params, nan_unless_possible, values_of
from rfaded_jax.model.problem import Problem
from rfaded_jax.model.tracing import Scalar
from rfaded_jax.solvers.grid import toeplitz
from rfaded_jax.solvers.grid.form import Form
from rfaded_jax.solvers.grid.spectral import sine_matrix, sine_terms, sine_transform
from rfaded_jax.solvers.grid.stencils import drift_stencil, space_stencil
from rfaded_jax.solvers.grid.varying.functions import sample_variation, without_functions
from rfaded_jax.solvers.grid.varying.medium import Medium

# Up to this many nodes a product with a dense inverse beats the overhead of two transforms.
_DENSE_LIMIT = 160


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
        """Whether `resolvent` builds an array. With drift it must: sines no longer diagonalise D."""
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

    rates, boundary = sine_terms(params, form.terms.skew, nx, length, scale)
    rates += scale * params.decay
    if not form.spectral_drift:
        return StepMatrix(None, rates, boundary)
    drift = drift_stencil(scale * params.velocity, nx, h)
    return StepMatrix(drift.diagonals(), rates, boundary + drift.boundary_columns("zero"))


def matrix_d(problem: Problem, params: Params, grid: Grid) -> Float[Array, "nx-1 nx-1"]:
    """The matrix D of the step (I + D) u_j = (I - D) u_(j-1) + Q_j, on the nx - 1 inner nodes.

    D = dt A / (2 R), where -A is the space terms with drift and decay; it has no unit. With the
    default stencil and no drift, skew, decay or retardation it is the paper's
    eta_alpha (A + A') + eta_beta (B + B'). The memory term and a reaction are not part of it.
    Where a coefficient changes in time, this is D of the first step, which takes it at t = dt / 2.
    """
    return matrices_d(problem, params, grid)[0](0)


def matrices_d(
    problem: Problem, params: Params, grid: Grid
) -> tuple[Callable[[int], Array], dict[str, Array]]:
    """D as a function of the step, counted from 0; and the sampled coefficients that are functions."""
    form, variation = Form.of(problem, params), sample_variation(problem, params, grid)
    coefficients = {} if variation is None else variation.coefficients
    a, b = problem.domain
    return partial(
        _dense, form, *as_floats((without_functions(params), grid, b - a)), coefficients
    ), coefficients


def as_floats(tree: tuple) -> tuple:
    """Give every number the working precision, so that 1, 1.0 and an array share one compilation."""
    dtype = jnp.result_type(float)
    return jax.tree.map(lambda leaf: leaf.astype(dtype) if eqx.is_array(leaf) else dtype.type(leaf), tree)


@jax.jit(static_argnums=0)
def _dense(
    form: Form, params: Params, grid: Grid, length: Scalar, coefficients: dict[str, Array], step: int
) -> Float[Array, "n n"]:
    possible = nan_unless_possible(values_of(params) | coefficients, length / grid.nx, grid.t_end)
    if coefficients:
        return possible * Medium.of(form, params, coefficients, grid, length).at(step).dense()
    return possible * step_matrix(form, params, grid, length).dense()
