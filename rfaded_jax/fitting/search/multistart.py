"""Descents from several starts, the distinct optima that they reach, and which of those rival the best."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from rfaded_jax.fitting.search.descent import Box, Optimum, SearchOptions, breadth, descend, expand
from rfaded_jax.fitting.search.starts import candidates, first_guess, mirrored, on_the_other_hump
from rfaded_jax.likelihood.calibration import Calibration
from rfaded_jax.likelihood.objective import Expansion
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.wording import counted

Progress = Callable[[str], None]
"""Told, in a few words, what is being done now."""

Optima = list[Optimum]

RIVAL = 4.6
"""An optimum with less of a handicap than this, so over a hundredth as probable as the best, is a rival."""

AHEAD = -0.1
"""A rival with less of a handicap than this is more probable than the best, and not just its equal."""

_HOPELESS = 15.0


def handicap(other: Expansion, best: Expansion) -> float:
    """The log-likelihood by which `other` trails, less whatever it makes up by being broader.

    A delay can ripple in step with the noise. Such an optimum is high, but so narrow that a lower and
    broader one holds more of the probability. Below zero, `other` is the more probable.
    """
    if not math.isfinite(other.loss + best.loss):
        return math.inf
    return other.loss - best.loss - max(float(breadth(other.curvature) - breadth(best.curvature)), 0.0)


def contenders(optima: Optima) -> Optima:
    """The first optimum, and up to three rivals by strength. One that is no optimum must be ahead."""
    behind = [(handicap(other.point, optima[0].point), other) for other in optima[1:]]
    rivals: list[tuple[float, Optimum]] = []
    for lag, other in behind:
        # Skip a rival whose curve is that of one already kept, as along the ridge of a very slow zone.
        gaps = (np.linalg.norm(other.point.standardised - each.point.standardised) for _, each in rivals)
        if lag < (RIVAL if other.converged else AHEAD) and all(gap > 0.1 for gap in gaps):
            rivals.append((lag, other))
    return [optima[0], *(other for _, other in sorted(rivals, key=lambda pair: pair[0])[:3])]


def distinct(calibration: Calibration, optima: Optima) -> Optima:
    """The best first, without those within two standard errors of a better one, as either sees it."""
    kept: Optima = []
    for optimum in sorted(optima, key=lambda optimum: optimum.point.loss):
        gaps = [((optimum.point.z - better.point.z) * calibration.modelled, better) for better in kept]
        if all(gap @ each.point.curvature @ gap >= 4 for gap, better in gaps for each in (better, optimum)):
            kept.append(optimum)
    return kept


def search(
    calibration: Calibration, starts: int, searching: SearchOptions, progress: Progress, known: Optima
) -> Optima:
    """The optima that these many starts reach on the plan, and the `known` ones; the best first."""
    seeds = [first_guess(calibration, calibration.layout.arrays(seed, np.nan)) for seed in calibration.seeds]
    groups, starts = (
        (np.array(seeds)[:, None], len(seeds)) if seeds else (candidates(calibration, starts), starts)
    )
    if known:
        noise = ~calibration.modelled
        groups[..., noise] = known[0].point.z[noise]
    if len(calibration.options.reaches or ()) > 1 and not seeds:
        first = known[0].point.z if known else groups[0, 0]
        groups = _down_the_river(calibration, groups, first, searching, progress)[:, None]
    progress(f"Compiling the model, and fitting from {counted(starts, 'start')}")
    found = distinct(calibration, [*known, *_race(calibration, groups, searching)])
    if not np.isfinite(found[0].point.loss):
        raise InputError(
            "The model is not finite at any starting point. Check the fixed values and starts, "
            "and that the functions of a Problem are finite on its whole domain."
        )
    best = found[0].point
    others = (
        [*mirrored(calibration, best.z), *on_the_other_hump(calibration, best)]
        if starts > 1 and not seeds
        else []
    )
    return distinct(calibration, [*found, *(descend(calibration, z, searching) for z in others)])


def _race(
    calibration: Calibration, groups: np.ndarray, searching: SearchOptions, box: Box | None = None
) -> Optima:
    """The best of each group descends for a while. Those that may still win go on."""
    runs = [descend(calibration, group, searching, steps=searching.heat, box=box) for group in groups]
    found = distinct(calibration, runs)
    for number, run in enumerate(found):
        if not run.converged and run.point.loss - run.gain < found[0].point.loss + _HOPELESS:
            further = descend(calibration, run.point.z, searching, steps=searching.limit - run.steps, box=box)
            found[number] = further._replace(steps=run.steps + further.steps)
    if "tau" in calibration.coordinates.kinds:
        # The misfit ripples in tau. Keep the broad plateau that a descent crossed: it may be more probable.
        passed = (expand(calibration, run.passed) for run in runs)
        found.append(min(passed, key=lambda each: handicap(each.point, found[0].point)))
    ordered = [(run, calibration.coordinates.ordered(run.point.z)) for run in found]
    return distinct(calibration, [run if z is run.point.z else expand(calibration, z) for run, z in ordered])


def _down_the_river(
    calibration: Calibration, groups: np.ndarray, z: np.ndarray, searching: SearchOptions, progress: Progress
) -> Float[np.ndarray, "m p"]:
    """Starts for all reaches together: the best of each reach in turn, and the closest alternatives.

    No start is good in many reaches at once. So each is searched by itself, on the samples that it holds.
    """
    ends, x, alternatives = calibration.options.reaches or (), calibration.observations.x, []
    reach_of_sample, z = np.minimum(np.searchsorted(ends, x), len(ends) - 1), np.array(z)
    places = calibration.coordinates.vector(
        {
            k: np.arange(h.size) if k in calibration.coordinates.scales.by_reach else np.zeros(h.shape) - 1
            for k, h in calibration.coordinates.held.items()
        }
    )
    per_series = calibration.marks(lambda entry: entry.axis == "series")
    for place in range(len(ends)):
        progress(f"Compiling the model, and searching reach {place + 1} of {len(ends)}")
        rows = np.flatnonzero(reach_of_sample == reach_of_sample[reach_of_sample >= place].min())
        box, index = calibration.coordinates.of_reach(place, z)
        part = replace(calibration.on(rows), coordinates=box).planned(calibration.level)
        # The parameters that all reaches share are searched only with the first reach.
        own = (
            (places[index] == place)
            | ((places[index] < 0) & (place == 0) & part.modelled)
            | per_series[index]
        )
        moving = own | ~part.modelled
        trials = np.where(moving, groups[..., index], z[index])
        trials[0, 0] = z[index]
        walls = np.where(moving, box.lower, z[index]), np.where(moving, box.upper, z[index])
        best, *rivals = contenders(_race(part, trials, searching, walls))
        z[index[own]] = best.point.z[own]
        alternatives += [(handicap(each.point, best.point), index[own], each.point.z[own]) for each in rivals]
    z = descend(calibration, z[None], searching).point.z
    points = np.tile(z, (1 + min(len(alternatives), 2), 1))
    for point, (_, index, other) in zip(
        points[1:], sorted(alternatives, key=lambda each: each[0]), strict=False
    ):
        point[index] = other
    return points
