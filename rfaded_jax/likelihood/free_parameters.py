"""Which parameters a calibration has, and which of them are free."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.observations import Observations
from rfaded_jax.likelihood.noise import noise_of
from rfaded_jax.model.errors import InputError, require_choice
from rfaded_jax.model.experiment import SOURCE_PARAMETERS
from rfaded_jax.model.field import wave_count, waves_of
from rfaded_jax.model.layout import Layout, parse, reach_labels
from rfaded_jax.model.options import Options
from rfaded_jax.model.parameters import PARAMETERS, check_range, disabled_by
from rfaded_jax.model.params import OPTIONAL, TRANSPORT
from rfaded_jax.model.presets import MODELS
from rfaded_jax.model.tracing import Scalar
from rfaded_jax.model.zones import check_total

_AMPLITUDES = ("mass", "c0")


@dataclass(frozen=True)
class FreeParameters:
    """The parameters of a calibration.

    Attributes:
        layout: Every entry by name, in the order in which results list them.
        fixed, start: The values of those that are not free, and the user's starts.
    """

    layout: Layout
    fixed: dict[str, float]
    start: dict[str, float]

    @cached_property
    def free(self) -> tuple[str, ...]:
        """The names of the free entries."""
        return tuple(name for name in self.layout if name not in self.fixed)

    @cached_property
    def ordered(self) -> tuple[str, ...]:
        """The same, such that each unit is known when it is needed. Those that shape no curve come last."""
        ranks = {kind: place for place, kind in enumerate(PARAMETERS)}

        def rank(name: str) -> tuple[bool, int]:
            kind, role = self.layout[name].kind, self.layout[name].row.role
            if role in ("own", "field"):
                return False, len(ranks)
            return kind in _AMPLITUDES or role in ("noise", "correlation"), ranks[kind]

        return tuple(sorted(self.free, key=rank))

    @property
    def held(self) -> dict[str, Scalar]:
        """The fixed values by kind, with NaN for each entry that is free."""
        return self.layout.arrays(self.fixed, math.nan)


def free_parameters(observations: Observations, options: Options) -> FreeParameters:
    """Which parameters there are and which are free, from `model`, `fix`, `free`, `start` and `extra`."""
    asked = {name: parse(name) for name in (*options.fix, *options.free, *options.start)}
    release = ("background",) if options.problem is not None else SOURCE_PARAMETERS[options.source]
    levels = noise_of(options).parameters if observations.sigma is None else ("noise_factor",)
    noise = (*levels, "correlation_range", "correlation_share") if options.correlated else levels
    named = {*MODELS[options.model], *(kind for kind, _, _ in asked.values())} - set(options.extra)
    transport = [*TRANSPORT, *(kind for kind in (*OPTIONAL, "total_retardation") if kind in named)]
    release += ("drift",) * ("drift" in named)
    for name in options.extra:
        row = PARAMETERS.get(kind := parse(name)[0])
        if kind in (*transport, *MODELS[options.model]) or (row and row.role not in ("transport", "record")):
            raise InputError(f"The extra parameter {name} has the name of a built-in one. Rename it.")
    wanted = {*MODELS[options.model], *_AMPLITUDES, *noise, *options.extra} - {"noise_factor"}
    axes = {release[0]: "series"} if options.mass_per_series else {}
    if options.reaches is not None:
        singled = {kind for kind, _, reach in asked.values() if reach}
        axes |= dict.fromkeys(_apart(options, transport, wanted, singled), "reach")
        # A loss is a smaller release to the data, where each series has a mass of its own.
        wanted |= set() if options.mass_per_series else {"decay"}
    labels = {
        "reach": reach_labels(len(options.reaches or ())),
        "series": list(group_rows(observations.series)),
    }
    waves = [waves_of(name) for name in options.fields]
    for kind, (name, field) in zip(waves, options.fields.items(), strict=True):
        use = "coefficient" if name in options.vary else "own" if options.problem else "source"
        axes[kind], labels[kind] = kind, list(map(str, range(wave_count(field, use))))
    wanted |= {*waves, *options.vary}
    wanted -= {"c0"} if options.unknown_source else set()
    rows = {kind: options.parameter(kind) for kind in (*transport, *release, *noise, *options.extra, *waves)}
    layout = Layout.of(rows, axes, labels)
    _check_requests(options, layout, asked)

    fixed, start = {}, dict[str, float]()
    for name, entry in layout.items():
        keys = (name, entry.kind) if entry.reach else (name,)
        key = next((key for key in keys if key in options.fix or key in options.free), None)
        # So is one before the first station, unless the release is known.
        unseen = (entry.kind, entry.reach) == ("decay", 1) and not set(_AMPLITUDES) & set(options.fix)
        if key in options.fix or (key is None and (unseen or entry.kind not in wanted)):
            fixed[name] = options.fix[key] if key else entry.row.default
        if started := [key for key in keys if key in options.start]:
            start[name] = options.start[started[0]]
    fixed |= _without_effect(options, layout, fixed)
    for name in options.vary:
        # The coefficient itself is the level about which it varies.
        fixed[layout.kinds[waves_of(name)][0]] = 0.0
        if fixed.get(name) == 0:
            raise InputError(f"{name} is fixed at 0, so it cannot vary. Leave it free.")
    freed = [asked[name][0] for name in (*options.free, *options.start)]
    given = {name: value for name, value in fixed.items() if {name, layout[name].kind} & set(options.fix)}
    for number in range(1, len(options.reaches or [None]) + 1):
        check_total(layout.local(given, number), freed)
    for name in options.start:
        if name in fixed:
            raise InputError(
                f"{name} is not free here, so it takes no start. Free it, or fix it at that value."
            )
    if all(fixed.get(name) == 0 for name in levels):
        raise InputError(
            "The noise is fixed at zero, so nothing could fit. Give it a size, or leave it free."
        )
    return FreeParameters(layout, fixed, start)


def _apart(options: Options, kinds: list[str], wanted: set[str], singled: set[str]) -> list[str]:
    """The transport parameters that may differ among the reaches."""
    fitted = (wanted | {"decay"} | set(options.free)) - set(options.fix)
    for name in options.share:
        require_choice("free transport parameter to share", name, [kind for kind in kinds if kind in fitted])
        if name in singled:
            raise InputError(f"{name} is shared, so no reach has its own. Choose one.")
    apart = (fitted | singled) - set(options.share)
    apart |= {"retardation"} if "total_retardation" in kinds else set()
    return [kind for kind in kinds if kind in apart]


def _without_effect(options: Options, layout: Layout, fixed: dict[str, float]) -> dict[str, float]:
    """The defaults of the free entries whose term is off, in their own reach or else in all."""
    transport = {name: fixed.get(name, math.nan) for name in layout if layout[name].row.role == "transport"}
    reaches = [layout.local(transport, j + 1) for j in range(len(options.reaches or [None]))]
    idle = {}
    for name, entry in layout.items():
        own = reaches[entry.place : entry.place + 1] if entry.reach else reaches
        if (
            name not in fixed
            and entry.row.needs
            and all(causes := [disabled_by(entry.row, each) for each in own])
        ):
            if name in options.free:
                raise InputError(
                    f"{name} has no effect while {causes[0]} = {PARAMETERS[str(causes[0])].off:g}. "
                    f"Free {causes[0]} too, or fix it at another value."
                )
            idle[name] = entry.row.default
    return idle


def _check_requests(options: Options, layout: Layout, asked: Mapping[str, tuple]) -> None:
    rows = {name: entry.row for name, entry in layout.items()}
    rows |= {entry.kind: entry.row for entry in layout.values() if entry.reach}
    for name, (_, _, reach) in asked.items():
        if reach and options.reaches is None and name not in options.extra:
            raise InputError(f"{name} names a reach, but there are none. Add --reaches.")
        if name not in rows and name in PARAMETERS:
            raise InputError(
                f"This source and noise model have no parameter {name}. Choose from: {', '.join(rows)}."
            )
        require_choice("parameter", name, rows)
        if name in options.fix and (name in options.free or name in options.start):
            raise InputError(f"{name} is both fixed and freed or given a start. Choose one.")
    for name, value in (*options.fix.items(), *options.start.items()):
        check_range(name, value, rows[name])
