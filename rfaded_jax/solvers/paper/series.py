"""The analytical solution of the paper's section 3: a sine series whose coefficients obey delay equations.

With V the straight line between the boundary values, the space operator acts on u - V, so the sine
coefficient B of u itself obeys

    R B' + k_gamma D^gamma[B(t - tau)] + (theta + decay) B = f_n + theta V_n,

which needs no derivative of the boundary values. With K the response of that equation to an impulse, M
its response to a step under D^gamma, and h(t) the history's B(t - tau) on (0, tau) and 0 outside,

    B(t) = B(0) K(t) + integral of K(t - p) (f_n + theta V_n)(p) / R dp - integral of M(t - p) dh(p).

The last integral counts the jump of h at 0 for Riemann-Liouville, and leaves it out for Caputo.
"""

import math
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike, Float

from rfaded_jax.model.errors import InputError
from rfaded_jax.model.params import Params, Terms
from rfaded_jax.model.problem import Problem
from rfaded_jax.model.tracing import is_traced
from rfaded_jax.solvers.paper.arguments import finite_array, finite_number, paper_params, whole_number
from rfaded_jax.solvers.paper.contour import gauss
from rfaded_jax.solvers.paper.growth import growth_rate, symbol
from rfaded_jax.solvers.paper.mode_response import SineModes
from rfaded_jax.solvers.paper.piecewise import approximate, convolve

_BLOCK = 64
_Coefficients = Callable[[Float[np.ndarray, " nt"]], Float[np.ndarray, "nt modes"]]


def analytical_solution(
    problem: Problem, params: Params, x: ArrayLike, t: ArrayLike, *, modes: int = 128
) -> Float[np.ndarray, "nt nx"]:
    """Sum the sine series that solves `problem`, for any history, source and boundary values.

    A sine series solves the problem with `laplacian="spectral"`. That is also the Riesz problem only
    for Fick's law (beta = 2, k_alpha = 0); any other Riesz problem is refused, as are drift and skew.
    Each term is accurate to about 1e-10 of the solution's size, and a warning says when more terms are
    needed. The data are sampled adaptively, which can miss a pulse shorter than max(t) / 300.
    This is a reference in NumPy and float64, which JAX cannot trace.

    Args:
        problem: What is solved. The source may have an integrable singularity at t = 0.
        params: The coefficients and orders.
        x: Positions in the domain.
        t: Times >= 0, in any order.
        modes: How many terms are summed.

    Returns:
        u, of shape (len(t), len(x)).
    """
    p = paper_params(params, "The analytical solution")
    start, end = (finite_number("domain", edge) for edge in problem.domain)
    x, t = _within("x", x, start, end), _within("t", t, 0.0, math.inf)
    wavenumbers = np.arange(1, whole_number("modes", modes, at_least=1) + 1) * math.pi / (end - start)
    _require_sine_series(problem, p)

    def line(times: np.ndarray) -> np.ndarray:
        """The sine coefficients of V."""
        left, right = _boundary_values(problem, times)
        return (left - right * np.cos(wavenumbers * (end - start))) * 2 / (wavenumbers * (end - start))

    with jax.enable_x64(True):
        fraction = np.clip((x - start) / (end - start), 0, 1)
        left, right = _boundary_values(problem, t)
        u = left * (1 - fraction) + right * fraction
        if t.max() > 0:
            coefficients = _coefficients(problem, p, wavenumbers, line, t) - line(t)
            sines = np.sin(wavenumbers[:, None] * (x - start)) * (fraction % 1 > 0)
            u = u + coefficients @ sines
            _warn_if_truncated(coefficients[t > 0], u[t > 0])
        if t.min() == 0:
            u[t == 0] = _evaluate(_initial(problem), "initial profile", x)
    return u


