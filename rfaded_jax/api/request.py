"""From the arguments that the verbs share to observations and options."""

import os
import warnings
from dataclasses import fields, replace
from typing import Any

import numpy as np

from rfaded_jax.api.fields import along_x, unknown_source
from rfaded_jax.data.discharges import check_count, read_discharges
from rfaded_jax.data.formats.files import paths_of
from rfaded_jax.data.inflow_curve import InflowOptions, read_inflow
from rfaded_jax.data.joining import side_by_side
from rfaded_jax.data.moments.amounts import in_own_units, volume_ratio
from rfaded_jax.data.observations import Observations
from rfaded_jax.data.per_source import check_inflow
from rfaded_jax.data.read_options import Log, ReadOptions
from rfaded_jax.data.reading import read_observations
from rfaded_jax.data.record.screen import SCREENED, Expected, screen_record
from rfaded_jax.fitting.search.descent import SearchOptions
from rfaded_jax.model.errors import InputError, require_choice
from rfaded_jax.model.experiment import SOURCE_PARAMETERS, Experiment
from rfaded_jax.model.field import Field
from rfaded_jax.model.options import EXPERIMENT, Options
from rfaded_jax.model.parameters import PARAMETERS
from rfaded_jax.model.presets import MODELS
from rfaded_jax.model.reaches import ends_of

_NAMED_SOURCES = ("pulse", "step", "flush")


def prepare(data: Any, **keywords: Any) -> tuple[Observations, Options, SearchOptions]:
    """As `read_request`, with the record screened."""
    observations, options, searching = read_request(data, **keywords)
    return *screened(observations, options, windowed=bool(keywords.get("window"))), searching


def screened(data: Observations, options: Options, *, windowed: bool = False) -> tuple[Observations, Options]:
    """The readings to fit, and the options with a drift if those show one. Own problems are left alone."""
    if options.problem is not None or options.cumulative:
        return data, options
    asked = options.asked.values()
    named = {*(each.kind for each in asked), *options.per_series, *MODELS[options.model]}
    brief = options.source == "pulse" and "duration" not in named
    # Where each reach ends at a station, and no list has an entry for each, a station can be left out.
    at_stations = options.reaches == tuple(np.unique(data.x)) and not (
        options.discharge or options.per_series or any(each.label for each in asked)
    )
    expected = Expected(
        release=-np.inf
        if "t0" in (*options.free, *options.per_series) or options.inflow
        else options.fix.get("t0", 0.0),
        slug=brief,
        one_peak="tau" not in named,
        chosen=windowed,
        robust=options.student_t is not None,
        every_station=bool(options.per_series) or (options.reaches is not None and not at_stations),
        steady_start=options.source in ("pulse", "step") and "width" not in named,
    )
    data, drifts = screen_record(data, expected)
    if at_stations:
        options = replace(options, reaches=_ends("stations", data, options))
    if drifts and "drift" not in named and options.noise != "log":
        note = f"{SCREENED}the background drifts, so drift is fitted. --fix drift=0 prevents that."
        notes: dict[str, Any] = {"notes": dict.fromkeys((*data.notes, note))}
        return Observations(**vars(data) | notes), replace(options, free=(*options.free, "drift"))
    return data, options


def read_request(data: Any, **keywords: Any) -> tuple[Observations, Options, SearchOptions]:
    """Read `data`, and sort the keywords of `fit` into what is asked and how hard to search."""
    known = [
        field.name for kind in (Options, SearchOptions, ReadOptions, InflowOptions) for field in fields(kind)
    ]
    for name in keywords:
        require_choice(
            "option",
            name,
            [name for name in (*known, *EXPERIMENT) if name not in ("inflow", "fields", "members")],
        )
    searching, reading = SearchOptions(**take(keywords, SearchOptions)), take(keywords, ReadOptions)
    if isinstance(keywords.get("problem"), list | tuple):
        observations, keywords["members"] = _for_each_problem(data, len(keywords["problem"]), reading)
    else:
        observations = read_observations(data, **reading)
    check_inflow(keywords.get("source", "pulse"), reading)
    if not _is_same_file(data, keywords.get("source")):
        reading.pop("sheet", None)
    options = _options(keywords, observations, reading, log := Log())
    if log != Log():
        remarks: dict[str, Any] = {
            kind: (*getattr(observations, kind), *getattr(log, kind)) for kind in ("notes", "warnings")
        }
        remarks["_files"] = paths_of(observations, keywords.get("source"))
        observations = Observations(**vars(observations) | remarks)
    return observations, options, searching


def _for_each_problem(data: Any, count: int, reading: dict[str, Any]) -> tuple[Observations, list[int]]:
    """The samples of all problems, and for each series the index of its problem."""
    if not isinstance(data, list | tuple) or len(data) != count or not count:
        raise InputError(f"Give a list with the data of each of the {count} problems, in their order.")
    each = [read_observations(one, **reading) for one in data]
    sizes = [np.unique(one.series).size for one in each]
    return side_by_side(each), np.repeat(np.arange(count), sizes).tolist()


def _is_same_file(data: Any, source: Any) -> bool:
    paths = [
        path for path in (data if isinstance(data, list) else [data]) if isinstance(path, str | os.PathLike)
    ]
    return isinstance(source, str | os.PathLike) and os.path.realpath(source) in map(os.path.realpath, paths)


