"""The unknown functions, with their bands."""

from typing import Any

import numpy as np

from rfaded_jax.model.errors import InputError
from rfaded_jax.report.figures import drawing
from rfaded_jax.report.figures.drawing import PALETTE
from rfaded_jax.report.text.fields import field_units


def field_figure(result: Any, target: Any) -> "drawing.Figure":
    """A panel for each unknown function of a fit or a posterior."""
    if not result.fields:
        raise InputError('This result has no unknown function. Fit with vary=["k_beta"] or source="unknown".')
    figure, key = drawing.canvas(target, 0.6 + 2.4 * len(result.fields)), dict[str, Any]()
    axes = drawing.add_axes(figure, figure.add_gridspec(len(result.fields), 1), len(result.fields))
    for ax, (name, found) in zip(axes, result.fields.items(), strict=True):
        at, (axis, unit) = found._at, field_units(result, name)
        values, (lower, upper) = found(at), found.band(at)
        key["posterior median" if hasattr(result, "draws") else "fit"] = ax.plot(
            at, values, color=PALETTE[0]
        )[0]
        key["95% band"] = ax.fill_between(at, lower, upper, color=PALETTE[0], alpha=0.2, linewidth=0)
        edges = np.reshape([at[0], *np.ravel(found.informed), at[-1]], (-1, 2))
        for start, end in edges[edges[:, 1] > edges[:, 0]]:
            key["only the prior speaks"] = ax.axvspan(start, end, color="0.92", linewidth=0, zorder=0)
        # A band that is wide where the data are silent runs off the panel.
        reach = max(np.ptp(values), 0.5 * np.abs(values).max(), 1e-300)
        low, high = max(lower.min(), values.min() - reach), min(upper.max(), values.max() + reach / 2)
        ax.set(xlim=(at[0], at[-1]), ylim=(min(low, 0.0), max(high + 0.05 * reach, 0.0)))
        label = "Inflow above background" if axis == "t" else drawing.literal(name)
        across = drawing.axis_label(axis, result.observations.units) if axis else "Its argument"
        drawing.finish(ax, across, drawing.with_unit(label, unit))
    drawing.legend(figure, key)
    if not result.converged:
        figure.suptitle("NOT CONVERGED", fontsize=drawing.FONT, color=PALETTE[1])
    return drawing.whole(figure)
