"""A fit's discharge and recovery are those of the area under its own curve."""

import numpy as np
import pytest
from plumes import noisy

import rfaded_jax as rf

QUICK = {"noise": "gaussian", "profile": False, "progress": False}
T = np.linspace(3.0, 25.0, 40)
costly = pytest.mark.costly


def area(result, x, reaches=None):
    t = np.geomspace(0.05, 400.0, 1500)
    c = np.asarray(rf.predict(result.experiment, result.params, x, t, reaches=reaches))
    return np.trapezoid(c * t, np.log(t))


@pytest.mark.parametrize(
    ("model", "own", "setting"),
    [
        ("ade", {}, {}),
        ("storage", {"exchange": 0.1, "storage": 0.3, "storage_decay": 0.2}, {}),
        pytest.param("ade", {}, {"domain": "column", "concentration": "flux"}, marks=costly),
        pytest.param("skewed", {"beta": 1.7, "skew": -0.5}, {}, marks=costly),
    ],
)
def test_with_decay_at_a_peclet_number_of_31(model, own, setting):
    truth = rf.Params(k_beta=0.32, velocity=1.0, decay=0.1, **own)
    c = noisy(np.asarray(rf.predict(rf.Experiment(mass=5.0, **setting), truth, 10.0, T)), 0, absolute=1e-3)
    data, given = rf.Observations(10.0, T, c), {"fix": {"decay": 0.1} | own, "injected": 10.0} | setting
    gauged, checked = (rf.fit(data, model, **given, **QUICK, **extra) for extra in ({}, {"discharge": 2.0}))
    assert gauged.derived["discharge"].value == pytest.approx(10 / area(gauged, 10.0), rel=1e-4)
    assert checked.derived["recovery"].value == pytest.approx(2 * area(checked, 10.0) / 10, rel=1e-4)


@costly
def test_in_a_river_that_loses_tracer():
    ends, x, t = [10.0, 20.0], np.array([[10.0], [20.0]]), np.array([T, 10 + 1.2 * T])
    reaches = [rf.Params(k_beta=0.3, velocity=1.0), rf.Params(k_beta=0.4, velocity=0.8, decay=0.1)]
    c = noisy(np.asarray(rf.predict(rf.Experiment(mass=5.0), reaches, x, t, reaches=ends)), 0, absolute=1e-3)
    result = rf.fit(rf.Observations(x, t, c), "ade", reaches="stations", injected=10.0, **QUICK)
    for end in ends:
        expected = 10 / area(result, end, ends)
        assert result.derived[f"discharge[x={end:g}]"].value == pytest.approx(expected, rel=1e-4)
