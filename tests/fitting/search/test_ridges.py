"""Intervals where the misfit has a long valley or a narrow spike, on a separately inverted transform."""

import numpy as np
import pytest
from plumes import noisy
from scipy import optimize, stats

import rfaded_jax as rf

pytestmark = pytest.mark.costly
T = np.geomspace(0.4, 4.0, 50)
S = 1.0 + 0.25j * np.arange(4000)


def invert(transform):
    """The trapezoid rule on a vertical line."""
    return 0.25 / np.pi * (np.exp(np.outer(T, S)) @ transform - np.exp(T) * transform[0] / 2).real


def curve(gamma, k_gamma, k_beta, velocity, mass, retardation=1.0):
    """A pulse with memory at x = 1."""
    root = np.sqrt(velocity**2 + 4 * k_beta * (retardation * S + k_gamma * S**gamma))
    return invert(mass * np.exp((velocity - root) / (2 * k_beta)) / root)


def column(gamma, k_gamma, tau, k_beta, velocity, c0):
    """A step through a flux inlet, with a delay, at x = 1."""
    root = np.sqrt(velocity**2 + 4 * k_beta * (S + k_gamma * S**gamma * np.exp(-S * tau)))
    return invert(c0 / S * 2 * velocity / (velocity + root) * np.exp((velocity - root) / (2 * k_beta)))


def fitted(c, **options):
    sigma = np.hypot(0.03 * c, 0.002)
    return rf.fit(rf.Observations(1.0, T, c, sigma=sigma), "memory", **options), sigma


def test_an_order_is_followed_back_from_the_far_end_of_a_ridge():
    # Without du/dt, the best k_gamma is infinite. Finite ones fit almost as well, with a far lower gamma.
    c = curve(0.985, 1.0, 0.02, 1.0, 1.0, retardation=0.0)
    far = {"gamma": 0.985, "k_gamma": 1e7, "k_beta": 2e5, "velocity": 1e7, "mass": 1e7}
    result, sigma = fitted(c, start=far, starts=1)
    assert result.values["k_gamma"] > 1000
    end = result.parameters["gamma"].interval[0]
    held = optimize.least_squares(lambda p: (curve(end, *np.exp(p)) - c) / sigma, np.log([0.1, 0.02, 1, 1]))
    assert 2 * held.cost == pytest.approx(stats.chi2(1).ppf(0.95), rel=0.15)


def test_a_tight_parameter_is_profiled_when_it_leans_on_a_loose_one():
    c = curve(0.6, 0.03, 0.02, 1.0, 1.0)
    result, sigma = fitted(c)
    for end in result.parameters["velocity"].interval:
        held = optimize.least_squares(
            lambda p, end=end: (curve(p[0], p[1], p[2], end, p[3]) - c) / sigma,
            [0.6, 0.03, 0.02, 1.0],
            bounds=([0.01, 0, 0, 0], [0.99, np.inf, np.inf, np.inf]),
        )
        assert 2 * held.cost == pytest.approx(stats.chi2(1).ppf(0.95), rel=0.15)


@pytest.mark.parametrize("seed", [1, 12], ids=["a broad optimum", "a broad plateau"])
def test_ripples_that_follow_the_noise_give_no_confident_interval(seed):
    truth = {"gamma": 0.5, "k_gamma": 0.2, "tau": 0.08, "k_beta": 0.01, "velocity": 1.0, "c0": 1.0}
    data = rf.Observations(1.0, T, noisy(column(**truth), seed, relative=0.03, absolute=0.003))
    result = rf.fit(data, "delay", domain="column", source="step")
    for name, value in truth.items():
        lower, upper = result.parameters[name].interval
        assert lower <= value <= upper, name
    assert any("is broader, and so the more probable" in warning for warning in result.warnings)
