"""Storage zones and tempering on the grid."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from exact_readings import by_talbot, exact, mode_by_talbot
from numpy.testing import assert_allclose

import rfaded_jax as rf

costly, slow = pytest.mark.costly, pytest.mark.slow

PLAIN = rf.Params(k_beta=0.7, retardation=1.3, decay=0.05)
ZONE = replace(PLAIN, exchange=0.9, storage=0.5, storage_decay=0.3)
EVERY = replace(ZONE, exchange2=0.1, storage2=1.2, k_gamma=0.6, gamma=0.4, tempering=0.8, tau=0.75)
RELEASED = rf.Problem((0.0, np.pi), initial=jnp.sin, laplacian="spectral")
LOADED = rf.Problem((0.0, np.pi), history=lambda x, t: jnp.sin(x), laplacian="spectral")
TIMES = np.array([1.125, 2.625])


def mode_error(problem, params, nt):
    loaded = problem.history is not None or problem.time_derivative == "caputo"
    size = 1 if loaded else params.retardation
    truth = [size * mode_by_talbot(params, params.k_beta, t, loaded).real for t in TIMES]
    u = np.asarray(rf.solve(problem, params, rf.Grid(4, nt, 3.0)).u)
    return np.abs(u[(TIMES / 3 * nt).astype(int), 2] - truth).max()


@pytest.mark.parametrize(
    ("problem", "params"),
    [
        (RELEASED, ZONE),
        (RELEASED, replace(ZONE, exchange=1e9, storage=2.0)),
        (RELEASED, replace(ZONE, storage=1e7)),
        pytest.param(LOADED, ZONE, marks=costly),
        pytest.param(LOADED, replace(ZONE, exchange=60.0, storage=2.0), marks=costly),
        pytest.param(replace(RELEASED, time_derivative="caputo"), replace(EVERY, tau=0.0), marks=slow),
        pytest.param(RELEASED, replace(EVERY, exchange=1e5), marks=slow),
        pytest.param(RELEASED, replace(PLAIN, k_gamma=2e3, tempering=1e6), marks=slow),
    ],
)
def test_one_mode_converges_at_second_order(problem, params):
    coarse, fine = (mode_error(problem, params, nt) for nt in (192, 384))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.25)
    assert fine < 5e-6


@costly
def test_the_far_memory_of_a_zone_sets_no_floor_on_a_long_run():
    assert mode_error(RELEASED, replace(ZONE, exchange=60.0, storage=2.0), 24576) < 1e-9


@costly
def test_a_zone_beside_fractional_terms_and_a_delay_converges_to_the_exact_method():
    p = replace(ZONE, k_alpha=0.05, alpha=0.6, k_beta=0.4, beta=1.7, skew=0.5, velocity=0.8)
    p = replace(p, k_gamma=0.4, gamma=0.4, tau=0.75)
    x = np.array([-1.25, 0.0, 1.25, 2.5])
    truth = exact(rf.Experiment(width=1.0), p, x, 2.625, level=1)
    problem = rf.Problem((-80.0, 80.0), initial=lambda x: jnp.exp(-(x**2) / 2) / np.sqrt(2 * np.pi) / 1.3)
    runs = (
        rf.solve(problem, p, rf.Grid(512 * n, 48 * n, 3.0, "centered"), points=(x, 2.625)) for n in (1, 2)
    )
    coarse, fine = (np.abs(run.u - truth).max() for run in runs)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.25)
    assert fine < 3e-3 * truth.max()


@pytest.mark.parametrize(
    "experiment",
    [
        pytest.param(rf.Experiment("step"), marks=costly),
        pytest.param(rf.Experiment("flush"), marks=costly),
        pytest.param(rf.Experiment(duration=2.0), marks=slow),
    ],
)
def test_experiments_with_loss_in_storage_against_talbot(experiment):
    p = replace(EVERY, k_beta=0.15, velocity=0.8, tau=0.0, exchange2=1e6)
    x, t = np.array([-2.0, -0.5, 1.0, 1.0, 4.0]), np.array([5.0, 3.0, 3.0, 6.0, 6.0])
    truth = [by_talbot(experiment, p, *point) for point in zip(x, t, strict=True)]
    found = rf.predict(experiment, p, x, t, grid=rf.Grid(512, 256, 6.0, "centered4"))
    assert_allclose(found, truth, atol=3e-4 * max(truth))


NAMES = ("exchange", "storage", "exchange2", "storage2", "storage_decay", "tempering", "gamma", "tau")


@jax.jit
@jax.value_and_grad
def total(values):
    return rf.solve(LOADED, replace(EVERY, **values), rf.Grid(4, 40, 3.1)).u.sum()


@pytest.mark.parametrize(
    "zeros", [(), ("exchange", "storage2"), ("exchange", "storage", "storage_decay"), ("tempering",)]
)
def test_gradients_against_finite_differences(zeros):
    values = {name: 0.0 if name in zeros else getattr(EVERY, name) for name in NAMES}
    found = total(values)[1]
    for name in NAMES:
        sums = [total(values | {name: values[name] + n * 1e-5})[0] for n in range(3)]
        difference = np.dot([-3, 4, -1], sums) / 2e-5
        if name == "tempering" and not values[name]:
            assert 1 < found[name] / difference < np.inf
        else:
            assert_allclose(found[name], difference, rtol=2e-6, atol=1e-6, err_msg=name)
