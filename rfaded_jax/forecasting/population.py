"""The reaches beyond the last station, drawn from a population that the known ones inform.

Each is a copy of a known reach, stretched in length and in time. So it suits any model, and no prior has a
unit. docs/rivers.md gives the reasons for the priors.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rfaded_jax.model.options import Options
from rfaded_jax.model.parameters import PARAMETERS, kind_of, reach_of
from rfaded_jax.model.plume import peak
from rfaded_jax.model.reaches import lengths_of, reach_name, stacked
from rfaded_jax.prediction.forward import Forward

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
    def of(cls, forward: Forward, values: Mapping[str, float]) -> "Known":
        """Those of a model with reaches."""
        assert forward.river is not None
        each, lengths = forward.each_reach(values), lengths_of(list(forward.river.ends), values["x0"])
        columns = stacked(each)
        # A zone slows the peak only if it gives back while the curve passes: in about a third of its age.
        ages = np.cumsum(lengths * columns["retardation"] / columns["velocity"]) + 1e-300
        return cls(each, lengths, np.broadcast_to(peak(columns, ages / 3)[1], lengths.shape))


def extended(forward: Forward, x0: float) -> Forward:
    """The model with unknown reaches after the last, which have their own values where the known do."""
    assert forward.river is not None
    ends = list(forward.river.ends)
    river = forward.river.extended(list(ends[-1] + lengths_of(ends, x0).max() * np.cumsum(_LENGTHS)))
    names = [reach_name(kind, j + 1) for j in range(len(ends), len(river.ends)) for kind in _varying(forward)]
    return replace(forward, river=river, transport=(*forward.transport, *names))


def _varying(forward: Forward) -> list[str]:
    return list(dict.fromkeys([*(kind_of(name) for name in forward.transport if reach_of(name)), "decay"]))


def unknown_reaches(
    forward: Forward,
    options: Options,
    free: Sequence[str],
    values: Mapping[str, float],
    random: np.random.Generator | None,
) -> dict[str, float]:
    """The values that `extended` adds: a draw, or with None those at the centre of the population."""
    known, more = Known.of(forward, values), len(_LENGTHS)
    count, shares, logs = len(known.values), known.lengths / known.lengths.sum(), np.log(known.speeds)
    centre, rate = shares @ logs, _loss_rate(forward, options, free, known, random)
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
    drawn, kinds = dict[str, float](), _varying(forward)
    for j, (i, speed, stretch, lost) in enumerate(zip(copied, speeds, stretches, rates, strict=True), 1):
        own, slower = dict(known.values[i]), stretch + logs[i] - speed
        for kind in kinds:
            length, time = (row := PARAMETERS[kind]).powers(own)
            own[kind] *= np.exp(length * stretch + (time - row.per_time) * slower)
        own["decay"] = options.fix.get("decay", 0.0) + lost * own["velocity"]
        drawn |= {reach_name(kind, count + j): float(own[kind]) for kind in kinds}
    return drawn


def _loss_rate(
    forward: Forward, options: Options, free: Sequence[str], known: Known, random: np.random.Generator | None
) -> float:
    """The population's mean loss per length, dilution included, apart from a `decay` that is fixed."""
    assert forward.river is not None
    if "decay" in options.fix and options.discharge is None:
        return 0.0
    fitted = np.array(
        [bool({"decay", reach_name("decay", j + 1)} & {*free}) for j in range(len(known.values))]
    )
    rates = forward.river.dilution + fitted * [one["decay"] / one["velocity"] for one in known.values]
    seen = fitted | (rates > 0)
    lost, count = WEIGHT * LOSS + rates @ known.lengths, WEIGHT + seen.sum()
    length = WEIGHT * known.lengths.max() + seen @ known.lengths
    return float(lost / length * (1.0 if random is None else count / random.gamma(count + 1)))
