"""The readings as a numpyro distribution. Importing this imports numpyro."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array
from numpyro.distributions import Distribution, constraints

from rfaded_jax.likelihood.objective import Objective


class Readings(Distribution):
    """Readings about a model's curve. Where the parameters are not `allowed`, none has any probability."""

    support = constraints.real
    pytree_data_fields = ("objective", "values", "model", "allowed")

    def __init__(self, objective: Objective, values: dict, model: Array, allowed: Array) -> None:
        self.objective, self.values, self.model, self.allowed = objective, values, model, allowed
        super().__init__(batch_shape=jnp.shape(model))

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        """Replicates of the data."""
        likelihood = self.objective.likelihood
        draw = jnp.vectorize(
            lambda key: likelihood.replicate(self.values, self.model, key), signature="(k)->(n)"
        )
        return draw(jax.random.key_data(jax.random.split(key, sample_shape)))

    def log_prob(self, value: Array) -> Array:
        """A term for each reading. Correlated ones are conditional on those before them."""
        likelihood = replace(self.objective.likelihood, c=value)
        terms = replace(self.objective, likelihood=likelihood).pointwise(self.values, self.model)
        return jnp.where(self.allowed & jnp.isfinite(terms), terms, -jnp.inf)
