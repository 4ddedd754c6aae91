"""Reaches in series: where they lie, and which values hold in each."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from rfaded_jax.model.errors import InputError
from rfaded_jax.model.parameters import PARAMETERS
from rfaded_jax.model.tracing import Numbers, Scalar, is_traced
from rfaded_jax.model.zones import with_second_loss

MOST_REACHES = 40


def stacked(rows: Sequence[Mapping[str, Scalar]]) -> dict[str, Scalar]:
    """From each reach's values, arrays with an entry for each. A value that all share stays a scalar."""
    if len(rows) == 1:
        return dict(rows[0])
    if any("storage_decay2" in row for row in rows):
        rows = list(map(with_second_loss, rows))
    values = {}
    for name in dict.fromkeys(name for row in rows for name in row):
        column = [row.get(name, PARAMETERS[name].default) for row in rows]
        traced = any(map(is_traced, column))
        alike = all(each is column[0] if traced else each == column[0] for each in column)
        values[name] = column[0] if alike else (jnp if traced else np).array(column, float)
    return values


def ends_of(reaches: Any, x0: float = -np.inf, furthest: float = -np.inf) -> tuple[float, ...]:
    """Where each reach ends. One more is added if there is something to read beyond the last."""
    try:
        ends = np.atleast_1d(np.asarray(reaches, float))
    except (TypeError, ValueError):
        ends = np.array([np.nan])
    if ends.ndim != 1 or not ends.size or not np.isfinite(ends).all() or (np.diff(ends) <= 0).any():
        raise InputError(
            f'reaches = {reaches!r} is not usable. Give "stations", or the places where the reaches end, '
            "from upstream, as in 38,105."
        )
    if ends[-1] <= x0 and furthest <= x0:
        raise InputError(f"All reaches end upstream of the release at x0 = {x0:g}. x must grow downstream.")
    if ends.size > MOST_REACHES:
        raise InputError(f"{ends.size} reaches are more than {MOST_REACHES}. Give the ends of fewer.")
    return (*ends.tolist(), *[float(furthest)] * bool(furthest > ends[-1]))


def lengths_of(ends: Sequence[float] | np.ndarray, x0: float) -> np.ndarray:
    """The length of each reach below the release."""
    return np.diff(np.maximum([x0, *ends], x0))


class River(NamedTuple):
    """The reaches, apart from their parameters.

    Attributes:
        ends: Where each ends. The last goes on all the same.
        dilution: By what share the discharge grows in each, per length. Water that leaves dilutes nothing.
        flow: The mean discharge in each, in any unit.
    """

    ends: Float[Numbers, " r"]
    dilution: Float[Numbers, " r"]
    flow: Float[Numbers, " r"]

    @classmethod
    def of(cls, ends: Sequence[float], x0: float, discharge: Sequence[float] | None) -> "River":
        """`discharge` holds that at the end of each reach, and may begin with that at the release."""
        if discharge is None:
            return cls(np.array(ends), np.zeros(len(ends)), np.ones(len(ends)))
        flows = np.ravel(np.array(discharge, float))
        if flows.size - len(ends) not in (0, 1) or not (np.isfinite(flows) & (flows > 0)).all():
            raise InputError(
                f"Give a discharge above 0 for the end of each of the {len(ends)} reaches, and before them "
                "that at the release if it is known."
            )
        flows = np.append(flows[: len(ends) + 1 - flows.size], flows)
        dilution = np.maximum(np.diff(np.log(flows)), 0.0) / np.maximum(lengths_of(ends, x0), 1e-300)
        return cls(np.array(ends), dilution, (flows[1:] + flows[:-1]) / 2)

    def extended(self, ends: Sequence[float]) -> "River":
        """With more reaches, in which the discharge stays as it is."""
        more = np.ones(len(ends))
        return River(
            np.append(self.ends, ends),
            np.append(self.dilution, 0 * more),
            np.append(self.flow, self.flow[-1] * more),
        )
