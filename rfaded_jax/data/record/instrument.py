"""Faults of the instrument, in one series at increasing times: spikes, a ceiling, a standstill and a gap."""

import numpy as np
from numpy.typing import NDArray

from rfaded_jax.data.moments.readings import running_median, scatter

_WIDEST_SPIKE = 3
_STANDSTILL = 8  # A logger counts as stopped only after more equal readings than this.


def resolution(c: NDArray) -> float:
    """The step of the last digit, or an upper limit of it."""
    return float(np.diff(np.unique(c)).min(initial=np.ptp(c)))


def find_spikes(t: NDArray, c: NDArray, noise: float) -> NDArray[np.bool_]:
    """Up to three readings of a logger that jump away from a well resolved curve, and back by as much."""
    level, spikes = running_median(c, _WIDEST_SPIKE), np.zeros(c.size, bool)
    height, intervals = np.ptp(level), np.diff(t)
    if height < 8 * noise or np.mean(np.abs(intervals / np.median(intervals) - 1) < 0.2) < 0.7:
        return spikes
    # Where few readings follow the curve, or its front, its own peak would pass for a spike.
    high = np.abs(level - np.median(level)) > height / 4
    widest = min(int(high.sum()) // 8, _WIDEST_SPIKE)
    steps = np.diff(c)
    jumps = steps - running_median(steps, 4)
    usual = np.maximum(running_median(np.abs(np.diff(steps, append=steps[-2])), 10), 1.6 * noise)
    large = np.abs(jumps) > np.maximum(3 * usual, 0.01 * height)
    for away in np.flatnonzero(np.abs(jumps) > np.maximum(6 * usual, 0.03 * height)).tolist():
        if spikes[away] or np.ptp(level[max(away - 2, 0) : away + 3]) > 0.7 * height:
            continue
        spikes[-1] |= away == steps.size - 1 and not large[-2]
        for back in range(away + 1, min(away + widest + 1, steps.size)):
            if large[back] and abs(jumps[away : back + 1].sum()) < abs(jumps[away]) / 3:
                spikes[away + 1 : back + 1] = True
                break
    return spikes


def find_ceiling(t: NDArray, c: NDArray, *, may_level_off: bool) -> NDArray[np.bool_]:
    """The highest readings, if they are more alike than rounding, the noise and a smooth peak allow.

    `may_level_off` says that the release lasted, so that only the noise can tell a ceiling from a plateau.
    """
    top, step = c == c.max(), resolution(c)
    edges = np.flatnonzero(np.diff(top, prepend=False, append=False)).reshape(-1, 2)
    first, stop = edges[np.argmax(np.diff(edges))]
    if stop - first < 3 or (~top).sum() < 10:
        return np.zeros(c.size, bool)
    noisy = stop - first >= 5 and 1.4826 * np.median(scatter(t[~top], c[~top])) > 1.5 * step
    drops = c.max() - c[[max(first - 2, 0), min(stop + 1, c.size - 1)]]
    cornered = not may_level_off and drops.min() > max(12 * step, 0.01 * np.ptp(c))
    # Ask for a drop of 1e-4: noise-free data reach a true plateau by tiny steps, and that is no ceiling.
    return top & (cornered or (noisy and drops.max() > 1e-4 * np.ptp(c)))


def find_standstill(c: NDArray, noise: float) -> int:
    """The index from which a logger repeats one value that is not its background; else the record's size."""
    moving = np.flatnonzero(c != c[-1])
    if moving.size < 10 or c.size - (stop := int(moving[-1]) + 1) <= _STANDSTILL:
        return c.size
    height, last = np.ptp(running_median(c[:stop])), c[stop - 6 : stop]
    # A curve that is rounded creeps up to its last value. A logger that dies was still changing.
    changing = np.abs(np.diff(last)).mean() > max(3 * resolution(c), 1e-4 * height)
    astray = abs(c[-1] - np.median(c[:5])) > max(0.02 * height, 4 * noise)
    falls = abs(last[-1] - c[-1]) > max(0.05 * height, 8 * noise, 4 * np.abs(np.diff(last)).max())
    return stop if c[-1] < c.max() and (falls or (astray and changing)) else c.size


def find_gap(t: NDArray, level: NDArray) -> int | None:
    """The index of the reading before a gap in which much of a curve passed. `level` is above the base."""
    steps, height = np.diff(t), level.max()
    width = np.sum(steps * (level[1:] + level[:-1] > height))
    passed = steps * np.maximum(level[1:], level[:-1])
    for i in sorted(np.flatnonzero(steps > 3.5 * running_median(steps, 3)), key=lambda i: -passed[i]):
        around = np.r_[steps[max(i - 2, 0) : i], steps[i + 1 : i + 3]]
        high = max(level[i : i + 2]) > 0.2 * height
        if 0 < i < steps.size - 1 and high and steps[i] > max(3.5 * around.max(), 0.25 * width):
            return int(i)
    return None
