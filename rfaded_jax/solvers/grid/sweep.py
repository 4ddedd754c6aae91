"""The time loops. With P = (I + D)^-1, a step is u_j = P (2 u_(j-1) + Q_j) - u_(j-1)."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from rfaded_jax.solvers.grid.convolution import Delay, convolve, exponential_fit
from rfaded_jax.solvers.grid.matrix import Resolvent, StepMatrix

# Steps between updates of the distant memory, which are matrix products.
_BLOCK = 16
# Numbers whose transforms stay in a processor's cache.
_CHUNK = 2**16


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
    """The same without forcing, adding u_j to row slots[j - 1] of `count`."""

    def step(state: tuple[Array, Array], slot: Array) -> tuple[tuple[Array, Array], None]:
        u, kept = state
        u = resolvent.apply(2 * u) - u
        return (u, kept.at[slot].add(u, mode="promise_in_bounds")), None

    start = resolvent.encode(initial)
    (_, kept), _ = lax.scan(step, (start, jnp.zeros((count, start.size), start.dtype)), slots)
    return resolvent.decode(kept)


def sweep_with_memory(
    matrix: StepMatrix,
    kernels: Sequence[tuple[Array, Delay]],
    forcing: Float[Array, "steps n"],
    power_law: bool,
) -> Float[Array, "steps n"]:
    """Solve (I + D) y_j - (I - D) y_(j-1) + sum_k W_k y_(j-k) = Q_j from y_0 = 0.

    Each of `kernels` is a memory term's weights and its delay, and adds delay(weights) to W.
    A `power_law` mixes all rates smoothly, and needs fewer exponentials than a zone's single rate does.
    """
    density = 3.2 if power_law else 6.0
    delayed = jnp.asarray(sum(delay(weights) for weights, delay in kernels))
    fixed, blended = lax.stop_gradient(
        (matrix, [(delay.blend(weights), delay) for weights, delay in kernels])
    )
    shift = 1 + lax.stop_gradient(delayed[0])
    resolvent = fixed.resolvent(shift)

    return _all_at_once(
        lambda y: _crank_nicolson(matrix, y) + _in_chunks(lambda part: convolve(delayed, part), y.T).T,
        lambda q: resolvent.decode(_blocks(resolvent, shift, blended, resolvent.encode(q), density)),
        forcing,
    )


def _all_at_once(multiply: Callable[[Array], Array], solve: Callable[[Array], Array], known: Array) -> Array:
    """Treat all steps as one block-Toeplitz system, so that a derivative is one more sweep.

    The transposed system, which reverse mode needs, is the same one mirrored in time and in x.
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
    return y - before + _in_chunks(matrix.multiply, y + before)


def _in_chunks(transform: Callable[[Array], Array], rows: Float[Array, "m n"]) -> Float[Array, "m n"]:
    """Transform each row, a few at a time, so that a gradient keeps no padded spectrum of them all."""
    m, n = rows.shape
    count = min(m, rows.size // _CHUNK)
    if count < 2:
        return transform(rows)
    chunks = jnp.pad(rows, ((0, -m % count), (0, 0))).reshape(count, -1, n)
    return lax.map(jax.checkpoint(transform, prevent_cse=False), chunks).reshape(-1, n)[:m]


def _march(
    resolvent: Resolvent, initial: Array, forcing: Array | None, steps: int
) -> Float[Array, "steps n"]:
    def step(u: Array, known: Array | None) -> tuple[Array, Array]:
        u = resolvent.apply(2 * u if known is None else 2 * u + known) - u
        return u, u

    encoded = None if forcing is None else resolvent.encode(forcing)
    return resolvent.decode(lax.scan(step, resolvent.encode(initial), encoded, length=steps)[1])


def _blocks(
    resolvent: Resolvent, shift: Array, kernels: Sequence[tuple[Array, Delay]], known: Array, density: float
) -> Array:
    """The sweep itself, a block of steps at a time, at a cost of O(log steps) a step.

    For each kernel, a block's memory has three parts: its own steps, the two blocks' worth of steps that end
    `delay.lag` before it does, and everything older, held as a sum of decaying exponentials.
    """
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

    def step(state: tuple, given: tuple[Array, Array]) -> tuple[tuple, None]:
        i, y, block = state
        known, own = given
        y = resolvent.apply((1 + shift) * y + known - _join(own @ block, y)) - y
        return (i + 1, y, lax.dynamic_update_index_in_dim(block, _split(y), i, 0)), None

    def advance(state: tuple, known: Array) -> tuple[tuple, None]:
        start, y, past, held = state
        for recall, (window, modes) in zip(recalls, held, strict=True):
            known -= _join(recall @ jnp.concatenate([window, modes]), y)
        fresh: tuple = (0, y, jnp.zeros_like(past[:b]))
        (_, y, block), _ = lax.scan(step, fresh, (known, own))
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
        return (start + b, y, past, held), None

    past, *zeros = (jnp.zeros((rows, _split(known[0]).size)) for rows in ((count + 3) * b, 2 * b, rates.size))
    blocks = jnp.pad(known, ((0, count * b - steps), (0, 0))).reshape(count, b, width)
    empty: tuple = (0, jnp.zeros_like(known[0]), past, [tuple(zeros)] * len(kernels))
    (_, _, past, _), _ = lax.scan(advance, empty, blocks)
    return _join(past[2 * b : 2 * b + steps], known)


def _split(values: Array) -> Array:
    """Real and imaginary parts side by side, so that real weights make a real matrix product."""
    return jnp.concatenate([values.real, values.imag], axis=-1) if jnp.iscomplexobj(values) else values


def _join(parts: Array, like: Array) -> Array:
    """Undo `_split`."""
    return lax.complex(*jnp.split(parts, 2, axis=-1)) if jnp.iscomplexobj(like) else parts
