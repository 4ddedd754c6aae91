"""`Field`: an inflow, a coefficient along x, and a function of one's own, against synthetic truths."""

import json

import jax.numpy as jnp
import media
import numpy as np
import pytest
from matplotlib.figure import Figure

import rfaded_jax as rf

AT = np.linspace(0.25, 150, 300)


def inflow_of(data, **options):
    return rf.fit(data, "ade", **{"source": "unknown", **media.COLUMN, **options}, progress=False)


@pytest.fixture(scope="module")
def humps():
    return inflow_of(media.curve(media.two_humps))


def test_two_humps_come_back_within_their_band(humps):
    error, held = media.judged(humps.fields["source"], media.two_humps, AT)
    assert error < 0.15 and held > 0.88
    assert humps.converged and not humps.warnings


def test_an_inflow_is_informed_until_a_travel_time_before_the_last_sample(humps):
    found = humps.fields["source"]
    ((first, last),) = found.informed
    assert first == 0 and last == pytest.approx(218.5 - 40, abs=15)
    assert found.band(218.0)[1] > 4 * found.band(160.0)[1]
    assert found(-1.0) == 0 and found.band(AT)[0].min() == 0


def test_an_inflow_is_saved_drawn_and_loaded(humps, tmp_path):
    record = json.loads(json.dumps(humps.to_dict(), allow_nan=False))["fields"]["source"]
    np.testing.assert_allclose((record["lower"], record["upper"]), humps.fields["source"].band(record["at"]))
    np.testing.assert_allclose(record["value"], humps.fields["source"](record["at"]))
    humps.save(tmp_path / "fit")
    again = rf.load(tmp_path / "fit")
    np.testing.assert_allclose(again.fields["source"].band(AT), humps.fields["source"].band(AT))
    assert str(again) == str(humps) and "source field" not in str(humps)
    assert (tmp_path / "fit/fields.png").exists() and len(again.plot_fields(Figure()).axes) == 1


def test_a_box_comes_back_level():
    found = inflow_of(media.curve(media.box)).fields["source"]
    np.testing.assert_allclose(found(np.arange(35.0, 86.0)), 3.0, rtol=0.05)
    assert found(AT).max() < 3.3 and found(AT[(AT < 25) | (AT > 95)]).max() < 0.15


@pytest.mark.costly
def test_units_and_a_free_background_change_nothing():
    data = media.curve(media.box)
    fit = inflow_of(
        rf.Observations(data.x, 3600 * data.t, 1e-6 * (data.c + 2)),
        fix={"velocity": 1 / 3600, "k_beta": 0.4 / 3600},
        free=["background"],
    )
    np.testing.assert_allclose(fit.fields["source"](3600 * np.arange(35.0, 86.0)), 3e-6, rtol=0.05)
    assert fit.values["background"] == pytest.approx(2e-6, rel=0.02) and not fit.warnings


@pytest.mark.slow
def test_few_samples_are_not_taken_for_exact():
    fit = inflow_of(media.curve(media.two_humps, count=25))
    error, held = media.judged(fit.fields["source"], media.two_humps, AT)
    assert error < 0.15 and held > 0.88 and fit.values["noise_absolute"] > 1e-3


@pytest.mark.slow
def test_two_stations_give_the_transport_and_the_inflow():
    x, t = np.array([[30.0], [70.0]]), np.arange(1.0, 220, 3)
    c = np.random.default_rng(0).normal([media.downstream(media.two_humps, at, t) for (at,) in x], 0.06)
    fit = inflow_of(rf.Observations(x, t, c), fix={})
    assert (fit.values["velocity"], fit.values["k_beta"]) == pytest.approx((1.0, 0.4), rel=0.1)
    assert media.judged(fit.fields["source"], media.two_humps, AT)[0] < 0.15


@pytest.mark.slow
def test_too_much_dispersion_is_named():
    fit = inflow_of(media.curve(media.box), fix={"velocity": 1.0, "k_beta": 2.0})
    assert any("an inflow below zero" in warning for warning in fit.warnings)


@pytest.mark.slow
def test_uvas_creek_gives_its_three_hour_injection(field_data):
    table = np.genfromtxt(field_data / "uvas-creek/tidy.csv", delimiter=",", skip_header=1, usecols=(0, 1, 2))
    x, t, c = table[(table[:, 0] == 105) & (table[:, 1] < 24)].T
    fit = inflow_of(rf.Observations(x, t, c), fix={"velocity": 119.5, "k_beta": 500}, free=["background"])
    found, at = fit.fields["source"], np.linspace(7, 23, 1601)
    assert at[found(at) > 7.7 / 2][[0, -1]] == pytest.approx((8.4, 11.4), abs=0.15)
    assert np.trapezoid(found(at), at) == pytest.approx(3 * 7.7, rel=0.05)
    np.testing.assert_allclose(found(np.linspace(9.2, 11, 19)), 7.7, rtol=0.05)
    assert fit.values["background"] == pytest.approx(3.7, abs=0.05)


