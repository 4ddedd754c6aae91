"""A calibration as one object: the data, the model, the likelihood and the coordinates."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from rfaded_jax.data.observations import Observations
from rfaded_jax.likelihood.coordinates import Coordinates
from rfaded_jax.likelihood.free_parameters import FreeParameters
from rfaded_jax.likelihood.likelihood import Likelihood, Weighting, series_index
from rfaded_jax.likelihood.rough_fit import RoughFit
from rfaded_jax.model.options import Options
from rfaded_jax.model.parameters import PARAMETERS
from rfaded_jax.model.tracing import Numbers
from rfaded_jax.prediction.forward import Forward, Values
from rfaded_jax.prediction.points import Points
from rfaded_jax.prediction.resolution import Resolution

_UNTRACED: Any = None
_UNWEIGHTED = Weighting()


class Linearisation(NamedTuple):
    """What is known at the point `z` of the coordinates.

    Attributes:
        loss: Minus the log-likelihood; infinite where anything is not finite.
        gradient, curvature: Its gradient, and Fisher's information.
        signal, slopes: The signal and its Jacobian.
        jacobian: The derivatives of the free parameters, a row for each.
        model: The readings.
        residuals, standardised: Theirs, as the noise model defines them, and in standard deviations.
        design: The Jacobian of `standardised`.
    """

    z: Float[np.ndarray, " p"]
    signal: Float[np.ndarray, " n"]
    slopes: Float[np.ndarray, "n p"]
    loss: float
    gradient: Float[np.ndarray, " p"]
    curvature: Float[np.ndarray, "p p"]
    jacobian: Float[np.ndarray, "p p"]
    model: Float[np.ndarray, " n"]
    residuals: Float[np.ndarray, " n"]
    standardised: Float[np.ndarray, " n"]
    design: Float[np.ndarray, "n p"]


@partial(
    jax.tree_util.register_dataclass,
    data_fields=["forward", "likelihood", "coordinates", "points", "series"],
    meta_fields=[],
    drop_fields=["observations", "options", "parameters", "plume", "method", "costly", "weighting"],
)
@dataclass(frozen=True, eq=False)
class Calibration:
    """A model, the data that it is fitted to, and all that follows from the two.

    The first five fields are a pytree with the data as leaves, so like data sets share one compilation.
    The others are None inside a compiled function.

    Attributes:
        forward: The model.
        likelihood: The data and their noise.
        coordinates: The free parameters, made dimensionless by the data's scales.
        points: Where and when the data were taken.
        series: The index of each sample's series.
        observations, options: What was asked.
        parameters: Every parameter's row of the table, and the values of the fixed ones.
        plume: A classical plume that resembles the data.
        method: "exact" or "grid": the one that gives the result. A search may use the other.
        costly: Whether each reading of the transform solution is a double integral.
        weighting: What the fit has settled about the likelihood so far.
    """

    forward: Forward
    likelihood: Likelihood
    coordinates: Coordinates
    points: Points
    series: Int[Numbers, " n"]
    observations: Observations = _UNTRACED
    options: Options = _UNTRACED
    parameters: FreeParameters = _UNTRACED
    plume: RoughFit = _UNTRACED
    method: str = _UNTRACED
    costly: bool = _UNTRACED
    weighting: Weighting = _UNWEIGHTED

    def on(self, data: Observations) -> "Calibration":
        """The same calibration on some of its samples."""
        likelihood, points = Likelihood.of(data, self.options), Points.of(data.x, data.t)[0]
        return replace(
            self, observations=data, likelihood=likelihood, points=points, series=series_index(data)
        )

    def at(self, resolution: Resolution) -> "Calibration":
        """The same calibration at another resolution."""
        return replace(self, forward=self.forward.at(resolution))

    def weighted(self, weighting: Weighting, best: Float[np.ndarray, " n"] | None = None) -> "Calibration":
        """The same calibration with this weighting. An inflation needs the `best` curve."""
        reference, most_share, inflation = weighting
        discount = None if inflation == 1 or best is None else (best, np.asarray(1 / inflation))
        likelihood = replace(self.likelihood, reference=reference, discount=discount)
        box, most_share = self.coordinates, min(most_share, PARAMETERS["correlation_share"].prior[2])
        box = replace(box, upper=np.where(np.array(box.names) == "correlation_share", most_share, box.upper))
        return replace(self, likelihood=likelihood, coordinates=box, weighting=weighting)

    def holding(self, name: str, value: float) -> "Calibration":
        """The same calibration with one free parameter held, at no new compilation."""
        return replace(self, coordinates=self.coordinates.holding(name, value))

    def readings(self, values: Values) -> Float[Array, " n"]:
        """The model at the observations."""
        return self.forward.readings(values, self.points, self.series)

    def loss(self, z: Float[Array, " p"]) -> Float[Array, ""]:
        """Minus the log-likelihood, for tracing."""
        values = self.coordinates.values(z)
        return -self.likelihood.total(values, self.readings(values))

    def values(self, z: Float[np.ndarray, " p"]) -> dict[str, float]:
        """Every parameter by name, as numbers."""
        return {name: float(value) for name, value in self.coordinates.values(z).items()}

    def signal(self, z: Float[np.ndarray, " p"]) -> Float[np.ndarray, " n"]:
        """The signal alone, without derivatives."""
        return np.asarray(_signal(self.forward, self.coordinates.values(z), self.points))

    def linearise(self, z: Float[np.ndarray, " p"]) -> Linearisation:
        """The loss with its gradient and Fisher's information, from one forward-mode solve."""
        return self.linearise_from(z, *_linearise(self.forward, self.coordinates, self.points, z))

    def linearise_from(self, z: Float[np.ndarray, " p"], signal: Numbers, slopes: Numbers) -> Linearisation:
        """The same from a known signal and its slopes, which is cheap and serves every resolution."""
        # Neither the resolution nor the points matter here, and leaving them out spares a compilation.
        forward, discount = replace(self.forward, resolution=_UNTRACED), self.likelihood.discount
        parts = (
            forward,
            replace(self.likelihood, discount=None),
            self.coordinates,
            self.series,
            z,
            signal,
            slopes,
        )
        found = list(map(np.asarray, _quadratic(*parts, np.full(len(self.series), np.nan))))
        if discount is not None:
            best, weight = discount
            for i, other in enumerate(_quadratic(*parts, best)[:3]):
                found[i] = weight * found[i] + (1 - weight) * np.asarray(other)
        point = Linearisation._make([*map(np.asarray, (z, signal, slopes)), *found])
        finite = np.isfinite(point.loss + point.gradient.sum() + point.curvature.sum())
        return point._replace(loss=float(point.loss) if finite else np.inf)

    @property
    def detected(self) -> int:
        """How many of the samples are measured values, and not non-detects."""
        censored = self.likelihood.censored
        return len(self.series) - (0 if censored is None else int(np.sum(censored)))


