"""The Mittag-Leffler function and its delayed form (the paper's definitions 2.4 and 2.5), in plain NumPy."""

import math
from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from rfaded_jax.model.errors import InputError
from rfaded_jax.solvers.paper.arguments import finite_array, finite_number, whole_number
from rfaded_jax.solvers.paper.contour import DEPTH, MAX_TURNS, invert, octaves


def mittag_leffler(z: ArrayLike, alpha: float, beta: float = 1.0) -> Any:
    """E_{alpha,beta}(z), the sum over k >= 0 of z^k / Gamma(alpha k + beta).

    Near the origin this is the sum itself. Elsewhere it is Garrappa's contour integral (2015), from
    pymittagleffler. It computes in float64, and JAX cannot trace it.

    Args:
        z: Real or complex numbers, of any shape.
        alpha: The order, > 0.
        beta: The second parameter, > 0.

    Returns:
        A NumPy array of the shape of `z`, real where `z` is.
    """
    from pymittagleffler import GarrappaMittagLeffler
    from scipy.special import gammaln, rgamma

    points = finite_array("z", z, kinds="iufc")
    alpha, beta = finite_number("alpha", alpha, above=0), finite_number("beta", beta, above=0)
    if alpha == beta == 1 and (points.real < 700).all():
        return np.exp(points)[()]
    values = np.zeros(points.shape, dtype=complex)

    # Within this radius the terms hardly grow, so they cannot cancel.
    radius = (beta + 2) ** alpha
    near = np.abs(points) <= radius
    k = np.arange(math.ceil((2 * beta + 40) / alpha) + 2)
    scaled = np.exp(k * math.log(radius) - gammaln(alpha * k + beta))
    values[near] = np.polynomial.polynomial.polyval(points[near] / radius, scaled)

    # The contour loses digits as beta rises, so start low: E_{a,b+a} = (E_{a,b} - 1 / Gamma(b)) / z.
    # The library's other entry point has closed forms that are wrong at alpha = 3.
    far, steps = points[~near], max(math.ceil((beta - 1) / alpha) - 1, 0)
    contour = GarrappaMittagLeffler()
    climbed = np.array([contour.evaluate(complex(v), alpha, beta - steps * alpha) for v in far], complex)
    if not np.isfinite(climbed).all():
        bad = far[~np.isfinite(climbed)][0]
        raise InputError(f"The Mittag-Leffler function overflows at z = {bad:g}. Give a smaller z.")
    for step in range(steps, 0, -1):
        climbed = (climbed - rgamma(beta - step * alpha)) / far
    values[~near] = climbed
    return (values if np.iscomplexobj(points) else values.real)[()]


def delayed_mittag_leffler(
    t: ArrayLike, alpha: float, beta: float = 1.0, *, rate: float, tau: float, m: int = 0
) -> Any:
    """The delayed Mittag-Leffler function G_{alpha,beta}^{rate,tau,m}(t) of the paper's definition 2.5:

        sum over j >= 0 of C(j + m, j) rate^j (t - (m + j) tau)^(e - 1) / Gamma(e),

    with e = alpha (m + j) + beta, over the terms with t > (m + j) tau. Its Laplace transform is
    s^(alpha - beta) exp(-m s tau) / (s^alpha - rate exp(-s tau))^(m + 1), which is inverted where the
    sum is long or cancels. It computes in float64, and JAX cannot trace it.

    Args:
        t: Times, of any shape. The function is 0 up to and at t = m tau.
        alpha: The order, > 0.
        beta: The second parameter, > 0.
        rate: The paper's lambda, a real number in time^-alpha.
        tau: The delay, >= 0. With tau = m = 0 the result is t^(beta - 1) E_{alpha,beta}(rate t^alpha).
        m: A whole number >= 0.

    Returns:
        A NumPy array of the shape of `t`.
    """
    times = finite_array("t", t)
    alpha, beta = finite_number("alpha", alpha, above=0), finite_number("beta", beta, above=0)
    rate, tau = finite_number("rate", rate), finite_number("tau", tau, at_least=0)
    m = whole_number("m", m, at_least=0)
    age = times.ravel() - m * tau
    values = np.zeros(age.shape)
    for span, chosen in octaves(age):
        with np.errstate(over="ignore", invalid="ignore"):
            part, error = _sum(age[chosen], alpha, beta, rate, tau, m)
            if not (error < 1e-11 * np.abs(part)).all():
                other, other_error = _invert(age[chosen], alpha, beta, rate, tau, m)
                part, error = np.where(error < other_error, part, other), np.fmin(error, other_error)
        first_term = math.exp((alpha * m + beta - 1) * math.log(span) - math.lgamma(alpha * m + beta))
        if not (np.isfinite(part) & (error <= 1e-8 * np.maximum(np.abs(part), 1e-3 * first_term))).all():
            raise InputError(
                f"The delayed Mittag-Leffler function overflows or cancels near t = {span + m * tau:g}. "
                "Give earlier times or a smaller rate."
            )
        values[chosen] = part
    return values.reshape(times.shape)[()]


def _sum(
    age: np.ndarray, alpha: float, beta: float, rate: float, tau: float, m: int
) -> tuple[np.ndarray, np.ndarray]:
    """The defining sum at t = age + m tau, and an estimate of its error."""
    from scipy.special import gammaln, xlogy

    j = np.arange(min(age.max() / tau + 2, 2000) if tau else 2000)
    left, order = age[:, None] - j * tau, alpha * (m + j) + beta
    log_factor = gammaln(j + m + 1) - gammaln(j + 1) - gammaln(m + 1) + xlogy(j, abs(rate)) - gammaln(order)
    sizes = np.where(left > 0, np.exp(log_factor + xlogy(order - 1, left)), 0.0)
    unfinished = np.where(sizes[:, -1] > 1e-17 * sizes.max(axis=1), np.inf, 0.0)
    return sizes @ np.sign(rate) ** j, 1e-14 * sizes.sum(axis=1) + unfinished


def _invert(
    age: np.ndarray, alpha: float, beta: float, rate: float, tau: float, m: int
) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of the transform at one octave of ages, and an estimate of its error."""
    from scipy.special import wrightomega

    span = age.max()
    # Every pole solves alpha log s + s tau = log(rate), and the principal logarithm gives the rightmost.
    log_root = np.log(complex(rate)) / alpha if rate else complex(-700)
    root = alpha / tau * wrightomega(log_root + math.log(tau / alpha)) if tau else np.exp(log_root)
    on_sheet = abs(log_root.imag - root.imag * tau / alpha) < math.pi
    height = np.exp(log_root.real + DEPTH / age.min() * tau / alpha)
    if rate < 0 and height * tau < (1 - alpha) * math.pi:
        height = 0.0  # The imaginary part of that equation has no solution so low.
    if height * span > MAX_TURNS:
        return np.full(age.shape, np.nan), np.full(age.shape, np.inf)
    values, error = invert(
        lambda s: s ** (alpha - beta) / (s**alpha - rate * np.exp(-s * tau)) ** (m + 1),
        age,
        abscissa=(max(root.real, 0.0) if on_sheet else 0.0) + m / span,
        height=height + m / span,
    )
    return values[:, 0], 10 * error
