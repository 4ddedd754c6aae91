"""From observations and options to a calibration, once it is checked that they can be fitted."""

import math

import jax
import numpy as np

from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.observations import Observations
from rfaded_jax.likelihood.calibration import Calibration
from rfaded_jax.likelihood.coordinates import Coordinates
from rfaded_jax.likelihood.free_parameters import FreeParameters, free_parameters
from rfaded_jax.likelihood.likelihood import Weighting, chain_of, series_index
from rfaded_jax.likelihood.noise import noise_of
from rfaded_jax.likelihood.rough_fit import guess_background, rough_fit
from rfaded_jax.likelihood.scales import Scales
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.experiment import Experiment
from rfaded_jax.model.field import Smoothness, waves_of
from rfaded_jax.model.layout import Layout
from rfaded_jax.model.options import Options
from rfaded_jax.model.problem import Problem
from rfaded_jax.model.tracing import as_arrays
from rfaded_jax.model.wording import counted
from rfaded_jax.model.zones import stored
from rfaded_jax.prediction.forward import Forward
from rfaded_jax.prediction.gridded import check_varying
from rfaded_jax.prediction.methods import check_points, choose_method
from rfaded_jax.prediction.plume import Classical
from rfaded_jax.prediction.points import Points
from rfaded_jax.solvers.exact.reaches import check_reaches
from rfaded_jax.solvers.grid.guards import check_gradient_memory


@jax.enable_x64()
def set_up(observations: Observations, options: Options) -> Calibration:
    """Check the request, and measure the data's scales."""
    parameters = free_parameters(observations, options)
    layout, forward = parameters.layout, Forward.of(options, parameters.layout)
    known = (
        {name: start for name, (start, _, _) in options.extra.items()} | parameters.start | parameters.fixed
    )
    ordinary, terms = _ordinary(parameters, observations, options), forward.terms(parameters.held)
    setting, params = forward.parts(layout.arrays(ordinary | known))
    if options.reaches is None:
        asked = "grid" if options.vary else options.method
        if options.vary and isinstance(setting, Experiment):
            check_varying(setting)
        method = choose_method(setting, terms, asked, options.grid, options.bin_width, options.cumulative)
    else:
        spatial = options.bin_width is not None or options.cumulative or options.grid is not None
        method, varied = "exact", forward.parts(layout.arrays(known | ordinary))[0]
        assert isinstance(varied, Experiment)
        check_reaches(varied, params, terms, spatial=spatial or options.method == "grid")
    check_points(setting, Points.of(observations.x, observations.t)[0], options.grid)
    check_data(observations, options, parameters)
    if options.grid is not None:
        shaping = sum(forward.shapes_signal(layout[name].kind) for name in parameters.free)
        check_gradient_memory(options.grid, len(terms.memory), shaping)
    if not (terms.low_order or np.all(parameters.held["k_beta"] != 0) or isinstance(setting, Problem)):
        raise InputError(
            "With k_beta and k_alpha both at 0 nothing spreads. Free k_beta, or give it a value."
        )

    background = known.get("background", guess_background(observations, options))
    if isinstance(setting, Problem):
        ages = observations.t[observations.t > 0]
        age = float(np.exp(np.log(ages).mean())) if ages.size else 1.0
        plume = Classical(0.0, (setting.domain[1] - setting.domain[0]) / 10, age)
    else:
        plume = rough_fit(observations, options, known, background)
    smoothness = {
        name: Smoothness.assumed(field, len(layout.kinds[waves_of(name)]))
        for name, field in options.fields.items()
    }
    scales = _scales(observations, options, layout, plume, background)
    scales.units.update({waves_of(name): each.spreads for name, each in smoothness.items()})
    limits, knees = noise_of(options).limits(observations.c[~observations.censored] / scales.concentration)
    anchored = [*map(waves_of, options.fields), *["background"] * bool(options.unknown_source)]
    limits |= _limits(observations, options, scales, plume)
    coordinates = Coordinates.of(parameters, scales, limits, knees, anchored)
    series = series_index(observations)
    made = observations, options, series, parameters, plume, method, forward, coordinates
    return Calibration(*made, weighting=Weighting(smoothness=smoothness))


def _ordinary(parameters: FreeParameters, observations: Observations, options: Options) -> dict[str, float]:
    """For each free built-in parameter a value that keeps its term on, and passes every check."""
    special = {"beta": 1.5, "t0": float(observations.t.max()), "x0": float(observations.x.min())}
    if "total_retardation" in options.fix:
        special |= dict.fromkeys(
            ("storage", "storage2"), (options.fix["total_retardation"] - stored(options.fix)) / 3
        )
    if not isinstance(options.domain, str):
        special["x0"] = float(np.mean(options.domain))
    special |= dict.fromkeys(map(waves_of, options.fields), 0.0)
    built_in = (name for name in parameters.free if name not in options.extra)
    return {name: special.get(parameters.layout[name].kind, 0.5) for name in built_in}


def _scales(
    data: Observations, options: Options, layout: Layout, plume: Classical, background: float
) -> Scales:
    height = float(np.abs(data.c - background).max())
    origins = {"x0": plume.x0, "t0": plume.t0, "background": background}
    units = {"correlation_range": chain_of(data)[2]} if options.correlated else {}
    if options.unknown_source:
        # A steady inflow looks like a background, which is therefore kept near the lowest readings.
        units["background"] = 0.005 * height
    if options.source == "inflow":
        units["c0"] = 1.0
    elif options.cumulative:
        units["mass"] = height
    for name, (start, lower, upper) in options.extra.items():
        origins[name] = options.start.get(name, start)
        units[name] = abs(origins[name]) or (upper - lower if math.isfinite(upper - lower) else 1.0)
    by_reach = layout.kinds_of(name for name in layout if layout[name].reach)
    return as_arrays(Scales(plume.length, plume.time, plume.age, height, origins, units, by_reach))


