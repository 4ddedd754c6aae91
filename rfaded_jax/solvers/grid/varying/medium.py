"""The matrix D where its coefficients vary: Toeplitz fluxes, weighted place by place."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from rfaded_jax.model.grid import Grid
from rfaded_jax.model.params import Params
from rfaded_jax.model.tracing import Scalar
from rfaded_jax.solvers.grid.form import Form
from rfaded_jax.solvers.grid.spectral import sine_matrix, sine_terms, sine_transform
from rfaded_jax.solvers.grid.varying.fluxes import Fluxes, term_names, unit_fluxes


class Medium(eqx.Module):
    """D for every step. A coefficient is one row of values, or has a row for each step.

    The products are for a single step, which `at` picks.

    Attributes:
        fluxes: The terms at unit strength.
        strengths: Their coefficients times dt / 2R; at the faces if `conservative`, else at the inner nodes.
        loss: The decay, likewise, at the inner nodes.
        sines: The rates and the boundary columns of a spectral Laplacian. `fluxes` then gives only drift.
    """

    fluxes: Fluxes
    strengths: tuple[Array, ...]
    loss: Array
    sines: tuple[Float[Array, " n"], Float[Array, "2 n"]] | None
    conservative: bool = eqx.field(static=True)

    @classmethod
    def of(
        cls, form: Form, params: Params, coefficients: dict[str, Array], grid: Grid, length: Scalar
    ) -> "Medium":
        """The medium of `params`, but for the sampled `coefficients`."""
        nx, scale = grid.nx, grid.dt / (2 * params.retardation)

        def scaled(name: str, size: int) -> Array:
            return scale * coefficients.get(name, jnp.full(size, getattr(params, name)))

        stencil = "centered" if form.spectral else grid.stencil
        return cls(
            unit_fluxes(params, form.terms, stencil, form.exterior, nx, length / nx),
            tuple(scaled(name, nx - 1 + form.conservative) for name in term_names(form.terms)),
            scaled("decay", nx - 1),
            sine_terms(params, form.terms.skew, nx, length, scale) if form.spectral else None,
            form.conservative,
        )

    @property
    def by_step(self) -> tuple[Array | None, ...]:
        """The strengths and the loss, with None for each that is steady."""
        return tuple(values if values.ndim > 1 else None for values in (*self.strengths, self.loss))

    @property
    def steady(self) -> bool:
        """Whether D is the same at every step."""
        return all(values is None for values in self.by_step)

    @property
    def size(self) -> Array:
        """About the norm of D."""
        strongest = jnp.stack([jnp.abs(values).max() for values in self.strengths])
        return strongest @ self.fluxes.norms + jnp.abs(self.loss).max()

    def taking(self, rows: tuple[Array | None, ...]) -> "Medium":
        """The medium of the step that has these rows of `by_step`."""
        own = (*self.strengths, self.loss)
        *strengths, loss = (kept if row is None else row for kept, row in zip(own, rows, strict=True))
        return replace(self, strengths=tuple(strengths), loss=loss)

    def at(self, step: Any) -> "Medium":
        """The medium of one step, counted from 0."""
        return self.taking(jax.tree.map(lambda rows: rows[step], self.by_step))

    def losing(self, more: Array) -> "Medium":
        """The medium with this added to the diagonal of D."""
        return replace(self, loss=jax.lax.broadcast_to_rank(self.loss, more.ndim) + more)

    def multiply(self, u: Float[Array, " n"]) -> Float[Array, " n"]:
        """D u."""
        return self._divergence(self.fluxes(u, self._count)) + self._symmetric(u)

    def multiply_transposed(self, u: Float[Array, " n"]) -> Float[Array, " n"]:
        """D' u."""
        fluxes = jax.ShapeDtypeStruct((self._count, u.size + 1), u.dtype)
        return self.fluxes.transposed(*jax.linear_transpose(self._divergence, fluxes)(u)) + self._symmetric(u)

    def from_ends(self, values: Float[Array, " 2"]) -> Float[Array, " n"]:
        """What these values at the left end and at the right add to D u."""
        part = self._divergence(values @ self.fluxes.ends[: self._count])
        return part if self.sines is None else part + values @ self.sines[1]

    def dense(self) -> Float[Array, "n n"]:
        """D as an array."""
        matrix = jax.vmap(self._divergence, 1, 1)(self.fluxes.dense(self._count)) + jnp.diag(self.loss)
        if self.sines is None:
            return matrix
        sines = sine_matrix(self.loss.size)
        return matrix + sines @ (self.sines[0][:, None] * sines)

    @property
    def _count(self) -> int:
        return len(self.strengths) if self.sines is None else 1

    def _divergence(self, fluxes: Float[Array, "count nx"]) -> Float[Array, " n"]:
        if self.conservative:
            return jnp.diff(sum(self.strengths[i] * flux for i, flux in enumerate(fluxes)))
        return jnp.asarray(sum(self.strengths[i] * jnp.diff(flux) for i, flux in enumerate(fluxes)))

    def _symmetric(self, u: Float[Array, " n"]) -> Float[Array, " n"]:
        if self.sines is None:
            return self.loss * u
        return self.loss * u + sine_transform(self.sines[0] * sine_transform(u))
