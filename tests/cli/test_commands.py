import inspect
import json
import warnings

import made_up
import numpy as np
import pytest
import typer

import rfaded_jax as rf
from rfaded_jax.cli.main import app, main
from rfaded_jax.cli.simulate import parse_values

ADE = ("--model", "ade", "--noise", "gaussian")


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command line in a folder with plume.csv. Gives the exit status, the output and the messages."""
    monkeypatch.chdir(tmp_path)
    made_up.plume().to_frame()[["x", "t", "c"]].to_csv("plume.csv", index=False)

    def run(*arguments):
        return main(arguments), *capsys.readouterr()

    return run


@pytest.fixture
def fits(monkeypatch):
    """Replaces `fit` by a made-up result that did not converge. Gives the keywords of each call."""
    calls = []

    def fit(data, model, **keywords):
        calls.append({"model": model} | keywords)
        warnings.warn("Take care.", RuntimeWarning, stacklevel=1)
        return made_up.result(converged=False)

    monkeypatch.setattr("rfaded_jax.fit", fit)
    monkeypatch.setattr("rfaded_jax.api.presentable.save_figure", lambda draw, path: path.touch())
    return calls


def test_fit_prints_json_alone_and_saves_a_result_that_predicts(run, tmp_path):
    status, out, _ = run("fit", "plume.csv", *ADE, "--json", "--out", "out")
    record = json.loads(out)
    assert (status, record["converged"], record["n_observations"]) == (0, True, 34)
    for name, truth in made_up.TRUTH.items():
        assert abs(record["parameters"][name]["value"] - truth) < 3 * record["parameters"][name]["stderr"]
    assert (tmp_path / "out/fit.png").read_bytes().startswith(b"\x89PNG")
    loaded = rf.load("out")
    assert loaded.to_dict() == record
    assert loaded.predict(20.0, 20.0) == pytest.approx(made_up.gaussian(20.0, 20.0), rel=0.01)


def test_compare_ranks_and_saves_every_model(run, tmp_path, monkeypatch):
    def calibrate(calibration, searching, progress):
        return made_up.result(
            calibration.observations, options={"model": calibration.options.model, "fix": {"beta": 2.0}}
        )

    monkeypatch.setattr("rfaded_jax.fitting.comparison.calibrate", calibrate)
    monkeypatch.setattr(rf.FitResult, "_curve", staticmethod(made_up.band))
    status, out, _ = run("compare", "plume.csv", "--model", "delay", *ADE, "--out", "out")
    assert (status, list(rf.load("out").results)) == (0, ["ade", "delay"])
    assert "ade ranks first" in out
    assert (tmp_path / "out/comparison.png").exists()


def test_no_convergence_exits_3_with_the_result_shown_and_saved(run, fits):
    status, out, err = run("fit", "plume.csv", "--out", "out")
    assert (status, rf.load("out").converged) == (3, False)
    assert out.startswith("DID NOT CONVERGE")
    assert "Warning: Take care." in err.splitlines()


def test_without_out_nothing_is_written(run, fits, tmp_path):
    assert "--out DIR" in run("fit", "plume.csv")[2]
    assert [path.name for path in tmp_path.iterdir()] == ["plume.csv"]


def test_an_earlier_result_is_refused_before_the_fit(run, fits):
    run("fit", "plume.csv", "--out", "out")
    status, _, err = run("fit", "plume.csv", "--out", "out")
    assert (status, len(fits)) == (2, 1)
    assert "--overwrite" in err
    assert run("fit", "plume.csv", "--out", "out", "--overwrite")[0] == 3


def test_flags_arrive_as_the_keywords_of_fit(run, fits):
    line = (
        "--model skewed --fix mass[t=4]=2 --fix x0=-1 --free t0 --start beta=1.5 --domain -5,20 --no-profile"
    )
    line += " --student-t 4 --correlated --starts 2 --grid 64,32,9,centered --source inflow.csv --no-progress"
    run("fit", "plume.csv", *line.split(), "--column", "c=3", "--x", "5")
    assert fits[0] == {
        **{"model": "skewed", "fix": {"mass[t=4]": 2.0, "x0": -1.0}, "free": ["t0"], "start": {"beta": 1.5}},
        **{"domain": (-5.0, 20.0), "profile": False, "student_t": 4.0, "correlated": True, "starts": 2},
        **{"grid": rf.Grid(64, 32, 9.0, "centered"), "progress": False},
        **{"source": "inflow.csv", "column": {"c": "3"}, "x": [5.0]},
    }


def test_every_keyword_of_fit_that_is_no_python_object_has_its_flag_and_the_reverse():
    flags = {flag for param in typer.main.get_command(app).commands["fit"].params for flag in param.opts}
    keywords = {*inspect.signature(rf.fit).parameters, *inspect.signature(rf.read_observations).parameters}
    keywords -= {"data", "reading", "problem", "extra", "optimizer", "experiment"}
    keywords |= {"source_column", "source_background"}
    output = {"files", "--each", "--out", "--overwrite", "--json"}
    assert {"--" + keyword.replace("_", "-") for keyword in keywords} == flags - output


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fit absent.csv", "absent.csv"),
        ("fit", "Missing argument"),
        ("fitt plume.csv", "fitt"),
        ("fit plume.csv --mdel ade", "--model"),
        ("fit plume.csv --model reisz", "riesz"),
        ("fit plume.csv --starts many", "--starts"),
        ("fit plume.csv --fix beta", "NAME=VALUE"),
        ("fit plume.csv --fix beta=1.5,alpha=0.5", "NAME=VALUE"),
        ("fit plume.csv --fix beta=1.5 --fix beta=1.6", "two values"),
        ("fit plume.csv --fix beta=nan", "finite"),
        ("fit plume.csv --fix beta=3", "(1, 2]"),
        ("fit plume.csv --domain 1,2,3", "A,B"),
        ("fit plume.csv --domain river", "A,B"),
        ("fit plume.csv --grid 64", "NX,NT,T_END"),
        ("fit plume.csv --source puls", "pulse"),
        ("fit plume.csv --overwrite", "--out"),
        ("fit plume.csv --out fit.png", "folder"),
        ("compare plume.csv --model ade", "two or more"),
        ("simulate --fix bta=1.5", "beta"),
        ("simulate --fix k_beta=0", "nothing spreads"),
        ("simulate --fix c0=2", "has no c0"),
        ("simulate --x 0:1:0.1", "START:STOP:COUNT"),
        ("simulate --t soon", "list"),
        ("simulate --t 0", "later time"),
        ("simulate --x 0:1:2000 --t 0:1:2000", "fewer"),
        ("example plume.csv", "exists"),
    ],
)
def test_bad_input_gets_one_message_and_exits_2(run, line, cause):
    status, out, err = run(*line.split())
    (message,) = (text for text in err.splitlines() if not text.startswith("["))
    assert (status, out) == (2, "")
    assert message.startswith("Error: ")
    assert cause in message


def test_ctrl_c_is_quiet(run, monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("rfaded_jax.fit", interrupted)
    assert run("fit", "plume.csv", "--no-progress") == (130, "", "")


def test_the_example_reads_back_with_its_units_and_may_be_written_twice(run):
    assert run("example", "example.csv")[0] == run("example", "example.csv")[0] == 0
    data, expected = rf.read_observations("example.csv"), rf.synthetic_plume()
    np.testing.assert_array_equal([data.x, data.t, data.c], [expected.x, expected.t, expected.c])
    assert data.units == expected.units


def test_the_example_stream_gives_its_discharge_and_replaces_no_file_unasked(run, tmp_path):
    assert run("example", "stream", "--kind", "stream")[0] == 0
    folder = tmp_path / "stream"
    reading = {"x": 260, "release": "10:00", "window": ("09:45", "11:55"), "injected": "3 kg"}
    found = rf.moments(folder / "station2.csv", calibration=folder / "standards.csv", **reading)
    assert found.series[0].values["discharge"] == pytest.approx(0.055, rel=0.01)
    (folder / "station1.csv").unlink()
    (folder / "standards.csv").write_text("mine")
    assert run("example", "stream", "--kind", "stream")[0] == run("example", "--kind", "lake")[0] == 2
    assert (folder / "standards.csv").read_text() == "mine"
    assert not (folder / "station1.csv").exists()


@pytest.mark.parametrize(
    ("texts", "values"),
    [(["5"], [5]), (["1,2", "-3"], [1, 2, -3]), (["0:0.4:5,9"], [0, 0.1, 0.2, 0.3, 0.4, 9])],
)
def test_values_lists_and_ranges(texts, values):
    assert parse_values("--x", texts) == values


@pytest.mark.parametrize(("where", "along"), [((), "x"), (("--x", "30"), "t")])
def test_simulate_gives_the_classical_plume_and_shows_all_of_it(run, tmp_path, where, along):
    values = ("--fix", "k_beta=0.5", "--fix", "velocity=1", "--fix", "mass=10")
    status, out, _ = run("simulate", *values, *where)
    (tmp_path / "run.csv").write_text(out)
    data = rf.read_observations("run.csv")
    np.testing.assert_allclose(data.c, made_up.gaussian(data.x, data.t), rtol=1e-6, atol=1e-12)
    last = data.series == data.series[-1]
    # At a velocity of 1, a station and a snapshot both integrate to the mass.
    assert np.trapezoid(data.c[last], getattr(data, along)[last]) == pytest.approx(10.0, rel=1e-3)
    assert (status, np.mean(data.c[last] > 0.01 * data.c[last].max()) > 0.25) == (0, True)


def test_simulate_saves_a_table_and_a_figure_and_warns_of_idle_values(run, tmp_path):
    _, out, err = run("simulate", "--fix", "alpha=0.3", "--model", "ade", "--out", "out", "--json")
    record = json.loads(out)
    assert (
        rf.load("out").c.ravel().tolist()
        == rf.read_observations("out/simulation.csv").c.tolist()
        == record["c"]
    )
    assert (tmp_path / "out/simulation.png").exists()
    assert "alpha has no effect" in err
    assert "velocity = 0" in record["warnings"][1]


def test_simulate_warns_of_growing_modes(run):
    line = "simulate --fix k_gamma=5 --fix gamma=0.9 --fix tau=1 --x 1 --t 0.5,1.5"
    status, _, err = run(*line.split())
    assert status == 0
    assert "growing modes" in err
