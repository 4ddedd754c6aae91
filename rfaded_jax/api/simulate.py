"""The verb `simulate`, and its result."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from rfaded_jax.api.presentable import Presentable
from rfaded_jax.api.request import read_options
from rfaded_jax.model.errors import require_choice
from rfaded_jax.prediction import simulation
from rfaded_jax.prediction.simulation import run_forward
from rfaded_jax.report.figures.drawing import save_figure
from rfaded_jax.report.saved.csv_tables import write_table
from rfaded_jax.report.saved.fit_files import write_inflow
from rfaded_jax.report.saved.folder import plain
from rfaded_jax.report.simulation import (
    simulation_columns,
    simulation_document,
    simulation_figure,
    simulation_record,
)
from rfaded_jax.report.text.document import Document

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OPTIONS = ("fix", "source", "domain", "inlet", "concentration", "bin_width", "cumulative", "method", "grid")


class Simulation(simulation.Simulation, Presentable):
    """A forward run: the readings `c`, with a row for each of `t` and a column for each of `x`.

    Attributes:
        options: The experiment. Its `fix` holds the values that were set.
        values: Every parameter's value.
        method: The method that ran.
        x: The places.
        t: The times.
        c: The readings.
        warnings: What to know before using them.
    """

    _FILES = ("report.txt", "simulation.csv", "simulation.png", "inflow.csv")

    def to_dict(self) -> dict[str, Any]:
        """The run as strict JSON, as `--json` prints it."""
        return simulation_record(self) | plain(simulation_columns(self))

    def plot(self, target: Any = None) -> "Figure":
        """Draw the curves on a linear and on a log axis, in the matplotlib figure `target` or a new one."""
        return simulation_figure(self, target)

    def _document(self) -> Document:
        return simulation_document(self)

    def _write_files(self, folder: Path) -> dict[str, Any]:
        write_table(folder / "simulation.csv", simulation_columns(self))
        write_inflow(self.options, folder)
        save_figure(self.plot, folder / "simulation.png")
        return simulation_record(self)


def simulate(
    model: str | None = None, *, x: ArrayLike | None = None, t: ArrayLike | None = None, **options: Any
) -> Simulation:
    """Run an experiment forward in float64, to look at and to save. To differentiate, use `predict`.

    Args:
        model: Warn of each of this model's parameters that `fix` leaves at its default.
        x: Places. By default they are chosen to show the plume.
        t: Times, likewise. Every pair of a place and a time is computed.
        **options: `fix` sets the values; if nothing spreads, `k_beta` is 1. `source`, `domain`, `inlet`,
            `concentration`, `bin_width`, `cumulative`, `method` and `grid` are as for `fit`.
    """
    for name in options:
        require_choice("option", name, _OPTIONS)
    places, times = (np.ravel([] if values is None else values) for values in (x, t))
    return Simulation._of(run_forward(places, times, model, read_options(options)))
