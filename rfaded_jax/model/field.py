"""An unknown function of one variable: a sum of fixed shapes, whose amplitudes have normal priors.

A `Field` is a Gaussian process in cosines. The width of each prior is the spectrum of the Matern 5/2
covariance at that wavenumber (Solin and Sarkka 2020, "Hilbert space methods for reduced-rank Gaussian process
regression"). Cosines ring at a jump, so an inflow is a `History` of ramps, each with a width of its own.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from rfaded_jax.model.errors import InputError
from rfaded_jax.model.parameters import Parameter
from rfaded_jax.model.tracing import Numbers, namespace

VARIED = ("k_beta", "k_alpha", "velocity")
"""The coefficients that `vary` takes."""

WAVE = Parameter("field", -math.inf, math.inf, "()", "linear", ("Normal", 0.0, 1.0))
"""The row of an amplitude. Its unit is the width of its prior."""

_MARGIN = 0.1  # Of the span, at each end. The cosines are level there, which must not bind the function.
_WAVES = {"coefficient": 32, "own": 48}
_LEVEL = 3.0  # The prior's width for the constant term.


@dataclass(frozen=True)
class Field:
    """An unknown function of one variable, for `fit`, `sample` and `compare` to find.

    How rough it is, and over what length it changes, are learned from the data. Beyond its ends it keeps
    its last value. As the `source` of an experiment it is zero before `lower`, and may jump.

    Attributes:
        lower, upper: The ends of the stretch of x or t on which it is unknown.
        size: Its order of magnitude.
        positive: Whether it is never negative.
        length: The length over which it changes, if that is known.

    Examples:
        >>> rf.Field(0, 220, positive=True)
        Field(lower=0.0, upper=220.0, size=1.0, positive=True, length=None)
    """

    lower: float
    upper: float
    size: float = 1.0
    positive: bool = False
    length: float | None = None

    def __post_init__(self) -> None:
        for name in ("lower", "upper", "size", *["length"] * (self.length is not None)):
            value = getattr(self, name)
            number = np.asarray(value)
            if not (isinstance(value, Real) or (number.shape == () and number.dtype.kind in "iuf")):
                raise InputError(f"A Field's {name} = {value!r} is not a number. Give one.")
            if not math.isfinite(value) or (name in ("size", "length") and value <= 0):
                allowed = "a finite number" + " above 0" * (name in ("size", "length"))
                raise InputError(f"A Field's {name} = {value} is out of range. Give {allowed}.")
            vars(self)[name] = float(value)
        vars(self)["positive"] = bool(self.positive)
        if self.lower >= self.upper:
            raise InputError(
                f"A Field from {self.lower:g} to {self.upper:g} is empty. Give the smaller first."
            )


@dataclass(frozen=True)
class History(Field):
    """An unknown inflow, which is straight between its `times`. The amplitudes are its changes."""

    times: tuple[float, ...] = ()

    def __repr__(self) -> str:
        return repr(Field(self.lower, self.upper, self.size, self.positive, self.length))


def field_from(record: Mapping[str, Any]) -> Field:
    """The inverse of `vars`."""
    if "times" not in record:
        return Field(**record)
    return History(**{**record, "times": tuple(map(float, record["times"]))})


class Smoothness(NamedTuple):
    """What a fit has learned of a field.

    Attributes:
        roughness: The standard deviation of its changes: in its logarithm, or else as a share of its size.
        length: The length over which it changes.
        spreads: The width of each amplitude's prior.
        effective: How many parameters it is worth.
        informed: The stretches on which the data say more of it than the prior does.
    """

    roughness: float
    length: float
    spreads: Float[np.ndarray, " waves"]
    effective: float = 0.0
    informed: tuple[tuple[float, float], ...] = ()

    @classmethod
    def assumed(cls, field: Field, count: int) -> "Smoothness":
        """What a search begins with."""
        length = field.length or (field.upper - field.lower) / 8
        even = np.full(count, 2 / math.sqrt(count))
        widths = even if isinstance(field, History) else spreads(field, count, 0.5, length)
        return cls(0.5, length, widths)


def waves_of(name: str) -> str:
    """The kind of parameter that holds a field's amplitudes."""
    return f"{name} field"


def wave_count(field: Field, use: str) -> int:
    """How many amplitudes it has: the usual number for its `use`, or as many as a given length needs."""
    return len(field.times) if isinstance(field, History) else max(_WAVES[use], needed_count(field))


def needed_count(field: Field) -> int:
    """How many amplitudes resolve its length; 0 if none is given."""
    needed = 0 if field.length is None else math.ceil(2.5 * (field.upper - field.lower) / field.length)
    if needed > 256:
        raise InputError(
            f"A length of {field.length:g} is too short for a Field from {field.lower:g} to {field.upper:g}. "
            "Give at least a hundredth of that span."
        )
    return needed


def knots(field: Field) -> tuple[np.ndarray, np.ndarray]:
    """An empty inflow curve, with the times between which an unknown one is straight."""
    assert isinstance(field, History)
    return np.array(field.times), np.zeros(len(field.times))


def busy_span(field: Field) -> float:
    """For how long an inflow can change quickly: until its times thin out."""
    steps = np.diff(times := knots(field)[0])
    return float(times[1:][steps < 2 * steps.min()][-1] - field.lower)


def is_logarithmic(field: Field) -> bool:
    """Whether the sum is its logarithm. An inflow is the sum itself: readings are linear in it."""
    return field.positive and not isinstance(field, History)


def shapes(field: Field, count: int, points: Any) -> Float[Numbers, "... waves"]:
    """Each cosine or ramp at the points. The first is constant."""
    xp, span = namespace(points), field.upper - field.lower
    if isinstance(field, History):
        times = np.reshape(field.times, (*[1] * np.ndim(points), -1))
        ramps = xp.clip((points[..., None] - times[..., :-1]) / np.diff(times), 0.0, 1.0)
        return xp.concatenate([points[..., None] >= field.lower, ramps], axis=-1)
    shares = ((xp.clip(points, field.lower, field.upper) - field.lower) / span + _MARGIN) / (1 + 2 * _MARGIN)
    angles = np.pi * shares[..., None]
    return xp.cos(angles * np.arange(count).reshape(*[1] * np.ndim(points), -1))


def value_at(field: Field, waves: Any, points: Any) -> Any:
    """The function with these amplitudes."""
    points = namespace(waves, points).asarray(points, float)
    total = shapes(field, len(waves), points) @ waves
    return field.size * (namespace(total).exp(total) if is_logarithmic(field) else total)


def spreads(field: Field, count: int, roughness: float, length: float) -> Float[np.ndarray, " waves"]:
    """The widths of the priors of a sum of cosines."""
    period = (field.upper - field.lower) * (1 + 2 * _MARGIN)
    wavenumbers = np.pi * np.arange(1, count) / period
    spectrum = 16 / 3 / math.sqrt(5) * length / (1 + (wavenumbers * length) ** 2 / 5) ** 3
    return np.append(_LEVEL, roughness * np.sqrt(2 / period * spectrum))
