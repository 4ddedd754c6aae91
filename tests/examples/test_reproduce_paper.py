import csv
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture
def examples(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "inference_examples")
    return ROOT / "inference_examples"


def test_the_printed_errors_are_copied_correctly(examples):
    paper = runpy.run_path(examples / "paper_examples.py")
    with (ROOT / "tests" / "reference" / "paper-tables-3-5.csv").open() as file:
        rows = [[float(cell) for cell in row] for row in list(csv.reader(file))[1:]]
    assert len(rows) == 48
    for table, alpha, beta, gamma, n, printed, *_ in rows:
        assert paper["TABLES_3_TO_5"][table][alpha, beta, gamma][paper["CELLS_3"].index(n)] == printed


@pytest.mark.parametrize("method", ["grunwald", "l1_l2"])
def test_the_comparison_methods_are_of_first_order(examples, method):
    paper, baselines = (runpy.run_path(examples / f"paper_{name}.py") for name in ("examples", "baselines"))

    def defect(nx):
        x, p = np.linspace(0, 1, nx + 1)[1:-1], paper["PARAMS_2"]
        return (baselines[method](p, nx, 1.0) @ paper["bump"](x) - paper["spreading"](p, x))[nx // 2 - 1]

    assert np.log2(defect(400) / defect(800)) == pytest.approx(1, abs=0.25)


@pytest.mark.costly
def test_the_quick_run_prints_every_table_and_draws_every_figure(examples, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["reproduce_paper.py", "--quick", "--out", str(tmp_path)])
    runpy.run_path(str(examples / "reproduce_paper.py"), run_name="__main__")
    text = capsys.readouterr().out
    first, second, *rest = (
        np.array(row.split(), float) for row in re.findall(r"^ +\d.*", text, re.MULTILINE)
    )

    assert first[5] == pytest.approx(first[4], rel=3e-3)  # The matrix transform, beside its printed value.
    assert second[3] == pytest.approx(2.58e-3, rel=3e-3)  # From an independent implementation.
    assert len(rest) == 12
    for *_, printed, one_step_early, at_the_end, with_delay in rest:
        assert one_step_early == printed
        assert with_delay == pytest.approx(at_the_end, rel=0.25)
    assert "steady middle 0.52" in text
    assert "positive definite on 36" in text
    assert len(list(tmp_path.glob("figure-*.png"))) == 7
