"""The priors, and the unbounded coordinates `u` on which the sampler sees them.

A default prior is stated for the dimensionless value of `Scales.frame`, so it does not depend on
the units. A user's prior is stated for the parameter itself. Either way `u` is the dimensionless
value, or its logarithm, bent only near the ends of the prior.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import log_sigmoid, softplus
from jaxtyping import Array, ArrayLike, Float
from scipy.special import ndtr, ndtri

from rfaded_jax.likelihood.calibration import Calibration
from rfaded_jax.likelihood.coordinates import Scales
from rfaded_jax.model.errors import InputError, require_choice
from rfaded_jax.model.parameters import kind_of
from rfaded_jax.model.reaches import reach_name
from rfaded_jax.model.tracing import Scalar, as_arrays
from rfaded_jax.posterior.distributions import describe, distribution_of
from rfaded_jax.posterior.moment_coordinates import KINDS, MomentCoordinates

_QUANTILES = 1000
_FAR = 1e3  # An upper limit beyond this only stops a search; a log-normal prior needs none.
_INSET = 0.01  # How far inside a limit a start is put.


class Prior(eqx.Module):
    """The prior of one parameter.

    Attributes:
        distribution: A numpyro distribution of the stated number: the parameter if `own`, else its
            dimensionless value.
        lower, upper: Where it is cut off, in the same terms; None for no limit.
        quantiles: Evenly spaced quantiles of the stated number, the cut taken into account.
        own: Whether the user gave it.
        logarithmic: Whether the parameter is positive, and moves by factors.
    """

    distribution: Any
    lower: Scalar | None
    upper: Scalar | None
    quantiles: Float[np.ndarray, " q"]
    own: bool = eqx.field(static=True)
    logarithmic: bool = eqx.field(static=True)

    def unfold(self, u: Scalar, origin: Scalar, unit: Scalar) -> tuple[Array, Array]:
        """The parameter at `u`, and the log of the prior's density in `u`, up to a constant."""
        low, high = self._ends(origin, unit)
        y, log_slope = u, jnp.zeros(())
        if low is not None:
            y, log_slope = y + softplus(low - u), log_slope + log_sigmoid(u - low)
        if high is not None:
            y, log_slope = y - softplus(u - high), log_slope + log_sigmoid(high - u)
        if low is not None and high is not None:
            log_slope += jnp.log(-jnp.expm1(low - high))
        number = jnp.exp(y) if self.logarithmic else y
        log_slope += y if self.logarithmic else 0.0
        if self.own:
            value = jnp.clip(origin + unit * number, self.lower, self.upper)
            return value, self.distribution.log_prob(value) + log_slope + jnp.log(unit)
        number = jnp.clip(number, self.lower, self.upper)
        return origin + unit * number, self.distribution.log_prob(number) + log_slope

    def fold(self, value: float, origin: float, unit: float) -> tuple[float, float]:
        """The `u` of a value, and that value, after moving it just inside the prior if need be."""
        low, high = self._ends(origin, unit, np)
        low, high = -math.inf if low is None else low, math.inf if high is None else high
        number, inset = (value - origin) / unit, _INSET * min(high - low, 1.0)
        y = np.clip(math.log(number) if self.logarithmic else number, low + inset, high - inset)
        u = y + math.log(math.expm1(low - y) / math.expm1(y - high))
        return float(u), float(origin + unit * (math.exp(y) if self.logarithmic else y))

    def stated(self, value: Any, origin: Any, unit: Any) -> Any:
        """The number that the distribution describes."""
        return value if self.own else (value - origin) / unit

    def parameter(self, stated: Any, origin: Any, unit: Any) -> Any:
        """The parameter behind a stated number."""
        return stated if self.own else origin + unit * stated

    def _ends(self, origin: Scalar, unit: Scalar, xp: Any = jnp) -> tuple[Any, Any]:
        def stretched(end: Scalar) -> Scalar:
            number = (end - origin) / unit if self.own else end
            return xp.log(number) if self.logarithmic else number

        low, high = (None if end is None else stretched(end) for end in (self.lower, self.upper))
        return low, high