@pytest.mark.costly
def test_an_uneven_fickian_medium_comes_back_with_beta_2():
    k_beta = media.medium(0)
    data = media.snapshots(k_beta, 2.0)
    fit = rf.fit(data, "ade", vary=["k_beta"], fix={"width": media.WIDTH}, free=["beta"], progress=False)
    error, held = media.judged(fit.fields["k_beta"], k_beta, media.PASSED)
    assert error < 0.1 and held > 0.88 and fit.parameters["beta"].interval[1] == 2
    np.testing.assert_allclose(fit.params.k_beta(media.PASSED, 0.0), fit.fields["k_beta"](media.PASSED))


def modes(x, t):
    return sum(
        size * np.exp(-0.02 * (n * np.pi) ** 2 * t) * np.sin(n * np.pi * x) for n, size in ((1, 0.4), (2, 1))
    )


def cooling(params, start):
    return rf.Problem((0.0, 1.0), initial=start)


@pytest.mark.costly
def test_a_signed_initial_condition_is_found_and_loaded(tmp_path):
    x, t, at = np.linspace(0.04, 0.96, 24), np.array([[0.1], [0.5], [1.0]]), np.linspace(0.05, 0.95, 50)
    data = rf.Observations(x, t, np.random.default_rng(0).normal(modes(x, t), 0.02))
    fit = rf.fit(
        data,
        "ade",
        problem=cooling,
        extra={"start": rf.Field(0, 1)},
        fix={"k_beta": 0.02, "velocity": 0},
        progress=False,
    )
    error, held = media.judged(fit.fields["start"], lambda x: modes(x, 0.0), at)
    assert error < 0.05 and held > 0.85
    fit.save(tmp_path / "fit")
    np.testing.assert_allclose(
        rf.load(tmp_path / "fit").fields["start"].band(at), fit.fields["start"].band(at)
    )
    again = rf.load(tmp_path / "fit", problem=cooling)
    np.testing.assert_allclose(again.predict(at, 0.5), modes(at, 0.5), atol=0.03)


@pytest.mark.slow
def test_a_sampled_function_that_acts_linearly_has_the_gaussian_band():
    """With a known noise level this posterior is Gaussian, so Laplace's approximation is exact."""
    x, t, at = np.linspace(0.04, 0.96, 24), np.array([[0.1], [0.5], [1.0]]), np.linspace(0.05, 0.95, 50)
    data = rf.Observations(x, t, np.random.default_rng(0).normal(modes(x, t), 0.02), sigma=0.02)
    options = {"problem": cooling, "extra": {"start": rf.Field(0, 1)}, "fix": {"k_beta": 0.02, "velocity": 0}}
    posterior = rf.sample(data, "ade", **options, independent=True, progress=False)
    sampled, fitted = posterior.fields["start"], posterior.fit.fields["start"]
    error, held = media.judged(sampled, lambda x: modes(x, 0.0), at)
    assert posterior.converged and error < 0.05 and held > 0.85
    width = np.ptp(fitted.band(at), axis=0)
    np.testing.assert_allclose(np.ptp(sampled.band(at), axis=0), width, rtol=0.15)
    assert np.all(abs(sampled(at) - fitted(at)) < 0.05 * width)


@pytest.mark.slow
def test_a_velocity_varies_in_a_problem_of_ones_own():
    """The nonconservative form carries a profile along dx/dt = 1 + x / 10, whose paths are known."""

    def initial(x):
        return jnp.exp(-((x - 3) ** 2))

    x, t = np.linspace(0.5, 14, 40), np.array([[1.0], [2.0], [3.0], [4.0], [5.0]])
    c = np.random.default_rng(0).normal(initial((x + 10) * np.exp(-t / 10) - 10), 0.01)
    problem = rf.Problem((-1.0, 17.0), initial=initial, form="nonconservative")
    data, fix, grid = rf.Observations(x, t, c), {"k_beta": 1e-4}, rf.Grid(192, 100, 5.0, "centered4")
    fit = rf.fit(data, "ade", problem=problem, vary=["velocity"], fix=fix, grid=grid, progress=False)
    at = np.linspace(3, 11, 9)
    np.testing.assert_allclose(fit.fields["velocity"](at), 1 + at / 10, rtol=0.02)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((1, 0), "smaller first"),
        ((0, "1"), "not a number"),
        ((0, np.inf), "finite"),
        ((0, 1, 0), "above 0"),
        ((0, 1, 1, False, -1), "above 0"),
    ],
)
def test_a_bad_field_is_refused(arguments, words):
    with pytest.raises(rf.InputError, match=words):
        rf.Field(*arguments)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"vary": ["beta"]}, "Did you mean 'k_beta'"),
        ({"vary": ["k_beta"], "domain": "column"}, "--reaches"),
        ({"source": "unknown", "injected": 1.0}, "Leave --injected out"),
        ({"source": rf.Field(300, 400)}, "after the last sample"),
        ({"source": rf.Field(0, 220, length=0.01)}, "too short"),
        ({"extra": {"start": rf.Field(0, 1)}}, "needs `problem`"),
    ],
)
def test_a_bad_request_is_refused(options, words):
    with pytest.raises(rf.InputError, match=words):
        rf.fit(media.curve(media.box), "ade", **options, progress=False)
