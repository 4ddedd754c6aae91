"""A forward run: its record, its table and its figure."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from rfaded_jax.data.observations import Observations, counted, span
from rfaded_jax.inference.options import Options
from rfaded_jax.report.drawing import (
    PALETTE,
    axis_label,
    canvas,
    colours,
    evenly,
    finish,
    legend,
    letter,
    level_label,
    log_limits,
    reading_label,
    save_figure,
)
from rfaded_jax.report.fit_record import options_record
from rfaded_jax.report.folder import Saved, plain, write_record
from rfaded_jax.report.phrases import assignments, experiment_phrase
from rfaded_jax.report.tables import numbers, read_table, write_table
from rfaded_jax.report.traces import other_axis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SIMULATION_FILES = ("simulation.csv", "simulation.png")

_MOST_LINES = 40


@dataclass(frozen=True, eq=False)
class Simulation:
    """The readings at every pair of a place and a time.

    Attributes:
        options: The experiment. Its `fix` holds the values that were set.
        values: Every parameter's value.
        method: The method that ran.
        x, t, c: Places, times, and the readings there.
        warnings: What to know before using them.
    """

    options: Options
    values: dict[str, float]
    method: str
    x: Float[np.ndarray, " nx"]
    t: Float[np.ndarray, " nt"]
    c: Float[np.ndarray, "nt nx"]
    warnings: tuple[str, ...]

    @property
    def axis(self) -> str:
        """What the curves run along: "x" if they are snapshots, "t" if they are stations."""
        return "x" if self.x.size >= self.t.size else "t"

    def columns(self) -> dict[str, np.ndarray]:
        """x, t and c, one curve after another."""
        grids = (*np.meshgrid(self.x, self.t), self.c)
        return {
            name: (grid if self.axis == "x" else grid.T).ravel()
            for name, grid in zip("xtc", grids, strict=True)
        }

    def summary(self) -> str:
        """What was run, with the defaults that matter."""
        amplitude = {name: value for name, value in self.values.items() if name in ("mass", "c0")}
        return (
            f"Simulated a {experiment_phrase(self.options)}, by the {self.method} method\n"
            f"with {assignments({**self.options.fix, **amplitude})}\n"
            f"at {counted(self.x.size, 'place')} (x = {span(self.x)}) "
            f"and {counted(self.t.size, 'time')} (t = {span(self.t)})."
        )

    def record(self) -> dict[str, Any]:
        """All but the readings, as strict JSON. These keys are the stored format."""
        return plain(
            {
                "kind": "simulation",
                "method": self.method,
                "warnings": self.warnings,
                "parameters": {name: {"value": value} for name, value in self.values.items()},
                "options": options_record(self.options),
            }
        )


def write_simulation(run: Simulation, folder: Path) -> None:
    """Write `SIMULATION_FILES` and the record."""
    write_table(folder / "simulation.csv", run.columns())
    save_figure(lambda figure: simulation_figure(run, figure), folder / "simulation.png")
    write_record(folder, run.record())


def read_simulation(saved: Saved) -> Observations:
    """The readings of a saved forward run."""
    table = read_table(saved.file("simulation.csv"))
    return Observations(*(numbers(table[name]) for name in "xtc"), notes=["Synthetic data."])


def simulation_figure(run: Simulation, target: "Figure") -> None:
    """The curves on a linear and on a log axis."""
    figure, axis, background = canvas(target, 3.2), run.axis, run.values["background"]
    along, levels, curves = (run.x, run.t, run.c) if axis == "x" else (run.t, run.x, run.c.T)
    kept = evenly(levels.size, _MOST_LINES)
    linear, tails = figure.subplots(1, 2)
    shades = colours(levels[kept].tolist(), tails, axis_label(other_axis(axis), {}))
    handles = {}
    for level, curve, colour in zip(levels[kept], curves[kept], shades, strict=True):
        style = {"color": colour, "linewidth": 1.2, "marker": "o" if along.size < 15 else "", "markersize": 3}
        handles[level_label(other_axis(axis), level, {})] = linear.plot(along, curve, **style)[0]
        tails.plot(along, np.where(curve > background, curve - background, np.nan), **style)
    low, high = log_limits(run.c - background)
    # The grid settles to a thousandth of the peak, so its far tails would show its error and not the plume.
    tails.set(ylim=(max(low, high * (1e-7 if run.method == "exact" else 1e-5)), high), yscale="log")
    tails.sharex(linear)
    for ax in (linear, tails):
        less = ax is tails and background != 0
        finish(
            ax,
            axis_label(axis, {}),
            reading_label({}, cumulative=run.options.cumulative, less_background=less),
        )
    letter([linear, tails])
    if len(kept) <= len(PALETTE):
        legend(figure, handles)