class Priors(eqx.Module):
    """The joint prior: each parameter given those before it.

    Attributes:
        names: The free parameters, in the order of `Coordinates`.
        each: Their priors.
        scales: What makes them dimensionless.
        fixed: The other parameters.
        moments, replaced: Other coordinates for some reaches, and the names that they replace in each.
    """

    names: tuple[str, ...] = eqx.field(static=True)
    each: tuple[Prior, ...]
    scales: Scales
    fixed: dict[str, Scalar]
    moments: MomentCoordinates | None = None
    replaced: tuple[tuple[str, ...], ...] = eqx.field(static=True, default=())

    def items(self) -> list[tuple[str, Prior]]:
        """Each name with its prior."""
        return list(zip(self.names, self.each, strict=True))

    def unfold(self, u: Float[ArrayLike, " p"]) -> tuple[dict[str, Scalar], Array]:
        """Every parameter by name, and the log of the prior's density in `u`."""
        values, total = dict(self.fixed), jnp.zeros(())
        u, known = jnp.asarray(u), {}
        if self.moments is not None:
            places, free = self.places_replaced()
            table, total = self.moments.parameters(jnp.where(free, u[places], 0.0))
            known = dict(zip(np.array(self.replaced).T[free], jnp.unstack(table[free]), strict=True))
        for (name, prior), entry in zip(self.items(), jnp.unstack(u), strict=True):
            origin, unit = self.scales.frame(name, values)
            if name in known:
                values[name], number = known[name], known[name] / unit
                log_density = prior.distribution.log_prob(number) + jnp.log(number)
            else:
                values[name], log_density = prior.unfold(entry, origin, unit)
            total += log_density
        return values, total

    def places_replaced(self) -> tuple[np.ndarray, np.ndarray]:
        """Where in `u` each replaced name is, with a column for each reach, and whether it is there."""
        places = np.array([[(*self.names, name).index(name) for name in row] for row in self.replaced]).T
        return places % len(self.names), places < len(self.names)

    def fold(self, values: Mapping[str, float]) -> tuple[Float[np.ndarray, " p"], dict[str, float]]:
        """A point inside the prior near `values`, as `u` and by name.

        A parameter keeps its dimensionless value when one before it has to move, which keeps
        the point on the ridge that the data allow.
        """
        moved, u = dict(values), []
        for name, prior in self.items():
            origin, unit = map(float, self.scales.frame(name, values))
            number = (values[name] - origin) / unit
            origin, unit = map(float, self.scales.frame(name, moved))
            value = origin + unit * number
            if prior.logarithmic and value <= 0:
                value = min(prior.parameter(prior.quantiles[0], origin, unit), _INSET**2 * unit)
            entry, moved[name] = prior.fold(value, origin, unit)
            u.append(entry)
        point = np.array(u)
        if self.moments is not None:
            places, free = self.places_replaced()
            table = np.array([[moved.get(name, 1.0) for name in row] for row in self.replaced]).T
            point[places[free]] = self.moments.coordinates(np.where(free, table, 1.0))[free]
        return point, {name: moved[name] for name in self.names}


def state_priors(calibration: Calibration, given: Mapping[str, Any] | None) -> Priors:
    """The default priors, but for those that are `given` by name. Call it with float64 on."""
    box, own = (
        calibration.coordinates,
        own_priors(calibration.parameters.free, calibration.parameters.fixed, given),
    )
    # The limits of the search, dimensionless. Some follow from the data or the domain.
    bare = replace(box, scales=replace(box.scales, origins={}, units=dict.fromkeys(box.names, 1.0)))
    lowers, uppers = bare.values(box.lower), bare.values(box.upper)
    each = []
    for name in box.names:
        parameter, lower, upper = calibration.parameters.table[name], float(lowers[name]), float(uppers[name])
        logarithmic = parameter.transform != "linear"
        if name not in own:
            each.append(_default(parameter.prior, lower, upper, logarithmic))
            continue
        ends = [parameter.lower, parameter.upper]
        if kind_of(name) == "velocity" and math.isfinite(lower):
            ends[0] = 0.0
        elif kind_of(name) in ("storage", "storage2") and "total_retardation" in box.fixed:
            ends[1] = upper * float(box.fixed["total_retardation"])
        elif name == "x0":
            origin, unit = box.scales.frame(name, {})
            ends = [float(origin + unit * lower), float(origin + unit * upper)]
        each.append(_own(name, own[name], ends[0], ends[1], logarithmic))
    priors = Priors(box.names, tuple(each), box.scales, box.fixed)
    return _with_moments(priors, calibration) if len(box.scales.reaches) > 1 else priors


