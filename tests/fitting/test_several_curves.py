"""Several tracers, series and problems in one fit, against curves from outside the package."""

import jax.numpy as jnp
import numpy as np
import pytest
import several

import rfaded_jax as rf

costly, slow = pytest.mark.costly, pytest.mark.slow
QUIET = {"progress": False, "profile": False}


def within(result, truth, errors=3.5):
    for name, value in truth.items():
        estimate = result.parameters[name]
        assert abs(estimate.value - value) < errors * estimate.stderr < 0.5 * abs(value), name


@pytest.fixture(scope="module")
def pair():
    return rf.fit(several.pair(), "storage", **several.PAIR, discharge="2 L/s", channel_width=1.5, **QUIET)


def test_a_nutrient_shares_the_flow_of_the_salt(pair):
    within(pair, several.STREAM | {"decay[tracer=N]": 0.03, "background[tracer=N]": 2.5})
    assert pair.converged
    assert not pair.warnings


def test_the_uptake_metrics_and_the_cross_sections(pair):
    length = several.uptake_length(1.4, 0.7, 0.03)
    velocity, area = 0.12 / (1.5 * length), 0.12 / 1.4
    expected = {
        "uptake_length[tracer=N]": (length, "m"),
        "uptake_velocity[tracer=N]": (velocity, "m/min"),
        "areal_uptake[tracer=N]": (velocity * 2.5e3, "ug/m^2/min"),
        "otis_area": (area, "m^2"),
        "otis_storage_area": (0.4 * area, "m^2"),
        "otis_alpha_per_second": (0.03 / 60, "1/s"),
        "recovery": (1.0, None),
    }
    for name, (value, unit) in expected.items():
        found = pair.to_dict()["derived"][name]
        assert abs(found["value"] - value) < np.ptp(found["interval"]) < 0.5 * value, name
        assert found["unit"] == unit


def test_each_tracer_is_predicted_by_its_label(pair):
    t = np.linspace(20, 150, 7)
    truth = 2.5 + several.slug(70.0, t, 0.8e6 / 120 * 1.4, **several.STREAM, decay=0.03)
    with pytest.warns(UserWarning, match="beyond the last station"):
        lower, upper = pair.band(70.0, t, series="N", level=0.999)
    assert ((lower < truth) & (truth < upper)).all()
    assert (upper - lower).max() < 0.1 * truth.max()
    with pytest.raises(rf.InputError, match="series= one of Cl, N"):
        pair.predict(50.0, t)


def test_the_slopes_of_a_tracer_s_readings(pair):
    t, p = np.linspace(20, 100, 5), pair.values

    def curve(step):
        own = {name: p[name] for name in several.STREAM} | {"decay": p["decay[tracer=N]"] + step}
        return several.slug(50.0, t, 2 * p["mass"], **own)

    slopes = pair.sensitivity(50.0, t, series="N")
    np.testing.assert_allclose(slopes["decay[tracer=N]"], (curve(1e-5) - curve(-1e-5)) / 2e-5, rtol=1e-4)
    np.testing.assert_allclose(slopes["mass"], curve(0) / p["mass"], rtol=1e-5)
    assert (list(slopes["background[tracer=N]"]), slopes["background[tracer=Cl]"].any()) == ([1] * 5, False)
    assert not pair.sensitivity(50.0, t, series="Cl")["decay[tracer=N]"].any()


@costly
def test_tracers_are_saved_and_loaded(pair, tmp_path):
    loaded = rf.load(pair.save(tmp_path))
    assert loaded.to_dict() == pair.to_dict()
    data = pair.observations
    np.testing.assert_allclose(loaded.predict(data.x, data.t, series=data.series), pair.fitted, rtol=1e-6)


