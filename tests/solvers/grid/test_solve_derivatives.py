"""Derivatives of `solve`, and the fast paths against the plain dense scheme."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from dense_scheme import dense_solve

from rfaded_jax.model.grid import Grid
from rfaded_jax.model.params import TRANSPORT, Params
from rfaded_jax.model.problem import Problem
from rfaded_jax.solvers.grid.solve import solve

slow = pytest.mark.slow


def random_params(rng):
    """The whole ranges, from no transport to stiff or drift-dominated, with the edges."""
    values = {
        "k_alpha": 10 ** rng.uniform(-4, 2),
        "alpha": rng.uniform(0.01, 0.99),
        "k_beta": 10 ** rng.uniform(-6, 3),
        "beta": rng.uniform(1.01, 2),
        "k_gamma": 10 ** rng.uniform(-3, 0.3),
        "gamma": rng.uniform(0.01, 0.99),
        "tau": 10 ** rng.uniform(-3, 0.2),
        "velocity": rng.choice([-1, 1]) * 10 ** rng.uniform(-2, 3),
        "skew": rng.uniform(-1, 1),
        "decay": rng.uniform(0, 2),
        "retardation": rng.uniform(0.5, 4),
    }
    edges = {
        "k_alpha": 0.0,
        "beta": rng.choice([1.01, 2]),
        "k_gamma": 0.0,
        "tau": 0.0,
        "skew": 1.0,
        "k_beta": 0.0,
    }
    values |= {name: edge for name, edge in edges.items() if rng.random() < 0.15}
    return jnp.array([values[name] for name in TRANSPORT])


def disagreements(nx, nt, stencil, memory, draws):
    """The largest relative differences from the dense scheme, in value and in gradient."""
    grid = Grid(nx, nt, 1.0, stencil=stencil, damping=0 if memory else 2)
    problem = Problem(
        (-4, 4),
        initial=lambda x: jnp.exp(-20 * x**2) + (jnp.abs(x - 1) < 0.5),
        history=lambda x, t: jnp.exp(-(x**2)) * jnp.cos(t),
    )
    rng = np.random.default_rng(nx)
    steps = np.array([1, nt // 2, nt])
    probe = rng.uniform(size=(3, nx - 1))

    def compiled(rows):
        def loss(numbers):
            values = dict(zip(TRANSPORT, numbers, strict=True))
            u = rows(Params(**values if memory else values | {"k_gamma": 0.0}))
            return jnp.sum(probe * u), u

        return jax.jit(jax.grad(loss, has_aux=True))

    fast = compiled(lambda p: solve(problem, p, grid, times=steps / nt).u[:, 1:-1])
    dense = compiled(lambda p: dense_solve(problem, p, grid)[steps - 1])
    worst = np.zeros(2)
    for _ in range(draws):
        numbers = random_params(rng)
        for i, (ours, theirs) in enumerate(zip(fast(numbers)[::-1], dense(numbers)[::-1], strict=True)):
            worst[i] = np.maximum(worst[i], np.abs(ours - theirs).max() / np.abs(theirs).max())
    return worst


@pytest.mark.parametrize(
    ("nx", "nt", "stencil", "memory", "draws"),
    [
        (211, 40, "centered", False, 40),
        pytest.param(211, 70, "fbdf2-wsgd", True, 40, marks=slow),
        pytest.param(128, 64, "centered4", False, 100, marks=slow),
        pytest.param(37, 150, "centered4", True, 40, marks=pytest.mark.costly),
        pytest.param(300, 500, "centered", True, 2, marks=slow),
        pytest.param(8, 1000, "centered", True, 20, marks=slow),
        pytest.param(1024, 32, "fbdf2-wsgd", False, 6, marks=slow),
        pytest.param(2100, 26, "centered", False, 2, marks=slow),
    ],
)
def test_fast_and_dense_agree(nx, nt, stencil, memory, draws):
    worst = disagreements(nx, nt, stencil, memory, draws)
    print([f"{value:.0e}" for value in worst])
    assert worst.max() < 1e-9


def everything(numbers, **options):
    """A loss in every parameter, the domain, the last time, and one number in each function."""
    *transport, a, t_end, level, slope, power, inlet = numbers
    problem = Problem(
        (a, 2.0),
        initial=lambda x: level * jnp.exp(-(x**2)),
        history=lambda x, t: jnp.exp(-(x**2)) * (1 + slope * t),
        source=lambda x, t: jnp.cos(x) * t**-power,
        left=lambda t: inlet * t,
        **options,
    )
    u = solve(
        problem, Params(*transport), Grid(24, 20, t_end), points=([-0.7, 0.33, 1.1], [0.31, 0.97, 0.62])
    ).u
    return jnp.sum(u**2)


@pytest.mark.parametrize("options", [{}, pytest.param({"time_derivative": "caputo"}, marks=slow)])
def test_every_gradient_matches_finite_differences(options):
    both = jax.jit(jax.value_and_grad(lambda numbers: everything(numbers, **options)))
    usual = dict(zip(TRANSPORT, (0.3, 0.4, 0.5, 1.6, 0.6, 0.45, 0.23, 0.7, 0.4, 0.2, 1.3), strict=True))
    changes = [{}, {"tau": 0.25}, {"tau": 0.05}, {"tau": 0.1}, {"tau": 0.012}, {"tau": 3.0}, {"beta": 2.0}]
    changes += [{"k_alpha": 0.0, "k_gamma": 0.0}] + ([] if options else [{"tau": 0.0}])
    for change in changes:
        numbers = np.array([*(usual | change).values(), -2.0, 1.0, 1.2, 0.5, 0.3, 0.8])
        gradient = np.asarray(both(numbers)[1])
        for i, step in enumerate(1e-7 * np.eye(len(numbers))):
            if change.get("tau") == 0 and i == TRANSPORT.index("tau"):
                difference = -3 * both(numbers)[0] + 4 * both(numbers + step)[0] - both(numbers + 2 * step)[0]
            else:
                difference = both(numbers + step)[0] - both(numbers - step)[0]
            assert gradient[i] == pytest.approx(float(difference) / 2e-7, rel=1e-6, abs=1e-6), (change, i)


@pytest.mark.parametrize(
    ("nx", "k_gamma", "laplacian"),
    [
        pytest.param(210, 0.0, "riesz", marks=slow),
        (12, 0.0, "riesz"),
        pytest.param(210, 0.5, "riesz", marks=slow),
        pytest.param(12, 0.5, "spectral", marks=slow),
    ],
)
def test_forward_mode_and_hessians(nx, k_gamma, laplacian):
    problem = Problem((-3, 3), initial=lambda x: jnp.exp(-(x**2)), laplacian=laplacian)

    def loss(v):
        params = Params(k_beta=0.5, beta=v[0], k_gamma=k_gamma, gamma=v[1], tau=0.33, velocity=v[1])
        return jnp.sum(solve(problem, params, Grid(nx, 10, 1.0, stencil="centered"), times=0.9).u ** 3)

    point = np.array([1.6, 0.4])
    gradient = jax.jit(jax.jacfwd(loss))
    differences = [(gradient(point + step) - gradient(point - step)) / 2e-4 for step in 1e-4 * np.eye(2)]
    np.testing.assert_allclose(jax.jit(jax.hessian(loss))(point), differences, rtol=1e-6)
