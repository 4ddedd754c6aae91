"""Pulses on the open line, against tabulated values and series in many digits."""

import csv
from itertools import groupby
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
from exact_readings import DELAY, FRACTIONAL, MEMORY, WHOLE, exact, gauss_rule, mode_series, stable_series
from numpy.testing import assert_allclose
from scipy import stats

from rfaded_jax.model.experiment import Experiment
from rfaded_jax.model.params import Params

PULSE = Experiment()


def reference_cases():
    with (Path(__file__).parents[2] / "reference" / "open-line.csv").open() as file:
        rows = [{name: float(value) for name, value in row.items()} for row in csv.DictReader(file)]
    groups = groupby(rows, lambda row: {name: row[name] for name in row if name not in ("x", "t", "c")})
    return [(values, np.array([[r["x"], r["t"], r["c"]] for r in group]).T) for values, group in groups]


@pytest.mark.parametrize(("values", "table"), reference_cases())
def test_reference_values(values, table):
    params = Params(**{name: value for name, value in values.items() if name != "width"})
    terms = WHOLE if params.k_gamma else FRACTIONAL
    x, t, c = table
    assert_allclose(exact(Experiment(width=values["width"]), params, x, t, terms), c, rtol=1e-6)


@pytest.mark.parametrize(
    ("beta", "skew", "x"),
    [
        (1.5, 1.0, [-11.0, -8.0, -4.0, 0.0, 9.0]),  # The light tail falls to 1e-43.
        (1.5, -1.0, [-9.0, 0.5, 6.0, 11.0]),
        (1.5, 1 - 2.0**-30, [-9.0, -7.0, -6.0, -5.0]),  # A light tail gives way to a faint heavy one.
        (2 - 2.0**-30, 0.3, [-14.0, -9.0, 0.0, 8.0, 10.0, 12.0]),
        (2.0, 0.7, [-20.0, 0.0, 3.0, 20.0]),
        (1.2, 1.0, [-7.5, -6.0, -3.0, 3.0]),
    ],
)
def test_tails_keep_their_relative_accuracy(beta, skew, x):
    expected = [stable_series(beta, skew, place) for place in x]
    assert_allclose(
        exact(PULSE, Params(k_beta=1, beta=beta, skew=skew), x, 1, FRACTIONAL), expected, rtol=1e-8
    )


@pytest.mark.parametrize(("skew", "k_alpha", "alpha"), [(1, 0, 0.5), (-1, 0.3, 0.01), (0.4, 2, 0.99)])
def test_orders_at_the_ends_of_their_ranges(skew, k_alpha, alpha):
    lean = skew * np.tan(np.pi * 1.01 / 2)
    x = lean + np.array([-2.0, 0.0, 2.0])
    edges = np.concatenate([[0], np.geomspace(1e-14, 1, 40), np.arange(2, 40)])
    k, weights = (part.ravel() for part in gauss_rule(edges[:-1, None], edges[1:, None], 24))
    expected = np.exp(-1j * np.outer(x, k) - k_alpha * k**alpha - k**1.01 * (1 - 1j * lean)) @ weights
    params = Params(k_alpha=k_alpha, alpha=alpha, k_beta=1, beta=1.01, skew=skew)
    assert_allclose(exact(PULSE, params, x, 1, FRACTIONAL), expected.real / np.pi, rtol=1e-8)


def test_far_tails_follow_their_power_laws():
    x = np.array([-1e9, 1e9])

    def tail(k, order):
        return k * float(mp.gamma(1 + order)) * np.sin(np.pi * order / 2) / np.pi * np.abs(x) ** (-1 - order)

    params = Params(k_alpha=1e-5, alpha=0.9, k_beta=2, beta=1.4, skew=0.5)
    expected = tail(1e-5, 0.9) + tail(2, 1.4) * (1 + 0.5 * np.sign(x))
    assert_allclose(exact(PULSE, params, x, 1, FRACTIONAL), expected, rtol=1e-8)


