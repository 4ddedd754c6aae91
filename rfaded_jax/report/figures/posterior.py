"""The figures of a posterior: the prediction, pairs of parameters, and the chains' paths."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rfaded_jax.model.errors import InputError, require_choice
from rfaded_jax.posterior.posterior import Posterior
from rfaded_jax.report.figures import drawing
from rfaded_jax.report.figures.drawing import GREY, PAGE_WIDTH, PALETTE, SMALL_FONT
from rfaded_jax.report.figures.fit import fit_figure, model_of

_MOST_PAIRED, _MOST_TRACED = 8, 12
_DRAW: dict[str, Any] = {"color": PALETTE[0], "ms": 1.5, "alpha": 0.3, "mew": 0, "rasterized": True}
_DIVERGED: dict[str, Any] = {"color": "black", "linestyle": "none", "marker": "x", "ms": 3.5, "mew": 0.8}


def predictive_figure(posterior: Posterior, target: Any) -> "drawing.Figure":
    """The fit's figure, with the posterior median and its band for the model."""
    shown = replace(posterior.fit, converged=posterior.converged)
    return fit_figure(shown, target, model_of(posterior.fit) and posterior._curve, "95% credible band")


def pair_figure(posterior: Posterior, target: Any, names: Sequence[str] | None) -> "drawing.Figure":
    """A triangle of scatter plots, with histograms on its diagonal."""
    layout = posterior.fit._layout
    usual = sorted(
        posterior.free, key=lambda n: (layout[n].is_wave, not layout[n].modelled, layout[n].axis == "series")
    )[: min(_MOST_PAIRED, len(layout.reported(posterior.free)) or _MOST_PAIRED)]
    columns = dict(_shown(posterior, name) for name in _chosen(posterior, names, usual))
    size, diverging = len(columns), posterior.stats["diverging"].ravel()
    figure = drawing.canvas(target, min(2.0 + 1.1 * size, PAGE_WIDTH))
    grid = figure.add_gridspec(size, size)
    handles = {}
    for row, (up_label, up) in enumerate(columns.items()):
        for column, (label, across) in enumerate(list(columns.items())[: row + 1]):
            ax = figure.add_subplot(grid[row, column])
            if row == column:
                ax.hist(across.ravel(), 30, color=PALETTE[0], alpha=0.75)
                ax.axvline(np.median(across), color=GREY, linewidth=0.8)
            else:
                ax.plot(across.ravel(), up.ravel(), ".", **_DRAW)
                if diverging.any():
                    (handles["diverged"],) = ax.plot(
                        across.ravel()[diverging], up.ravel()[diverging], **_DIVERGED
                    )
            _frame_pair(ax, label if row == size - 1 else "", up_label if row and not column else "")
    return _finished(figure, handles, posterior)


def _frame_pair(ax: "drawing.Axes", xlabel: str, ylabel: str) -> None:
    drawing.finish(ax)
    ax.set_xlabel(xlabel.replace("$ ", "$\n").replace("[", "\n["), fontsize=SMALL_FONT - 1)
    ax.set_ylabel(ylabel.replace("$ ", "$\n").replace("[", "\n["), fontsize=SMALL_FONT - 1)
    ax.locator_params(nbins=3)
    ax.ticklabel_format(useOffset=False)
    ax.tick_params(
        labelsize=SMALL_FONT - 1, labelbottom=bool(xlabel), labelleft=bool(ylabel), left=bool(ylabel)
    )
    ax.tick_params(axis="x", labelrotation=45)


def trace_figure(posterior: Posterior, target: Any, names: Sequence[str] | None) -> "drawing.Figure":
    """A panel for each parameter, with a line for each chain."""
    worst = sorted(posterior.free, key=lambda name: posterior.parameters[name].ess_bulk)[:_MOST_TRACED]
    chosen = _chosen(posterior, names, [name for name in posterior.free if name in worst])
    rows, diverging = math.ceil(len(chosen) / 2), posterior.stats["diverging"]
    figure = drawing.canvas(target, 0.8 + 1.25 * rows)
    handles = {}
    for place, name in enumerate(chosen):
        ax, marginal = figure.add_subplot(rows, min(len(chosen), 2), place + 1), posterior.parameters[name]
        label, draws = _shown(posterior, name)
        for chain, path in enumerate(draws):
            (line,) = ax.plot(path, color=PALETTE[chain % len(PALETTE)], linewidth=0.5, alpha=0.7)
            if len(draws) <= len(PALETTE):
                handles[f"chain {chain}"] = line
        if diverging.any():
            (handles["diverged"],) = ax.plot(diverging.nonzero()[1], draws[diverging], **_DIVERGED)
        drawing.finish(ax, "Draw" if place >= len(chosen) - 2 else "", "", label)
        note = f"R-hat {marginal.r_hat:.3f}, ESS {marginal.ess_bulk:.0f}"
        ax.set_title(note, loc="right", fontsize=SMALL_FONT, color=GREY)
    return _finished(figure, handles, posterior)


def _chosen(posterior: Posterior, names: Sequence[str] | None, usual: Sequence[str]) -> Sequence[str]:
    if names is None:
        return usual
    if isinstance(names, str) or not len(names):
        raise InputError(f"Give the names as a list, from: {', '.join(posterior.free)}.")
    for name in names:
        require_choice("free parameter", name, posterior.free)
    return names


def _shown(posterior: Posterior, name: str) -> tuple[str, np.ndarray]:
    """A label and the draws; their logarithm where they span decades."""
    draws = posterior.draws[name]
    if draws.min() > 0 and draws.max() > 30 * draws.min() and draws.max() > 10 * np.median(draws):
        return rf"$\log_{{10}}$ {drawing.literal(name)}", np.log10(draws)
    return drawing.literal(name), draws


def _finished(figure: Any, handles: dict, posterior: Posterior) -> "drawing.Figure":
    """Add the legend, and the verdict: a figure travels without its report."""
    if handles:
        drawing.legend(figure, handles)
    if not posterior.converged:
        figure.suptitle("NOT CONVERGED", fontsize=SMALL_FONT + 1.5, color=PALETTE[1])
    return drawing.whole(figure)
