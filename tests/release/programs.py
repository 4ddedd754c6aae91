"""Programs that a user of release ff891e2 could have written. They use public names alone.

Each yields its results by name, for `test_release.py` to hold against `expected.json`. All data are
synthetic. Fitted numbers are pinned only under a named noise model, for data with independent noise
of that kind from the model that is fitted. These are used but not pinned: the default noise, estimates
with `correlated`, the words of warnings and reports, and the models that `compare` takes by default.
"""

import io
import json
import runpy
import shlex
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from functools import cached_property
from pathlib import Path
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import optax
import pandas as pd
import pytest
from matplotlib.figure import Figure
from release.pins import Names, Near, keys, members, signature
from scipy.stats import levy_stable

import rfaded_jax as rf

PROGRAMS = {}
SAVED = Path(__file__).parents[1] / "saved" / "v1"

# The fits share one shape of data, and so most of what they compile.
X, T = np.linspace(-2.0, 5.5, 16), np.array([[1.5], [3.0]])
PLUME = 10 * np.exp(-((X - 0.7 * T) ** 2) / (3.2 * T)) / np.sqrt(3.2 * np.pi * T)
# Unlike that of a Generator, this stream is the same in every version of NumPy.
NOISE = np.random.RandomState(3).standard_normal(PLUME.shape)
UNITS = {"x": "m", "t": "d", "c": "mg/L"}
QUICK = {"starts": 2, "profile": False, "progress": False}
TRANSPORT = "k_alpha alpha k_beta beta k_gamma gamma tau velocity skew decay retardation"
OPTIONS = (
    "model source inflow domain inlet concentration fix free start noise student_t correlated "
    "mass_per_series bin_width cumulative method grid problem extra"
)


def program(function):
    PROGRAMS[function.__name__] = function
    return function


def attributes(thing, names):
    return {name: getattr(thing, name) for name in names.split()}


def are_texts(warnings):
    return isinstance(warnings, tuple) and all(isinstance(warning, str) for warning in warnings)


class Shared:
    """A folder to work in, and the results that several programs need, each computed once."""

    def __init__(self, folder):
        self.folder = folder
        self.data = rf.Observations(X, T, PLUME + 0.03 * NOISE, units=UNITS)
        self.write("plume.csv", self.data)

    def write(self, name, data):
        data.to_frame()[["x", "t", "c"]].to_csv(self.folder / name, index=False)

    def command(self, line):
        """The exit status and the standard output of `python -m rfaded_jax` with these arguments."""
        with (
            chdir(self.folder),
            mock.patch.object(sys, "argv", ["rfaded", *shlex.split(line)]),
            redirect_stdout(io.StringIO()) as out,
            redirect_stderr(io.StringIO()) as err,
            pytest.raises(SystemExit) as stop,
        ):
            runpy.run_module("rfaded_jax", run_name="__main__")
        print(err.getvalue(), file=sys.stderr)
        return stop.value.code, out.getvalue()

    def json(self, line, statuses=(0,)):
        status, out = self.command(f"{line} --json")
        assert status in statuses, line
        return json.loads(out)

    @cached_property
    def fit(self):
        return rf.fit(self.data, "ade", noise="gaussian", **QUICK | {"profile": True})

    @cached_property
    def posterior(self):
        prior = {"velocity": "Normal(0.7, 0.5)"}
        return rf.sample(self.fit, chains=2, draws=600, warmup=150, seed=1, prior=prior, progress=False)


def estimates(label, record):
    """The numbers in the JSON of a fit. Values may move by a twentieth of their standard errors."""
    names = record["covariance"]["parameters"]
    values, errors = (np.array([record["parameters"][n][key] for n in names]) for key in ("value", "stderr"))
    yield f"{label} verdict", [record[k] for k in ("converged", "model", "method", "n_observations")]
    yield f"{label} free", names
    yield f"{label} values", Near(values, 0, 0.05 * errors)
    yield f"{label} stderr", Near(errors, 0.01)
    # Intervals may widen for correlated residuals, which independent noise shows a little of by chance.
    intervals = [record["parameters"][name]["interval"] for name in names]
    yield f"{label} intervals", Near(intervals, 0, 0.5 * errors[:, None])
    yield f"{label} sse", Near(record["sse"], 1e-3)
    yield f"{label} likelihood, aicc", Near([record["log_likelihood"], record["aicc"]], 0, 0.05)


