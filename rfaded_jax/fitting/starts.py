"""Starting points, spread over what is plausible for the data's scales."""

import numpy as np
from jaxtyping import Float

from rfaded_jax.likelihood.calibration import Calibration, Linearisation
from rfaded_jax.model.experiment import Experiment
from rfaded_jax.model.parameters import kind_of
from rfaded_jax.model.reaches import reach_name

_SHARP = 0.12  # Of the dispersion of a classical fit.


def usual_starts(calibration: Calibration) -> int:
    """How many starts a model gets: most for the delay, whose misfit has several minima."""
    rows = {kind_of(name): calibration.parameters.table[name] for name in calibration.coordinates.names}
    return 3 + sum(row.more_starts for row in rows.values())


def candidates(calibration: Calibration, starts: int) -> list[list[Float[np.ndarray, " p"]]]:
    """For each start, a few points to pick from. The first group holds the user's starting values."""
    box, given, rng = calibration.coordinates, calibration.options.start, np.random.default_rng(0)
    own_problem = not isinstance(calibration.forward.template, Experiment)
    centre = _centre(calibration)
    # The first of these is stratified: the one that makes the most minima.
    table = sorted(
        ((n, calibration.parameters.table[n]) for n in box.names), key=lambda row: -row[1].more_starts
    )
    spans = {name: list(row.starts[1:]) for name, row in table if row.starts[1:]}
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
    zones = {"storage", "storage2"} & set(map(kind_of, box.names))
    # The user's values lead the first start and every other one. Those in between look elsewhere.
    groups = [[box.locate(trial, given) for trial in first]]
    for number, rows in enumerate(np.array_split(np.arange(count), max(starts - 1, 1))[: starts - 1]):
        # Screening favours nearly classical curves. So in some groups a lone zone must do the spreading.
        sharp = number % 2 == 0 and "k_beta" in draws and zones == {"storage"}
        own = [trials[i] | ({"k_beta": _SHARP * trials[i]["k_beta"] ** 0.5} if sharp else {}) for i in rows]
        groups.append([box.locate(trial, given if number % 2 else {}) for trial in own])
    if starts > 1 and _direction_is_open(calibration):
        groups.append([box.locate(centre | {"velocity": -centre["velocity"]}, {})])
    return groups


def _direction_is_open(calibration: Calibration) -> bool:
    """Whether one station sees so little drift that flow the other way, with another mass, may fit too."""
    x, plume = calibration.observations.x, calibration.plume
    peclet = abs(plume.velocity * (x[0] - plume.x0)) * plume.age / plume.length**2
    return "velocity" in calibration.coordinates.names and np.ptp(x) == 0 and peclet < 2 and not plume.reaches


def first_guess(calibration: Calibration) -> Float[np.ndarray, " p"]:
    """The user's starting values, and nearly classical ones for the rest."""
    return calibration.coordinates.locate(_centre(calibration), calibration.options.start)


def classical_guess(calibration: Calibration) -> Float[np.ndarray, " p"]:
    """Nearly classical values for every parameter."""
    return calibration.coordinates.locate(_centre(calibration), {})


def _centre(calibration: Calibration) -> dict[str, float]:
    box, plume = calibration.coordinates, calibration.plume
    time = float(box.scales.time)
    centre = {kind_of(n): float(t != "linear") for n, t in zip(box.names, box.transforms, strict=True)}
    centre |= {name: row.starts[0] for name, row in calibration.parameters.table.items() if row.starts}
    centre |= {
        reach_name("velocity", j): one.velocity * one.time / one.length
        for j, one in enumerate(plume.reaches, 1)
    }
    return centre | {"velocity": plume.velocity * time / plume.length, "duration": plume.duration / time}


def rescaled(calibration: Calibration, z: Float[np.ndarray, " p"]) -> Linearisation:
    """The loss at `z`, once its amplitudes and noise levels suit its signal. That needs no second solve."""
    point, values = calibration.linearise(z), calibration.values(z)
    likelihood, amplitudes = calibration.likelihood, calibration.forward.amplitudes
    if not np.isfinite(point.signal).all():
        return point
    c, series = np.asarray(likelihood.c), np.asarray(calibration.series) * (len(amplitudes) > 1)
    seen = np.ones(c.size, dtype=bool) if likelihood.censored is None else ~np.asarray(likelihood.censored)
    adjustable = set(calibration.coordinates.names) - set(calibration.options.start)
    for number, name in enumerate(amplitudes):
        if name in adjustable:
            signal, excess = point.signal, c - values["background"]
            rows = seen & (series == number)
            rows &= (excess > 0) & (signal > 1e-8 * signal[rows].max(initial=1e-100))
            if rows.any():
                values[name] = likelihood.noise.first_amplitude(signal[rows], excess[rows])
    factors = np.array([values[name] for name in amplitudes] or [1.0])
    model = (factors[series] * point.signal + values["background"])[seen]
    levels = likelihood.noise.first_levels(model, c[seen])
    if (
        calibration.options.reaches
        and calibration.options.noise == "mixed"
        and likelihood.reference is not None
    ):
        # Each station counts from the first step on, or a faint one would be lost for good.
        sizes = np.abs(likelihood.reference)[seen] + 1e-6 * np.abs(c).max()
        share = float(np.sqrt(np.mean(((model - c[seen]) / sizes) ** 2)))
        levels = {"noise_relative": share, "noise_absolute": 0.1 * share * sizes.min()}
    for name, level in levels.items():
        if name in adjustable:
            values[name] = level
    moved = calibration.coordinates.locate({}, values)
    shaping = [calibration.forward.shapes_signal(name) for name in calibration.coordinates.names]
    return calibration.linearise_from(np.where(shaping, z, moved), point.signal, point.slopes)