def _within(name: str, values: ArrayLike, low: float, high: float) -> np.ndarray:
    points = np.atleast_1d(finite_array(name, values))
    if points.ndim > 1 or not points.size:
        raise InputError(f"{name} has shape {points.shape}. Give a number or a flat list of them.")
    slack = 1e-6 * (high - low) if math.isfinite(high) else 0.0  # A float32 grid overshoots its ends.
    outside = points[(points < low - slack) | (points > high + slack)]
    if outside.size:
        raise InputError(f"{name} = {outside[0]:g} is out of range. Give values from {low:g} to {high:g}.")
    return points


def _require_sine_series(problem: Problem, p: Params) -> None:
    if problem.reaction is not None:
        raise InputError("A reaction couples the sines, so there is no series. Leave it out, or use `solve`.")
    fickian = p.k_alpha == 0 and (p.beta == 2 or p.k_beta == 0)
    if p.velocity != 0 or (Terms.of(p).skew and p.k_beta != 0):
        raise InputError(
            "Sines are not modes of an equation with drift or skew, so it has no such series. "
            "Set velocity and skew to 0, or use `solve`."
        )
    if problem.laplacian != "spectral" and not fickian:
        raise InputError(
            'The sine series solves the problem with laplacian="spectral", whose solution differs from the '
            'Riesz one unless beta = 2 and k_alpha = 0. Give Problem(laplacian="spectral"), or use `solve`.'
        )


def _coefficients(
    problem: Problem, p: Params, wavenumbers: np.ndarray, line: _Coefficients, t: np.ndarray
) -> Float[np.ndarray, "nt modes"]:
    """The sine coefficients of u."""
    t_end, theta = t.max(), symbol(p, wavenumbers).real
    growth = growth_rate(p, wavenumbers)
    if growth * t_end > 600:
        raise InputError(f"The solution grows like exp({growth:.3g} t), and overflows. Give earlier times.")
    if growth * t_end > 14:
        warnings.warn(
            f"The delay equation grows by a factor of {math.exp(growth * t_end):.0e} by t = {t_end:g}, "
            "and so does the rounding error in its data. Lower k_gamma or tau, or give earlier times.",
            stacklevel=3,
        )
    modes = SineModes(theta / p.retardation, p.k_gamma / p.retardation, p.gamma, p.tau, growth)
    project = _projection(problem, p, wavenumbers, t_end)
    initial = kick = project(lambda x, _: _initial(problem)(x), "initial profile", np.zeros(1))

    def forcing(times: np.ndarray) -> np.ndarray:
        total = (theta - p.decay) * line(times)
        return (total + project(problem.source, "source", times) if problem.source else total) / p.retardation

    result = np.zeros((len(t), len(theta)))
    if problem.source or problem.left or problem.right:
        # No polynomial follows a singular source down to 0, so its first instant becomes an impulse.
        instant = 1e-13 * t[t > 0].min()
        kick = initial + _first_instant(forcing, instant)
        # Fast modes respond weakly and are forced strongly: the weight lets one tolerance serve all.
        weight = 1 + modes.theta * t_end
        kernel = approximate(lambda u: modes.impulse(u) * weight, modes.edges(t_end), "response")
        edges = np.union1d(np.geomspace(instant, t_end, 24), np.linspace(instant, t_end, 33))
        data = approximate(lambda times: forcing(times) / weight, edges, "source or a boundary value")
        result += convolve(kernel, data, t)
    result += kick * modes.impulse(t)

    caputo = problem.time_derivative == "caputo"
    if p.k_gamma and p.tau == 0 and caputo:
        result += initial * modes.memory(t)
    if p.k_gamma and p.tau and problem.history:
        result -= _history_term(modes, lambda times: project(problem.history, "history", times), caputo, t)
    return result


def _first_instant(forcing: _Coefficients, instant: float) -> Float[np.ndarray, " modes"]:
    """The integral of `forcing` from 0 to `instant`, taken in log t and continued as a power of t."""
    logs, weights = gauss(np.array([0.0, 4, 12, 28, 60]))
    times = instant * np.exp(-np.append(logs, [59, 60]))
    values = forcing(times) * times[:, None]
    before, last = np.abs(values[-2:]).max(axis=1)
    if last > 0.999 * before:
        raise InputError("The source is not integrable at t = 0. Give one that grows more slowly than 1 / t.")
    return weights @ values[:-2] + (values[-1] / math.log(before / last) if last else 0.0)


