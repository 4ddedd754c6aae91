"""What the data say before any fit: the method that applies, a rough plume, scales and limits."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.observations import Observations
from rfaded_jax.likelihood.checks import check_curves
from rfaded_jax.likelihood.free_parameters import FreeParameters
from rfaded_jax.likelihood.likelihood import chain_of, series_index
from rfaded_jax.likelihood.noise import noise_of
from rfaded_jax.likelihood.rough_fit import guess_background, rough_fit
from rfaded_jax.likelihood.scales import Scales, joint_scales
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.experiment import Experiment
from rfaded_jax.model.field import waves_of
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


class Measures(NamedTuple):
    """The `limits` and `knees` are as `Coordinates.of` takes them."""

    plume: Classical
    method: str
    scales: Scales
    limits: dict[str, tuple[float, float]]
    knees: dict[str, float]


def measure(observations: Observations, options: Options, parameters: FreeParameters) -> Measures:
    """Check series that have one signal, and measure them."""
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
    return Measures(plume, method, scales, limits | _limits(observations, options, scales, plume), knees)


def combine(
    each: Sequence[Measures],
    data: Observations,
    options: Options,
    parameters: FreeParameters,
    parts: Sequence[int],
) -> Measures:
    """Those of a joint fit, from those of `each` part. `parts` says which of them a series belongs to."""
    first = each[0]
    limits = {
        kind: (min(one.limits[kind][0] for one in each), max(one.limits[kind][1] for one in each))
        for kind in first.limits
        if all(kind in one.limits for one in each)
    }
    # The place of the release and the user's own parameters are measured in the first part's scales.
    common = _limits(data, options, first.scales, first.plume)
    limits |= {kind: ends for kind, ends in common.items() if kind in ("x0", *options.extra)}
    knees = {kind: min(one.knees[kind] for one in each) for kind in first.knees}
    method = "grid" if any(one.method == "grid" for one in each) else "exact"
    scales = joint_scales(parameters, parts, [one.scales for one in each])
    return Measures(first.plume, method, scales, limits, knees)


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
