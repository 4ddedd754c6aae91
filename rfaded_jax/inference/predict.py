"""Readings at scattered places and times, by whichever method applies."""

import warnings
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from rfaded_jax.inference.gridded import check_griddable, read_experiment, read_problem
from rfaded_jax.inference.meshing import choose_mesh
from rfaded_jax.inference.options import METHODS
from rfaded_jax.inference.points import Points
from rfaded_jax.inference.resolution import Exact, Mesh, Resolution
from rfaded_jax.model.errors import InputError, require_choice
from rfaded_jax.model.experiment import Experiment
from rfaded_jax.model.grid import Grid
from rfaded_jax.model.params import Params, Terms
from rfaded_jax.model.problem import Problem
from rfaded_jax.model.quantities import QUANTITIES, Scalar, check_range, is_exactly, is_traced
from rfaded_jax.solvers.transform.solution import check_supported, transform_solution

Setting = Experiment | Problem


def predict(
    setting: Setting,
    params: Params,
    x: ArrayLike,
    t: ArrayLike,
    *,
    bin_width: Scalar | None = None,
    cumulative: bool = False,
    method: str = "auto",
    grid: Grid | None = None,
) -> Array:
    """What an instrument reads at the places `x` and times `t`, which broadcast against each other.

    It is pure, and differentiable in `params` and `setting`, so it drops into an optax loop or a
    numpyro model. With concrete values it also checks itself: it refines until the result settles
    (exact: 1e-6 of each value, down to 1e-6 of the largest; grid: 1e-3 of the largest), and warns
    if it cannot. Under `jit`, `grad` or `vmap` there is no such check.

    Args:
        setting: A tracer `Experiment`, or a `Problem` of your own.
        params: The coefficients and orders.
        x: Places.
        t: Times. Up to the release, the reading is the background.
        bin_width: Read averages over bins of this width, centred on `x`.
        cumulative: Read the mass to the left of `x`.
        method: "exact" (transform solution), "grid" (Crank-Nicolson), or "auto" for the faster that applies.
        grid: A grid of your own; needed for the grid method where values are traced. For an
            `Experiment` its clock starts at the release, and its first two steps are damped.
    """
    if not isinstance(setting, Setting) or not isinstance(params, Params):
        raise InputError("Call predict(setting, params, x, t) with an Experiment or a Problem, and Params.")
    points, shape = Points.of(x, t)
    setting, params = _leaves(setting), _leaves(params)
    method = choose_method(setting, Terms.of(params), method, grid, bin_width, cumulative)
    check_points(setting, points, grid)
    known = not any(map(is_traced, jax.tree.leaves((setting, params, points, bin_width))))
    known = known and not is_traced(jnp.zeros(()) + 0) and not _closes_over_tracers(setting)
    if method == "grid" and grid is None and not known:
        raise InputError("A grid cannot be chosen for traced values. Give grid=Grid(nx, nt, t_end).")
    resolution = Exact() if method == "exact" else choose_mesh(setting, params, points, bin_width, grid)
    width = None if bin_width is None else jnp.asarray(bin_width, float)
    # A Problem's functions may be new at each call; `solve` samples them before it compiles.
    run = evaluate if isinstance(setting, Problem) else _compiled

    def reading(at: Resolution) -> Array:
        return run(setting, params, points, as_arrays(at), width, cumulative)

    if known and grid is None:
        return settle(reading, resolution)[0].reshape(shape)
    return reading(resolution).reshape(shape)


def evaluate(
    setting: Setting,
    params: Params,
    points: Points,
    resolution: Resolution,
    bin_width: Scalar | None,
    cumulative: bool,
) -> Float[Array, " n"]:
    """The readings at one resolution, unchecked."""
    if isinstance(resolution, Mesh):
        if isinstance(setting, Problem):
            return read_problem(setting, params, resolution.grid, points, bin_width, cumulative)
        return read_experiment(setting, params, resolution, points, bin_width, cumulative)
    assert isinstance(setting, Experiment)
    return transform_solution(
        setting,
        params,
        jnp.asarray(points.x),
        jnp.asarray(points.t),
        terms=Terms.of(params),
        bin_width=bin_width,
        cumulative=cumulative,
        level=resolution.level,
    )


_compiled = eqx.filter_jit(evaluate)


def settle(
    reading: Callable[[Resolution], Array], resolution: Resolution, grid_tolerance: float = 1e-3
) -> tuple[Array, Resolution]:
    """Refine until the readings stop changing, and warn if they do not."""
    while True:
        values = reading(resolution)
        size = np.abs(np.asarray(values))
        if not np.isfinite(size).all():
            raise InputError(
                "The solution is not finite here; a strong delayed memory can make it overflow. "
                "Lower k_gamma or tau, or ask for earlier times."
            )
        largest, rounding = size.max() + 1e-30, 300 * float(jnp.finfo(values.dtype).eps)
        allowed = grid_tolerance * largest
        if isinstance(resolution, Exact):
            allowed = 1e-6 * size + max(1e-12, rounding) * largest
        changes = {name: np.abs(reading(probe) - values) for name, probe in resolution.probes().items()}
        errors = {name: float(np.max(change / allowed)) for name, change in changes.items()}
        finer = None if sum(errors.values()) <= 1 else resolution.refined(errors)
        if finer is None:
            break
        resolution = finer
    if not sum(errors.values()) <= 1:
        error = sum(change.max() for change in changes.values()) / largest
        warnings.warn(
            f"The {resolution} did not settle: refining it changes the readings by {error:.1g} of the largest.",
            RuntimeWarning,
            stacklevel=3,
        )
    return values, resolution


