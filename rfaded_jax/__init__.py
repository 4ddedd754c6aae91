"""Solve, fit and sample the Riesz space-fractional advection-dispersion equation with delay.

The names in `__all__` are the public interface; the modules behind them may move. Each is
imported on first use, so that a forward run never pays for the sampler or the file readers.
"""

from importlib import import_module, metadata
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rfaded_jax.api.compare import compare
    from rfaded_jax.api.comparison import Comparison
    from rfaded_jax.api.example import synthetic_plume
    from rfaded_jax.api.fit import fit
    from rfaded_jax.api.fit_result import FitResult
    from rfaded_jax.api.load import load
    from rfaded_jax.api.posterior import Posterior
    from rfaded_jax.api.sample import numpyro_model, sample
    from rfaded_jax.api.simulate import Simulation, simulate
    from rfaded_jax.data.observations import Observations
    from rfaded_jax.data.reading import read_observations
    from rfaded_jax.inference.predict import predict
    from rfaded_jax.model.errors import InputError
    from rfaded_jax.model.experiment import Experiment
    from rfaded_jax.model.grid import Grid
    from rfaded_jax.model.params import Params
    from rfaded_jax.model.problem import Problem
    from rfaded_jax.operators.matrix import matrix_d
    from rfaded_jax.operators.weights import fbdf2_weights, wsgd_weights
    from rfaded_jax.solvers.caputo_ode import solve_caputo_ode
    from rfaded_jax.solvers.mittag_leffler import delayed_mittag_leffler, mittag_leffler
    from rfaded_jax.solvers.series import analytical_solution
    from rfaded_jax.solvers.solve import Solution, solve
    from rfaded_jax.solvers.stability import stability

__version__ = metadata.version("rfaded-jax")

__all__ = [
    "Comparison",
    "Experiment",
    "FitResult",
    "Grid",
    "InputError",
    "Observations",
    "Params",
    "Posterior",
    "Problem",
    "Simulation",
    "Solution",
    "analytical_solution",
    "compare",
    "delayed_mittag_leffler",
    "fbdf2_weights",
    "fit",
    "load",
    "matrix_d",
    "mittag_leffler",
    "numpyro_model",
    "predict",
    "read_observations",
    "sample",
    "simulate",
    "solve",
    "solve_caputo_ode",
    "stability",
    "synthetic_plume",
    "wsgd_weights",
]

_HOMES = {
    "model.params": ("Params",),
    "model.problem": ("Problem",),
    "model.grid": ("Grid",),
    "model.experiment": ("Experiment",),
    "model.errors": ("InputError",),
    "solvers.solve": ("solve", "Solution"),
    "operators.weights": ("fbdf2_weights", "wsgd_weights"),
    "operators.matrix": ("matrix_d",),
    "solvers.series": ("analytical_solution",),
    "solvers.mittag_leffler": ("mittag_leffler", "delayed_mittag_leffler"),
    "solvers.caputo_ode": ("solve_caputo_ode",),
    "solvers.stability": ("stability",),
    "data.observations": ("Observations",),
    "data.reading": ("read_observations",),
    "inference.predict": ("predict",),
    "api.fit": ("fit",),
    "api.fit_result": ("FitResult",),
    "api.compare": ("compare",),
    "api.comparison": ("Comparison",),
    "api.sample": ("sample", "numpyro_model"),
    "api.posterior": ("Posterior",),
    "api.simulate": ("simulate", "Simulation"),
    "api.load": ("load",),
    "api.example": ("synthetic_plume",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return globals().setdefault(name, getattr(import_module(f"{__name__}.{module}"), name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
