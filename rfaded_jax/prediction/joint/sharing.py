"""Which entry of each parameter holds for each series."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from rfaded_jax.model.layout import Curve, Layout, Values
from rfaded_jax.model.tracing import Numbers, namespace

AMPLITUDES = ("mass", "c0")


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Sharing:
    """The map from the parameters of all series to those of each. It is linear, so it carries errors too.

    Attributes:
        places: By kind, for those that differ among the series: the entry of each, and of each reach.
        further: 1 for a series of a further tracer, whose own `decay` adds to that of the first. Or None.
        ratios: Each series' amount over the first tracer's, if the injected masses give that. Or None.
        parts: The part of each series, from 0 on. Those of one part have one signal. Empty if all have.
    """

    places: dict[str, Int[Numbers, "series ..."]] = field(default_factory=dict)
    further: Float[Numbers, " series"] | None = None
    ratios: Float[Numbers, " series"] | None = None
    parts: tuple[int, ...] = field(default=(), metadata={"static": True})

    @classmethod
    def of(
        cls, layout: Layout, curves: Sequence[Curve], injected: Any, shaping: Collection[str], problems: Any
    ) -> "Sharing":
        """For these series. `shaping` are the kinds that shape a signal, and `problems` each series' own."""
        places: dict[str, Any] = {
            kind: layout.places(kind, curves) for kind in layout.kinds if layout.first(kind).is_split
        }
        tracers = list(dict.fromkeys(curve.tracer for curve in curves))
        numbers = np.array([tracers.index(curve.tracer) for curve in curves], int)
        if any(layout.first(kind).axis == "series" for kind in shaping):
            keys = list(range(len(curves)))
        else:
            keys = list(problems or numbers.tolist())
        return cls(
            places,
            further=1.0 * (numbers > 0) if layout.first("decay").axis == "tracer" else None,
            ratios=np.divide(injected, injected[0])[numbers] if np.ndim(injected) else None,
            parts=tuple(keys) if len(set(keys)) > 1 else (),
        )

    @property
    def matters(self) -> bool:
        """Whether a reading depends on its series."""
        return bool(self.parts) or any(len(places) > 1 for places in self.places.values())

    @property
    def firsts(self) -> list[int]:
        """The first series of each part."""
        return [self.parts.index(part) for part in range(max(self.parts) + 1)] if self.parts else [0]

    def at(self, values: Values, series: Any) -> dict[str, Any]:
        """The values that hold for a series, or for each of an array of them. Draws may follow the axis."""
        held = dict(values)
        for kind, value in values.items():
            if kind in self.places and np.ndim(value):
                xp = namespace(value, series, self.places[kind])
                value, places = xp.asarray(value), xp.asarray(self.places[kind])
                held[kind] = value[places[series]]
                if kind == "decay" and self.further is not None:
                    first = value[places[0 * series]]
                    held[kind] = held[kind] + _times(xp.asarray(self.further)[series], first)
            if kind in AMPLITUDES and self.ratios is not None:
                xp = namespace(value, series, self.ratios)
                held[kind] = xp.multiply.outer(xp.asarray(self.ratios)[series], xp.asarray(value))
        return held

    def of_samples(self, series: Int[np.ndarray, " n"]) -> dict[str, Any]:
        """By kind, the entry that holds for each sample of these series."""
        return {kind: places[series] for kind, places in self.places.items()}

    def weights(self, kind: str, shape: tuple[int, ...], series: Any) -> np.ndarray:
        """The slopes of `at` in the entries of one kind, which has this `shape`. They come last."""
        weights = self.at({kind: np.eye(shape[0]) if shape else 1.0}, series)[kind]
        same = kind not in self.places and not (kind in AMPLITUDES and self.ratios is not None)
        return np.broadcast_to(weights, (*np.shape(series), *np.shape(weights))) if same else weights

    def differ(self, one: int, other: int) -> bool:
        """Whether two series have different values."""
        tables: list[Any] = [*self.places.values(), *[self.parts] * bool(self.parts)]
        return not all(np.array_equal(table[one], table[other]) for table in tables)


def _times(factors: Any, values: Any) -> Any:
    return factors.reshape(factors.shape + (1,) * (values.ndim - factors.ndim)) * values
