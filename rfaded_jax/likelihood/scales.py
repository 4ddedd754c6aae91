"""The data's own scales, which make every parameter a pure number of order one."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import Any

import jax
import numpy as np

from rfaded_jax.likelihood.free_parameters import FreeParameters
from rfaded_jax.model.layout import Entry, Values
from rfaded_jax.model.memory import memory_of
from rfaded_jax.model.parameters import PARAMETERS
from rfaded_jax.model.tracing import Scalar, is_exactly
from rfaded_jax.model.zones import with_retardation
from rfaded_jax.prediction.plume import holdup, lean


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Scales:
    """Sizes that are typical of the data. In a river the first three have an entry for each reach.

    Attributes:
        length: The spread of the plume, sqrt(D age) of a classical fit.
        time: How long the plume takes to pass a station, or to spread by `length`.
        age: The time since the release.
        concentration: The height of the signal above the background.
        origins: What a parameter is measured from, where that is not zero.
        units: A parameter's unit, where it does not follow from the scales above.
        by_reach: The parameters that have an entry for each reach. The others are measured in the first.
        apart: In a joint fit, by kind: the scales of each entry, and for other kinds their entry there.
    """

    length: Scalar
    time: Scalar
    age: Scalar
    concentration: Scalar
    origins: dict[str, Scalar]
    units: dict[str, Scalar]
    by_reach: tuple[str, ...] = field(default=(), metadata={"static": True})
    apart: dict[str, tuple["Scales", dict[str, Any]]] = field(default_factory=dict)

    def in_reach(self, place: int) -> "Scales":
        """Those of one reach, counted from 0, for values that hold there."""
        sizes = (size[place] if np.ndim(size) else size for size in (self.length, self.time, self.age))
        return Scales(*sizes, self.concentration, self.origins, self.units)  # type: ignore[call-arg]

    def of_entry(self, entry: Entry) -> "Scales":
        """Those of one entry, for values that hold where it does."""
        scales = self.apart[entry.kind][0] if entry.kind in self.apart else self

        def own(size: Scalar) -> Scalar:
            return size[entry.place] if np.ndim(size) else size

        origins, units = (
            {kind: own(size) if kind == entry.kind else size for kind, size in sizes.items()}
            for sizes in (scales.origins, scales.units)
        )
        sizes = scales.in_reach((entry.reach or 1) - 1 if scales is self else entry.place)
        return replace(sizes, concentration=own(scales.concentration), origins=origins, units=units)

    def frame(self, kind: str, values: Values) -> tuple[Scalar, Scalar]:
        """(origin, unit), such that the parameter is origin + unit * its dimensionless value.

        Of `values`, only parameters that come before `kind` in `PARAMETERS` are read. Rates are
        measured against the retardation that R and the memory give together, and the velocity
        through the drift of the peak, which undoes the strongest correlations.
        """
        if kind in self.apart:
            scales, places = self.apart[kind]
            there = {k: values[k][place] for k, place in places.items() if np.ndim(values.get(k, 0.0))}
            return scales.frame(kind, {**values, **there})
        origin = self.origins.get(kind, 0.0)
        if kind in self.units:
            return origin, self.units[kind]
        if np.ndim(self.length) and kind not in self.by_reach:
            first = {k: v[0] if k in self.by_reach and np.ndim(v) else v for k, v in values.items()}
            return self.in_reach(0).frame(kind, first)
        parameter = PARAMETERS[kind]
        length, time = parameter.powers(values)
        sizes = ((self.length, length), (self.time, time), (self.concentration, parameter.concentration))
        unit = 1 / self.age if parameter.per_time else 1.0
        for size, power in sizes:
            unit = unit if is_exactly(power, 0.0) else unit * size**power
        # A user's own parameter may bear the name of a memory term's.
        values = {key: value for key, value in values.items() if key not in self.units}
        if parameter.against == "holdup":
            values = with_retardation(values)
            unit = unit * holdup(values, self.time)
        elif parameter.against == "retardation" and "total_retardation" in values:
            unit = unit * (
                values["total_retardation"] - (values.get("storage", 0.0) if kind == "storage2" else 0)
            )
        elif parameter.against == "retardation":
            # The data cannot tell a fast zone, or a short memory, from retardation.
            earlier = {key: values.get(key) for key in takewhile(kind.__ne__, PARAMETERS)}
            held = (term.holdup(self.time) for term in memory_of(earlier) if not term.in_paper)
            unit = unit * sum(held, values["retardation"])
        if kind == "k_gamma" and not is_exactly(values.get("tempering", 0.0), 0.0):
            # The data see the tempered term's hold-up, which stays finite as gamma nears 0.
            gamma = values["gamma"]
            unit = unit * (1 + values["tempering"] * self.time) ** (1 - gamma) / gamma
        if kind == "velocity":
            origin = -lean(values, self.age, holdup(values, self.time))
        return origin, unit


def joint_scales(parameters: FreeParameters, parts: Sequence[int], each: Sequence[Scales]) -> Scales:
    """The scales of a joint fit, from those of `each` part. An entry is measured where it first holds."""
    layout, first, apart = parameters.layout, each[0], {}
    transport = {
        name: entry.place for name, entry in layout.items() if entry.axis and entry.row.role == "transport"
    }
    own = {kind: first.units[kind] for kind in layout.kinds if layout.first(kind).row.role == "own"}
    for kind in layout.kinds_of(parameters.free):
        names, entry = layout.kinds[kind], layout.first(kind)
        if entry.row.role in ("own", "field", "correlation") or kind == "x0":
            continue
        rows = []
        for name in names:
            series, reach = parameters.cell(name)
            scales, within = each[parts[series]], parts[:series].count(parts[series])
            origin = scales.origins.get(kind, 0.0)
            units = own | {kind: scales.units[kind]} if kind in scales.units else own
            origins = {kind: origin[within] if np.ndim(origin) else origin}
            one = replace(scales.in_reach(reach), origins=origins, units=units, by_reach=(kind,))
            rows.append((one, parameters.beside(name, transport)))
        apart[kind] = jax.tree.map(
            lambda *column, along=entry.axis: np.array(column if along else column[0]), *rows
        )
    by_reach = layout.kinds_of(name for name in layout if layout[name].axis == "reach")
    return replace(first, by_reach=by_reach, apart=apart)
