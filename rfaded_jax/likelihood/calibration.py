"""A calibration as one object: the data, the model, the likelihood and the coordinates."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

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
from rfaded_jax.model.parameters import PARAMETERS, kind_of, reach_of
from rfaded_jax.model.reaches import completed, zones_in_order
from rfaded_jax.model.tracing import Numbers
from rfaded_jax.prediction.compiled import Solver, bound
from rfaded_jax.prediction.forward import Forward, Values, scaled
from rfaded_jax.prediction.points import Points, capacity, row_blocks
from rfaded_jax.prediction.resolution import Resolution

_UNTRACED: Any = None
_UNWEIGHTED = Weighting()


class Linearisation(NamedTuple):
    """What is known at the point `z` of the coordinates.

    Attributes:
        loss: Minus the log-likelihood; infinite where anything is not finite.
        gradient, curvature: Its gradient, and Fisher's information.
        signal, slopes: The signal, and its Jacobian in the parameters that shape it.
        jacobian: The derivatives of the free parameters, a row for each.
        model: The readings.
        residuals, standardised: Theirs, as the noise model defines them, and in standard deviations.
        design: The Jacobian of `standardised`.
        scale: The standard deviation of each residual.
    """

    z: Float[np.ndarray, " p"]
    signal: Float[np.ndarray, " n"]
    slopes: Float[np.ndarray, "n q"]
    loss: float
    gradient: Float[np.ndarray, " p"]
    curvature: Float[np.ndarray, "p p"]
    jacobian: Float[np.ndarray, "p p"]
    model: Float[np.ndarray, " n"]
    residuals: Float[np.ndarray, " n"]
    standardised: Float[np.ndarray, " n"]
    design: Float[np.ndarray, "n p"]
    scale: Float[np.ndarray, " n"]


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
        points = points if self.options.reaches is None else points.by_station()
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
        return self._with(likelihood=likelihood, coordinates=box, weighting=weighting)

    def holding(self, name: str, value: float) -> "Calibration":
        """The same calibration with one free parameter held, at no new compilation."""
        return self._with(coordinates=self.coordinates.holding(name, value))

    def boxed(self, which: np.ndarray, z: Float[np.ndarray, " p"]) -> "Calibration":
        """The same calibration, in which some coordinates cannot move from `z`."""
        box = self.coordinates
        lower, upper = (np.where(which, z, end) for end in (box.lower, box.upper))
        return self._with(coordinates=replace(box, lower=lower, upper=upper))

    def _with(self, **changes: Any) -> "Calibration":
        """A copy with changes that leave the solver as it is."""
        changed = replace(self, **changes)
        if "solver" in vars(self):
            vars(changed)["solver"] = self.solver
        return changed

    def readings(self, values: Values) -> Float[Array, " n"]:
        """The model at the observations."""
        return self.forward.readings(values, self.points, self.series)

    def loss(self, z: Float[Array, " p"]) -> Float[Array, ""]:
        """Minus the log-likelihood, for tracing."""
        values = self.coordinates.values(z)
        return -self.likelihood.total(values, self.readings(values))

    def values(self, z: Float[np.ndarray, " p"]) -> dict[str, float]:
        """Every parameter by name, as numbers."""
        return {name: float(value) for name, value in completed(self.coordinates.values(z)).items()}

    @cached_property
    def solver(self) -> Solver:
        """The compiled model at the observations."""
        return Solver(self.forward, self.points, self.coordinates.fixed, self.coordinates.names)

    def signal(self, z: Float[np.ndarray, " p"]) -> Float[np.ndarray, " n"]:
        """The signal alone, without derivatives."""
        return self.solver.signal(self._shaping(z))

    def linearise(self, z: Float[np.ndarray, " p"]) -> Linearisation:
        """The loss with its gradient and Fisher's information, from one forward-mode solve."""
        return self.linearise_from(z, *self.solver.linearise(self._shaping(z)))

    def linearise_from(
        self, z: Float[np.ndarray, " p"], signal: np.ndarray, slopes: np.ndarray
    ) -> Linearisation:
        """The same from a known signal and its slopes, which is cheap and serves every resolution."""
        discount = self.likelihood.discount
        found = self._expand(z, signal, slopes, np.full(signal.size, np.nan))
        if discount is not None:
            best, weight = discount
            for i, other in enumerate(self._expand(z, signal, slopes, np.asarray(best))[:3]):
                found[i] = weight * found[i] + (1 - weight) * other
        if len(self.coordinates.scales.reaches) > 1:
            found[:3] = [own + more for own, more in zip(found, self.restraint(z), strict=False)]
        point = Linearisation._make([np.asarray(z), signal, slopes, *found])
        finite = all(np.all(np.abs(part) < 1e300) for part in (point.loss, point.gradient, point.curvature))
        return point._replace(loss=float(point.loss) if finite else np.inf)

    def restraint(self, z: Float[np.ndarray, " p"]) -> tuple[float, np.ndarray, np.ndarray]:
        """What is added to the loss, its gradient and its curvature where there are several reaches.

        Among many reaches some always lie on a ridge, such as a zone that only retards. Left alone they
        run off along it, and their errors spill into their neighbours'. So a reach's rates and sizes obey
        the upper half of their default priors, and have errors no larger than those.
        """
        centre, firmness = self._typical
        excess = np.maximum(z - centre, 0.0)
        pull = firmness * excess / self.weighting.inflation
        return float(pull @ excess / 2), pull, np.diag(firmness)

    @cached_property
    def _typical(self) -> tuple[np.ndarray, np.ndarray]:
        box = self.coordinates
        priors = [self.parameters.table[name].prior for name in box.names]
        firm = [
            len(box.scales.reaches) > 1 and bool(reach_of(name)) and prior[0] == "LogNormal"
            for name, prior in zip(box.names, priors, strict=True)
        ]
        mean, spread = np.transpose([prior[1:] for prior in priors])
        return box.stretched(np.exp(mean)), np.where(firm, spread**-2, 0.0)

    def ordered(self, point: Linearisation) -> Linearisation:
        """The same model with the slower of two free storage zones second."""
        if not any(kind_of(name) == "storage2" for name in self.coordinates.names):
            return point
        values = self.values(point.z)
        ordered = zones_in_order(values, self.coordinates.names)
        return point if ordered == values else self.linearise(self.coordinates.locate({}, ordered))

    def _expand(self, z: np.ndarray, signal: np.ndarray, slopes: np.ndarray, held: np.ndarray) -> list[Any]:
        """The fields of `Linearisation` from `loss` on, summed or joined over the blocks."""
        given = np.column_stack([held, signal, slopes])
        sums, jacobians, tables = zip(*(run(z, given[rows]) for rows, run in self._blocks), strict=True)
        total, table = sum(map(np.asarray, sums)), np.concatenate(tables)[: signal.size]
        model, residuals, standardised, scale = table[:, :4].T
        quadratic = total[0, 0], total[0, 1:], total[1:, 1:]  # type: ignore[index]
        return [*quadratic, np.asarray(jacobians[0]), model, residuals, standardised, table[:, 4:], scale]

    @cached_property
    def _shaping(self) -> Callable[[np.ndarray], Array]:
        return bound(_chosen_values, self.coordinates, self.solver.names)

    @cached_property
    def _blocks(self) -> list[tuple[np.ndarray, Callable]]:
        """Blocks of rows of one size, so that their number needs no compilation, each with its program."""
        count, blocks = len(self.series), []
        size = capacity(count, 256) if self.likelihood.chain is not None else 256 if count <= 4096 else 4096
        shared = self.coordinates, self.solver.names, self.forward.amplitudes
        for number, rows in enumerate(row_blocks(count, size)):
            real = number * size + np.arange(size) < count
            blocks.append(
                (rows, bound(_quadratic, *shared, self.likelihood.on(rows), self.series[rows], real))
            )
        return blocks

    @property
    def detected(self) -> int:
        """How many of the samples are measured values, and not non-detects."""
        censored = self.likelihood.censored
        return len(self.series) - (0 if censored is None else int(np.sum(censored)))


