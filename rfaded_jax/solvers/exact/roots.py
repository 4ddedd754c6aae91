"""How fast a mode grows where the delayed memory is tempered, or has other terms beside it.

Write z = s tau, and measure rates in R / tau. With m the delayed term without its delay, and h the
other terms, a mode grows or fades as the roots of

    z + h(z) + c = exp(u),    z + u - log m(z) = i pi (2 j + 1),    c = theta tau / R.

Root j lies near Im z = pi (2 j + 1). The rightmost has j = 0, or lies where |m / (z + h + c)| peaks.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from rfaded_jax.model.params import Params, Terms

_LARGEST = 1e8  # Beyond this |c| rounding spoils the phase of a root.


def growth_rates(params: Params, terms: Terms, theta: Complex[Array, " n"]) -> Float[Array, " n"]:
    """The largest Re s, or 0, among the roots of q(s) + theta = 0, for each `theta`; decay included."""
    delayed, *others = terms.memory_terms(params)
    active = (params.tau > 0) & (params.k_gamma > 0)
    tau = jnp.where(active, params.tau, 1.0)
    unit = tau / params.retardation
    c = theta[:, None] * unit
    c = jnp.minimum(c.real, _LARGEST) - 1j * jnp.minimum(jnp.abs(c.imag), _LARGEST)

    def parts(z: Array) -> tuple[Array, Array]:
        """h and log m."""
        held = sum((term.laplace(z / tau) for term in others), jnp.zeros_like(z))
        return unit * held, jnp.log(jnp.where(active, unit * delayed.undelayed(z / tau), 1.0))

    def gain(z: Array) -> Array:
        held, log_m = parts(z)
        return log_m.real - jnp.log(jnp.abs(z + held + c))

    def peak(x: Array) -> Array:
        """Im z where the gain peaks on the line Re z = x, by ever closer scans."""

        def zoom(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
            middle, reach = state
            log_y = jnp.maximum(middle + reach * np.linspace(-1, 1, 25)[None], np.log(np.pi))
            best = jnp.argmax(gain(x + 1j * jnp.exp(log_y)), axis=1, keepdims=True)
            return jnp.take_along_axis(log_y, best, axis=1), reach / 12

        # The gain falls once z outweighs c and all that the other terms can add.
        most = jnp.abs(c) + jnp.abs(parts(jnp.full(1, _LARGEST + 0j))[0][0])
        reach = jnp.log(12 * (1 + most + x)) / 2
        return jnp.exp(jax.lax.fori_loop(0, 6, zoom, (reach + np.log(np.pi), reach))[0])

    def search(_: int, x: Array) -> Array:
        j = jnp.maximum(jnp.round(peak(x) / (2 * jnp.pi) - 0.5) + np.array([[-1, 0, 1]]), 1)
        phase = 1j * jnp.pi * (2 * jnp.pad(j, ((0, 0), (1, 0))) + 1)

        def newton(_: int, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            z, u = state[:2]
            # Only roots on the right count, so h and log m go on as straight lines to the left.
            inside = jnp.maximum(z.real, 0) + 1j * jnp.maximum(z.imag, 1)
            (held, log_m), (d_held, d_log_m) = jax.jvp(parts, (inside,), (jnp.ones_like(z),))
            w, ratio = jnp.exp(u), (1 + d_held) / (1 - d_log_m)
            first = w - z - held - d_held * (z - inside) - c
            second = z + u - log_m - d_log_m * (z - inside) - phase
            du = -(first + ratio * second) / (w + ratio)
            du /= jnp.maximum(jnp.abs(du), 1)
            dz = -(second + du) / (1 - d_log_m)
            return z + dz, u + du, jnp.abs(dz) + jnp.abs(du)

        z = x + 1 + phase
        start = (z, jnp.log(z + parts(z)[0] + c), jnp.ones(z.shape))
        z, moved = jax.lax.fori_loop(0, 16, newton, start)[::2]
        return jnp.maximum(x, jnp.max(jnp.where(moved < 0.01, z.real, 0.0), axis=1, keepdims=True))

    # The peak moves with Re z, so each search starts from the root that the last has found.
    return jnp.where(active, jax.lax.fori_loop(0, 3, search, jnp.zeros(c.shape))[:, 0] / tau, 0.0)
