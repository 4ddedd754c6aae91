"""Functions as coefficients and reactions: how they are called, compiled and refused."""

import pickle
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial

import rfaded_jax as rf

costly, slow = pytest.mark.costly, pytest.mark.slow
PROBLEM = rf.Problem((0, 1), initial=jnp.sin)
UNEVEN = rf.Params(k_beta=lambda x, t: 1 + x, beta=1.5)
GRID = rf.Grid(8, 4, 1.0)


def reacting(reaction):
    return replace(PROBLEM, reaction=reaction)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rf.Params(beta=lambda x, t: 1.5), "beta cannot be a function"),
        (lambda: rf.Params(k_beta=lambda x: x), r"k_beta=lambda x, t"),
        (lambda: reacting(lambda u: u), "reaction=lambda u, x, t"),
        (lambda: reacting(0.5), "must be a function"),
        (lambda: replace(PROBLEM, form="conserved"), "Did you mean 'conservative'"),
        (lambda: rf.solve(replace(PROBLEM, laplacian="spectral"), UNEVEN, GRID), "sine modes of a uniform"),
        (lambda: rf.solve(PROBLEM, rf.Params(k_beta=lambda x, t: x - 0.5), GRID), "-0.4375 at x = 0.0625 is"),
        (lambda: rf.matrix_d(PROBLEM, rf.Params(decay=lambda x, t: 0.5 - t), GRID), "t = 0.625 is out of"),
        (lambda: rf.solve(PROBLEM, rf.Params(velocity=lambda x, t: jnp.ones(3)), GRID), "returned shape"),
        (lambda: rf.solve(reacting(lambda u, x, t: 1j * u), UNEVEN, GRID), "complex"),
        (lambda: rf.predict(rf.Experiment(), UNEVEN, 0.0, 1.0), "function for k_beta. .* write a Problem"),
        (lambda: rf.predict(rf.Experiment(), [UNEVEN], 1.0, 1.0, reaches=[2.0]), "function for k_beta"),
        (lambda: rf.simulate(fix={"k_beta": UNEVEN.k_beta}), "not a finite number"),
        (lambda: rf.analytical_solution(PROBLEM, UNEVEN, [0.5], [1.0]), "needs a uniform medium"),
        (lambda: rf.analytical_solution(reacting(lambda u, x, t: u), rf.Params(), [0.5], [1]), "A reaction"),
        (lambda: rf.stability(reacting(lambda u, x, t: u), rf.Params(), GRID), "linear equation"),
    ],
)
def test_what_cannot_work_is_refused(call, message):
    with pytest.raises(rf.InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("reaction", "message"),
    [
        pytest.param(lambda u, x, t: 5 + 5 * u**2, "did not converge", marks=costly, id="blows up"),
        pytest.param(lambda u, x, t: 30 * u, "more steps", marks=slow, id="outruns the step"),
        pytest.param(lambda u, x, t: jnp.log(u - 0.5), "finite", marks=slow, id="undefined"),
        pytest.param(lambda u, x, t: u.mean() - u, "point by point", marks=slow, id="not local"),
    ],
)
def test_a_step_that_fails_is_an_error_or_nan(reaction, message):
    def run():
        return rf.solve(reacting(reaction), rf.Params(k_beta=0.01), GRID).u[-1, 1:-1]

    with pytest.raises(rf.InputError, match=message):
        run()
    assert np.isnan(jax.jit(run)()).all()


@costly
def test_an_iteration_that_is_cut_short_is_not_silent(monkeypatch):
    monkeypatch.setattr("rfaded_jax.solvers.grid.varying.step._ITERATIONS", 1)
    monkeypatch.setattr("rfaded_jax.solvers.grid.varying.step._RESTARTS", 1)
    with pytest.raises(rf.InputError, match="did not converge"):
        rf.solve(PROBLEM, rf.Params(k_beta=lambda x, t: t * jnp.exp(-9 * x), beta=1.3), rf.Grid(53, 3, 1.0))


