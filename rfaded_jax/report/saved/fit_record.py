"""A fit as plain values, and back. These keys are the stored format: add to them, but never change one."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.observations import Observations
from rfaded_jax.fitting.fit_result import FitResult, Rival
from rfaded_jax.fitting.profiles import Profile
from rfaded_jax.fitting.uncertainty import Estimate
from rfaded_jax.model.grid import Grid
from rfaded_jax.model.options import Options
from rfaded_jax.model.parameters import scope_of
from rfaded_jax.prediction.resolution import Exact, Mesh, Resolution
from rfaded_jax.report.parameter_units import parameter_units
from rfaded_jax.report.saved.folder import plain

Record = Mapping[str, Any]

_SIMPLE_OPTIONS = (
    *("model", "source", "domain", "inlet", "concentration", "fix", "free", "start", "noise", "student_t"),
    *("correlated", "mass_per_series", "bin_width", "cumulative", "method"),
)
_GRID = ("nx", "nt", "t_end", "stencil", "source_rule", "damping")


def fit_record(fit: FitResult) -> dict[str, Any]:
    """Everything about a fit but the columns that have an entry for each sample, as strict JSON."""
    data, units = fit.observations, parameter_units(fit.values, fit.observations, fit.options)
    parameters = {
        name: {
            "value": estimate.value,
            "stderr": estimate.stderr,
            "free": estimate.free,
            "interval": estimate.interval,
            "limit": estimate.limit,
            "unit": units[name] or None,
        }
        for name, estimate in fit.parameters.items()
    }
    dispersion = fracfit_dispersion(fit)
    return plain(
        {
            "kind": "fit",
            "converged": fit.converged,
            "model": fit.options.model,
            "method": fit.method,
            "n_observations": len(data),
            "n_censored": data.censored.sum(),
            "n_parameters": len(fit.free),
            "sse": fit.sse,
            "log_likelihood": fit.log_likelihood,
            "aicc": fit.aicc,
            "warnings": fit.warnings,
            "parameters": parameters,
            "fracfit_d": dispersion and {"value": dispersion[0], "stderr": dispersion[1]},
            "covariance": {"parameters": fit.free, "matrix": fit.covariance},
            "profiles": {
                name: {
                    "values": p.values,
                    "deviance": p.deviance,
                    "threshold": p.threshold,
                    "interval": p.interval,
                }
                for name, p in fit.profiles.items()
            },
            "rivals": [{"values": r.values, "sse": r.sse, "deviance": r.deviance} for r in fit.rivals],
            "resolution": resolution_record(fit.resolution),
            "shift": fit.shift,
            "options": options_record(fit.options),
            "observations": {
                "units": data.units,
                "release": data.release,
                "notes": data.notes,
                "warnings": data.warnings,
            },
        }
    )


def fracfit_dispersion(fit: FitResult) -> tuple[float, float | None] | None:
    """D = k_beta / |cos(pi beta / 2)| and its standard error, by linear propagation. None at beta = 2."""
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
        "grid": None if options.grid is None else _grid_record(options.grid),
        "problem": options.problem is not None,
        "extra": options.extra,
    }


def _grid_record(grid: Grid) -> dict[str, Any]:
    return {name: getattr(grid, name) for name in _GRID}


def resolution_record(resolution: Resolution) -> dict[str, Any]:
    """How finely the method computed."""
    if isinstance(resolution, Exact):
        return {"level": resolution.level}
    return _grid_record(resolution.grid) | {"window": resolution.window}


def options_from(record: Record, inflow: tuple[np.ndarray, np.ndarray] | None, problem: Any) -> Options:
    """The options of a record, joined to the two that it cannot hold. An older one may lack some."""
    return Options.of(
        **{name: record[name] for name in _SIMPLE_OPTIONS if name in record},
        inflow=inflow,
        grid=None if record["grid"] is None else _grid_from(record["grid"]),
        problem=problem,
        extra={name: (start, *_interval(ends)) for name, (start, *ends) in record["extra"].items()},
    )


def fit_from(
    record: Record, observations: Observations, options: Options, fitted: np.ndarray, residuals: np.ndarray
) -> FitResult:
    """The fit that `fit_record` described."""
    parameters = {
        name: Estimate(
            float(entry["value"]),
            bool(entry["free"]),
            None if entry["stderr"] is None else float(entry["stderr"]),
            None if entry["interval"] is None else _interval(entry["interval"]),
            entry["limit"],
        )
        for name, entry in _in_series_order(record["parameters"], observations)
    }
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
        profiles={
            name: Profile(
                np.array(p["values"], float),
                np.array(p["deviance"], float),
                float(p["threshold"]),
                _interval(p["interval"]),
            )
            for name, p in record["profiles"].items()
        },
    )


def _in_series_order(parameters: Record, observations: Observations) -> list[tuple[str, Record]]:
    """The model matches masses to series by position, and a tool that rewrites JSON may sort its keys."""
    place = {label: i for i, label in enumerate(group_rows(observations.series))}
    masses = {name: place[label] for name in parameters if (label := scope_of(name)) in place}
    ordered = iter(sorted(masses, key=masses.__getitem__))
    names = [next(ordered) if name in masses else name for name in parameters]
    return [(name, parameters[name]) for name in names]


def number_from(value: float | None, otherwise: float = math.inf) -> float:
    """A stored number, in which null stands for `otherwise`."""
    return otherwise if value is None else float(value)


def _interval(ends: Any) -> tuple[float, float]:
    lower, upper = ends
    return number_from(lower, -math.inf), number_from(upper)


def _grid_from(record: Record) -> Grid:
    return Grid(**{name: record[name] for name in _GRID})


def resolution_from(method: str, record: Record, options: Options) -> Resolution:
    """The resolution that `resolution_record` described."""
    if method == "exact":
        return Exact(int(record["level"]))
    window = None if record["window"] is None else _interval(record["window"])
    return Mesh(_grid_from(record), window, options.grid is not None)
