"""A forecast as plain data: for each station or snapshot a curve, its band, and the answers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import jax
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike
from scipy.special import betainc

from rfaded_jax.data.observations import Observations
from rfaded_jax.data.tracers import own_units
from rfaded_jax.forecasting.breakthrough import Answer, Curve, answers, follow
from rfaded_jax.forecasting.ensemble import Ensemble
from rfaded_jax.model.errors import tails

_NODES = 256
_VISIBLE = 0.02  # Of its own peak: where a curve begins and ends.
_BLUR = 0.1  # Of the interquartile range of the peak's time.


@dataclass(frozen=True, eq=False)
class Outlook:
    """The forecast for one station, or one snapshot.

    Attributes:
        label: Its name, such as "x=40".
        x, t: The points of its curve.
        c: The typical curve: that of the most probable values, and of typical unknown reaches.
        lower, upper: The band that holds each reading with the forecast's probability.
        answers: Each `Answer`, by name: see `Posterior.breakthrough`. A snapshot has a "peak_place".
        measured: In a validation, what was then measured of the answers; the efficiency "nse" of the
            typical curve; and the share of the samples "in_band", allowing for their scatter.
        interval_scores: In a validation at stations, for the peak's time and height: the interval score
            of the "forecast", and that of the pocket "rule". Lower is better.
        tracer: Its tracer, if the fit had several. Its `label` then begins with that.
    """

    label: str
    x: Float[np.ndarray, " n"]
    t: Float[np.ndarray, " n"]
    c: Float[np.ndarray, " n"]
    lower: Float[np.ndarray, " n"]
    upper: Float[np.ndarray, " n"]
    answers: dict[str, Answer]
    measured: dict[str, float] = field(default_factory=dict)
    interval_scores: dict[str, dict[str, float]] = field(default_factory=dict)
    tracer: str | None = None

    @property
    def axis(self) -> str:
        """What varies along the curve: "t" at a station, and "x" in a snapshot."""
        return "x" if np.ptp(self.x) else "t"

    @property
    def held(self) -> dict[str, bool]:
        """For each answer that was measured, whether its interval holds that."""
        ends = {name: answer.interval for name, answer in self.answers.items() if name in self.measured}
        return {name: bool(low <= self.measured[name] <= high) for name, (low, high) in ends.items()}


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """The numbers of a `Forecast`."""

    observations: Observations
    model: str
    basis: str
    level: float
    threshold: float | None
    release: dict[str, float]
    series: tuple[Outlook, ...]
    converged: bool
    warnings: tuple[str, ...]
    until: float | None = None

    def _units(self, outlook: Outlook) -> Mapping[str, str]:
        units = self.observations.units
        return units if outlook.tracer is None else own_units(units, outlook.tracer)

    @property
    def validated(self) -> bool:
        """Whether it is a validation, and so holds what was then measured."""
        return any(outlook.measured for outlook in self.series)

    @property
    def score(self) -> dict[str, tuple[int, int]]:
        """For each answer of a validation: how many intervals held what was measured, and of how many."""
        held: dict[str, list[bool]] = {}
        for outlook in self.series:
            for name, hit in outlook.held.items():
                held.setdefault(name, []).append(hit)
        return {name: (sum(hits), len(hits)) for name, hits in held.items()}

    @property
    def interval_scores(self) -> dict[str, dict[str, float]]:
        """The means of the stations' `interval_scores`."""
        each = [outlook.interval_scores for outlook in self.series if outlook.interval_scores]
        return {
            name: {whose: float(np.mean([one[name][whose] for one in each])) for whose in scores}
            for name, scores in (each[0] if each else {}).items()
        }


def station_outlook(
    ensemble: Ensemble,
    x: float,
    t: ArrayLike | None,
    series: str | None,
    threshold: float | None,
    until: float | None,
    level: float,
    progress: Callable[[str], None],
    cover: Sequence[float] = (),
) -> Outlook:
    """What a station at `x` would see. Without times `t`, they span the draws' curves and `cover`."""
    with jax.enable_x64():
        curves = follow(ensemble, x, series, threshold, until, progress)
    times = _span(curves, level, cover) if t is None else t
    label, found = f"x={x:.10g}", answers(curves, threshold, until, level)
    arrived = np.mean([np.ptp(readings) > 0 for _, readings in curves])
    if t is None and not arrived:
        flat = np.full(_NODES, ensemble.central["background"])
        return Outlook(label, np.full(_NODES, x), np.asarray(times), flat, flat, flat, found)
    progress(f"Solving for the band at x = {x:g}")
    outlook = _banded(ensemble, label, x, times, series, level, check=bool(arrived > 0.5))[0]
    outlook = replace(outlook, answers=found)
    return _blurred(outlook) if t is None else outlook


