"""What to know about a curve before using its numbers."""

from collections.abc import Iterator

import numpy as np

from rfaded_jax.data.moments.curve import Measured
from rfaded_jax.data.moments.outline import between
from rfaded_jax.data.moments.readings import DENSE, Readings, running_mean, running_median

GOOD = 0.02
"""An area or a plateau is reported without a warning only if it is likely to be this close."""

_CAUSES = {
    "background": "the background",
    "drift": "a drift of the background",
    "bend": "a drift of the background",
    "end": "where the tail ends",
    "slow tail": "where the tail ends",
    "tail": "the extrapolated tail",
    "power law": "the extrapolated tail",
    "front": "what passed before the first reading",
    "gaps": "gaps between readings",
    "hidden top": "the part of the curve that is inferred",
    "non-detects": "the non-detects",
}


def curve_doubts(readings: Readings, measured: Measured, *, given_background: bool) -> Iterator[str]:
    """The warnings on one curve."""
    outline, values, causes = measured.recipe.outline, measured.values, measured.causes
    left = (readings.c[-1] - values["background"]) / values["peak_concentration"]
    guessed = not (given_background or outline.before.stop)
    if guessed and (values["background"] or abs(causes.get("background", 0.0)) > GOOD / 4):
        yield (
            "Too few readings come before the curve to show the background, so it is taken as "
            f"{values['background']:.4g}. If you know it, give --background."
        )
    if outline.shape == "unfinished":
        yield (
            f"The record ends too soon, at {left:.0%} of the highest reading and on no plateau. So there is "
            "no area and no moment, and the peak may be yet to come."
        )
        return
    if (first := (readings.c[0] - values["background"]) / outline.height) > 0.1 and not outline.before.stop:
        yield f"The record starts at {first:.0%} of the peak. Any tracer that passed before is not counted."
    if outline.shape == "pulse":
        yield from _of_pulse(readings, measured)
    else:
        error = _relative(measured, "plateau")
        if 2 * error > GOOD:
            yield f"The plateau is known only to {2 * error:.1%} (two standard errors)."
    if not values["variance"] > 0 or _relative(measured, "variance") > 0.25:
        yield "The variance, and so the dispersion, is poorly known: it hangs on the faint end of the curve."


def _of_pulse(readings: Readings, measured: Measured) -> Iterator[str]:
    outline, values, causes = measured.recipe.outline, measured.values, measured.causes
    # The background shows only if the tail is below 1% of the peak for the last fifth of the fall.
    late = readings.t[-1:] - (readings.t[-1] - outline.shoulder) / 5
    left = measured.recipe.baseline.fit(readings.c).tail(late)[0] / values["peak_concentration"]
    if values["tail_fraction"] > GOOD / 2 or (left > 0.01 and not measured.ended):
        cause = "The readings are too noisy" if measured.ended else "The record ends too soon"
        yield (
            f"{cause} to show the background after the curve. An estimated {values['tail_fraction']:.1%} of "
            "the area lies in an extrapolated tail, and a slower tail or a drift would change that."
        )
    if causes.get("power law", 0.0) > GOOD / 2:
        yield (
            "The tail falls more like a power of time than exponentially. If it goes on so, the area is "
            f"{causes['power law']:.1%} larger, and the mean and variance grow with the length of the record."
        )
    if 2.5 * (error := _relative(measured, "area")) > GOOD:
        largest = max(causes, key=lambda name: abs(causes[name]))
        cause = _CAUSES.get(largest, "") if abs(causes[largest]) > error / 2 else ""
        yield (
            f"The area is known only to {2 * error:.1%} (two standard errors), mostly because of "
            f"{cause or 'the scatter of the readings'}."
        )
    upper = between(readings.t, outline.rise, outline.fall)
    if upper.stop - upper.start < 3:
        yield "Fewer than three readings are above half of the peak, so the true peak may have been missed."
    yield from _other_rises(readings, measured)


def _other_rises(readings: Readings, measured: Measured) -> Iterator[str]:
    """A second slug, or the true one beside a disturbance that was taken for it."""
    recipe, t = measured.recipe, readings.t
    level = running_mean(running_median(readings.c), 2) if t.size >= DENSE else readings.c
    for part in (slice(0, recipe.outline.first + 1), slice(recipe.last, t.size)):
        risen = level[part] - np.minimum.accumulate(level[part])
        if risen.max() > max(0.25 * recipe.outline.height, 6 * readings.noise):
            yield (
                f"The readings also rise around t = {t[part][np.argmax(risen)]:.6g}, which is not counted. "
                "Check the figure, and give --window to pick a curve."
            )


def _relative(measured: Measured, name: str) -> float:
    return float(np.linalg.norm(measured.errors[name]) / abs(measured.values[name]))
