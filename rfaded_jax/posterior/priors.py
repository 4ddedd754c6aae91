"""The priors, and the unbounded coordinates `u` on which the sampler sees them.

A default prior is stated for the dimensionless value of `Scales.frame`, so it does not depend on
the units. A user's prior is stated for the parameter itself. Either way `u` is the dimensionless
value, or its logarithm, bent only near the ends of the prior.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from scipy.special import ndtr, ndtri

from rfaded_jax.likelihood.calibration import Calibration
from rfaded_jax.likelihood.coordinates import Coordinates
from rfaded_jax.likelihood.free_parameters import FreeParameters
from rfaded_jax.likelihood.zone_moments import KINDS, ZoneMoments
from rfaded_jax.model.errors import InputError, require_choice
from rfaded_jax.model.layout import Values
from rfaded_jax.model.tracing import Numbers, Scalar, as_arrays, namespace
from rfaded_jax.posterior.distributions import describe, distribution_of

_QUANTILES = 1000
_FAR = 1e3  # An upper limit beyond this only stops a search; a log-normal prior needs none.
_INSET = 0.01  # How far inside a limit a start is put.
_UNTRACED: Any = None


class Prior(eqx.Module):
    """The prior of some entries of one kind, each by itself.

    Attributes:
        distribution: A numpyro distribution of the stated number: the parameter if `own`, else its
            dimensionless value.
        lower, upper: Where it is cut off, in the same terms; None for no limit.
        quantiles: Evenly spaced quantiles of the stated number, the cut taken into account.
        kind, members: Whose it is.
        own: Whether the user gave it.
        logarithmic: Whether the parameter is positive, and moves by factors.
    """

    distribution: Any
    lower: Scalar | None
    upper: Scalar | None
    quantiles: Float[np.ndarray, " q"]
    members: Bool[Numbers, "..."]
    kind: str = eqx.field(static=True)
    own: bool = eqx.field(static=True)
    logarithmic: bool = eqx.field(static=True)

    def bend(self, u: Scalar, origin: Scalar, unit: Scalar) -> tuple[Scalar, Scalar]:
        """The dimensionless value at `u`, and the log of its slope there."""
        xp = namespace(u)
        low, high = self._ends(origin, unit, xp)
        y, log_slope = u, 0 * u
        if low is not None:
            y, log_slope = y + xp.logaddexp(0.0, low - u), log_slope - xp.logaddexp(0.0, low - u)
        if high is not None:
            y, log_slope = y - xp.logaddexp(0.0, u - high), log_slope - xp.logaddexp(0.0, u - high)
        if low is not None and high is not None:
            log_slope += xp.log(-xp.expm1(low - high))
        return (xp.exp(y), log_slope + y) if self.logarithmic else (y, log_slope)

    def cut(self, number: Scalar, origin: Scalar, unit: Scalar) -> Scalar:
        """The stated number at a dimensionless value, which rounding must not take past a limit."""
        stated = origin + unit * number if self.own else number
        return (
            stated
            if self.lower is self.upper is None
            else namespace(stated).clip(stated, self.lower, self.upper)
        )

    def log_density(self, stated: Array, unit: Scalar) -> Array:
        """That of the dimensionless value, up to a constant."""
        return self.distribution.log_prob(stated) + (jnp.log(unit) if self.own else 0.0)

    def score(self, stated: Array) -> Array:
        """The stated number in standard deviations of a normal distribution that has the same quartiles."""
        middle, low, high = (
            jnp.log(each) if self.logarithmic else each for each in (stated, *self.quartiles)
        )
        return 1.35 * middle / (high - low)

    @property
    def quartiles(self) -> tuple[Scalar, Scalar]:
        return self.quantiles[_QUANTILES // 4], self.quantiles[-_QUANTILES // 4]

    def fold(self, number: Scalar, origin: Scalar, unit: Scalar) -> Scalar:
        """The `u` of a dimensionless value, after moving that just inside the prior if need be."""
        low, high = self._ends(origin, unit, np)
        low, high = -math.inf if low is None else low, math.inf if high is None else high
        if self.logarithmic:
            least = np.minimum((self.parameter(self.quantiles[0], origin, unit) - origin) / unit, _INSET**2)
            number = np.log(np.where(number > 0, number, least))
        inset = _INSET * np.minimum(high - low, 1.0)
        y = np.clip(number, low + inset, high - inset)
        return y + np.log(np.expm1(low - y) / np.expm1(y - high))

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


@partial(
    jax.tree_util.register_dataclass,
    data_fields=["box", "each", "moments", "linked"],
    meta_fields=[],
    drop_fields=["parameters"],
)
@dataclass(frozen=True, eq=False)
class Priors:
    """The joint prior, each parameter given those before it, as a `Chart` of the objective.

    Attributes:
        box: The fit's coordinates, whose places, scales and fixed values these share.
        each: The priors. Every free entry is a member of one.
        moments, linked: The link from the zones' moments, and by kind the entries that it gives.
        parameters: The names of the entries; None inside a compiled function.
    """

    box: Coordinates
    each: tuple[Prior, ...]
    moments: ZoneMoments | None
    linked: dict[str, Bool[Numbers, " r"]]
    parameters: FreeParameters = _UNTRACED

    @property
    def kinds(self) -> tuple[str, ...]:
        return self.box.kinds

    @property
    def lower(self) -> np.ndarray:
        return np.full(len(self.box.lower), -np.inf)

    @property
    def upper(self) -> np.ndarray:
        return -self.lower

    @property
    def names(self) -> tuple[str, ...]:
        """The free parameters, in the order of `u`."""
        return self.parameters.ordered

    def vector(self, entries: Values, xp: Any = np) -> Any:
        return self.box.vector(entries, xp)

    def ordered(self, u: np.ndarray) -> np.ndarray:
        """The two zones have unlike priors, so their order is part of the point."""
        return u

    @property
    def zones(self) -> np.ndarray | None:
        """For each linked zone, where in `u` its residence time and its odds stand."""
        places = [self.box.places[kind][self.linked[kind]] for kind in KINDS[:2] if kind in self.linked]
        return np.transpose(places) if places else None

    def items(self) -> list[tuple[str, Prior]]:
        """Each name with its prior."""
        entries = {name: self.parameters.layout[name] for name in self.names}
        return [
            (
                name,
                next(
                    one for one in self.each if one.kind == entry.kind and np.ravel(one.members)[entry.place]
                ),
            )
            for name, entry in entries.items()
        ]

    def frame(self, name: str, values: Mapping[str, Scalar]) -> tuple[Scalar, Scalar]:
        """`Scales.frame` of one entry, for values by name that may be draws."""
        entry, local = (
            self.parameters.layout[name],
            self.parameters.beside(name, {**self.parameters.fixed, **values}),
        )
        return self.box.scales.of_entry(entry).frame(entry.kind, local)

    def values(self, u: Float[Numbers, " p"]) -> dict[str, Scalar]:
        """Every parameter by kind."""
        return self._walk(u)[0]

    def unfold(self, u: Float[Array, " p"]) -> tuple[dict[str, Scalar], Array, Array]:
        """As `Coordinates.unfold`. Near a limit that the data push against, the bend gives the curvature."""
        values, total, steps = self._walk(jnp.asarray(u))
        scores = []
        for prior, number, log_slope, stated, unit in steps:
            total += jnp.sum(jnp.where(prior.members, prior.log_density(stated, unit) + log_slope, 0.0))
            bend = log_slope - jnp.log(number) if prior.logarithmic else log_slope
            scores += [jnp.ravel(jnp.where(prior.members, each, 0.0)) for each in (prior.score(stated), bend)]
        return values, total, jnp.concatenate(scores)

    def _walk(self, u: Any) -> tuple[dict[str, Scalar], Scalar, list[tuple]]:
        """The values; the log determinant of the zones' link; and what each prior made of its members."""
        xp, steps, given, volume = namespace(u), [], dict[str, Any](), 0.0
        if self.moments is not None:
            rows = [
                xp.where(self.linked[k], u[self.box.places[k]], 0.0)
                if k in self.linked
                else 0 * self.moments.age
                for k in KINDS
            ]
            table, volumes = self.moments.numbers(xp.stack(rows))
            given, volume = (
                dict(zip(KINDS, table, strict=True)),
                xp.sum(xp.where(self.linked["storage"], volumes, 0.0)),
            )

        def value_of(kind: str, origin: Scalar, unit: Scalar) -> Scalar:
            value = 0.0
            for prior in (one for one in self.each if one.kind == kind):
                number, log_slope = prior.bend(u[self.box.places[kind]], origin, unit)
                if kind in self.linked:
                    number = xp.where(self.linked[kind], given[kind], number)
                    log_slope = xp.where(self.linked[kind], xp.log(given[kind]), log_slope)
                steps.append((prior, number, log_slope, stated := prior.cut(number, origin, unit), unit))
                value = xp.where(prior.members, prior.parameter(stated, origin, unit), value)
            return value

        return self.box.chain(value_of, xp), volume, steps

    def fold(self, named: Mapping[str, float]) -> tuple[Float[np.ndarray, " p"], dict[str, float]]:
        """A point inside the prior near these values, as `u` and by name.

        A parameter keeps its dimensionless value when one before it has to move, which keeps
        the point on the ridge that the data allow.
        """
        layout, u, numbers = self.parameters.layout, dict[str, Any](), dict[str, Any]()
        values = layout.arrays({**self.parameters.fixed, **named})

        def value_of(kind: str, origin: Scalar, unit: Scalar) -> Scalar:
            before, size = self.box.scales.frame(kind, values)
            for prior in (one for one in self.each if one.kind == kind):
                own = prior.fold((values[kind] - before) / size, origin, unit)
                u[kind] = np.where(prior.members, own, u.get(kind, 0.0))
                numbers[kind] = np.where(
                    prior.members, prior.bend(own, origin, unit)[0], numbers.get(kind, 1.0)
                )
            return origin + unit * numbers[kind]

        moved = layout.named(self.box.chain(value_of, np))
        if self.moments is not None:
            rows = [numbers[k] if k in self.linked else np.ones_like(self.moments.age) for k in KINDS]
            table = self.moments.moments(np.where(self.linked["storage"], rows, 1.0))
            u |= {
                k: np.where(self.linked[k], row, u[k])
                for k, row in zip(KINDS, table, strict=True)
                if k in self.linked
            }
        return self.box.vector(u), {name: float(moved[name]) for name in self.names}


