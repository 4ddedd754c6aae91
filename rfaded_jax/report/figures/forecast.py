"""A panel for each forecast: the typical curve, its band, the peak's intervals, and any measurements."""

import math
from typing import Any

import numpy as np

from rfaded_jax.data.groups import group_rows
from rfaded_jax.forecasting.outlook import Forecast, Outlook
from rfaded_jax.report.figures import drawing
from rfaded_jax.report.figures.drawing import GREY, PALETTE
from rfaded_jax.report.figures.traces import other_axis
from rfaded_jax.report.text.forecast import rounded_places

_MOST_PANELS = 18


def forecast_figure(forecast: Forecast, target: Any) -> "drawing.Figure":
    """Draw the forecasts in a figure, or in a new one."""
    places = rounded_places(forecast)
    tracers = list(group_rows(np.array([each.tracer or "" for each in forecast.series])).values())
    picks = drawing.evenly(tracers[0].size, max(_MOST_PANELS // len(tracers), 1))
    # The tracers of one station stand side by side.
    shown = [places[own[i]] for i in picks for own in tracers]
    columns = min(len(shown), 2 if len(shown) <= 4 or len(tracers) in (2, 4) else 3)
    columns = 3 if len(tracers) == 3 else columns
    rows = math.ceil(len(shown) / columns)
    figure = drawing.canvas(target, 0.6 + rows * (3.2, 2.4, 1.9)[columns - 1])
    axes, key = drawing.add_axes(figure, figure.add_gridspec(rows, columns), len(shown)), dict[str, Any]()
    for i, (ax, (outlook, across, place)) in enumerate(zip(axes, shown, strict=True)):
        key |= _draw(ax, outlook, forecast)
        units, tracer = (
            forecast._units(outlook),
            f"{drawing.literal(outlook.tracer)}, " if outlook.tracer else "",
        )
        drawing.finish(
            ax,
            drawing.axis_label(outlook.axis, units),
            "" if i % columns and len(tracers) == 1 else drawing.reading_label(units, cumulative=False),
            tracer
            + drawing.level_label(across, float(place), units)
            + ", missed" * (not all(outlook.held.values())),
        )
    drawing.legend(figure, key)
    return drawing.whole(figure)


def _draw(ax: "drawing.Axes", outlook: Outlook, forecast: Forecast) -> dict[str, Any]:
    along, level = getattr(outlook, outlook.axis), f"{100 * forecast.level:g}%"
    order = np.argsort(along)
    band = ax.fill_between(
        along[order], outlook.lower[order], outlook.upper[order], color=PALETTE[0], alpha=0.2, linewidth=0
    )
    key: dict[str, Any] = {
        "typical curve": ax.plot(along[order], outlook.c[order], color=PALETTE[0], linewidth=1.2)[0],
        f"{level} band": band,
    }
    place = outlook.answers["peak_time" if outlook.axis == "t" else "peak_place"]
    height = outlook.answers["peak_concentration"]
    if np.isfinite(place.interval).all():
        yerr, xerr = (np.abs(np.subtract(each.interval, each.median))[:, None] for each in (height, place))
        key[f"the peak, with {level} intervals"] = ax.errorbar(
            place.median,
            height.median,
            yerr,
            xerr,
            fmt="o",
            color=PALETTE[1],
            markersize=3,
            elinewidth=0.9,
            capsize=2,
        )
    if forecast.threshold is not None:
        key["threshold"] = ax.axhline(forecast.threshold, color=GREY, linewidth=0.8, linestyle=":")
    if outlook.measured:
        data, across = forecast.observations, other_axis(outlook.axis)
        rows = getattr(data, across) == getattr(outlook, across)[0]
        key["then measured"] = ax.plot(
            getattr(data, outlook.axis)[rows], data.c[rows], "o", color="0.1", markersize=2.2, mew=0
        )[0]
    return key
