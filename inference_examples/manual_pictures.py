"""Draw the manual's synthetic pictures anew: python inference_examples/manual_pictures.py [PART ...]

The parts are parameters, notebooks, and the name of each worked task's page. A task's commands are run as
written, and each picture is taken from the file that its description begins with.
"""

import re
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

import rfaded_jax as rf

EXAMPLES = Path(__file__).parent
DOCS = EXAMPLES.parent / "docs"
TASKS = ("stream-test", "column-test", "nutrient-slug", "plume-test", "medium-test")
LINES = {"#0072B2": "-", "#D55E00": "--", "#009E73": "-."}

PLAIN = rf.Params(k_beta=0.1, velocity=1.0)
ZONE = replace(PLAIN, exchange=0.1, storage=0.2)
MEMORY = replace(PLAIN, k_gamma=0.1, gamma=0.5)
# For each parameter: the other values, and three of its own.
EFFECTS = {
    "velocity": (PLAIN, (0.7, 1.0, 1.4)),
    "k_beta": (PLAIN, (0.03, 0.1, 0.4)),
    "retardation": (PLAIN, (1.0, 1.4, 2.0)),
    "decay": (PLAIN, (0.0, 0.1, 0.3)),
    "exchange": (ZONE, (0.02, 0.2, 2.0)),
    "storage": (ZONE, (0.05, 0.2, 0.8)),
    "beta": (PLAIN, (2.0, 1.8, 1.3)),
    "skew": (replace(PLAIN, beta=1.6), (0.0, -1.0, 1.0)),
    "k_alpha": (PLAIN, (0.0, 0.003, 0.03)),
    "alpha": (replace(PLAIN, k_alpha=0.02), (0.1, 0.5, 0.9)),
    "k_gamma": (MEMORY, (0.0, 0.03, 0.3)),
    "gamma": (MEMORY, (0.2, 0.5, 0.9)),
    "tau": (MEMORY, (0.0, 2.0, 5.0)),
    "tempering": (MEMORY, (0.0, 0.1, 0.5)),
}


def parameters() -> None:
    """What each parameter does to a station's curve, and to a snapshot."""
    jax.config.update("jax_enable_x64", True)
    t, x = np.linspace(2.0, 30.0, 160), np.linspace(-2.0, 22.0, 160)
    figure = plt.figure(figsize=(9.5, 12.5), layout="constrained")
    for part, (name, (base, values)) in zip(figure.subfigures(7, 2).flat, EFFECTS.items(), strict=True):
        station, snapshot = part.subplots(1, 2, sharey=True)
        for value, (colour, dash) in zip(values, LINES.items(), strict=True):
            params = replace(base, **{name: value})
            c = np.asarray(rf.predict(rf.Experiment(), params, [10 + 0 * t, x], [t, 10 + 0 * x]))
            station.semilogy(t, c[0], dash, color=colour, label=f"{value:g}")
            snapshot.semilogy(x, c[1], dash, color=colour)
        station.set(ylim=(1e-4, 1), ylabel="c")
        station.set_xlabel("t, at the station x = 10", labelpad=1)
        snapshot.set_xlabel("x, in the snapshot t = 10", labelpad=1)
        station.set_title(name, loc="left", fontweight="bold")
        snapshot.legend(
            *station.get_legend_handles_labels(), ncols=3, frameon=False, loc="lower right",
            bbox_to_anchor=(1.05, 0.95), columnspacing=0.8, handletextpad=0.3,
        ).set_in_layout(False)  # fmt: skip
        for axes in (station, snapshot):
            axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(DOCS / "images/parameters.png", dpi=120)
    shrink(DOCS / "images/parameters.png", DOCS / "images/parameters.png")


def shrink(source: Path, target: Path) -> None:
    """Copy a picture at the size of a page."""
    picture = Image.open(source).convert("RGB")
    picture.thumbnail((1200, 2000), Image.Resampling.LANCZOS)
    picture.quantize(128, Image.Quantize.FASTOCTREE).save(target, optimize=True)


def task(name: str) -> None:
    """Run a page's commands, which print their reports, and copy its pictures."""
    page = (DOCS / f"{name}.md").read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder:
        for block in re.findall(r"^```sh\n(.*?)^```", page, re.DOTALL | re.MULTILINE):
            subprocess.run(["sh", "-ec", block], cwd=folder, check=True)
        for block in re.findall(r"^```python\n(.*?)^```", page, re.DOTALL | re.MULTILINE):
            subprocess.run([sys.executable, "-c", block], cwd=folder, check=True)
        for source, target in re.findall(r"!\[(\S+\.png):.*\]\((.*)\)", page):
            shrink(Path(folder, source), DOCS / target)


def notebooks() -> None:
    """Run the notebooks, and store their output in them."""
    import nbclient
    import nbformat

    for path in sorted(EXAMPLES.glob("*.ipynb")):
        notebook = nbformat.read(path, as_version=4)
        nbclient.execute(notebook, timeout=900, record_timing=False)
        for cell in (cell for cell in notebook.cells if "outputs" in cell):
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        nbformat.write(notebook, path)


if __name__ == "__main__":
    plt.rcParams["font.size"] = 9
    for part in sys.argv[1:] or ("parameters", "notebooks", *TASKS):
        task(part) if part in TASKS else {"parameters": parameters, "notebooks": notebooks}[part]()
