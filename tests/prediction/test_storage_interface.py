"""How storage zones and tempering are named, left out, refused and drawn."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import rfaded_jax as rf
from rfaded_jax.likelihood.free_parameters import free_parameters
from rfaded_jax.model.options import Options

NEWER = ["exchange", "storage", "exchange2", "storage2", "storage_decay", "tempering"]
DATA = rf.Observations(1.0, np.arange(1.0, 9.0), np.arange(1.0, 9.0))
SINE = rf.Problem((0.0, np.pi), initial=jnp.sin)


def test_they_follow_the_eleven_fields_and_are_leaves_only_when_given():
    assert len(jax.tree.leaves(rf.Params())) == 11
    given = rf.Params(**{name: 1.0 + i for i, name in enumerate(NEWER)})
    assert jax.tree.leaves(given)[11:] == [1, 2, 3, 4, 5, 6]
    with pytest.raises(rf.InputError, match="storage2 = -1 is out of range"):
        rf.Params(storage2=-1.0)


@pytest.mark.parametrize(
    ("values", "named"),
    [
        ({"exchange": 1.0, "storage": 1.0}, "exchange or storage"),
        ({"exchange2": 1.0, "storage2": 1.0}, "exchange2 or storage2"),
        ({"k_gamma": 1.0, "tempering": 1.0}, "tempering"),
    ],
)
def test_the_papers_tools_refuse_them(values, named):
    params = rf.Params(k_beta=1.0, **values)
    with pytest.raises(rf.InputError, match=f"has no {named}. Leave"):
        rf.analytical_solution(SINE, params, [1.0], [1.0])
    with pytest.raises(rf.InputError, match=f"has no {named}. Leave"):
        rf.stability(SINE, params, rf.Grid(8, 8, 1.0))


@pytest.mark.parametrize(
    ("model", "options", "listed", "free"),
    [
        ("memory", {}, [], []),
        ("storage", {}, ["exchange", "storage"], ["exchange", "storage"]),
        ("storage", {"fix": {"exchange": 0}}, ["exchange", "storage"], []),
        ("tempered", {"fix": {"k_gamma": 0}}, ["tempering"], []),
        ("storage2", {"fix": {"storage": 0}, "free": "storage_decay"}, NEWER[:5], NEWER[2:5]),
    ],
)
def test_a_model_lists_only_what_it_names(model, options, listed, free):
    parameters = free_parameters(DATA, Options(model, **options))
    assert [name for name in parameters.layout if name in NEWER] == listed
    assert [name for name in parameters.free if name in NEWER] == free


@pytest.mark.parametrize(
    ("name", "fix", "cause"),
    [
        ("exchange", {}, "storage"),
        ("storage2", {}, "exchange2"),
        ("tempering", {}, "k_gamma"),
        ("storage_decay", {}, "storage"),
        ("storage_decay", {"storage": 1.0}, "exchange"),
    ],
)
def test_a_parameter_without_effect_is_reported(name, fix, cause):
    message = f"{name} has no effect while {cause} = 0."
    with pytest.raises(rf.InputError, match=message):
        free_parameters(DATA, Options("ade", free=[name], fix=fix))
    assert message in rf.simulate(x=[1.0], t=[1.0], fix={name: 1.0, **fix}).warnings


@pytest.mark.costly
def test_default_places_show_the_tracer_that_runs_ahead_of_a_zone():
    run = rf.simulate("storage", t=[10.0], fix={"k_beta": 1e-3, "velocity": 1, "exchange": 0.5, "storage": 2})
    # The mobile share of the mass relaxes to 1 / (1 + storage), at the rate exchange (1 + 1 / storage).
    assert np.trapezoid(run.c[0], run.x) == pytest.approx((1 + 2 * np.exp(-7.5)) / 3, rel=1e-3)
