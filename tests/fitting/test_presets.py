"""Each model preset recovers the truth from a small synthetic data set that the package did not make."""

from types import SimpleNamespace

import numpy as np
from exact_readings import gauss_rule, mode_series
from plumes import gaussian, noisy, riesz
from scipy.stats import levy_stable

import rfaded_jax as rf

X, T = np.linspace(-6.0, 9.0, 16), np.array([[1.0], [2.5]])
STATION, TIMES = 6.0, np.linspace(1.0, 7.0, 32)


def at_station(k_beta, velocity, k_gamma, gamma, tau=0.0):
    """A unit pulse with Fick's law and memory: its Laplace transform, summed along Bromwich's line."""
    step = 0.1
    s = 0.3 + 1j * step * (np.arange(4000) + 0.5)
    root = np.sqrt(velocity**2 + 4 * k_beta * (s + k_gamma * s**gamma * np.exp(-s * tau)))
    transform = np.exp(STATION * (velocity - root) / (2 * k_beta)) / root
    return (np.exp(TIMES[:, None] * s) @ transform).real * step / np.pi


def with_every_term(k_alpha, alpha, k_beta, beta, velocity, **memory):
    """Snapshots of a unit pulse: the Fourier integral of its modes, in k = u^2 to smooth the origin."""
    u, weights = gauss_rule(0.0, 4.5, 128)
    k = u**2
    thetas = k_alpha * k**alpha + k_beta * k**beta - 1j * velocity * k
    modes = np.array([[mode_series(SimpleNamespace(**memory), z, t) for z in thetas] for t in T.ravel()])
    return ((modes * 2 * u * weights) @ np.exp(-1j * k[:, None] * X)).real / np.pi


def assert_recovered(model, truth, x, t, c, noise=0.002, starts=2, method="exact"):
    """Fit `c` with noise of this share of its peak. Each error must be small, and cover the truth."""
    data = rf.Observations(x, t, noisy(c, 0, absolute=noise * c.max()))
    result = rf.fit(data, model, noise="gaussian", method=method, starts=starts, profile=False)
    assert (result.converged, result.method) == (True, method)
    assert set(result.free) == {*truth, "mass", "noise_absolute"}
    for name, value in (truth | {"mass": 1.0}).items():
        assert abs(result.values[name] - value) < 4 * result.parameters[name].stderr < 0.5 * value, name


def test_ade():
    truth = {"k_beta": 0.8, "velocity": 0.7}
    assert_recovered("ade", truth, X, T, gaussian(X, T, **truth))


def test_ade_on_the_grid():
    truth = {"k_beta": 0.8, "velocity": 0.7}
    assert_recovered("ade", truth, X, T, gaussian(X, T, **truth), noise=0.01, method="grid")


def test_riesz():
    truth = {"k_alpha": 0.3, "alpha": 0.6, "k_beta": 0.8, "beta": 1.7, "velocity": 0.7}
    assert_recovered("riesz", truth, X, T, riesz(X, T, **truth), noise=0.001)


def test_skewed():
    truth = {"k_beta": 0.8, "beta": 1.6, "skew": 0.5, "velocity": 0.7}
    c = levy_stable.pdf(X, 1.6, 0.5, loc=0.7 * T, scale=(0.8 * T) ** (1 / 1.6))
    assert_recovered("skewed", truth, X, T, c)


def test_memory():
    truth = {"k_beta": 0.5, "velocity": 3.0, "k_gamma": 0.5, "gamma": 0.6}
    assert_recovered("memory", truth, STATION, TIMES, at_station(**truth), noise=0.0002, starts=5)


def test_delay():
    truth = {"k_beta": 0.5, "velocity": 3.0, "k_gamma": 0.5, "gamma": 0.6, "tau": 0.4}
    assert_recovered("delay", truth, STATION, TIMES, at_station(**truth), starts=6)


def test_rfaded():
    truth = {"k_alpha": 0.3, "alpha": 0.6, "k_beta": 0.8, "beta": 1.7, "velocity": 0.7}
    truth |= {"k_gamma": 0.4, "gamma": 0.5, "tau": 0.7}
    assert_recovered("rfaded", truth, X, T, with_every_term(**truth), noise=0.0002, starts=5)
