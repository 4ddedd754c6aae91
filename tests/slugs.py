"""Synthetic breakthrough curves whose moments are known in closed form."""

import numpy as np
from scipy import stats

import rfaded_jax as rf

VELOCITY, DISPERSION, AREA = 0.5, 0.25, 4000.0


def travel_times(x=50.0, dispersion=DISPERSION):
    """The flux-averaged solution of the advection-dispersion equation: an inverse Gaussian."""
    shape = x**2 / (2 * dispersion)
    return stats.invgauss(x / VELOCITY / shape, scale=shape)


def slug(t=None, x=50.0, *, background=20.0, drift=0.0, noise=0.0, seed=0, **keywords):
    """A slug of area `AREA`. At 50 m its mean is 100, its variance 200 and its peak 115."""
    t = np.arange(300.0) if t is None else np.asarray(t, float)
    c = background + drift * t + AREA * travel_times(x).pdf(t)
    return rf.Observations(x, t, c + np.random.default_rng(seed).normal(0, noise, t.size), **keywords)


def steady(t, duration=np.inf, x=50.0):
    """An injection that raises a background of 3 by 8."""
    passed = travel_times(x).cdf
    return rf.Observations(x, t, 3 + 8 * (passed(t) - passed(t - duration)), units={"t": "s", "c": "mg/L"})


def troubled(seed):
    """A slug with a random tail, noise, drift and end; its area; and whether it is whole and quiet."""
    random = np.random.default_rng(seed)
    times = travel_times(dispersion=10 ** random.uniform(-1.3, 0.4))
    stored, stay = random.choice([0, random.uniform(0.05, 0.4)]), times.std() * random.uniform(1, 5)
    late = stats.exponnorm(stay / times.std(), times.mean(), times.std())
    fine = np.linspace(0, 4000, 8001)
    density = (1 - stored) * times.pdf(fine) + stored * late.pdf(fine)
    area, cut = 100 / density.max(), random.choice([30, 10, 3, 1, 0.1, 1e-3, 1e-6])
    t = np.linspace(-100, fine[area * density > cut][-1], random.choice([150, 600, 2000]))
    drift = random.choice([0, 1, 3, 10]) * random.choice([-1, 1]) * t / np.ptp(t)
    noise = random.normal(0, sigma := random.choice([0.1, 0.3, 1, 2]), t.size)
    c = 300 + drift + noise + area * ((1 - stored) * times.pdf(t) + stored * late.pdf(t))
    return rf.Observations(0.0, t, c), area, cut < 0.1 and sigma < 1
