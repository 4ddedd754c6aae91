"""Whether the scheme is stable on a grid, and whether the delay equation itself is."""

import itertools
import math
from dataclasses import dataclass, replace

import jax
import numpy as np

from rfaded_jax.model.errors import InputError
from rfaded_jax.model.grid import Grid
from rfaded_jax.model.params import Params, Terms
from rfaded_jax.model.problem import Problem
from rfaded_jax.solvers.grid.matrix import matrices_d
from rfaded_jax.solvers.grid.varying.functions import without_functions
from rfaded_jax.solvers.paper.arguments import finite_array, finite_number, paper_params
from rfaded_jax.solvers.paper.growth import growth_rate

_MAX_CELLS = 4096
# Where D changes in time, about _WORK / nx^3 steps are examined, since each costs O(nx^3).
_WORK = 64 * 256**3


@dataclass(frozen=True, repr=False)
class Stability:
    """What `stability` found. Print it for a report.

    Attributes:
        h: The grid's step in space.
        h_bound: The paper's bound, below which D is diagonally dominant (its theorem 7), scaled for
            unequal coefficients. It is infinite where every step will do, 0 where none will, and None where
            the theorem does not apply: drift, skew, another stencil, the spectral Laplacian, or a
            medium that varies.
        diagonally_dominant: Whether no row's other entries outweigh its diagonal one.
        positive_definite: Whether v' D v > 0 for every v, so that a Crank-Nicolson step shrinks every
            error in the 2-norm, whatever the step sizes.
        growth_rate: The fastest mode of the equation grows like exp(growth_rate t); 0 if none does.
    """

    h: float
    h_bound: float | None
    diagonally_dominant: bool
    positive_definite: bool
    growth_rate: float
    _medium_grows: bool = False
    _steps: tuple[int, int] = (1, 1)

    def __repr__(self) -> str:
        if self.h_bound is None:
            bound = "does not apply to this operator"
        elif self.h_bound == math.inf:
            bound = "none is needed"
        elif self.h_bound == 0:
            bound = "no step meets it, which does not affect stability"
        else:
            verdict = "met" if self.h < self.h_bound else "not met, which does not affect stability"
            bound = f"h < {self.h_bound:.4g}; h = {self.h:.4g}: {verdict}"
        definite = "yes: the space terms are stable at any step" if self.positive_definite else "no"
        growth = "none"
        if self.growth_rate:
            growth = f"yes, like exp({self.growth_rate:.3g} t)\n" + (
                "D itself has a growing mode. If a finer grid keeps it, smooth the coefficients."
                if self._medium_grows
                else "The delay equation itself grows, so no grid will cure it. Lower k_gamma or tau."
            )
        if self._steps[1] > 1:
            growth += "\nD changes in time. This is the worst of {} of its {} steps.".format(*self._steps)
        return (
            f"Paper's bound on h     {bound}\n"
            f"D diagonally dominant  {'yes' if self.diagonally_dominant else 'no'}\n"
            f"D positive definite    {definite}\n"
            f"Growing modes          {growth}"
        )


