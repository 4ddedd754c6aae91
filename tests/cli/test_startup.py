import os
import subprocess
import sys
import zlib
from importlib import metadata
from types import SimpleNamespace

import pytest

from rfaded_jax.prediction import disk_cache as cache


def python(*arguments, **environment):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    return subprocess.run(
        [sys.executable, *arguments], env=inherited | environment, capture_output=True, text=True, timeout=600
    )


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A cache folder of the test's own, and an environment without JAX's settings."""
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(cache, "sys", SimpleNamespace(modules={}, maxsize=sys.maxsize))
    monkeypatch.setattr(cache.platformdirs, "user_cache_path", lambda *_, **__: tmp_path / "cache")
    return tmp_path / "cache"


def test_help_and_version_import_nothing_heavy(tmp_path):
    script = """
import sys
from rfaded_jax.cli.main import main
assert main(["--version"]) == main([]) == main(["fit", "--help"]) == 0
assert not {"jax", "numpy", "pandas", "matplotlib", "scipy"} & set(sys.modules)
"""
    done = python("-c", script, XDG_CACHE_HOME=str(tmp_path))
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith(f"rfaded {metadata.version('rfaded-jax')}\n")


@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME moves the cache on Linux alone")
def test_a_second_run_compiles_nothing_and_says_nothing_more(tmp_path):
    def simulate():
        done = python("-m", "rfaded_jax", "simulate", "--no-progress", XDG_CACHE_HOME=str(tmp_path))
        return done.returncode, done.stdout, done.stderr, sorted((tmp_path / "rfaded-jax/jax").rglob("*"))

    first = simulate()
    assert first[0] == 0
    assert first[3]
    assert simulate() == first


def test_moments_reads_draws_and_saves_without_jax(tmp_path):
    (tmp_path / "slug.csv").write_text("t,c\n0,0\n1,0\n2,0\n3,2\n4,4\n5,2\n6,0\n7,0\n8,0\n")
    script = """
import sys
from rfaded_jax.cli.main import main
assert main(["moments", f"{sys.argv[1]}/slug.csv", "--injected", "8", "--out", f"{sys.argv[1]}/out"]) == 0
assert not {"jax", "jaxlib"} & set(sys.modules)
"""
    done = python("-c", script, str(tmp_path), XDG_CACHE_HOME=str(tmp_path))
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "out/moments.png").stat().st_size > 10_000


def test_a_cache_that_cannot_be_written_is_no_error(home):
    home.write_text("A file is in the way.")
    cache.use_cache()
    assert "JAX_COMPILATION_CACHE_DIR" not in os.environ


@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME moves the cache on Linux alone")
def test_draws_are_checked_though_the_cache_folder_cannot_be_made(tmp_path):
    (tmp_path / "cache").write_text("A file is in the way.")
    script = """
import numpy as np
from rfaded_jax.posterior.marginals import diagnose
print(diagnose(np.random.default_rng(0).normal(size=(4, 500)))[0])
"""
    done = python("-c", script, XDG_CACHE_HOME=str(tmp_path / "cache"))
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx(1, abs=0.01)


def test_the_users_own_cache_wins(home):
    os.environ["JAX_COMPILATION_CACHE_DIR"] = "mine"
    cache.use_cache()
    assert (os.environ["JAX_COMPILATION_CACHE_DIR"], home.exists()) == ("mine", False)
    assert os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] == "0"


def test_in_the_users_own_cache_only_our_entries_are_healed(home, tmp_path):
    theirs = ["notes-cache", "jit_sin-12ab-cache", "jit_rfaded_like-12ab-cache"]
    ours = ["jit_rfaded-12ab-cache", f"rfaded-{'a' * 64}-cache", "rfaded-traces/12ab.trace"]
    (tmp_path / "rfaded-traces").mkdir()
    for name in (*theirs, *ours):
        (tmp_path / name).write_text("Not packed.")
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(tmp_path)
    cache.use_cache()
    assert [name for name in (*theirs, *ours) if (tmp_path / name).exists()] == theirs


@pytest.mark.costly
@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME moves the cache on Linux alone")
def test_a_notebook_gets_the_cache_and_damaged_entries_heal(tmp_path):
    script = """
import jax, numpy as np, rfaded_jax as rf, sys
rf.use_cache()
events, t = [], np.linspace(5.0, 16.0, int(sys.argv[1]))
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
c = np.exp(-((10 - t) ** 2) / (0.8 * t)) / np.sqrt(t) + 1e-4 * np.sin(40 * t)
fit = rf.fit(rf.Observations(10.0, t, c), "ade", noise="gaussian", progress=False)
print(round(fit.values["k_beta"], 3), events.count("/jax/compilation_cache/cache_misses") > 0)
"""

    def run(samples):
        done = python("-c", script, samples, XDG_CACHE_HOME=str(tmp_path))
        return done.stdout.strip() or done.stderr

    assert run("20") == "0.2 True"
    traces = list(tmp_path.rglob("*.trace"))
    for path in [*tmp_path.rglob("*-cache"), *traces]:
        path.write_bytes(path.read_bytes()[:100])
    assert (run("20"), run("31")) == ("0.2 True", "0.2 False")
    assert traces


@pytest.mark.costly
def test_with_the_cache_a_prediction_uses_the_program_of_its_fit(tmp_path):
    script = """
import jax, numpy as np, rfaded_jax as rf
rf.use_cache()
events, t = [], np.linspace(5.0, 16.0, 20)
c = np.exp(-((10 - t) ** 2) / (0.8 * t)) / np.sqrt(t) + 1e-4 * np.sin(40 * t)
fit = rf.fit(rf.Observations(10.0, t, c), "ade", noise="gaussian", progress=False)
fit.predict(10.0, t[:5])
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
fit.band(10.0, t[:5])
print(events.count("/jax/compilation_cache/cache_misses"))
"""
    done = python("-c", script, JAX_COMPILATION_CACHE_DIR=str(tmp_path))
    assert done.stdout.strip() == "0", done.stderr


def test_the_oldest_entries_go_when_the_cache_is_full(home, monkeypatch):
    (home / "jax").mkdir(parents=True)
    for age in range(4):
        (path := home / f"jax/{age}-cache").write_bytes(zlib.compress(b"ab"))
        os.utime(path, (1000 - age, 1000 - age))
    monkeypatch.setattr(cache, "MOST_BYTES", 25)
    cache.use_cache()
    assert sorted(os.listdir(home / "jax")) == ["0-cache", "1-cache", "rfaded-traces"]
