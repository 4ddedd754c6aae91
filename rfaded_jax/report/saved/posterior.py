"""A posterior as plain values and files, and back. The keys are the stored format: never change one."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from rfaded_jax.posterior.arviz_export import dimension, groups_of
from rfaded_jax.posterior.marginals import Marginal
from rfaded_jax.posterior.posterior import Basin, Posterior
from rfaded_jax.report.saved.csv_tables import numbers, read_table
from rfaded_jax.report.saved.fields import field_tables, fields_record
from rfaded_jax.report.saved.fit import (
    derived_record,
    fit_record,
    interval_from,
    number_from,
    read_fit,
    resolution_from,
    resolution_record,
    sample_tables,
)
from rfaded_jax.report.saved.folder import Saved, plain
from rfaded_jax.report.tables import Columns
from rfaded_jax.report.text.estimates import MARGINAL_NUMBERS, posterior_table

DRAW_FILES = ("draws.nc", "draws.csv", "parameters.csv")


def posterior_record(posterior: Posterior) -> dict[str, Any]:
    """The summary of a posterior, as strict JSON."""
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
            "parameters": posterior_table(posterior).by("parameter"),
            "derived": derived_record(posterior.derived, posterior.observations),
            "fields": fields_record(posterior),
            "modes": [vars(mode) for mode in posterior.modes],
            "resolution": resolution_record(posterior.resolution),
            "shift": posterior.shift,
            "fit": fit_record(posterior.fit),
        }
    )


def posterior_tables(posterior: Posterior) -> dict[str, Columns]:
    """Its CSV files."""
    chain, draw = np.indices(posterior.stats["lp"].shape)
    columns: dict = {
        "chain": chain,
        "draw": draw,
        **posterior.draws,
        "diverging": posterior.stats["diverging"],
    }
    return sample_tables(posterior.fit, posterior=posterior._fitted) | {
        "draws.csv": {name: np.ravel(column) for name, column in columns.items()},
        "parameters.csv": posterior_table(posterior).columns(),
        **field_tables(posterior),
    }


def write_draws(posterior: Posterior, folder: Path) -> None:
    """Write the draws in the form that ArviZ reads."""
    import xarray as xr

    xr.DataTree.from_dict(groups_of(posterior)).to_netcdf(folder / "draws.nc", engine="h5netcdf")


def read_posterior(saved: Saved, problem: Any) -> tuple[Posterior, dict[str, Any]]:
    """The posterior that was saved, and by attribute the tables that it would need the solver for."""
    import xarray as xr

    record = saved.record
    fit = read_fit(saved, record["fit"], problem)
    with xr.open_datatree(saved.file("draws.nc"), engine="h5netcdf") as tree:
        groups = {name: node.to_dataset().load() for name, node in tree.children.items()}

    def draws_of(name: str) -> np.ndarray:
        entry, group = fit._layout[name], groups["posterior"]
        return (
            group[entry.kind].sel({along: entry.label}) if (along := dimension(entry)) else group[name]
        ).values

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
    attributes = {"log_likelihood": "log_likelihood", "posterior_predictive": "_replicates"}
    stored = {own: groups[name]["c"].values for name, own in attributes.items() if name in groups}
    return posterior, {"log_likelihood": None} | stored


def _marginal(entry: dict[str, Any]) -> Marginal:
    return Marginal(
        **{key: number_from(entry[key]) for key in MARGINAL_NUMBERS},
        interval=interval_from(entry["interval"]),
        prior=str(entry["prior"]),
        prior_interval=interval_from(entry["prior_interval"]),
        prior_only=bool(entry["prior_only"]),
    )
