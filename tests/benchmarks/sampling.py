"""The sampler against others.

    python tests/benchmarks/sampling.py [grid] [full] [maps]

grid: Effective samples per second, against default NUTS on the textbook solver. Both sample five parameters,
from 164 synthetic points on a 128 x 64 grid, each in a fresh process without a compilation cache. Warm-up
and compilation count, and for `rf.sample` so does its fit. The baseline is given the truth as its
start. Each is held to one core and timed by the processor, so that parallel chains earn nothing.

full: The default run against one whose every step takes the full solver, on a plume and on a river.

maps: The learnt triangular map against the draws' covariance alone.
"""

import multiprocessing
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from unittest.mock import patch

import baselines
import jax
import jobs
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_value

import rfaded_jax as rf
from rfaded_jax.posterior.marginals import diagnose, import_arviz
from rfaded_jax.posterior.sampler.triangular_map import normal_map

NX, NT, NOISE, TARGET = 128, 64, 0.002, 10
NODES = 63 + np.arange(-20, 21)
FOUR = ("k_alpha", "alpha", "k_beta", "beta")


def priors():
    return {
        "k_alpha": dist.LogNormal(-3.0, 2.0),
        "alpha": dist.Uniform(0.05, 0.95),
        "k_beta": dist.LogNormal(-1.0, 2.0),
        "beta": dist.Uniform(1.05, 2.0),
        "noise_absolute": dist.LogNormal(-6.0, 2.0),
    }


def default_nuts(c):
    def model():
        values = {name: numpyro.sample(name, prior) for name, prior in priors().items()}
        u = baselines.textbook([values[name] for name in FOUR], NX, NT)[:, NODES]
        numpyro.sample("c", dist.Normal(u, values["noise_absolute"]), obs=c)

    start = init_to_value(values=dict(zip(priors(), [*baselines.TRUTH, NOISE], strict=True)))
    mcmc = MCMC(NUTS(model, init_strategy=start), num_warmup=300, num_samples=300, progress_bar=False)
    mcmc.run(jax.random.key(0), extra_fields=["num_steps"])
    draws = jax.device_get(mcmc.get_samples(group_by_chain=True))
    return draws, float(mcmc.get_extra_fields()["num_steps"].mean())


def ours(c):
    posterior = rf.sample(
        rf.Observations(baselines.inner_nodes(NX)[NODES], baselines.TIMES[:, None], c),
        problem=rf.Problem((-baselines.HALF_WIDTH, baselines.HALF_WIDTH), initial=baselines.initial),
        grid=rf.Grid(NX, NT, baselines.T_END),
        fix={"velocity": 0.0},
        noise="gaussian",
        prior=priors(),
        progress=False,
    )
    return posterior.draws, posterior.stats["n_steps"].mean()


def measure(sampler):
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)
    import_arviz()
    c = baselines.with_scipy(baselines.TRUTH, NX, NT)[:, NODES]
    c = c + np.random.default_rng(0).normal(0, NOISE, c.shape)
    begun = time.process_time()
    draws, steps = sampler(c)
    seconds = time.process_time() - begun
    r_hats, sizes, _ = zip(*map(diagnose, draws.values()), strict=True)
    shape, rate = "{} x {}".format(*draws["alpha"].shape), min(sizes) / seconds
    cells = f"{seconds:.1f} | {steps:.1f} | {max(r_hats):.3f} | {min(sizes):.0f} | {rate:.2f}"
    print(f"| {sampler.__name__} | {shape} | {cells} |", flush=True)
    return rate, {name: (values.mean(), values.std()) for name, values in draws.items()}


def grid():
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    print(
        f"| sampler | draws | seconds | steps a draw | R-hat | least ESS | ESS / s |\n{'|---' * 7}|",
        flush=True,
    )
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        (rate, found), (usual, expected) = pool.map(measure, (ours, default_nuts))
    gap = max(abs(found[name][0] - mean) / sd for name, (mean, sd) in expected.items())
    print(f"\nRatio {rate / usual:.1f} (target {TARGET}). The means differ by {gap:.2f} sd at most.")


def fitted(data, options):
    return rf.fit(data, **options, profile=False, progress=False)


def least_size(posterior):
    return min(marginal.ess_bulk for marginal in posterior.parameters.values())


def full():
    def no_plan(calibration, _):
        yield calibration.unplanned(calibration.priors)

    print(f"| model | least ESS | on the full solver | largest gap of means, in sd | of sds |\n{'|---' * 5}|")
    for case, draws in ((jobs.zones(3), 750), (jobs.plume(1), 500)):
        usual = rf.sample(fit := fitted(*case), progress=False)
        with patch("rfaded_jax.posterior.sampling._plans", no_plan):
            long = rf.sample(fit, draws=draws, seed=1, progress=False)
        pairs = {name: (usual.parameters[name], long.parameters[name]) for name in fit.free}
        mean = max((abs(a.mean - b.mean) / b.sd, name) for name, (a, b) in pairs.items())
        sd = max((abs(a.sd / b.sd - 1), name) for name, (a, b) in pairs.items())
        cells = fit.options.model, least_size(usual), least_size(long), *mean, *sd
        print("| {} | {:.0f} | {:.0f} | {:.2f} ({}) | {:.0%} ({}) |".format(*cells), flush=True)


def maps():
    def linear(u, _):
        return normal_map(u.mean(axis=0), np.cov(u.T))

    def report(number, name, fit):
        posterior = rf.sample(fit, progress=False)
        steps = posterior.stats["n_steps"]
        cells = number, name, steps.size, steps.sum() / least_size(posterior), posterior.converged
        print("| {} | {} | {} | {:.0f} | {} |".format(*cells), flush=True)

    print(f"| plume | map | draws | gradients for an effective draw | converged |\n{'|---' * 5}|")
    for number in (1, 3):
        report(number, "triangular", fit := fitted(*jobs.plume(number)))
        with patch("rfaded_jax.posterior.sampler.chains.learn_map", linear):
            report(number, "linear", fit)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    for part in sys.argv[1:] or ("full", "maps", "grid"):
        {"grid": grid, "full": full, "maps": maps}[part]()
