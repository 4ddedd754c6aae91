"""Measurements behind each place where docs/paper.md departs from the paper's text."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import paper_examples as paper
from scipy.linalg import solve_triangular, toeplitz

import rfaded_jax as rf


def checks(quick: bool) -> Iterator[str]:
    """A line for each finding."""
    cells = paper.CELLS_3[:1] if quick else paper.CELLS_3
    yield from delay_term(cells)
    yield from boundary_values((16,) if quick else (16, 64, 256, 1024, 4096))
    yield from bound_on_h(cells[-1])
    yield from double_series((2.0, 40.0) if quick else (2.0, 20.0, 40.0))
    yield from caputo_method()


def delay_term(cells: tuple[int, ...]) -> Iterator[str]:
    grid = rf.Grid(nx=cells[-1], nt=cells[-1], t_end=1.0)
    errors = [paper.example_3(0.5, 1.6, gamma).errors(grid)[1] for gamma in (0.1, 0.5, 0.9)]
    yield f"Example 3 with {grid.nx} cells, gamma = 0.1, 0.5, 0.9: errors {_join(errors)}"
    example = paper.example_3(0.5, 1.6, 0.5)
    errors = [example.errors(rf.Grid(nx=n, nt=n, t_end=4.0))[1] for n in cells]
    yield f"Example 3 run on to t = 4 tau, with {_join(cells, 'd')} cells: errors {_join(errors)}"
    caputo = example._replace(problem=replace(example.problem, time_derivative="caputo"))
    yield f"Example 3 with Caputo's derivative and {grid.nx} cells: error {caputo.errors(grid)[1]:.2e}"


def boundary_values(cells: tuple[int, ...]) -> Iterator[str]:
    for exterior in ("zero", "hold"):
        ones = {"initial": jnp.ones_like, "left": jnp.ones_like, "right": jnp.ones_like}
        problem, params = rf.Problem(domain=(0, 1), exterior=exterior, **ones), rf.Params(k_beta=1, beta=1.5)
        runs = (rf.solve(problem, params, rf.Grid(nx=n, nt=200, t_end=5.0, damping=2)) for n in cells)
        middle = _join([np.asarray(run.u)[-1, len(run.x) // 2] for run in runs], ".2f")
        yield f'u = 1 at both ends, exterior="{exterior}", {_join(cells, "d")} cells: steady middle {middle}'


def bound_on_h(nx: int) -> Iterator[str]:
    unit, grid = rf.Problem(domain=(0, 1)), rf.Grid(nx=nx, nt=nx, t_end=1.0)
    reports = []
    for alpha in (0.65, 0.8, 0.9, 0.99):
        for beta in (1.1, 1.5, 1.9):
            params = rf.Params(k_alpha=1, alpha=alpha, k_beta=1, beta=beta)
            bound = rf.stability(unit, params, grid).h_bound
            problems = (rf.Problem(domain=(0, factor * bound * nx)) for factor in (2, 30, 1000))
            reports += [rf.stability(problem, params, grid) for problem in problems]
    yield (
        f"Of {len(reports)} grids with h at 2 to 1000 times the bound, D is diagonally dominant on "
        f"{sum(r.diagonally_dominant for r in reports)} and positive definite on "
        f"{sum(r.positive_definite for r in reports)}"
    )
    d, one = np.asarray(rf.matrix_d(unit, paper.example_3(0.5, 1.9, 0.5).params, grid)), np.eye(nx - 1)
    step = np.linalg.solve(one + d, one - d)
    yield (
        f"(I + D)^-1 (I - D) for Example 3 (alpha = 0.5, beta = 1.9, {nx} cells): maximum norm "
        f"{np.linalg.norm(step, np.inf):.2f}, 2-norm {np.linalg.norm(step, 2):.4f}"
    )


def double_series(thetas: tuple[float, ...]) -> Iterator[str]:
    gamma, tau, t = 0.5, 0.6, 1.0
    orders = [(k, 1 - gamma, k * gamma + 1) for k in range(150)]
    g = [rf.delayed_mittag_leffler(t + k * tau, a, b, rate=-1, tau=tau, m=k) for k, a, b in orders]
    for theta in thetas:
        params = rf.Params(k_beta=theta, k_gamma=1, gamma=gamma, tau=tau)
        problem = rf.Problem(domain=(0, math.pi), initial=jnp.sin)
        ours = rf.analytical_solution(problem, params, math.pi / 2, t, modes=2)[0, 0]
        printed = np.polynomial.polynomial.polyval(-theta, g)
        yield f"One mode at theta t = {theta:g}: the printed series gives {printed:.9g}, ours {ours:.9g}"


def caputo_method() -> Iterator[str]:
    alpha, errors = 0.5, []
    exact = rf.mittag_leffler(-1.0, alpha)
    for nt in (64, 128):
        weights, j = np.asarray(rf.fbdf2_weights(alpha, nt + 1)), np.arange(1.0, nt + 1)
        matrix = np.tril(toeplitz(weights[:-1])) + np.eye(nt) / nt**alpha
        printed = solve_triangular(matrix, j**-alpha / math.gamma(1 - alpha) - weights[1:], lower=True)
        ours = rf.solve_caputo_ode(lambda t, y: -y, 1.0, order=alpha, t_end=1.0, nt=nt)[1]
        errors.append([abs(printed[-1] - exact), abs(ours[-1] - exact)])
    printed, ours = np.log2(np.divide(*errors))
    yield f"D^0.5 y = -y, y(0) = 1, order at t = 1: the printed FBDF2 formula {printed:.2f}, ours {ours:.2f}"


def _join(values: Iterable[float], form: str = ".2e") -> str:
    return ", ".join(format(value, form) for value in values)
