"""Measured concentrations at scattered places and times."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True, eq=False, init=False)
class Observations:
    """Measured concentrations, one entry for each sample.

    Attributes:
        x: Places.
        t: Times.
        c: Concentrations; for a non-detect, its detection limit.
        sigma: Standard deviation of each concentration, or None.
        censored: True for a non-detect.
        series: The label of each sample's snapshot or station.
        units: Units of "x", "t" and "c", where they are known.
        notes: How the data were read, and what was left out.
    """

    x: NDArray[np.float64]
    t: NDArray[np.float64]
    c: NDArray[np.float64]
    sigma: NDArray[np.float64] | None
    censored: NDArray[np.bool_]
    series: NDArray[np.str_]
    units: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __init__(
        self,
        x: ArrayLike,
        t: ArrayLike,
        c: ArrayLike,
        *,
        sigma: ArrayLike | None = None,
        censored: ArrayLike = False,
        series: ArrayLike | None = None,
        units: Mapping[str, str] | None = None,
        notes: tuple[str, ...] = (),
    ) -> None:
        shape = np.broadcast_shapes(np.shape(x), np.shape(t), np.shape(c))

        def column(values: ArrayLike, kind: type) -> NDArray:
            return np.broadcast_to(np.asarray(values, dtype=kind), shape).ravel()

        x, t = column(x, float), column(t, float)
        if series is None:
            name, key = ("t", t) if np.unique(t).size <= np.unique(x).size else ("x", x)
            values, index = np.unique(key, return_inverse=True)
            labels = np.array([f"{name}={value:.10g}" for value in values])[index]
        else:
            labels = column(series, str)
        vars(self).update(
            x=x,
            t=t,
            c=column(c, float),
            sigma=None if sigma is None else column(sigma, float),
            censored=column(censored, bool),
            series=labels,
            units=dict(units or {}),
            notes=tuple(notes),
        )

    def __len__(self) -> int:
        return self.c.size
