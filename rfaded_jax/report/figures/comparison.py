"""Several models over the same data, with their residuals and their ranking."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rfaded_jax.fitting.comparison import Comparison
from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.report.figures import drawing
from rfaded_jax.report.figures.drawing import FONT, GREY, PALETTE, SMALL_FONT
from rfaded_jax.report.figures.fit import model_of
from rfaded_jax.report.figures.panels import Panels
from rfaded_jax.report.figures.traces import Trace
from rfaded_jax.report.text.comparison import CRITERIA, best_fits

_MOST_SERIES = 6
_DASHES = ("-", (0, (5, 1.5)), (0, (4, 1.2, 1, 1.2)), (0, (1, 1.2)))


def comparison_figure(comparison: Comparison, target: Any) -> "drawing.Figure":
    """Draw the models over the data, then their residuals and the criterion.

    One series of each tracer gets a linear and a log panel. Several get a log panel each, and of more than
    six, evenly spaced ones are shown. Axes that are given take the panels in that order.
    """
    from matplotlib.lines import Line2D

    fits = best_fits(comparison)
    groups = Panels.of(fits[comparison.best])
    views = [_views(panels, len(groups)) for panels in groups]
    count = sum(map(len, views))
    axes, figure = drawing.given_axes(target, count + len(groups) + 1), None
    if axes is None:
        figure, axes = _layout(target, list(map(len, views)))

    styles: dict[str, dict[str, Any]] = {
        name: {"color": PALETTE[i % len(PALETTE)], "linestyle": _DASHES[i % 4], "zorder": 4 - i / len(fits)}
        for i, name in enumerate(fits)
    }
    left = iter(axes)
    for panels, own in zip(groups, views, strict=True):
        _draw_models(panels, list(zip(own, left, strict=False)), fits, styles)
    for panels, ax in zip(groups, left, strict=False):
        _draw_residuals(panels, ax, fits, styles)
    for ax in left:
        _draw_criterion(ax, comparison, styles)

    labels = {trace.label for panels in groups for trace in panels.lined}
    whole = replace(groups[0], data=fits[comparison.best].observations)
    handles = whole.key({labels.pop() if len(labels) == 1 else "data": GREY} if labels else {})
    for rank in comparison.table:
        label = drawing.literal(rank.model) + ("" if rank.converged else ", NOT CONVERGED")
        handles[label] = Line2D([], [], linewidth=1.2, **styles[rank.model])
    drawing.legend(figure or axes[0], handles)
    if figure is not None:
        drawing.letter(axes)
    return drawing.whole(axes[0])


def _views(panels: Panels, groups: int) -> list[tuple[int, bool]]:
    """For each panel: its trace, and whether its axis is logarithmic."""
    picks = drawing.evenly(len(panels.lined), _MOST_SERIES if groups == 1 else _MOST_SERIES // 2)
    return [(i, panels.has_tails) for i in picks] if len(picks) > 1 else [(0, False), (0, True)]


def _layout(target: Any, counts: Sequence[int]) -> tuple[Any, "list[drawing.Axes]"]:
    """Each group of samples begins a row. Their residuals and the criterion follow."""
    columns = 2 if max(counts) in (2, 4) else 3
    rows, last = [-(-count // columns) for count in counts], len(counts) + 1
    across = 2 if last in (2, 4) else 3
    lower = -(-last // across)
    heights = [*((2.7 if sum(counts) == 2 else 2.1) * each for each in rows), 1.6 * lower]
    figure = drawing.canvas(target, sum(heights) + 0.7)
    parts = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    shapes = [*((each, columns) for each in rows), (lower, across)]
    return figure, [
        ax
        for i, (shape, count) in enumerate(zip(shapes, (*counts, last), strict=True))
        for ax in drawing.add_axes(figure, parts[i].subgridspec(*shape), count)
    ]


def _draw_models(
    panels: Panels,
    views: "Sequence[tuple[tuple[int, bool], drawing.Axes]]",
    fits: Mapping[str, FitResult],
    styles: Mapping[str, dict],
) -> None:
    # The places of the fit's own figure, so that saving both compiles each model once.
    curves = {name: panels.curves(fit, model_of(fit)) for name, fit in fits.items()}
    for (i, log), ax in views:
        if not panels.lined:
            fitted = np.array([fit.fitted[panels.rows] for fit in fits.values()])
            for name, row in zip(fits, fitted, strict=True):
                panels.against_model(ax, _everything(panels), row, styles[name]["color"], log=log)
            panels.frame_against_model(ax, fitted, log=log)
            continue
        trace, own = panels.lined[i], [curves[name][i] for name in fits]
        panels.samples(ax, trace, GREY, log=log)
        for name, curve in zip(fits, own, strict=True):
            panels.line(ax, curve, styles[name]["color"], log=log, band=False, **styles[name])
        if len(panels.lined) > 1:
            panels.frame_apart(ax, trace, own)
        else:
            panels.frame(ax, [trace], own, log=log)


def _everything(panels: Panels) -> Trace:
    return Trace("", "", None, 0.0, np.arange(len(panels.data)))


def _draw_residuals(
    panels: Panels,
    ax: "drawing.Axes",
    fits: Mapping[str, FitResult],
    styles: Mapping[str, dict],
) -> None:
    """On one scale for all the models: each one's own sigma would make every model look as good."""
    data, log, trace = panels.data, panels.options.noise == "log", _everything(panels)
    axis = next((str(each.axis) for each in panels.lined), "x")
    for name, fit in reversed(list(fits.items())):
        fitted = fit.fitted[panels.rows]
        # Under log noise a model that gives next to nothing is shown twelve decades off, as it is fitted.
        gap = np.log(data.c / np.maximum(fitted, 1e-12 * data.c)) if log else data.c - fitted
        panels.residuals(ax, trace, getattr(data, axis), gap, styles[name]["color"])
    label = "ln(data / model)" if log else drawing.with_unit(r"Data $-$ model", data.units.get("c"))
    panels.frame_residuals(ax, axis, trace.rows, label)


def _draw_criterion(ax: "drawing.Axes", comparison: Comparison, styles: Mapping[str, dict]) -> None:
    table = comparison.table
    errors = [rank.delta_stderr or 0.0 for rank in table]
    bars = ax.barh(
        range(len(table)),
        [rank.delta for rank in table],
        0.6,
        xerr=errors if any(errors) else None,
        color=[styles[rank.model]["color"] for rank in table],
    )
    ax.bar_label(bars, [f"weight {rank.weight:.2f}" for rank in table], padding=3, fontsize=SMALL_FONT)
    reach = max(rank.delta + error for rank, error in zip(table, errors, strict=True))
    ax.set(xlim=(0, 1.4 * max(reach, 2.0)), ylim=(len(table) - 0.4, -0.6))
    drawing.finish(ax, rf"$\Delta${CRITERIA[comparison.criterion]} (lower is better)")
    ax.set_yticks(range(len(table)), [drawing.literal(rank.model) for rank in table], fontsize=FONT - 1)
