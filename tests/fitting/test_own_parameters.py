"""A user's own parameter belongs to the model, whatever it is called."""

import jax.numpy as jnp
import numpy as np
import pytest
from plumes import noisy

import rfaded_jax as rf


def test_own_parameter_that_is_named_like_noise_has_a_band_and_a_profile():
    x, t = np.linspace(0.2, 2.9, 20), 0.5
    shape = np.sin(x) * np.exp(-t)
    data = rf.Observations(x, t, noisy(2 * shape, 0, absolute=0.05))

    def problem(params, correlation_length):
        return rf.Problem((0.0, np.pi), initial=lambda x: correlation_length * jnp.sin(x))

    fit = rf.fit(
        data,
        "ade",
        problem=problem,
        extra={"correlation_length": 1.0},
        fix={"k_beta": 1.0, "velocity": 0.0, "noise_absolute": 0.05},
        noise="gaussian",
        grid=rf.Grid(32, 16, t),
        starts=1,
        profile=True,
        progress=False,
    )
    # The model is linear in the parameter, so its error and the band have closed forms.
    reach = 1.96 * 0.05 / np.linalg.norm(shape)
    lower, upper = fit.band(x, t)
    np.testing.assert_allclose((upper - lower) / 2, reach * shape, rtol=0.01)
    assert np.ptp(fit.profiles["correlation_length"].interval) / 2 == pytest.approx(reach, rel=0.01)
