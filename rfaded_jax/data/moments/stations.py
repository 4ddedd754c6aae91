"""Reading breakthrough curves, whether or not their distances are known."""

import io
import re
from contextlib import suppress
from dataclasses import fields
from typing import Any

import numpy as np

from rfaded_jax.data.formats.files import MAX_BYTES
from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.observations import Observations
from rfaded_jax.data.read_options import ReadOptions
from rfaded_jax.data.reading import read_observations
from rfaded_jax.model.errors import InputError, require_choice


def read_stations(data: Any, **reading: Any) -> Observations:
    """Observations in which each series is a curve in time. One without a distance is at x = 0."""
    for name in reading:
        require_choice("option", name, [field.name for field in fields(ReadOptions)])
    source = _Rereadable(data)
    may_lack_x = reading.get("x") is None and reading.get("t") is None
    try:
        observations = read_observations(source.fresh(), **reading)
    except InputError as error:
        if not (may_lack_x and "--x" in str(error)):
            raise
        observations = _without_distance(source, reading)
    if may_lack_x and any("If all rows are from one station" in doubt for doubt in observations.warnings):
        with suppress(InputError):
            observations = _without_distance(source, reading)
    for label, rows in group_rows(observations.series).items():
        if np.ptp(observations.x[rows]):
            raise InputError(
                f"The series {label} is spread over several places, and moments are of a curve in time. "
                "Give --x to pick one station, or fit a model to snapshots."
            )
    return observations


class _Rereadable:
    """The data, with the content of each open file kept for another reading."""

    def __init__(self, data: Any) -> None:
        self._data = data
        items = data if isinstance(data, list | tuple) else [data]
        self._contents = {id(item): item.read(MAX_BYTES + 1) for item in items if hasattr(item, "read")}

    def fresh(self) -> Any:
        def reopened(item: Any) -> Any:
            if (content := self._contents.get(id(item))) is None:
                return item
            return io.StringIO(content) if isinstance(content, str) else io.BytesIO(content)

        several = self._contents and isinstance(self._data, list | tuple)
        return list(map(reopened, self._data)) if several else reopened(self._data)


def _without_distance(source: _Rereadable, reading: dict[str, Any]) -> Observations:
    """Read with x = 0, as the reader needs a place, and take that x out of the labels and notes."""
    reading = {name: value for name, value in reading.items() if name != "x"}
    try:
        data = read_observations(source.fresh(), x=0.0, **reading)
    except InputError as error:
        if not (count := re.search(r"holds (\d+) series", str(error))):
            raise
        data = read_observations(source.fresh(), x=[0.0] * int(count[1]), **reading)
    labels, index = np.unique(data.series, return_inverse=True)
    labels = np.array([re.sub(r"(^|: )x=0$", "", label) or "curve" for label in labels])
    notes = [note for note in data.notes if not re.search(r"(^|: )x(: 0)?, as given", note)]
    kept: dict[str, Any] = vars(data) | {"series": labels[index], "notes": notes}
    return Observations(**kept)
