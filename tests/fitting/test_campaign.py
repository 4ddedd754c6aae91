"""Many curves, each by itself; and what it takes to spread them over processes."""

import csv
import json
import multiprocessing
import pickle
import sys
from concurrent.futures import ProcessPoolExecutor

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from plumes import gaussian, noisy

import rfaded_jax as rf
from rfaded_jax.cli.main import main

OPTIONS = {"noise": "gaussian", "progress": False}


def curve(velocity, samples=30, x=10.0):
    t = np.linspace(0.5, 1.7, samples) * x / velocity
    return rf.Observations(x, t, noisy(gaussian(x, t, k_beta=0.2, velocity=velocity), 0, absolute=0.001))


def test_bad_files_and_curves_do_not_stop_the_others(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, data in {"slow": curve(0.5), "short": curve(1.0, 3), "fast": curve(2.0, 41, 20.0)}.items():
        data.to_frame()[["t", "c"]].to_csv(f"{name}.csv", index=False)
    files = ["slow.csv", "short.csv", "fast.csv", "absent.csv"]
    flags = [
        "--x",
        "10",
        "--x",
        "10",
        "--x",
        "20",
        "--x",
        "5",
        "--each",
        "--model",
        "ade",
        "--noise",
        "gaussian",
        "--json",
        "--out",
        "out",
    ]
    assert main(["fit", *files, *flags]) == 3
    record = json.loads(capsys.readouterr().out)
    velocities = {label: fit["parameters"]["velocity"]["value"] for label, fit in record["results"].items()}
    assert velocities == pytest.approx({"slow.csv": 0.5, "fast.csv": 2.0}, rel=0.005)
    assert record["failures"].keys() == {"short.csv", "absent.csv"}
    assert rf.load("out").to_dict() == record
    assert "good fit to 2 of 4 curves" in str(rf.load("out"))
    rows = list(csv.DictReader((tmp_path / "out/campaign.csv").read_text().splitlines()))
    assert float(rows[1]["velocity"]) == velocities["fast.csv"]
    assert "Too few points" in rows[3]["warnings"]
    assert (tmp_path / "out/campaign.png").stat().st_size > 10_000


def test_it_is_an_error_if_nothing_can_be_fitted():
    with pytest.raises(rf.InputError, match=r"No curve could be fitted.*Too few points"):
        rf.fit_each(curve(1.0, 3), "ade")


@pytest.mark.costly
def test_workers_give_what_one_process_gives():
    speeds = np.linspace(0.5, 2.0, 16)
    campaign = rf.fit_each([curve(v) for v in speeds], "ade", **OPTIONS)
    assert [fit.values["velocity"] for fit in campaign.results.values()] == pytest.approx(speeds, rel=0.005)
    assert campaign.results["source 16"].values == pytest.approx(rf.fit(curve(2.0), "ade", **OPTIONS).values)


@pytest.mark.costly
def test_a_dask_cluster_fits_the_curves():
    speeds = [0.5, 1.0, 2.0]
    local = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**local) as cluster, Client(cluster) as client, joblib.parallel_config(backend="dask"):
        campaign = rf.fit_each([*map(curve, speeds), curve(1.0, 3)], "ade", **OPTIONS)
        loaded = client.run(lambda: "rfaded_jax.fitting.fit" in sys.modules)
    assert any(loaded.values())
    assert [fit.values["velocity"] for fit in campaign.results.values()] == pytest.approx(speeds, rel=0.005)
    assert campaign.results["source 2"].predict(10.0, 9.0) == pytest.approx(
        gaussian(10.0, 9.0, k_beta=0.2, velocity=1.0), rel=0.01
    )
    assert "Too few points" in campaign.failures["source 4"]


@pytest.mark.costly
def test_data_options_and_results_cross_a_process_pool():
    data, experiment = curve(1.0), rf.Experiment()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        fit = pool.submit(rf.fit, data, "ade", experiment=experiment, **OPTIONS).result()
        posterior = pool.submit(rf.sample, fit, chains=2, draws=100, progress=False).result()
    for result in (fit, posterior):
        assert result.predict(10.0, 9.0) == pytest.approx(
            gaussian(10.0, 9.0, k_beta=0.2, velocity=1.0), rel=0.01
        )
        assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
