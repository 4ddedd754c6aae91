import numpy as np
import pytest
from plumes import gaussian, noisy
from scipy.stats import norm

import rfaded_jax as rf
from rfaded_jax.fitting.comparison import options_by_model
from rfaded_jax.model.options import Options

T = np.linspace(3.0, 8.0, 40)
DATA = rf.Observations(10.0, T, noisy(gaussian(10.0, T, k_beta=0.7, velocity=2.0), 0, absolute=0.005))


@pytest.fixture(scope="module")
def fits():
    return [rf.fit(DATA, "ade", noise="gaussian", fix=fix) for fix in ({}, {"k_beta": 0.7})]


def test_fits_are_ranked_with_akaike_weights(fits):
    comparison = rf.compare({"free": fits[0], "true": fits[1]})
    free, true = (
        40 * np.log(fit.sse / 40) + 2 * k + 2 * k * (k + 1) / (39 - k)
        for fit, k in zip(fits, (4, 3), strict=True)
    )
    ranks = {rank.model: rank for rank in comparison.table}
    assert comparison.best == ("true" if true < free else "free")
    assert ranks["free"].score - ranks["true"].score == pytest.approx(free - true, abs=1e-4)
    assert ranks["true"].weight == pytest.approx(1 / (1 + np.exp((true - free) / 2)), abs=1e-4)


def test_all_models_are_scored_under_one_set_of_weights_and_the_report_says_so():
    t = np.linspace(4.0, 30.0, 50)
    zone = rf.Params(k_beta=0.2, velocity=1.0, exchange=0.05, storage=0.2)
    c = noisy(np.asarray(rf.predict(rf.Experiment(), zone, 10.0, t)), 0, relative=0.03, absolute=1e-4)
    comparison = rf.compare(rf.Observations(10.0, t, c), ["ade", "storage"], profile=False)
    curve = comparison.results["storage"].fitted
    for fit in comparison.results.values():
        sigma = np.hypot(fit.values["noise_absolute"], fit.values["noise_relative"] * curve)
        assert fit.log_likelihood == pytest.approx(norm.logpdf(c, fit.fitted, sigma).sum(), abs=0.1)
    assert "the curve of storage for all models" in " ".join(str(comparison).split())


def test_a_losing_model_keeps_its_peak_under_the_winners_weights():
    t = np.linspace(4.0, 60.0, 113)
    zone = rf.Params(k_beta=0.1, velocity=1.0, exchange=0.07, storage=0.3)
    c = noisy(np.asarray(rf.predict(rf.Experiment(), zone, 10.0, t)), 0, relative=0.01, absolute=1e-4)
    comparison = rf.compare(rf.Observations(10.0, t, c), ["ade", "storage"], profile=False)
    loser = comparison.results["ade"]
    assert comparison.best == "storage" and loser.fitted.max() > 0.75 * c.max()
    assert "noise_relative" not in loser.free and comparison.table[1].score == loser.aicc


def test_results_of_one_model_keep_separate_names(fits):
    assert set(rf.compare(fits).results) == {"ade", "ade 2"}


def test_results_from_other_data_are_refused(fits):
    other = rf.fit(rf.Observations(10.0, T, 2 * DATA.c), "ade", noise="gaussian")
    with pytest.raises(rf.InputError, match="different data"):
        rf.compare([fits[0], other])


def test_a_fixed_order_does_not_change_a_model_that_lacks_it():
    own = options_by_model(Options(fix={"beta": 1.1, "decay": 0.1}, start={"skew": 0.5}), ["ade", "skewed"])
    assert (own["ade"].fix, own["ade"].start) == ({"decay": 0.1}, {})
    assert (own["skewed"].fix, own["skewed"].start) == ({"beta": 1.1, "decay": 0.1}, {"skew": 0.5})


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        (["ade"], {}, "two or more"),
        (["ade", "dely"], {}, "Did you mean 'delay'"),
        (None, {"nois": "log"}, "'noise'"),
    ],
)
def test_bad_requests_are_refused(models, options, message):
    with pytest.raises(rf.InputError, match=message):
        rf.compare(DATA, models, **options)
