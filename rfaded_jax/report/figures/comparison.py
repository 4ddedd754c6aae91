"""Several models over the same data, with their residuals and their ranking."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rfaded_jax.fitting.comparison import Comparison
from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.report.figures import drawing
from rfaded_jax.report.figures.drawing import FONT, GREY, PALETTE, SMALL_FONT
from rfaded_jax.report.figures.fit import model_of
from rfaded_jax.report.figures.panels import Panels
from rfaded_jax.report.figures.traces import Trace, curves_of, traces_of
from rfaded_jax.report.text.comparison import CRITERIA, best_fits

_MOST_SERIES = 6
_DASHES = ("-", (0, (5, 1.5)), (0, (4, 1.2, 1, 1.2)), (0, (1, 1.2)))


def comparison_figure(comparison: Comparison, target: Any) -> "drawing.Figure":
    """Draw the models over the data, then their residuals and the criterion.

    One series gets a linear and a log panel. Several get a log panel each, and of more than six, six
    evenly spaced ones are shown. Axes that are given take the panels in that order.
    """
    from matplotlib.lines import Line2D

    fits = best_fits(comparison)
    best = fits[comparison.best]
    data, traces = best.observations, traces_of(best.observations)
    lined = [trace for trace in traces if trace.axis]
    everything = Trace("", "", None, 0.0, np.arange(len(data)))
    picks = drawing.evenly(len(lined), _MOST_SERIES)
    shown = [lined[i] for i in picks] or [everything]
    panels = Panels(data, best.options, best.values["background"])
    views = [(0, False), (0, True)] if len(shown) == 1 else [(i, panels.has_tails) for i in range(len(shown))]
    axes, figure = drawing.given_axes(target, len(views) + 2), None
    if axes is None:
        figure, axes = _layout(target, len(views))

    styles: dict[str, dict[str, Any]] = {
        name: {"color": PALETTE[i % len(PALETTE)], "linestyle": _DASHES[i % 4], "zorder": 4 - i / len(fits)}
        for i, name in enumerate(fits)
    }
    # The places of the fit's own figure, so that saving both compiles each model once.
    curves = {name: curves_of(data, lined, fit.fitted, model_of(fit)) for name, fit in fits.items()}
    for ax, (i, log) in zip(axes, views, strict=False):
        if lined:
            own = {name: curves[name][picks[i]] for name in fits}
            panels.samples(ax, shown[i], GREY, log=log)
            for name, curve in own.items():
                panels.line(ax, curve, styles[name]["color"], log=log, band=False, **styles[name])
            if len(shown) > 1:
                panels.frame_apart(ax, shown[i], list(own.values()))
            else:
                panels.frame(ax, shown, list(own.values()), log=log)
        else:
            for name, fit in fits.items():
                panels.against_model(ax, everything, fit.fitted, styles[name]["color"], log=log)
            panels.frame_against_model(ax, np.concatenate([fit.fitted for fit in fits.values()]), log=log)
    for ax in axes[len(views) :][:1]:
        _draw_residuals(panels, ax, shown[0].axis or "x", everything, fits, styles)
    for ax in axes[len(views) + 1 :]:
        _draw_criterion(ax, comparison, styles)

    handles = panels.key({shown[0].label if len(shown) == 1 else "data": GREY} if lined else {})
    for rank in comparison.table:
        label = drawing.literal(rank.model) + ("" if rank.converged else ", NOT CONVERGED")
        handles[label] = Line2D([], [], linewidth=1.2, **styles[rank.model])
    drawing.legend(figure or axes[0], handles)
    if figure is not None:
        drawing.letter(axes)
    return drawing.whole(axes[0])


def _layout(target: Any, count: int) -> tuple[Any, "list[drawing.Axes]"]:
    columns = 2 if count in (2, 4) else 3
    rows = -(-count // columns)
    height = 2.7 if count == 2 else 2.1
    figure = drawing.canvas(target, height * rows + 2.3)
    parts = figure.add_gridspec(2, 1, height_ratios=(height * rows, 1.6))
    upper = drawing.add_axes(figure, parts[0].subgridspec(rows, columns), count)
    return figure, upper + drawing.add_axes(figure, parts[1].subgridspec(1, 2), 2)


def _draw_residuals(
    panels: Panels,
    ax: "drawing.Axes",
    axis: str,
    trace: Trace,
    fits: Mapping[str, FitResult],
    styles: Mapping[str, dict],
) -> None:
    """On one scale for all the models: each one's own sigma would make every model look as good."""
    data, log = panels.data, panels.options.noise == "log"
    for name, fit in reversed(list(fits.items())):
        # Under log noise a model that gives next to nothing is shown twelve decades off, as it is fitted.
        gap = np.log(data.c / np.maximum(fit.fitted, 1e-12 * data.c)) if log else data.c - fit.fitted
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