def stability(problem: Problem, params: Params, grid: Grid) -> Stability:
    """Examine the matrix D of the Crank-Nicolson step, and the modes of the delay equation.

    Where D is symmetric, the modes are its eigenvectors. With drift or skew they are the waves that fit
    the grid, k = n pi / length; such a wave grows only until it drifts out of the domain.
    This forms D in float64, so it takes concrete values and at most 4096 cells.

    Where coefficients vary, D need not be positive definite, and its own eigenvalues may grow. The waves are
    then those of a uniform medium with each coefficient at its extremes. Where they change in time, the
    report is the worst of evenly spaced steps: up to 64 at 256 cells, and at least the first and the last.
    """
    if problem.reaction is not None:
        raise InputError("The stability report is for a linear equation. Leave the reaction out.")
    p = paper_params(without_functions(params), "The stability report")
    start, end = (finite_number("domain", edge) for edge in problem.domain)
    dt = finite_number("t_end", grid.t_end) / grid.nt
    if grid.nx > _MAX_CELLS:
        raise InputError(
            f"The stability report forms D, which is too large at nx = {grid.nx}. Ask with nx = {_MAX_CELLS} "
            "or fewer: the bound on h and the growing modes hardly depend on nx."
        )
    with jax.enable_x64(True):
        matrix_at, sampled = matrices_d(problem, params, grid)
        values = {name: finite_array(name, rows) for name, rows in sampled.items()}
        p = replace(p, **{name: float(rows.flat[0]) for name, rows in values.items() if not np.ptp(rows)})
        values = {name: rows for name, rows in values.items() if np.ptp(rows)}
        total = grid.nt if any(rows.ndim > 1 for rows in values.values()) else 1
        steps = np.linspace(0, total - 1, min(total, max(2, _WORK // grid.nx**3))).round().astype(int)
        reports = []
        for j in steps:
            now = {name: rows[j] if rows.ndim > 1 else rows for name, rows in values.items()}
            reports.append(_examine(np.asarray(matrix_at(int(j))), p, now, end - start, dt))
    as_in_paper = (
        not (values or _carries(p)) and problem.laplacian == "riesz" and grid.stencil == "fbdf2-wsgd"
    )
    return replace(
        max(reports, key=lambda report: report.growth_rate),
        h_bound=_paper_bound(p) if as_in_paper else None,
        diagonally_dominant=all(report.diagonally_dominant for report in reports),
        positive_definite=all(report.positive_definite for report in reports),
        _steps=(steps.size, total),
    )


def _carries(p: Params) -> bool:
    """Whether there is drift or skew."""
    return p.velocity != 0 or Terms.of(p).skew


def _examine(d: np.ndarray, p: Params, varying: dict[str, np.ndarray], length: float, dt: float) -> Stability:
    """The report on one step's D, but for the paper's bound."""
    rounding, nx = 1e-13 * np.abs(d).max(), len(d) + 1
    eigenvalues = np.linalg.eigvalsh((d + d.T) / 2)
    definite = bool(eigenvalues[0] > rounding)
    if varying and (not definite or p.k_gamma * p.tau):
        eigenvalues = np.linalg.eigvals(d).real
    rates = eigenvalues * 2 * p.retardation / dt

    if _carries(p) or "velocity" in varying:
        extremes = itertools.product(
            *((float(values.min()), float(values.max())) for values in varying.values())
        )
        media = (replace(p, **dict(zip(varying, corner, strict=True))) for corner in extremes)
        growth = max(growth_rate(medium, np.arange(1, nx) * math.pi / length) for medium in media)
    else:
        # Under Fick's law with k_beta = 1, the wavenumber sqrt(theta) stands for a mode of rate theta.
        memory = Params(k_beta=1.0, k_gamma=p.k_gamma, gamma=p.gamma, tau=p.tau, retardation=p.retardation)
        growth = growth_rate(memory, np.sqrt(np.maximum(rates, 0)))
    own = _real_root(p, rates.min()) if varying and eigenvalues.min() < -nx * rounding else 0.0
    dominant = bool((np.abs(d).sum(axis=1) <= 2 * np.diag(d) + rounding).all())
    return Stability(length / nx, None, dominant, definite, max(growth, own), own > growth)


def _real_root(p: Params, theta: float) -> float:
    """The rate s > 0 at which a mode grows that has theta < 0."""
    from scipy.optimize import brentq

    def balance(s: float) -> float:
        return p.retardation * s + p.k_gamma * s**p.gamma * math.exp(-s * p.tau) + theta

    return float(brentq(balance, 0.0, -2 * theta / p.retardation))


def _paper_bound(p: Params) -> float:
    """The h at which D's entries two places off the diagonal change sign."""
    if p.k_alpha == 0 or p.alpha <= 5 / 8:
        return math.inf
    low = p.k_alpha * 1.5**p.alpha * p.alpha * (8 * p.alpha - 5) / 9 / math.cos(math.pi * p.alpha / 2)
    high = (
        p.k_beta * p.beta * (p.beta - 1) * (2 - p.beta) * (3 + p.beta) / 12 / -math.cos(math.pi * p.beta / 2)
    )
    with np.errstate(over="ignore"):
        return float(np.power(high / low, 1 / (p.beta - p.alpha)))
