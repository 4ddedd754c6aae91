"""The best way to measure a curve, and the other ways that its readings allow."""

from dataclasses import replace

import numpy as np

from rfaded_jax.data.moments.baseline import Baseline, has_landed
from rfaded_jax.data.moments.integrals import Recipe
from rfaded_jax.data.moments.outline import Outline, between
from rfaded_jax.data.moments.readings import Readings, slope_of


def guess_background(readings: Readings, outline: Outline) -> tuple[float, float]:
    """The likelier background of a curve with no readings before it, and the other candidate."""
    t, c = readings.t, readings.c
    late = c[min(between(t, t[-1] - (t[-1] - outline.fall) / 3, t[-1]).start, t.size - 3) :]
    last = float(np.median(late[late.size * 2 // 3 :]))
    low, high = sorted([float(c[0]), last])
    early, later = (part.mean() for part in np.array_split(late, 2))
    settled = outline.shape == "pulse" and abs(early - later) < 0.1 * abs(later)
    if 0 <= low < 0.05 * c[outline.top] and not (settled and low > last / 2):
        return 0.0, low
    if high - low < 0.1 * outline.height:
        return low, high
    # Only one end comes near the background, and it may be anywhere below that.
    return low, low - readings.noise if settled else max(low - 0.1 * outline.height, min(low, 0.0))


def best_recipe(readings: Readings, outline: Outline, fixed: float | None, end: float | None) -> Recipe:
    """How to measure a curve that is over at `end`, if ever, above a `fixed` or a fitted background."""
    t, origin = readings.t, outline.shoulder
    before, last, tail = outline.before, t.size - 1, slice(0, 0)
    if outline.shape == "pulse":
        age = (t[-1] if end is None else end) - origin
        # The tail is fitted well past the end, where it shows the background.
        tail = between(t, origin + age * (0.5 if end else 0.65), origin + max(2.2 * age, age + outline.width))
        stop = min(max(tail.stop, between(t, t[0], origin + age).stop + 6), t.size)
        tail = slice(max(min(tail.start, stop - 4), outline.top + 1), stop)
        last = min(between(t, t[0], origin + 1.25 * age).stop, stop - 1)
    elif outline.plateau is not None:
        last = outline.plateau.start
    early, error = _slope(readings, before)
    slope = None if fixed is None and (end is not None or abs(early) > 3 * error) else 0.0
    baseline = Baseline(
        t, before if fixed is None else slice(0, 0), tail, origin, fixed, slope, end is not None
    )
    if fixed is None and slope == 0 and tail.stop - tail.start >= 10:
        # A tail can pass for a rising background, but not for a falling one.
        drifting = replace(baseline, slope=None)
        if early - 3 * error < drifting.fit(readings.c).slope < 0 and _fits_better(
            drifting, baseline, readings
        ):
            baseline = drifting
    # A tail with a shoulder would tilt a level background. Then fit only the readings after the curve's end.
    if (
        fixed is None
        and end is not None
        and has_landed(t, readings.c, outline, readings.noise, end)
        and abs(baseline.fit(readings.c).slope) * (end - baseline.pivot) > 0.0005 * outline.height
    ):
        last = between(t, min(end, t[-1] - outline.width), end).start
        baseline = replace(baseline, tail=slice(last, tail.stop))
    # Averaging takes the noise out of the peak, and is kept so short that it lowers it by under 0.3%.
    upper = between(t, outline.rise, outline.fall)
    needed = (np.sqrt(np.mean(readings.sigma[upper] ** 2)) / (0.003 * outline.height)) ** 2
    return Recipe(outline, baseline, last, int(min((upper.stop - upper.start) / 20, needed / 2)))


def _slope(readings: Readings, part: slice) -> tuple[float, float]:
    return slope_of(readings.t[part], readings.c[part], readings.noise)


def _fits_better(one: Baseline, other: Baseline, readings: Readings) -> bool:
    """Whether one baseline beats another by more than two standard deviations."""
    misfit = one.misfit(readings.c)
    return other.misfit(readings.c) - misfit > 4 * max(misfit / max(one.rows.size - 3, 1), readings.noise**2)


def _other_slopes(readings: Readings, recipe: Recipe) -> dict[str, Baseline]:
    """The drifts that a fitted background may have instead, by name."""
    baseline, before = recipe.baseline, recipe.outline.before
    if baseline.slope is not None:
        return {"drift": replace(baseline, slope=None)} if baseline.rows.size >= 5 else {}
    fitted = baseline.fit(readings.c).slope
    # A logger that is still settling shows in the first half of the early readings alone.
    early = [_slope(readings, part) for part in (before, _second_half(before))]
    change = min((np.sign(s - fitted) * max(abs(s - fitted) - error, 0.0) for s, error in early), key=abs)
    # Scale the change down where the early readings span little of the time that it is extrapolated over.
    change *= min(3 * np.ptp(readings.t[before]) / (readings.t[recipe.last] - baseline.pivot), 1.0)
    # Where both ends are known, a bend is a parabola, with a third of the area under the straight line.
    rivals = {"bend": replace(baseline, slope=fitted + change / (3 if baseline.over else 1))}
    # What looks like a rising background may be a slow tail, above all while the readings still fall.
    level = replace(baseline, slope=0.0, over=False)
    late, error = _slope(readings, _second_half(_second_half(baseline.tail)))
    tails = (level, replace(level, power=True))
    ruled_out = late > -3 * error and all(_fits_better(baseline, each, readings) for each in tails)
    return rivals if fitted <= 0 or ruled_out else rivals | {"drift": level}


def _sinks_back(readings: Readings, recipe: Recipe) -> bool:
    """Whether the background rises faster under the curve than before it, and falls afterwards."""
    rise = recipe.baseline.fit(readings.c).slope
    early, early_error = _slope(readings, recipe.outline.before)
    late, late_error = _slope(readings, slice(recipe.last, readings.t.size))
    return rise > max(early + 3 * early_error, 0.0) and late < -3 * late_error


def _second_half(part: slice) -> slice:
    return slice((part.start + part.stop) // 2, part.stop)


def other_recipes(
    readings: Readings, recipe: Recipe, end: float | None, other: float | None
) -> dict[str, Recipe]:
    """Choices that the readings leave open, by name."""
    t, outline, baseline = readings.t, recipe.outline, recipe.baseline
    rivals = _other_slopes(readings, recipe) if baseline.fixed is None else {}
    if other is not None:
        rivals["background"] = replace(baseline, fixed=other)
    power, drifts_to_the_end = replace(baseline, power=True), baseline.over and baseline.slope is None
    if baseline.has_tail and not drifts_to_the_end and _fits_better(power, baseline, readings):
        rivals["power law"] = power
    ways = {name: replace(recipe, baseline=rival) for name, rival in rivals.items()}
    if end is not None:
        later = min(outline.shoulder + 1.6 * (end - outline.shoulder), t[-1])
        ways["end"] = best_recipe(readings, outline, baseline.fixed, later)
        if baseline.slope is None and "drift" not in ways and _sinks_back(readings, recipe):
            ways["slow tail"] = best_recipe(readings, outline, None, None)
    if (flat := outline.plateau) is not None:
        ways["plateau"] = replace(recipe, outline=replace(outline, plateau=_second_half(flat)))
    return ways
