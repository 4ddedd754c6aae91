"""A rough classical fit to a few samples, by random search. It gives the data's scales and a first guess."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.observations import Observations
from rfaded_jax.likelihood.likelihood import series_index
from rfaded_jax.model.experiment import Experiment
from rfaded_jax.model.params import Params
from rfaded_jax.prediction.compiled import bound
from rfaded_jax.prediction.forward import Forward
from rfaded_jax.prediction.points import Points
from rfaded_jax.prediction.predict import evaluate
from rfaded_jax.prediction.resolution import Exact

_BATCH = 512


class RoughFit(NamedTuple):
    """A classical plume that resembles the data, with the retardation divided out.

    `length` is its spread, sqrt(D age), at the typical `age` of the samples that see it. `reaches`
    holds the same for each reach, with its travel time for the age.
    """

    velocity: float
    length: float
    age: float
    x0: float = 0.0
    t0: float = 0.0
    duration: float = 0.0
    reaches: tuple["RoughFit", ...] = ()

    @property
    def time(self) -> float:
        """How long it takes to pass a station, or to spread by its length."""
        return self.length / (abs(self.velocity) + self.length / self.age)


def guess_background(observations: Observations, template: object) -> float:
    """The level without tracer: where an inflow curve starts, or else a low quantile of the data."""
    if isinstance(template, Experiment) and template.inflow is not None:
        return float(template.inflow[1][0])
    return float(np.quantile(observations.c, 0.05))


def scan(
    observations: Observations, forward: Forward, known: Mapping[str, float], background: float
) -> RoughFit:
    """Least squares over thousands of classical plumes, each drawn to pass through a sample.

    `known` holds the values that are fixed or given as starts. All draws are relative to the data,
    so the units do not matter.
    """
    template, data = forward.template, thin(observations, 256)
    assert isinstance(template, Experiment)
    signal = np.where(data.censored, data.c / 2, data.c) - background
    signal = signal / (np.abs(signal).max() or 1.0)
    groups = series_index(data) if len(forward.amplitudes) > 1 else np.zeros(len(data), dtype=int)
    members = (groups[:, None] == np.unique(groups)).astype(float)
    source, onset = template.source, 0.0
    if template.inflow is not None:
        onset, duration, sign = _as_step(template.inflow, background)
        source, known, signal = "step", {**known, "duration": duration}, sign * signal
    elif source == "flush":
        known = {**known, "duration": 0.0}
    experiment = Experiment(source, width=known.get("width", 0.0))
    varied = ["velocity", "k_beta", "x0", "t0"] + ["duration"] * (known.get("duration") != 0)
    blocks, rng = Points.of(data.x, data.t)[0].blocks(64), np.random.default_rng(0)

    def misfit(draws: dict[str, np.ndarray]) -> np.ndarray:
        batch = {name: draws[name] for name in varied}
        parts = [
            bound(_curves, experiment, batch, block, forward.bin_width, forward.cumulative)()
            for block in blocks
        ]
        curves = np.nan_to_num(np.hstack(parts)[:, : len(data)])
        size = np.abs(curves).max(axis=1, keepdims=True)
        curves = np.where(size > 1e-200, curves / np.maximum(size, 1e-200), 0.0)
        overlap = np.maximum((curves * signal) @ members, 0.0)
        explained = (overlap**2 / (curves**2 @ members + 1e-30)).sum(axis=1)
        # A release that is moved from the origin has to earn it: many data cannot tell the two apart.
        return (signal @ signal - explained + 1e-9) * np.where(draws["moved"] > 0, 2.0, 1.0)

    rounds = [_draw(rng, data, signal, source, forward.cumulative, known, onset) for _ in range(3)]
    pool = {name: np.concatenate([draws[name] for draws in rounds]) for name in rounds[0]}
    scores = np.concatenate([misfit(draws) for draws in rounds])
    for reach in (0.7, 0.3, 0.15):
        parents = np.resize(np.argsort(scores, kind="stable")[:16], _BATCH)
        draws = {name: values[parents] for name, values in pool.items()}
        draws["velocity"] += reach * rng.normal(size=_BATCH) * np.sqrt(draws["k_beta"] / draws["age"])
        draws["k_beta"] *= np.exp(1.5 * reach * rng.normal(size=_BATCH))
        if "duration" not in known:
            draws["duration"] *= np.exp(0.3 * reach * rng.normal(size=_BATCH))
        pool = {name: np.concatenate([pool[name], draws[name]]) for name in pool}
        scores = np.concatenate([scores, misfit(draws)])
    best = {name: float(values[np.argmin(scores)]) for name, values in pool.items()}
    blur = max(known.get("width", 0.0), float(forward.bin_width or 0.0))
    return _plume(best, data, onset, blur)


def scan_reaches(
    observations: Observations, forward: Forward, known: Mapping[str, float], background: float
) -> RoughFit:
    """The plume at the first station, with what each reach adds to the travel time and the variance."""
    stations = [
        rows
        for x, rows in sorted(group_rows(observations.x).items())
        if rows.size >= 6 and x > known.get("x0", 0.0)
    ]
    assert forward.river is not None
    plumes: list[RoughFit] = []
    for data in [observations.select(rows) for rows in stations] or [observations]:
        plumes.append(scan(data, forward, known, background))
        known = {**known, "x0": plumes[0].x0, "t0": plumes[0].t0}
    ends = np.asarray(forward.river.ends) - plumes[0].x0
    places = np.array([observations.x[rows[0]] - plumes[0].x0 for rows in stations] or ends[-1:])
    speeds = np.array([max(one.velocity, one.length / one.age) for one in plumes])
    times = places / speeds
    variances = 2 * np.array([one.length**2 / one.age for one in plumes]) * times / speeds**2

    def added(totals: np.ndarray) -> np.ndarray:
        at_ends = np.interp(ends, [0, *places], [0, *totals]) * np.maximum(ends / places[-1], 1)
        # Rough fits scatter, but every reach must add something.
        return np.maximum(np.diff(at_ends, prepend=0.0), 0.2 * at_ends * lengths / ends)

    lengths = np.diff(ends, prepend=0.0)
    rows = zip(lengths / added(times), added(variances), added(times), strict=True)
    return plumes[0]._replace(reaches=tuple(RoughFit(v, v * np.sqrt(var / 2), age) for v, var, age in rows))


def _as_step(inflow: tuple[np.ndarray, np.ndarray], background: float) -> tuple[float, float, float]:
    """The start, duration and sign of a step that resembles an inflow curve; duration 0 if it lasts."""
    clock, level = inflow[0], inflow[1] - background
    sign = float(np.sign(level[np.argmax(np.abs(level))])) or 1.0
    high = np.flatnonzero(sign * level >= np.abs(level).max() / 2)
    ends = high[-1] + 1 < clock.size
    return float(clock[high[0]]), float(clock[high[-1] + 1] - clock[high[0]]) if ends else 0.0, sign


def _draw(
    rng: np.random.Generator,
    data: Observations,
    signal: np.ndarray,
    source: str,
    cumulative: bool,
    known: Mapping[str, float],
    onset: float,
) -> dict[str, np.ndarray]:
    """Plumes whose peak, or front, passes through one of the samples."""

    def decades(low: float, high: float) -> np.ndarray:
        return 10 ** rng.uniform(low, high, _BATCH)

    level = np.clip(signal, 0.0, 1.0)
    weights = level**2 if source == "pulse" and not cumulative else level * (1 - level)
    weights = weights + 0.2 * weights.mean() + 1e-12
    anchor = rng.choice(len(data), _BATCH, p=weights / weights.sum())
    x, t = data.x[anchor], data.t[anchor] - onset

    moved = (rng.random(_BATCH) < 0.5) & ("x0" not in known or "t0" not in known)
    elsewhere = data.x.min() + np.ptp(data.x) * rng.uniform(-1.0, 1.0, _BATCH)
    earlier = t - (np.ptp(data.t) or np.abs(t).max()) * decades(-1.5, 0.7)
    x0 = np.full(_BATCH, known["x0"]) if "x0" in known else np.where(moved, elsewhere, 0.0)
    t0 = np.full(_BATCH, known["t0"]) if "t0" in known else np.where(moved, earlier, 0.0)
    oldest = np.maximum(np.abs(data.t.max() - onset - t0), 1e-300)
    age = np.where(t > t0, t - t0, oldest * decades(-2.0, 0.0))

    given = known.get("duration")
    longest = age if source == "pulse" else oldest
    duration = longest * decades(-1.5, 0.0) if given is None else np.full(_BATCH, given)
    if source == "pulse":
        age = np.maximum(age - duration * rng.random(_BATCH), 0.05 * age)
    span = np.maximum(np.abs(data.x.max() - x0), np.abs(data.x.min() - x0))
    spread = np.where(span > 0, span, known.get("width") or 1.0) * decades(-3.0, 0.3)
    velocity = np.where(rng.random(_BATCH) < 0.1, 0.0, (x - x0) / age)
    plumes = {"velocity": velocity, "k_beta": spread**2 / age, "x0": x0, "t0": t0, "duration": duration}
    return plumes | {"age": age, "moved": moved.astype(float)}


def _curves(
    experiment: Experiment, draws: dict, points: Points, bin_width: object, cumulative: bool
) -> Array:
    def curve(draw: dict) -> Array:
        params = Params(k_beta=draw.pop("k_beta"), velocity=draw.pop("velocity"))
        return evaluate(replace(experiment, **draw), params, points, Exact(), bin_width, cumulative)

    return jax.lax.map(curve, draws, batch_size=64)


def _plume(best: dict[str, float], data: Observations, onset: float, blur: float) -> RoughFit:
    """Take the plume's scales at the mean age of the samples that lie within it."""
    ages = data.t - onset - best["t0"]
    offsets, ages = data.x[ages > 0] - best["x0"], ages[ages > 0]
    age = best["age"]
    if ages.size:
        distance = (offsets - best["velocity"] * ages) ** 2 / (4 * best["k_beta"] * ages + 2 * blur**2)
        age = float(np.exp(np.average(np.log(ages), weights=np.exp(distance.min() - distance))))
    length = max(float(np.sqrt(best["k_beta"] * age)), 0.1 * blur)
    return RoughFit(best["velocity"], length, age, best["x0"], best["t0"], best["duration"])


def thin(observations: Observations, size: int) -> Observations:
    """About `size` samples from all series: half evenly spaced, half where the signal is."""
    if len(observations) <= size:
        return observations
    groups = group_rows(observations.series).values()
    targets = np.linspace(0.0, 1.0, max(size // len(groups) // 2, 4))
    kept = []
    for rows in groups:
        ordered = rows[np.lexsort((observations.x[rows], observations.t[rows]))]
        c = observations.c[ordered]
        energy = np.cumsum((c - np.median(c)) ** 2)
        strong = np.searchsorted(energy, targets[1:-1] * energy[-1])
        even = np.round(targets * (rows.size - 1)).astype(int)
        # The first row keeps the series in their order.
        kept += [rows[:1], ordered[even], ordered[strong]]
    return observations.select(np.unique(np.concatenate(kept)))