@costly
def test_a_reaction_is_read_afresh_and_compiled_once(caplog):
    rate = [jnp.array(1.0)]
    problem = reacting(lambda u, x, t: -rate[0] * u)
    first = rf.solve(problem, rf.Params(), GRID).u
    rate[0] = jnp.array(2.0)
    with jax.log_compiles():
        second = rf.solve(problem, rf.Params(), GRID).u
    assert not [record for record in caplog.records if "Compiling" in record.getMessage()]
    runs = [first, second]
    for rate[0] in (3.0, 4.0):
        runs.append(rf.solve(problem, rf.Params(), GRID).u)
    for k, u in enumerate(runs, 1):
        np.testing.assert_allclose(u[-1], u[0] * ((8 - k) / (8 + k)) ** 4, atol=1e-13)


def test_a_large_grid_forms_no_dense_matrix():
    def loss(k):
        params = rf.Params(k_beta=lambda x, t: k + x, beta=1.5)
        return rf.solve(PROBLEM, params, rf.Grid(10_000, 8, 1.0)).u.sum()

    program = jax.jit(jax.grad(loss)).lower(1.0).as_text()
    assert "tensor<9999x" in program and "9999x9999" not in program and "9999x10000" not in program


def test_matrix_d_is_the_three_point_scheme_under_ficks_law():
    x, scale = np.arange(17) / 16, 0.25 / 2 * 64
    params = rf.Params(k_beta=lambda x, t: (1 + x**2) * 8 * t)
    faces, nodes = 1 + x[1::2] ** 2, 1 + x[2:-1:2] ** 2
    slope = np.diff(np.eye(9)[:, 1:-1], axis=0)
    for form, expected in (
        ("conservative", slope.T @ (faces[:, None] * slope)),
        ("nonconservative", nodes[:, None] * (slope.T @ slope)),
    ):
        found = rf.matrix_d(replace(PROBLEM, form=form), params, GRID)
        np.testing.assert_allclose(found, scale * expected, atol=1e-12)


@costly
def test_stability_looks_at_the_medium_and_at_every_step():
    delayed = rf.Params(k_alpha=0.1, alpha=0.8, k_beta=0.001, beta=1.5, k_gamma=3.0, tau=1.0)
    expected = rf.stability(PROBLEM, delayed, GRID)
    found = rf.stability(PROBLEM, replace(delayed, k_beta=lambda x, t: 0.001), GRID)
    assert (found.h_bound, found.growth_rate) == pytest.approx((expected.h_bound, expected.growth_rate))
    nearly = rf.stability(PROBLEM, replace(delayed, k_beta=lambda x, t: 0.001 + 1e-9 * x), GRID)
    assert nearly.h_bound is None and nearly.growth_rate == pytest.approx(expected.growth_rate, rel=1e-5)
    assert expected.growth_rate > 0

    # Water that converges concentrates the solute, which raises the 2-norm, though no mode grows.
    late = rf.Params(k_beta=0.1, velocity=lambda x, t: (0.5 - x) * 5 * (t > 0.8))
    report = rf.stability(PROBLEM, late, rf.Grid(32, 4, 1.0))
    assert (report.positive_definite, report.growth_rate) == (False, 0.0)
    assert "worst of 4 of its 4 steps" in str(report)
    assert rf.stability(PROBLEM, late, rf.Grid(32, 4, 0.8)).positive_definite


@costly
def test_stability_gives_the_rate_at_which_a_coarse_grid_grows():
    params, grid = rf.Params(k_beta=1e-3, velocity=lambda x, t: 1 - x), rf.Grid(8, 2000, 200.0)
    report, u = rf.stability(PROBLEM, params, grid), rf.solve(PROBLEM, params, grid).u
    print(report, np.log(np.linalg.norm(u[-1]) / np.linalg.norm(u[1000])) / 100)
    assert report.growth_rate == pytest.approx(
        np.log(np.linalg.norm(u[-1]) / np.linalg.norm(u[1000])) / 100, rel=0.1
    )
    assert "D itself has a growing mode" in str(report)


