"""A user's own parameter belongs to the model, whatever it is called."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro import handlers
from plumes import noisy

import rfaded_jax as rf
from rfaded_jax.prediction.methods import finer_remedy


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


@pytest.mark.costly
def test_own_parameters_can_shape_a_medium_that_varies(tmp_path):
    def problem(params, tilt):
        uneven = replace(params, k_beta=lambda x, t: params.k_beta * jnp.exp(tilt * x))
        return rf.Problem((-6.0, 6.0), initial=lambda x: jnp.exp(-(x**2))), uneven

    x, t = np.linspace(-3, 3, 15), np.array([[0.5], [1.5]])
    truth = rf.predict(*problem(rf.Params(k_beta=0.5), 0.3), x, t, grid=rf.Grid(256, 64, 1.5))
    data = rf.Observations(x, t, noisy(np.asarray(truth), 0, absolute=0.005))
    options = {"fix": {"velocity": 0}, "noise": "gaussian", "grid": rf.Grid(96, 32, 1.5), "progress": False}
    fit = rf.fit(data, "ade", problem=problem, extra={"tilt": (0.1, -1, 1)}, **options)
    for name, true in {"k_beta": 0.5, "tilt": 0.3}.items():
        assert abs(fit.values[name] - true) < 3 * fit.parameters[name].stderr < true / 5
    fit.save(tmp_path / "fit")
    np.testing.assert_allclose(rf.load(tmp_path / "fit", problem=problem).predict(x, t), truth, atol=0.005)


SMALL = {"fix": {"velocity": 0, "k_beta": 0.5}, "noise": "gaussian", "profile": False, "progress": False}


@pytest.mark.costly
def test_a_sharp_switch_is_named_and_its_remedy_works():
    def switched(shape):
        return lambda params, q, t_off: rf.Problem(
            (0.0, np.pi), source=lambda x, t: q * jnp.sin(x) * shape(t_off - t), laplacian="spectral"
        )

    # The mode sin x fills at the rate 2 until t = 1, and fades at the rate 1/2.
    t = np.linspace(0.1, 3.0, 30)
    c = 4 * (np.exp(-np.maximum(t - 1, 0) / 2) - np.exp(-t / 2))
    data = rf.Observations(np.pi / 2, t, noisy(c, 0, absolute=0.02))
    options = SMALL | {"extra": {"q": 1.0, "t_off": (1.5, 0.0, 3.0)}, "grid": rf.Grid(16, 150, 3.0)}
    sharp = rf.fit(data, "ade", problem=switched(lambda left: left > 0), **options)
    assert not sharp.converged and "t_off changes the curve only in jumps" in sharp.warnings[0]
    assert not any("no effect" in warning for warning in sharp.warnings)
    smooth = rf.fit(data, "ade", problem=switched(lambda left: jax.nn.sigmoid(left / 0.02)), **options)
    for name, true in {"q": 2.0, "t_off": 1.0}.items():
        assert abs(smooth.values[name] - true) < 3 * smooth.parameters[name].stderr < true / 10


@pytest.mark.costly
def test_a_signed_solution_has_an_even_band_and_limits_give_the_prior():
    def problem(params, lean):
        return rf.Problem((0.0, np.pi), lambda x: jnp.sin(2 * x) + lean * jnp.sin(x), laplacian="spectral")

    x = np.linspace(0.2, 3.0, 20)
    c = np.exp(-1.0) * np.sin(2 * x) + 0.1 * np.exp(-0.25) * np.sin(x)
    options = SMALL | {"extra": {"lean": (0.01, 0.0, 10.0)}, "grid": rf.Grid(32, 32, 0.5)}
    fit = rf.fit(rf.Observations(x, 0.5, noisy(c, 0, absolute=0.05)), "ade", problem=problem, **options)
    near = np.linspace(1.5, 1.66, 9)
    (lower, upper), middle = fit.band(near, 0.5), fit.predict(near, 0.5)
    np.testing.assert_allclose(upper - middle, middle - lower, rtol=1e-6)
    site = handlers.trace(handlers.seed(rf.numpyro_model(fit), 0)).get_trace()["lean"]["fn"]
    assert np.asarray(site.icdf(jnp.array([0.025, 0.975]))) == pytest.approx([0.25, 9.75])
    assert "other method" not in finer_remedy(replace(fit.options, grid=None))
