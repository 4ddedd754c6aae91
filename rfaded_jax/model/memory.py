"""The terms of the equation that hold tracer back, and give it up later.

Each is d/dt (g * u) for a kernel g of its own, and stands beside R du/dt. The solvers, the scales of
a fit and the reports know a term only by the methods of `MemoryTerm`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cache
from typing import dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from rfaded_jax.model import kernels
from rfaded_jax.model.parameters import PARAMETERS
from rfaded_jax.model.tracing import Scalar, is_exactly, namespace
from rfaded_jax.model.zones import with_second_loss

MEMORY: list[type["MemoryTerm"]] = []
"""Every kind of term. A subclass of `MemoryTerm` joins by itself, unless its name is private."""


@dataclass_transform()
class MemoryTerm(ABC):
    """A memory term. Its fields are rows of `PARAMETERS`; the first is its strength, and is off at 0.

    It needs `laplace` and `holdup`. What the grid asks of it follows from `laplace`, unless it has a delay.
    """

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_dataclass(dataclass(frozen=True, eq=False)(cls))
        if not cls.__name__.startswith("_"):
            MEMORY.append(cls)

    @classmethod
    @cache
    def names(cls) -> tuple[str, ...]:
        """The names of its parameters."""
        return tuple(field.name for field in fields(cls))  # type: ignore[arg-type]

    @classmethod
    def switches(cls) -> tuple[str, ...]:
        """The parameters of which any one, at 0, switches it off."""
        return cls.names()[:1]

    @property
    def delay(self) -> Scalar:
        """The term acts on u(t - delay)."""
        return 0.0

    @property
    def in_paper(self) -> bool:
        """Whether it is the term of the paper's equation."""
        return False

    @property
    def starts_from_history(self) -> bool:
        """Whether it starts in balance with the history's last value under either time derivative."""
        return True

    @property
    def sink(self) -> kernels.LaplaceForm | None:
        """The part of `laplace` that is lost and never given back, if there may be any.

        A term that starts loaded gives up (laplace - sink) / s for each unit of its load.
        """
        return None

    @abstractmethod
    def laplace(self, s: Array) -> Array:
        """s times the transform of g, delay included: what the term adds to R s."""

    def undelayed(self, s: Array) -> Array:
        """`laplace` without the delay."""
        return self.laplace(s)

    @abstractmethod
    def holdup(self, time: Scalar) -> Scalar:
        """Roughly what the term adds to the retardation of a signal that lasts for `time`."""

    def step_response(self, t: Array) -> Array:
        """g * u at times t > 0 for u = 1, without the delay."""
        return kernels.integral(self.undelayed, t, 1)

    def weights(self, dt: Scalar, n: int) -> Float[Array, " n"]:
        """v with sum_k v_k u_(j-k) = the change in g * u over step j, for u piecewise linear from u_0 = 0."""
        return kernels.weights(self.undelayed, dt, n)

    def start_deficit(self, dt: Scalar) -> Scalar:
        """What the samples of `step_response` miss of its integral. That counts where it starts steeply."""
        return kernels.deficit(self.undelayed, dt)


class FractionalMemory(MemoryTerm):
    """k_gamma D_t^gamma[u(t - tau)], whose kernel is a power of time until `tempering` cuts it off."""

    k_gamma: Scalar
    gamma: Scalar
    tau: Scalar
    tempering: Scalar = 0.0

    @property
    def delay(self) -> Scalar:
        return self.tau

    @property
    def in_paper(self) -> bool:
        return is_exactly(self.tempering, 0.0)

    @property
    def starts_from_history(self) -> bool:
        return False

    def laplace(self, s: Array) -> Array:
        lag = 0 if is_exactly(self.tau, 0.0) else s * self.tau
        xp = namespace(s, self.gamma, lag)
        if self.in_paper:
            return self.k_gamma * xp.exp(self.gamma * xp.log(s) - lag)
        return self.undelayed(s) * xp.exp(-lag)

    def undelayed(self, s: Array) -> Array:
        return self.k_gamma * _tempered_power(s, self.gamma, self.tempering)

    def holdup(self, time: Scalar) -> Scalar:
        shorter = time if self.in_paper else time / (1 + self.tempering * time)
        return self.gamma * self.k_gamma * shorter ** (1 - self.gamma)

    def step_response(self, t: Array) -> Array:
        if not self.in_paper:
            return super().step_response(t)
        return self.k_gamma * jnp.exp((1 - self.gamma) * jnp.log(t) - gammaln(2 - self.gamma))

    def weights(self, dt: Scalar, n: int) -> Float[Array, " n"]:
        if not self.in_paper:
            return super().weights(dt, n)
        return self.k_gamma * dt ** (1 - self.gamma) * step_weights(self.gamma, n)

    def start_deficit(self, dt: Scalar) -> Scalar:
        if not self.in_paper:
            return super().start_deficit(dt)
        return self.step_response(dt) * sampling_deficit(1 - self.gamma)


