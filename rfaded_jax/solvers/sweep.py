"""The time loops. With P = (I + D)^-1, a step is u_j = P (2 u_(j-1) + Q_j) - u_(j-1)."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from rfaded_jax.operators.matrix import Resolvent, StepMatrix
from rfaded_jax.operators.memory import Delay, convolve, exponential_fit

# Steps between updates of the distant memory, which are matrix products.
_BLOCK = 16


def sweep(
    resolvent: Resolvent, initial: Float[Array, " n"], forcing: Float[Array, "steps n"] | None, steps: int
) -> Float[Array, "steps n"]:
    """u_1, u_2, ... without memory."""

    def step(u: Array, known: Array | None) -> tuple[Array, Array]:
        u = resolvent.apply(2 * u if known is None else 2 * u + known) - u
        return u, u

    encoded = None if forcing is None else resolvent.encode(forcing)
    return resolvent.decode(lax.scan(step, resolvent.encode(initial), encoded, length=steps)[1])


def sweep_keeping(
    resolvent: Resolvent, initial: Float[Array, " n"], slots: Int[Array, " steps"], count: int
) -> Float[Array, "count n"]:
    """The same without forcing, storing u_j in row slots[j - 1] of `count`, over what was there."""

    def step(state: tuple[Array, Array], slot: Array) -> tuple[tuple[Array, Array], None]:
        u, kept = state
        u = resolvent.apply(2 * u) - u
        return (u, lax.dynamic_update_index_in_dim(kept, u, slot, 0)), None

    start = resolvent.encode(initial)
    (_, kept), _ = lax.scan(step, (start, jnp.zeros((count, start.size), start.dtype)), slots)
    return resolvent.decode(kept)


def sweep_with_memory(
    matrix: StepMatrix, weights: Float[Array, " steps"], delay: Delay, forcing: Float[Array, "steps n"]
) -> Float[Array, "steps n"]:
    """Solve (I + D) y_j - (I - D) y_(j-1) + sum_k W_k y_(j-k) = Q_j from y_0 = 0, with W = delay(weights).

    All steps together are one block-Toeplitz system, so a derivative, forward or reverse, is one
    more sweep. The transposed system is the same one mirrored in time and in x.
    """
    delayed = delay(weights)
    fixed, blended = lax.stop_gradient((matrix, delay.blend(weights)))
    shift = 1 + jnp.where(delay.lag == 0, blended[0], 0)
    resolvent = fixed.resolvent(shift)

    def multiply(y: Array) -> Array:
        before = jnp.pad(y[:-1], ((1, 0), (0, 0)))
        return y - before + matrix.multiply(y + before) + convolve(delayed, y)

    def solve(known: Array) -> Array:
        return resolvent.decode(_blocks(resolvent, shift, blended, delay, resolvent.encode(known)))

    return lax.custom_linear_solve(
        multiply,
        forcing,
        solve=lambda _, known: solve(known),
        transpose_solve=lambda _, known: solve(known[::-1, ::-1])[::-1, ::-1],
    )


def _blocks(resolvent: Resolvent, shift: Array, weights: Array, delay: Delay, known: Array) -> Array:
    """The sweep itself, a block of steps at a time, at a cost of O(log steps) a step.

    A block's memory has three parts: its own steps, the two blocks' worth of steps that end
    `delay.lag` before it does, and everything older, held as a sum of decaying exponentials.
    """
    steps, b, dtype = len(known), _BLOCK, known.dtype
    count = -(-steps // b)
    # The weights are real, so they act on real and imaginary parts as on so many columns.
    known = jnp.pad(known.view(weights.dtype), ((0, count * b - steps), (0, 0)))
    width = known.shape[1]
    row = np.arange(b)[:, None]

    def toeplitz(sequence: Array, index: np.ndarray) -> Array:
        return jnp.where((index > 0) | (index == 0) & (delay.lag > 0), sequence[index.clip(0, steps - 1)], 0)

    own = jnp.tril(toeplitz(delay.postpone(weights), row - np.arange(b)), -1)
    recent = toeplitz(weights, row + b - np.arange(2 * b))
    rates, amplitudes = exponential_fit(weights[b:] if steps > b else jnp.zeros(1), b)
    distant = amplitudes[None] * np.exp(-row * rates)
    fade, absorb = np.exp(-b * rates)[:, None], np.exp(-np.outer(rates, b - np.arange(b)))

    def step(
        state: tuple[Array, Array], given: tuple[Array, Array, Array]
    ) -> tuple[tuple[Array, Array], None]:
        y, block = state
        i, known, own = given
        y = resolvent.apply(((1 + shift) * y + known - own @ block).view(dtype)).view(y.dtype) - y
        return (y, lax.dynamic_update_index_in_dim(block, y, i, 0)), None

    def advance(state: tuple[Array, ...], given: tuple[Array, Array]) -> tuple[tuple[Array, ...], None]:
        y, past, modes = state
        start, known = given
        # `past` begins with two blocks of zeros, and is still zero from `start` on.
        window = lax.dynamic_slice_in_dim(past, jnp.maximum(start + b - delay.lag, 0), 2 * b)
        known -= recent @ window + distant @ modes
        (y, block), _ = lax.scan(step, (y, jnp.zeros((b, width))), (jnp.arange(b), known, own))
        past = lax.dynamic_update_slice_in_dim(past, block, start + 2 * b, 0)
        return (y, past, fade * modes + absorb @ window[:b]), None

    empty = (jnp.zeros(width), jnp.zeros(((count + 2) * b, width)), jnp.zeros((rates.size, width)))
    (_, past, _), _ = lax.scan(advance, empty, (b * jnp.arange(count), known.reshape(count, b, width)))
    return past[2 * b : 2 * b + steps].view(dtype)
