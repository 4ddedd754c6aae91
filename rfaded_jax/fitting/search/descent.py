"""One run of an optax optimiser on the plan, downhill from one start and inside the box, as one program."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from rfaded_jax.likelihood.calibration import Calibration
from rfaded_jax.likelihood.objective import Defect, Expansion, Objective
from rfaded_jax.model.errors import InputError, require_count
from rfaded_jax.prediction.compiled import unpacked

if TYPE_CHECKING:
    import optax

# Gains in log-likelihood. A point that can gain g is sqrt(2 g) standard errors from the optimum.
REACHED, NEAR, CLOSE = 1e-7, 1e-4, 5e-3

GROUP = 8
"""The most points that are screened for one start."""

Box = tuple[np.ndarray, np.ndarray]


class Optimum(NamedTuple):
    """Where a run ended, what a Newton step could still `gain` there, and how many steps it took.

    `defect` is what corrected the plan. If it was taken at this very point, all is the full solver's.
    `passed` is the most probable point on the way, by Laplace's approximation.
    """

    point: Expansion
    defect: Defect
    gain: float
    steps: int
    passed: Float[np.ndarray, " p"]

    @property
    def converged(self) -> bool:
        """Whether it is within a tenth of a standard error of an optimum."""
        return self.gain <= CLOSE


@dataclass(frozen=True)
class SearchOptions:
    """How a fit searches. `fit` describes each field."""

    optimizer: "optax.GradientTransformation | None" = None
    starts: int | None = None
    steps: int | None = None
    profile: bool | None = None

    def __post_init__(self) -> None:
        for name, most in (("starts", 1000), ("steps", math.inf)):
            if getattr(self, name) is not None:
                require_count(name, getattr(self, name), 1, most)
        if self.optimizer is None:
            return
        import optax

        if isinstance(self.optimizer, optax.MultiSteps):
            object.__setattr__(self, "optimizer", self.optimizer.gradient_transformation())
        if not isinstance(self.optimizer, optax.GradientTransformation):
            raise InputError("optimizer is not an optax optimiser. Give one such as optax.adam(0.02).")

    @property
    def limit(self) -> int:
        """The most steps of one descent."""
        return self.steps or (300 if self.optimizer is None else 3000)

    @property
    def heat(self) -> int:
        """The steps that every start gets, before those that trail far behind are dropped."""
        return max(self.limit // 10, 30)


def descend(
    calibration: Calibration,
    start: Float[np.ndarray, "... p"],
    searching: SearchOptions,
    enough: float = NEAR,
    *,
    steps: int | None = None,
    defect: Defect | None = None,
    box: Box | None = None,
) -> Optimum:
    """Run until a Newton step could gain less than `enough`, progress stops, or the `steps` are spent.

    The `start` is a point, or up to `GROUP` rows of them. Those are screened: the run begins at the one of
    least loss, once the amplitudes and the noise of each are solved for. Convergence is judged the same way
    for every optimiser, and a step that leaves the box is cut back.
    """
    objective, optimizer, count = calibration.objective, searching.optimizer, len(calibration.observations)
    lower, upper = box or (calibration.chart.lower, calibration.chart.upper)
    if defect is None:
        defect = Defect(
            np.zeros(lower.size),
            np.zeros(objective.plan.size),
            np.zeros((objective.shaping, objective.plan.size)),
        )
    steps = searching.limit if steps is None else min(steps, searching.limit)
    patience, enough = (12, enough) if optimizer is None else (max(steps // 4, 100), max(enough, NEAR))
    settings = [len(start) if start.ndim > 1 else 0, steps, patience, enough]
    points = np.resize(np.clip(start, lower, upper), GROUP * lower.size)
    given = np.concatenate([points, lower, upper, *map(np.ravel, defect), settings])
    *found, gain, taken, passed = unpacked(
        np.asarray(calibration.program(_descend, optimizer)(given)), [*objective.shapes, (), (), lower.shape]
    )
    point = Expansion(*found[:6], *(each[..., :count] for each in found[6:]))
    return Optimum(point._replace(loss=float(point.loss)), defect, float(gain), int(taken), passed)


def expand(calibration: Calibration, z: Float[np.ndarray, " p"], defect: Defect | None = None) -> Optimum:
    """What is known at one point, by the same program."""
    return descend(calibration, z, SearchOptions(), steps=0, defect=defect)


def pinned(point: Expansion, lower: Any, upper: Any) -> Any:
    """Which coordinates sit on a wall of the box that the loss pushes them against."""
    return ((point.z <= lower) & (point.gradient >= 0)) | ((point.z >= upper) & (point.gradient <= 0))


def newton_step(curvature: Any, gradient: Any, free: Any, xp: Any = np) -> Any:
    """The step in the `free` coordinates that would cancel `gradient`; bounded along flat directions."""
    scale = free / xp.sqrt(xp.diag(curvature) + 0.01)
    scaled = scale[:, None] * curvature * scale + xp.diag(0.01 * scale**2 + 1e-13 + ~free)
    if xp is np:
        return -scale * np.linalg.solve(scaled, scale * gradient)
    return -scale * jax.scipy.linalg.solve(scaled, scale * gradient, assume_a="pos")


def breadth(curvature: Any, xp: Any = np) -> Any:
    """The log of the volume in Laplace's approximation, where no coordinate spreads beyond its order, one."""
    return -xp.log(xp.diag(xp.linalg.cholesky(curvature + xp.diag(1 + 1e-12 * xp.diag(curvature))))).sum()


