"""The terms of the equation that hold tracer back, and give it up later.

Each is d/dt (g * u) for a kernel g of its own, and stands beside R du/dt. The solvers, the scales of
a fit and the reports know a term only by the methods of `MemoryTerm`.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import fields

import equinox as eqx
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from rfaded_jax.model.parameters import PARAMETERS
from rfaded_jax.model.tracing import Scalar, is_exactly

MEMORY: list[type["MemoryTerm"]] = []
"""Every kind of term. A subclass of `MemoryTerm` joins by itself."""


class MemoryTerm(eqx.Module):
    """A memory term. Its fields are rows of `PARAMETERS`; the first is its strength, and is off at 0."""

    def __init_subclass__(cls) -> None:
        MEMORY.append(cls)

    @classmethod
    def names(cls) -> tuple[str, ...]:
        """The names of its parameters."""
        return tuple(field.name for field in fields(cls))

    @property
    def delay(self) -> Scalar:
        """The term acts on u(t - delay)."""
        return 0.0

    @abstractmethod
    def laplace(self, s: Array) -> Array:
        """s times the transform of g, delay included: what the term adds to R s."""

    @abstractmethod
    def holdup(self, time: Scalar) -> Scalar:
        """Roughly what the term adds to the retardation of a signal that lasts for `time`."""

    @abstractmethod
    def step_response(self, t: Array) -> Array:
        """g * u at times t > 0 for u = 1, without the delay."""

    @abstractmethod
    def weights(self, dt: Scalar, n: int) -> Float[Array, " n"]:
        """v with sum_k v_k u_(j-k) = the change in g * u over step j, for u piecewise linear from u_0 = 0."""

    def start_deficit(self, dt: Scalar) -> Scalar:
        """What the samples of `step_response` miss of its integral, if it starts with an infinite slope."""
        return 0.0


class FractionalMemory(MemoryTerm):
    """k_gamma D_t^gamma[u(t - tau)], whose kernel is a power of time."""

    k_gamma: Scalar
    gamma: Scalar
    tau: Scalar

    @property
    def delay(self) -> Scalar:
        return self.tau

    def laplace(self, s: Array) -> Array:
        lag = 0 if is_exactly(self.tau, 0.0) else s * self.tau
        return self.k_gamma * jnp.exp(self.gamma * jnp.log(s) - lag)

    def holdup(self, time: Scalar) -> Scalar:
        return self.gamma * self.k_gamma * time ** (1 - self.gamma)

    def step_response(self, t: Array) -> Array:
        return self.k_gamma * jnp.exp((1 - self.gamma) * jnp.log(t) - gammaln(2 - self.gamma))

    def weights(self, dt: Scalar, n: int) -> Float[Array, " n"]:
        return self.k_gamma * dt ** (1 - self.gamma) * step_weights(self.gamma, n)

    def start_deficit(self, dt: Scalar) -> Scalar:
        return self.step_response(dt) * sampling_deficit(1 - self.gamma)


def memory_of(values: Mapping[str, Scalar]) -> list[MemoryTerm]:
    """The terms that these parameters, by name, do not switch off."""
    terms = []
    for kind in MEMORY:
        given = {name: values[name] for name in kind.names() if values.get(name) is not None}
        if not is_exactly(given.get(kind.names()[0], 0.0), 0.0):
            terms.append(kind(**{name: PARAMETERS[name].default for name in kind.names()} | given))
    return terms


def step_weights(gamma: Scalar, n: int) -> Float[Array, " n"]:
    """Weights v with sum_k v_k w_(j-k) = the change in I^(1-gamma) w over step j, for dt = 1.

    w starts from w_0 = 0. The weights are third differences of k^(2-gamma) / Gamma(3-gamma).
    """
    p = 2 - gamma
    k = jnp.arange(2, max(n, 3), dtype=float)
    # (k + 1)^p - 2 k^p + (k - 1)^p, in a form that does not cancel for large k.
    half_sum, half_gap = p / 2 * jnp.log1p(-1 / k**2), p / 2 * jnp.log1p(2 / (k - 1))
    far = k**p * (2 * jnp.expm1(half_sum) + jnp.exp(half_sum - half_gap) * jnp.expm1(half_gap) ** 2)
    hats = jnp.concatenate([jnp.array([0.0, 1.0]), (2**p - 2)[None], far])
    return jnp.diff(hats)[:n] * jnp.exp(-gammaln(1 + p))


def sampling_deficit(power: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """-zeta(-power): what the samples of t^power at t = 1, 2, ... miss of its integral near 0.

    A Crank-Nicolson run sees only such samples, and the deficit would cost it an error of order
    dt^(1 + power). Adding it to the first sample restores second order. For 0 < power <= 1, by
    Euler-Maclaurin summation from t = 6, to 1e-8.
    """
    q, n = power, 6.0
    falling = q * (q - 1) * (q - 2)
    tail = n / (q + 1) - 1 / 2 + q / (12 * n) - falling / (720 * n**3) * (1 - (q - 3) * (q - 4) / (42 * n**2))
    return n**q * tail - (1 + 2**q + 3**q + 4**q + 5**q)
