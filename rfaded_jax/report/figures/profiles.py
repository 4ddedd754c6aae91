"""Profile likelihoods beside the parabolas that the standard errors assume."""

import math
from typing import Any

import numpy as np

from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.model.errors import InputError
from rfaded_jax.report.figures import drawing
from rfaded_jax.report.figures.drawing import GREY, PALETTE
from rfaded_jax.report.parameter_units import parameter_units

_MOST_PANELS = 16


def profile_figure(fit: FitResult, target: Any) -> "drawing.Figure":
    """One panel for each profile, in a figure or in as many axes as are given."""
    names = list(fit.profiles)[:_MOST_PANELS]
    if not names:
        raise InputError("This fit has no profile likelihoods. Fit with profile=True (--profile).")
    axes, figure = drawing.given_axes(target, len(names)), None
    if axes is None:
        rows = math.ceil(len(names) / (3 if len(names) <= 9 else 4))
        figure = drawing.canvas(target, 0.9 + 1.8 * rows)
        axes = drawing.add_axes(figure, figure.add_gridspec(rows, math.ceil(len(names) / rows)), len(names))
    units = parameter_units(fit.values, fit.observations, fit.options)
    handles: dict[str, Any] = {}
    for ax, name in zip(axes, names, strict=False):
        handles |= _draw(ax, fit, name)
        first = figure is None or ax.get_subplotspec().is_first_col()  # type: ignore[union-attr]
        drawing.finish(
            ax,
            drawing.with_unit(drawing.literal(name), units[name]),
            r"$-2\,\Delta$ log-likelihood" if first else "",
        )
        if ax.get_xscale() == "linear":
            ax.locator_params(axis="x", nbins=4)
    drawing.legend(figure or axes[0], handles)
    return drawing.whole(axes[0])


def _draw(ax: "drawing.Axes", fit: FitResult, name: str) -> dict[str, Any]:
    from scipy.interpolate import PchipInterpolator

    profile, estimate = fit.profiles[name], fit.parameters[name]
    values = profile.values
    log = values[0] > 0 and values[-1] > 20 * values[0]
    stretch, spaced = (np.log, np.geomspace) if log else (np.asarray, np.linspace)
    fine = np.union1d(spaced(values[0], values[-1], 200), values)
    # The signed root of the deviance is nearly straight, so it is what bears interpolation.
    root = np.sign(values - estimate.value) * np.sqrt(np.maximum(profile.deviance, 0.0))
    smooth = PchipInterpolator(stretch(values), root)(stretch(fine)) ** 2 if values.size > 1 else 0 * fine
    ax.plot(values, profile.deviance, "o", color=PALETTE[0], markersize=3)
    handles: dict[str, Any] = {
        "profile likelihood": ax.plot(fine, smooth, color=PALETTE[0], linewidth=1.2)[0]
    }
    if estimate.stderr:
        parabola = ((fine - estimate.value) / (estimate.stderr * fit._understated)) ** 2
        handles["from the standard error"] = ax.plot(fine, parabola, "--", color=PALETTE[1], linewidth=1)[0]
    handles["95% threshold"] = ax.axhline(profile.threshold, color=GREY, linewidth=0.8, linestyle=":")
    ends = np.clip(profile.interval, values[0], values[-1])
    handles["95% interval"] = ax.axvspan(*ends, color=PALETTE[0], alpha=0.1, linewidth=0)
    ax.set(xscale="log" if log else "linear", ylim=(-0.08 * profile.threshold, 2 * profile.threshold))
    return handles
