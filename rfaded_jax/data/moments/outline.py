"""Finding a curve in its record: its peak, its foot, its shape, and the readings that lie before it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rfaded_jax.data.moments.readings import DENSE, fall_through, rise_through, running_mean, running_median

# A curve starts this many standard deviations before its peak, where a Gaussian is down to 3e-4.
_FOOT = 4.0
# A top is flat if the width at 90% of the peak is over this share of that at 50%. A Gaussian has 0.39.
_FLAT = 0.6


@dataclass(frozen=True)
class Outline:
    """Where a curve lies, roughly.

    Attributes:
        shape: "pulse" falls again, "step" stays on a plateau, and "unfinished" does neither in the record.
        top: The index of the peak.
        base: The level that it rises from.
        height: The peak above that.
        before: The readings of the background before the curve. The curve starts at the last.
        rise: When it passes half of its height on the way up.
        shoulder, fall: When it falls below 90% and 50% of its height, or else the end of the record.
        plateau: The readings on its flat top, if it has one.
    """

    shape: str
    top: int
    base: float
    height: float
    before: slice
    rise: float
    shoulder: float
    fall: float
    plateau: slice | None = None

    @property
    def first(self) -> int:
        """The index of the curve's first reading."""
        return max(self.before.stop - 1, 0)

    @property
    def width(self) -> float:
        """The time above half of its height."""
        return self.fall - self.rise


def between(t: NDArray, start: float, end: float) -> slice:
    """The readings from `start` to `end`."""
    return slice(int(np.searchsorted(t, start)), int(np.searchsorted(t, end, "right")))


