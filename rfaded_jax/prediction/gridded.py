"""Readings from the Crank-Nicolson solver: of a `Problem`, or of an `Experiment` turned into one."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from jaxtyping import Array, Float

from rfaded_jax.model import kernels
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.experiment import Experiment, amplitude_of
from rfaded_jax.model.grid import Grid
from rfaded_jax.model.memory import memory_of
from rfaded_jax.model.params import Params
from rfaded_jax.model.problem import Problem
from rfaded_jax.model.tracing import Scalar, is_exactly
from rfaded_jax.prediction.points import Points
from rfaded_jax.prediction.resolution import Mesh
from rfaded_jax.solvers.grid.readout import SPACE_NODES, TIME_NODES, lagrange
from rfaded_jax.solvers.grid.solve import solve


def check_griddable(experiment: Experiment, *, cumulative: bool) -> None:
    """Raise if the grid cannot stand in for this experiment."""
    if experiment.domain == "column" or experiment.concentration == "flux":
        raise InputError(
            "The grid has no column inlets and no flux-averaged readings. "
            'Use the method "exact", on the domain "line" or "column".'
        )
    if experiment.domain != "line" and experiment.source in ("step", "inflow"):
        raise InputError(
            'An interval has absorbing ends, so no water flows in. Use the domain "line" or "column" '
            f"for the source {experiment.source!r}, or write a Problem with boundary values."
        )
    if cumulative and experiment.source != "pulse":
        raise InputError("Only a pulse has a finite mass to accumulate. Leave cumulative out.")


def check_varying(experiment: Experiment) -> None:
    """Raise if a coefficient cannot vary in this experiment."""
    if experiment.domain == "column" or experiment.concentration == "flux":
        raise InputError(
            "A coefficient that varies needs the grid, which has no column inlets and no flux-averaged "
            "readings. Give each stretch its own values with --reaches, or write a Problem."
        )


def read_problem(
    problem: Problem, params: Params, grid: Grid, points: Points, bin_width: Scalar | None, cumulative: bool
) -> Float[Array, " n"]:
    """Point values, bin averages, or the integral from the left end, of the solution."""
    x, times, which = map(jnp.asarray, (points.x, points.times, points.which))
    if times.size <= grid.nt:
        rows = solve(problem, params, grid, times=times).u
        steps, weights = which[:, None], jnp.ones((x.size, 1))
    else:
        rows = solve(problem, params, grid).u
        steps, weights = lagrange(times[which] / grid.dt, grid.nt, TIME_NODES)
    a, b = problem.domain
    h = (b - a) / grid.nx

    def at(table: Array, places: Array) -> Array:
        nodes, shares = lagrange((places - a) / h, grid.nx, SPACE_NODES)
        values = table[steps[:, :, None], nodes[:, None, :]]
        return jnp.sum(weights[:, :, None] * shares[:, None, :] * values, axis=(1, 2))

    if bin_width is None and not cumulative:
        return at(rows, x)
    # The trapezoid rule with its end correction, which is of fourth order.
    slope = jnp.asarray(jnp.gradient(rows, axis=1))
    total = h * (jnp.cumsum(rows, axis=1) - (rows + rows[:, :1]) / 2 - (slope - slope[:, :1]) / 12)
    if bin_width is None:
        return at(total, x)
    low, high = jnp.maximum(x - bin_width / 2, a), jnp.minimum(x + bin_width / 2, b)
    return (at(total, high) - at(total, low)) / bin_width


def read_experiment(
    experiment: Experiment,
    params: Params,
    mesh: Mesh,
    points: Points,
    bin_width: Scalar | None,
    cumulative: bool,
) -> Float[Array, " n"]:
    """What the instrument reads. A release that lasts is a sum of shifted copies of one solution."""
    e, x = experiment, jnp.asarray(points.x)
    ages = jnp.asarray(points.times) - e.t0
    age, ends = ages[points.which], mesh.window or e.domain
    first = 0.0 if e.inflow is None else e.inflow[0][0]
    grid = replace(mesh.grid, t_end=jnp.maximum(mesh.grid.t_end, ages.max() - first))
    # On the open line mass leaves the window. Its running total obeys the same equation, and does not.
    running = cumulative and e.domain == "line"
    problem = _problem(e, params, grid, ends, running)

    def read(where: Points) -> Array:
        where = where._replace(times=jnp.clip(jnp.asarray(where.times), 0.0, grid.t_end))
        return read_problem(problem, params, grid, where, bin_width, cumulative and not running)

    def summed(lags: Float[Array, "n m"], weights: Float[Array, "n m"]) -> Array:
        places = jnp.broadcast_to(x[:, None], lags.shape).ravel()
        values = read(Points(places, lags.ravel(), np.arange(lags.size))).reshape(lags.shape)
        return jnp.sum(jnp.where(lags > 0, weights * values, 0.0), axis=1)

    cells = np.linspace(0.0, 1.0, grid.nt + 1)[None]
    middles = (cells[:, 1:] + cells[:, :-1]) / 2
    if e.inflow is not None:
        clock, level = e.inflow
        since = jnp.maximum(age - first, 0.0)[:, None]
        curve = jnp.interp(first + since * cells, clock, level) - e.background
        lags = since * np.concatenate([np.ones((1, 1)), 1 - middles], axis=1)
        signal = summed(lags, jnp.diff(curve, axis=1, prepend=0.0))
    elif is_exactly(e.duration, 0.0):
        before = 1.0 if e.source == "flush" else 0.0
        begun = (age > 0) | ((age == 0) & (e.width > 0))
        signal = jnp.where(begun, read(Points(x, ages, points.which)), before)
    elif e.source == "step":
        lags = age[:, None] - e.duration * np.array([[0.0, 1.0]])
        signal = summed(lags, jnp.stack([1.0, jnp.where(e.duration > 0, -1.0, 0.0)])[None])
    else:
        lasted = jnp.clip(age, 0.0, e.duration)[:, None]
        share = jnp.where(e.duration > 0, lasted / jnp.where(e.duration > 0, e.duration, 1.0), 1.0)
        signal = summed(age[:, None] - lasted * middles, share / grid.nt)
    return getattr(e, amplitude_of(e)) * signal + e.background


def _problem(e: Experiment, params: Params, grid: Grid, ends: Any, running: bool) -> Problem:
    """The response to a release of unit size at t = 0."""
    h = (ends[1] - ends[0]) / grid.nx
    bump, rise = _point(e.x0, e.width, h)
    on_line = e.domain == "line"
    if e.source == "pulse":
        start = 1 / params.retardation
        if not running:
            return Problem(ends, initial=lambda x: start * bump(x))
        far = _far_field(Problem((0.0, 1.0), initial=lambda x: start), params, grid)
        return Problem(ends, initial=lambda x: start * rise(x), right=far)
    if e.source == "flush":
        loaded = Problem((0.0, 1.0), history=lambda x, t: 1.0, time_derivative="caputo")
        right = _far_field(loaded, params, grid) if on_line else None
        return Problem(ends, history=lambda x, t: rise(x), right=right, time_derivative="caputo")
    sinks = [term.sink for term in memory_of(vars(params)) if term.sink is not None]

    def losses(x: Array, t: Array) -> Array:
        """What holds the water upstream at its level. The trapezoid rule also asks at t = 0."""
        rates = (kernels.integral(sink, jnp.maximum(t, 1e-9 * grid.dt), 0) for sink in sinks)
        return sum(rates, params.decay) * (1 - rise(x))

    feed = losses if sinks or not is_exactly(params.decay, 0.0) else None
    return Problem(
        ends, history=lambda x, t: 1 - rise(x), source=feed, left=lambda t: 1.0, time_derivative="caputo"
    )


def _point(x0: Scalar, width: Scalar, h: Scalar) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
    """A Gaussian of any width, down to a point, as a grid of step `h` can hold it; and its integral.

    It is widened by one cell, so that it is smooth in `x0` and its mass is right wherever the nodes
    fall. Two Hermite terms take the widening out of its moments again, up to the fifth.
    """
    variance = width**2 + h**2
    deviation, extra = jnp.sqrt(variance), h**2 / variance

    def bump(x: Array) -> Array:
        z = (x - x0) / deviation
        return norm.pdf(z) * (1 - extra / 2 * (z**2 - 1) + extra**2 / 8 * (z**4 - 6 * z**2 + 3)) / deviation

    def rise(x: Array) -> Array:
        z = (x - x0) / deviation
        return norm.cdf(z) + norm.pdf(z) * (extra / 2 * z - extra**2 / 8 * (z**3 - 3 * z))

    return bump, rise


def _far_field(uniform: Problem, params: Params, grid: Grid) -> Callable[[Array], Array]:
    """The level of a uniform medium over time, which only decay and memory change."""
    still = replace(params, k_alpha=0.0, k_beta=0.0, beta=2.0, velocity=0.0, skew=0.0)
    solution = solve(uniform, still, replace(grid, nx=2, stencil="centered"))
    return lambda t: jnp.interp(t, solution.t, solution.u[:, 1])
