"""The parameters of each reach, along the river."""

import math
from typing import Any

import numpy as np

from rfaded_jax.model.errors import InputError
from rfaded_jax.model.layout import name_of, reach_labels
from rfaded_jax.report.figures import drawing
from rfaded_jax.report.figures.drawing import GREY, PALETTE
from rfaded_jax.report.parameter_units import derived_units, parameter_units
from rfaded_jax.report.text.reaches import reach_stems

_DERIVED = ("mean_velocity", "effective_dispersion")


def reach_figure(result: Any, target: Any) -> "drawing.Figure":
    """A panel for each parameter of a fit or a posterior that differs among the reaches."""
    ends, data, values = result.options.reaches, result.observations, result.values
    if ends is None:
        raise InputError('This result has no reaches. Fit with reaches="stations" (--reaches stations).')
    layout, labels = getattr(result, "fit", result)._layout, reach_labels(len(ends))
    found = {
        name: (values[name], result.parameters[name].interval) for name in result.free if layout[name].reach
    }
    stems = list(dict.fromkeys(layout[name].stem for name in found))
    present = reach_stems(result.derived)
    stems += [*_DERIVED] * (_DERIVED[1] in present) + [s for s in present if s.startswith("uptake_length")]
    found |= {
        name: (result.derived[name].value, result.derived[name].interval)
        for name in (name_of(stem, label) for stem in stems for label in labels)
        if name in result.derived
    }
    if not found:
        raise InputError("All reaches share every parameter, so there is nothing to draw along the river.")
    units = parameter_units(values, data, result.options) | derived_units(result.derived, data)
    edges = [float(np.min(layout.arrays(values)["x0"])), *ends]
    columns = min(len(stems), 2)
    rows = math.ceil(len(stems) / columns)
    figure = drawing.canvas(target, 0.7 + 1.6 * rows)
    axes, key = drawing.add_axes(figure, figure.add_gridspec(rows, columns), len(stems)), dict[str, Any]()
    for ax, stem in zip(axes, stems, strict=True):
        places = {name: j for j, label in enumerate(labels) if (name := name_of(stem, label)) in found}
        names = list(places)
        known = [found[name] for name in names if found[name][1]] or [found[names[0]]]
        sizes = np.array([value for value, _ in known])
        # Where every value is 0, the intervals give the scale.
        _scale(ax, sizes if sizes.any() else np.append(0.0, [(ends or (0.0,))[-1] for _, ends in known]))
        for name, j in places.items():
            value, interval = found[name]
            stretch, (low, high) = edges[j : j + 2], ax.get_ylim()
            level = [np.clip(value, low, high)] * 2
            if interval is None:
                key["not determined"] = ax.plot(stretch, level, ":", color=GREY, clip_on=False)[0]
                continue
            key["value"] = ax.plot(stretch, level, color=PALETTE[0], clip_on=False)[0]
            lower, upper = np.clip(interval, low, high)
            key["95% interval"] = ax.fill_between(
                stretch, lower, upper, color=PALETTE[0], alpha=0.2, linewidth=0
            )
        ax.set_xlim(edges[0], edges[-1])
        unit = units[names[0]] if len({units[name] for name in names}) == 1 else None
        drawing.finish(
            ax, drawing.axis_label("x", data.units), "", drawing.with_unit(drawing.literal(stem), unit)
        )
    drawing.legend(figure, key)
    return drawing.whole(figure)


def _scale(ax: "drawing.Axes", values: np.ndarray) -> None:
    """Limits that suit the values. A wide interval runs off the panel."""
    if values.min() > 0 and values.max() > 20 * values.min():
        ax.set(yscale="log", ylim=(max(values.min(), 1e-4 * values.max()) / 3, 3 * values.max()))
    else:
        ax.set_ylim(0.0, 1.5 * values.max() or 1.0)
