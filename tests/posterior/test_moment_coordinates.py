"""The sampler's coordinates for reaches with zones leave the posterior as it is."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import rfaded_jax as rf
from rfaded_jax.api.request import prepare
from rfaded_jax.likelihood.setup import set_up
from rfaded_jax.likelihood.zone_moments import ZoneMoments
from rfaded_jax.posterior.priors import state_priors
from rfaded_jax.posterior.sampler.nuts import Zones, jump_zones

ONE = ZoneMoments(*np.array([[9.0], [11.0], [1.0]]))


def river(count, seed=0):
    ends = 10.0 * np.arange(1, count + 1)
    t = ends[:, None] * 1.2 + np.sqrt(ends)[:, None] * np.linspace(-2, 4, 30)
    speed = 1 + 0.1 * np.cos(np.arange(count))
    truth = rf.Params(k_beta=0.1, velocity=speed, exchange=0.15, storage=0.2, decay=0.01 * (ends > 10))
    c = np.asarray(rf.predict(rf.Experiment(), truth, ends[:, None], t, reaches=ends))
    return rf.Observations(ends[:, None], t, np.random.default_rng(seed).normal(c, 0.001)), speed


def test_the_map_is_inverted_and_its_volume_is_that_of_its_jacobian():
    def logs(u):
        return jnp.log(ONE.numbers(u[:, None])[0][:, 0])

    points = np.random.default_rng(0).normal(0, [4, 5, 2, 1, 2], (200, 5))
    values, volumes = jax.jit(jax.vmap(lambda u: ONE.numbers(u[:, None])))(points)
    back = np.array([ONE.moments(each)[:, 0] for each in np.asarray(values)])
    assert back == pytest.approx(points, abs=1e-6)
    jacobians = jax.jit(jax.vmap(jax.jacfwd(logs)))(points)
    assert np.asarray(volumes)[:, 0] == pytest.approx(np.linalg.slogdet(jacobians)[1], abs=1e-6)


def test_a_fast_zone_gives_the_classical_moments():
    # In units in which the reach is 9 long and its classical plume has k_beta = 1 / 9 and a variance of 2.
    exchange, storage, k_beta, velocity, decay = 50.0, 0.3, 0.2, 1.5, 0.02
    held = 1 + storage / (1 + storage / exchange)
    numbers = np.array([9 * exchange, storage, 9 * k_beta / held, velocity / held, 9 * decay / held])
    u = ONE.moments(numbers[:, None])[:, 0]
    mobile = 9 / velocity
    variance = 2 * mobile * (k_beta * (1 + storage) ** 2 / velocity**2 + storage**2 / exchange)
    assert np.exp(u[2:]) == pytest.approx(
        [variance / 2, mobile * (1 + storage) / 9, decay * mobile], rel=1e-4
    )


def test_the_priors_are_the_same_in_both_coordinates():
    calibration = set_up(*prepare(river(2)[0], model="storage", reaches="stations", noise="gaussian")[:2])
    priors = state_priors(calibration, None)
    assert len(priors.zones) == 2

    def densities(priors, values):
        """The log density of the parameters themselves."""

        def unfold(u):
            return priors.vector(priors.values(u), jnp)

        u = np.array([priors.fold(each)[0] for each in values])
        return jax.jit(
            jax.vmap(lambda u: priors.unfold(u)[1] - jnp.linalg.slogdet(jax.jacfwd(unfold)(u))[1])
        )(u)

    plain = replace(priors, moments=None, linked={})
    points = np.random.default_rng(0).normal(0.3, 0.7, (4, len(priors.names)))
    values = [dict(zip(plain.names, plain.vector(plain.values(u)), strict=True)) for u in points]
    assert np.asarray(densities(priors, values)) == pytest.approx(
        np.asarray(densities(plain, values)), abs=1e-6
    )


@pytest.mark.parametrize("seen", [None, np.random.default_rng(0).normal([1, -1], [0.8, 2], (300, 2))])
def test_jumps_give_two_modes_their_shares(seen):
    """Even if the warm-up has `seen` only the lesser mode, and that badly."""

    def density(u):
        heights = (
            jnp.log(jnp.array([0.8, 0.2])) - jnp.sum((u[None] - np.array([[-4, 1], [2, -2]])) ** 2, 1) / 2
        )
        return jax.nn.logsumexp(heights)

    def step(u, key):
        return 2 * (jump_zones(density, u, Zones.of(np.array([[0, 1]]), seen), key),)

    chain = np.asarray(jax.lax.scan(step, jnp.zeros(2), jax.random.split(jax.random.key(0), 40_000))[1])
    share = 0.8 * stats.norm.sf(3) + 0.2 * stats.norm.cdf(3)
    assert np.mean(chain[:, 0] > -1) == pytest.approx(share, abs=0.02)
    assert chain[chain[:, 0] < -1].mean(axis=0) == pytest.approx([-4, 1], abs=0.05)


@pytest.mark.costly
def test_two_reaches_with_zones_converge_on_their_truth():
    data, speed = river(2)
    posterior = rf.sample(data, "storage", reaches="stations", noise="gaussian")
    assert posterior.converged
    for number, true in enumerate(speed, 1):
        marginal = posterior.parameters[f"velocity[reach={number}]"]
        assert abs(marginal.mean - true) < 3 * marginal.sd
