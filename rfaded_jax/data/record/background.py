"""What the readings before a curve say of its background: from when it holds, and whether it drifts."""

import numpy as np
from numpy.typing import NDArray

from rfaded_jax.data.moments.outline import Outline
from rfaded_jax.data.moments.readings import running_mean, slope_of

_FEWEST = 6
_MATTERS = 0.005  # A drift is ignored if it changes the curve's area by less than this share.


def settled_from(t: NDArray, c: NDArray, outline: Outline, noise: float, release: float) -> int:
    """The index from which the readings before the curve lie on one straight line.

    Earlier ones are of a probe that settles or is handled, or of water that has nothing to do with the test.
    """
    stop = outline.before.stop
    if (early := int(np.searchsorted(t, release, "right"))) >= 3 * _FEWEST:
        stop = min(stop, early)
    if stop < 2 * _FEWEST:
        return 0
    least = max(_FEWEST, min(stop // 4, int(np.sum(t[:stop] > t[stop - 1] - outline.width))))
    for count in np.unique(np.geomspace(least, stop, 40).round().astype(int))[::-1]:
        first = stop - count
        if _is_straight(t[first:stop], c[first:stop], noise, outline.height):
            break
    if not first:
        return 0
    # After the release, a bend that gets steeper is the curve's own front and no settling: keep it.
    rate, kept = np.ptp(c[: first + 1]) / (t[first] - t[0]), slope_of(t[first:stop], c[first:stop], noise)[0]
    if t[first] > release and rate < 2 * abs(kept):
        return 0
    # Cut further than the test shows: the faint end of the settling would still tilt the background.
    lasting = int(np.sum(np.abs(settling(t, c, outline, noise)) > 0.0005 * outline.height))
    return int(max(first + min(count - least, count // 2), min(lasting, outline.before.stop - 2 * _FEWEST)))


def settling(t: NDArray, c: NDArray, outline: Outline, noise: float) -> NDArray:
    """What an exponential approach to a level adds to each reading. 0 if those before the curve show none."""
    rows = slice(0, outline.before.stop, outline.before.stop // 2000 + 1)
    age, early = t[rows] - t[0], c[rows]
    time = 0.05 * age[-1]
    for spread in (10, 1.1):
        times = time * np.geomspace(1 / spread, spread, 61)
        decays = np.exp(-age / times[:, None])
        decays -= decays.mean(1, keepdims=True)
        sizes = decays @ early / (decays**2).sum(1)
        best = np.argmax(sizes * (decays @ early))
        time = times[best]
    added = sizes[best] * np.exp((t[0] - t) / time)
    levels_off = time < 0.5 * age[-1] and _is_straight(age, early - added[rows], noise, outline.height)
    return added * levels_off


def _is_straight(t: NDArray, c: NDArray, noise: float, height: float) -> bool:
    """Whether the residuals of a line, singly and in means, are within the noise or too small to matter."""
    residuals = c - np.polyval(np.polyfit(t - t[0], c, 1), t - t[0])
    reach = c.size // 12
    wander = np.abs(running_mean(residuals, reach)).max()
    return bool(
        wander < max(4.5 * noise / np.sqrt(reach + 1), 0.001 * height)
        and np.abs(residuals).max() < max(7 * noise, 0.01 * height)
    )


def shows_drift(t: NDArray, c: NDArray, outline: Outline, noise: float, release: float) -> bool:
    """Whether the background drifts by enough to matter, on evidence that no tracer could have made."""
    least = _MATTERS * outline.height * outline.width / (t[-1] - outline.rise) ** 2

    def is_clear(slope: float, error: float) -> bool:
        return abs(slope) > max(4 * error, least)

    if is_clear(*slope_of(t[t <= release], c[t <= release], noise)):
        return True
    before, after = np.arange(t.size) < outline.before.stop, t > (t[-1] + outline.fall + outline.width) / 2
    if outline.shape != "pulse" or min(before.sum(), after.sum()) < 10:
        return False
    span = t[after].mean() - t[before].mean()
    chord = (c[after].mean() - c[before].mean()) / span
    ends = [slope_of(t[part], c[part], noise) for part in (before, after)]
    if not is_clear(chord, noise * np.sqrt(1 / before.sum() + 1 / after.sum()) / span):
        return False
    # Tracer cannot lower the readings, nor make them rise at one rate at both ends of a record.
    agree = all(abs(slope - chord) < 3 * error + 0.3 * abs(chord) for slope, error in ends)
    weights = np.array([error**-2 for _, error in ends])
    rising = weights @ [slope for slope, _ in ends] > 3 * np.sqrt(weights.sum())
    return bool(agree and (chord < 0 or rising))
