"""A panel for each curve of a campaign, with its fit."""

from typing import Any

from rfaded_jax.fitting.campaign import Campaign
from rfaded_jax.report.figures import drawing
from rfaded_jax.report.figures.drawing import FONT, GREY, PALETTE
from rfaded_jax.report.figures.fit import model_of
from rfaded_jax.report.figures.panels import Panels
from rfaded_jax.report.figures.traces import curves_of, traces_of
from rfaded_jax.report.text.campaign import verdict

_MOST_PANELS = 24


def campaign_figure(campaign: Campaign, target: Any) -> "drawing.Figure":
    """Draw the curves in a figure, or in a new one. Of too many, those that fit worst."""
    fits = campaign.results
    worst = sorted(fits, key=lambda label: (not verdict(fits[label]), fits[label].goodness.nse or 0.0))
    shown = [label for label in fits if label in worst[:_MOST_PANELS]]
    columns = min(len(shown), 2 if len(shown) <= 4 else 3)
    rows = -(-len(shown) // columns)
    figure = drawing.canvas(target, 0.3 + rows * (3.2, 2.4, 1.7)[columns - 1])
    axes = drawing.add_axes(figure, figure.add_gridspec(rows, columns), len(shown))
    for ax, label in zip(axes, shown, strict=True):
        fit = fits[label]
        panels, traces = (
            Panels(fit.observations, fit.options, fit.values["background"]),
            traces_of(fit.observations),
        )
        colour = PALETTE[bool(verdict(fit))]
        if all(trace.axis for trace in traces):
            curves = curves_of(fit.observations, traces, fit.fitted, model_of(fit))
            for trace, curve in zip(traces, curves, strict=True):
                panels.samples(ax, trace, GREY, log=False)
                panels.line(ax, curve, colour, log=False, band=True)
            panels.frame(ax, traces, curves, log=False)
        else:
            for trace in traces:
                panels.against_model(ax, trace, fit.fitted, colour, log=False)
            panels.frame_against_model(ax, fit.fitted, log=False)
        ax.set_title(
            ", ".join(filter(None, (drawing.literal(label), verdict(fit)))), fontsize=FONT, loc="left"
        )
    if len(shown) < len(fits):
        figure.suptitle(f"The {len(shown)} of {len(fits)} curves that fit worst", fontsize=FONT)
    return drawing.whole(figure)
