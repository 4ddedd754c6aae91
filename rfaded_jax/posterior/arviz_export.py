"""A posterior as ArviZ's groups."""

from typing import TYPE_CHECKING, Any

import numpy as np

from rfaded_jax.model.layout import Entry, name_of
from rfaded_jax.posterior.marginals import import_arviz
from rfaded_jax.posterior.posterior import Posterior

if TYPE_CHECKING:
    import xarray as xr

_SAMPLE = ("chain", "draw")


def dimension(entry: Entry) -> str | None:
    """That along which an entry lies in one variable with others; None if it is a variable by itself."""
    return f"{entry.kind} wave" if entry.is_wave else "series" if entry.axis == "series" else None


def groups_of(posterior: Posterior) -> dict[str, "xr.Dataset"]:
    """The draws, the sampler's record, the data, their replicates and their pointwise log-likelihood.

    The values of a parameter for several series are one variable, along the dimension "series".
    """
    import xarray as xr

    data, (chains, length) = posterior.observations, posterior.stats["lp"].shape
    index = {"chain": np.arange(chains), "draw": np.arange(length)}
    layout, rows = posterior._layout, {"observation": np.arange(len(data))}
    variables: dict[str, Any] = {}
    labels: dict[str, list] = {}
    for name, draws in posterior.draws.items():
        if (along := dimension(layout[name])) is None:
            variables[name] = _SAMPLE, draws
        elif layout[name].label not in labels.setdefault(along, []):
            labels[along].append(layout[name].label)
    for kind in layout.kinds_of(name for name in posterior.draws if name not in variables):
        along = str(dimension(layout.first(kind)))
        names = [name_of(kind, label) for label in labels[along]]
        columns = [posterior.draws.get(n, np.full((chains, length), posterior.fit.values[n])) for n in names]
        variables[kind] = (*_SAMPLE, along), np.stack(columns, axis=-1)
    known = {"x": data.x, "t": data.t, "censored": data.censored, "sigma": data.sigma}
    groups = {
        "posterior": xr.Dataset(variables, index | labels, {"inference_library": "numpyro"}),
        "sample_stats": xr.Dataset(
            {name: (_SAMPLE, column) for name, column in posterior.stats.items()}, index
        ),
        "observed_data": xr.Dataset({"c": ("observation", data.c)}, rows),
        "constant_data": xr.Dataset({n: ("observation", v) for n, v in known.items() if v is not None}, rows),
    }
    kept = index | rows | {"draw": index["draw"][:: posterior._stride]}
    tables = {"log_likelihood": posterior.log_likelihood, "posterior_predictive": posterior._replicates}
    return groups | {
        name: xr.Dataset({"c": ((*_SAMPLE, "observation"), table)}, kept)
        for name, table in tables.items()
        if table is not None
    }


def to_arviz(groups: dict[str, "xr.Dataset"]) -> Any:
    """An `InferenceData` for ArviZ 0.x; the `DataTree` that has taken its place for 1.x."""
    import xarray as xr

    arviz = import_arviz()
    return (
        arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xr.DataTree.from_dict(groups)
    )
