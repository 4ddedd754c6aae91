"""Which method applies to a request, and whether its points lie where it can solve."""

from typing import Any

import numpy as np

from rfaded_jax.model.errors import InputError, require_choice
from rfaded_jax.model.experiment import Experiment
from rfaded_jax.model.grid import Grid
from rfaded_jax.model.options import METHODS, Options
from rfaded_jax.model.params import Terms
from rfaded_jax.model.problem import Problem
from rfaded_jax.model.tracing import Scalar, is_traced
from rfaded_jax.prediction.gridded import check_griddable
from rfaded_jax.prediction.points import Points
from rfaded_jax.solvers.exact.solution import check_supported

Setting = Experiment | Problem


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


def finer_remedy(options: Options) -> str:
    """What a user can do about a solver that is not accurate enough."""
    if options.grid is not None:
        return "Give a finer grid, or none."
    if options.problem is not None or isinstance(options.domain, tuple):
        return "Give a finer grid of your own, or smooth any jump in the problem."
    if options.domain == "line" and options.reaches is None:
        return "Try the other method."
    return "Fix the parameters that make the front so sharp, or choose a simpler model."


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
            f"The {what} = {outside[0]:g} lies outside {where}, [{low:g}, {high:g}]. "
            f"Leave it out, or {remedy}."
        )
