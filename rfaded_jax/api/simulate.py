"""The verbs that make synthetic data: `simulate` with its result, and `synthetic_plume`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from rfaded_jax.api.presentable import Presentable
from rfaded_jax.api.request import read_options
from rfaded_jax.data.formats.files import paths_of
from rfaded_jax.data.observations import Observations
from rfaded_jax.model.errors import require_choice
from rfaded_jax.model.experiment import Experiment
from rfaded_jax.model.params import Params
from rfaded_jax.prediction import simulation
from rfaded_jax.prediction.predict import predict
from rfaded_jax.prediction.simulation import run_forward
from rfaded_jax.report.saved.fit import inflow_tables
from rfaded_jax.report.saved.folder import plain
from rfaded_jax.report.simulation import (
    simulation_columns,
    simulation_document,
    simulation_figure,
    simulation_record,
)
from rfaded_jax.report.tables import Columns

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
    _document = simulation_document

    def to_dict(self) -> dict[str, Any]:
        """The run as strict JSON, as `--json` prints it."""
        return simulation_record(self) | plain(simulation_columns(self))

    def plot(self, target: Any = None) -> "Figure":
        """Draw the curves on a linear and on a log axis, in the matplotlib figure `target` or a new one."""
        return simulation_figure(self, target)

    def _tables(self) -> dict[str, Columns]:
        return {"simulation.csv": simulation_columns(self), **inflow_tables(self.options)}

    def _figures(self) -> dict[str, Any]:
        return {"simulation.png": self.plot}

    def _record(self, folder: Path) -> dict[str, Any]:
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
            `concentration`, `bin_width`, `cumulative`, `method`, `grid`, `reaches` and `discharge`
            are as for `fit`.

    Examples:
        >>> rf.simulate(x=[10, 20], t=[5, 10, 20], fix={"velocity": 1.0}).c.shape
        (3, 2)
    """
    for name in options:
        require_choice(
            "option", name, (*_OPTIONS, "source_column", "source_background", "reaches", "discharge")
        )
    places, times = (np.ravel([] if values is None else values) for values in (x, t))
    if isinstance(options.get("reaches"), str) and options["reaches"] == "stations":
        options["reaches"] = np.unique(places)
    run = Simulation._of(run_forward(places, times, model, read_options(options)))
    vars(run)["_files"] = paths_of(options.get("source"))
    return run


def synthetic_plume(seed: int = 0) -> Observations:
    """Four synthetic snapshots of a drifting plume with heavy tails, with 5% noise drawn from `seed`.

    The truth is k_alpha = 0.02, alpha = 0.6, k_beta = 0.3, beta = 1.7, velocity = 0.25 and mass = 100,
    in metres, days and mg/L.
    """
    truth = Params(k_alpha=0.02, alpha=0.6, k_beta=0.3, beta=1.7, velocity=0.25)
    x, t = np.linspace(-50.0, 70.0, 41), np.array([[5.0], [15.0], [30.0], [60.0]])
    with jax.enable_x64():
        c = np.asarray(predict(Experiment(mass=100.0), truth, x, t))
    c = c * (1 + 0.05 * np.random.default_rng(seed).standard_normal(c.shape))
    # Six digits, as an instrument would give, are the same on every machine.
    rounded = np.char.mod("%.6g", c).astype(float)
    return Observations(x, t, rounded, units={"x": "m", "t": "d", "c": "mg/L"}, notes=["Synthetic data."])
