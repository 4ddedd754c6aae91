"""Names such as velocity[reach=2] on the outside, and arrays inside."""

import numpy as np

from rfaded_jax.model.layout import Layout, reach_labels
from rfaded_jax.model.parameters import PARAMETERS

LAYOUT = Layout.of(
    {kind: PARAMETERS[kind] for kind in ("k_beta", "velocity", "mass")},
    {"velocity": "reach", "mass": "series"},
    # A user may call a series anything.
    {"reach": reach_labels(2), "series": ["reach=2", "well [a]"]},
)
NAMED = {"k_beta": 1, "velocity[reach=1]": 2, "velocity[reach=2]": 3, "mass[reach=2]": 4, "mass[well [a]]": 5}


def test_names_become_arrays_and_come_back():
    arrays = LAYOUT.arrays(NAMED)
    assert {kind: np.ravel(v).tolist() for kind, v in arrays.items()} == {
        "k_beta": [1],
        "velocity": [2, 3],
        "mass": [4, 5],
    }
    assert LAYOUT.named(arrays) == NAMED


def test_the_names_of_a_saved_result_give_its_layout():
    assert Layout.read(NAMED, lambda name: PARAMETERS[name.partition("[")[0]]) == LAYOUT


def test_draws_follow_the_axis():
    arrays = LAYOUT.arrays(NAMED | {"velocity[reach=2]": np.array([6.0, 7.0, 8.0])})
    assert arrays["velocity"].tolist() == [[2, 2, 2], [6, 7, 8]]
