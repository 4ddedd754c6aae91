import jax
import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.linalg import matmul_toeplitz, toeplitz

from rfaded_jax.model.grid import Grid
from rfaded_jax.model.params import Params
from rfaded_jax.model.problem import Problem
from rfaded_jax.solvers.grid import toeplitz as fast
from rfaded_jax.solvers.grid.matrix import matrix_d
from rfaded_jax.solvers.grid.weights import fbdf2_weights, wsgd_weights


def test_d_is_the_papers_matrix():
    nx, dt, h = 12, 0.1, 0.25
    a = np.tril(toeplitz(fbdf2_weights(0.4, nx - 1)))
    b = np.tril(toeplitz(wsgd_weights(1.7, nx)))[1:, :-1]
    eta_a, eta_b = (k * dt * h**-z / (4 * np.cos(np.pi * z / 2)) for k, z in ((0.3, 0.4), (0.8, 1.7)))
    d = matrix_d(Problem((0, 3)), Params(0.3, 0.4, 0.8, 1.7), Grid(nx, 10, 1.0))
    np.testing.assert_allclose(d, eta_a * (a + a.T) + eta_b * (b + b.T), rtol=1e-12)


def test_spectral_d_has_sines_for_eigenvectors():
    sine = np.sin(3 * np.pi * np.arange(1, 12) / 12)
    d = matrix_d(
        Problem((0, np.pi), laplacian="spectral"), Params(0.3, 0.4, 0.8, 1.7, decay=2), Grid(12, 5, 1)
    )
    np.testing.assert_allclose(d @ sine, 0.1 * (0.3 * 3**0.4 + 0.8 * 3**1.7 + 2) * sine, atol=1e-13)


@pytest.mark.parametrize(("stencil", "order"), [("fbdf2-wsgd", 2), ("centered", 2), ("centered4", 4)])
def test_each_stencil_shows_its_order_on_a_gaussian(stencil, order):
    cases = [Params(0.3, 0.4, 0.8, 1.6, velocity=0.5, skew=0.7, decay=0.2, retardation=2.0)]
    if stencil != "fbdf2-wsgd":
        # Beside alpha = 1, and beside beta = 1 with a velocity that offsets the skew.
        cases.append(Params(0.3, 0.9999, 0.8, 1.001, velocity=0.8 * 636.6, skew=1.0))
    places = np.arange(-4.0, 5.0)
    for p in cases:

        def mode(k, p=p):
            theta = p.k_alpha * k**p.alpha + p.k_beta * k**p.beta * (
                1 - 1j * p.skew * np.tan(np.pi * p.beta / 2)
            )
            return ((theta - 1j * p.velocity * k + p.decay) * np.exp(-k * k / 2 - 1j * k * places)).real

        exact = quad_vec(mode, 0, 12, epsabs=1e-11, epsrel=1e-11)[0] * np.sqrt(2 / np.pi) / p.retardation
        errors = []
        for nx in (160, 320):
            x = np.linspace(-10, 10, nx + 1)[1:-1]
            d = np.asarray(matrix_d(Problem((-10, 10)), p, Grid(nx, 1, 2.0, stencil=stencil)))
            errors.append(np.abs(np.interp(places, x, d @ np.exp(-x * x / 2)) - exact).max())
        assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.25)


def test_a_large_inverse_is_right_even_where_the_iteration_fails():
    n = 2100
    rng = np.random.default_rng(0)
    v = rng.normal(size=n)
    solve = jax.jit(lambda d: fast.decode(fast.invert(d).apply(fast.encode(v)), n))
    # Diagonals that do not decay defeat a circulant preconditioner; these, which do, suit it.
    for decay in (0, 2):
        odd = 30 * rng.normal(size=n + 1) / (1.0 + np.arange(n + 1)) ** decay
        diagonals = np.stack([odd, -odd])
        diagonals[:, 0] = 1
        np.testing.assert_allclose(matmul_toeplitz(tuple(diagonals[:, :n]), solve(diagonals)), v, atol=1e-8)