def _history_term(modes: SineModes, history: _Coefficients, caputo: bool, t: np.ndarray) -> np.ndarray:
    """The integral of M(t - p) dh(p)."""
    tau, t_end = modes.tau, t.max()
    oldest, newest = history(np.array([-tau, 0.0]))
    data = approximate(lambda p: history(p - tau), np.linspace(0, min(tau, t_end), 17), "history")
    kernel = approximate(modes.memory, modes.edges(t_end), "response")
    total = convolve(kernel, data.derivative(), t) - newest * modes.memory(modes.age(t, 1))
    return total if caputo else total + oldest * modes.memory(t)


def _projection(
    problem: Problem, p: Params, wavenumbers: np.ndarray, t_end: float
) -> Callable[[Any, str, np.ndarray], Float[np.ndarray, "nt modes"]]:
    """Return what turns a function of (x, t) into sine coefficients, on panels that resolve the data."""
    start, end = problem.domain
    some = np.arange(1, 17) / 16

    def shapes(x: np.ndarray) -> np.ndarray:
        columns = [_evaluate(_initial(problem), "initial profile", x)[:, None]]
        for name, times in (("source", t_end * some), ("history", -p.tau * some)):
            if function := getattr(problem, name):
                columns.append(_evaluate(function, name, x[:, None], times[None]))
        return np.hstack(columns)

    # The ends are left out by a hair, because data may be singular there.
    hair = 1e-15 * max(abs(start), abs(end))
    even = np.linspace(start + hair, end - hair, max(len(wavenumbers) // 2, 32) + 1)
    x, weights = gauss(
        approximate(lambda x: _in_blocks(shapes, x), even, "initial profile, history or source").edges
    )
    basis = np.sin((x - start)[:, None] * wavenumbers) * weights[:, None] * 2 / (end - start)
    return lambda function, name, times: _in_blocks(
        lambda block: _evaluate(function, name, x[None], block[:, None]) @ basis, times
    )


def _initial(problem: Problem) -> Callable[[Any], Any]:
    history = problem.history
    return problem.initial or (lambda x: history(x, 0.0 * x) if history else 0.0)


def _boundary_values(problem: Problem, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The left and right values, as columns."""

    def column(name: str) -> np.ndarray:
        function = getattr(problem, name) or np.zeros_like
        return _in_blocks(lambda block: _evaluate(function, f"{name} boundary value", block), t)[:, None]

    return column("left"), column("right")


def _in_blocks(function: Callable[[np.ndarray], np.ndarray], points: np.ndarray) -> np.ndarray:
    """Call `function` on blocks of one length, because JAX compiles each operation anew for each shape."""
    padded = np.pad(points, (0, -len(points) % _BLOCK), mode="edge")
    return np.concatenate([function(block) for block in padded.reshape(-1, _BLOCK)])[: len(points)]


def _evaluate(function: Callable[..., Any], name: str, *points: np.ndarray) -> np.ndarray:
    value = function(*(jax.device_put(axis) for axis in points))
    if is_traced(value):
        raise InputError(f"The {name} is being traced. Call the analytical solution outside jit and grad.")
    values = np.broadcast_to(np.asarray(value, float), np.broadcast_shapes(*(axis.shape for axis in points)))
    if not np.isfinite(values).all():
        raise InputError(f"The {name} is not finite everywhere. Check it for division by zero or overflow.")
    return values


def _warn_if_truncated(coefficients: np.ndarray, u: np.ndarray) -> None:
    count = coefficients.shape[1]
    tail, size = np.abs(coefficients[:, (count + 1) // 2 :]).sum(axis=1).max(), np.abs(u).max()
    size = max(size, np.abs(coefficients).max())
    if tail > 1e-3 * size:
        warnings.warn(
            f"The sine series has not converged: the last half of its {count} terms add up to "
            f"{tail / size:.1%} of the solution. Raise `modes`.",
            stacklevel=3,
        )