def state_priors(calibration: Calibration, given: Mapping[str, Any] | None) -> Priors:
    """The default priors, but for those that are `given` by name. Call it with float64 on."""
    box, parameters, each = calibration.coordinates, calibration.parameters, []
    own = own_priors(parameters, given)
    for kind, names in ((kind, parameters.layout.kinds[kind]) for kind in box.kinds):
        row = parameters.layout.first(kind).row
        # The limits of the search, dimensionless. Some follow from the data or the domain.
        lower, upper = (float(np.ravel(box.number(kind, end))[0]) for end in (box.lower, box.upper))
        ends = [row.lower, row.upper]
        if kind == "velocity" and math.isfinite(lower):
            ends[0] = 0.0
        elif kind in ("storage", "storage2") and "total_retardation" in box.fixed:
            ends[1] = upper * float(np.min(box.fixed["total_retardation"]))
        elif kind == "x0":
            origin, unit = box.scales.frame(kind, {})
            ends = [float(origin + unit * lower), float(origin + unit * upper)]
        # A user's own parameter with two limits gets a uniform prior between them.
        default = ("Uniform", lower, upper) if row.role == "own" and upper - lower < math.inf else row.prior
        free = [name for name in names if name in parameters.free]
        for distribution, first in {
            id(own.get(name)): (own.get(name), name) for name in reversed(free)
        }.values():
            members = np.reshape(
                [name in free and own.get(name) is distribution for name in names], box.held[kind].shape
            )
            logarithmic = row.transform != "linear"
            if distribution is None:
                stated, low, high, quantiles = _default(default, lower, upper, logarithmic)
            else:
                stated, low, high, quantiles = _own(first, distribution, *ends)
            limits = (
                None if low <= (0.0 if logarithmic else -math.inf) else low,
                None if high == math.inf else high,
            )
            each.append(
                as_arrays(
                    Prior(stated, *limits, quantiles, members, kind, distribution is not None, logarithmic)
                )
            )
    return _with_moments(Priors(box, tuple(each), None, {}, parameters), calibration)


