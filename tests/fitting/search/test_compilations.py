"""How often a fit compiles. Compiling takes most of a small fit's time."""

import json
import os
import subprocess
import sys

import pytest

MOST = 16

# A process of its own has compiled nothing, whichever tests ran before.
PROGRAM = """
import json

import jax
import numpy as np

import rfaded_jax as rf

events = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))


def compilations(seed, samples, x, k_beta, velocity, mass):
    t = np.linspace(0.5, 1.8, samples) * x / velocity
    c = mass * np.exp(-((x - velocity * t) ** 2) / (4 * k_beta * t)) / np.sqrt(4 * np.pi * k_beta * t)
    synthetic = c * (1 + 0.03 * np.random.default_rng(seed).standard_normal(t.size))
    events.clear()
    assert rf.fit(rf.Observations(x, t, synthetic), "ade", progress=False).converged
    return events.count("/jax/core/compile/backend_compile_duration")


print(json.dumps([compilations(0, 24, 10.0, 0.3, 1.0, 5.0), compilations(1, 71, 400.0, 90.0, 6.0, 0.2)]))
"""


@pytest.fixture(scope="module")
def counts():
    """The compilations of a first fit, and of a second one to other data of another length."""
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    run = subprocess.run([sys.executable, "-c", PROGRAM], env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


def test_a_first_fit_compiles_a_bounded_number_of_programs(counts):
    # None at all would mean that JAX has renamed the event, and that nothing is counted.
    assert 0 < counts[0] <= MOST


def test_a_second_fit_to_other_data_of_another_length_compiles_nothing(counts):
    assert counts[1] == 0