class _Run(NamedTuple):
    """The state of a descent. `turn` is negative while starts are screened, and then counts the steps."""

    z: Array
    best: Expansion
    state: Any
    gain: Array
    turn: Array
    idle: Array
    passed: tuple[Array, Array]


def _descend(objective: Objective, optimizer: Any, given: Array) -> Array:
    import optax

    from rfaded_jax.fitting.search.gauss_newton import gauss_newton

    shapes, chosen = Expansion(*objective.shapes), optimizer or gauss_newton()
    starts, lower, upper, *parts, settings = unpacked(
        given, [(GROUP, *shapes.z), *[shapes.z] * 3, shapes.signal, shapes.slopes, (4,)]
    )
    defect, (screened, steps, patience, enough) = Defect(*parts), settings
    if isinstance(chosen.init(starts[0]), optax.LookaheadState):
        raise InputError("optax.lookahead keeps two sets of parameters. Give the optimiser inside it.")

    def loss(z: Array) -> Array:
        return -objective.log_density(jnp.clip(z, lower, upper), defect)

    def update(here: Expansion, best: Expansion, state: Any) -> tuple[Array, Any]:
        if optimizer is None:
            extra = {"value": here.loss, "curvature": here.curvature, "lower": lower, "upper": upper}
            return chosen.update(here.gradient, state, here.z, **extra)
        gradient = jnp.where(pinned(here, lower, upper), 0.0, here.gradient)
        extra = {"value": here.loss, "grad": gradient, "value_fn": loss}
        # Sophia has its own name for the function, and a line search refuses a name that it does not know.
        extra |= {"obj_fn": loss} if optax.tree.get(state, "HutchinsonState") is not None else {}
        moved = optax.with_extra_args_support(chosen).update(gradient, state, here.z, **extra)
        return _where(jnp.isfinite(here.loss), moved, ((best.z - here.z) / 2, state))

    def screen(run: _Run, here: Expansion) -> tuple:
        z = jnp.where(run.turn == -1, run.best.z, starts[(run.turn + screened + 1).astype(int)])
        return z, chosen.init(z), run.gain

    def move(run: _Run, here: Expansion) -> tuple:
        newton = newton_step(run.best.curvature, run.best.gradient, ~pinned(run.best, lower, upper), jnp)
        # With data that have no noise, rounding in the model keeps the gain up although nothing can move.
        gain = jnp.where(jnp.abs(newton).max() < 1e-10, 0.0, -newton @ run.best.gradient / 2)
        change, state = update(here, run.best, run.state)
        # A step onto a wall may miss it by rounding.
        z, close = here.z + jnp.nan_to_num(change), 1e-15 * jnp.abs(change)
        z = jnp.where(z <= lower + close, lower, jnp.where(z >= upper - close, upper, z))
        return z, state, jnp.where(jnp.isfinite(run.best.loss + gain), gain, jnp.inf)

    def step(run: _Run) -> _Run:
        def adjust(z: Array, free: dict, fixed: dict, signal: Array) -> tuple[Array, dict]:
            return jax.lax.cond(
                run.turn < 0,
                lambda: objective.rescaled(z, free, fixed, signal, (lower, upper)),
                lambda: (z, free),
            )

        here = objective.expand(run.z, defect, adjust)
        # Newton's steps end quickly once they have converged, or else creep along a ridge for nothing.
        gains = (here.loss < run.best.loss - 1e-3 * enough) & ((run.gain > CLOSE) | (optimizer is not None))
        # Far from an optimum, a step and the returns that follow it count as one.
        counts = True if optimizer is not None else (run.state.returns == 0) | (run.gain <= CLOSE)
        idle = jnp.where(gains | (run.turn <= 0), 0, run.idle + counts)
        run = run._replace(best=_where((here.loss < run.best.loss) | (run.turn == 0), here, run.best))
        z, state, gain = jax.lax.cond(run.turn < 0, screen, move, run, here)
        odds = jnp.where(run.turn < 0, -jnp.inf, breadth(here.curvature, jnp) - here.loss)
        passed = _where(odds > run.passed[0], (odds, here.z), run.passed)
        return _Run(z, run.best, state, gain, run.turn + 1, idle, passed)

    def goes_on(run: _Run) -> Array:
        hopeful = (run.gain > enough) & (run.idle < patience) & jnp.isfinite(run.best.loss)
        return (run.turn <= 0) | (hopeful & (run.turn <= steps))

    infinite = jnp.full((), jnp.inf, float)
    unknown = Expansion(*map(jnp.zeros, shapes))._replace(z=starts[0], loss=infinite)
    counts = -screened, jnp.zeros((), int)
    first = _Run(starts[0], unknown, chosen.init(starts[0]), infinite, *counts, (-infinite, starts[0]))
    run = jax.lax.while_loop(goes_on, step, first)
    return jnp.concatenate([jnp.ravel(each) for each in (*run.best, run.gain, run.turn - 1, run.passed[1])])


def _where(condition: Array, chosen: Any, other: Any) -> Any:
    return jax.tree.map(
        lambda a, b: jax.lax.select(condition, jnp.asarray(a, jnp.result_type(b)), b), chosen, other
    )
