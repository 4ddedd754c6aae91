"""Synthetic plumes in uneven media, by a dense scheme of their own, and curves behind synthetic inflows."""

import numpy as np
from scipy.linalg import expm
from scipy.special import gammaln

import rfaded_jax as rf

PLACES, TIMES = np.arange(-15, 60.1, 1.25), (5.0, 10.0, 15.0, 20.0, 30.0, 40.0)
WIDTH, NOISE = 3.0, 0.004
PASSED = np.linspace(0, 35, 71)
COLUMN = {"domain": "column", "inlet": "concentration", "fix": {"velocity": 1.0, "k_beta": 0.4}}


def medium(seed):
    """k_beta(x) with a high and a low stretch, which differ by a factor of up to five."""
    rng = np.random.default_rng([seed, 1])
    sizes = rng.permutation([rng.uniform(0.4, 0.9), -rng.uniform(0.3, 0.7)])
    places, widths = (rng.uniform(6, 15), rng.uniform(22, 31)), rng.uniform(5, 8, 2)
    bumps = list(zip(sizes, places, widths, strict=True))
    return lambda x: 0.5 * np.exp(sum(size * np.exp(-(((x - at) / width) ** 2)) for size, at, width in bumps))


def readings(k_beta, beta, cells=1200, left=-80.0, length=200.0):
    """A row for each time. Fluxes between cells are running sums of the fractional centred differences."""
    h, j = length / cells, np.arange(cells)
    x, offset = left + h * j[1:], j[:, None] - j[None, 1:]
    ratios = (j[:-1] - beta / 2) / (j[:-1] + 1 + beta / 2)
    weights = np.exp(gammaln(beta + 1) - 2 * gammaln(beta / 2 + 1)) * np.append(1.0, np.cumprod(ratios))
    sums = np.cumsum(weights) - weights[0] / 2
    slope = np.where(offset >= 0, -sums[abs(offset)], sums[abs(offset) - 1]) * h ** (1 - beta)
    flux = k_beta(left + h * (j + 0.5))[:, None] * slope - ((offset == 0) | (offset == -1)) / 2
    step, u, rows = expm(5.0 * np.diff(flux, axis=0) / h), np.exp(-(x**2) / (2 * WIDTH**2)), []
    for time in np.arange(5.0, TIMES[-1] + 1, 5.0):
        u = step @ u
        rows += [np.interp(PLACES, x, u)] * (time in TIMES)
    return np.array(rows)


def snapshots(k_beta, beta, seed=0):
    c = np.random.default_rng([seed, 2]).normal(readings(k_beta, beta), NOISE)
    return rf.Observations(PLACES[None, :], np.array(TIMES)[:, None], c)


def two_humps(t):
    return 4 * np.exp(-(((t - 30) / 9) ** 2)) + 2.5 * np.exp(-(((t - 75) / 14) ** 2))


def box(t):
    return 3.0 * ((t > 30) & (t < 90))


def washout(t):
    return 5 * (t > 20) * np.exp(-(t - 20) / 25)


def downstream(inflow, x, t, velocity=1.0, k_beta=0.4):
    """The curve behind a concentration inlet: the inflow convolved with the inverse Gaussian."""
    lags = np.arange(0.025, t.max(), 0.05)
    passage = (
        x
        / np.sqrt(4 * np.pi * k_beta * lags**3)
        * np.exp(-((x - velocity * lags) ** 2) / (4 * k_beta * lags))
    )
    since = t[:, None] - lags
    return 0.05 * (inflow(since) * (since > 0)) @ passage


def curve(inflow, seed=0, x=40.0, count=146):
    """What a station reads in the column `COLUMN`, with noise of 2% of the peak."""
    t = np.linspace(1.0, 218.5, count)
    c = downstream(inflow, x, t)
    return rf.Observations(x, t, np.random.default_rng(seed).normal(c, 0.02 * c.max()))


def judged(found, truth, at):
    """The relative error in the root mean square, and the share of the truth that the 95% band holds."""
    true, (lower, upper) = truth(at), found.band(at)
    return np.linalg.norm(found(at) - true) / np.linalg.norm(true), np.mean((lower <= true) & (true <= upper))
