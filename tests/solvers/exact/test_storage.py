"""Storage zones and tempering in the exact method."""

from dataclasses import replace
from itertools import product

import jax
import mpmath as mp
import numpy as np
import pytest
from adepy.uniform import oneD as adepy
from exact_readings import by_talbot, exact, gauss_rule, mode_by_talbot, uptake
from numpy.testing import assert_allclose
from scipy import special, stats

from rfaded_jax.model.experiment import Experiment
from rfaded_jax.model.params import Params, Terms, values_of
from rfaded_jax.solvers.exact.solution import transform_solution
from rfaded_jax.solvers.exact.traced import traced_solution

costly, slow = pytest.mark.costly, pytest.mark.slow

PLAIN = Params(k_beta=0.15, velocity=0.8, retardation=1.7, decay=0.06)
ZONE = replace(PLAIN, exchange=0.9, storage=0.5)
EVERY = replace(ZONE, exchange2=0.1, storage2=1.2, storage_decay=0.08, k_gamma=0.3, gamma=0.4, tempering=0.25)
X, T = np.array([2.0, 2.0, 2.0, -0.3]), np.array([1.5, 6.0, 20.0, 3.0])


def expected(experiment, params, x, t, **options):
    return [by_talbot(experiment, params, *point, **options) for point in np.broadcast(x, t)]


def experiments():
    quick = {("flush", "column", "flux", "resident", 0.0), ("step", "line", "flux", "flux", 2.0)}
    for (source, duration), (domain, inlet), reading in product(
        [("pulse", 0.0), ("pulse", 2.0), ("step", 0.0), ("step", 2.0), ("flush", 0.0)],
        [("line", "flux"), ("column", "flux"), ("column", "concentration")],
        ["resident", "flux"],
    ):
        case = (source, domain, inlet, reading, duration)
        experiment, marks = Experiment(*case[:4], duration=duration), () if case in quick else slow
        yield pytest.param(experiment, marks=marks, id="-".join(map(str, case)))


