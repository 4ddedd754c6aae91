"""The background under a curve and the end of its tail, which can only be told apart together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rfaded_jax.data.moments.outline import Outline, between
from rfaded_jax.data.moments.readings import slope_of

_BINS = 150
_RATES = 120
# A tail that changes the area by less than this share is over.
_OVER = 0.002
# If the readings never come back to a straight line, accept the best end that errs by under this share.
_BENT = 0.02


def find_end(t: NDArray, c: NDArray, outline: Outline, noise: float, fixed: float | None) -> float | None:
    """When the readings are back on a straight line with those before the curve. None if they never are.

    `fixed` is the background, if it is not to be taken from the readings.
    """
    origin, area = outline.shoulder, outline.height * outline.width
    bends, likely, time = {}, None, origin + 3 * (outline.fall - origin)
    while (after := _after(t, outline, time)) is not None:
        if fixed is None:
            ends = [[values[part].mean() for part in (outline.before, after)] for values in (t, c)]
            slope = np.diff(ends[1]) / np.diff(ends[0])
            thirds = np.array_split(c[after] - slope * t[after], 3)
            bend, error = np.ptp([third.mean() for third in thirds]), noise * np.sqrt(2 / thirds[-1].size)
        else:
            bend, error = c[after].mean() - fixed, noise / np.sqrt(c[after].size)
        if fixed is None and _comes_down(t, c, outline, after, noise):
            bend = max(bend, 3 * error, float(np.diff(ends[1])[0]))
        bends[time] = bend * (time - t[outline.first]) / area
        if bend < 1.5 * error or bends[time] < _OVER:
            return time
        if likely is None and bend < 2.5 * error:
            likely = time
        time = origin + 1.25 * (time - origin)
    best = min(bends, key=bends.__getitem__, default=None)
    if best is not None and bends[best] < min(_BENT, bends[max(bends)] / 2):
        return best
    last = t[-1] - outline.width
    return last if likely is None and fixed is None and has_landed(t, c, outline, noise, last) else likely


def has_landed(t: NDArray, c: NDArray, outline: Outline, noise: float, time: float) -> bool:
    """Whether the readings from `time` on stay for a while clearly at the level of those before the curve."""
    later, close = (
        c[between(t, min(time, t[-1] - outline.width), time + outline.width)],
        0.001 * outline.height,
    )
    if later.size < 10 or noise > close * np.sqrt(later.size / 2):
        return False
    return all(abs(half.mean() - c[outline.before].mean()) < close for half in np.array_split(later, 2))


def _comes_down(t: NDArray, c: NDArray, outline: Outline, after: slice, noise: float) -> bool:
    """Whether readings that stand above the background are a shoulder of the curve, and no drift.

    They are if the slope before the curve does not explain the rise, and most of it is gone soon after.
    """
    before, time = outline.before, t[after.start]
    level, count = c[before].mean(), after.stop - after.start
    rise, error = c[after].mean() - level, noise * np.sqrt(2 / count + 1 / c[before].size)
    slope, doubt = slope_of(t[before], c[before], noise)
    foretold = slope > 3 * doubt and slope * (t[after].mean() - t[before].mean()) > rise / 2
    later = c[after.stop : between(t, time, time + 3 * (time - t[outline.first])).stop]
    if foretold or rise < 6 * error or later.size < 6:
        return False
    lowest = min(part.mean() for part in np.array_split(later, max(2 * later.size // count, 1)))
    return bool(abs(lowest - level) < rise / 3)


def _after(t: NDArray, outline: Outline, time: float) -> slice | None:
    """The readings that show whether the curve is over at `time`, if the record has enough of them."""
    length = max(0.6 * (time - outline.shoulder), outline.width / 2)
    after = between(t, time, time + length)
    enough = t.size - after.start >= 3 and t[-1] > time + length / 2
    return slice(after.start, max(after.stop, after.start + 6)) if enough else None


@dataclass(frozen=True)
class Baseline:
    """Least squares for a line under the readings `before` and `tail`, and a decay under the latter.

    Attributes:
        t: All the times.
        before, tail: The readings that it is fitted to.
        origin: About when the curve begins to fall.
        fixed: The background, if it is not fitted.
        slope: Its slope, if that is not fitted.
        over: Whether the tail is known to end within those readings.
        power: Whether the tail falls as a power of the time since `origin`, and not exponentially.
    """

    t: NDArray
    before: slice
    tail: slice
    origin: float
    fixed: float | None
    slope: float | None
    over: bool = False
    power: bool = False

    def fit(self, c: NDArray) -> "Fitted":
        """The best line and decay. The decay's rate is the best of a fine range."""
        weights, line, decays, apart = self._design
        level = c[self.before].mean() if self.fixed is None else self.fixed
        slope = self.slope or 0.0
        values = weights * self._binned(c - level) - slope * line
        overlaps = np.maximum(apart @ values, 0.0)
        amplitudes = overlaps / np.maximum((apart**2).sum(1), 1e-12)
        best = int(np.argmax(amplitudes * overlaps))
        if self.slope is None:
            slope = line @ (values - amplitudes[best] * decays[best]) / (line @ line)
        return Fitted(self, level, slope, amplitudes[best], self._rates[best])

    def misfit(self, c: NDArray) -> float:
        """The sum of squares that the best fit leaves."""
        return float(np.sum(self.fit(c).residuals(c) ** 2))

    def decay(self, t: NDArray, rate: float | NDArray) -> NDArray:
        """The tail's shape: 1 at its first reading, where it falls at `rate`, and 0 before."""
        since = (t - self.t[self.tail][0]) / self._age if self.has_tail else -np.ones_like(t)
        ages = np.log1p(np.maximum(since, 0)) if self.power else np.maximum(since, 0)
        return np.exp(-rate * self._age * ages) * (since >= -1e-9)

    @property
    def has_tail(self) -> bool:
        """Whether any readings of a tail are fitted."""
        return self.tail.stop > self.tail.start

    @cached_property
    def rows(self) -> NDArray:
        """The indices of the readings that are fitted."""
        return np.r_[self.before, self.tail]

    @cached_property
    def pivot(self) -> float:
        """The mean time of the readings before the curve. The line goes through their mean."""
        return float(self.t[self.before].mean()) if self.fixed is None else 0.0

    @cached_property
    def _age(self) -> float:
        age = self.t[self.tail][0] - self.origin if self.has_tail else 0.0
        return float(age if age > 0 else self.t[-1] - self.t[0])

    @cached_property
    def _rates(self) -> NDArray:
        # A slower decay could not be told from a drift, and a lower power would have no finite area.
        return np.geomspace(1.1 if self.power else 1.5 if self.over else 0.4, 30, _RATES) / self._age

    @cached_property
    def _edges(self) -> NDArray:
        """Long records are averaged in bins, which costs no accuracy and saves much time."""
        sizes = [part.stop - part.start for part in (self.before, self.tail)]
        starts = [np.linspace(0, size, min(size, _BINS), endpoint=False).astype(int) for size in sizes]
        return np.concatenate([starts[0], sizes[0] + starts[1], [sum(sizes)]])

    def _binned(self, values: NDArray) -> NDArray:
        return np.add.reduceat(values[self.rows], self._edges[:-1]) / np.diff(self._edges)

    @cached_property
    def _design(self) -> tuple[NDArray, ...]:
        times, weights = self._binned(self.t), np.sqrt(np.diff(self._edges))
        line, decays = weights * (times - self.pivot), weights * self.decay(times, self._rates[:, None])
        apart = decays - np.outer(decays @ line, line) / (line @ line) if self.slope is None else decays
        return weights, line, decays, apart


@dataclass(frozen=True)
class Fitted:
    """A background, by its `level` before the curve and its `slope`, and a tail above it."""

    baseline: Baseline
    level: float
    slope: float
    amplitude: float
    rate: float

    def background(self, t: NDArray) -> NDArray:
        """The background at these times."""
        return self.level + self.slope * (t - self.baseline.pivot)

    def tail(self, t: NDArray) -> NDArray:
        """The tail above it."""
        return self.amplitude * self.baseline.decay(t, self.rate)

    def residuals(self, c: NDArray) -> NDArray:
        """What is left of the readings that were fitted."""
        t = self.baseline.t[self.baseline.rows]
        return c[self.baseline.rows] - self.background(t) - self.tail(t)
