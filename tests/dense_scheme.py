"""The Crank-Nicolson scheme done plainly, as the judge of the fast one.

Dense LU, a sum over the whole past at every step, and JAX's own derivatives. It shares the fast
solver's matrix, weights and forcing, which other tests hold to outside values.
"""

import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import lu_factor, lu_solve

from rfaded_jax.model.memory import memory_of, step_weights
from rfaded_jax.solvers.grid.convolution import Delay
from rfaded_jax.solvers.grid.forcing import memory_forcing
from rfaded_jax.solvers.grid.matrix import as_floats, matrix_d
from rfaded_jax.solvers.grid.nodal_values import sample


def dense_solve(problem, params, grid):
    """u at the inner nodes after each step, for a problem without source or boundary values."""
    memory = memory_of(vars(params))
    params, grid = as_floats((params, grid))
    d = matrix_d(problem, params, grid)
    samples = sample(problem, grid, params.tau)[2]
    start, identity = samples.initial, jnp.eye(len(d))

    if not memory:
        factors = lu_factor(identity + d)

        def plain(u, j):
            u = lu_solve(factors, jnp.where(j < grid.damping, lu_solve(factors, u), u - d @ u))
            return u, u

        return lax.scan(plain, start, jnp.arange(grid.nt))[1]

    weights = params.k_gamma / params.retardation * grid.dt ** (1 - params.gamma)
    weights *= step_weights(params.gamma, grid.nt)
    delay = Delay.of(params.tau / grid.dt, grid.nt)
    known = memory_forcing(
        samples, memory[0], params, grid, weights, delay, problem.time_derivative == "caputo"
    )
    past = jnp.tril(delay(weights)[jnp.arange(grid.nt)[:, None] - jnp.arange(grid.nt)])
    implicit = past[0, 0]
    factors = lu_factor((1 + implicit) * identity + d)

    def step(state, given):
        (u, changes), (j, forcing, row) = state, given
        u = lu_solve(factors, u - d @ u + forcing - row @ changes + implicit * start)
        return (u, changes.at[j].set(u - start)), u

    given = (jnp.arange(grid.nt), known.rows, past)
    return lax.scan(step, (start, jnp.zeros_like(known.rows)), given)[1] - known.excess
