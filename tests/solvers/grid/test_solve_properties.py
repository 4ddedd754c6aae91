"""Seeded properties of `solve`. They share one grid, and so one or two compilations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from rfaded_jax.model.grid import Grid
from rfaded_jax.model.params import Params
from rfaded_jax.model.problem import Problem
from rfaded_jax.solvers.grid.solve import solve

SEEDS = range(8)


def draw(seed):
    rng = np.random.default_rng(seed)
    values = dict(
        zip(("k_alpha", "k_beta", "k_gamma", "decay", "tau"), rng.uniform(0.02, 0.8, 5), strict=True)
    )
    values |= dict(zip(("alpha", "gamma"), rng.uniform(0.01, 0.99, 2), strict=True))
    values |= dict(zip(("velocity", "skew"), rng.uniform(-1, 1, 2), strict=True))
    return values | {"beta": rng.uniform(1.01, 2), "retardation": rng.uniform(0.5, 3)}


def run(values, domain=(-3.0, 3.0), t_end=1.0, **functions):
    given = {name: lambda *_: 0.0 for name in ("initial", "history", "source", "left", "right")} | functions
    return np.asarray(solve(Problem(domain, **given), Params(**values), Grid(48, 40, t_end)).u)


DATA = {
    "initial": lambda x: np.exp(-np.square(x - 0.5)),
    "history": lambda x, t: np.exp(-np.square(x + 1)) * np.cos(t),
    "source": lambda x, t: np.sin(np.add(x, 1)) * np.power(t, -0.4),
    "left": np.sin,
    "right": np.square,
}


@pytest.mark.parametrize("seed", SEEDS)
def test_mirror_symmetry(seed):
    values = draw(seed)
    mirrored = {
        name: lambda x, *t, name=name: DATA[name](-x, *t) for name in ("initial", "history", "source")
    }
    turned = values | {"velocity": -values["velocity"], "skew": -values["skew"]}
    found = run(turned, **mirrored, left=DATA["right"], right=DATA["left"])
    np.testing.assert_allclose(found[:, ::-1], run(values, **DATA), atol=1e-10)


@pytest.mark.parametrize("seed", SEEDS)
def test_linearity_in_the_source_and_the_other_data(seed):
    values = draw(seed)
    parts = {name: run(values, **{name: function}) for name, function in DATA.items()}
    np.testing.assert_allclose(sum(parts.values()), run(values, **DATA), atol=1e-10)
    both = run(values, source=lambda x, t: 2 * DATA["history"](x, t) - 3 * DATA["source"](x, t))
    np.testing.assert_allclose(
        both, 2 * run(values, source=DATA["history"]) - 3 * parts["source"], atol=1e-10
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_a_change_of_units(seed):
    v = draw(seed)
    length, time, level = 10.0 ** np.random.default_rng(seed).integers(-9, 9, 3)
    units = {"k_alpha": length ** v["alpha"], "k_beta": length ** v["beta"], "k_gamma": time ** v["gamma"]}
    units |= {"velocity": length, "decay": 1.0, "tau": time**2}
    found = run(
        v | {name: v[name] * unit / time for name, unit in units.items()},
        (-3 * length, 3 * length),
        time,
        initial=lambda x: level * DATA["initial"](x / length),
        history=lambda x, t: level * DATA["history"](x / length, t / time),
        source=lambda x, t: level / time * DATA["source"](x / length, t / time),
        left=lambda t: level * DATA["left"](t / time),
        right=lambda t: level * DATA["right"](t / time),
    )
    np.testing.assert_allclose(found / level, run(v, **DATA), atol=1e-9)


@pytest.mark.parametrize("seed", SEEDS)
def test_mass_is_conserved_but_for_what_jumps_out(seed):
    """On the open line nothing is lost. Beyond +-L a heavy tail holds a known share, here under 1%."""
    v = draw(seed) | {"k_gamma": 0.0, "decay": 0.0}
    v |= {"k_alpha": v["k_alpha"] / 100, "beta": max(v["beta"], 1.2)}
    half = 400.0
    problem = Problem((-half, half), initial=lambda x: np.exp(-np.square(x) / 8) / np.sqrt(8 * np.pi))
    solution = solve(problem, Params(**v), Grid(1024, 16, 1.0, stencil="centered"))
    mass = np.trapezoid(solution.u, solution.x)
    orders, strengths = np.array([v["alpha"], v["beta"]]), np.array([v["k_alpha"], v["k_beta"]])
    tails = (
        2 / np.pi * np.exp(jax.lax.lgamma(orders)) * np.sin(np.pi * orders / 2) * strengths * half**-orders
    )
    np.testing.assert_allclose(mass, np.exp(-tails.sum() / v["retardation"] * solution.t), atol=2e-6)


def test_any_parameters_in_range_give_finite_values_and_gradients():
    problem = Problem((-3, 3), initial=lambda x: 1.0 * (jnp.abs(x) < 0.1))
    grid = Grid(32, 20, 1.0, stencil="centered", damping=2)
    both = jax.jit(jax.value_and_grad(lambda p: jnp.sum(solve(problem, p, grid).u ** 2)))
    near = (1e-9, 0.5, 1 - 1e-9)
    choices = {"alpha": near, "gamma": near, "beta": (1 + 1e-4, 1.5, 2.0), "skew": (-1.0, 0.0, 1.0)}
    choices |= dict.fromkeys(("k_alpha", "k_beta", "decay"), (0.0, 1e-300, 1.0, 1e8))
    choices |= {"k_gamma": (0.0, 1e-300, 1.0, 30.0), "tau": (0.0, 1e-300, 0.05, 0.07, 1.0, 1e30)}
    choices |= {"velocity": (-1e5, 0.0, 1.0), "retardation": (0.01, 1.0, 1e8)}
    rng = np.random.default_rng(0)
    for _ in range(400):
        params = Params(**{name: rng.choice(options) for name, options in choices.items()})
        assert np.isfinite(jax.tree.leaves(both(params))).all(), params
