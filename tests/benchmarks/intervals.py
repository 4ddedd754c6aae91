"""How often the posterior's intervals cover the truth, on synthetic data drawn from the prior.

Run as `python tests/benchmarks/intervals.py [SETS [CORRELATED_SETS]]`, or with `rfaded [SETS]` for the whole
equation. A data set has two snapshots of twelve unevenly spaced samples, or for `rfaded` 164 in four. It
comes from Fourier and Laplace integrals that share no code with the package. The truth comes from the very
prior that the sampler is given, so a right sampler covers it as often as its intervals claim. Every run
counts, whatever its verdict. One short chain serves for each set, to keep the cost down.
"""

import sys
import time
from pathlib import Path

import numpy as np

import rfaded_jax as rf

sys.path.insert(0, str(Path(__file__).parents[1]))
import plumes

FOUR = ("k_alpha", "alpha", "k_beta", "beta")
PRIORS = {
    "k_alpha": ("lognormal", -3.5, 0.7),
    "alpha": ("uniform", 0.2, 0.8),
    "k_beta": ("lognormal", -1.2, 0.5),
    "beta": ("uniform", 1.2, 2.0),
    "mass": ("lognormal", 4.6, 0.5),
    "noise_relative": ("lognormal", -3.0, 0.3),
}
CORRELATION = {"correlation_range": ("lognormal", 3.0, 0.3), "correlation_share": ("uniform", 0.7, 0.98)}
DELAY = {
    "velocity": ("normal", 0.25, 0.05),
    "k_gamma": ("lognormal", -2.0, 0.4),
    "gamma": ("uniform", 0.3, 0.8),
    "tau": ("lognormal", 0.7, 0.3),
}
PLACES, TIMES = np.array([0, 1, 2, 3.5, 5, 7, 9, 12, 16, 22, 30, 45]), np.array([[5.0], [25.0]])


def synthetic(seed, priors):
    rng = np.random.default_rng(seed)
    truth = {name: getattr(rng, family)(a, b) for name, (family, a, b) in priors.items()}
    c = truth["mass"] * plumes.riesz(PLACES, TIMES, *(truth[name] for name in FOUR), 0.0)
    share, reach = truth.get("correlation_share", 0.0), truth.get("correlation_range", 1.0)
    correlation = share * np.exp(-np.abs(PLACES[:, None] - PLACES) / reach) + (1 - share) * np.eye(
        PLACES.size
    )
    z = rng.multivariate_normal(0 * PLACES, correlation, TIMES.size)
    return rf.Observations(PLACES, TIMES, c * np.exp(truth["noise_relative"] * z)), truth


def delayed(x, t, k_alpha, alpha, k_beta, beta, velocity, k_gamma, gamma, tau):
    """One snapshot of the whole equation, by filtered sums over wavenumbers and along a Bromwich line."""
    steps, n = (np.arange(3000) + 0.5) / 3000, np.arange(400)
    k, s = 30 * steps**2, (7 + 1j * np.pi * n) / t
    rate = k_alpha * k**alpha + k_beta * k**beta + 1j * velocity * k
    weights = np.exp(7 - 36 * (n / n.size) ** 8) * (-1.0) ** n / np.where(n, 2 * t, 4 * t)
    q = s + k_gamma * s**gamma * np.exp(-s * tau)
    modes = (1 / (q + rate[:, None]) + 1 / (q.conj() + rate[:, None])) @ weights
    return (np.exp(1j * np.outer(x, k)) @ (modes * np.exp(-36 * steps**16) * steps)).real * 60 / 3000 / np.pi


def whole_equation(seed):
    rng, plume = np.random.default_rng(seed), rf.synthetic_plume()
    truth = {name: getattr(rng, family)(a, b) for name, (family, a, b) in (PRIORS | DELAY).items()}
    c = np.exp(truth["noise_relative"] * rng.normal(size=len(plume))) * truth["mass"]
    for t in np.unique(plume.t):
        c[plume.t == t] *= delayed(plume.x[plume.t == t], t, *(truth[name] for name in (*FOUR, *DELAY)))
    return rf.Observations(plume.x, plume.t, c), truth


def ranks(sets, names, priors, **options):
    """For each data set and name, the share of the draws below the truth; and the share that diverged."""
    begun, found, diverged = time.process_time(), [], []
    prior = {name: f"{family}({a}, {b})" for name, (family, a, b) in priors.items()}
    for seed, (data, truth) in sets:
        short = {"starts": 1, "chains": 1, "warmup": 100, "draws": 200, "progress": False}
        posterior = rf.sample(data, noise="log", prior=prior, seed=seed, **short | options)
        # Weibull's plotting positions make the interval of few draws hold its share on average.
        places = np.arange(1, posterior.stats["lp"].size + 1) / (posterior.stats["lp"].size + 1)
        found.append([np.interp(truth[n], np.sort(posterior.draws[n][0]), places, 0, 1) for n in names])
        diverged.append(posterior.stats["diverging"].mean())
        print(f"{len(found)} sets, {time.process_time() - begun:.0f} s", end="\r", file=sys.stderr)
    return np.array(found), np.mean(diverged)


def row(label, found, diverged, level=0.9):
    shares = [f"{share:.1%}" for share in np.mean(abs(found - 0.5) < level / 2, axis=0)]
    print("|", " | ".join([label, str(len(found)), *shares, f"{diverged:.2%}"]), "|", flush=True)


def noises(sets=200, correlated_sets=200):
    print(f"| noise, likelihood | data sets | {' | '.join(FOUR)} | divergent |\n{'|---' * 7}|")
    for noise, likelihood in ((False, False), (True, True), (True, False)):
        seeds = range(10**6, 10**6 + correlated_sets) if noise else range(sets)
        true, assumed = (PRIORS | (CORRELATION if each else {}) for each in (noise, likelihood))
        data = ((seed, synthetic(seed, true)) for seed in seeds)
        label = ", ".join("correlated" if each else "independent" for each in (noise, likelihood))
        row(label, *ranks(data, FOUR, assumed, fix={"velocity": 0.0}, correlated=likelihood))


def rfaded(sets=100):
    names, data = (*FOUR, *DELAY), ((seed, whole_equation(seed)) for seed in range(sets))
    found = ranks(data, names, PRIORS | DELAY, model="rfaded", starts=None, warmup=200, draws=400)
    print(f"| interval | data sets | {' | '.join(names)} | divergent |\n{'|---' * 11}|")
    for level in (0.9, 0.95):
        row(f"{level:.0%}", *found, level)


if __name__ == "__main__":
    if sys.argv[1:2] == ["rfaded"]:
        rfaded(*map(int, sys.argv[2:]))
    else:
        noises(*map(int, sys.argv[1:]))
