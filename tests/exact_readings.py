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


def power_law(p, s):
    """The memory term in s, without its delay."""
    tempering = mp.mpf(p.tempering or 0)
    return p.k_gamma * ((s + tempering) ** p.gamma - tempering**p.gamma)


def uptake(p, s, memory=True):
    """q(s) without a delay, and what a medium that is loaded to 1 gives up. From each zone's own equation."""
    q = p.retardation * s + memory * power_law(p, s)
    load = q / s
    for exchange, storage in ((p.exchange, p.storage), (p.exchange2, p.storage2)):
        if exchange and storage:
            # storage (s z - z(0)) = exchange (u - z) - storage storage_decay z
            divisor = storage * s + exchange + storage * mp.mpf(p.storage_decay or 0)
            q, load = q + exchange * (1 - exchange / divisor), load + exchange * storage / divisor
    return q, load


def by_talbot(experiment, p, x, t, digits=30):
    """The boundary value problem in s, solved here afresh, and inverted in many digits."""
    v, source, line = p.velocity, experiment.source, experiment.domain == "line"

    def transform(s):
        q, load = uptake(p, s)
        root = mp.sqrt(v**2 + 4 * p.k_beta * (q + p.decay))
        down, up = (v - root) / (2 * p.k_beta), (v + root) / (2 * p.k_beta)
        slope = down if x >= 0 else up
        shape = mp.exp(slope * x) * (1 - p.k_beta * slope / v if experiment.concentration == "flux" else 1)
        if line and source == "pulse":
            return shape / root
        if line:
            fed = shape * up / (up - down) if x >= 0 else 1 + shape * down / (up - down)
        else:
            fed = shape / (1 - p.k_beta * down / v if experiment.inlet == "flux" else 1)
        if source == "flush":
            return (1 - fed) * load / (q + p.decay)
        return fed / (v if source == "pulse" else s)

    def invert(function, time):
        return mp.invertlaplace(function, time, method="talbot") if time > 0 else 0

    with mp.workdps(digits):
        if not experiment.duration:
            return float(invert(transform, t))
        lasting = transform if source == "step" else lambda s: transform(s) / (s * experiment.duration)
        return float(invert(lasting, t) - invert(lasting, t - experiment.duration))


def mode_by_talbot(p, theta, t, loaded=False, nodes=32):
    """A mode after a unit impulse, or from a load of 1 if there is no delay. `theta` may be complex.

    Each delay that has passed adds a term, which is inverted on Talbot's contour in 30 digits.
    """
    with mp.workdps(30):
        total = 0
        for j in range(math.ceil(t / p.tau) if p.tau else 1):
            since = mp.mpf(t) - j * mp.mpf(p.tau)
            radius = 2 * nodes / (5 * since)
            for angle in (mp.pi * (k + 0.5) / nodes for k in range(-nodes, nodes)):
                cot = mp.cot(angle)
                s = radius * angle * (cot + 1j)
                q, load = uptake(p, s, memory=not p.tau)
                value = (load if loaded else 1) * (-power_law(p, s)) ** j / (q + p.decay + theta) ** (j + 1)
                slope = 1 + 1j * (angle * (1 + cot**2) - cot)
                total += radius / (2 * nodes) * slope * mp.exp(s * since) * value
        return complex(total)
