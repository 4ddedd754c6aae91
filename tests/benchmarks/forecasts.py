"""Forecasts on synthetic rivers with random reaches, and what reaches cost.

    python tests/benchmarks/forecasts.py coverage [RIVERS]
    python tests/benchmarks/forecasts.py cost [MODEL [REACHES]]

Each river has its own units and its own spreads, which are not those of the forecast's priors. Its
stations are fitted with `storage`, all but the last, for which the 95% intervals are then tested.
"""

import sys
import time

import jax
import numpy as np

import rfaded_jax as rf


def river(count, random):
    """Noisy curves at the ends of `count` reaches, and each station's true peak time and height."""
    length, duration = 10 ** random.uniform([-1, -1], [4, 4])

    def varied(typical, spreads):
        return typical * np.exp(random.normal(0, random.uniform(*spreads), count))

    lengths = length * random.uniform(0.5, 2, count)
    speed = varied(length / duration, (0.15, 0.45))
    params = rf.Params(
        velocity=speed,
        k_beta=speed * varied(length * random.uniform(0.002, 0.01), (0.3, 0.9)),
        exchange=speed * varied(random.uniform(0.5, 3) / length, (0.3, 0.9)),
        storage=varied(random.uniform(0.05, 0.25), (0.3, 0.6)),
        decay=speed / length * random.uniform(0, 0.4) * random.uniform(0, 1, count) * (np.arange(count) > 0),
    )
    ends = np.cumsum(lengths)
    t = np.outer(np.cumsum(lengths / speed), np.linspace(0.4, 3.5, 1500))
    clean = np.asarray(rf.predict(rf.Experiment(), params, ends[:, None], t, reaches=ends))
    seen = [np.flatnonzero(curve > 0.004 * curve.max()) for curve in clean]
    picked = np.array([np.linspace(rows[0], rows[-1], 40).astype(int) for rows in seen])
    times, c = (np.take_along_axis(table, picked, 1) for table in (t, clean))
    c = random.normal(c, np.hypot(0.003 * c.max(axis=1, keepdims=True), 0.02 * c))
    peaks = {"peak_time": t[np.arange(count), clean.argmax(axis=1)], "peak_concentration": clean.max(axis=1)}
    return rf.Observations(ends[:, None], times, c), peaks


def trial(known, random):
    data, peaks = river(known + 1, random)
    fit = rf.fit(
        data.select(data.x < data.x.max()), "storage", reaches="stations", profile=False, progress=False
    )
    answers = fit.breakthrough(data.x.max(), progress=False)
    held = [
        answers[name].interval[0] <= true[-1] <= answers[name].interval[1] for name, true in peaks.items()
    ]
    return fit.converged and not fit.goodness.misses, *held


def coverage(count=40):
    print("| known reaches | rivers | good fits | peak times held | peak heights held |\n" + "|---" * 5 + "|")
    for known in (1, 2, 4):
        trials = [trial(known, np.random.default_rng([known, i])) for i in range(int(count))]
        good, times, heights = np.sum(trials, axis=0)
        print(f"| {known} | {count} | {good} | {times} | {heights} |", flush=True)


def cost(model="storage", many=8):
    """The seconds of a first call, so with compilation."""
    many = int(many)
    data, seconds = river(many, np.random.default_rng(0))[0], {}
    for count, own in ((1, data.select(data.x == data.x.min())), (many, data)):
        start = time.perf_counter()
        fit = rf.fit(own, model, reaches="stations", progress=False)
        fitted = time.perf_counter()
        posterior = rf.sample(fit, progress=False)
        converged = posterior.converged and fit.converged, posterior.stats["lp"].shape
        seconds[count] = np.array([fitted - start, time.perf_counter() - fitted])
        print(
            f"{count} reaches: fit, posterior {seconds[count].round(1)} s; converged, draws {converged}",
            flush=True,
        )
    print(f"ratios {(seconds[many] / seconds[1]).round(1)}")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    {"coverage": coverage, "cost": cost}[sys.argv[1]](*sys.argv[2:])
