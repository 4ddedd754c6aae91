"""Measured concentrations at scattered places and times."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rfaded_jax.data.groups import default_series, group_rows
from rfaded_jax.data.tracers import check_labels, own_units, tracer_series, tracer_units, unit_name
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.wording import counted, span

if TYPE_CHECKING:
    import pandas as pd

_SERIES_SHOWN = 30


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
        at_least: True for a reading at the instrument's ceiling, which the true value may exceed.
        series: The label of each sample's snapshot or station. By default "t=49" or "x=3100",
            whichever makes fewer series, and "all" for scattered samples.
        tracer: The label of each sample's tracer, or None for one tracer. The first to appear is the
            conservative one. No series holds two: they become "NH4", or "NH4 x=38" at several stations.
        units: Units of "x", "t" and "c", where they are known. With several tracers "c" is the first one's,
            and each has a key such as "c[tracer=NH4]".
        notes: How the data were read, and what was left out.
        warnings: Doubts about the reading, which the report of a fit repeats.
        release: The date, clock time or number that t is counted from, if the reader was given one.
    """

    x: NDArray[np.float64]
    t: NDArray[np.float64]
    c: NDArray[np.float64]
    sigma: NDArray[np.float64] | None
    censored: NDArray[np.bool_]
    at_least: NDArray[np.bool_]
    series: NDArray[np.str_]
    tracer: NDArray[np.str_] | None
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
        at_least: ArrayLike = False,
        series: ArrayLike | None = None,
        tracer: ArrayLike | None = None,
        units: Mapping[str, str] | None = None,
        notes: Iterable[str] = (),
        warnings: Iterable[str] = (),
        release: str | None = None,
        _files: Iterable[str] = (),
        _zone: float | None = None,
    ) -> None:
        given = {"x": x, "t": t, "c": c} | ({} if sigma is None else {"sigma": sigma})
        arrays = {name: _finite(name, values) for name, values in given.items()}
        if (arrays.get("sigma", np.ones(1)) <= 0).any():
            raise InputError(f"sigma holds {arrays['sigma'].min():g}. Give values above 0, or leave it out.")
        for name, marks in (("censored", censored), ("at_least", at_least)):
            if not np.isin(np.asarray(marks), (0, 1)).all():
                raise InputError(f"{name} must be True or False for each sample. The limit goes in c.")
            arrays[name] = np.asarray(marks, dtype=bool)
        for name, labels in (("series", series), ("tracer", tracer)):
            if labels is not None:
                arrays[name] = np.asarray(labels, dtype=str)
        shape = _common_shape(arrays)
        flat = {name: np.broadcast_to(array, shape).flatten() for name, array in arrays.items()}
        if (flat["censored"] & flat["at_least"]).any():
            raise InputError("A sample is both a non-detect and at a ceiling. Mark it as one of them.")
        if tracer is not None:
            check_labels(flat["tracer"])
            flat["series"] = tracer_series(flat["x"], flat["t"], flat["tracer"], flat.get("series"))
            units = tracer_units(units or {}, flat["tracer"][0])
        elif series is None:
            flat["series"] = default_series(flat["x"], flat["t"])
        for array in flat.values():
            array.flags.writeable = False
        vars(self).update(
            {"sigma": None, "tracer": None} | flat,
            units=dict(units or {}),
            notes=tuple(notes),
            warnings=tuple(warnings),
            release=release,
            _files=tuple(_files),  # The input files, which saving must not replace.
            _zone=_zone,  # The offset from UTC of the release, in seconds.
        )

    def __len__(self) -> int:
        return self.c.size

    @property
    def _measured(self) -> NDArray[np.bool_]:
        """Which samples are values, and not limits."""
        return ~(self.censored | self.at_least)

    def _columns(self) -> dict[str, NDArray]:
        """The arrays by name; `sigma`, `at_least` and `tracer` only where there are any."""
        names = ("x", "t", "c", "sigma", "censored", *["at_least"] * bool(self.at_least.any()), "series")
        return {name: values for name in (*names, "tracer") if (values := getattr(self, name)) is not None}

    def _tracer_rows(self) -> dict[str, NDArray[np.intp]]:
        """The indices of each tracer's samples; empty for one tracer."""
        groups = {} if self.tracer is None else group_rows(self.tracer)
        return groups if len(groups) > 1 else {}

    def _by_tracer(self) -> dict[str, "Observations"]:
        """Each tracer's samples, as if there were no other; empty for one tracer."""
        parts = {}
        for label, rows in self._tracer_rows().items():
            plain: dict[str, Any] = {"tracer": None, "units": own_units(self.units, label)}
            parts[label] = Observations(**self._at(rows) | plain)
        return parts

    def _at(self, rows: NDArray) -> dict[str, Any]:
        """The keywords that make observations of these samples."""
        kept = {k: v[rows] if isinstance(v, np.ndarray) else v for k, v in vars(self).items()}
        if self.tracer is not None:  # Another tracer may come first now.
            kept["units"] = {name: unit for name, unit in self.units.items() if name != "c"}
        return kept

    def select(self, which: ArrayLike | slice) -> "Observations":
        """The samples that a boolean mask, an array of indices or a slice picks."""
        try:
            rows = np.arange(len(self))[which if isinstance(which, slice) else np.asarray(which)]
        except IndexError as error:
            raise InputError(f"Give a mask or indices for {len(self)} samples: {error}.") from None
        return Observations(**self._at(rows))

    def to_frame(self) -> "pd.DataFrame":
        """A table of x, t, c, censored, series, and any sigma, at_least and tracer. `attrs` has the units."""
        import pandas as pd

        frame = pd.DataFrame(self._columns())
        frame.attrs["units"] = dict(self.units)
        return frame

    def to_dict(self) -> dict[str, Any]:
        """A summary as strict JSON, as `rfaded inspect --json` prints it. `to_frame` has the samples."""
        series = {
            label: {"n_observations": rows.size, "n_censored": int(self.censored[rows].sum())}
            | {
                name: [float(values[rows].min()), float(values[rows].max())]
                for name, values in (("x", self.x), ("t", self.t), ("c", self.c))
            }
            | ({} if self.tracer is None else {"tracer": str(self.tracer[rows[0]])})
            for label, rows in group_rows(self.series).items()
        }
        return {
            "n_observations": len(self),
            "n_censored": int(self.censored.sum()),
            "units": dict(self.units),
            "release": self.release,
            "series": series,
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }

    def __repr__(self) -> str:
        shown = [(name, getattr(self, name), name) for name in "xtc"]
        if tracers := self._tracer_rows():
            shown[2:] = [(label, self.c[rows], unit_name(label)) for label, rows in tracers.items()]
        ranges = (f"{name} {span(values)} {self.units.get(key, '')}".strip() for name, values, key in shown)
        doubts = f"; warnings: {len(self.warnings)}" if self.warnings else ""
        return f"<Observations: {self._headline()}; {', '.join(ranges)}{doubts}>"

    def __str__(self) -> str:
        table = self._series_table()
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = [self._headline(), ""]
        lines += ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
        for title, remarks in (("How it was read", self.notes), ("Warnings", self.warnings)):
            if remarks:
                lines += ["", title, *(f"  - {remark}" for remark in remarks)]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        rows = "".join(
            "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
            for index, row in enumerate(self._series_table())
            for tag in ["td" if index else "th"]
        )
        remarks = [*(f"Warning: {warning}" for warning in self.warnings), *self.notes]
        items = "".join(f"<li>{escape(remark)}</li>" for remark in remarks)
        # The two classes keep MathJax from typesetting dollar signs in a user's text.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><b>Observations</b>: {self._headline()}'
            f"<table>{rows}</table><ul>{items}</ul></div>"
        )

    def _headline(self) -> str:
        """The counts of samples, series and non-detects."""
        censored = f", {counted(self.censored.sum(), 'non-detect')}" if self.censored.any() else ""
        censored += f", {self.at_least.sum()} at a ceiling" if self.at_least.any() else ""
        tracers = f" of {len(labels)} tracers" if (labels := self._tracer_rows()) else ""
        return f"{counted(len(self), 'sample')} in {np.unique(self.series).size} series{tracers}{censored}"

    def _series_table(self) -> list[list[str]]:
        """A header, then the size and the ranges of each series."""
        groups = list(group_rows(self.series).items())
        names = [f"{name} ({self.units[name]})" if name in self.units else name for name in ("x", "t", "c")]
        if self.tracer is not None:
            names[2:] = ["c", "tracer"]
        table = [["series", "samples", *names, "non-detects"]]
        for label, rows in groups[:_SERIES_SHOWN]:
            ranges = [span(values[rows]) for values in (self.x, self.t, self.c)]
            if self.tracer is not None:
                tracer = str(self.tracer[rows[0]])
                ranges[2:] = [f"{ranges[2]} {self.units.get(unit_name(tracer), '')}".strip(), tracer]
            table.append([label, str(rows.size), *ranges, str(self.censored[rows].sum())])
        if len(groups) > _SERIES_SHOWN:
            table.append([f"and {len(groups) - _SERIES_SHOWN} more", *[""] * (len(table[0]) - 1)])
        return table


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
        # Broadcasting a column against a row would silently repeat each measurement.
        if arrays["c"].ndim and np.prod(shape) != arrays["c"].size:
            raise ValueError
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise InputError(f"The shapes do not match: {listed}. Give one value, or one for each c.") from None
    if 0 in shape:
        raise InputError("There are no samples. Give at least one.")
    return shape
