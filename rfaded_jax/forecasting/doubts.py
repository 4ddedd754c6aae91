"""What a user must be told of a forecast, in plain words."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from rfaded_jax.forecasting.breakthrough import Answer
from rfaded_jax.forecasting.ensemble import Ensemble
from rfaded_jax.forecasting.spill import without_uptake
from rfaded_jax.model.errors import tails
from rfaded_jax.model.reaches import lengths_of
from rfaded_jax.model.wording import listed

_EXPLAINED = 0.5  # The efficiency below which a model that does not miss is following noise.
_FLOW_RANGE = 10.0
_DILUTED = 1.1


def silent_stations(result: Any) -> list[float]:
    """The stations of a fit or a posterior with reaches whose readings are only scatter, or constant."""
    data, each = result.observations, result.goodness.series
    if result.options.reaches is None:
        return []
    heard = [label for label, one in each.items() if one.misses or (one.nse or 0.0) > _EXPLAINED]
    places = np.unique(data.x[data.x > np.max(getattr(result, "fit", result)._arrays["x0"])])
    silent = np.setdiff1d(places, data.x[np.isin(data.series, heard)])
    return silent.tolist() if silent.size < places.size else []


def trusted(result: Any, draws: int, series: int | None = None) -> Ensemble:
    """The draws of a result, or of one of its series, without the reaches below its last signal."""
    ensemble, silent, x = result._ensemble(draws), silent_stations(result), result.observations.x
    ensemble = ensemble if series is None else ensemble.of_series(series)
    return ensemble.as_far_as(x[~np.isin(x, silent)].max()) if x.max() in silent else ensemble


def silence(result: Any) -> Iterator[str]:
    """What became of the `silent_stations`."""
    if silent := silent_stations(result):
        x = result.observations.x
        last = x[~np.isin(x, silent)].max()
        if below := [f"{place:g}" for place in silent if place > last]:
            yield (
                f"There is no signal at x = {listed(below)}, so the river counts as unmeasured beyond "
                f"x = {last:g}. If the logger worked and the tracer came later or not at all, this forecast "
                "is too early or too high."
            )
        if above := [f"{place:g}" for place in silent if place < last]:
            yield (
                f"There is no signal at x = {listed(above)}, yet the fit took those readings as true, so do "
                "not trust this forecast. Fit again without them."
            )


def station_doubts(
    ensemble: Ensemble, x: float, answers: Mapping[str, Answer], until: float | None
) -> Iterator[str]:
    """Why the answers at a station may not be those of a passing peak."""
    times = answers["peak_time"]
    if ensemble.upstream(x):
        yield f"x = {x:g} lies upstream of the release at x0 = {ensemble.central['x0']:g}" + (
            ", and no tracer reaches it."
            if np.isinf(times.draws).all() and not np.ptp(answers["peak_concentration"].draws)
            else ", so the flow does not carry the tracer there."
        )
    elif until is not None and np.isinf(times.median):
        yield (
            f"The tracer has not arrived at x = {x:g} by until = {until:g}, and its peak comes later. "
            "Give a later time, or none."
        )
    elif (
        until is not None
        and (late := np.mean(times.draws >= until - 1e-9 * abs(until))) > tails(times.level)[0]
    ):
        yield (
            f"At x = {x:g}, {late:.0%} of the curves have not peaked by until = {until:g}. Their peak is "
            "given as the highest value until then; the true one is later and higher."
        )


def river_doubts(ensemble: Ensemble, places: Sequence[float] | np.ndarray) -> Iterator[str]:
    """What is taken for granted where, and at what flow, the river was not measured."""
    test, spill = ensemble.spilled or (ensemble, None)
    if (ends := ensemble.options.reaches) is not None:
        if ensemble.unknown(places).any():
            yield (
                f"Beyond x = {ends[-1]:g} the river was not measured. Its reaches are drawn to resemble the "
                "known ones; a reservoir or a large tributary there is outside the intervals."
            )
        if ensemble.central["x0"] < test.central["x0"]:
            yield "Upstream of the test's release, the first reach is taken to go on unchanged."
        if (fall := _ungauged_fall(test, ensemble.central["x0"])) > _DILUTED:
            yield (
                "The release is taken to meet the discharge of the test's own. Down to it, the test's curves "
                f"lose a factor of {fall:.2g} in area; if that is dilution, concentrations are that much "
                "lower. Give the fit --discharge to tell."
            )
    if spill is not None and spill.flow != 1:
        power = ensemble.population
        yield (
            f"At another flow the speed is taken to go as the discharge to the power {power.flow_exponent:g} "
            f"+- {power.flow_spread:g}, as in rivers within their banks. That does not hold for a column, an "
            "aquifer or a pool behind a dam."
            + f" A factor beyond {_FLOW_RANGE:g} either way needs a test at that flow."
            * (not 1 / _FLOW_RANGE <= spill.flow <= _FLOW_RANGE)
        )


def _ungauged_fall(test: Ensemble, x0: float) -> float:
    """By what factor a fitted `decay` lowers the area down to `x0`, if the river was not gauged."""
    values, ends = without_uptake(test.central), test.options.reaches
    if ends is None or test.options.discharge is not None:
        return 1.0
    passed = lengths_of(np.minimum(ends, x0), values["x0"])
    return float(np.exp(passed @ (test.fitted_loss * values["decay"] / values["velocity"])))
