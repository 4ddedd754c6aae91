"""The mesh in space and time, and the choices of the difference scheme."""

import math
from numbers import Integral
from typing import Any

import equinox as eqx

from rfaded_jax.model.errors import InputError, require_choice, require_count
from rfaded_jax.model.tracing import Scalar, is_traced

STENCILS = ("fbdf2-wsgd", "centered", "centered4")


def _count(value: Any) -> Any:
    return int(value) if isinstance(value, Integral) else value


def _end_time(value: Any) -> Scalar:
    if is_traced(value):
        return value
    try:
        if 0 < float(value) < math.inf:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise InputError(f"t_end = {value!r} is out of range. Give one finite time above 0.")


class Grid(eqx.Module):
    """A uniform mesh of `nx` cells and `nt` steps, from t = 0 to `t_end`.

    Attributes:
        nx: Number of cells; at least 2.
        nt: Number of steps; at least 1.
        t_end: The last time. It is a pytree leaf, so a new value does not recompile.
        stencil: "fbdf2-wsgd" is the paper's, of second order, and loses accuracy as alpha nears 1.
            "centered" and "centered4" are fractional centred differences of second and fourth
            order, which do not. The spectral Laplacian needs no stencil.
        source_rule: "integrated" integrates the source over each step, and copes with a
            singularity at t = 0. "trapezoid" is the paper's.
        damping: Number of damped steps at the start (Rannacher). 2 stops the ringing that a point
            release or a jump sets off; 0 is the paper's scheme, and is best for smooth data.
    """

    nx: int = eqx.field(static=True, converter=_count)
    nt: int = eqx.field(static=True, converter=_count)
    t_end: Scalar = eqx.field(converter=_end_time)
    stencil: str = eqx.field(static=True, default="fbdf2-wsgd")
    source_rule: str = eqx.field(static=True, default="integrated")
    damping: int = eqx.field(static=True, default=0, converter=_count)

    def __check_init__(self) -> None:
        for name, least in (("nx", 2), ("nt", 1), ("damping", 0)):
            require_count(name, getattr(self, name), least)
        if self.damping > self.nt:
            raise InputError(f"damping = {self.damping} is more than the {self.nt} steps. Lower it.")
        require_choice("stencil", self.stencil, STENCILS)
        require_choice("source_rule", self.source_rule, ("integrated", "trapezoid"))

    @property
    def dt(self) -> Scalar:
        """The time step."""
        return self.t_end / self.nt
