"""The outcome of a fit: its numbers, and predictions from them."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from rfaded_jax.data.observations import Observations
from rfaded_jax.fitting.derived.intervals import Derived, propagate
from rfaded_jax.fitting.fields import FittedField, fitted_fields
from rfaded_jax.fitting.goodness import Goodness, goodness_of
from rfaded_jax.fitting.profiles import Profile
from rfaded_jax.fitting.propagation import Errors, degrees_of_freedom, effective_count, ends
from rfaded_jax.fitting.uncertainty import Estimate
from rfaded_jax.forecasting.ensemble import DRAWS, Draw, Ensemble
from rfaded_jax.forecasting.outlook import typical
from rfaded_jax.likelihood.likelihood import Likelihood, Weighting, curves_of, series_index
from rfaded_jax.likelihood.noise import noise_of
from rfaded_jax.likelihood.parts import Part, parts_of
from rfaded_jax.model.errors import InputError, require_level, tails
from rfaded_jax.model.experiment import SOURCE_PARAMETERS, Experiment
from rfaded_jax.model.layout import Layout
from rfaded_jax.model.options import Options
from rfaded_jax.model.params import Params, params_of
from rfaded_jax.model.reaches import stacked
from rfaded_jax.prediction.forward import Forward
from rfaded_jax.prediction.resolution import Resolution


@dataclass(frozen=True)
class Rival:
    """Another optimum, or a broad stretch of the misfit that is more probable than a narrow best one.

    Attributes:
        values: Every parameter there.
        sse: Its misfit.
        deviance: Twice the log-likelihood by which it trails.
    """

    values: dict[str, float]
    sse: float
    deviance: float


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """The numbers of a `FitResult`. They are plain data, so a saved fit is as good as a fresh one."""

    observations: Observations
    options: Options
    resolution: Resolution
    converged: bool
    parameters: dict[str, Estimate]
    covariance: Float[np.ndarray, "p p"]
    sse: float
    log_likelihood: float
    fitted: Float[np.ndarray, " n"]
    residuals: Float[np.ndarray, " n"]
    shift: float
    warnings: tuple[str, ...] = ()
    rivals: tuple[Rival, ...] = ()
    profiles: dict[str, Profile] = field(default_factory=dict)
    _weighting: Weighting = field(default_factory=Weighting)
    _plausible: tuple[dict[str, float], ...] = ()

    @cached_property
    def goodness(self) -> Goodness:
        """How closely the curve follows the data, overall and in each series."""
        return goodness_of(self.observations, self.fitted, self._background)

    @property
    def _background(self) -> Any:
        """The background at each observation, or at all of them."""
        return self._forward.baseline(self._arrays, self._series, self.observations.t)

    @cached_property
    def _series(self) -> np.ndarray:
        return series_index(self.observations)

    @cached_property
    def _likelihood(self) -> Likelihood:
        places = self._forward.sharing.of_samples(self._series)
        return Likelihood.of(self.observations, self.options, self._weighting.reference, places)

    @cached_property
    def _parts(self) -> list[tuple[Part, Self]]:
        """Of a joint fit, the series that have one signal, each with this fit as a plain one of theirs."""
        parts = parts_of(self.observations, self.options, self._layout, self._forward)
        return [(part, self._seen_by(part)) for part in parts]

    def _seen_by(self, part: Part) -> Self:
        """An entry that is a sum keeps the errors of its last term; the covariance has those of the whole."""
        values, parameters = part.values(self.values), {}
        for name, sources in part.sources.items():
            last, factor = next(((n, f) for n, f in reversed(sources.items()) if n in self.free), (None, 1.0))
            one = Estimate(0.0, False) if last is None else self.parameters[last]
            interval = one.interval and tuple(
                values[name] + factor * (end - one.value) for end in one.interval
            )
            parameters[name] = replace(
                one, value=values[name], stderr=one.stderr and factor * one.stderr, interval=interval
            )  # type: ignore[arg-type]
        free = [name for name, one in parameters.items() if one.free]
        slopes = np.reshape(
            [[part.sources[own].get(n, 0.0) for n in self.free] for own in free], (len(free), len(self.free))
        )
        reference = self._weighting.reference
        return replace(
            self,
            observations=part.observations,
            options=part.options,
            parameters=parameters,
            covariance=slopes @ self.covariance @ slopes.T,
            fitted=self.fitted[part.rows],
            residuals=self.residuals[part.rows],
            rivals=(),
            profiles={},
            _weighting=self._weighting._replace(
                reference=None if reference is None else reference[part.rows]
            ),
            _plausible=(),
        )

    @cached_property
    def derived(self) -> dict[str, Derived]:
        """Mean velocity, residence time and the like, each with a `value` and a 95% `interval`."""
        return propagate(self)

    @cached_property
    def fields(self) -> dict[str, FittedField]:
        """Each unknown function by name. It is called on points, and has a `band`."""
        return fitted_fields(self)

    @property
    def _effective(self) -> float:
        return effective_count(self._layout, self.free, self._weighting.smoothness)

    @property
    def inflation(self) -> float:
        """The factor on the variances by which intervals and bands allow for correlated residuals."""
        return self._weighting.inflation

    @property
    def _understated(self) -> float:
        """How many times too small the standard errors are. Least squares keeps its customary ones."""
        return 1.0 if noise_of(self.options).follows_a_curve else math.sqrt(self.inflation)

    @property
    def method(self) -> str:
        """The method that ran: "exact" or "grid"."""
        return self.resolution.method

    @property
    def values(self) -> dict[str, float]:
        """Every parameter's value, by name."""
        return {name: estimate.value for name, estimate in self.parameters.items()}

    @property
    def free(self) -> tuple[str, ...]:
        """The names of the fitted parameters."""
        return tuple(name for name, estimate in self.parameters.items() if estimate.free)

    @property
    def params(self) -> Params:
        """The transport parameters, ready for `solve` or `predict`.

        With reaches, a field that differs among them has an entry for each. One that varies is a function.
        """
        if any(entry.is_split and entry.row.role == "transport" for entry in self._layout.values()):
            raise InputError(
                "The series of this fit have their own transport. Use its predict, with series=."
            )
        if self.options.vary:
            return self._forward.varied(self._arrays)
        return params_of(stacked(self._forward.each_reach(self._arrays)))

    @property
    def experiment(self) -> Experiment:
        """The fitted release, ready for `predict`."""
        forward, values = self._forward, self._arrays
        if (
            not isinstance(forward.template, Experiment)
            or forward.sharing.ratios is not None
            or any(np.size(values[kind]) > 1 for kind in SOURCE_PARAMETERS[forward.template.source])
        ):
            raise InputError("This fit has its own Problem, or a mass for each series. Use its predict.")
        named: dict[str, Any] = {
            kind: np.ravel(values[kind])[0].item() for kind in SOURCE_PARAMETERS[forward.template.source]
        }
        return replace(forward.of_series(0).parts(forward.sharing.at(values, 0))[0], **named)  # type: ignore[return-value]

    @property
    def correlation(self) -> Float[np.ndarray, "p p"]:
        """The correlations of the free parameters, in the order of `free`."""
        errors = np.maximum(np.sqrt(np.diag(self.covariance)), 1e-300)
        return np.clip(self.covariance / errors[:, None] / errors, -1.0, 1.0)

    @property
    def aicc(self) -> float | None:
        """Akaike's criterion, corrected for few data; lower is better. None if the data are too few."""
        k, n = self._effective, len(self.observations)
        return 2 * k * n / (n - k - 1) - 2 * self.log_likelihood if n > k + 1 else None

    def predict(self, x: ArrayLike, t: ArrayLike, *, series: ArrayLike | None = None) -> np.ndarray:
        """The fitted model's readings at places `x` and times `t`, which broadcast.

        Where series have their own values, `series` gives the label of one, or of a tracer. It may be left
        out at the time of a snapshot or the place of a station. Beyond the last of the reaches, the
        river is taken to be typical of them.
        """
        readings = typical(self._ensemble(), x, t, series)
        self._ensemble().caution(x, t)
        return readings

    def band(
        self, x: ArrayLike, t: ArrayLike, *, series: ArrayLike | None = None, level: float = 0.95
    ) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper ends of the model's confidence band. The noise is not in it.

        Beyond the last of the reaches, it allows for reaches that are unlike the known ones.
        """
        band = np.array(self._curve(x, t, series, level, check=True)[1:])
        if (unknown := self._ensemble().unknown(x)).any():
            drawn = np.quantile(self._ensemble(DRAWS).curves(x, t, series), tails(level), axis=0)
            band = np.where(
                unknown, np.maximum(drawn, min(np.min(self._arrays["background"]), band.min())), band
            )
        self._ensemble().caution(x, t)
        return band[0], band[1]

    def _curve(
        self, x: ArrayLike, t: ArrayLike, series: ArrayLike | None, level: float = 0.95, check: bool = False
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The model and its band, by linear propagation; in the logarithm for a model that stays positive."""
        require_level(level)
        with jax.enable_x64():
            gauges = self._ensemble().gauges(x, t, series, check)
            middle, by_kind = gauges.linearise(self._arrays)
        slopes = self._layout.named(by_kind)
        reach = self._errors.reach(
            np.reshape([slopes[name] for name in self._errors.names], (-1, middle.size)), level
        )
        seen = np.append(self.fitted, middle)
        signed = seen.min() < -1e-3 * np.abs(seen).max()
        positive = (
            (middle > 1e-12 * reach + 1e-300)
            & (not signed)
            & {"background", "drift"}.isdisjoint(self._layout.kinds_of(self.free))
        )
        lower, upper = np.where(
            positive, ends(np.where(positive, middle, 1.0), reach, "log"), ends(middle, reach)
        )
        # Past a factor of e the upper end goes on in a straight line: a model near zero must not blow it up.
        upper = np.where(positive, np.minimum(upper, math.e * np.maximum(middle, reach)), upper)
        return middle.reshape(gauges.shape), lower.reshape(gauges.shape), upper.reshape(gauges.shape)

    def _ensemble(self, count: int = 0) -> Ensemble:
        """The fitted values with `count` draws of their errors."""
        layout, values, names = self._layout, self.values, self._errors.names
        sizes = [values[n] if layout[n].row.lower == 0 < values[n] or layout[n].reach else 0.0 for n in names]
        errors = (dict(zip(names, row, strict=True)) for row in self._errors.draws(count, np.array(sizes)))
        return Ensemble.of(
            self, self._arrays, (Draw(self._arrays, layout.arrays(error, 0.0)) for error in errors)
        )

    @cached_property
    def _errors(self) -> Errors:
        """Those of the model's parameters, with the allowance for correlated residuals."""
        names = self._layout.modelled(self.free)
        rows = [self.free.index(name) for name in names]
        detected = int(np.sum(self.observations._measured))
        freedom = degrees_of_freedom(self._layout, self.free, detected, self._weighting.smoothness)
        return Errors(tuple(names), self.covariance[np.ix_(rows, rows)] * self._understated**2, freedom)

    @cached_property
    def _layout(self) -> Layout:
        return self.options.layout_of(self.parameters)

    @cached_property
    def _arrays(self) -> dict[str, Any]:
        return self._layout.arrays(self.values)

    @cached_property
    def _forward(self) -> Forward:
        return Forward.of(self.options, self._layout, self.resolution, curves_of(self.observations))
