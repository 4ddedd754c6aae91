"""Programs that a user of release 46923b5 could have written. They use public names alone.

They pin every name, argument and flag of that release, and the keys, columns and numbers that it added to
those of `programs.py`, whose rules hold here too. All data are synthetic.
"""

import inspect
import re
from functools import cache

import jax
import numpy as np
import pytest
from release.pins import Names, Near, keys, members, signature
from release.programs import NOISE, OPTIONS, QUICK, SAVED, are_texts, draws_in, estimates, saved_files

import rfaded_jax as rf

PROGRAMS = {}
COMMANDS = ("fit", "sample", "compare", "forecast", "validate", "moments", "simulate", "inspect", "example")
UNITS = {"x": "m", "t": "s", "c": "mg/L"}
TIMES = np.linspace(5.0, 36.0, 32)
ZONE = {"k_beta": 0.1, "velocity": 1.0, "exchange": 0.15, "storage": 0.4}
FIXTURES = ("campaign", "comparison", "fit", "fit-with-every-option", "forecast", "moments", "posterior")
NAMES = (
    "Campaign Comparison Experiment FitResult Forecast Grid InputError Moments Observations Params Posterior "
    "Problem Simulation Solution analytical_solution compare delayed_mittag_leffler fbdf2_weights fit "
    "fit_each load matrix_d mittag_leffler moments numpyro_model predict read_observations sample simulate "
    "solve solve_caputo_ode stability synthetic_plume use_cache validate wsgd_weights"
)
METHODS = {
    "Observations": "select to_dict to_frame",
    "FitResult": "predict band breakthrough forecast plot plot_profiles plot_reaches save to_dict",
    "Posterior": "predict band curves breakthrough forecast plot plot_pairs plot_trace plot_reaches save "
    "to_arviz to_dict",
    **dict.fromkeys(("Comparison", "Simulation", "Campaign", "Forecast", "Moments"), "plot save to_dict"),
}


def program(function):
    PROGRAMS[function.__name__] = function
    return function


@cache
def slug():
    c = np.asarray(rf.predict(rf.Experiment(mass=500.0), rf.Params(**ZONE), 10.0, TIMES))
    return rf.Observations(10.0, TIMES, c + 0.2 * NOISE.ravel(), units=UNITS)


@cache
def river():
    x, t = np.array([[10.0], [20.0]]), np.array([np.linspace(6.0, 16.0, 16), np.linspace(15.0, 33.0, 16)])
    reaches = [rf.Params(k_beta=0.15, velocity=1.0), rf.Params(k_beta=0.1, velocity=0.8, decay=0.01)]
    c = np.asarray(rf.predict(rf.Experiment(mass=500.0), reaches, x, t, reaches=[10.0, 20.0]))
    return rf.Observations(x, t, c + 0.3 * NOISE, units=UNITS)


def derived(record):
    """Each derived quantity may move by a fiftieth of its interval, and the interval's ends by a tenth."""
    for name, entry in record["derived"].items():
        width = np.ptp(entry["interval"])
        yield name, Near([entry["value"], *entry["interval"]], 0, width * np.array([0.02, 0.1, 0.1]))
    yield "units", {name: entry["unit"] for name, entry in record["derived"].items()}


def saved(label, result, folder):
    yield from ((f"{label} {name}", pin) for name, pin in saved_files(result.save(folder / label)))
    yield f"{label} loaded", rf.load(folder / label).to_dict() == result.to_dict()


@program
def every_name_and_argument(_):
    yield "names", Names(rf.__all__)
    results = ("FitResult", "Posterior", "Comparison", "Simulation", "Campaign", "Forecast", "Moments")
    for name in NAMES.split():
        thing = getattr(rf, name)
        if name != "InputError" and name not in results:
            yield name, signature(thing)
        if inspect.isclass(thing):
            yield f"{name} members", members(thing)
    for kind, methods in METHODS.items():
        for name in methods.split():
            yield f"{kind}.{name}", signature(getattr(getattr(rf, kind), name))


@program
def every_flag(shared):
    """Each flag in a command's help, and each keyword that an unknown one is answered with."""
    for command in COMMANDS:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("typer.rich_utils.MAX_WIDTH", 300)
            patch.setenv("COLUMNS", "300")
            status, text = shared.command(f"{command} --help")
        rows = re.findall(r"^\W*(--[\w-]+(?: +--[\w-]+)?)", re.sub(r"\x1b\[[0-9;]*m", "", text), re.MULTILINE)
        yield f"{command} status", status
        yield command, Names(" ".join(rows).split())
    for verb, arguments in (("fit", [slug()]), ("simulate", [])):
        with pytest.raises(rf.InputError) as refusal:
            getattr(rf, verb)(*arguments, absent=1)
        yield f"{verb} keywords", Names(re.findall(r"\w+", str(refusal.value).partition("from:")[2]))
    for name in ("model", "noise"):
        with pytest.raises(rf.InputError) as refusal:
            rf.fit(slug(), **{name: "?"})
        yield name, Names(re.findall(r"\w+", str(refusal.value).partition("from:")[2]))