def saved_files(folder):
    """The files of a saved result, the keys of its record and the columns of its tables."""
    yield "files", Names([path.name for path in folder.iterdir()])
    record = json.loads((folder / "result.json").read_text(encoding="utf-8"))
    yield "format", [record["format"], record["kind"]]
    own = ("format", "format_version", "kind", "saved", "versions", "files", "folders")
    yield "saved keys", keys({key: record[key] for key in own if key in record})
    yield "saved top keys", Names(record)
    for path in sorted(folder.glob("*.csv")):
        yield path.name, Names(pd.read_csv(path).columns)


def draws_in(plot, **options):
    figure = Figure()
    return plot(target=figure, **options) is figure and len(figure.axes) > 0


@program
def names_and_signatures(_):
    yield "names", Names(rf.__all__)
    yield "version", isinstance(rf.__version__, str)
    yield "InputError", issubclass(rf.InputError, ValueError)
    callables = (
        "compare synthetic_plume fit load numpyro_model sample simulate read_observations predict matrix_d "
        "fbdf2_weights wsgd_weights solve_caputo_ode delayed_mittag_leffler mittag_leffler solve stability "
        "analytical_solution Observations Experiment Grid Params Problem"
    )
    for name, function in attributes(rf, callables).items():
        yield name, signature(function, any_default=["noise"])
    for kind, methods in {
        "Observations": "select to_dict to_frame",
        "FitResult": "predict band plot plot_profiles save to_dict",
        "Posterior": "predict band curves breakthrough plot plot_pairs plot_trace save to_arviz to_dict",
        "Comparison": "plot save to_dict",
        "Simulation": "plot save to_dict",
    }.items():
        for name, method in attributes(getattr(rf, kind), methods).items():
            yield f"{kind}.{name}", signature(method)


@program
def pytrees(_):
    yield "default leaves", jax.tree.leaves(rf.Params())
    params = rf.Params(0.1, 0.2, 0.3, 1.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1)
    yield "leaves", [[path[0].name, leaf] for path, leaf in jax.tree.leaves_with_path(params)]
    rebuilt = jax.tree.unflatten(jax.tree.structure(rf.Params()), jax.tree.leaves(params))
    yield "rebuilt", attributes(rebuilt, TRANSPORT)
    yield "Params", members(params)
    experiment = rf.Experiment(mass=2.0, x0=3.0, t0=4.0, width=5.0, duration=6.0, background=7.0)
    yield "Experiment", members(experiment)
    yield "experiment", [jax.tree.leaves(experiment), experiment.onset]
    grid = rf.Grid(8, 4, 2.0)
    yield "Grid", members(grid)
    yield "grid", [jax.tree.leaves(grid), grid.dt]
    yield "Problem", members(rf.Problem((0.0, 1.0)))
    with pytest.raises(rf.InputError):
        rf.Params(beta=3.0)


@program
def parts_of_the_paper(_):
    yield "fbdf2", Near(rf.fbdf2_weights(order=0.6, n=5))
    yield "wsgd", Near(rf.wsgd_weights(order=1.7, n=5))
    yield "mittag_leffler", Near(rf.mittag_leffler(z=[-8.0, -0.5, 1.5], alpha=0.7, beta=1.2))
    yield "delayed", Near(rf.delayed_mittag_leffler([0.3, 1.2, 4.0], 0.8, 1.1, rate=-0.6, tau=0.5, m=1))
    yield "ode", Near(rf.solve_caputo_ode(lambda t, y: t - y, 1.0, order=0.6, t_end=1.0, nt=4))
    params = rf.Params(0.2, 0.4, 0.5, 1.7, 0.3, 0.5, 0.4)
    problem, grid = rf.Problem((0.0, np.pi), history=lambda x, t: (1 + t) * jnp.sin(x)), rf.Grid(4, 4, 1.0)
    yield "matrix_d", Near(rf.matrix_d(problem, params, grid))
    stability = rf.stability(problem, params, grid)
    yield "Stability", members(stability)
    yield "stability", Near([stability.h, stability.h_bound, stability.growth_rate])
    yield "stable", [stability.diagonally_dominant, stability.positive_definite]
    solution = rf.solve(problem, params, grid)
    yield "Solution", members(solution)
    yield "solution", [isinstance(solution, rf.Solution), np.shape(solution.u)]
    yield "x, t, u", Near([solution.x, solution.t, solution.u[-1]])
    spectral = rf.Problem((0.0, np.pi), initial=jnp.sin, laplacian="spectral", time_derivative="caputo")
    yield "series", Near(rf.analytical_solution(spectral, params, [1.0, 2.0], [0.3, 1.0], modes=8))
    yield "times", Near(rf.solve(spectral, params, grid, times=[0.3, 1.0]).u)
    ends = {"left": lambda t: t, "right": lambda t: 2 * t, "exterior": "zero"}
    fed = rf.Problem((0.0, 1.0), source=lambda x, t: x * t, **ends)
    grid = rf.Grid(8, 4, 1.0, stencil="centered", source_rule="trapezoid", damping=2)
    yield "points", Near(rf.solve(fed, params, grid, points=([0.3, 0.6], [0.5, 0.9])).u)