def test_a_problem_and_functions_can_be_arguments_of_jit():
    problem = rf.Problem(
        (0, 1), initial=Partial(lambda height, x: height * jnp.sin(x), 2.0), left=jnp.zeros_like
    )
    run = jax.jit(lambda problem: rf.solve(problem, rf.Params(decay=1.0), GRID).u[-1, 4])
    assert run(problem) == pytest.approx(2 * np.sin(0.5) * (7 / 9) ** 4)
    assert jax.grad(run)(problem).initial.args[0] == pytest.approx(np.sin(0.5) * (7 / 9) ** 4)
    assert jax.jit(lambda params: params.k_beta(params.beta, 0.0))(UNEVEN) == 2.5
    assert pickle.loads(pickle.dumps(rf.Problem((0, 1), initial=np.sin))).initial(1.0) == np.sin(1.0)


@pytest.mark.parametrize(
    "run",
    [
        lambda params: rf.solve(PROBLEM, params, GRID).u,
        lambda params: rf.matrix_d(PROBLEM, params, GRID),
        pytest.param(lambda params: rf.predict(PROBLEM, params, 0.5, 0.5, grid=GRID), marks=slow),
        pytest.param(lambda params: rf.predict(rf.Experiment(), params, 0.5, 0.5), marks=costly),
    ],
)
def test_an_impossible_parameter_gives_nan_under_jit(run):
    good = {"k_alpha": 0.0, "alpha": 0.5, "k_beta": 0.5, "beta": 2.0, "skew": 1.0, "retardation": 1.0}
    compiled = jax.jit(lambda values: run(rf.Params(**values)))
    assert np.isfinite(compiled(good)).all()
    for bad in ({"beta": 2.3}, {"alpha": 1.2}, {"k_beta": -1e-4}, {"skew": 1.1}, {"retardation": -1.0}):
        assert np.isnan(compiled(good | bad)).all()
    assert np.isfinite(compiled(good | {"beta": 2 + 1e-7, "k_alpha": -1e-7})).all()


@costly
def test_a_traced_function_that_goes_negative_gives_nan_and_so_does_its_gradient():
    def total(k):
        return rf.solve(PROBLEM, rf.Params(k_beta=lambda x, t: k + x), GRID, times=0.6).u.sum()

    both = jax.jit(jax.value_and_grad(total))
    assert np.isfinite(both(0.0)).all() and np.isnan(both(-0.1)).all()


@slow
def test_predict_refines_the_grid_of_a_varying_problem_and_asks_for_one_under_grad():
    def read(k):
        problem = rf.Problem((-8, 8), initial=lambda x: jnp.exp(-(x**2)), reaction=lambda u, x, t: -u)
        return rf.predict(problem, rf.Params(k_beta=lambda x, t: k * t), [0.0, 1.0], 1.0)

    np.testing.assert_allclose(read(1.0), np.exp(-1 - np.array([0, 1 / 3])) / np.sqrt(3), atol=3e-4)
    with pytest.raises(rf.InputError, match="Give grid="):
        jax.jacfwd(read)(1.0)


@slow
def test_a_fit_finds_a_reaction_from_extra_parameters():
    def problem(params, most, half):
        return rf.Problem(
            (0, np.pi), initial=lambda x: 2 * jnp.sin(x), reaction=lambda u, x, t: -most * u / (half + abs(u))
        )

    x, t = np.linspace(0.3, 2.8, 8), np.array([[0.3], [0.8], [1.5]])
    truth = rf.predict(problem(None, 1.0, 0.5), rf.Params(k_beta=0.3), x, t, grid=rf.Grid(128, 128, 1.5))
    data = rf.Observations(x, t, np.random.default_rng(0).normal(truth, 0.005))
    options = {"fix": {"velocity": 0}, "noise": "gaussian", "grid": rf.Grid(48, 48, 1.5), "progress": False}
    fit = rf.fit(data, "ade", problem=problem, extra={"most": (0.5, 0, 5), "half": (1, 0.05, 5)}, **options)
    for name, true in {"most": 1.0, "half": 0.5, "k_beta": 0.3}.items():
        assert abs(fit.values[name] - true) < 3 * fit.parameters[name].stderr < true / 2
