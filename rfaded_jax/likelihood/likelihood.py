"""The likelihood of the data, shared by fitting and sampling."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special
from jaxtyping import Array, Bool, Float, Int

from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.observations import Observations
from rfaded_jax.likelihood.noise import Noise, noise_of
from rfaded_jax.model.field import Smoothness
from rfaded_jax.model.layout import Curve
from rfaded_jax.model.options import Options
from rfaded_jax.model.tracing import Numbers, Scalar


class Chain(NamedTuple):
    """The samples in their order along each series.

    Attributes:
        order: Indices of the observations, series by series.
        gap: Distance from the sample before, in the unit of `axis`; infinite where a series begins.
    """

    order: Int[Numbers, " n"]
    gap: Float[Numbers, " n"]


def series_index(observations: Observations) -> Int[np.ndarray, " n"]:
    """Number the series in the order in which they first appear."""
    index = np.empty(len(observations), dtype=int)
    for number, members in enumerate(group_rows(observations.series).values()):
        index[members] = number
    return index


def curves_of(observations: Observations) -> list[Curve]:
    """The series in that order, each with its tracer."""
    tracers = observations.tracer
    return [
        Curve(label, None if tracers is None else str(tracers[rows[0]]))
        for label, rows in group_rows(observations.series).items()
    ]


def chain_of(observations: Observations) -> tuple[Chain, str, float]:
    """Order the samples along each series. Also gives the main axis, "x" or "t", and its usual gap.

    A station runs along t and a snapshot along x. Where both occur, gaps along the rarer axis are
    converted by the ratio of the usual gaps.
    """
    series = series_index(observations)
    along_t = np.zeros(len(observations), dtype=bool)
    for members in group_rows(series).values():
        along_t[members] = np.unique(observations.t[members]).size > np.unique(observations.x[members]).size
    position = np.where(along_t, observations.t, observations.x)
    order = np.lexsort((position, series))
    gap = np.where(np.diff(series[order], prepend=-1) != 0, np.inf, np.diff(position[order], prepend=0.0))
    usual = {}
    for axis, members in (("x", ~along_t[order]), ("t", along_t[order])):
        steps = gap[members & np.isfinite(gap) & (gap > 0)]
        usual[axis] = float(np.median(steps)) if steps.size else 1.0
        gap[members] /= usual[axis]
    axis = "t" if along_t.mean() > 0.5 else "x"
    return Chain(order, gap * usual[axis]), axis, usual[axis]


class Weighting(NamedTuple):
    """What a fit has settled about its likelihood, so that a posterior uses the same one.

    Attributes:
        reference: The curve that the size of the noise follows, where it follows one. It is held, for a
            model that could move it would sooner call the peak noise than miss a tail.
        most_share: The upper limit of `correlation_share`, where a higher one takes the signal for noise.
        inflation: The factor on the model's variances that allows for correlated residuals.
        settled: Whether the first two are given, as they are to the models of a comparison.
        smoothness: That of each unknown function, once it is learned.
    """

    reference: Float[np.ndarray, " n"] | None = None
    most_share: float = 1.0
    inflation: float = 1.0
    settled: bool = False
    smoothness: Mapping[str, Smoothness] = {}


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Likelihood:
    """The data, and how they scatter about a model.

    Attributes:
        c: Concentrations; for a non-detect, its detection limit.
        sigma: Their stated standard deviations, or None.
        censored: Which are limits, or None if there are none.
        side: 1 where a limit is an upper one, as a non-detect's, and -1 at a ceiling. None with `censored`.
        chain: Their order along the series, or None if the residuals are independent.
        noise: The noise model.
        student_t: Degrees of freedom of the residuals, or None for normal ones.
        reference: As in `Weighting`. With None, the size of the noise follows the model itself.
        counted: 1 for each sample, and 0 for the repeats that fill the arrays up.
        places: For each noise level that differs among the series, the entry of each sample.
    """

    c: Float[Numbers, " n"]
    sigma: Float[Numbers, " n"] | None
    censored: Bool[Numbers, " n"] | None
    side: Float[Numbers, " n"] | None
    chain: Chain | None
    noise: Noise = field(metadata={"static": True})
    student_t: float | None = field(metadata={"static": True})
    reference: Float[Numbers, " n"] | None
    counted: Float[Numbers, " n"]
    places: dict[str, Int[Numbers, " n"]] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        data: Observations,
        options: Options,
        reference: np.ndarray | None = None,
        places: Mapping[str, Any] | None = None,
    ) -> "Likelihood":
        """The likelihood that `options` ask for. `places` are as `Sharing.of_samples` gives them."""
        censored, side = (None, None) if data._measured.all() else (~data._measured, 1 - 2.0 * data.at_least)
        chain = chain_of(data)[0] if options.correlated else None
        student_t = None if options.student_t is None else float(options.student_t)
        noise, counted = noise_of(options), np.ones(len(data))
        places = {
            kind: own for kind, own in (places or {}).items() if kind in (*noise.parameters, "noise_factor")
        }
        return cls(data.c, data.sigma, censored, side, chain, noise, student_t, reference, counted, places)

    def padded(self, size: int) -> "Likelihood":
        """The same likelihood in arrays of this size, so that the number of samples needs no compilation."""
        count, chain = len(self.c), self.chain
        if chain is not None:
            repeats = np.arange(count, size)
            chain = Chain(np.append(chain.order, repeats), np.append(chain.gap, np.inf + repeats))
        rows = np.minimum(np.arange(size), count - 1)
        filled = jax.tree.map(lambda column: column[rows], replace(self, chain=None))
        return replace(filled, chain=chain, counted=1.0 * (np.arange(size) < count))

    def scale(self, values: Mapping[str, Scalar], model: Float[Array, " n"]) -> Float[Array, " n"]:
        """The standard deviation (for Student-t, the scale) of each residual."""
        values = {**values, **{kind: jnp.asarray(values[kind])[own] for kind, own in self.places.items()}}
        if self.sigma is not None:
            return values["noise_factor"] * self.sigma * self.noise.stretch(self.c)
        followed = model if self.reference is None else self.reference
        return jnp.broadcast_to(self.noise.scale(values, followed), model.shape)

    def standardise(
        self, values: Mapping[str, Scalar], model: Float[Array, " n"]
    ) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
        """Residuals that are independent and of unit scale, and the log of what each was divided by."""
        scale = self.scale(values, model)
        z, log_scale = jnp.divide(self.noise.residuals(model, self.c), scale), jnp.log(scale)
        if self.chain is None:
            return z, log_scale
        z, spread = self._whiten(z, values["correlation_range"], values["correlation_share"])
        return z, log_scale + jnp.log(spread)

    def replicate(self, values: Mapping[str, Scalar], model: Float[Array, " n"], key: Array) -> Array:
        """New readings about the model. Where the data have a non-detect, it is the reading all the same."""
        nu = self.student_t
        z = jax.random.normal(key, model.shape) if nu is None else jax.random.t(key, nu, model.shape)
        if self.chain is not None:
            z = self._whiten(z, values["correlation_range"], values["correlation_share"], undo=True)[0]
        return self.noise.draw(model, self.scale(values, model) * z)

    def _whiten(
        self, z: Float[Array, " n"], reach: Scalar, share: Scalar, undo: bool = False
    ) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
        """Kalman filter for the correlation `share` exp(-distance / `reach`) between two samples.

        The rest of the variance is white, which lets replicates differ. Non-detects stay independent.
        With `undo`, `z` is what the filter gives, and the result what it was given.
        """
        assert self.chain is not None
        order, gap = self.chain
        begins = jnp.isinf(gap)
        carried = jnp.where(begins, 0.0, jnp.exp(-jnp.where(begins, 0.0, gap) / reach))
        seen = jnp.ones(z.shape, bool) if self.censored is None else ~jnp.asarray(self.censored)[order]

        def step(state: tuple[Array, Array], sample: tuple[Array, ...]) -> tuple[tuple, tuple]:
            value, phi, used = sample
            mean, variance = phi * state[0], share + phi**2 * (state[1] - share)
            total = variance + 1 - share
            gain, spread = used * variance / total, jnp.sqrt(jnp.where(used, total, 1.0))
            value = used * mean + spread * value if undo else value
            after = mean + gain * (value - mean), (1 - gain) * variance
            return after, (value if undo else (value - used * mean) / spread, spread)

        zero = jnp.zeros((), z.dtype)
        _, (filtered, spread) = jax.lax.scan(step, (zero, zero), (z[order], carried, seen))
        back = jnp.argsort(order)
        return filtered[back], spread[back]

    def log_density(self, z: Float[Array, " n"], log_scale: Float[Array, " n"]) -> Float[Array, " n"]:
        """The log-likelihood of each concentration, from the output of `standardise`.

        It is a density in c itself, so that noise models can be compared. A non-detect gives the
        probability of lying below its limit, and a reading at a ceiling that of lying above it.
        Correlated samples are conditional on those before them.
        """
        nu = self.student_t
        if nu is None:
            standard = -(z**2 + math.log(2 * math.pi)) / 2
        else:
            constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(nu * math.pi) / 2
            standard = constant - (nu + 1) / 2 * jnp.log1p(z**2 / nu)
        density = standard - log_scale + jnp.log(self.noise.stretch(self.c))
        if self.censored is None or self.side is None:
            return density
        return jnp.where(self.censored, self._log_tail(z * self.side), density)

    def _log_tail(self, z: Float[Array, " n"]) -> Float[Array, " n"]:
        nu = self.student_t
        if nu is None:
            return special.log_ndtr(-z)
        # The incomplete beta function has an infinite slope at z = 0, where the tail itself is straight.
        near = jnp.abs(z) < 1e-4
        far = special.betainc(nu / 2, 0.5, nu / (nu + jnp.where(near, 1.0, z) ** 2)) / 2
        slope = math.exp(math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2)) / math.sqrt(nu * math.pi)
        return jnp.log(jnp.where(near, 0.5 - slope * z, jnp.where(z > 0, far, 1 - far)))

    def pointwise(self, values: Mapping[str, Scalar], model: Float[Array, " n"]) -> Float[Array, " n"]:
        """The log-likelihood of each concentration, given the model's readings."""
        return self.log_density(*self.standardise(values, model))

    def information(
        self, z: Float[Array, " n"], dz: Float[Array, "p n"], dlog_scale: Float[Array, "p n"]
    ) -> Float[Array, "p m"]:
        """A root A of Fisher's information A A', from the slopes of the two outputs of `standardise`.

        The weight of the scale, 2 on average, grows with the residual: that keeps a step in the
        noise level short when it starts far from the truth.
        """
        nu = self.student_t
        shift = dz + z * dlog_scale
        if nu is None:
            of_shift, of_scale = jnp.ones_like(z), 1 + z**2
        else:
            of_shift = jnp.full_like(z, (nu + 1) / (nu + 3))
            of_scale = (1 + (nu + 1) * z**2 / (nu + z**2)) * nu / (nu + 3)
        if self.censored is not None and self.side is not None:
            z = z * self.side
            hazard = jnp.exp(-(z**2 + math.log(2 * math.pi)) / 2 - special.log_ndtr(-z))
            bend = jnp.where(z > 30, 1.0, jnp.clip(hazard * (hazard - z), 0.0, 1.0))
            if nu is not None:
                bend = bend * (nu + 1) / (nu + z**2)
            shift = jnp.where(self.censored, dz, shift)
            of_shift, of_scale = jnp.where(self.censored, bend, of_shift), of_scale * ~self.censored
        roots = jnp.sqrt(of_shift * self.counted) * shift, jnp.sqrt(of_scale * self.counted) * dlog_scale
        return jnp.concatenate(roots, axis=-1)