@eqx.filter_jit
def _signal(forward: Forward, values: Values, points: Points) -> Array:
    return forward.signal(values, points)


@eqx.filter_jit
def _linearise(forward: Forward, coordinates: Coordinates, points: Points, z: Numbers) -> tuple[Array, Array]:
    """The signal and its Jacobian. Only the parameters that shape it cost a tangent."""
    point = jnp.asarray(z)
    shaping = np.flatnonzero([forward.shapes_signal(name) for name in coordinates.names])

    def signal(part: Array) -> tuple[Array, Array]:
        return 2 * (forward.signal(coordinates.values(point.at[shaping].set(part)), points),)

    if not shaping.size:
        return signal(point[:0])[0], jnp.zeros((len(points.x), z.size))
    slopes, value = jax.jacfwd(signal, has_aux=True)(point[shaping])
    return value, jnp.zeros((value.size, z.size)).at[:, shaping].set(slopes)


@eqx.filter_jit
def _quadratic(
    forward: Forward,
    likelihood: Likelihood,
    coordinates: Coordinates,
    series: Numbers,
    z: Numbers,
    signal: Numbers,
    slopes: Numbers,
    held: Numbers,
) -> tuple[Array, ...]:
    """The fields of `Linearisation` from `loss` on. Where `held` is not NaN, it replaces the model."""

    def standardised(point: Array) -> tuple[tuple, tuple]:
        values = coordinates.values(point)
        model = jnp.where(
            jnp.isnan(held), forward.scaled(values, signal + slopes @ (point - z), series), held
        )
        parts = likelihood.standardise(values, model)
        return (*parts, jnp.stack([values[name] for name in coordinates.names])), (parts, model)

    (dz, dlog_scale, jacobian), (parts, model) = jax.jacfwd(standardised, has_aux=True)(z)
    loss, (by_z, by_scale) = jax.value_and_grad(lambda parts: -likelihood.log_density(*parts).sum())(parts)
    gradient, curvature = by_z @ dz + by_scale @ dlog_scale, likelihood.information(parts[0], dz, dlog_scale)
    residuals = likelihood.noise.residuals(model, likelihood.c)
    return loss, gradient, curvature, jacobian, model, residuals, parts[0], dz
