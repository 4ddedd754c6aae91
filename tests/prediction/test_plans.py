"""A plan stands in for the solver near the plume that it was made for."""

import jax
import numpy as np
import pytest

import rfaded_jax as rf
from rfaded_jax.likelihood.setup import set_up
from rfaded_jax.model.options import Options
from rfaded_jax.prediction.fourier_plan import FourierPlan
from rfaded_jax.prediction.laplace_plan import LaplacePlan

ZONE = {"k_beta": 0.2, "velocity": 1.0, "exchange": 0.1, "storage": 0.4}
DELAY = {"k_beta": 0.3, "velocity": 1.0, "k_gamma": 0.1, "gamma": 0.6, "tau": 1.5}
TAILS = {"k_beta": 0.3, "beta": 1.6, "velocity": 1.0, "skew": 0.5}
STEP = {"source": "step", "domain": "column", "concentration": "flux"}
STATION, SNAPSHOTS = (
    (10.0, np.geomspace(4.0, 300.0, 50)),
    (np.linspace(-5, 30, 40), np.array([[6.0], [15.0]])),
)


@pytest.mark.parametrize(
    ("model", "truth", "setting", "points", "kind"),
    [
        ("storage", ZONE, {}, STATION, LaplacePlan),
        ("storage", ZONE, STEP, STATION, LaplacePlan),
        ("delay", DELAY, {}, STATION, LaplacePlan),
        ("skewed", TAILS, {}, SNAPSHOTS, FourierPlan),
    ],
)
def test_it_is_within_a_thousandth_of_the_peak(model, truth, setting, points, kind):
    c = np.asarray(rf.predict(rf.Experiment(**setting), rf.Params(**truth), *points))
    calibration = set_up(
        rf.Observations(*points, c), Options(model, experiment=rf.Experiment(**setting))
    ).planned(0)
    values = dict(calibration.parameters.held) | truth | {calibration.forward.amplitude: 1.0}
    planned = np.asarray(jax.jit(lambda: calibration.plan.signal(values))())[: c.size]
    assert isinstance(calibration.plan, kind)
    np.testing.assert_allclose(planned, c.ravel(), atol=1e-3 * c.max())


@pytest.mark.parametrize(
    ("setting", "options"),
    [
        ({}, {"discharge": (1.0, 1.3, 2.0)}),
        (STEP, {}),
        pytest.param({"concentration": "flux", "duration": 2.0, "x0": 1.0}, {}, marks=pytest.mark.costly),
    ],
)
def test_a_rivers_shared_anchors_give_each_stations_curve(setting, options):
    """Stations within a reach, at its end, and beyond a junction whose echo comes back to them."""
    experiment, ends, x = (
        rf.Experiment(**setting),
        (3.0, 10.0, 40.0),
        np.array([[9.5], [10.0], [11.0], [40.0]]),
    )
    truth = {
        name: value * np.array([1.0, 0.6, 1.5]) ** (2 - i) for i, (name, value) in enumerate(ZONE.items())
    }
    t = x * np.linspace(0.3, 4.0, 30)
    c = np.asarray(rf.predict(experiment, rf.Params(**truth), x, t, reaches=ends, **options))
    fix = {name: setting[name] for name in ("x0", "duration") if name in setting}
    request = Options("storage", experiment=experiment, fix=fix, reaches=ends, **options)
    calibration = set_up(rf.Observations(x, t, c), request).planned(-1)
    values = dict(calibration.parameters.held) | truth | {"decay": np.zeros(3)}
    planned = np.asarray(jax.jit(lambda: calibration.plan.signal(values))())[: c.size].reshape(c.shape)
    assert calibration.plan.anchors is not None
    np.testing.assert_allclose(planned / c.max(1)[:, None], c / c.max(1)[:, None], atol=1e-4)