def test_cumulative_mass_and_bins_are_integrals_of_the_profile():
    params = Params(
        k_alpha=0.1, alpha=0.2, k_beta=0.5, beta=1.3, skew=0.8, velocity=1, decay=0.1, retardation=2
    )
    centres = np.array([-300.0, -2.0, 0.5, 40.0])
    inside, weights = gauss_rule(centres[:, None] - 1, centres[:, None] + 1, 32)
    mass = (exact(PULSE, params, inside, 3, FRACTIONAL) * weights).sum(axis=1)
    assert_allclose(exact(PULSE, params, centres, 3, FRACTIONAL, bin_width=2.0), mass / 2, rtol=1e-8)
    low, high, all_ = exact(
        PULSE, params, [centres - 1, centres + 1, [1e50] * 4], 3, FRACTIONAL, cumulative=True
    )
    assert_allclose(high - low, mass, rtol=1e-7)
    assert_allclose(all_, np.exp(-0.1 * 3 / 2) / 2, rtol=1e-9)


@pytest.mark.parametrize("terms", [FRACTIONAL, MEMORY, DELAY])
@pytest.mark.parametrize("peclet", [0.1, 300.0, 1e5])
def test_every_method_gives_the_gaussian_at_any_peclet_number(terms, peclet):
    deviation = np.sqrt(2 / peclet)
    x = 1 + deviation * np.array([-2, -0.3, 0.1, 1, 5, 12, 25])
    values = exact(PULSE, Params(k_beta=1 / peclet, velocity=1), x, 1, terms)
    assert_allclose(values, stats.norm.pdf(x, 1, deviation), rtol=1e-7)


def test_memory_from_the_front_to_the_late_tail():
    params = Params(k_beta=0.2, velocity=0.12, k_gamma=0.0015, gamma=0.3)
    t = [1200.0, 2000.0, 2600.0, 4000.0, 3e4, 3e7]

    def transform(s):
        root = mp.sqrt(0.12**2 + 0.8 * (s + 0.0015 * s**0.3))
        return mp.exp(300 * (0.12 - root) / 0.4) / root

    with mp.workdps(70):
        expected = [float(mp.invertlaplace(transform, time, method="talbot")) for time in t]
    assert_allclose(exact(PULSE, params, 300, t, MEMORY), expected, rtol=1e-6)


@pytest.mark.parametrize(("k_gamma", "t"), [(0.4, 1.0), (0.4, 2.0), (0.4, 3.01), (0.4, 12.5), (4.0, 6.3)])
def test_total_mass_with_a_delay_at_its_kinks_and_as_it_grows(k_gamma, t):
    params = Params(k_beta=1, velocity=0.3, k_gamma=k_gamma, gamma=0.6, tau=1.0, decay=0.05)
    total = exact(PULSE, params, 1e4, t, DELAY, cumulative=True, level=1)
    assert_allclose(total, mode_series(params, 0.05, t).real, rtol=1e-6)


@pytest.mark.parametrize(("k_gamma", "t"), [(0.5, 0.7), (0.5, 1.0), (0.5, 2.02), (3.0, 4.4)])
def test_gaussian_release_with_a_delay_against_the_series_of_its_modes(k_gamma, t):
    params = Params(k_beta=0.3, velocity=0.8, k_gamma=k_gamma, gamma=0.7, tau=1.0)
    x = np.array([-2.0, 0.0, 1.0, 4.0])
    k, weights = gauss_rule(0, 7, 64)
    modes = np.array([mode_series(params, 0.3 * q**2 - 0.8j * q, t) for q in k])
    expected = (np.exp(-1j * np.outer(x, k) - k**2 / 2) @ (weights * modes)).real / np.pi
    values = exact(Experiment(width=1.0), params, x, t, WHOLE, level=2)
    assert_allclose(values, expected, atol=1e-9 * abs(expected).max())


@pytest.mark.slow
def test_the_two_methods_for_a_delay_agree_on_a_river():
    params = Params(k_beta=240, velocity=28, k_gamma=0.045, gamma=0.86, tau=8.7)
    t = np.linspace(85, 200, 16)
    assert_allclose(
        exact(PULSE, params, 3100, t, DELAY), exact(PULSE, params, 3100, t, WHOLE, level=1), rtol=1e-6
    )
