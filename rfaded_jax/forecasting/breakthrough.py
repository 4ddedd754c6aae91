"""Answers about the curve at a station: its peak, its arrival, and how long it stays above a level."""

import math
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Real

import numpy as np
from jaxtyping import Float

from rfaded_jax.forecasting.ensemble import Draw, Ensemble
from rfaded_jax.forecasting.gauges import Gauges
from rfaded_jax.forecasting.passage import Passage
from rfaded_jax.model.errors import InputError, tails
from rfaded_jax.model.experiment import Experiment
from rfaded_jax.model.problem import Problem
from rfaded_jax.prediction.plume import peak
from rfaded_jax.prediction.points import Points

Curve = Float[np.ndarray, "2 n"]
"""Increasing times, and the readings at them."""

_NODES = 128
_ZOOMS = 2
# Each time window ends _GROWTH times later than the one before. Stop at _FURTHEST times the first.
_GROWTH, _FURTHEST = 4, 4**7
_LEVEL = 1e-3  # A curve that changes by less than this share over a window has levelled off.
_TRACE = 1e-4  # A curve below this share of its full height counts as not arrived: it may be rounding error.


@dataclass(frozen=True, eq=False, repr=False)
class Answer:
    """A derived quantity: its median, its central interval of probability `level`, its draws."""

    median: float
    interval: tuple[float, float]
    level: float
    draws: Float[np.ndarray, " s"]

    @classmethod
    def of(cls, draws: Iterable[float], level: float) -> "Answer":
        """The summary of these draws."""
        column = np.array(list(draws))
        # Interpolating between draws would turn an infinite time into NaN.
        median, lower, upper = np.quantile(column, (0.5, *tails(level)), method="nearest").tolist()
        return cls(median, (lower, upper), level, column)

    def __repr__(self) -> str:
        return (
            f"{self.median:.4g} ({self.level:.0%} interval {self.interval[0]:.4g} to {self.interval[1]:.4g})"
        )


def answers(
    curves: list[Curve], threshold: float | None, until: float | None, level: float
) -> dict[str, Answer]:
    """The peak, arrival and time above `threshold` of `follow`'s curves. See `Posterior.breakthrough`."""
    found = [_measure(curve, threshold, open_ended=until is None) for curve in curves]
    return {name: Answer.of((each[name] for each in found), level) for name in found[0]}


def follow(
    ensemble: Ensemble,
    x: float,
    series: str | None,
    threshold: float | None,
    until: float | None,
    progress: Callable[[str], None],
) -> list[Curve]:
    """Each draw's curve at a station, window after window, until it has passed. Needs float64 on.

    A curve that does not arrive, upstream of the release or before `until`, is exactly its background.
    """
    setting = ensemble.forward.parts(ensemble.central)[0]
    _check(setting, x, threshold, until)
    ensemble = ensemble.beyond if ensemble.unknown(x) else ensemble
    draws, shift = ensemble.draws, 0.0 if isinstance(setting, Problem) else setting.onset - setting.t0
    onsets = [draw.values.get("t0", 0.0) + shift for draw in draws]
    if until is not None and until <= max(onsets):
        raise InputError(
            f"until = {until:g} is not after the release, at {max(onsets):g}. Give a later time."
        )
    start = min(onsets)
    usual, own = _first_windows(ensemble, setting, x, max(ensemble.observations.t.max(), *onsets) - start)
    last, low, high = math.inf if until is None else until - start, 0.0, 1.0
    curves, unfinished = [np.empty((2, 0)) for _ in draws], list(range(len(draws)))

    upstream, floor = ensemble.upstream(x), 0.0
    if isinstance(setting, Experiment) and (upstream or last < max(own)):
        place = 2 * float(setting.x0) - x if upstream else x
        if not ensemble.forward.growth_warnings(ensemble.central, start + usual):
            floor = _TRACE * _height(ensemble, place, start + np.linspace(0.0, usual, _NODES), series)

    def is_flat(i: int) -> bool:
        background = draws[i].values["background"]
        seen = threshold is not None and background < threshold < curves[i][1].max()
        return np.abs(curves[i][1] - background).max() < floor and not seen

    def window(first: float) -> np.ndarray:
        return start + np.linspace(
            low * first if low * first < last else 0.0, min(high * first, last), _NODES
        )

    while unfinished and (until is not None or low < _FURTHEST):
        # Before the tracer arrives the readings are rounding errors, which never converge: skip the check.
        arrived = not floor or _height(ensemble, x, window(usual), series) >= floor
        gauges = ensemble.rough_gauges(x, window(usual), series, check=arrived)
        for done, i in enumerate(unfinished):
            progress(
                f"Following the curves to t = {window(usual)[-1]:.3g}: {done} of {len(unfinished)} draws"
            )
            curves[i] = np.hstack([curves[i], _trace(gauges, draws[i], x, window(own[i]), threshold)])
        unfinished = [
            i
            for i in unfinished
            if high * own[i] < last
            and not (upstream and is_flat(i))
            and not (
                until is None
                and _is_over(curves[i], start + low * own[i], draws[i].values["background"], threshold)
            )
        ]
        low, high = high, _GROWTH * high
    if unfinished:
        warnings.warn(
            f"{len(unfinished)} of {len(draws)} curves had not passed by t = {start + low * usual:.3g}. "
            "Give `until`.",
            RuntimeWarning,
            stacklevel=3,
        )
    for i in filter(is_flat, range(len(draws))):
        curves[i][1] = draws[i].values["background"]
    return curves


