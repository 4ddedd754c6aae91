"""Along what each parameter of a calibration differs: reaches, series, tracers, or the waves of a field."""

from collections.abc import Mapping, Sequence

from rfaded_jax.model.errors import InputError, require_choice
from rfaded_jax.model.field import wave_count, waves_of
from rfaded_jax.model.layout import Curve, Layout, reach_labels
from rfaded_jax.model.options import Options
from rfaded_jax.model.parameters import Parameter
from rfaded_jax.prediction.joint.sharing import AMPLITUDES

_BY_TRACER = (*AMPLITUDES, "background", "drift")


def lay_out(
    rows: Mapping[str, Parameter], options: Options, curves: Sequence[Curve], fitted: set[str]
) -> Layout:
    """The layout of these kinds, of which the `fitted` ones are free unless an option says otherwise."""
    reaches = reach_labels(len(options.reaches or ()))
    labels: dict[str, list] = {"reach": reaches, "series": [curve.series for curve in curves]}
    transport = [kind for kind, row in rows.items() if row.role == "transport"]
    axes = dict.fromkeys(_by_reach(options, transport, fitted), "reach") if reaches else {}
    tracers = list(dict.fromkeys(curve.tracer for curve in curves if curve.tracer))
    for kind, further in _reactive(options, tracers, transport).items():
        require_choice(
            "reactive parameter", kind, [k for k in transport if k not in ("velocity", "total_retardation")]
        )
        if "total_retardation" in rows and kind in ("retardation", "storage", "storage2"):
            raise InputError(f"A tracer's own {kind} changes its total_retardation. Fix retardation instead.")
        shared = kind in options.share
        common: list = reaches if reaches and not (shared and kind in fitted) else [None]
        own = [f",{reach}" for reach in reaches] if reaches and not shared else [""]
        axes[kind], labels[kind] = (
            "tracer",
            [*common, *(f"tracer={name}{end}" for name in further for end in own)],
        )
    for kind, row in rows.items():
        in_ratio = kind in AMPLITUDES and isinstance(options.injected, tuple)
        if (
            len(tracers) > 1
            and row.role != "own"
            and (kind in _BY_TRACER or row.role == "noise")
            and not in_ratio
        ):
            axes[kind], labels[kind] = "tracer", [f"tracer={name}" for name in tracers]
    for kind in per_series_kinds(options, rows):
        if kind in transport and kind in axes:
            remedy = f"Add --share {kind}" if axes[kind] == "reach" else "Leave it out of --reactive"
            raise InputError(f"{kind} cannot differ by series and by {axes[kind]}. {remedy}.")
        axes[kind], labels[kind] = "series", labels["series"]
    for name, field in options.fields.items():
        use = "coefficient" if name in options.vary else "own"
        axes[waves_of(name)], labels[waves_of(name)] = (
            waves_of(name),
            list(map(str, range(wave_count(field, use)))),
        )
    return Layout.of(rows, axes, labels)


def _reactive(options: Options, tracers: Sequence[str], transport: Sequence[str]) -> dict[str, list[str]]:
    """For each kind, the further tracers that have their own: as `reactive` says, or a name implies."""
    if len(tracers) < 2:
        if options.reactive:
            raise InputError(
                "--reactive needs a second tracer. Give one, as in --column c=Cl --column c=NH4."
            )
        return {}
    found = {kind: set(tracers[1:]) for kind in options.reactive or ["decay"]}
    for each in options.asked.values():
        if each.tracer in tracers[1:] and each.kind in transport:
            found.setdefault(each.kind, set()).add(str(each.tracer))
    return {kind: [name for name in tracers if name in own] for kind, own in found.items()}


def per_series_kinds(options: Options, rows: Mapping[str, Parameter]) -> list[str]:
    """The kinds that have an entry for each series. "noise" stands for all its levels."""
    allowed = [kind for kind, row in rows.items() if row.role not in ("correlation", "field")]
    kinds = []
    for name in options.per_series:
        require_choice("parameter of a series", name, [*allowed, "noise"])
        kinds += [name] if name in rows else [kind for kind in allowed if rows[kind].role == "noise"]
    if set(kinds) & set(AMPLITUDES) and isinstance(options.injected, tuple):
        raise InputError("The injected masses fix the tracers' ratio, so no series has its own. Choose one.")
    if set(kinds) & set(options.vary):
        raise InputError("A coefficient that varies along x is the same for all series. Choose one.")
    follows = "total_retardation" in rows and {"storage", "storage2", "total_retardation"} & set(kinds)
    return [*kinds, *["retardation"] * bool(follows)]


def _by_reach(options: Options, kinds: list[str], fitted: set[str]) -> list[str]:
    """The transport parameters that may differ among the reaches."""
    singled = {each.kind for each in options.asked.values() if each.reach}
    for name in options.share:
        choices = [kind for kind in kinds if kind in {*fitted, "decay", *options.reactive} - set(options.fix)]
        require_choice(
            "free transport parameter to share", name, dict.fromkeys([*choices, *options.reactive])
        )
        if name in singled:
            raise InputError(f"{name} is shared, so no reach has its own. Choose one.")
    apart = ((fitted | {"decay"}) - set(options.fix) | singled) - set(options.share)
    apart |= {"retardation"} if "total_retardation" in kinds else set()
    return [kind for kind in kinds if kind in apart]
