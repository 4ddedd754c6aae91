# The public names. `__init__.py` reads this list, and so do type checkers and the manual.
from .api.compare import Comparison as Comparison
from .api.compare import compare as compare
from .api.fit import FitResult as FitResult
from .api.fit import fit as fit
from .api.forecast import Forecast as Forecast
from .api.load import load as load
from .api.moments import Moments as Moments
from .api.moments import moments as moments
from .api.sample import Posterior as Posterior
from .api.sample import numpyro_model as numpyro_model
from .api.sample import sample as sample
from .api.simulate import Simulation as Simulation
from .api.simulate import simulate as simulate
from .api.simulate import synthetic_plume as synthetic_plume
from .api.validate import validate as validate
from .data.observations import Observations as Observations
from .data.reading import read_observations as read_observations
from .model.errors import InputError as InputError
from .model.experiment import Experiment as Experiment
from .model.grid import Grid as Grid
from .model.params import Params as Params
from .model.problem import Problem as Problem
from .prediction.predict import predict as predict
from .solvers.grid.matrix import matrix_d as matrix_d
from .solvers.grid.solve import Solution as Solution
from .solvers.grid.solve import solve as solve
from .solvers.grid.weights import fbdf2_weights as fbdf2_weights
from .solvers.grid.weights import wsgd_weights as wsgd_weights
from .solvers.paper.caputo_ode import solve_caputo_ode as solve_caputo_ode
from .solvers.paper.mittag_leffler import delayed_mittag_leffler as delayed_mittag_leffler
from .solvers.paper.mittag_leffler import mittag_leffler as mittag_leffler
from .solvers.paper.series import analytical_solution as analytical_solution
from .solvers.paper.stability import stability as stability

__version__: str
