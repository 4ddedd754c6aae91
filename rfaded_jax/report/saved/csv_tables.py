"""CSV tables in which numbers keep every digit and text stays text."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rfaded_jax.report.tables import Columns

# A spreadsheet runs a cell that begins with one of these as a formula. The apostrophe is the guard itself.
_GUARDED = ("=", "+", "-", "@", "\t", "\r", "\n", "'")


def write_table(path: Path, columns: Columns) -> None:
    """Write columns by name. None is an empty cell, and a truth value is 1 or 0."""
    cells = (values.tolist() if isinstance(values, np.ndarray) else values for values in columns.values())
    with open(path, "w", encoding="utf-8", errors="surrogatepass", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, columns))
        writer.writerows(zip(*(map(_cell, values) for values in cells), strict=True))


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return "'" + value if value.startswith(_GUARDED) or value.lstrip().startswith(_GUARDED) else value
    return int(value) if isinstance(value, bool) else value


def read_table(path: Path) -> dict[str, list[str]]:
    """The columns of a file from `write_table`, as text."""
    with open(path, encoding="utf-8", errors="surrogatepass", newline="") as file:
        columns = [
            [cell.removeprefix("'") for cell in cells] for cells in zip(*csv.reader(file), strict=True)
        ]
    return {name: cells for name, *cells in columns}


def numbers(cells: Sequence[str]) -> np.ndarray:
    """A column of `read_table` as floats, exactly as they were written."""
    return np.array([float(cell) for cell in cells])
