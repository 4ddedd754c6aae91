"""Starts for a fit that is too large to search at random, from the smaller fits that it is made of."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from rfaded_jax.fitting.search.descent import Optimum, SearchOptions, descend
from rfaded_jax.likelihood.calibration import Calibration
from rfaded_jax.likelihood.parts import Part
from rfaded_jax.likelihood.setup import set_up, set_up_part

_LEADERS = 3

Search = Callable[[Calibration], tuple[Calibration, Optimum]]
"""Finds a calibration's weights and its best optimum, on a plan."""


def seeded(whole: Calibration, search: Search, searching: SearchOptions) -> Calibration:
    """The calibration with its `seeds`, if it needs any."""
    if whole.options.vary:
        return replace(whole, seeds=(_in_an_even_medium(whole, search),))
    return replace(whole, seeds=_from_the_parts(whole, search, searching)) if whole.parts else whole


def _in_an_even_medium(whole: Calibration, search: Search) -> dict[str, float]:
    options = whole.options
    fields = {name: field for name, field in options.fields.items() if name not in options.vary}
    free = (*options.free, *(name for name in options.vary if name not in options.fix))
    even, best = search(set_up(whole.observations, replace(options, vary=(), fields=fields, free=free)))
    return even.values(best.point.z)


def _from_the_parts(whole: Calibration, search: Search, searching: SearchOptions) -> tuple[dict, ...]:
    """Some parts in turn give what all share, and the others fit what is their own around that.

    Only the conservative tracer can lead.
    """
    parameters, first = whole.parameters, whole.parameters.curves[0].tracer
    leading = [part for part in whole.parts if parameters.curves[part.first].tracer == first]
    alone = {
        part.first: search(each)
        for part in leading
        if (each := set_up_part(part, parameters, parameters.fixed))
    }
    leaders = [part for part in leading if part.first in alone] or leading[:1]
    seeds: list[dict[str, float]] = []
    for number in np.unique(np.linspace(0, len(leaders) - 1, _LEADERS).round().astype(int)):
        known = dict(parameters.fixed)
        for part in sorted(whole.parts, key=lambda part: part is not leaders[number]):
            if part.first in alone:
                known |= part.joint(_around(*alone[part.first], part, known, searching), known)
            elif (each := set_up_part(part, parameters, _modelled(whole, known))) is not None:
                calibration, best = search(each)
                known |= part.joint(calibration.values(best.point.z), known)
        seeds += [known] * (known not in seeds)
    return tuple(seeds)


def _modelled(whole: Calibration, known: Mapping[str, float]) -> dict[str, float]:
    """Those of the `known` values that a part must keep. Its noise is its own while it is searched."""
    return {name: known[name] for name in whole.layout.modelled(known)} | whole.parameters.fixed


def _around(
    calibration: Calibration, best: Optimum, part: Part, known: Mapping[str, float], searching: SearchOptions
) -> dict[str, float]:
    """A part's values, moved from its own `best` ones to suit those that are `known`."""
    given = part.values(known)
    held = [name for name in calibration.layout.modelled(calibration.names) if name in given]
    for name in held:
        calibration = calibration.holding(name, given[name])
    return calibration.values(
        descend(calibration, best.point.z[None], searching).point.z if held else best.point.z
    )
