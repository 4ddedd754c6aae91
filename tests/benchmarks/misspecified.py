"""How often the 95% intervals of a default fit hold the truth, when the data are not as the fit assumes.

    python tests/benchmarks/misspecified.py [DATA_SETS [MODEL]]

Each synthetic data set is one station's curve, with the truths and the noise levels of `fit_intervals.py`,
and one fault that the fit is not told of.
"""

import sys

import jax
import numpy as np
from fit_intervals import draw_truth
from scipy.signal import lfilter

import rfaded_jax as rf


def correlated(rho, size, random):
    """Normal noise of unit variance, in which neighbours have the correlation rho."""
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], random.standard_normal(size + 1000))[1000:]


def outliers(clean, random):
    """Three readings are off by 10% to 50% of the peak, most of them upward."""
    spikes = np.zeros(clean.size)
    spikes[random.choice(clean.size, 3)] = random.uniform(0.1, 0.5, 3) * random.choice([1, 1, 1, -1], 3)
    return spikes * clean.max()


def drift(clean, random):
    """By 1% to 10% of the peak over the record, either way."""
    return np.linspace(0, 1, clean.size) * clean.max() * random.uniform(0.01, 0.1) * random.choice([1, -1])


# The samples, their correlation, the end in travel times, an added error, and words for the cause.
CASES = {
    "none": (70, 0.0, 2.5, None, None),
    "correlation 0.3": (70, 0.3, 2.5, None, None),
    "correlation 0.6": (70, 0.6, 2.5, None, None),
    "correlation 0.9": (70, 0.9, 2.5, None, None),
    "a logger: 2,000 samples, correlation 0.99": (2000, 0.99, 2.5, None, None),
    "three outliers": (70, 0.0, 2.5, outliers, None),
    "the record ends near the peak": (70, 0.0, 1.05, None, "ends early"),
    "a drifting background": (70, 0.0, 2.5, drift, "background"),
}


def trial(model, size, rho, end, error, cause, random):
    """Whether each interval holds, and whether the report names the cause."""
    length, time, amplitude = 10 ** random.uniform([-1, -1, -3], [3.5, 4, 3])
    truth, t = draw_truth(model, length, time, random.uniform), time * np.linspace(0.1, end, size)
    clean = amplitude * np.asarray(rf.predict(rf.Experiment(), rf.Params(**truth), length, t))
    sigma = np.hypot(clean.max() * 10 ** random.uniform(-3.3, -2.3), random.uniform(0.01, 0.05) * clean)
    c = clean + sigma * correlated(rho, size, random) + (error(clean, random) if error else 0)
    result = rf.fit(rf.Observations(length, t, c), model, progress=False)
    intervals = {name: result.parameters[name].interval for name in [*truth, "mass"]}
    truth["mass"] = amplitude
    held = [ends[0] <= truth[name] <= ends[1] for name, ends in intervals.items() if ends]
    return held, bool(cause) and any(cause in warning for warning in result.warnings), result


def main(count=100, model="ade", *labels):
    jax.config.update("jax_enable_x64", True)
    print("| fault | intervals that hold | hold, or the cause is named | widened by |\n" + "|---" * 4 + "|")
    for number, (label, case) in enumerate(CASES.items()):
        if labels and not any(word in label for word in labels):
            continue
        trials = [trial(model, *case, np.random.default_rng([number, i])) for i in range(int(count))]
        held = np.mean([hit for hits, _, _ in trials for hit in hits])
        told = (
            f"{np.mean([hit or named for hits, named, _ in trials for hit in hits]):.1%}" if case[-1] else ""
        )
        widened = np.median([result.inflation for _, _, result in trials]) ** 0.5
        print(f"| {label} | {held:.1%} | {told} | {widened:.1f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
