"""Traces that are kept on disk are found again, and never stand in for other code."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import rfaded_jax as rf
from rfaded_jax.prediction.exported import jit_and_keep

X = np.arange(3.0)


@pytest.fixture(autouse=True)
def folder(tmp_path):
    before = jax.config.jax_compilation_cache_dir
    jax.jit(jnp.sin)(X)  # JAX settles its own folder at the first compilation.
    jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    yield
    jax.config.update("jax_compilation_cache_dir", before)


def test_a_trace_serves_its_own_identity_and_shape_alone():
    pulse, step = (jax.tree.structure(rf.Experiment(source)) for source in ("pulse", "step"))
    np.testing.assert_allclose(jit_and_keep(jnp.sin, pulse)(X), np.sin(X))
    np.testing.assert_allclose(jit_and_keep(jnp.cos, pulse)(X), np.sin(X))
    np.testing.assert_allclose(jit_and_keep(jnp.cos, step)(X), np.cos(X))
    np.testing.assert_allclose(jit_and_keep(jnp.cos, pulse)(X[:2]), np.cos(X[:2]))


def initial(x):
    return x


@pytest.mark.parametrize("own", [initial, lambda x: x, jax.tree_util.Partial(initial), jax.jit(initial)])
def test_nothing_is_kept_of_a_users_code(own, tmp_path):
    np.testing.assert_allclose(jit_and_keep(jnp.sin, jax.tree.flatten([own]))(X), np.sin(X))
    assert not list(tmp_path.glob("rfaded-*"))
