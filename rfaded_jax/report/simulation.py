"""A forward run: its record, its table and its figure."""

from typing import Any

import numpy as np

from rfaded_jax.model.wording import counted, span
from rfaded_jax.prediction.simulation import Simulation
from rfaded_jax.report.figures import drawing
from rfaded_jax.report.figures.drawing import PALETTE
from rfaded_jax.report.figures.traces import other_axis
from rfaded_jax.report.saved.csv_tables import numbers, read_table
from rfaded_jax.report.saved.fit import options_from, options_record, read_saved_inflow
from rfaded_jax.report.saved.folder import Saved, plain
from rfaded_jax.report.text.document import Document
from rfaded_jax.report.text.phrases import assignments, experiment_phrase

_MOST_LINES = 40


def simulation_document(simulation: Simulation) -> Document:
    """What was run, with the defaults that matter."""
    amplitude = {name: value for name, value in simulation.values.items() if name in ("mass", "c0")}
    places, times = counted(simulation.x.size, "place"), counted(simulation.t.size, "time")
    where = f"{places} (x = {span(simulation.x)}) and {times} (t = {span(simulation.t)})"
    lines = [("Values", assignments({**simulation.options.fix, **amplitude})), ("Read at", where)]
    headline = f"Simulated a {experiment_phrase(simulation.options)}, by the {simulation.method} method."
    return Document(headline, lines, [], "", [], simulation.warnings)


def simulation_record(simulation: Simulation) -> dict[str, Any]:
    """All but the readings, as strict JSON. These keys are the stored format."""
    parameters = {name: {"value": value} for name, value in simulation.values.items()}
    record = {
        "kind": "simulation",
        "method": simulation.method,
        "warnings": simulation.warnings,
        "parameters": parameters,
    }
    return plain(record | {"options": options_record(simulation.options)})


def simulation_columns(simulation: Simulation) -> dict[str, np.ndarray]:
    """x, t and c, one curve after another."""
    grids = zip("xtc", (*np.meshgrid(simulation.x, simulation.t), simulation.c), strict=True)
    return {name: (grid if _axis(simulation) == "x" else grid.T).ravel() for name, grid in grids}


def _axis(simulation: Simulation) -> str:
    """What the curves run along: "x" if they are snapshots, "t" if they are stations."""
    return "x" if simulation.x.size >= simulation.t.size else "t"


def read_simulation(saved: Saved) -> Simulation:
    """A saved forward run."""
    table, record = read_table(saved.file("simulation.csv")), saved.record
    (x, column), (t, row) = (np.unique(numbers(table[name]), return_inverse=True) for name in "xt")
    c = numbers(table["c"])[np.lexsort((column, row))].reshape(t.size, x.size)
    options = options_from(record["options"], read_saved_inflow(saved, record), None)
    values = {name: float(entry["value"]) for name, entry in record["parameters"].items()}
    return Simulation(options, values, record["method"], x, t, c, tuple(record["warnings"]))


def simulation_figure(simulation: Simulation, target: Any) -> "drawing.Figure":
    """The curves on a linear and on a log axis."""
    figure, axis, background = drawing.canvas(target, 3.2), _axis(simulation), simulation.values["background"]
    along, levels, curves = (
        (simulation.x, simulation.t, simulation.c)
        if axis == "x"
        else (simulation.t, simulation.x, simulation.c.T)
    )
    kept = drawing.evenly(levels.size, _MOST_LINES)
    linear, tails = figure.subplots(1, 2)
    shades = drawing.colours(levels[kept].tolist(), tails, drawing.axis_label(other_axis(axis), {}))
    handles = {}
    for level, curve, colour in zip(levels[kept], curves[kept], shades, strict=True):
        style = {"color": colour, "linewidth": 1.2, "marker": "o" if along.size < 15 else "", "markersize": 3}
        handles[drawing.level_label(other_axis(axis), level, {})] = linear.plot(along, curve, **style)[0]
        tails.plot(along, np.where(curve > background, curve - background, np.nan), **style)
    low, high = drawing.log_limits(simulation.c - background)
    # The grid settles to a thousandth of the peak, so its far tails would show its error and not the plume.
    tails.set(ylim=(max(low, high * (1e-7 if simulation.method == "exact" else 1e-5)), high), yscale="log")
    tails.sharex(linear)
    for ax in (linear, tails):
        less = ax is tails and background != 0
        drawing.finish(
            ax,
            drawing.axis_label(axis, {}),
            drawing.reading_label({}, cumulative=simulation.options.cumulative, less_background=less),
        )
    drawing.letter([linear, tails])
    if len(kept) <= len(PALETTE):
        drawing.legend(figure, handles)
    return drawing.whole(figure)
