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
    reach_of,
    role_of,
    scoped,
)
from rfaded_jax.model.params import OPTIONAL, TRANSPORT
from rfaded_jax.model.presets import MODELS
from rfaded_jax.model.reaches import in_reach, reach_name, reaches_in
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
    named = {*MODELS[options.model], *map(kind_of, (*options.fix, *options.free, *options.start))}
    built_in = [
        *TRANSPORT,
        *(name for name in (*OPTIONAL, "total_retardation") if name in named - set(options.extra)),
    ]
    for name in options.extra:
        if kind_of(name) in (*built_in, *MODELS[options.model]) or role_of(name) not in ("transport", "own"):
            raise InputError(f"The extra parameter {name} has the name of a built-in one. Rename it.")
    wanted = {*MODELS[options.model], *amplitudes, *noise, *options.extra} - {"noise_factor"}
    if options.reaches is not None:
        built_in, wanted = _by_reach(options, built_in, wanted)
    table = {name: options.parameter(name) for name in (*built_in, *release, *noise, *options.extra)}
    _check_requests(options, table)

    fixed = {}
    for name in table:
        asked = [
            key
            for key in (name, kind_of(name) if reach_of(name) else name)
            if key in (*options.fix, *options.free)
        ]
        if asked[0] in options.fix if asked else name not in wanted:
            fixed[name] = options.fix[asked[0]] if asked else table[name].default
    transport = {name: fixed.get(name, math.nan) for name in built_in}
    for name, parameter in table.items():
        if name not in fixed and (needed := _disabled(name, parameter, transport)):
            if name in options.free:
                raise InputError(
                    f"{name} has no effect while {needed} = {PARAMETERS[needed].off:g}. "
                    f"Free {needed} too, or fix it at another value."
                )
            fixed[name] = table[name].default
    for number in reaches_in(transport):
        freed = [kind_of(name) for name in (*options.free, *options.start)]
        check_total(in_reach(options.fix, number), freed)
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


def _by_reach(options: Options, kinds: list[str], wanted: set[str]) -> tuple[list[str], set[str]]:
    """The transport parameters with a name for each reach where they may differ; and those fitted unasked."""
    numbers = range(1, len(options.reaches or ()) + 1)
    fitted = (wanted | {"decay"} | set(options.free)) - set(options.fix)
    singled = {kind_of(name) for name in (*options.fix, *options.free, *options.start) if reach_of(name)}
    for name in options.share:
        require_choice("free transport parameter to share", name, [kind for kind in kinds if kind in fitted])
        if name in singled:
            raise InputError(f"{name} is shared, so no reach has its own. Choose one.")
    apart = (fitted | singled) - set(options.share)
    apart |= {"retardation"} if "total_retardation" in kinds else set()
    names = [
        n for kind in kinds for n in ([reach_name(kind, j) for j in numbers] if kind in apart else [kind])
    ]
    # A loss before the first station is a smaller release to the data, and so is any with a mass for each.
    unseen = {reach_name("decay", 1)} if not {"mass", "c0"} & set(options.fix) else set()
    kept = wanted if options.mass_per_series else wanted | {"decay"}
    return names, wanted | {name for name in names if kind_of(name) in kept} - unseen


def _disabled(name: str, parameter: Parameter, transport: dict[str, float]) -> str | None:
    """What leaves a parameter without effect, in its own reach or else in all."""
    numbers = [reach_of(name)] if reach_of(name) else reaches_in(transport)
    causes = [disabled_by(parameter, in_reach(transport, number)) for number in numbers]
    return causes[0] if all(causes) else None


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
    table = table | {kind_of(name): row for name, row in table.items() if reach_of(name)}
    for name in (*options.fix, *options.free, *options.start):
        if reach_of(name) and options.reaches is None:
            raise InputError(f"{name} names a reach, but there are none. Add --reaches.")
        if name not in table and name in PARAMETERS:
            raise InputError(
                f"This source and noise model have no parameter {name}. Choose from: {', '.join(table)}."
            )
        require_choice("parameter", name, table)
        if name in options.fix and (name in options.free or name in options.start):
            raise InputError(f"{name} is both fixed and freed or given a start. Choose one.")
    for name, value in (*options.fix.items(), *options.start.items()):
        check_range(name, value, table[name])
