"""Whole jobs, as a user waits for them, beside a SciPy script or beside the import of JAX.

    python tests/benchmarks/jobs.py [curve] [each] [command] [reaches] [equation] [rivers]

The curves are synthetic, and resemble a dye pulse in a river. The script inverts the transform on one
Bromwich line for the whole curve, and runs `least_squares` from 6 starts, or 18 for the delay. It gives the
optimum alone, where `fit` also checks its quadrature, and gives intervals, rivals and warnings.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import jax
import numpy as np
from forecasts import river
from scipy.optimize import least_squares

import rfaded_jax as rf

FIELD = Path(os.environ.get("RFADED_FIELD_DATA", Path(__file__).parents[3] / "shared" / "field-data"))
X = 3100.0
# For each model: its starts, its truth, and the ranges that the script's starts are drawn from.
MODELS = {
    "storage": (6, {"exchange": 0.034, "storage": 0.2}, [(0.003, 0.5), (0.03, 1.0)]),
    "delay": (18, {"k_gamma": 0.045, "gamma": 0.8, "tau": 8.7}, [(0.005, 0.3), (0.15, 0.9), (1.0, 50.0)]),
}
PLUME_NAMES = ("velocity", "k_alpha", "alpha", "k_beta", "beta", "k_gamma", "gamma", "tau")
PLUMES = [
    (0.25, 0.02, 0.6, 0.3, 1.7),
    (0.25, 0.02, 0.6, 0.3, 1.7, 0.1, 0.6, 3.0),
    (0.3, 0.06, 0.6, 0.5, 1.7, 0.25, 0.55, 1.5),
    (0.2, 0.04, 0.8, 0.2, 1.5, 0.2, 0.35, 2.0),
]
OPTIONS = {"noise": "gaussian", "profile": False, "progress": False}


def timed(function, *arguments, **keywords):
    start = time.perf_counter()
    result = function(*arguments, **keywords)
    return time.perf_counter() - start, result


def import_time():
    """With its bytecode cached, as pip leaves it. Without that it takes twice as long."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    subprocess.run([sys.executable, "-c", "import jax"], env=environment, check=True)
    return np.median([timed(subprocess.run, [sys.executable, "-c", "import jax"])[0] for _ in range(5)])


def curve(model, samples, seed):
    params = rf.Params(k_beta=150.0, velocity=30.0, **MODELS[model][1])
    t = np.linspace(85.0, 190.0, samples)
    c = np.asarray(rf.predict(rf.Experiment(mass=1e4), params, X, t))
    return rf.Observations(X, t, c + np.random.default_rng(seed).normal(0, 0.01 * c.max(), samples))


def with_scipy(data, model):
    """The least sum of squares."""
    (starts, _, spans), t, period = MODELS[model], data.t, 2 * data.t.max()
    s = 14 / period + 2j * np.pi / period * np.arange(256)
    inverse = 2 / period * np.exp(np.outer(t, s)) * np.append(0.5, np.ones(255))

    def residuals(logs):
        k, v, *own = np.exp(logs)
        held = own[0] * (
            s / (s + own[0] / own[1]) if model == "storage" else s ** own[1] * np.exp(-s * own[2])
        )
        w = np.sqrt(v**2 + 4 * k * (s + held))
        c = np.nan_to_num((inverse @ (np.exp(X * (v - w) / (2 * k)) / w)).real).clip(-1e9, 1e9)
        return c * (c @ data.c) / (c @ c + 1e-300) - data.c

    speed = X / t[data.c.argmax()]
    low, high = np.log([(30.0, 1000.0), (speed, 1.2 * speed), *spans]).T
    bounds = low - 9, np.where(np.arange(low.size) == 3, 0.0 if model == "delay" else 9.0, high + 5)
    points = np.random.default_rng(0).uniform(low, high, (starts, low.size))
    with np.errstate(all="ignore"):
        return 2 * min(least_squares(residuals, point, bounds=bounds).cost for point in points)


def second_curve():
    print("| model | `fit`, s | SciPy, s | SciPy / `fit` | sse, ours / SciPy's |\n" + "|---" * 5 + "|")
    for model in MODELS:
        rf.fit(curve(model, 50, 0), model, **OPTIONS)
        rows = []
        for seed in range(1, 6):
            data = curve(model, 58 + seed, seed)
            (ours, fit), (theirs, sse) = timed(rf.fit, data, model, **OPTIONS), timed(with_scipy, data, model)
            rows.append([ours, theirs, fit.sse / sse])
        ours, theirs, ratio = np.median(rows, axis=0)
        print(f"| `{model}` | {ours:.3f} | {theirs:.3f} | {theirs / ours:.2f} | {ratio:.4f} |", flush=True)


