import csv
import dataclasses
import json
import math
import os
import shutil
from pathlib import Path

import jax.numpy as jnp
import made_up
import numpy as np
import pytest
from matplotlib.figure import Figure

import rfaded_jax as rf
from rfaded_jax.cli.main import main
from rfaded_jax.fitting.fit_result import Rival
from rfaded_jax.fitting.profiles import Profile
from rfaded_jax.fitting.uncertainty import Estimate
from rfaded_jax.prediction.resolution import Mesh
from rfaded_jax.report.figures.drawing import save_figure
from rfaded_jax.report.saved.folder import check_destination, writing

pytestmark = pytest.mark.usefixtures("no_figures")

LABELS = ["=1+1", "'quoted", "NA", "007", 'a,"b"\r\nc', " @x", "", "µ井"]
PROFILE = Profile(np.array([0.1, 1 / 3, 0.7]), np.array([5.0, 0.0, 1 / 7]), 3.84, (0.2, math.inf))


def contents(folder):
    return {path.relative_to(folder): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def assert_same(found, expected):
    """Field by field, so that a field that is added but not stored fails here."""
    if dataclasses.is_dataclass(expected):
        assert type(found) is type(expected)
        for field in dataclasses.fields(expected):
            assert_same(getattr(found, field.name), getattr(expected, field.name))
    elif isinstance(expected, dict):
        assert_same(tuple(found.items()), tuple(expected.items()))
    elif isinstance(expected, tuple):
        assert type(found) is type(expected)
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(found, expected, strict=True)


def elaborate():
    """A fit in which nothing has its default."""
    data = made_up.plume(
        np.arange(8) / 3,
        np.array([[1e-3], [math.pi]]),
        sigma=1 / 3,
        censored=np.arange(8) == 2,
        series=LABELS,
        units={"x": "m", "c": "µg/L"},
        notes=["A note."],
        warnings=["A doubt."],
        release="2023-06-06 11:20:00",
    )
    grid = rf.Grid(64, 32, 10 / 3, "centered", "trapezoid", 2)
    options = {"source": "inflow", "inflow": (np.array([0, 1 / 3]), np.array([1e-300, 2.0])), "grid": grid}
    options |= {"domain": (-1.0, 7.5), "fix": {"decay": 0.1}, "free": ["t0"], "start": {"t0": 1 / 3}}
    options |= {"student_t": 4.0, "correlated": True, "mass_per_series": True, "bin_width": 0.1}
    return made_up.result(
        data,
        options=options,
        estimates={
            "t0": Estimate(1 / 3, True, None, (-math.inf, 1 / 3), "upper"),
            "k_beta": Estimate(1.0, True),
        },
        resolution=Mesh(grid, (-0.1, 1 / 3), True),
        converged=False,
        shift=math.inf,
        warnings=("Mind.",),
        rivals=(Rival({"k_beta": 1 / 3}, 2 / 3, 1 / 7),),
        profiles={"velocity": PROFILE},
    )


@pytest.mark.parametrize("make", [made_up.result, elaborate])
def test_a_fit_comes_back_exactly(tmp_path, make):
    result = make()
    assert_same(rf.load(result.save(tmp_path / "new" / "folder")), result)


def test_a_comparison_comes_back_whatever_its_names(tmp_path):
    ranking = rf.compare({"../up": made_up.result(), "=up": made_up.result(log_likelihood=1 / 3)})
    assert_same(rf.load(ranking.save(tmp_path / "out")), ranking)
    assert os.listdir(tmp_path) == ["out"]
    assert_same(rf.load(tmp_path / "out/models/2-up"), ranking.results["=up"])


def test_no_cell_would_run_as_a_formula(tmp_path):
    elaborate().save(tmp_path)
    cells = set()
    for path in tmp_path.glob("*.csv"):
        with open(path, encoding="utf-8", newline="") as file:
            cells |= {cell.strip() for row in csv.reader(file) for cell in row}
    assert "'=1+1" in cells
    assert not [cell for cell in cells if cell.startswith(("=", "+", "@"))]


def test_the_saved_data_read_back_as_a_data_file(tmp_path):
    data = made_up.plume(censored=np.arange(17) == 4, sigma=0.02)
    made_up.result(data).save(tmp_path)
    again = rf.read_observations(tmp_path / "observations.csv")
    for name in ("x", "t", "c", "sigma", "censored", "series"):
        assert_same(getattr(again, name), getattr(data, name))


def test_an_earlier_result_is_replaced_only_on_request_and_other_files_never(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    rf.compare([elaborate(), elaborate()]).save(tmp_path)
    (tmp_path / "models/1-ade/sketch.txt").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(rf.InputError, match="overwrite"):
        made_up.result().save(tmp_path)
    assert contents(tmp_path) == before
    made_up.result(sse=7.0).save(tmp_path, overwrite=True)
    assert rf.load(tmp_path).sse == 7.0
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert [path.name for path in (tmp_path / "models").rglob("*")] == ["1-ade", "sketch.txt"]
    assert not (tmp_path / "comparison.csv").exists()


@pytest.mark.parametrize("name", ["observations.csv", "result.json"])
def test_someone_elses_file_of_the_same_name_is_left_alone(tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(rf.InputError, match=name):
        made_up.result().save(tmp_path, overwrite=True)
    assert contents(tmp_path) == {Path(name): b"{}"}


def test_a_file_is_no_folder(tmp_path):
    (tmp_path / "data").touch()
    for path in (tmp_path / "data", tmp_path / "data" / "out"):
        with pytest.raises(rf.InputError, match="is a file"):
            made_up.result().save(path, overwrite=True)


def test_a_record_cannot_claim_files_outside_its_folder(tmp_path):
    (tmp_path / "mine.txt").touch()
    folder = made_up.result().save(tmp_path / "out")
    record = json.loads((folder / "result.json").read_text())
    record["files"] |= {"../mine.txt": "", str(tmp_path / "mine.txt"): ""}
    (folder / "result.json").write_text(json.dumps(record))
    made_up.result().save(folder, overwrite=True)
    assert (tmp_path / "mine.txt").exists()


@pytest.mark.parametrize("failing", range(14))
def test_an_interruption_at_any_move_leaves_the_earlier_result(tmp_path, monkeypatch, failing):
    made_up.result(sse=1.0).save(tmp_path)
    before, moves, replace = contents(tmp_path), iter(range(99)), os.replace

    def interrupted(source, target):
        replace(source, target)
        if next(moves) == failing:
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        made_up.result(sse=2.0).save(tmp_path, overwrite=True)
    assert contents(tmp_path) == before


def kills(folder, action, monkeypatch):
    """Copies of the folder as a kill would leave it, before and after each move that `action` makes."""
    copies, replace = [], os.replace

    def watched(source, target):
        copies.append(shutil.copytree(folder, f"{folder}-{len(copies)}"))
        replace(source, target)
        copies.append(shutil.copytree(folder, f"{folder}-{len(copies)}"))

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", watched)
        action()
    return list(map(Path, copies))


@pytest.mark.parametrize("earlier", [False, True])
def test_after_a_kill_at_any_move_the_folder_is_as_it_was(tmp_path, monkeypatch, earlier):
    (folder := tmp_path / "out").mkdir()
    (folder / "notes.txt").write_text("mine")
    if earlier:
        made_up.result(sse=1.0).save(folder)
    before, ranking = contents(folder), rf.compare({"a": made_up.result(), "b": made_up.result()})
    *unfinished, finished = kills(folder, lambda: ranking.save(folder, overwrite=True), monkeypatch)
    assert len(unfinished) > 30
    for copy in (*unfinished, finished):
        check_destination(copy, ranking._FILES, overwrite=earlier or copy == finished)
        assert contents(copy) == (contents(folder) if copy == finished else before)


def killed_save(tmp_path, monkeypatch):
    """A result whose sse is 1, after a kill just before the last move of one whose sse is 2."""
    folder = made_up.result(sse=1.0).save(tmp_path / "out")
    return kills(folder, lambda: made_up.result(sse=2.0).save(folder, overwrite=True), monkeypatch)[-2]


def test_loading_recovers_too_even_from_a_recovery_that_was_killed(tmp_path, monkeypatch):
    folder = killed_save(tmp_path, monkeypatch)
    copies = kills(folder, lambda: rf.load(folder), monkeypatch)
    assert [rf.load(copy).sse for copy in (folder, *copies)] == [1.0] * 27


def test_recovery_deletes_nothing_of_the_users(tmp_path, monkeypatch):
    folder = killed_save(tmp_path, monkeypatch)
    (folder / "report.txt").write_text("mine")
    (folder / ".saving-notes").mkdir()
    (folder / ".saving-notes/todo").touch()
    with pytest.raises(rf.InputError, match=r"Move report\.txt"):
        made_up.result().save(folder, overwrite=True)
    (folder / "report.txt").rename(folder / "mine.txt")
    assert rf.load(folder).sse == 1.0
    assert (folder / "mine.txt").read_text() == "mine"
    assert [path.name for path in folder.glob(".saving-*/*")] == ["todo"]


def test_a_save_that_is_under_way_is_not_taken_for_a_killed_one(tmp_path):
    with writing(tmp_path, [], overwrite=False) as stage:
        made_up.result(sse=1.0)._write(stage)
        with pytest.raises(rf.InputError, match="Another run is saving"):
            made_up.result(sse=2.0).save(tmp_path)
    assert rf.load(tmp_path).sse == 1.0


@pytest.mark.parametrize("files", ["{}", "[]", "null"])
def test_a_result_of_a_newer_format_is_never_replaced(tmp_path, files):
    (tmp_path / "result.json").write_text(
        f'{{"format": "rfaded-jax", "format_version": 2, "files": {files}}}'
    )
    before = contents(tmp_path)
    with pytest.raises(rf.InputError, match="newer format 2"):
        made_up.result().save(tmp_path, overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    "command",
    [
        "fit run/observations.csv",
        "sample run/../run/fitted.csv",
        "compare copy.csv --source run/inflow.csv",
        "simulate --source run/inflow.csv",
    ],
)
def test_a_command_does_not_replace_its_own_input(tmp_path, monkeypatch, capsys, command):
    monkeypatch.chdir(tmp_path)
    shutil.copy(elaborate().save("run") / "observations.csv", "copy.csv")
    before = contents(tmp_path)
    assert main([*command.split(), "--out", "run", "--overwrite"]) == 2
    assert "is an input" in capsys.readouterr().err
    assert contents(tmp_path) == before


def test_an_input_may_lie_beside_the_result(tmp_path):
    shutil.copy(made_up.result().save(tmp_path) / "observations.csv", tmp_path / "copy.csv")
    before = contents(tmp_path)
    check_destination(tmp_path, rf.FitResult._FILES, overwrite=True, inputs=[tmp_path / "copy.csv", "pulse"])
    assert contents(tmp_path) == before


def test_a_full_disk_leaves_nothing_behind(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(rf.InputError, match="No space left"):
        made_up.result().save(tmp_path / "new" / "folder")
    assert contents(tmp_path) == {}


def test_a_figure_that_fails_does_not_stop_the_saving(tmp_path):
    with pytest.warns(RuntimeWarning, match=r"without fit\.png"):
        save_figure(lambda figure: 1 / 0, tmp_path / "fit.png")


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("result.json", '"format_version": 1', '"format_version": 2', "version 2.*Upgrade"),
        ("result.json", '"kind": "fit"', '"kind": "oracle"', "unknown kind.*Upgrade"),
        ("result.json", '"rfaded-jax",', '"other",', "not from rfaded-jax"),
        ("result.json", "}", "", "damaged.*cannot be read"),
        ("result.json", '"sse"', '"see"', "damaged.*lacks the entry 'sse'"),
        ("result.json", '"value": 10.0', '"value": null', "damaged"),
        ("result.json", '"noise": "gaussian"', '"noise": "pink"', "damaged.*pink"),
        ("observations.csv", "4.0", "4.5", "observations.csv has changed"),
        ("fitted.csv", None, None, "fitted.csv is missing"),
        ("result.json", None, None, "has no result.json"),
    ],
)
def test_what_cannot_be_trusted_is_refused(tmp_path, name, old, new, message):
    path = made_up.result().save(tmp_path) / name
    path.write_text(path.read_text().replace(old, new)) if old else path.unlink()
    with pytest.raises(rf.InputError, match=message):
        rf.load(tmp_path)


def test_harmless_changes_are_accepted(tmp_path):
    result = made_up.result(options={"mass_per_series": True})
    result.save(tmp_path)
    for path in tmp_path.glob("*.csv"):
        path.write_bytes(path.read_bytes().replace(b"\r\n", b"\n"))
    (tmp_path / "fit.png").unlink()
    record = json.loads((tmp_path / "result.json").read_text()) | {"a_later_key": 1}
    (tmp_path / "result.json").write_text(json.dumps(record))
    assert_same(rf.load(tmp_path / "result.json"), result)


def test_sorted_keys_keep_each_mass_with_its_series(tmp_path):
    masses = {
        "mass[t=9]": Estimate(1.0, True, 0.1, (0.8, 1.2)),
        "mass[t=10]": Estimate(2.0, True, 0.2, (1.6, 2.4)),
    }
    data = made_up.plume(t=[[9.0], [10.0]])
    path = (
        made_up.result(data, options={"mass_per_series": True}, estimates=masses).save(tmp_path)
        / "result.json"
    )
    path.write_text(json.dumps(json.loads(path.read_text()), sort_keys=True))
    loaded = rf.load(tmp_path)
    assert loaded.predict(9.0, 9.0) == pytest.approx(made_up.gaussian(9.0, 9.0) / 10)
    assert np.sqrt(np.diag(loaded.covariance))[loaded.free.index("mass[t=10]")] == pytest.approx(0.2)


@pytest.mark.costly
def test_a_result_of_ones_own_problem_opens_without_it_and_predicts_with_it(tmp_path):
    def problem(params, height):
        return rf.Problem((0.0, math.pi), initial=lambda x: height * jnp.sin(x))

    x = np.linspace(0.5, 2.5, 9)
    data, grid = made_up.plume(x, 1.0), rf.Grid(32, 16, 1.0)
    options = {"problem": problem, "extra": {"height": 1.0}, "fix": {"velocity": 0.0}}
    result = made_up.result(data, options=options, resolution=Mesh(grid))
    fitted = np.asarray(rf.predict(problem(None, 0.5), result.params, x, 1.0, grid=grid))
    dataclasses.replace(result, fitted=fitted).save(tmp_path)

    bare = rf.load(tmp_path)
    assert "height" in str(bare)
    assert bare.options.extra == {"height": (1.0, -math.inf, math.inf)}
    np.testing.assert_array_equal(bare.plot(Figure()).axes[0].lines[1].get_ydata(), fitted)
    with pytest.raises(rf.InputError, match="problem="):
        bare.predict(1.0, 1.0)
    with pytest.raises(rf.InputError, match="does not reproduce"):
        rf.load(tmp_path, problem=lambda params, height: problem(params, 2 * height))
    whole = rf.load(tmp_path, problem=problem)
    np.testing.assert_allclose(whole.predict(x, 1.0), 0.5 * np.sin(x) * math.exp(-0.5), rtol=2e-3)
