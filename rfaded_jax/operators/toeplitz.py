"""Products with a Toeplitz matrix and with its inverse, in O(n log n).

A matrix T of size n is given by `diagonals`: its first column and first row, each continued to
n + 1 entries. Its symmetric part must be positive definite.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float

# Up to here Levinson's O(n^2) recursion costs less than compiling an iteration.
_DIRECT_LIMIT = 2048


def fast_length(n: int) -> int:
    """The least length from `n` up that is 2^k times 1, 3, 5, 9, 15 or 25, where FFTs are fast."""
    return min(odd << max(1, (-(-n // odd) - 1).bit_length()) for odd in (1, 3, 5, 9, 15, 25))


def multiply(diagonals: Float[Array, "2 n+1"], u: Float[Array, "*batch n"]) -> Float[Array, "*batch n"]:
    """T u along the last axis, by embedding T in a circulant."""
    n = u.shape[-1]
    size = fast_length(2 * n)
    column = jnp.concatenate([diagonals[0, :n], jnp.zeros(size - 2 * n + 1), diagonals[1, n - 1 : 0 : -1]])
    spectrum = jnp.fft.rfft(u, size)
    return jnp.fft.irfft(lax.broadcast_to_rank(jnp.fft.rfft(column), u.ndim) * spectrum, size)[..., :n]


class Inverse(NamedTuple):
    """T^-1, acting on the discrete Fourier transform of a vector padded with zeros.

    By the Gohberg-Semencul formula T^-1 is the Bezoutian of two polynomials a and b. At the roots
    of unity that is (a(z) b(w) - b(z) a(w)) / (1 - z/w) off the diagonal, and the kernel
    1 / (1 - z/w) is the transform of a ramp. So a solve is one pair of transforms each way, no
    longer than the vector itself, and a time loop need never leave Fourier space.
    """

    diagonal: Complex[Array, " m"]
    before: Complex[Array, "2 m"]
    after: Complex[Array, "2 m"]

    @property
    def size(self) -> int:
        """The length of the transforms."""
        return 2 * (self.diagonal.size - 1)

    def __call__(self, spectrum: Complex[Array, " m"]) -> Complex[Array, " m"]:
        ramped = jnp.fft.rfft(_ramp(self.size) * jnp.fft.irfft(self.before * spectrum[None], self.size))
        return self.diagonal * spectrum + self.after[0] * ramped[0] + self.after[1] * ramped[1]

    def solve(self, v: Float[Array, " n"]) -> Float[Array, " n"]:
        """T^-1 v for a plain vector."""
        return jnp.fft.irfft(self(jnp.fft.rfft(v, self.size)), self.size)[: v.size]


def invert(diagonals: Float[Array, "2 n+1"]) -> Inverse:
    """T^-1, differentiable to any order without differentiating the search for it."""
    fixed = lax.stop_gradient(diagonals)
    n = diagonals.shape[1] - 1
    rough = _levinson(fixed, n) if n <= _DIRECT_LIMIT else _iterate(fixed)
    solve = jax.vmap(_bezoutian(fixed, rough).solve)
    # One step of refinement, which also carries the derivatives. T' is T mirrored.
    correction = lax.custom_linear_solve(
        lambda v: multiply(diagonals, v),
        _targets(diagonals) - multiply(diagonals, rough),
        solve=lambda _, v: solve(v),
        transpose_solve=lambda _, v: solve(v[:, ::-1])[:, ::-1],
    )
    return _bezoutian(diagonals, rough + correction)


def _ramp(size: int) -> Float[Array, "1 size"]:
    return jnp.arange(size, dtype=float)[None] / size - 0.5


def _targets(diagonals: Float[Array, "2 n+1"]) -> Float[Array, "2 n"]:
    """The right-hand sides whose solutions are the predictors a_1 ... a_n and b_0 ... b_(n-1).

    With a_0 = b_n = 1, these are multiples of the first and last columns of the inverse of the
    next larger matrix.
    """
    return -jnp.stack([diagonals[0, 1:], diagonals[1, :0:-1]])


def _bezoutian(diagonals: Float[Array, "2 n+1"], predictors: Float[Array, "2 n"]) -> Inverse:
    n = predictors.shape[1]
    size = fast_length(n + 1)
    pivot = diagonals[0, 0] + jnp.sum(diagonals[1, 1:] * predictors[0])
    one, padding = jnp.ones(1), jnp.zeros(size - n - 1)
    pair = jnp.concatenate([one, predictors[0], padding, predictors[1], one, padding]).reshape(2, size)
    ramped = pair * (_ramp(size) + 0.5)
    a, b, ramped_a, ramped_b, early_a, early_b = jnp.fft.rfft(
        jnp.concatenate([pair, ramped, jnp.roll(pair, -n, axis=1) / pivot])
    )
    return Inverse(ramped_b * early_a - ramped_a * early_b, jnp.stack([early_a, early_b]), jnp.stack([b, -a]))


def _levinson(diagonals: Float[Array, "2 n+1"], steps: int | Array) -> Float[Array, "2 n"]:
    """The predictors by Levinson's recursion, which takes n steps."""
    n = diagonals.shape[1] - 1
    column = jnp.pad(diagonals[0, ::-1], (0, n))
    row = diagonals[1]

    def grow(k: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        a, b, pivot = state
        b = jnp.pad(b[:-1], (1, 0))
        forward = jnp.dot(lax.dynamic_slice(column, (n - 1 - k,), (n + 1,)), a) / pivot
        backward = jnp.dot(row, b) / pivot
        return a - forward * b, b - backward * a, pivot * (1 - forward * backward)

    first = (jnp.arange(n + 1) == 0).astype(float)
    a, b, _ = lax.fori_loop(0, steps, grow, (first, first, diagonals[0, 0]))
    return jnp.stack([a[1:], b[:-1]])


def _iterate(diagonals: Float[Array, "2 n+1"]) -> Float[Array, "2 n"]:
    """The predictors by GMRES with a circulant preconditioner; by Levinson if that falls short."""
    n = diagonals.shape[1] - 1
    size = fast_length(n + 1)
    eps = jnp.finfo(diagonals.dtype).eps
    # R. Chan's circulant wraps every diagonal round. Its eigenvalues are partial sums of the symbol.
    column, row = jnp.fft.rfft(diagonals, size)
    eigenvalues = column + row.conj() - diagonals[0, 0]

    def precondition(v: Array) -> Array:
        return jnp.fft.irfft(jnp.fft.rfft(v, size) / eigenvalues, size)[:n]

    def solve(target: Array) -> Array:
        return jax.scipy.sparse.linalg.gmres(
            lambda v: multiply(diagonals, v),
            target,
            M=precondition,
            tol=eps**0.75,
            restart=24,
            maxiter=6,
            solve_method="incremental",
        )[0]

    scale = jnp.abs(diagonals).max()
    targets = _targets(diagonals)
    found = lax.map(solve, targets)
    converged = jnp.abs(targets - multiply(diagonals, found)).max() <= eps**0.7 * scale
    # A loop of no steps, unlike `cond`, costs nothing under `vmap` either.
    direct = _levinson(diagonals, jnp.where(converged | ~jnp.isfinite(scale), 0, n))
    return jnp.where(converged, found, direct)
