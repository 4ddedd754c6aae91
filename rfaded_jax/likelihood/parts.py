"""The parts of a joint fit: each a plain fit of some series, whose parameters follow from those of all."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rfaded_jax.data.moments.amounts import volume_ratio
from rfaded_jax.data.observations import Observations
from rfaded_jax.data.tracers import own_units
from rfaded_jax.likelihood.likelihood import curves_of, series_index
from rfaded_jax.model.layout import Layout, reach_labels
from rfaded_jax.model.options import Options
from rfaded_jax.prediction.forward import Forward


class Part(NamedTuple):
    """The series that have one signal: those of a tracer or of a problem, or else a single one.

    Attributes:
        label: As it stands in names, such as "tracer=NH4". None for the conservative tracer.
        first: The index of its first series.
        rows, observations: Its samples.
        options, layout: As if it were fitted by itself.
        sources: Each of its parameters as a sum of the joint ones, with their factors.
    """

    label: str | None
    first: int
    rows: np.ndarray
    observations: Observations
    options: Options
    layout: Layout
    sources: dict[str, dict[str, float]]

    def values(self, named: Mapping[str, Any]) -> dict[str, Any]:
        """Those of its parameters that follow from these joint ones, which may be draws."""
        return {
            name: sum(factor * named[source] for source, factor in sources.items())
            for name, sources in self.sources.items()
            if sources.keys() <= named.keys()
        }

    def joint(self, own: Mapping[str, float], known: Mapping[str, float]) -> dict[str, float]:
        """The joint parameters, other than the `known` ones, that give its `own` values."""
        found = {}
        for name, value in own.items():
            *others, last = sources = self.sources[name]
            if last not in known:
                rest = sum(sources[other] * known.get(other, 0.0) for other in others)
                found[last] = (max(value - rest, 0.0) if others else value) / sources[last]
        return found


def parts_of(data: Observations, options: Options, layout: Layout, forward: Forward) -> list[Part]:
    """The parts, or none if all series have one signal."""
    sharing, curves, series = forward.sharing, curves_of(data), series_index(data)
    tracers, parts = list(dict.fromkeys(curve.tracer for curve in curves)), []
    by_series = any(entry.axis == "series" and forward.shapes_signal(entry.kind) for entry in layout.values())
    for first in sharing.firsts if sharing.parts else ():
        members = np.flatnonzero(np.equal(sharing.parts, sharing.parts[first]))
        rows, (name, tracer) = np.flatnonzero(np.isin(series, members)), curves[first]
        labels = {
            "reach": reach_labels(len(options.reaches or ())),
            "series": [curves[i][0] for i in members],
        }
        own, sources = _own_layout(layout, forward, members, labels)
        given = {name for name, entry in layout.items() if set(entry.keys) & set(options.fix)}
        values = {name: options.fix[next(k for k in layout[name].keys if k in options.fix)] for name in given}
        plain_data: dict[str, Any] = (
            {"tracer": None, "units": own_units(data.units, tracer)} if tracer else {}
        )
        volume = volume_ratio(data.units, tracer)
        plain = replace(
            options,
            fix={},
            start={name: value for name, value in options.start.items() if name in options.extra},
            free=layout.kinds_of(n for n, entry in layout.items() if set(entry.keys) & set(options.free)),
            per_series=own.kinds_of(name for name in own if own[name].axis == "series"),
            mass_per_series=False,
            reactive=(),
            injected=options.injected and float(np.ravel(options.injected)[tracers.index(tracer)]) / volume,
            discharge=options.discharge and tuple(flow / volume for flow in options.discharge),
            problem=options.problem and forward.of_series(first).template,
            members=(),
        )
        label = name if by_series else f"tracer={tracer}" if first and tracer else None
        label = f"problem={sharing.parts[first] + 1}" if options.members and not by_series else label
        observations = Observations(**vars(data.select(rows)) | plain_data)
        part = Part(label, first, rows, observations, plain, own, sources)
        parts.append(part._replace(options=replace(plain, fix=part.values(values))))
    return parts


def _own_layout(
    layout: Layout, forward: Forward, members: np.ndarray, labels: dict[str, list[str]]
) -> tuple[Layout, dict[str, dict[str, float]]]:
    """A part's parameters, and their sources. What only scales or shifts a reading stays by series."""
    axes, tables = {}, {}
    for kind, names in layout.kinds.items():
        entry = layout.first(kind)
        stays = entry.axis == "series" and not forward.shapes_signal(kind)
        shape = (len(names),) if entry.axis else ()
        weights = forward.sharing.weights(kind, shape, members if stays else members[0])
        tables[kind] = np.reshape(weights, (-1, len(names)))
        if entry.is_wave:
            axes[kind], labels[kind] = kind, [str(layout[name].label) for name in names]
        elif stays or any(layout[name].reach for name in names):
            axes[kind] = "series" if stays else "reach"
    own = Layout.of({kind: layout.first(kind).row for kind in layout.kinds}, axes, labels)
    sources = {
        name: {layout.kinds[entry.kind][i]: float(row[i]) for i in np.flatnonzero(row)}
        for name, entry in own.items()
        for row in [tables[entry.kind][entry.place]]
    }
    return own, sources
