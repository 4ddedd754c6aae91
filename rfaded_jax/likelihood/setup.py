"""From observations and options to a calibration."""

import math
from collections.abc import Mapping

import jax
import numpy as np

from rfaded_jax.data.observations import Observations
from rfaded_jax.likelihood.calibration import Calibration
from rfaded_jax.likelihood.coordinates import Coordinates
from rfaded_jax.likelihood.free_parameters import FreeParameters, free_parameters
from rfaded_jax.likelihood.likelihood import Likelihood, chain_of, series_index
from rfaded_jax.likelihood.requirements import check_data
from rfaded_jax.likelihood.rough_fit import RoughFit, guess_background, scan
from rfaded_jax.likelihood.scales import Scales
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.experiment import Experiment
from rfaded_jax.model.options import Options
from rfaded_jax.model.params import Terms
from rfaded_jax.model.problem import Problem
from rfaded_jax.prediction.forward import Forward
from rfaded_jax.prediction.methods import check_points, choose_method
from rfaded_jax.prediction.points import Points


@jax.enable_x64()
def set_up(observations: Observations, options: Options) -> Calibration:
    """Check the request, and measure the data's scales."""
    parameters = free_parameters(observations, options)
    forward = Forward.of(options, parameters.table)
    known = (
        {name: start for name, (start, _, _) in options.extra.items()}
        | dict(options.start)
        | parameters.fixed
    )
    setting, params = forward.parts(_ordinary(parameters, observations, options) | known)
    terms = Terms.of(forward.parts(known | _ordinary(parameters, observations, options))[1])
    method = choose_method(
        setting, terms, options.method, options.grid, options.bin_width, options.cumulative
    )
    points, likelihood = Points.of(observations.x, observations.t)[0], Likelihood.of(observations, options)
    check_points(setting, points, options.grid)
    check_data(observations, options, parameters)
    if not (
        terms.low_order or "k_beta" in parameters.free or params.k_beta > 0 or isinstance(setting, Problem)
    ):
        raise InputError(
            "With k_beta and k_alpha both at 0 nothing spreads. Free k_beta, or give it a value."
        )

    background = known.get("background", guess_background(observations, forward.template))
    if isinstance(setting, Problem):
        ages = observations.t[observations.t > 0]
        age = float(np.exp(np.log(ages).mean())) if ages.size else 1.0
        plume = RoughFit(0.0, (setting.domain[1] - setting.domain[0]) / 10, age)
    else:
        plume = scan(observations, forward, known, background)
    scales = _scales(observations, options, plume, background, setting)
    limits, knees = likelihood.noise.limits(observations.c[~observations.censored] / scales.concentration)
    limits |= _limits(observations, options, scales, plume)
    coordinates = Coordinates.of(parameters, scales, limits, knees)
    costly = bool(terms.memory) and (
        not terms.fickian or parameters.fixed.get("width", 0.0) != 0 or "width" in parameters.free
    )
    traced = forward, likelihood, coordinates, points, series_index(observations)
    return Calibration(*traced, observations, options, parameters, plume, method, costly)


def _ordinary(parameters: FreeParameters, observations: Observations, options: Options) -> dict[str, float]:
    """For each free built-in parameter a value that keeps its term on, and passes every check."""
    special = {"beta": 1.5, "t0": float(observations.t.max()), "x0": float(observations.x.min())}
    if not isinstance(options.domain, str):
        special["x0"] = float(np.mean(options.domain))
    return {name: special.get(name, 0.5) for name in parameters.free if name not in options.extra}


def _scales(
    observations: Observations,
    options: Options,
    plume: RoughFit,
    background: float,
    setting: Experiment | Problem,
) -> Scales:
    height = float(np.abs(observations.c - background).max())
    origins = {"x0": plume.x0, "t0": plume.t0, "background": background}
    units = {"correlation_range": chain_of(observations)[2]} if options.correlated else {}
    if options.source == "inflow":
        units["c0"] = 1.0
    elif options.cumulative:
        units["mass"] = height
    for name, (start, lower, upper) in options.extra.items():
        origins[name] = options.start.get(name, start)
        units[name] = abs(origins[name]) or (upper - lower if math.isfinite(upper - lower) else 1.0)
    time = plume.length / (abs(plume.velocity) + plume.length / plume.age)
    sizes = _arrays({"length": plume.length, "time": time, "age": plume.age, "concentration": height})
    return Scales(**sizes, origins=_arrays(origins), units=_arrays(units))


def _arrays(numbers: Mapping[str, float]) -> dict[str, np.ndarray]:
    return {name: np.asarray(number, float) for name, number in numbers.items()}


def _limits(observations: Observations, options: Options, scales: Scales, plume: RoughFit) -> dict:
    """Dimensionless limits that follow from the data, the domain or the user."""
    onset = plume.t0 + (0.0 if options.inflow is None else options.inflow[0][0])
    oldest = max(float(observations.t.max() - onset), plume.age) / float(scales.time)
    limits = {"tau": (0.0, oldest), "duration": (0.0, oldest), "t0": (-math.inf, oldest)}
    ranges = {name: ends for name, (_, *ends) in options.extra.items()}
    if options.domain == "column" or (options.concentration == "flux" and plume.velocity >= 0):
        limits["velocity"] = (1e-9, math.inf)
    if options.domain == "column":
        ranges["x0"] = [-math.inf, observations.x.min()]
    elif not isinstance(options.domain, str):
        ranges["x0"] = list(options.domain)
    for name, (lower, upper) in ranges.items():
        origin, unit = scales.frame(name, {})
        limits[name] = float((lower - origin) / unit), float((upper - origin) / unit)
    return limits
