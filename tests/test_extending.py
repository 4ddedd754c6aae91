"""The manual's recipes for a new memory term and a new noise model work as written."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
X, T, TRUTH = 6.0, np.linspace(3.0, 24.0, 30), {"k_beta": 0.4, "velocity": 1.0, "k_twin": 0.3}

PROGRAM = """
import json, sys
import rfaded_jax as rf

x, t, c, truth = json.load(sys.stdin)
data = rf.Observations(x, t, c)
fit = rf.fit(data, "ade", free=["k_twin"], noise="counting", profile=False, progress=False)
again = rf.load(fit.save("fit"))
mesh = rf.Grid(512, 256, 24.0, "centered4")
grid = rf.predict(rf.Experiment(mass=50.0), rf.Params(**truth), x, t, grid=mesh)
derived = {name: each.value for name, each in fit.derived.items()}
print(json.dumps([fit.values, again.values, again.predict(x, t).tolist(), grid.tolist(), derived]))
"""


def twin_zone(t):
    """A synthetic curve, from its Laplace transform."""
    d, v, k = TRUTH.values()

    def transform(s):
        w = mp.sqrt(v**2 + 4 * d * (s + k * s / (s + k)))
        return 50 * mp.exp(X * (v - w) / (2 * d)) / w

    return float(mp.invertlaplace(transform, t, method="dehoog"))


def test_a_new_term_and_a_new_noise_model_are_fitted_saved_and_loaded(tmp_path):
    package = shutil.copytree(ROOT / "rfaded_jax", tmp_path / "rfaded_jax")
    manual = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    term, term_row, noise, noise_row = re.findall(r"^```py\n(.*?)^```", manual, re.DOTALL | re.MULTILINE)
    for name, code in (("model/memory.py", term), ("likelihood/noise.py", noise)):
        (package / name).write_text((package / name).read_text() + code)
    table = package / "model/parameters.py"
    table.write_text(table.read_text().replace('"k_alpha": P', f'{term_row}{noise_row}"k_alpha": P'))

    clean = np.array([twin_zone(t) for t in T])
    c = clean + 0.002 * np.sqrt(clean) * np.random.default_rng(0).standard_normal(T.size)
    given = json.dumps([X, T.tolist(), c.tolist(), TRUTH])
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], input=given, cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    values, loaded, predicted, on_grid, derived = json.loads(done.stdout)

    assert {name: values[name] for name in TRUTH} == pytest.approx(TRUTH, rel=0.03)
    assert values["noise_counting"] == pytest.approx(0.002, rel=0.4)
    assert loaded == values
    # The zone is as large as the mobile water, and a visit to it lasts 1 / k_twin.
    d, v, k = map(values.get, TRUTH)
    expected = {"mean_velocity": v / 2, "storage_share": 0.5, "effective_dispersion": d / 2 + v**2 / (8 * k)}
    assert {name: derived[name] for name in expected} == pytest.approx(expected)
    np.testing.assert_allclose(predicted, clean, rtol=0.005)
    np.testing.assert_allclose(on_grid, clean, atol=0.003 * clean.max())
