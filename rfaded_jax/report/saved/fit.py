"""A fit as plain values and tables, and back. The keys are the stored format: add, but never change one."""

import math
from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from typing import Any, NoReturn

import jax
import numpy as np

from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.observations import Observations
from rfaded_jax.fitting.derived.intervals import Derived
from rfaded_jax.fitting.fit_result import FitResult, Rival
from rfaded_jax.fitting.profiles import Profile
from rfaded_jax.fitting.uncertainty import Estimate
from rfaded_jax.likelihood.likelihood import Weighting
from rfaded_jax.likelihood.noise import NOISES, noise_of
from rfaded_jax.model.errors import InputError, require_choice
from rfaded_jax.model.field import field_from, knots
from rfaded_jax.model.grid import Grid
from rfaded_jax.model.layout import parse
from rfaded_jax.model.options import Options
from rfaded_jax.prediction.resolution import Exact, Mesh, Resolution
from rfaded_jax.report.parameter_units import derived_units
from rfaded_jax.report.saved.csv_tables import numbers, read_table
from rfaded_jax.report.saved.fields import fields_record, smoothness_from
from rfaded_jax.report.saved.folder import Saved, damaged, plain
from rfaded_jax.report.saved.observations import HOW_READ, observation_columns, read_saved_observations
from rfaded_jax.report.tables import Columns
from rfaded_jax.report.text.estimates import fit_table

Record = Mapping[str, Any]

_SIMPLE_OPTIONS = (
    *("model", "source", "domain", "inlet", "concentration", "fix", "free", "start", "noise", "student_t"),
    *(
        "correlated",
        "independent",
        "mass_per_series",
        "bin_width",
        "cumulative",
        "method",
        "injected",
        "discharge",
        "reaches",
        "share",
        "vary",
        "per_series",
        "reactive",
        "channel_width",
        "members",
    ),
)


def fit_record(fit: FitResult) -> dict[str, Any]:
    """Everything about a fit but the columns that have an entry for each sample, as strict JSON."""
    data, dispersion = fit.observations, fracfit_dispersion(fit)
    return plain(
        {
            "kind": "fit",
            "converged": fit.converged,
            "model": fit.options.model,
            "method": fit.method,
            "n_observations": len(data),
            "n_censored": data.censored.sum(),
            "n_parameters": round(fit._effective),
            "sse": fit.sse,
            "log_likelihood": fit.log_likelihood,
            "aicc": fit.aicc,
            "goodness": asdict(fit.goodness),
            "inflation": fit.inflation,
            "most_correlation_share": fit._weighting.most_share if fit.options.correlated else None,
            "warnings": fit.warnings,
            "parameters": fit_table(fit).by("parameter"),
            "derived": derived_record(fit.derived, data),
            "fields": fields_record(fit),
            "fracfit_d": dispersion and {"value": dispersion[0], "stderr": dispersion[1]},
            "covariance": {"parameters": fit.free, "matrix": fit.covariance},
            "profiles": {
                name: {key: v for key, v in vars(profile).items() if key != "_ends"}
                for name, profile in fit.profiles.items()
            },
            "rivals": [vars(rival) for rival in fit.rivals],
            "interval_ends": fit._plausible,
            "resolution": resolution_record(fit.resolution),
            "shift": fit.shift,
            "options": options_record(fit.options),
            "observations": {name: getattr(data, name) for name in HOW_READ},
        }
    )


def derived_record(derived: Mapping[str, Derived], data: Observations) -> dict[str, Any]:
    """Each derived quantity's value, interval and unit."""
    units = derived_units(derived, data)
    return {name: vars(each) | {"unit": units[name] or None} for name, each in derived.items()}


def fracfit_dispersion(fit: FitResult) -> tuple[float, float | None] | None:
    """D = k_beta / |cos(pi beta / 2)| and its standard error, by linear propagation. None at beta = 2."""
    if fit.options.reaches is not None or fit.options.vary or {"k_beta", "beta"} - set(fit.parameters):
        return None
    k_beta, beta = fit.parameters["k_beta"], fit.parameters["beta"]
    if beta.value == 2 or k_beta.value == 0:
        return None
    angle = math.pi * beta.value / 2
    value = k_beta.value / abs(math.cos(angle))
    fitted = [estimate for estimate in (k_beta, beta) if estimate.free]
    if not fitted or any(estimate.stderr is None for estimate in fitted):
        return value, None
    slopes = {"k_beta": value / k_beta.value, "beta": value * math.pi / 2 * math.tan(angle)}
    gradient = np.array([slopes.get(name, 0.0) for name in fit.free])
    return value, math.sqrt(max(gradient @ fit.covariance @ gradient, 0.0))