def _limits(observations: Observations, options: Options, scales: Scales, plume: Classical) -> dict:
    """Dimensionless limits that follow from the data, the domain or the user."""
    onset, first = plume.t0 + (0.0 if options.inflow is None else options.inflow[0][0]), scales.in_reach(0)
    oldest = float(max(observations.t.max() - onset, first.age) / first.time)
    limits = {"tau": (0.0, oldest), "duration": (0.0, oldest), "t0": (-math.inf, oldest)}
    if total := options.fix.get("total_retardation"):
        room = 1 - options.fix.get("storage2", 0.0) / total
        limits |= {"storage": (0.0, 0.999 * room), "storage2": (0.0, 0.999)}
    ranges = {name: ends for name, (_, *ends) in options.extra.items()}
    if (
        options.domain == "column"
        or options.reaches
        or (options.concentration == "flux" and plume.velocity >= 0)
    ):
        limits["velocity"] = (1e-9, math.inf)
    if options.domain == "column":
        ranges["x0"] = [-math.inf, observations.x.min()]
    elif not isinstance(options.domain, str):
        ranges["x0"] = list(options.domain)
    for name, (lower, upper) in ranges.items():
        origin, unit = scales.frame(name, {})
        limits[name] = float((lower - origin) / unit), float((upper - origin) / unit)
    return limits


def check_data(observations: Observations, options: Options, parameters: FreeParameters) -> None:
    """Raise, with the remedy, if these data cannot be fitted with these options."""
    detected = observations.c[observations._measured]
    names = [*parameters.layout.reported(parameters.free), *map(waves_of, options.fields)]
    free = len(names)
    if not detected.any():
        raise InputError("The data hold nothing but zeros and non-detects. Check the file and its c column.")
    if not free:
        raise InputError("Every parameter is fixed, so there is nothing to fit. Free one, or use predict.")
    if detected.size <= free:
        raise InputError(
            f"Too few points: {counted(detected.size, 'measured value')} for {free} free parameters "
            f"({', '.join(names)}). Give more data, fix some parameters, or choose a simpler model."
        )
    if np.ptp(observations.c) == 0:
        raise InputError(f"Every concentration is {detected[0]:g}, so there is no curve. Check the c column.")
    _check_signs(observations, options)
    _check_balance(observations, options, parameters)
    background = parameters.fixed.get("background")
    if background is not None and options.problem is None and options.source != "inflow":
        _check_signal(observations, options, background)
    if options.problem is None and options.source != "inflow" and "t0" in parameters.fixed:
        _check_release(observations, options, parameters)


def _check_signs(observations: Observations, options: Options) -> None:
    bad = np.flatnonzero(observations.c <= 0)
    if bad.size and noise_of(options).power < 0:
        x, t, c = (values[bad[0]] for values in (observations.x, observations.t, observations.c))
        raise InputError(
            f"{options.noise} noise needs concentrations above zero, but the data hold {bad.size} zero or "
            f"negative (c = {c:g} at x = {x:g}, t = {t:g}). Give a detection limit (--detection-limit), "
            "leave them out (--drop-zeros), or use mixed noise."
        )


def _check_balance(observations: Observations, options: Options, parameters: FreeParameters) -> None:
    if options.unknown_source and options.injected is not None:
        raise InputError("The size of an unknown source is fitted. Leave --injected out.")
    states_mass = options.injected is not None or options.inflow is not None
    if (
        options.discharge is not None
        and options.reaches is None
        and (not states_mass or len(options.discharge) > 1)
    ):
        raise InputError(
            "One discharge and the injected mass give the recovery. Add --injected, and give one."
        )
    passes = options.source == "pulse" or (options.source == "step" and parameters.fixed.get("duration") != 0)
    if options.inflow is not None:
        levels = options.inflow[1]
        passes = abs(levels[-1] - levels[0]) < 0.1 * np.ptp(levels)
    stations = np.unique(observations.x).size <= len(observations) / 3 and not options.cumulative
    if options.injected is not None and not (passes and stations and options.problem is None):
        raise InputError(
            "The injected mass gives a discharge only from the curve of a pulse, a step with a duration "
            "or an inflow that falls again, at stations. Leave it out; rfaded moments takes a plateau."
        )


def _check_signal(observations: Observations, options: Options, background: float) -> None:
    above = (observations.c > background) & ~observations.censored
    if not above.any():
        raise InputError(
            f"No concentration lies above the background of {background:g}. Check it, and the c column."
        )
    for label, rows in group_rows(observations.series).items():
        if options.mass_per_series and not above[rows].any():
            raise InputError(
                f"The series {label} holds no tracer, so it has no mass of its own to fit. "
                "Leave it out, or fit one mass for all series."
            )


def _check_release(observations: Observations, options: Options, parameters: FreeParameters) -> None:
    t0 = parameters.fixed["t0"]
    spread_out = parameters.fixed.get("width") != 0 and options.source == "pulse"
    early = observations.t < t0 if spread_out else observations.t <= t0
    if (observations.t <= t0).all():
        raise InputError(
            f"Every sample was taken before the release at t0 = {t0:g}. Set t0, or check the times."
        )
    clean = options.source != "flush" and parameters.fixed.get("background") == 0
    if options.noise == "log" and clean and (early & ~observations.censored).any():
        raise InputError(
            f"Samples taken up to the release at t0 = {t0:g} read the background, which is fixed at zero and "
            "has no logarithm. Free or fix the background (--free background), or use mixed noise."
        )
