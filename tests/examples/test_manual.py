"""The code in the README, the manual and the notebooks runs as written."""

import doctest
import math
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rfaded_jax as rf

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "inference_examples"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# For each worked task: the folder of its main result, and the truth that its page states.
TASKS = {
    "stream-test": ("reaches", {"velocity[reach=2]": 8.5, "k_beta[reach=2]": 8, "exchange[reach=3]": 0.04}),
    "column-test": ("two-regions", {"k_beta": 1.5, "exchange": 0.2, "storage": 0.3}),
    "nutrient-slug": ("uptake", {"decay[tracer=NH4]": 0.025, "background[tracer=NH4]": 12}),
    "plume-test": ("posterior", {"k_alpha": 0.02, "alpha": 0.6, "k_beta": 0.3, "beta": 1.7}),
    "medium-test": ("uneven", {"beta": 2.0, "velocity": 1.0, "mass": 300 * math.sqrt(2 * math.pi)}),
}


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [line for line in lines if line.startswith("rfaded ")]


def run(command, folder, **options):
    # RFADED_BIN names the commands' folder of another installation, such as a wheel's.
    path = os.environ.get("RFADED_BIN", str(Path(sys.executable).parent)) + os.pathsep + os.environ["PATH"]
    environment = os.environ | {"PATH": path, "XDG_CACHE_HOME": str(folder / "cache")}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, **options)
    assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python") and page.stem not in TASKS],
    ids=lambda page: page.name,
)
def test_python_blocks_run(page, tmp_path):
    (tmp_path / "inference_examples").mkdir()
    for folder in (tmp_path, tmp_path / "inference_examples"):
        shutil.copy(EXAMPLES / "plume.csv", folder)
    run([sys.executable, "-c", "\n".join(blocks(page, "python"))], tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if commands(page) and page.stem not in TASKS], ids=lambda page: page.name
)
def test_commands_run(page, tmp_path, request):
    if not any("rfaded example" in command for command in commands(page)):
        shutil.copy(EXAMPLES / "plume.csv", tmp_path)
    for command in commands(page):
        name = command.split()[2]
        if not (name.startswith("-") or "example" in command or (tmp_path / name).exists()):
            shutil.copy(next(request.getfixturevalue("field_data").rglob(name)), tmp_path)
        run(command, tmp_path, shell=True)


@pytest.mark.slow
@pytest.mark.parametrize("name", TASKS)
def test_a_worked_task_runs_and_finds_its_truth(name, tmp_path):
    page, (folder, truth) = ROOT / "docs" / f"{name}.md", TASKS[name]
    for command in commands(page):
        run(command, tmp_path, shell=True)
    run(["python", "-c", "\n".join(blocks(page, "python"))], tmp_path)
    pictures = re.findall(r"!\[(\S+\.png):", page.read_text(encoding="utf-8"))
    assert pictures and all((tmp_path / picture).exists() for picture in pictures)
    result = rf.load(tmp_path / folder)
    for parameter, true in truth.items():
        lower, upper = result.parameters[parameter].interval
        assert lower < true <= upper


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.ipynb")), ids=lambda path: path.name)
def test_notebooks_run(path, tmp_path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.setenv("RFADED_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND")
    shutil.copy(EXAMPLES / "plume.csv", tmp_path)
    notebook = nbformat.read(path, as_version=4)
    assert "image/png" in path.read_text(encoding="utf-8"), "The manual shows the stored output."
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=900)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)


VERBS = "fit fit_each sample numpyro_model compare moments simulate load predict solve read_observations"


@pytest.mark.slow
@pytest.mark.parametrize("verb", VERBS.split())
def test_the_example_in_each_verbs_docstring_runs(verb, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(getattr(rf, verb).__doc__, {"rf": rf}, verb, None, 0)
    outcome = doctest.DocTestRunner().run(test)
    assert outcome.attempted and not outcome.failed


def test_every_public_name_exists_and_is_in_the_reference():
    documented = re.findall(r"^::: rfaded_jax\.(\w+)$", (ROOT / "docs/api.md").read_text(), re.MULTILINE)
    assert sorted(documented) == sorted(rf.__all__)
    assert all(getattr(rf, name).__doc__ for name in rf.__all__)


def test_the_committed_plume_is_the_synthetic_one():
    committed, made = rf.read_observations(EXAMPLES / "plume.csv"), rf.synthetic_plume()
    assert committed.c == pytest.approx(made.c, rel=2e-5)
    assert committed.units == made.units