def options_record(options: Options) -> dict[str, Any]:
    """The options, but for an inflow curve and the functions of a Problem."""
    return {name: getattr(options, name) for name in _SIMPLE_OPTIONS} | {
        "grid": None if options.grid is None else vars(options.grid),
        "problem": options.problem is not None,
        "extra": options.extra,
        "fields": {name: vars(field) for name, field in options.fields.items()},
    }


def resolution_record(resolution: Resolution) -> dict[str, Any]:
    """How finely the method computed."""
    if isinstance(resolution, Exact):
        return {"level": resolution.level}
    return vars(resolution.grid) | {"window": resolution.window}


def options_from(record: Record, inflow: tuple[np.ndarray, np.ndarray] | None, problem: Any) -> Options:
    """The options of a record, joined to the two that it cannot hold. An older one may lack some."""
    require_choice("noise", record["noise"], NOISES)
    return Options.of(
        **{name: record[name] for name in _SIMPLE_OPTIONS if name in record},
        inflow=inflow,
        grid=None if record["grid"] is None else _grid_from(record["grid"]),
        problem=problem,
        extra={name: (start, *interval_from(ends)) for name, (start, *ends) in record["extra"].items()},
        fields={name: field_from(field) for name, field in record.get("fields", {}).items()},
    )


def fit_from(
    record: Record, observations: Observations, options: Options, fitted: np.ndarray, residuals: np.ndarray
) -> FitResult:
    """The fit that `fit_record` described."""
    parameters = {name: _estimate_from(e) for name, e in _in_series_order(record["parameters"], observations)}
    stored = record["covariance"]["parameters"]
    order = [stored.index(name) for name, estimate in parameters.items() if estimate.free]
    covariance = np.array(record["covariance"]["matrix"], float).reshape(len(stored), len(stored))
    return FitResult(
        observations=observations,
        options=options,
        resolution=resolution_from(record["method"], record["resolution"], options),
        converged=bool(record["converged"]),
        parameters=parameters,
        covariance=covariance[np.ix_(order, order)],
        sse=number_from(record["sse"]),
        log_likelihood=number_from(record["log_likelihood"], -math.inf),
        fitted=fitted,
        residuals=residuals,
        shift=number_from(record["shift"]),
        warnings=tuple(record["warnings"]),
        rivals=tuple(Rival(r["values"], number_from(r["sse"]), r["deviance"]) for r in record["rivals"]),
        profiles={name: _profile_from(entry) for name, entry in record.get("profiles", {}).items()},
        _plausible=tuple(record.get("interval_ends", ())),
    )


def _estimate_from(entry: Record) -> Estimate:
    ends = entry["interval"] and interval_from(entry["interval"])
    return Estimate(float(entry["value"]), bool(entry["free"]), entry["stderr"], ends, entry["limit"])


def _profile_from(entry: Record) -> Profile:
    values, deviance = (np.array(entry[key], float) for key in ("values", "deviance"))
    return Profile(values, deviance, float(entry["threshold"]), interval_from(entry["interval"]))


def _in_series_order(parameters: Record, observations: Observations) -> list[tuple[str, Record]]:
    """The model matches masses to series by position, and a tool that rewrites JSON may sort its keys."""
    place = {label: i for i, label in enumerate(group_rows(observations.series))}
    masses = {
        name: (kind, place[label])
        for name in parameters
        for kind, label, _ in [parse(name)]
        if label in place
    }
    first = {kind: number for number, (kind, _) in reversed(list(enumerate(masses.values())))}
    ordered = iter(sorted(masses, key=lambda name: (first[masses[name][0]], masses[name][1])))
    names = [next(ordered) if name in masses else name for name in parameters]
    return [(name, parameters[name]) for name in names]


def number_from(value: float | None, otherwise: float = math.inf) -> float:
    """A stored number, in which null stands for `otherwise`."""
    return otherwise if value is None else float(value)


def interval_from(ends: Any) -> tuple[float, float]:
    """A stored interval, in which null stands for an open end."""
    lower, upper = ends
    return number_from(lower, -math.inf), number_from(upper)


def _grid_from(record: Record) -> Grid:
    return Grid(**{field.name: record[field.name] for field in fields(Grid) if field.name in record})


def resolution_from(method: str, record: Record, options: Options) -> Resolution:
    """The resolution that `resolution_record` described."""
    if method == "exact":
        return Exact(int(record["level"]))
    window = None if record["window"] is None else interval_from(record["window"])
    return Mesh(_grid_from(record), window, options.grid is not None)


