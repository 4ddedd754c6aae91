"""One step of numpyro's NUTS, in standard coordinates. It is all that sampling has to compile.

With several modes a chain's state is a mode k and a point w in that mode's standard coordinates. The
density of the pair is the posterior times the share that a `Partition` gives k at that point. The
shares sum to one, so the parameters follow the posterior exactly, and a jump to another mode at the
same w is an ordinary Metropolis move (Pompe, Holmes and Latuszynski, 2020).
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from rfaded_jax.likelihood.objective import Objective
from rfaded_jax.posterior.modes import Mode
from rfaded_jax.posterior.triangular_map import TriangularMap, from_standard, to_standard

MOST_MODES = 4
DEPTH = 8
"""A trajectory has fewer than 2^DEPTH steps. In standard coordinates it usually has seven."""

_FREEDOM = 8.0
_UNKNOWN = 1e300
_AFRESH = (False, True, False, True)  # The offers to each zone, in one step of a chain.
_STRIDE = 3.0
_APART, _ODDS, _SPREADS = 3.5, -0.5, (1.5, 2.0)


class Partition(NamedTuple):
    """Student-t densities, one for each mode and always `MOST_MODES`, that share out each point."""

    centres: Float[ArrayLike, "k p"]
    whiteners: Float[ArrayLike, "k p p"]
    log_heights: Float[ArrayLike, " k"]

    @classmethod
    def of(cls, modes: Sequence[Mode]) -> "Partition":
        """The partition among `modes`."""
        padded = [*modes, *[modes[0]._replace(log_mass=-math.inf)] * (MOST_MODES - len(modes))]
        levels, directions = np.linalg.eigh([mode.covariance for mode in padded])
        levels = np.maximum(levels, 1e-15 * levels.max(axis=1, keepdims=True))
        heights = np.array([mode.log_mass - modes[0].log_mass for mode in padded]) - np.log(levels).sum(1) / 2
        whiteners = directions / np.sqrt(levels)[:, None, :]
        return cls(np.array([mode.centre for mode in padded]), whiteners, np.maximum(heights, -1e30))

    def log_shares(self, u: Float[Array, " p"]) -> Float[Array, " k"]:
        """The log of each mode's share of the point."""
        squares = jnp.sum(jnp.einsum("kp,kpq->kq", u[None] - self.centres, self.whiteners) ** 2, axis=1)
        return jax.nn.log_softmax(self.log_heights - (_FREEDOM + u.size) / 2 * jnp.log1p(squares / _FREEDOM))


class State(NamedTuple):
    """Where a chain is.

    Attributes:
        mode: The mode whose coordinates `w` is in.
        w, u: The point.
        values: The free parameters there.
        potential: Minus the log density in `w`; infinite at a bad point.
        gradient: Its gradient.
        lp: The log posterior in `u`, up to a constant.
        acceptance_rate, n_steps, diverging, energy, step_size: Of the trajectory that led here.
    """

    mode: int
    w: Float[np.ndarray, " p"]
    u: Float[np.ndarray, " p"]
    values: Float[np.ndarray, " p"]
    gradient: Float[np.ndarray, " p"]
    potential: float
    lp: float
    acceptance_rate: float
    n_steps: float
    diverging: float
    energy: float
    step_size: float


class Kernel:
    """NUTS within one mode. Its arrays are put on the device once, so that a step costs little else."""

    def __init__(
        self,
        objective: Objective,
        partition: Partition,
        mapping: TriangularMap,
        mode: int,
        zones: np.ndarray | None = None,
    ) -> None:
        """`zones` holds the places of each zone's first two moments, if there are any to jump in."""
        leaves, structure = jax.tree.flatten((objective, partition, mapping, np.asarray(mode), zones))
        self._arrays = jax.device_put([leaf if eqx.is_array(leaf) else None for leaf in leaves])
        self._static = structure, tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves)
        self._mode, self._mapping, self._jumps = mode, mapping, zones is not None

    def step(self, state: State, step_size: float, seed: int) -> State:
        """The next state of a chain. First each reach's zone is offered Metropolis jumps."""
        if self._jumps:
            u = np.asarray(_jump(self._static, self._arrays, np.append(state.u, [state.lp, seed])))
            moved = state if np.array_equal(u, state.u) else self.at(to_standard(self._mapping, u))
            state = moved if moved.potential < math.inf else state
        return self._run(state.w, state.gradient, state.potential, step_size, seed)

    def at(self, w: Float[np.ndarray, " p"]) -> State:
        """The state at `w`.

        It is a step of length zero from an unknown, and so very high, potential. That spares
        compiling the solver's gradient a second time.
        """
        state = self._run(w, 0 * w, _UNKNOWN, 0.0, 0)
        return state if state.potential < _UNKNOWN else state._replace(potential=math.inf)

    def _run(self, w: np.ndarray, gradient: np.ndarray, potential: float, size: float, seed: int) -> State:
        packed = np.concatenate([w, gradient, [potential, size, seed]])
        vectors, numbers = np.split(np.asarray(_transition(self._static, self._arrays, packed)), [4 * w.size])
        return State._make([self._mode, *vectors.reshape(4, -1), *numbers.tolist(), size])


