import _thread
import signal
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
import pytest
import two_parameters as case
from jax.scipy.stats import norm
from scipy import stats

import rfaded_jax as rf
from rfaded_jax.api.sample import stated
from rfaded_jax.fitting.fit_result import Rival
from rfaded_jax.likelihood.calibration import Calibration
from rfaded_jax.posterior import sampling
from rfaded_jax.posterior.sampler.modes import Partition, find_modes
from rfaded_jax.posterior.sampler.nuts import Leg, State, Terrain, advance
from rfaded_jax.posterior.sampler.triangular_map import normal_map
from rfaded_jax.posterior.sampling import SamplerOptions, draw_posterior
from rfaded_jax.prediction.compiled import bound
from rfaded_jax.prediction.resolution import Accuracy


def assert_matches(posterior, k_beta, velocity, weights):
    for name, values in (("k_beta", k_beta), ("velocity", velocity)):
        mean = np.sum(weights * values)
        sd = np.sqrt(np.sum(weights * (values - mean) ** 2))
        assert posterior.parameters[name].mean == pytest.approx(mean, abs=0.1 * sd)
        assert posterior.parameters[name].sd == pytest.approx(sd, rel=0.1)


def test_posterior_matches_quadrature():
    posterior = case.posterior()
    assert posterior.converged
    assert_matches(posterior, *case.quadrature(case.plume())[:3])


def test_prior_that_shuts_out_the_fit():
    best = case.fit().values["velocity"]
    low, high = 1.3, 1.6
    assert best < low
    # Against the wall the velocity has a long tail. Its sd scatters by 3% even with this many draws.
    posterior = case.sample(prior=case.PRIOR | {"velocity": f"uniform:{low},{high}"}, draws=3000)
    k_beta, velocity, weights, _ = case.quadrature(
        case.plume(),
        # The trapezoid rule gives a node on an edge half its weight.
        lambda k, v: (
            stats.lognorm.logpdf(k, 1, scale=np.exp(-0.5))
            + np.log(np.clip(0.5 + np.minimum(v - low, high - v) / 0.005, 1e-300, 1))
        ),
    )
    assert_matches(posterior, k_beta, velocity, weights)
    assert any("conflicts with the data" in warning for warning in posterior.warnings)


def two_humps(second):
    """The fit to two plumes, of which the model can follow either."""
    c = case.gaussian(case.X, case.T, 0.1, 0.2) + second * case.gaussian(case.X, case.T, 0.1, 1.8)
    return rf.fit(rf.Observations(case.X, case.T, c), "ade", profile=False, **case.OPTIONS)


class Hasty(NamedTuple):
    forward: object
    points: object
    formula: bool
    centre: np.ndarray
    factor: np.ndarray

    @property
    def size(self):
        return len(self.points.x)

    def signal(self, values):
        velocity = self.centre + self.factor * (values["velocity"] - self.centre)
        return self.forward.signal(values | {"velocity": velocity}, self.points)


def test_separate_modes_get_their_true_shares():
    fit = two_humps(1.01)
    posterior = case.sample(fit, draws=500)
    _, velocity, weights, _ = case.quadrature(fit.observations)
    fast = weights[velocity > 1].sum()
    assert 0.15 < fast < 0.85
    assert np.mean(posterior.draws["velocity"] > 1) == pytest.approx(fast, abs=0.04)
    assert any("2 modes" in warning for warning in posterior.warnings)


def test_rival_that_is_not_visited_is_named():
    fit = two_humps(0.8)
    fit = replace(fit, rivals=(Rival(fit.values | {"velocity": 1.8}, fit.sse, 0.0),))
    posterior = case.sample(fit, chains=1, draws=20, warmup=20)
    assert posterior.draws["velocity"].max() < 1
    assert any("did not visit a rival mode at velocity = 1.79" in warning for warning in posterior.warnings)


def test_same_seed_gives_the_same_draws():
    first, second, other = (case.sample(draws=20, warmup=40, seed=seed) for seed in (3, 3, 4))
    for name in first.free:
        np.testing.assert_array_equal(first.draws[name], second.draws[name])
        assert not np.isin(first.draws[name], other.draws[name]).any()
    assert np.unique(first.draws["k_beta"][:, -1]).size == 4


def test_data_of_a_new_length_and_new_prior_numbers_do_not_compile_again(caplog):
    case.posterior()
    prior, data = {"k_beta": "LogNormal(0, 2)", "velocity": "Normal(1, 3)"}, case.plume(1).select(range(13))
    with jax.log_compiles():
        rf.sample(data, "ade", prior=prior, draws=10, warmup=20, chains=1, **case.OPTIONS)
        jax.jit(lambda x: x + 1)(0)
    assert "<lambda>" in caplog.text and "advance" not in caplog.text


@pytest.mark.parametrize(("factor", "corrected_by_weights"), [(0.8, True), (6.0, False)])
def test_a_wrong_plan_still_gives_the_true_posterior(monkeypatch, factor, corrected_by_weights):
    """The stand-in's plume answers wrongly to the velocity. Weights mend a little, the solver a lot."""
    centre, planned = case.fit().values["velocity"], Calibration.planned

    def wrong(calibration, level):
        right = planned(calibration, level)
        return replace(right, plan=Hasty(*right.plan, np.asarray(centre), np.asarray(factor)))

    fit = case.fit()
    monkeypatch.setattr(Calibration, "planned", wrong)
    posterior = case.sample(fit, draws=1500)
    assert_matches(posterior, *case.quadrature(case.plume())[:3])
    assert (posterior.stats["log_weight"].std() > 0.1) == corrected_by_weights
    assert ("the full solver's weights keep" in " ".join(str(posterior).split())) == corrected_by_weights


