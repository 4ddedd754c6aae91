"""What all figures share: the canvas, colours, labels, axes, and writing to a file."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rfaded_jax.model.errors import InputError
from rfaded_jax.report.text.document import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, FigureBase

PAGE_WIDTH = 7.2
"""Inches: the two columns of a journal's page."""

FONT = 9
SMALL_FONT = 7.5
GREY = "0.35"

PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C613C")
"""Okabe and Ito's colours, which colour-blind readers tell apart, with brown for their faint yellow."""

_DECADES = 9
_LONGEST_LABEL = 36
_LEGEND_WIDTH = 125
"""Characters across a page, where the mark before each label counts as eight."""


def canvas(target: Any, height: float) -> "FigureBase":
    """The figure to draw in: `target`, or for None a new one of pyplot. A bare one is sized to `height`."""
    from matplotlib.figure import FigureBase

    if target is None:
        import matplotlib.pyplot as plt

        return plt.figure(figsize=(PAGE_WIDTH, height), layout="constrained")
    if not isinstance(target, FigureBase):
        raise InputError(
            f"Cannot draw this in a {type(target).__name__}. Give a matplotlib figure, or nothing."
        )
    if target.get_gid() == __name__:
        whole(target).set_size_inches(PAGE_WIDTH, height)
    return target


def add_axes(figure: "FigureBase", grid: Any, count: int) -> "list[Axes]":
    """Axes in the first `count` cells of a matplotlib GridSpec."""
    return [figure.add_subplot(grid[i]) for i in range(count)]


def whole(part: "Axes | FigureBase") -> "Figure":
    """The figure that holds some axes or a subfigure."""
    figure = part.get_figure(root=True)
    assert figure is not None
    return figure


def given_axes(target: Any, most: int) -> "list[Axes] | None":
    """The axes in `target`, or None if it is a figure or nothing."""
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

    if target is None or isinstance(target, FigureBase):
        return None
    axes = list(np.ravel(np.array(target, dtype=object)))
    if not 1 <= len(axes) <= most or not all(isinstance(ax, Axes) for ax in axes):
        raise InputError(f"Cannot draw in this. Give a matplotlib figure, 1 to {most} axes, or nothing.")
    return axes


def save_figure(draw: Callable[["Figure"], Any], path: Path) -> None:
    """Write what `draw(figure)` draws, without pyplot, so that no window opens and no backend changes."""
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    figure.set_gid(__name__)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            draw(figure)
            figure.savefig(path, dpi=250)
    except OSError:
        raise
    except Exception as error:
        # The numbers may have taken hours, and a figure can be drawn again from them.
        path.unlink(missing_ok=True)
        warnings.warn(f"The result is saved without {path.name}: {error}", RuntimeWarning, stacklevel=2)


def literal(text: str) -> str:
    """A user's text in a form that matplotlib prints as it is, and not as mathematics."""
    text = printable(text)
    if len(text) > _LONGEST_LABEL:
        text = f"{text[: _LONGEST_LABEL // 2]}…{text[1 - _LONGEST_LABEL // 2 :]}"
    return text.replace("$", r"\$")


def with_unit(name: str, unit: str | None) -> str:
    """An axis label."""
    return f"{name} ({literal(unit)})" if unit else name


def axis_label(axis: str, units: Mapping[str, str]) -> str:
    """The label of "x" or "t"."""
    return with_unit({"x": "Distance $x$", "t": "Time $t$"}[axis], units.get(axis))


def level_label(axis: str, value: float, units: Mapping[str, str]) -> str:
    """The name of the snapshot or station at which `axis` has this value."""
    return f"${axis}$ = {value:.8g} {literal(units.get(axis, ''))}".strip()


def reading_label(units: Mapping[str, str], *, cumulative: bool, less_background: bool = False) -> str:
    """The label of the concentration."""
    name = "Cumulative mass" if cumulative else "Concentration $c$"
    return with_unit("Excess over background" if less_background else name, units.get("c"))


