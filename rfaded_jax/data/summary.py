"""Observations in words: their counts, their series, and how they were read."""

from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rfaded_jax.data.groups import group_rows

if TYPE_CHECKING:
    from rfaded_jax.data.observations import Observations

_SERIES_SHOWN = 30


def span(values: NDArray) -> str:
    """The range of some numbers, in words."""
    low, high = values.min(), values.max()
    return f"{low:.6g}" if low == high else f"{low:.6g} to {high:.6g}"


def counted(number: int, noun: str) -> str:
    """A number with its noun: "1 row", "2 rows"."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def headline(data: "Observations") -> str:
    """The counts of samples, series and non-detects."""
    censored = f", {counted(data.censored.sum(), 'non-detect')}" if data.censored.any() else ""
    return f"{counted(len(data), 'sample')} in {np.unique(data.series).size} series{censored}"


def _series_table(data: "Observations") -> list[list[str]]:
    """A header, then the size and the ranges of each series."""
    groups = list(group_rows(data.series).items())
    names = [f"{name} ({data.units[name]})" if name in data.units else name for name in ("x", "t", "c")]
    table = [["series", "samples", *names, "non-detects"]]
    for label, rows in groups[:_SERIES_SHOWN]:
        ranges = [span(values[rows]) for values in (data.x, data.t, data.c)]
        table.append([label, str(rows.size), *ranges, str(data.censored[rows].sum())])
    if len(groups) > _SERIES_SHOWN:
        table.append([f"and {len(groups) - _SERIES_SHOWN} more", *[""] * 5])
    return table


def line(data: "Observations") -> str:
    """The counts and the ranges."""
    ranges = (f"{name} {span(getattr(data, name))} {data.units.get(name, '')}".strip() for name in "xtc")
    doubts = f"; warnings: {len(data.warnings)}" if data.warnings else ""
    return f"<Observations: {headline(data)}; {', '.join(ranges)}{doubts}>"


def text(data: "Observations") -> str:
    """The counts, a table of the series, how the data were read, and the doubts."""
    table = _series_table(data)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = [headline(data), ""]
    lines += ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
    for title, remarks in (("How it was read", data.notes), ("Warnings", data.warnings)):
        if remarks:
            lines += ["", title, *(f"  - {remark}" for remark in remarks)]
    return "\n".join(lines)


def record(data: "Observations") -> dict[str, Any]:
    """The same facts as plain values. Each range is [lowest, highest]."""
    series = {
        label: {"n_observations": rows.size, "n_censored": int(data.censored[rows].sum())}
        | {
            name: [float(values[rows].min()), float(values[rows].max())]
            for name, values in (("x", data.x), ("t", data.t), ("c", data.c))
        }
        for label, rows in group_rows(data.series).items()
    }
    return {
        "n_observations": len(data),
        "n_censored": int(data.censored.sum()),
        "units": dict(data.units),
        "release": data.release,
        "series": series,
        "notes": list(data.notes),
        "warnings": list(data.warnings),
    }


def html(data: "Observations") -> str:
    """The same for a notebook."""
    rows = "".join(
        "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
        for index, row in enumerate(_series_table(data))
        for tag in ["td" if index else "th"]
    )
    remarks = [*(f"Warning: {warning}" for warning in data.warnings), *data.notes]
    items = "".join(f"<li>{escape(remark)}</li>" for remark in remarks)
    # The two classes keep MathJax from typesetting dollar signs in a user's text.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><b>Observations</b>: {headline(data)}'
        f"<table>{rows}</table><ul>{items}</ul></div>"
    )
