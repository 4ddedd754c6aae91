"""Fick's law with memory, in reaches that follow one another.

In each reach the transform is load + a exp(-rate x) + b exp((rate + v / D) x). The concentration and its flux
are continuous at the junctions, and with them A D dc/dx, where the cross-section A is Q / v. The ratio of
that to c is carried upstream from the last reach, which has no end, in decaying exponentials only.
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
from rfaded_jax.model.experiment import Experiment
from rfaded_jax.model.params import Params, Terms, values_of
from rfaded_jax.model.reaches import River
from rfaded_jax.model.tracing import Scalar, is_exactly, is_traced
from rfaded_jax.solvers.exact import fickian
from rfaded_jax.solvers.exact.bromwich import loss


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


def through_reaches(
    experiment: Experiment, params: Params, terms: Terms, river: River, x: Scalar, s: Array
) -> Array:
    """The transfer to the distance x from the release, for a unit of the source or of the load.

    Each field of `params` is a scalar, or has an entry for each reach. Upstream of the release, the reach
    that holds it goes on. Where the incoming water itself is read, that is left out.
    """
    starts, kind = starts_of(experiment, river), _kind(experiment)
    shared, own = apart(diluted(params, river), starts.size)
    describe, places = partial(_describe, kind, terms, shared), (starts, jnp.asarray(river.flow), x)
    return released(experiment, params, river) * _at_nodes(
        describe, partial(_transform, kind), own, places, s
    )


def exponents(
    experiment: Experiment, params: Params, terms: Terms, river: River, x: Array, s: Array
) -> Float[Array, "stations parts"]:
    """The logarithm of a release's transfer to each distance x >= 0: its real and then its imaginary parts.

    The transfer itself turns with the travel time and soon underflows. This varies slowly along the nodes s.
    """
    starts, kind, flow = starts_of(experiment, river), _kind(experiment), jnp.asarray(river.flow)
    shared, own = apart(diluted(params, river), starts.size)
    reaches = _describe(kind, terms, shared, s, own)
    factor = jax.vmap(lambda at: _transform(kind, reaches, starts, flow, at, falling=False))(x)
    logs = jnp.log(1e-100 + factor * released(experiment, params, river))
    passed = jnp.diff(jnp.minimum(jnp.append(starts, jnp.inf)[None], x[:, None]))
    falls = passed @ jnp.hstack([reaches.rate.real, reaches.rate.imag])
    return jnp.hstack([logs.real, logs.imag]) - falls


def released(experiment: Experiment, params: Params, river: River) -> Scalar:
    """The level of incoming water that a unit of the source amounts to."""
    if experiment.source != "pulse":
        return 1.0
    # `mass` is per cross-section of the first reach. Released further down, it meets more water.
    flow, first = jnp.asarray(river.flow), jnp.sum(starts_of(experiment, river) <= 0) - 1
    return flow[0] / (jnp.ravel(params.velocity)[0] * flow[first])


def _kind(experiment: Experiment) -> Experiment:
    source = "step" if experiment.source == "inflow" else experiment.source
    return Experiment(source, experiment.domain, experiment.inlet, experiment.concentration)


def starts_of(experiment: Experiment, river: River) -> Array:
    """How far below the release each reach begins."""
    return jnp.maximum(jnp.append(0.0, river.ends[:-1] - experiment.x0), 0.0)


def diluted(params: Params, river: River) -> Params:
    """The parameters, with the growth of the discharge as a loss."""
    return replace(params, decay=params.decay + params.velocity * river.dilution)


def apart(params: Params, count: int) -> tuple[dict, dict]:
    """The fields that are known to hold in all reaches; and the others, with an entry for each."""
    given = values_of(params)
    varied = [name for name, v in given.items() if is_traced(v) or jnp.ndim(v) or name == "velocity"]
    own = {name: jnp.broadcast_to(jnp.asarray(given.pop(name), float), (count,)) for name in varied}
    return given, own


def is_fed(experiment: Experiment, x: Scalar) -> Scalar:
    """Whether the incoming water itself is read, whose corners an inversion would round."""
    if experiment.domain == "line":
        return x < 0
    return (x <= 0) & ((experiment.inlet == "flux") == (experiment.concentration == "flux"))


def _describe(experiment: Experiment, terms: Terms, shared: dict, s: Array, own: dict) -> _Reaches:
    def describe(one: dict) -> _Reaches:
        p = Params(**shared, **one)
        q = loss(p, terms, s)
        dispersion, rate = fickian.spreading(p, p.velocity, q), fickian.roots(p, p.velocity, q)[1]
        load = fickian.retained(p, terms, s, q) if experiment.source == "flush" else None
        return _Reaches(rate, p.velocity / dispersion, dispersion / p.velocity * rate, load)

    return jax.vmap(describe)(own)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _at_nodes(describe: Callable, transform: Callable, own: dict, places: tuple, s: Array) -> Array:
    return transform(describe(s, own), *places)


@partial(_at_nodes.defjvp, symbolic_zeros=True)
def _slopes(describe: Callable, transform: Callable, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """Each node depends only on its own column, so one reverse pass gives its slopes in all reaches."""
    (own, places, s), (changes, moves, _) = primals, tangents
    reaches, along = jax.linearize(partial(describe, s), own)
    # One column for each node, as the reverse pass would otherwise sum over them.
    spread = reaches._replace(peclet=reaches.peclet[:, None] + 0 * s[None, :])
    values, pull = jax.vjp(lambda each: transform(each, *places), spread)
    by, change = pull(jnp.ones_like(values))[0], jnp.zeros_like(values)
    if moved := [name for name in own if not isinstance(changes[name], SymbolicZero)]:
        local = jax.vmap(along)(
            {k: jnp.outer(np.array(moved) == k, jnp.ones_like(v)) for k, v in own.items()}
        )
        slopes = by.rate * local.rate + by.slope * local.slope + by.peclet * local.peclet[..., None]
        slopes = (slopes if by.load is None else slopes + by.load * local.load).reshape(-1, s.size)
        parts = jnp.concatenate([changes[name] for name in moved]) @ jnp.hstack([slopes.real, slopes.imag])
        change = jax.lax.complex(*jnp.split(parts, 2))
    if not all(isinstance(move, SymbolicZero) for move in moves):
        moves = tuple(
            0 * at if isinstance(by, SymbolicZero) else by for at, by in zip(places, moves, strict=True)
        )
        change += jax.jvp(partial(transform, reaches), places, moves)[1]
    return values, change


def _transform(
    experiment: Experiment, reaches: _Reaches, start: Array, flow: Array, x: Scalar, falling: bool = True
) -> Array:
    """The reading at x for incoming water at 1. Each reach begins at its `start`.

    Without `falling`, which suits no load, exp(-rate distance) is left out for the way down to x.
    """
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
        entering = (inlet * (1 + slope * held) - offset) / (ratio + 1 + slope)
    else:
        entering = (inlet - offset) / (1 + ratio) if experiment.inlet == "flux" else inlet + 0 * ratio

    def onward(c: Array, row: tuple, down: Array, up: Array | float) -> Array:
        """From c where a reach begins to a reading that weighs its two waves by `down` and `up`."""
        fall, fade, load, echo, gain, push = row
        through = (down + echo * fall * up) * gain
        return (c - load - push * fade) * through + load + push * up if loaded else c * through

    # Neither sweep depends on x, so all stations share them.
    waves = fall if falling else jnp.ones_like(fall), fade, reaches.load, echo, gain, push
    begins = jax.lax.scan(lambda c, row: (onward(c, row, row[0], 1.0), c), entering, waves)[1]
    into = jnp.maximum(x - start[here], 0.0)
    left, rate, own = jnp.maximum(length[here] - into, 0.0), reaches.rate[here], reaches.slope[here]
    down = (jnp.exp(-rate * into) if falling else 1.0) * (1 + own * flux)
    up = jnp.exp(-((1 if falling else 2) * rate + peclet[here]) * left) * (-own if flux else 1.0)
    c = onward(begins[here], jax.tree.map(lambda each: each[here], waves), down, up)
    if experiment.domain == "column":
        return jnp.where(is_fed(experiment, x), 0.0, c)
    behind = jnp.exp((reaches.rate[first] + peclet[first]) * jnp.minimum(x, 0.0))
    return jnp.where(x < 0, (entering - held) * behind * (-slope if flux else 1.0), c)