@program
def zones_and_reaches_forward(_):
    zones = {"exchange2": 0.02, "storage2": 0.5, "storage_decay": 0.01}
    params = rf.Params(**ZONE, **zones, k_gamma=0.05, tempering=0.2)
    yield "leaves", [[path[0].name, leaf] for path, leaf in jax.tree.leaves_with_path(params)]
    yield "zones", Near(rf.predict(rf.Experiment(), params, 10.0, TIMES[::8]), 1e-5)
    fix = ZONE | {"velocity[reach=2]": 0.7}
    run = rf.simulate(x=[15.0], t=TIMES[8::8], fix=fix, reaches=[10.0, 20.0], discharge=[1.0, 1.5])
    yield "reaches", Near(run.c, 1e-5)
    yield "keys", keys(run.to_dict())


@program
def a_fit_with_a_zone(shared):
    result = rf.fit(slug(), "storage", noise="gaussian", injected="1 kg", profile=False, progress=False)
    record = result.to_dict()
    yield from estimates("storage", record)
    yield from derived(record)
    yield "keys", keys(record)
    yield "FitResult", members(result)
    yield "options", Names(set(dir(result.options)) & {*OPTIONS.split(), "experiment", "reaches", "share"})
    yield "Derived", members(result.derived["discharge"])
    yield "Goodness", members(result.goodness)
    yield "goodness", Near([result.goodness.nse, result.goodness.rmse, result.inflation], 1e-3)
    yield "misses", [result.goodness.misses, list(result.goodness.series)]
    yield from saved("zone", result, shared.folder)


@program
def a_river_and_its_forecasts(shared):
    result = rf.fit(river(), "ade", reaches="stations", noise="gaussian", injected=1000.0, **QUICK)
    record = result.to_dict()
    yield from estimates("river", record)
    yield from derived(record)
    yield "keys", keys(record)
    yield "params", Near(result.params.velocity, 1e-3)
    yield "plots", [draws_in(result.plot), draws_in(result.plot_reaches)]
    yield from saved("river", result, shared.folder)
    forecast = result.forecast([15.0], threshold=5.0, fix={"t0": 1.0}, draws=50, progress=False)
    outlook = forecast.series[0]
    yield "Forecast", members(forecast)
    yield "Outlook", members(outlook)
    yield "answers", Near([answer.median for answer in outlook.answers.values()], 0.01)
    yield "forecast keys", keys(forecast.to_dict())
    yield from saved("forecast", forecast, shared.folder)
    yield "command's keys", keys(shared.json("forecast river --x 25 --draws 20 --injected 2000"))


@program
def a_validation(shared):
    checked = rf.validate(shared.data, "ade", noise="gaussian", draws=50, **QUICK)
    yield "kinds", [isinstance(checked, rf.Forecast), checked.validated, are_texts(checked.warnings)]
    yield "measured", Near(checked.series[0].measured["peak_place"])
    yield "keys", keys(checked.to_dict())
    yield from saved("validation", checked, shared.folder)


@program
def a_campaign(shared):
    campaign = rf.fit_each([shared.data, slug().select(TIMES < 7)], "ade", noise="gaussian", **QUICK)
    yield "Campaign", members(campaign)
    yield "labels", [list(campaign.results), list(campaign.failures), campaign.converged]
    yield from estimates("first", next(iter(campaign.results.values())).to_dict())
    yield "keys", keys(campaign.to_dict())
    yield "plot", draws_in(campaign.plot)
    yield from saved("campaign", campaign, shared.folder)


@program
def moments(shared):
    result = rf.moments(river(), injected="1 kg", background=0.0)
    yield "Moments", members(result)
    yield "CurveMoments", members(result.series[0])
    yield "ReachMoments", members(result.reaches[0])
    yield (
        "numbers",
        Near([result.series[0].values[name] for name in ("area", "mean_time", "discharge")], 0.02),
    )
    yield "keys", keys(result.to_dict())
    yield from saved("moments", result, shared.folder)


@program
def what_the_older_results_gained(shared):
    for label, result in {"fit": shared.fit, "posterior": shared.posterior}.items():
        yield label, members(result)
        yield f"{label} keys", keys(result.to_dict())
        yield from saved(f"newer {label}", result, shared.folder)
    yield "Observations", members(shared.data)
    yield "observations keys", keys(shared.data.to_dict())
    for folder in FIXTURES:
        yield f"{folder} fixture", keys(rf.load(SAVED / folder).to_dict())
    yield from saved("contest again", rf.load(SAVED / "comparison"), shared.folder)
