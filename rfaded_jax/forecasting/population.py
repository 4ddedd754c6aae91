"""The reaches beyond the last station, drawn from a population that the known ones inform.

Each is a copy of a known reach, stretched in length and in time. So it suits any model, and no prior has a
unit. docs/rivers.md gives the reasons for the priors.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rfaded_jax.model.layout import Values
from rfaded_jax.model.options import Options
from rfaded_jax.model.parameters import PARAMETERS
from rfaded_jax.model.reaches import lengths_of, stacked
from rfaded_jax.model.tracing import Scalar
from rfaded_jax.prediction.forward import Forward
from rfaded_jax.prediction.plume import peak

SPEED_SPREAD = 0.3
"""The standard deviation of the log of a reach's speed."""

LENGTH_SPREAD = 0.7
"""That of the log of its mixing lengths: the dispersivity, and the distance between visits to a zone."""

LOSS = 0.2
"""The mean of minus the log of the share of the tracer that gets through a reach."""

WEIGHT = 4
"""As how many known reaches each prior counts."""

_LENGTHS = (2.0, 4.0, 8.0)  # Of the unknown reaches, in that of the longest known one. The last goes on.


class Known(NamedTuple):
    """The known reaches, for one set of values: their parameters, lengths, and speeds of the peak."""

    values: list[dict]
    lengths: np.ndarray
    speeds: np.ndarray

    @classmethod
    def of(cls, forward: Forward, values: Values) -> "Known":
        """Those of a model with reaches."""
        assert forward.river is not None
        each, lengths = forward.each_reach(values), lengths_of(list(forward.river.ends), values["x0"])
        columns = stacked(each)
        # A zone slows the peak only if it gives back while the curve passes: in about a third of its age.
        ages = np.cumsum(lengths * columns["retardation"] / columns["velocity"]) + 1e-300
        return cls(each, lengths, np.broadcast_to(peak(columns, ages / 3)[1], lengths.shape))


def extended(forward: Forward, x0: float) -> Forward:
    """The model with unknown reaches after the last."""
    assert forward.river is not None
    ends = list(forward.river.ends)
    river = forward.river.extended(list(ends[-1] + lengths_of(ends, x0).max() * np.cumsum(_LENGTHS)))
    return replace(forward, river=river)


def known_only(forward: Forward, error: Scalar) -> np.ndarray:
    """A parameter's error in all reaches. The unknown ones have none."""
    assert forward.river is not None
    return np.pad(np.broadcast_to(error, len(forward.river.ends)), (0, len(_LENGTHS)))


def with_unknown_reaches(
    forward: Forward,
    options: Options,
    fitted_loss: np.ndarray,
    values: Values,
    random: np.random.Generator | None,
) -> dict[str, np.ndarray]:
    """The parameters that differ among the reaches of `extended`: a draw, or with None the typical ones."""
    known, more = Known.of(forward, values), len(_LENGTHS)
    count, shares, logs = len(known.values), known.lengths / known.lengths.sum(), np.log(known.speeds)
    centre, rate = shares @ logs, _loss_rate(forward, options, fitted_loss, known, random)
    if random is None:
        copied, speeds, stretches = [int(shares.argmax())] * more, np.full(more, centre), np.zeros(more)
        rates = np.full(more, rate * np.log(2))
    else:
        # A normal population of unknown mean and variance, which makes each reach a draw from Student's t.
        squares = WEIGHT * SPEED_SPREAD**2 + np.sum((logs - centre) ** 2)
        spread = np.sqrt(squares / random.chisquare(WEIGHT + count - 1))
        speeds = random.normal(random.normal(centre, spread * np.linalg.norm(shares)), spread, more)
        # Copying brings the scatter of the known reaches, so only the prior's share is added.
        copied = random.choice(count, more, p=shares).tolist()
        stretches = random.normal(0.0, LENGTH_SPREAD * np.sqrt((WEIGHT + 1) / (WEIGHT + count)), more)
        rates = random.exponential(rate, more)
    reaches, kinds = list(known.values), [k for k in forward.transport if np.ndim(values[k]) or k == "decay"]
    for i, speed, stretch, lost in zip(copied, speeds, stretches, rates, strict=True):
        own, slower = dict(known.values[i]), stretch + logs[i] - speed
        for kind in kinds:
            length, time = (row := PARAMETERS[kind]).powers(own)
            own[kind] = own[kind] * np.exp(length * stretch + (time - row.per_time) * slower)
        own["decay"] = options.fix.get("decay", 0.0) + lost * own["velocity"]
        reaches.append(own)
    return {kind: np.array([one[kind] for one in reaches]) for kind in kinds}


def _loss_rate(
    forward: Forward, options: Options, fitted: np.ndarray, known: Known, random: np.random.Generator | None
) -> float:
    """The population's mean loss per length, dilution included, apart from a `decay` that is fixed."""
    assert forward.river is not None
    if "decay" in options.fix and options.discharge is None:
        return 0.0
    rates = forward.river.dilution + fitted * [one["decay"] / one["velocity"] for one in known.values]
    seen = fitted | (rates > 0)
    lost, count = WEIGHT * LOSS + rates @ known.lengths, WEIGHT + seen.sum()
    length = WEIGHT * known.lengths.max() + seen @ known.lengths
    return float(lost / length * (1.0 if random is None else count / random.gamma(count + 1)))
