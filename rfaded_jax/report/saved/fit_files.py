"""The tables of a saved fit, and reading it back."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn

import jax
import numpy as np

from rfaded_jax.data.observations import Observations
from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.options import Options
from rfaded_jax.report.parameter_units import parameter_units
from rfaded_jax.report.saved.csv_tables import numbers, read_table, write_table
from rfaded_jax.report.saved.fit_record import Record, fit_from, options_from
from rfaded_jax.report.saved.folder import Saved, damaged

SAMPLE_FILES = ("observations.csv", "fitted.csv", "inflow.csv")
ESTIMATE_FILES = ("parameters.csv", "covariance.csv")


def write_samples(fit: FitResult, folder: Path) -> None:
    """Write `SAMPLE_FILES`: what `read_fit` needs besides the fit's record."""
    data = fit.observations
    sigma = {} if data.sigma is None else {"sigma": data.sigma}
    columns = {
        "x": data.x,
        "t": data.t,
        "c": data.c,
        **sigma,
        "censored": data.censored,
        "series": data.series,
    }
    write_table(folder / "observations.csv", columns)
    write_table(folder / "fitted.csv", columns | {"fitted": fit.fitted, "residual": fit.residuals})
    write_inflow(fit.options, folder)


def write_inflow(options: Options, folder: Path) -> None:
    """Write the measured inflow curve, if there is one."""
    if options.inflow is not None:
        write_table(folder / "inflow.csv", dict(zip("tc", map(np.asarray, options.inflow), strict=True)))


def read_saved_inflow(saved: Saved, record: Record) -> tuple[np.ndarray, np.ndarray] | None:
    """The curve that `write_inflow` wrote, if the record has one."""
    if record["options"]["source"] != "inflow":
        return None
    curve = read_table(saved.file("inflow.csv"))
    return numbers(curve["t"]), numbers(curve["c"])


def write_estimates(fit: FitResult, folder: Path) -> None:
    """Write `ESTIMATE_FILES`: numbers of the record once more, for spreadsheets."""
    estimates = list(fit.parameters.values())
    ends = [estimate.interval or (math.inf, math.inf) for estimate in estimates]
    write_table(
        folder / "parameters.csv",
        {
            "parameter": list(fit.parameters),
            "value": [estimate.value for estimate in estimates],
            "stderr": [estimate.stderr for estimate in estimates],
            "lower": [lower if math.isfinite(lower) else None for lower, _ in ends],
            "upper": [upper if math.isfinite(upper) else None for _, upper in ends],
            "free": [estimate.free for estimate in estimates],
            "limit": [estimate.limit for estimate in estimates],
            "unit": list(parameter_units(fit.values, fit.observations, fit.options).values()),
        },
    )
    write_table(folder / "covariance.csv", {"": fit.free} | dict(zip(fit.free, fit.covariance, strict=True)))


def read_fit(saved: Saved, record: Record, problem: Any) -> FitResult:
    """The fit whose `fit_record` is `record`. `problem` is the user's own, given again, or None."""
    table, model = read_table(saved.file("observations.csv")), read_table(saved.file("fitted.csv"))
    inflow, own = read_saved_inflow(saved, record), record["options"]["problem"]
    try:
        observations = Observations(
            *(numbers(table[name]) for name in "xtc"),
            sigma=numbers(table["sigma"]) if "sigma" in table else None,
            censored=numbers(table["censored"]),
            series=table["series"],
            **{name: record["observations"][name] for name in ("units", "notes", "warnings", "release")},
        )
        options = options_from(record["options"], inflow, absent_problem if own else None)
        fit = fit_from(record, observations, options, numbers(model["fitted"]), numbers(model["residual"]))
    except InputError as error:
        raise damaged(saved.folder, f"an entry is not valid ({error})") from error
    if own and problem is not None:
        fit = replace(fit, options=replace(options, problem=problem))
        _check_problem(fit)
    return fit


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
            again = fit._forecast(data.x, data.t, data.series, check=False).readings(fit.values)
    except TypeError as error:
        raise InputError(f"This problem cannot be run ({error}). Give the one that was fitted.") from error
    gap = np.abs(again - fit.fitted).max() / (np.abs(fit.fitted).max() + 1e-300)
    if not gap < 1e-5:
        raise InputError(
            f"This problem does not reproduce the saved fit: the values differ by {gap:.2g} of the largest. "
            "Give the one that was fitted."
        )
