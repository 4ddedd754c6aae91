"""The standard figure: data, model and band, the tails on a log axis, and residuals."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.report.figures import drawing
from rfaded_jax.report.figures.drawing import GREY, PALETTE
from rfaded_jax.report.figures.panels import Panels, centre
from rfaded_jax.report.figures.traces import Curve, Model, Trace, other_axis, scattered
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
    """Draw four panels of all the data, or three for each tracer or problem.

    Series that these cannot keep apart get a small panel each.

    Args:
        fit: It gives the data, the fitted values and the residuals.
        target: A figure; or axes, for the first panels, which the tracers take in turn; or None.
        model: It gives the lines and bands. With None, lines join the fitted values.
        band: The name of the band.
    """
    groups, figure = Panels.of(fit), None
    count = 4 if len(groups) == 1 else 3
    axes = drawing.given_axes(target, count * len(groups))
    apart = [_apart(panels, len(groups)) if axes is None else [] for panels in groups]
    if axes is None:
        figure, main, small = _layout(target, list(map(len, apart)))
    else:
        main, small = [axes[i :: len(groups)] for i in range(len(groups))], [[] for _ in groups]
    overlaid = [scattered(p.data, p.prefix) if _is_mixed(p) else p.traces for p in groups]
    labels = list(dict.fromkeys(trace.label for traces in overlaid for trace in traces))
    lone = len(labels) == 1 and overlaid[0][0].axis is not None
    marks, banded = dict[str, Any](), False
    for panels, traces, picks, own, below in zip(groups, overlaid, apart, main, small, strict=True):
        if not own:
            continue
        curves, shades = panels.curves(fit, model), _shades(panels, traces, labels, own[:2][-1])
        # A lone curve stands out better against grey samples.
        dots = [GREY] if lone else shades
        _draw_overview(fit, panels, traces, curves, own, dots, shades)
        for ax, i in zip(below, picks, strict=True):
            colour = PALETTE[0] if _is_mixed(panels) else shades[i]
            panels.samples(ax, panels.lined[i], GREY, log=panels.has_tails)
            panels.line(ax, curves[i], colour, log=panels.has_tails, band=True)
            panels.frame_apart(ax, panels.lined[i], [curves[i]])
        marks |= {trace.label: dot for trace, dot in zip(traces, dots, strict=True)}
        banded |= bool(picks) or (not _is_mixed(panels) and 0 < len(curves) <= _MOST_BANDS)
    whole = replace(groups[0], data=fit.observations)
    key = whole.key(marks if len(labels) <= len(PALETTE) else {})
    key |= _model_key(fit, PALETTE[0] if lone else GREY, band if banded and model else None)
    drawing.legend(figure or main[0][0], key)
    if figure is not None:
        drawing.letter([ax for row in (*main, *small) for ax in row])
    return drawing.whole(main[0][0])


def _is_mixed(panels: Panels) -> bool:
    return len({trace.axis for trace in panels.traces}) > 1


def _apart(panels: Panels, groups: int) -> list[int]:
    """Which traces get a small panel of their own."""
    count, reaches = len(panels.lined), panels.options.reaches or ()
    if not _is_mixed(panels) and count <= (1 if reaches else _MOST_BANDS):
        return []
    return drawing.evenly(count, max(_MOST_APART, len(reaches)) if groups == 1 else 12 // min(groups, 4))


def _layout(
    target: Any, small: Sequence[int]
) -> tuple[Any, "list[list[drawing.Axes]]", "list[list[drawing.Axes]]"]:
    """The figure, the main panels of each group of samples, and its `small` ones."""
    columns = max(small) if max(small) in (2, 4) else 3
    rows = [-(-count // columns) for count in small]
    heights = [4.3 if len(small) == 1 else 2.1 * len(small), *(1.55 * each for each in rows if each)]
    figure = drawing.canvas(target, sum(heights) + 0.5)
    stack = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    top, *parts = (stack[i] for i in range(len(heights)))
    if len(small) == 1:
        main = [drawing.add_axes(figure, top.subgridspec(2, 2, height_ratios=[2.1, 1]), 4)]
    else:
        grid = top.subgridspec(len(small), 3, width_ratios=[1.25, 1.25, 1])
        main = [[figure.add_subplot(grid[i, j]) for j in range(3)] for i in range(len(small))]
    below = [
        drawing.add_axes(figure, parts.pop(0).subgridspec(each, columns), count) if count else []
        for each, count in zip(rows, small, strict=True)
    ]
    return figure, main, below


def _shades(panels: Panels, traces: Sequence[Trace], labels: list[str], ax: "drawing.Axes") -> list[Any]:
    """Each trace's colour, which a station keeps from tracer to tracer. Many get a bar beside `ax`."""
    if panels.name and len(labels) <= len(PALETTE):
        return [PALETTE[labels.index(trace.label)] for trace in traces]
    if traces[0].axis is None and len(traces) > len(PALETTE):
        return [PALETTE[0]] * len(traces)
    bar = drawing.axis_label(other_axis(traces[0].axis or "t"), panels.data.units)
    return drawing.colours([trace.level for trace in traces], ax, bar)


def _draw_overview(
    fit: FitResult,
    panels: Panels,
    traces: Sequence[Trace],
    curves: Sequence[Curve],
    axes: "Sequence[drawing.Axes]",
    marks: Sequence[Any],
    shades: Sequence[Any],
) -> None:
    """Draw traces of one kind in as many of the four panels as there are axes."""
    fitted, axis, few = fit.fitted[panels.rows], traces[0].axis, len(traces) <= len(PALETTE)
    for ax, log in zip(axes, (False, True), strict=False):
        if axis is None:
            for trace, colour in zip(traces, marks, strict=True):
                panels.against_model(ax, trace, fitted, colour, log=log)
            panels.frame_against_model(ax, fitted, log=log)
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


def _draw_residuals(
    fit: FitResult,
    panels: Panels,
    ax: "drawing.Axes",
    axis: str | None,
    traces: Sequence[Trace],
    shades: Sequence[Any],
) -> None:
    """Along an axis they show where the model errs; against its size, whether the noise model suits."""
    data, rows = panels.data, np.concatenate([trace.rows for trace in traces])
    size = fit.fitted[panels.rows] - panels.background
    limits = drawing.log_limits(panels.excess[rows], size[rows].max())
    # Values that fall off the log axis line up at its edge, so that no residual is hidden.
    across = getattr(data, axis) if axis else np.maximum(size, 1.2 * limits[0])
    for trace, colour in zip(traces, shades, strict=True):
        panels.residuals(ax, trace, across, -fit.residuals[panels.rows], colour)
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
            drawing.with_unit(
                "Modelled excess" if panels.background.any() else "Modelled", data.units.get("c")
            ),
            label,
        )


def _model_key(fit: FitResult, colour: Any, band: str | None) -> dict[str, Any]:
    """The legend's entries for the model and its band."""
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    verdict = (
        ", NOT CONVERGED" if not fit.converged else f", {misses(fit.goodness)}" if fit.goodness.misses else ""
    )
    key: dict[str, Any] = {f"{fit.options.model} model{verdict}": Line2D([], [], color=colour, linewidth=1.2)}
    if band:
        key[band] = Patch(color=colour, alpha=0.2, linewidth=0)
    return key
