"""Products with a Toeplitz matrix and with its inverse, in O(n log n).

A matrix T of size n is given by `diagonals`: its first column and first row, each continued to
n + 1 entries. Its symmetric part must be positive definite.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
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


def encode(u: Float[Array, "*batch n"]) -> Complex[Array, "*batch m"]:
    """The polynomial with coefficients `u`, at the m points z with z^m = i, where 2m > n.

    With their conjugates these are all the roots of z^2m = -1, so the values determine `u`.
    One complex transform of half the length is the fastest that XLA has for real data.
    """
    return _encode(u, fast_length(u.shape[-1] + 1) // 2)


def decode(values: Complex[Array, "*batch m"], n: int) -> Float[Array, "*batch n"]:
    """Undo `encode`."""
    folded = jnp.fft.ifft(values) * lax.broadcast_to_rank(_twist(values.shape[-1]).conj(), values.ndim)
    return jnp.concatenate([folded.real, folded.imag], axis=-1)[..., :n]


class Inverse(NamedTuple):
    """T^-1, acting on encoded vectors.

    By the Gohberg-Semencul formula T^-1 is the Bezoutian of two polynomials a and b, with entries
    (a(z) b(w) - b(z) a(w)) / (1 - z/w) off the diagonal, and the kernel 1 / (1 - z/w) is the
    transform of a ramp. So a solve is one transform each way, and a time loop stays encoded.
    """

    diagonal: Complex[Array, " m"]
    before: Complex[Array, "2 m"]
    after: Complex[Array, "2 m"]

    def apply(self, values: Complex[Array, " m"]) -> Complex[Array, " m"]:
        """T^-1 times an encoded vector."""
        m = values.size
        folded = jnp.fft.ifft(self.before * values[None])
        # Coefficient j is multiplied by j / 2m - 1/2. The imaginary parts hold j = m and on.
        ramp, mirror = np.arange(m)[None] / (2 * m) - 0.25, -0.25 * _twist(m)[None] ** 2
        ramped = jnp.fft.fft(ramp * folded + mirror * folded.conj())
        return self.diagonal * values + jnp.sum(self.after * ramped, axis=0)


def invert(diagonals: Float[Array, "2 n+1"]) -> Inverse:
    """T^-1, differentiable to any order without differentiating the search for it."""
    return _bezoutian(*_predictors(diagonals))


def invert_densely(diagonals: Float[Array, "2 n+1"]) -> Float[Array, "n n"]:
    """T^-1 as an array, in O(n^2): each row is the one above, shifted, plus a term of rank two."""
    pair, pivot = _predictors(diagonals)
    b_reversed, a_reversed = pair[::-1, :0:-1] / pivot

    def next_row(row: Array, heads: Array) -> tuple[Array, Array]:
        row = jnp.pad(row[:-1], (1, 0)) + heads[0] * b_reversed - heads[1] * a_reversed
        return row, row

    return lax.scan(next_row, jnp.zeros_like(a_reversed), pair[:, :-1].T)[1]


def _twist(m: int) -> np.ndarray:
    return np.exp(0.5j * np.pi / m * np.arange(m))


def _encode(u: Float[Array, "*batch n"], m: int) -> Complex[Array, "*batch m"]:
    u = jnp.pad(u, [(0, 0)] * (u.ndim - 1) + [(0, 2 * m - u.shape[-1])])
    return jnp.fft.fft(lax.complex(u[..., :m], u[..., m:]) * lax.broadcast_to_rank(_twist(m), u.ndim))


def _bezoutian(pair: Float[Array, "2 n+1"], pivot: Float[Array, ""]) -> Inverse:
    n = pair.shape[1] - 1
    m = fast_length(n + 1) // 2
    ramps = np.stack([np.ones(n + 1), np.arange(n + 1) / (2 * m)])
    plain, ramped = _encode(ramps[:, None] * pair[None], m)
    # z^-n at each point, with the angle reduced in whole numbers.
    back = np.exp(0.5j * np.pi / m * (n * (4 * np.arange(m) - 1) % (4 * m)))
    before = plain * (back[None] / pivot)
    return Inverse(ramped[1] * before[0] - ramped[0] * before[1], before, plain[::-1] * np.array([[1], [-1]]))


@jax.custom_jvp
def _predictors(diagonals: Float[Array, "2 n+1"]) -> tuple[Float[Array, "2 n+1"], Float[Array, ""]]:
    """a, b and the pivot p, with a_0 = b_n = 1, T a = p e_0 and T b = p e_n for the next larger T."""
    n = diagonals.shape[1] - 1
    pair = _levinson(diagonals, n) if n <= _DIRECT_LIMIT else _iterate(diagonals)
    # Both methods lose digits when the drift is strong. One step of Newton's method restores them.
    pair += _correction(pair, jnp.dot(diagonals[1], pair[0]), multiply(diagonals, pair))
    return pair, jnp.dot(diagonals[1], pair[0])


@_predictors.defjvp
def _predictors_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    pair, pivot = _predictors(*primals)
    moved = multiply(tangents[0], pair)
    return (pair, pivot), (_correction(pair, pivot, moved), jnp.sum(pair[1, ::-1] * moved[0]))


def _correction(pair: Array, pivot: Array, residual: Float[Array, "2 n+1"]) -> Float[Array, "2 n+1"]:
    """The change in the predictors that cancels `residual` in every row but the pivot's."""
    change = jax.vmap(_bezoutian(pair, pivot).apply)(encode(_free(residual)))
    return _embed(-decode(change, pair.shape[1] - 1), 0.0)


def _free(pair: Float[Array, "2 n+1"]) -> Float[Array, "2 n"]:
    """The entries other than a_0 and b_n."""
    return jnp.stack([pair[0, 1:], pair[1, :-1]])


def _embed(free: Float[Array, "2 n"], end: float) -> Float[Array, "2 n+1"]:
    """Put a_0 and b_n back."""
    return jnp.stack(
        [jnp.pad(free[0], (1, 0), constant_values=end), jnp.pad(free[1], (0, 1), constant_values=end)]
    )


def _levinson(diagonals: Float[Array, "2 n+1"], steps: int | Array) -> Float[Array, "2 n+1"]:
    """The predictors by Levinson's recursion, which takes n steps."""
    n = diagonals.shape[1] - 1
    column = jnp.pad(diagonals[0, ::-1], (0, n))

    def grow(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        pair, pivot = state
        pair = jnp.stack([pair[0], jnp.pad(pair[1, :-1], (1, 0))])
        rows = jnp.stack([lax.dynamic_slice(column, (n - 1 - k,), (n + 1,)), diagonals[1]])
        reflections = jnp.sum(rows * pair, axis=1) / pivot
        return pair - reflections[:, None] * pair[::-1], pivot * (1 - reflections[0] * reflections[1])

    return lax.fori_loop(0, steps, grow, (jnp.zeros_like(diagonals).at[:, 0].set(1), diagonals[0, 0]))[0]


def _iterate(diagonals: Float[Array, "2 n+1"]) -> Float[Array, "2 n+1"]:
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
    targets = -jnp.stack([diagonals[0, 1:], diagonals[1, :0:-1]])
    found = lax.map(solve, targets)
    converged = jnp.abs(targets - multiply(diagonals, found)).max() <= eps**0.7 * scale
    # A loop of no steps, unlike `cond`, costs nothing under `vmap` either.
    direct = _levinson(diagonals, jnp.where(converged | ~jnp.isfinite(scale), 0, n))
    return jnp.where(converged, _embed(found, 1.0), direct)