def _height(ensemble: Ensemble, x: float, times: np.ndarray, series: str | None) -> float:
    """How far the central curve departs from the background."""
    readings = ensemble.gauges(x, times, series, check=False).readings(ensemble.central)
    return float(np.abs(readings - ensemble.central["background"]).max())


def _check(setting: Experiment | Problem, x: float, threshold: float | None, until: float | None) -> None:
    for name, value in (("x", x), ("threshold", threshold), ("until", until)):
        if not (isinstance(value, Real) and math.isfinite(value)) and (name == "x" or value is not None):
            raise InputError(f"{name} = {value!r} is not one finite number. Give one.")
    at_release = isinstance(setting, Experiment) and setting.source == "pulse" and x == setting.x0
    if at_release and setting.width == setting.duration == 0:  # type: ignore[union-attr]
        raise InputError(f"At x = {x:g}, the place of a point release, the peak is infinite. Give another x.")


def _first_windows(
    ensemble: Ensemble, setting: Experiment | Problem, x: float, age: float
) -> tuple[float, list[float]]:
    """The first window's length, for the central values and for each draw: enough for the tracer to arrive.

    Rounding errors ahead of it would otherwise be taken for a peak.
    """
    forward, count = ensemble.forward, len(ensemble.draws)
    if isinstance(setting, Problem):
        return age, [age] * count
    lasts = setting.duration + (0.0 if setting.inflow is None else float(np.ptp(setting.inflow[0])))
    if forward.river is not None and x != setting.x0:
        x = float(setting.x0 + abs(x - setting.x0))
        every = (ensemble.central, *(draw.values for draw in ensemble.draws))
        usual, *own = (2 * (Passage.of(forward, values, x).time + lasts) for values in every)
        return usual, own
    values = forward.each_reach(ensemble.central)[0]
    distance, (spread, velocity) = abs(x - setting.x0), peak(values, age)
    rates = (
        [abs(velocity) / distance, (spread / distance) ** values["beta"] / age] if distance else [math.inf]
    )
    usual = max(age, 2 * float(1 / max(*rates, 1e-6 / age) + lasts))
    return usual, [usual] * count


def _trace(gauges: Gauges, draw: Draw, x: float, times: np.ndarray, threshold: float | None) -> Curve:
    """One draw's curve over a window, with more and more nodes about its peak and its crossings."""

    def read(times: np.ndarray) -> np.ndarray:
        return draw.readings(gauges, Points(np.full(_NODES, float(x)), times, np.arange(_NODES)))

    readings = read(times)
    for _ in range(_ZOOMS):
        top = readings.argmax()
        gaps = {top - 1, top} & set(range(times.size - 1))
        if threshold is not None:
            gaps |= set(np.flatnonzero(np.diff(readings > threshold)))
        starts = np.array(sorted(gaps))
        which, within = np.divmod((np.arange(_NODES) + 0.5) / _NODES * starts.size, 1.0)
        cells = starts[which.astype(int)]
        new = times[cells] + within * np.diff(times)[cells]
        times, order = np.unique(np.append(times, new), return_index=True)
        readings = np.append(readings, read(new))[order]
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
        "peak_time": math.inf if plateau or not np.ptp(readings) else times[readings.argmax()],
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
