"""Measured concentrations at scattered places and times."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rfaded_jax.data import summary
from rfaded_jax.data.groups import default_series
from rfaded_jax.model.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Observations:
    """Measured concentrations, one entry for each sample.

    The arguments broadcast against `c`, and are kept as flat, read-only copies. Print them to see
    their series and how they were read.

    Attributes:
        x: Places.
        t: Times.
        c: Concentrations; for a non-detect, its detection limit.
        sigma: Standard deviation of each concentration, or None.
        censored: True for a non-detect.
        series: The label of each sample's snapshot or station. By default "t=49" or "x=3100",
            whichever makes fewer series, and "all" for scattered samples.
        units: Units of "x", "t" and "c", where they are known.
        notes: How the data were read, and what was left out.
        warnings: Doubts about the reading, which the report of a fit repeats.
        release: The date, clock time or number that t is counted from, if the reader was given one.
    """

    x: NDArray[np.float64]
    t: NDArray[np.float64]
    c: NDArray[np.float64]
    sigma: NDArray[np.float64] | None
    censored: NDArray[np.bool_]
    series: NDArray[np.str_]
    units: Mapping[str, str]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    release: str | None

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
        notes: Iterable[str] = (),
        warnings: Iterable[str] = (),
        release: str | None = None,
    ) -> None:
        given = {"x": x, "t": t, "c": c} | ({} if sigma is None else {"sigma": sigma})
        arrays = {name: _finite(name, values) for name, values in given.items()}
        if (arrays.get("sigma", np.ones(1)) <= 0).any():
            raise InputError(f"sigma holds {arrays['sigma'].min():g}. Give values above 0, or leave it out.")
        if not np.isin(np.asarray(censored), (0, 1)).all():
            raise InputError("censored must be True or False for each sample. The limit goes in c.")
        arrays["censored"] = np.asarray(censored, dtype=bool)
        if series is not None:
            arrays["series"] = np.asarray(series, dtype=str)
        shape = _common_shape(arrays)
        flat = {name: np.broadcast_to(array, shape).flatten() for name, array in arrays.items()}
        if series is None:
            flat["series"] = default_series(flat["x"], flat["t"])
        for array in flat.values():
            array.flags.writeable = False
        vars(self).update(
            {"sigma": None} | flat,
            units=dict(units or {}),
            notes=tuple(notes),
            warnings=tuple(warnings),
            release=release,
        )

    def __len__(self) -> int:
        return self.c.size

    def select(self, which: ArrayLike | slice) -> "Observations":
        """The samples that a boolean mask, an array of indices or a slice picks."""
        try:
            rows = np.arange(len(self))[which if isinstance(which, slice) else np.asarray(which)]
        except IndexError as error:
            raise InputError(f"Give a mask or indices for {len(self)} samples: {error}.") from None
        kept: dict[str, Any] = {k: v[rows] if isinstance(v, np.ndarray) else v for k, v in vars(self).items()}
        return Observations(**kept)

    def to_frame(self) -> "pd.DataFrame":
        """A table of x, t, c, sigma (if given), censored and series, with the units in its `attrs`."""
        import pandas as pd

        names = ("x", "t", "c", "sigma", "censored", "series")
        frame = pd.DataFrame({name: getattr(self, name) for name in names if getattr(self, name) is not None})
        frame.attrs["units"] = dict(self.units)
        return frame

    def to_dict(self) -> dict[str, Any]:
        """A summary as strict JSON, as `rfaded inspect --json` prints it. `to_frame` has the samples."""
        return summary.record(self)

    def __repr__(self) -> str:
        return summary.line(self)

    def __str__(self) -> str:
        return summary.text(self)

    def _repr_html_(self) -> str:
        return summary.html(self)


def _finite(name: str, values: Any) -> NDArray:
    try:
        if np.asarray(values).dtype.kind in "mMc":
            raise TypeError
        array: NDArray = np.ma.asarray(values, dtype=float).filled(np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold real numbers. read_observations reads text and dates.") from None
    if (bad := np.flatnonzero(~np.isfinite(array))).size:
        raise InputError(
            f"{name} holds {array.flat[bad[0]]} at index {bad[0]}. Leave such samples out, "
            "or use read_observations, which drops and counts them."
        )
    return array


def _common_shape(arrays: dict[str, NDArray]) -> tuple[int, ...]:
    shapes = {name: array.shape for name, array in arrays.items()}
    try:
        shape = np.broadcast_shapes(*shapes.values())
        # A column against a row would repeat each measurement without a word.
        if arrays["c"].ndim and np.prod(shape) != arrays["c"].size:
            raise ValueError
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise InputError(f"The shapes do not match: {listed}. Give one value, or one for each c.") from None
    if 0 in shape:
        raise InputError("There are no samples. Give at least one.")
    return shape
