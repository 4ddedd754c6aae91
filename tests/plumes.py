"""Plumes computed without the package, for tests that must recover their parameters."""

import numpy as np
from scipy.integrate import quad


def gaussian(x, t, *, k_beta, velocity, mass=1.0):
    """The classical pulse on the open line."""
    return mass * np.exp(-((x - velocity * t) ** 2) / (4 * k_beta * t)) / np.sqrt(4 * np.pi * k_beta * t)


@np.vectorize
def riesz(x, t, k_alpha, alpha, k_beta, beta, velocity):
    """A unit pulse with both Riesz terms, from its Fourier integral."""

    def mode(k):
        return np.exp(-t * (k_alpha * k**alpha + k_beta * k**beta))

    reach = (45 / (k_beta * t)) ** (1 / beta)
    return quad(mode, 0, reach, weight="cos", wvar=x - velocity * t, epsabs=1e-12, limit=400)[0] / np.pi


def noisy(c, seed, relative=0.0, absolute=0.0):
    """Add normal noise with the variance absolute^2 + (relative c)^2."""
    return c + np.hypot(absolute, relative * c) * np.random.default_rng(seed).standard_normal(np.shape(c))
