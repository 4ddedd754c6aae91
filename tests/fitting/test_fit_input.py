import numpy as np
import pytest

import rfaded_jax as rf
from rfaded_jax.api.request import prepare

T = np.linspace(1.0, 9.0, 12)
C = np.exp(-((T - 5) ** 2))
PROBLEM = rf.Problem((0.0, 10.0), initial=lambda x: x * (10 - x))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "reisz"}, "Did you mean 'riesz'"),
        ({"noise": "poisson"}, "Unknown noise"),
        ({"source": "puls"}, "no file, and not one of pulse"),
        ({"fix": {"beta": 2.5}}, r"beta = 2.5 is out of range.*\(1, 2\]"),
        ({"start": {"k_beta": -1}}, "k_beta = -1 is out of range"),
        ({"fix": {"velocity": "fast"}}, "not a finite number"),
        ({"fix": {"k_betta": 1}}, "Did you mean 'k_beta'"),
        ({"free": ["c0"]}, "no parameter c0"),
        ({"fix": {"beta": 1.5}, "free": ["beta"]}, "both fixed and freed"),
        ({"model": "ade", "start": {"beta": 1.5}}, "beta is not free"),
        ({"model": "ade", "free": ["tau"]}, "no effect while k_gamma = 0"),
        ({"model": "ade", "fix": {"k_beta": 0}}, "nothing spreads"),
        ({"noise": "gaussian", "fix": {"noise_absolute": 0}}, "noise is fixed at zero"),
        ({"domain": (-1, 2)}, "x = 5 lies outside the domain"),
        ({"domain": "column"}, "column needs beta = 2"),
        ({"model": "ade", "domain": "column", "fix": {"x0": 6}}, "outside the column"),
        ({"fix": {"t0": 20}}, "before the release"),
        ({"fix": {"t0": 2}, "noise": "log"}, "read the background"),
        ({"fix": {"background": 3}}, "above the background"),
        ({"student_t": 0}, "degrees of freedom"),
        ({"starts": 0}, "starts = 0"),
        ({"optimizer": "adam"}, "not an optax optimiser"),
        ({"problem": PROBLEM, "source": "step"}, "its own release"),
        ({"problem": PROBLEM, "method": "exact"}, "needs the method"),
        ({"problem": PROBLEM, "extra": {"height": 1}}, "to be a function"),
        ({"problem": lambda params, beta: PROBLEM, "extra": {"beta": 1}}, "Rename it"),
        ({"problem": lambda params: None}, "return a Problem"),
    ],
)
def test_bad_options_get_one_message(options, message):
    with pytest.raises(rf.InputError, match=message):
        rf.fit(rf.Observations(5.0, T, C), **options)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (rf.Observations(5.0, T[:5], C[:5]), {}, "Too few points: 5 measured values for 8"),
        (rf.Observations(5.0, T, 0 * C), {}, "nothing but zeros"),
        (rf.Observations(5.0, T, C, censored=True), {}, "nothing but zeros and non-detects"),
        (rf.Observations(5.0, T, 0 * C + 2), {}, "no curve"),
        (rf.Observations(5.0, T, C * (T > 1)), {"noise": "log"}, "c = 0 at x = 5, t = 1.*detection limit"),
        (rf.Observations(5.0, T, C - 0.1), {"noise": "sqrt"}, "zero or negative"),
        (rf.Observations([[5.0], [6.0]], T, [C, 0 * C]), {"mass_per_series": True}, "x=6 holds no tracer"),
    ],
)
def test_data_that_cannot_be_fitted_get_one_message(data, options, message):
    with pytest.raises(rf.InputError, match=message):
        rf.fit(data, **options)


def test_the_verbs_read_a_file_and_its_inflow_with_the_same_options(tmp_path):
    (tmp_path / "down.csv").write_text("t (h),Br,Cl\n3,0.5,9\n4,0.01,9\n")
    (tmp_path / "up.csv").write_text("t (h),Cl,Br\n1,9,0\n2,9,5\n3,9,1\n")
    reading = {"x": 7, "release": 2, "time_unit": "min", "column": {"c": "Br"}, "detection_limit": 0.1}
    data, options, searching = prepare(tmp_path / "down.csv", source=tmp_path / "up.csv", starts=2, **reading)
    np.testing.assert_array_equal([data.x, data.t, data.c], [[7, 7], [60, 120], [0.5, 0.1]])
    np.testing.assert_array_equal(options.inflow, [[0, 60], [5, 1]])
    assert searching.starts == 2


@pytest.mark.parametrize("verb", [rf.fit, rf.sample, rf.compare, rf.numpyro_model])
def test_a_misspelt_keyword_names_the_nearest(verb):
    with pytest.raises(rf.InputError, match="Did you mean 'detection_limit'"):
        verb(rf.Observations(5.0, T, C), detection_limt=0.1)
