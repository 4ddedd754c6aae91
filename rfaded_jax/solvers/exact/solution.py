"""The exact method: readings of an experiment at scattered places and times."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from rfaded_jax.model.errors import InputError
from rfaded_jax.model.experiment import Experiment, amplitude_of
from rfaded_jax.model.params import Params, Terms
from rfaded_jax.model.tracing import Scalar, is_exactly, is_traced
from rfaded_jax.solvers.exact.duration import started
from rfaded_jax.solvers.exact.fourier_modes import TIMES, Snapshot, node_counts
from rfaded_jax.solvers.exact.inflow import changes_response
from rfaded_jax.solvers.exact.quadrature import Split, gauss, map_chunks, map_points
from rfaded_jax.solvers.exact.responses import Responses

_MOST_SNAPSHOTS = 12

_Reader = Callable[[Responses, Scalar, Scalar], Scalar]
_Points = tuple[Array, Array, Array]  # The places, the times, and which time each place is read at.


def check_supported(experiment: Experiment, terms: Terms, *, binned: bool, cumulative: bool) -> None:
    """Raise `InputError`, with the remedy, unless the exact method can give these readings."""
    if not isinstance(experiment.domain, str):
        raise InputError(
            'The exact method has no solution on an interval. Use method "grid", or domain "line".'
        )
    if experiment.domain == "column" and not terms.fickian:
        raise InputError(
            "A column needs beta = 2 and k_alpha = 0: with fractional space terms an inlet has no one "
            'meaning. Use domain "line", where steps and finite pulses work as in FracFit, '
            'or a Fickian model, such as "ade", "storage" or "memory".'
        )
    if cumulative and experiment.source != "pulse":
        raise InputError(
            f"Cumulative mass needs a pulse, as the source {experiment.source!r} has no finite mass. "
            "Use a pulse with a duration, or give concentrations."
        )
    if experiment.concentration == "flux" and (binned or cumulative):
        raise InputError(
            "A flux-averaged concentration is read at one station, not over a stretch. "
            'Use concentration "resident" with bins or cumulative mass.'
        )
    if experiment.concentration == "flux" and not terms.fickian and experiment.source != "pulse":
        raise InputError(
            "With fractional space terms a flux-averaged reading needs a pulse. "
            'Use a pulse with a duration, or concentration "resident".'
        )


def _check_velocity(experiment: Experiment, velocity: Scalar) -> None:
    if is_traced(velocity):
        return
    if experiment.concentration == "flux" and velocity == 0:
        raise InputError(
            'A flux-averaged concentration needs flow. Give a velocity, or use concentration "resident".'
        )
    if experiment.domain != "column" or velocity > 0:
        return
    closed_end = experiment.inlet == "flux" and experiment.source == "pulse" and velocity == 0
    if (experiment.inlet == "flux" or experiment.source == "pulse") and not closed_end:
        raise InputError(
            f"With velocity = {velocity:g} no water carries tracer into the column. "
            'Give a positive velocity, or use a step at the inlet "concentration".'
        )


def _pulse(responses: Responses, x: Scalar, t: Scalar, bin_width: Scalar | None, cumulative: bool) -> Scalar:
    """A unit pulse: its concentration, its mean over a bin, or its mass up to x."""

    def read(responses: Responses, t: Scalar) -> Scalar:
        if cumulative:
            return responses.mass_beyond(x, t).rest
        if bin_width is None:
            return responses.pulse(x, t)
        edges = x + bin_width * jnp.array([-0.5, 0.5])
        return jax.vmap(lambda edge: responses.mass_beyond(edge, t))(edges).drop() / bin_width

    later = started(lambda t: read(responses, t), t)
    if is_exactly(responses.width, 0.0):
        return later
    # At t = 0 the reading is the released Gaussian: memory has not acted, and only a flux needs the space
    # terms.
    terms = responses.terms._replace(memory=(), delay=False)
    if responses.experiment.concentration == "resident":
        terms = Terms.of(Params())
    at_release = (t == 0) & (responses.width > 0) & (responses.experiment.duration == 0)
    width = jnp.where(at_release, responses.width, 1.0)
    instant = eqx.tree_at(lambda e: (e.duration, e.width), responses.experiment, (0.0, width))
    return jnp.where(
        at_release, read(Responses(instant, responses.params, terms, responses.level), 0.0), later
    )


def _lasting_step(responses: Responses, x: Scalar, t: Scalar) -> Scalar:
    return started(lambda t: responses.step(x, t).value, t)


def _step(responses: Responses, x: Scalar, t: Scalar) -> Scalar:
    """A unit step, which ends after the duration if that is above 0."""
    if responses.instantaneous:
        return _lasting_step(responses, x, t)
    duration = responses.experiment.duration
    times = jnp.stack([t, jnp.where(duration > 0, t - duration, 0.0)])
    steps = jax.vmap(lambda t: started(lambda t: responses.step(x, t), t))(times)
    return Split(steps.value, jnp.where(times > 0, steps.rest, jnp.inf)).drop()


def _flush(responses: Responses, x: Scalar, t: Scalar) -> Scalar:
    return started(lambda t: responses.flush(x, t), t) + ((t <= 0) & (x >= 0))


def shares_modes(points: int, times: int) -> bool:
    """Whether so many points at so many times are read as snapshots."""
    return times <= min(_MOST_SNAPSHOTS, points / 6)


def _at_points(
    read: _Reader, responses: Responses, points: _Points, bin_width: Scalar | None = None
) -> Array:
    """`read` at each point. Snapshots at a few times share the costly relaxation of their modes."""
    x, times, which = points
    if not (responses.by_modes and shares_modes(x.size, times.size)):
        return map_points(partial(read, responses), responses.nodes(), x, times[which])

    def snapshots(x: Array, which: Array) -> Array:
        places = x if bin_width is None else jnp.concatenate([x - bin_width / 2, x + bin_width / 2])

        def one(x: Scalar, which: Array, t: Scalar) -> Scalar:
            return read(replace(responses, snapshot=Snapshot(places, which)), x, t)

        table = jax.vmap(lambda t: jax.vmap(one, (0, 0, None))(x, which, t), axis_name=TIMES)(times)
        return table[which, jnp.arange(x.size)]

    nodes = times.size * node_counts(responses.level, shared=True)[0] // 4
    return map_chunks(snapshots, nodes, x, which)


def _signal(responses: Responses, points: _Points, bin_width: Scalar | None, cumulative: bool) -> Array:
    """The signal of a source of unit amplitude at x = t = 0."""
    experiment, (x, times, which) = responses.experiment, points
    if experiment.source == "pulse" and not (cumulative and bin_width is not None):
        read = partial(_pulse, bin_width=bin_width, cumulative=cumulative)
        signal = _at_points(read, responses, points, bin_width)
    elif bin_width is not None:
        offsets, weights = gauss(12 << responses.level)
        places = x[:, None] + bin_width * (offsets[None, :] - 0.5)
        inside = _signal(
            responses, (places.ravel(), times, jnp.repeat(which, offsets.size)), None, cumulative
        )
        return inside.reshape(places.shape) @ weights
    elif experiment.inflow is not None:
        clock, levels = experiment.inflow
        times -= clock[0]
        first, t = _at_points(_lasting_step, responses, (x, times, which)), times[which]
        changes = changes_response(experiment, responses.params, responses.terms, x, t, responses.level)
        signal = (levels[0] - experiment.background) * first + jnp.where(t > 0, changes, 0.0)
    else:
        signal = _at_points(_step if experiment.source == "step" else _flush, responses, points)
    return jnp.where(x < 0, 0.0, signal) if responses.column and bin_width is None else signal


def transform_solution(
    experiment: Experiment,
    params: Params,
    x: Float[ArrayLike, " n"],
    t: Float[ArrayLike, " m"],
    *,
    terms: Terms,
    bin_width: Scalar | None = None,
    cumulative: bool = False,
    level: int = 0,
    which: Int[ArrayLike, " n"] | None = None,
) -> Float[Array, " n"]:
    """The reading at each place `x` and time `t`, amplitude and background included.

    Pure, and differentiable in both modes in every number of `experiment` and `params`. Numbers
    that are not traced, such as a duration of 0, select cheaper formulas.

    Args:
        experiment: The release, the domain and the kind of reading.
        params: The coefficients and orders.
        x, t: The points, one pair for each reading.
        terms: Which terms of the equation may be present.
        bin_width: Give means over [x - bin_width / 2, x + bin_width / 2].
        cumulative: Give the integral of the signal up to x, plus the background level.
        level: From 0 to about 4; raises the resolution of every quadrature. The change to
            the next level estimates the error.
        which: If given, point i is read at t[which[i]]. That speeds up snapshots of the whole equation.

    Raises:
        InputError: For readings that the method cannot give; see `check_supported`.
    """
    check_supported(experiment, terms, binned=bin_width is not None, cumulative=cumulative)
    _check_velocity(experiment, params.velocity)
    x, t = jnp.asarray(x, float) - experiment.x0, jnp.asarray(t, float) - experiment.t0
    if x.size == 0:
        return x
    points = (x, t, jnp.arange(x.size) if which is None else jnp.asarray(which))
    signal = _signal(Responses(experiment, params, terms, level), points, bin_width, cumulative)
    return experiment.background + getattr(experiment, amplitude_of(experiment)) * signal
