"""The standard figure: data, model and band, the tails on a log axis, and residuals."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.report.figures import drawing
from rfaded_jax.report.figures.drawing import GREY, PALETTE
from rfaded_jax.report.figures.panels import Panels, centre
from rfaded_jax.report.figures.traces import Curve, Model, Trace, curves_of, other_axis, scattered, traces_of
from rfaded_jax.report.saved.fit import lacks_problem
from rfaded_jax.report.text.phrases import misses

_MOST_BANDS = 4
_MOST_APART = 9
_RESIDUAL = r"(Data $-$ model) / $\sigma$"


def model_of(fit: FitResult) -> Model | None:
    """The fitted model with its 95% band, or None if the fit was loaded without its Problem."""
    return None if lacks_problem(fit.options) else fit._curve


def fit_figure(
    fit: FitResult, target: Any, model: Model | None, band: str = "95% confidence band"
) -> "drawing.Figure":
    """Draw four panels of all the data. Series that these cannot keep apart get a small panel each.

    Args:
        fit: It gives the data, the fitted values and the residuals.
        target: A figure; or up to four axes, for the first panels; or None.
        model: It gives the lines and bands. With None, lines join the fitted values.
        band: The name of the band.
    """
    data, axes, figure = fit.observations, drawing.given_axes(target, 4), None
    traces = traces_of(data)
    lined = [trace for trace in traces if trace.axis]
    curves = curves_of(data, lined, fit.fitted, model)
    mixed = len({trace.axis for trace in traces}) > 1
    apart = (
        drawing.evenly(len(lined), max(_MOST_APART, len(fit.options.reaches or ())))
        if axes is None and (mixed or len(lined) > (1 if fit.options.reaches else _MOST_BANDS))
        else []
    )
    if axes is None:
        figure, axes = _layout(target, len(apart))
    panels = Panels(data, fit.options, fit.values["background"])
    overlaid = scattered(data) if mixed else traces
    shades = _draw_overview(fit, panels, overlaid, curves, axes[:4])
    for ax, i in zip(axes[4:], apart, strict=True):
        panels.samples(ax, lined[i], GREY, log=panels.has_tails)
        panels.line(ax, curves[i], PALETTE[0] if mixed else shades[i], log=panels.has_tails, band=True)
        panels.frame_apart(ax, lined[i], [curves[i]])
    banded = model is not None and (bool(apart) or (not mixed and 0 < len(lined) <= _MOST_BANDS))
    drawing.legend(figure or axes[0], _key(fit, panels, overlaid, shades, band if banded else None))
    if figure is not None:
        drawing.letter(axes)
    return drawing.whole(axes[0])


def _layout(target: Any, small: int) -> tuple[Any, "list[drawing.Axes]"]:
    columns = small if small in (2, 4) else 3
    rows = -(-small // columns)
    heights = [4.3, 1.55 * rows] if small else [4.3]
    figure = drawing.canvas(target, sum(heights) + 0.5)
    parts = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    axes = drawing.add_axes(figure, parts[0].subgridspec(2, 2, height_ratios=[2.1, 1]), 4)
    if small:
        axes += drawing.add_axes(figure, parts[1].subgridspec(rows, columns), small)
    return figure, axes


def _draw_overview(
    fit: FitResult,
    panels: Panels,
    traces: Sequence[Trace],
    curves: Sequence[Curve],
    axes: "Sequence[drawing.Axes]",
) -> list[Any]:
    """Draw traces of one kind in as many of the four panels as there are axes. Returns their colours."""
    data, axis, few = fit.observations, traces[0].axis, len(traces) <= len(PALETTE)
    shades: list[Any] = [PALETTE[0]] * len(traces)
    if axis or few:
        bar = drawing.axis_label(other_axis(axis or "t"), data.units)
        shades = drawing.colours([trace.level for trace in traces], axes[:2][-1], bar)
    marks = _marks(traces, shades)
    for ax, log in zip(axes, (False, True), strict=False):
        if axis is None:
            for trace, colour in zip(traces, marks, strict=True):
                panels.against_model(ax, trace, fit.fitted, colour, log=log)
            panels.frame_against_model(ax, fit.fitted, log=log)
            continue
        for trace, curve, mark, shade in zip(traces, curves, marks, shades, strict=True):
            panels.samples(ax, trace, mark, log=log)
            panels.line(
                ax, curve, shade, log=log, band=len(traces) <= _MOST_BANDS, linewidth=1.2 if few else 0.7
            )
        panels.frame(ax, traces, curves, log=log)
    for ax, across in zip(axes[2:], (axis, None) if axis else ("x", "t"), strict=False):
        _draw_residuals(fit, panels, ax, across, traces, marks)
    if axis and len(axes) > 2:
        axes[2].set_xlim(axes[0].get_xlim())
    return shades


def _marks(traces: Sequence[Trace], shades: list[Any]) -> list[Any]:
    """The samples' colours. A lone curve stands out better against grey ones."""
    return [GREY] if len(traces) == 1 and traces[0].axis else shades


def _draw_residuals(
    fit: FitResult,
    panels: Panels,
    ax: "drawing.Axes",
    axis: str | None,
    traces: Sequence[Trace],
    shades: Sequence[Any],
) -> None:
    """Along an axis they show where the model errs; against its size, whether the noise model suits."""
    data, rows = fit.observations, np.concatenate([trace.rows for trace in traces])
    size = fit.fitted - panels.background
    limits = drawing.log_limits(data.c[rows] - panels.background, size[rows].max())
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
        ax.tick_params(axis="x", which="minor", labelbottom=False)
        centre(ax)
        drawing.finish(
            ax,
            drawing.with_unit("Modelled excess" if panels.background else "Modelled", data.units.get("c")),
            label,
        )


def _key(
    fit: FitResult, panels: Panels, traces: Sequence[Trace], shades: list[Any], band: str | None
) -> dict[str, Any]:
    """The legend's entries."""
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    marks = dict(zip((trace.label for trace in traces), _marks(traces, shades), strict=True))
    key = panels.key(marks if len(traces) <= len(PALETTE) else {})
    colour = PALETTE[0] if len(traces) == 1 and traces[0].axis else GREY
    verdict = (
        ", NOT CONVERGED" if not fit.converged else f", {misses(fit.goodness)}" if fit.goodness.misses else ""
    )
    key[f"{fit.options.model} model{verdict}"] = Line2D([], [], color=colour, linewidth=1.2)
    if band:
        key[band] = Patch(color=colour, alpha=0.2, linewidth=0)
    return key
