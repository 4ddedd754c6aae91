"""One curve from its readings: its numbers, and what their errors are made of."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rfaded_jax.data.moments.baseline import find_end
from rfaded_jax.data.moments.choices import best_recipe, guess_background, other_recipes
from rfaded_jax.data.moments.integrals import Recipe
from rfaded_jax.data.moments.outline import Outline
from rfaded_jax.data.moments.readings import Readings

_DRAWS = 200
_MOST_VALUES = 2e7


@dataclass(frozen=True)
class Measured:
    """The numbers of a curve, with what their errors are made of.

    Attributes:
        recipe: How they were taken.
        ended: Whether the readings came back to the background.
        values: The numbers, by name.
        errors: For each, its change under each independent cause. Their norm is its standard error.
        causes: The change of the area under the causes that have a name.
    """

    recipe: Recipe
    ended: bool
    values: dict[str, float]
    errors: dict[str, NDArray]
    causes: dict[str, float]


def measure_curve(readings: Readings, outline: Outline, background: float | None) -> Measured:
    """Measure a curve, again with fresh noise, and again in each other way that the readings allow."""
    t, c = readings.t, readings.c
    other = None
    if background is None and not outline.before.stop:
        background, other = guess_background(readings, outline)
    elif background is None and readings.limit[outline.before].all():
        background = 0.0
    end = find_end(t, c, outline, readings.noise, background) if outline.shape == "pulse" else None
    recipe = best_recipe(readings, outline, background, end)
    values = recipe.measure(c)

    others = {name: way.measure(c) for name, way in other_recipes(readings, recipe, end, other).items()}
    others["non-detects"] = recipe.measure(_with_limits(readings, recipe))
    others["hidden top"] = recipe.measure(c - readings.inferred / 2)
    others |= _unseen(readings, recipe, values)
    draws = [recipe.measure(noisy) for noisy in _noisy(readings, recipe)]
    errors = {}
    for name, value in values.items():
        drawn = np.array([draw[name] for draw in draws])
        drawn -= np.mean(drawn[np.isfinite(drawn)]) if np.isfinite(drawn).any() else 0.0
        changes = [way.get(name, value) - value for way in others.values()]
        errors[name] = np.nan_to_num(np.r_[drawn / np.sqrt(len(draws) - 1), changes])
    causes = {name: way["area"] / values["area"] - 1 for name, way in others.items() if "area" in way}
    return Measured(recipe, end is not None, values, errors, causes)


def _with_limits(readings: Readings, recipe: Recipe) -> NDArray:
    """The readings, with the non-detects during the curve at half their limit."""
    c, inside = readings.c.copy(), slice(recipe.outline.first, recipe.last + 1)
    c[inside] += readings.limit[inside] / 2
    return c


def _unseen(readings: Readings, recipe: Recipe, values: dict[str, float]) -> dict[str, dict[str, float]]:
    """The numbers with more tracer where there are no readings: before them, in gaps, and after them."""
    outline, inside = recipe.outline, slice(recipe.outline.first, recipe.last + 1)
    fitted, t = recipe.baseline.fit(readings.c), readings.t[inside]
    excess, steps = readings.c[inside] - fitted.background(t), np.diff(t)
    # The peak and the arrival are known only to within a step between readings.
    ways: dict[str, dict[str, float]] = {
        name: {name: values[name] + np.interp(values[name], t[1:], steps) / np.sqrt(12)}
        for name in ("peak_time", "arrival_time")
        if name in values
    }
    if values["arrival_time"] < readings.t[0]:
        ways["early arrival"] = {"arrival_time": readings.t[0]}
    if outline.shape != "pulse":
        return ways

    def adding(area: float, time: float) -> dict[str, float]:
        share, lag = area / values["area"], time - values["mean_time"]
        moved = {"mean_time": share * lag, "variance": share * (lag**2 - values["variance"]), "area": area}
        return {name: values[name] + change for name, change in moved.items()}

    ways["tail"] = adding(values["area"] * values["tail_fraction"] / 2, t[-1] + 2 / fitted.rate)
    if not outline.before.stop:
        lead = min(t[0], outline.width) if t[0] >= 0 else 0.0
        ways["front"] = adding(max(excess[0], 0.0) * lead / 2, t[0] - lead / 3)
    # The trapezoid rule crosses a gap in a straight line. Count the area that an exponential would lack.
    gaps = np.flatnonzero(steps > 3 * np.minimum(np.r_[steps[1:], np.inf], np.r_[np.inf, steps[:-1]]))
    if gaps.size:
        left, right = (np.maximum(excess[gaps + side], readings.noise) for side in (0, 1))
        sags = (np.sqrt(left) - np.sqrt(right)) ** 2 / 3 * steps[gaps]
        ways["gaps"] = adding(-sags.sum(), t[gaps[np.argmax(sags)]])
    return ways


def _noisy(readings: Readings, recipe: Recipe) -> Iterator[NDArray]:
    """The readings with fresh noise: each one's own, and the slow wander that the background shows."""
    c, random = readings.c, np.random.default_rng(0)
    residuals = recipe.baseline.fit(c).residuals(c)
    block, wander = max(residuals.size // 10, 1), 0.0
    if residuals.size >= 5:
        means = residuals[: residuals.size // block * block].reshape(-1, block).mean(1)
        own = np.mean(readings.sigma[recipe.baseline.rows] ** 2) / block
        wander = np.sqrt(max(np.sum(means**2) / (means.size - 2) - own, 0.0))
    for _ in range(int(np.clip(_MOST_VALUES / c.size, 30, _DRAWS))):
        slow = np.repeat(random.standard_normal(c.size // block + 1), block)[: c.size]
        yield c + readings.sigma * random.standard_normal(c.size) + wander * slow