def _unpacked(static: tuple[Any, tuple], arrays: list) -> Any:
    leaves = [other if array is None else array for array, other in zip(arrays, static[1], strict=True)]
    return jax.tree.unflatten(static[0], leaves)


def jump_zones(
    log_posterior: Callable[[Array], Array], u: Array, known: Array, places: Array, key: Array
) -> Array:
    """Offer each zone Metropolis jumps: to a fast or a slow one that is drawn afresh, and in its odds alone.

    A reach often has both kinds of mode. With the sums of `ZoneMoments` held, a chain can pass between them.
    The latter cross the long flat stretch on which the zone does all of the spreading.
    `known` is the log posterior at `u`, and each row of `places` holds one zone's first two coordinates.
    """
    centres, spreads = np.array([[-_APART, _ODDS], [_APART, _ODDS]]), np.array(_SPREADS)

    def log_proposal(pair: Array) -> Array:
        return jax.nn.logsumexp(-jnp.sum(((pair[None] - centres) / spreads[None]) ** 2, axis=1) / 2)

    def offer(state: tuple[Array, Array], row: tuple) -> tuple[tuple[Array, Array], None]:
        (u, here), (place, noise, afresh) = state, row
        pair = jnp.where(noise[0] < 0, *centres) + spreads * noise[1:3]
        pair = jnp.where(afresh, pair, u[place].at[1].add(_STRIDE * noise[1]))
        other = u.at[place].set(pair)
        there = log_posterior(other)
        odds = there - here + afresh * (log_proposal(u[place]) - log_proposal(pair))
        moves = jnp.isfinite(there) & (jax.scipy.special.log_ndtr(noise[3]) < odds)
        return (jnp.where(moves, other, u), jnp.where(moves, there, here)), None

    afresh = np.repeat(_AFRESH, len(places))
    rows = jnp.tile(places, (len(_AFRESH), 1)), jax.random.normal(key, (afresh.size, 4)), afresh
    return jax.lax.scan(offer, (u, known), rows)[0][0]


@functools.partial(jax.jit, static_argnums=0)
def _jump(static: tuple[Any, tuple], arrays: list, packed: Array) -> Array:
    objective, *_, zones = _unpacked(static, arrays)
    # NUTS has the same seed, and splits its key into fewer parts than this.
    key = jax.random.fold_in(jax.random.key(packed[-1].astype(jnp.uint32)), 1000)
    return jump_zones(objective.log_density, packed[:-2], packed[-2], zones, key)


@functools.partial(jax.jit, static_argnums=0)
def _transition(static: tuple[Any, tuple], arrays: list, packed: Array) -> Array:
    from numpyro.infer.hmc import hmc

    objective, partition, mapping, mode, _ = _unpacked(static, arrays)
    (w, gradient), (known, step_size, seed) = packed[:-3].reshape(2, -1), packed[-3:]

    def place(w: Array) -> tuple[Array, Array]:
        u, log_volume = from_standard(mapping, w)
        return u, log_volume + partition.log_shares(u)[mode]

    def potential(w: Array) -> Array:
        u, log_weight = place(w)
        total = log_weight + objective.log_density(u)
        return jnp.where(jnp.isfinite(total), -total, jnp.inf)

    # The value and gradient at `w` are known, so a stand-in at the start spares tracing the solver twice.
    begin, advance = hmc(potential_fn_gen=lambda started: potential if started else jnp.sum, algo="NUTS")
    # Warm-up is done outside. numpyro's one step of it, with a tree of one leaf, serves `Kernel.at`.
    state = begin(
        w,
        num_warmup=1,
        step_size=step_size,
        adapt_step_size=False,
        adapt_mass_matrix=False,
        max_tree_depth=(1, DEPTH),
        model_args=(False,),
        rng_key=jax.random.key(seed.astype(jnp.uint32)),
    )
    state = state._replace(i=(step_size > 0).astype(state.i.dtype), potential_energy=known, z_grad=gradient)
    state = advance(state, model_args=(True,))
    u, log_weight = place(state.z)
    values = objective.chart.vector(objective.chart.values(u), jnp)
    energies = [state.potential_energy, -state.potential_energy - log_weight]
    numbers = jnp.array([*energies, state.accept_prob, state.num_steps, state.diverging, state.energy], float)
    return jnp.concatenate([state.z, u, values, state.z_grad, numbers])
