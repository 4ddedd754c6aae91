"""A tracer experiment: what is released, into what, and what the instrument reads."""

from typing import Any

import equinox as eqx
import numpy as np

from rfaded_jax.model.errors import InputError, require_choice
from rfaded_jax.model.parameters import PARAMETERS, check_range
from rfaded_jax.model.tracing import Scalar, is_exactly, is_traced

RELEASE = tuple(name for name, parameter in PARAMETERS.items() if parameter.role == "release")

SOURCE_PARAMETERS = {
    "pulse": ("mass", "x0", "t0", "width", "duration", "background"),
    "step": ("c0", "x0", "t0", "duration", "background"),
    "flush": ("c0", "x0", "t0", "background"),
    "inflow": ("c0", "x0", "t0", "background"),
}


class Experiment(eqx.Module):
    """A release of tracer, the domain that it enters, and the kind of reading.

    The numbers are pytree leaves, so `predict` is differentiable in them.

    Attributes:
        source: "pulse" releases `mass` at `x0`, evenly from `t0` to `t0 + duration`.
            "step" raises the incoming water by `c0` from `t0` on, for `duration` if that is
            above 0. "flush" sends clean water into a medium loaded to `c0`. "inflow" feeds
            in the curve `inflow`.
        domain: "line" (open), "column" (a half-line with its inlet at `x0`), or an interval
            `(a, b)` with absorbing ends.
        inlet: A column's inlet: "flux" (third type) or "concentration" (first type).
        concentration: What is measured: "resident" or "flux" (flux-averaged).
        mass: Mass per unit cross-section of water, in concentration times length.
        c0: Height of a step or load above the background; a factor on an inflow curve.
        x0: Place of the release.
        t0: Time of the release; a shift of an inflow curve's clock.
        width: Standard deviation of a Gaussian pulse; 0 is a point.
        duration: How long the release lasts.
        background: The level that is read without tracer.
        inflow: Times and measured concentrations at `x0`, background included. The curve is
            linear between them, at the background before the first, and level after the last.
    """

    source: str = eqx.field(static=True, default="pulse")
    domain: str | tuple[float, float] = eqx.field(
        static=True, default="line", converter=lambda d: d if isinstance(d, str) else _interval(d)
    )
    inlet: str = eqx.field(static=True, default="flux")
    concentration: str = eqx.field(static=True, default="resident")
    mass: Scalar = 1.0
    c0: Scalar = 1.0
    x0: Scalar = 0.0
    t0: Scalar = 0.0
    width: Scalar = 0.0
    duration: Scalar = 0.0
    background: Scalar = 0.0
    inflow: tuple[Any, Any] | None = eqx.field(default=None, converter=lambda curve: _curve(curve))

    def __check_init__(self) -> None:
        require_choice("source", self.source, SOURCE_PARAMETERS)
        require_choice("inlet", self.inlet, ("flux", "concentration"))
        require_choice("concentration", self.concentration, ("resident", "flux"))
        if isinstance(self.domain, str):
            require_choice("domain", self.domain, ("line", "column"))
        for name in RELEASE:
            check_range(name, getattr(self, name))
        if (self.source == "inflow") != (self.inflow is not None):
            raise InputError('source="inflow" and inflow=(times, concentrations) go together. Give both.')
        if self.inlet != "flux" and self.domain != "column":
            raise InputError('Only a column has an inlet. Use domain "column", or leave the inlet out.')
        if self.domain == "column" and not is_traced(self.width) and not is_exactly(self.width, 0.0):
            raise InputError("A pulse enters a column through its inlet and has no width. Use duration.")
        for name in set(RELEASE) - set(SOURCE_PARAMETERS[self.source]):
            value = getattr(self, name)
            if not is_traced(value) and not is_exactly(value, getattr(Experiment, name)):
                raise InputError(
                    f"The source {self.source!r} has no {name}. "
                    f"Its parameters are: {', '.join(SOURCE_PARAMETERS[self.source])}."
                )

    @property
    def onset(self) -> Scalar:
        """When the release, or the record of the inflow, begins."""
        return self.t0 if self.inflow is None else self.t0 + self.inflow[0][0]


def amplitude_of(experiment: Experiment) -> str:
    """The name of the parameter that the signal is proportional to."""
    return SOURCE_PARAMETERS[experiment.source][0]


def _interval(ends: Any) -> tuple[float, float]:
    try:
        a, b = (float(end) for end in ends)
    except (TypeError, ValueError):
        raise InputError(f'Unknown domain {ends!r}. Give "line", "column" or two numbers.') from None
    if not -np.inf < a < b < np.inf:
        raise InputError(f"The domain ({a:g}, {b:g}) is no interval. Give finite ends, the smaller first.")
    return a, b


def _curve(curve: Any) -> tuple[Any, Any] | None:
    if curve is None:
        return None
    times, levels = (part if is_traced(part) else np.asarray(part, dtype=float) for part in curve)
    if times.ndim != 1 or times.shape != levels.shape or times.size < 2:
        raise InputError("An inflow curve needs two or more times, and as many concentrations.")
    if any(not is_traced(part) and not np.isfinite(part).all() for part in (times, levels)):
        raise InputError("The inflow curve holds NaN or infinity. Leave those points out.")
    if not is_traced(times) and (np.diff(times) <= 0).any():
        raise InputError("The times of an inflow curve must increase. Sort them and merge repeats.")
    return times, levels
