"""Advice on a joint fit: that on each of its parts, and on a tracer's uptake."""

from collections.abc import Callable, Iterable, Iterator

import jax
import numpy as np

from rfaded_jax.fitting.derived.balance import lasting_loss
from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.model.wording import listed

_OPEN = (
    0.4  # The share of all loss that two places must each leave open, for them to stand in for each other.
)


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


def _place_is_open(fit: FitResult, reach: int) -> bool:
    """Whether the loss in the channel and that in a zone are both fitted, and both wide open."""
    estimates, values = (fit._layout.local(each, reach) for each in (fit.parameters, fit.values))

    def is_open(kind: str) -> bool:
        if kind not in estimates or not estimates[kind].free:
            return False
        ends = np.minimum(estimates[kind].interval or (0.0, np.inf), 1e100)
        low, high = (lasting_loss(values | {kind: end}) for end in ends)
        return bool(high - low > _OPEN * lasting_loss(values))

    with jax.enable_x64():
        return is_open("decay") and any(map(is_open, ("storage_decay", "storage_decay2")))


def uptake_warnings(fit: FitResult) -> Iterator[str]:
    """Where the data do not part uptake in the channel from that in a zone; and a metric that is missing."""
    layout, tracers = fit._layout, fit.observations.tracer
    for part, own in fit._parts if tracers is not None else ():
        reaches = [j for j in range(1, len(own.options.reaches or [None]) + 1) if _place_is_open(own, j)]
        if reaches and tracers is not None and (tracer := tracers[part.rows[0]]) != tracers[0]:
            where = f" in reach {listed(map(str, reaches))}" if own.options.reaches else ""
            yield (
                f"The data cannot tell the uptake of {tracer} in the channel from that in the zone{where}. "
                "Report uptake_length, which is of both, and not decay or storage_decay."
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
            "background is fixed at 0. Fix it at that concentration, or leave it free."
        )
