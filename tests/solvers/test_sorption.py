"""A second zone with a loss of its own, against OTIS's equations with kinetic sorption (Runkel 1998)."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.stats import norm

import rfaded_jax as rf
from rfaded_jax.model.parameters import PARAMETERS, disabled_by
from rfaded_jax.model.zones import zones_in_order

STEP = rf.Experiment(source="step", domain="column", inlet="concentration")
X, T = np.array([4.0, 10.0]), np.array([4.0, 9.0, 16.0, 30.0])
D, V, ALPHA, AREAS, LOSS, ZONE_LOSS, ZONE_SORPTION = 0.6, 1.0, 0.3, 0.5, 0.01, 0.05, 0.2


def otis(rho_kd, rate, x0=0.0):
    """By the method of lines, above the background. The sediment is counted as C_sed / K_d.

    The tracer is a step at the inlet, or else a bell about `x0`.
    """
    dx = 0.04
    x = np.arange(1, 1001) * dx
    eye, held, rate = sparse.eye(x.size), sparse.diags(rho_kd(x)), sparse.diags(rate(x))
    up, down = D / dx**2 + V / (2 * dx), D / dx**2 - V / (2 * dx)
    flow = sparse.diags([up, -up - down, down], [-1, 0, 1], (x.size, x.size))
    matrix = sparse.bmat(
        [
            [flow - (ALPHA + LOSS) * eye - held @ rate, ALPHA * eye, held @ rate],
            [ALPHA / AREAS * eye, -(ALPHA / AREAS + ZONE_LOSS + ZONE_SORPTION) * eye, None],
            [rate, None, -rate],
        ],
        format="csc",
    )
    inlet = up * (np.arange(3 * x.size) == 0) * (not x0)
    start = np.pad(norm.pdf(x, x0), (0, 2 * x.size)) * bool(x0)
    run = solve_ivp(
        lambda _, c: matrix @ c + inlet, (0, T[-1]), start, "BDF", T, jac=matrix, rtol=1e-7, atol=1e-9
    )
    return run.y[np.round((x0 + X) / dx).astype(int) - 1].T


def sorbing(rho_kd, rate):
    zone = {"exchange": ALPHA, "storage": AREAS, "storage_decay": ZONE_LOSS + ZONE_SORPTION}
    sediment = {"exchange2": rho_kd * rate, "storage2": rho_kd, "storage_decay2": 0.0}
    return rf.Params(k_beta=D, velocity=V, decay=LOSS, **zone, **sediment)


def test_a_step_into_one_reach():
    expected = otis(lambda x: 0.8 + 0 * x, lambda x: 0.15 + 0 * x)
    assert_allclose(rf.predict(STEP, sorbing(0.8, 0.15), X, T[:, None]), expected, atol=1e-4)


@pytest.mark.costly
def test_a_pulse_on_the_grid():
    expected = otis(lambda x: 0.8 + 0 * x, lambda x: 0.15 + 0 * x, x0=10.0)
    c = rf.predict(rf.Experiment(width=1.0), sorbing(0.8, 0.15), X, T[:, None], method="grid")
    assert_allclose(c, expected, atol=2e-3 * expected.max())


def test_reaches():
    end = 6.02  # Halfway between two nodes.
    expected = otis(lambda x: np.where(x < end, 0.8, 2.0), lambda x: np.where(x < end, 0.15, 0.05))
    river = [sorbing(0.8, 0.15), sorbing(2.0, 0.05)]
    assert_allclose(rf.predict(STEP, river, X, T[:, None], reaches=[end, 10.0]), expected, atol=1e-4)


def test_absent_it_is_storage_decay_in_each_reach():
    absent = replace(own := sorbing(0.8, 0.15), storage_decay2=None)
    same = replace(own, storage_decay2=own.storage_decay)

    def river(first):
        return rf.predict(STEP, [first, own], X, T[:, None], reaches=[6.0, 10.0])

    assert_allclose(river(absent), river(same), rtol=1e-12)
    assert (river(own) - river(absent)).max() > 0.05
    assert len(jax.tree.leaves(own)) == len(jax.tree.leaves(absent)) + 1


def test_an_own_loss_leaves_storage_decay_to_the_first_zone():
    second = {"exchange2": 1.0, "storage2": 1.0}
    assert disabled_by(PARAMETERS["storage_decay"], second) is None
    assert disabled_by(PARAMETERS["storage_decay"], second | {"storage_decay2": np.nan}) == "storage"
    assert disabled_by(PARAMETERS["storage_decay2"], {"exchange": 1.0, "storage": 1.0}) == "storage2"


def test_zones_change_places_only_with_their_losses():
    slow, fast = (0.1, 2.0, 0.3), (1.0, 0.5, 0.0)
    names = ("exchange", "storage", "storage_decay", "exchange2", "storage2", "storage_decay2")
    values = dict(zip(names, slow + fast, strict=True))
    assert zones_in_order(values, dict.fromkeys(names, True)) == dict(zip(names, fast + slow, strict=True))
    assert zones_in_order(values, dict.fromkeys(names, True) | {"storage_decay2": False}) == values
    assert zones_in_order(values, dict.fromkeys(names[:5], True)) == values


@pytest.mark.costly
def test_it_is_freed_by_name():
    truth = replace(sorbing(0.8, 0.15), storage_decay2=0.07)
    t = np.linspace(1, 60, 40)
    data = rf.Observations(10.0, t, rf.predict(STEP, truth, 10.0, t), sigma=1e-3)
    known = {name: value for name, value in vars(truth).items() if value and name != "storage_decay2"}
    fit = rf.fit(data, "storage2", experiment=STEP, fix=known | {"c0": 1}, free=["storage_decay2"], starts=1)
    assert fit.values["storage_decay2"] == pytest.approx(0.07, rel=1e-3)
