"""The static choices of a run on the grid."""

from typing import NamedTuple

from rfaded_jax.model.errors import InputError
from rfaded_jax.model.params import Params, Terms, functions_of
from rfaded_jax.model.problem import Problem
from rfaded_jax.model.tracing import is_exactly, is_traced


class Form(NamedTuple):
    """The static choices that decide what is compiled."""

    terms: Terms
    spectral: bool
    spectral_drift: bool
    caputo: bool
    exterior: str
    conservative: bool

    @classmethod
    def of(cls, problem: Problem, params: Params) -> "Form":
        """Read the choices off, before `jit` turns the numbers into tracers."""
        # beta = 2 and tau = 0 run the general code, so they need no compilation of their own.
        terms = Terms.of(params)._replace(fractional=True, delay=True)
        spectral = problem.laplacian == "spectral"
        if spectral and terms.skew and not is_traced(params.skew):
            raise InputError('The spectral Laplacian has no skew. Set skew = 0, or use laplacian="riesz".')
        varying = functions_of(params)
        if spectral and (names := " and ".join(name for name in ("k_alpha", "k_beta") if name in varying)):
            raise InputError(
                f"The spectral Laplacian is defined by the sine modes of a uniform medium, so {names} "
                'cannot be a function. Give a number, or use laplacian="riesz".'
            )
        drift = spectral and not is_exactly(params.velocity, 0.0)
        conservative = problem.form == "conservative" or not varying
        return cls(
            terms, spectral, drift, problem.time_derivative == "caputo", problem.exterior, conservative
        )
