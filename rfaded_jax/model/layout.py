"""Parameters as arrays with named axes, and the names that their entries bear in input and output.

Inside the package a parameter is one array, such as `velocity` with an entry for each reach. Its axis comes
first, so that draws may follow it. Only a user's options and a result speak of `velocity[reach=2]`.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rfaded_jax.model.parameters import PARAMETERS, Parameter
from rfaded_jax.model.tracing import Scalar
from rfaded_jax.model.wording import listed

Values = Mapping[str, Scalar]
"""Parameters by kind: a number each, or an array along its axis."""

_REACH = re.compile(r"reach=([1-9][0-9]{0,5})")


def name_of(kind: str, label: str | None) -> str:
    """The name of one entry, such as "mass[t=49]"."""
    return kind if label is None else f"{kind}[{label}]"


def reach_labels(count: int) -> list[str]:
    """The labels along the axis "reach", which counts from 1 upstream."""
    return [f"reach={number}" for number in range(1, count + 1)]


def parse(name: str) -> tuple[str, str | None, int | None]:
    """A name's kind, its label, and the number of its reach if the label is one."""
    kind, bracket, label = name.partition("[")
    if not bracket:
        return kind, None, None
    found = _REACH.fullmatch(label[:-1]) if name.endswith("]") else None
    is_release = kind in PARAMETERS and PARAMETERS[kind].role != "transport"
    return kind, label[:-1], int(found[1]) if found and not is_release else None


class Entry(NamedTuple):
    """One number among the parameters: its array, that array's row of the table, and its place there."""

    kind: str
    row: Parameter
    axis: str | None = None
    place: int = 0
    label: str | None = None

    @property
    def reach(self) -> int | None:
        """The number of its reach, or None if it holds in all."""
        return self.place + 1 if self.axis == "reach" else None

    @property
    def modelled(self) -> bool:
        """Whether it belongs to the model, and not to the likelihood."""
        return self.row.role not in ("noise", "correlation")

    @property
    def is_wave(self) -> bool:
        """Whether it is the amplitude of a cosine in a `Field`, which means nothing by itself."""
        return self.row.role == "field"


class Layout(dict[str, Entry]):
    """Every entry by name, in the order in which results list them. It is not changed once it is made."""

    @classmethod
    def of(
        cls, rows: Mapping[str, Parameter], axes: Mapping[str, str], labels: Mapping[str, Sequence[str]]
    ) -> "Layout":
        """The kinds in `rows`, some of which lie along `axes`. Each axis has its `labels`."""
        layout = cls()
        for kind, row in rows.items():
            axis = axes.get(kind)
            for place, label in enumerate(labels[axis]) if axis else [(0, None)]:
                layout[name_of(kind, label)] = Entry(kind, row, axis, place, label)
        return layout

    @classmethod
    def read(cls, names: Iterable[str], row_of: Callable[[str], Parameter]) -> "Layout":
        """The layout behind the names of a result. Series count in the order of their names."""
        layout, counts = cls(), Counter[str]()
        for name in names:
            row = row_of(name)
            kind, label, reach = (name, None, None) if row.role == "own" else parse(name)
            if label is None:
                layout[name] = Entry(kind, row)
            elif reach:
                layout[name] = Entry(kind, row, "reach", reach - 1, label)
            elif row.role == "field":
                layout[name] = Entry(kind, row, kind, int(label), label)
            else:
                layout[name] = Entry(kind, row, "series", counts[kind], label)
                counts[kind] += 1
        return layout

    @cached_property
    def kinds(self) -> dict[str, list[str]]:
        """The names of each kind's entries, along its axis."""
        kinds: dict[str, list[str]] = {entry.kind: [] for entry in self.values()}
        for name in sorted(self, key=lambda name: self[name].place):
            kinds[self[name].kind].append(name)
        return kinds

    def first(self, kind: str) -> Entry:
        """The first entry of a kind, which has the row and the axis of all."""
        return self[self.kinds[kind][0]]

    def kinds_of(self, names: Iterable[str]) -> tuple[str, ...]:
        """The kinds that these entries belong to."""
        return tuple(dict.fromkeys(self[name].kind for name in names))

    def modelled(self, names: Iterable[str]) -> list[str]:
        """Those of `names` that belong to the model, and not to the likelihood."""
        return [name for name in names if self[name].modelled]

    def reported(self, names: Iterable[str]) -> list[str]:
        """Those of `names` that a report speaks of one by one."""
        return [name for name in names if not self[name].is_wave]

    def arrays(self, values: Mapping[str, Scalar], missing: Scalar = None) -> dict[str, Any]:
        """From values by name, which may be draws, to arrays by kind. `missing` stands for any left out."""
        draws = np.broadcast_shapes(*(v.shape for v in values.values() if isinstance(v, np.ndarray)))
        arrays = {}
        for kind, names in self.kinds.items():
            column = [values[name] if missing is None else values.get(name, missing) for name in names]
            along = self[names[0]].axis is not None
            arrays[kind] = (
                np.array([np.broadcast_to(v, draws) for v in column], float) if along else column[0]
            )
        return arrays

    def named(self, arrays: Values) -> dict[str, Any]:
        """The inverse of `arrays`, for the kinds that are given."""
        return {
            name: arrays[kind][place] if axis and np.ndim(arrays[kind]) else arrays[kind]
            for name, (kind, _, axis, place, _) in self.items()
            if kind in arrays
        }

    def local(self, named: Mapping[str, Any], reach: int | None) -> dict[str, Any]:
        """By kind, what holds in one reach, of anything that is kept by name. None stands for the first."""
        entries = ((self[name], item) for name, item in named.items())
        return {entry.kind: item for entry, item in entries if entry.reach in (None, reach or 1)}

    def listed(self, names: Iterable[str]) -> str:
        """Names as a phrase, with the series of a parameter as one, and its reaches together."""
        reaches: dict[str, list[str]] = {}
        for entry in map(self.__getitem__, names):
            reaches.setdefault(entry.kind, []).extend([str(entry.reach)] if entry.reach else [])
        return listed(name_of(kind, f"reach={','.join(js)}" if js else None) for kind, js in reaches.items())
