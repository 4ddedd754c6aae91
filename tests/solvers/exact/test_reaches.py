"""Reaches in series, against the solution without reaches, finite volumes, and OTIS."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import expm

import rfaded_jax as rf

costly = pytest.mark.costly
ZONE = {"k_beta": 0.3, "velocity": 1.0, "exchange": 0.2, "storage": 0.5, "decay": 0.01}
X, T = np.array([[3.0], [7.0], [12.0]]), np.linspace(1.0, 30.0, 16)
INFLOW = np.array([0.0, 1.0, 3.0, 5.0]), np.array([0.0, 2.0, 1.0, 0.0])
COLUMN = {"domain": "column"}


@pytest.mark.parametrize(
    ("experiment", "more"),
    [
        ({}, {}),
        pytest.param({"concentration": "flux", "duration": 2.0}, {}, marks=costly),
        pytest.param({"source": "step"}, {}, marks=costly),
        pytest.param({"source": "flush"}, {}, marks=costly),
        pytest.param({"source": "flush", **COLUMN}, {"storage_decay": 0.05}, marks=costly),
        pytest.param({"source": "step", "inlet": "concentration", **COLUMN}, {}, marks=costly),
        pytest.param(
            {"source": "step", "concentration": "flux", "duration": 3.0, **COLUMN}, {}, marks=costly
        ),
        pytest.param({"source": "inflow", "inflow": INFLOW, **COLUMN}, {}, marks=costly),
        pytest.param(COLUMN, {"k_gamma": 0.1, "gamma": 0.6, "tempering": 0.1}, marks=costly),
    ],
)
def test_equal_reaches_are_one(experiment, more):
    setting, params = rf.Experiment(**experiment), rf.Params(**ZONE, **more)
    whole = rf.predict(setting, params, X, T)
    parts = rf.predict(setting, [params] * 3, X, T, reaches=[2.0, 7.0, 9.0])
    np.testing.assert_allclose(parts, whole, atol=1e-7 * whole.max(), rtol=0)


def finite_volumes(reaches, ends, cells, t):
    """A unit step through a flux inlet, with one discharge: the cross-section is 1 / velocity."""
    edges = np.linspace(0.0, 24.0, cells + 1)
    x, dx, eye = (edges[1:] + edges[:-1]) / 2, edges[1], np.eye(cells)
    k, v, rate, size = (
        np.array([one[name] for one in reaches])[np.searchsorted(ends, x)]
        for name in ("k_beta", "velocity", "exchange", "storage")
    )
    left, right = (k / v)[:-1, None], (k / v)[1:, None]
    at_edge = (left * eye[:-1] + right * eye[1:]) / (left + right)
    flux = np.vstack([0 * x, at_edge - 2 * left * (at_edge - eye[:-1]) / dx, eye[-1]])
    mobile = -v[:, None] * np.diff(flux, axis=0) / dx - np.diag(rate)
    matrix = np.pad(
        np.block([[mobile, np.diag(rate)], [np.diag(rate / size), -np.diag(rate / size)]]), (0, 1)
    )
    matrix[0, -1] = v[0] / dx
    return x, expm(matrix * t)[:cells, -1]


def test_unlike_reaches_agree_with_finite_volumes():
    reaches = [
        {"k_beta": 0.3, "velocity": 1.0, "exchange": 0.2, "storage": 0.5},
        {"k_beta": 0.9, "velocity": 0.5, "exchange": 0.05, "storage": 1.0},
        {"k_beta": 0.4, "velocity": 1.5, "exchange": 0.4, "storage": 0.2},
    ]
    # A third of the cells share their centres with the finer ones, and Richardson's rule joins the two.
    (x, coarse), (_, fine) = (finite_volumes(reaches, [3.0, 6.0], cells, 12.0) for cells in (120, 360))
    step, params = rf.Experiment(source="step", **COLUMN), [rf.Params(**one) for one in reaches]
    c = rf.predict(step, params, x[:60:5], 12.0, reaches=[3.0, 6.0, 24.0])
    np.testing.assert_allclose(c, ((9 * fine[1::3] - coarse) / 8)[:60:5], atol=2e-5)


@costly
def test_gradients_match_finite_differences():
    @jax.jit
    def total(table):
        params = rf.Params(**dict(zip(ZONE, table[:5], strict=True)))
        setting = rf.Experiment(x0=table[5, 0], t0=table[5, 1], duration=table[5, 2])
        return jnp.sum(rf.predict(setting, params, X, T, reaches=[2.0, 6.0, 12.0]) * np.cos(T))

    table = np.outer([*ZONE.values(), 0.4], [1.0, 1.4, 0.7])
    steps = 1e-4 * table * np.eye(table.size).reshape(-1, *table.shape)
    differences = [(total(table + step) - total(table - step)) / 2e-4 for step in steps]
    np.testing.assert_allclose((jax.grad(total)(table) * table).ravel(), differences, rtol=1e-5, atol=1e-7)


@costly
def test_uvas_creek_agrees_with_otis(field_data):
    table = np.genfromtxt(field_data / "uvas-creek/reaches.csv", delimiter=",", names=True)
    otis = rf.read_observations(field_data.parent / "reference/uvas-otis.csv")
    flow = 0.0125 + np.append(0, np.cumsum(table["q_lat_in"] * (table["x_end"] - table["x_start"])))
    params = rf.Params(
        k_beta=3600 * table["D"],
        velocity=1800 * (flow[1:] + flow[:-1]) / table["A"],
        exchange=3600 * table["alpha"],
        storage=table["As"] / table["A"],
    )
    step = rf.Experiment("step", "column", "concentration", c0=7.7, t0=8.4, duration=3.0, background=3.7)
    c = np.asarray(rf.predict(step, params, otis.x, otis.t, reaches=table["x_end"], discharge=flow))
    for x in np.unique(otis.x):
        assert np.abs(c - otis.c)[otis.x == x].max() < 0.005 * (otis.c[otis.x == x].max() - 3.7)


@pytest.mark.parametrize(
    ("params", "options", "words"),
    [
        ({"beta": 1.5}, {}, "long jumps"),
        ({"velocity": -1.0}, {}, "above 0"),
        ({}, {"bin_width": 1.0}, "at points"),
        ({}, {"reaches": [5.0, 2.0]}, "from upstream"),
        ({}, {"discharge": [1.0]}, "each of the 2 reaches"),
    ],
)
def test_refusals(params, options, words):
    with pytest.raises(rf.InputError, match=words):
        rf.predict(rf.Experiment(), rf.Params(**ZONE | params), X, T, **{"reaches": [2.0, 5.0]} | options)
