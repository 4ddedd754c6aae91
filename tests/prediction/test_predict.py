from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from plumes import gaussian, riesz
from scipy.special import erfc

import rfaded_jax as rf

CLASSICAL = rf.Params(k_beta=0.5, velocity=1.0)
X, T = np.linspace(-2.0, 6.0, 9), np.array([[1.0], [2.5]])
GRID = rf.Grid(512, 256, 2.5, stencil="centered4")


def below(x, t):
    return erfc((t - x) / np.sqrt(2 * t)) / 2


@pytest.mark.parametrize(("method", "grid", "tolerance"), [("exact", None, 1e-12), ("grid", GRID, 5e-5)])
def test_points_bins_and_cumulative_mass_of_a_classical_pulse(method, grid, tolerance):
    def read(**reading):
        release = rf.Experiment(mass=3.0, x0=0.37, t0=0.1)
        return rf.predict(release, CLASSICAL, X + 0.37, T, method=method, grid=grid, **reading) / 3

    age = T - 0.1
    np.testing.assert_allclose(read(), gaussian(X, age, k_beta=0.5, velocity=1.0), atol=tolerance)
    np.testing.assert_allclose(
        read(bin_width=2.0), (below(X + 1, age) - below(X - 1, age)) / 2, atol=tolerance
    )
    np.testing.assert_allclose(read(cumulative=True), below(X, age), atol=tolerance)


@pytest.mark.costly
def test_the_grid_that_it_chooses_is_good_to_a_thousandth_of_the_peak():
    truth = {"k_alpha": 0.3, "alpha": 0.7, "k_beta": 0.4, "beta": 1.5, "velocity": 1.0}
    expected = riesz(X, T, **truth)
    found = rf.predict(rf.Experiment(), rf.Params(**truth), X, T, method="grid")
    np.testing.assert_allclose(found, expected, atol=1e-3 * expected.max())


@pytest.mark.parametrize(
    ("experiment", "reading"),
    [
        (rf.Experiment(duration=0.8, width=0.3, background=0.2), {}),
        (rf.Experiment(), {"cumulative": True}),
        (rf.Experiment("step", duration=0.7, x0=-0.5), {}),
        (rf.Experiment("flush", c0=2.0, x0=-0.5), {}),
        (rf.Experiment("inflow", inflow=([0.1, 0.5, 1.2], [0.5, 2.0, 0.3]), background=0.3, x0=-0.5), {}),
    ],
    ids=["finite pulse", "cumulative", "finite step", "flush", "inflow"],
)
@pytest.mark.costly
def test_both_methods_read_the_same_with_delay_decay_and_retardation(experiment, reading):
    params = replace(CLASSICAL, k_gamma=0.4, gamma=0.4, tau=0.3, decay=0.2, retardation=1.3)
    x, t = X[2:], np.array([[-1.0], [1.5], [2.5]])
    exact = rf.predict(experiment, params, x, t, **reading)
    np.testing.assert_allclose(rf.predict(experiment, params, x, t, grid=GRID, **reading), exact, atol=2e-3)


@pytest.mark.costly
def test_an_interval_absorbs_as_the_method_of_images_says():
    x = np.linspace(-1.0, 3.0, 9)
    images = sum(
        sign * gaussian(x - shift - 8 * n, 2.0, k_beta=0.5, velocity=0.0)
        for n in range(-3, 4)
        for sign, shift in ((1, 0.0), (-1, -2.0))
    )
    found = rf.predict(rf.Experiment(domain=(-1, 3)), rf.Params(k_beta=0.5), x, 2.0)
    np.testing.assert_allclose(found, images, atol=1e-3 * images.max())


def test_a_problem_is_read_in_bins_and_cumulatively():
    problem, x = rf.Problem((0.0, np.pi), initial=jnp.sin), np.array([0.5, 1.5, 2.5])

    def read(**reading):
        return rf.predict(problem, rf.Params(k_beta=1.0), x, 0.5, grid=rf.Grid(256, 64, 0.5), **reading)

    np.testing.assert_allclose(read(cumulative=True), np.exp(-0.5) * (1 - np.cos(x)), rtol=1e-4)
    np.testing.assert_allclose(read(bin_width=1.0), np.exp(-0.5) * 2 * np.sin(x) * np.sin(0.5), rtol=1e-4)


@pytest.mark.parametrize("grid", [None, rf.Grid(96, 24, 3.0, stencil="centered4")], ids=["exact", "grid"])
@pytest.mark.costly
def test_gradients_in_the_release_and_the_equation_match_finite_differences(grid):
    @jax.jit
    def total(v):
        release = rf.Experiment(mass=v[0], x0=v[1], t0=v[2], width=v[3])
        return jnp.sum(
            rf.predict(release, rf.Params(k_beta=v[4], beta=v[5], velocity=v[6]), X, T, grid=grid) ** 2
        )

    v = np.array([2.0, 0.3, 0.13, 0.4, 0.5, 1.7, 1.0])
    differences = [(total(v + step) - total(v - step)) / 2e-6 for step in 1e-6 * np.eye(7)]
    np.testing.assert_allclose(jax.jit(jax.grad(total))(v), differences, rtol=1e-6)


@pytest.mark.costly
def test_it_warns_where_the_grid_cannot_settle(monkeypatch):
    monkeypatch.setattr("rfaded_jax.prediction.resolution.MOST_CELLS", 1)
    problem = rf.Problem((0.0, 1.0), initial=lambda x: jnp.sin(100 * jnp.pi * x))
    with pytest.warns(RuntimeWarning, match="did not settle"):
        rf.predict(problem, rf.Params(k_beta=1e-5), [0.123, 0.456], 1.0)


@pytest.mark.parametrize(
    ("experiment", "arguments", "message"),
    [
        (rf.Experiment(), {"x": [1.0, 2.0], "t": [1.0, 2.0, 3.0]}, "broadcast"),
        (rf.Experiment(), {"x": np.nan}, "NaN"),
        (rf.Experiment(), {"bin_width": 0.0}, "above 0"),
        (rf.Experiment(), {"bin_width": 1.0, "cumulative": True}, "not both"),
        (rf.Experiment(), {"method": "fast"}, "Unknown method"),
        (rf.Experiment(), {"t": 3.0, "grid": GRID}, "raise t_end"),
        (rf.Experiment(domain=(-1, 1)), {"x": 2.0}, "outside the domain"),
        (rf.Experiment(domain=(0, 2)), {}, "x0 = 0 is not inside"),
        (rf.Experiment("step", "column"), {"x": -1.0}, "outside the column"),
        (rf.Experiment("step", "column"), {"method": "grid"}, "no column inlets"),
        (rf.Experiment("step", (-1, 2)), {}, "no water flows in"),
    ],
)
def test_bad_input_is_refused(experiment, arguments, message):
    with pytest.raises(rf.InputError, match=message):
        rf.predict(experiment, CLASSICAL, **{"x": 1.0, "t": 1.0} | arguments)


def test_a_grid_is_asked_for_where_traced_values_hide_the_scales():
    with pytest.raises(rf.InputError, match="Give grid="):
        jax.grad(lambda k: rf.predict(rf.Experiment(), rf.Params(k_beta=k), 1.0, 1.0, method="grid"))(1.0)
