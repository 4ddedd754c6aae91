"""The panels that show data against a model. Figures of fits and of comparisons are made of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from rfaded_jax.data.observations import Observations
from rfaded_jax.model.options import Options
from rfaded_jax.model.wording import counted
from rfaded_jax.report.figures import drawing
from rfaded_jax.report.figures.drawing import GREY, SMALL_FONT
from rfaded_jax.report.figures.traces import Curve, Trace

_MANY = 1500
"""Beyond this many samples, marks are dots, and are stored in a vector file as an image."""


@dataclass(frozen=True)
class Panels:
    """Draws the samples of one data set.

    Attributes:
        data: The samples.
        options: They say what kind of reading the samples are.
        background: The level that a log axis leaves out, so that the tails show.
    """

    data: Observations
    options: Options
    background: float

    @property
    def has_tails(self) -> bool:
        """Whether a log axis shows the most. Steps, flushes and cumulative mass level off instead."""
        return not self.options.cumulative and self.options.source not in ("step", "flush")

    def mark(self, colour: Any, limit: str = "") -> dict[str, Any]:
        """The style of a sample. A `limit` is an open triangle, "v" or "^", that points to the truth."""
        many = len(self.data) > _MANY
        size = float(np.clip(16 * len(self.data) ** -0.28, 1.0, 4.2))
        style = {"linestyle": "none", "color": colour, "rasterized": many, "alpha": 0.35 if many else 0.85}
        if limit:
            return style | {"marker": limit, "markersize": size + 0.8, "markerfacecolor": "none", "mew": 0.7}
        return style | {"marker": "o", "markersize": size, "mew": 0}

    def key(self, colours: Mapping[str, Any]) -> dict[str, Any]:
        """A legend's entries for samples of these names and colours, and for non-detects if there are any."""
        from matplotlib.lines import Line2D

        styles = {label: self.mark(colour) for label, colour in colours.items()}
        if self.data.censored.any():
            styles["non-detect, at its limit"] = self.mark(GREY, "v")
        if self.data.at_least.any():
            styles["at the ceiling"] = self.mark(GREY, "^")
        plainly: dict[str, Any] = {"markersize": 4.5, "alpha": 1}
        return {label: Line2D([], [], **style | plainly) for label, style in styles.items()}

    def points(
        self, ax: "drawing.Axes", trace: Trace, across: np.ndarray, up: np.ndarray, colour: Any
    ) -> None:
        """Mark a trace's samples. `across` and `up` have an entry for every sample of the data."""
        for kind, limit in ((self.data._measured, ""), (self.data.censored, "v"), (self.data.at_least, "^")):
            if (rows := trace.rows[kind[trace.rows]]).size:
                ax.plot(across[rows], up[rows], **self.mark(colour, limit))

    def samples(self, ax: "drawing.Axes", trace: Trace, colour: Any, *, log: bool) -> None:
        """A trace's concentrations, with their bins and stated errors while those can be told apart."""
        data, width = self.data, self.options.bin_width
        along, c = getattr(data, trace.axis or "t"), self._shown(data.c, log)
        self.points(ax, trace, along, c, colour)
        rows = trace.rows[data._measured[trace.rows]]
        bins = width / 2 if width is not None and trace.axis == "x" else None
        if len(data) <= 300 and (bins is not None or data.sigma is not None):
            errors = None if data.sigma is None else data.sigma[rows]
            ax.errorbar(
                along[rows], c[rows], errors, bins, fmt="none", ecolor=colour, elinewidth=0.6, alpha=0.7
            )

    def line(
        self, ax: "drawing.Axes", curve: Curve, colour: Any, *, log: bool, band: bool, **style: Any
    ) -> None:
        """The model, and its band."""
        if band and not np.array_equal(curve.lower, curve.upper):
            lower, upper = (end - self.background * log for end in (curve.lower, curve.upper))
            ax.fill_between(curve.position, lower, upper, color=colour, alpha=0.2, linewidth=0)
        style = {"color": colour, "linewidth": 1.2, "zorder": 3} | style
        ax.plot(curve.position, self._shown(curve.middle, log), **style)

    def frame(
        self, ax: "drawing.Axes", traces: Sequence[Trace], curves: Sequence[Curve], *, log: bool
    ) -> None:
        """Scale and label a panel of curves. A wide band runs off it, and does not squash the data."""
        rows, axis = np.concatenate([trace.rows for trace in traces]), traces[0].axis or "t"
        c, model = self.data.c[rows], np.concatenate([curve.middle for curve in curves])
        if log:
            ax.set_ylim(drawing.log_limits(c - self.background, np.nanmax(model) - self.background))
            ax.set_yscale("log")
            if hidden := int(np.sum(c - self.background < ax.get_ylim()[0])):
                ax.set_title(
                    f"{counted(hidden, 'sample')} below the axis", loc="right", size=SMALL_FONT, color=GREY
                )
        else:
            reach = np.ptp(c) or abs(c[0]) or 1.0
            low = max(min(c.min(), np.nanmin(model)), c.min() - reach)
            high = min(max(c.max(), np.nanmax(model)), c.max() + reach)
            high = np.clip(max(np.nanmax(curve.upper) for curve in curves), high, high + 0.2 * reach)
            ax.set_ylim(low - 0.04 * reach, high + 0.05 * reach)
        self._spread(ax, axis, rows)
        less = log and self.background != 0
        label = drawing.reading_label(
            self.data.units, cumulative=self.options.cumulative, less_background=less
        )
        drawing.finish(ax, drawing.axis_label(axis, self.data.units), label)

    def frame_apart(self, ax: "drawing.Axes", trace: Trace, curves: Sequence[Curve]) -> None:
        """Scale and label the small panel of one trace. A log axis spans the data of all traces."""
        self.frame(ax, [trace], curves, log=self.has_tails)
        if self.has_tails:
            excess = self.data.c - self.background
            ax.set_ylim(
                drawing.log_limits(excess, max(np.nanmax(curve.middle) for curve in curves) - self.background)
            )
            hidden = np.sum(excess[trace.rows] < ax.get_ylim()[0])
            ax.set_title(f"{hidden} below" if hidden else "", loc="right", size=SMALL_FONT, color=GREY)
        name = (
            "Excess" if self.has_tails and self.background else "Mass" if self.options.cumulative else "$c$"
        )
        cell = ax.get_subplotspec()
        label = (
            drawing.with_unit(name, self.data.units.get("c")) if cell is None or cell.is_first_col() else ""
        )
        drawing.finish(ax, ax.get_xlabel(), label, trace.label)
        if ax.get_xscale() == "linear":
            ax.locator_params(axis="x", nbins=4)

    def frame_against_model(self, ax: "drawing.Axes", fitted: Float[np.ndarray, " m"], *, log: bool) -> None:
        """Scale and label a panel of measured against modelled values, with the line on which they agree."""
        if log:
            limits = drawing.log_limits(self.data.c - self.background, fitted.max() - self.background)
            ax.set(xlim=limits, ylim=limits, xscale="log", yscale="log")
        ends = min(*ax.get_xlim(), *ax.get_ylim()), max(*ax.get_xlim(), *ax.get_ylim())
        ax.plot(ends, ends, color=GREY, linewidth=0.8, zorder=1)
        ax.set(xlim=ends, ylim=ends)
        excess, unit = " excess" if log and self.background else "", self.data.units.get("c")
        drawing.finish(
            ax, drawing.with_unit(f"Modelled{excess}", unit), drawing.with_unit(f"Measured{excess}", unit)
        )

    def against_model(
        self, ax: "drawing.Axes", trace: Trace, fitted: np.ndarray, colour: Any, *, log: bool
    ) -> None:
        """Scattered samples: what was measured against what the model gives there."""
        self.points(ax, trace, self._shown(fitted, log), self._shown(self.data.c, log), colour)

    def residuals(
        self, ax: "drawing.Axes", trace: Trace, across: np.ndarray, residuals: np.ndarray, colour: Any
    ) -> None:
        """A trace's residuals. A limit has one only if the model is on its wrong side."""
        allowed = (self.data.censored & (residuals > 0)) | (self.data.at_least & (residuals < 0))
        up = np.where(allowed, np.nan, residuals)
        self.points(ax, trace, across, up, colour)

    def frame_residuals(self, ax: "drawing.Axes", axis: str, rows: np.ndarray, label: str) -> None:
        """Scale and label a panel of residuals along "x" or "t"."""
        self._spread(ax, axis, rows)
        centre(ax)
        drawing.finish(ax, drawing.axis_label(axis, self.data.units), label)

    def _shown(self, values: np.ndarray, log: bool) -> np.ndarray:
        return np.where(values > self.background, values - self.background, np.nan) if log else values

    def _spread(self, ax: "drawing.Axes", axis: str, rows: np.ndarray) -> None:
        if drawing.is_crowded(getattr(self.data, axis)[rows]):
            ax.set_xscale("log")


def centre(ax: "drawing.Axes") -> None:
    """Put zero in the middle of a panel of residuals."""
    ax.axhline(0.0, color=GREY, linewidth=0.6, zorder=1)
    reach = 1.05 * max(map(abs, ax.get_ylim()))
    ax.set_ylim(-reach, reach)
