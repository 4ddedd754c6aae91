"""A posterior as plain values and files, and back. The keys are the stored format: never change one."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from rfaded_jax.model.parameters import kind_of, scope_of
from rfaded_jax.posterior.arviz_export import groups_of
from rfaded_jax.posterior.marginals import Marginal
from rfaded_jax.posterior.posterior import Basin, Posterior
from rfaded_jax.report.parameter_units import parameter_units
from rfaded_jax.report.saved.csv_tables import numbers, read_table, write_table
from rfaded_jax.report.saved.fit import (
    derived_record,
    fit_record,
    interval_from,
    number_from,
    read_fit,
    resolution_from,
    resolution_record,
    write_parameters,
    write_samples,
)
from rfaded_jax.report.saved.folder import Saved, plain

DRAW_FILES = ("draws.nc", "draws.csv", "parameters.csv")

_NUMBERS = ("mean", "sd", "median", "r_hat", "ess_bulk", "ess_tail")


def posterior_record(posterior: Posterior) -> dict[str, Any]:
    """The summary of a posterior, as strict JSON."""
    units = parameter_units(posterior.values, posterior.observations, posterior.options)
    chains, draws = posterior.stats["lp"].shape
    return plain(
        {
            "kind": "posterior",
            "converged": posterior.converged,
            "interrupted": posterior.interrupted,
            "model": posterior.options.model,
            "method": posterior.method,
            "n_observations": len(posterior.observations),
            "chains": chains,
            "draws": draws,
            "warmup": posterior.warmup,
            "seed": posterior.seed,
            "divergences": posterior.divergences,
            "goodness": asdict(posterior.goodness),
            "warnings": posterior.warnings,
            "parameters": {n: vars(m) | {"unit": units[n] or None} for n, m in posterior.parameters.items()},
            "derived": derived_record(posterior.derived, posterior.observations),
            "modes": [vars(mode) for mode in posterior.modes],
            "resolution": resolution_record(posterior.resolution),
            "shift": posterior.shift,
            "fit": fit_record(posterior.fit),
        }
    )


def write_posterior(posterior: Posterior, folder: Path) -> dict[str, Any]:
    """Write the data and `DRAW_FILES`, and give the record that `read_posterior` needs beside them."""
    import xarray as xr

    write_samples(posterior.fit, folder, posterior=posterior._fitted)
    xr.DataTree.from_dict(groups_of(posterior)).to_netcdf(folder / "draws.nc", engine="h5netcdf")
    chain, draw = np.indices(posterior.stats["lp"].shape)
    columns: dict[str, Any] = {"chain": chain, "draw": draw, **posterior.draws}
    columns["diverging"] = posterior.stats["diverging"]
    write_table(folder / "draws.csv", {name: np.ravel(column) for name, column in columns.items()})
    record = posterior_record(posterior)
    write_parameters(folder, record, (*_NUMBERS, "lower", "upper", "prior", "unit"))
    return record


def read_posterior(saved: Saved, problem: Any) -> tuple[Posterior, np.ndarray | None]:
    """The posterior that `write_posterior` stored, and its pointwise log-likelihood."""
    import xarray as xr

    record = saved.record
    fit = read_fit(saved, record["fit"], problem)
    with xr.open_datatree(saved.file("draws.nc"), engine="h5netcdf") as tree:
        groups = {name: node.to_dataset().load() for name, node in tree.children.items()}

    def draws_of(name: str) -> np.ndarray:
        variable = groups["posterior"][name if scope_of(name) is None else kind_of(name)]
        return (variable if scope_of(name) is None else variable.sel(series=scope_of(name))).values

    curves = read_table(saved.file("fitted.csv"))
    posterior = Posterior(
        fit=fit,
        resolution=resolution_from(record["method"], record["resolution"], fit.options),
        draws={name: draws_of(name) for name in fit.free},
        stats={str(name): column.values for name, column in groups["sample_stats"].items()},
        parameters={name: _marginal(record["parameters"][name]) for name in fit.free},
        modes=tuple(Basin(mode["values"], mode["share"], mode["expected"]) for mode in record["modes"]),
        warmup=int(record["warmup"]),
        seed=int(record["seed"]),
        shift=number_from(record["shift"]),
        interrupted=bool(record["interrupted"]),
        converged=bool(record["converged"]),
        warnings=tuple(record["warnings"]),
        _fitted=numbers(curves["posterior"]) if "posterior" in curves else None,
    )
    return posterior, groups["log_likelihood"]["c"].values if "log_likelihood" in groups else None


def _marginal(entry: dict[str, Any]) -> Marginal:
    return Marginal(
        **{key: number_from(entry[key]) for key in _NUMBERS},
        interval=interval_from(entry["interval"]),
        prior=str(entry["prior"]),
        prior_interval=interval_from(entry["prior_interval"]),
        prior_only=bool(entry["prior_only"]),
    )
