"""Answers about the curve at a station: its peak, its arrival, and how long it stays above a level."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
from jaxtyping import Float

from rfaded_jax.fitting.search import Progress
from rfaded_jax.likelihood.forecast import Forecast
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.experiment import Experiment
from rfaded_jax.model.params import Params
from rfaded_jax.model.plume import peak
from rfaded_jax.model.problem import Problem
from rfaded_jax.posterior.marginals import tails
from rfaded_jax.posterior.posterior import Posterior, finite_readings
from rfaded_jax.prediction.points import Points

Curve = Float[np.ndarray, "2 n"]
"""Increasing times, and the readings at them."""

_NODES = 128
_ZOOMS = 2
_GROWTH, _FURTHEST = 4, 4**7  # Of each window over the last, and of the last over the first.
_LEVEL = 1e-3  # A curve that changes by less than this share over a window has levelled off.


@dataclass(frozen=True, eq=False, repr=False)
class Answer:
    """A derived quantity: its posterior median, its central interval of probability `level`, its draws."""

    median: float
    interval: tuple[float, float]
    level: float
    draws: Float[np.ndarray, " s"]

    def __repr__(self) -> str:
        return (
            f"{self.median:.4g} ({self.level:.0%} interval {self.interval[0]:.4g} to {self.interval[1]:.4g})"
        )


def answers(
    posterior: Posterior,
    x: float,
    series: str | None,
    count: int,
    threshold: float | None,
    until: float | None,
    level: float,
    progress: Progress,
) -> dict[str, Answer]:
    """Follow each draw's curve, window after window, until it has passed. See `Posterior.breakthrough`."""
    shares, (setting, params) = (0.5, *tails(level)), posterior._forward.parts(posterior._central)
    rows, latest = list(posterior._thinned(count)), float(posterior.observations.t.max())
    _check(setting, x, threshold, until)
    shift = 0.0 if isinstance(setting, Problem) else setting.onset - setting.t0
    onsets = [row.get("t0", 0.0) + shift for row in rows]
    if until is not None and until <= max(onsets):
        raise InputError(
            f"until = {until:g} is not after the release, at {max(onsets):g}. Give a later time."
        )
    start = min(onsets)
    low, high = start, start + _first_window(setting, params, x, max(latest, *onsets) - start)
    curves, unfinished = [np.empty((2, 0)) for _ in rows], list(range(len(rows)))
    end = start + _FURTHEST * (high - start) if until is None else until
    while unfinished and low < end:
        times = np.linspace(low, min(high, end), _NODES)
        forecast = posterior._forecast(x, times, series, check=True)
        for done, i in enumerate(unfinished):
            progress(f"Following the curves to t = {times[-1]:.3g}: {done} of {len(unfinished)} draws")
            curves[i] = np.hstack([curves[i], _trace(forecast, rows[i], x, times, threshold)])
        if until is None:
            unfinished = [
                i for i in unfinished if not _is_over(curves[i], low, rows[i]["background"], threshold)
            ]
        low, high = high, start + _GROWTH * (high - start)
    if unfinished and until is None:
        warnings.warn(
            f"{len(unfinished)} of {len(rows)} curves had not passed by t = {end:.3g}. Give `until`.",
            RuntimeWarning,
            stacklevel=3,
        )
    found = [_measure(curve, threshold, open_ended=until is None) for curve in curves]
    result = {}
    for name in found[0]:
        draws = np.array([each[name] for each in found])
        # Interpolating between draws would turn an infinite time into NaN.
        median, lower, upper = np.quantile(draws, shares, method="nearest").tolist()
        result[name] = Answer(median, (lower, upper), level, draws)
    return result


def _check(setting: Experiment | Problem, x: float, threshold: float | None, until: float | None) -> None:
    for name, value in (("x", x), ("threshold", threshold), ("until", until)):
        if not (isinstance(value, Real) and math.isfinite(value)) and (name == "x" or value is not None):
            raise InputError(f"{name} = {value!r} is not one finite number. Give one.")
    at_release = isinstance(setting, Experiment) and setting.source == "pulse" and x == setting.x0
    if at_release and setting.width == setting.duration == 0:  # type: ignore[union-attr]
        raise InputError(f"At x = {x:g}, the place of a point release, the peak is infinite. Give another x.")


def _first_window(setting: Experiment | Problem, params: Params, x: float, age: float) -> float:
    """Long enough for the tracer to arrive, so that rounding errors ahead of it are not taken for a peak."""
    if isinstance(setting, Problem):
        return age
    distance, (spread, velocity) = abs(x - setting.x0), peak(vars(params), age)
    rates = [abs(velocity) / distance, (spread / distance) ** params.beta / age] if distance else [math.inf]
    lasts = setting.duration + (0.0 if setting.inflow is None else float(np.ptp(setting.inflow[0])))
    return max(age, 2 * (1 / float(max(*rates, 1e-6 / age)) + lasts))


def _trace(
    forecast: Forecast, values: Mapping[str, float], x: float, times: np.ndarray, threshold: float | None
) -> Curve:
    """One draw's curve over a window, with more and more nodes about its peak and its crossings."""
    readings = finite_readings(forecast, values)
    for _ in range(_ZOOMS):
        top = readings.argmax()
        gaps = {top - 1, top} & set(range(times.size - 1))
        if threshold is not None:
            gaps |= set(np.flatnonzero(np.diff(readings > threshold)))
        starts = np.array(sorted(gaps))
        which, within = np.divmod((np.arange(_NODES) + 0.5) / _NODES * starts.size, 1.0)
        cells = starts[which.astype(int)]
        new = times[cells] + within * np.diff(times)[cells]
        points = Points(np.full(_NODES, float(x)), new, np.arange(_NODES))
        more = finite_readings(replace(forecast, points=points), values)
        times, order = np.unique(np.append(times, new), return_index=True)
        readings = np.append(readings, more)[order]
    return np.array([times, readings])


def _is_over(curve: Curve, since: float, background: float, threshold: float | None) -> bool:
    """Whether the curve has fallen from its peak and below the threshold, or has levelled off."""
    times, excess = curve[0], curve[1] - background
    height = excess.max()
    if height <= 0:
        return False
    if np.ptp(excess[times >= max(since, (times[0] + times[-1]) / 2)]) < _LEVEL * abs(excess[-1]):
        return True
    below = threshold is None or curve[1, -1] <= threshold or threshold <= background
    return excess[-1] < 0.9 * height and below


def _measure(curve: Curve, threshold: float | None, *, open_ended: bool) -> dict[str, float]:
    times, readings = curve
    # A curve that rises to a plateau and stays there has a height, but no time at which it peaks.
    plateau = open_ended and readings.max() - readings[-1] < _LEVEL * np.ptp(readings)
    found = {
        "peak_concentration": readings.max(),
        "peak_time": math.inf if plateau else times[readings.argmax()],
    }
    if threshold is None:
        return found
    over = readings - threshold
    above = over > 0
    cells = np.flatnonzero(np.diff(above))
    crossings = times[cells] + np.diff(times)[cells] * over[cells] / (over[cells] - over[cells + 1])
    first, last = times[:1][above[:1]], [math.inf if open_ended else times[-1]] * int(above[-1])
    spans = np.concatenate([first, crossings, last]).reshape(-1, 2)
    return found | {"arrival_time": spans[:, 0].min(initial=math.inf), "time_above": np.diff(spans).sum()}
