"""The unknown functions of a fit or a posterior, with their bands."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from rfaded_jax.fitting.propagation import Errors
from rfaded_jax.model.errors import require_level, tails
from rfaded_jax.model.field import Field, History, Smoothness, is_logarithmic, shapes, value_at, waves_of
from rfaded_jax.prediction.points import finite_numbers

if TYPE_CHECKING:
    from rfaded_jax.fitting.fit_result import FitResult

_UNDERSHOOT = 0.08  # Of an inflow's peak. Noise alone takes it less far below zero.


@dataclass(frozen=True, eq=False, repr=False)
class FittedField:
    """A function that was found from the data. Call it on points.

    Attributes:
        field: The `Field` that was asked for.
    """

    field: Field
    _smoothness: Smoothness
    _waves: Float[np.ndarray, "waves ..."]  # A fit's amplitudes, or a column for each draw.
    _errors: Errors | None
    _sign: float = 1.0

    def __call__(self, points: ArrayLike) -> np.ndarray:
        """The function at the points: the fit, or a posterior's median."""
        values = self._signed(value_at(self.field, self._waves, finite_numbers("points", points)))
        return values if self._errors else np.median(values, axis=-1)

    def band(self, points: ArrayLike, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper ends of the interval at each point."""
        require_level(level)
        at = finite_numbers("points", points)
        values = value_at(self.field, self._waves, at)
        if self._errors is None:
            ends = np.quantile(values, tails(level), axis=-1)
        else:
            slopes = np.asarray(shapes(self.field, len(self._waves), at.ravel())).T
            reach = self._errors.reach(slopes, level).reshape(at.shape)
            if is_logarithmic(self.field):
                # The data bound the function itself, more than its logarithm: a loose value may well be 0.
                ends = np.array([values * np.maximum(1 - reach, 0.0), values * np.exp(np.minimum(reach, 30))])
            else:
                ends = np.array([values - self.field.size * reach, values + self.field.size * reach])
        lower, upper = np.sort(self._signed(ends), axis=0)
        return lower, upper

    def _signed(self, values: np.ndarray) -> np.ndarray:
        return self._sign * (np.maximum(values, 0.0) if self.field.positive else values)

    @property
    def informed(self) -> tuple[tuple[float, float], ...]:
        """The stretches on which the data inform it. Elsewhere only the prior speaks."""
        return self._smoothness.informed

    @property
    def _at(self) -> np.ndarray:
        if isinstance(self.field, History):
            return np.array(self.field.times)
        return np.linspace(self.field.lower, self.field.upper, 4 * len(self._waves) + 1)

    def __repr__(self) -> str:
        values = self(self._at)
        ends = f"{self.field.lower:g} to {self.field.upper:g}"
        return f"<FittedField on {ends}, between {values.min():.3g} and {values.max():.3g}>"


def fitted_fields(fit: "FitResult", draws: Mapping[str, np.ndarray] | None = None) -> dict[str, FittedField]:
    """Each function by name; of a posterior, if its `draws` are given."""
    found, named = {}, fit.values | {name: each.ravel() for name, each in (draws or {}).items()}
    for name, field in fit.options.fields.items():
        names, sign = list(fit._layout.kinds[waves_of(name)]), 1.0
        waves = np.array(np.broadcast_arrays(*(named[each] for each in names)), float)
        slopes = np.ones(len(names))
        if name in fit.options.vary:
            # The coefficient itself stands for the constant term.
            size = np.maximum(np.abs(named[name]), 1e-300)
            names[0], waves[0], slopes[0] = name, np.log(size), 1 / (fit.values[name] or 1e-100)
            sign = float(np.sign(np.median(named[name]))) or 1.0
        picks = np.equal.outer(names, fit._errors.names) * slopes[:, None]
        errors = fit._errors._replace(names=tuple(names), covariance=picks @ fit._errors.covariance @ picks.T)
        smoothness = fit._weighting.smoothness[name]
        found[name] = FittedField(field, smoothness, waves, None if draws else errors, sign)
    return found


def field_warnings(fit: "FitResult") -> Iterator[str]:
    """An inflow that rings, because no positive one gives so sharp a curve."""
    if not ((field := fit.options.unknown_source) and field.positive):
        return
    found = fit.fields["source"]
    assert found._errors is not None
    values = value_at(field, found._waves, found._at)
    if values[lowest := values.argmin()] < -_UNDERSHOOT * values.max():
        yield (
            f"Near t = {found._at[lowest]:.4g} the curve asks for an inflow below zero, which is shown as 0. "
            "Either the background is too high, or the transport spreads more than the curve allows, and "
            "spikes beside a jump are then false. Try a lower k_beta, or the model storage."
        )
