"""A solution that is known in a medium that varies: u = (1 + t + t^2) x^4 (1 - x)^5 on (0, 1).

Riemann-Liouville derivatives of a polynomial are sums of powers, so the source has a closed form.
"""

import math

import jax
import jax.numpy as jnp
from numpy.polynomial import Polynomial

from rfaded_jax.model.params import Params
from rfaded_jax.model.problem import Problem

SHAPE = 500 * Polynomial.fromroots([0] * 4) * Polynomial([1, -1]) ** 5
MIRRORED = SHAPE(Polynomial([1, -1]))
ALPHA, BETA, GAMMA, TAU, K_GAMMA, SKEW, RETARDATION = 0.6, 1.7, 0.4, 0.3, 0.5, 0.4, 1.3

COEFFICIENTS = {
    "k_alpha": lambda x, t: 0.3 + 0.2 * jnp.cos(3 * x - t),
    "k_beta": lambda x, t: 0.05 * jnp.exp(jnp.sin(4 * x + 2 * t)),
    "velocity": lambda x, t: (x - 0.3) * (1 + t),
    "decay": lambda x, t: x**2 + t,
}


def _left(polynomial, order, x):
    terms = ((n, c) for n, c in enumerate(polynomial.coef) if n >= 4)
    return sum(c * math.gamma(n + 1) / math.gamma(n + 1 - order) * x ** (n - order) for n, c in terms)


def _flux(order, skew, x):
    sides = (1 + skew) * _left(SHAPE, order - 1, x) - (1 - skew) * _left(MIRRORED, order - 1, 1 - x)
    return -sides / (2 * math.cos(math.pi * order / 2))


def _slope(function, x):
    return jax.jvp(function, (x,), (jnp.ones_like(x),))[1]


def exact(x, t):
    return (1 + t + t**2) * _left(SHAPE, 0, x)


def reaction(u, x, t):
    return (1 + x) * jnp.sin(2 * u + t) - u**3 / 4


def manufactured(form):
    """The problem and its parameters, with everything varying, skew, a reaction and a delay."""
    fluxes = {
        "k_alpha": lambda x: _flux(ALPHA, 0.0, x),
        "k_beta": lambda x: _flux(BETA, SKEW, x),
        "velocity": lambda x: -_left(SHAPE, 0, x),
    }

    def transport(k, flux, x, t):
        if form == "conservative":
            return _slope(lambda x: k(x, t) * flux(x), x)
        return k(x, t) * _slope(flux, x)

    @jax.jit
    def source(x, t):
        delayed = Polynomial([1, 1, 1])(Polynomial([-TAU, 1])).coef
        memory = sum(
            c * math.gamma(n + 1) / math.gamma(n + 1 - GAMMA) * t ** (n - GAMMA)
            for n, c in enumerate(delayed)
        )
        u, moved = exact(x, t), sum(transport(COEFFICIENTS[n], f, x, t) for n, f in fluxes.items())
        stored = (RETARDATION * (1 + 2 * t) + K_GAMMA * memory) * exact(x, 0)
        return stored - (1 + t + t**2) * moved + COEFFICIENTS["decay"](x, t) * u - reaction(u, x, t)

    numbers = {"alpha": ALPHA, "beta": BETA, "gamma": GAMMA, "tau": TAU, "k_gamma": K_GAMMA, "skew": SKEW}
    problem = Problem((0.0, 1.0), history=exact, source=source, form=form, reaction=reaction)
    return problem, Params(**COEFFICIENTS, **numbers, retardation=RETARDATION)
