"""How often the posterior's 90% intervals cover the truth, on synthetic data drawn from the prior.

Run as `python tests/benchmarks/intervals.py [SETS [CORRELATED_SETS]]`. Each data set has two snapshots
of twelve unevenly spaced samples, from a Fourier integral that shares no code with the package. The
truth comes from the very prior that the sampler is given, so a right sampler covers it 90% of the time.
Every run counts, whatever its verdict. One short chain serves for each set, to keep the cost down.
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


def row(label, seeds, correlated_noise, correlated_likelihood):
    begun, covered, diverged = time.process_time(), [], []
    assumed = PRIORS | (CORRELATION if correlated_likelihood else {})
    for seed in seeds:
        data, truth = synthetic(seed, PRIORS | (CORRELATION if correlated_noise else {}))
        posterior = rf.sample(
            data,
            noise="log",
            fix={"velocity": 0.0},
            correlated=correlated_likelihood,
            prior={name: f"{family}({a}, {b})" for name, (family, a, b) in assumed.items()},
            starts=1,
            chains=1,
            warmup=100,
            draws=200,
            seed=seed,
            progress=False,
        )
        # Weibull's plotting positions make the interval of few draws hold 90% on average.
        ends = [np.quantile(posterior.draws[name], (0.05, 0.95), method="weibull") for name in FOUR]
        covered.append([low < truth[name] < high for name, (low, high) in zip(FOUR, ends, strict=True)])
        diverged.append(posterior.stats["diverging"].mean())
        print(f"{label}: {len(covered)} sets, {time.process_time() - begun:.0f} s", end="\r", file=sys.stderr)
    shares = [f"{share:.1%}" for share in np.mean(covered, axis=0)]
    print("|", " | ".join([label, str(len(seeds)), *shares, f"{np.mean(diverged):.2%}"]), "|", flush=True)


if __name__ == "__main__":
    sets, correlated_sets = (int(sys.argv[i]) if len(sys.argv) > i else 200 for i in (1, 2))
    print(f"| noise, likelihood | data sets | {' | '.join(FOUR)} | divergent |\n{'|---' * 7}|")
    row("independent, independent", range(sets), False, False)
    row("correlated, correlated", range(10**6, 10**6 + correlated_sets), True, True)
    row("correlated, independent", range(10**6, 10**6 + correlated_sets), True, False)
