import made_up
import pytest

import rfaded_jax as rf


@pytest.fixture
def no_solver(monkeypatch):
    """Figures take the model from a closed form. Gives the sizes of the calls that they make."""
    calls = []

    def curve(self, x, t, series):
        calls.append(x.size)
        return made_up.band(x, t, series)

    monkeypatch.setattr(rf.FitResult, "_curve", curve)
    return calls


@pytest.fixture
def no_figures(monkeypatch):
    """Saving writes an empty file for each figure, which takes most of its time."""
    monkeypatch.setattr("rfaded_jax.api.presentable.save_figure", lambda draw, path: path.touch())