@program
def predictions(_):
    x, t = np.array([1.0, 2.0, 3.0]), 2.0
    params = rf.Params(0.1, 0.6, 0.5, 1.7, 0.3, 0.5, 0.8, 0.9, 0.4, 0.05, 1.2)
    pulse = rf.Experiment(mass=3.0, x0=0.2, t0=0.1, width=0.3, background=0.01)
    yield "every term", Near(rf.predict(pulse, params, x, t, method="exact"), 1e-5)
    classical = rf.Params(k_beta=0.5, velocity=0.9)
    for name, experiment in {
        "step": rf.Experiment("step", "column", "concentration", c0=2.0, duration=1.0),
        "flush": rf.Experiment("flush", "column", concentration="flux"),
        "inflow": rf.Experiment("inflow", "column", inflow=([0.0, 0.5, 1.0], [0.0, 2.0, 0.0])),
    }.items():
        yield name, Near(rf.predict(experiment, classical, x, t), 1e-5)
    yield "bins", Near(rf.predict(rf.Experiment(), classical, x, t, bin_width=0.5), 1e-5)
    yield "cumulative", Near(rf.predict(rf.Experiment(), classical, x, t, cumulative=True), 1e-5)

    def reading(k_beta):
        return rf.predict(rf.Experiment(), rf.Params(k_beta=k_beta, velocity=0.9), 1.0, t)

    yield "gradient", Near(jax.jit(jax.grad(reading))(0.5), 1e-5)


@program
def simulations(shared):
    fix = {"k_beta": 0.5, "velocity": 0.9}
    run = rf.simulate("ade", x=[1.0, 2.0, 3.0], t=[2.0], fix=fix)
    yield "Simulation", members(run)
    yield "run", [isinstance(run, rf.Simulation), run.method, run.x, run.t, are_texts(run.warnings)]
    yield "values", [run.options.fix, {name: run.values[name] for name in [*TRANSPORT.split(), "mass"]}]
    yield "c", Near(run.c, 1e-5)
    yield "keys", keys(run.to_dict())
    yield "plot", draws_in(run.plot)
    line = "simulate --model ade --x 1:3:3 --t 2 --fix k_beta=0.5 --fix velocity=0.9"
    (shared.folder / "inflow.csv").write_text("t,c\n0,0\n0.5,2\n1,0\n")
    for flags in (
        "--method exact --bin-width 0.5 --progress",
        "--cumulative --no-progress",
        "--source step --domain column --inlet concentration --fix c0=2 --fix duration=1",
        "--source flush --domain column --concentration flux",
        "--method grid --domain -4,8 --grid 48,16,2,centered",
        "--source inflow.csv --domain column --out run --overwrite",
    ):
        record = shared.json(f"{line} {flags}")
        yield flags, Near([record["x"], record["t"], record["c"]], 1e-5)
    yield from saved_files(shared.folder / "run")
    yield "loaded", rf.load(shared.folder / "run").c.ravel().tolist() == record["c"]
    yield "csv", shared.command(line)[1].splitlines()[0]


