"""The exact method for a caller's own `jit`, `grad` or `vmap`, where the level cannot be checked or raised.

Traced numbers hide which terms are absent, so the double integral runs even for a plain Gaussian.
It alone of the methods loses accuracy on a sharp peak.
"""

import warnings
from dataclasses import replace
from functools import reduce
from operator import mul
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from rfaded_jax.model.experiment import Experiment
from rfaded_jax.model.params import Params, Terms
from rfaded_jax.model.tracing import is_traced
from rfaded_jax.solvers.exact.fourier_modes import is_blurred
from rfaded_jax.solvers.exact.responses import Responses
from rfaded_jax.solvers.exact.solution import transform_solution


def _warn_if(blurred: Array) -> None:
    if blurred.any():
        warnings.warn(
            "The peak is too sharp for the exact method with memory to resolve under jit, grad or vmap, "
            "so readings near it may be inaccurate. Compare them with predict on plain numbers, which "
            "refines itself, and give the terms that are absent as plain numbers.",
            RuntimeWarning,
            stacklevel=1,
        )


def traced_solution(
    experiment: Experiment,
    params: Params,
    x: Float[ArrayLike, " n"],
    t: Float[ArrayLike, " m"],
    **options: Any,
) -> Float[Array, " n"]:
    """`transform_solution` at level 0, which warns as it runs where a peak is too sharp for it.

    Where all of `params` is traced and some terms are zero, the value comes from the method for
    the simpler equation. The double integral then adds only the derivatives in the absent terms.
    """
    terms = Terms.of(params)
    responses = Responses(experiment, params, terms, 0)

    def solve(params: Params, width: Any = experiment.width, terms: Terms = terms) -> Array:
        release = eqx.tree_at(lambda e: e.width, experiment, width)
        return transform_solution(release, params, x, t, terms=terms, **options)

    if not responses.by_modes:
        return solve(params)
    which = options.get("which")
    age = jnp.asarray(t)[slice(None) if which is None else which] - experiment.onset
    blurred = is_blurred(params, terms, responses.width, jnp.asarray(x) - experiment.x0, age).any()
    if not all(map(is_traced, jax.tree.leaves(params))):
        jax.debug.callback(_warn_if, blurred)
        return solve(params)

    strengths = {kind.names()[0]: getattr(params, kind.names()[0]) for kind in terms.memory}
    switches = [reduce(mul, (getattr(params, name) for name in kind.switches())) for kind in terms.memory]
    forgetful = ~jnp.any(jnp.array(switches))
    fickian = ~forgetful & (params.k_alpha == 0) & (params.beta == 2) & (responses.width == 0)
    jax.debug.callback(_warn_if, blurred & ~forgetful & ~fickian)

    def with_terms_off(off: Array) -> Array:
        simpler = replace(
            params,
            **{name: jnp.where(off & forgetful, 0.0, value) for name, value in strengths.items()},
            k_alpha=jnp.where(off & fickian, 0.0, params.k_alpha),
            beta=jnp.where(off & fickian, 2.0, params.beta),
        )
        return solve(simpler)

    general, simplified = jax.vmap(with_terms_off)(jnp.array([False, True]))
    special = jnp.where(
        forgetful,
        solve(params, terms=terms._replace(memory=(), delay=False)),
        solve(params, 0.0, terms._replace(low_order=False, fractional=False, skew=False)),
    )
    return jnp.where(forgetful | fickian, special + (general - simplified), general)
