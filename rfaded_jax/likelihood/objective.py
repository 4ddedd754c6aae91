"""The one function that a search, a profile, a mode and the sampler all go down."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from rfaded_jax.likelihood.coordinates import Coordinates
from rfaded_jax.likelihood.likelihood import Likelihood
from rfaded_jax.model.layout import Values
from rfaded_jax.model.tracing import Numbers, Scalar
from rfaded_jax.prediction.compiled import push
from rfaded_jax.prediction.joint.plan import JointPlan
from rfaded_jax.prediction.plan import Plan


class Chart(Protocol):
    """Coordinates with a prior on them: a fit's `Coordinates`, which say what each member is, or `Priors`."""

    @property
    def kinds(self) -> tuple[str, ...]: ...
    @property
    def lower(self) -> Any: ...
    @property
    def upper(self) -> Any: ...
    def values(self, z: Any) -> dict[str, Scalar]: ...
    def unfold(self, z: Any) -> tuple[dict[str, Scalar], Array, Array]: ...
    def vector(self, entries: Values, xp: Any = ...) -> Any: ...
    def ordered(self, z: Any) -> Any: ...


Adjust = Callable[[Array, dict, dict, Array], tuple[Array, dict]]
"""From a point, its free and its fixed parameters and its signal, to another point and its free ones."""


class Defect(NamedTuple):
    """What a plan lacks of the full solver at the point `z`: in the signal, and in its slopes."""

    z: Float[Numbers, " p"]
    signal: Float[Numbers, " n"]
    slopes: Float[Numbers, "q n"]


