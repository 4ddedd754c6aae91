"""A memory kernel in time, from its Laplace form alone.

The form q(s) is s times the transform of the kernel g. Its singularities must lie on the negative
real axis, as they do for any mixture of decaying exponentials. Talbot's contour then serves every
rate alike, so a stiff kernel, and the limits of its parameters, need no formulas of their own.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rfaded_jax.model.tracing import Scalar

LaplaceForm = Callable[[Array], Array]

_NEAR = 8  # From this step on, the contour for step j is accurate at j - 1 and j + 1 too.


def _contour() -> tuple[np.ndarray, np.ndarray]:
    """Nodes z and weights w, with f(1) = Im sum(w F(z)). The shape is Weideman's."""
    n = 32 if jnp.result_type(float) == np.float64 else 16
    angle = np.pi * np.arange(1, n, 2) / n
    cot = 1 / np.tan(0.6407 * angle)
    z = n * (0.5017 * angle * cot - 0.6122 + 0.2645j * angle)
    slope = 0.5017 * (cot - 0.6407 * angle * (1 + cot**2)) + 0.2645j
    return z[None], (2 * slope * np.exp(z))[None]


def integral(form: LaplaceForm, t: Array, order: int) -> Array:
    """The kernel at times t > 0, integrated `order` times from 0."""
    z, weights = _contour()
    values = form(z / jnp.reshape(t, (-1, 1)))
    return t**order * jnp.sum(weights / z ** (order + 1) * values, axis=1).imag.reshape(jnp.shape(t))


def weights(form: LaplaceForm, dt: Scalar, n: int) -> Float[Array, " n"]:
    """Third differences of the twice integrated kernel, over dt. See `MemoryTerm.weights`."""
    near = jnp.diff(integral(form, dt * jnp.arange(1, _NEAR + 1), 2) / dt, 2, prepend=jnp.zeros(2))
    # Later the second difference would cancel, so it is taken under the integral.
    z, w = _contour()
    s = z / np.arange(_NEAR, max(n, _NEAR + 1))[:, None]
    far = dt * jnp.sum(w / z * (2 * np.sinh(s / 2) / s) ** 2 * form(s / dt), axis=1).imag
    return jnp.diff(jnp.concatenate([near, far]), prepend=0.0)[:n]


def deficit(form: LaplaceForm, dt: Scalar) -> Scalar:
    """What samples of the integrated kernel miss of its own integral, in steps; by Euler-Maclaurin."""
    z, w = _contour()
    s = z / _NEAR
    series = 1 / s - 1 / 2 + s / 12 - s**3 / 720 + s**5 / 30240
    whole = dt * jnp.sum(w / (z * s) * series * form(s / dt)).imag
    return whole - integral(form, dt * jnp.arange(1, _NEAR), 1).sum()