def take(keywords: dict[str, Any], kind: type) -> dict[str, Any]:
    """Remove and return the keywords that are fields of the dataclass `kind`."""
    return {field.name: keywords.pop(field.name) for field in fields(kind) if field.name in keywords}


def read_options(options: dict[str, Any]) -> Options:
    """Check the options of a run that has no observations. Doubts about an inflow file are warnings."""
    checked = _options(options, None, {}, log := Log())
    for doubt in log.warnings:
        warnings.warn(doubt, stacklevel=2)
    return checked


def _options(
    options: dict[str, Any], observations: Observations | None, reading: dict[str, Any], log: Log
) -> Options:
    """Check the options. A `source` that is a measured curve is read as the observations were."""
    options = dict(options)
    source, experiment = options.get("source", "pulse"), options.pop("experiment", None)
    if isinstance(source, Experiment):
        raise InputError("An Experiment has a keyword of its own. Give it as experiment=.")
    units = {} if observations is None else observations.units
    if options.get("injected") is not None:
        options["injected"] = _injected(options["injected"], observations)
    if options.get("discharge") is not None:
        options["discharge"] = read_discharges(options["discharge"], None if observations is None else units)
    own = InflowOptions(**take(options, InflowOptions))
    unknown = isinstance(source, Field) or (isinstance(source, str) and source == "unknown")
    if unknown and own == InflowOptions():
        options |= unknown_source(source, observations, Options(fix=options.get("fix") or {}).fix)
    elif not unknown and not (isinstance(source, str) and source in _NAMED_SOURCES):
        if isinstance(source, str) and not os.path.exists(source):
            raise InputError(
                f"The source {source!r} is no file, and not one of {', '.join(_NAMED_SOURCES)}, unknown. "
                "Give either."
            )
        held = Options(fix=options.get("fix") or {}, free=options.get("free") or ())
        background = None if "background" in held.free else held.fix.get("background", 0.0)
        inlet = held.fix.get("x0", 0.0)
        curve = read_inflow(source, observations, own, reading, log, background=background, inlet=inlet)
        options |= {"source": "inflow", "inflow": curve}
    elif own != InflowOptions():
        raise InputError(
            "--source-column and --source-background are for an inflow curve. Give --source FILE."
        )
    reaches, share = options.pop("reaches", None), options.pop("share", ())
    request = Options.of(**options)
    request = request if experiment is None else _with_experiment(request, experiment)
    ends = None if reaches is None else _ends(reaches, observations, request)
    check_count(request.discharge, reaches, ends)
    varied = {name: along_x(observations, request) for name in request.vary}
    return replace(request, reaches=ends, share=share, fields={**request.fields, **varied})


def _injected(given: Any, data: Observations | None) -> float | tuple[float, ...]:
    """The mass in the data's own units, or that of each tracer, for the first one's unit of volume."""
    masses, units = np.ravel(np.array(given, object)).tolist(), {} if data is None else data.units
    tracers = [] if data is None else list(data._tracer_rows())
    if len(tracers) > 1 and len(masses) == len(tracers):
        return tuple(
            in_own_units(mass, "mass", units, name) * volume_ratio(units, name)
            for mass, name in zip(masses, tracers, strict=True)
        )
    own = tuple(in_own_units(mass, "mass", units) for mass in (masses if tracers else dict.fromkeys(masses)))
    return own[0] if len(own) == 1 else own


def _ends(reaches: Any, observations: Observations | None, options: Options) -> tuple[float, ...]:
    if observations is None:
        return ends_of(reaches)
    x0 = {**options.start, **options.fix}.get("x0", 0.0)
    if isinstance(reaches, str) and reaches == "stations":
        reaches = np.unique(observations.x[observations.x > x0])
        if not 0 < reaches.size <= len(observations) / 4:
            raise InputError(
                f"These data are no curves at stations downstream of x0 = {x0:g}. "
                "Give the places where the reaches end, as in --reaches 38,105."
            )
    ends = ends_of(reaches, x0, float(observations.x.max()))
    if ends[0] <= x0 or (len(ends) > 1 and ends[-2] >= observations.x.max()):
        raise InputError(
            "A reach lies wholly upstream of the release or beyond the last sample, where the data say "
            "nothing of it. Leave it out."
        )
    return ends


def _with_experiment(options: Options, experiment: Any) -> Options:
    """Hold the experiment's numbers, or start from those that are freed. The amplitude is always fitted."""
    if not isinstance(experiment, Experiment):
        raise InputError(f"experiment is a {type(experiment).__name__}. Give an Experiment, or use problem=.")
    if options.problem is not None or options.experiment != Experiment():
        raise InputError("An Experiment states the source, domain, inlet and reading. Leave those out.")
    fix, start = dict(options.fix), dict(options.start)
    for name in SOURCE_PARAMETERS[experiment.source][1:]:
        if name not in fix and getattr(experiment, name) != PARAMETERS[name].default:
            (start if name in options.free else fix).setdefault(name, getattr(experiment, name))
    kind = Experiment(**{name: getattr(experiment, name) for name in EXPERIMENT})
    return replace(options, experiment=kind, fix=fix, start=start)
