"""`fit --each`: options for each file, and going on after an interruption."""

import json
import signal
import subprocess
import sys
import time

import joblib
import made_up
import numpy as np
import psutil
import pytest

import rfaded_jax as rf
from rfaded_jax.cli.main import main

FILES = ["a.csv", "b.csv", "c.csv"]


@pytest.fixture
def fitted(tmp_path, monkeypatch):
    """Three files, and made-up fits of which the third is interrupted. Gives what each was asked."""
    monkeypatch.chdir(tmp_path)
    for x, name in enumerate(FILES, 4):
        made_up.plume([x], np.arange(1.0, 13)).to_frame()[["x", "t", "c"]].to_csv(name, index=False)
    asked = []

    def calibrate(calibration, searching, check):
        asked.append(calibration)
        if len(asked) == 3:
            raise KeyboardInterrupt
        return made_up.result(calibration[0])

    monkeypatch.setattr("rfaded_jax.fitting.campaign.set_up", lambda *request: request)
    monkeypatch.setattr("rfaded_jax.fitting.campaign.calibrate", calibrate)
    monkeypatch.setattr("rfaded_jax.api.presentable.save_figure", lambda draw, path: path.touch())
    monkeypatch.setattr("rfaded_jax.cli.calibrate.own_folder", lambda: tmp_path / "cache")
    with joblib.parallel_config(backend="sequential"):
        yield asked


@pytest.mark.parametrize(("out", "folder"), [(["--out", "out"], "out"), ([], "cache")])
def test_the_same_command_goes_on(fitted, tmp_path, capsys, out, folder):
    command = ["fit", *FILES, "--each", "--model", "ade", "--json", *out]
    assert main(command) == 130
    assert "Kept 2 fits" in capsys.readouterr().err
    so_far = rf.load(folder)
    assert (sorted(so_far.results), so_far.converged) == (FILES[:2], False)
    assert main(command) == 0
    assert list(json.loads(capsys.readouterr().out)["results"]) == FILES
    assert [data.x[0] for data, _ in fitted] == [4, 5, 6, 6]
    assert not list(tmp_path.rglob("fits-so-far"))


def test_a_changed_file_or_a_damaged_fit_is_fitted_again(fitted, tmp_path):
    command = ["fit", *FILES, "--each", "--model", "ade", "--out", "out"]
    assert main(command) == 130
    (tmp_path / "a.csv").write_text((tmp_path / "a.csv").read_text() + "4,13,0.01\n")
    for path in tmp_path.rglob("fitted.csv"):
        if "x=5" in path.read_text():
            path.write_text("")
    assert main(command) == 0
    assert [data.x[0] for data, _ in fitted[3:]] == [4, 5, 6]


def test_each_file_has_its_own_release_window_and_mass(fitted):
    flags = "--release 1 --release 2 --window 0,9 --window 0,8 --injected 10 --injected 20"
    assert main(["fit", *FILES[:2], "--each", "--model", "ade", *flags.split()]) == 0
    found = [(data.release, data.t.max(), options.injected) for data, options in fitted]
    assert found == [("1.0", 9, 10), ("2.0", 8, 20)]


@pytest.mark.costly
@pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_the_workers_end_with_the_command(tmp_path, name):
    made_up.plume(np.linspace(3.0, 9.0, 300)[:, None], np.arange(1.0, 21)).to_frame()[
        ["x", "t", "c", "series"]
    ].assign(series=lambda frame: frame.x).to_csv(tmp_path / "many.csv", index=False)
    script = """
import joblib, signal, sys
from rfaded_jax.cli.main import main
signal.signal(signal.SIGINT, signal.default_int_handler)
with joblib.parallel_config(backend="loky"):
    sys.exit(main("fit many.csv --each --model ade --noise gaussian --column series=4 --out out".split()))
"""
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, stdout=subprocess.DEVNULL) as command:
        while len(list(tmp_path.glob("out/fits-so-far/[!.]*"))) < 3:
            assert command.poll() is None
            time.sleep(0.05)
        workers = psutil.Process(command.pid).children()
        command.send_signal(getattr(signal, name))
    assert command.returncode == (130 if name == "SIGINT" else -9)
    _, alive = psutil.wait_procs(workers, timeout=30)
    assert not [worker for worker in alive if worker.status() != psutil.STATUS_ZOMBIE]
    assert len(rf.load(tmp_path / "out").results) >= 3