def choose_method(
    setting: Setting, terms: Terms, method: str, grid: Grid | None, bin_width: Scalar | None, cumulative: bool
) -> str:
    """The method that will run, "exact" or "grid". Raises if the one asked for does not apply."""
    require_choice("method", method, METHODS)
    if bin_width is not None and cumulative:
        raise InputError("A reading is a bin average or a cumulative mass, not both. Leave one option out.")
    if bin_width is not None and not is_traced(bin_width) and not 0 < bin_width < np.inf:
        raise InputError(f"bin_width = {bin_width} is out of range. Give a width above 0.")
    if grid is not None and not isinstance(grid, Grid):
        raise InputError(f"grid = {grid!r} is not a Grid. Give Grid(nx, nt, t_end).")
    if method == "exact" and (grid is not None or isinstance(setting, Problem)):
        raise InputError('A Problem or a Grid needs the method "grid". Leave method out.')
    if isinstance(setting, Problem):
        return "grid"
    if method == "grid" or (method == "auto" and (grid is not None or isinstance(setting.domain, tuple))):
        check_griddable(setting, cumulative=cumulative)
        return "grid"
    check_supported(setting, terms, binned=bin_width is not None, cumulative=cumulative)
    return "exact"


def check_points(setting: Setting, points: Points, grid: Grid | None) -> None:
    """Raise if a point, or the release, is known to lie outside the domain or the grid."""
    if isinstance(setting, Problem):
        _check_within("place x", points.x, *setting.domain, "the domain", "widen the domain")
        end = grid.t_end if grid else np.inf
        _check_within("time t", points.times, 0.0, end, "the time that is solved for", "start or end there")
        return
    if setting.domain == "column":
        _check_within("place x", points.x, setting.x0, np.inf, "the column", "move its inlet x0")
    elif isinstance(setting.domain, tuple):
        _check_within("place x", points.x, *setting.domain, "the domain", "widen the domain")
        if setting.source == "pulse" and not is_traced(setting.x0):
            low, high = setting.domain
            if not low < setting.x0 < high:
                raise InputError(
                    f"The release at x0 = {setting.x0:g} is not inside the domain ({low:g}, {high:g}), "
                    "whose ends absorb. Set x0, or widen the domain."
                )
    if grid is not None:
        end = grid.t_end + setting.onset
        _check_within("time t", points.times, -np.inf, end, "the grid", "raise t_end")


def _check_within(what: str, values: Any, low: Scalar, high: Scalar, where: str, remedy: str) -> None:
    if any(map(is_traced, (values, low, high))):
        return
    slack = 1e-12 * np.abs(values)
    outside = values[(values < float(low) - slack) | (values > float(high) + slack)]
    if outside.size:
        raise InputError(
            f"The {what} = {outside[0]:g} lies outside {where}, [{low:g}, {high:g}]. Leave it out, or {remedy}."
        )


def as_arrays(tree: Any) -> Any:
    """Turn Python numbers into arrays, so that new values do not recompile."""
    return jax.tree.map(lambda leaf: np.asarray(leaf, float) if isinstance(leaf, float | int) else leaf, tree)


def _leaves(module: Any) -> Any:
    """Arrays for all numbers, but a Python float for each that switches its term off."""
    if isinstance(module, Problem):
        return module

    def convert(path: tuple, leaf: Any) -> Any:
        quantity = QUANTITIES.get(path[0].name)
        if quantity is None:
            return leaf
        if np.ndim(leaf):
            raise InputError(f"{path[0].name} has shape {np.shape(leaf)}. Give one number, or use jax.vmap.")
        check_range(path[0].name, leaf)
        return (
            quantity.off if quantity.off is not None and is_exactly(leaf, quantity.off) else as_arrays(leaf)
        )

    return jax.tree.map_with_path(convert, module)


def _closes_over_tracers(setting: Setting) -> bool:
    """Whether a Problem's functions depend on a value that is being differentiated or mapped."""
    if not isinstance(setting, Problem):
        return False
    x, t = jnp.full(1, (setting.domain[0] + setting.domain[1]) / 2), jnp.zeros(1)
    calls = [(setting.initial, [x]), (setting.history, [x, t]), (setting.source, [x, t + 1])]
    calls += [(setting.left, [t]), (setting.right, [t])]
    return any(is_traced(function(*arguments)) for function, arguments in calls if function is not None)
