"""The numbers of one curve, once its background and its ends are settled."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rfaded_jax.data.moments.baseline import Baseline, Fitted
from rfaded_jax.data.moments.outline import Outline
from rfaded_jax.data.moments.readings import rise_through, running_mean

ARRIVAL = 0.01
"""The share of its peak at which a curve has arrived."""

PERCENTILES = {"time_10": 0.1, "time_50": 0.5, "time_90": 0.9}

# The steps beyond the last reading, in decay times of the tail.
_BEYOND = np.geomspace(0.01, 200, 150)


@dataclass(frozen=True)
class Recipe:
    """One way to take the numbers from the readings.

    Attributes:
        outline: Where the curve is.
        baseline: How its background and tail are fitted.
        last: The index of the last reading that is integrated. The fitted tail goes on from there.
        reach: How many readings on each side are averaged for the peak and the arrival.
    """

    outline: Outline
    baseline: Baseline
    last: int
    reach: int

    def measure(self, c: NDArray) -> dict[str, float]:
        """The background, the peak and the moments of these readings. NaN for what they do not give."""
        outline, fitted, t = self.outline, self.baseline.fit(c), self.baseline.t
        excess, inside = c - fitted.background(t), slice(outline.first, self.last + 1)
        smooth = running_mean(excess, self.reach)
        values = {"drift": fitted.slope}
        if outline.plateau is not None:
            values["plateau"] = excess[outline.plateau].mean()
        top = outline.first + int(np.argmax(smooth[inside]))
        height = values["plateau"] if outline.shape == "step" else smooth[top]
        # A logger that rounds gives a run of equal readings at the peak.
        peak = t[inside][c[inside] == c[top]].mean() if not self.reach and outline.plateau is None else t[top]
        values |= {"background": float(fitted.background(t[outline.first])), "peak_concentration": height}
        values["arrival_time"] = _arrival(t, smooth / height, top)
        if outline.shape == "step":
            return values | _of_step(t[inside], excess[inside] / height)
        values["peak_time"] = peak
        return values | (_of_pulse(t[inside], excess[inside], fitted) if outline.shape == "pulse" else {})


def _arrival(t: NDArray, share: NDArray, top: int) -> float:
    """When the curve passes `ARRIVAL`. If the record starts just above that, extrapolate back linearly."""
    if ARRIVAL < share[:top].min(initial=np.inf) <= share[0] < 0.1:
        doubling = rise_through(t, share, 2 * share[0], top) - t[0]
        return t[0] - doubling * (1 - ARRIVAL / share[0])
    return rise_through(t, share, ARRIVAL, top)


def _extrapolation(last: float, fitted: Fitted) -> tuple[NDArray, NDArray]:
    """Times from `last` on, and the fitted tail at them."""
    t = last + np.r_[0.0, _BEYOND] / fitted.rate
    return t, fitted.tail(t)


def _of_pulse(t: NDArray, excess: NDArray, fitted: Fitted) -> dict[str, float]:
    """The trapezoid rule, over the readings and then over the fitted tail."""
    later, tail = _extrapolation(t[-1], fitted)
    t, excess = np.r_[t, later], np.r_[excess, tail]
    passed = np.r_[0.0, np.cumsum(np.diff(t) * (excess[1:] + excess[:-1]) / 2)]
    area = passed[-1]
    mean = np.trapezoid(t * excess, t) / area
    variance = np.trapezoid((t - mean) ** 2 * excess, t) / area
    share = np.trapezoid(tail, later) / area
    values = {"area": area, "tail_fraction": share, "mean_time": mean, "variance": variance}
    return values | _percentiles(t, passed / area)


def _of_step(t: NDArray, share: NDArray) -> dict[str, float]:
    """A step's rise is the distribution function of the travel times, so its moments come by parts."""
    left, steps = 1 - share, np.diff(t)
    mean = t[0] + np.trapezoid(left, t)
    # The trapezoid rule falls short by a known amount, as in Sheppard's correction for grouped data.
    second = 2 * np.trapezoid((t - t[0]) * left, t) - np.sum(steps**2 * np.diff(left)) / 6
    return {"mean_time": mean, "variance": second - (mean - t[0]) ** 2} | _percentiles(t, share, noisy=True)


def _percentiles(t: NDArray, share: NDArray, *, noisy: bool = False) -> dict[str, float]:
    # With noise the first crossing of a level comes too early. Sorting the shares removes that bias.
    rising = np.sort(share) if noisy else np.maximum.accumulate(share)
    return {name: float(np.interp(p, rising, t, left=np.nan)) for name, p in PERCENTILES.items()}