@program
def observations(_):
    labels = {"units": UNITS, "notes": ["Synthetic."], "warnings": ["A doubt."], "release": "10:00"}
    data = rf.Observations(
        5.0, [1, 2, 3], [0.1, 2.0, 1.0], sigma=0.2, censored=[1, 0, 0], series="well", **labels
    )
    yield "Observations", members(data)
    yield "data", attributes(data, "x t c sigma censored series notes warnings release")
    yield "units", dict(data.units)
    yield "select", [len(data), data.select(which=data.t > 1).c]
    yield "frame", data.to_frame().to_dict("list")
    yield "keys", keys(data.to_dict())
    yield "series", rf.Observations([[1], [2]], [1, 2, 3], np.ones((2, 3))).series
    plume = rf.synthetic_plume(seed=0)
    yield "plume", [len(plume), dict(plume.units)]
    # Within the noise, as NumPy does not promise the stream of its Generator.
    yield "plume's sums", Near([plume.x.sum(), plume.t.sum(), plume.c.sum()], 0.03)


@program
def reading_files(shared):
    logger = (
        "when;well;Br (µg/L);Cl\n01/02/2020 10:30;A;0,01;1\n01/02/2020 11:00;A;1,500;1\n"
        "01/02/2020 11:15;B;7,0;1\n01/02/2020 11:30;A;lost;1\n01/02/2020 12:00;A;2,5;1\n"
        "01/02/2020 12:30;A;0,7;1\n02/02/2020 12:00;A;0,2;1\n"
    )
    (shared.folder / "logger.csv").write_text(logger, encoding="cp1252")
    with pd.ExcelWriter(shared.folder / "book.xlsx") as book:
        for sheet, c in (("first", [1.0, 2.0, 3.0]), ("second", [4.0, 0.0, 6.0])):
            pd.DataFrame({"x": [1.0, 2.0, 3.0], "c": c}).to_excel(book, sheet_name=sheet, index=False)
    (shared.folder / "wide.csv").write_text("t,10,20\n1,0.5,0.1\n2,0.7,0.3\n3,0.2,0.6\n")
    clock = {"release": "01/02/2020 10:00", "window": "0,200", "time_unit": "min", "date_order": "dmy"}
    text = {"decimal": "comma", "encoding": "cp1252", "missing": "lost", "detection_limit": 0.05}
    for file, options in {
        "logger.csv": {"x": 30, "column": {"t": "when", "c": 3, "series": "well"}, "series": "A"}
        | clock
        | text,
        "book.xlsx": {"t": 4, "sheet": "second", "drop_zeros": True},
        "wide.csv": {"layout": "stations"},
    }.items():
        data = rf.read_observations(shared.folder / file, **options)
        yield file, Near([data.x, data.t, data.c, data.censored])
        words = ["inspect", file]
        for name, value in options.items():
            flag = "--" + name.replace("_", "-")
            for item in [f"{k}={v}" for k, v in value.items()] if name == "column" else [value]:
                words += [flag] if item is True else [flag, str(item)]
        yield f"{file} --csv", shared.command(shlex.join([*words, "--csv"]))
        yield f"{file} --json", keys(shared.json(shlex.join(words)))


@program
def a_fit(shared):
    result = shared.fit
    yield from estimates("gaussian", result.to_dict())
    yield "keys", keys(result.to_dict())
    yield "FitResult", members(result)
    yield "kinds", [isinstance(result, rf.FitResult), are_texts(result.warnings), "k_beta" in str(result)]
    yield "plain", attributes(result, "converged method free rivals")
    yield "options", attributes(result.options, OPTIONS)
    yield "resolution", [isinstance(str(result.resolution), str), result.shift < 0.25]
    yield "observations", np.array_equal(result.observations.c, shared.data.c)
    yield "scores", Near([result.sse, result.log_likelihood, result.aicc], 1e-3)
    yield "fitted", Near(result.fitted[::4], 1e-3)
    yield "residuals", Near(result.residuals[::4], 0, 0.02)
    yield "variances", Near(np.diag(result.covariance), 0.02, 0)
    yield "correlation", Near(result.correlation, 0, 0.01)
    yield "params", Near(jax.tree.leaves(result.params), 1e-3)
    yield "experiment", Near([result.experiment.mass, result.values["mass"]], 1e-3)
    estimate, held, profile = result.parameters["k_beta"], result.parameters["beta"], result.profiles["mass"]
    yield "Estimate", members(estimate)
    yield "estimate", Near([estimate.value, estimate.stderr, *estimate.interval], 0.01)
    yield "held", attributes(held, "value free stderr interval limit")
    yield "Profile", members(profile)
    yield "profile", Near(profile.interval, 0, 0.5 * result.parameters["mass"].stderr)
    yield "trace", [len(profile.values) == len(profile.deviance), max(profile.deviance) > profile.threshold]
    middle = result.predict(X[::4], 4.0)
    yield "predict", Near(middle, 2e-3)
    yield "band", Near(np.array(result.band(X[::4], 4.0, level=0.9)) - middle, 0.25)
    yield "plots", [draws_in(result.plot), draws_in(result.plot_profiles)]
    folder = result.save(directory=shared.folder / "fit")
    yield from saved_files(folder)
    with pytest.raises(rf.InputError):
        result.save(folder, overwrite=False)
    again = rf.load(directory=folder)
    yield "loaded", again.to_dict() == result.to_dict()
    yield "loaded predicts", Near(again.predict(X[::4], 4.0), 2e-3)


