"""The unknown functions that `source` and `vary` ask for."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rfaded_jax.data.observations import Observations
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.field import Field, knots
from rfaded_jax.model.options import Options


def unknown_source(
    source: Field | str, data: Observations | None, fix: Mapping[str, float]
) -> dict[str, Any]:
    """The options for an inflow whose history is to be found. Unless it has a size, it takes the data's."""
    if data is None:
        raise InputError("An unknown source is found from data. To simulate, give its curve as a file.")
    if not isinstance(source, Field):
        first, last = data.t.min() - fix.get("t0", 0.0), data.t.max() - fix.get("t0", 0.0)
        if first == last <= 0:
            raise InputError(
                "Every sample was taken by t = 0, before an unknown source begins. Check the times."
            )
        # From the clock's zero, unless that lies so far back that it cannot be the release.
        source = Field(max(min(first, 0.0), first - 3 * (last - first or last)), last, positive=True)
    if source.size == 1:
        source = replace(source, size=float(np.ptp(data.c)) / 2 or 1.0)
    return {"source": "inflow", "inflow": knots(source), "fields": {"source": source}}


def along_x(data: Observations | None, options: Options) -> Field:
    """A positive function on the stretch that holds the release and the samples."""
    if data is None:
        raise InputError("A coefficient that varies is found from data. Give `solve` a function for it.")
    places = data.x if options.problem is not None else np.append(data.x, options.fix.get("x0", 0.0))
    if not np.ptp(places):
        raise InputError("All samples lie at one place, so they show no change along x. Leave --vary out.")
    return Field(places.min(), places.max(), positive=True)
