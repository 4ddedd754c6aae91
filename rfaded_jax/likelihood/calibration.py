"""A calibration as one object: what was asked, and the objective and the solver that follow from it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from rfaded_jax.data.observations import Observations
from rfaded_jax.likelihood.coordinates import Coordinates
from rfaded_jax.likelihood.free_parameters import FreeParameters
from rfaded_jax.likelihood.likelihood import Likelihood, Weighting
from rfaded_jax.likelihood.objective import Chart, Objective
from rfaded_jax.likelihood.parts import Part
from rfaded_jax.model.field import Smoothness, waves_of
from rfaded_jax.model.layout import Entry, Layout, Values
from rfaded_jax.model.options import Options
from rfaded_jax.model.parameters import PARAMETERS
from rfaded_jax.prediction.compiled import Solver, bound
from rfaded_jax.prediction.forward import Forward
from rfaded_jax.prediction.joint.plan import JointPlan
from rfaded_jax.prediction.joint.solver import solver_for
from rfaded_jax.prediction.plan import FINEST, Plan, Whole, make_plan
from rfaded_jax.prediction.plume import Classical
from rfaded_jax.prediction.points import Points, row_blocks
from rfaded_jax.prediction.resolution import Exact, Resolution


@dataclass(frozen=True, eq=False)
class Calibration:
    """A model, the data that it is fitted to, and all that follows from the two.

    Attributes:
        observations, options: What was asked.
        series: The index of each sample's series.
        parameters: Which there are, and the values of the fixed ones.
        plume: A classical plume that resembles the data.
        method: "exact" or "grid": the one that gives the result. A search may use the other.
        forward: The model, as the full solver computes it.
        coordinates: The free parameters, made dimensionless by the data's scales.
        plan, level: What stands in for the solver, once that is chosen, and how fine it is.
        weighting, best: What the fit has settled about the likelihood, and its best curve.
        parts, plumes: In a joint fit, the series that have one signal, and the plume of each such part.
        seeds: Values by name that a search starts from, in place of random ones.
        priors: Those of a posterior, which then take the place of `coordinates` in the objective.
    """

    observations: Observations
    options: Options
    series: Int[np.ndarray, " n"]
    parameters: FreeParameters
    plume: Classical
    method: str
    forward: Forward
    coordinates: Coordinates
    plan: Plan | None = None
    level: int = 0
    weighting: Weighting = field(default_factory=Weighting)
    best: Float[np.ndarray, " n"] | None = None
    priors: Chart | None = None
    parts: tuple[Part, ...] = ()
    plumes: tuple[Classical, ...] = ()
    seeds: tuple[Mapping[str, float], ...] = ()

    def on(self, rows: Int[np.ndarray, " m"]) -> "Calibration":
        """The same calibration on some of its samples, for which it has no plan yet."""
        reference = None if self.weighting.reference is None else self.weighting.reference[rows]
        weighting, data = self.weighting._replace(reference=reference), self.observations.select(rows)
        return replace(self, observations=data, series=self.series[rows], weighting=weighting, plan=None)

    def planned(self, level: int) -> "Calibration":
        """The same calibration with a plan of this level. On the open line that needs no grid."""
        forward = (
            self.forward.at(Exact())
            if self.on_the_open_line and self.forward.resolution.method == "grid"
            else self.forward
        )
        plumes = dict(zip(forward.sharing.firsts, self.plumes or [self.plume], strict=True))

        def plan(forward: Forward, points: Points, held: Values, first: int) -> Plan:
            return make_plan(forward, points, plumes[first], held, level)

        return self._with(plan=self._plan(forward, plan, exact=False), level=level)

    def unplanned(self, priors: Chart | None = None) -> "Calibration":
        """The same calibration on the full solver, at the samples alone; with `priors` for a posterior."""

        def plan(forward: Forward, points: Points, *_: Any) -> Plan:
            return Whole(forward, points if self.options.reaches is None else points.by_station())

        return replace(self, plan=self._plan(self.forward, plan, exact=True), priors=priors, level=FINEST)

    def _plan(self, forward: Forward, plan: Callable[..., Plan], *, exact: bool) -> Plan:
        """The one `plan`, or one for each part. In a part, a kind with any free entry counts as free."""
        held = self.parameters.held
        if not self.parts:
            return plan(forward, self.points, held, 0)
        held |= {kind: np.nan * held[kind] for kind in self.coordinates.kinds}
        plans = [
            (first, rows, plan(forward.of_series(first), points, forward.sharing.at(held, first), first))
            for first, rows, points in forward.split(self.points, self.series)
        ]
        return JointPlan.of(forward, plans, exact)

    def at(self, resolution: Resolution) -> "Calibration":
        """The same calibration with the full solver at another resolution. Its plan stays."""
        return replace(self, forward=self.forward.at(resolution))

    def weighted(self, weighting: Weighting, best: Float[np.ndarray, " n"] | None = None) -> "Calibration":
        """The same calibration with this weighting. An inflation needs the `best` curve."""
        box = self.coordinates
        upper = np.array(box.upper)
        if "correlation_share" in box.places:
            most = PARAMETERS["correlation_share"].prior[2]
            upper[box.places["correlation_share"]] = min(weighting.most_share, most)
        # The prior of a fit is tempered with the likelihood, so that the optimum stays where it is.
        firmness = box.firmness * self.weighting.inflation / weighting.inflation
        units = box.scales.units | {
            waves_of(name): each.spreads for name, each in weighting.smoothness.items()
        }
        box = replace(box, upper=upper, firmness=firmness, scales=replace(box.scales, units=units))
        return self._with(coordinates=box, weighting=weighting, best=best)

    def holding(self, name: str, value: float) -> "Calibration":
        """The same calibration with one free parameter held, at no new compilation."""
        return self._with(coordinates=self.coordinates.holding(self.layout[name], value))

    def _with(self, **changes: Any) -> "Calibration":
        """A copy with changes that leave the samples and the solver as they are."""
        changed = replace(self, **changes)
        vars(changed).update({name: vars(self)[name] for name in ("points", "solver") if name in vars(self)})
        return changed

    @property
    def layout(self) -> Layout:
        """Every parameter's entry, by name."""
        return self.parameters.layout

    @property
    def names(self) -> tuple[str, ...]:
        """The free parameters, in the order of the coordinates."""
        return self.parameters.ordered

    @property
    def chart(self) -> Chart:
        """What the objective moves in."""
        return self.priors or self.coordinates

    @property
    def smoothness(self) -> Mapping[str, Smoothness]:
        """That of each unknown function."""
        return self.weighting.smoothness

    @property
    def detected(self) -> int:
        """How many of the samples are measured values, and not limits."""
        return int(np.sum(self.observations._measured))

    @property
    def on_the_open_line(self) -> bool:
        """Whether the transform solution applies, whichever method was asked for."""
        return self.options.problem is None and self.options.domain == "line" and not self.options.vary

    @property
    def is_own_plan(self) -> bool:
        """Whether the plan is the full solver already, and so needs no correction."""
        if self.plan is None or not self.is_solver or self.plan.forward is not self.forward:
            return False
        return not any(plan.formula for plan in self._plans) and not (self.parts and self.level < 0)

    @property
    def is_solver(self) -> bool:
        """Whether the plan is a solver, of any resolution, and so has no nodes of its own to refine."""
        return all(isinstance(plan, Whole) for plan in self._plans)

    @property
    def _plans(self) -> list[Any]:
        return [plans for plans, _ in self.plan.stacks] if isinstance(self.plan, JointPlan) else [self.plan]

    @property
    def costly(self) -> bool:
        """Whether each reading of the transform solution is a double integral."""
        held = self.parameters.held
        terms = self.forward.terms(held)
        return bool(terms.memory) and not (terms.fickian and np.all(held.get("width", 0.0) == 0))

    def marks(self, test: Callable[[Entry], Any]) -> np.ndarray:
        """For each coordinate, whether its kind passes the test."""
        box = self.coordinates
        return box.vector(
            {k: np.full(box.held[k].shape, bool(test(self.layout.first(k)))) for k in box.kinds}
        )

    @cached_property
    def modelled(self) -> np.ndarray:
        """Which coordinates belong to the model, and not to the likelihood."""
        return self.marks(lambda entry: entry.modelled)

    def values(self, z: Float[np.ndarray, " p"]) -> dict[str, float]:
        """Every parameter by name, as numbers."""
        values = self.forward.completed(self.chart.values(z))
        return {name: float(value) for name, value in self.layout.named(values).items()}

    def readings(self, values: Values) -> Float[np.ndarray, " n"]:
        """The model at the observations, by the full solver."""
        return self.forward.readings(values, self.solver.signal(values), self.series, self.observations.t)

    @cached_property
    def points(self) -> Points:
        """Where and when the data were taken."""
        return Points.of(self.observations.x, self.observations.t)[0]

    @cached_property
    def solver(self) -> Solver:
        """The compiled full solver at the observations."""
        return solver_for(
            self.forward, self.points, self.series, self.parameters.held, self.coordinates.kinds
        )

    @cached_property
    def objective(self) -> Objective:
        """The log density on the plan."""
        assert self.plan is not None
        data, size = self.observations, self.plan.size
        rows = row_blocks(len(data), size)[0]
        likelihood = Likelihood.of(
            data, self.options, self.weighting.reference, self.forward.sharing.of_samples(self.series)
        )
        return Objective(
            plan=self.plan,
            likelihood=likelihood.padded(size),
            chart=self.chart,
            series=self.series[rows],
            times=data.t[rows],
            best=(data.c if self.best is None else self.best)[rows],
            temperature=np.asarray(self.weighting.inflation, float),
            shaping=int(self.marks(lambda e: e.modelled and e.kind != self.forward.amplitude).sum()),
        )

    def program(self, function: Callable[..., Any], *fixed: Any) -> Callable[..., Any]:
        """`function`, compiled, with the objective and `fixed` for its first arguments."""
        programs = vars(self).setdefault("_programs", {})
        if (function, *fixed) not in programs:
            programs[function, *fixed] = bound(function, self.objective, *fixed)
        return programs[function, *fixed]