@pytest.mark.parametrize("experiment", list(experiments()))
def test_every_source_inlet_and_reading_against_talbot(experiment):
    x = X if experiment.domain == "line" else np.abs(X)
    assert_allclose(exact(experiment, EVERY, x, T), expected(experiment, EVERY, x, T), rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(("inlet", "condition"), [("flux", "cauchy"), ("concentration", "dirichlet")])
def test_two_regions_with_sorption_and_loss_match_adepy(inlet, condition):
    porosity, mobile, density, sorption, transfer, loss, inside = 0.4, 0.7, 1.6, 0.1, 0.08, 0.02, 0.05
    t = np.array([2.0, 4.0, 6.0, 10.0, 25.0])
    medium = {"phi": mobile, "f": mobile, "alfa": transfer, "km": sorption, "kim": sorption}
    theirs = adepy.mpne(
        1.0, 2.0, t, 0.8, 0.2, porosity, density, **medium, lamb=loss, lim=inside, inflowbc=condition
    )
    r = 1 + density * sorption / porosity
    zone = {"exchange": transfer / (mobile * porosity), "storage": r * (1 - mobile) / mobile}
    params = Params(k_beta=0.16, velocity=0.8, retardation=r, decay=r * loss, storage_decay=inside, **zone)
    # adepy inverts by de Hoog's method with an error of 1e-4 of the plateau.
    assert_allclose(exact(Experiment("step", "column", inlet), params, 2, t), theirs, rtol=0, atol=1e-4)


@pytest.mark.parametrize(
    ("exchange", "storage"),
    [(0.5, 10.0), (1e4, 3.0), *(pytest.param(*z, marks=slow) for z in [(1e-3, 1e-3), (3, 0.05), (1e9, 1)])],
)
def test_a_sharp_front_beside_a_slow_or_a_fast_zone(exchange, storage):
    params = Params(k_beta=1e-3, velocity=1.0, exchange=exchange, storage=storage)
    t = (1 + storage * (exchange > 100)) * np.array([0.85, 1.0, 1.1, 1.3, 3.0])
    truth = expected(Experiment(), params, 1.0, t, digits=120)
    assert_allclose(exact(Experiment(), params, 1, t, level=1), truth, rtol=1e-6, atol=1e-10 * max(truth))


@pytest.mark.parametrize("k_beta", [1e-5, 1e-8, 1e-11])
def test_the_spike_of_tracer_that_never_entered_the_zone(k_beta):
    """The judge sums over the time spent moving. The time spent in storage then has Goldstein's density."""
    exchange, storage, deviation = 2.0, 0.5, np.sqrt(2 * k_beta)
    t = np.append(1 + deviation * np.array([-4, -1, 0, 2, 6, 30]), [1.2, 3.0])

    def moving(age):
        return stats.norm.pdf(1, age, deviation * np.sqrt(age)) * np.exp(-exchange * age)

    ages, weights = gauss_rule(1 - 12 * deviation, np.minimum(t, 1 + 12 * deviation)[:, None], 100)
    rate, stored = exchange**2 * ages / storage, t[:, None] - ages
    density = np.sqrt(rate / stored) * special.i1(2 * np.sqrt(rate * stored))
    truth = moving(t) + (weights * moving(ages) * density * np.exp(-exchange / storage * stored)).sum(axis=1)
    params = Params(k_beta=k_beta, velocity=1.0, exchange=exchange, storage=storage)
    # The phase s t reaches 1 / deviation, and is rounded.
    rounding = 1e-12 / deviation * truth.max()
    assert_allclose(exact(Experiment(), params, 1, t, level=1), truth, rtol=1e-6, atol=rounding)


@pytest.mark.parametrize(
    ("gamma", "tempering"), [(0.01, 0.3), (0.99, 1e-6), (0.5, 1e12), pytest.param(0.3, 1e-200, marks=slow)]
)
def test_tempering_from_faint_to_overwhelming(gamma, tempering):
    k_gamma = 0.5 * (1 + tempering) ** (1 - gamma) / gamma
    params = replace(PLAIN, k_gamma=k_gamma, gamma=gamma, tempering=tempering)
    truth = expected(Experiment(), params, X, T, digits=50)
    assert_allclose(exact(Experiment(), params, X, T), truth, rtol=1e-7, atol=1e-10)


@costly
@pytest.mark.parametrize("domain", ["line", pytest.param("column", marks=slow)])
def test_bins_and_cumulative_mass_hold_the_mobile_tracer(domain):
    pulse = Experiment(domain=domain)
    x, weights = gauss_rule(1.0, 3.0, 12)
    mean = expected(pulse, EVERY, x, 6.0) @ weights / 2
    assert_allclose(exact(pulse, EVERY, 2, 6, bin_width=2.0), mean, rtol=1e-7)
    whole = float(mp.invertlaplace(lambda s: 1 / (uptake(EVERY, s)[0] + EVERY.decay), 6, method="talbot"))
    low, high, far = exact(pulse, EVERY, [1, 3, 40], 6, cumulative=True)
    assert_allclose([high - low, far], [2 * mean, whole], rtol=1e-7)


@pytest.mark.parametrize(
    ("domain", "fractional"),
    [
        pytest.param("line", False, marks=costly),
        *(pytest.param(*c, marks=slow) for c in [("column", False), ("line", True)]),
    ],
)
def test_an_inflow_curve_against_talbot(domain, fractional):
    """A ramp from 0 to 2 over 3 units of time is a pulse that lasts, summed over time."""
    ages, weights = gauss_rule(np.array([[3.0], [17.0]]), np.array([[6.0], [20.0]]), 10)
    truth = np.reshape(expected(Experiment("step", domain), EVERY, 2.0, ages), ages.shape) * weights * 2 / 3
    fed = Experiment("inflow", domain, inflow=([0.0, 3.0], [0.0, 2.0]))
    terms = Terms.of(EVERY)._replace(fractional=fractional)
    assert_allclose(exact(fed, EVERY, 2, [6, 20], terms), truth.sum(axis=1), rtol=1e-6)


@pytest.mark.parametrize(
    "experiment",
    [pytest.param(Experiment("flush"), marks=costly), pytest.param(Experiment("step"), marks=slow)],
)
def test_the_sum_of_modes_keeps_the_loss_in_storage(experiment):
    terms = Terms.of(EVERY)._replace(fractional=True)
    assert_allclose(exact(experiment, EVERY, X, T, terms), expected(experiment, EVERY, X, T), atol=1e-7)


@costly
def test_the_sum_of_modes_follows_a_peak_that_a_fast_zone_holds_far_back():
    params = Params(k_beta=3e-3, velocity=1.0, exchange=1e6, storage=50.0)
    x, terms = np.array([0.8, 1.0, 1.15, 2.0]), Terms.of(params)._replace(fractional=True)
    truth = expected(Experiment(), params, x, 51.0, digits=80)
    assert_allclose(exact(Experiment(), params, x, 51, terms, level=1), truth, atol=1e-7 * max(truth))


@slow
def test_the_whole_equation_against_its_modes():
    p = replace(EVERY, k_alpha=0.1, alpha=0.6, beta=1.6, skew=0.5, tau=1.2)
    u, weights = gauss_rule(0.0, 2.7, 64)
    k, x = u**2, np.array([-1.0, 0.5, 1.5, 4.0])
    lean = 1 - 1j * p.skew * np.tan(np.pi * p.beta / 2)
    theta = p.k_alpha * k**p.alpha + p.k_beta * k**p.beta * lean - 1j * p.velocity * k
    modes = np.array([mode_by_talbot(p, rate, 3.0) for rate in theta]) * np.exp(-(k**2) / 2)
    truth = ((modes * 2 * u * weights) @ np.exp(-1j * k[:, None] * x[None])).real / np.pi
    assert_allclose(exact(Experiment(width=1.0), p, x, 3, level=1), truth, rtol=1e-6)


@pytest.mark.parametrize(
    "calming",
    [
        pytest.param({"tempering": 300.0}, marks=costly),
        pytest.param({"exchange": 500.0, "storage": 20.0}, marks=slow),
    ],
)
def test_a_delay_that_would_grow_without_the_new_terms(calming):
    """The Bromwich line must not be placed for growth that is not there."""
    p = Params(k_beta=0.15, velocity=0.8, k_gamma=12.0, tau=0.5, **calming)
    t, step, tempering = np.array([10.0, 30.0, 60.0]), 0.004, p.tempering or 0
    s = 0.03 + 1j * step * (np.arange(500_000) + 0.5)
    q = s + 12 * (np.sqrt(s + tempering) - np.sqrt(tempering)) * np.exp(-0.5 * s)
    q += 500 * s / (s + 25) if p.storage else 0
    root = np.sqrt(0.64 + 0.6 * q)
    truth = (np.exp(t[:, None] * s[None]) @ (np.exp(6 * (0.8 - root) / 0.3) / root)).real * step / np.pi
    assert_allclose(exact(Experiment(), p, 6, t, level=1), truth, rtol=1e-6, atol=1e-9)


NAMES = ("exchange", "storage", "exchange2", "storage2", "storage_decay", "tempering", "k_gamma", "gamma")
FLUSH = Experiment("flush", "column")


@jax.jit
@jax.grad
def slopes(values):
    params = replace(PLAIN, **values)
    return transform_solution(FLUSH, params, X[:3], T[:3], terms=Terms.of(params)).sum()


@pytest.mark.parametrize(
    "zeros",
    [(), ("exchange", "storage2"), ("exchange", "storage", "storage_decay"), ("tempering",), ("k_gamma",)],
)
def test_gradients_against_differences_of_talbot(zeros):
    values = {name: 0.0 if name in zeros else getattr(EVERY, name) for name in NAMES}
    found = slopes(values)

    def total(name, step):
        return sum(
            expected(FLUSH, replace(PLAIN, **values | {name: values[name] + step}), X[:3], T[:3], digits=18)
        )

    here = total("gamma", 0.0)
    for name in NAMES:
        difference = (4 * total(name, 1e-6) - total(name, 2e-6) - 3 * here) / 2e-6
        if name == "tempering" and not values[name]:
            # The true slope is infinite. What stands in for it is finite, and points the same way.
            assert 1 < found[name] / difference < np.inf
        else:
            assert_allclose(found[name], difference, rtol=1e-6, atol=1e-7, err_msg=name)


@jax.jit
def traced(params):
    return traced_solution(Experiment(), params, np.array([0.99, 1.0, 1.02]), np.full(3, 2.0))


@costly
def test_traced_params_with_a_zone_that_is_on_off_or_too_sharp():
    x, on = np.array([0.99, 1.0, 1.02]), Params(k_beta=1e-3, velocity=1.0, exchange=1e4, storage=1.0)
    assert_allclose(traced(on), expected(Experiment(), on, x, 2.0, digits=120), rtol=1e-6)
    off = Params(k_beta=1e-5, velocity=0.5, exchange=1.0, storage=0.0)
    assert_allclose(traced(off), stats.norm.pdf(x, 1, np.sqrt(4e-5)), rtol=1e-9)
    with pytest.warns(RuntimeWarning, match="too sharp"):
        jax.block_until_ready(
            traced(replace(on, k_beta=1e-4, beta=1.6, exchange=1e7, storage=3.0, velocity=2.0))
        )
        jax.effects_barrier()


@slow
@pytest.mark.parametrize("zeros", [(), ("storage", "exchange2", "k_gamma"), ("exchange", "storage")])
def test_the_gradient_of_whole_traced_params(zeros):
    params = replace(EVERY, **dict.fromkeys(zeros, 0.0))
    found = jax.grad(lambda params: traced(params).sum())(params)
    assert np.isfinite(list(values_of(found).values())).all()
    for name in NAMES:
        moved = (replace(params, **{name: getattr(params, name) + n * 1e-5}) for n in range(3))
        sums = [sum(expected(Experiment(), p, [0.99, 1.0, 1.02], 2.0)) for p in moved]
        assert_allclose(
            getattr(found, name), np.dot([-3, 4, -1], sums) / 2e-5, rtol=1e-5, atol=1e-8, err_msg=name
        )