SAMPLE_FILES = ("observations.csv", "fitted.csv", "inflow.csv")
ESTIMATE_FILES = ("parameters.csv", "covariance.csv")


def sample_tables(fit: FitResult, **more: np.ndarray | None) -> dict[str, Columns]:
    """`SAMPLE_FILES`: what `read_fit` needs besides the fit's record, and `more` columns of curves."""
    columns = observation_columns(fit.observations)
    curves = {"fitted": fit.fitted, "residual": fit.residuals, "reference": fit._weighting.reference, **more}
    fitted = columns | {name: c for name, c in curves.items() if c is not None}
    return {"observations.csv": columns, "fitted.csv": fitted} | inflow_tables(fit.options)


def inflow_tables(options: Options) -> dict[str, Columns]:
    """The measured inflow curve, if there is one."""
    return (
        {}
        if options.inflow is None or options.unknown_source
        else {"inflow.csv": dict(zip("tc", map(np.asarray, options.inflow), strict=True))}
    )


def read_saved_inflow(saved: Saved, record: Record) -> tuple[np.ndarray, np.ndarray] | None:
    """The curve that `inflow_tables` holds, if the record has one."""
    if record["options"]["source"] != "inflow":
        return None
    if unknown := record["options"].get("fields", {}).get("source"):
        return knots(field_from(unknown))
    curve = read_table(saved.file("inflow.csv"))
    return numbers(curve["t"]), numbers(curve["c"])


def estimate_tables(fit: FitResult) -> dict[str, Columns]:
    """`ESTIMATE_FILES`: numbers of the record once more, for spreadsheets."""
    covariance = {"": fit.free} | dict(zip(fit.free, fit.covariance, strict=True))
    return {"parameters.csv": fit_table(fit).columns(), "covariance.csv": covariance}


def read_fit(saved: Saved, record: Record, problem: Any) -> FitResult:
    """The fit whose `fit_record` is `record`. `problem` is the user's own, given again, or None."""
    model = read_table(saved.file("fitted.csv"))
    inflow, own = read_saved_inflow(saved, record), record["options"]["problem"]
    try:
        observations = read_saved_observations(saved, record)
        count = max(record["options"].get("members") or [-1]) + 1
        options = options_from(
            record["options"], inflow, ((absent_problem,) * count or absent_problem) if own else None
        )
        fit = fit_from(record, observations, options, numbers(model["fitted"]), numbers(model["residual"]))
    except InputError as error:
        raise damaged(saved.folder, f"an entry is not valid ({error})") from error
    # Where no reference was saved, the size of the noise followed the fitted curve.
    follows = noise_of(options).follows_a_curve and observations.sigma is None
    reference = numbers(model.get("reference", model["fitted"])) if follows else None
    most_share = number_from(record.get("most_correlation_share"), 1.0)
    smoothness = {name: smoothness_from(record["fields"][name]) for name in options.fields}
    inflation = float(record.get("inflation", 1.0))
    fit = replace(fit, _weighting=Weighting(reference, most_share, inflation, smoothness=smoothness))
    if own and problem is not None:
        if count != (len(problem) if isinstance(problem, list | tuple) else 0):
            fitted = f"a list of {count} problems" if count else "one problem"
            raise InputError(f"This result was fitted to {fitted}. Give the same.")
        fit = replace(fit, options=replace(options, problem=problem))
        _check_problem(fit)
    return fit


def lacks_problem(options: Options) -> bool:
    """Whether a result was loaded without the user's own Problem."""
    return (options.problem[0] if options.members else options.problem) is absent_problem


def absent_problem(*_: Any, **__: Any) -> NoReturn:
    """Stands in for a user's own Problem, whose functions cannot be stored."""
    raise InputError(
        "This result was fitted to your own Problem, whose functions cannot be stored. "
        "To predict, give it again: load(directory, problem=...)."
    )


def _check_problem(fit: FitResult) -> None:
    """Another Problem would give wrong predictions under the stored error bars."""
    data = fit.observations
    try:
        with jax.enable_x64():
            again = fit._ensemble().gauges(data.x, data.t, data.series, check=False).readings(fit._arrays)
    except TypeError as error:
        raise InputError(f"This problem cannot be run ({error}). Give the one that was fitted.") from error
    gap = np.abs(again - fit.fitted).max() / (np.abs(fit.fitted).max() + 1e-300)
    if not gap < 1e-5:
        raise InputError(
            f"This problem does not reproduce the saved fit: the values differ by {gap:.2g} of the largest. "
            "Give the one that was fitted."
        )
