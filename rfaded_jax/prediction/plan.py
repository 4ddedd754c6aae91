"""Plans: cheap stand-ins for the solver, each made for one set of readings.

A plan fixes its nodes, and every matrix that does not depend on the parameters. It suits values near the
plume that it was made for, and checks nothing. So the full solver corrects it, and has the last word.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rfaded_jax.model.experiment import Experiment
from rfaded_jax.model.layout import Values
from rfaded_jax.model.tracing import is_exactly
from rfaded_jax.prediction.forward import Forward
from rfaded_jax.prediction.fourier_plan import FourierPlan
from rfaded_jax.prediction.joint.plan import JointPlan
from rfaded_jax.prediction.laplace_plan import LaplacePlan
from rfaded_jax.prediction.plume import Classical
from rfaded_jax.prediction.points import Points, capacity
from rfaded_jax.prediction.resolution import Mesh
from rfaded_jax.solvers.exact.solution import shares_modes

COARSEST, FINEST = -1, 2
"""The level that a sampler tries first, and that at which the plan is the solver itself."""

_MOST_ENTRIES = 2**25  # The most numbers that a plan's matrices may hold.


class Whole(NamedTuple):
    """The solver as a plan, perhaps on a coarser grid: where no fixed nodes serve, or it is a `formula`."""

    forward: Forward
    points: Points
    formula: bool = False

    @property
    def size(self) -> int:
        """How many readings it gives: those that were asked for, and then repeats."""
        return len(self.points.x)

    def signal(self, values: Values) -> Float[Array, " size"]:
        """As `Forward.signal`."""
        return jnp.asarray(self.forward.signal(values, self.points))


Plan = Whole | LaplacePlan | FourierPlan | JointPlan


def make_plan(forward: Forward, points: Points, plume: Classical, values: Values, level: int) -> Plan:
    """The plan for readings of about this plume. Each `level` has more nodes than the one before.

    In `values`, a parameter that is free to vary is NaN. Like data give plans of one shape, so that they
    share their compiled programs.
    """
    e, count = forward.template, len(points.x)
    if level < FINEST and isinstance(e, Experiment) and forward.resolution.method == "exact":
        terms, size = forward.terms(values), capacity(count, 128)
        at_a_point = is_exactly(values.get("width", 0.0), 0.0)
        sudden = e.source == "pulse" and e.domain == "line" and is_exactly(values["duration"], 0.0)
        local = forward.bin_width is None and not forward.cumulative
        stations = np.unique(points.x).size <= max(count / 6, 1)
        plan: LaplacePlan | FourierPlan | None = None
        if terms.fickian and sudden and not terms.memory and forward.river is None:
            return Whole(forward, forward.at_once(points, values), formula=True)
        if terms.fickian and at_a_point and local and (stations or forward.river is not None):
            plan = LaplacePlan.of(forward, points, plume, values, level, size, _MOST_ENTRIES)
        elif sudden and e.concentration == "resident" and shares_modes(count, len(points.times)):
            plan = FourierPlan.of(forward, points, plume, terms, level, size, _MOST_ENTRIES)
        if plan is not None:
            return plan
    if level < 0 and isinstance(forward.resolution, Mesh):
        forward = forward.at(forward.resolution.halved())
    return Whole(forward, forward.at_once(points, values))
