"""Why the values of a fit cannot be used as they stand, if they cannot."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from rfaded_jax.data.observations import Observations
from rfaded_jax.data.record.screen import faults_in
from rfaded_jax.fitting.advice.parameters import confounded, idle_parameters
from rfaded_jax.fitting.derived.intervals import Derived
from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.fitting.uncertainty import Estimate
from rfaded_jax.model.layout import parse
from rfaded_jax.model.wording import listed

_GAIN = 1.05
_ESSENTIAL = ("velocity", "mass", "c0")


class Objection(NamedTuple):
    """A `reason` that goes on from "but", and its `remedy`. That is empty if a warning gives it."""

    reason: str
    remedy: str = ""


def objections(fit: FitResult) -> list[Objection]:
    """What stands against the values, however well the curve fits. The gravest comes first."""
    found = []
    if names := undetermined(fit):
        remedy = "Fit fewer parameters: choose a simpler --model, or hold what you know with --fix."
        found.append(Objection(f"the data do not determine {fit._layout.listed(names)}", remedy))
    if any(gain_warnings(fit)):
        found.append(Objection("more tracer leaves than entered"))
    return found + record_objections(fit.observations)


def record_objections(data: Observations) -> list[Objection]:
    """The faults that the screening found."""
    faults = faults_in(data.warnings)
    return [Objection(f"the record has {listed(faults)}")] if faults else []


def undetermined(fit: FitResult) -> list[str]:
    """The parameters without an interval; and a velocity or an amount that is not known to a factor of 10."""

    def is_open(name: str) -> bool:
        if (interval := fit.parameters[name].interval) is None:
            return True
        low, high = interval
        return fit._layout[name].kind in _ESSENTIAL and (high > 10 * low >= 0 or math.isinf(high - low))

    idle = idle_parameters(fit)
    open_ = [name for name in fit._layout.modelled(fit.free) if name not in idle and is_open(name)]
    return list(dict.fromkeys([*confounded(fit), *open_]))


def gain_warnings(fit: FitResult) -> Iterator[str]:
    """A recovery above 1, or an inflow that has to be scaled up, by more than its error."""
    inflow = fit.options.source == "inflow"
    gains = {n: e for n, e in fit.parameters.items() if inflow and e.free and fit._layout[n].kind == "c0"}
    known = (
        {n: e for n, e in fit.derived.items() if parse(n)[0] == "recovery"} if fit.options.discharge else {}
    )
    shares: dict[str, Estimate | Derived] = {**gains, **known}
    for name, each in shares.items():
        if each.interval and each.value > _GAIN and each.interval[0] > 1:
            remedy = (
                "Check the loggers' calibrations and the mixing. If those are right, the model makes up for "
                "a wrong shape: give --fix c0=1, and compare models."
                if name in gains
                else "Check the mass, the discharge, the calibration and the mixing."
            )
            yield f"More tracer leaves than entered: {name} is {each.value:.3g}, and 1 is all of it. {remedy}"
            return
