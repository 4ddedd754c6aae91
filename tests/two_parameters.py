"""A classical plume with two free parameters, whose posterior direct quadrature can give."""

import functools

import numpy as np
from scipy import stats

import rfaded_jax as rf

X, T, MASS, NOISE = np.linspace(-2.0, 12.0, 15), 5.0, 10.0, 0.4
OPTIONS = {"noise": "gaussian", "fix": {"mass": MASS, "noise_absolute": NOISE}, "progress": False}
PRIOR = {"k_beta": "LogNormal(-0.5, 1)", "velocity": "Normal(0.8, 0.5)"}


def gaussian(x, t, k_beta, velocity):
    return MASS * np.exp(-((x - velocity * t) ** 2) / (4 * k_beta * t)) / np.sqrt(4 * np.pi * k_beta * t)


def plume(seed=0):
    return rf.Observations(
        X, T, gaussian(X, T, 0.5, 1.0) + NOISE * np.random.default_rng(seed).normal(size=X.size)
    )


def quadrature(data, log_prior=None):
    """k_beta, velocity, the posterior's weight at each, and the pointwise log-likelihood there."""
    k_beta, velocity = np.meshgrid(np.geomspace(0.003, 30, 400), np.linspace(-1, 3, 801))
    model = gaussian(data.x, data.t, k_beta[..., None], velocity[..., None])
    pointwise = stats.norm.logpdf(data.c, model, NOISE)
    usual = stats.lognorm.logpdf(k_beta, 1, scale=np.exp(-0.5)) + stats.norm.logpdf(velocity, 0.8, 0.5)
    density = pointwise.sum(axis=-1) + (log_prior(k_beta, velocity) if log_prior else usual)
    weights = np.exp(density - density.max()) * k_beta
    return k_beta, velocity, weights / weights.sum(), pointwise


@functools.cache
def fit():
    return rf.fit(plume(), "ade", profile=False, **OPTIONS)


def sample(start=None, **options):
    """All of these share one compilation, as long as the priors keep their families."""
    return rf.sample(start or fit(), **{"prior": PRIOR, "progress": False} | options)


@functools.cache
def posterior():
    return sample(draws=750)
