"""Parameters as arrays with named axes, and the names that their entries bear in input and output.

Inside the package a parameter is one array, such as `velocity` with an entry for each reach. Its axis comes
first, so that draws may follow it. Only a user's options and a result speak of `velocity[reach=2]`.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rfaded_jax.model.parameters import PARAMETERS, Parameter
from rfaded_jax.model.tracing import Scalar
from rfaded_jax.model.wording import listed

Values = Mapping[str, Scalar]
"""Parameters by kind: a number each, or an array along its axis."""

_REACH = re.compile(r"(?:tracer=[^,]+,)?reach=([1-9][0-9]{0,5})")
_TRACER = re.compile(r"tracer=([^,]+)(?:,reach=[0-9]+)?")


def name_of(kind: str, label: str | None) -> str:
    """The name of one entry, such as "mass[t=49]". A kind that bears a label already gains this one too."""
    if label is None:
        return kind
    return f"{kind[:-1]},{label}]" if kind.endswith("]") else f"{kind}[{label}]"


def reach_labels(count: int) -> list[str]:
    """The labels along the axis "reach", which counts from 1 upstream."""
    return [f"reach={number}" for number in range(1, count + 1)]


class Name(NamedTuple):
    """A name's kind, its label, and the number of its reach if the label has one."""

    kind: str
    label: str | None
    reach: int | None

    @property
    def tracer(self) -> str | None:
        """The tracer that it names, if it names one."""
        return tracer_in(self.label)


def parse(name: str) -> Name:
    """Take a name apart."""
    kind, bracket, label = name.partition("[")
    if not bracket:
        return Name(kind, None, None)
    found = _REACH.fullmatch(label[:-1]) if name.endswith("]") else None
    is_release = kind in PARAMETERS and PARAMETERS[kind].role != "transport"
    return Name(kind, label[:-1], int(found[1]) if found and not is_release else None)


def tracer_in(label: str | None) -> str | None:
    """The tracer that a label names, if it names one."""
    return found[1] if (found := _TRACER.fullmatch(label or "")) else None


class Curve(NamedTuple):
    """A series, by its label, and its tracer if there are several."""

    series: str
    tracer: str | None = None


class Entry(NamedTuple):
    """One number among the parameters: its array, that array's row of the table, and its place there.

    Along the axis "tracer", a transport parameter has the first tracer's entries, whose labels name no
    tracer, and then each further one's.
    """

    kind: str
    row: Parameter
    axis: str | None = None
    place: int = 0
    label: str | None = None

    @property
    def reach(self) -> int | None:
        """The number of its reach, or None if it holds in all."""
        if self.axis == "tracer":
            return parse(name_of(self.kind, self.label))[2]
        return self.place + 1 if self.axis == "reach" else None

    @property
    def tracer(self) -> str | None:
        """The tracer whose own it is, if any."""
        return tracer_in(self.label) if self.axis == "tracer" else None

    @property
    def is_split(self) -> bool:
        """Whether its kind differs among the series."""
        return self.axis in ("series", "tracer")

    @property
    def stem(self) -> str:
        """Its name without a reach, such as "decay[tracer=NH4]"."""
        return name_of(self.kind, self.tracer and f"tracer={self.tracer}") if self.reach else self.keys[0]

    @property
    def keys(self) -> tuple[str, ...]:
        """The names by which an option may speak of it, the closest first.

        A transport parameter's bare name is the conservative tracer's.
        """
        name, own = name_of(self.kind, self.label), self.tracer and self.row.role == "transport"
        return name, name_of(self.kind, f"tracer={self.tracer}" if own else None)

    @property
    def modelled(self) -> bool:
        """Whether it belongs to the model, and not to the likelihood."""
        return self.row.role not in ("noise", "correlation")

    @property
    def is_wave(self) -> bool:
        """Whether it is the amplitude of a cosine in a `Field`, which means nothing by itself."""
        return self.row.role == "field"

    def holds(self, reach: int, curve: Curve | None) -> bool:
        """Whether it applies in a reach and to a curve. None stands for any curve of the first tracer."""
        if self.reach not in (None, reach):
            return False
        if curve is None:
            return self.tracer is None or self.row.role != "transport"
        return self.label == curve.series if self.axis == "series" else self.tracer in (None, curve.tracer)


