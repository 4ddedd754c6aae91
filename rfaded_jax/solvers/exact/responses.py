"""The response to a pulse or a step at one place and time, by the cheapest method that is exact."""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from rfaded_jax.model.experiment import Experiment
from rfaded_jax.model.kernels import LaplaceForm
from rfaded_jax.model.params import Params, Terms
from rfaded_jax.model.tracing import Scalar, is_exactly
from rfaded_jax.solvers.exact import classical, duration, fickian, fourier, fourier_modes
from rfaded_jax.solvers.exact.bromwich import sink
from rfaded_jax.solvers.exact.quadrature import Split


class Responses(eqx.Module):
    """Responses to a source of unit strength at the origin, for scalar x and t > 0.

    The readings of a `snapshot` share their Fourier modes.
    """

    experiment: Experiment
    params: Params
    terms: Terms = eqx.field(static=True)
    level: int = eqx.field(static=True)
    snapshot: fourier_modes.Snapshot | None = None

    @property
    def column(self) -> bool:
        return self.experiment.domain == "column"

    @property
    def width(self) -> Scalar:
        return self.experiment.width if self.experiment.source == "pulse" and not self.column else 0.0

    @property
    def closed_in_s(self) -> bool:
        """Whether the Laplace transform has a closed form."""
        return self.terms.fickian and is_exactly(self.width, 0.0)

    @property
    def by_modes(self) -> bool:
        """Whether both transforms must be inverted numerically."""
        return bool(self.terms.memory) and not self.closed_in_s

    @property
    def instantaneous(self) -> bool:
        return is_exactly(self.experiment.duration, 0.0)

    def nodes(self) -> int:
        """About how many nodes one response holds in memory."""
        if self.by_modes:
            return 8 * math.prod(fourier_modes.node_counts(self.level))
        if self.terms.memory or self.column:
            return 2 * fickian.node_count(self.level)
        profile = 1 if self.terms.fickian else 2 * fourier.node_count(self.level)
        plain = self.instantaneous and (
            self.experiment.source != "step" or is_exactly(self.params.decay, 0.0)
        )
        return profile * (4 if plain else duration.node_count(self.level))

    def pulse(self, x: Scalar, t: Scalar) -> Scalar:
        """The concentration after a unit of mass."""
        p, reading = self.params, self.experiment.concentration
        if self.terms.memory or self.column or (self.closed_in_s and not self.instantaneous):
            return self._released(lambda t, integrated: self._impulse(x, t, integrated), t)

        def profile(time: Scalar) -> Scalar:
            if self.terms.fickian:
                return classical.density(p, self.width, x, time, reading)
            return fourier.density(p, self.terms, self.width, x, time, self.level, reading)

        return self._aged(profile, x, t)

    def mass_beyond(self, x: Scalar, t: Scalar) -> Split:
        """The integral of `pulse` beyond x, and before it."""
        if not (self.terms.memory or self.column):
            return self._aged(lambda time: self._share_beyond(x, time), x, t)

        def tail(x: Scalar) -> Scalar:
            return self._released(lambda t, integrated: _alone(self._invert("tail", x, t, integrated)), t)

        if self.column:
            beyond, whole = jax.vmap(tail)(jnp.stack([x, 0 * x]))
        else:
            beyond = tail(x)
            whole = self._released(lambda t, integrated: _alone(self._uniform(t, integrated)), t)
        return Split(beyond, whole - beyond).swapped((x < 0) & (not self.column))

    def step(self, x: Scalar, t: Scalar) -> Split:
        """The response to a step, and its remainder to a constant level, which late differences use."""
        if self.terms.memory:
            tail = self._invert("step", x, t, True)
            return Split(tail, 1 - tail).swapped(x < 0)
        if self.terms.fickian:
            tail, sound = self._classical_step(self.params, x, t, pulse=False)
            rest = jnp.where(sound, tail.rest, jnp.inf)
            return Split(jnp.where(x < 0, 1 - tail.value, tail.value), jnp.where(x < 0, tail.value, rest))
        decay, time = self.params.decay, t / self.params.retardation
        if is_exactly(decay, 0.0):
            return self._share_beyond(x, time)

        # A step holds the water upstream at c0. With decay, that takes a steady source there: add its
        # response.
        def surviving(age: Scalar) -> Split:
            return jax.tree.map(lambda part: jnp.exp(-decay * age) * part, self._share_beyond(x, age))

        renewed = duration.mean_over_ages(surviving, self.params, self.terms, 0.0, x, time, time, self.level)
        return jax.tree.map(lambda first, later: first + decay * time * later, surviving(time), renewed)

    def flush(self, x: Scalar, t: Scalar) -> Scalar:
        """What is left of a unit load on x > 0, which the memory terms share."""
        p = self.params
        if self.terms.memory:
            gone = self._invert("flush", x, t, True)
            whole = 1.0 if is_exactly(p.decay, 0.0) else 1 - p.decay * self._uniform(t, True)
            if lost := sink(p, self.terms):
                whole -= self._uniform(t, True, lost)
            return jnp.where(x < 0, gone, whole - gone)
        time = t / p.retardation
        if not self.terms.fickian:
            return jnp.exp(-p.decay * time) * self._share_beyond(x, time).rest
        gone, sound = self._classical_step(eqx.tree_at(lambda p: p.decay, p, 0.0), x, t, pulse=False)
        left = jnp.where(sound & (p.velocity > 0), gone.rest, 1 - gone.value)
        return jnp.exp(-p.decay * time) * jnp.where(x < 0, gone.value, left)

    def _share_beyond(self, x: Scalar, time: Scalar) -> Split:
        if self.terms.fickian:
            return classical.mass_beyond(self.params, self.width, x, time)
        return fourier.mass_beyond(self.params, self.terms, self.width, x, time, self.level)

    def _aged(self, profile: Callable[[Scalar], Any], x: Scalar, t: Scalar) -> Any:
        """Without memory: a function of the mobile time, with decay, averaged over the release."""
        p = self.params

        def surviving(age: Scalar) -> Any:
            return jax.tree.map(lambda part: jnp.exp(-p.decay * age) / p.retardation * part, profile(age))

        if self.instantaneous:
            return surviving(t / p.retardation)
        time, span = t / p.retardation, self.experiment.duration / p.retardation
        return duration.mean_over_ages(surviving, p, self.terms, self.width, x, time, span, self.level)

    def _released(self, response: Callable[[Scalar, Scalar], Split], t: Scalar) -> Scalar:
        """An impulse response, averaged over the release."""
        if self.instantaneous:
            return response(t, False).value
        lasts = self.experiment.duration
        return duration.mean_over_duration(response, self.params, self.terms, t, lasts, self.level)

    def _impulse(self, x: Scalar, t: Scalar, integrated: Scalar) -> Split:
        if self.terms.memory:
            return _alone(self._invert("pulse", x, t, integrated))
        p = self.params
        v, distance = fickian.outward(self.experiment, p, x)
        transfer = fickian.transfer(self.experiment, v, pulse=True)
        value = classical.impulse(p, transfer, v, distance, t / p.retardation) / p.retardation
        if integrated is False:
            return _alone(value)
        total, sound = self._classical_step(p, x, t, pulse=True)
        return Split(jnp.where(integrated, total.value, value), jnp.where(sound, total.rest, jnp.inf))

    def _classical_step(self, params: Params, x: Scalar, t: Scalar, *, pulse: bool) -> tuple[Split, Scalar]:
        v, distance = fickian.outward(self.experiment, params, x)
        transfer = fickian.transfer(self.experiment, v, pulse=pulse)
        return classical.step(params, transfer, v, distance, t / params.retardation)

    def _uniform(self, t: Scalar, integrated: Scalar, factor: LaplaceForm | None = None) -> Scalar:
        """The mode k = 0: the whole mobile mass after a unit pulse."""
        theta = jnp.zeros(1, complex)
        return fourier_modes.relax(self.params, self.terms, theta, t, integrated, self.level, factor)[0].real

    def _invert(self, kind: str, x: Scalar, t: Scalar, integrated: Scalar) -> Scalar:
        """Invert a transform: of a "pulse", of its outward "tail", or of a "step" or "flush" outward of 0.

        The last two are (q + decay) and (q - sink) times that tail.
        """
        p, terms = self.params, self.terms
        if self.closed_in_s:
            v, distance = fickian.outward(self.experiment, p, x)
            transfer = fickian.transfer(self.experiment, v, pulse=kind in ("pulse", "tail"))
            quantity = {"tail": "tail", "flush": "stored"}.get(kind, "impulse")
            return fickian.invert(p, terms, transfer, quantity, v, distance, t, integrated, self.level)
        reading = self.experiment.concentration if kind == "pulse" else "tail"
        expansion = fourier_modes.expand(p, terms, self.width, x, t, self.level, reading, self.snapshot)
        amplitudes = fourier_modes.relax(p, terms, expansion.theta, t, integrated, self.level)
        if kind in ("pulse", "tail"):
            return expansion.read(amplitudes)
        # q / (q + decay + theta) = 1 - (decay + theta) / (q + decay + theta).
        left = 1 - (expansion.theta + (p.decay if kind == "flush" else 0)) * amplitudes
        if kind == "flush" and (lost := sink(p, terms)):
            left -= fourier_modes.relax(p, terms, expansion.theta, t, integrated, self.level, lost)
        return expansion.read(left)


def _alone(value: Scalar) -> Split:
    """A value whose remainder is not known."""
    return Split(value, jnp.full_like(value, jnp.inf))
