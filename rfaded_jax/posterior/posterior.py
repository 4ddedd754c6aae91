"""The outcome of sampling: the draws, and predictions from them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike, Float

from rfaded_jax.data.observations import Observations
from rfaded_jax.fitting.derived import Derived, summarise_draws
from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.fitting.goodness import Goodness, goodness_of
from rfaded_jax.likelihood.forecast import Forecast, plan_forecast
from rfaded_jax.likelihood.likelihood import Likelihood
from rfaded_jax.model.errors import InputError, require_count
from rfaded_jax.model.options import Options
from rfaded_jax.model.reaches import completed
from rfaded_jax.posterior.marginals import Marginal, tails
from rfaded_jax.posterior.pointwise import left_out, with_noise
from rfaded_jax.prediction.forward import Forward
from rfaded_jax.prediction.resolution import Resolution

DRAWS = 400
"""How many draws a prediction solves for, unless it is told."""

_MOST_ENTRIES = 10**7


@dataclass(frozen=True)
class Basin:
    """A mode of the posterior.

    Attributes:
        values: The free parameters at its top.
        share: Of the draws; 0 if the chains did not visit it.
        expected: The share that its height and width suggest.
    """

    values: dict[str, float]
    share: float
    expected: float


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """The numbers of a `Posterior`. They are plain data, so a saved one is as good as a fresh one."""

    fit: FitResult
    resolution: Resolution
    draws: dict[str, Float[np.ndarray, "chain draw"]]
    stats: dict[str, np.ndarray]
    parameters: dict[str, Marginal]
    modes: tuple[Basin, ...]
    warmup: int
    seed: int
    shift: float
    interrupted: bool
    converged: bool = False
    warnings: tuple[str, ...] = ()
    _fitted: Float[np.ndarray, " n"] | None = None

    @cached_property
    def goodness(self) -> Goodness:
        """How closely the curve of the most probable draw follows the data."""
        if self._fitted is None:
            return self.fit.goodness
        return goodness_of(self.observations, self._fitted, self._central["background"])

    @cached_property
    def derived(self) -> dict[str, Derived]:
        """Mean velocity, residence time and the like, each with its median `value` and 95% `interval`."""
        return summarise_draws(self.fit, self.draws)

    @property
    def observations(self) -> Observations:
        """The data, as read."""
        return self.fit.observations

    @property
    def options(self) -> Options:
        """What was asked for."""
        return self.fit.options

    @property
    def method(self) -> str:
        """The method that ran: "exact" or "grid"."""
        return self.resolution.method

    @property
    def free(self) -> tuple[str, ...]:
        """The names of the sampled parameters."""
        return tuple(self.draws)

    @property
    def values(self) -> dict[str, float]:
        """Every parameter by name: its median, or the value at which it is fixed."""
        return completed(self.fit.values | {name: one.median for name, one in self.parameters.items()})

    @property
    def correlation(self) -> Float[np.ndarray, "p p"]:
        """The correlations of the draws, in the order of `free`."""
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(np.atleast_2d(np.corrcoef([draws.ravel() for draws in self.draws.values()])))

    @property
    def divergences(self) -> int:
        """How many trajectories diverged after warm-up."""
        return int(self.stats["diverging"].sum())

    def predict(
        self, x: ArrayLike, t: ArrayLike, *, series: ArrayLike | None = None, draws: int = DRAWS
    ) -> np.ndarray:
        """The posterior median of the readings at places `x` and times `t`; see `curves`."""
        return np.median(self.curves(x, t, series=series, draws=draws), axis=0)

    def band(
        self,
        x: ArrayLike,
        t: ArrayLike,
        *,
        series: ArrayLike | None = None,
        level: float = 0.95,
        noise: bool = False,
        draws: int = DRAWS,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper ends of the model's central credible band; with `noise`, of a new sample's."""
        ends = tails(level)
        if noise and self.observations.sigma is not None:
            raise InputError(
                "The noise of these data is their sigma, which new samples lack. Leave noise out."
            )
        curves = self.curves(x, t, series=series, draws=draws)
        if noise:
            curves = with_noise(self.options, list(self._thinned(draws)), curves)
        lower, upper = np.quantile(curves, ends, axis=0)
        return lower, upper

    def curves(
        self, x: ArrayLike, t: ArrayLike, *, series: ArrayLike | None = None, draws: int = DRAWS
    ) -> Float[np.ndarray, "draws ..."]:
        """The readings at places `x` and times `t`, which broadcast: a row for each of some draws.

        With a mass for each series, `series` gives the label whose mass applies. It may be left
        out at the time of a snapshot or the place of a station. `draws` says how many draws to
        solve for, evenly spaced among all.
        """
        return self._curves(x, t, series, draws, check=True)

    @cached_property
    def log_likelihood(self) -> Float[np.ndarray, "chain draw n"] | None:
        """The log density of each sample given all the others, as leave-one-out needs it.

        Of a long record only every so many draws are kept. None for correlated Student-t noise,
        whose conditional densities have no closed form.
        """
        data, (chains, length) = self.observations, self.stats["lp"].shape
        if self.options.correlated and self.options.student_t is not None:
            return None
        kept = {name: draws[:, :: self._stride].ravel() for name, draws in self.draws.items()}
        with jax.enable_x64():
            forecast = self._forecast(data.x, data.t, data.series, check=False)
            models = np.array([forecast.readings(values) for values in self._rows(kept)])
            fixed = {name: value for name, value in self.fit.values.items() if name not in kept}
            likelihood = replace(Likelihood.of(data, self.options), reference=self.fit._weighting.reference)
            table = left_out(likelihood, fixed, kept, models)
        return table.reshape(chains, -(-length // self._stride), len(data))

    @property
    def _stride(self) -> int:
        return -(-self.stats["lp"].size * len(self.observations) // _MOST_ENTRIES)

    def _curve(self, x: ArrayLike, t: ArrayLike, series: ArrayLike | None) -> list[np.ndarray]:
        """The median and the ends of the 95% band, for a figure."""
        curves = self._curves(x, t, series, DRAWS // 2, check=False)
        return list(np.quantile(curves, (0.5, *tails(0.95)), axis=0))

    def _curves(
        self, x: ArrayLike, t: ArrayLike, series: ArrayLike | None, draws: int, check: bool
    ) -> np.ndarray:
        rows = list(self._thinned(draws))
        with jax.enable_x64():
            forecast = self._forecast(x, t, series, check)
            return np.array([finite_readings(forecast, values) for values in rows])

    def _forecast(self, x: ArrayLike, t: ArrayLike, series: Any, check: bool) -> Forecast:
        return plan_forecast(
            self._forward, self.observations, self._central, self.free, x, t, series, check=check
        )

    def _thinned(self, count: int) -> Iterator[dict[str, float]]:
        require_count("draws", count, 1)
        total = self.stats["lp"].size
        picks = np.linspace(0, total - 1, min(count, total)).round().astype(int)
        return self._rows({name: draws.ravel()[picks] for name, draws in self.draws.items()})

    def _rows(self, columns: dict[str, np.ndarray]) -> Iterator[dict[str, float]]:
        fixed = self.fit.values
        return (
            fixed | dict(zip(columns, row, strict=True)) for row in np.transpose([*columns.values()]).tolist()
        )

    @property
    def _central(self) -> dict[str, float]:
        """The most probable draw. The medians together can lie off a curved ridge, or between modes."""
        best = self.stats["lp"].argmax()
        return self.fit.values | {name: float(draws.flat[best]) for name, draws in self.draws.items()}

    @cached_property
    def _forward(self) -> Forward:
        return Forward.of(self.options, self.fit.parameters, self.resolution)


def finite_readings(forecast: Forecast, values: Mapping[str, float]) -> np.ndarray:
    """The readings for one draw, or an error if they overflow."""
    readings = forecast.readings(values)
    if not np.isfinite(readings).all():
        raise InputError(
            "For some draws the solution is not finite here; a strong delayed memory can make it overflow. "
            "Ask for earlier times."
        )
    return readings