class Layout(dict[str, Entry]):
    """Every entry by name, in the order in which results list them. It is not changed once it is made."""

    @classmethod
    def of(
        cls, rows: Mapping[str, Parameter], axes: Mapping[str, str], labels: Mapping[str, Sequence[Any]]
    ) -> "Layout":
        """The kinds in `rows`, some of which lie along `axes`. `labels` are an axis's, or a kind's own."""
        layout = cls()
        for kind, row in rows.items():
            axis = axes.get(kind)
            for place, label in enumerate(labels.get(kind) or labels[axis]) if axis else [(0, None)]:
                layout[name_of(kind, label)] = Entry(kind, row, axis, place, label)
        return layout

    @classmethod
    def read(
        cls, names: Iterable[str], row_of: Callable[[str], Parameter], per_series: Collection[str] = ()
    ) -> "Layout":
        """The layout behind the names of a result. Series and tracers count in the order of their names."""
        parsed = {
            name: parse(name)
            if row_of(name).role != "own" or parse(name)[0] in per_series
            else (name, None, None)
            for name in names
        }
        by_tracer = {kind for kind, label, _ in parsed.values() if tracer_in(label)} - set(per_series)
        layout, counts = cls(), Counter[str]()
        for name, (kind, label, reach) in parsed.items():
            row = row_of(name)
            if kind in by_tracer or (label is not None and not reach and row.role != "field"):
                layout[name] = Entry(
                    kind, row, "tracer" if kind in by_tracer else "series", counts[kind], label
                )
                counts[kind] += 1
            elif label is None:
                layout[name] = Entry(kind, row)
            else:
                layout[name] = Entry(
                    kind, row, *(("reach", reach - 1) if reach else (kind, int(label))), label
                )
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

    def local(
        self, named: Mapping[str, Any], reach: int | None, curve: Curve | None = None
    ) -> dict[str, Any]:
        """By kind, what holds in one reach and for one curve, of anything that is kept by name.

        None stands for the first.
        """
        found: dict[str, Any] = {}
        for name, item in named.items():
            entry = self[name]
            if entry.holds(reach or 1, curve) and (entry.kind not in found or (entry.tracer and curve)):
                found[entry.kind] = item
        return found

    def places(self, kind: str, curves: Sequence[Curve]) -> np.ndarray:
        """The place of the entry that holds for each curve; in each reach, if the kind has reaches."""
        entries = [self[name] for name in self.kinds[kind]]
        if entries[0].axis == "series":
            by_label = {entry.label: entry.place for entry in entries}
            return np.array([by_label[curve.series] for curve in curves])
        named, count = (
            {name: self[name].place for name in self.kinds[kind]},
            max(e.reach or 0 for e in entries),
        )
        table = [[self.local(named, j + 1, curve)[kind] for j in range(count or 1)] for curve in curves]
        return np.array(table) if count else np.ravel(table)

    def listed(self, names: Iterable[str]) -> str:
        """Names as a phrase, with the reaches of a parameter together, and many series as one."""
        reaches: dict[str, list[str]] = {}
        entries = [self[name] for name in names]
        counts = Counter(entry.kind for entry in entries)
        for entry in entries:
            whole = entry.is_wave or (entry.axis == "series" and counts[entry.kind] > 1)
            reaches.setdefault(entry.kind if whole else entry.stem, []).extend(
                [str(entry.reach)] if entry.reach else []
            )
        return listed(name_of(stem, f"reach={','.join(js)}" if js else None) for stem, js in reaches.items())
