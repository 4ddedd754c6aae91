"""From observations and options to a calibration, once it is checked that they can be fitted."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.observations import Observations
from rfaded_jax.likelihood.calibration import Calibration
from rfaded_jax.likelihood.checks import check_curves, check_data
from rfaded_jax.likelihood.coordinates import Coordinates
from rfaded_jax.likelihood.free_parameters import FreeParameters, free_parameters
from rfaded_jax.likelihood.likelihood import Weighting, chain_of, curves_of, series_index
from rfaded_jax.likelihood.noise import noise_of
from rfaded_jax.likelihood.parts import Part, parts_of
from rfaded_jax.likelihood.rough_fit import guess_background, rough_fit
from rfaded_jax.likelihood.scales import Scales, joint_scales
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.experiment import Experiment
from rfaded_jax.model.field import Smoothness, waves_of
from rfaded_jax.model.layout import Layout
from rfaded_jax.model.options import Options
from rfaded_jax.model.problem import Problem
from rfaded_jax.model.tracing import as_arrays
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
    forward = Forward.of(options, parameters.layout, curves=parameters.curves)
    parts = parts_of(observations, options, parameters.layout, forward)
    if not parts:
        return _calibration(
            observations, options, parameters, *_measured(observations, options, parameters, whole=True)
        )
    check_data(observations, options, parameters)
    each = []
    for part in parts:
        try:
            each.append(_measured(part.observations, part.options, _own(part, parameters, parameters.fixed)))
        except InputError as error:
            raise InputError(f"{part.label or parameters.curves[0].tracer}: {error}") from None
    plumes, methods, scales, limits, knees = zip(*each, strict=True)
    widest = {
        kind: (min(ends[kind][0] for ends in limits), max(ends[kind][1] for ends in limits))
        if kind not in ("x0", *options.extra)
        else ends
        for kind, ends in limits[0].items()
        if all(kind in ends for ends in limits)
    }
    if options.domain == "column":
        widest["x0"] = _limits(observations, options, scales[0], plumes[0])["x0"]
    finest = {kind: min(own[kind] for own in knees) for kind in knees[0]}
    method = "grid" if "grid" in methods else "exact"
    joint = joint_scales(parameters, forward.sharing.parts, scales)
    whole = _calibration(observations, options, parameters, plumes[0], method, joint, widest, finest)
    return replace(whole, parts=tuple(parts), plumes=plumes)


@jax.enable_x64()
def set_up_part(part: Part, joint: FreeParameters, known: Mapping[str, float]) -> Calibration | None:
    """That of a part by itself, with the `known` joint values held. None if that leaves none free."""
    parameters = _own(part, joint, known)
    if not parameters.free:
        return None
    return _calibration(
        part.observations, part.options, parameters, *_measured(part.observations, part.options, parameters)
    )


def _own(part: Part, joint: FreeParameters, known: Mapping[str, float]) -> FreeParameters:
    fixed = part.values(known)
    start = {
        name: value for name, value in part.values({**known, **joint.start}).items() if name not in fixed
    }
    return FreeParameters(part.layout, fixed, start, tuple(curves_of(part.observations)))


class _Measures(NamedTuple):
    """What the data say before any fit. The last two are as `Coordinates.of` takes them."""

    plume: Classical
    method: str
    scales: Scales
    limits: dict[str, tuple[float, float]]
    knees: dict[str, float]


def _calibration(
    observations: Observations, options: Options, parameters: FreeParameters, *measures: Any
) -> Calibration:
    (plume, method, scales, limits, knees), layout = measures, parameters.layout
    smoothness = {
        name: Smoothness.assumed(field, len(layout.kinds[waves_of(name)]))
        for name, field in options.fields.items()
    }
    scales = replace(
        scales, units=scales.units | {waves_of(n): each.spreads for n, each in smoothness.items()}
    )
    coordinates = Coordinates.of(parameters, scales, limits, knees)
    forward = Forward.of(options, layout, curves=parameters.curves)
    made = observations, options, series_index(observations), parameters, plume, method, forward, coordinates
    return Calibration(*made, weighting=Weighting(smoothness=smoothness))


def _measured(
    observations: Observations, options: Options, parameters: FreeParameters, whole: bool = False
) -> _Measures:
    """Check series that have one signal, and measure them. Only the `whole` data must suffice for a fit."""
    layout, forward = parameters.layout, Forward.of(options, parameters.layout, curves=parameters.curves)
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
    if whole:
        check_data(observations, options, parameters)
    check_curves(observations, options, parameters)
    if options.grid is not None:
        shaping = sum(forward.shapes_signal(layout[name].kind) for name in parameters.free)
        check_gradient_memory(options.grid, len(terms.memory), shaping)
    if not (terms.low_order or np.all(parameters.held["k_beta"] != 0) or isinstance(setting, Problem)):
        raise InputError(
            "With k_beta and k_alpha both at 0 nothing spreads. Free k_beta, or give it a value."
        )

    levels = _backgrounds(observations, options, layout, known)
    excess = observations.c - (levels[series_index(observations)] if np.ndim(levels) else levels)
    if isinstance(setting, Problem):
        ages = observations.t[observations.t > 0]
        age = float(np.exp(np.log(ages).mean())) if ages.size else 1.0
        plume = Classical(0.0, (setting.domain[1] - setting.domain[0]) / 10, age)
    elif np.ndim(levels):
        level = guess_background(observations, options)
        plume = rough_fit(Observations(**vars(observations) | {"c": excess + level}), options, known, level)
    else:
        plume = rough_fit(observations, options, known, levels)
    scales = _scales(observations, options, layout, plume, levels, float(np.abs(excess).max()) or 1.0)
    limits, knees = noise_of(options).limits(observations.c[~observations.censored] / scales.concentration)
    return _Measures(plume, method, scales, limits | _limits(observations, options, scales, plume), knees)


def _backgrounds(data: Observations, options: Options, layout: Layout, known: Mapping[str, float]) -> Any:
    """The background, or that of each series: as it is known, or else as it seems."""
    if not layout.first("background").is_split:
        return known.get("background", guess_background(data, options))
    each = zip(layout.kinds["background"], group_rows(data.series).values(), strict=True)
    return np.array([known.get(name, np.quantile(data.c[rows], 0.05)) for name, rows in each])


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
    built_in = (name for name in parameters.free if parameters.layout[name].row.role != "own")
    return {name: special.get(parameters.layout[name].kind, 0.5) for name in built_in}


def _scales(
    data: Observations, options: Options, layout: Layout, plume: Classical, background: Any, height: float
) -> Scales:
    origins = {"x0": plume.x0, "t0": plume.t0, "background": background}
    units = {"correlation_range": chain_of(data)[2]} if options.correlated else {}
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
