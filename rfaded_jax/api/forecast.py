"""What fits and posteriors can forecast, and the result that holds a forecast or a validation."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from itertools import cycle
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from rfaded_jax.api.presentable import Presentable
from rfaded_jax.data.moments.amounts import in_own_units
from rfaded_jax.forecasting import outlook
from rfaded_jax.forecasting.breakthrough import Answer, answers, follow
from rfaded_jax.forecasting.doubts import river_doubts, silence, station_doubts, trusted
from rfaded_jax.forecasting.ensemble import DRAWS, Ensemble
from rfaded_jax.forecasting.outlook import station_outlook
from rfaded_jax.forecasting.spill import Spill, reactions_of
from rfaded_jax.likelihood.likelihood import curves_of
from rfaded_jax.model.errors import InputError, require_count, require_level
from rfaded_jax.model.options import Options
from rfaded_jax.prediction.points import finite_numbers
from rfaded_jax.report.figures.fields import field_figure
from rfaded_jax.report.figures.forecast import forecast_figure
from rfaded_jax.report.figures.reaches import reach_figure
from rfaded_jax.report.progress import is_silenced, showing_progress
from rfaded_jax.report.saved.forecast import FORECAST_FILES, forecast_record, forecast_tables
from rfaded_jax.report.tables import Columns
from rfaded_jax.report.text.forecast import forecast_document

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Forecast(outlook.Forecast, Presentable):
    """Forecasts for some stations or snapshots; from `validate`, with what was then measured.

    Attributes:
        observations: The data behind it.
        model: The model's name.
        basis: "fit" or "posterior".
        level: The probability in each interval and band.
        threshold: The concentration that "arrival_time" and "time_above" refer to, or None.
        release: What differs from the test's own release and flow, by name.
        series: An `Outlook` for each station or snapshot, and each tracer.
        converged: Whether every fit or posterior behind it converged.
        warnings: What to know before using the numbers, in plain words.
        until: The last time that counts, or None.
    """

    _FILES = ("report.txt", "forecast.png", *FORECAST_FILES)
    _document = forecast_document

    def to_dict(self) -> dict[str, Any]:
        """The answers as strict JSON, as `--json` prints them. A time that never comes is None."""
        return forecast_record(self)

    def plot(self, target: Any = None) -> "Figure":
        """Draw each curve with its band and its peak's intervals, in the figure `target` or a new one."""
        return forecast_figure(self, target)

    def _tables(self) -> dict[str, Columns]:
        return forecast_tables(self)

    def _figures(self) -> dict[str, Any]:
        return {"forecast.png": self.plot}


class Forecasting:
    """The methods that a `FitResult` and a `Posterior` share."""

    @classmethod
    def _of(cls, numbers: Any) -> Any:
        result = super()._of(numbers)  # type: ignore[misc]
        vars(result)["_silent"] = getattr(numbers, "_silent", False) or is_silenced()
        return result

    def _showing(self, progress: bool) -> Any:
        return showing_progress(progress and not vars(self).get("_silent"))

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def breakthrough(
        self,
        x: float,
        *,
        threshold: float | None = None,
        until: float | None = None,
        series: str | None = None,
        level: float = 0.95,
        draws: int = DRAWS,
        progress: bool = True,
        fix: Mapping[str, float] | None = None,
        injected: float | str | None = None,
        flow_factor: float = 1.0,
    ) -> dict[str, Answer]:
        """What a station at `x` would see, each answer with its median, interval and draws.

        Beyond the last of the reaches, each draw has unknown reaches of its own.

        Args:
            x: The station.
            threshold: A concentration, background included.
            until: The last time that counts. By default the curve is followed until it has passed.
            series: The label of a series, or of a tracer, where they have their own values.
            level: The probability in each interval.
            draws: How many draws to solve for.
            progress: Show on standard error what is being done, unless the result was made without.
            fix: Another release than the test's: its `mass`, place `x0`, time `t0` or `duration`.
            injected: Or its mass, such as "2 t", if the fit was given the test's own, or discharges.
            flow_factor: The discharge, as a multiple of the test's. A higher one dilutes and speeds up.

        Returns:
            "peak_concentration" and "peak_time". With a threshold also "arrival_time", when it is first
            exceeded, and "time_above" it in all. A time that never comes, or never ends, is infinite.
        """
        ensemble = _released(self, x, series, draws, level, fix, injected, flow_factor).ensemble
        with jax.enable_x64(), self._showing(progress) as show:
            curves = follow(ensemble, x, None, threshold, until, show)
        ensemble.caution(x)
        found = answers(curves, threshold, until, level)
        for doubt in (*silence(self), *station_doubts(ensemble, x, found, until)):
            warnings.warn(doubt, stacklevel=2)
        return found

    def forecast(
        self,
        x: ArrayLike,
        t: ArrayLike | None = None,
        *,
        threshold: float | None = None,
        until: float | None = None,
        series: str | None = None,
        level: float = 0.95,
        draws: int = DRAWS,
        progress: bool = True,
        fix: Mapping[str, float] | None = None,
        injected: float | str | None = None,
        flow_factor: float = 1.0,
    ) -> Forecast:
        """The answers of `breakthrough` at each of the stations `x`, with curves and bands to print and save.

        The times `t` of the curves are by default chosen to show them. Of several tracers each is forecast,
        unless `series` names one, as it must for a `threshold` or an amount.
        """
        places, times = (
            np.unique(finite_numbers("x", x)),
            None if t is None else finite_numbers("t", t).ravel(),
        )
        require_count("the number of stations", places.size, 1, 100)
        tracers = list(self.observations._tracer_rows()) if series is None else []
        if tracers and (threshold is not None or injected is not None or {"mass", "c0"} & set(fix or ())):
            raise InputError(
                "A threshold or an amount is that of one tracer. Say which: series= (--series) one of "
                f"{', '.join(tracers)}."
            )
        releases = [
            _released(self, place, label, draws, level, fix, injected, flow_factor)
            for label in tracers or [series]
            for place in places.tolist()
        ]
        ensemble, each, cautions = releases[0].ensemble, list[outlook.Outlook](), list[str]()
        with self._showing(progress) as show:
            for own, place in zip(releases, cycle(places.tolist())):
                one = station_outlook(own.ensemble, place, times, None, threshold, until, level, show)
                label = one.label if own.tracer is None else f"{own.tracer} {one.label}"
                each.append(replace(one, label=label, tracer=own.tracer))
                cautions += station_doubts(own.ensemble, place, one.answers, until)
        basis = "posterior" if hasattr(self, "draws") else "fit"
        doubts = (
            not self.converged and f"The {basis} did not converge, so this forecast means little.",
            *silence(self),
            self.goodness.misses and "The model misses the data that it was fitted to; see its report.",
            *dict.fromkeys(cautions),
            ensemble.assumption(places),
            *river_doubts(ensemble, places),
            *(f"From the {basis}: {text}" for text in self.warnings),
        )
        about = self.observations, self.options.model, basis, level, threshold, releases[0].changes
        return Forecast(*about, tuple(each), self.converged, tuple(doubt for doubt in doubts if doubt), until)

    def plot_reaches(self, target: Any = None) -> "Figure":
        """Draw each reach's parameters along the river, in the matplotlib figure `target` or a new one."""
        return reach_figure(self, target)

    def plot_fields(self, target: Any = None) -> "Figure":
        """Draw each unknown function with its 95% band, in the matplotlib figure `target` or a new one."""
        return field_figure(self, target)

    def _along(self) -> dict[str, Any]:
        """The figures of what changes along x or t."""
        figures = {"reaches.png": self.plot_reaches} if self.options.reaches else {}
        return figures | ({"fields.png": self.plot_fields} if self.options.fields else {})


