"""The plan for curves at stations, under Fick's law with any memory and in any number of reaches.

The times of a station share a Bromwich line, so a curve is one matrix times the transform at a few nodes.
A line resolves a window of some dozens of times the front's width. A longer record gets further windows,
each three times as long as the last, in which the tail is smooth.

In a river each node of each line costs a sweep through all reaches. So the coarser plans sweep at a few
anchors that all lines share, and interpolate the logarithm of the transfer from there.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int

from rfaded_jax.model.experiment import Experiment
from rfaded_jax.model.layout import Values
from rfaded_jax.model.params import Terms
from rfaded_jax.model.tracing import Numbers, Scalar
from rfaded_jax.prediction.forward import Forward
from rfaded_jax.prediction.plume import Classical
from rfaded_jax.prediction.points import Points, capacity, tabulate
from rfaded_jax.solvers.exact.bromwich import fixed_line
from rfaded_jax.solvers.exact.inflow import slope_transform
from rfaded_jax.solvers.exact.reaches import exponents
from rfaded_jax.solvers.exact.transform import direct, source, transform

_NODES = {-1: 64, 0: 128, 1: 512}  # By level.
_WINDOW = 25  # In rise times of the classical front. A zone can make the true front three times as steep.
_LEAD = 10  # Rise times before the peak at which a window opens. Nothing has arrived before that.
_GROWTH = 3
_ANCHORS = 16


class LaplacePlan(NamedTuple):
    """A row for each line.

    Attributes:
        forward: The model.
        places: The station that a line serves.
        s: Its nodes.
        inverse: Takes the real and then the imaginary parts of the transform to the line's readings.
        slopes: The transform of a measured inflow curve's slope, or None.
        t0: The time of the release that `inverse` is made for; None if no other is asked for.
        x, t: The readings.
        entry: Where each stands among those of all lines.
        anchors, spread: As `_interpolation` gives them; None if the transfer is computed at each node.
    """

    forward: Forward
    places: Float[Numbers, " lines"]
    s: Complex[Numbers, "lines nodes"]
    inverse: Float[Numbers, "lines parts width"]
    slopes: Complex[Numbers, "lines nodes"] | None
    t0: Scalar | None
    x: Float[Numbers, " size"]
    t: Float[Numbers, " size"]
    entry: Int[Numbers, " size"]
    anchors: Complex[Numbers, " anchors"] | None
    spread: Float[Numbers, "lines given parts"] | None

    @classmethod
    def of(
        cls,
        forward: Forward,
        points: Points,
        plume: Classical,
        values: Values,
        level: int,
        size: int,
        most: int,
    ) -> "LaplacePlan | None":
        """The plan for `size` readings; or None if its matrices would have over `most` entries."""
        assert isinstance(forward.template, Experiment)
        # A delay makes the exponent itself turn, and a load adds to the transfer.
        smooth = not forward.terms(values).delay and forward.template.source != "flush"
        anchored = level < 1 and forward.river is not None and smooth and not points.x.min() < values["x0"]
        # With anchors, nodes cost little.
        inflow, nodes = forward.template.inflow, _NODES[0 if anchored else level]
        ages = points.t - plume.t0 - (0.0 if inflow is None else inflow[0][0])
        # The end of a release, or of an inflow curve's rise and fall, is as steep as its beginning.
        measured = inflow if not forward.fields else None
        lasts = plume.duration + (0.0 if measured is None else _last_rise(*measured))
        lines, members = [], []
        for x in np.unique(points.x).tolist():
            rows = np.flatnonzero(points.x == x)
            for opens, span, own in _windows(ages[rows], *plume.passage(x), lasts, max(level, 0)):
                lines.append((x, opens, span))
                members.append(rows[own])
        count = max(len(lines) + len(lines) % 2, 2) if len(lines) > 1 or forward.river else 1
        width = size if count <= 2 else capacity(max(map(len, members)), 32)
        if count * width * 2 * nodes > most:
            return None
        places, opens, spans = np.transpose([*lines, *[lines[-1]] * (count - len(lines))])
        s, weights = fixed_line(spans, nodes, periods=1.5, damping=8.0)
        inverse = np.zeros((count, 2 * nodes, width))
        for line, rows in enumerate(members):
            arrived = ages[rows] > opens[line]
            waves = np.exp(np.outer(s[line], ages[rows] * arrived)) * np.outer(weights[line], arrived)
            inverse[line, :, : rows.size] = np.concatenate([waves.real, -waves.imag])
        slopes = None
        if measured is not None:
            slopes = np.array([slope_transform(measured[0] - measured[0][0], measured[1], own) for own in s])
        padded = points.padded(size, len(points.times))
        s, inverse, slopes, *between = jax.device_put(
            (s, inverse, slopes, *(_interpolation(s) if anchored else (None, None)))
        )
        entry, t0 = tabulate(members, width, size), np.asarray(plume.t0) if np.isnan(values["t0"]) else None
        return cls(forward, places, s, inverse, slopes, t0, padded.x, padded.t, entry, *between)

    @property
    def size(self) -> int:
        """How many readings it gives: those that were asked for, and then repeats."""
        return len(self.entry)

    def signal(self, values: Values) -> Float[Array, " size"]:
        """As `Forward.signal`."""
        e, params = self.forward.parts(values)
        assert isinstance(e, Experiment)
        terms, river, parts = Terms.of(params), self.forward.river, None
        if self.spread is not None and river is not None:
            x = jnp.maximum(self.places - e.x0, 0.0)
            given = exponents(e, params, terms, river, x, jnp.asarray(self.anchors))
            parts = jnp.einsum("lg,lgp->lp", given, self.spread)

        def read(x: Numbers, s: Any, inverse: Numbers, slopes: Any, parts: Array | None) -> Array:
            if parts is None:
                image = transform(e, params, terms, river, x - e.x0, s, slopes)
            else:
                image = source(e, s, slopes) * jnp.exp(jax.lax.complex(*jnp.split(parts, 2)))
            if self.t0 is not None:
                image *= jnp.exp(s * (self.t0 - e.t0))
            return jnp.concatenate([image.real, image.imag]) @ inverse

        table = jax.vmap(read)(self.places, self.s, self.inverse, self.slopes, parts)
        return table.ravel()[self.entry] + direct(e, self.x - e.x0, jnp.asarray(self.t - e.onset))


def _interpolation(s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Anchors, and for each line a matrix from a function's real and imaginary parts there to those at `s`.

    The function is real on the positive axis and singular only on the negative one. A rational one with its
    poles spread along that axis follows it to about seven digits.
    """
    least, most = s.real.min(), np.abs(s).max()
    steps = (np.arange(_ANCHORS) + 0.5) / (_ANCHORS - 0.5)
    anchors = least * (1 + 1j * np.sinh(steps * np.arcsinh(most / least)))
    both, poles = np.append(anchors, anchors.conj()), -np.geomspace(0.3 * least, 3 * most, 2 * _ANCHORS - 2)

    def logs(at: np.ndarray) -> np.ndarray:
        """Those of Lagrange's basis, each up to its own factor."""
        zeros = np.log(np.where(at[..., None] == both, 1e-30 * least, at[..., None] - both))
        return zeros.sum(-1, keepdims=True) - zeros - np.log(at[..., None] - poles).sum(-1, keepdims=True)

    own, mirrored = np.split(np.exp(logs(s) - np.diag(logs(both))), 2, axis=-1)
    spread = np.concatenate([own + mirrored, 1j * (own - mirrored)], axis=-1).transpose(0, 2, 1)
    return anchors, np.concatenate([spread.real, spread.imag], axis=-1)


def _last_rise(clock: np.ndarray, levels: np.ndarray) -> float:
    """How long after its first point an inflow curve is still changing quickly."""
    slopes = np.abs(np.diff(levels) / np.diff(clock))
    return float(clock[1:][slopes >= 0.2 * slopes.max()][-1] - clock[0])


def _windows(
    ages: np.ndarray, arrival: float, rise: float, lasts: float, level: int
) -> list[tuple[float, float, np.ndarray]]:
    """For each window that holds any of the `ages`: when it opens, its span, and which it holds."""
    # The weights grow as exp(8 age / span), which must stay finite.
    opens = min(max(arrival - _LEAD * (1 + level) * rise, 0.0), 30 * _WINDOW * rise)
    whole = max(ages.max() - opens, opens / 30, 1e-300)
    first = max(_WINDOW * rise * (1 + level / 2) + lasts, 1e-4 * whole)
    # A window may be half as long again, if that saves another.
    further = max(int(np.ceil(np.log(whole / (1.5 * first)) / np.log(_GROWTH))), 0)
    spans = np.append(first * _GROWTH ** np.arange(further), whole)
    which = np.minimum(np.searchsorted(spans, ages - opens), further)
    return [(opens, float(spans[number]), which == number) for number in np.unique(which)]
