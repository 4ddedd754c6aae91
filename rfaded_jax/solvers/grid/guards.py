"""What `solve` checks before and after a run."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import psutil
from jaxtyping import Array

from rfaded_jax.model.errors import InputError
from rfaded_jax.model.grid import Grid
from rfaded_jax.model.parameters import check_number
from rfaded_jax.model.params import Params, functions_of, values_of
from rfaded_jax.model.problem import Problem
from rfaded_jax.model.tracing import Scalar, common_shape, is_traced
from rfaded_jax.solvers.grid.form import Form
from rfaded_jax.solvers.grid.nodal_values import NodalValues
from rfaded_jax.solvers.grid.readout import TIME_NODES, slack
from rfaded_jax.solvers.grid.varying.functions import Variation


def check_arguments(problem: Problem, params: Params, grid: Grid) -> None:
    """Raise unless the arguments are what `solve` takes, with one number in range for each constant."""
    for given, kind in ((problem, Problem), (params, Params), (grid, Grid)):
        if not isinstance(given, kind):
            raise InputError(
                f"Got a {type(given).__name__} for the {kind.__name__}. Call solve(problem, params, grid)."
            )
    for name, value in values_of(params).items():
        if name not in functions_of(params):
            check_number(name, value)


def requested(problem: Problem, grid: Grid, times: Any, points: Any) -> tuple[Any, Any]:
    """The places and the times asked for, as arrays or None, once they are known to lie on the grid."""
    if points is None:
        return None, None if times is None else _within("time", times, 0.0, grid.t_end)
    if times is not None:
        raise InputError("times and points each choose what is kept. Give one of them.")
    if not isinstance(points, tuple | list) or len(points) != 2:
        raise InputError("points is a pair of arrays. Give points=(x, t).")
    x, t = _within("place", points[0], *problem.domain), _within("time", points[1], 0.0, grid.t_end)
    shape = common_shape(x, t)
    x, t = ((jnp if is_traced(part) else np).broadcast_to(part, shape) for part in (x, t))
    return x, t


def check_memory(problem: Problem, params: Params, form: Form, grid: Grid, times: int | None) -> None:
    """Refuse a grid whose arrays alone would not fit in the machine's memory."""
    forced = any(part is not None for part in (problem.source, problem.left, problem.right))
    rows, varies = grid.nt + 1, bool(functions_of(params)) or problem.reaction is not None
    if times is not None and not (forced or varies or form.terms.memory):
        rows = min(rows, times * (TIME_NODES + 2 * grid.damping))
    copies = 3 + 4 * forced + 5 * len(form.terms.memory)
    dense = form.spectral_drift and not varies
    numbers = (copies * rows + 80) * grid.nx + 8 * grid.nt + 4 * dense * grid.nx**2
    require_memory(grid, numbers * jnp.result_type(float).itemsize, ", and a gradient more")


def check_gradient_memory(grid: Grid, memory_terms: int, tangents: int) -> None:
    """Refuse a grid on which a fit could not hold its derivatives, or its check on a finer grid."""
    copies = (3 + 5 * memory_terms) * max(1 + tangents, 8)
    require_memory(grid, 8 * copies * (grid.nt + 80) * grid.nx, " for a fit")


def require_memory(grid: Grid, needed: float, purpose: str) -> None:
    """Raise if `needed` bytes are more than the machine, a container or a limit on the process allows."""
    limits = [psutil.virtual_memory().total]
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    with suppress(ImportError):
        import resource

        caps = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
        limits += [cap for cap in caps if cap > 0]
    if needed > min(limits):
        raise InputError(
            f"A grid of {grid.nx:,} x {grid.nt:,} needs about {needed / 1e9:,.1f} GB{purpose}; "
            f"this process may use {min(limits) / 1e9:,.1f} GB. Use fewer cells or steps."
        )


def check_precision(problem: Problem, params: Params, grid: Grid, variation: Variation | None) -> None:
    """Warn where float32 rounding, which grows with the stiffness, may pass 0.1% of the solution."""
    if jnp.result_type(float) == np.float64:
        return
    strongest = (
        variation.coefficients["k_beta"].max()
        if variation and "k_beta" in variation.coefficients
        else params.k_beta
    )
    numbers = (*problem.domain, grid.t_end, strongest, params.beta, params.retardation)
    if any(map(is_traced, numbers)):
        stiffness = float(grid.nx) ** 2 / 4  # That of a plume which spreads over the whole domain.
    else:
        a, b, t_end, k_beta, beta, retardation = map(float, numbers)
        stiffness = min(t_end * k_beta / retardation * (2 * grid.nx / (b - a)) ** beta, grid.nx**beta)
    # Against float64 runs, the error stayed under a fifth of the stiffness times the rounding unit.
    if (stiffness / 5 + grid.nt) * np.finfo(np.float32).eps > 1e-3:
        # The same text from the same line, so that Python shows it once.
        warnings.warn(
            "float32 cannot carry this grid: rounding may exceed 0.1% of the solution. "
            'Call jax.config.update("jax_enable_x64", True) first.',
            RuntimeWarning,
            stacklevel=1,
        )


def check_finite(u: Array, nodal: NodalValues, variation: Variation | None, grid: Grid) -> None:
    """Raise if a concrete solution holds NaN or infinity, naming the function that brought it in."""
    if is_traced(u) or np.isfinite(u).all():
        return
    for name, values in nodal._asdict().items():
        if values is not None and not np.isfinite(values).all():
            remedy = "Make it finite at every node."
            if name == "source" and grid.source_rule == "trapezoid":
                remedy = 'If it is singular at t = 0, use source_rule="integrated".'
            raise InputError(f"{'left or right' if name == 'ends' else name} gave NaN or infinity. {remedy}")
    if variation is not None and variation.reaction is not None:
        if not variation.reaction.is_pointwise(variation.times[-1]):
            raise InputError(
                "reaction(u, x, t) at one place depends on u at others. Write it point by point."
            )
        raise InputError(
            "A step did not converge, or the solution is not finite. Use more steps if the reaction is fast. "
            "Check that it and its slope in u are finite, also at u = 0 and just below, that it does not "
            "blow up before t_end, and that any source can be integrated from t = 0."
        )
    if variation is not None:
        raise InputError(
            "A step did not converge, or the solution is not finite. Use more steps, or coefficients that "
            "vary less. Check that any source can be integrated from t = 0, and that a delayed memory "
            "does not overflow."
        )
    raise InputError(
        "The solution is not finite: the source cannot be integrated from t = 0, or the solution "
        "overflows, as a strong delayed memory can make it. Check the source, or lower k_gamma, tau or t_end."
    )


def _within(what: str, values: Any, lower: Scalar, upper: Scalar) -> Any:
    dtype = jnp.result_type(float)
    if any(map(is_traced, jax.tree.leaves(values))):
        return jnp.asarray(values, dtype=dtype)
    try:
        values = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{values!r} is no {what}. Give a number or an array of numbers.") from None
    if not (is_traced(lower) or is_traced(upper)):
        lower, upper = float(lower), float(upper)
        margin = slack() * (upper - lower)
        outside = values[~((values >= lower - margin) & (values <= upper + margin))]
        if outside.size:
            remedy = "raise t_end" if what == "time" else "widen the domain"
            raise InputError(
                f"The {what} {outside[0]:g} lies outside [{lower:g}, {upper:g}]. Leave it out, or {remedy}."
            )
    return values.astype(dtype)
