"""The time loops. With P = (I + D)^-1, a step is u_j = P (2 u_(j-1) + Q_j) - u_(j-1)."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from rfaded_jax.solvers.grid.convolution import Delay, convolve, exponential_fit
from rfaded_jax.solvers.grid.matrix import Resolvent, StepMatrix

# Steps between updates of the distant memory, which are matrix products.
_BLOCK = 16
# About how many numbers are transformed at once, so that the FFT stays in the processor's cache.
_CHUNK = 2**16

Step = Callable[[Any, Array], tuple[Any, Array]]
"""From a state and the known part Q_j of step j, to the next state and y_j."""


class Memory(NamedTuple):
    """The weights W of all memory terms.

    Attributes:
        weights: W itself, which carries the derivatives.
        kernels: For the sweep, each term's weights with its delay's taps applied, and that delay.
    """

    weights: Float[Array, " steps"]
    kernels: list[tuple[Array, Delay]]

    @classmethod
    def of(cls, kernels: Sequence[tuple[Array, Delay]]) -> "Memory":
        """Each of `kernels` is a memory term's weights and its delay, and adds delay(weights) to W."""
        blended = lax.stop_gradient([(delay.blend(weights), delay) for weights, delay in kernels])
        return cls(jnp.asarray(sum(delay(weights) for weights, delay in kernels)), blended)

    @property
    def shift(self) -> Array:
        """1 + W_0, so that a step solves with the matrix shift I + D."""
        return 1 + lax.stop_gradient(self.weights[0])

    def multiply(self, y: Float[Array, "steps n"]) -> Float[Array, "steps n"]:
        """sum_k W_k y_(j-k) for every step."""
        return in_chunks(lambda part: convolve(self.weights, part), y.T).T


def sweep(
    matrix: StepMatrix, initial: Float[Array, " n"], forcing: Float[Array, "steps n"] | None, steps: int
) -> Float[Array, "steps n"]:
    """u_1, u_2, ... without memory."""
    if not matrix.inverts_densely:
        return _march(matrix.resolvent(1.0), initial, forcing, steps)
    # Differentiating each product with a dense inverse would cost an outer product a step.
    resolvent = lax.stop_gradient(matrix).resolvent(1.0)
    known = jnp.zeros((steps, initial.size)) if forcing is None else forcing
    known -= 2 * matrix.multiply(initial[None])
    return initial[None] + _all_at_once(
        lambda y: _crank_nicolson(matrix, y),
        lambda q: _march(resolvent, jnp.zeros(initial.size), q, steps),
        known,
    )


def sweep_keeping(
    resolvent: Resolvent, initial: Float[Array, " n"], slots: Int[Array, " steps"], count: int
) -> Float[Array, "count n"]:
    """`sweep` without forcing, keeping only `count` rows: u_j is added to row slots[j - 1]."""

    def step(state: tuple[Array, Array], slot: Array) -> tuple[tuple[Array, Array], None]:
        u, kept = state
        u = resolvent.apply(2 * u) - u
        return (u, kept.at[slot].add(u, mode="promise_in_bounds")), None

    start = resolvent.encode(initial)
    (_, kept), _ = lax.scan(step, (start, jnp.zeros((count, start.size), start.dtype)), slots)
    return resolvent.decode(kept)


def sweep_with_memory(
    matrix: StepMatrix, memory: Memory, forcing: Float[Array, "steps n"], power_law: bool
) -> Float[Array, "steps n"]:
    """Solve (I + D) y_j - (I - D) y_(j-1) + sum_k W_k y_(j-k) = Q_j from y_0 = 0."""
    shift = memory.shift
    resolvent = lax.stop_gradient(matrix).resolvent(shift)

    def step(y: Array, known: Array) -> tuple[Array, Array]:
        y = resolvent.apply((1 + shift) * y + known) - y
        return y, y

    def solve(q: Array) -> Array:
        q = resolvent.encode(q)
        return resolvent.decode(remembering(step, jnp.zeros_like(q[0]), q, memory.kernels, power_law))

    return _all_at_once(lambda y: _crank_nicolson(matrix, y) + memory.multiply(y), solve, forcing)


def _all_at_once(multiply: Callable[[Array], Array], solve: Callable[[Array], Array], known: Array) -> Array:
    """Treat all steps as one block-Toeplitz system, so that a derivative is one more sweep.

    The transposed system, which reverse mode needs, is the same one mirrored in time and in x.
    That holds only in a uniform medium.
    """
    return lax.custom_linear_solve(
        multiply,
        known,
        solve=lambda _, q: solve(q),
        transpose_solve=lambda _, q: solve(q[::-1, ::-1])[::-1, ::-1],
    )


def _crank_nicolson(matrix: StepMatrix, y: Float[Array, "steps n"]) -> Float[Array, "steps n"]:
    """(I + D) y_j - (I - D) y_(j-1) for every step, from y_0 = 0."""
    before = jnp.pad(y[:-1], ((1, 0), (0, 0)))
    return y - before + in_chunks(matrix.multiply, y + before)


