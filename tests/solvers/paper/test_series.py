import csv
import math
from itertools import groupby
from pathlib import Path

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

from rfaded_jax.model.errors import InputError
from rfaded_jax.model.params import Params
from rfaded_jax.model.problem import Problem
from rfaded_jax.solvers.paper.series import analytical_solution

with (Path(__file__).parents[2] / "reference" / "delay-mode.csv").open() as file:
    CASES = {key: list(rows) for key, rows in groupby(list(csv.reader(file))[1:], lambda r: tuple(r[:6]))}


def spectral(**options):
    return Problem(domain=(0.0, math.pi), laplacian="spectral", **options)


def first_mode(problem, params, t):
    return analytical_solution(problem, params, math.pi / 2, t, modes=2)[:, 0]


@pytest.mark.parametrize("case", CASES, ids="-".join)
def test_one_mode_matches_the_reference(case):
    theta, k_gamma, gamma, tau, slope = map(float, case[1:])
    t, expected = np.array([row[6:] for row in CASES[case]], float).T
    problem = spectral(history=lambda x, t: (1 + slope * t) * jnp.sin(x), time_derivative=case[0])
    params = Params(k_alpha=theta / 4, k_beta=3 * theta / 4, beta=1.7, k_gamma=k_gamma, gamma=gamma, tau=tau)
    np.testing.assert_allclose(first_mode(problem, params, t), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("theta", "k_gamma", "gamma", "tau", "t"),
    [
        (0.1, 1.0, 0.5, 0.5, 80.3),  # The sum over delays cancels twenty digits.
        (1e6, 1.0, 0.5, 1.0, 7.5),
        (2.0, 2.0, 0.9, 0.02, 2.01),
        (0.3, 3.0, 0.4, 1.0, 30.2),  # It grows.
        (0.0, 0.9, 0.97, 1.0, 12.001),
        (50.0, 5.0, 0.05, 0.1, 3.03),
    ],
)
@pytest.mark.filterwarnings("ignore:The delay equation grows")
def test_late_and_stiff_modes_match_a_sum_in_high_precision(theta, k_gamma, gamma, tau, t):
    def term(j):
        age, e = t - j * mpmath.mpf(tau), j * (1 - mpmath.mpf(gamma))
        size = mpmath.mpf(-k_gamma) ** j * age**e * mpmath.rgamma(e + 1)
        return size * mpmath.hyp1f1(j + 1, e + 1, -theta * age)

    with mpmath.workdps(70):
        expected = float(sum(term(j) for j in range(math.ceil(t / tau))))
    params = Params(k_beta=theta, k_gamma=k_gamma, gamma=gamma, tau=tau)
    assert first_mode(spectral(initial=jnp.sin), params, t)[0] == pytest.approx(expected, 1e-9, 1e-14)


@pytest.mark.parametrize("derivative", ["riemann-liouville", "caputo"])
@pytest.mark.parametrize(("gamma", "tau"), [(0.3, 0.7), (0.95, 0.5), (0.5, 0.0), (0.6, 0.03), (0.5, 9.0)])
def test_a_manufactured_solution_with_history_source_and_boundary_values(derivative, gamma, tau):
    p = Params(0.3, 0.6, 0.2, 1.5, k_gamma=0.8, gamma=gamma, tau=tau, decay=0.4, retardation=1.6)
    k = 3 * math.pi / 2

    def shape(x):
        return jnp.sin(k * (x + 1)) + 2 - x / 2

    def exact(x, t):
        return (2 + t + t**2) * shape(x)

    def source(x, t):
        powers = [(2 - tau + tau**2) * (derivative != "caputo"), 1 - 2 * tau, 2]
        memory = sum(c * t ** (n - gamma) / math.gamma(n + 1 - gamma) for n, c in enumerate(powers))
        spread = (p.k_alpha * k**p.alpha + p.k_beta * k**p.beta) * jnp.sin(k * (x + 1)) * (2 + t + t**2)
        return (p.retardation * (1 + 2 * t) + p.k_gamma * memory) * shape(x) + spread + p.decay * exact(x, t)

    problem = Problem(
        domain=(-1.0, 1.0),
        history=exact,
        source=source,
        left=lambda t: exact(-1.0, t),
        right=lambda t: exact(1.0, t),
        laplacian="spectral",
        time_derivative=derivative,
    )
    x, t = np.linspace(-1, 1, 8), np.array([2.1, 0.0, 1e-3, 0.5, 0.71, 1.0])
    np.testing.assert_allclose(
        analytical_solution(problem, p, x, t, modes=8), exact(x, t[:, None]), rtol=1e-9
    )


