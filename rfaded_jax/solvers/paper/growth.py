"""How fast the delay equation itself can grow.

Mode k behaves like exp(s t), where R s + k_gamma s^gamma exp(-s tau) + theta(k) = 0. With z = s tau,

    z + c = -a z^gamma exp(-z),    a = k_gamma tau^(1 - gamma) / R,    c = theta(k) tau / R.

Its logarithm, z + log(z + c) - gamma log z = log a + i pi (2 j + 1), has at most one root with
Re z > 0 for each integer j, because the derivative of its left side has a positive real part there.
The modulus alone gives a smooth upper bound on Re z, and shows which few j can hold the largest root.
That bound also holds with storage zones and tempering, whose roots `growth_rates` finds.
"""

import math
from collections.abc import Callable, Iterator

import jax
import numpy as np
from jaxtyping import ArrayLike, Complex, Float

from rfaded_jax.model.experiment import Experiment
from rfaded_jax.model.memory import memory_of
from rfaded_jax.model.params import Params, Terms
from rfaded_jax.model.problem import Problem
from rfaded_jax.solvers.exact.roots import growth_rates
from rfaded_jax.solvers.paper.arguments import finite_array, plain_params

# Beyond this |c| rounding spoils the phase of a root, and the roots lie so close that the bound is reached.
_DENSE = 1e8
_BATCH = 512

_compiled_rates = jax.jit(growth_rates, static_argnums=1)


def symbol(params: Params, k: Float[np.ndarray, " n"]) -> Complex[np.ndarray, " n"]:
    """theta(k), in 1 / time, for concrete parameters and wavenumbers k >= 0."""
    lean = 0.0 if params.beta == 2 else params.skew * math.tan(math.pi * params.beta / 2)
    spread = params.k_alpha * k**params.alpha + params.k_beta * k**params.beta * (1 - 1j * lean)
    return spread - 1j * params.velocity * k + params.decay


def growth_rate(params: Params, wavenumbers: ArrayLike | None = None) -> float:
    """The largest Re s over the roots of q(s) + theta(k) = 0, for concrete parameters.

    Args:
        params: The coefficients and orders.
        wavenumbers: The k to look at, in 1 / length. None is the open line: every k.

    Returns:
        The rate in 1 / time, so that the fastest mode grows like exp(rate t); 0.0 where nothing grows.
        It is infinite where ever shorter waves grow ever faster: on the open line with drift and a
        delay, where k_beta = 0 and the alpha term is absent or of lower order than gamma.
    """
    p = plain_params(params, "The growth rate")
    if p.k_gamma == 0 or p.tau == 0:
        return 0.0
    log_a = math.log(p.k_gamma) + (1 - p.gamma) * math.log(p.tau) - math.log(p.retardation)

    def scaled(k: np.ndarray) -> np.ndarray:
        c = symbol(p, k) * (p.tau / p.retardation)
        return c.real - 1j * np.abs(c.imag)  # Conjugating c conjugates the roots.

    def bound(k: np.ndarray) -> np.ndarray:
        return _bound(scaled(k), log_a, p.gamma)[0]

    in_paper = all(term.in_paper for term in memory_of(vars(p)))

    def largest(k: np.ndarray) -> np.ndarray:
        if in_paper:
            return _largest_root(scaled(k), log_a, p.gamma)
        # Batches of one size share one compilation.
        batches = np.pad(symbol(p, k), (0, -k.size % _BATCH)).reshape(-1, _BATCH)
        with jax.enable_x64():
            return np.ravel([_compiled_rates(p, Terms.of(p), theta) for theta in batches])[: k.size] * p.tau

    if wavenumbers is not None:
        k = np.abs(finite_array("wavenumbers", wavenumbers)).ravel()
        return float(largest(k).max(initial=0.0)) / p.tau
    if p.velocity != 0 and p.k_beta == 0 and (p.k_alpha == 0 or p.alpha < p.gamma):
        return math.inf

    k = _every_scale(p)
    possible = np.flatnonzero(bound(k))
    if not possible.size:
        return 0.0
    if not in_paper:
        # With zones or tempering the fastest root may be far from the bound's peak: scan wherever it is above
        # 0.
        close = np.geomspace(k[max(possible[0] - 1, 1)], k[min(possible[-1] + 1, k.size - 1)], 4 * _BATCH - 1)
        return _climb(largest, np.append(0.0, close), rounds=3)[1] / p.tau
    # With drift the roots touch the bound once in each turn of Im c, so look closely around its peak.
    peak = _climb(bound, k, rounds=2)[0]
    slope = abs(np.diff(scaled(peak * np.array([1.0, 1.001])).imag)[0]) / 0.001
    near = peak * (1 + np.linspace(-1, 1, 97) * 4 * math.pi / max(slope, 4 * math.pi))
    return _climb(largest, np.union1d(k, near), rounds=3)[1] / p.tau