def in_chunks(transform: Callable[..., Array], rows: Float[Array, "m n"], *more: Any) -> Float[Array, "m n"]:
    """Transform each row, a few at a time, so that a gradient keeps no padded spectrum of them all.

    The arrays in `more` also have m rows, and are handed over in the same chunks.
    """
    m, n = rows.shape
    count = min(m, rows.size // _CHUNK)
    if count < 2:
        return transform(rows, *more)

    def split(array: Array, mode: str) -> Array:
        padded = jnp.pad(array, [(0, -m % count)] + [(0, 0)] * (array.ndim - 1), mode)
        return padded.reshape(count, -1, *array.shape[1:])

    # A transform is linear in `rows` alone, and may not be defined where the others are zero.
    chunks = split(rows, "constant"), *jax.tree.map(lambda array: split(array, "edge"), more)
    return lax.map(jax.checkpoint(lambda chunk: transform(*chunk), prevent_cse=False), chunks).reshape(-1, n)[
        :m
    ]


def _march(
    resolvent: Resolvent, initial: Array, forcing: Array | None, steps: int
) -> Float[Array, "steps n"]:
    def step(u: Array, known: Array | None) -> tuple[Array, Array]:
        u = resolvent.apply(2 * u if known is None else 2 * u + known) - u
        return u, u

    encoded = None if forcing is None else resolvent.encode(forcing)
    return resolvent.decode(lax.scan(step, resolvent.encode(initial), encoded, length=steps)[1])


def remembering(
    step: Step, first: Any, known: Array, kernels: Sequence[tuple[Array, Delay]], power_law: bool
) -> Array:
    """Take `step` from the state `first` for each row of `known`, less sum_(k>0) W_k y_(j-k).

    It goes a block of steps at a time, at a cost of O(log steps) a step, and so may run past the last row.

    For each kernel, a block's memory has three parts: its own steps, the two blocks' worth of steps that end
    `delay.lag` before it does, and everything older, held as a sum of decaying exponentials.
    A `power_law` mixes all rates smoothly, and needs fewer exponentials than a zone's single rate does.
    """
    density = 3.2 if power_law else 6.0
    (steps, width), b = known.shape, _BLOCK
    count = -(-steps // b)
    row = np.arange(b)[:, None]

    def lower_toeplitz(sequence: Array, index: np.ndarray) -> Array:
        return jnp.where(index >= 0, sequence[index.clip(0, steps - 1)], 0)

    postponed = jnp.asarray(sum(delay.postpone(weights) for weights, delay in kernels))
    own, recalls = jnp.tril(lower_toeplitz(postponed, row - np.arange(b)), -1), []
    for weights, _ in kernels:
        rates, amplitudes = exponential_fit(weights[b:] if steps > b else jnp.zeros(1), b, density)
        # From the window and the exponentials to the block's memory.
        recent = lower_toeplitz(weights, row + b - np.arange(2 * b))
        recalls.append(jnp.hstack([recent, amplitudes[None] * np.exp(-row * rates)]))
    fade, absorb = np.exp(-b * rates)[:, None], np.exp(-np.outer(rates, b - np.arange(b)))

    def within(state: tuple, given: tuple[Array, Array]) -> tuple[tuple, None]:
        i, carried, block = state
        known, own = given
        carried, y = step(carried, known - _join(own @ block, known))
        return (i + 1, carried, lax.dynamic_update_index_in_dim(block, _split(y), i, 0)), None

    def advance(state: tuple, known: Array) -> tuple[tuple, None]:
        start, carried, past, held = state
        for recall, (window, modes) in zip(recalls, held, strict=True):
            known -= _join(recall @ jnp.concatenate([window, modes]), known)
        fresh: tuple = (0, carried, jnp.zeros_like(past[:b]))
        (_, carried, block), _ = lax.scan(within, fresh, (known, own))
        # `past` begins with two blocks of zeros, and is still zero beyond the last step.
        # It is read only after it is written, or XLA would copy all of it for each block.
        past = lax.dynamic_update_slice_in_dim(past, block, start + 2 * b, 0)
        held = [
            (
                lax.dynamic_slice_in_dim(past, jnp.maximum(start + 2 * b - delay.lag, 0), 2 * b),
                fade * modes + absorb @ window[:b],
            )
            for (_, delay), (window, modes) in zip(kernels, held, strict=True)
        ]
        return (start + b, carried, past, held), None

    past, *zeros = (jnp.zeros((rows, _split(known[0]).size)) for rows in ((count + 3) * b, 2 * b, rates.size))
    blocks = jnp.pad(known, ((0, count * b - steps), (0, 0))).reshape(count, b, width)
    empty: tuple = (0, first, past, [tuple(zeros)] * len(kernels))
    (_, _, past, _), _ = lax.scan(advance, empty, blocks)
    return _join(past[2 * b : 2 * b + steps], known)


def _split(values: Array) -> Array:
    """Real and imaginary parts side by side, so that real weights make a real matrix product."""
    return jnp.concatenate([values.real, values.imag], axis=-1) if jnp.iscomplexobj(values) else values


def _join(parts: Array, like: Array) -> Array:
    """Undo `_split`."""
    return lax.complex(*jnp.split(parts, 2, axis=-1)) if jnp.iscomplexobj(like) else parts
