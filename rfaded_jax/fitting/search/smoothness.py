"""How smooth each unknown function is: the roughness and the length under which the data are most probable.

About an optimum the misfit is a parabola, so the evidence for any other prior follows without solving again
(MacKay 1992, "Bayesian interpolation"). The priors are averaged by their evidence, the fit moves to the new
optimum, and the two steps alternate.

An inflow is rough in some places and smooth in others. The width of each of its changes follows the changes
that are found around it, as in sparse Bayesian learning, so that a level stretch stays level beside a jump.
"""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import expit, softmax

from rfaded_jax.fitting.search.descent import Optimum, SearchOptions, breadth, descend, expand, pinned
from rfaded_jax.fitting.search.multistart import Progress
from rfaded_jax.likelihood.calibration import Calibration
from rfaded_jax.likelihood.objective import Expansion
from rfaded_jax.model.field import Field, History, Smoothness, shapes, spreads, value_at, waves_of

_ROUNDS = 12
_SETTLED = 0.3  # The change in the effective number of parameters at which learning ends.
_SCARCE = 1 / 3  # The parameters for each sample from which the noise needs guarding.
_QUIET = 0.02  # The noise, as a share of the signal, that it then begins with.
_DISPERSIONS = np.geomspace(1e-3, 30.0, 12)  # As multiples of the first guess.
_ROUGHNESS = np.geomspace(0.01, 20.0, 23)
_USUAL, _VAGUE = 0.5, 1.5  # The median of the roughness's own prior, and its width in the logarithm.
_LENGTHS = 14
_INFORMED = 0.4  # The share of the prior's spread that the data may leave.
_NEIGHBOURS = (0.6, 2.5)  # The ramps over which roughness is averaged: in a sharp inflow, and a smooth one.
_SHARP = 0.5  # The log evidence, for each parameter, that the sharp one gains by its freedom alone.
_POWER, _FLOOR = 0.9, 0.01  # How far that roughness follows the local changes, and its least share.
_SHUT = 1e-8  # That share where it cannot change.
_SWEEPS = 20
_NOTICED = 0.1  # Of an inflow's area: the addition that data which inform it would notice.


