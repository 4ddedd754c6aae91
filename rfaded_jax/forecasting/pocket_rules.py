"""Two rules that forecast a peak from the one at the station above, and the score that compares intervals."""

import math

from scipy.special import ndtri

from rfaded_jax.model.errors import tails

# The standard deviations of the rules' errors in the logarithm, on 18 dye tests of the USGS.
_PACE_SPREAD, _HEIGHT_SPREAD = 0.35, 0.25


def pocket_rules(time: float, height: float, ratio: float, level: float) -> dict[str, tuple[float, float]]:
    """The intervals at `ratio` times the distance: the speed stays, and the height falls as 1 / distance.

    Times count from the release, and heights from the background.
    """
    z = float(ndtri(tails(level)[1]))
    pace, fall = math.exp(z * _PACE_SPREAD), math.exp(z * _HEIGHT_SPREAD)
    return {
        "peak_concentration": (height / ratio / fall, height / ratio * fall),
        "peak_time": (time * (1 + (ratio - 1) / pace), time * (1 + (ratio - 1) * pace)),
    }


def interval_score(interval: tuple[float, float], measured: float, level: float) -> float:
    """The width plus 2 / (1 - level) times any miss, in the logarithm (Gneiting and Raftery 2007).

    Lower is better. It is infinite for an interval that reaches 0 or infinity.
    """
    if not 0 < interval[0] <= interval[1] < math.inf:
        return math.inf
    lower, upper = (math.log(end / measured) for end in interval)
    return upper - lower + 2 / (1 - level) * max(lower, -upper, 0.0)
