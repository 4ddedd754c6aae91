"""Profile likelihoods: the best fit with one parameter held, as that parameter moves."""

import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from rfaded_jax.fitting.reweighting import Keeps
from rfaded_jax.fitting.search.descent import Optimum, SearchOptions, descend
from rfaded_jax.fitting.search.multistart import Progress
from rfaded_jax.fitting.search.polish import polish
from rfaded_jax.fitting.search.starts import first_guess
from rfaded_jax.fitting.uncertainty import Uncertainty, analyse
from rfaded_jax.likelihood.calibration import Calibration
from rfaded_jax.likelihood.objective import Expansion
from rfaded_jax.prediction.resolution import Mesh

_WALK, _ENOUGH = SearchOptions(steps=100), 2e-3
_MOST_POINTS = 16


@dataclass(frozen=True, eq=False)
class Profile:
    """The profile likelihood of one parameter.

    Attributes:
        values: Where it was held, in increasing order.
        deviance: Twice the log-likelihood that is lost there, with the other parameters refitted.
        threshold: The deviance at the ends of the 95% interval.
        interval: That interval. Where the threshold is never reached, it ends with the range.
    """

    values: Float[np.ndarray, " m"]
    deviance: Float[np.ndarray, " m"]
    threshold: float
    interval: tuple[float, float]
    _ends: tuple[dict[str, float], ...] = ()


def misleads(interval: tuple[float, float], value: float, reach: float) -> bool:
    """Whether a profile's interval goes well beyond the `reach` that the standard error gives."""
    return bool(max(abs(end - value) for end in interval) > 1.6 * reach)


def trace_profiles(
    calibration: Calibration, optimum: Optimum, every: bool | None, keeps: Keeps, progress: Progress
) -> tuple[dict[str, Profile], np.ndarray | None]:
    """The profiles, or else a better point that was met on the way.

    `every` asks for all or none. By default, where it is cheap, the loose parameters are traced. If
    that shows the misfit to be no parabola, so are the others, whose errors lean on theirs.
    """
    best = optimum.point
    if every is False or not (every or _is_cheap(calibration, best)):
        return {}, None
    values = calibration.values(best.z)
    errors = analyse(calibration, optimum)
    modelled = np.flatnonzero(calibration.marks(lambda entry: entry.modelled and not entry.is_wave)).tolist()
    doubt = bool((~errors.determined | (errors.looseness >= 1))[modelled].any())
    restart = first_guess(calibration, {}) if doubt else None

    def is_loose(i: int) -> bool:
        return errors.looseness[i] > 0.2 and calibration.forward.shapes_signal(
            calibration.layout[errors.names[i]].kind
        )

    profiles = {}
    for i in sorted(modelled, key=lambda i: not is_loose(i)):
        name = errors.names[i]
        # There can be hundreds of masses, one for each series.
        if errors.determined[i] and (
            every or is_loose(i) or (doubt and calibration.layout[name].axis != "series")
        ):
            progress(f"Tracing the profile likelihood of {name}")
            profiles[name], better = trace_profile(calibration, optimum, errors, name, keeps, restart)
            if better is not None:
                return {}, better
            doubt |= misleads(profiles[name].interval, values[name], errors.quantile * errors.stderr[i])
    return {name: profiles[name] for name in errors.names if name in profiles}, None


def _is_cheap(calibration: Calibration, best: Expansion) -> bool:
    resolution, box = calibration.forward.resolution, calibration.coordinates
    # If a mass has hit the limit of the search, that limit and not the data would end each profile.
    if np.any((best.z >= box.upper) & calibration.marks(lambda entry: entry.row.transform == "log")):
        return False
    if calibration.smoothness or len(calibration.parts) > 3:
        return False
    if isinstance(resolution, Mesh):
        # The grid's window on the open line was checked at the optimum only, and a profile goes far.
        return resolution.window is None and resolution.grid.nx * resolution.grid.nt <= 2**15
    most = 200 if calibration.costly else 2000
    return len(calibration.observations) <= most and len(calibration.options.reaches or ()) < 2