def finish(ax: "Axes", xlabel: str = "", ylabel: str = "", title: str = "") -> None:
    """Label some axes, in the style of all figures."""
    ax.set_xlabel(xlabel, fontsize=FONT)
    ax.set_ylabel(ylabel, fontsize=FONT)
    ax.set_title(title, fontsize=FONT, loc="left")
    ax.tick_params(which="both", labelsize=FONT - 1)
    ax.spines[["top", "right"]].set_visible(False)
    for axis in (ax.xaxis, ax.yaxis):
        axis.get_offset_text().set_fontsize(FONT - 1)
        if axis.get_scale() == "linear":
            ax.locator_params(axis="x" if axis is ax.xaxis else "y", nbins=6)


def letter(axes: "Sequence[Axes]") -> None:
    """Put (a), (b), ... before the titles."""
    for ax, mark in zip(axes, "abcdefghijklmnopqrstuvwxyz", strict=False):
        ax.set_title(f"({mark}) {ax.get_title(loc='left')}", fontsize=FONT, loc="left")


def legend(holder: "Axes | FigureBase", handles: Mapping[str, Any]) -> None:
    """Explain the marks: inside some axes, or beneath a whole figure."""
    from matplotlib.axes import Axes

    place: dict[str, Any] = {"loc": "best"}
    if not isinstance(holder, Axes):
        widths = [len(label.replace("$", "")) + 8 for label in handles]
        columns = len(widths)
        while columns > 1 and sum(part.max() for part in np.array_split(widths, columns)) > _LEGEND_WIDTH:
            columns -= 1
        columns = math.ceil(len(widths) / math.ceil(len(widths) / columns))
        outside = "outside " if whole(holder).get_constrained_layout() else ""
        place = {"loc": f"{outside}lower center", "ncols": columns, "columnspacing": 1.4}
    # A label that begins with an underscore would be left out.
    labels = [f" {label}" if label.startswith("_") else label for label in handles]
    holder.legend(list(handles.values()), labels, fontsize=SMALL_FONT, frameon=False, **place)


def colours(levels: Sequence[float], ax: "Axes", label: str) -> list[Any]:
    """A colour for each series. Beyond the palette they follow `levels`, on a colour bar beside `ax`."""
    from matplotlib import colormaps
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap, LogNorm, Normalize

    if len(levels) <= len(PALETTE):
        return list(PALETTE[: len(levels)])
    if len(set(levels)) < len(levels):
        levels, label = range(1, len(levels) + 1), "Series, in their order"
    scale = LogNorm if is_crowded(np.array(levels)) else Normalize
    # The yellow end of viridis is too faint on white.
    shades = ScalarMappable(scale(min(levels), max(levels)), ListedColormap(colormaps["viridis"](range(225))))
    bar = whole(ax).colorbar(shades, cax=ax.inset_axes((1.03, 0.0, 0.035, 1.0)))
    bar.set_label(label, fontsize=FONT)
    bar.ax.tick_params(labelsize=FONT - 1)
    return list(shades.to_rgba(np.array(levels)))


def evenly(count: int, most: int) -> list[int]:
    """The indices of all of `count` things, or of `most` that are evenly spread among them."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def is_crowded(positions: np.ndarray) -> bool:
    """Whether positive values need a log axis: they are spaced in the logarithm, or a linear one hides most.

    Samples that are merely closer around a peak than in its tail do not.
    """
    low, first, median, third, high = np.quantile(positions, np.linspace(0, 1, 5))
    spaced = third > 5 * first and median - low < 0.15 * (high - low)
    return bool(low > 0 and high > 30 * low and (spaced or third - low < 0.05 * (high - low)))


def log_limits(values: np.ndarray, highest: float = 0.0) -> tuple[float, float]:
    """Limits of a log axis for the positive `values`, up to `highest` at least. Light tails fall off it."""
    positive = values[values > 0]
    if not positive.size:
        return 0.1, 10.0
    top = max(positive.max(), min(highest, 100 * positive.max()))
    # Negative readings show the size of the noise, and decades far below that hold nothing else.
    negative = values[values < 0]
    noise = -0.1 * float(np.median(negative)) if negative.size > 2 else 0.0
    return min(max(positive.min(), noise, top * 10.0**-_DECADES) / 2.5, top / 10), top * 2
