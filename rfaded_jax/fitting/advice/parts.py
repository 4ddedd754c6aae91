"""Advice on a joint fit: that on each of its parts, and on a tracer's uptake."""

from collections.abc import Callable, Iterable, Iterator

from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.model.wording import listed

_ALIKE = 0.9  # The correlation from which two losses count as one.


def by_part(fit: FitResult, advice: Callable[[FitResult], Iterable[str]]) -> Iterator[str]:
    """Each text once, after the names of the parts that it is about, unless those are all."""
    found: dict[str, list[str]] = {}
    for part, own in fit._parts:
        tracers = fit.observations.tracer
        name = part.label or "" if tracers is None else str(tracers[part.rows[0]])
        for text in advice(own):
            found.setdefault(text, []).append(name)
    for text, names in found.items():
        yield text if len(names) == len(fit._parts) else f"{listed(dict.fromkeys(names))}: {text}"


def uptake_warnings(fit: FitResult) -> Iterator[str]:
    """Where the data do not part uptake in the channel from that in a zone; and a metric that is missing."""
    layout, names = fit._layout, dict[str, list[str]]()
    own = [name for name in fit.free if layout[name].tracer and layout[name].row.role == "transport"]
    for one in (name for name in own if layout[name].kind == "decay"):
        for other in (name for name in own if layout[name].kind.startswith("storage_decay")):
            first, second = layout[one], layout[other]
            if first.tracer != second.tracer or (
                first.reach and second.reach and first.reach != second.reach
            ):
                continue
            alike = abs(fit.correlation[fit.free.index(one), fit.free.index(other)]) > _ALIKE
            lowest = [(fit.parameters[name].interval or (0.0,))[0] for name in (one, other)]
            if max(lowest) <= 0 or (alike and min(lowest) <= 0):
                names.setdefault(str(first.tracer), []).extend([one, other])
    for tracer, pair in names.items():
        yield (
            f"The data cannot tell the uptake of {tracer} in the channel from that in the zone: "
            f"{layout.listed(dict.fromkeys(pair))} stand in for each other. Go by uptake_length, which is "
            "of both."
        )
    ambient = [
        layout[name] for name in layout.kinds["background"] if name not in fit.free and not fit.values[name]
    ]
    lacking = [
        entry.tracer for entry in ambient if fit.options.channel_width and entry.tracer and entry.place
    ]
    if lacking:
        yield (
            f"The areal uptake of {listed(lacking)} needs its ambient concentration, but its "
            "background is fixed at 0. Fix it at that concentration, or give --free background."
        )
