"""Some draws of one chain, by numpyro's NUTS on the plan. It is all that sampling has to compile.

With several modes a chain's state is a mode k and a point. The density of the pair is the posterior times
the share that a `Partition` gives k at that point. The shares sum to one, so the parameters follow the
posterior, and a jump to the same standard coordinates of another mode is an ordinary Metropolis move (Pompe,
Holmes and Latuszynski, 2020).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from rfaded_jax.likelihood.objective import Objective
from rfaded_jax.model.tracing import Numbers
from rfaded_jax.posterior.sampler.modes import Partition
from rfaded_jax.posterior.sampler.triangular_map import TriangularMap, from_standard, to_standard

DEPTH = 8
"""A trajectory has fewer than 2^DEPTH steps. In standard coordinates it usually has seven."""

MOST_AT_ONCE = 64
"""The most draws of one call."""

_DEPTH_WITH_ZONES = 6  # Their jumps cover the long distances at less cost.
_AFRESH = (True, False, True, True)  # The offers to each zone, before each trajectory.
_STRIDE = 3.0
_FAST_AND_SLOW, _SPREADS = [(-3.5, -0.5), (3.5, -0.5)], (1.5, 2.0)
_EXAMPLES, _BLUR = 96, 0.2


class Zones(NamedTuple):
    """Where each zone's first two moments stand in `u`, and the normal distributions that offer new ones."""

    places: Int[Numbers, "r 2"]
    centres: Float[Numbers, "r m 2"]
    spreads: Float[Numbers, "r m 2"]

    @classmethod
    def of(cls, places: np.ndarray, draws: np.ndarray | None = None) -> "Zones":
        """A third of the offers are any fast or slow zone. The others lie near the `draws`, if any."""
        centres = np.tile(_FAST_AND_SLOW, (len(places), 3 * _EXAMPLES // 4, 1))
        spreads = np.zeros_like(centres) + _SPREADS
        if draws is not None:
            pairs = draws[np.linspace(0, len(draws) - 1, _EXAMPLES, dtype=int)][:, places].swapaxes(0, 1)
            centres[:, :_EXAMPLES], spreads[:, :_EXAMPLES] = pairs, _BLUR * pairs.std(1, keepdims=True) + 1e-9
        return cls(places, centres, spreads)


class Terrain(NamedTuple):
    """What the sampler knows of the posterior.

    Attributes:
        partition: Shares each point out among the modes.
        maps, defects: For each mode, its standard coordinates, and what the plan lacks of the signal there.
        zones: Those to jump in, if there are any.
    """

    partition: Partition
    maps: TriangularMap
    defects: Float[Numbers, "k n"]
    zones: Zones | None


class State(NamedTuple):
    """Where a chain is; or, with a leading axis, has been.

    Attributes:
        mode, u: The point.
        step_size, stiffness: For the next trajectory. The latter is the mean square of the gradient in `w`.
        values: The free parameters there.
        log_prior, log_likelihood: In `u`, and by the plan.
        acceptance_rate, n_steps, diverging, energy: Of the trajectory that led here.
    """

    mode: Any
    u: Any
    step_size: Any
    stiffness: Any
    values: Any
    log_prior: Any = 0.0
    log_likelihood: Any = 0.0
    acceptance_rate: Any = 0.0
    n_steps: Any = 0.0
    diverging: Any = 0.0
    energy: Any = 0.0


class Leg(NamedTuple):
    """The draws from `first` to `last` of a stretch with this `seed`, whichever calls they are made in.

    Attributes:
        acceptance: In warm-up, the rate that the step size closes in on by Robbins and Monro's rule; else 0.
        step_sizes, stiffness: After warm-up, those of each mode.
    """

    seed: Any
    first: Any
    last: Any
    acceptance: Any
    step_sizes: Any
    stiffness: Any


def advance(objective: Objective, terrain: Terrain, start: State, leg: Leg) -> State:
    """The next states of a chain, in the first of `MOST_AT_ONCE` rows. In warm-up it keeps to its mode."""
    from numpyro.infer import NUTS

    def map_of(mode: Array) -> TriangularMap:
        return jax.tree.map(lambda each: each[mode], terrain.maps)

    @jax.jit
    def log_density(mode: Array, u: Array) -> Array:
        values, log_prior, _ = objective.chart.unfold(u)
        model = objective.readings(values, objective.plan.signal(values) + terrain.defects[mode])
        total = log_prior + objective.log_likelihood(values, model) + terrain.partition.log_shares(u)[mode]
        return jnp.where(jnp.isfinite(total), total, -jnp.inf)

    def draw(number: Array, state: State) -> State:
        keys = jax.random.split(jax.random.fold_in(jax.random.key(leg.seed), number), 3)
        mode, u, tuning = state.mode, state.u, leg.acceptance > 0
        if len(terrain.defects) > 1:
            other = _jump_modes(log_density, map_of, mode, u, len(terrain.defects), keys[0])
            mode, u = jnp.where(tuning, mode, other[0]), jnp.where(tuning, u, other[1])
        if terrain.zones is not None:
            u = jump_zones(lambda u: log_density(mode, u), u, terrain.zones, keys[1])
        mapping, size = map_of(mode), jnp.where(tuning, state.step_size, leg.step_sizes[mode])
        stiffness = jnp.where(tuning, state.stiffness, leg.stiffness[mode])

        def potential(w: Array) -> Array:
            u, log_volume = from_standard(mapping, w)
            return -log_density(mode, u) - log_volume

        fixed = {"adapt_step_size": False, "adapt_mass_matrix": False, "trajectory_length": None}
        depth, widths = DEPTH if terrain.zones is None else _DEPTH_WITH_ZONES, stiffness**-0.5
        kernel = NUTS(None, potential, None, size, widths, max_tree_depth=depth, **fixed)
        after = kernel.sample(kernel.init(keys[2], 0, to_standard(mapping, u)), (), {})
        u, log_volume = from_standard(mapping, after.z)
        values, log_prior, _ = objective.chart.unfold(u)
        rest = log_prior + log_volume + terrain.partition.log_shares(u)[mode]
        size *= jnp.exp(tuning * 2 * (after.accept_prob - leg.acceptance) / (number + 5) ** 0.6)
        stiffness += (jnp.minimum(after.z_grad**2, 20 * stiffness) - stiffness) / (number + 10)
        trajectory = after.accept_prob, after.num_steps, after.diverging, after.energy
        densities = log_prior, -after.potential_energy - rest
        return State(mode, u, size, stiffness, objective.chart.vector(values, jnp), *densities, *trajectory)

    def step(number: Array, carried: tuple[State, State]) -> tuple[State, State]:
        state = jax.tree.map(lambda new, old: new.astype(old.dtype), draw(number, carried[0]), start)
        return state, jax.tree.map(lambda rows, row: rows.at[number - leg.first].set(row), carried[1], state)

    empty = jax.tree.map(lambda row: jnp.zeros((MOST_AT_ONCE, *row.shape), row.dtype), start)
    return jax.lax.fori_loop(leg.first, leg.last, step, (start, empty))[1]


def _jump_modes(
    log_density: Callable, map_of: Callable, mode: Array, u: Array, count: int, key: Array
) -> tuple[Array, Array]:
    chance, w = jax.random.uniform(key, (2,)), to_standard(map_of(mode), u)

    def place(mode: Array) -> tuple[Array, Array]:
        u, log_volume = from_standard(map_of(mode), w)
        return u, log_density(mode, u) + log_volume

    both = jnp.stack([mode, (mode + 1 + (chance[0] * (count - 1)).astype(mode.dtype)) % count])
    points, densities = jax.lax.map(place, both)
    chosen = (jnp.log(chance[1]) < densities[1] - densities[0]).astype(int)
    return both[chosen], points[chosen]


def jump_zones(log_posterior: Callable[[Array], Array], u: Array, zones: Zones, key: Array) -> Array:
    """Offer each zone Metropolis jumps: to one that is drawn afresh, and in its odds alone.

    A reach often has a fast and a slow mode. With the sums of `ZoneMoments` held, a chain can pass between
    them. The latter jumps cross the long flat stretch on which the zone does all of the spreading.
    """

    def offer(state: tuple[Array, Array], row: tuple) -> tuple[tuple[Array, Array], None]:
        (u, here), (zone, pick, noise, afresh) = state, row
        place, centres, spreads = (jnp.asarray(each)[zone] for each in zones)

        def log_proposal(pair: Array) -> Array:
            return jax.nn.logsumexp(
                -jnp.sum(((pair[None] - centres) / spreads) ** 2 / 2 + jnp.log(spreads), 1)
            )

        fresh, nearby = centres[pick] + spreads[pick] * noise[:2], u[place].at[1].add(_STRIDE * noise[0])
        other = u.at[place].set(jnp.where(afresh, fresh, nearby))
        there = log_posterior(other)
        odds = there - here + afresh * (log_proposal(u[place]) - log_proposal(fresh))
        moves = jnp.isfinite(there) & (jax.scipy.special.log_ndtr(noise[2]) < odds)
        return (jnp.where(moves, other, u), jnp.where(moves, there, here)), None

    # The first offer is of the point itself, to learn its density without compiling that once more.
    (count, choices, _), keys = zones.centres.shape, jax.random.split(key)
    afresh = np.append(False, np.repeat(_AFRESH, count))
    noise = jax.random.normal(keys[0], (afresh.size, 3)).at[0].set(0.0)
    rows = (
        np.arange(afresh.size) % count,
        jax.random.randint(keys[1], afresh.shape, 0, choices),
        noise,
        afresh,
    )
    return jax.lax.scan(offer, (u, jnp.array(-jnp.inf, u.dtype)), rows)[0][0]
