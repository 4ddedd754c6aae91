"""Fits of synthetic data whose truth is known."""

import jax.numpy as jnp
import numpy as np
import pytest
from plumes import noisy, riesz
from scipy.optimize import curve_fit

import rfaded_jax as rf

FOUR = ("k_alpha", "alpha", "k_beta", "beta")
X, T = np.linspace(-20.0, 20.0, 41), np.array([[0.5], [1.0], [2.0], [4.0]])


def snapshots(seed):
    rng = np.random.default_rng(seed)
    drawn = rng.uniform([0.1, 0.2, 0.3, 1.3], [0.6, 0.8, 1.2, 1.9])
    truth = dict(zip(FOUR, drawn, strict=True))
    return truth, noisy(riesz(X, T, **truth, velocity=rng.uniform(-1, 1)), seed, relative=0.05)


@pytest.mark.parametrize("method", ["exact", pytest.param("grid", marks=pytest.mark.slow)])
@pytest.mark.parametrize("seed", range(10))
def test_the_four_parameters_come_back_within_three_standard_errors(seed, method):
    truth, c = snapshots(seed)
    result = rf.fit(rf.Observations(X, T, c), method=method, starts=3, profile=False)
    assert result.converged
    assert result.method == method
    for name, value in truth.items():
        assert abs(result.values[name] - value) < 3 * result.parameters[name].stderr, name


@pytest.mark.parametrize("method", ["exact", pytest.param("grid", marks=pytest.mark.slow)])
@pytest.mark.parametrize(("length", "time", "amount"), [(1e3, 86400.0, 1e-9), (1e-3, 1.0, 1e6)])
def test_other_units_give_the_same_orders_and_scaled_coefficients(length, time, amount, method):
    _, c = snapshots(0)
    options = {"method": method, "starts": 3, "profile": False}
    plain = rf.fit(rf.Observations(X, T, c), **options)
    scaled = rf.fit(rf.Observations(X * length, T * time, c * amount), **options)
    v = scaled.values
    factors = {"alpha": 1, "beta": 1, "velocity": length / time, "mass": length * amount}
    factors |= {"k_alpha": length ** v["alpha"] / time, "k_beta": length ** v["beta"] / time}
    for name, factor in factors.items():
        assert v[name] / factor == pytest.approx(plain.values[name], rel=1e-5), name
    assert scaled.parameters["alpha"].stderr == pytest.approx(plain.parameters["alpha"].stderr, rel=1e-4)
    assert len(scaled.warnings) == len(plain.warnings)


@pytest.mark.parametrize("method", ["exact", pytest.param("grid", marks=pytest.mark.slow)])
@pytest.mark.costly
def test_memory_and_delay_come_back_from_a_curve_that_the_other_method_made(method):
    truth = {"k_beta": 0.5, "velocity": 3.0, "k_gamma": 0.5, "gamma": 0.6, "tau": 0.4}
    t = np.linspace(1.0, 7.0, 63)
    other = rf.Grid(512, 1024, 7.0, stencil="centered4") if method == "exact" else None
    c = np.asarray(rf.predict(rf.Experiment(), rf.Params(**truth), 6.0, t, grid=other))
    result = rf.fit(rf.Observations(6.0, t, noisy(c, 1, relative=0.02)), "delay", noise="sqrt", method=method)
    assert result.converged
    for name, value in truth.items():
        assert abs(result.values[name] - value) < 3 * result.parameters[name].stderr < 0.3 * value, name


@pytest.mark.costly
def test_a_problem_with_its_own_source_and_parameters_is_fitted():
    def problem(params, height, feed):
        return rf.Problem(
            (0.0, np.pi), initial=lambda x: height * jnp.sin(x), source=lambda x, t: feed * jnp.sin(x)
        )

    x, t = np.linspace(0.3, 2.8, 8), np.array([[0.2], [0.6], [1.2], [2.5]])

    def formula(_, k, height, feed):
        return ((height * np.exp(-k * t) + feed * (1 - np.exp(-k * t)) / k) * np.sin(x)).ravel()

    c = noisy(formula(None, 0.8, 2.0, 0.5), 0, absolute=0.01).reshape(4, 8)
    options = {"problem": problem, "extra": {"height": 1.0, "feed": (1.0, 0.0, 10.0)}, "noise": "gaussian"}
    result = rf.fit(rf.Observations(x, t, c), "ade", fix={"velocity": 0.0}, **options)
    assert (result.converged, result.method) == (True, "grid")
    assert result.shift < 0.25
    values, covariance = curve_fit(formula, c.ravel(), c.ravel(), [0.8, 2.0, 0.5])
    for name, value, error in zip(
        ("k_beta", "height", "feed"), values, np.diag(covariance) ** 0.5, strict=True
    ):
        assert result.values[name] == pytest.approx(value, abs=0.25 * error), name
        assert result.parameters[name].stderr == pytest.approx(error, rel=0.01), name
    assert result.predict(np.pi / 2, 10.0) == pytest.approx(0.5 / 0.8, rel=0.03)
