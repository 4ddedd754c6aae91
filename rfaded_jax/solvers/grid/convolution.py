"""Memory as a convolution in time: the delay, products by FFT, and a sum of exponentials for the far past.

The samples w_j = u(t_j - tau) are interpolated from the grid, and a term's weights are exact for w
linear between them.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from rfaded_jax.model.tracing import Scalar
from rfaded_jax.solvers.grid.toeplitz import fast_length


class Delay(NamedTuple):
    """u(t_j - tau) = sum_l taps_l u_(j - lag - l)."""

    lag: Int[Array, ""]
    taps: Float[Array, " 4"]

    @classmethod
    def of(cls, steps: Scalar, limit: int) -> "Delay":
        """A delay of `steps` steps, whole or not, on a run of `limit`.

        Keys' cubic convolution has a continuous slope, so the solution is differentiable in tau
        on the grid as well as off it. Below one step it would read the future, and becomes the
        parabola through the last three values.
        """
        steps = jnp.minimum(steps, limit + 4)
        whole = jnp.floor(steps)
        s = steps - whole
        cubic = np.array([[0, 2, 0, 0], [-1, 0, 1, 0], [2, -5, 4, -1], [-1, 3, -3, 1]]) / 2
        parabola = np.array([[2, 0, 0, 0], [-3, 4, -1, 0], [1, -2, 1, 0], [0, 0, 0, 0]]) / 2
        c = jnp.where(whole < 1, parabola, cubic)
        return cls(jnp.maximum(whole - 1, 0).astype(int), c[0] + s * (c[1] + s * (c[2] + s * c[3])))

    def blend(self, sequence: Float[Array, " n"]) -> Float[Array, " n"]:
        """Apply the taps, without the lag, to a sequence that is zero before its start."""
        padded = jnp.pad(sequence, (3, 0))
        return sum((self.taps[i] * padded[3 - i : -i] for i in (1, 2, 3)), self.taps[0] * sequence)

    def postpone(self, sequence: Float[Array, " n"]) -> Float[Array, " n"]:
        """Apply the lag."""
        index = jnp.arange(sequence.size) - self.lag
        return jnp.where(index >= 0, sequence[jnp.maximum(index, 0)], 0)

    def __call__(self, sequence: Float[Array, " n"]) -> Float[Array, " n"]:
        return self.postpone(self.blend(sequence))


def convolve(weights: Float[Array, " steps"], series: Float[Array, "n steps"]) -> Float[Array, "n steps"]:
    """Entry j of each series becomes sum_k weights_k series_(j-k)."""
    size = fast_length(2 * weights.size - 1)
    spectrum = jnp.fft.rfft(weights, size)[None] * jnp.fft.rfft(series, size)
    return jnp.fft.irfft(spectrum, size)[:, : weights.size]


def exponential_fit(
    tail: Float[Array, " n"], start: int, density: float
) -> tuple[np.ndarray, Float[Array, " m"]]:
    """Rates r and amplitudes c with tail_k = sum c exp(-r k), for the weights from `start` on.

    The weights are a mixture of decaying exponentials, so O(log n) fixed rates fit them by least
    squares to about 1e-13. `density` is the number of rates for each factor e between them.
    """
    n = tail.size
    slowest, fastest = 0.3 / (n + start), 20 / start
    rates = np.geomspace(slowest, fastest, int(density * np.log(fastest / slowest)) + 1)
    left, singular, right = np.linalg.svd(np.exp(-np.outer(np.arange(n), rates)), full_matrices=False)
    keep = singular > singular[0] * 4 * np.finfo(tail.dtype).eps
    # Kept as two factors: their product, the pseudo-inverse, would amplify rounding.
    return rates, (tail @ left[:, keep] / singular[keep]) @ right[keep]
