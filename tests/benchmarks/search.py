"""How often a default fit ends below the optimum that a descent from the truth reaches.

    python tests/benchmarks/search.py [SEED [KIND...]]

The data are synthetic, in random units, with relative and absolute noise of random sizes. A fit has missed if
its log-likelihood is more than 2 below that of the descent.
"""

import sys
import time

import jax
import numpy as np

import rfaded_jax as rf


def between(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def column(random, length, time):
    """The effluent of a two-region column, after a pulse. Every second has its velocity measured."""
    peclet, omega, storage = between(random, 1, 35), between(random, 0.05, 3), random.uniform(0.15, 0.8)
    velocity, lasts = length / time, random.uniform(0.5, 3)
    truth = {"k_beta": velocity * length / peclet, "exchange": omega / time, "storage": storage}
    params = rf.Params(**truth, velocity=velocity, retardation=1 - storage)
    feed = rf.Experiment("step", "column", concentration="flux", duration=lasts * time)
    fix = {"c0": 1.0, "total_retardation": 1.0}
    (fix if random.random() < 0.5 else truth)["velocity"] = velocity
    t = time * np.linspace(0.05, lasts + random.uniform(2, 6), random.integers(25, 90))
    return "storage", truth, feed, params, length, t, {"experiment": feed, "fix": fix}


def slug(random, length, time):
    """A stream's curve at one station, from a storage zone or, one time in four, a power-law memory."""
    peclet, model = between(random, 20, 2000), "memory" if random.random() < 0.25 else "storage"
    truth = {"velocity": length / time, "k_beta": length**2 / time / peclet}
    if model == "storage":
        truth |= {"exchange": between(random, 0.2, 10) / time, "storage": between(random, 0.05, 1)}
    else:
        gamma = random.uniform(0.2, 0.8)
        truth |= {"gamma": gamma, "k_gamma": between(random, 0.1, 1) * (time / peclet**0.5) ** gamma / time}
    experiment, params, t = rf.Experiment(), rf.Params(**truth), time * np.geomspace(0.3, 12, 400)
    c = np.asarray(rf.predict(experiment, params, length, t))
    seen = t[c > between(random, 0.002, 0.02) * c.max()]
    return (
        model,
        truth,
        experiment,
        params,
        length,
        np.linspace(0.85 * seen[0], seen[-1], random.integers(30, 120)),
        {},
    )


def plume(random, length, time):
    """Four snapshots with both Riesz terms or, one time in three, with skew."""
    width, beta = length * random.uniform(0.06, 0.25), random.uniform(1.2, 1.9)
    truth = {"velocity": length / time, "beta": beta, "k_beta": width**beta / time / 2}
    model, alpha = "skewed" if random.random() < 1 / 3 else "riesz", random.uniform(0.25, 0.85)
    if model == "skewed":
        truth["skew"] = random.uniform(-1, 1)
    else:
        truth |= {"alpha": alpha, "k_alpha": random.uniform(0.05, 0.4) * width**alpha / time}
    x, t = length * np.linspace(-0.8, 2.2, 41), time * np.array([[0.15], [0.4], [0.7], [1.0]])
    return model, truth, rf.Experiment(), rf.Params(**truth), x, t, {}


KINDS = {"columns": (column, 200), "slugs": (slug, 200), "plumes": (plume, 100)}


def case(kind, seed, number):
    """The data, the model, the truth and the options."""
    random = np.random.default_rng([seed, list(KINDS).index(kind), number])
    model, truth, experiment, params, x, t, options = KINDS[kind][0](random, *10 ** random.uniform(-1, 3, 2))
    clean = np.asarray(rf.predict(experiment, params, x, t))
    sigma = np.hypot(between(random, 0.0005, 0.01) * clean.max(), random.uniform(0, 0.04) * clean)
    return rf.Observations(x, t, random.normal(clean, sigma)), model, truth, options | {"progress": False}


def main(seed=0, *kinds):
    jax.config.update("jax_enable_x64", True)
    print("| data | fits | missed | not converged | median time, s |\n" + "|---" * 5 + "|")
    for kind in kinds or KINDS:
        missed, stalled, times = [], 0, []
        for number in range(KINDS[kind][1]):
            data, model, truth, options = case(kind, int(seed), number)
            begin, fit = time.perf_counter(), rf.fit(data, model, **options)
            times.append(time.perf_counter() - begin)
            descent = rf.fit(data, model, start=truth, starts=1, profile=False, **options)
            stalled += not fit.converged
            if (gap := descent.log_likelihood - fit.log_likelihood) > 2:
                missed.append(f"number {number} by {gap:.1f}")
        cell = f"{len(missed)} ({', '.join(missed)})" if missed else "0"
        print(f"| {kind} | {len(times)} | {cell} | {stalled} | {np.median(times):.2f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
