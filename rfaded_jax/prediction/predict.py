"""Readings at scattered places and times, by whichever method applies."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from rfaded_jax.model.errors import InputError
from rfaded_jax.model.experiment import RELEASE, Experiment
from rfaded_jax.model.grid import Grid
from rfaded_jax.model.parameters import PARAMETERS, check_number, traceable
from rfaded_jax.model.params import (
    Params,
    Terms,
    functions_of,
    nan_unless_possible,
    require_uniform,
    values_of,
)
from rfaded_jax.model.problem import Problem
from rfaded_jax.model.reaches import River, ends_of, stacked
from rfaded_jax.model.tracing import Numbers, Scalar, as_arrays, is_traced
from rfaded_jax.prediction.gridded import read_experiment, read_problem
from rfaded_jax.prediction.meshing import choose_mesh
from rfaded_jax.prediction.methods import Setting, check_points, choose_method
from rfaded_jax.prediction.points import Points
from rfaded_jax.prediction.resolution import Accuracy, Exact, Mesh, Resolution, refine
from rfaded_jax.solvers.exact.reaches import check_reaches
from rfaded_jax.solvers.exact.solution import transform_solution
from rfaded_jax.solvers.exact.traced import traced_solution
from rfaded_jax.solvers.exact.transform import reach_solution


def predict(
    setting: Setting,
    params: Params | Sequence[Params],
    x: ArrayLike,
    t: ArrayLike,
    *,
    bin_width: Scalar | None = None,
    cumulative: bool = False,
    method: str = "auto",
    grid: Grid | None = None,
    reaches: Sequence[float] | None = None,
    discharge: Sequence[float] | None = None,
) -> Array:
    """What an instrument reads at the places `x` and times `t`, which broadcast against each other.

    It is pure, and differentiable in `params` and `setting`, so it drops into an optax loop or a
    numpyro model. With concrete values it also checks itself: it refines until the result settles
    (exact: 1e-6 of each value, down to 1e-5 of the largest; grid: 1e-3 of the largest), and warns
    if it cannot. Under `jit`, `grad` or `vmap` it cannot refine, and warns only of a peak too sharp for it;
    a traced parameter that is out of range gives NaN.

    Args:
        setting: A tracer `Experiment`, or a `Problem` of your own.
        params: The coefficients and orders. Only a `Problem` takes functions among them.
        x: Places.
        t: Times. Up to the release, the reading is the background.
        bin_width: Read averages over bins of this width, centred on `x`.
        cumulative: Read the mass to the left of `x`.
        method: "exact" (transform solution), "grid" (Crank-Nicolson), or "auto" for the faster that applies.
        grid: A grid of your own; needed for the grid method where values are traced. For an
            `Experiment` its clock starts at the release, and its first two steps are damped.
        reaches: The places where reaches end; the last goes on. `params` is then a list with an entry for
            each reach, or has such a list in any of its fields.
        discharge: That at the end of each reach. Its growth dilutes the tracer.

    Examples:
        >>> print(f"{rf.predict(rf.Experiment(mass=2.0), rf.Params(k_beta=1.0), x=0.0, t=1.0):.4f}")
        0.5642
    """
    if reaches is not None:
        spatial = bin_width is not None or cumulative or grid is not None or method == "grid"
        return _in_reaches(setting, params, x, t, reaches, discharge, spatial)
    if discharge is not None:
        raise InputError("A discharge belongs to reaches. Give their ends, or leave it out.")
    if not isinstance(setting, Setting) or not isinstance(params, Params):
        raise InputError("Call predict(setting, params, x, t) with an Experiment or a Problem, and Params.")
    if isinstance(setting, Experiment):
        require_uniform(params, "An Experiment, by either method,")
    points, shape = Points.of(x, t)
    setting, params = _leaves(setting), _leaves(params)
    method = choose_method(setting, Terms.of(params), method, grid, bin_width, cumulative)
    check_points(setting, points, grid)
    known = not any(map(is_traced, jax.tree.leaves((setting, params, points, bin_width))))
    known = known and not is_traced(jnp.zeros(()) + 0) and not _closes_over_tracers(setting, params)
    if method == "grid" and grid is None and not known:
        raise InputError("A grid cannot be chosen for traced values. Give grid=Grid(nx, nt, t_end).")
    if known and grid is None:
        dtype = jnp.result_type(float)
        # The check needs more digits than float32 has.
        with jax.enable_x64():
            first = Exact() if method == "exact" else choose_mesh(setting, params, points, bin_width, None)
            read = partial(_read, setting, params, points, bin_width, cumulative)
            readings = np.asarray(settle(read, first)[0])
        return jnp.asarray(readings.reshape(shape), dtype)
    if method == "exact":
        return _traced(setting, params, points, as_arrays(bin_width), cumulative).reshape(shape)
    mesh = choose_mesh(setting, params, points, bin_width, grid)
    found = _read(setting, params, points, bin_width, cumulative, mesh).reshape(shape)
    return found if known or isinstance(setting, Problem) else found * _possible(setting, params, points)


def _in_reaches(
    setting: Any, params: Any, x: ArrayLike, t: ArrayLike, reaches: Any, discharge: Any, spatial: bool
) -> Array:
    if not isinstance(setting, Experiment):
        raise InputError("Reaches need an Experiment. Give one, or leave them out.")
    points, shape = Points.of(x, t)
    ends = ends_of(np.unique(points.x) if isinstance(reaches, str) and reaches == "stations" else reaches)
    setting, (params, count) = _leaves(setting), _along_the_river(params, len(ends))
    check_reaches(setting, params, Terms.of(params), spatial=spatial)
    check_points(setting, points, None)
    river = River.of(ends, setting.x0, discharge).extended([np.inf] * (count - len(ends)))
    read = partial(_compiled_reaches, setting, params, river, points.by_station())
    if any(map(is_traced, jax.tree.leaves((setting, params, points, jnp.zeros(()) + 0)))):
        return read(Exact(2)).reshape(shape) * _possible(setting, params, points)
    dtype = jnp.result_type(float)
    with jax.enable_x64():
        readings = np.asarray(settle(read, Exact(2), floor=1e-9)[0])
    return jnp.asarray(readings.reshape(shape), dtype)


def _along_the_river(params: Any, ends: int) -> tuple[Params, int]:
    """One `Params` whose fields have an entry for each reach where they differ, and the number of reaches."""
    each = params if isinstance(params, list | tuple) else [params]
    if not (each and all(isinstance(one, Params) for one in each)):
        raise InputError("With reaches, give Params, or a list of them.")
    for one in each:
        require_uniform(one, "Each reach")
    values = {
        name: (jnp if any(map(is_traced, jax.tree.leaves(value))) else np).asarray(value, float)
        for name, value in stacked(list(map(values_of, each))).items()
    }
    shapes = {value.shape for value in values.values() if value.ndim} | (
        {(len(each),)} if each is params else set()
    )
    if len(shapes) > 1 or not shapes <= {(ends,), (ends + 1,)}:
        raise InputError(f"These ends make {ends} reaches, or one more. Give as many values of each kind.")
    alike = {
        name: value.flat[0] for name, value in values.items() if not is_traced(value) and np.ptp(value) == 0
    }
    return Params(**values | traceable(alike)), max(shapes, default=(ends,))[0]


def read_reaches(
    experiment: Experiment, params: Params, river: River, points: Points, resolution: Any
) -> Float[Array, " n"]:
    """The readings in reaches at one resolution, unchecked. The points need their table."""
    assert points.table is not None
    x, t = jnp.asarray(points.x)[points.table[:, 0]], jnp.asarray(points.t)[points.table]
    table = reach_solution(experiment, params, river, x, t, terms=Terms.of(params), level=resolution.level)
    return table.ravel()[points.entry]


_compiled_reaches = eqx.filter_jit(read_reaches)


def _read(
    setting: Setting,
    params: Params,
    points: Points,
    bin_width: Scalar | None,
    cumulative: bool,
    at: Resolution,
) -> Array:
    # A Problem's functions may be new at each call; `solve` samples them before it compiles.
    run = evaluate if isinstance(setting, Problem) else _compiled
    return run(setting, params, points, as_arrays(at), as_arrays(bin_width), cumulative)


@eqx.filter_jit
def _traced(
    setting: Any, params: Params, points: Points, bin_width: Scalar | None, cumulative: bool
) -> Array:
    x, times, which = points[:3]
    reading: dict[str, Any] = {"bin_width": bin_width, "cumulative": cumulative}
    return traced_solution(setting, params, x, times, which=which, **reading) * _possible(
        setting, params, points
    )


@eqx.filter_jit
def _possible(experiment: Experiment, params: Params, points: Points) -> Array:
    """1, or NaN for a parameter out of range. A negative k_beta already makes the plume's width NaN."""
    values = values_of(params) | {name: getattr(experiment, name) for name in RELEASE}
    age = jnp.abs(jnp.asarray(points.times) - experiment.onset).max(initial=0.0)
    width = jnp.min((params.k_beta * age) ** (1 / params.beta))
    return nan_unless_possible(values, width, age)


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
    (x, times, which), terms = map(jnp.asarray, points[:3]), Terms.of(params)
    reading: dict[str, Any] = {"bin_width": bin_width, "cumulative": cumulative}
    return transform_solution(
        setting, params, x, times, which=which, terms=terms, level=resolution.level, **reading
    )