def growth_warnings(setting: Experiment | Problem, params: Params, latest: float) -> Iterator[str]:
    """Whether the delay equation itself has growing modes. `latest` is the last time that is read."""
    bounded = not isinstance(setting.domain, str)
    modes = np.arange(1, 2001) * math.pi / np.ptp(setting.domain) if bounded else None
    rate = growth_rate(params, modes)
    if rate > 0:
        age = latest - (0.0 if isinstance(setting, Problem) else setting.onset)
        pace = f"by a factor e in a time of {1 / rate:.3g}, while the readings span {age:.3g}"
        yield (
            "At these values the delay equation has growing modes: they grow "
            f"{pace if math.isfinite(rate) else 'the faster the shorter they are'}. "
            "The solution can oscillate and turn negative, so do not extrapolate it."
        )


def _every_scale(p: Params) -> np.ndarray:
    """Wavenumbers at which each term of theta tau / R runs from negligible to overwhelming."""
    levels = np.log(10) * np.concatenate([np.arange(-4, 4, 0.125), np.arange(4, 60)])
    terms = [(p.k_alpha, p.alpha), (p.k_beta, p.beta), (abs(p.velocity), 1.0)]
    unit = math.log(p.tau / p.retardation)
    logs = [(levels - math.log(size) - unit) / order for size, order in terms if size > 0]
    last = min([300.0, *(row[-1] for row in logs)])
    log_k = np.concatenate([[-np.inf], *logs])
    return np.unique(np.exp(log_k[log_k <= last]))


def _climb(f: Callable[[np.ndarray], np.ndarray], k: np.ndarray, rounds: int) -> tuple[float, float]:
    """Where `f` is largest, and its value: refine the three best local maxima on the sorted points `k`."""
    values = f(k)
    padded = np.pad(values, 1, constant_values=-1.0)
    tops = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
    tops = tops[np.argsort(-values[tops], kind="stable")[:3]]
    points, rows = np.tile(k, (len(tops), 1)), np.arange(len(tops))
    for _ in range(rounds):
        low, high = (points[rows, np.clip(tops + side, 0, points.shape[1] - 1)] for side in (-1, 1))
        middle = points[rows, tops]
        points = np.hstack([np.linspace(low, middle, 8, False, axis=1), np.linspace(middle, high, 9, axis=1)])
        values = f(points.ravel()).reshape(points.shape)
        tops = values.argmax(axis=1)
    return float(points.flat[values.argmax()]), float(values.max())


def _bound(c: np.ndarray, log_a: float, gamma: float) -> tuple[np.ndarray, np.ndarray]:
    """The rightmost point x + i y, with x >= 0, of the curve |z + c| = a |z|^gamma exp(-Re z)."""
    loss, turn = c.real + 1e-100, -c.imag
    x = np.maximum(log_a + gamma * np.log(turn + 4), 0) + 1
    y = turn + loss + x + math.pi
    for _ in range(9):
        real = x + loss
        for _ in range(2):  # The y at which |z|^gamma / |z + c| peaks. No root has |y| < pi / 2.
            linear = turn + x**2 / y
            gap = 2 * gamma * real**2 / (linear + np.sqrt(linear**2 + 4 * gamma * (1 - gamma) * real**2))
            gap = np.maximum(gap, math.pi / 2 - turn)
            y = turn + gap
        distance, modulus = real**2 + gap**2, x**2 + y**2
        excess = x + (np.log(distance) - gamma * np.log(modulus)) / 2 - log_a
        slope = 1 + real / distance - gamma * x / modulus
        # Newton's step in log(Re(z + c)), in which the equation is close to convex.
        x = np.maximum(x + real * np.expm1(np.minimum(-excess / (slope * real), 3.0)), 0)
    return x, y


def _largest_root(c: np.ndarray, log_a: float, gamma: float) -> np.ndarray:
    """For each c, with Im c <= 0, the largest Re z of a root, or 0."""
    from scipy.special import wrightomega

    x, y = _bound(c, log_a, gamma)
    open_ = (x > 0) & (np.abs(c) < _DENSE)
    j = np.maximum(np.round(y[open_, None] / (2 * math.pi) - 0.5) + np.array([-1, 0, 1]), 0)
    phase = math.pi * np.hstack([2 * j + 1, -2 * j - 1])
    shift = c[open_, None]
    z = x[open_, None] + 1j * phase
    for _ in range(5):
        inside = np.maximum(z.real, 0) + 1j * np.copysign(np.maximum(np.abs(z.imag), 1.0), phase)
        w = wrightomega(log_a + gamma * np.log(inside) + shift + 1j * phase)
        derivative = np.where(w.real > 0, gamma / inside * w / (1 + np.abs(w.real) + 1j * w.imag), 0)
        z = inside + (w - shift - inside) / (1 - derivative)
    x[open_] = np.maximum(z.real.max(axis=1), 0)
    return x
