"""The outcome of a fit: its numbers, and predictions from them."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from rfaded_jax.data.observations import Observations
from rfaded_jax.fitting.derived import Derived, propagate
from rfaded_jax.fitting.goodness import Goodness, goodness_of
from rfaded_jax.fitting.profiles import Profile
from rfaded_jax.fitting.uncertainty import Estimate, degrees_of_freedom, quantile
from rfaded_jax.forecasting.ensemble import DRAWS, Draw, Ensemble
from rfaded_jax.forecasting.outlook import typical
from rfaded_jax.likelihood.likelihood import Weighting
from rfaded_jax.likelihood.noise import noise_of
from rfaded_jax.model.errors import InputError, require_level, tails
from rfaded_jax.model.experiment import SOURCE_PARAMETERS, Experiment
from rfaded_jax.model.options import Options
from rfaded_jax.model.parameters import is_noise, reach_of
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
        return goodness_of(self.observations, self.fitted, self.values["background"])

    @cached_property
    def derived(self) -> dict[str, Derived]:
        """Mean velocity, residence time and the like, each with a `value` and a 95% `interval`."""
        return propagate(
            self, quantile(degrees_of_freedom(self.free, int(np.sum(~self.observations.censored))))
        )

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

        With reaches, a field that differs among them has an entry for each.
        """
        return params_of(stacked(self._forward.each_reach(self.values)))

    @property
    def experiment(self) -> Experiment:
        """The fitted release, ready for `predict`."""
        forward, values = self._forward, self.values
        if not isinstance(forward.template, Experiment) or len(forward.amplitudes) > 1:
            raise InputError("This fit has its own Problem, or a mass for each series. Use its predict.")
        amplitude, *others = SOURCE_PARAMETERS[forward.template.source]
        named: dict[str, Any] = {amplitude: values[forward.amplitudes[0]]} | {n: values[n] for n in others}
        return replace(forward.template, **named)

    @property
    def correlation(self) -> Float[np.ndarray, "p p"]:
        """The correlations of the free parameters, in the order of `free`."""
        errors = np.maximum(np.sqrt(np.diag(self.covariance)), 1e-300)
        return np.clip(self.covariance / errors[:, None] / errors, -1.0, 1.0)

    @property
    def aicc(self) -> float | None:
        """Akaike's criterion, corrected for few data; lower is better. None if the data are too few."""
        k, n = len(self.free), len(self.observations)
        return 2 * k * n / (n - k - 1) - 2 * self.log_likelihood if n > k + 1 else None

    def predict(self, x: ArrayLike, t: ArrayLike, *, series: ArrayLike | None = None) -> np.ndarray:
        """The fitted model's readings at places `x` and times `t`, which broadcast.

        With a mass for each series, `series` gives the label whose mass applies. It may be left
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
            band = np.where(unknown, np.maximum(drawn, min(self.values["background"], band.min())), band)
        self._ensemble().caution(x, t)
        return band[0], band[1]

    def _curve(
        self, x: ArrayLike, t: ArrayLike, series: ArrayLike | None, level: float = 0.95, check: bool = False
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The model and its band, by linear propagation; in the logarithm where the model is positive."""
        require_level(level)
        names = tuple(name for name in self.free if not is_noise(name))
        rows = [self.free.index(name) for name in names]
        with jax.enable_x64():
            gauges = self._ensemble().gauges(x, t, series, check)
            middle, columns = gauges.linearise(self.values)
        middle, slopes = middle.ravel(), np.reshape([columns[n] for n in names], (len(names), middle.size)).T
        error = np.sqrt(np.maximum(np.sum(slopes @ self.covariance[np.ix_(rows, rows)] * slopes, axis=1), 0))
        freedom = degrees_of_freedom(self.free, int(np.sum(~self.observations.censored)))
        reach = error * self._understated * quantile(freedom, level)
        positive = (middle > 1e-12 * reach + 1e-300) & ("background" not in names)
        ratio = reach / np.where(positive, middle, 1.0)
        lower = np.where(positive, middle * np.exp(-ratio), middle - reach)
        # Past a factor of e the upper end goes on in a straight line: a model near zero must not blow it up.
        grown = np.maximum(middle * np.exp(np.minimum(ratio, 1)), math.e * reach)
        upper = np.where(positive, grown, middle + reach)
        return middle.reshape(gauges.shape), lower.reshape(gauges.shape), upper.reshape(gauges.shape)

    def _ensemble(self, count: int = 0) -> Ensemble:
        """The fitted values with `count` draws of their errors, which follow Student's t."""
        values, random = self.values, np.random.default_rng(0)
        names = [name for name in self.free if not is_noise(name)]
        ensemble = Ensemble(self._forward, self.observations, self.options, values, self.free)
        if not count:
            return ensemble
        rows = [self.free.index(name) for name in names]
        spread = np.sqrt(np.diag(self.covariance)[rows]) * self._understated
        levels, directions = np.linalg.eigh(self.correlation[np.ix_(rows, rows)])
        root = spread[:, None] * directions * np.sqrt(np.maximum(levels, 0))
        # First order says nothing of an error larger than a positive value, so errors shrink to that at most.
        sized = [
            values[n] if self.options.parameter(n).lower == 0 < values[n] or reach_of(n) else 0 for n in names
        ]
        sizes, turns = np.linalg.svd(root / np.array([size or np.inf for size in sized])[:, None])[1:]
        freedom = min(degrees_of_freedom(self.free, int(np.sum(~self.observations.censored))), 1e9)
        errors = random.standard_normal((count, len(rows))) / np.hypot(1, sizes) @ turns @ root.T
        errors *= np.sqrt(freedom / random.chisquare(freedom, (count, 1)))
        draws = (Draw(values, dict(zip(names, row, strict=True))) for row in errors)
        return replace(ensemble, draws=tuple(draws))

    @cached_property
    def _forward(self) -> Forward:
        return Forward.of(self.options, self.parameters, self.resolution)
