"""Results from made-up numbers, so that tests of showing and saving need not fit anything."""

import numpy as np

import rfaded_jax as rf
from rfaded_jax.fitting.uncertainty import Estimate
from rfaded_jax.likelihood.free_parameters import free_parameters
from rfaded_jax.model.options import Options
from rfaded_jax.prediction.resolution import Exact

TRUTH = {"k_beta": 0.5, "velocity": 1.0, "mass": 10.0, "noise_absolute": 0.02}


def gaussian(x, t):
    """The classical plume of `TRUTH`."""
    return 10.0 * np.exp(-((x - t) ** 2) / (2 * t)) / np.sqrt(2 * np.pi * t)


def plume(x=None, t=((4.0,), (9.0,)), **keywords):
    """Synthetic samples of that plume; by default two snapshots."""
    x, t = np.linspace(0.0, 16.0, 17) if x is None else np.asarray(x), np.asarray(t)
    c = gaussian(x, t)
    return rf.Observations(x, t, c + np.random.default_rng(1).normal(0.0, 0.02, c.shape), **keywords)


def result(data=None, *, options=None, estimates=None, **fields):
    """A fit at `TRUTH` with independent errors of 1%. `estimates` and `fields` replace parts of it."""
    data = plume() if data is None else data
    options = Options.of(**{"model": "ade", "noise": "gaussian"} | (options or {}))
    chosen, parameters = free_parameters(data, options), {}
    for name in chosen.layout:
        value = TRUTH.get(name.partition("[")[0], 0.5)
        parameters[name] = (
            Estimate(value, True, 0.01 * value, (0.98 * value, 1.02 * value))
            if name in chosen.free
            else Estimate(chosen.fixed[name], False)
        )
    parameters |= estimates or {}
    fitted = gaussian(data.x, data.t)
    numbers = {
        "resolution": Exact(),
        "converged": True,
        "covariance": np.diag([(e.stderr or 1.0) ** 2 for e in parameters.values() if e.free]),
        "sse": float(np.sum((fitted - data.c) ** 2)),
        "log_likelihood": 80.0,
        "fitted": fitted,
        "residuals": (fitted - data.c) / 0.02,
        "shift": 0.03,
    }
    return rf.FitResult(observations=data, options=options, parameters=parameters, **numbers | fields)


def band(x, t, series):
    """Stands in for the solver in a figure."""
    return gaussian(x, t), 0.9 * gaussian(x, t), 1.1 * gaussian(x, t)