@pytest.mark.costly
def test_a_problem_is_sampled_on_a_coarser_grid_and_corrected():
    def problem(p):
        """The plume at the age of 1."""
        return rf.Problem(
            (-14.0, 26.0), initial=lambda x: 10 * norm.pdf(x, p.velocity, (2 * p.k_beta) ** 0.5)
        )

    data = case.plume()
    posterior = rf.sample(
        rf.Observations(data.x, data.t - 1, data.c),
        "ade",
        problem=problem,
        grid=rf.Grid(160, 24, case.T - 1),
        prior=case.PRIOR,
        draws=750,
        **case.OPTIONS | {"fix": {"noise_absolute": case.NOISE}},
    )
    assert posterior.stats["log_weight"].std() > 0.003
    assert_matches(posterior, *case.quadrature(data)[:3])


def test_samples_in_float64_whatever_the_caller_uses():
    expected = case.sample(draws=10, warmup=20, chains=2)
    jax.config.update("jax_enable_x64", False)
    try:
        found = case.sample(draws=10, warmup=20, chains=2)
    finally:
        jax.config.update("jax_enable_x64", True)
    np.testing.assert_array_equal(found.draws["k_beta"], expected.draws["k_beta"])


def test_too_short_a_run_says_so_first():
    posterior = case.sample(draws=10, warmup=20)
    assert not posterior.converged
    assert str(posterior).startswith("DID NOT CONVERGE")
    assert "more draws" in posterior.warnings[0]


def interrupted_at(word, least):
    fit = case.fit()

    def progress(message):
        if message.startswith(word) and int(message.split()[-3].replace(",", "")) >= least:
            _thread.interrupt_main()

    plan = stated(fit.observations, fit.options, case.PRIOR)
    # A process that was started in the background ignores interrupts.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return draw_posterior(fit, *plan, SamplerOptions(chains=2, draws=10**5, warmup=40), progress)
    finally:
        signal.signal(signal.SIGINT, before)


def test_interrupt_keeps_the_draws_made_so_far():
    cut = interrupted_at("Drawing", 200)
    assert cut.interrupted and not cut.converged
    assert "interrupted" in cut.warnings[0]
    whole = case.sample(chains=2, draws=8, warmup=40)
    np.testing.assert_array_equal(cut.draws["k_beta"][:, :8], whole.draws["k_beta"])


def test_interrupt_before_any_draw_passes_through():
    with pytest.raises(KeyboardInterrupt):
        interrupted_at("Warming", 0)


def test_solver_is_refined_when_the_posterior_needs_it(monkeypatch):
    errors = [Accuracy(0.1, {"level": 0.2}), Accuracy(2.0, {"level": 5.0})]
    monkeypatch.setattr(sampling, "measure_shift", lambda *_: errors.pop())
    posterior = case.sample(chains=2, draws=10, warmup=20)
    assert (posterior.fit.resolution.level, posterior.resolution.level, posterior.shift) == (0, 1, 0.1)


def test_bad_point_is_rejected():
    fit = case.fit()
    calibration, priors = stated(fit.observations, fit.options, case.PRIOR)
    calibration = calibration.at(fit.resolution)
    (mode,) = find_modes(calibration, priors, [fit.values])
    objective = replace(calibration, priors=priors).planned(-1).objective
    maps = jax.tree.map(lambda each: each[None], normal_map(mode.centre, mode.covariance))
    terrain = Terrain(Partition.of([mode]), maps, np.zeros((1, objective.plan.size)), None)
    start = State(*map(np.asarray, State(0, mode.centre, 1e5, np.ones(2), mode.centre)))
    leg = Leg(np.uint32(0), *np.array([0, 1]), np.float64(0), np.array([1e5]), np.ones((1, 2)))
    thrown = bound(advance, objective, terrain)(start, leg)
    assert thrown.diverging[0]
    np.testing.assert_allclose(thrown.u[0], mode.centre, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"chains": 0}, "chains = 0"),
        ({"draws": 2.5}, "whole number"),
        ({"seed": -1}, "seed"),
        ({"warmup": None}, "warmup"),
        ({"noise": "log"}, "brings its own"),
        ({"model": "skewed"}, "brings its own"),
    ],
)
def test_bad_request(options, words):
    with pytest.raises(rf.InputError, match=words):
        case.sample(**options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "model", "options"),
    [
        ("made/tidy.csv", "skewed", {"noise": "log", "bin_width": 10, "mass_per_series": True}),
        ("red-cedar/tidy-3100m.csv", "skewed", {"noise": "sqrt"}),
        ("red-cedar/tidy-3100m.csv", "delay", {"noise": "sqrt"}),
    ],
)
def test_field_posteriors_converge(field_data, file, model, options):
    posterior = rf.sample(field_data / file, model, progress=False, **options)
    print(posterior)
    assert max(marginal.r_hat for marginal in posterior.parameters.values()) < 1.01
    assert min(marginal.ess_bulk for marginal in posterior.parameters.values()) > 400


@pytest.mark.slow
def test_synthetic_plume_converges_on_its_truth():
    posterior = rf.sample(rf.synthetic_plume(), progress=False)
    print(posterior)
    assert posterior.converged
    for name, truth in {"k_alpha": 0.02, "alpha": 0.6, "k_beta": 0.3, "beta": 1.7}.items():
        marginal = posterior.parameters[name]
        assert abs(marginal.mean - truth) < 3 * marginal.sd
        assert marginal.r_hat < 1.01 and marginal.ess_bulk > 400
