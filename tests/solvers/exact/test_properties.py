"""Derivatives, invariances and limits of the exact method, on seeded random parameters."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from exact_readings import DELAY, FICKIAN, FRACTIONAL, WHOLE, exact
from numpy.testing import assert_allclose
from scipy import stats

from rfaded_jax.model.experiment import Experiment
from rfaded_jax.model.grid import Grid
from rfaded_jax.model.memory import FractionalMemory
from rfaded_jax.model.parameters import PARAMETERS
from rfaded_jax.model.params import TRANSPORT, Params
from rfaded_jax.model.problem import Problem
from rfaded_jax.solvers.exact.solution import transform_solution
from rfaded_jax.solvers.grid.solve import solve

slow = pytest.mark.slow
BASE = {
    **dict(zip(TRANSPORT, [0.1, 0.6, 0.4, 1.6, 0.2, 0.6, 0.8, 0.9, 0.4, 0.05, 1.3], strict=True)),
    **{"x0": 0.1, "t0": -0.05, "width": 0.4, "duration": 0.7},
}
EDGES = {"k_alpha": 0, "k_gamma": 0, "tau": 0, "beta": 2, "skew": -1, "decay": 0, "width": 0, "duration": 0}
X, T = np.array([0.7, 1.5, 3.0, 6.0, 2.0, 2.0]), np.array([1.0, 2.7, 2.7, 4.3, -1.0, -0.05])

# The terms, the kind of experiment, and which of its numbers are traced.
CASES = {
    "classical": (FICKIAN, ("pulse",), ("width", "duration")),
    "column": (FICKIAN, ("pulse", "column"), ("duration",)),
    "fractional": (FRACTIONAL, ("pulse",), ("width",)),
    "delay": (DELAY, ("pulse", "column"), ("duration",)),
    "whole": (WHOLE, ("pulse",), ("width",)),
    "classical step": (FICKIAN, ("step", "column", "concentration", "flux"), ()),
    "classical flush": (FICKIAN, ("flush",), ()),
    "fractional lasting": (FRACTIONAL, ("pulse",), ("duration",)),
    "fractional step": (FRACTIONAL, ("step",), ()),
    "delay flush": (DELAY, ("flush",), ()),
    "whole step": (WHOLE, ("step",), ()),
    "delay inflow": (DELAY, ("inflow",), ()),
}
every_case = pytest.mark.parametrize(
    "case", [name if index < 4 else pytest.param(name, marks=slow) for index, name in enumerate(CASES)]
)


@cache
def compiled(case):
    """The readings, and their derivatives by reverse mode, as one function of every number."""
    terms, kind, release = CASES[case]
    inflow = (np.array([0.0, 0.4, 1.5]), np.array([0.2, 1.0, 0.3])) if kind[0] == "inflow" else None

    def reading(values, x, t):
        experiment = Experiment(
            *kind, inflow=inflow, **{name: values[name] for name in ("x0", "t0", *release)}
        )
        params = Params(**{name: values[name] for name in TRANSPORT})
        return transform_solution(experiment, params, x[None], t[None], terms=terms)[0]

    function = jax.jit(jax.vmap(jax.value_and_grad(reading), (None, 0, 0)))
    return lambda values, x=X, t=T: function({k: np.asarray(v, float) for k, v in values.items()}, x, t)


def within(case, values):
    """`values` with the terms that the case lacks switched off."""
    terms = CASES[case][0]
    return (
        values
        | ({} if terms.fractional else {"k_alpha": 0, "beta": 2})
        | ({} if terms.memory else {"k_gamma": 0})
    )


def varied(case):
    terms, _, release = CASES[case]
    space = ("k_alpha", "alpha", "beta", "skew") if terms.fractional else ()
    memory = ("k_gamma", "gamma", "tau") if terms.memory else ()
    return ("k_beta", "velocity", "decay", "retardation", "x0", "t0", *release, *space, *memory)


@every_case
@pytest.mark.parametrize("edge", [None, *EDGES])
def test_derivatives_match_differences_inside_the_ranges_and_on_their_edges(case, edge):
    function, values = compiled(case), within(case, BASE)
    if edge in varied(case):
        values[edge] = EDGES[edge]
    value, slopes = function(values)
    for name in varied(case):
        # One-sided, of fourth order, and into the range.
        step = -2e-3 if name == "beta" else 2e-3
        samples = np.array([function(values | {name: values[name] + n * step})[0] for n in range(5)])
        difference = np.array([-25, 48, -36, 16, -3]) @ samples / (12 * step)
        assert_allclose(
            slopes[name][:5], difference[:5], rtol=1e-4, atol=2e-5 * np.abs(value).max(), err_msg=name
        )


def draw(random):
    """Values from all over the ranges, with their edges, in units of order one."""

    def scale(low, high):
        return 10 ** random.uniform(low, high)

    def order():
        return random.choice([0.01, 0.99, random.uniform(0.01, 0.99)])

    values = {name: random.choice([0, scale(-4, 1), scale(-1, 1)]) for name in EDGES}
    return values | {
        "alpha": order(),
        "gamma": order(),
        "beta": random.choice([1.01, 2, random.uniform(1.01, 2)]),
        "skew": random.choice([-1, 1, random.uniform(-1, 1)]),
        "k_beta": random.choice([0, scale(-5, 2), scale(-2, 1)]),
        "velocity": random.choice([0, -1, 1, scale(-3, 2)]),
        "retardation": scale(-1, 1),
        "x0": 0.0,
        "t0": 0.0,
    }


def in_units(values, length, time):
    def factor(parameter):
        powers = (values.get(power, power) for power in (parameter.length, parameter.time))
        return length ** next(powers) * time ** (next(powers) - parameter.per_time)

    return {name: value * factor(PARAMETERS[name]) for name, value in values.items()}


@every_case
def test_values_and_derivatives_are_finite_everywhere(case):
    random, x, t = (
        np.random.default_rng(5),
        np.array([0, 1, -2, 1e4, 1, 0]),
        np.array([1, 1, 1e3, 1e-6, -1, 0]),
    )
    for _ in range(150):
        length, time = 10 ** random.uniform(-6, 6, 2)
        values = in_units(within(case, draw(random)), length, time)
        results = compiled(case)(values, length * x, time * t)
        assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(results)), (
            values,
            length,
            time,
            results,
        )


@pytest.mark.parametrize("case", [*list(CASES)[:4], pytest.param("whole", marks=slow)])
@pytest.mark.parametrize(("length", "time"), [(1e-6, 1e7), (1e6, 1e-5)])
def test_a_change_of_units(case, length, time):
    values = within(case, BASE)
    scaled = compiled(case)(in_units(values, length, time), length * X, time * T)[0]
    assert_allclose(length * scaled, compiled(case)(values)[0], rtol=1e-7)


@pytest.mark.parametrize("case", ["classical", "fractional", pytest.param("whole", marks=slow)])
def test_mirror_symmetry(case):
    values = within(case, BASE)
    mirrored = values | {name: -values[name] for name in ("velocity", "skew", "x0")}
    assert_allclose(compiled(case)(mirrored, -X)[0], compiled(case)(values)[0], rtol=1e-9)


@slow
def test_forward_mode_and_curvature_agree_with_reverse_mode():
    def reading(gamma):
        params = Params(k_beta=0.4, beta=1.6, k_gamma=0.2, gamma=gamma)
        return transform_solution(Experiment(), params, X[:1], T[:1], terms=WHOLE._replace(delay=False))[0]

    slope_and_curvature = jax.jit(lambda gamma: jax.jvp(jax.value_and_grad(reading), (gamma,), (1.0,)))
    (_, reverse), (forward, curvature) = slope_and_curvature(0.6)
    assert_allclose(forward, reverse, rtol=1e-8)
    above, below = (slope_and_curvature(0.6 + step)[0][1] for step in (1e-3, -1e-3))
    assert_allclose(curvature, (above - below) / 2e-3, rtol=1e-4)


@pytest.mark.costly
def test_snapshots_that_share_their_modes_read_the_same():
    params, times = Params(**{name: BASE[name] for name in TRANSPORT}), np.array([-1.0, 0.9, 5.0])
    x, which = np.tile(np.linspace(-12, 30, 15), 3), np.repeat(np.arange(3), 15)
    shared = jax.jit(lambda p: transform_solution(Experiment(), p, x, times, terms=WHOLE, which=which))(
        params
    )
    assert_allclose(shared, exact(Experiment(), params, x, times[which], WHOLE), rtol=1e-6)


@slow
@pytest.mark.parametrize(
    ("experiment", "reading"),
    [
        (Experiment(concentration="flux"), {}),
        (Experiment(duration=0.7, width=0.4), {}),
        (Experiment(), {"bin_width": 0.8}),
        (Experiment(source="flush"), {}),
    ],
)
def test_uneven_snapshots_in_any_order_match_single_readings_and_their_slopes(experiment, reading):
    random, times = np.random.default_rng(0), np.array([5.0, 0.9, 2.2])
    x, which = random.uniform(-8, 20, 18), random.permutation(np.repeat(np.arange(3), [11, 1, 6]))

    def readings_and_slopes(t, which):
        def read(p):
            c = transform_solution(experiment, p, x, t, terms=WHOLE, which=which, level=1, **reading)
            return c @ np.cos(x), c

        slopes, c = jax.jit(jax.grad(read, has_aux=True))(Params(**{name: BASE[name] for name in TRANSPORT}))
        return c, jax.tree.leaves(slopes)

    for shared, single in zip(
        readings_and_slopes(times, which), readings_and_slopes(times[which], None), strict=True
    ):
        assert_allclose(shared, single, rtol=1e-6, atol=1e-9)


@pytest.mark.costly
def test_many_points_take_bounded_memory():
    def misfit(beta, t):
        params = Params(k_beta=1.0, beta=beta, velocity=1.0)
        return transform_solution(Experiment(), params, jnp.ones_like(t), t, terms=FRACTIONAL).sum()

    t = np.linspace(0.1, 9, 100_001)
    gradient = jax.jit(jax.value_and_grad(misfit)).lower(2.0, t).compile()
    assert gradient.memory_analysis().temp_size_in_bytes < 200e6
    assert_allclose(gradient(2.0, t)[0], stats.norm.pdf(1, t, np.sqrt(2 * t)).sum(), rtol=1e-9)


def test_the_change_of_level_bounds_the_error_on_a_sharp_peak():
    params, x = Params(k_beta=0.004, beta=1.3, skew=0.9, velocity=1), np.linspace(0.9, 1.1, 16)
    truth = exact(Experiment(), params, x, 1, FRACTIONAL)
    coarse, fine = (
        exact(Experiment(), params, x, 1, FRACTIONAL._replace(memory=(FractionalMemory,)), level=n)
        for n in (0, 1)
    )
    error = np.abs(coarse - truth).max()
    assert error > 1e-3 * truth.max()
    assert 0.5 < np.abs(fine - coarse).max() / error < 2


# A Laplace inversion keeps about half of the digits.
@pytest.mark.parametrize(("terms", "error"), [(FRACTIONAL, 1e-6), (DELAY, 1e-4)])
def test_single_precision(terms, error):
    x = np.linspace(-2, 5, 16)
    with jax.enable_x64(False):
        values = exact(Experiment(), Params(k_beta=0.5, velocity=1), x, 1.5, terms)
    assert_allclose(values, stats.norm.pdf(x, 1.5, np.sqrt(1.5)), atol=error)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=slow) for seed in range(1, 8))])
def test_the_grid_converges_to_it(seed):
    low, high = [0, 0.2, 0.2, 1.3, 0, 0.1, 0, -1, -1, 0, 0.7], [0.2, 0.9, 1, 2, 0.4, 0.9, 1.2, 1, 1, 0.2, 2]
    params = Params(*np.random.default_rng(seed).uniform(low, high))
    problem = Problem((-32.0, 32.0), initial=lambda x: jax.scipy.stats.norm.pdf(x) / params.retardation)
    expected = exact(Experiment(width=1.0), params, np.arange(-4.0, 5.0), 2.0, WHOLE, level=2)
    errors = []
    for cells in (2, 8):
        u = solve(problem, params, Grid(64 * cells, 32 * cells, 2.0, stencil="centered")).u[-1]
        errors.append(np.abs(u[28 * cells : 36 * cells + 1 : cells] - expected).max() / expected.max())
    assert errors[1] < min(errors[0] / 4, 3e-3)
