"""Which parameters a calibration has, and which of them are free."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.observations import Observations
from rfaded_jax.likelihood.noise import noise_of
from rfaded_jax.model.errors import InputError, require_choice
from rfaded_jax.model.experiment import SOURCE_PARAMETERS
from rfaded_jax.model.options import Options
from rfaded_jax.model.parameters import (
    PARAMETERS,
    Parameter,
    check_range,
    disabled_by,
    kind_of,
    role_of,
    scoped,
)
from rfaded_jax.model.params import OPTIONAL, TRANSPORT
from rfaded_jax.model.presets import MODELS
from rfaded_jax.model.zones import check_total


@dataclass(frozen=True)
class FreeParameters:
    """The parameters of a calibration.

    Attributes:
        table: Every parameter by name, in the order in which results list them.
        fixed: The values of those that are not free.
    """

    table: dict[str, Parameter]
    fixed: dict[str, float]

    @property
    def free(self) -> tuple[str, ...]:
        """The names of the free parameters."""
        return tuple(name for name in self.table if name not in self.fixed)


def free_parameters(observations: Observations, options: Options) -> FreeParameters:
    """Which parameters there are and which are free, from `model`, `fix`, `free`, `start` and `extra`."""
    release, amplitudes = _release(observations, options)
    levels = noise_of(options).parameters
    levels = levels if observations.sigma is None else ("noise_factor",)
    noise = (*levels, "correlation_range", "correlation_share") if options.correlated else levels
    named = {*MODELS[options.model], *options.fix, *options.free, *options.start}
    built_in = [
        *TRANSPORT,
        *(name for name in (*OPTIONAL, "total_retardation") if name in named - set(options.extra)),
    ]
    for name in options.extra:
        if kind_of(name) in (*built_in, *MODELS[options.model]) or role_of(name) not in ("transport", "own"):
            raise InputError(f"The extra parameter {name} has the name of a built-in one. Rename it.")
    table = {name: options.parameter(name) for name in (*built_in, *release, *noise, *options.extra)}
    _check_requests(options, table)

    free = {*MODELS[options.model], *amplitudes, *noise, *options.extra} - {"noise_factor"}
    free = (free | set(options.free)) - set(options.fix)
    fixed = {name: options.fix.get(name, table[name].default) for name in table if name not in free}
    transport = {name: fixed.get(name, math.nan) for name in built_in}
    for name, parameter in table.items():
        if name in free and (needed := disabled_by(parameter, transport)):
            if name in options.free:
                raise InputError(
                    f"{name} has no effect while {needed} = {PARAMETERS[needed].off:g}. "
                    f"Free {needed} too, or fix it at another value."
                )
            fixed[name] = table[name].default
    check_total(options.fix, (*options.free, *options.start))
    for name in options.start:
        if name in fixed:
            raise InputError(
                f"{name} is not free here, so it takes no start. Free it, or fix it at that value."
            )
    if all(fixed.get(name) == 0 for name in levels):
        raise InputError(
            "The noise is fixed at zero, so nothing could fit. Give it a size, or leave it free."
        )
    return FreeParameters(table, fixed)


def _release(observations: Observations, options: Options) -> tuple[Sequence[str], Sequence[str]]:
    """The parameters of the release, and those among them that scale the signal."""
    if options.problem is not None:
        return ("background",), ()
    amplitude, *others = SOURCE_PARAMETERS[options.source]
    amplitudes = [amplitude]
    if options.mass_per_series:
        amplitudes = [scoped(amplitude, label) for label in group_rows(observations.series)]
    return (*amplitudes, *others), amplitudes


def _check_requests(options: Options, table: dict[str, Parameter]) -> None:
    for name in (*options.fix, *options.free, *options.start):
        if name not in table and name in PARAMETERS:
            raise InputError(
                f"This source and noise model have no parameter {name}. Choose from: {', '.join(table)}."
            )
        require_choice("parameter", name, table)
        if name in options.fix and (name in options.free or name in options.start):
            raise InputError(f"{name} is both fixed and freed or given a start. Choose one.")
    for name, value in (*options.fix.items(), *options.start.items()):
        check_range(name, value, table[name])
