import inspect as python_inspect
import json
import os
import subprocess
import sys

import pytest
import typer
from typer.testing import CliRunner

from rfaded_jax.cli.main import main
from rfaded_jax.cli.reading import inspect, reading_keywords
from rfaded_jax.data.reading import read_observations
from rfaded_jax.model.errors import InputError


@pytest.fixture
def run(tmp_path):
    path = tmp_path / "synthetic.csv"
    path.write_text("A title\nTime (h),Br,Cl\n1,<0.01,9\n2,0.1,9\n3,NA,9\n")
    app = typer.Typer()
    app.command()(inspect)
    return lambda *flags: CliRunner().invoke(app, [str(path), "--x", "0", "--column", "c=Br", *flags])


def test_the_text_tells_columns_series_and_what_was_left_out(run):
    text = run().stdout
    for part in (
        "2 samples in 1 series, 1 non-detect",
        "Columns: t is 1 'Time (h)', c is 2 'Br'.",
        "t (h)",
        "1 'NA' (line 5)",
        "x=0",
    ):
        assert part in text


def test_csv_is_alone_on_standard_output(run):
    result = run("--csv")
    assert result.stdout == "x,t,c\n0.0,1.0,<0.01\n0.0,2.0,0.1\n"
    assert "Left out" in result.stderr


def test_no_distance_is_needed(tmp_path, capsys):
    (path := tmp_path / "slug.csv").write_text("t,c\n1,2\n2,3\n")
    assert main(["inspect", str(path)]) == 0
    assert "2 samples in 1 series" in capsys.readouterr().out
    assert main(["inspect", str(path), "--csv"]) == 0
    assert capsys.readouterr().out == "series,t,c\ncurve,1.0,2.0\ncurve,2.0,3.0\n"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("inspect a.csv --time-unit s --time-unit=h", "Both --time-unit s and --time-unit h"),
        ("fit a.csv --model ade --model riesz", "Both --model ade and --model riesz"),
        ("moments a.csv --duration 1 --duration 2", "Both --duration 1"),
        ("forecast run --x 1 --out a --out b", "Both --out a"),
        ("inspect a.csv --release 1 --release 2", "2 values of --release"),
        ("inspect a.csv --window 1 --window 2", "needs a start and an end"),
        ("inspect a.csv --time-unit s --time-unit s", "Give the path of a data file"),
    ],
)
def test_no_repeated_flag_loses_a_value(capsys, words, message):
    assert main(words.split()) == 2
    assert message in capsys.readouterr().err


def test_two_masses_for_one_tracer_are_refused(capsys, tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("x,t,c\n" + "".join(f"5,{t},{t * (9 - t)}\n" for t in range(1, 9)))
    assert main(["fit", str(path), "--injected", "1", "--injected", "2"]) == 2
    assert "--each" in capsys.readouterr().err


def test_json(run):
    summary = json.loads(run("--json", "--time-unit", "min", "--window", "0,90").stdout)
    assert summary["units"] == {"t": "min"}
    assert summary["series"] == {
        "x=0": {"n_observations": 1, "n_censored": 1, "x": [0, 0], "t": [60, 60], "c": [0.01, 0.01]}
    }


def test_an_interval_and_a_calibration(run):
    flags = ("--column", "t=none", "--interval", "2 min", "--calibration", "10 mg/L")
    assert run("--csv", *flags).stdout == "x,t,c\n0.0,0.0,<0.1\n0.0,2.0,1.0\n"
    assert json.loads(run("--json", *flags).stdout)["units"] == {"t": "min", "c": "mg/L"}


def test_reading_imports_no_jax(tmp_path):
    (tmp_path / "a.csv").write_text("t,ec\n1,2\n2,3\n")
    (tmp_path / "b.csv").write_text("ec,c\n0,0\n2,1\n3,9\n4,10\n")
    script = """
import sys
from rfaded_jax.cli.main import main
assert main(["inspect", sys.argv[1], "--x", "1", "--calibration", sys.argv[2]]) == 0
assert "jax" not in sys.modules
"""
    done = subprocess.run(
        [sys.executable, "-c", script, tmp_path / "a.csv", tmp_path / "b.csv"],
        env=os.environ | {"XDG_CACHE_HOME": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")


def test_flags_and_keywords_are_the_same_set():
    flags = set(python_inspect.signature(inspect).parameters) - {"files", "as_csv", "as_json"}
    assert flags == set(python_inspect.signature(read_observations).parameters) - {"data"}


@pytest.mark.parametrize("pairs", [["c"], ["t=1", "t=2"]])
def test_a_bad_column_flag_is_refused(pairs):
    with pytest.raises(InputError, match="--column"):
        reading_keywords({"column": pairs})