def _with_moments(priors: Priors, calibration: Calibration) -> Priors:
    """The same priors, on the moments of each of several reaches that has a zone of its own and no limits."""
    box, plain = (
        priors.box,
        {one.kind: one.members for one in priors.each if not one.own and one.upper is None},
    )
    along = [kind for kind in KINDS if kind in box.kinds and kind in box.scales.by_reach]
    if np.size(calibration.plume.age) < 2 or not set(KINDS[:4]) <= set(along) & set(plain):
        return priors
    decays = np.isnan(box.held["decay"]) if "decay" in along else np.zeros(len(plain["storage"]), bool)
    reaches = np.all([plain[kind] for kind in KINDS[:4]], axis=0) & (~decays | plain.get("decay", False))
    linked = {kind: reaches & decays if kind == "decay" else reaches for kind in along}
    return (
        replace(priors, moments=ZoneMoments.of(calibration.plume, decays), linked=linked)
        if reaches.any()
        else priors
    )


def own_priors(parameters: FreeParameters, given: Any, others: Collection[str] = ()) -> dict[str, Any]:
    """The user's distributions by entry. A prior for "mass" serves each series that has none.

    One that names any of `others`, which another model leaves free, is passed over.
    """
    if not isinstance(given, Mapping | None):
        raise InputError('Give the priors by name, as in prior={"beta": "Normal(1.5, 0.2)"}.')
    free, layout, distributions = parameters.free, parameters.layout, {}
    for name, prior in (given or {}).items():
        if name in parameters.fixed and name not in others:
            raise InputError(
                f"{name} is fixed at {parameters.fixed[name]:g} here, so it takes no prior. Free it first."
            )
        require_choice(
            "free parameter", name, dict.fromkeys([*free, *(layout[n].keys[1] for n in free), *others])
        )
        distributions[name] = distribution_of(name, prior)
    chosen = {name: distributions.get(name, distributions.get(layout[name].keys[1])) for name in free}
    return {name: distribution for name, distribution in chosen.items() if distribution is not None}


def _default(spec: tuple[str, float, float], lower: float, upper: float, logarithmic: bool) -> tuple:
    """The distribution, its limits and its quantiles."""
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
    return getattr(distributions, family)(a, b), lower, upper, quantiles


def _own(name: str, distribution: Any, lower: float, upper: float) -> tuple:
    """As `_default`."""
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
    return distribution, lower, upper, quantiles