def _blurred(outlook: Outlook) -> Outlook:
    """The band without the ripples of single draws, which are short beside the doubt in the peak's time."""
    quartiles = np.quantile(outlook.answers["peak_time"].draws, (0.25, 0.75), method="nearest")
    if not np.isfinite(quartiles).all() or not np.ptp(quartiles):
        return outlook
    weights = np.exp(-0.5 * (np.subtract.outer(outlook.t, outlook.t) / (_BLUR * np.ptp(quartiles))) ** 2)
    lower, upper = np.array([outlook.lower, outlook.upper]) @ (weights / weights.sum(axis=0))
    return replace(outlook, lower=lower, upper=upper)


def snapshot_outlook(
    ensemble: Ensemble, x: np.ndarray, t: float, series: str | None, level: float
) -> Outlook:
    """What a snapshot at `t` would show, over the stretch of the places `x`."""
    outlook, curves = _banded(
        ensemble, f"t={t:.10g}", np.linspace(x.min(), x.max(), _NODES), t, series, level
    )
    found = {"peak_concentration": curves.max(axis=1), "peak_place": outlook.x[curves.argmax(axis=1)]}
    return replace(outlook, answers={name: Answer.of(draws, level) for name, draws in found.items()})


def typical(
    ensemble: Ensemble, x: ArrayLike, t: ArrayLike, series: ArrayLike | None, check: bool = True
) -> np.ndarray:
    """The readings for the most probable values, with typical unknown reaches."""
    return ensemble.central_only.curves(x, t, series, check=check, typical=True)[0]


def smooth_band(curves: np.ndarray, level: float) -> np.ndarray:
    """The quantiles of Harrell and Davis (1982). As means of neighbouring draws, they follow no one curve."""
    count, chance = len(curves), np.array(tails(level))[:, None]
    below = betainc(chance * (count + 1), (1 - chance) * (count + 1), np.linspace(0.0, 1.0, count + 1))
    return np.tensordot(np.diff(below), np.sort(curves, axis=0), 1)


def _banded(
    ensemble: Ensemble,
    label: str,
    x: ArrayLike,
    t: ArrayLike,
    series: str | None,
    level: float,
    check: bool = True,
) -> tuple[Outlook, np.ndarray]:
    curves, middle = ensemble.curves(x, t, series, check=check), typical(ensemble, x, t, series, check)
    lower, upper = smooth_band(curves, level)
    # A draw from a fit is right only to first order, and may dip below the background.
    lower = (
        np.maximum(lower, min(ensemble.central["background"], middle.min()))
        if ensemble.draws[0].error
        else lower
    )
    columns = (
        np.broadcast_to(np.asarray(part, float), middle.shape).ravel()
        for part in (x, t, middle, lower, upper)
    )
    return Outlook(label, *columns, answers={}), curves  # type: ignore[misc, arg-type]


def _span(curves: list[Curve], level: float, cover: Sequence[float]) -> np.ndarray:
    """Times from before the early curves change until after the late ones have settled."""
    ends = []
    for times, readings in curves:
        visible = _VISIBLE * np.ptp(readings)
        first = np.argmax(np.abs(readings - readings[0]) >= visible)
        last = times.size - np.argmax(np.abs(readings - readings[-1])[::-1] >= visible)
        ends.append((times[max(first - 1, 0)], times[min(last, times.size - 1)]))
    early, late = np.diag(np.quantile(ends, tails(level), axis=0))
    margin = 0.1 * (late - early)
    early, late = max(early - margin, curves[0][0, 0]), min(late + margin, max(c[0, -1] for c in curves))
    return np.linspace(min([early, *cover]), max([late, *cover]), _NODES)
