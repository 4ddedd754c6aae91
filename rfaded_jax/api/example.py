"""A synthetic data set to try things on."""

import jax
import numpy as np

from rfaded_jax.data.observations import Observations
from rfaded_jax.model.experiment import Experiment
from rfaded_jax.model.params import Params
from rfaded_jax.prediction.predict import predict


def synthetic_plume(seed: int = 0) -> Observations:
    """Four synthetic snapshots of a drifting plume with heavy tails, with 5% noise drawn from `seed`.

    The truth is k_alpha = 0.02, alpha = 0.6, k_beta = 0.3, beta = 1.7, velocity = 0.25 and mass = 100,
    in metres, days and mg/L.
    """
    truth = Params(k_alpha=0.02, alpha=0.6, k_beta=0.3, beta=1.7, velocity=0.25)
    x, t = np.linspace(-50.0, 70.0, 41), np.array([[5.0], [15.0], [30.0], [60.0]])
    with jax.enable_x64():
        c = np.asarray(predict(Experiment(mass=100.0), truth, x, t))
    c = c * (1 + 0.05 * np.random.default_rng(seed).standard_normal(c.shape))
    # Six digits, as an instrument would give, are the same on every machine.
    rounded = np.char.mod("%.6g", c).astype(float)
    return Observations(x, t, rounded, units={"x": "m", "t": "d", "c": "mg/L"}, notes=["Synthetic data."])
