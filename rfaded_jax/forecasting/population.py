"""Random reaches beyond the last station, from priors on real rivers that the fitted reaches update.

Each draws a pace (time per length), a spreading and a loss, and copies a known reach's shape. So it suits
any model, and no prior has a unit. The reaches are laid out from the test's own release, so they are the
same for every spill. docs/rivers.md gives the sources of the numbers.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv, ndtri

from rfaded_jax.forecasting.passage import Passage, effect
from rfaded_jax.model.layout import Values
from rfaded_jax.model.options import Options
from rfaded_jax.model.parameters import PARAMETERS
from rfaded_jax.model.tracing import Scalar
from rfaded_jax.model.zones import with_retardation
from rfaded_jax.prediction.forward import Forward


class Population(NamedTuple):
    """How rivers vary.

    Attributes:
        pace_spread: The relative standard deviation of a reach's pace about the mean upstream.
        persistence: The correlation of that departure between neighbouring reaches.
        widening: A curve's width grows as its travel time to this power.
        widening_spread: The standard deviation of the log of what one reach adds to its variance.
        loss: The area under a curve falls as the distance to minus this power, in the mean of all rivers.
        flow_exponent, flow_spread: A river's speed goes as its discharge to this power; and the standard
            deviation of that among rivers.
    """

    pace_spread: float = 0.3
    persistence: float = 0.54
    widening: float = 0.63
    widening_spread: float = 0.7
    loss: float = 0.23
    flow_exponent: float = 0.57
    flow_spread: float = 0.25


_PACE_WEIGHT = 8  # The prior `pace_spread` weighs as much as this many known reaches.
_LOSS_WEIGHT = 2  # The prior `loss` weighs as much as this many reaches with a known loss.
_LOSS_SPAN = 0.5  # In the mean loss, the prior weighs as much as this share of the known river's length.
# Divides the pace's spread: an unknown reach is about half as long as a known one, so varies more.
_AVERAGED = 0.9
_FASTEST = 0.3  # Floor of sqrt(pace / expected pace), so no reach is over 11 times as fast as expected.

# log(distance / the last station's distance) at the ends of the unknown reaches. The last reach never ends.
_ENDS = np.array([0.0, 0.2, 0.45, 0.8, 1.3, 2.0, 3.0])
_MORE = _ENDS.size - 1
_CHANCES = 3 + 3 * _MORE


def chances(count: int, columns: int, seed: int) -> np.ndarray:
    """A Latin hypercube of probabilities, a row for each draw, so that few draws give steady quantiles."""
    strata = np.tile((np.arange(count) + 0.5)[:, None] / count, columns)
    return np.random.default_rng(seed).permuted(strata, axis=0)


def extended(forward: Forward, x0: float) -> Forward:
    """The model with unknown reaches after the last, for a test released at `x0`."""
    assert forward.river is not None
    ends = x0 + (forward.river.ends[-1] - x0) * np.exp(_ENDS[1:])
    return replace(forward, river=forward.river.extended(list(ends)))


def known_only(forward: Forward, error: Scalar) -> np.ndarray:
    """A parameter's error in all reaches. The unknown ones have none."""
    assert forward.river is not None
    return np.append(np.broadcast_to(error, len(forward.river.ends)), np.zeros(_MORE))


def stretched(values: Values, kinds: Iterable[str], length: Scalar, time: Scalar) -> dict[str, Scalar]:
    """The parameters `kinds`, rescaled for lengths multiplied by `length` and times by `time`."""
    powers = {kind: (*PARAMETERS[kind].powers(values), PARAMETERS[kind].per_time) for kind in kinds}
    return {kind: values[kind] * length**a * time ** (b - per) for kind, (a, b, per) in powers.items()}


