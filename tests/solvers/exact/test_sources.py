"""Steps, finite pulses, flushing, inflow curves and columns."""

import mpmath as mp
import numpy as np
import pytest
from adepy.uniform import oneD as adepy
from exact_readings import FICKIAN, FRACTIONAL, MEMORY, WHOLE, by_talbot, exact, gauss_rule
from numpy.testing import assert_allclose
from scipy import special

from rfaded_jax.model.errors import InputError
from rfaded_jax.model.experiment import Experiment
from rfaded_jax.model.params import Params, Terms
from rfaded_jax.solvers.exact.classical import erfcx
from rfaded_jax.solvers.exact.solution import transform_solution

V, D, R, DECAY = 0.8, 0.15, 1.7, 0.06
T = np.array([1.5, 3.0, 4.5, 7.0, 14.0])
WITH = {False: FRACTIONAL, True: WHOLE._replace(delay=False)}


# adepy 0.2.0 is no judge of a flux inlet with decay: its curve overshoots its own plateau.
@pytest.mark.parametrize(
    ("inlet", "solution", "decay"),
    [
        ("concentration", adepy.seminf1, 0.0),
        ("concentration", adepy.seminf1, 0.3),
        ("flux", adepy.seminf3, 0.0),
    ],
)
def test_columns_match_adepy(inlet, solution, decay):
    # adepy's rate acts on the sorbed tracer too.
    expected = solution(1.0, 2.0, T, V, D / V, lamb=decay / R, R=R)
    params = Params(k_beta=D, velocity=V, retardation=R, decay=decay)
    assert_allclose(exact(Experiment("step", "column", inlet), params, 2, T), expected, rtol=1e-6, atol=1e-7)


def test_pulse_matches_adepy():
    expected = adepy.pulse1(3.0 / R, 2.0, T, V, 1.0, D / V, xc=0.5, lamb=DECAY / R, R=R)
    params = Params(k_beta=D, velocity=V, retardation=R, decay=DECAY)
    assert_allclose(exact(Experiment(mass=3.0, x0=0.5), params, 2, T), expected, rtol=1e-12)


def experiments():
    quick = {
        ("pulse", "column", "flux", "resident", 2.0),
        ("step", "line", "flux", "flux", 0.0),
        ("flush", "column", "flux", "resident", 0.0),
        ("pulse", "column", "concentration", "flux", 0.0),
    }
    for source, duration in [("pulse", 0.0), ("pulse", 2.0), ("step", 0.0), ("step", 2.0), ("flush", 0.0)]:
        for domain, inlet in [("line", "flux"), ("column", "flux"), ("column", "concentration")]:
            for reading in ("resident", "flux"):
                case = (source, domain, inlet, reading, duration)
                marks = () if case in quick else pytest.mark.slow
                yield pytest.param(
                    Experiment(*case[:4], duration=duration), marks=marks, id="-".join(map(str, case))
                )