@program
def fits_by_command(shared):
    line = "fit plume.csv --model ade --noise gaussian --start k_beta=1 --starts 2 --steps 100 --no-profile"
    yield from estimates("gaussian", shared.json(line))
    line = "fit sqrt.csv --model ade --noise sqrt --fix velocity=0.7 --free decay --fix mass=10 --starts 2"
    shared.write("sqrt.csv", rf.Observations(X, T, (c := PLUME * np.exp(-0.2 * T)) + 0.02 * c**0.5 * NOISE))
    yield from estimates("sqrt", shared.json(f"{line} --no-profile"))


@program
def a_mass_for_each_series(shared):
    data = rf.Observations(X, T, PLUME * [[1.0], [0.6]] * np.exp(0.03 * NOISE))
    result = rf.fit(data, "ade", noise="log", mass_per_series=True, **QUICK)
    yield from estimates("log", result.to_dict())
    yield "predict", Near(result.predict(X[::4], 4.0, series="t=3"), 3e-3)


@program
def other_noise_and_optimizers(shared):
    record = shared.json(
        "fit plume.csv --model ade --correlated --student-t 4 --starts 2 --no-profile", (0, 3)
    )
    yield "options", [record["options"]["correlated"], record["options"]["student_t"]]
    yield "velocity", abs(record["parameters"]["velocity"]["value"] - 0.7) < 0.1
    result = rf.fit(shared.data, "ade", noise="gaussian", optimizer=optax.adam(0.02), steps=1000, **QUICK)
    yield "adam", Near([result.values[name] for name in ("k_beta", "velocity", "mass")], 0.01)


@program
def a_problem_with_parameters_of_its_own(shared):
    """Its names stay the user's own, even if the package comes to use them too."""

    def problem(params, exchange, storage, tilt):
        return rf.Problem(
            (0.0, np.pi),
            initial=lambda x: storage * jnp.sin(x) + tilt * jnp.sin(2 * x),
            source=lambda x, t: exchange * params.k_beta * jnp.sin(x),
        )

    x = np.linspace(0.2, 2.9, 16)
    c = (0.5 + 1.5 * np.exp(-0.3 * T)) * np.sin(x) - 0.7 * np.exp(-1.2 * T) * np.sin(2 * x)
    extra = {"exchange": (1.0, 0.0, 10.0), "storage": 1.0, "tilt": -1.0}
    own = {"problem": problem, "extra": extra, "grid": rf.Grid(48, 32, 3.0), "fix": {"velocity": 0.0}}
    result = rf.fit(rf.Observations(x, T, c + 0.005 * NOISE), "ade", noise="gaussian", **own, **QUICK)
    yield from estimates("own", result.to_dict())
    yield "keys", keys(result.to_dict())
    yield "params", Near(jax.tree.leaves(result.params), 2e-3)
    yield "options", [result.options.problem is problem, result.options.grid.nx, list(result.options.extra)]
    yield "predict", Near(result.predict(x, T)[:, ::4], 1e-3)
    folder = result.save(shared.folder / "own", overwrite=True)
    yield "loaded", rf.load(folder).values == result.values
    yield "loaded predicts", Near(rf.load(folder, problem=problem).predict(x, T)[:, ::4], 1e-3)


