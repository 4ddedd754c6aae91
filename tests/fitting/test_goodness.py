import numpy as np
import pytest

import rfaded_jax as rf
from rfaded_jax.fitting.goodness import goodness_of

T = np.linspace(0.0, 20.0, 201)


def bell(centre, height=1.0):
    return height * np.exp(-((T - centre) ** 2) / 4)


def test_peak_errors_of_each_station_and_of_a_snapshot():
    data = rf.Observations([[1.0], [2.0]], T, [3 + bell(6), 3 + bell(12)])
    goodness = goodness_of(data, 3 + np.append(bell(6), bell(13, 0.7)), 3.0)
    right, wrong = goodness.series["x=1"], goodness.series["x=2"]
    assert (right.nse, right.rmse, right.misses) == (1, 0, False)
    assert (wrong.peak_height_error, wrong.peak_time_error) == pytest.approx((-0.3, 1.0))
    assert goodness.misses and goodness.peak_time_error == wrong.peak_time_error
    snapshot = goodness_of(rf.Observations(T, 1.0, bell(8)), bell(7.5), 0.0)
    assert (snapshot.peak_time_error, snapshot.peak_place_error) == (None, pytest.approx(-0.5))


def test_scatter_is_no_miss_and_a_step_has_no_peak():
    c = bell(10) + np.random.default_rng(0).normal(0, 0.08, T.size)
    assert not goodness_of(rf.Observations(1.0, T, c), bell(10), 0.0).misses
    step = np.cumsum(bell(10))
    assert goodness_of(rf.Observations(1.0, T, step), 1.01 * step, 0.0).peak_height_error is None
