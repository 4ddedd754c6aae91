"""The figure of `moments`: each curve with its background, its area and its tail."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.moments.result import CurveMoments, Moments
from rfaded_jax.data.observations import Observations
from rfaded_jax.report.figures import drawing
from rfaded_jax.report.figures.drawing import GREY, PALETTE

_MOST_CURVES = 8
_BLUE, _RED, _GREEN = PALETTE[:3]


def moments_figure(moments: Moments, target: Any) -> "drawing.Figure":
    """A row for each curve: the readings as they are, and their excess on a log axis."""
    groups = group_rows(np.array([curve.tracer or "" for curve in moments.series])).values()
    most = max(_MOST_CURVES // len(groups), 1)
    curves = [moments.series[own[i]] for own in groups for i in drawing.evenly(own.size, most)]
    figure = drawing.canvas(target, 1.5 + 1.6 * len(curves))
    handles: dict[str, Any] = {}
    rows, tracers = figure.subplots(len(curves), 2, squeeze=False), moments.observations._by_tracer()
    for curve, (linear, log) in zip(curves, rows, strict=True):
        data = tracers.get(curve.tracer or "", moments.observations)
        units = data.units
        _draw(curve, data, linear, log)
        time = drawing.axis_label("t", units) if curve is curves[-1] else ""
        title = drawing.literal(curve.label) if len(moments.series) > 1 else ""
        drawing.finish(linear, time, drawing.with_unit("$c$", units.get("c")), title)
        drawing.finish(log, time, drawing.with_unit("Excess", units.get("c")))
        handles |= {label: mark for mark, label in zip(*linear.get_legend_handles_labels(), strict=True)}
    drawing.letter(list(rows.flat))
    drawing.legend(figure, handles)
    return drawing.whole(figure)


def _draw(curve: CurveMoments, data: Observations, linear: "drawing.Axes", log: "drawing.Axes") -> None:
    rows = np.flatnonzero(data.series == curve.label)
    rows = rows[np.argsort(data.t[rows])]
    t, c, censored = data.t[rows], data.c[rows], data.censored[rows]
    dots: dict[str, Any] = {
        "marker": "o",
        "linestyle": "none",
        "mew": 0,
        "markersize": 1.4 if t.size > 300 else 3,
    }
    dots |= {"color": _BLUE, "rasterized": t.size > 1500}
    linear.plot(t[~censored], c[~censored], label="readings", **dots)
    if censored.any():
        linear.plot(
            t[censored], c[censored], "v", color=GREY, mfc="none", ms=3, label="non-detect, at its limit"
        )
    if curve.start is None or curve.end is None:
        log.set_axis_off()
        return
    start, end, values = curve.start, curve.end, {name: value or 0.0 for name, value in curve.values.items()}

    def background(times: NDArray) -> NDArray:
        return values["background"] + values["drift"] * (times - start)

    counted = (t >= start) & (t <= end)
    near = (t >= start - (end - start) / 2) & (t <= end + (end - start))
    linear.plot(t[near], background(t[near]), color=GREY, linewidth=0.9, label="background")
    if curve.shape == "pulse":
        top = np.where(censored, 0.0, c)[counted]
        linear.fill_between(
            t[counted], background(t[counted]), top, color=_BLUE, alpha=0.2, lw=0, label="area"
        )
    if curve.values["plateau"] is not None:
        flat = background(t[counted]) + values["plateau"]
        linear.plot(t[counted], flat, ":", color=_GREEN, linewidth=1.2, label="plateau")
    if curve.values["mean_time"] is not None:
        linear.axvline(values["mean_time"], color="black", linewidth=0.7, linestyle="--", label="mean time")

    if drawing.is_crowded(t):
        # By itself the excess may span so little that the minor ticks get labels, which collide.
        linear.set_xscale("log")
        log.sharex(linear)

    shown = near & ~censored & (t >= start)
    excess = c[shown] - background(t[shown])
    log.plot(t[shown], np.where(excess > 0, excess, np.nan), **dots)
    low, high = drawing.log_limits(excess)
    log.set(ylim=(max(low, 1e-5 * high), high), yscale="log")
    if curve.tail_time and values["tail_fraction"] > 1e-4:
        ages = np.linspace(0, min(3, 2 * (end - start) / curve.tail_time), 30)
        later = end + curve.tail_time * ages
        tail = values["tail_fraction"] * values["area"] / curve.tail_time * np.exp(-ages)
        linear.plot(later, background(later) + tail, color=_RED, linewidth=1.2, label="extrapolated tail")
        log.plot(later, tail, color=_RED, linewidth=1.2)
