"""The chain from the vector that a fit or a sampler moves to the parameters.

    a zone's moments  ->  dimensionless numbers  ->  parameters
      `ZoneMoments`        stretched, in a box        `Scales`

A fit spreads its starts in the moments and descends in the box, on whose walls it may end. The sampler moves
in the same links, with the walls bent away.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from rfaded_jax.likelihood.free_parameters import FreeParameters
from rfaded_jax.likelihood.scales import Scales
from rfaded_jax.model.layout import Entry, Values
from rfaded_jax.model.parameters import Parameter, traceable
from rfaded_jax.model.tracing import Numbers, Scalar, namespace
from rfaded_jax.model.zones import zones_in_order

KNEE = 1e-3
"""The dimensionless value below which "log1p" and "variance" turn from logarithmic to straight."""

_SMALLEST, _LARGEST = 1e-9, 1e9

Vector = Float[Numbers, " p"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Coordinates:
    """A map from a vector z, with a place for each free entry, to all parameters.

    Attributes:
        transforms: Each kind that has free entries, and how it is stretched; see `Parameter`. In this order
            each unit is known when it is needed.
        places: By kind, where in z each entry stands; a Python integer is compiled in. A fixed entry
            points to a free one.
        picks: For each place in z, its entry among those of all these kinds.
        held: By kind, the value of each entry that is fixed or held, and NaN for the others.
        knees: By kind, where its stretch turns straight.
        fixed: The other kinds. One that switches a term off is a Python float, so that the term is not
            compiled; the rest are arrays, so that a new value does not recompile.
        scales: What makes the parameters dimensionless.
        lower, upper: The box that z stays in.
        typical, firmness: The prior of a fit: normal about `typical` with this precision, unless `flat`.
    """

    transforms: tuple[tuple[str, str], ...] = field(metadata={"static": True})
    places: dict[str, Any]
    picks: Int[Numbers, " p"]
    held: dict[str, Any]
    knees: dict[str, Scalar]
    fixed: dict[str, Scalar]
    scales: Scales
    lower: Vector
    upper: Vector
    typical: Vector
    firmness: Vector

    @classmethod
    def of(
        cls,
        parameters: FreeParameters,
        scales: Scales,
        limits: Mapping[str, tuple[float, float]],
        knees: Mapping[str, float],
    ) -> "Coordinates":
        """Coordinates for the free parameters. `limits` and `knees`, dimensionless, replace the usual.

        Among many reaches some always lie on a ridge, such as a zone that only retards. Left alone they run
        off along it, and their errors spill into their neighbours'. So a river's fit is a maximum a
        posteriori: each reach's rates and sizes obey their default priors, but are left free to vanish.
        The amplitudes of an unknown function obey their normal priors too.
        """
        layout, names, fixed = parameters.layout, parameters.ordered, parameters.held
        kinds = layout.kinds_of(names)
        held = {kind: np.asarray(fixed.pop(kind)) for kind in kinds}
        free = np.isnan(np.hstack(list(held.values())))
        # A running count of the free entries gives a fixed one the place of a neighbour.
        counts = np.split(np.cumsum(free) - free, np.cumsum([each.size for each in held.values()])[:-1])
        places = {
            kind: np.minimum(count, count[np.isnan(held[kind])][-1]) if held[kind].ndim else int(count[0])
            for kind, count in zip(kinds, counts, strict=True)
        }
        ends, firmness = [], []
        for entry in map(layout.__getitem__, names):
            kind, row = entry.kind, entry.row
            numbers = np.array([*(limits.get(kind) or _limits(row)), math.exp(row.prior[1])])
            numbers[2] *= not entry.is_wave
            ends.append(_stretch(numbers, row.transform, knees.get(kind, KNEE)))
            firm = entry.reach and np.size(scales.length) > 1 and row.prior[0] == "LogNormal"
            firmness.append(row.prior[2] ** -2 if firm or entry.is_wave else 0.0)
        lower, upper, typical = np.transpose(ends)
        return cls(
            transforms=tuple((kind, layout.first(kind).row.transform) for kind in kinds),
            places=places,
            picks=np.flatnonzero(free),
            held=held,
            knees={kind: np.asarray(knees.get(kind, KNEE)) for kind in kinds},
            fixed=traceable(fixed),
            scales=scales,
            lower=lower,
            upper=upper,
            typical=typical,
            firmness=np.array(firmness),
        )

    @property
    def kinds(self) -> tuple[str, ...]:
        """The kinds that have free entries."""
        return tuple(kind for kind, _ in self.transforms)

    def chain(self, value_of: Callable[[str, Scalar, Scalar], Scalar], xp: Any = jnp) -> dict[str, Scalar]:
        """Every parameter. `value_of` gives each free kind in turn, from its origin and its unit."""
        values = dict(self.fixed)
        for kind in self.kinds:
            value, held = value_of(kind, *self.scales.frame(kind, values)), self.held[kind]
            values[kind] = xp.where(xp.isnan(held), value, held)[()]
        return values

    def number(self, kind: str, z: Vector) -> Scalar:
        """The dimensionless value of a kind's entries."""
        xp, own, transform = namespace(z), z[self.places[kind]], dict(self.transforms)[kind]
        if transform in ("linear", "log"):
            return own if transform == "linear" else xp.exp(own)
        # The tiny term keeps the slope of the root finite at zero; it cancels in the square.
        return self.knees[kind] * (xp.expm1(own) if transform == "log1p" else xp.sqrt(xp.expm1(own) + 1e-30))

    def values(self, z: Vector) -> dict[str, Scalar]:
        """Every parameter. Concrete input stays in NumPy, which has nothing to compile."""
        xp = namespace(z)
        return self.chain(lambda kind, origin, unit: origin + unit * self.number(kind, z), xp)

    def unfold(self, z: Float[Array, " p"]) -> tuple[dict[str, Scalar], Array, Array]:
        """Every parameter, the log of the prior, and scores whose squared slopes are its curvature."""
        scores = jnp.sqrt(self.firmness) * jnp.where(self.flat(z), 0.0, z - self.typical)
        return self.values(z), -scores @ scores / 2, scores

    def flat(self, z: Vector) -> Any:
        """Where the prior is flat: below the typical value of a parameter that can be 0."""
        return (z < self.typical) & (self.lower == 0)

    def vector(self, entries: Values, xp: Any = np) -> Any:
        """From arrays by kind to one along z. Axes that follow a kind's own are kept."""
        rows = [
            entries[kind] if self.held[kind].ndim else xp.asarray(entries[kind])[None] for kind in self.kinds
        ]
        return xp.concatenate(rows)[self.picks]

    def stretched(self, kind: str, number: Scalar) -> Scalar:
        """The inverse of `number`."""
        return _stretch(number, dict(self.transforms)[kind], self.knees[kind])

    def multiplied(
        self, z: Array, kind: str, value: Array, factor: Array, walls: tuple
    ) -> tuple[Array, Array]:
        """The point, and the `value` of a kind, once that is multiplied as far as the `walls` allow."""
        places, number, free = self.places[kind], self.number(kind, z), jnp.isnan(self.held[kind])
        stretched = jnp.clip(self.stretched(kind, number * factor), walls[0][places], walls[1][places])
        # An entry that is fixed has no place of its own.
        z = z.at[jnp.where(free, places, z.size) if free.ndim else places].set(stretched, mode="drop")
        return z, value * jnp.where(free, self.number(kind, z) / number, 1.0)

    def locate(self, given: Values, numbers: Values | None = None) -> Float[np.ndarray, " p"]:
        """The point in the box with the `given` values. Where one is absent or NaN, `numbers` stands in."""
        entries = {}

        def value_of(kind: str, origin: Scalar, unit: Scalar) -> Scalar:
            number = (given.get(kind, np.nan) - origin) / unit + np.zeros(self.held[kind].shape)
            number = np.where(np.isnan(number), (numbers or {}).get(kind, np.nan), number)
            entries[kind] = self.stretched(kind, number)
            return origin + unit * number

        self.chain(value_of, np)
        return np.clip(self.vector(entries), self.lower, self.upper)

    def ordered(self, z: Float[np.ndarray, " p"]) -> Float[np.ndarray, " p"]:
        """The same model with the slower of two free storage zones second; `z` itself if it is that."""
        if "storage2" not in self.held:
            return z
        values = self.values(z)
        ordered = zones_in_order(values, {kind: np.isnan(held) for kind, held in self.held.items()})
        return z if np.all(ordered["storage2"] == values["storage2"]) else self.locate(ordered)

    def holding(self, entry: Entry, value: float) -> "Coordinates":
        """The same coordinates, with one free entry held at `value`."""
        held = self.held[entry.kind].copy()
        held.flat[entry.place] = value
        return replace(self, held=self.held | {entry.kind: held})

    def of_reach(self, place: int, z: Float[np.ndarray, " p"]) -> tuple["Coordinates", np.ndarray]:
        """Coordinates in which the other reaches are held at `z`, and where in z their own stand."""
        values, places, held = self.values(z), dict(self.places), dict(self.held)
        for kind in set(self.kinds) & set(self.scales.by_reach):
            held[kind] = np.where(np.arange(held[kind].size) == place, held[kind], values[kind])
            places[kind] = np.full_like(places[kind], places[kind][place])
        index = np.unique(np.hstack(list(places.values())))
        places = {
            kind: np.searchsorted(index, own) if np.ndim(own) else index.tolist().index(own)
            for kind, own in places.items()
        }
        along = {
            name: getattr(self, name)[index] for name in ("picks", "lower", "upper", "typical", "firmness")
        }
        return replace(self, places=places, held=held, **along), index


def _limits(parameter: Parameter) -> tuple[float, float]:
    """How far a search may take a dimensionless value."""
    if parameter.prior[0] == "Uniform":
        return parameter.prior[1:]
    if parameter.transform == "linear":
        return -math.inf, math.inf
    return _SMALLEST if parameter.transform == "log" else 0.0, _LARGEST


def _stretch(number: Scalar, transform: str, knee: Scalar) -> Scalar:
    if transform == "linear":
        return number
    xp = namespace(number)
    positive = xp.maximum(number, 0.0)
    if transform == "log":
        return xp.log(positive + 1e-300)
    return xp.log1p(positive / knee if transform == "log1p" else (positive / knee) ** 2)
