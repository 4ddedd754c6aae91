"""Joint fits: how often their 95% intervals hold the truth, and what ten series cost beside one.

python tests/benchmarks/several_curves.py pairs|columns [SETS]
python tests/benchmarks/several_curves.py cost
"""

import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

import several

import rfaded_jax as rf


def pairs(seed):
    rng = np.random.default_rng([seed, 1])
    low, high = np.log([[0.7, 0.3, 0.01, 0.15, 0.005], [2.5, 1.5, 0.06, 0.7, 0.05]])
    *values, decay = np.exp(rng.uniform(low, high))
    stream = dict(zip(several.STREAM, values, strict=True))
    data = several.pair(seed, stream=stream, noise=rng.uniform(0.005, 0.02), decay=decay)
    length = several.uptake_length(stream["velocity"], stream["k_beta"], decay)
    own = {"decay[tracer=N]": decay, "background[tracer=N]": 2.5, "uptake_length[tracer=N]": length}
    return data, several.PAIR, stream | own


def columns(seed):
    rng = np.random.default_rng([seed, 2])
    soil = dict(zip(several.SOIL, np.exp(rng.uniform(*np.log([[0.2, 0.2], [2.0, 1.5]]))), strict=True))
    speeds = np.array([10.0, 25.0, 60.0]) * rng.uniform(0.7, 1.4, 3)
    return several.columns(seed, speeds, soil, rng.uniform(0.005, 0.02))


def coverage(make, count):
    held, converged = {}, 0
    for seed in range(count):
        data, keywords, truth = make(seed)
        # With the default noise model, which the fit has to settle.
        result = rf.fit(data, "storage", **keywords | {"noise": "mixed"}, progress=False)
        converged += result.converged
        for name, value in truth.items():
            low, high = (result.parameters | result.derived)[name].interval or (-np.inf, np.inf)
            held[name] = held.get(name, 0) + int(low <= value <= high)
    print(f"{converged} of {count} converged. Held:", ", ".join(f"{name} {n}" for name, n in held.items()))


def cost():
    def seconds(count, seed):
        data, keywords, _ = several.columns(seed, np.geomspace(20, 60, count))
        own = ["velocity", "k_beta", "exchange", "storage", "noise"]
        plain = {"per_series": (), "fix": {"c0": 1.0, "duration": keywords["fix"]["duration[A]"]}}
        start = time.perf_counter()
        rf.fit(data, "storage", **keywords | (plain if count == 1 else {"per_series": own}), progress=False)
        return time.perf_counter() - start

    one, ten = ([seconds(count, seed) for seed in range(6)] for count in (1, 10))
    print(f"With compilation: one series {one[0]:.1f} s, ten {ten[0] / one[0]:.1f} times that")
    print(
        f"Once compiled: {np.median(one[1:]):.2f} s, and {np.median(ten[1:]) / np.median(one[1:]):.1f} times"
    )


if __name__ == "__main__":
    what, *rest = sys.argv[1:]
    cost() if what == "cost" else coverage({"pairs": pairs, "columns": columns}[what], int(*rest or [100]))