_compiled = eqx.filter_jit(evaluate)


def settle(
    reading: Callable[[Resolution], Numbers],
    resolution: Resolution,
    grid_tolerance: float = 1e-3,
    floor: float = 1e-11,
) -> tuple[Numbers, Resolution]:
    """Refine until the readings stop changing, and warn if they do not. Needs float64 on.

    `grid_tolerance`, and for the exact method `floor`, are shares of the largest reading.
    """
    found = []

    def check(at: Resolution) -> Accuracy:
        found.append(values := reading(at))
        size = np.abs(np.asarray(values))
        if not np.isfinite(size).all():
            raise InputError(
                "The solution is not finite here; a strong delayed memory can make it overflow. "
                "Lower k_gamma or tau, or ask for earlier times."
            )
        largest = size.max() + 1e-300
        allowed = (
            1e-6 * size + floor * largest if isinstance(at, Exact) else grid_tolerance * largest / at.whole
        )
        changes = {name: np.abs(reading(probe) - values) for name, probe in at.probes().items()}
        errors = {name: float(np.max(change / allowed)) for name, change in changes.items()}
        return Accuracy(sum(change.max() for change in changes.values()) / largest, errors)

    resolution, accuracy = refine(resolution, check)
    if not sum(accuracy.errors.values()) <= 1:
        warnings.warn(
            f"The {resolution} did not settle: "
            f"refining it changes the readings by {accuracy.shift:.1g} of the largest.",
            RuntimeWarning,
            stacklevel=3,
        )
    return found[-1], resolution


def _leaves(module: Any) -> Any:
    """Arrays for all numbers, but a Python float for each that switches its term off."""
    if isinstance(module, Problem):
        return module

    def convert(path: tuple, leaf: Any) -> Any:
        name = path[0].name
        if name not in PARAMETERS or callable(getattr(module, name)):
            return leaf
        check_number(name, leaf)
        return traceable({name: leaf})[name]

    return jax.tree.map_with_path(convert, module)


def _closes_over_tracers(setting: Setting, params: Params) -> bool:
    """Whether any of the functions depends on a value that is being differentiated or mapped."""
    if not isinstance(setting, Problem):
        return False
    x, t = jnp.full(1, (setting.domain[0] + setting.domain[1]) / 2), jnp.zeros(1)
    calls = [(setting.initial, [x]), (setting.history, [x, t]), (setting.source, [x, t + 1])]
    calls += [(setting.left, [t]), (setting.right, [t]), (setting.reaction, [t + 1, x, t + 1])]
    calls += [(function, [x[None], t[None] + 1]) for function in functions_of(params).values()]
    return any(is_traced(function(*arguments)) for function, arguments in calls if function is not None)
