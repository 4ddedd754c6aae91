"""Whether the scheme is stable on a grid, and whether the delay equation itself is."""

import math
from dataclasses import dataclass

import jax
import numpy as np

from rfaded_jax.model.errors import InputError
from rfaded_jax.model.grid import Grid
from rfaded_jax.model.params import Params, Terms
from rfaded_jax.model.problem import Problem
from rfaded_jax.solvers.grid.matrix import matrix_d
from rfaded_jax.solvers.paper.arguments import finite_number, paper_params
from rfaded_jax.solvers.paper.growth import growth_rate

_MAX_CELLS = 4096


@dataclass(frozen=True, repr=False)
class Stability:
    """What `stability` found. Print it for a report.

    Attributes:
        h: The grid's step in space.
        h_bound: The paper's bound, below which D is diagonally dominant (its theorem 7), scaled for
            unequal coefficients. It is infinite where every step will do, 0 where none will, and None where
            the theorem does not apply: drift, skew, another stencil or the spectral Laplacian.
        diagonally_dominant: Whether no row's other entries outweigh its diagonal one.
        positive_definite: Whether v' D v > 0 for every v, so that a Crank-Nicolson step shrinks every
            error in the 2-norm, whatever the step sizes.
        growth_rate: The fastest mode of the delay equation grows like exp(growth_rate t); 0 if none does.
    """

    h: float
    h_bound: float | None
    diagonally_dominant: bool
    positive_definite: bool
    growth_rate: float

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
            growth = (
                f"yes, like exp({self.growth_rate:.3g} t)\n"
                "The delay equation itself grows, so no grid will cure it. Lower k_gamma or tau."
            )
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
    """
    p = paper_params(params, "The stability report")
    start, end = (finite_number("domain", edge) for edge in problem.domain)
    dt = finite_number("t_end", grid.t_end) / grid.nt
    if grid.nx > _MAX_CELLS:
        raise InputError(
            f"The stability report forms D, which is too large at nx = {grid.nx}. Ask with nx = {_MAX_CELLS} "
            "or fewer: the bound on h and the growing modes hardly depend on nx."
        )
    with jax.enable_x64(True):
        d = np.asarray(matrix_d(problem, p, grid))
    rounding = 1e-13 * np.abs(d).max()
    eigenvalues = np.linalg.eigvalsh((d + d.T) / 2)

    symmetric = p.velocity == 0 and not Terms.of(p).skew
    if symmetric:
        # Under Fick's law with k_beta = 1, the wavenumber sqrt(theta) stands for a mode of rate theta.
        memory = Params(k_beta=1.0, k_gamma=p.k_gamma, gamma=p.gamma, tau=p.tau, retardation=p.retardation)
        growth = growth_rate(memory, np.sqrt(np.maximum(eigenvalues, 0) * 2 * p.retardation / dt))
    else:
        growth = growth_rate(p, np.arange(1, grid.nx) * math.pi / (end - start))
    as_in_paper = symmetric and problem.laplacian == "riesz" and grid.stencil == "fbdf2-wsgd"
    return Stability(
        h=(end - start) / grid.nx,
        h_bound=_paper_bound(p) if as_in_paper else None,
        diagonally_dominant=bool((np.abs(d).sum(axis=1) <= 2 * np.diag(d) + rounding).all()),
        positive_definite=bool(eigenvalues[0] > rounding),
        growth_rate=growth,
    )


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