def each():
    print("| model | `fit_each`, s | SciPy, s | SciPy / `fit_each` |\n" + "|---" * 4 + "|")
    for model in MODELS:
        curves = [curve(model, 60 + seed % 4, seed) for seed in range(100)]
        ours = timed(rf.fit_each, curves, model, **OPTIONS)[0]
        theirs = sum(timed(with_scipy, data, model)[0] for data in curves)
        print(f"| `{model}` | {ours:.1f} | {theirs:.1f} | {theirs / ours:.2f} |", flush=True)


def command():
    with tempfile.TemporaryDirectory() as folder:

        def seconds(*arguments, cache="none"):
            environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
            keywords = {"env": environment | {"XDG_CACHE_HOME": f"{folder}/{cache}"}, "cwd": folder}
            return timed(
                subprocess.run, [sys.executable, *arguments], capture_output=True, check=True, **keywords
            )[0]

        def imports(*arguments, cache):
            """The machine's speed drifts, so JAX is imported just before and just after."""
            before, own = seconds("-c", "import jax"), seconds("-m", "rfaded_jax", *arguments, cache=cache)
            return 2 * own / (before + seconds("-c", "import jax"))

        print(f"In imports of JAX, of {import_time():.2f} s.\n")
        print("| `rfaded fit` | empty cache | a file of a new length |")
        print("|---" * 3 + "|")
        for model in ("ade", "storage", "delay"):
            times = []
            for samples in (62, 55, 56, 57, 58, 59):
                data = curve("delay" if model == "delay" else "storage", samples, samples)
                data.to_frame()[["x", "t", "c"]].to_csv(f"{folder}/curve.csv", index=False)
                times.append(imports("fit", "curve.csv", "--model", model, cache=model))
            print(
                f"| `--model {model}` | {times[0]:.1f} | {np.median(times[1:]):.1f} |",
                flush=True,
            )
        example = Path(__file__).parents[2] / "inference_examples" / "plume.csv"
        readme = imports("fit", str(example), "--out", "plume", cache="readme")
        print(f"| the README's, with its figures | {readme:.1f} | |")


def reaches():
    def seconds(count, seed):
        data = river(count, np.random.default_rng([count, seed]))[0]
        elapsed, fit = timed(rf.fit, data, "storage", reaches="stations", progress=False)
        assert fit.converged
        return elapsed

    unit = import_time()
    print(f"| reaches | first fit, in imports of JAX of {unit:.2f} s | later fits, s |\n" + "|---" * 3 + "|")
    for count, later in ((30, 1), (3, 7), (10, 7)):
        first, *others = (seconds(count, seed) for seed in range(1 + later))
        print(f"| {count} | {first / unit:.0f} | {np.median(others):.2f} |", flush=True)


def plume(number):
    points, truth = rf.synthetic_plume(), dict(zip(PLUME_NAMES, PLUMES[number], strict=False))
    c = np.asarray(rf.predict(rf.Experiment(mass=100.0), rf.Params(**truth), points.x, points.t))
    data = rf.Observations(points.x, points.t, c * np.random.default_rng(0).normal(1, 0.05, c.size))
    return data, {"model": "rfaded" if "tau" in truth else "riesz"}


def zones(source):
    """A synthetic river with so many reaches, or a measured one."""
    made_up = isinstance(source, int)
    data = river(source, np.random.default_rng(0))[0] if made_up else rf.read_observations(FIELD / source)
    return data, {"model": "storage", "reaches": "stations"}


def posteriors(make, cases):
    """Each in a fresh process, so that all compilation counts."""
    print(
        "| case | draws | converged | fit, s | posterior, s | both, in imports of JAX |\n" + "|---" * 6 + "|"
    )
    before = import_time()
    for case in cases:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            *cells, fitting, sampling = pool.submit(posterior_of, make, case).result()
        unit, before = (before + (after := import_time())) / 2, after
        times = fitting, sampling, (fitting + sampling) / unit
        print("| {} | {} | {} | {:.0f} | {:.0f} | {:.0f} |".format(case, *cells, *times), flush=True)


def posterior_of(make, case):
    jax.config.update("jax_enable_x64", True)
    data, options = make(case)
    fitting, fit = timed(rf.fit, data, **options, profile=False, progress=False)
    sampling, posterior = timed(rf.sample, fit, progress=False)
    return posterior.stats["lp"].size, fit.converged and posterior.converged, fitting, sampling


def equation():
    posteriors(plume, range(len(PLUMES)))


def rivers():
    measured = ["antietam/tidy.csv", "rivers/tangipahoa-1969.csv"]
    posteriors(zones, [3, 10, *(name for name in measured if (FIELD / name).exists())])


PARTS = {"curve": second_curve} | {part.__name__: part for part in (each, command, reaches, equation, rivers)}

if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
