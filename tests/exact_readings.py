"""What the tests of the exact method share: one compiled call, and solutions by other means."""

import math

import equinox as eqx
import jax
import mpmath as mp
import numpy as np

from rfaded_jax.model.memory import FractionalMemory
from rfaded_jax.model.params import Terms
from rfaded_jax.solvers.exact.solution import transform_solution

FICKIAN = Terms(low_order=False, fractional=False, skew=False, memory=(), delay=False)
MEMORY = FICKIAN._replace(memory=(FractionalMemory,))
DELAY = MEMORY._replace(delay=True)
FRACTIONAL = FICKIAN._replace(low_order=True, fractional=True, skew=True)
WHOLE = FRACTIONAL._replace(memory=(FractionalMemory,), delay=True)

_compiled = eqx.filter_jit(transform_solution)
_BATCH = 16


def exact(experiment, params, x, t, terms=None, **options):
    """The readings. Points are padded and `params` traced, so that tests share their compilations."""
    x, t = np.broadcast_arrays(np.asarray(x, float), np.asarray(t, float))
    padded = (np.pad(column.ravel(), (0, -x.size % _BATCH), mode="edge") for column in (x, t))
    traced = jax.tree.map(lambda value: np.asarray(value, float), params)
    values = _compiled(experiment, traced, *padded, terms=terms or Terms.of(params), **options)
    return np.asarray(values)[: x.size].reshape(x.shape)


def gauss_rule(low, high, n):
    nodes, weights = np.polynomial.legendre.leggauss(n)
    return low + (high - low) * (nodes + 1) / 2, weights * (high - low) / 2


def stable_series(beta, skew, x, digits=120):
    """The density for k_beta t = 1, by its power series in x, in as many digits as cancel."""
    with mp.workdps(digits):
        beta, x = mp.mpf(beta), mp.mpf(x)
        scale = (1 - 1j * skew * mp.tan(mp.pi * beta / 2)) ** (-1 / beta)
        total, power, n = 0, scale, 0
        while abs(term := power * mp.gamma((n + 1) / beta)) > mp.mpf(10) ** -digits:
            total, n = total + term, n + 1
            power *= -1j * x * scale / n
        return float(total.real / (mp.pi * beta))


def mode_series(p, theta, t):
    """The amplitude of a mode after a unit impulse with R = 1: one term for each delay that has passed."""
    with mp.workdps(40):
        total = 0
        for j in range(math.ceil(t / p.tau)):
            since, order = mp.mpf(t) - j * mp.mpf(p.tau), j * (1 - mp.mpf(p.gamma))
            kummer = mp.hyp1f1(j + 1, order + 1, -theta * since) / mp.gamma(order + 1)
            total += (-mp.mpf(p.k_gamma)) ** j * since**order * kummer
        return complex(total)
