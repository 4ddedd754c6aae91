"""What the sampler assumes of numpyro's `HMCState`, whose fields it sets."""

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import hmc


def potential(w):
    return jnp.sum(w**2) / 2


def step(first_potential, **changes):
    begin, advance = hmc(potential_fn_gen=lambda started: potential if started else first_potential)
    fixed = {"step_size": 0.05, "adapt_step_size": False, "adapt_mass_matrix": False}
    state = begin(
        jnp.ones(2), 1, **fixed, max_tree_depth=(1, 8), model_args=(False,), rng_key=jax.random.key(3)
    )
    return advance(state._replace(**changes), model_args=(True,))


def test_a_potential_and_gradient_that_are_set_serve_as_numpyros_own_and_i_ends_the_warm_up():
    own = step(potential, i=jnp.array(1))
    ours = step(jnp.sum, i=jnp.array(1), potential_energy=jnp.array(1.0), z_grad=jnp.ones(2))
    np.testing.assert_allclose([*ours.z, ours.energy], [*own.z, own.energy], rtol=1e-12)
    assert own.num_steps > 1
    assert step(potential).num_steps == 1