class _Zone(MemoryTerm):
    """First-order exchange with a zone z: storage dz/dt = exchange (u - z) - storage storage_decay z."""

    @classmethod
    def switches(cls) -> tuple[str, ...]:
        return cls.names()[:2]

    @property
    def _numbers(self) -> tuple[Scalar, ...]:
        return tuple(getattr(self, name) for name in self.names())

    def _capacity(self, s: Scalar) -> Scalar:
        """storage times z / u. It is 0, with both its slopes, where exchange and storage both are."""
        exchange, storage, decay = self._numbers
        absent = (exchange == 0) & (storage == 0)
        return exchange * storage / (storage * (s + decay) + exchange + absent)

    @property
    def sink(self) -> kernels.LaplaceForm | None:
        decay = self._numbers[2]
        return None if is_exactly(decay, 0.0) else lambda s: decay * self._capacity(s)

    def laplace(self, s: Array) -> Array:
        return (s + self._numbers[2]) * self._capacity(s)

    def holdup(self, time: Scalar) -> Scalar:
        return self._capacity(1 / time)


class StorageZone(_Zone):
    """The first storage zone."""

    exchange: Scalar
    storage: Scalar
    storage_decay: Scalar


class SecondZone(_Zone):
    """The second storage zone."""

    exchange2: Scalar
    storage2: Scalar
    storage_decay2: Scalar


def memory_of(values: Mapping[str, Scalar]) -> list[MemoryTerm]:
    """The terms that these parameters, by name, do not switch off."""
    terms, values = [], with_second_loss(values)
    for kind in MEMORY:
        given = {name: values[name] for name in kind.names() if values.get(name) is not None}
        if not any(is_exactly(given.get(name, 0.0), 0.0) for name in kind.switches()):
            terms.append(kind(**{name: PARAMETERS[name].default for name in kind.names()} | given))
    return terms


def expansion(term: MemoryTerm, time: float) -> tuple[np.ndarray, np.ndarray]:
    """q'(0) and -q''(0) / 2 of a term that loses nothing: its hold-up, and that times its mean stay.

    A step along the imaginary axis, far below 1 / `time`, gives both without cancellation. They are NaN where
    they depend on that step, as for a power law.
    """

    def at(step: float) -> np.ndarray:
        q = np.asarray(term.laplace(np.asarray(1j * step)))  # type: ignore[arg-type]
        return np.array([q.imag / step, q.real / step**2])

    first, second = at(1e-20 / time), at(1e-22 / time)
    held, lag = np.where(np.abs(first - second) <= 1e-6 * np.abs(first), first, np.nan)
    return held, lag


def _tempered_power(s: Array, gamma: Scalar, tempering: Scalar) -> Array:
    """(s + tempering)^gamma - tempering^gamma.

    Its slope in `tempering` is infinite at 0. To keep gradients finite, the secant from 0 to eps is used.
    """
    xp = namespace(s, gamma, tempering)
    positive, slow = tempering > 0, xp.abs(s) < tempering
    chord = float(jnp.finfo(jnp.result_type(float)).eps) ** (gamma - 1)
    offset = xp.where(positive, xp.where(positive, tempering, 1.0) ** gamma, chord * tempering)
    ratio = xp.where(slow, s, 0.0) / xp.where(slow, tempering, 1.0)
    # NumPy's log1p rounds the real part of a small complex number away.
    logarithm = jnp.log1p(ratio) if xp is jnp else 2 * np.arctanh(ratio / (2 + ratio))
    return xp.where(
        slow, offset * xp.expm1(gamma * logarithm), xp.exp(gamma * xp.log(s + tempering)) - offset
    )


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
