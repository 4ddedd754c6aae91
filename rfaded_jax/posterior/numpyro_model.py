"""The posterior as a numpyro model, for samplers and hierarchies other than ours."""

import warnings
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from rfaded_jax.likelihood.objective import Objective
from rfaded_jax.model.errors import require_choice
from rfaded_jax.model.tracing import Scalar
from rfaded_jax.posterior.priors import Prior, Priors


@dataclass(frozen=True, eq=False, repr=False)
class NumpyroModel:
    """A numpyro model. It has a site for each free parameter, the curve "fitted" and the readings "c".

    Under `numpyro.infer.Predictive`, "c" holds replicates of the data.

    Attributes:
        start: The fit, moved just inside the priors: values for `numpyro.infer.init_to_value`.
    """

    _objective: Objective
    _priors: Priors
    start: dict[str, float]

    def __call__(self, **given: Any) -> Array:
        """Run the model, and give its readings at the observations.

        A keyword replaces a parameter's prior by a numpyro distribution, or its site by a value.
        Both may depend on the sites of an enclosing model. A point out of range has no probability.
        """
        import numpyro

        from rfaded_jax.posterior.readings import Readings

        if jnp.result_type(float) != jnp.float64:
            warnings.warn("Call numpyro.enable_x64(): float32 is too coarse to sample in.", stacklevel=2)
        priors, layout = self._priors, self._priors.parameters.layout
        for name in given:
            require_choice(
                "free parameter",
                name,
                dict.fromkeys([*priors.names, *(layout[n].keys[1] for n in priors.names)]),
            )
        named, allowed = dict[str, Any](priors.parameters.fixed), jnp.array(True)
        for name, prior in priors.items():
            value = given.get(name, given.get(layout[name].keys[1]))
            if value is None:
                value = _distribution(prior, *priors.frame(name, named))
            if isinstance(value, numpyro.distributions.Distribution):
                value = numpyro.sample(name, value)
            inside = layout[name].row.contains(value)
            named[name], allowed = jnp.where(inside, value, self.start[name]), allowed & inside
        values = priors.box.fixed | {
            kind: jnp.array([named[name] for name in layout.kinds[kind]], float).reshape(
                priors.box.held[kind].shape
            )
            for kind in priors.kinds
        }
        fitted = numpyro.deterministic("fitted", self._objective.readings(values))
        # `Predictive` masks the model, which is how numpyro says that no density is wanted.
        data = None if numpyro.get_mask() is False else self._objective.likelihood.c
        numpyro.sample("c", Readings(self._objective, values, fitted, allowed), obs=data)
        return jnp.asarray(fitted)


def _distribution(prior: Prior, origin: Scalar, unit: Scalar) -> Any:
    """The prior as a distribution of the parameter itself."""
    from numpyro import distributions
    from numpyro.distributions.transforms import ExpTransform

    stated = prior.distribution
    if prior.own:
        return stated
    ends = [None if end is None else origin + unit * end for end in (prior.lower, prior.upper)]
    if isinstance(stated, distributions.Uniform):
        return distributions.Uniform(*ends)
    if not prior.logarithmic:
        return distributions.TruncatedNormal(
            origin + unit * stated.loc, unit * stated.scale, low=ends[0], high=ends[1]
        )
    low, high = (None if end is None else jnp.log(end) for end in ends)
    if low is None and high is not None:
        low = high - 100.0  # numpyro cannot map a support that has only an upper end.
    logarithm = distributions.TruncatedNormal(stated.loc + jnp.log(unit), stated.scale, low=low, high=high)
    return distributions.TransformedDistribution(logarithm, ExpTransform(logarithm.support))
