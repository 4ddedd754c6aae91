import jax
import numpy as np
import pytest
from scipy import stats

from rfaded_jax.posterior.sampler.triangular_map import from_standard, learn_map, normal_map, to_standard


def awkward(count):
    """A lopsided parameter, a tight curved ridge along it, and a funnel."""
    rng = np.random.default_rng(0)
    loose, (noise, first, second) = np.log(rng.exponential(size=count)), rng.normal(size=(3, count))
    return np.transpose(
        [0.2 * np.exp(loose) + 0.01 * first, loose, 0.1 * np.exp(0.5 * noise) * second, 0.5 * noise]
    )


@pytest.fixture(scope="module")
def learnt():
    return learn_map(awkward(500), np.array([False, False, False, True]))


def test_ridge_funnel_and_lopsidedness_become_round(learnt):
    w = np.asarray(jax.jit(jax.vmap(to_standard, (None, 0)))(learnt, awkward(2000)))
    np.testing.assert_allclose(np.cov(w.T), np.eye(4), atol=0.2)
    assert np.abs(stats.skew(w)).max() < 0.4
    np.testing.assert_allclose(stats.spearmanr(np.abs(w)).statistic, np.eye(4), atol=0.12)


def test_volume_and_inverse(learnt):
    w = np.array([0.3, -2.0, 1.1, 0.7])
    jacobian, (u, log_volume) = jax.jit(
        jax.jacfwd(lambda w: (from_standard(learnt, w)[0], from_standard(learnt, w)), has_aux=True)
    )(w)
    assert log_volume == pytest.approx(np.linalg.slogdet(jacobian)[1])
    np.testing.assert_allclose(to_standard(learnt, np.asarray(u)), w, atol=1e-3)


def test_normal_rounding_is_a_root_of_the_covariance():
    root = np.array([[1e-3, 0, 0], [5.0, 0.1, 0], [-1.0, 2.0, 0.5]])
    mapping, mean = normal_map(np.arange(3.0), root @ root.T), np.arange(3.0)
    w = np.array([1.0, -2.0, 0.5])
    np.testing.assert_allclose(jax.jit(from_standard)(mapping, w)[0], mean + root @ w, rtol=1e-6)


def test_chains_that_are_stuck_teach_nothing():
    assert learn_map(np.repeat(awkward(4), 100, axis=0), np.zeros(4, bool)) is None
