"""One run of an optax optimiser, downhill from one start and inside the box."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from rfaded_jax.fitting.gauss_newton import gauss_newton
from rfaded_jax.likelihood.calibration import Calibration, Linearisation
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.tracing import Numbers

# Gains in log-likelihood. A point that can gain g is sqrt(2 g) standard errors from the optimum.
_REACHED = 1e-8
NEAR = 1e-4
_CLOSE = 5e-3

_DEFAULT = gauss_newton()
_default_init, _default_update = jax.jit(_DEFAULT.init), jax.jit(_DEFAULT.update)


class Optimum(NamedTuple):
    """Where a run ended, whether that is an optimum, and how many steps it took.

    A `plateau` is no end, but a broad stretch that a run crossed on its way to a narrow optimum.
    """

    point: Linearisation
    converged: bool
    steps: int
    plateau: bool = False


Optima = list[Optimum]
Keeps = Callable[[Linearisation], bool]
"""Says whether the curve at a point keeps the peak of the data."""


def descend(
    calibration: Calibration,
    start: Linearisation,
    *,
    steps: int,
    optimizer: optax.GradientTransformation | None = None,
    enough: float | None = None,
    give_up: Callable[[Linearisation, int], bool] = lambda best, step: False,
) -> Optimum:
    """Run until a Newton step could gain less than `enough`, progress stops, or `give_up` says so.

    Convergence is judged the same way for every optimiser, and a step that leaves the box is cut back.
    """
    lower, upper = calibration.coordinates.lower, calibration.coordinates.upper
    enough = enough or (_REACHED if optimizer is None else NEAR)
    patience = 12 if optimizer is None else max(steps // 4, 100)
    state = _default_init(start.z) if optimizer is None else optimizer.init(jnp.asarray(start.z))
    if isinstance(state, optax.LookaheadState):
        raise InputError("optax.lookahead keeps two sets of parameters. Give the optimiser inside it.")
    here = best = start
    gain, step, idle = remaining_gain(calibration, best), 0, 0
    while gain > enough and step < steps and idle < patience and not give_up(best, step):
        if optimizer is None:
            extra = {"value": here.loss, "curvature": here.curvature, "lower": lower, "upper": upper}
            change, state = _default_update(here.gradient, state, here.z, **extra)
        elif np.isfinite(here.loss):
            gradient = np.where(pinned(calibration, here), 0.0, here.gradient)
            change, state = _update(optimizer, calibration, gradient, state, here.z, np.asarray(here.loss))
        else:
            change = (best.z - here.z) / 2
        z = here.z + np.nan_to_num(np.asarray(change))
        # A step onto a wall may miss it by rounding.
        close = 1e-15 * np.abs(change)
        here = calibration.linearise(
            np.where(z <= lower + close, lower, np.where(z >= upper - close, upper, z))
        )
        step, idle = step + 1, 0 if here.loss < best.loss - 1e-3 * enough else idle + 1
        if here.loss < best.loss:
            best, gain = here, remaining_gain(calibration, here)
    return Optimum(best, bool(gain <= max(enough, _CLOSE)), step)


def pinned(calibration: Calibration, point: Linearisation) -> np.ndarray:
    """Which coordinates sit on a wall of the box that the loss pushes them against."""
    box, z, gradient = calibration.coordinates, point.z, point.gradient
    return ((z <= box.lower) & (gradient >= 0)) | ((z >= box.upper) & (gradient <= 0))


def newton_step(
    point: Linearisation, gradient: Float[np.ndarray, " p"], free: np.ndarray
) -> Float[np.ndarray, " p"]:
    """The step in the `free` coordinates that would cancel `gradient`; bounded along flat directions."""
    matrix = point.curvature[np.ix_(free, free)]
    scale = 1 / np.sqrt(np.diag(matrix) + 0.01)
    scaled = scale[:, None] * matrix * scale + np.diag(0.01 * scale**2 + 1e-13)
    step = np.zeros_like(gradient)
    step[free] = -scale * np.linalg.solve(scaled, scale * gradient[free])
    return step


def remaining_gain(calibration: Calibration, point: Linearisation) -> float:
    """How much a Newton step would lower the loss."""
    if not np.isfinite(point.loss):
        return np.inf
    free = ~pinned(calibration, point)
    step = newton_step(point, point.gradient, free)
    # With data that have no noise, rounding in the model keeps the gain up although nothing can move.
    return 0.0 if np.abs(step).max(initial=0.0) < 1e-10 else float(-step @ point.gradient / 2)


@eqx.filter_jit
def _update(
    optimizer: optax.GradientTransformation,
    calibration: Calibration,
    gradient: Numbers,
    state: Any,
    z: Numbers,
    loss: Numbers,
) -> tuple[Array, Any]:
    box = calibration.coordinates

    def boxed_loss(point: Array) -> Array:
        return calibration.loss(optax.projections.projection_box(point, box.lower, box.upper))

    update = optax.with_extra_args_support(optimizer).update
    extra = {"value": loss, "grad": gradient, "value_fn": boxed_loss}
    # Sophia has its own name for the function, and a line search refuses a name that it does not know.
    if optax.tree.get(state, "HutchinsonState") is not None:
        extra["obj_fn"] = boxed_loss
    return update(gradient, state, z, **extra)
