"""The user's coefficients and reaction, in a form that the compiled solver can take.

As in `nodal_values`, the functions are called outside it, and so are read afresh for each run.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Jaxpr, Literal
from jaxtyping import Array, Bool, Float

from rfaded_jax.model.errors import InputError
from rfaded_jax.model.grid import Grid
from rfaded_jax.model.parameters import PARAMETERS
from rfaded_jax.model.params import Params, functions_of
from rfaded_jax.model.problem import Problem
from rfaded_jax.model.tracing import Scalar, is_traced
from rfaded_jax.solvers.grid.nodal_values import as_values


class _Trace:
    """A jaxpr that equals another with the same operations, so that tracing again does not compile again."""

    def __init__(self, jaxpr: Jaxpr) -> None:
        self.jaxpr = jaxpr
        order: dict[Any, int] = {}

        def label(atom: Any) -> tuple:
            if isinstance(atom, Literal):
                return atom.aval, np.asarray(atom.val).tobytes()
            return atom.aval, order.setdefault(atom, len(order))

        self._key = (
            [label(atom) for atom in (*jaxpr.constvars, *jaxpr.invars)],
            [(e.primitive, e.params, [label(atom) for atom in (*e.invars, *e.outvars)]) for e in jaxpr.eqns],
            [label(atom) for atom in jaxpr.outvars],
        )

    def __hash__(self) -> int:
        return len(self.jaxpr.eqns)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Trace) and self._key == other._key


class Reaction(eqx.Module):
    """r(u, x, t) at the inner nodes. What the user's function closes over are leaves."""

    x: Float[Array, " n"]
    constants: list[Any]
    trace: _Trace = eqx.field(static=True)

    @classmethod
    def of(cls, function: Callable[..., Any], x: Float[Array, " n"]) -> "Reaction":
        """Trace `function` on vectors like `x`."""
        traced = jax.make_jaxpr(lambda *at: as_values("reaction(u, x, t)", function(*at), x.shape))(x, x, x)
        return cls(x, list(traced.consts), _Trace(traced.jaxpr))

    def __call__(self, u: Float[Array, " n"], t: Scalar) -> Float[Array, " n"]:
        return jax.core.eval_jaxpr(self.trace.jaxpr, self.constants, u, self.x, jnp.full_like(u, t))[0]

    def slope(self, u: Float[Array, " n"], t: Scalar) -> Float[Array, " n"]:
        """dr/du at each node."""
        return jax.jvp(lambda v: self(v, t), (u,), (jnp.ones_like(u),))[1]

    def is_pointwise(self, t: Scalar) -> Bool[Array, ""]:
        """Whether, on a trial profile, no node's rate depends on another node. `slope` relies on it."""
        u, marked = 0.75 + jnp.sin(jnp.arange(self.x.size, dtype=float)) / 5, np.arange(self.x.size) % 3 == 1
        change = jax.jvp(lambda v: self(v, t), (u,), (jnp.where(marked, u, 0),))[1]
        return ~jnp.any(~marked & (jnp.abs(change) > 0))


class Variation(NamedTuple):
    """All that makes a problem more than linear with constant coefficients.

    Attributes:
        coefficients: By name, the values of those that are functions; with a row for each step unless steady.
        times: The middle of each step. The steps that damping adds take `t_end`.
        reaction: The reaction, if any.
    """

    coefficients: dict[str, Array]
    times: Float[Array, " steps"]
    reaction: Reaction | None


def sample_variation(problem: Problem, params: Params, grid: Grid) -> Variation | None:
    """Call the functions where the scheme needs them; None if there are none.

    The conservative form takes all but `decay` between the nodes, where the fluxes are.
    """
    functions = functions_of(params)
    if not functions and problem.reaction is None:
        return None
    inner, faces, times = _places_and_times(problem.domain, grid)
    coefficients = {}
    for name, function in functions.items():
        x = faces if problem.form == "conservative" and name != "decay" else inner
        returned = jnp.asarray(function(x[None], times[:, None]))
        steady = returned.ndim < 2 or len(returned) == 1
        values = as_values(f"{name}(x, t)", returned, (1 if steady else times.size, x.size))
        _check_range(name, values, x, times)
        coefficients[name] = values[0] if steady else values
    reaction = None if problem.reaction is None else Reaction.of(problem.reaction, inner)
    return Variation(coefficients, times, reaction)


def without_functions(params: Params) -> Params:
    """`params` with 0 for each coefficient that is a function."""
    functions = functions_of(params)
    return replace(params, **dict.fromkeys(functions, 0.0)) if functions else params


@jax.jit
def _places_and_times(domain: tuple[Scalar, Scalar], grid: Grid) -> tuple[Array, Array, Array]:
    a, b = domain
    halves = a + (b - a) * (jnp.arange(1, 2 * grid.nx, dtype=float) / (2 * grid.nx))
    middles = np.minimum((np.arange(grid.nt + grid.damping) + 0.5) / grid.nt, 1.0)
    return halves[1::2], halves[::2], grid.t_end * jnp.asarray(middles)


def _check_range(name: str, values: Array, x: Array, times: Array) -> None:
    if any(map(is_traced, (values, x, times))):
        return
    parameter, numbers = PARAMETERS[name], np.asarray(values)
    if not (inside := parameter.contains(numbers)).all():
        j, i = np.unravel_index(inside.argmin(), inside.shape)
        when = f", t = {times[j]:g}" if len(numbers) > 1 else ""
        raise InputError(
            f"{name}(x, t) = {numbers[j, i]:g} at x = {x[i]:g}{when} is out of range. "
            f"Keep it in {parameter.range} on the whole domain."
        )
