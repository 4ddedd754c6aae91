"""A rough classical fit to a few samples, by random search. It gives the data's scales and a first guess."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import erfc, erfcx

from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.observations import Observations
from rfaded_jax.likelihood.likelihood import series_index
from rfaded_jax.model.experiment import Experiment
from rfaded_jax.model.field import busy_span
from rfaded_jax.model.layout import name_of, reach_labels
from rfaded_jax.model.options import Options
from rfaded_jax.prediction.plume import Classical

_DRAWS, _REFINED = 1024, 192


def guess_background(observations: Observations, options: Options) -> float:
    """The level without tracer: where an inflow curve starts, or else a low quantile of the data."""
    measured = options.inflow is not None and not options.unknown_source
    return float(options.inflow[1][0] if measured else np.quantile(observations.c, 0.05))


def rough_fit(
    data: Observations, options: Options, known: Mapping[str, float], background: float
) -> Classical:
    """The plume that resembles the data. In a river, what each reach adds to its travel time and variance.

    `known` holds the values that are fixed or given as starts.
    """
    if options.unknown_source:
        return _after_any_source(data, options, known, background)
    if options.reaches is None:
        return _scan(data, options, known, background)
    places = [
        x for x, rows in sorted(group_rows(data.x).items()) if rows.size >= 6 and x > known.get("x0", 0.0)
    ]
    plumes: list[Classical] = []
    for curve in [data.select(data.x == x) for x in places] or [data]:
        plumes.append(_scan(curve, options, known, background))
        known = {**known, "x0": plumes[0].x0, "t0": plumes[0].t0}
    ends = np.asarray(options.reaches) - plumes[0].x0
    distances, lengths = np.array(places or options.reaches[-1:]) - plumes[0].x0, np.diff(ends, prepend=0.0)
    speeds = np.array([max(one.velocity, one.length / one.age) for one in plumes])
    times = distances / speeds

    def added(totals: np.ndarray) -> np.ndarray:
        at_ends = np.interp(ends, [0, *distances], [0, *totals]) * np.maximum(ends / distances[-1], 1)
        # Rough fits scatter, but every reach must add something.
        return np.maximum(np.diff(at_ends, prepend=0.0), 0.2 * at_ends * lengths / ends)

    ages, variances = (
        added(times),
        added(2 * np.array([one.length**2 / one.age for one in plumes]) * times / speeds**2),
    )
    return plumes[0]._replace(
        velocity=lengths / ages, length=lengths / ages * np.sqrt(variances / 2), age=ages
    )


def _after_any_source(
    data: Observations, options: Options, known: Mapping[str, float], background: float
) -> Classical:
    """The plume of the coefficients that are known. The others are those that suit a pulse of any timing."""
    pulse = replace(options, experiment=Experiment(), fields={})
    plume = rough_fit(data, pulse, {"x0": known.get("x0", 0.0)}, background)
    ends = np.asarray(options.reaches or [data.x[np.abs(data.x - plume.x0).argmax()]])
    labels: list = reach_labels(ends.size) if options.reaches else [None]

    def given(kind: str, otherwise: Any) -> np.ndarray:
        each = np.array([known.get(name_of(kind, label), np.nan) for label in labels])
        return np.where(np.isnan(each), otherwise, each)

    velocity, lengths = given("velocity", plume.velocity), np.abs(np.diff(ends, prepend=plume.x0))
    # The pulse may have matched a single sample, so a usual Peclet number bounds its dispersion from below.
    dispersion = given("k_beta", np.maximum(plume.length**2 / plume.age, np.abs(velocity) * lengths / 100))
    lengths, dispersion = np.maximum(lengths, 1e-6 * plume.length), np.maximum(dispersion, 1e-300)
    age = lengths**2 / (np.abs(velocity) * lengths + dispersion)
    sizes = velocity, np.sqrt(dispersion * age), age
    velocity, length, age = (each if options.reaches else each.item() for each in sizes)
    lasts = busy_span(options.fields["source"])
    return Classical(velocity, length, age, plume.x0, known.get("t0", 0.0), lasts)


def _scan(
    observations: Observations, options: Options, known: Mapping[str, float], background: float
) -> Classical:
    """Least squares over many plumes, each drawn to pass through a sample. So the units do not matter."""
    data = observations if len(observations) <= 128 else observations.select(thin(observations, 128))
    signal = np.where(data.censored, data.c / 2, data.c) - background
    signal = signal / (np.abs(signal).max() or 1.0)
    groups = series_index(data) if options.mass_per_series else np.zeros(len(data), dtype=int)
    members = (groups[:, None] == np.unique(groups)).astype(float)
    source, onset, rng = options.source, 0.0, np.random.default_rng(0)
    if options.inflow is not None:
        onset, duration, sign = _as_step(options.inflow, background)
        source, known, signal = "step", {**known, "duration": duration}, sign * signal
    elif source == "flush":
        known = {**known, "duration": 0.0}
    blur = known.get("width", 0.0) ** 2 + (options.bin_width or 0.0) ** 2 / 12

    def misfit(draws: dict[str, np.ndarray]) -> np.ndarray:
        with np.errstate(all="ignore"):
            curves = _curves(draws, data.x, data.t - onset, blur, source, options.cumulative)
            overlap, size = np.maximum((curves * signal) @ members, 0.0), curves**2 @ members
            explained = np.where(size > 1e-200, overlap**2 / size, 0.0).sum(axis=1)
        # Try the release at the origin first: keep another only if it halves the misfit.
        return (signal @ signal - explained + 1e-9) * np.where(draws["moved"] > 0, 2.0, 1.0)

    pool = _draw(rng, data, signal, source, options.cumulative, known, onset)
    scores = misfit(pool)
    for reach in (1.0, 0.5, 0.25, 0.12):
        parents = np.resize(np.argsort(scores, kind="stable")[:12], _REFINED)
        draws = {name: values[parents] for name, values in pool.items()}
        draws["velocity"] += reach * rng.normal(size=_REFINED) * np.sqrt(draws["k_beta"] / draws["age"])
        draws["k_beta"] *= np.exp(1.5 * reach * rng.normal(size=_REFINED))
        if "duration" not in known:
            draws["duration"] *= np.exp(0.3 * reach * rng.normal(size=_REFINED))
        pool = {name: np.concatenate([pool[name], draws[name]]) for name in pool}
        scores = np.concatenate([scores, misfit(draws)])
    best = {name: float(values[np.argmin(scores)]) for name, values in pool.items()}
    return _plume(best, data, onset, max(known.get("width", 0.0), options.bin_width or 0.0))


def _curves(
    draws: Mapping[str, np.ndarray], x: np.ndarray, t: np.ndarray, blur: float, source: str, cumulative: bool
) -> np.ndarray:
    """A row of readings on the open line for each plume, up to a factor. `blur` adds to every variance."""
    v, k, duration = (draws[name][:, None] for name in ("velocity", "k_beta", "duration"))
    x, t = x - draws["x0"][:, None], t - draws["t0"][:, None]

    def response(age: np.ndarray) -> np.ndarray:
        width = np.sqrt(4 * k * np.where(age > 0, age, draws["age"][:, None]) + 2 * blur)
        z = (x - v * age) / width
        if source != "pulse" or cumulative:
            return erfc(-z if cumulative else z) / 2 * (age > 0)
        if not duration.any():
            return (
                np.exp(-np.minimum(z * z, 700.0)) * (np.sqrt(k * draws["age"][:, None]) / width) * (age > 0)
            )
        # A steady release: what has arrived, less its image.
        speed = np.abs(v) + 1e-3 * np.sqrt(k / draws["age"][:, None])
        ahead, image = ((np.abs(x) + side * speed * age) / width for side in (-1, 1))
        return (
            (erfc(ahead) - np.exp(-(ahead**2)) * erfcx(image))
            * np.exp((v * x - np.abs(v * x)) / (2 * k))
            * (age > 0)
        )

    curves = response(t) - response(t - duration) if duration.any() and not cumulative else response(t)
    return np.nan_to_num(np.where(t > 0, 1 - curves, x >= 0) if source == "flush" else curves, copy=False)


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
        return 10 ** rng.uniform(low, high, _DRAWS)

    level = np.clip(signal, 0.0, 1.0)
    weights = level**2 if source == "pulse" and not cumulative else level * (1 - level)
    weights = weights + 0.2 * weights.mean() + 1e-12
    anchor = rng.choice(len(data), _DRAWS, p=weights / weights.sum())
    x, t = data.x[anchor], data.t[anchor] - onset

    moved = (rng.random(_DRAWS) < 0.5) & ("x0" not in known or "t0" not in known)
    elsewhere = data.x.min() + np.ptp(data.x) * rng.uniform(-1.0, 1.0, _DRAWS)
    earlier = t - (np.ptp(data.t) or np.abs(t).max()) * decades(-1.5, 0.7)
    x0 = np.full(_DRAWS, known["x0"]) if "x0" in known else np.where(moved, elsewhere, 0.0)
    t0 = np.full(_DRAWS, known["t0"]) if "t0" in known else np.where(moved, earlier, 0.0)
    oldest = np.maximum(np.abs(data.t.max() - onset - t0), 1e-300)
    age = np.where(t > t0, t - t0, oldest * decades(-2.0, 0.0))

    given = known.get("duration")
    longest = age if source == "pulse" else oldest
    duration = longest * decades(-1.5, 0.0) if given is None else np.full(_DRAWS, given)
    if source == "pulse":
        age = np.maximum(age - duration * rng.random(_DRAWS), 0.05 * age)
    span = np.maximum(np.abs(data.x.max() - x0), np.abs(data.x.min() - x0))
    spread = np.where(span > 0, span, known.get("width") or 1.0) * decades(-3.0, 0.3)
    velocity = np.where(rng.random(_DRAWS) < 0.1, 0.0, (x - x0) / age)
    plumes = {"velocity": velocity, "k_beta": spread**2 / age, "x0": x0, "t0": t0, "duration": duration}
    return plumes | {"age": age, "moved": moved.astype(float)}


def _plume(best: dict[str, float], data: Observations, onset: float, blur: float) -> Classical:
    """Take the plume's scales at the mean age of the samples that lie within it."""
    ages = data.t - onset - best["t0"]
    offsets, ages = data.x[ages > 0] - best["x0"], ages[ages > 0]
    age = best["age"]
    if ages.size:
        distance = (offsets - best["velocity"] * ages) ** 2 / (4 * best["k_beta"] * ages + 2 * blur**2)
        age = float(np.exp(np.average(np.log(ages), weights=np.exp(distance.min() - distance))))
    length = max(float(np.sqrt(best["k_beta"] * age)), 0.1 * blur)
    return Classical(best["velocity"], length, age, best["x0"], best["t0"], best["duration"])


def thin(observations: Observations, size: int) -> np.ndarray:
    """The rows of about `size` samples from all series: half evenly spaced, half where the signal is."""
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
    return np.unique(np.concatenate(kept))