def _chosen_values(coordinates: Coordinates, names: tuple[str, ...], z: Array) -> Array:
    values = coordinates.values(z)
    return jnp.array([values[name] for name in names], float)


def _quadratic(
    coordinates: Coordinates,
    shaping: tuple[str, ...],
    amplitudes: tuple[str, ...],
    likelihood: Likelihood,
    series: Array,
    real: Array,
    z: Array,
    given: Array,
) -> tuple[Array, Array, Array]:
    """Of one block: the loss, gradient and curvature in one matrix; the Jacobian; and a row for each sample.

    `given` holds a curve that replaces the model where it is not NaN, then the signal and its slopes.
    """
    held, signal, slopes = given[:, 0], given[:, 1], given[:, 2:]

    def standardised(point: Array) -> tuple[tuple, tuple]:
        values = coordinates.values(point)
        shapers = jnp.array([values[name] for name in shaping], float)
        moved = signal + slopes @ (shapers - jax.lax.stop_gradient(shapers))
        model = jnp.where(jnp.isnan(held), scaled(amplitudes, values, moved, series), held)
        parts = likelihood.standardise(values, model)
        free = jnp.stack([values[name] for name in coordinates.names])
        return (*parts, free), (parts, model, likelihood.scale(values, model))

    (dz, dlog_scale, jacobian), (parts, model, scale) = jax.jacfwd(standardised, has_aux=True)(z)
    dz, dlog_scale = dz * real[:, None], dlog_scale * real[:, None]
    loss, (by_z, by_scale) = jax.value_and_grad(lambda parts: -likelihood.log_density(*parts) @ real)(parts)
    gradient, curvature = by_z @ dz + by_scale @ dlog_scale, likelihood.information(parts[0], dz, dlog_scale)
    sums = jnp.block([[loss[None, None], gradient[None]], [gradient[:, None], curvature]])
    residuals = likelihood.noise.residuals(model, likelihood.c)
    return sums, jacobian, jnp.column_stack([model, residuals, parts[0], scale, dz])