class _Release(NamedTuple):
    """The draws for a release and a flow, what differs from the test's, and the tracer among several."""

    ensemble: Ensemble
    changes: dict[str, float]
    tracer: str | None


def _released(
    result: Any,
    x: float,
    series: str | None,
    draws: int,
    level: float,
    fix: Mapping[str, float] | None,
    injected: float | str | None,
    flow_factor: float,
) -> _Release:
    require_count("draws", draws, 1, 10**6)
    require_level(level)
    if not (isinstance(flow_factor, Real) and 0 < flow_factor < math.inf):
        raise InputError(
            f"flow_factor = {flow_factor!r} is out of range. Give the discharge as a multiple of the test's, "
            "above 0."
        )
    if not (isinstance(x, Real) and math.isfinite(x)):
        raise InputError(f"x = {x!r} is not one finite number. Give one.")
    # No snapshot was taken at the largest time there is, so only a station can settle the series.
    index = result._ensemble().series_at(x, np.finfo(float).max, series).item()
    ensemble = trusted(result, draws, index).steady()
    tracer = curves_of(result.observations)[index].tracer if result.observations._tracer_rows() else None
    spill = Spill(dict(Options(fix=fix or {}).fix), flow=float(flow_factor))
    changes = {**spill.fix, **({} if spill.flow == 1 else {"flow_factor": spill.flow})}
    if spill.flow != 1 and tracer is not None:
        spill = replace(spill, reactions=reactions_of(getattr(result, "fit", result), tracer))
    if injected is not None:
        spill, amount = _of_mass(spill, injected, ensemble)
        changes |= amount
    return _Release(ensemble.released(spill), changes, tracer)


def _of_mass(spill: Spill, injected: float | str, ensemble: Ensemble) -> tuple[Spill, dict[str, float]]:
    """The spill with this mass, and how a report states that."""
    options = ensemble.options
    if {"mass", "c0"} & set(spill.fix):
        raise InputError("--injected states the size of the release, and so does `mass` or `c0`. Give one.")
    if options.injected is None and options.discharge is None:
        raise InputError(
            "A mass gives a concentration only if the flow is known. Give the fit the test's own --injected, "
            "or its --discharge; or else fix `mass`, in the units of its report."
        )
    mass = in_own_units(injected, "mass", ensemble.observations.units)
    if options.injected is None and options.discharge is not None:
        return replace(spill, area=mass / options.discharge[0]), {"injected": mass}
    size = mass / options.injected
    if "duration" in spill.fix and options.source == "step":
        # A step of the same mass is the weaker the longer it lasts.
        size *= ensemble.central["duration"] / (spill.fix["duration"] or np.inf)
    return replace(spill, size=size, pulse=options.source == "inflow"), {} if size == 1 else {"size": size}
