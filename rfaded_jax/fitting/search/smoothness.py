"""How smooth each unknown function is: the roughness and the length under which the data are most probable.

About an optimum the misfit is a parabola, so the evidence for any other prior follows without solving again
(MacKay 1992, "Bayesian interpolation"). The priors are averaged by their evidence, the fit moves to the new
optimum, and the two steps alternate.
"""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import softmax

from rfaded_jax.fitting.search.descent import Optimum, SearchOptions, descend, expand, pinned
from rfaded_jax.fitting.search.multistart import Progress
from rfaded_jax.likelihood.calibration import Calibration
from rfaded_jax.likelihood.objective import Expansion
from rfaded_jax.model.field import Smoothness, cosines, spreads, value_at, waves_of

_ROUNDS = 12
_SETTLED = 0.3  # The change in the effective number of parameters at which learning ends.
_ROUGHNESS = np.geomspace(0.01, 20.0, 23)
_USUAL, _VAGUE = 0.5, 1.5  # The median of the roughness's own prior, and its width in the logarithm.
_LENGTHS = 14
_INFORMED = 0.6  # The share of the prior's spread that the data may leave.


def settle_smoothness(
    calibration: Calibration, best: Optimum, searching: SearchOptions, progress: Progress
) -> tuple[Calibration, Optimum]:
    """The calibration with the smoothness that the data ask for, and its optimum."""
    for _ in range(_ROUNDS):
        progress("Learning how smooth the unknown function is")
        before, values = calibration.smoothness, calibration.coordinates.values(best.point.z)
        learned = {name: _learn(calibration, best.point, name) for name in before}
        calibration = calibration.weighted(calibration.weighting._replace(smoothness=learned))
        best = descend(calibration, calibration.coordinates.locate(values), searching)
        if all(abs(learned[name].effective - before[name].effective) < _SETTLED for name in before):
            break
    learned = {
        name: each._replace(informed=_informed(calibration, best.point, name))
        for name, each in calibration.smoothness.items()
    }
    return replace(calibration, weighting=calibration.weighting._replace(smoothness=learned)), best


class _Parabola:
    """The misfit about a point in one field's amplitudes, with the rest of the model refitted."""

    def __init__(self, calibration: Calibration, point: Expansion, name: str) -> None:
        box, kind = calibration.coordinates, waves_of(name)
        own = calibration.marks(lambda entry: entry.kind == kind)
        rest = calibration.modelled & ~own & ~pinned(point, box.lower, box.upper)
        self.free = np.isnan(box.held[kind])
        unit, z, firmness = box.scales.units[kind][self.free], point.z[own], box.firmness[own]
        across = point.curvature[np.ix_(rest, own)]
        # No coordinate spreads beyond its order, one.
        refit = np.linalg.solve(point.curvature[np.ix_(rest, rest)] + np.eye(rest.sum()), across)
        curvature = point.curvature[np.ix_(own, own)] - np.diag(firmness) - across.T @ refit
        levels, directions = np.linalg.eigh(curvature)
        curvature = directions * np.maximum(levels, 0.0) @ directions.T
        self.pull = (curvature @ z - point.gradient[own] + firmness * z + point.gradient[rest] @ refit) / unit
        self.curvature = curvature / unit / unit[:, None]

    def _factor(self, widths: np.ndarray) -> tuple:
        scaled = widths[self.free, None] * self.curvature * widths[self.free]
        return cho_factor(scaled + np.diag(1 + 1e-13 * np.diag(scaled).max() + 0 * self.pull))

    def log_evidence(self, widths: np.ndarray) -> float:
        """Of the priors with these widths, up to a constant."""
        factor, pull = self._factor(widths), widths[self.free] * self.pull
        return float(pull @ cho_solve(factor, pull) / 2 - np.log(np.diag(factor[0])).sum())

    def left(self, widths: np.ndarray) -> np.ndarray:
        """The covariance that the data leave of the amplitudes, each in the width of its prior."""
        return cho_solve(self._factor(widths), np.eye(self.pull.size))


def _learn(calibration: Calibration, point: Expansion, name: str) -> Smoothness:
    field, parabola = calibration.options.fields[name], _Parabola(calibration, point, name)
    count, span = parabola.free.size, field.upper - field.lower
    lengths = [field.length] if field.length else np.geomspace(1.5 * span / count, span, _LENGTHS)
    tried = np.array(list(product(_ROUGHNESS, lengths)))
    widths = np.array([spreads(field, count, *pair) for pair in tried])
    prior = -((np.log(tried[:, 0] / _USUAL) / _VAGUE) ** 2) / 2
    weights = softmax(prior + np.array([parabola.log_evidence(each) for each in widths]))
    mean = np.sqrt(weights @ widths**2)
    effective = parabola.pull.size - np.trace(parabola.left(mean))
    roughness, length = np.exp(weights @ np.log(tried)).tolist()
    return Smoothness(roughness, field.length or length, mean, float(effective))


def _informed(calibration: Calibration, point: Expansion, name: str) -> tuple[tuple[float, float], ...]:
    """Where the data would notice a change of the usual size.

    It is tried on an even function, for the logarithm of one that is next to zero has no effect anywhere.
    """
    field, box, kind = calibration.options.fields[name], calibration.coordinates, waves_of(name)
    values, at = box.values(point.z), np.linspace(field.lower, field.upper, 201)
    if field.positive and np.isnan(box.held[kind][0]):
        level = np.log(value_at(field, values[kind], at).max() / field.size)
        even = values | {kind: np.append(level, 0 * values[kind][1:])}
        point = expand(calibration, box.locate(even)).point
    parabola, learned = _Parabola(calibration, point, name), calibration.smoothness[name]
    length = field.length or min(learned.length, (field.upper - field.lower) / 8)
    widths = spreads(field, parabola.free.size, 1.0, length)
    waves = (cosines(field, widths.size, at) * widths)[:, parabola.free]
    ripples = waves[:, int(parabola.free[0]) :]
    seen = np.sum(waves @ parabola.left(widths) * waves, axis=1) < _INFORMED**2 * np.sum(ripples**2, axis=1)
    edges = np.flatnonzero(np.diff(seen, prepend=False, append=False)).reshape(-1, 2)
    return tuple((float(at[first]), float(at[last - 1])) for first, last in edges if last - first > 1)
