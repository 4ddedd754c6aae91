"""Time the solver's gradient beside three baselines: python tests/benchmarks/speed.py [PART ...]

The parts are baselines, diffrax, diffrax-large, delay, scaling, varying and fit; by default all run. Each
prints a Markdown table.
A time is the least of repeated runs, in float64, with compilation reported apart.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import baselines
import jax
import jax.numpy as jnp
import numpy as np
from baselines import HALF_WIDTH, T_END, TIMES, TRUTH
from scipy.optimize import approx_fprime, least_squares

import rfaded_jax as rf

jax.config.update("jax_enable_x64", True)

SIZES = [(128, 128), (256, 256), (1024, 512), (4096, 512)]
DELAYED = np.append(TRUTH, [0.3, 0.6, 1.5])
KNOTS = np.linspace(-HALF_WIDTH, HALF_WIDTH, 1000)
UNEVEN = 0.5 * 2 ** np.sin(KNOTS / 2 + 1)
PROBLEM = rf.Problem((-HALF_WIDTH, HALF_WIDTH), initial=baselines.initial)


def ours(values, nx, nt, times=TIMES):
    return rf.solve(PROBLEM, rf.Params(*values), rf.Grid(nx, nt, T_END), times=times).u[:, 1:-1]


class Timed:
    """The sum of squares of `model(values)`, with its gradient unless told otherwise, compiled."""

    def __init__(self, model, values=TRUTH, gradient=True):
        def loss(values):
            return jnp.sum(model(values) ** 2)

        begun = time.perf_counter()
        compiled = jax.jit(jax.value_and_grad(loss) if gradient else loss).lower(values).compile()
        self.compilation = time.perf_counter() - begun
        self.megabytes = compiled.memory_analysis().temp_size_in_bytes / 1e6
        self.run = lambda: jax.block_until_ready(compiled(values))


def milliseconds(*runs, rounds=3):
    """The least time of each. They take turns, so that a slow spell of the machine falls on all."""
    best = np.full(len(runs), np.inf)
    for _ in range(rounds):
        for i, run in enumerate(runs):
            deadline = time.perf_counter() + 0.3
            while (begun := time.perf_counter()) < deadline:
                run()
                best[i] = min(best[i], time.perf_counter() - begun)
    return 1e3 * best


def row(*cells):
    shown = (cell if isinstance(cell, str) else f"{float(f'{cell:.3g}'):,g}" for cell in cells)
    print("| " + " | ".join(shown) + " |", flush=True)


def head(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def in_fresh_process(function, *arguments):
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def scipy_gradient(nx, nt):
    return approx_fprime(TRUTH, lambda values: np.sum(baselines.with_scipy(values, nx, nt) ** 2))


def against_dense():
    head(
        *("nx x nt", "forward, ms", "gradient, ms", "gradient / forward", "compile, s"),
        *("textbook, ms", "ratio", "compile, s", "SciPy, ms", "ratio"),
    )
    for nx, nt in SIZES:
        model = partial(ours, nx=nx, nt=nt)
        forward, both = Timed(model, gradient=False), Timed(model)
        runs, others = [forward.run, both.run], ["not run"] * 5
        if nx <= 1024:
            textbook = Timed(partial(baselines.textbook, nx=nx, nt=nt))
            np.testing.assert_allclose(textbook.run()[1], both.run()[1], rtol=1e-8)
            np.testing.assert_allclose(scipy_gradient(nx, nt), both.run()[1], rtol=1e-2)
            runs += [textbook.run, partial(scipy_gradient, nx, nt)]
        ms = milliseconds(*runs)
        if nx <= 1024:
            others = [ms[2], ms[2] / ms[1], textbook.compilation, ms[3], ms[3] / ms[1]]
        row(f"{nx} x {nt}", ms[0], ms[1], ms[1] / ms[0], both.compilation, *others)


def fastest_diffrax(nx, nt, product):
    """The quickest solver, at the loosest tolerance where its error in time is within ours."""
    coarse, fine = (np.asarray(ours(TRUTH, nx, steps)) for steps in (nt, 4 * nt))
    exact = fine + (fine - coarse) / 15
    found = []
    # An implicit solver factorises a dense Jacobian at each step, which only gets worse with size.
    for solver in ["Bosh3", "Tsit5"] + ["Kvaerno5"] * (product == "dense"):
        run = jax.jit(partial(baselines.method_of_lines, nx=nx, solver=solver, product=product))
        run = run.lower(TRUTH, 1.0).compile()
        for rtol in (10.0**-power for power in range(3, 10)):
            begun = time.perf_counter()
            solution = jax.block_until_ready(run(TRUTH, rtol))
            ms = 1e3 * (time.perf_counter() - begun)
            if np.abs(solution.ys - exact).max() <= np.abs(coarse - exact).max():
                if ms < 300:
                    again = partial(run, TRUTH, rtol)
                    ms = milliseconds(lambda again=again: jax.block_until_ready(again()), rounds=1)[0]
                found.append((ms, solver, rtol, int(solution.stats["num_steps"])))
                break
    _, solver, rtol, steps = min(found)
    # A checkpoint at every step, so that no step is recomputed more than once.
    timed = Timed(lambda values: baselines.method_of_lines(values, rtol, nx, solver, product, steps + 8).ys)
    return timed, f"{solver}, {product}, rtol {rtol:.0e}, {steps:,} steps"


def against_diffrax(sizes):
    head("nx x nt", "gradient, ms", "diffrax, ms", "ratio", "its compile, s", "its best solver")
    for nx, nt in sizes:
        rivals = [fastest_diffrax(nx, nt, product) for product in ["fft"] + ["dense"] * (nx <= 128)]
        mine = Timed(partial(ours, nx=nx, nt=nt))
        ms, *theirs = milliseconds(
            mine.run, *(timed.run for timed, _ in rivals), rounds=3 if nx <= 1024 else 1
        )
        timed, choice = rivals[np.argmin(theirs)]
        row(f"{nx} x {nt}", ms, min(theirs), min(theirs) / ms, timed.compilation, choice)


def with_delay():
    head("nx x nt", "no delay, ms", "delay, ms", "ratio", "forward with delay, ms", "compile with delay, s")
    model = partial(ours, nx=256, nt=1024)
    plain, delayed, forward = Timed(model), Timed(model, DELAYED), Timed(model, DELAYED, gradient=False)
    ms = milliseconds(plain.run, delayed.run, forward.run)
    row("256 x 1024", ms[0], ms[1], ms[1] / ms[0], ms[2], delayed.compilation)


def largest_gradient():
    timed = Timed(partial(ours, nx=65_536, nt=256))
    ms = milliseconds(timed.run, rounds=2)[0]
    return ms, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def scaling():
    head("from", "to", "ms", "ms", "time ratio", "MB", "MB", "memory ratio")
    longer = [(DELAYED, [(nx, 1000), (nx, 10_000)]) for nx in (128, 256)]
    for values, sizes in ((TRUTH, [(1000, 256), (10_000, 256)]), *longer):
        small, large = (Timed(partial(ours, nx=nx, nt=nt), values) for nx, nt in sizes)
        ms = milliseconds(small.run, large.run)
        names = (f"{nx:,} x {nt:,}" + ", delay" * (values is DELAYED) for nx, nt in sizes)
        row(*names, *ms, ms[1] / ms[0], small.megabytes, large.megabytes, large.megabytes / small.megabytes)
    head("nx x nt", "gradient, ms", "peak memory of the process, GB")
    row("65,536 x 256", *in_fresh_process(largest_gradient))


def along_x(values, x):
    return jnp.interp(x, KNOTS, values)


def ours_varying(values, nx, nt):
    params = rf.Params(k_beta=lambda x, t: along_x(values, x), beta=TRUTH[3])
    return rf.solve(PROBLEM, params, rf.Grid(nx, nt, T_END), times=TIMES).u[:, 1:-1]


def varying():
    """The gradient in 1,000 values of k_beta(x), which varies by a factor of four."""
    head(
        "k_beta(x)",
        "forward, ms",
        "gradient, ms",
        "gradient / forward",
        "compile, s",
        "textbook, ms",
        "ratio",
    )
    for nx, nt in SIZES[1:3]:
        faces = np.linspace(-HALF_WIDTH, HALF_WIDTH, 2 * nx + 1)[1::2]

        def dense(values, nx=nx, nt=nt, faces=faces):
            return baselines.textbook_varying(along_x(values, faces), TRUTH[3], nx, nt)

        model = partial(ours_varying, nx=nx, nt=nt)
        forward, both, textbook = (
            Timed(model, UNEVEN, gradient=False),
            Timed(model, UNEVEN),
            Timed(dense, UNEVEN),
        )
        expected = textbook.run()[1]
        np.testing.assert_allclose(both.run()[1], expected, rtol=0, atol=1e-8 * np.abs(expected).max())
        ms = milliseconds(forward.run, both.run, textbook.run)
        row(f"{nx} x {nt}", ms[0], ms[1], ms[1] / ms[0], both.compilation, ms[2], ms[2] / ms[1])
    head("from", "to", "ms", "ms", "time ratio", "MB", "MB", "memory ratio")
    small, large = (Timed(partial(ours_varying, nx=nx, nt=256), UNEVEN) for nx in (1000, 10_000))
    ms, sizes = milliseconds(small.run, large.run), (small.megabytes, large.megabytes)
    row("1,000 x 256", "10,000 x 256", *ms, ms[1] / ms[0], *sizes, sizes[1] / sizes[0])


def whole_fit(method, cache=None):
    """Seconds and values of a fit to 164 synthetic points at 1024 x 256."""
    nx, nt, start = 1024, 256, {"k_alpha": 0.1, "alpha": 0.4, "k_beta": 0.25, "beta": 1.5}
    nodes = 511 + 12 * np.arange(-20, 21)
    c = baselines.with_scipy(TRUTH, nx, nt)[:, nodes]
    c += np.random.default_rng(0).normal(0, 0.002, c.shape)
    if cache:
        jax.config.update("jax_compilation_cache_dir", cache)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    x, t = np.meshgrid(baselines.inner_nodes(nx)[nodes], TIMES)
    fit, data = rf.fit, rf.Observations(x.ravel(), t.ravel(), c.ravel())
    begun = time.perf_counter()
    if method == "scipy":
        values = least_squares(
            lambda values: (baselines.with_scipy(values, nx, nt)[:, nodes] - c).ravel(),
            list(start.values()),
            bounds=([0, 0.01, 0, 1.01], [np.inf, 0.99, np.inf, 2]),
        ).x
    else:
        options = {
            "fix": {"velocity": 0.0},
            "noise": "gaussian",
            "starts": 1,
            "profile": False,
            "progress": False,
        }
        result = fit(data, "riesz", problem=PROBLEM, grid=rf.Grid(nx, nt, T_END), start=start, **options)
        values = [result.parameters[name].value for name in start]
    return time.perf_counter() - begun, np.array(values)


def fits():
    head("fit at 1024 x 256", "seconds", "SciPy's time / this", "k_alpha", "alpha", "k_beta", "beta")
    theirs, values = in_fresh_process(whole_fit, "scipy")
    row("SciPy `least_squares`", theirs, 1, *values)
    with tempfile.TemporaryDirectory() as cache:
        for name in ("`fit`, compilation included", "`fit` again, from the persistent cache"):
            seconds, values = in_fresh_process(whole_fit, "ours", cache)
            row(name, seconds, theirs / seconds, *values)


PARTS = {
    "baselines": against_dense,
    "diffrax": partial(against_diffrax, SIZES[:-1]),
    "diffrax-large": partial(against_diffrax, SIZES[-1:]),
    "delay": with_delay,
    "scaling": scaling,
    "varying": varying,
    "fit": fits,
}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(PARTS):
        sys.exit(f"Unknown part. Choose from: {', '.join(PARTS)}.")
    print(f"jax {jax.__version__}, {multiprocessing.cpu_count()} cores")
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
