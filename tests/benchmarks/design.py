"""Whether `design` keeps its promise, on the README's synthetic plume.

Run as `python tests/benchmarks/design.py`. Eight further samples are chosen for alpha, among 244 candidates.
They are set against 200 random choices, and then simulated and fitted together with the old ones, 100 times.
"""

import jax
import numpy as np

import rfaded_jax as rf

PLACES, TIMES, COUNT = np.linspace(-60.0, 120.0, 61), np.array([[70.0], [90.0], [120.0], [180.0]]), 8


def main():
    fit, rng = rf.fit(rf.synthetic_plume(), "riesz", profile=False, progress=False), np.random.default_rng(0)
    x, t = (each.ravel() for each in np.broadcast_arrays(PLACES, TIMES))
    plan, old = fit.design(x, t, COUNT, "alpha"), fit.observations
    choices = (rng.choice(x.size, COUNT, replace=False) for _ in range(200))
    random = [fit.design(x[rows], t[rows], COUNT, "alpha").stderr.iloc[-1] for rows in choices]
    x, t = np.append(old.x, plan.x), np.append(old.t, plan.t)
    curve = fit.predict(x, t)
    noise = np.hypot(fit.values["noise_absolute"], fit.values["noise_relative"] * curve)
    refits = [
        rf.fit(rf.Observations(x, t, rng.normal(curve, noise)), "riesz", profile=False, progress=False)
        for _ in range(100)
    ]
    alphas = [refit.parameters["alpha"] for refit in refits]
    rows = {
        "before": fit.parameters["alpha"].stderr,
        "the median of the random choices": np.median(random),
        "the best of them": min(random),
        "promised by `design`": plan.stderr.iloc[-1],
        "the refits' median": np.median([alpha.stderr for alpha in alphas]),
        "the scatter of the refits' values": np.std([alpha.value for alpha in alphas], ddof=1),
    }
    print(
        "| standard error of `alpha` | |\n|---|---|",
        *(f"| {k} | {v:.4f} |" for k, v in rows.items()),
        sep="\n",
    )


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main()
