"""A first mesh for a problem or an experiment. `refine` then checks it, and improves it."""

import math
from dataclasses import replace

import jax.numpy as jnp
import numpy as np

from rfaded_jax.model.experiment import Experiment
from rfaded_jax.model.grid import Grid
from rfaded_jax.model.params import Params
from rfaded_jax.model.problem import Problem
from rfaded_jax.model.tracing import Scalar
from rfaded_jax.prediction.plume import peak
from rfaded_jax.prediction.points import Points
from rfaded_jax.prediction.resolution import Mesh

_FIRST_CELLS = 2**18


def choose_mesh(
    setting: Experiment | Problem, params: Params, points: Points, bin_width: Scalar | None, grid: Grid | None
) -> Mesh:
    """A mesh that covers the points. With `grid` given, the values may be traced."""
    if isinstance(setting, Problem):
        t_end = 1.0 if grid else float(np.max(points.times)) or 1.0
        return Mesh(grid or Grid(128, 64, t_end, stencil="centered", damping=2), given=grid is not None)
    start = setting.onset
    oldest = jnp.max(jnp.asarray(points.times) - start)
    t_end = grid.t_end if grid else float(oldest if oldest > 0 else 1.0)
    window = _window(setting, params, points, bin_width or 0.0, t_end) if setting.domain == "line" else None
    if grid:
        return Mesh(replace(grid, damping=max(grid.damping, min(2, grid.nt))), window, given=True)

    window = window and (float(window[0]), float(window[1]))
    low, high = np.asarray(window or setting.domain)
    ages = np.asarray(points.t - start)
    h, dt = _steps(setting, params, np.asarray(points.x)[ages > 0], ages[ages > 0], float(bin_width or 0.0))
    nx, nt = _count((high - low) / h, 64), _count(t_end / dt, 32)
    while nx * nt > _FIRST_CELLS:
        nx, nt = (nx // 2, nt) if nx > 2 * nt else (nx, nt // 2)
    # The wide stencil is only of first order at a wall that the plume leans against.
    stencil = "centered" if window is None else "centered4"
    return Mesh(Grid(nx, nt, t_end, stencil=stencil, damping=2), window)


def covers(mesh: Mesh, setting: Experiment | Problem, points: Points, bin_width: Scalar | None) -> bool:
    """Whether the points lie within the mesh's time, and well inside its window."""
    start = 0.0 if isinstance(setting, Problem) else setting.onset
    if np.max(points.times) - start > mesh.grid.t_end * (1 + 1e-12):
        return False
    if mesh.window is None:
        return True
    low, high = mesh.window
    margin = 0.05 * (high - low) + (bin_width or 0.0) / 2
    return bool(low + margin <= np.min(points.x) and np.max(points.x) <= high - margin)


def _window(e: Experiment, params: Params, points: Points, bin_width: Scalar, t_end: Scalar) -> tuple:
    """The points, the release and the path of the plume, with a margin."""
    x = jnp.asarray(points.x)
    low, high = jnp.minimum(x.min() - bin_width, e.x0), jnp.maximum(x.max() + bin_width, e.x0)
    size, speed = peak(vars(params), t_end)
    span = high - low + size + e.width
    top = jnp.clip(e.x0 + speed * t_end, low - span / 2, high + span / 2)
    margin = 0.2 * span + 4 * size + 5 * e.width
    margin = jnp.where(margin > 0, margin, 1.0)
    return jnp.minimum(low, top) - margin, jnp.maximum(high, top) + margin


def _steps(
    e: Experiment, params: Params, x: np.ndarray, age: np.ndarray, bin_width: float
) -> tuple[float, float]:
    """Steps in space and time that resolve the sharpest feature at any of the points."""
    if not age.size:
        return math.inf, math.inf
    size, speed = (np.asarray(part) for part in peak(vars(params), age))
    size = np.maximum(np.hypot(size, e.width / math.sqrt(2)), np.abs(x - e.x0 - speed * age) / 6)
    size = np.maximum(size, bin_width / 8) + 1e-300
    # Phase errors pile up over the number of plume widths that the peak has travelled.
    travelled = np.abs(speed) * age / size
    arrival = np.maximum(age, np.minimum(np.abs(x - e.x0) / (np.abs(speed) + size / age) / 4, age.max()))
    with np.errstate(over="ignore"):
        return float(np.min(size / (2 + travelled**0.25))), float(np.min(arrival / (8 + 4 * travelled**1.5)))


def _count(needed: float, least: int) -> int:
    return 2 ** math.ceil(math.log2(min(max(needed, least), 8192)))