class Unknown(NamedTuple):
    """The river beyond the last reach of `forward`. `fitted_loss` marks the reaches with a fitted `decay`."""

    forward: Forward
    options: Options
    fitted_loss: np.ndarray
    population: Population

    def typical(self, values: Values) -> dict[str, np.ndarray]:
        """The parameters that differ among the reaches of `extended`, at the population's centre."""
        return self._reaches(Passage.of(self.forward, values), np.full(_CHANCES, 0.5))

    def drawn(self, each: Sequence[Values]) -> Iterator[dict[str, np.ndarray]]:
        """As `typical`, for each set of values, with its own random draw of the unknown reaches."""
        last = None
        for values, row in zip(each, chances(len(each), _CHANCES, 0), strict=True):
            if values is not last:
                last, known = values, Passage.of(self.forward, values)
            yield self._reaches(known, row)

    def _reaches(self, known: Passage, row: np.ndarray) -> dict[str, np.ndarray]:
        of_pace, of_spreading, of_loss = row[3:].reshape(3, _MORE)
        lengths = known.lengths.sum() * np.diff(np.exp(_ENDS))
        paces = self._paces(known, row[0], of_pace)
        ages = np.append(1.0, 1 + np.cumsum(lengths * paces) / known.time)
        spread = self.population.widening_spread
        gains = np.diff(ages ** (2 * self.population.widening))
        gains *= known.widths[-1] ** 2 * np.exp(spread * ndtri(of_spreading))
        # The shape is that of a known reach, picked by how much it widened the curve.
        model = int(np.searchsorted(known.widths**2, row[1] * known.widths[-1] ** 2))
        own = self._shaped(known, model, paces, gains / lengths, known.widths[-1] ** 2 + np.cumsum(gains))
        lost = self._loss(known, row[2]) * np.diff(_ENDS) * -np.log(of_loss)
        velocity = own.get("velocity", known.values["velocity"])
        own["decay"] = self.options.fix.get("decay", 0.0) + lost / lengths * velocity
        count = known.lengths.size
        return {kind: np.append(known.values[kind] + np.zeros(count), new) for kind, new in own.items()}

    def _paces(self, known: Passage, of_spread: float, each: np.ndarray) -> np.ndarray:
        """An autoregression from the last known reach back to the mean, with an unknown variance."""
        usual, link = self.population.pace_spread, self.population.persistence
        mean = known.time / known.lengths.sum()
        logs, freedom = np.log(known.paces / mean), _PACE_WEIGHT + known.paces.size - 1
        spread = np.sqrt((_PACE_WEIGHT * usual**2 + logs @ logs) / (2 * gammaincinv(freedom / 2, of_spread)))
        departures = list(accumulate(ndtri(each), lambda last, new: link * last + np.sqrt(1 - link**2) * new))
        # A travel time is a sum over pools and riffles, so its root is nearer normal than its logarithm is.
        roots = np.maximum(1 + spread / _AVERAGED * np.array(departures) / 2, _FASTEST)
        return mean * np.exp(logs[-1] * link ** np.arange(1, _MORE + 1)) * roots**2

    def _shaped(
        self, known: Passage, model: int, paces: np.ndarray, spreading: np.ndarray, variances: np.ndarray
    ) -> dict[str, Scalar]:
        """Copies of the reach `model` with these paces and spreading. What all reaches share stays."""
        kinds = [kind for kind in self.forward.transport if np.ndim(known.values[kind])]
        copy = {kind: value[model] if np.ndim(value) else value for kind, value in known.values.items()}
        own, widths = stretched(copy, kinds, 1.0, paces / known.paces[model]), np.sqrt(variances)
        stronger = spreading / np.maximum(effect(with_retardation(copy | own), widths)[1], 1e-300)
        for kind in kinds:
            memory = PARAMETERS[kind].against == "retardation" and "total_retardation" not in copy
            if kind == "k_beta" or memory:
                own[kind] = own[kind] * stronger
        faster = effect(with_retardation(copy | own), widths)[0] / paces
        return own | {kind: own[kind] * faster for kind in ("velocity", "k_beta") if kind in own}

    def _loss(self, known: Passage, chance: float) -> float:
        """This river's own `Population.loss`, dilution included, apart from a `decay` that is fixed."""
        assert self.forward.river is not None
        if "decay" in self.options.fix and self.options.discharge is None:
            return 0.0
        fitted, lengths = self.fitted_loss, known.lengths
        rates = self.forward.river.dilution + fitted * known.values["decay"] / known.values["velocity"]
        seen = fitted | (rates > 0)
        lost = _LOSS_SPAN * self.population.loss + rates @ lengths
        count = _LOSS_WEIGHT + seen.sum()
        return float(
            lost / (_LOSS_SPAN + seen @ lengths / lengths.sum()) * gammaincinv(count, chance) / count
        )