def test_example_1_matches_its_printed_series():
    problem = spectral(initial=lambda x: x**2 * (math.pi - x))
    x, t, n = np.linspace(0, math.pi, 11), np.array([0.4, 200.0]), np.arange(1.0, 200)
    decay = np.exp(-0.25 * (n**0.4 + n**1.8) * t[:, None])
    expected = decay * (-8 * (-1) ** n - 4) / n**3 @ np.sin(n[:, None] * x[1:-1])
    u = analytical_solution(problem, Params(0.25, 0.4, 0.25, 1.8), x, t)
    np.testing.assert_allclose(u[:, 1:-1], expected, rtol=1e-11)
    assert not u[:, [0, -1]].any()


def test_a_source_that_switches_off():
    problem = spectral(source=lambda x, t: jnp.where(t < 0.77, jnp.sin(x), 0.0))
    expected = [-math.expm1(-1.5) / 3, -math.expm1(-3 * 0.77) / 3 * math.exp(-3 * 1.23)]
    np.testing.assert_allclose(first_mode(problem, Params(k_beta=3.0), [0.5, 2.0]), expected, rtol=1e-9)


def test_a_history_that_jumps():
    """Without transport, B' = -k D^gamma of a unit step at t = 0.63, until t = tau."""
    problem = spectral(history=lambda x, t: jnp.where(t > -0.37, jnp.sin(x), 0.0))
    u = first_mode(problem, Params(k_gamma=0.5, gamma=0.4, tau=1.0), [0.5, 0.9])
    np.testing.assert_allclose(u, [1, 1 - 0.5 * 0.27**0.6 / math.gamma(1.6)], rtol=1e-9)


def test_fick_s_law_needs_no_option_and_a_box_spreads_as_it_should():
    problem = Problem(domain=(-5.0, 6.0), initial=lambda x: jnp.where(jnp.abs(x) < 0.3, 1.0, 0.0))
    x = [0.0, 0.4, 1.0]
    expected = [(math.erf(v + 0.3) - math.erf(v - 0.3)) / 2 for v in x]
    np.testing.assert_allclose(analytical_solution(problem, Params(k_beta=0.25), x, 1.0)[0], expected, 1e-9)


def test_it_computes_in_double_precision_whatever_the_caller_uses():
    with jax.enable_x64(False):
        u = first_mode(spectral(initial=jnp.sin), Params(k_beta=1.0), 1.0)
    assert u[0] == pytest.approx(math.exp(-1), rel=1e-13)


def test_strong_growth_is_reported():
    with pytest.warns(UserWarning, match="rounding error"):
        first_mode(spectral(initial=jnp.sin), Params(k_gamma=9.0, tau=1.0), 20.0)


def test_too_few_modes_are_reported():
    with pytest.warns(UserWarning, match="Raise `modes`"):
        analytical_solution(spectral(left=lambda t: 1.0), Params(k_beta=1.0), 1.0, 1e-5)


@pytest.mark.parametrize(
    ("problem", "params", "x", "t", "message"),
    [
        (Problem(domain=(0.0, 1.0)), Params(k_beta=1.0, beta=1.5), 0.5, 1.0, "differs from the Riesz"),
        (Problem(domain=(0.0, 1.0)), Params(k_alpha=1.0), 0.5, 1.0, "differs from the Riesz"),
        (spectral(), Params(velocity=1.0), 0.5, 1.0, "drift or skew"),
        (spectral(), Params(k_beta=1.0, beta=1.5, skew=0.5), 0.5, 1.0, "drift or skew"),
        (spectral(), Params(), 4.0, 1.0, "x = 4 is out of range"),
        (spectral(), Params(), 1.0, -1.0, "t = -1 is out of range"),
        (spectral(), Params(), [[1.0]], 1.0, "flat list"),
        (spectral(source=lambda x, t: 1 / t), Params(), 1.0, 1.0, "not integrable"),
        (spectral(initial=lambda x: jnp.log(x - 1)), Params(), 1.0, 1.0, "not finite"),
        (spectral(initial=jnp.sin), Params(k_gamma=9.0, tau=1.0), 1.0, 1e4, "overflows"),
        (spectral(initial=jnp.sin), Params(k_gamma=0.99, gamma=0.999, tau=1.0), 1.0, 500.0, "500 delays"),
    ],
)
def test_what_it_does_not_cover_is_refused(problem, params, x, t, message):
    with pytest.raises(InputError, match=message):
        analytical_solution(problem, params, x, t)
