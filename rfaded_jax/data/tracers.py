"""The labels and units of several tracers in one set of samples."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from rfaded_jax.data.groups import default_series, group_rows
from rfaded_jax.data.read_options import quoted
from rfaded_jax.model.errors import InputError

RESERVED = "[],="
"""What a label cannot hold, as it stands in names such as `decay[tracer=NH4,reach=2]`."""


def unit_name(tracer: str) -> str:
    """The key of a tracer's unit among the units of observations."""
    return f"c[tracer={tracer}]"


def safe_label(text: str) -> str:
    """A heading or a cell, with spaces for what a label cannot hold."""
    return " ".join(text.translate(dict.fromkeys(map(ord, RESERVED), " ")).split())


def labelled(tracer: str, series: NDArray) -> NDArray:
    """The labels of one tracer's series: its own label, before theirs if there are several."""
    if (series == series[0]).all():
        return np.full(series.size, tracer)
    return series if np.char.startswith(series, f"{tracer} ").all() else np.char.add(f"{tracer} ", series)


def check_labels(tracer: NDArray) -> None:
    """Refuse a label that could not stand in a parameter's name."""
    for label in np.unique(tracer).tolist():
        if not label or label != label.strip() or set(label) & set(RESERVED):
            raise InputError(
                f"A tracer is labelled {quoted(label)}. Give a name such as 'NH4', with no bracket, comma or "
                "equals sign, and no space at its ends."
            )


def tracer_series(x: NDArray, t: NDArray, tracer: NDArray, series: NDArray | None) -> NDArray[np.str_]:
    """Labels of series that no two tracers share. The given `series` is kept if it already meets that."""
    groups = group_rows(tracer)
    if series is not None and np.unique(series).size == sum(
        np.unique(series[rows]).size for rows in groups.values()
    ):
        return series
    labels = tracer.astype(object)
    for label, rows in groups.items():
        labels[rows] = labelled(label, default_series(x[rows], t[rows]) if series is None else series[rows])
    return labels.astype(str)


def tracer_units(units: Mapping[str, str], first: str) -> dict[str, str]:
    """The units, with that of the first tracer both as "c" and under its own key."""
    unit = units.get(unit_name(first), units.get("c"))
    return dict(units) | ({} if unit is None else {"c": unit, unit_name(first): unit})


def own_units(units: Mapping[str, str], tracer: str) -> dict[str, str]:
    """The units of one tracer's samples, as if there were no other tracer."""
    shared = {name: unit for name, unit in units.items() if name.partition("[")[0] != "c"}
    return shared | ({"c": units[unit_name(tracer)]} if unit_name(tracer) in units else {})
