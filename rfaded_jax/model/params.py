"""The coefficients and orders of the equation."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from rfaded_jax.model.errors import InputError
from rfaded_jax.model.memory import MEMORY, MemoryTerm, memory_of
from rfaded_jax.model.parameters import PARAMETERS, check_range
from rfaded_jax.model.tracing import Scalar, as_pytree, is_exactly, require_arguments
from rfaded_jax.model.zones import with_retardation

COEFFICIENTS = ("k_alpha", "k_beta", "velocity", "decay")
"""The parameters that may be functions of x and t."""


class Params(eqx.Module):
    """Coefficients and orders of

        R du/dt + k_gamma D_t^gamma[u(x, t - tau)]
            = k_alpha d^alpha u/d|x|^alpha + k_beta d^beta u/d|x|^beta - velocity du/dx - decay u + f

    A storage zone z adds -exchange (u - z) on the right, and obeys

        storage dz/dt = exchange (u - z) - storage storage_decay z

    Every field is a pytree leaf, but the last seven only once they are given: None acts as 0,
    except in `storage_decay2`.
    A concrete value out of range raises `InputError`; a traced one makes the solution NaN.

    For a `Problem`, `k_alpha`, `k_beta`, `velocity` and `decay` may be functions of x and t, written with
    `jax.numpy`. They may close over traced values. One whose result does not broadcast along t is steady.

    Attributes:
        k_alpha: Strength of rare, very long jumps; >= 0, in length^alpha / time.
        alpha: Their order, in (0, 1).
        k_beta: Dispersion; >= 0, in length^beta / time.
        beta: Its order, in (1, 2]. 2 is Fick's law.
        k_gamma: Strength of the memory; >= 0, in time^(gamma - 1).
        gamma: Its order, in (0, 1).
        tau: Its delay; >= 0, in time. 0 is the fractional mobile-immobile model.
        velocity: Drift, in length / time.
        skew: Of the beta term, in [-1, 1]. Positive puts the heavy tail toward larger x.
        decay: First-order loss; >= 0, in 1 / time.
        retardation: R, > 0.
        exchange: Rate of exchange with a storage zone; >= 0, in 1 / time. With R = 1, OTIS's alpha.
        storage: The zone's capacity; >= 0. With R = 1, OTIS's As / A.
        exchange2: The same rate for a second, slower zone.
        storage2: Its capacity.
        storage_decay: First-order loss inside the zones; >= 0, in 1 / time.
        tempering: Cuts the memory's power-law tail off after about 1 / tempering; >= 0, in 1 / time.
        storage_decay2: The second zone's own loss. None leaves it `storage_decay`. With 0, that zone can
            be OTIS's kinetic sorption.
    """

    k_alpha: Scalar = eqx.field(default=0.0, converter=as_pytree)
    alpha: Scalar = 0.5
    k_beta: Scalar = eqx.field(default=0.0, converter=as_pytree)
    beta: Scalar = 2.0
    k_gamma: Scalar = 0.0
    gamma: Scalar = 0.5
    tau: Scalar = 0.0
    velocity: Scalar = eqx.field(default=0.0, converter=as_pytree)
    skew: Scalar = 0.0
    decay: Scalar = eqx.field(default=0.0, converter=as_pytree)
    retardation: Scalar = 1.0
    exchange: Scalar | None = None
    storage: Scalar | None = None
    exchange2: Scalar | None = None
    storage2: Scalar | None = None
    storage_decay: Scalar | None = None
    tempering: Scalar | None = None
    storage_decay2: Scalar | None = None
    # The parameters of any further memory term follow by themselves.
    for _name in (name for kind in MEMORY for name in kind.names()):
        __annotations__.setdefault(_name, "Scalar | None")
        locals().setdefault(_name, None)
    del _name

    def __check_init__(self) -> None:
        for name, value in values_of(self).items():
            if not callable(value):
                check_range(name, value)
            elif name in COEFFICIENTS:
                require_arguments(name, value, "x, t")
            else:
                raise InputError(
                    f"{name} cannot be a function; only {', '.join(COEFFICIENTS)} can. Give a number."
                )


def params_of(values: Mapping[str, Scalar]) -> Params:
    """`Params` from transport parameters by name, among which may be `total_retardation`."""
    return Params(**{name: v for name, v in with_retardation(values).items() if name != "total_retardation"})


def values_of(params: Params) -> dict[str, Scalar]:
    """The fields that are present, by name."""
    present = (field.name for field in fields(params))
    return {n: getattr(params, n) for n in present if n in TRANSPORT or getattr(params, n) is not None}


def functions_of(params: Params) -> dict[str, Callable[..., Any]]:
    """The coefficients that are functions of x and t, by name."""
    return {name: getattr(params, name) for name in COEFFICIENTS if callable(getattr(params, name))}


def require_uniform(params: Params, purpose: str) -> None:
    """Raise if a coefficient is a function, which `purpose` cannot take."""
    if names := " and ".join(functions_of(params)):
        raise InputError(
            f"{purpose} needs a uniform medium, but got a function for {names}. "
            "Give a number, or write a Problem and use solve or predict."
        )


def nan_unless_possible(values: Mapping[str, Scalar], length: Scalar, time: Scalar) -> Array:
    """1, or NaN if a parameter is out of range: a factor that spoils a result and its derivatives alike.

    Rounding, or a finite difference, may overstep an end that belongs to the range. That passes while it
    is negligible on the smallest `length` and over the longest `time` that matter.
    """
    length, time = jax.lax.stop_gradient((jnp.asarray(length, float), jnp.asarray(time, float)))
    inside = [length >= 0, time >= 0]
    for name, value in values.items():
        row = PARAMETERS[name]
        of_length, of_time = row.powers(values)
        nearest = jnp.clip(value, row.lower, row.upper)
        negligible = jnp.abs(value - nearest) <= 1e-5 * length**of_length * time ** (of_time - row.per_time)
        inside.append(jnp.all(row.contains(nearest) & ((value == nearest) | negligible)))
    return jnp.where(jnp.all(jnp.array(inside)), 1.0, jnp.nan)


OPTIONAL: tuple[str, ...] = tuple(field.name for field in fields(Params) if field.default is None)
"""The parameters that are None while they are absent, and so no pytree leaves."""

TRANSPORT: tuple[str, ...] = tuple(field.name for field in fields(Params) if field.name not in OPTIONAL)
"""The parameters that every `Params` and every result has."""


class Terms(NamedTuple):
    """Which terms may be present. Static, so that a solver compiles only what it needs.

    A term is absent only where a concrete value switches it off: a traced value keeps
    its term, and with it its derivative.
    """

    low_order: bool
    fractional: bool
    skew: bool
    memory: tuple[type[MemoryTerm], ...]
    delay: bool

    @classmethod
    def of(cls, params: Params) -> Terms:
        """Read the terms off `params`. Call it before `jit` turns the numbers into tracers."""
        return cls.among(vars(params))

    @classmethod
    def among(cls, values: Mapping[str, Scalar]) -> Terms:
        """The same, from the transport parameters by name."""
        fractional, memory = not is_exactly(values["beta"], 2.0), memory_of(values)
        return cls(
            low_order=not is_exactly(values["k_alpha"], 0.0),
            fractional=fractional,
            skew=fractional and not is_exactly(values["skew"], 0.0),
            memory=tuple(map(type, memory)),
            delay=any(not is_exactly(term.delay, 0.0) for term in memory),
        )

    def memory_terms(self, params: Params) -> list[MemoryTerm]:
        """The memory terms that may be present, with their values."""
        present = memory_of(vars(params) | ({} if self.delay else {"tau": 0.0}))
        return [term for term in present if type(term) in self.memory]

    @property
    def fickian(self) -> bool:
        """Whether the space operator is the classical one."""
        return not (self.low_order or self.fractional)