@pytest.mark.parametrize("k_gamma", [0.0, 0.3])
@pytest.mark.parametrize("experiment", list(experiments()))
def test_fickian_experiments_against_talbot(experiment, k_gamma):
    params = Params(k_beta=D, velocity=V, retardation=R, decay=DECAY, k_gamma=k_gamma, gamma=0.4)
    x, t = np.array([2.0, 2.0, 2.0, -0.3 if experiment.domain == "line" else 0.05]), [1.5, 4.5, 14.0, 3.0]
    expected = [by_talbot(experiment, params, *point) for point in zip(x, t, strict=True)]
    assert_allclose(exact(experiment, params, x, t), expected, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(
    ("velocity", "decay"), [(0.0, 0.0), (1e-9, 0.0), (0.0, 1e-9), (-0.5, 0.0), (0.02, 0.0)]
)
def test_step_where_the_closed_form_has_removable_singularities(velocity, decay):
    step, params = (
        Experiment("step", "column", "concentration"),
        Params(k_beta=D, velocity=velocity, decay=decay),
    )
    assert_allclose(
        exact(step, params, 0.7, T[:2]), [by_talbot(step, params, 0.7, t) for t in T[:2]], rtol=1e-11
    )


def test_flushing_keeps_its_relative_accuracy_at_a_high_peclet_number():
    t, params = np.array([0.99, 1.0, 1.02, 1.1]), Params(k_beta=1e-5, velocity=1)
    with mp.workdps(150):
        width = [2 * mp.sqrt(mp.mpf(1e-5) * time) for time in t]
        expected = [
            float(
                1
                - mp.erfc((1 - time) / w) / 2
                - mp.exp(1 / mp.mpf(1e-5)) * mp.erfc((1 + mp.mpf(time)) / w) / 2
            )
            for time, w in zip(t, width, strict=True)
        ]
    assert_allclose(exact(Experiment("flush", "column", "concentration"), params, 1, t), expected, rtol=1e-9)


def test_erfcx_has_no_gap():
    z = np.concatenate([np.linspace(-1, 30, 1000), [1e3, 1e9]])
    assert_allclose(erfcx(z), special.erfcx(z), rtol=1e-13)


@pytest.mark.parametrize(("k_beta", "duration"), [(0.3, 2.0), (1e-3, 2.0), (0.3, 1e-7), (0.3, 50.0)])
@pytest.mark.costly
def test_fractional_finite_pulse_is_the_mean_of_instant_ones(k_beta, duration):
    params = Params(k_beta=k_beta, beta=1.6, skew=-1, velocity=1, decay=0.1)
    t = np.array([3.2, 4.0, 5.9, 9.0])
    edges = t[:, None] - np.minimum(duration, t)[:, None] * np.linspace(1, 0, 201)
    ages, weights = gauss_rule(edges[:, :-1, None], edges[:, 1:, None], 8)
    expected = (exact(Experiment(), params, 3, ages, FRACTIONAL) * weights).sum(axis=(1, 2))
    expected *= np.minimum(duration, t) / duration / weights.sum(axis=(1, 2))
    values = exact(Experiment(duration=np.asarray(duration)), params, 3, t, FRACTIONAL)
    assert_allclose(values, expected, rtol=1e-6)


@pytest.mark.parametrize(
    "experiment",
    [
        Experiment("step", duration=2.0),
        pytest.param(Experiment("flush"), marks=pytest.mark.slow),
        pytest.param(Experiment(concentration="flux"), marks=pytest.mark.slow),
        pytest.param(Experiment(concentration="flux", duration=2.0), marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("memory", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_fractional_methods_reduce_to_the_fickian_ones(experiment, memory):
    params = Params(k_beta=D, velocity=V, retardation=R, decay=DECAY, k_gamma=0.3 * memory, gamma=0.4)
    x, t = [2.0, 2.0, 2.0, -0.3], [1.5, 4.5, 14.0, 3.0]
    expected = [by_talbot(experiment, params, *point) for point in zip(x, t, strict=True)]
    assert_allclose(exact(experiment, params, x, t, WITH[memory]), expected, atol=1e-7)


@pytest.mark.parametrize("memory", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_fractional_flux_carries_the_mass_past_a_station(memory):
    params = Params(k_alpha=0.2, alpha=0.1, k_beta=0.3, beta=1.3, skew=0.6, velocity=-1.5)
    x, times = np.array([-9.0, -4.0, 0.5, 30.0]), np.array([[3 - 1e-4], [3 + 1e-4]])
    before, after = exact(Experiment(), params, x, times, FRACTIONAL, cumulative=True)
    flux = exact(Experiment(concentration="flux"), params, x, 3, WITH[memory])
    assert_allclose(-1.5 * flux, (before - after) / 2e-4, rtol=1e-6)


def test_a_column_holds_all_the_mass_that_entered():
    params, x = Params(k_beta=D, velocity=V, retardation=R), np.array([0.0, 1.0, 60.0])
    column = Experiment(domain="column", mass=3.0)
    inside, weights = gauss_rule(0, 1, 16)
    expected = [0, exact(column, params, inside, 3) @ weights, 3 / R]
    assert_allclose(exact(column, params, x, 3, cumulative=True), expected, atol=1e-9)


def test_bins_of_a_step():
    params, x = Params(k_beta=D, velocity=V), np.array([-1.0, 2.0, 4.0])

    def integral(x):
        z = (x - 3 * V) / np.sqrt(12 * D)
        return np.sqrt(3 * D) * (z * special.erfc(z) - np.exp(-(z**2)) / np.sqrt(np.pi))

    assert_allclose(
        exact(Experiment("step"), params, x, 3, bin_width=1.0), integral(x + 0.5) - integral(x - 0.5)
    )


@pytest.mark.parametrize(
    ("domain", "terms"),
    [("column", FICKIAN), pytest.param("column", MEMORY, marks=pytest.mark.slow), ("line", FRACTIONAL)],
)
@pytest.mark.costly
def test_inflow_is_a_sum_of_steps(domain, terms):
    params = Params(
        k_beta=D, velocity=V, retardation=R, k_gamma=0.3 * bool(terms.memory), beta=2 - 0.4 * terms.skew
    )
    clock, levels = np.array([10.0, 11.0, 11.2, 14.0]), np.array([4.0, 9.0, 5.0, 6.0])
    t = 10.5 + np.array([-1.0, 0.0, 2.5, 6.0, 9.0, 20.0])
    starts, weights = gauss_rule(clock[:-1, None], clock[1:, None], 48)
    rises = weights * (np.diff(levels) / np.diff(clock))[:, None]
    ages = t[:, None] - 0.5 - np.append(starts, 10.0)
    expected = 3 + 2 * exact(Experiment("step", domain), params, 2, ages, terms) @ np.append(rises, 1.0)
    # The same curve through thousands of points.
    fine = np.union1d(clock, np.linspace(10.0003, 13.9997, 3000))
    fed = Experiment(
        "inflow", domain, c0=2.0, t0=0.5, background=3.0, inflow=(fine, np.interp(fine, clock, levels))
    )
    assert_allclose(exact(fed, params, 2, t, terms), expected, rtol=1e-5 if terms.skew else 1e-7)


def test_a_concentration_inlet_reproduces_its_inflow():
    fed = Experiment(
        "inflow", "column", "concentration", x0=1.0, background=0.5, inflow=([0, 1, 2], [1, 3, 2])
    )
    values = exact(fed, Params(k_beta=D, velocity=V), 1, [-1, 0.5, 1, 1.5, 9])
    assert_allclose(values, [0.5, 2, 3, 2.5, 2], rtol=1e-12)


def test_readings_up_to_the_release():
    params, x, t = Params(k_beta=D, velocity=V, retardation=2), [-1.0, 1.0, 1.0], [5.0, 5.0, 4.0]
    shift = {"t0": 5.0, "background": 0.25}
    assert_allclose(exact(Experiment(**shift), params, x, t), 0.25)
    assert_allclose(exact(Experiment("step", **shift), params, x, t), 0.25)
    assert_allclose(exact(Experiment("flush", c0=2.0, **shift), params, x, t), [0.25, 2.25, 2.25])
    profile = np.exp(-0.5) / np.sqrt(2 * np.pi) / 2
    assert_allclose(
        exact(Experiment(width=1.0, **shift), params, x, t), [0.25 + profile, 0.25 + profile, 0.25]
    )


@pytest.mark.parametrize(
    ("experiment", "changes", "options", "message"),
    [
        (Experiment(domain=(-1, 1)), {}, {}, 'Use method "grid"'),
        (Experiment("step", "column"), {"beta": 1.5}, {}, "as in FracFit"),
        (Experiment("step", "column"), {"k_alpha": 0.1}, {}, "k_alpha = 0"),
        (Experiment("step"), {}, {"cumulative": True}, "needs a pulse"),
        (Experiment(concentration="flux"), {}, {"bin_width": 1.0}, "one station"),
        (Experiment("step", concentration="flux"), {"beta": 1.5}, {}, "needs a pulse"),
        (Experiment(concentration="flux"), {"velocity": 0.0}, {}, "needs flow"),
        (Experiment("step", "column"), {"velocity": -1.0}, {}, "positive velocity"),
    ],
)
def test_refusals_name_the_remedy(experiment, changes, options, message):
    params = Params(**{"k_beta": 1.0, "velocity": 1.0, **changes})
    with pytest.raises(InputError, match=message):
        transform_solution(experiment, params, [1.0], [1.0], terms=Terms.of(params), **options)
