"""How `solve` is called: what it keeps, what it compiles, and what it refuses."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from rfaded_jax.model.errors import InputError
from rfaded_jax.model.grid import Grid
from rfaded_jax.model.params import Params
from rfaded_jax.model.problem import Problem
from rfaded_jax.solvers.grid.solve import solve

PLUME = Problem((-8, 8), initial=lambda x: jnp.exp(-(x**2)))
PARAMS = Params(k_beta=0.5, velocity=0.4)
GRID = Grid(256, 200, 1.0, stencil="centered4", damping=2)
SMALL = Grid(8, 4, 1.0)


def gaussian(x, t):
    return np.exp(-((x - 0.4 * t) ** 2) / (1 + 2 * t)) / np.sqrt(1 + 2 * t)


def test_times_and_points_are_read_off_the_whole_solution():
    whole = solve(PLUME, PARAMS, GRID)
    assert (whole.x.shape, whole.t.shape, whole.u.shape) == ((257,), (201,), (201, 257))
    steps = np.array([200, 0, 1, 2, 77, 77, 199])
    np.testing.assert_allclose(solve(PLUME, PARAMS, GRID, times=steps / 200).u, whole.u[steps], atol=1e-14)
    rng = np.random.default_rng(0)
    for times in (rng.uniform(0, 1, (1, 3)), rng.uniform(0, 1, (50, 3))):
        x = rng.uniform(-3, 3, (50, 1))
        np.testing.assert_allclose(
            solve(PLUME, PARAMS, GRID, points=(x, times)).u, gaussian(x, times), atol=4e-5
        )


def test_few_times_need_no_array_of_every_step():
    def bytes_needed(nt):
        lowered = jax.jit(lambda k: solve(PLUME, Params(k_beta=k), Grid(1024, nt, 1.0), times=1.0).u).lower(
            0.5
        )
        return lowered.compile().memory_analysis().temp_size_in_bytes

    assert bytes_needed(10_000) < 8 * 1024 * 10_000 / 50


def test_a_point_release_does_not_ring_when_damped():
    problem = Problem((-8, 8), initial=lambda x: 16.0 * (jnp.abs(x) < 0.01))
    solution = solve(problem, Params(k_beta=10.0), GRID)
    np.testing.assert_allclose(solution.u[20], np.exp(-(solution.x**2) / 4) / np.sqrt(4 * np.pi), atol=5e-4)


def test_new_numbers_and_new_functions_do_not_recompile(caplog):
    def run(k, b, t_end):
        problem = Problem((0, b), history=lambda x, t: k * x * (1 + t))
        return solve(
            problem, Params(k, 0.5, k, 1 + t_end / 2, k, 0.5, b - 1), Grid(8, 4, t_end), times=[t_end]
        ).u

    first = run(0.3, 2.0, 1.0)
    with jax.log_compiles():
        second = run(0.4, np.float64(1.0), 2)
    assert not [record for record in caplog.records if "Compiling" in record.getMessage()]
    assert not np.allclose(first, second)


def test_a_function_is_read_afresh_at_each_call():
    level = [1.0]
    problem = Problem((0, 1), initial=lambda x: level[0])
    first = solve(problem, PARAMS, SMALL).u
    level[0] = 2.0
    np.testing.assert_allclose(solve(problem, PARAMS, SMALL).u, 2 * first, atol=1e-14)


def test_the_solution_can_go_straight_into_lapack():
    values = jax.jit(lambda: jnp.linalg.svdvals(solve(PLUME, PARAMS, GRID).u))()
    np.testing.assert_allclose(values, np.linalg.svdvals(solve(PLUME, PARAMS, GRID).u), atol=1e-11)


def test_an_ensemble_is_sharded_over_devices():
    mesh = Mesh(np.array(jax.devices()[:2]), ("members",))
    members = PartitionSpec("members")
    grid = Grid(32, 20, 1.0, damping=1)
    # The first member has every term switched off that a concrete value would leave out.
    numbers = np.array([[0, 0.5, 0.5, 2, 0, 0.5, 0], [0.2, 0.3, 0.4, 1.5, 0.6, 0.7, 0.33]])
    numbers = np.concatenate([numbers, numbers[::-1]])
    ensemble = jax.vmap(lambda v: solve(PLUME, Params(*v), grid).u)
    sharded = jax.jit(
        jax.shard_map(ensemble, mesh=mesh, in_specs=members, out_specs=members, check_vma=False)
    )
    found = sharded(jax.device_put(numbers, NamedSharding(mesh, members)))
    assert [shard.data.shape[0] for shard in found.addressable_shards] == [2, 2]
    np.testing.assert_allclose(found, [solve(PLUME, Params(*v), grid).u for v in numbers], atol=1e-13)


def test_float32_is_followed_and_warned_of_where_it_fails():
    params = Params(0.2, 0.3, 0.4, 1.5, 0.6, 0.7, 0.33)
    problem = Problem((-8, 8), initial=PLUME.initial, source=lambda x, t: jnp.exp(-(x**2)) / jnp.sqrt(t))
    with jax.enable_x64(False):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            single = solve(problem, params, GRID).u
        with pytest.warns(RuntimeWarning, match="float32"):
            jax.eval_shape(lambda: solve(PLUME, PARAMS, Grid(8192, 10, 1.0)))
        with jax.enable_x64():
            double = solve(problem, params, GRID).u
    assert (single.dtype, double.dtype) == (np.float32, np.float64)
    np.testing.assert_allclose(single, double, atol=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"times": [1.5]}, "time 1.5 lies outside"),
        ({"times": [np.nan]}, "time nan"),
        ({"points": ([2.0], [0.5])}, "place 2 lies outside"),
        ({"points": ([0.1, 0.2], [0.1, 0.2, 0.3])}, "a t for each x"),
        ({"points": [0.1, 0.2, 0.3]}, "pair of arrays"),
        ({"times": 1.0, "points": (0.5, 0.5)}, "one of them"),
        ({"params": {"k_beta": 1}}, "dict for the Params"),
        ({"params": Params(k_beta=np.ones(2))}, "jax.vmap"),
        ({"params": jax.tree.map(lambda value: value - 1, PARAMS)}, "k_alpha = -1"),
        ({"grid": Grid(10**7, 10**6, 1.0)}, "needs about .* GB"),
        ({"problem": Problem((0, 1), initial=lambda x: jnp.ones(3))}, "initial.x. returned shape"),
        ({"problem": Problem((0, 1), initial=lambda x: 1j * x)}, "complex"),
        ({"problem": Problem((0, 1), initial=lambda x: 1 / (x - 0.5))}, "initial gave NaN or infinity"),
        ({"problem": Problem((0, 1), source=lambda x, t: 1 / t)}, "cannot be integrated"),
        (
            {
                "problem": Problem((0, 1), source=lambda x, t: t**-0.5),
                "grid": Grid(8, 4, 1, source_rule="trapezoid"),
            },
            'source_rule="integrated"',
        ),
        ({"problem": Problem((0, 1), laplacian="spectral"), "params": Params(beta=1.5, skew=1)}, "no skew"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        solve(**{"problem": Problem((0, 1)), "params": PARAMS, "grid": SMALL} | changes)


def test_what_cannot_be_refused_under_jit_is_nan():
    problem = Problem((0, 1), initial=jnp.sin, laplacian="spectral")
    run = jax.jit(lambda skew, t: solve(problem, Params(beta=1.5, skew=skew), SMALL, points=(0.5, t)).u)
    np.testing.assert_allclose([run(0.0, 1.0), run(0.0, 1.1), run(0.5, 1.0)], [np.sin(0.5), np.nan, np.nan])
