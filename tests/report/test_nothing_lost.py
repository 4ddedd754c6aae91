"""Saving never replaces what a result was made from, and loading refuses a record that cannot be right."""

import json
import shutil
from functools import reduce
from operator import getitem
from pathlib import Path

import made_up
import pytest

import rfaded_jax as rf
from rfaded_jax.api.request import prepare

pytestmark = pytest.mark.usefixtures("no_figures")

SAVED = Path(__file__).parents[1] / "saved" / "v1"
SLUG = {"t": range(0, 100, 10), "c": [5, 5, 5, 25, 45, 25, 5, 5, 5, 5]}


def copy_of(name, tmp_path):
    return shutil.copytree(SAVED / name, tmp_path / name)


@pytest.mark.parametrize("opened", [False, True])
def test_a_result_does_not_replace_its_own_data(tmp_path, monkeypatch, opened):
    monkeypatch.chdir(tmp_path)
    data = rf.moments(SLUG).save("run") / "observations.csv"
    before = data.read_bytes()
    with open(data, "rb") as file:
        observations = rf.read_observations(file if opened else data)
    fit = made_up.result(rf.read_observations(observations.select(slice(1, None)), window=(0, 80)))
    monkeypatch.chdir(tmp_path.parent)
    for result in (fit, rf.compare({"a": fit, "b": fit}), rf.moments(tmp_path / data)):
        with pytest.raises(rf.InputError, match="is an input"):
            result.save(tmp_path / "run", overwrite=True)
    assert (tmp_path / data).read_bytes() == before


def test_nor_its_inflow(tmp_path):
    run = rf.moments(SLUG).save(tmp_path / "run")
    observations, _, _ = prepare(made_up.plume(), source=str(run / "observations.csv"), domain="column")
    with pytest.raises(rf.InputError, match="is an input"):
        made_up.result(observations).save(run, overwrite=True)


def test_a_forecast_does_not_replace_the_fit_behind_it(tmp_path):
    forecast = rf.load(SAVED / "forecast")
    fit = made_up.result(forecast.observations, options={"model": forecast.model})
    for earlier, name in ((fit, "fit"), (rf.compare({"a": fit, "b": fit}), "comparison")):
        with pytest.raises(rf.InputError, match="that this forecast was made from"):
            forecast.save(earlier.save(tmp_path / name), overwrite=True)
        assert type(rf.load(tmp_path / name)) is type(earlier)
    other = made_up.result(options={"model": forecast.model}).save(tmp_path / "other")
    assert type(rf.load(forecast.save(other, overwrite=True))) is rf.Forecast


def test_a_loaded_result_may_be_saved_where_it_was(tmp_path):
    folder = copy_of("fit", tmp_path)
    assert rf.load(rf.load(folder).save(folder, overwrite=True)).values == rf.load(SAVED / "fit").values


@pytest.mark.parametrize(
    ("name", "keys", "value", "message"),
    [
        ("fit", "parameters retardation", ..., "lacks the entry 'retardation'"),
        ("fit", "parameters velocity", ..., "lacks the entry 'velocity'"),
        ("fit", "parameters mass[t=9]", ..., "mass"),
        ("fit", "parameters beta value", 7.0, r"beta = 7.0 is outside"),
        ("fit", "parameters beta value", None, "cannot be read"),
        ("fit", "parameters velocity stderr", -1.0, "negative"),
        ("fit", "observations units x", 3, "no possible remark or unit"),
        ("reaches", "parameters decay[reach=1]", ..., r"decay\[reach=1\]"),
        ("reaches", "options reaches", None, "reaches"),
        ("reaches", "options injected", "much", "no possible option"),
        ("posterior", "fit parameters background", ..., "background"),
        ("simulation", "parameters k_beta value", -1.0, "k_beta"),
        ("comparison", "criterion", "best", "no criterion"),
    ],
)
def test_a_missing_or_impossible_value_gets_a_message(tmp_path, name, keys, value, message):
    path = copy_of(name, tmp_path) / "result.json"
    record = json.loads(path.read_text(encoding="utf-8"))
    *parents, last = keys.split()
    entry = reduce(getitem, parents, record)
    if value is ...:
        del entry[last]
    else:
        entry[last] = value
    path.write_text(json.dumps(record))
    with pytest.raises(rf.InputError, match=f"is damaged.*{message}"):
        rf.load(path.parent)
