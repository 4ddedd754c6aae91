"""Which entries a joint fit has, and which of them holds for each series."""

import numpy as np
import pytest
import several

import rfaded_jax as rf
from rfaded_jax.api.request import prepare
from rfaded_jax.likelihood.setup import set_up

RIVER = several.pair(places=(40.0, 80.0))
SALT = RIVER._by_tracer()["Cl"]


def calibration(data, model="ade", **keywords):
    return set_up(*prepare(data, model=model, noise="gaussian", **keywords)[:2])


def test_each_tracer_has_its_own_amount_noise_and_loss():
    assert calibration(RIVER).parameters.free == (
        *("k_beta", "velocity", "decay[tracer=N]", "mass[tracer=Cl]", "mass[tracer=N]"),
        *("background[tracer=Cl]", "background[tracer=N]"),
        *("noise_absolute[tracer=Cl]", "noise_absolute[tracer=N]"),
    )


def test_a_loss_adds_to_the_dilution_and_a_retardation_replaces_the_first_tracer_s():
    made = calibration(
        RIVER, reaches="stations", reactive=["decay", "retardation"], injected=["400 g", "0.8 g"]
    )
    named = dict.fromkeys(made.layout, 1.0) | {"mass": 10.0, "retardation[tracer=N,reach=2]": 3.0}
    named |= {"decay[reach=1]": 0.1, "decay[reach=2]": 0.2}
    named |= {"decay[tracer=N,reach=1]": 4.0, "decay[tracer=N,reach=2]": 5.0}
    salt, nutrient = (made.forward.sharing.at(made.layout.arrays(named), series) for series in (1, 2))
    assert (list(salt["decay"]), list(salt["retardation"]), salt["mass"]) == ([0.1, 0.2], [1, 1], 10)
    assert (list(nutrient["decay"]), list(nutrient["retardation"]), nutrient["mass"].round(9)) == (
        [4.1, 5.2],
        [1, 3],
        20,
    )
    assert made.parts[1].values(named)["decay[reach=2]"] == 5.2
    assert made.options.layout_of(made.layout) == made.layout


def test_the_ratio_of_the_masses_allows_for_each_tracer_s_volume():
    data = rf.Observations(**vars(RIVER) | {"units": dict(RIVER.units) | {"c[tracer=N]": "mg/m3"}})
    made = calibration(data, injected=["400 g", "0.8 g"], discharge="2 L/s")
    np.testing.assert_allclose(made.forward.sharing.ratios, [1, 1, 2, 2])
    own = made.parts[1].options
    assert (own.injected, *own.discharge) == pytest.approx((800, 0.12))


def test_a_bare_name_fixes_the_conservative_tracer_and_a_tracer_s_name_all_its_reaches():
    fixed = calibration(
        RIVER, reaches="stations", fix={"decay": 0.5, "decay[tracer=N]": 0.25}
    ).parameters.fixed
    assert [fixed[f"decay[{own}reach={j}]"] for own in ("", "tracer=N,") for j in (1, 2)] == [
        0.5,
        0.5,
        0.25,
        0.25,
    ]


def test_a_name_with_a_series_implies_a_value_for_each():
    made = calibration(SALT, fix={"duration[Cl x=40]": 2.0})
    assert made.parameters.fixed["duration[Cl x=40]"] == 2
    assert "duration[Cl x=80]" in made.names
    assert [part.values(made.parameters.fixed).get("duration") for part in made.parts] == [2, None]


def test_mass_per_series_is_a_case_of_per_series():
    one, other = calibration(SALT, mass_per_series=True), calibration(SALT, per_series=["mass"])
    assert (one.options, one.names) == (other.options, other.names)
    assert "mass[Cl x=80]" in one.names


def test_series_that_differ_only_in_their_loggers_have_one_signal():
    made = calibration(SALT, per_series=["background", "drift", "noise"], reaches="stations")
    assert {"background[Cl x=80]", "drift[Cl x=40]", "noise_absolute[Cl x=80]"} <= set(made.names)
    assert not made.parts


@pytest.mark.parametrize(
    ("data", "keywords", "words"),
    [
        (SALT, {"reactive": ["decay"]}, "needs a second tracer"),
        (SALT, {"per_series": ["speed"]}, "speed"),
        (SALT, {"per_series": ["velocity"], "reaches": "stations"}, "--share velocity"),
        (SALT, {"fix": {"velocity[nowhere]": 1.0}}, "nowhere"),
        (SALT, {"injected": ["1 g", "2 g"]}, "one release"),
        (SALT, {"channel_width": 1.0, "discharge": "2 L/s"}, "second tracer"),
        (RIVER, {"injected": "400 g"}, "each of the 2 tracers"),
        (RIVER, {"injected": ["1 g", "2 g"], "per_series": ["mass"]}, "ratio"),
        (RIVER, {"reactive": ["velocity"]}, "reactive parameter"),
        (RIVER, {"reactive": ["exchange2"]}, "no effect while storage2 = 0"),
        (RIVER, {"reactive": ["decay"], "per_series": ["decay"]}, "by series and by tracer"),
        (RIVER, {"fix": {"decay[tracer=P]": 1.0}}, "tracer=P"),
        (RIVER, {"source": ([0.0, 1.0, 2.0], [0.0, 1.0, 0.0])}, "of one tracer"),
        (RIVER, {"fix": {"background[tracer=N]": 1e4}}, "N: No concentration lies above"),
        (RIVER, {"fix": {"background": 8.0}}, "different units"),
        (RIVER, {"channel_width": -1.0}, "above 0"),
        (
            RIVER,
            {"model": "storage2", "free": ["storage_decay"], "reactive": ["storage_decay2"]},
            "storage_decay2 is set apart",
        ),
        ([SALT], {"problem": [rf.Problem((0, 100))] * 2}, "each of the 2 problems"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_reason(data, keywords, words):
    with pytest.raises(rf.InputError, match=words):
        calibration(data, **keywords)
