"""Starting points, spread over what is plausible for the data's scales."""

import numpy as np
from jaxtyping import Float

from rfaded_jax.fitting.search.descent import GROUP
from rfaded_jax.likelihood.calibration import Calibration
from rfaded_jax.likelihood.objective import Expansion
from rfaded_jax.likelihood.zone_moments import KINDS, ZoneMoments
from rfaded_jax.model.layout import Values
from rfaded_jax.model.tracing import Scalar
from rfaded_jax.prediction.plan import Whole

# Logarithms of a zone's residence time and odds, and of the variance and the travel time of the whole.
_MOMENTS = {"exchange": (-3.5, 1.5), "storage": (-2.0, 3.0), "k_beta": (-0.3, 1.0), "velocity": (-0.3, 0.7)}


def usual_starts(calibration: Calibration) -> int:
    """How many starts a model gets: most for the delay, whose misfit has several minima."""
    return 3 + sum(calibration.layout.first(kind).row.more_starts for kind in calibration.coordinates.kinds)


def first_guess(calibration: Calibration, given: Values | None = None) -> Float[np.ndarray, " p"]:
    """Nearly classical values, but for those that are `given`; by default the user's starts."""
    given = calibration.layout.arrays(calibration.parameters.start, np.nan) if given is None else given
    return calibration.coordinates.locate(given, _centre(calibration))


def candidates(calibration: Calibration, starts: int) -> Float[np.ndarray, "starts group p"]:
    """For each start a group of points to pick from. The user's values lead the first, and every second."""
    box, own_problem = calibration.coordinates, calibration.options.problem is not None
    group = GROUP // 2 if isinstance(calibration.plan, Whole) and not own_problem else GROUP
    rows = {kind: calibration.layout.first(kind).row for kind in box.kinds}
    varied = [kind for kind in rows if rows[kind].starts[1:] or kind in ("velocity", "x0", "t0")]
    shares = _strata(sorted(varied, key=lambda kind: -rows[kind].more_starts), starts, group)
    # Arrays have a column for each point.
    numbers = {kind: np.asarray(number)[..., None] for kind, number in _centre(calibration).items()}
    drift = (5.0 if own_problem else 0.5) * np.asarray(box.scales.time / box.scales.age)[..., None]
    drift = drift if "velocity" in box.scales.by_reach else drift.flat[0]
    for kind, share in shares.items():
        if kind in ("velocity", "x0", "t0"):
            numbers[kind] = numbers[kind] + (2 * share - 1) * (drift if kind == "velocity" else 0.5)
        else:
            low, high = (0.01, 50.0) if own_problem and kind == "k_beta" else rows[kind].starts[1:]
            numbers[kind] = (
                low + (high - low) * share
                if rows[kind].transform == "linear"
                else low * (high / low) ** share
            )
    if {"exchange", "storage"} <= set(shares) and not own_problem:
        numbers |= _in_moments(calibration, shares, numbers)
    shapes = {kind: (*box.held[kind].shape, starts * group) for kind in box.kinds}
    z = box.vector(
        {kind: np.broadcast_to(box.stretched(kind, numbers[kind]), shapes[kind]) for kind in box.kinds}
    ).T
    z = np.clip(z, box.lower, box.upper).reshape(starts, group, -1)
    z[0, 0] = first_guess(calibration, {})
    if calibration.parameters.start:
        given = calibration.layout.arrays(calibration.parameters.start, np.nan)
        z[::2] = [
            [box.locate(given, {k: box.number(k, point) for k in box.kinds}) for point in row]
            for row in z[::2]
        ]
    return z


def mirrored(calibration: Calibration, z: Float[np.ndarray, " p"]) -> list[Float[np.ndarray, "1 p"]]:
    """The same flow the other way, which one station that sees little drift may fit with another mass."""
    plume, x = calibration.plume, calibration.observations.x
    if "velocity" not in calibration.names or np.ptp(x) > 0 or calibration.options.reaches:
        return []
    peclet = abs(plume.velocity * (x[0] - plume.x0)) * plume.age / plume.length**2
    return [np.where(np.array(calibration.names) == "velocity", -z, z)[None]] if peclet < 2 else []


def on_the_other_hump(calibration: Calibration, best: Expansion) -> list[Float[np.ndarray, "1 p"]]:
    """A flow that takes the peak to where the best curve leaves a second one unexplained."""
    data, plume, box = calibration.observations, calibration.plume, calibration.coordinates
    if "velocity" not in calibration.names or calibration.options.reaches:
        return []
    model = best.model[: len(data)]
    hump = np.argmax(np.where(data.censored, 0.0, data.c - model))
    peak = np.argmax(np.where(calibration.series == calibration.series[hump], model, -np.inf))
    ages = data.t[[peak, hump]] - plume.t0
    if data.c[hump] - model[hump] < (model[peak] - model.min()) / 2 or ages.min() <= 0:
        return []
    values, (own, other) = box.values(best.z), (data.x[[peak, hump]] - plume.x0) / ages
    return [box.locate(values | {"velocity": values["velocity"] + other - own})[None]]


def _strata(kinds: list[str], starts: int, group: int) -> dict[str, np.ndarray]:
    """Shares of each span. Screening favours nearly classical curves, so each group keeps to a part.

    The groups divide the first span among them, and take the halves of the second in turn.
    """
    rng, count = np.random.default_rng(0), starts * group
    cells = {kind: np.arange(count) if kind == kinds[0] else rng.permutation(count) for kind in kinds}
    shares = {kind: (cell + rng.random(count)) / count for kind, cell in cells.items()}
    for kind in kinds[1:2] if starts > 1 else ():
        shares[kind] = (shares[kind] + np.arange(count) // group % 2) / 2
    return shares


def _in_moments(calibration: Calibration, shares: dict, numbers: dict) -> dict[str, np.ndarray]:
    """Zones of all speeds and sizes, each with the dispersion and velocity that keep the curve in place."""
    box, plume = calibration.coordinates, calibration.plume
    link = ZoneMoments.of(plume, np.zeros(1))
    link = ZoneMoments(*(np.reshape(part, (-1, 1)) for part in link))
    u = {kind: low + (high - low) * shares.get(kind, 0.3) for kind, (low, high) in _MOMENTS.items()}
    u["velocity"] = u["velocity"] / link.age
    table = link.numbers(np.array(np.broadcast_arrays(*u.values(), 0.0)))[0]
    found = dict(zip(KINDS[:4], table, strict=False))
    found["velocity"] = found["velocity"] * np.reshape(plume.velocity * plume.time / plume.length, (-1, 1))
    if "total_retardation" in box.fixed:
        found |= {kind: found[kind] / (1 + table[1]) for kind in ("exchange", "storage")}
    return {
        kind: rows if kind in box.scales.by_reach else rows[0]
        for kind, rows in found.items()
        if kind in numbers
    }


def _centre(calibration: Calibration) -> dict[str, Scalar]:
    box, plume = calibration.coordinates, calibration.plume
    rows = {kind: calibration.layout.first(kind).row for kind in box.kinds}
    centre = {
        kind: row.starts[0] if row.starts else float(row.transform != "linear") for kind, row in rows.items()
    }
    speed = plume.velocity * plume.time / plume.length
    velocity = speed if "velocity" in box.scales.by_reach else np.ravel(speed)[0]
    own = {"velocity": velocity, "duration": plume.duration / np.ravel(plume.time)[0]}
    return {
        kind: own.get(kind, number) if rows[kind].role != "own" else number for kind, number in centre.items()
    }
