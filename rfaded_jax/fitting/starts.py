"""Starting points, spread over what is plausible for the data's scales."""

import math

import numpy as np
from jaxtyping import Float

from rfaded_jax.likelihood.calibration import Calibration, Linearisation
from rfaded_jax.likelihood.setup import Setup
from rfaded_jax.model.experiment import Experiment
from rfaded_jax.model.parameters import kind_of

# Dimensionless: (nearly classical, lowest, highest). The first of these that is free is stratified.
_PLAUSIBLE = {
    "tau": (0.5, 0.05, 5.0),
    "gamma": (0.5, 0.15, 0.9),
    "alpha": (0.5, 0.1, 0.9),
    "beta": (1.8, 1.1, 2.0),
    "skew": (0.0, -1.0, 1.0),
    "k_beta": (1.0, 0.1, 3.0),
    "k_alpha": (0.03, 0.005, 1.0),
    "k_gamma": (0.2, 0.03, 5.0),
    "decay": (0.1, 0.01, 1.0),
    "width": (0.5, 0.1, 1.5),
}
_OTHERS = {"retardation": 1.0, "noise_factor": 1.0, "correlation_range": 2.0, "correlation_share": 0.5}


def usual_starts(setup: Setup) -> int:
    """How many starts a model gets: most for the delay, whose misfit has several minima."""
    free = set(setup.coordinates.names)
    orders = len(free & {"alpha", "beta", "gamma"})
    return 3 + 3 * orders + 12 * ("tau" in free) + 3 * len(free & {"x0", "t0", "duration"})


def candidates(setup: Setup, starts: int) -> list[list[Float[np.ndarray, " p"]]]:
    """For each start, a few points to pick from. The first group holds the user's starting values."""
    box, given, rng = setup.coordinates, setup.options.start, np.random.default_rng(0)
    own_problem = not isinstance(setup.forward.template, Experiment)
    centre = _centre(setup)
    spans = {name: ends for name, (_, *ends) in _PLAUSIBLE.items() if name in box.names}
    if own_problem and "k_beta" in spans:
        spans["k_beta"] = [0.01, 50.0]
    drift = (5.0 if own_problem else 0.5) * float(box.scales.time / box.scales.age)
    spans["velocity"] = [centre["velocity"] - drift, centre["velocity"] + drift]
    spans |= {name: [-0.5, 0.5] for name in ("x0", "t0")}

    each = 8 if own_problem else 4
    count = starts * each
    draws = {}
    for rank, (name, (low, high)) in enumerate(spans.items()):
        cells = np.arange(count) if rank == 0 and starts > 1 else rng.permutation(count)
        share = (cells + rng.random(count)) / count
        geometric = name in box.names and box.transforms[box.names.index(name)] != "linear"
        draws[name] = low * (high / low) ** share if geometric else low + (high - low) * share
    trials = [centre | {name: values[i] for name, values in draws.items()} for i in range(count)]

    first = [centre]
    if any(name in box.names and name not in given for name in spans):
        first += [trials[i] for i in rng.permutation(count)[: 2 * each - 1]]
    # The user's values lead the first start and every other one. Those in between look elsewhere.
    groups = [[box.locate(trial, given) for trial in first]]
    for number, rows in enumerate(np.array_split(np.arange(count), max(starts - 1, 1))[: starts - 1]):
        groups.append([box.locate(trials[i], given if number % 2 else {}) for i in rows])
    if starts > 1 and _direction_is_open(setup):
        groups.append([box.locate(centre | {"velocity": -centre["velocity"]}, {})])
    return groups


def _direction_is_open(setup: Setup) -> bool:
    """Whether one station sees so little drift that flow the other way, with another mass, may fit too."""
    x, plume = setup.observations.x, setup.plume
    peclet = abs(plume.velocity * (x[0] - plume.x0)) * plume.age / plume.length**2
    return "velocity" in setup.coordinates.names and np.ptp(x) == 0 and peclet < 2


def first_guess(setup: Setup) -> Float[np.ndarray, " p"]:
    """The user's starting values, and nearly classical ones for the rest."""
    return setup.coordinates.locate(_centre(setup), setup.options.start)


def classical_guess(setup: Setup) -> Float[np.ndarray, " p"]:
    """Nearly classical values for every parameter."""
    return setup.coordinates.locate(_centre(setup), {})


def _centre(setup: Setup) -> dict[str, float]:
    box, plume = setup.coordinates, setup.plume
    time = float(box.scales.time)
    centre = {
        kind_of(name): 0.0 if kind == "linear" else 1.0
        for name, kind in zip(box.names, box.transforms, strict=True)
    }
    centre |= {name: usual for name, (usual, _, _) in _PLAUSIBLE.items()} | _OTHERS
    return centre | {"velocity": plume.velocity * time / plume.length, "duration": plume.duration / time}


def rescaled(setup: Setup, calibration: Calibration, z: Float[np.ndarray, " p"]) -> Linearisation:
    """The loss at `z`, once its amplitudes and noise levels suit its signal. That needs no second solve."""
    point, values = calibration.linearise(z), calibration.values(z)
    likelihood, amplitudes = calibration.likelihood, calibration.forward.amplitudes
    if not np.isfinite(point.signal).all():
        return point
    c, series = np.asarray(likelihood.c), np.asarray(calibration.series) * (len(amplitudes) > 1)
    seen = np.ones(c.size, dtype=bool) if likelihood.censored is None else ~np.asarray(likelihood.censored)
    adjustable = set(calibration.coordinates.names) - set(setup.options.start)
    for number, name in enumerate(amplitudes):
        if name in adjustable:
            rows = seen & (series == number)
            found = _amplitude(point.signal[rows], c[rows] - values["background"], likelihood.noise)
            values[name] = found or values[name]
    factors = np.array([values[name] for name in amplitudes] or [1.0])
    model = (factors[series] * point.signal + values["background"])[seen]
    for name, level in _noise_levels(model, c[seen], likelihood.noise).items():
        if name in adjustable:
            values[name] = level
    moved = calibration.coordinates.locate({}, values)
    shaping = [calibration.forward.shapes_signal(name) for name in calibration.coordinates.names]
    return calibration.linearise_from(np.where(shaping, z, moved), point.signal, point.slopes)


def _amplitude(signal: np.ndarray, c: np.ndarray, noise: str) -> float | None:
    usable = (c > 0) & (signal > 1e-8 * signal.max(initial=1e-100))
    if not usable.any():
        return None
    if noise == "log":
        return math.exp(np.median(np.log(c[usable]) - np.log(signal[usable])))
    return float(np.linalg.norm(c[usable]) / np.linalg.norm(signal[usable]))


def _noise_levels(model: np.ndarray, c: np.ndarray, noise: str) -> dict[str, float]:
    def size(residuals: np.ndarray) -> float:
        return float(np.sqrt(np.mean(residuals**2)))

    if noise == "log":
        return {"noise_relative": size(np.log(np.maximum(model / c, 1e-12)))}
    if noise == "sqrt":
        return {"noise_sqrt": size((model - c) / np.sqrt(c))}
    # Mixed noise starts out mostly absolute, so that the peak is fitted before the tails.
    return {"noise_absolute": size(model - c), "noise_relative": 0.1}
