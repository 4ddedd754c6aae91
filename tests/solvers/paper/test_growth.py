import math
from dataclasses import replace

import jax
import numpy as np
import pytest

from rfaded_jax.model.errors import InputError
from rfaded_jax.model.experiment import Experiment
from rfaded_jax.model.params import Params
from rfaded_jax.solvers.paper.growth import growth_rate, growth_warnings


def random_params(rng):
    return Params(
        k_alpha=rng.choice([0, 10 ** rng.uniform(-2, 0)]),
        alpha=rng.uniform(0.05, 0.95),
        k_beta=10 ** rng.uniform(-2.5, 0.5),
        beta=rng.choice([2, rng.uniform(1.1, 2)]),
        k_gamma=10 ** rng.uniform(-1, 1.3),
        gamma=rng.uniform(0.03, 0.97),
        tau=10 ** rng.uniform(-1, 0.5),
        velocity=rng.choice([0, rng.normal() * 2]),
        skew=rng.uniform(-1, 1),
        decay=rng.choice([0, rng.uniform(0, 1)]),
        retardation=rng.uniform(0.5, 3),
    )


def with_zones_and_tempering(rng):
    p = random_params(rng)
    decades = {"exchange": (-2, 2), "storage": (-2, 1.5), "exchange2": (-3, 0), "storage2": (-2, 1)}
    values = {name: 10 ** rng.uniform(*span) for name, span in decades.items()}
    values |= {name: rng.choice([0, 10 ** rng.uniform(-3, 2)]) for name in ("storage_decay", "tempering")}
    return replace(p, k_gamma=3 * p.k_gamma, **values)


def roots_to_the_right(p, k, rate):
    """Count the roots with Re s > rate by the argument principle."""
    theta = (
        p.k_alpha * k**p.alpha
        + p.k_beta * k**p.beta * (1 - 1j * p.skew * math.tan(math.pi * p.beta / 2))
        - 1j * p.velocity * k
        + p.decay
    )
    s = rate + 1j * np.sinh(np.linspace(-9, 9, 400_001)) / p.tau
    tempering, inside = p.tempering or 0, s + (p.storage_decay or 0)
    for exchange, storage in ((p.exchange, p.storage), (p.exchange2, p.storage2)):
        theta = theta + (exchange * inside / (inside + exchange / storage) if storage else 0)
    memory = p.k_gamma * ((s + tempering) ** p.gamma - tempering**p.gamma)
    ratio = 1 + memory * np.exp(-s * p.tau) / (p.retardation * s + theta)
    if max(abs(ratio[0] - 1), abs(ratio[-1] - 1)) >= 1:
        return None
    angle = np.unwrap(np.angle(ratio))
    return round((angle[0] - angle[-1]) / (2 * math.pi))


@pytest.mark.parametrize("gamma", [0.05, 0.5, 0.95])
def test_without_drift_growth_starts_at_the_known_threshold(gamma):
    tau, retardation = 2.5, 1.7
    threshold = retardation * (math.pi * (1 + gamma) / 2 / tau) ** (1 - gamma)
    common = {"k_beta": 0.3, "beta": 1.6, "gamma": gamma, "tau": tau, "retardation": retardation}
    assert growth_rate(Params(k_gamma=0.9999 * threshold, **common)) == 0
    assert 0 < growth_rate(Params(k_gamma=1.0001 * threshold, **common)) < 1e-3


@pytest.mark.parametrize(
    "draw", [random_params, pytest.param(with_zones_and_tempering, marks=pytest.mark.slow)]
)
def test_the_rate_of_one_mode_is_the_real_part_of_its_rightmost_root(draw):
    rng = np.random.default_rng(0)
    growing = 0
    for _ in range(40):
        p, k = draw(rng), 10 ** rng.uniform(-1, 1)
        rate, margin = growth_rate(p, [k]), 2e-3 / p.tau
        assert roots_to_the_right(p, k, rate + margin) in (0, None)
        if rate > 2 * margin:
            count = roots_to_the_right(p, k, rate - margin)
            assert count is None or count > 0
            growing += count is not None
    assert growing >= 8


@pytest.mark.parametrize(
    "draw", [random_params, pytest.param(with_zones_and_tempering, marks=pytest.mark.slow)]
)
def test_the_open_line_finds_the_fastest_of_all_wavenumbers(draw):
    rng = np.random.default_rng(1)
    for _ in range(20):
        p = draw(rng)
        scanned = growth_rate(p, np.append(0, np.geomspace(1e-4, 1e4, 8000)))
        assert growth_rate(p) == pytest.approx(scanned, rel=2e-3, abs=1e-9)


@pytest.mark.parametrize(("tempering", "grows"), [(0.1, True), (1e3, False)])
def test_the_warning_heeds_tempering(tempering, grows):
    p = Params(k_beta=1.0, k_gamma=4.0, tau=1.0, tempering=tempering)
    assert bool(roots_to_the_right(p, 0.01, 1e-3)) == grows
    assert len(list(growth_warnings(Experiment(), p, 10.0))) == grows


def test_drift_lowers_the_threshold():
    common = {"k_beta": 0.01, "k_gamma": 0.3, "tau": 1.0}
    assert growth_rate(Params(**common)) == 0
    assert growth_rate(Params(velocity=1.0, **common)) > 0.1


def test_drift_and_delay_without_dispersion_grow_without_bound():
    p = Params(k_gamma=0.1, tau=1.0, velocity=1.0)
    assert growth_rate(p) == math.inf
    slow, fast = (growth_rate(p, np.linspace(k, k + 7, 50)) for k in (1e2, 1e5))
    assert fast > slow + 1


@pytest.mark.parametrize("params", [Params(k_beta=1.0, tau=3.0), Params(k_gamma=50.0, velocity=2.0)])
def test_nothing_grows_without_a_delayed_term(params):
    assert growth_rate(params) == 0


def test_traced_parameters_are_refused():
    with pytest.raises(InputError, match="outside jit"):
        jax.jit(lambda tau: growth_rate(Params(k_gamma=1.0, tau=tau)))(1.0)
