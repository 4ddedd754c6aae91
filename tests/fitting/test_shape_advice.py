"""Data of another kind, fitted as a short pulse, get the option that they need and no false lead."""

import numpy as np
import pytest
from scipy.special import ndtr

import rfaded_jax as rf

T = np.linspace(1.0, 12.0, 40)
STATIONS = np.array([[4.0], [6.0]])
CASES = {
    "--source step": (STATIONS, T, ndtr((T[None] - STATIONS) / 0.5)),
    "--cumulative": (T, 5.0, ndtr((T - 6) / 1.5)),
    "--source flush": (4.0, T, ndtr((5 - T) / 0.7)),
    "flat top": (2.0, T, ndtr((T - 3) / 0.3) - ndtr((T - 8) / 0.3)),
}


def warnings_of(x, t, c):
    data = rf.Observations(x, t, np.random.default_rng(0).normal(c, 0.005))
    return " ".join(rf.fit(data, "ade", noise="gaussian", profile=False).warnings)


@pytest.mark.parametrize("hint", CASES)
def test_the_shape_is_named(hint):
    text = warnings_of(*CASES[hint])
    assert [other for other in CASES if other in text] == [hint]
    assert "stations disagree" not in text


def test_a_whole_pulse_gets_none_of_them():
    text = warnings_of(5.0, T, np.exp(-((5 - T) ** 2) / (0.4 * T)) / np.sqrt(T))
    assert not [hint for hint in CASES if hint in text]


@pytest.mark.parametrize("hint", ["--source step", "--cumulative"])
def test_that_option_is_the_next_thing_to_do(hint):
    x, t, c = CASES[hint]
    result = rf.fit(rf.Observations(x, t, np.random.default_rng(0).normal(c, 0.005)), "ade", noise="gaussian")
    assert hint in " ".join(str(result).split("Next")[1].split("Assumes")[0].split())
