"""Another release than the test's, or another flow: how each changes a set of values."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from rfaded_jax.forecasting.population import Population, stretched
from rfaded_jax.model.errors import InputError, require_choice
from rfaded_jax.model.experiment import SOURCE_PARAMETERS, Experiment
from rfaded_jax.model.options import Options
from rfaded_jax.model.parameters import PARAMETERS, check_number
from rfaded_jax.prediction.forward import Forward

UPTAKE = "uptake"
"""Among the values of a further tracer in a river: how much of its `decay` is its own, and no dilution."""


@dataclass(frozen=True)
class Spill:
    """What differs from the test.

    Attributes:
        fix: Parameters of the release. A `mass` makes it a pulse, and `c0` a step.
        size: Its mass, over the test's.
        area: Or, for a pulse, its mass over the discharge at the test's release.
        pulse: Whether it is a pulse in place of a measured inflow.
        flow: The discharge, over the test's.
        reactions: The rates that are the tracer's chemistry, and so the same at every flow.
    """

    fix: Mapping[str, float] = field(default_factory=dict)
    size: float = 1.0
    area: float | None = None
    pulse: bool = False
    flow: float = 1.0
    reactions: tuple[str, ...] = ()


def reactions_of(fit: Any, tracer: str) -> tuple[str, ...]:
    """The terms, other than its `UPTAKE`, that a further tracer has and the conservative one lacks."""
    layout = fit._layout
    present = [layout[name] for name in layout if name in fit.free or fit.values[name]]
    shared = {"decay", *(entry.kind for entry in present if entry.tracer is None)}
    own = (entry.kind for entry in present if entry.tracer == tracer and entry.row.role == "transport")
    return tuple(kind for kind in dict.fromkeys(own) if kind not in shared)


def without_uptake(values: dict[str, Any]) -> dict[str, Any]:
    """The values with the conservative tracer's decay."""
    if UPTAKE not in values:
        return values
    return {kind: v for kind, v in values.items() if kind != UPTAKE} | {
        "decay": values["decay"] - values[UPTAKE]
    }


def _dilutes(options: Options) -> bool:
    """Whether the conservative tracer's `decay` stands for dilution."""
    return options.reaches is not None and options.discharge is None and "decay" not in options.fix


class Change:
    """A spill in one model. It is called on a set of values with two probabilities, 0.5 for the centre.

    Attributes:
        forward: The model with the spill's source.
        kinds: The transport parameters that the flow changes.
    """

    CHANCES = 2

    def __init__(
        self, spill: Spill, forward: Forward, options: Options, population: Population, central: Mapping
    ) -> None:
        test, fix = forward.template, dict(spill.fix)
        if not isinstance(test, Experiment):
            raise InputError(
                "A Problem states its own release and flow. Change the Problem, and use predict."
            )
        source = "pulse" if "mass" in fix or spill.pulse or spill.area is not None else test.source
        source = "step" if "c0" in fix and test.source == "pulse" and "mass" not in fix else source
        for name, value in fix.items():
            require_choice("parameter of the release", name, SOURCE_PARAMETERS[source])
            check_number(name, value)
        self._parts = forward.parts
        if source != test.source:
            fields = tuple(each for each in forward.fields if each[0] != "source")
            forward = replace(forward, template=replace(test, source=source, inflow=None), fields=fields)
            fix = {name: PARAMETERS[name].default for name in ("width", "duration")} | fix
        self.forward, self.fix = replace(forward, amplitude=SOURCE_PARAMETERS[source][0]), fix
        self._source = source
        self._spill, self._test, self._options, self._population = spill, test, options, population
        self.kinds: tuple[str, ...] = ()
        if spill.flow != 1:
            if not np.all(central["velocity"]):
                raise InputError("This model has no flow for a flow factor to scale. Fit a velocity.")
            # Dilution is the same per length at every flow. A true loss is the same per time.
            self.kinds = tuple(
                kind
                for kind in forward.transport
                if (PARAMETERS[kind].time or PARAMETERS[kind].per_time)
                and (np.ndim(central[kind]) or central[kind])
                and kind not in spill.reactions
                and (
                    _dilutes(options) if kind == "decay" else kind not in ("storage_decay", "storage_decay2")
                )
            )

    def __call__(self, test: dict[str, Any], chances: np.ndarray) -> dict[str, Any]:
        """The values for the spill."""
        spill, values = self._spill, test | {name: float(value) for name, value in self.fix.items()}
        values |= self._at_flow(values, *ndtri(chances))
        if self._source == "flush" or "c0" in self.fix:
            return values
        # The same tracer enters another discharge.
        strength = spill.size / spill.flow / self._growth(test["x0"], values["x0"])
        if self._source != "pulse":
            return values | {"c0": values["c0"] * strength}
        return values | {"mass": self._area(test) * strength * self._mass_per_area(values)}

    def _at_flow(self, values: dict[str, Any], of_speed: float, of_width: float) -> dict[str, Any]:
        """The speed and the curve's width each go as an uncertain power of the flow."""
        population, flow = self._population, self._spill.flow
        faster = flow ** (population.flow_exponent + population.flow_spread * of_speed)
        length = flow ** (2 * population.flow_spread * of_width)
        changed = stretched(values, self.kinds, length, length / faster)
        if "decay" in changed:
            changed["decay"] = without_uptake(values)["decay"] * faster + values.get(UPTAKE, 0.0)
        return changed

    def _area(self, test: dict[str, Any]) -> Any:
        """The mass over the discharge, at the test's place and flow."""
        if self._spill.area is not None:
            return self._spill.area
        if self._test.inflow is None or "mass" in self.fix:
            return (test | self.fix)["mass"] / _speed(test)
        fed: Any = self._parts(test)[0]
        times, levels = fed.inflow
        return test["c0"] * np.diff(times) @ ((levels[1:] + levels[:-1]) / 2 - fed.background)

    def _mass_per_area(self, values: dict[str, Any]) -> float:
        """`mass` is per cross-section of the first reach, and the solver dilutes it by each reach's flow."""
        if (river := self.forward.river) is None:
            return _speed(values)
        here = np.searchsorted(river.ends[:-1], values["x0"], "right")
        return _speed(values) * float(river.flow[here] / river.flow[0])

    def _growth(self, origin: float, x0: float) -> float:
        """The discharge at `x0`, over that at the test's release; 1 if it was not gauged."""
        ends, flows = self._options.reaches, self._options.discharge
        if ends is None or flows is None:
            return 1.0
        places = (origin, *ends)[-len(flows) :]
        return float(np.exp(np.interp(x0, places, np.log(flows)))) / flows[0]


def _speed(values: dict[str, Any]) -> float:
    """That of the water in the first reach. In still water any constant serves."""
    return abs(float(np.ravel(values["velocity"])[0])) or 1.0
