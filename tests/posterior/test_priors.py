import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
import two_parameters as case
from numpyro.infer.util import log_density
from scipy import integrate, stats

import rfaded_jax as rf
from rfaded_jax.api.request import prepare
from rfaded_jax.api.sample import stated
from rfaded_jax.posterior.distributions import describe, distribution_of
from rfaded_jax.posterior.numpyro_model import NumpyroModel
from rfaded_jax.prediction.resolution import Exact


def priors_of(prior=None, data=None, model="skewed", **options):
    return stated(*prepare(data or case.plume(), model=model, **options)[:2], prior)[1]


@pytest.mark.parametrize(
    ("name", "prior", "expected"),
    [
        ("beta", "Normal(1.8, 0.3)", stats.truncnorm(-0.8 / 0.3, 0.2 / 0.3, 1.8, 0.3)),
        ("beta", None, stats.uniform(1.01, 0.99)),
        ("k_beta", "normal:0.2,0.5", stats.truncnorm(-0.4, np.inf, 0.2, 0.5)),
        ("k_beta", "LogUniform(1e-3, 50)", stats.loguniform(1e-3, 50)),
        ("k_beta", dist.Uniform(0, 3), stats.uniform(0, 3)),
        ("velocity", dist.Gamma(3, 2), stats.gamma(3, scale=0.5)),
        ("velocity", None, stats.norm(0.5, 20)),
        ("k_beta", None, stats.lognorm(3, scale=2)),
    ],
)
def test_density_in_the_sampler_coordinates_is_the_stated_prior(name, prior, expected):
    one = dict(priors_of(prior and {name: prior}).items())[name]
    frame = {"beta": (0.0, 1.0), "k_beta": (0.0, 2.0), "velocity": (0.5, 2.0)}[name]
    u = np.linspace(-60, 60, 24001)
    numbers, log_slopes = one.bend(u, *frame)
    stated_numbers = one.cut(numbers, *frame)
    values = one.parameter(stated_numbers, *frame)
    log_densities = one.log_density(stated_numbers, frame[1]) + log_slopes
    cumulative = integrate.cumulative_simpson(np.exp(log_densities), x=u, initial=0)
    np.testing.assert_allclose(cumulative / cumulative[-1], expected.cdf(values), atol=1e-6)
    middle = expected.median()
    number = (middle - frame[0]) / frame[1]
    assert one.bend(one.fold(number, *frame), *frame)[0] == pytest.approx(number)
    assert expected.cdf(one.parameter(np.median(one.quantiles), *frame)) == pytest.approx(0.5, abs=0.01)


def test_default_priors_do_not_depend_on_the_units():
    data, (metre, second, gram) = case.plume(), (1e3, 86400.0, 1e-9)
    other = rf.Observations(data.x * metre, data.t * second, data.c * gram)
    u = np.array([1.2, 0.4, -0.3, 0.8, 0.5, -2.0, -3.0])
    (values, density, _), (scaled, same, _) = (priors_of(data=each).unfold(u) for each in (data, other))
    assert same == pytest.approx(float(density), rel=1e-6)
    factors = {"k_beta": metre ** values["beta"] / second, "velocity": metre / second, "mass": gram * metre}
    for name, factor in (factors | {"skew": 1, "noise_absolute": gram}).items():
        assert scaled[name] == pytest.approx(float(values[name] * factor), rel=1e-5)


def test_fit_at_its_limits_gives_a_start_inside():
    priors = priors_of(model="rfaded", free=["skew", "width"])
    limits = {"beta": 2.0, "skew": -1.0, "k_alpha": 0.0, "tau": 0.0, "width": 0.0, "noise_relative": 0.0}
    u, start = priors.fold(dict.fromkeys(priors.names, 0.5) | priors.parameters.fixed | limits)
    values, density, _ = priors.unfold(u)
    assert np.isfinite(density)
    for name, limit in limits.items():
        assert 0 < abs(start[name] - limit) < 0.02
        assert values[name] == pytest.approx(start[name])


def test_prior_for_mass_serves_each_series_without_its_own():
    data = rf.Observations(case.X, [[4.0], [5.0]], [case.plume(seed).c for seed in (0, 1)])
    priors = dict(
        priors_of({"mass": "Gamma(2,1)", "mass[t=5]": "Gamma(3,1)"}, data, mass_per_series=True).items()
    )
    assert [describe(priors[f"mass[t={t}]"].distribution) for t in (4, 5)] == ["Gamma(2, 1)", "Gamma(3, 1)"]


