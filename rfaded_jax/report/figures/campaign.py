"""A panel for each curve of a campaign, with its fit."""

from typing import Any

from rfaded_jax.fitting.campaign import Campaign
from rfaded_jax.report.figures import drawing
from rfaded_jax.report.figures.drawing import FONT, GREY, PALETTE
from rfaded_jax.report.figures.fit import model_of
from rfaded_jax.report.figures.panels import Panels
from rfaded_jax.report.text.campaign import verdict

_MOST_PANELS = 24


def campaign_figure(campaign: Campaign, target: Any) -> "drawing.Figure":
    """Draw the curves in a figure, or in a new one. Of too many, those that fit worst."""
    fits = campaign.results
    worst = sorted(fits, key=lambda label: (not verdict(fits[label]), fits[label].goodness.nse or 0.0))
    groups = {label: Panels.of(fits[label]) for label in worst[:_MOST_PANELS]}
    each = max(map(len, groups.values()))
    labels = [label for label in fits if label in worst[: max(_MOST_PANELS // each, 1)]]
    shown = [(label, panels) for label in labels for panels in groups[label]]
    columns = min(len(shown), 2 if len(shown) <= 4 or each in (2, 4) else 3)
    rows = -(-len(shown) // columns)
    figure = drawing.canvas(target, 0.3 + rows * (3.2 if columns == 1 else 2.4 if len(shown) <= 4 else 1.7))
    axes = drawing.add_axes(figure, figure.add_gridspec(rows, columns), len(shown))
    for ax, (label, panels) in zip(axes, shown, strict=True):
        fit, traces = fits[label], panels.traces
        colour, fitted = PALETTE[bool(verdict(fit))], fit.fitted[panels.rows]
        if all(trace.axis for trace in traces):
            curves = panels.curves(fit, model_of(fit))
            for trace, curve in zip(traces, curves, strict=True):
                panels.samples(ax, trace, GREY, log=False)
                panels.line(ax, curve, colour, log=False, band=True)
            panels.frame(ax, traces, curves, log=False)
        else:
            for trace in traces:
                panels.against_model(ax, trace, fitted, colour, log=False)
            panels.frame_against_model(ax, fitted, log=False)
        ax.set_title(
            ", ".join(filter(None, (drawing.literal(label), panels.name, verdict(fit)))),
            fontsize=FONT,
            loc="left",
        )
    if len(labels) < len(fits):
        figure.suptitle(f"The {len(labels)} of {len(fits)} curves that fit worst", fontsize=FONT)
    return drawing.whole(figure)