def settle_smoothness(
    calibration: Calibration, best: Optimum, searching: SearchOptions, progress: Progress
) -> tuple[Calibration, Optimum]:
    """The calibration with the smoothness that the data ask for, and its optimum.

    A function that can pass through most of the samples would take the noise down to nothing. The two are
    then fitted in turn, and the noise may fall no further afterwards.
    """
    fields, noise = calibration.options.fields, calibration.marks(lambda entry: entry.row.role == "noise")
    walls = calibration.coordinates.lower, calibration.coordinates.upper

    def moved(z: np.ndarray, free: np.ndarray) -> Optimum:
        box = np.where(free, walls[0], z), np.where(free, walls[1], z)
        return descend(calibration, z, searching, box=box)

    used = sum(
        _Parabola(calibration, best.point, name).effective(each.spreads)
        for name, each in calibration.smoothness.items()
    )
    scarce = noise.any() and used > _SCARCE * calibration.detected
    if scarce:
        box = calibration.coordinates
        usual = box.locate({}, dict.fromkeys(box.kinds, _QUIET))
        best = moved(np.where(noise, usual, best.point.z), ~noise)
    spread = calibration.marks(lambda entry: entry.kind == "k_beta")
    if spread.any() and calibration.options.unknown_source and not calibration.smoothness["source"].effective:
        # Without dispersion an inflow can follow the noise. That fits best, but is improbable.
        trials = (calibration.coordinates.locate({}, {"k_beta": number}) for number in _DISPERSIONS)
        found = (moved(np.where(spread, z, best.point.z), ~spread & ~noise) for z in trials)
        best = min(found, key=lambda each: each.point.loss - breadth(each.point.curvature))
    for _ in range(_ROUNDS):
        progress("Learning how smooth the unknown function is")
        before, values = calibration.smoothness, calibration.coordinates.values(best.point.z)
        learned = {name: _learn(calibration, best.point, name) for name in fields}
        calibration = calibration.weighted(calibration.weighting._replace(smoothness=learned))
        z = calibration.coordinates.locate(values)
        best = moved(moved(z, ~noise).point.z, noise) if scarce else descend(calibration, z, searching)
        if all(abs(learned[name].effective - before[name].effective) < _SETTLED for name in fields):
            break
    learned = {name: _informed(calibration, best.point, name) for name in fields}
    calibration = replace(calibration, weighting=calibration.weighting._replace(smoothness=learned))
    if scarce:
        box = replace(calibration.coordinates, lower=np.where(noise, best.point.z, walls[0]))
        calibration = replace(calibration, coordinates=box)
        best = descend(calibration, best.point.z, searching)
    return calibration, best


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

    def factor(self, widths: np.ndarray) -> tuple:
        """Cholesky's, of the curvature with priors of these widths, and in those widths."""
        scaled = widths[self.free, None] * self.curvature * widths[self.free]
        return cho_factor(scaled + np.diag(1 + 1e-13 * np.diag(scaled).max() + 0 * self.pull))

    def log_evidence(self, widths: np.ndarray) -> float:
        """Of the priors with these widths, up to a constant."""
        factor, pull = self.factor(widths), widths[self.free] * self.pull
        return float(pull @ cho_solve(factor, pull) / 2 - np.log(np.diag(factor[0])).sum())

    def left(self, widths: np.ndarray) -> np.ndarray:
        """The covariance that the data leave of the amplitudes, each in the width of its prior."""
        return cho_solve(self.factor(widths), np.eye(self.pull.size))

    def effective(self, widths: np.ndarray) -> float:
        """How many parameters the function is worth."""
        return float(self.pull.size - np.trace(self.left(widths)))

    def most_probable(self, widths: np.ndarray, positive: bool) -> np.ndarray:
        """An inflow's changes."""
        from scipy.optimize import nnls

        factor = self.factor(widths)
        changes = widths * cho_solve(factor, widths * self.pull)
        if not positive or np.cumsum(changes).min() >= 0:
            return changes
        root = np.triu(factor[0]) / widths
        design = -np.diff(root, axis=1, append=0.0)
        norms = np.linalg.norm(design, axis=0)
        return np.diff(nnls(design / norms, root @ changes, maxiter=100 * norms.size)[0] / norms, prepend=0.0)


def _learn(calibration: Calibration, point: Expansion, name: str) -> Smoothness:
    field, parabola = calibration.options.fields[name], _Parabola(calibration, point, name)
    # A fitted noise is too low by the share of the data that the functions use up. The smoothness is learned
    # for the true noise, and then its priors are narrowed alike, which leaves the optimum where it belongs.
    used = sum(each.effective for each in calibration.smoothness.values()) / calibration.detected
    fitted = calibration.marks(lambda entry: entry.row.role == "noise").any()
    unused = max(1 - used, 0.2) if fitted else 1.0
    parabola.curvature, parabola.pull = unused * parabola.curvature, unused * parabola.pull
    if isinstance(field, History):
        learned = _of_ramps(field, parabola, calibration.smoothness[name].spreads, _shut(calibration, point))
    else:
        learned = _of_cosines(field, parabola)
    return learned._replace(
        spreads=learned.spreads * np.sqrt(unused), effective=parabola.effective(learned.spreads)
    )


def _of_cosines(field: Field, parabola: _Parabola) -> Smoothness:
    count, span = parabola.free.size, field.upper - field.lower
    lengths = [field.length] if field.length else np.geomspace(1.5 * span / count, span, _LENGTHS)
    tried = np.array(list(product(_ROUGHNESS, lengths)))
    widths = np.array([spreads(field, count, *pair) for pair in tried])
    prior = -((np.log(tried[:, 0] / _USUAL) / _VAGUE) ** 2) / 2
    weights = softmax(prior + np.array([parabola.log_evidence(each) for each in widths]))
    roughness, length = np.exp(weights @ np.log(tried)).tolist()
    return Smoothness(roughness, field.length or length, np.sqrt(weights @ widths**2))


