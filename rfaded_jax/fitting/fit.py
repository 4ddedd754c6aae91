"""Calibration: search, refine, and say how well the parameters are known."""

import math
from dataclasses import dataclass, replace
from functools import partial

import jax
import numpy as np
import optax

from rfaded_jax.fitting.accuracy import measure
from rfaded_jax.fitting.assembly import assemble_result
from rfaded_jax.fitting.descent import NEAR, Keeps, Optima, Optimum, descend
from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.fitting.profiles import trace_profiles
from rfaded_jax.fitting.reweighting import allow_for_correlation, keeps_the_peak, plainly_weighted, reweight
from rfaded_jax.fitting.search import Progress, contenders, distinct, search
from rfaded_jax.fitting.starts import first_guess, rescaled, usual_starts
from rfaded_jax.likelihood.calibration import Calibration, Linearisation
from rfaded_jax.likelihood.rough_fit import thin
from rfaded_jax.likelihood.setup import set_up
from rfaded_jax.model.errors import InputError, require_count
from rfaded_jax.model.parameters import is_noise
from rfaded_jax.prediction.resolution import Accuracy, Exact, Resolution, refine


@dataclass(frozen=True)
class SearchOptions:
    """How a fit searches. `fit` describes each field."""

    optimizer: optax.GradientTransformation | None = None
    starts: int | None = None
    steps: int | None = None
    profile: bool | None = None

    def __post_init__(self) -> None:
        for name, most in (("starts", 1000), ("steps", math.inf)):
            if getattr(self, name) is not None:
                require_count(name, getattr(self, name), 1, most)
        if isinstance(self.optimizer, optax.MultiSteps):
            object.__setattr__(self, "optimizer", self.optimizer.gradient_transformation())
        if self.optimizer is not None and not isinstance(self.optimizer, optax.GradientTransformation):
            raise InputError("optimizer is not an optax optimiser. Give one such as optax.adam(0.02).")

    @property
    def limit(self) -> int:
        """The most steps of one descent."""
        return self.steps or (300 if self.optimizer is None else 3000)

    def descend(self, calibration: Calibration, start: Linearisation, enough: float | None = None) -> Optimum:
        """One descent to the optimum, or until less than `enough` is left to gain."""
        return descend(calibration, start, steps=self.limit, optimizer=self.optimizer, enough=enough)


def calibrate(calibration: Calibration, searching: SearchOptions, progress: Progress) -> FitResult:
    """Find the best parameters and their errors, in float64."""
    with jax.enable_x64():
        calibration, optima, keeps = _find(calibration, searching, progress)
        for last in (False, False, True):
            calibration, optima, accuracy = _refine(calibration, optima, searching, progress)
            discounted, weighed = allow_for_correlation(calibration, optima)
            every = searching.profile if optima[0].converged else False
            profiles, better = trace_profiles(discounted, weighed[0].point, every, keeps, progress)
            if better is None or last:
                break
            found = searching.descend(
                calibration, calibration.linearise(calibration.coordinates.locate({}, better))
            )
            if not keeps(found.point):
                break
            optima = distinct(calibration, [found, *optima])
        return assemble_result(discounted, weighed, accuracy, profiles, searching.limit)


def _find(
    whole: Calibration, searching: SearchOptions, progress: Progress
) -> tuple[Calibration, Optima, Keeps]:
    """Search on the cheapest stand-in: a thinned record, and the transform solution where it applies."""
    starts = searching.starts or (usual_starts(whole) if searching.optimizer is None else 3)
    scouted = whole.options.problem is None and whole.options.domain == "line" and starts > 1
    resolution = Exact() if whole.method == "exact" or scouted else _mesh(whole, first_guess(whole))
    cheap = plainly_weighted(whole.on(thin(whole.observations, 200 if whole.costly else 600)).at(resolution))
    carry = partial(_again, searching=searching, enough=NEAR)

    def explore(calibration: Calibration, known: Optima) -> Optima:
        return search(calibration, starts, searching.limit, searching.optimizer, progress, known)

    plain = explore(cheap, _evenly_weighted(cheap, searching, progress))
    keeps = keeps_the_peak(cheap, plain[0].point)
    calibration, optima = reweight(cheap, plain, keeps, carry, explore)
    if resolution.method != whole.method or cheap.observations is not whole.observations:
        resolution = resolution if resolution.method == whole.method else _mesh(whole, optima[0].point.z)
        progress(f"Compiling and fitting {len(whole.observations):,} samples with the {resolution}")
        whole, scouts = plainly_weighted(whole.at(resolution)), contenders(optima)
        plain = carry(whole, contenders(plain))
        keeps = keeps_the_peak(whole, plain[0].point)
        calibration, optima = reweight(
            whole, plain, keeps, carry, lambda at, own: distinct(at, own + carry(at, scouts))
        )
    if optima[0].converged:
        optima[0] = searching.descend(calibration, optima[0].point)
    return calibration, optima, keeps


def _evenly_weighted(calibration: Calibration, searching: SearchOptions, progress: Progress) -> Optima:
    """With reaches, an optimum to begin from. Weights that hardly see a station lose its curve."""
    options = calibration.options
    if (
        len(options.reaches or ()) < 2
        or options.noise == "mixed"
        or calibration.observations.sigma is not None
    ):
        return []
    fix, start = (
        {n: v for n, v in given.items() if not is_noise(n)} for given in (options.fix, options.start)
    )
    free = [name for name in options.free if not is_noise(name)]
    mixed = replace(options, noise="mixed", correlated=False, fix=fix, start=start, free=free)
    even = plainly_weighted(set_up(calibration.observations, mixed))
    found = even.values(search(even, 1, searching.limit, None, progress, [])[0].point.z)
    values = calibration.values(first_guess(calibration)) | {
        n: v for n, v in found.items() if not is_noise(n)
    }
    return [
        searching.descend(
            calibration, rescaled(calibration, calibration.coordinates.locate({}, values)), NEAR
        )
    ]


def _mesh(calibration: Calibration, z: np.ndarray) -> Resolution:
    return calibration.forward.mesh(calibration.values(z), calibration.points, calibration.options.grid)


def _again(
    calibration: Calibration, optima: Optima, searching: SearchOptions, enough: float | None = None
) -> Optima:
    """Carry optima over to a changed calibration."""
    carried: Optima = []
    for optimum in optima:
        z = np.minimum(optimum.point.z, calibration.coordinates.upper)
        start = min(calibration.linearise(z), rescaled(calibration, z), key=lambda point: point.loss)
        stays = optimum.plateau and start.loss > carried[0].point.loss
        carried.append(
            optimum._replace(point=start) if stays else searching.descend(calibration, start, enough)
        )
    if not np.isfinite(min(optimum.point.loss for optimum in carried)):
        raise InputError(
            f"The {calibration.forward.resolution} is not finite at the fitted values. Try the other method."
        )
    return distinct(calibration, carried)


def _refine(
    calibration: Calibration, optima: Optima, searching: SearchOptions, progress: Progress
) -> tuple[Calibration, Optima, Accuracy]:
    """Make the method finer until that no longer moves the parameters, or can go no further."""

    def check(resolution: Resolution) -> Accuracy:
        progress(f"Checking the {resolution} against a finer one")
        return measure(calibration, optima[0].point)

    def go_on(finer: Resolution) -> None:
        nonlocal calibration, optima
        progress(f"Compiling and fitting again with a finer {finer}")
        calibration = calibration.at(finer)
        optima = _again(calibration, contenders(optima), searching)

    accuracy = refine(calibration.forward.resolution, check, go_on)[1]
    return calibration, optima, accuracy
