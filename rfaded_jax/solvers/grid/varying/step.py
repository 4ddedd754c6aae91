"""The equations of one step: (shift I + D) w = known + gain(w). What does not converge is NaN."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from rfaded_jax.solvers.grid import toeplitz
from rfaded_jax.solvers.grid.varying.medium import Medium

DENSE_LIMIT = 640
"""Below this many nodes a steady, linear step is quickest as a product with the dense inverse."""

_ITERATIONS = 200
# Newton's method gets as many rounds as a kink in the reaction may need; a linear step only restarts.
_NEWTON_ROUNDS, _RESTARTS = 60, 4
_SHORTEST_STEP = 2.0**-10

Vector = Float[Array, " n"]
Gain = Callable[[Vector], Vector]


class DenseStep(NamedTuple):
    """The inverse of shift I + D, for a steady medium without a reaction."""

    inverse: Float[Array, "n n"]

    def solve(self, medium: Medium, known: Vector, guess: Vector, transposed: bool = False) -> Vector:
        """w, for D or for its transpose."""
        return known @ self.inverse if transposed else self.inverse @ known


class IterativeStep(NamedTuple):
    """Newton's method and BiCGSTAB, preconditioned by the Toeplitz inverse of the mean medium.

    Alone, that inverse would need more iterations the more the medium varies. So each flux is also
    imitated by one between neighbours, which makes shift I + D a tridiagonal B. With T and C for the
    true matrix and for B in the mean medium, the preconditioner is T^-1 C B^-1. It is exact in a uniform
    medium, and for Fick's law in any.

    Attributes:
        shift: The multiple of I in the step's matrix, shift I + D.
        inverse: T^-1.
        neighbours: Each term's imitation, as the weights of the nodes to the left and right of a face.
        mean_bands: C.
    """

    shift: Array
    inverse: toeplitz.Inverse
    neighbours: Float[Array, "terms 2"]
    mean_bands: Float[Array, "3 n"]

    @classmethod
    def of(cls, medium: Medium, shift: Array) -> "IterativeStep":
        """Prepare for every step of `medium`."""
        mean = medium.taking(tuple(jnp.full(v.shape[-1], v.mean()) for v in (*medium.strengths, medium.loss)))
        strengths, beside = jnp.stack([values[0] for values in mean.strengths]), shift + mean.loss[0]
        diagonals = jnp.tensordot(strengths, medium.fluxes.diagonals, 1).at[:, 0].add(beside)
        neighbours = jax.vmap(_imitation)(medium.fluxes.diagonals, strengths / beside)
        return cls(shift, toeplitz.invert(diagonals), neighbours, _bands(mean, neighbours, shift))

    def solve(self, medium: Medium, known: Vector, guess: Vector, transposed: bool = False) -> Vector:
        """w, for D or for its transpose."""
        multiply = medium.multiply_transposed if transposed else medium.multiply

        def residual(w: Vector) -> Vector:
            return known - self.shift * w - multiply(w)

        def improve(w: Vector, left: Vector) -> tuple:
            w += self._iterate(medium, left, _largest(known) + _largest(w), transposed)
            return w, (left := residual(w)), _largest(left) <= _allowed(medium, known, w)

        return _converge(improve, guess, residual(guess), _RESTARTS)

    def solve_reacting(
        self, medium: Medium, known: Vector, guess: Vector, gain: Gain, floor: Array
    ) -> Vector:
        """w with a `gain`, which acts point by point. A residual below `floor` may be its rounding."""

        def residual(w: Vector) -> Vector:
            return known + gain(w) - self.shift * w - medium.multiply(w)

        def tangent(w: Vector) -> Medium:
            return medium.losing(-jax.jvp(gain, (w,), (jnp.ones_like(w),))[1])

        def improve(w: Vector, left: Vector) -> tuple:
            linear, size = tangent(w), _largest(known) + _largest(w)
            change = self._iterate(linear, left, size, transposed=False)

            def trial(state: tuple) -> tuple:
                share = state[0] / 2
                rest = residual(moved := w + share * change)
                return share, moved, rest, _largest(rest) <= floor + _allowed(linear, known, moved)

            def too_long(state: tuple) -> Array:
                share, _, rest, settled = state
                better = settled | (jnp.abs(rest).sum() < jnp.abs(left).sum())
                return (share > _SHORTEST_STEP) & ~better

            _, w, rest, settled = lax.while_loop(too_long, trial, (jnp.full((), 2.0), w, left, False))
            # A gain that cancels within itself, as 1 - exp(u) does, lets the residual fall no further.
            stalled = (_largest(left) / 2 < _largest(rest)) & (_largest(rest) <= _rounding(w) ** 0.5 * size)
            return w, rest, settled | stalled

        w = _converge(improve, guess, residual(guess), _NEWTON_ROUNDS)
        # Where the reaction grows faster than a step can follow, the root has the wrong sign.
        return jnp.where(jnp.any(self.shift + tangent(w).loss <= 0), jnp.nan, w)

    def _iterate(self, medium: Medium, left: Vector, size: Array, transposed: bool) -> Vector:
        """The change in w that cancels the residual `left`, to the tolerance for values of this `size`."""
        bands, mean_bands = _bands(medium, self.neighbours, self.shift), self.mean_bands
        if transposed:
            bands, mean_bands = _transpose(bands), _transpose(mean_bands)

        def uniform(v: Vector) -> Vector:
            return toeplitz.decode(self.inverse.apply(toeplitz.encode(v)), v.size)

        def local(v: Vector) -> Vector:
            return lax.linalg.tridiagonal_solve(bands[0], bands[1], bands[2], v[:, None])[:, 0]

        def precondition(v: Vector) -> Vector:
            if transposed:
                return local(_product(mean_bands, uniform(v[::-1])[::-1]))
            return uniform(_product(mean_bands, local(v)))

        multiply = medium.multiply_transposed if transposed else medium.multiply
        # Scaled, as the squares of faint values would underflow.
        size = jnp.where(size > 0, size, jnp.where(_largest(left) > 0, _largest(left), 1))
        return (
            size
            * jax.scipy.sparse.linalg.bicgstab(
                lambda v: self.shift * v + multiply(v),
                left / size,
                tol=_rounding(left) ** 0.9,
                atol=_rounding(left) ** 0.8 / 2,
                maxiter=_ITERATIONS,
                M=precondition,
            )[0]
        )


def _converge(improve: Callable[[Vector, Vector], tuple], guess: Vector, left: Vector, rounds: int) -> Vector:
    """Repeat `improve`, which gives the next w, its residual, and whether that is small enough."""

    def unfinished(state: tuple) -> Array:
        done, _, left, settled = state
        return ~settled & (done < rounds) & jnp.isfinite(left).all()

    first: tuple = (0, guess, left, False)
    state = lax.while_loop(unfinished, lambda s: (s[0] + 1, *improve(s[1], s[2])), first)
    return jnp.where(state[-1], state[1], jnp.nan)


def _allowed(medium: Medium, known: Vector, w: Vector) -> Array:
    """The largest residual of a converged step: the tolerance, and what rounding leaves of D w."""
    eps = _rounding(w)
    return eps**0.8 * _largest(known) + (eps**0.8 + 16 * eps * medium.size) * _largest(w)


def _rounding(values: Array) -> float:
    return float(jnp.finfo(values.dtype).eps)


def _largest(values: Array) -> Array:
    return jnp.abs(values).max()


def _imitation(diagonals: Float[Array, "2 nx"], strength: Array) -> Float[Array, " 2"]:
    """The flux between neighbours that acts as this term does on the longest wave for which it is stiff."""
    size = 4 * toeplitz.fast_length(diagonals.shape[1])
    column, row = jnp.fft.rfft(diagonals, size)[:, 2 : size // 4 + 1]
    symbol = column + row.conj() - diagonals[0, 0]
    wave = jnp.argmax((jnp.abs(strength * symbol) >= 1).at[-1].set(True))
    angle = 2 * np.pi / size * (wave + 2)
    spreading = jnp.maximum(symbol[wave].real, 0) / (2 * jnp.sin(angle / 2)) ** 2
    drift = symbol[wave].imag / (2 * jnp.sin(angle))
    return jnp.stack([drift + spreading, drift - spreading])


def _bands(medium: Medium, neighbours: Float[Array, "terms 2"], shift: Array) -> Float[Array, "3 n"]:
    """The lower, main and upper diagonal of shift I + D with fluxes between `neighbours`."""
    weights = neighbours.T @ jnp.stack(medium.strengths)
    before, after = (weights[:, :-1], weights[:, 1:]) if medium.conservative else (weights, weights)
    main = shift + medium.loss + after[0] - before[1]
    return jnp.stack([-before[0].at[0].set(0), main, after[1].at[-1].set(0)])


def _transpose(bands: Float[Array, "3 n"]) -> Float[Array, "3 n"]:
    return jnp.stack([jnp.roll(bands[2], 1), bands[1], jnp.roll(bands[0], -1)])


def _product(bands: Float[Array, "3 n"], v: Vector) -> Vector:
    padded = jnp.pad(v, 1)
    return bands[0] * padded[:-2] + bands[1] * v + bands[2] * padded[2:]