class Expansion(NamedTuple):
    """The objective about the point `z`. Of its p coordinates, the first q shape the signal.

    Attributes:
        loss: Minus the log density; infinite where anything is not finite.
        gradient, curvature: Its gradient, and its Gauss-Newton form: Fisher's information and the prior's.
        log_prior: The prior's share of the log density.
        jacobian: The derivatives of the free parameters, a row for each.
        signal, slopes: The signal, and its derivatives.
        model: The readings.
        residuals, standardised: Theirs, as the noise model defines them, and in standard deviations.
        design: The derivatives of `standardised`.
        scale: The standard deviation of each residual.
    """

    z: Float[Any, " p"]
    loss: Scalar
    gradient: Float[Any, " p"]
    curvature: Float[Any, "p p"]
    log_prior: Scalar
    jacobian: Float[Any, "p p"]
    signal: Float[Any, " n"]
    slopes: Float[Any, "q n"]
    model: Float[Any, " n"]
    residuals: Float[Any, " n"]
    standardised: Float[Any, " n"]
    design: Float[Any, "p n"]
    scale: Float[Any, " n"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Objective:
    """A log density. Its data, weights and held values are leaves, so that like problems share one program.

    Attributes:
        plan: The model at the observations.
        likelihood: The data, their noise and their weights.
        chart: The coordinates and the prior.
        series, times: The index of each sample's series, and its time.
        best, temperature: What a curve loses against the best one is divided by the temperature, which
            allows for correlated residuals.
        shaping: How many of the coordinates shape the signal. They come first.
    """

    plan: Plan
    likelihood: Likelihood
    chart: Chart
    series: Int[Numbers, " n"]
    times: Float[Numbers, " n"]
    best: Float[Numbers, " n"]
    temperature: Scalar
    shaping: int = field(metadata={"static": True})

    def readings(self, values: Values, signal: Array | None = None) -> Float[Array, " n"]:
        """The model at the observations, from its `signal` if that is known."""
        signal = self.plan.signal(values) if signal is None else signal
        return self.plan.forward.readings(values, signal, self.series, self.times)

    def log_likelihood(self, values: Values, model: Float[Array, " n"]) -> Float[Array, ""]:
        """Of the data, for these readings."""
        return self._tempered(self._standardise(values, model))

    def pointwise(self, values: Values, model: Float[Array, " n"]) -> Float[Array, " n"]:
        """The terms of `log_likelihood`."""
        return self._shares @ self.likelihood.log_density(*self._standardise(values, model))

    def log_density(self, z: Float[Array, " p"], defect: Defect | None = None) -> Float[Array, ""]:
        """The log-likelihood and the log of the prior."""
        values, log_prior, _ = self.chart.unfold(z)
        signal = self.plan.signal(values) + (0.0 if defect is None else self._mended(z, defect))
        return log_prior + self.log_likelihood(values, self.readings(values, signal))

    def expand(self, z: Float[Array, " p"], defect: Defect, adjust: Adjust) -> Expansion:
        """The loss with its gradient and curvature, from one forward-mode pass of the corrected plan.

        `adjust` may move the point once its signal is known. The slopes are then of no use.
        """
        kinds, likelihood, fixed = self.chart.kinds, self.likelihood, {}

        def unfolded(z: Array) -> tuple[dict, Array, Array]:
            values, log_prior, scores = self.chart.unfold(z)
            fixed.update({kind: value for kind, value in values.items() if kind not in kinds})
            return {kind: values[kind] for kind in kinds}, log_prior, scores

        def standardised(given: tuple[dict, Array]) -> tuple[Array, Array]:
            return self._standardise(fixed | given[0], self.readings(fixed | given[0], given[1]))

        (free, log_prior, _), (by_z, d_prior, d_scores) = push(unfolded, z, jnp.eye(z.size))
        # Amplitudes and noise levels, of which there may be hundreds, take no pass through the plan.
        shaping = jax.tree.map(lambda slopes: slopes[: self.shaping], by_z)
        if isinstance(self.plan, JointPlan):
            signal, slopes = self.plan.push(fixed, free, shaping)
        else:
            signal, slopes = push(lambda free: self.plan.signal(fixed | free), free, shaping)
        signal, slopes = signal + self._mended(z, defect), slopes + defect.slopes
        z, free = adjust(z, free, fixed, signal)
        parts, changes = push(
            standardised, (free, signal), (by_z, jnp.pad(slopes, ((0, z.size - self.shaping), (0, 0))))
        )
        density, by_parts = jax.value_and_grad(self._tempered)(parts)
        gradient = -d_prior - sum(jnp.sum(a * b, axis=(1, 2)) for a, b in zip(changes, by_parts, strict=True))
        roots = jnp.sqrt(self._shares)[:, None] * jax.vmap(likelihood.information, (0, 1, 1), 1)(
            parts[0], *changes
        )
        root = jnp.concatenate([roots.reshape(z.size, -1), d_scores], axis=1)
        curvature = root @ root.T
        finite = jnp.abs(density + log_prior) + jnp.abs(gradient).sum() + jnp.trace(curvature) < 1e300
        model = self.readings(fixed | free, signal)
        return Expansion(
            z=z,
            loss=jnp.where(finite, -density - log_prior, jnp.inf),
            gradient=gradient,
            curvature=curvature,
            log_prior=log_prior,
            jacobian=self.chart.vector({kind: each.T for kind, each in by_z.items()}, jnp),
            signal=signal,
            slopes=slopes,
            model=model,
            residuals=likelihood.noise.residuals(model, likelihood.c),
            standardised=parts[0][0],
            design=changes[0][:, 0],
            scale=likelihood.scale(fixed | free, model),
        )

    def rescaled(
        self, z: Array, free: dict, fixed: dict, signal: Array, walls: tuple[Array, Array]
    ) -> tuple[Array, dict]:
        """Solve for the amplitudes that suit a signal, and then for the noise level, within the `walls`."""
        box, likelihood, forward, free = self.chart, self.likelihood, self.plan.forward, dict(free)
        if not isinstance(box, Coordinates):
            return z, free
        noise, c, amplitude = likelihood.noise, jnp.asarray(likelihood.c), str(forward.amplitude)
        seen = likelihood.counted * (1.0 if likelihood.censored is None else ~likelihood.censored)

        def total(kind: str, each: Any) -> Array:
            """The sum over the samples of each entry."""
            if not (shape := jnp.shape(free[kind])):
                return each.sum()
            return jax.ops.segment_sum(each, jnp.asarray(forward.sharing.places[kind])[self.series], shape[0])

        if amplitude in free:
            weights = jnp.square(noise.stretch(c) / likelihood.scale(fixed | free, signal)) * seen
            excess = c - forward.baseline(fixed | free, self.series, self.times)
            unit = signal * forward.factor({amplitude: jnp.ones_like(free[amplitude])}, self.series)
            factor = noise.amplitude(unit, excess, weights, partial(total, amplitude)) / free[amplitude]
            z, free[amplitude] = box.multiplied(z, amplitude, free[amplitude], factor, walls)
        model = self.readings(fixed | free, signal)
        squares = seen * (noise.residuals(model, c) / likelihood.scale(fixed | free, model)) ** 2
        for kind in (kind for kind in (*noise.parameters, "noise_factor") if kind in free):
            factor = jnp.sqrt((total(kind, squares) + 1e-300) / (total(kind, seen) + 1e-300))
            z, free[kind] = box.multiplied(z, kind, free[kind], factor, walls)
        return z, free

    @cached_property
    def shapes(self) -> list[tuple[int, ...]]:
        """Those of the fields of an `Expansion`."""
        p, q, n = len(self.chart.lower), self.shaping, self.plan.size
        return [(p,), (), (p,), (p, p), (), (p, p), (n,), (q, n), (n,), (n,), (n,), (p, n), (n,)]

    def _mended(self, z: Array, defect: Defect) -> Array:
        return jnp.add(defect.signal, (z - defect.z)[: self.shaping] @ defect.slopes)

    def _standardise(self, values: Values, model: Array) -> tuple[Array, Array]:
        """`Likelihood.standardise`, with a row for the model and one for the best curve."""
        return jax.vmap(self.likelihood.standardise, (None, 0))(dict(values), jnp.stack([model, self.best]))

    def _tempered(self, parts: tuple[Array, Array]) -> Array:
        return jnp.sum(self._shares[:, None] * self.likelihood.counted * self.likelihood.log_density(*parts))

    @property
    def _shares(self) -> Array:
        return jnp.stack([1 / self.temperature, 1 - 1 / self.temperature])
