"""How many curves a record holds, and which way they point."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rfaded_jax.data.moments.readings import DENSE, rise_through, running_mean, running_median, scatter

_APART = 0.25  # Two curves are apart if the readings between them fall below this share of the lower.


class Hump(NamedTuple):
    """A rise and fall, by the indices of its first reading and its peak, and the one after its last."""

    first: int
    top: int
    stop: int


def smoothed(c: NDArray) -> NDArray:
    """The readings without spikes, and averaged over a small part of the time that they are high."""
    level = running_median(c)
    middle = np.median(level)
    return running_mean(level, min(int(np.sum(level - middle > (level.max() - middle) / 2)) // 40, 10))


def is_dip(c: NDArray) -> bool:
    """Whether the readings leave their level downward, and come back to it."""
    middle, level = np.median(c), running_median(c) if c.size >= DENSE else c
    depth = middle - level.min()
    at_ends = np.ptp([*c[[0, -1]], middle]) < depth / 4
    return bool(depth > 3 * (level.max() - middle) and at_ends and np.sum(level < middle - depth / 2) > 2)


def find_humps(t: NDArray, c: NDArray, level: NDArray, noise: float) -> list[Hump]:
    """The slugs of a record, in order: peaks with a clear valley between them, and of a like width."""
    height, scattered = level.max() - np.median(level), scatter(t, c)

    def split(first: int, stop: int, most: int = 8) -> list[int]:
        part = level[first:stop]
        depth = np.minimum(np.maximum.accumulate(part), np.maximum.accumulate(part[::-1])[::-1]) - part
        valley = first + int(np.argmax(depth))
        local = max(noise, 1.4826 * np.median(scattered[max(valley - 10, 0) : valley + 10]))
        if not most or depth.max() <= max(0.1 * height, 6 * local):
            return []
        return [*split(first, valley, most - 1), valley, *split(valley, stop, most - 1)]

    humps = [Hump(a, a + int(np.argmax(level[a:b])), b) for a, b in pairwise([0, *split(0, t.size), t.size])]
    rises = np.array([level[h.top] - level[h.first : h.top + 1].min() for h in humps])
    widths = np.array([_width(t, level, hump) for hump in humps])
    main = int(np.argmax(rises))
    # A hump far wider than the main one is background drift; a far narrower or lower one is a disturbance.
    alike = (rises > 0.1 * rises[main]) & (widths < 4 * widths[main]) & (widths > widths[main] / 4)
    alike &= np.array([level[h.top] - level[h.top : h.stop].min() for h in humps]) > 0.3 * rises
    alike[main:] |= (rises[main:] > 0.25 * rises[main]) & (widths[main:] <= widths[main])
    alike[:main] &= rises[:main] > 0.2 * rises[main]
    return [hump for hump, kept in zip(humps, alike, strict=True) if kept]


def _width(t: NDArray, level: NDArray, hump: Hump) -> float:
    """The time above half of its rise; for one that does not fall again, at least that of the rise."""
    part = level[hump.first : hump.stop]
    low = level[hump.first : hump.top + 1].min()
    high = t[hump.first : hump.stop][part >= (low + level[hump.top]) / 2]
    return float(np.ptp(high))


def end_before(t: NDArray, level: NDArray, one: Hump, other: Hump) -> int | None:
    """The index at which to end the record for `one` alone. None if the `other` overlaps it."""
    base, valley = (
        np.median(level[one.first : one.top + 1][: max((one.top - one.first) // 2, 1)]),
        other.first,
    )
    if level[valley] - base > _APART * (min(level[one.top], level[other.top]) - base):
        return None
    rise = level[other.top] - level[valley]
    low, high = (rise_through(t, level, level[valley] + share * rise, other.top) for share in (0.1, 0.5))
    return max(int(np.searchsorted(t, low - 1.5 * (high - low))), (one.top + valley) // 2)