@costly
def test_the_posterior_of_a_pair_agrees_with_its_fit(pair, tmp_path):
    posterior = rf.sample(pair, chains=2, draws=400, progress=False)
    name, length = "decay[tracer=N]", "uptake_length[tracer=N]"
    assert posterior.parameters[name].sd == pytest.approx(pair.parameters[name].stderr, rel=0.25)
    np.testing.assert_allclose(posterior.derived[length].interval, pair.derived[length].interval, rtol=0.01)
    lower, upper = posterior.band(50.0, 120.0, series="N", noise=True, draws=100)
    assert upper - lower == pytest.approx(4 * posterior.values["noise_absolute[tracer=N]"], rel=0.25)
    assert rf.load(posterior.save(tmp_path)).to_dict() == posterior.to_dict()


@costly
def test_one_soil_at_three_speeds():
    data, keywords, truth = several.columns()
    result = rf.fit(data, "storage", **keywords, **QUIET)
    within(result, truth)
    assert result.derived["residence_time"].value == pytest.approx(0.7 / 0.6, rel=0.05)
    assert result.derived["mean_velocity[C]"].value == pytest.approx(60 / 1.7, rel=0.02)


@costly
def test_with_nothing_shared_a_joint_fit_is_the_separate_fits():
    data, keywords, _ = several.columns(1)
    own = ["velocity", "k_beta", "exchange", "storage", "noise"]
    joint = rf.fit(data, "storage", **keywords | {"per_series": own}, **QUIET)
    total = 0.0
    for label in "ABC":
        fix = {"c0": 1.0, "duration": keywords["fix"][f"duration[{label}]"]}
        one = rf.fit(
            data.select(data.series == label), "storage", **keywords | {"per_series": (), "fix": fix}, **QUIET
        )
        total += one.log_likelihood
        for name in one.free:
            found, expected = joint.parameters[f"{name}[{label}]"], one.parameters[name]
            assert found.value == pytest.approx(expected.value, abs=0.01 * expected.stderr)
            assert found.stderr == pytest.approx(expected.stderr, rel=0.01)
    assert joint.log_likelihood == pytest.approx(total, abs=1e-3)


@costly
def test_two_loggers_with_their_own_backgrounds_lack_no_tail():
    salt = several.pair(places=(40.0, 80.0))._by_tracer()["Cl"]
    data = rf.Observations(salt.x, salt.t, salt.c + 7 * (salt.x > 50))
    result = rf.fit(data, "storage", per_series=["background", "noise"], noise="gaussian", **QUIET)
    within(result, several.STREAM | {"background[x=40]": 8.0, "background[x=80]": 15.0})
    assert not result.warnings


@costly
def test_loggers_that_share_a_background_are_told_to_have_their_own():
    t = np.linspace(1, 200, 200)
    c = [several.slug(x, t, 4000.0, **several.STREAM) + level for x, level in ((40.0, 50.0), (80.0, 57.0))]
    data = rf.Observations([[40.0], [80.0]], t[None], np.random.default_rng(0).normal(c, 0.3))
    warnings = " ".join(rf.fit(data, "storage", free=["background"], **QUIET).warnings)
    assert "--per-series background" in warnings
    assert "late tail" not in warnings


@costly
def test_two_problems_with_a_common_coefficient(tmp_path):
    problems = [
        lambda params, height: rf.Problem((0.0, 1.0), initial=lambda x: height * jnp.sin(np.pi * x)),
        lambda params: rf.Problem((0.0, 2.0), initial=lambda x: jnp.sin(np.pi * x / 2)),
    ]
    rng, x, t = np.random.default_rng(0), np.linspace(0.1, 0.9, 12), np.array([[0.5], [1.0]])
    data = [
        rf.Observations(
            size * x, t, rng.normal(height * np.sin(np.pi * x) * np.exp(-0.1 * (np.pi / size) ** 2 * t), 0.01)
        )
        for size, height in ((1, 3.0), (2, 1.0))
    ]
    result = rf.fit(
        data, "ade", problem=problems, extra={"height": 1.0}, fix={"velocity": 0}, noise="gaussian", **QUIET
    )
    within(result, {"k_beta": 0.1, "height": 3.0})
    folder = result.save(tmp_path)
    assert rf.load(folder, problem=problems).predict(1.0, 1.0, series="2: t=1") == pytest.approx(
        0.781, abs=0.005
    )
    with pytest.raises(rf.InputError, match="a list of 2 problems"):
        rf.load(folder, problem=problems[0])