@pytest.mark.parametrize("text", ["LogNormal(-1, 2)", "lognormal:-1,2", " log-normal( -1 , 2e0 ) "])
def test_text_forms(text):
    assert describe(distribution_of("k_beta", text)) == "LogNormal(-1, 2)"


@pytest.mark.parametrize(
    ("prior", "words"),
    [
        ({"bta": "Normal(1,1)"}, "Did you mean 'beta'"),
        ({"decay": "Normal(1,1)"}, "decay is fixed"),
        ({"beta": "Gauss(1,1)"}, "no known distribution"),
        ({"beta": "Normal(1)"}, r"Write Normal\(loc, scale\)"),
        ({"beta": "Normal(1,-1)"}, "is no distribution"),
        ({"beta": "Uniform(2,1)"}, "low below high"),
        ({"beta": "Uniform(3,4)"}, "outside the range of beta"),
        ({"beta": 1.5}, "fix it"),
        ({"beta": dist.Poisson(1.0)}, "continuous"),
        ({"beta": dist.Normal(np.ones(2), 1)}, "one number"),
        ({"k_beta": dist.ImproperUniform(dist.constraints.positive, (), ())}, "proper"),
        ("beta=Normal(1,1)", "by name"),
    ],
)
def test_bad_prior(prior, words):
    with pytest.raises(rf.InputError, match=words):
        priors_of(prior)


def test_numpyro_model_has_the_stated_density():
    model, data = rf.numpyro_model(case.fit(), prior=case.PRIOR, progress=False), case.plume()
    density = jax.jit(lambda point: log_density(model, (), {}, point)[0])
    expected = stats.norm.logpdf(data.c, case.gaussian(data.x, data.t, 0.6, 0.9), case.NOISE).sum()
    expected += stats.lognorm.logpdf(0.6, 1, scale=np.exp(-0.5)) + stats.norm.logpdf(0.9, 0.8, 0.5)
    assert density({"k_beta": 0.6, "velocity": 0.9}) == pytest.approx(expected)
    assert model.start == pytest.approx({name: case.fit().values[name] for name in model.start})


def test_numpyro_model_in_a_hierarchy():
    site, data = rf.numpyro_model(case.fit(), progress=False), case.plume()

    def hierarchy():
        velocity = numpyro.sample("shared", dist.Normal(1.0, 2.0))
        with numpyro.handlers.scope(prefix="well"):
            site(velocity=velocity, k_beta=dist.Normal(velocity, 1.0))

    density = jax.jit(
        lambda k_beta: log_density(hierarchy, (), {}, {"shared": 0.9, "well/k_beta": k_beta})[0]
    )
    expected = stats.norm.logpdf(data.c, case.gaussian(data.x, data.t, 0.6, 0.9), case.NOISE).sum()
    assert density(0.6) == pytest.approx(expected + stats.norm.logpdf([0.9, 0.6], [1, 0.9], [2, 1]).sum())
    assert density(-0.1) == -np.inf


def test_default_sites_are_the_priors_of_the_sampler():
    calibration, priors = stated(
        *prepare(case.plume(), model="delay", free=["x0"], domain="line", concentration="flux")[:2], None
    )
    points = np.random.default_rng(0).normal(size=(2, len(priors.names)))
    start = {name: float(priors.unfold(points[0])[0][name]) for name in priors.names}
    model = NumpyroModel(calibration.at(Exact()).unplanned(priors).objective, priors, start)

    def sites(u):
        values = {name: priors.unfold(u)[0][name] for name in priors.names}
        trace = log_density(model, (), {}, values)[1]
        return sum(trace[name]["fn"].log_prob(values[name]) for name in priors.names)

    def gap(u):
        slopes = jax.jacfwd(lambda u: [priors.unfold(u)[0][name] for name in priors.names])(u)
        volume = sum(jax.numpy.log(row[i]) for i, row in enumerate(slopes))
        return sites(u) + volume - priors.unfold(u)[1]

    first, second = map(jax.jit(gap), points)
    assert first == pytest.approx(float(second), abs=1e-9)
