"""The verbs take an `Experiment`, as `predict` does."""

import numpy as np
import pytest
from plumes import gaussian, noisy

import rfaded_jax as rf
from rfaded_jax.api.request import prepare

T = np.linspace(5.0, 10.0, 40)
CURVE = gaussian(10.0, T - 2.0, k_beta=0.7, velocity=2.0, mass=3.0)
DATA = rf.Observations(13.0, T, noisy(CURVE + 0.5, 0, absolute=0.002))
RELEASE = rf.Experiment(x0=3.0, t0=2.0, background=0.5)


def test_its_numbers_are_held_and_its_mass_is_fitted():
    fit = rf.fit(DATA, "ade", experiment=RELEASE, noise="gaussian", progress=False)
    found = [fit.values[name] for name in ("k_beta", "velocity", "mass", "x0", "t0", "background")]
    assert found == pytest.approx([0.7, 2.0, 3.0, 3.0, 2.0, 0.5], rel=0.01)
    np.testing.assert_allclose(rf.predict(fit.experiment, fit.params, 13.0, T), fit.fitted, rtol=1e-6)


def test_fix_overrides_a_number_and_free_makes_it_a_start():
    options = prepare(DATA, experiment=RELEASE, free=["t0"], fix={"x0": 1.0})[1]
    assert (options.fix, options.start) == ({"x0": 1.0, "background": 0.5}, {"t0": 2.0})


@pytest.mark.parametrize("verb", [rf.fit, rf.sample, rf.compare])
@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"experiment": RELEASE, "domain": "column"}, "Leave those out"),
        ({"experiment": "pulse"}, "Give an Experiment"),
        ({"source": RELEASE}, "experiment="),
        ({"experiment": rf.Experiment(t0=50.0)}, "before the release at t0 = 50"),
    ],
)
def test_bad_requests(verb, keywords, words):
    with pytest.raises(rf.InputError, match=words):
        verb(DATA, progress=False, **keywords)