@program
def a_comparison(shared):
    c = 10 * levy_stable.pdf(X, 1.5, 0.6, loc=0.7 * T, scale=(0.5 * T) ** (1 / 1.5))
    shared.write("skewed.csv", rf.Observations(X, T, c + 0.01 * NOISE))
    flags = "--model ade --model skewed --noise gaussian --starts 2 --no-profile --out contest"
    record = shared.json(f"compare skewed.csv {flags}")
    yield from estimates("skewed", record["results"]["skewed"])
    yield "fracfit_d", Near([record["results"]["skewed"]["fracfit_d"][k] for k in ("value", "stderr")], 0.01)
    yield "keys", keys(record | {"results": {name: {} for name in record["results"]}})
    yield from saved_files(shared.folder / "contest")
    results = rf.load(shared.folder / "contest").results
    contest = rf.compare([results["ade"], results["skewed"]], progress=False)
    yield "Comparison", members(contest)
    yield "kinds", [isinstance(contest, rf.Comparison), are_texts(contest.warnings), draws_in(contest.plot)]
    yield "order", [list(contest.results), attributes(contest, "best criterion converged")]
    first = contest.table[0]
    yield "Rank", members(first)
    yield "rank", attributes(first, "model n_parameters converged delta_stderr")
    yield "scores", Near([first.sse, first.score, first.delta, first.weight], 1e-3)
    yield "as printed", contest.to_dict()["table"] == record["table"]


@program
def a_posterior(shared):
    """The tolerances are some four Monte Carlo errors, or more, of the difference between two runs."""
    posterior = shared.posterior
    yield "Posterior", members(posterior)
    yield (
        "kinds",
        [isinstance(posterior, rf.Posterior), are_texts(posterior.warnings), "mass" in str(posterior)],
    )
    yield "plain", attributes(posterior, "free method warmup seed interrupted")
    yield "its fit", [posterior.fit.values == shared.fit.values, posterior.options.noise]
    yield "sound", [posterior.divergences < 12, posterior.shift < 0.25, len(posterior.observations)]
    yield "shapes", [posterior.draws["mass"].shape, posterior.log_likelihood.shape]
    yield "stats", Names(posterior.stats)
    yield "keys", keys(posterior.to_dict() | {"fit": {}})
    yield "keys of its fit", Names(posterior.to_dict()["fit"])
    yield "Marginal", members(posterior.parameters["mass"])
    for name in ("k_beta", "velocity", "mass", "noise_absolute"):
        marginal = posterior.parameters[name]
        yield name, Near([marginal.mean, marginal.median, posterior.values[name]], 0, 0.4 * marginal.sd)
        yield f"{name} sd", Near(marginal.sd, 0.25)
        yield f"{name} interval", Near(marginal.interval, 0, 1.2 * marginal.sd)
        yield f"{name} mixes", [marginal.r_hat < 1.05, min(marginal.ess_bulk, marginal.ess_tail) > 200]
    yield "correlation", Near(posterior.correlation, 0, 0.3)
    (mode,) = posterior.modes
    yield "Basin", members(mode)
    yield "mode", Near([mode.share, mode.expected, mode.values["mass"]], 0.01)
    curves = posterior.curves(X[::4], 4.0, draws=200)
    spread = curves.std(axis=0)
    yield "curves", curves.shape
    yield "predict", Near(posterior.predict(X[::4], 4.0, draws=200), 0, 0.6 * spread)
    yield "band", Near(posterior.band(X[::4], 4.0, level=0.8, draws=200), 0, 0.8 * spread)
    yield "band with noise", Near(posterior.band(X[::4], 4.0, level=0.8, noise=True), 0, 0.025)
    answers = posterior.breakthrough(4.0, threshold=0.5, until=30.0, level=0.8, draws=50, progress=False)
    yield "Answer", members(answers["peak_time"])
    for name in ("peak_concentration", "peak_time", "arrival_time", "time_above"):
        answer = answers[name]
        yield name, Near([answer.median, *answer.interval], 0, 2 * answer.draws.std())
        yield f"{name} draws", [answer.level, answer.draws.shape]
    yield "arviz", posterior.to_arviz().posterior["mass"].shape
    names = ["k_beta", "mass"]
    yield "plots", [draws_in(plot, names=names) for plot in (posterior.plot_pairs, posterior.plot_trace)]


