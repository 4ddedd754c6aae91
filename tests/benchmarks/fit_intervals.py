"""How often the 95% intervals of a default fit hold the truth, on synthetic data in random units.

    python tests/benchmarks/fit_intervals.py [DATA_SETS [MODEL...]]

The data come from `predict`, with 1% to 5% of relative noise and a little absolute noise. So this tests
the search and the errors, and not the solver.
"""

import sys

import jax
import numpy as np

import rfaded_jax as rf

# In units of the distance to the farthest station, and of the time that the flow takes to reach it.
STATION = np.ones(70), np.geomspace(0.4, 4.0, 70)
SNAPSHOTS = np.tile(np.linspace(-0.6, 2.2, 45), 3), np.repeat([0.4, 0.7, 1.0], 45)
COLUMN = {"domain": "column", "source": "step"}
DESIGNS = [
    ("ade", "a step in a column", STATION, COLUMN),
    ("skewed", "one station", STATION, {}),
    ("riesz", "three snapshots", SNAPSHOTS, {}),
    ("memory", "one station", STATION, {}),
    ("delay", "one station", STATION, {}),
    ("delay", "a step in a column", STATION, COLUMN),
    ("storage", "one station", STATION, {}),
    ("tempered", "one station", STATION, {}),
    ("rfaded", "three snapshots", SNAPSHOTS, {}),
]


def draw_truth(model, length, time, uniform):
    width = length * uniform(0.06, 0.25)
    passage = time * width / length
    truth = {"velocity": length / time}
    if model in ("riesz", "skewed", "rfaded"):
        truth["beta"] = uniform(1.2, 1.9)
    truth["k_beta"] = width ** truth.get("beta", 2.0) / time / 2
    if model == "skewed":
        truth["skew"] = uniform(-1, 1)
    if model in ("riesz", "rfaded"):
        truth["alpha"] = uniform(0.25, 0.85)
        truth["k_alpha"] = uniform(0.1, 0.4) * width ** truth["alpha"] / time
    if model in ("memory", "delay", "tempered", "rfaded"):
        truth["gamma"] = uniform(0.25, 0.8)
        truth["k_gamma"] = uniform(0.2, 0.7) * passage ** truth["gamma"] / time
    if model == "tempered":
        truth["tempering"] = uniform(0.5, 3) / time
    if model == "storage":
        truth |= {"exchange": 10 ** uniform(-0.5, 0.7) / time, "storage": uniform(0.15, 0.8)}
    if model in ("delay", "rfaded"):
        truth["tau"] = passage * uniform(0.4, 1.5)
    return truth


def trial(model, points, options, random):
    """Whether the fit converged, and for each transport parameter with an interval, whether that holds."""
    length, time, amplitude = 10 ** random.uniform([-1, -1, -3], [3.5, 4, 3])
    truth, x, t = draw_truth(model, length, time, random.uniform), length * points[0], time * points[1]
    clean = amplitude * np.asarray(rf.predict(rf.Experiment(**options), rf.Params(**truth), x, t))
    sigma = np.hypot(clean.max() * 10 ** random.uniform(-3.3, -2.3), random.uniform(0.01, 0.05) * clean)
    result = rf.fit(rf.Observations(x, t, random.normal(clean, sigma)), model, progress=False, **options)
    intervals = {name: result.parameters[name].interval for name in truth}
    return result.converged, [ends[0] <= truth[name] <= ends[1] for name, ends in intervals.items() if ends]


def main(count=100, *models):
    jax.config.update("jax_enable_x64", True)
    print("| model | data | converged | intervals | that hold the truth |\n" + "|---" * 5 + "|")
    for number, (model, label, points, options) in enumerate(DESIGNS):
        if models and model not in models:
            continue
        trials = [
            trial(model, points, options, np.random.default_rng([number, i, 1])) for i in range(int(count))
        ]
        converged, held = sum(done for done, _ in trials), [hit for _, hits in trials for hit in hits]
        print(f"| `{model}` | {label} | {converged} | {len(held)} | {np.mean(held):.1%} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
