"""The standard figure: data, model and band, the tails on a log axis, and residuals."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rfaded_jax.inference.result import Fit
from rfaded_jax.report.drawing import (
    GREY,
    PALETTE,
    axis_label,
    canvas,
    colours,
    finish,
    given_axes,
    legend,
    letter,
    log_limits,
    whole,
    with_unit,
)
from rfaded_jax.report.fit_files import absent_problem
from rfaded_jax.report.panels import Panels, centre
from rfaded_jax.report.traces import Curve, Model, Trace, curves_of, other_axis, scattered, traces_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_RESIDUAL = r"(Data $-$ model) / $\sigma$"


def model_of(fit: Fit) -> Model | None:
    """The fitted model with its 95% band, or None if the fit was loaded without its Problem."""
    return None if fit.options.problem is absent_problem else fit._curve


def fit_figure(fit: Fit, target: Any, model: Model | None, band: str = "95% confidence band") -> "Figure":
    """Draw four panels for the snapshots, four for the stations and four for scattered samples, as there are.

    Args:
        fit: It gives the data, the fitted values and the residuals.
        target: A figure; or up to four axes, for the panels in that order; or None.
        model: It gives the lines and bands. With None, lines join the fitted values.
        band: The name of the band.
    """
    data, axes = fit.observations, given_axes(target, 4)
    traces = traces_of(data)
    if axes and len({trace.axis for trace in traces}) > 1:
        traces = scattered(data)
    blocks = [block for axis in ("x", "t", None) if (block := [t for t in traces if t.axis == axis])]
    lined = [trace for block in blocks for trace in block if trace.axis]
    curves = iter(curves_of(data, lined, fit.fitted, model))
    panels = Panels(data, fit.options, fit.values["background"])
    figure = None if axes else canvas(target, 0.5 + 4.3 * len(blocks))
    if figure is not None:
        axes = list(figure.subplots(2 * len(blocks), 2, height_ratios=[2.1, 1] * len(blocks)).flat)
    assert axes is not None
    handles: dict[str, Any] = {}
    for number, block in enumerate(blocks):
        own = [next(curves) for trace in block if trace.axis]
        named = _draw_block(fit, panels, block, own, axes[4 * number : 4 * number + 4])
        if len(blocks) == 1:
            handles = named
        elif named:
            legend(axes[4 * number], named)
    banded = model is not None and any(block[0].axis and len(block) <= len(PALETTE) for block in blocks)
    handles |= _key(fit, panels, traces, band if banded else None)
    legend(figure or axes[0], handles)
    if figure is not None:
        letter(axes)
    return whole(axes[0])


def _draw_block(
    fit: Fit, panels: Panels, traces: Sequence[Trace], curves: Sequence[Curve], axes: "Sequence[Axes]"
) -> dict[str, Any]:
    """Draw traces of one kind in as many of the four panels as there are axes. Returns their legend."""
    from matplotlib.lines import Line2D

    data, axis, few = fit.observations, traces[0].axis, len(traces) <= len(PALETTE)
    shades: list[Any] = [PALETTE[0]] * len(traces)
    if axis or few:
        bar = axis_label(other_axis(axis or "t"), data.units)
        shades = colours([trace.level for trace in traces], axes[:2][-1], bar)
    marks = [GREY] if len(traces) == 1 and axis else shades
    for ax, log in zip(axes, (False, True), strict=False):
        if axis is None:
            for trace, colour in zip(traces, marks, strict=True):
                panels.against_model(ax, trace, fit.fitted, colour, log=log)
            panels.frame_against_model(ax, fit.fitted, log=log)
            continue
        for trace, curve, mark, shade in zip(traces, curves, marks, shades, strict=True):
            panels.samples(ax, trace, mark, log=log)
            has_band = few and not np.array_equal(curve.lower, curve.upper)
            panels.line(ax, curve, shade, log=log, band=has_band, linewidth=1.2 if few else 0.7)
        panels.frame(ax, traces, curves, log=log)
    for ax, across in zip(axes[2:], (axis, None) if axis else ("x", "t"), strict=False):
        _draw_residuals(fit, panels, ax, across, traces, marks)
    if not few:
        return {}
    return {
        trace.label: Line2D([], [], color=colour, marker="o", markersize=4, mew=0, linestyle="none")
        for trace, colour in zip(traces, marks, strict=True)
    }


def _draw_residuals(
    fit: Fit, panels: Panels, ax: "Axes", axis: str | None, traces: Sequence[Trace], shades: Sequence[Any]
) -> None:
    """Along an axis they show where the model errs; against its size, whether the noise model suits."""
    data, rows = fit.observations, np.concatenate([trace.rows for trace in traces])
    size = fit.fitted - panels.background
    limits = log_limits(data.c[rows] - panels.background, size[rows].max())
    # Values that fall off the log axis line up at its edge, so that no residual is hidden.
    across = getattr(data, axis) if axis else np.maximum(size, 1.2 * limits[0])
    for trace, colour in zip(traces, shades, strict=True):
        panels.residuals(ax, trace, across, -fit.residuals, colour)
    ax.axhspan(-2, 2, color="0.93", linewidth=0, zorder=0)
    label = r"Whitened residual / $\sigma$" if fit.options.correlated else _RESIDUAL
    if axis:
        panels.frame_residuals(ax, axis, rows, label)
    else:
        ax.set(xlim=limits, xscale="log")
        centre(ax)
        finish(
            ax, with_unit("Modelled excess" if panels.background else "Modelled", data.units.get("c")), label
        )


def _key(fit: Fit, panels: Panels, traces: Sequence[Trace], band: str | None) -> dict[str, Any]:
    """The legend's entries for the kinds of mark."""
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    colour = PALETTE[0] if len(traces) == 1 and traces[0].axis else GREY
    key: dict[str, Any] = {}
    if fit.observations.censored.any():
        key["non-detect, at its limit"] = Line2D(
            [], [], **panels.mark(GREY, censored=True) | {"markersize": 5, "alpha": 1}
        )
    key[f"{fit.options.model} model{'' if fit.converged else ', NOT CONVERGED'}"] = Line2D(
        [], [], color=colour, linewidth=1.2
    )
    if band:
        key[band] = Patch(color=colour, alpha=0.2, linewidth=0)
    return key
