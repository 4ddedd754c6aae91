"""The benchmark's problem, and three other ways to solve it, each as a competent user would write it.

All use the paper's stencil and return the inner nodes at four times, from (k_alpha, alpha, k_beta, beta).
"""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
import scipy.special
from jax.scipy.linalg import lu_factor, lu_solve

import rfaded_jax as rf

HALF_WIDTH, T_END = 20.0, 10.0
TIMES = T_END * np.arange(1, 5) / 4
TRUTH = np.array([0.05, 0.6, 0.5, 1.7])


def initial(x):
    return np.e ** (-(x**2) / 2)


def inner_nodes(nx):
    return np.linspace(-HALF_WIDTH, HALF_WIDTH, nx + 1)[1:-1]


def operator_column(values, nx, fbdf2=rf.fbdf2_weights, wsgd=rf.wsgd_weights, xp=jnp):
    """The first column of the symmetric Toeplitz matrix A in du/dt = -A u."""
    k_alpha, alpha, k_beta, beta = values
    h, k = 2 * HALF_WIDTH / nx, np.arange(nx - 1)
    low, high = fbdf2(alpha, nx - 1) * (1 + (k == 0)), wsgd(beta, nx)
    high = high[1:] + (k == 0) * high[1] + (k == 1) * high[0]
    return sum(
        strength * h**-order / (2 * xp.cos(np.pi * order / 2)) * weights
        for strength, order, weights in ((k_alpha, alpha, low), (k_beta, beta, high))
    )


def toeplitz(column):
    """By indexing, which is far quicker than jax.scipy.linalg.toeplitz."""
    k = jnp.arange(column.size)
    return column[jnp.abs(k[:, None] - k)]


def textbook(values, nx, nt):
    """Dense LU once, then a scan."""
    return _lu_and_scan(T_END / nt / 2 * toeplitz(operator_column(values, nx)), nx, nt)


def _lu_and_scan(d, nx, nt):
    factors, explicit = lu_factor(jnp.eye(nx - 1) + d), jnp.eye(nx - 1) - d

    def step(u, _):
        u = lu_solve(factors, explicit @ u)
        return u, u

    return jax.lax.scan(step, initial(inner_nodes(nx)), length=nt)[1][nt // 4 - 1 :: nt // 4]


def textbook_varying(k_faces, beta, nx, nt):
    """The same for the conservative form with `k_beta` given between the nodes, and no alpha term."""
    column, k = operator_column((0.0, 0.5, 1.0, beta), nx), jnp.arange(nx)[:, None] - jnp.arange(1, nx)
    sums = jnp.cumsum(column) - column[0] / 2
    flux = k_faces[:, None] * jnp.where(k >= 0, sums[jnp.abs(k)], -sums[jnp.abs(k) - 1])
    return _lu_and_scan(T_END / nt / 2 * jnp.diff(flux, axis=0), nx, nt)


def method_of_lines(values, rtol, nx, solver, product, checkpoints=None):
    """diffrax with adaptive steps, and a "dense" or an "fft" product with A."""
    column = operator_column(values, nx)
    if product == "dense":
        operator, term = toeplitz(column), diffrax.ODETerm(lambda t, u, a: -(a @ u))
    else:
        operator = jnp.fft.rfft(jnp.concatenate([column, jnp.zeros(3), column[:0:-1]])).real
        term = diffrax.ODETerm(lambda t, u, a: -jnp.fft.irfft(a * jnp.fft.rfft(u, 2 * nx))[: nx - 1])
    return diffrax.diffeqsolve(
        term,
        getattr(diffrax, solver)(),
        0.0,
        T_END,
        None,
        jnp.asarray(initial(inner_nodes(nx))),
        args=operator,
        saveat=diffrax.SaveAt(ts=TIMES),
        # The proportional part keeps an explicit method from rejected steps at its stability limit.
        stepsize_controller=diffrax.PIDController(rtol=rtol, atol=rtol / 100, pcoeff=0.3, icoeff=0.3),
        adjoint=diffrax.RecursiveCheckpointAdjoint(checkpoints),
        max_steps=2**16,
    )


def with_scipy(values, nx, nt):
    """NumPy and SciPy: dense LU once, then a loop."""
    k = np.arange(nx)

    def grunwald(order):
        return (-1.0) ** k * scipy.special.binom(order, k)

    def fbdf2(order, n):
        return 1.5**order * np.convolve(grunwald(order), grunwald(order)[:40] / 3.0 ** k[:40])[:n]

    def wsgd(order, n):
        return np.convolve(grunwald(order), [order / 2, 1 - order / 2])[:n]

    d = T_END / nt / 2 * scipy.linalg.toeplitz(operator_column(values, nx, fbdf2, wsgd, np))
    factors = scipy.linalg.lu_factor(np.eye(nx - 1) + d, check_finite=False)
    u, kept = initial(inner_nodes(nx)), []
    for j in range(1, nt + 1):
        u = 2 * scipy.linalg.lu_solve(factors, u, check_finite=False) - u
        if j % (nt // 4) == 0:
            kept.append(u)
    return np.array(kept)