def _shut(calibration: Calibration, point: Expansion) -> np.ndarray:
    """The changes of an inflow that reach the first sample, if that is taken to show a free background.

    An inflow that began before the record looks just like one.
    """
    own, data = calibration.marks(lambda entry: entry.kind == waves_of("source")), calibration.observations
    first, units = data.t.argmin(), calibration.smoothness["source"].spreads
    if "background" not in calibration.names or data.c[first] > data.c.min() + 0.15 * np.ptp(data.c):
        return np.zeros(units.size, bool)
    reached = np.abs(point.slopes[own[: len(point.slopes)]]) / units[:, None]
    return reached[:, first] > 0.05 * reached.max()


def _of_ramps(field: History, parabola: _Parabola, before: np.ndarray, shut: np.ndarray) -> Smoothness:
    """The priors of an inflow's changes. A positive one gets no room for those that go below 0."""
    times, places = np.array(field.times), np.arange(before.size)

    def adapted(neighbours: float) -> np.ndarray:
        near = softmax(-(((places[:, None] - places) / neighbours) ** 2) / 2, axis=1)
        widths = np.full(places.size, np.sqrt(np.mean(before**2)))
        for _ in range(_SWEEPS):
            changes, left = parabola.most_probable(widths, field.positive), np.diag(parabola.left(widths))
            local = near @ (changes**2 + left * widths**2)
            shape = (local / local.mean()) ** _POWER + _FLOOR
            shape[shut] = _SHUT
            widths = np.sqrt(shape * max(np.sum(changes**2 / shape) / max(np.sum(1 - left), 1.0), 1e-20))
        return widths

    sharp, smooth = map(adapted, _NEIGHBOURS)
    lead = parabola.log_evidence(sharp) - parabola.log_evidence(smooth)
    share = expit(lead - _SHARP * parabola.effective(sharp))
    variances = share * sharp**2 + (1 - share) * smooth**2

    levels, cells = np.cumsum(parabola.most_probable(np.sqrt(variances), field.positive)), np.gradient(times)
    sensitivity = np.diag(np.diff(np.diff(parabola.curvature, axis=0, append=0.0), axis=1, append=0.0))
    seen = sensitivity * (_NOTICED * np.abs(levels) @ cells / cells) ** 2 > 4
    # Where the data are silent, it may change as much as it does on average.
    widths = np.sqrt(np.maximum(variances, (~seen & ~shut) * variances.mean()))
    changes = np.diff(levels, prepend=0.0)
    steepest = np.abs(changes[1:] / np.diff(times)).max()
    length = field.length or float(np.ptp(levels) / steepest if steepest else np.ptp(times))
    return Smoothness(float(np.linalg.norm(widths)), length, widths, 0.0, _stretches(times, seen))


def _informed(calibration: Calibration, point: Expansion, name: str) -> Smoothness:
    """The smoothness, with the stretches where the data would notice a change of the usual size.

    It is tried on an even function, for the logarithm of one that is next to zero has no effect anywhere.
    """
    field, box, kind = calibration.options.fields[name], calibration.coordinates, waves_of(name)
    if isinstance(field, History):
        return calibration.smoothness[name]
    values, at = box.values(point.z), np.linspace(field.lower, field.upper, 201)
    if field.positive and np.isnan(box.held[kind][0]):
        level = np.log(value_at(field, values[kind], at).max() / field.size)
        even = values | {kind: np.append(level, 0 * values[kind][1:])}
        point = expand(calibration, box.locate(even)).point
    parabola, learned = _Parabola(calibration, point, name), calibration.smoothness[name]
    length = field.length or min(learned.length, (field.upper - field.lower) / 8)
    widths = spreads(field, parabola.free.size, 1.0, length)
    waves = (shapes(field, widths.size, at) * widths)[:, parabola.free]
    ripples = waves[:, int(parabola.free[0]) :]
    seen = np.sum(waves @ parabola.left(widths) * waves, axis=1) < _INFORMED**2 * np.sum(ripples**2, axis=1)
    return learned._replace(informed=_stretches(at, seen))


def _stretches(at: np.ndarray, seen: np.ndarray) -> tuple[tuple[float, float], ...]:
    """The runs of points that are `seen`. A gap between samples does not part them, unless it is long."""
    runs = np.split(at[seen], np.flatnonzero(np.diff(at[seen]) > np.ptp(at) / 10) + 1)
    return tuple((float(run[0]), float(run[-1])) for run in runs if run.size > 1)