def trace_profile(
    calibration: Calibration,
    optimum: Optimum,
    errors: Uncertainty,
    name: str,
    keeps: Keeps,
    restart: np.ndarray | None,
) -> tuple[Profile, np.ndarray | None]:
    """Walk out to both sides of the optimum. Also gives a better point, if one is met on the way.

    Far out on a ridge the misfit is too flat for a descent to find the way back, and the walk would
    end too soon. `restart` is a fresh start, from which each end is then tried again.
    """
    best, box, (kind, parameter, *_) = optimum.point, calibration.coordinates, calibration.layout[name]
    i, centre = errors.names.index(name), calibration.values(best.z)[name]
    # The plan's defect changes slowly, but its slopes would mislead on a long walk.
    defect = optimum.defect._replace(slopes=0 * optimum.defect.slopes)
    # With a fitted noise level this is the F test of least squares.
    threshold, n = errors.quantile**2, calibration.detected
    if errors.inflation[i] > 1 + 1e-9:
        threshold = n * math.log1p(threshold * errors.inflation[i] / n)

    in_logs = parameter.transform == "log"
    unit = float(np.max(box.scales.frame(kind, box.values(best.z))[1]))
    if parameter.prior[0] == "Uniform":
        walls, longest = parameter.prior[1:], 0.15
    elif in_logs:
        walls, longest = (math.log(centre) - 14, math.log(centre) + 14), 1.0
    else:
        walls, longest = (parameter.lower, parameter.upper), 0.5 * max(abs(centre), 0.1 * unit)
    origin = math.log(centre) if in_logs else centre
    first = min(0.8 * errors.stderr[i] / (centre if in_logs else 1.0), longest)

    def natural(position: float) -> float:
        return math.exp(position) if in_logs else position

    points, ends, lowest, better, furthest = {centre: 0.0}, [], best.loss - 0.01, None, []
    for side, wall, end in ((-1, walls[0], parameter.lower), (1, walls[1], parameter.upper)):
        position, root, z, trend, step = origin, 0.0, best.z, np.zeros_like(best.z), first
        inside = calibration.values(best.z)
        for _ in range(_MOST_POINTS):
            if position == wall:
                break
            trial = max(position - step, wall) if side < 0 else min(position + step, wall)
            held = calibration.holding(name, natural(trial))
            moved = abs(trial - position)
            found = polish(
                held, descend(held, z + trend * moved, _WALK, _ENOUGH, defect=defect), _WALK, _ENOUGH
            ).point
            if restart is not None and 2 * (found.loss - best.loss) > threshold:
                again = descend(held, restart[None], _WALK, _ENOUGH, defect=defect)
                fresh = polish(held, again, _WALK, _ENOUGH).point if again.point.loss < found.loss else found
                reached = box.locate(held.coordinates.values(fresh.z))
                if fresh.loss < found.loss - 0.1 and box.ordered(reached) is reached:
                    found, z = fresh, fresh.z
                    # The points so far on this side may have been stuck too.
                    lost = 2 * (fresh.loss - best.loss)
                    points = {at: d for at, d in points.items() if side * (at - centre) <= 0 or d <= lost}
            deviance = 2 * (found.loss - best.loss)
            new_root = math.sqrt(max(deviance, 0.0))
            if found.loss < lowest and keeps(found):
                lowest, better = found.loss, box.locate(held.coordinates.values(found.z))
            if new_root > root + 1.5 and moved > 0.02 * first:
                step = moved / 3
                continue
            points[natural(trial)] = deviance
            if deviance > threshold:
                share = (math.sqrt(threshold) - root) / (new_root - root)
                end, outside = natural(position + share * (trial - position)), held.values(found.z)
                inside = {key: value + share * (outside[key] - value) for key, value in inside.items()}
                break
            step = moved * float(np.clip(0.8 / max(new_root - root, 1e-9), 0.5, 3.0))
            step = min(step, longest) if parameter.prior[0] == "Uniform" else step
            position, root, trend, z = trial, new_root, (found.z - z) / moved, found.z
            inside = held.values(found.z)
        ends.append(float(end))
        furthest.append(inside)
    values = np.array(sorted(value for value, deviance in points.items() if math.isfinite(deviance)))
    deviances = np.array([points[value] for value in values])
    return Profile(values, deviances, threshold, (ends[0], ends[1]), tuple(furthest)), better