@program
def a_posterior_by_command(shared):
    flags = "--chains 2 --draws 600 --warmup 150 --seed 2 --prior 'velocity=Normal(0.7, 0.5)' --out draws"
    record = shared.json(f"sample plume.csv --model ade --noise gaussian --starts 2 {flags}", (0, 3))
    yield "plain", [record[key] for key in ("chains", "draws", "warmup", "seed")]
    mass = record["parameters"]["mass"]
    yield "mass", Near(mass["mean"], 0, 0.4 * mass["sd"])
    yield from saved_files(shared.folder / "draws")
    again = rf.load(shared.folder / "draws")
    yield "loaded", again.to_dict() == record
    contest = rf.compare({"one": shared.posterior, "other": again}, loo=True, progress=False)
    yield "criterion", contest.criterion
    yield "loo", Near([rank.score for rank in contest.table], 0, 2.0)


@program
def other_comparisons(shared):
    """With their own terms switched off the models are one and the same, and compile once."""
    same = {"beta": 2.0, "k_gamma": 0.0}
    contest = rf.compare(shared.data, fix=same, noise="gaussian", **QUICK)
    yield "default models", [len(contest.table) > 1, contest.best == contest.table[0].model]
    flags = "--loo --chains 2 --draws 600 --prior 'velocity=Normal(0.7, 0.5)' --noise gaussian --starts 2"
    record = shared.json(f"compare plume.csv --model ade --model skewed --fix beta=2 {flags}", (0, 3))
    yield "kinds", [record["criterion"], [result["kind"] for result in record["results"].values()]]
    yield "loo", Near([rank["loo"] for rank in record["table"]], 0, 2.0)
    yield "loo keys", keys(record | {"results": {}})


@program
def a_numpyro_model(shared):
    model = rf.numpyro_model(shared.fit, prior={"mass": numpyro.distributions.Normal(10.0, 2.0)})
    yield "NumpyroModel", members(model)
    yield "start", Near([model.start[name] for name in shared.fit.free], 2e-3)
    values = {"k_beta": 0.8, "mass": 10.0, "noise_absolute": 0.03}
    trace = numpyro.handlers.trace(numpyro.handlers.substitute(model, values)).get_trace(velocity=0.7)
    yield "sites", sorted(trace)
    yield "fitted", Near(trace["fitted"]["value"][::4], 1e-5)
    yield "density", Near(trace["c"]["fn"].log_prob(trace["c"]["value"]), 1e-4)


@program
def rivals_and_every_option(_):
    """A saved fit holds what no small fit would give."""
    result = rf.load(SAVED / "fit-with-every-option")
    yield "keys", keys(result.to_dict())
    yield "Rival", members(result.rivals[0])
    yield "rival", [result.rivals[0].values["k_beta"], result.rivals[0].sse, result.rivals[0].deviance]


@program
def every_flag(shared):
    """With --help a command refuses unknown flags, and does nothing else."""
    reading = (
        "--x 1 --t 1 --column c=3 --series A --sheet 1 --layout long --release 0 --window 0,9 --time-unit h "
        "--date-order dmy --decimal point --encoding utf-8 --missing lost --detection-limit 1 --drop-zeros"
    )
    forward = (
        "--model ade --fix beta=2 --source step --domain column --inlet flux --concentration flux "
        "--bin-width 1 --cumulative --method grid --grid 8,8,1 --out folder --overwrite --json "
        "--progress --no-progress"
    )
    fitting = (
        f"plume.csv {reading} {forward} --free x0 --start x0=1 --mass-per-series --noise mixed "
        "--student-t 4 --correlated --starts 1 --steps 1 --profile --no-profile"
    )
    sampling = f"{fitting} --chains 1 --draws 1 --warmup 1 --seed 1 --prior x0=normal:0,1"
    for command, flags in {
        "fit": fitting,
        "sample": sampling,
        "compare": f"{sampling} --loo",
        "simulate": f"--x 1 --t 1 {forward}",
        "inspect": f"plume.csv {reading} --csv --json",
        "example": "example.csv --overwrite",
    }.items():
        yield command, [shared.command(f"{command} {flags} {last}")[0] for last in ("--help", "--absent -h")]
    yield "help", [shared.command(flag)[0] for flag in ("-h", "--help")]
    yield "version", shared.command("--version") == (0, f"rfaded {rf.__version__}\n")
    yield "bad input", shared.command("fit absent.csv")
    (shared.folder / "example.csv").write_text("Something else.")
    yield "overwrite", [shared.command(f"example example.csv {flag}")[0] for flag in ("", "--overwrite")]
    yield (
        "example's data",
        np.array_equal(rf.read_observations(shared.folder / "example.csv").c, rf.synthetic_plume().c),
    )
