"""Fick's law with memory, in reaches that follow one another.

In each reach the transform is load + a exp(-rate x) + b exp((rate + v / D) x). The concentration and its flux
are continuous at the junctions, and with them A D dc/dx, where the cross-section A is Q / v. The ratio of
that to c is carried upstream from the last reach, which has no end, in decaying exponentials only. The times
of one station share a Bromwich line, so the reaches are solved once for all of them.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from rfaded_jax.model.errors import InputError
from rfaded_jax.model.experiment import Experiment, amplitude_of
from rfaded_jax.model.params import Params, Terms, values_of
from rfaded_jax.model.reaches import River
from rfaded_jax.model.tracing import Scalar, is_exactly, is_traced
from rfaded_jax.solvers.exact import fickian
from rfaded_jax.solvers.exact.bromwich import Line, loss, plain_line, short_line, sink
from rfaded_jax.solvers.exact.inflow import slope_transform
from rfaded_jax.solvers.exact.quadrature import precision

_BLOCK = 16
_NODES_AT_ONCE = 2**19


def check_reaches(experiment: Experiment, params: Params, terms: Terms, *, spatial: bool) -> None:
    """Raise `InputError`, with the remedy, unless reaches can be solved. `spatial` readings are not local."""
    if not terms.fickian:
        raise InputError(
            "Reaches need beta = 2 and k_alpha = 0: the long jumps of fractional space terms would pass "
            "over a junction, and no one rule says whose coefficients they obey. Choose a Fickian model, "
            'such as "storage", "ade" or "memory".'
        )
    if spatial or not isinstance(experiment.domain, str) or not is_exactly(experiment.width, 0.0):
        raise InputError(
            "Reaches are solved on the open line or in a column, for a release and readings at points. "
            "Leave out the interval, the grid, the width, bins and cumulative mass."
        )
    if not is_traced(params.velocity) and np.min(params.velocity) <= 0:
        raise InputError("Reaches need a flow toward larger x. Give each a velocity above 0.")


class _Reaches(NamedTuple):
    """A row for each reach, and a column for each node s.

    Attributes:
        rate, peclet: Downstream the transform falls as exp(-rate x), and upstream faster by `peclet` = v / D.
        slope: (D / v) rate.
        load: s times the transform in a reach that is loaded to 1 and has no ends; None but for a flush.
    """

    rate: Array
    peclet: Array
    slope: Array
    load: Array | None


def reach_solution(
    experiment: Experiment,
    params: Params,
    river: River,
    x: Float[Array, " m"],
    t: Float[Array, "m n"],
    *,
    terms: Terms,
    level: int,
) -> Float[Array, "m n"]:
    """The readings at each of the places `x`, at its own row of times `t`.

    Each field of `params` is a scalar, or has an entry for each reach. Upstream of the release, the reach
    that holds it goes on. `mass` is per cross-section of the first reach.
    """
    starts = jnp.maximum(jnp.append(0.0, river.ends[:-1] - experiment.x0), 0.0)
    diluted = replace(params, decay=params.decay + params.velocity * river.dilution)
    read = partial(_station, experiment, diluted, terms, starts, jnp.asarray(river.flow), level)
    rows = x - experiment.x0, t - experiment.onset
    at_once = max(1, _NODES_AT_ONCE // (_nodes(level) * max(starts.size, 8)))
    if x.size <= at_once:
        signal = jax.vmap(read)(*rows)
    else:
        signal = jax.lax.map(jax.checkpoint(lambda row: read(*row)), rows, batch_size=at_once)
    return experiment.background + getattr(experiment, amplitude_of(experiment)) * signal


def _nodes(level: int) -> int:
    return 128 * 3**level


def _line(end: Scalar, growth: Scalar, level: int) -> Line:
    if level < 2 and precision() < 1e-10:
        return short_line(end, growth, _nodes(level), (1.25, 1.75)[level])
    return plain_line(end, growth, _nodes(level), level)


def _station(
    experiment: Experiment,
    params: Params,
    terms: Terms,
    starts: Array,
    flow: Array,
    level: int,
    x: Scalar,
    t: Array,
) -> Array:
    """The signal of a source of unit amplitude at x = t = 0."""
    given = values_of(params)
    varied = [
        name for name, value in given.items() if is_traced(value) or jnp.ndim(value) or name == "velocity"
    ]
    own = {name: jnp.broadcast_to(jnp.asarray(given[name], float), starts.shape) for name in varied}
    growth = jax.vmap(lambda one: fickian.growth(replace(params, **one), terms))(own).max()
    s, weights = _line(jnp.where(t.max() > 0, t.max(), 1.0), growth, level)

    source = "step" if experiment.source == "inflow" else experiment.source
    kind = Experiment(source, experiment.domain, experiment.inlet, experiment.concentration)
    shared = {name: value for name, value in given.items() if name not in own}
    values = _at_nodes(
        partial(_describe, kind, terms, shared), partial(_transform, kind), own, (starts, flow, x), s
    )
    # The load is taken out, as an inversion would round its jump at t = 0.
    load = (experiment.source == "flush") * (x >= 0)
    values -= load * ~_is_fed(experiment, x)
    # A mass that is released further down meets more water.
    values *= _source(experiment, own["velocity"][0] * flow[jnp.sum(starts <= 0) - 1] / flow[0], s) * weights
    # exp(s t) factors into a coarse and a fine part, which makes the sum a matrix product.
    age = jnp.maximum(t, 0.0)[:, None]
    fine = jnp.exp(age * (s[:_BLOCK] - s[0])[None, :]) @ values.reshape(-1, _BLOCK).T
    signal = jnp.sum((fine * jnp.exp(age * s[None, ::_BLOCK])).real, axis=1)
    return jnp.where(t > 0, signal + _fed(experiment, x, t), load)


def _describe(experiment: Experiment, terms: Terms, shared: dict, s: Array, own: dict) -> _Reaches:
    def describe(one: dict) -> _Reaches:
        p = Params(**shared, **one)
        q, lost = loss(p, terms, s), sink(p, terms)
        dispersion = p.k_beta + jax.lax.stop_gradient(precision() ** 2 * p.velocity**2 / jnp.abs(s[-1]))
        rate = 2 * q / (jnp.sqrt(p.velocity**2 + 4 * dispersion * q) + p.velocity)
        load = 1 - (p.decay + (lost(s) if lost else 0.0)) / q if experiment.source == "flush" else None
        return _Reaches(rate, p.velocity / dispersion, dispersion / p.velocity * rate, load)

    return jax.vmap(describe)(own)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _at_nodes(describe: Callable, transform: Callable, own: dict, places: tuple, s: Array) -> Array:
    return transform(describe(s, own), *places)


@partial(_at_nodes.defjvp, symbolic_zeros=True)
def _slopes(describe: Callable, transform: Callable, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """Each node depends only on its own column, so one reverse pass gives its slopes in all reaches."""
    (own, places, s), (changes, moves, _) = primals, tangents
    reaches = describe(s, own)
    # One column for each node, as the reverse pass would otherwise sum over them.
    spread = reaches._replace(peclet=reaches.peclet[:, None] + 0 * s[None, :])
    values, pull = jax.vjp(lambda each: transform(each, *places), spread)
    by, change = pull(jnp.ones_like(values))[0], jnp.zeros_like(values)
    for name in (name for name in own if not isinstance(changes[name], SymbolicZero)):
        local = jax.jvp(
            lambda v, name=name: describe(s, own | {name: v}), (own[name],), (jnp.ones_like(own[name]),)
        )[1]
        slopes = by.rate * local.rate + by.slope * local.slope + by.peclet * local.peclet[:, None]
        change += changes[name] @ (slopes if by.load is None else slopes + by.load * local.load)
    if not all(isinstance(move, SymbolicZero) for move in moves):
        moves = tuple(
            0 * at if isinstance(by, SymbolicZero) else by for at, by in zip(places, moves, strict=True)
        )
        change += jax.jvp(partial(transform, reaches), places, moves)[1]
    return values, change


def _transform(experiment: Experiment, reaches: _Reaches, start: Array, flow: Array, x: Scalar) -> Array:
    """The reading at x for incoming water at 1, less what `_fed` adds. Each reach begins at its `start`."""
    flux, count = experiment.concentration == "flux", start.size
    first = jnp.sum(start <= 0) - 1
    here = jnp.maximum(jnp.sum(start < x) - 1, first)
    # The last reach sends nothing back, whatever its length.
    length, peclet = jnp.append(jnp.diff(start), 0.0)[:, None], reaches.peclet.reshape(count, -1)
    loaded = reaches.load is not None

    def upstream(state: tuple, row: tuple) -> tuple[tuple, tuple]:
        """Where a reach begins, -(D / v) dc/dx = ratio c + offset."""
        (ratio, offset), (slope, fall, fade, load, grows) = state, row
        ratio, offset = grows * ratio, grows * offset if loaded else None
        per = 1 / (1 + slope + ratio)
        echo = (slope - ratio) * per
        gain = 1 / (1 + echo * fall * fade)
        before = (slope - echo * fall * fade * (1 + slope)) * gain
        if not loaded:
            return (before, None), (echo, gain, None)
        push = -(offset + ratio * load) * per
        return (before, -(before + 1 + slope) * push * fade - before * load), (echo, gain, push)

    fall = jnp.exp(-reaches.rate * length)
    fade = fall * jnp.exp(-peclet * length)
    last = reaches.slope[-1], None if reaches.load is None else -reaches.slope[-1] * reaches.load[-1]
    grows = jnp.where(jnp.arange(count) < first, 1.0, jnp.append(flow[1:] / flow[:-1], 1.0))
    rows = reaches.slope, fall, fade, reaches.load, grows
    (ratio, offset), (echo, gain, push) = jax.lax.scan(upstream, last, rows, reverse=True)

    inlet, offset, slope = 1.0 - loaded, jnp.zeros(()) if offset is None else offset, reaches.slope[first]
    held = experiment.source in ("step", "inflow")
    if experiment.domain == "line":
        c = entering = (inlet * (1 + slope * held) - offset) / (ratio + 1 + slope)
    else:
        c = entering = (inlet - offset) / (1 + ratio) if experiment.inlet == "flux" else inlet + 0 * ratio

    # A reach upstream of x is read at its end, and the one that holds x is read there.
    into = jnp.maximum(x - start[here], 0.0)
    left = jnp.maximum(length[here] - into, 0.0)
    down = jnp.exp(-reaches.rate[here] * into) * (1 + reaches.slope[here] * flux)
    up = jnp.exp(-(reaches.rate[here] + peclet[here]) * left) * (-reaches.slope[here] if flux else 1.0)
    number = jnp.arange(count)[:, None]
    down, up = jnp.where(number == here, down, fall), jnp.where(number == here, up, 1.0)
    through = jnp.where(number > here, 1.0, (down + echo * fall * up) * gain)
    gained = None
    if reaches.load is not None:
        gained = reaches.load - (reaches.load + push * fade) * through + push * up
        gained = jnp.where(number > here, 0.0, gained)

    def downstream(c: Array, row: tuple) -> tuple[Array, None]:
        return c * row[0] + (row[1] if loaded else 0.0), None

    c = jax.lax.scan(downstream, c, (through, gained))[0]
    if experiment.domain == "column":
        return jnp.where(_is_fed(experiment, x), 0.0, c)
    behind = jnp.exp((reaches.rate[first] + peclet[first]) * jnp.minimum(x, 0.0))
    return jnp.where(x < 0, (entering - held) * behind * (-slope if flux else 1.0), c)


def _source(experiment: Experiment, velocity: Scalar, s: Array) -> Array:
    """The transform of the concentration of the incoming water."""
    if experiment.inflow is not None:
        clock, levels = map(jnp.asarray, experiment.inflow)
        return (levels[0] - experiment.background + slope_transform(clock - clock[0], levels, s)) / s
    if is_exactly(experiment.duration, 0.0):
        return 1 / velocity if experiment.source == "pulse" else 1 / s
    lasts = experiment.duration > 0
    duration = jnp.where(lasts, experiment.duration, 1.0)
    ended = -jnp.expm1(-s * duration) / s
    if experiment.source == "step":
        return jnp.where(lasts, ended, 1 / s)
    return jnp.where(lasts, ended / duration, 1 - s * experiment.duration / 2) / velocity


def _is_fed(experiment: Experiment, x: Scalar) -> Scalar:
    """Whether the incoming water itself is read, whose corners an inversion would round."""
    if experiment.domain == "line":
        return x < 0
    return (x <= 0) & ((experiment.inlet == "flux") == (experiment.concentration == "flux"))


def _fed(experiment: Experiment, x: Scalar, t: Array) -> Array:
    if experiment.inflow is not None:
        clock, levels = map(jnp.asarray, experiment.inflow)
        incoming = jnp.interp(t, clock - clock[0], levels) - experiment.background
    elif experiment.source == "flush":
        return jnp.where(_is_fed(experiment, x) | (x < 0), 0.0, 1.0)
    else:
        incoming = (experiment.source == "step") * ((experiment.duration == 0) | (t <= experiment.duration))
    return jnp.where(_is_fed(experiment, x), incoming, 0.0)
