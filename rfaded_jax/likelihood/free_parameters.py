"""Which parameters a calibration has, and which of them are free."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rfaded_jax.data.observations import Observations
from rfaded_jax.likelihood.axes import lay_out, per_series_kinds
from rfaded_jax.likelihood.likelihood import curves_of
from rfaded_jax.likelihood.noise import noise_of
from rfaded_jax.model.errors import InputError, require_choice
from rfaded_jax.model.experiment import SOURCE_PARAMETERS
from rfaded_jax.model.field import waves_of
from rfaded_jax.model.layout import Curve, Layout
from rfaded_jax.model.options import Options
from rfaded_jax.model.parameters import PARAMETERS, Parameter, check_range, disabled_by
from rfaded_jax.model.params import OPTIONAL, TRANSPORT
from rfaded_jax.model.presets import MODELS
from rfaded_jax.model.tracing import Scalar
from rfaded_jax.model.zones import check_total
from rfaded_jax.prediction.joint.sharing import AMPLITUDES


@dataclass(frozen=True)
class FreeParameters:
    """The parameters of a calibration.

    Attributes:
        layout: Every entry by name, in the order in which results list them.
        fixed, start: The values of those that are not free, and the user's starts.
        curves: The series, each with its tracer.
    """

    layout: Layout
    fixed: dict[str, float]
    start: dict[str, float]
    curves: tuple[Curve, ...] = ()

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
            return kind in AMPLITUDES or role in ("noise", "correlation"), ranks[kind]

        return tuple(sorted(self.free, key=rank))

    def cell(self, name: str) -> tuple[int, int]:
        """The indices of the first series, and of the first reach, in which an entry holds."""
        entry = self.layout[name]
        if entry.axis == "series":
            return entry.place, 0
        series = next((i for i, curve in enumerate(self.curves) if curve.tracer == entry.tracer), 0)
        return series, (entry.reach or 1) - 1

    def beside(self, name: str, named: Mapping[str, Any]) -> dict[str, Any]:
        """By kind, what holds in an entry's `cell`, of anything that is kept by name."""
        series, reach = self.cell(name)
        return self.layout.local(named, reach + 1, self.curves[series] if self.curves else None)

    @property
    def held(self) -> dict[str, Scalar]:
        """The fixed values by kind, with NaN for each entry that is free."""
        return self.layout.arrays(self.fixed, math.nan)


def free_parameters(observations: Observations, options: Options) -> FreeParameters:
    """Which parameters there are and which are free, from `model`, `fix`, `free`, `start` and `extra`."""
    asked = options.asked
    rows, curves = (
        _rows(observations, options, {kind for kind, _, _ in asked.values()}),
        curves_of(observations),
    )
    _check_tracers(observations, options)
    wanted = {*MODELS[options.model], *AMPLITUDES, *options.vary, *per_series_kinds(options, rows)}
    wanted |= {kind for kind, row in rows.items() if row.role in ("noise", "correlation", "own", "field")}
    wanted -= {"noise_factor"} if not {"noise", "noise_factor"} & set(options.per_series) else set()
    # Salt and nutrients are in the water before any release.
    wanted |= {"background"} if len({curve.tracer for curve in curves}) > 1 else set()
    wanted -= {"c0"} if options.unknown_source else set()
    wanted -= {"total_retardation", "retardation"} if "total_retardation" in rows else set()
    # Where each series has a mass of its own, the data cannot tell a loss from a smaller mass.
    wanted |= {"decay"} if options.reaches is not None and not options.mass_per_series else set()
    layout = lay_out(rows, options, curves, (wanted | set(options.free)) - set(options.fix))
    _check_requests(options, layout, asked)
    _check_units(observations, options, layout)

    fixed, start = {}, dict[str, float]()
    released = any(asked[name][0] in AMPLITUDES for name in options.fix)
    for name, entry in layout.items():
        key = next((key for key in entry.keys if key in options.fix or key in options.free), None)
        reacts = entry.tracer is not None and entry.row.role == "transport"
        # Nor can they tell a loss before the first station from a smaller release, unless its size is known.
        known = released or (reacts and isinstance(options.injected, tuple))
        unseen = (entry.kind, entry.reach) == ("decay", 1) and not known
        if key in options.fix or (key is None and (unseen or not (reacts or entry.kind in wanted))):
            fixed[name] = options.fix[key] if key else entry.row.default
        if started := [key for key in entry.keys if key in options.start]:
            start[name] = options.start[started[0]]
    cells = _cells(options, layout, curves)
    fixed |= _without_effect(options, layout, fixed, cells)
    for name in options.vary:
        # The coefficient itself is the level about which it varies.
        fixed[layout.kinds[waves_of(name)][0]] = 0.0
        if fixed.get(name) == 0:
            raise InputError(f"{name} is fixed at 0, so it cannot vary. Leave it free.")
    freed = [asked[name][0] for name in (*options.free, *options.start)]
    given = {name: value for name, value in fixed.items() if set(layout[name].keys) & set(options.fix)}
    for cell in cells:
        check_total({kind: given[name] for kind, name in cell.items() if name in given}, freed)
        _check_second_loss(cell, fixed, given)
    for name in options.start:
        if name in fixed:
            raise InputError(
                f"{name} is not free here, so it takes no start. Free it, or fix it at that value."
            )
    levels = [name for name in layout if layout[name].row.role == "noise"]
    if any(all(fixed.get(n) == 0 for n in levels if layout[n].holds(1, curve)) for curve in curves):
        raise InputError(
            "The noise is fixed at zero, so nothing could fit. Give it a size, or leave it free."
        )
    return FreeParameters(layout, fixed, start, tuple(curves))


