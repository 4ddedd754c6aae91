"""A few samples that stand for a long record while starts are searched."""

import numpy as np

from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.observations import Observations


def thin(observations: Observations, size: int) -> Observations:
    """About `size` samples from all series: half evenly spaced, half where the signal is."""
    if len(observations) <= size:
        return observations
    groups = group_rows(observations.series).values()
    targets = np.linspace(0.0, 1.0, max(size // len(groups) // 2, 4))
    kept = []
    for rows in groups:
        ordered = rows[np.lexsort((observations.x[rows], observations.t[rows]))]
        c = observations.c[ordered]
        energy = np.cumsum((c - np.median(c)) ** 2)
        strong = np.searchsorted(energy, targets[1:-1] * energy[-1])
        even = np.round(targets * (rows.size - 1)).astype(int)
        # The first row keeps the series in their order.
        kept += [rows[:1], ordered[even], ordered[strong]]
    return observations.select(np.unique(np.concatenate(kept)))
