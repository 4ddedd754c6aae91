"""Traces that are kept on disk are found again, and never stand in for other code."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import rfaded_jax as rf
from rfaded_jax import _source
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


def test_traces_lie_apart_from_the_entries_of_jax(tmp_path):
    jit_and_keep(jnp.sin, "apart")(X)
    assert [path.parent.name for path in tmp_path.rglob("*.trace")] == ["rfaded-traces"]
    assert not list(tmp_path.glob("rfaded*-cache"))


@pytest.mark.parametrize("when", ["before", "while tracing"])
def test_no_trace_is_kept_once_a_file_of_the_package_has_changed(tmp_path, monkeypatch, when):
    (module := tmp_path / "module.py").write_text("old = 1")
    monkeypatch.setattr(_source, "_PATHS", [str(module)])
    monkeypatch.setattr(_source, "_AT_IMPORT", _source._stamps())
    monkeypatch.setattr(_source, "_digest", lambda: "digest")
    jit_and_keep(jnp.sin, "first")(X)

    def edited(x):
        module.write_text("newer = 2")
        return jnp.cos(x)

    if when == "before":
        edited(X)
    np.testing.assert_allclose(jit_and_keep(edited, "first" if when == "before" else "second")(X), np.cos(X))
    assert len(list(tmp_path.rglob("*.trace"))) == 1


def test_the_source_is_noted_before_any_of_it_is_imported():
    script = "import rfaded_jax, sys; assert sys.modules['rfaded_jax._source']._AT_IMPORT"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def initial(x):
    return x


@pytest.mark.parametrize("own", [initial, lambda x: x, jax.tree_util.Partial(initial), jax.jit(initial)])
def test_nothing_is_kept_of_a_users_code(own, tmp_path):
    np.testing.assert_allclose(jit_and_keep(jnp.sin, jax.tree.flatten([own]))(X), np.sin(X))
    assert not list(tmp_path.rglob("*.trace"))