def in_the_water(c: NDArray, noise: float) -> slice:
    """The readings between a logger's jumps into and out of the water. All, if there are no such jumps.

    At a jump the reading at least doubles at once, and then stays level, well below a peak that passes.
    """
    if c.size < DENSE:
        return slice(0, c.size)
    level = running_median(c)
    level -= level.min()  # A calibration moves the zero.
    top = int(np.argmax(level))

    def wet(side: NDArray) -> int:
        """How many of these readings, which lead away from the peak, come before a jump."""
        jumps = np.flatnonzero((side[2:] < side[:-2] / 2) & (side[:-2] - side[2:] > 20 * noise))
        for jump in jumps[jumps > 16][:1]:
            # The readings next to a jump are disturbed by the handling.
            handling = min(jump // 4, 15)
            low, usual, high = np.quantile(side[jump - 2 * handling : jump - handling], [0, 0.5, 1])
            if high - low < 0.1 * usual and side[0] - usual > max(10 * noise, 0.03 * usual):
                return int(jump - handling)
        return side.size

    wet_part = slice(top + 1 - wet(level[top::-1]), top + wet(level[top:]))
    ends = level[wet_part][[0, -1]]
    passes = level[top] - ends.max() > (level[top] - ends.min()) / 2
    return wet_part if passes else slice(0, c.size)


def find_outline(
    t: NDArray, c: NDArray, noise: float, background: float | None, earliest: int = 0
) -> Outline | None:
    """The most prominent curve from the reading `earliest` on. None if nothing rises out of the noise."""
    if earliest:
        c = np.r_[np.full(earliest, np.median(c[earliest : earliest + 3])), c[earliest:]]
    middle = np.median(c)
    if middle - c.min() > 3 * (c.max() - middle) and np.ptp([*c[[0, -1]], middle]) < np.ptp(c) / 4 < middle:
        dip = running_median(c) if c.size >= DENSE else c
        if np.sum(dip < middle - np.ptp(c) / 2) > 2:
            return None
    for level in [running_median(c), c] if c.size >= DENSE else [c]:
        rough = _outline(t, level, noise, background)
        # The highest of many readings of pure noise is some 4 standard deviations up.
        if rough.height > noise * (8 if level is c and c.size >= DENSE else 4 if c.size >= 15 else 1):
            reach = t[between(t, rough.rise, rough.fall)].size // 30
            return _outline(t, running_mean(level, reach), noise, background) if reach else rough
    return None


def _outline(t: NDArray, level: NDArray, noise: float, background: float | None) -> Outline:
    risen = level - np.minimum.accumulate(level)
    prominence = np.minimum(risen, level - np.minimum.accumulate(level[::-1])[::-1])
    # Take the most prominent reading, not the highest: a drifting background may end above the peak.
    top = int(np.argmax(prominence if prominence.max() > max(0.2 * risen.max(), 6 * noise) else level))
    late = risen[top] < 0.1 * (level[top] - level.min())
    base = float(level.min() if late else level[: top + 1].min()) if background is None else background
    if background is None and not late:
        base = _level_before(t, level, top, base, noise)
    before = slice(0, 0)
    for _ in range(1 if late else 3):
        height = float(level[top] - base)
        near, rise = (rise_through(t, level, base + share * height, top) for share in (0.9, 0.5))
        shoulder, fall = (fall_through(t, level, base + share * height, top) for share in (0.9, 0.5))
        if not late and np.isfinite(start := _foot(t, level - base, top, noise)):
            # What comes before the release, at t = 0, is never tracer.
            start = max(start, 0.0) if t[0] < 0 < rise and _is_low(t, level - base, height) else start
            before = _before(t, level, start, np.fmin(fall, t[-1]) - start, height)
        if before.stop and background is None:
            base = float(np.median(level[before][-max(level[before].size // 8, 5) :]))
    near, rise = np.fmax([near, rise], t[0])
    outline = Outline("pulse", top, base, height, before, rise, *np.fmin([shoulder, fall], t[-1]))
    stay = outline.shoulder - near
    if np.isnan(shoulder):
        last = between(t, t[-1] - stay / 3, t[-1])
        long = stay > 1.7 * (near - rise)
        # A short plateau must be even to 1.1% of the height, or a pulse cut off at its top would pass for a
        # step.
        even = stay > 1.2 * (near - rise) and _is_even(level[between(t, t[-1] - 0.7 * stay, t[-1])], height)
        if (long or even) and _is_level(level, between(t, t[-1] - stay / 2, t[-1]), height, noise):
            # A few readings at the very foot of a slow rise are no background.
            foot = before.stop < 5 and before.stop < 0.1 * between(t, t[0], rise).stop
            return replace(outline, shape="step", plateau=last, before=slice(0, 0) if foot else before)
    if np.isnan(fall):
        outline = replace(outline, shape="unfinished")
    flat = between(t, near + 0.4 * stay, near + 0.85 * stay)
    is_flat = np.isfinite(fall) and stay > _FLAT * outline.width and _is_level(level, flat, height, noise)
    return replace(outline, plateau=flat) if is_flat else outline


def _level_before(t: NDArray, level: NDArray, top: int, lowest: float, noise: float) -> float:
    """The level just before the rise, which a drift or a settling probe puts above the `lowest` reading."""
    after = level[top:].min()
    falls_back = level[top] - after > max(10 * noise, 5 * (np.median(level[top:]) - after))
    low = max(lowest, after) if falls_back else lowest
    near, rise = (rise_through(t, level, low + share * (level[top] - low), top) for share in (0.9, 0.5))
    early = level[between(t, rise - 9 * (near - rise), rise - 5 * (near - rise))]
    return float(np.median(early)) if early.size >= 3 and np.median(early) < level[top] else lowest


def _is_low(t: NDArray, excess: NDArray, height: float) -> bool:
    """Whether the readings at t = 0 are still at the background. If not, the release is given too late."""
    return bool(np.interp(0.0, t, excess) < 0.03 * height)


def _is_even(level: NDArray, height: float) -> bool:
    return level.size >= 12 and np.ptp([part.mean() for part in np.array_split(level, 4)]) < 0.011 * height


def _foot(t: NDArray, excess: NDArray, top: int, noise: float) -> float:
    """When the curve starts, if it goes on like a Gaussian below the lowest level that the noise shows."""
    if not excess[top] > 0:
        return np.nan
    shares = np.clip(3 * noise / excess[top], 0.02, 0.1) * np.array([1, 5])
    low, high = (rise_through(t, excess, share * excess[top], top) for share in shares)
    far, near = np.sqrt(-2 * np.log(shares))
    return low - (high - low) * (_FOOT - far) / (far - near)


def _before(t: NDArray, level: NDArray, start: float, length: float, height: float) -> slice:
    """The background readings before `start`: two curve lengths at most, as a longer drift may bend."""
    count = between(t, t[0], start).stop
    if count < 3:
        count = int(np.argmax(np.abs(level - level[0]) > 0.002 * height))
        return slice(0, count if count >= 3 else 0)
    return slice(max(min(between(t, start - 2 * length, start).start, count - 5), 0), count)


def _is_level(level: NDArray, part: slice, height: float, noise: float) -> bool:
    """Whether the two halves of some readings agree to 2% of the height, or within their noise."""
    if level[part].size < 2:
        return False
    early, late = np.array_split(level[part], 2)
    return bool(abs(early.mean() - late.mean()) < 0.02 * height + noise / np.sqrt(late.size))
