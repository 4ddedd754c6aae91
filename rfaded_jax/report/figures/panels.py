"""The panels that show data against a model. Figures of fits and of comparisons are made of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.observations import Observations
from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.model.options import Options
from rfaded_jax.model.wording import counted
from rfaded_jax.report.figures import drawing
from rfaded_jax.report.figures.drawing import GREY, SMALL_FONT
from rfaded_jax.report.figures.traces import Curve, Model, Trace, curves_of, traces_of

_MOST_PROBLEMS = 4
_MANY = 1500
"""Beyond this many samples, marks are dots, and are stored in a vector file as an image."""


@dataclass(frozen=True)
class Panels:
    """Draws samples that share their axes: all of a fit, or those of one tracer or problem.

    Attributes:
        data: The samples.
        options: They say what kind of reading the samples are.
        background: At each sample, the level that a log axis leaves out, so that the tails show.
        rows: Where the samples stand among those of the fit.
        name: The tracer or problem, if the fit has several.
        prefix: What the labels of its series begin with.
    """

    data: Observations
    options: Options
    background: Float[np.ndarray, " n"]
    rows: Int[np.ndarray, " n"]
    name: str = ""
    prefix: str = ""

    @classmethod
    def of(cls, fit: FitResult) -> "list[Panels]":
        """Those of each tracer, or of each of a few problems; or else one for all the samples."""
        data, members = fit.observations, np.array(fit.options.members)
        whole = cls(data, fit.options, fit._background + np.zeros(len(data)), np.arange(len(data)))
        if tracers := data._tracer_rows():
            own = data._by_tracer()
            groups = [(own[label], rows, drawing.literal(label), label) for label, rows in tracers.items()]
        elif 1 < np.unique(members).size <= _MOST_PROBLEMS:
            problems = group_rows(members[fit._series] + 1).items()
            groups = [(data.select(rows), rows, f"Problem {i}", f"{i}:") for i, rows in problems]
        else:
            return [whole]
        return [cls(part, fit.options, whole.background[rows], rows, *names) for part, rows, *names in groups]

    @cached_property
    def traces(self) -> list[Trace]:
        """The samples, sorted into curves."""
        return traces_of(self.data, self.prefix)

    @property
    def lined(self) -> list[Trace]:
        """The traces that have an axis."""
        return [trace for trace in self.traces if trace.axis]

    def curves(self, fit: FitResult, model: Model | None) -> list[Curve]:
        """The model of a fit to these samples, along each of the `lined` traces."""
        return curves_of(self.data, self.lined, fit.fitted[self.rows], self.background, model)

    def titled(self, text: str = "") -> str:
        """The title of a panel."""
        return ", ".join(filter(None, (self.name, text)))

    @property
    def excess(self) -> Float[np.ndarray, " n"]:
        """The samples less their background."""
        return self.data.c - self.background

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
        along, c = getattr(data, trace.axis or "t"), _shown(data.c, self.background, log)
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
            lower, upper = (end - curve.background * log for end in (curve.lower, curve.upper))
            ax.fill_between(curve.position, lower, upper, color=colour, alpha=0.2, linewidth=0)
        style = {"color": colour, "linewidth": 1.2, "zorder": 3} | style
        ax.plot(curve.position, _shown(curve.middle, curve.background, log), **style)

    def frame(
        self, ax: "drawing.Axes", traces: Sequence[Trace], curves: Sequence[Curve], *, log: bool
    ) -> None:
        """Scale and label a panel of curves. A wide band runs off it, and does not squash the data."""
        rows, axis = np.concatenate([trace.rows for trace in traces]), traces[0].axis or "t"
        c, model = self.data.c[rows], np.concatenate([curve.middle for curve in curves])
        if log:
            ax.set_ylim(drawing.log_limits(self.excess[rows], _highest(curves)))
            ax.set_yscale("log")
            if hidden := int(np.sum(self.excess[rows] < ax.get_ylim()[0])):
                ax.set_title(
                    f"{counted(hidden, 'sample')} below the axis" if not self.name else f"{hidden} below",
                    loc="right",
                    size=SMALL_FONT,
                    color=GREY,
                )
        else:
            reach = np.ptp(c) or abs(c[0]) or 1.0
            low = max(min(c.min(), np.nanmin(model)), c.min() - reach)
            high = min(max(c.max(), np.nanmax(model)), c.max() + reach)
            high = np.clip(max(np.nanmax(curve.upper) for curve in curves), high, high + 0.2 * reach)
            ax.set_ylim(low - 0.04 * reach, high + 0.05 * reach)
        self._spread(ax, axis, rows)
        units, less = self.data.units, log and bool(self.background.any())
        label = drawing.reading_label(units, cumulative=self.options.cumulative, less_background=less)
        drawing.finish(
            ax, drawing.axis_label(axis, units), self._brief(log) if self.name else label, self.name
        )

    def frame_apart(self, ax: "drawing.Axes", trace: Trace, curves: Sequence[Curve]) -> None:
        """Scale and label the small panel of one trace. A log axis spans the data of all traces."""
        self.frame(ax, [trace], curves, log=self.has_tails)
        if self.has_tails:
            ax.set_ylim(drawing.log_limits(self.excess, _highest(curves)))
            hidden = np.sum(self.excess[trace.rows] < ax.get_ylim()[0])
            ax.set_title(f"{hidden} below" if hidden else "", loc="right", size=SMALL_FONT, color=GREY)
        cell = ax.get_subplotspec()
        label = self._brief(self.has_tails) if cell is None or cell.is_first_col() else ""
        drawing.finish(ax, ax.get_xlabel(), label, self.titled(trace.label))
        if ax.get_xscale() == "linear":
            ax.locator_params(axis="x", nbins=4)

    def frame_against_model(
        self, ax: "drawing.Axes", fitted: Float[np.ndarray, "... n"], *, log: bool
    ) -> None:
        """Scale and label a panel of measured against modelled values, with the line on which they agree."""
        if log:
            limits = drawing.log_limits(self.excess, (fitted - self.background).max())
            ax.set(xlim=limits, ylim=limits, xscale="log", yscale="log")
        ends = min(*ax.get_xlim(), *ax.get_ylim()), max(*ax.get_xlim(), *ax.get_ylim())
        ax.plot(ends, ends, color=GREY, linewidth=0.8, zorder=1)
        ax.set(xlim=ends, ylim=ends)
        excess, unit = " excess" if log and self.background.any() else "", self.data.units.get("c")
        drawing.finish(
            ax,
            drawing.with_unit(f"Modelled{excess}", unit),
            drawing.with_unit(f"Measured{excess}", unit),
            self.name,
        )

    def against_model(
        self, ax: "drawing.Axes", trace: Trace, fitted: np.ndarray, colour: Any, *, log: bool
    ) -> None:
        """Scattered samples: what was measured against what the model gives there."""
        self.points(
            ax, trace, _shown(fitted, self.background, log), _shown(self.data.c, self.background, log), colour
        )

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
        drawing.finish(ax, drawing.axis_label(axis, self.data.units), label, self.name)

    def _brief(self, log: bool) -> str:
        """The label of the readings in a small panel."""
        name = "Excess" if log and self.background.any() else "Mass" if self.options.cumulative else "$c$"
        return drawing.with_unit(name, self.data.units.get("c"))

    def _spread(self, ax: "drawing.Axes", axis: str, rows: np.ndarray) -> None:
        if drawing.is_crowded(getattr(self.data, axis)[rows]):
            ax.set_xscale("log")


def _shown(values: np.ndarray, background: np.ndarray, log: bool) -> np.ndarray:
    return np.where(values > background, values - background, np.nan) if log else values


def _highest(curves: Sequence[Curve]) -> float:
    return max(np.nanmax(curve.middle - curve.background) for curve in curves)


def centre(ax: "drawing.Axes") -> None:
    """Put zero in the middle of a panel of residuals."""
    ax.axhline(0.0, color=GREY, linewidth=0.6, zorder=1)
    reach = 1.05 * max(map(abs, ax.get_ylim()))
    ax.set_ylim(-reach, reach)
