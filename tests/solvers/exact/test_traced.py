"""The exact method inside a caller's own transformations."""

import warnings

import jax
import numpy as np
import pytest
from exact_readings import DELAY, exact
from numpy.testing import assert_allclose
from scipy import stats

from rfaded_jax.model.experiment import Experiment
from rfaded_jax.model.params import Params
from rfaded_jax.solvers.exact.traced import traced_solution

X = np.array([0.99, 1.0, 1.02])


@jax.jit
def reading(params):
    return traced_solution(Experiment(), params, X, np.ones(3))


@pytest.mark.costly
def test_terms_that_are_zero_cost_no_accuracy_on_a_sharp_peak():
    plain, held = Params(k_beta=1e-5, velocity=1.0), Params(k_beta=1e-5, velocity=1.0, k_gamma=1e-3)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_allclose(reading(plain), stats.norm.pdf(X, 1, np.sqrt(2e-5)), rtol=1e-9)
        assert_allclose(reading(held), exact(Experiment(), held, X, 1, DELAY, level=1), rtol=1e-6)
        jax.block_until_ready(reading(Params(k_beta=0.05, beta=1.6, velocity=1.0, k_gamma=0.1)))


def test_a_peak_that_is_too_sharp_is_reported():
    with pytest.warns(RuntimeWarning, match="too sharp"):
        jax.block_until_ready(reading(Params(k_beta=1e-4, beta=1.6, velocity=1.0, k_gamma=1e-3)))
        jax.effects_barrier()


@pytest.mark.slow
@pytest.mark.parametrize("k_gamma", [0.0, 0.2])
def test_derivatives_in_the_absent_terms_are_kept(k_gamma):
    values = {"k_beta": 0.3, "velocity": 1.0, "k_gamma": k_gamma, "k_alpha": 0.0, "beta": 2.0}
    slopes = jax.grad(lambda params: reading(params).sum())(Params(**values))
    for name, value in values.items():
        step = -1e-3 if name == "beta" else 1e-3
        sums = [reading(Params(**values | {name: value + n * step})).sum() for n in range(3)]
        assert_allclose(
            getattr(slopes, name), np.dot([-3, 4, -1], sums) / (2 * step), rtol=1e-3, err_msg=name
        )