@slow
def test_uptake_in_the_channel_is_not_told_from_that_in_a_fast_zone():
    data = several.pair(
        stream=several.STREAM | {"exchange": 0.3}, noise=0.02, decay=0.015, storage_decay=0.04
    )
    result = rf.fit(data, "storage", **several.PAIR, reactive=["decay", "storage_decay"], progress=False)
    assert any("cannot tell the uptake of N in the channel" in text for text in result.warnings)
    length = several.uptake_length(1.4, 0.7, 0.015 + 0.3 * 0.016 / 0.316)
    assert result.derived["uptake_length[tracer=N]"].value == pytest.approx(length, rel=0.06)


@slow
def test_a_tracer_that_sorbs():
    result = rf.fit(
        several.pair(retardation=1.5), "storage", **several.PAIR, reactive=["retardation"], **QUIET
    )
    within(result, several.STREAM | {"retardation[tracer=N]": 1.5})


@slow
def test_uptake_reach_by_reach():
    result = rf.fit(
        several.pair(places=(40.0, 80.0)),
        "storage",
        **several.PAIR,
        reaches="stations",
        per_series=["noise"],
        **QUIET,
    )
    within(result, {"decay[tracer=N,reach=1]": 0.03, "decay[tracer=N,reach=2]": 0.03})
    found = result.derived["uptake_length[tracer=N,reach=2]"]
    assert found.value == pytest.approx(several.uptake_length(1.4, 0.7, 0.03), abs=np.ptp(found.interval))


@slow
@pytest.mark.parametrize("noise", ["gaussian", "mixed"])
def test_ammonium_in_a_stream_of_luquillo(field_data, noise):
    """The two recoveries, by integration, give 29 m."""
    result = rf.fit(
        field_data / "luquillo/tidy.csv",
        "storage",
        column={"c": ["Cl", "NH4"]},
        injected=["404.6 g", "0.7856 g"],
        discharge="1.68 L/s",
        channel_width=1.44,
        noise=noise,
    )
    length = result.derived["uptake_length[tracer=NH4]"]
    assert length.interval[0] < 26 < length.value < 32 < length.interval[1]
    assert result.derived["uptake_velocity[tracer=NH4]"].value == pytest.approx(0.1008 / 1.44 / length.value)


@slow
def test_strontium_in_uvas_creek_is_followed_more_closely_than_by_the_published_sorption(field_data):
    folder, step = (
        field_data / "uvas-creek",
        rf.Experiment("step", "column", "concentration", t0=8.4, duration=3.0),
    )
    fix = {
        "c0[tracer=Cl]": 7.7,
        "c0[tracer=Sr]": 1.6,
        "background[tracer=Cl]": 3.7,
        "background[tracer=Sr]": 0.13,
    }
    result = rf.fit(
        [folder / "tidy.csv", folder / "strontium.csv"],
        "storage",
        column={"tracer": ["Cl", "Sr"]},
        window=(0, 24),
        experiment=step,
        reaches="stations",
        fix=fix,
        reactive=["decay", "exchange2", "storage2"],
    )
    r = np.genfromtxt(folder / "reaches.csv", delimiter=",", names=True)
    gained, sorbed = r["q_lat_in"] * (r["x_end"] - r["x_start"]), np.array([2.8, 1.4, 1.4, 1.4, 2.8])
    rates = {"k_beta": r["D"], "velocity": (0.0125 + np.cumsum(gained) - gained / 2) / r["A"]}
    rates |= {"decay": r["alpha"] + r["q_lat_in"] / r["A"], "exchange2": 5.6e-5 * sorbed}
    params = rf.Params(**{name: 3600 * rate for name, rate in rates.items()}, storage2=sorbed)
    data = result.observations
    published = 0.13 + 1.6 * np.asarray(rf.predict(step, params, data.x, data.t, reaches=r["x_end"]))
    for x in np.unique(data.x):
        own = (data.x == x) & (data.tracer == "Sr")
        assert np.linalg.norm((result.fitted - data.c)[own]) < np.linalg.norm((published - data.c)[own])
