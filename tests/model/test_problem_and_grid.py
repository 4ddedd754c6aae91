import jax
import numpy as np
import pytest

from rfaded_jax.model.errors import InputError
from rfaded_jax.model.grid import Grid
from rfaded_jax.model.problem import Problem


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"domain": (1, 0)}, "smaller first"),
        ({"domain": (0, np.inf)}, "finite ends"),
        ({"domain": 3.0}, "two ends"),
        ({"left": 1.0}, "left=lambda t: 1.0"),
        ({"initial": np.ones(5)}, "must be a function"),
        ({"laplacian": "reisz"}, "Did you mean 'riesz'"),
        ({"time_derivative": "rl"}, "caputo"),
        ({"exterior": "open"}, "hold, zero"),
        ({"laplacian": "spectral", "exterior": "zero", "right": lambda t: t}, "Leave exterior out"),
    ],
)
def test_a_bad_problem_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        Problem(**{"domain": (0, 1), **options})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nx": 1}, "nx = 1"),
        ({"nx": 10.5}, "whole number"),
        ({"nt": 0}, "nt = 0"),
        ({"t_end": 0}, "t_end = 0"),
        ({"t_end": np.nan}, "t_end = nan"),
        ({"damping": -1}, "damping = -1"),
        ({"damping": 9}, "more than the 8 steps"),
        ({"stencil": "centred"}, "Did you mean 'centered'"),
        ({"source_rule": "midpoint"}, "integrated, trapezoid"),
    ],
)
def test_a_bad_grid_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        Grid(**{"nx": 8, "nt": 8, "t_end": 1.0, **options})


def test_only_the_ends_and_the_last_time_are_leaves():
    assert jax.tree.leaves((Problem([0, 2]), Grid(np.int64(8), 4, 3))) == [0.0, 2.0, 3.0]
