"""The outcome of sampling: the draws, and predictions from them."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike, Float

from rfaded_jax.data.observations import Observations
from rfaded_jax.fitting.derived.intervals import Derived, summarise_draws
from rfaded_jax.fitting.fields import FittedField, fitted_fields
from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.fitting.goodness import Goodness, goodness_of
from rfaded_jax.forecasting.ensemble import DRAWS, Draw, Ensemble
from rfaded_jax.model.errors import InputError, require_count, tails
from rfaded_jax.model.layout import Layout
from rfaded_jax.model.options import Options
from rfaded_jax.posterior.marginals import Marginal
from rfaded_jax.posterior.pointwise import left_out, replicates, with_noise
from rfaded_jax.prediction.forward import Forward
from rfaded_jax.prediction.resolution import Resolution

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
        baseline = self._forward.baseline(self._central, self.fit._series, self.observations.t)
        return goodness_of(self.observations, self._fitted, baseline)

    @cached_property
    def derived(self) -> dict[str, Derived]:
        """Mean velocity, residence time and the like, each with its median `value` and 95% `interval`."""
        return summarise_draws(self.fit, self.draws)

    @cached_property
    def fields(self) -> dict[str, FittedField]:
        """Each unknown function by name. It is called on points for its median, and has a `band`."""
        return fitted_fields(self.fit, self.draws)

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
        medians = self.fit.values | {name: one.median for name, one in self.parameters.items()}
        values = self._forward.completed(self._layout.arrays(medians))
        return {name: float(value) for name, value in self._layout.named(values).items()}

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
        """The posterior median of the readings at places `x` and times `t`; see `curves`.

        Beyond the last of the reaches, the river is taken to be typical of them: a median over curves that
        pass at very different times would have no peak.
        """
        return np.median(self._curves(x, t, series, draws, typical=True), axis=0)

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
            index = self._ensemble().series_at(x, t, series).reshape(curves.shape[1:])
            rows = [self._forward.sharing.at(self._layout.arrays(row), index) for row in self._thinned(draws)]
            curves = with_noise(self.options, rows, curves)
        lower, upper = np.quantile(curves, ends, axis=0)
        return lower, upper

    def curves(
        self, x: ArrayLike, t: ArrayLike, *, series: ArrayLike | None = None, draws: int = DRAWS
    ) -> Float[np.ndarray, "draws ..."]:
        """The readings at places `x` and times `t`, which broadcast: a row for each of some draws.

        Where series have their own values, `series` gives the label of one, or of a tracer. It may be left
        out at the time of a snapshot or the place of a station. `draws` says how many draws to
        solve for, evenly spaced among all. Beyond the last of the reaches, each draws its own unknown ones.
        """
        return self._curves(x, t, series, draws)

    @cached_property
    def log_likelihood(self) -> Float[np.ndarray, "chain draw n"] | None:
        """The log density of each sample given all the others, as leave-one-out needs it.

        Of a long record only every so many draws are kept. None for correlated Student-t noise,
        whose conditional densities have no closed form.
        """
        if self.options.correlated and self.options.student_t is not None:
            return None
        return self._at_the_data(left_out)

    @cached_property
    def _replicates(self) -> Float[np.ndarray, "chain draw n"] | None:
        """New data for the same draws; None if they were not saved, and their Problem is not at hand."""
        with suppress(InputError):
            return self._at_the_data(partial(replicates, seed=self.seed))
        return None

    def _at_the_data(self, function: Callable[..., np.ndarray]) -> np.ndarray:
        kept = {name: draws[:, :: self._stride].ravel() for name, draws in self.draws.items()}
        data, layout = self.observations, self._layout
        with jax.enable_x64():
            if "_models" not in vars(self):
                gauges = self._ensemble().gauges(data.x, data.t, data.series, check=False)
                models = [gauges.readings(self._layout.arrays(row)) for row in self._rows(kept)]
                vars(self)["_models"] = np.array(models)
            models = vars(self)["_models"]
            named = {
                name: kept.get(name, value) + np.zeros(len(models)) for name, value in self.fit.values.items()
            }
            noise = {
                kind: rows.T for kind, rows in layout.arrays(named).items() if not layout.first(kind).modelled
            }
            table = function(self.fit._likelihood, {}, noise, models)
        return table.reshape(len(self.stats["lp"]), -1, len(data))

    @property
    def _stride(self) -> int:
        return -(-self.stats["lp"].size * len(self.observations) // _MOST_ENTRIES)

    def _curve(self, x: ArrayLike, t: ArrayLike, series: ArrayLike | None) -> list[np.ndarray]:
        """The median and the ends of the 95% band, for a figure."""
        curves = self._ensemble(DRAWS // 2).curves(x, t, series, check=False)
        return list(np.quantile(curves, (0.5, *tails(0.95)), axis=0))

    def _curves(
        self, x: ArrayLike, t: ArrayLike, series: Any, draws: int, typical: bool = False
    ) -> np.ndarray:
        require_count("draws", draws, 1)
        ensemble = self._ensemble(draws)
        curves = ensemble.curves(x, t, series, typical=typical)
        ensemble.caution(x, t)
        return curves

    def _ensemble(self, count: int = 0) -> Ensemble:
        return Ensemble.of(
            self, self._central, (Draw(self._layout.arrays(row)) for row in self._thinned(count))
        )

    def _thinned(self, count: int) -> Iterator[dict[str, float]]:
        total = self.stats["lp"].size
        picks = np.linspace(0, total - 1, min(count, total)).round().astype(int)
        return self._rows({name: draws.ravel()[picks] for name, draws in self.draws.items()})

    def _rows(self, columns: dict[str, np.ndarray]) -> Iterator[dict[str, float]]:
        fixed = self.fit.values
        return (
            fixed | dict(zip(columns, row, strict=True)) for row in np.transpose([*columns.values()]).tolist()
        )

    @property
    def _central(self) -> dict[str, Any]:
        """The most probable draw, by kind. The medians can lie off a curved ridge, or between modes."""
        best = self.stats["lp"].argmax()
        return self._layout.arrays(
            self.fit.values | {n: float(draws.flat[best]) for n, draws in self.draws.items()}
        )

    @property
    def _layout(self) -> Layout:
        return self.fit._layout

    @cached_property
    def _forward(self) -> Forward:
        return self.fit._forward.at(self.resolution)