def _with_moments(priors: Priors, calibration: Calibration) -> Priors:
    """The same priors, on other coordinates in each reach that has a zone of its own and no limits."""
    plain = {name for name, prior in priors.items() if not prior.own and prior.upper is None}
    plumes, rows, replaced = calibration.plume.reaches, [], []
    variances = [2 * (plume.length / plume.velocity) ** 2 for plume in plumes]
    for j, plume in enumerate(plumes):
        names = tuple(reach_name(kind, j + 1) for kind in KINDS)
        decays = names[-1] in priors.names
        if plain.issuperset(names if decays else names[:-1]):
            window = 4 * math.sqrt(sum(variances[: j + 1]))
            rows.append((plume.velocity * plume.age, plume.age, variances[j], window, decays))
            replaced.append(names)
    if not rows:
        return priors
    return replace(priors, moments=MomentCoordinates(*np.array(rows, float).T), replaced=tuple(replaced))


def own_priors(free: tuple[str, ...], fixed: Mapping[str, float], given: Any) -> dict[str, Any]:
    """The user's distributions by parameter. A prior for "mass" serves each series that has none."""
    if not isinstance(given, Mapping | None):
        raise InputError('Give the priors by name, as in prior={"beta": "Normal(1.5, 0.2)"}.')
    known = dict.fromkeys([*free, *map(kind_of, free)])
    distributions = {}
    for name, prior in (given or {}).items():
        if name in fixed:
            raise InputError(f"{name} is fixed at {fixed[name]:g} here, so it takes no prior. Free it first.")
        require_choice("free parameter", name, known)
        distributions[name] = distribution_of(name, prior)
    chosen = {name: distributions.get(name, distributions.get(kind_of(name))) for name in free}
    return {name: distribution for name, distribution in chosen.items() if distribution is not None}


def _default(spec: tuple[str, float, float], lower: float, upper: float, logarithmic: bool) -> Prior:
    from numpyro import distributions

    family, a, b = spec
    shares = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    if family == "Uniform":
        quantiles = lower + (upper - lower) * shares
    else:
        lower = 0.0 if logarithmic and lower < 1e-15 else lower
        upper = math.inf if logarithmic and upper > 0.99 * _FAR else upper
        with np.errstate(divide="ignore"):
            low, high = ndtr(((np.log([lower, upper]) if logarithmic else np.array([lower, upper])) - a) / b)
        quantiles = a + b * ndtri(low + (high - low) * shares)
        quantiles = np.exp(quantiles) if logarithmic else quantiles
    return _cut(getattr(distributions, family)(a, b), lower, upper, quantiles, False, logarithmic)


def _own(name: str, distribution: Any, lower: float, upper: float, logarithmic: bool) -> Prior:
    distribution = jax.tree.map(lambda leaf: np.asarray(leaf, float), distribution)
    try:
        draws = np.asarray(distribution.sample(jax.random.key(0), (20 * _QUANTILES,)))
    except NotImplementedError:
        raise InputError(f"The prior of {name} cannot be drawn from. Give a proper distribution.") from None
    inside = draws[(draws > lower) & (draws < upper)]
    if inside.size < 0.01 * draws.size:
        raise InputError(
            f"The prior {describe(distribution)} lies nearly all outside the range of {name}, "
            f"{lower:g} to {upper:g}. Give one inside it, in the units of the data."
        )
    support = distribution.support
    lower = max(lower, float(getattr(support, "lower_bound", -math.inf)))
    upper = min(upper, float(getattr(support, "upper_bound", math.inf)))
    quantiles = np.quantile(inside, (np.arange(_QUANTILES) + 0.5) / _QUANTILES)
    return _cut(distribution, lower, upper, quantiles, True, logarithmic)


def _cut(
    distribution: Any, lower: float, upper: float, quantiles: np.ndarray, own: bool, logarithmic: bool
) -> Prior:
    low = None if lower <= (0.0 if logarithmic else -math.inf) else lower
    return as_arrays(
        Prior(distribution, low, None if upper == math.inf else upper, quantiles, own, logarithmic)
    )
