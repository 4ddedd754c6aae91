from dataclasses import replace

import numpy as np
import pytest
import two_parameters as case

import rfaded_jax as rf
from rfaded_jax.api.sample import stated
from rfaded_jax.likelihood.setup import set_up
from rfaded_jax.model.options import Options
from rfaded_jax.posterior.marginals import diagnose, summarise
from rfaded_jax.posterior.posterior import Basin
from rfaded_jax.posterior.sampler.correction import log_likelihoods, measure_shift
from rfaded_jax.posterior.verdict import judge
from rfaded_jax.prediction.resolution import Mesh


def verdict(prior=case.PRIOR, draws=None, stats=None, **changes):
    """Judge the good posterior with some parts replaced."""
    good = case.posterior()
    priors, draws = stated(good.observations, good.options, prior)[1], good.draws | (draws or {})
    parameters = summarise(draws, priors, good.free)
    stats = good.stats | {"diverging": np.zeros((4, 750), bool)} | (stats or {})
    return judge(replace(good, draws=draws, parameters=parameters, stats=stats, **changes), priors)


def test_good_posterior_has_nothing_to_report():
    assert verdict() == ([], [])


def test_chains_that_disagree():
    obstacles, _ = verdict(draws={"velocity": case.posterior().draws["velocity"] + [[0], [0], [0], [0.3]]})
    assert obstacles[0].startswith("The chains disagree on velocity")


def test_divergences_are_counted_and_placed():
    k_beta = case.posterior().draws["k_beta"]
    obstacles, _ = verdict(stats={"diverging": k_beta > np.quantile(k_beta, 0.98)})
    assert obstacles[0].startswith("60 of 3,000 trajectories diverged, mostly where k_beta is large")
    obstacles, remarks = verdict(stats={"diverging": k_beta == k_beta.max()})
    assert not obstacles and "diverged" in remarks[0]


def test_heavy_mode_that_was_not_visited_is_an_obstacle():
    (main,) = case.posterior().modes
    obstacles, _ = verdict(modes=(main, Basin(main.values | {"velocity": 3.0}, 0.0, 0.3)))
    assert "velocity = 3" in obstacles[0] and "30%" in obstacles[0]


def test_weights_that_rest_on_few_draws_are_an_obstacle():
    # Log-normal weights keep exp(-variance) of the draws' worth.
    logs = np.random.default_rng(0).normal(size=(4, 750))
    assert verdict(stats={"log_weight": 0.5 * logs}) == ([], [])
    assert "the correction itself is in doubt" in verdict(stats={"log_weight": 1.2 * logs})[0][0]


def test_posterior_that_is_only_its_prior():
    posterior = case.sample(prior=case.PRIOR | {"velocity": "Normal(1, 0.002)"}, draws=200, chains=2)
    assert [name for name, marginal in posterior.parameters.items() if marginal.prior_only] == ["velocity"]
    assert any("velocity: the posterior is only the prior" in warning for warning in posterior.warnings)


def test_parameter_that_the_data_bound_on_one_side():
    good = case.posterior()
    _, priors = stated(good.observations, good.options, None)
    unit = priors.frame("k_beta", good.values)[1]
    lower_tail = unit * np.random.default_rng(0).choice(priors.each[0].quantiles[:150], (4, 750))
    assert "bound k_beta on one side only" in verdict(None, {"k_beta": lower_tail})[1][0]
    assert verdict(None) == ([], [])


def test_diagnostics_hold_for_one_chain_tiny_numbers_and_stuck_chains():
    draws = 1e-30 * np.random.default_rng(0).normal(size=(1, 2001))
    assert diagnose(draws) == pytest.approx((1, 2000, 2000), rel=0.2)
    assert diagnose(np.cumsum(draws, axis=1))[0] > 1.1
    assert diagnose(np.ones((4, 50))) == (np.inf, 0, 0)


def test_bend_of_a_coarse_grid_is_its_true_error():
    good = case.posterior()
    calibration, _ = stated(good.observations, good.options, None)
    rows, calibration = list(good._thinned(12)), calibration.planned(0)
    coarse = calibration.at(Mesh(rf.Grid(64, 12, case.T, stencil="centered", damping=2), (-12.0, 22.0), True))
    data, errors = good.observations, []
    for values in rows:
        models = coarse.solver.signal(values) * case.MASS
        truth = case.gaussian(data.x, data.t, values["k_beta"], values["velocity"])
        errors.append(np.sum((models - data.c) ** 2 - (truth - data.c) ** 2) / (2 * case.NOISE**2))
    shift = measure_shift(coarse, [[values[name] for name in coarse.names] for values in rows]).shift
    assert shift == pytest.approx(np.std(errors), rel=0.25)
    assert "not accurate enough" in verdict(shift=1.0)[1][0]


@pytest.mark.costly
def test_a_draw_with_an_unstable_delay_does_not_ask_for_a_finer_solver():
    truth = {"k_beta": 150.0, "velocity": 30.0, "k_gamma": 0.045, "gamma": 0.8, "tau": 8.7}
    t, random = np.linspace(85.0, 190.0, 60), np.random.default_rng(0)
    c = np.asarray(rf.predict(rf.Experiment(mass=1e4), rf.Params(**truth), 3100.0, t))
    options = Options("delay", noise="gaussian", fix={"mass": 1e4, "noise_absolute": 0.1})
    calibration = set_up(rf.Observations(3100.0, t, random.normal(c, 0.1)), options).planned(0)
    rows = [[truth[name] * random.normal(1, 1e-3) for name in calibration.names] for _ in range(8)]
    unstable = [(truth | {"k_gamma": 3.0})[name] for name in calibration.names]
    assert log_likelihoods(calibration, [unstable])[0] < -1e6
    assert measure_shift(calibration, [*rows, unstable]).shift < 1e-3
