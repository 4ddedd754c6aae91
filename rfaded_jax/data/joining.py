"""The samples of several sources as one set of observations."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfaded_jax.data.columns.samples import Samples
from rfaded_jax.data.formats.files import paths_of
from rfaded_jax.data.observations import Observations
from rfaded_jax.data.read_options import COLUMNS_READ, Log, some
from rfaded_jax.data.tracers import labelled, unit_name
from rfaded_jax.data.units import unit_key
from rfaded_jax.model.errors import InputError


def common_units(units: Mapping[str, Mapping[str, str]], log: Log, roles: str = "xtc") -> dict[str, str]:
    """The units that the named sources agree on. A disagreement is refused."""
    common = {}
    for role in roles:
        stated = {name: own[role] for name, own in units.items() if role in own}
        if len(set(map(unit_key, stated.values()))) > 1:
            listed = some(f"{unit} in {name}" for name, unit in stated.items())
            raise InputError(f"The units of {role} differ: {listed}. Convert them to one.")
        if stated:
            common[role] = next(iter(stated.values()))
            if silent := [name for name in units if name not in stated]:
                log.warnings.append(
                    f"No unit of {role} is stated in {some(silent)}; it is taken as {common[role]}."
                )
    return common


def naming_source(name: str, remark: str) -> str:
    """A note or warning with the source that it is about. The note on the columns keeps its opening."""
    opening = COLUMNS_READ if remark.startswith(COLUMNS_READ) else ""
    return f"{opening}{name}: {remark.removeprefix(opening)}"


def join(parts: dict[str, Samples], source_of: dict[str, str], release: str | None, log: Log) -> Observations:
    """The samples of all sources and tracers, by name, as one set. Those of a tracer must be together."""
    units = common_units({name: part.units for name, part in parts.items()}, log, "xt")
    series, tracers = [], [part.tracer for part in parts.values()]
    for tracer in dict.fromkeys(tracers):
        own = {name: part for name, part in parts.items() if part.tracer == tracer}
        unit = common_units({name: part.units for name, part in own.items()}, log, "c")
        units |= unit if tracer is None else {unit_name(tracer): each for each in unit.values()}
        labels = _labels({source_of[name]: np.asarray(part.labels) for name, part in own.items()})
        series.append(labels if tracer is None else labelled(tracer, labels))
    weighted = [name for name, part in parts.items() if part.sigma is not None]
    if 0 < len(weighted) < len(parts):
        log.warnings.append(f"Only {some(weighted)} has a sigma, so it is not used.")
    sizes = [part.c.size for part in parts.values()]

    def joined(field: str) -> NDArray:
        return np.concatenate([getattr(part, field) for part in parts.values()])

    def remarks(kind: str) -> list[str]:
        own = [
            naming_source(name, text) if len(parts) > 1 else text
            for name, part in parts.items()
            for text in getattr(part.log, kind)
        ]
        return own + getattr(log, kind)

    return Observations(
        joined("x"),
        joined("t"),
        joined("c"),
        sigma=joined("sigma") if len(weighted) == len(parts) else None,
        censored=joined("censored"),
        at_least=np.concatenate(
            [
                np.zeros(p.c.size, bool) if p.at_least is None else p.at_least & ~p.censored
                for p in parts.values()
            ]
        ),
        series=np.concatenate(series),
        tracer=None if None in tracers else np.repeat(np.array(tracers), sizes),
        units=units,
        notes=remarks("notes"),
        warnings=remarks("warnings"),
        release=release,
    )


def _labels(labels: dict[str, NDArray]) -> NDArray:
    """The series of the named sources. Labels that collide gain their source's name."""
    uses = Counter(label for own in labels.values() for label in np.unique(own))
    if max(uses.values()) > 1:
        labels = {name: np.char.add(f"{name}: ", own) for name, own in labels.items()}
    return np.concatenate(list(labels.values()))


def side_by_side(each: Sequence[Observations]) -> Observations:
    """Several sets of observations as one. Labels that collide gain the number of their set."""
    named, log = {str(number): one for number, one in enumerate(each, 1)}, Log()
    if any(one.tracer is not None for one in each):
        raise InputError("The data of a problem are of one tracer. Give each tracer a problem of its own.")
    if len({one.sigma is None for one in each}) > 1:
        raise InputError("Only some of the data have a sigma. Give it for all, or for none.")
    columns = ["x", "t", "c", "censored", "at_least", *["sigma"] * (each[0].sigma is not None)]
    joined: dict[str, Any] = {name: np.concatenate([getattr(one, name) for one in each]) for name in columns}
    units = common_units({name: one.units for name, one in named.items()}, log)
    for kind in ("notes", "warnings"):
        own = (naming_source(name, text) for name, one in named.items() for text in getattr(one, kind))
        joined[kind] = [*own, *getattr(log, kind)]
    series = _labels({name: one.series for name, one in named.items()})
    return Observations(**joined, series=series, units=units, _files=paths_of(*each))
