"""A table that a result declares once. Its JSON, its CSV file and its text all follow from that."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

Row = Mapping[str, Any]
"""Plain values by key, as JSON has them."""

Columns = Mapping[str, Sequence[Any] | np.ndarray]
"""What a CSV file holds."""


class Shown(NamedTuple):
    """A column of the printed table: its heading, "<" or ">" for its side, and how it words a row."""

    heading: str
    side: str
    cell: Callable[[Row], str]


@dataclass(frozen=True)
class Table:
    """Rows, and what a spreadsheet and a report take of them.

    Attributes:
        rows: The values. Their keys are the stored format: add, but never change one.
        stored: The keys that the CSV file has. They reach into nested objects, and "lower" and "upper"
            into the interval.
        shown: The columns of the report.
    """

    rows: Sequence[Row]
    stored: Sequence[str]
    shown: Sequence[Shown] = ()

    def by(self, key: str) -> dict[str, dict[str, Any]]:
        """The rows as one JSON object, in which each is named by its `key`."""
        return {row[key]: {k: v for k, v in row.items() if k != key} for row in self.rows}

    def columns(self) -> Columns:
        """For a CSV file. What a row lacks is empty."""
        rows = [flat(row) for row in self.rows]
        return {key: [row.get(key) for row in rows] for key in self.stored}

    def cells(self, rows: Iterable[Row] | None = None) -> list[list[str]]:
        """For a report: the headings, and then the words for these `rows`, or for all."""
        worded = (
            [column.cell(row) for column in self.shown] for row in (self.rows if rows is None else rows)
        )
        return [[column.heading for column in self.shown], *worded]

    @property
    def align(self) -> str:
        """The side of each column of the report."""
        return "".join(column.side for column in self.shown)


def flat(row: Row) -> dict[str, Any]:
    """A row with its nested objects, and the ends of its interval, as keys of its own."""
    nested = {key: value for part in row.values() if isinstance(part, Mapping) for key, value in part.items()}
    return (
        nested | dict(zip(("lower", "upper"), row.get("interval") or (None, None), strict=True)) | dict(row)
    )
