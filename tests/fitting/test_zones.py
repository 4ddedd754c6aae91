"""Fits with storage zones: the total retardation, derived quantities, and zones that the data leave open."""

import re

import numpy as np
import pytest
from plumes import gaussian, noisy

import rfaded_jax as rf
from rfaded_jax.model.zones import zones_in_order

T = np.linspace(4.0, 40.0, 60)
TRUTH = {"k_beta": 0.2, "velocity": 1.0, "exchange": 0.15, "storage": 0.4}


def data(seed=0, t=T, **changes):
    clean = np.asarray(rf.predict(rf.Experiment(mass=5.0), rf.Params(**TRUTH | changes), 10.0, t))
    return rf.Observations(10.0, t, noisy(clean, seed, absolute=0.004 * clean.max()))


def fit(observations, model="storage", **options):
    return rf.fit(observations, model, noise="gaussian", progress=False, **options)


@pytest.fixture(scope="module")
def result():
    return fit(data())


def test_derived_quantities_hold_their_true_values(result):
    expected = {
        "mean_velocity": 1 / 1.4,
        "storage_share": 0.4 / 1.4,
        "effective_dispersion": (0.2 + 0.4**2 / 0.15 / 1.4**2) / 1.4,
        "peclet": 50.0,
        "residence_time": 0.4 / 0.15,
        "damkohler": 0.15 * (1 + 1 / 0.4) * 10,
        "total_retardation": 1.4,
        "cxtfit_beta": 1 / 1.4,
        "cxtfit_omega": 1.5,
        "otis_alpha": 0.15,
        "otis_area_ratio": 0.4,
    }
    record = result.to_dict()["derived"]
    assert record.keys() == expected.keys()
    for name, value in expected.items():
        lower, upper = record[name]["interval"]
        assert abs(record[name]["value"] - value) < upper - lower < 0.3 * value, name
    assert result.derived["otis_alpha"].interval == pytest.approx(result.parameters["exchange"].interval)


def test_mean_velocity_and_effective_dispersion_are_the_moments_of_the_curve(result):
    t, far = np.linspace(300.0, 900.0, 1201), 400.0
    c = np.asarray(rf.predict(rf.Experiment(domain="column", concentration="flux"), result.params, far, t))
    mean = np.average(t, weights=c)
    speed, variance = far / mean, np.average((t - mean) ** 2, weights=c)
    assert result.derived["mean_velocity"].value == pytest.approx(speed, rel=1e-4)
    assert result.derived["effective_dispersion"].value == pytest.approx(
        variance * speed**3 / far / 2, rel=1e-3
    )


def test_a_fixed_total_retardation_divides_the_equation(result):
    total = result.derived["total_retardation"].value
    scaled = fit(data(), fix={"total_retardation": 1.0})
    assert scaled.sse == pytest.approx(result.sse, rel=1e-6)
    assert scaled.values["retardation"] + scaled.values["storage"] == pytest.approx(1.0)
    for name in TRUTH:
        assert scaled.values[name] == pytest.approx(result.values[name] / total, rel=1e-3)
    np.testing.assert_allclose(
        rf.predict(scaled.experiment, scaled.params, 10.0, T), scaled.fitted, atol=1e-6
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"free": ["total_retardation"]}, "not freed"),
        ({"fix": {"total_retardation": 2, "retardation": 1}}, "one of the two"),
        ({"fix": {"total_retardation": 2, "storage": 2}}, "hold all"),
        ({"discharge": 2}, "--injected"),
        ({"injected": 2, "source": "step"}, "with a duration"),
        ({"starts": 10**9}, "1 to 1,000"),
        ({"grid": rf.Grid(200_000, 50_000, 50.0)}, "for a fit"),
    ],
)
def test_bad_requests(options, words):
    with pytest.raises(rf.InputError, match=words):
        fit(data(), **options)


@pytest.mark.parametrize("option", ["chains", "draws", "warmup"])
def test_absurd_samplers_are_refused_at_once(option):
    with pytest.raises(rf.InputError, match=f"{option} = .* out of range"):
        rf.sample(data(), "ade", **{option: 10**9})


def test_a_fast_zone_is_called_dispersion():
    fast = fit(data(1, exchange=20.0))
    assert any("looks like dispersion" in text and "mean_velocity" in text for text in fast.warnings)


def test_a_slow_zone_is_called_a_loss():
    # At one station a fast zone would fit as well, as it divides the mass.
    x, params = np.array([[10.0], [20.0]]), rf.Params(**TRUTH | {"exchange": 0.03, "storage": 300.0})
    clean = np.asarray(rf.predict(rf.Experiment(mass=5.0), params, x, T))
    slow = fit(rf.Observations(x, T, noisy(clean, 0, absolute=0.004 * clean.max())))
    assert any("looks like a loss" in text and "determine that rate" in text for text in slow.warnings)


def test_the_slower_zone_comes_second():
    values = {"exchange": np.array([1.0, 0.1]), "storage": np.ones(2)}
    values |= {"exchange2": np.full(2, 0.5), "storage2": np.full(2, 2.0)}
    ordered = zones_in_order(values, dict.fromkeys(values, True))
    assert [ordered[name].tolist() for name in values] == [[1, 0.5], [1, 2], [0.5, 0.1], [2, 1]]
    assert zones_in_order(values, dict.fromkeys(["exchange", "storage", "exchange2"], True)) == values


@pytest.mark.costly
def test_two_zones_keep_their_labels_from_a_swapped_start():
    observations = data(t=np.geomspace(5.0, 150.0, 80), exchange=0.5, exchange2=0.03, storage2=0.6)
    start = {"exchange": 0.03, "storage": 0.6, "exchange2": 0.5, "storage2": 0.4}
    two = fit(observations, "storage2", start=start, starts=1)
    assert two.derived["residence_time2"].value == pytest.approx(20.0, rel=0.2)
    assert two.derived["residence_time"].interval[1] < 5


def test_the_injected_mass_gives_the_discharge_or_the_recovery():
    # 3 kg in 0.5 m3/s leave an area of 6000 mg s/L.
    t = np.linspace(100.0, 400.0, 50)
    c = noisy(gaussian(100.0, t, k_beta=0.4, velocity=0.5, mass=3000.0), 0, absolute=0.1)
    slug = rf.Observations(100.0, t, c, units={"t": "s", "c": "mg/L"})
    gauged = fit(slug, "ade", injected="3 kg")
    assert gauged.to_dict()["derived"]["discharge"]["unit"] == "m3/s"
    assert gauged.derived["discharge"].value == pytest.approx(0.5, rel=5e-3)
    assert re.search(r"discharge\s+0\.(5|49)", str(gauged))
    recovery = fit(slug, "ade", injected="4 kg", discharge="500 L/s").derived["recovery"]
    assert recovery.value == pytest.approx(0.75, rel=5e-3)
