"""Forecasts on real rivers against the pocket rules, with each river left out of the population in turn.

    python tests/benchmarks/dye_tests.py DIR [FITS]

DIR is the folder of field data, with `rivers` and `antietam`. Fits are kept in the folder FITS, if it is
given, and reused.
"""

import sys
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np

import rfaded_jax as rf
from rfaded_jax.fitting.goodness import top_of
from rfaded_jax.fitting.validation import against_rules, measure
from rfaded_jax.forecasting.breakthrough import answers, follow
from rfaded_jax.forecasting.doubts import trusted
from rfaded_jax.forecasting.ensemble import DRAWS
from rfaded_jax.forecasting.outlook import Forecast, Outlook
from rfaded_jax.forecasting.population import Population

ANSWERS = ("peak_time", "peak_concentration")


def read(folder):
    files = {file.stem: file for file in sorted(folder.glob("rivers/*-19*.csv"))}
    files["antietam"] = folder / "antietam/tidy.csv"
    return {name: rf.read_observations(file) for name, file in files.items()}


def stations(data):
    """Each station's place, peak time, peak height and area, without a model."""
    rows = []
    for x in np.unique(data.x):
        t, c = data.t[data.x == x], data.c[data.x == x]
        t, first = np.unique(t, return_index=True)
        rows.append((x, *top_of(t, c[first]), np.diff(t) @ (c[first][1:] + c[first][:-1]) / 2))
    return np.transpose(rows)


def estimated(tests):
    """The population, with the three numbers that these tests inform."""
    steps, neighbours = [], []
    for x, time, height, area in map(stations, tests):
        steps += list(np.diff(np.log([x, time, area / height, 1 / area])).T)
        paces = np.diff(time, prepend=0) / np.diff(x, prepend=0)
        neighbours += list(np.log([paces[1:-1], paces[2:]] / (time / x)[1:-1]).T)
    further, later, wider, lost = np.transpose(steps)
    return Population(
        persistence=np.corrcoef(np.transpose(neighbours))[0, 1],
        widening=later @ wider / (later @ later),
        loss=further @ lost / (further @ further),
    )


def fitted(name, data, count, kept):
    """The fit to the first `count` stations."""
    if kept and (kept / f"{name}-{count}").exists():
        return rf.load(kept / f"{name}-{count}")
    known = data.select(data.x <= np.unique(data.x)[count - 1])
    fit = rf.fit(known, "storage", reaches="stations", profile=False, progress=False)
    if kept:
        fit.save(kept / f"{name}-{count}")
    return fit


def left_out(name, tests, kept):
    """The forecasts of one test, with a population that has not seen its river."""
    data = tests[name]
    population = estimated(each for other, each in tests.items() if other.split("-")[0] != name.split("-")[0])
    for count, x in enumerate(np.unique(data.x)[1:], 1):
        ensemble = replace(trusted(fitted(name, data, count, kept), DRAWS), population=population)
        with jax.enable_x64():
            found = answers(follow(ensemble, x, None, None, None, lambda _: None), None, None, 0.95)
        later = data.select(data.x == x)
        outlook = Outlook("", later.x, later.t, *[later.c] * 3, found, measure(later, "x", 0.0)[0])
        yield replace(outlook, interval_scores=against_rules(ensemble, outlook, 0.95))


def line(name, outlooks):
    checked = Forecast(None, "storage", "fit", 0.95, None, {}, tuple(outlooks), True, ())
    cells = [name, len(outlooks)]
    for answer in ANSWERS:
        scores = checked.interval_scores[answer]
        cells += [checked.score[answer][0], f"{scores['forecast']:.2f}", f"{scores['rule']:.2f}"]
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def other_flow(tests, kept):
    """Each Monocacy test from the other, by the mean ratio of their discharges."""
    flows = {
        "monocacy-1967-11": [5.38, 5.663, 6.371, 7.646],
        "monocacy-1968-06": [15.57, 15.15, 15.86, 18.55],
    }
    for known, other in (list(flows), list(flows)[::-1]):
        factor, (x, times, *_) = np.mean(flows[other]) / np.mean(flows[known]), stations(tests[other])
        fit = fitted(known, tests[known], x.size, kept)
        print(f"{other} from {known}, with a flow factor of {factor:.3g}:")
        for place, time in zip(x.tolist(), times, strict=True):
            found = fit.breakthrough(place, flow_factor=factor, progress=False)["peak_time"]
            print(f"  x={place:g}: peak time {found}; measured {time:.3g}")


def main(folder, kept=None):
    tests, kept = read(Path(folder)), kept and Path(kept)
    print(f"From all rivers: {np.round(estimated(tests.values()), 2)}, for {Population._fields}\n")
    print("| test | forecasts | times held | score | rule's | heights held | score | rule's |")
    print("|---" * 8 + "|")
    each = {}
    for name in tests:
        each[name] = list(left_out(name, tests, kept))
        line(name, each[name])
    line("all", [outlook for outlooks in each.values() for outlook in outlooks])
    line("from one station", [outlooks[0] for outlooks in each.values()])
    lower, upper = np.transpose([outlooks[0].answers[ANSWERS[1]].interval for outlooks in each.values()])
    print(f"\nFrom one station, the height's interval spans a factor of {np.median(upper / lower):.2g}")
    other_flow(tests, kept)


if __name__ == "__main__":
    main(*sys.argv[1:])