def _rows(observations: Observations, options: Options, asked: set[str]) -> dict[str, Parameter]:
    """The kinds that there are, each with its row of the table."""
    release = ("background",) if options.problem is not None else SOURCE_PARAMETERS[options.source]
    levels = noise_of(options).parameters if observations.sigma is None else ("noise_factor",)
    noise = (*levels, "correlation_range", "correlation_share") if options.correlated else levels
    named = {*MODELS[options.model], *asked, *options.per_series, *options.reactive} - set(options.extra)
    transport = [*TRANSPORT, *(kind for kind in (*OPTIONAL, "total_retardation") if kind in named)]
    release += ("drift",) * ("drift" in named)
    for name in options.extra:
        row = PARAMETERS.get(kind := options.kind_of(name))
        if kind in (*transport, *MODELS[options.model]) or (row and row.role not in ("transport", "record")):
            raise InputError(f"The extra parameter {name} has the name of a built-in one. Rename it.")
    kinds = *transport, *release, *noise, *options.extra, *map(waves_of, options.fields)
    return {kind: options.parameter(kind) for kind in kinds}


def _cells(options: Options, layout: Layout, curves: Sequence[Curve]) -> list[dict[str, str]]:
    """For each reach and curve, by kind, the name of the transport parameter that holds there."""
    names = {name: name for name in layout if layout[name].row.role == "transport"}
    apart = curves if any(layout[name].is_split for name in names) else curves[:1]
    return [
        layout.local(names, j + 1, curve) for j in range(len(options.reaches or [None])) for curve in apart
    ]


def _without_effect(
    options: Options, layout: Layout, fixed: dict[str, float], cells: list[dict[str, str]]
) -> dict[str, float]:
    """The defaults of the free entries whose term is off wherever they hold."""
    idle = {}
    for name, entry in layout.items():
        if name in fixed or not entry.row.needs:
            continue
        own = [cell for cell in cells if cell[entry.kind] == name]
        causes = [
            disabled_by(entry.row, {k: fixed.get(n, math.nan) for k, n in cell.items()}) for cell in own
        ]
        if all(causes):
            if name in options.free or (entry.tracer and not entry.reach):
                raise InputError(
                    f"{name} has no effect while {causes[0]} = {PARAMETERS[str(causes[0])].off:g}. "
                    f"Free {causes[0]} too, or fix it at another value."
                )
            idle[name] = entry.row.default
    return idle


def _check_second_loss(
    cell: Mapping[str, str], fixed: Mapping[str, float], given: Mapping[str, float]
) -> None:
    """Once it is named anywhere, `storage_decay2` no longer follows `storage_decay`, and would be 0."""
    name, others = cell.get("storage_decay2"), [cell.get(kind) for kind in ("storage_decay", "storage2")]
    if name in fixed and name not in given and all(each and fixed.get(each) != 0 for each in others):
        raise InputError(
            f"storage_decay2 is set apart from storage_decay, but {name} is not. Fix or free it."
        )


def _check_units(observations: Observations, options: Options, layout: Layout) -> None:
    """One number cannot be a concentration in the units of two tracers."""
    if len({own.units.get("c") for own in observations._by_tracer().values()}) < 2:
        return
    for kind, value in (*options.fix.items(), *options.start.items()):
        if (
            value
            and kind in layout.kinds
            and layout.first(kind).is_split
            and layout.first(kind).row.concentration
        ):
            raise InputError(
                f"The tracers have different units, so {kind} = {value:g} cannot hold for all. "
                f"Give each its own, as in {layout.kinds[kind][0]}={value:g}."
            )


def _check_tracers(observations: Observations, options: Options) -> None:
    count = len(observations._tracer_rows()) or 1
    if count > 1 and (options.inflow is not None or options.members):
        raise InputError(
            "Several tracers need one pulse, step or flush: an inflow curve or a list of problems is of one "
            "tracer. Fit each by itself."
        )
    if options.injected is not None and np.size(options.injected) != count:
        raise InputError(
            f"Give --injected once for each of the {count} tracers."
            if count > 1
            else "One fit is of one release. Give --injected once, or fit each file with --each."
        )
    if options.channel_width is not None and (count < 2 or not (options.discharge or options.injected)):
        raise InputError(
            "The channel's width gives the uptake of a second tracer, with the discharge. Give those, or "
            "leave --channel-width out."
        )


def _check_requests(options: Options, layout: Layout, asked: Mapping[str, tuple]) -> None:
    rows = {name: entry.row for name, entry in layout.items()}
    rows = {entry.keys[1]: entry.row for entry in layout.values()} | rows
    rows = {name: row for name, row in rows.items() if row.role != "field"}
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
