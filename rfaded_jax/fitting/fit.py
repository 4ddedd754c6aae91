"""Calibration: search on a plan, let the full solver correct it, and say how well the values are known."""

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from rfaded_jax.fitting.assembly import assemble_result
from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.fitting.profiles import trace_profiles
from rfaded_jax.fitting.reweighting import Keeps, allow_for_correlation, settle_weights
from rfaded_jax.fitting.search.descent import NEAR, REACHED, Optimum, SearchOptions, descend, expand
from rfaded_jax.fitting.search.multistart import Optima, Progress, contenders, distinct, search
from rfaded_jax.fitting.search.polish import is_sound, measure, polish, solved
from rfaded_jax.fitting.search.seeds import seeded
from rfaded_jax.fitting.search.smoothness import settle_smoothness
from rfaded_jax.fitting.search.starts import first_guess, usual_starts
from rfaded_jax.likelihood.calibration import Calibration
from rfaded_jax.likelihood.rough_fit import thin
from rfaded_jax.model.errors import InputError
from rfaded_jax.prediction.methods import finer_remedy
from rfaded_jax.prediction.plan import FINEST
from rfaded_jax.prediction.resolution import Accuracy, Resolution, refine

_SEARCHED = 500  # The most samples that a search from many starts sees.
# If a finer solver changes the log-likelihood by this much, the search has fitted its own error.
_ARTEFACT = 2.0


def calibrate(calibration: Calibration, searching: SearchOptions, progress: Progress) -> FitResult:
    """Find the best parameters and their errors, in float64. Weights that are settled already are kept."""
    # The matrices are small, and on a busy machine the threads of BLAS only wait for each other.
    with jax.enable_x64(), threadpool_limits(1, "blas"):
        calibration, optima, keeps, accuracy = _find(calibration, searching, progress)
        for last in (False, False, True):
            calibration, optima, accuracy = _refine(calibration, optima, accuracy, searching, progress)
            discounted, weighed = allow_for_correlation(calibration, optima)
            every = searching.profile if optima[0].converged else False
            profiles, better = trace_profiles(discounted, weighed[0], every, keeps, progress)
            if better is None or last:
                break
            found = polish(calibration, expand(calibration, better), searching, REACHED)
            if not keeps(found.point):
                break
            optima = distinct(calibration, [found, *optima])
            accuracy = measure(calibration, optima[0])
        return assemble_result(discounted, weighed, accuracy, profiles, searching.limit)


def _find(
    whole: Calibration, searching: SearchOptions, progress: Progress
) -> tuple[Calibration, Optima, Keeps, Accuracy]:
    """Search on ever finer plans, until the full solver bears one out.

    On the open line the transform solution does that for a grid, which then takes over.
    """

    def alone(part: Calibration) -> tuple[Calibration, Optimum]:
        calibration, _, optima = _explore(
            _meshed(seeded(part, alone, searching)).planned(0), [], searching, progress
        )
        return calibration, optima[0]

    whole, optima = _meshed(seeded(whole, alone, searching)), Optima()
    for level in range(FINEST + 1):
        calibration, keeps, optima = _explore(whole.planned(level), optima, searching, progress)
        whole = whole.weighted(whole.weighting._replace(smoothness=calibration.smoothness))
        optima, resolution = _polished(calibration, optima, searching, progress), whole.forward.resolution
        scouting = resolution.method != whole.method
        accuracy = Accuracy(0.0, {}) if scouting else measure(calibration, optima[0])
        if calibration.is_solver or (accuracy.loss < _ARTEFACT and is_sound(calibration, optima[0])):
            break
        if accuracy.loss >= _ARTEFACT and np.isfinite(optima[0].point.loss):
            whole = whole.at(resolution.refined(accuracy.errors) or resolution)
    if scouting:
        calibration = calibration.at(_mesh(calibration, optima[0].point.z))
        optima = _polished(calibration, optima, searching, progress)
        accuracy = measure(calibration, optima[0])
    return calibration, optima, keeps, accuracy


def _explore(
    whole: Calibration, known: Optima, searching: SearchOptions, progress: Progress
) -> tuple[Calibration, Keeps, Optima]:
    """The weights, and the optima of one plan. A long record is thinned while many starts are tried."""
    starts = searching.starts or (usual_starts(whole) if searching.optimizer is None else 3)
    most = 200 if whole.costly else _SEARCHED * len(whole.options.reaches or [None])
    most *= len(whole.parts) or 1
    cheap = (
        whole
        if len(whole.observations) <= most
        else whole.on(thin(whole.observations, most)).planned(whole.level)
    )
    calibration, keeps, plain, optima = settle_weights(
        cheap, known, searching, lambda at, found: search(at, starts, searching, progress, found)
    )
    if cheap is not whole:
        progress(f"Fitting all {len(whole.observations):,} samples")
        calibration, keeps, _, optima = settle_weights(
            whole, contenders(plain), searching, None, contenders(optima)
        )
    if calibration.smoothness:
        # Weights that were settled under too smooth a function took its misfit for noise.
        calibration, best = settle_smoothness(calibration, optima[0], searching, progress)
        calibration, keeps, _, optima = settle_weights(calibration, [best], searching, None)
        calibration, best = settle_smoothness(calibration, optima[0], searching, progress)
        optima = [best]
    return calibration, keeps, optima


def _meshed(whole: Calibration) -> Calibration:
    """With a first mesh, where the search itself needs one."""
    needed = whole.method == "grid" and not whole.on_the_open_line
    given = whole.layout.arrays(whole.seeds[0], np.nan) if whole.seeds else None
    return whole.at(_mesh(whole, first_guess(whole, given))) if needed else whole


def _mesh(calibration: Calibration, z: np.ndarray) -> Resolution:
    return calibration.forward.mesh(
        calibration.coordinates.values(z), calibration.points, calibration.series, calibration.options.grid
    )


def _polished(
    calibration: Calibration, optima: Optima, searching: SearchOptions, progress: Progress
) -> Optima:
    """The contenders, as the full solver has them. A broad stretch that is no optimum stays where it is."""
    progress(f"Compiling the {calibration.forward.resolution}, and checking the optimum")
    best, *rivals = contenders(optima)
    found = [
        polish(calibration, each, searching, NEAR) if each.converged else solved(calibration, each.point.z)
        for each in rivals
    ]
    first = polish(calibration, best, searching, REACHED)
    if best.converged and not first.converged and searching.steps is None:
        # The plan's curvature is too far from the solver's to converge, so descend on the solver itself.
        first = solved(
            calibration, descend(calibration.unplanned(), first.point.z, searching, REACHED).point.z
        )
    found = distinct(calibration, [first, *found])
    if found[0] is not first:
        found = distinct(calibration, [polish(calibration, found[0], searching, REACHED), *found[1:]])
    return found


def _refine(
    calibration: Calibration, optima: Optima, accuracy: Accuracy, searching: SearchOptions, progress: Progress
) -> tuple[Calibration, Optima, Accuracy]:
    """Make the method finer until that no longer moves the parameters, or can go no further."""

    def check(resolution: Resolution) -> Accuracy:
        if not np.isfinite(optima[0].point.loss):
            raise InputError(
                f"The {resolution} is not finite at the fitted values. {finer_remedy(calibration.options)}"
            )
        return accuracy

    def go_on(finer: Resolution) -> None:
        nonlocal calibration, optima, accuracy
        calibration = calibration.at(finer)
        optima = _polished(calibration, optima, searching, progress)
        accuracy = measure(calibration, optima[0])

    refine(calibration.forward.resolution, check, go_on)
    return calibration, optima, accuracy
