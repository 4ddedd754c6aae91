"""Samples grouped into series."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def default_series(x: NDArray, t: NDArray, by: str | None = None) -> NDArray[np.str_]:
    """Labels by snapshot or by station: as `by` ("t" or "x") says, or whichever are fewer."""
    levels = {"t": np.unique(t, return_inverse=True), "x": np.unique(x, return_inverse=True)}
    name = by or min(levels, key=lambda name: levels[name][0].size)
    values, index = levels[name]
    if by is None and is_scattered(values.size, index.size):
        return np.full(index.size, "all")
    labels = [f"{name}={value + 0.0:.10g}" for value in values]
    if len(set(labels)) < len(labels):
        labels = [f"{name}={value}" for value in values]
    return np.array(labels)[index]


def is_scattered(groups: int, samples: int) -> bool:
    """Whether so many groups would leave too few samples in each to make a curve."""
    return groups > max(1, samples / 2)


def group_rows(labels: NDArray) -> dict[Any, NDArray[np.intp]]:
    """The indices that bear each label, with labels and indices in order of appearance."""
    if len(labels) and np.all(labels == labels[0]):
        return {labels[0].item(): np.arange(len(labels))}
    names, first, index = np.unique(labels, return_index=True, return_inverse=True)
    rows = np.split(np.argsort(index, kind="stable"), np.cumsum(np.bincount(index))[:-1])
    return {names[k].item(): rows[k] for k in np.argsort(first)}
