"""The search finds a zone that does most of the spreading, though plain dispersion is a minimum too."""

import numpy as np
import pytest

import rfaded_jax as rf


@pytest.mark.parametrize("seed", range(100, 116))
def test_a_two_region_column_is_fitted_to_its_noise(seed):
    random = np.random.default_rng(seed)
    k_beta, exchange, duration = np.exp(random.uniform(np.log([0.25, 0.1, 1]), np.log([3, 0.6, 8])))
    storage, t = random.uniform(0.15, 0.5), np.linspace(0.25, 12 + 2 * duration, 60)
    truth = rf.Params(
        velocity=5.0, k_beta=k_beta, retardation=1 - storage, storage=storage, exchange=exchange
    )
    feed = rf.Experiment("step", "column", concentration="flux", c0=100.0, duration=duration)
    clean = np.asarray(rf.predict(feed, truth, 20.0, t))
    c = random.normal(clean, 0.5)
    fix = {"c0": 100, "velocity": 5, "total_retardation": 1}
    fit = rf.fit(
        rf.Observations(20.0, t, c), "storage", experiment=feed, fix=fix, noise="gaussian", profile=False
    )
    assert fit.sse <= np.sum((c - clean) ** 2)
