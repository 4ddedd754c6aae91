"""Calibration: search, refine, and say how well the parameters are known."""

from dataclasses import dataclass

import jax
import numpy as np
import optax

from rfaded_jax.data.observations import Observations
from rfaded_jax.fitting.accuracy import Accuracy, measure
from rfaded_jax.fitting.assembly import assemble_result
from rfaded_jax.fitting.descent import Optimum, descend
from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.fitting.profiles import trace_profiles
from rfaded_jax.fitting.rivals import rivals_of
from rfaded_jax.fitting.search import Progress, distinct, search
from rfaded_jax.fitting.starts import first_guess, rescaled, usual_starts
from rfaded_jax.fitting.uncertainty import analyse
from rfaded_jax.likelihood.calibration import Calibration, Linearisation
from rfaded_jax.likelihood.setup import Setup, set_up
from rfaded_jax.likelihood.thinning import thin
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.options import Options
from rfaded_jax.prediction.resolution import Exact, Resolution


@dataclass(frozen=True)
class SearchOptions:
    """How a fit searches. `fit` describes each field."""

    optimizer: optax.GradientTransformation | None = None
    starts: int | None = None
    steps: int | None = None
    profile: bool | None = None

    def __post_init__(self) -> None:
        for name in ("starts", "steps"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, int | np.integer) and value >= 1):
                raise InputError(f"{name} = {value!r} is out of range. Give a whole number, 1 or more.")
        if self.optimizer is not None and not isinstance(self.optimizer, optax.GradientTransformation):
            raise InputError("optimizer is not an optax optimiser. Give one such as optax.adam(0.02).")

    @property
    def limit(self) -> int:
        """The most steps of one descent."""
        return self.steps or (300 if self.optimizer is None else 3000)

    def descend(self, calibration: Calibration, start: Linearisation) -> Optimum:
        """One descent to the optimum."""
        return descend(calibration, start, steps=self.limit, optimizer=self.optimizer)


def calibrate(
    observations: Observations, options: Options, searching: SearchOptions, progress: Progress
) -> FitResult:
    """Fit the model of `options` to the observations, in float64."""
    with jax.enable_x64():
        progress("Looking for the plume in the data")
        setup = set_up(observations, options)
        calibration, optima = _find(setup, searching, progress)
        for last in (False, False, True):
            calibration, optima, accuracy = _refine(setup, calibration, optima, searching, progress)
            every = searching.profile if optima[0].converged else False
            profiles, better = trace_profiles(setup, calibration, optima[0].point, every, progress)
            if better is None or last:
                break
            start = calibration.linearise(calibration.coordinates.locate({}, better))
            optima = distinct(calibration, [searching.descend(calibration, start), *optima])
        return assemble_result(setup, calibration, optima, accuracy, profiles, searching.limit)


def _find(setup: Setup, searching: SearchOptions, progress: Progress) -> tuple[Calibration, list[Optimum]]:
    """Search on the cheapest stand-in: a thinned record, and the transform solution where it applies."""
    starts = searching.starts or (usual_starts(setup) if searching.optimizer is None else 3)
    scouted = setup.options.problem is None and setup.options.domain == "line" and starts > 1
    resolution = Exact() if setup.method == "exact" or scouted else _mesh(setup, first_guess(setup))
    sample = thin(setup.observations, 200 if setup.costly else 600)
    calibration = setup.calibration(resolution, sample)
    optima = search(
        setup,
        calibration,
        starts=starts,
        steps=searching.limit,
        optimizer=searching.optimizer,
        progress=progress,
    )
    if resolution.method == setup.method and sample is setup.observations:
        if optima[0].converged:
            optima[0] = searching.descend(calibration, optima[0].point)
        return calibration, optima
    if resolution.method != setup.method:
        resolution = _mesh(setup, optima[0].point.z)
    progress(f"Compiling and fitting {len(setup.observations):,} samples with the {resolution}")
    calibration = setup.calibration(resolution)
    return calibration, _again(setup, calibration, optima, searching)


def _mesh(setup: Setup, z: np.ndarray) -> Resolution:
    calibration = setup.calibration(Exact())
    return setup.forward.mesh(calibration.values(z), calibration.points, setup.options.grid)


def _again(
    setup: Setup, calibration: Calibration, optima: list[Optimum], searching: SearchOptions
) -> list[Optimum]:
    """Carry the best optimum and its rivals over to a changed calibration."""
    carried: list[Optimum] = []
    for optimum in (optima[0], *rivals_of(optima)):
        z = optimum.point.z
        start = min(calibration.linearise(z), rescaled(setup, calibration, z), key=lambda point: point.loss)
        stays = optimum.plateau and start.loss > carried[0].point.loss
        carried.append(optimum._replace(point=start) if stays else searching.descend(calibration, start))
    if not np.isfinite(min(optimum.point.loss for optimum in carried)):
        raise InputError(
            f"The {calibration.forward.resolution} is not finite at the fitted values. Try the other method."
        )
    return distinct(calibration, carried)


def _refine(
    setup: Setup,
    calibration: Calibration,
    optima: list[Optimum],
    searching: SearchOptions,
    progress: Progress,
) -> tuple[Calibration, list[Optimum], Accuracy]:
    """Make the method finer until that no longer moves the parameters, or can go no further."""
    while True:
        progress(f"Checking the {calibration.forward.resolution} against a finer one")
        best = optima[0].point
        accuracy = measure(calibration, best, analyse(calibration, best, setup.parameters.table))
        settled = sum(accuracy.errors.values()) <= 1
        finer = None if settled else calibration.forward.resolution.refined(accuracy.errors)
        if finer is None:
            return calibration, optima, accuracy
        progress(f"Compiling and fitting again with a finer {finer}")
        calibration = calibration.at(finer)
        optima = _again(setup, calibration, optima, searching)
