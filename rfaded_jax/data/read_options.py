"""What the user says about a file, and what the reader says in return."""

import codecs
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rfaded_jax.data.units import SECONDS, canonical_unit
from rfaded_jax.model.errors import InputError, require_choice
from rfaded_jax.model.wording import counted

ROLES = ("x", "t", "c", "sigma", "series")


@dataclass
class ReadOptions:
    """The keywords of `read_observations`, checked. Those that may repeat become tuples."""

    x: Any = None
    t: Any = None
    column: Any = None
    series: Any = None
    sheet: Any = None
    layout: str | None = None
    release: Any = None
    window: Any = None
    time_unit: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    missing: Any = None
    detection_limit: float | None = None
    drop_zeros: bool = False

    def __post_init__(self) -> None:
        self.x, self.t = _numbers("x", self.x), _numbers("t", self.t)
        self.series, self.sheet, self.missing = (
            tuple(str(item).strip() for item in _several(value))
            for value in (self.series, self.sheet, self.missing)
        )
        self.column = {} if self.column is None else self.column
        if not isinstance(self.column, Mapping):
            raise InputError('column maps roles to names or numbers, as in column={"c": "Bromide"}.')
        for role in self.column:
            require_choice("column role", role, ROLES)
        self.time_unit = self.time_unit and canonical_unit(str(self.time_unit))
        self.decimal = {".": "point", ",": "comma"}.get(str(self.decimal), self.decimal)
        for what, value, choices in (
            ("layout", self.layout, ("long", "snapshots", "stations")),
            ("time unit", self.time_unit, tuple(SECONDS)),
            ("date order", self.date_order, ("dmy", "mdy", "ymd")),
            ("decimal mark", self.decimal, ("point", "comma")),
        ):
            if value is not None:
                require_choice(what, value, choices)
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise InputError(f"Unknown encoding {self.encoding!r}. Give one such as cp1252.") from None
        if self.detection_limit is not None:
            limit = _numbers("detection limit", self.detection_limit)
            if len(limit) != 1 or limit[0] <= 0:
                raise InputError(f"The detection limit is {self.detection_limit}. Give one number above 0.")
            self.detection_limit = limit[0]
        self.release = _moment(self.release)
        if self.window is not None:
            ends = self.window.split(",") if isinstance(self.window, str) else _several(self.window)
            if len(ends) != 2:
                raise InputError(f"The window {self.window!r} needs a start and an end, such as 11:20,12:00.")
            self.window = tuple(map(_moment, ends))


@dataclass
class Log:
    """The notes and warnings on one source."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def left_out(self, noun: str, reason: str, lines: Any, *, doubtful: bool = False) -> None:
        """Count what was dropped from these lines, if anything."""
        if len(lines):
            where = np.unique(lines)
            text = (
                f"Left out {counted(len(lines), noun)} {reason} (line{'s' * (where.size > 1)} {some(where)})."
            )
            (self.warnings if doubtful else self.notes).append(text)


def some(items: Iterable[Any], limit: int = 6) -> str:
    """The first few items, for a message."""
    items = list(items)
    more = f" and {len(items) - limit} more" if len(items) > limit else ""
    return ", ".join(map(str, items[:limit])) + more


def quoted(text: Any) -> str:
    """A user's text, short and safe to print."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def column_option(role: str) -> str:
    """How to name a column, on the command line and in Python."""
    return f'--column {role}=NAME (column={{"{role}": NAME}})'


def _several(value: Any) -> Sequence[Any]:
    if value is None:
        return ()
    return list(value) if isinstance(value, list | tuple | set) or np.ndim(value) else [value]


def _numbers(name: str, value: Any) -> tuple[float, ...]:
    try:
        numbers = tuple(float(item) for item in _several(value))
    except (TypeError, ValueError):
        numbers = (np.nan,)
    if not np.isfinite(numbers).all():
        raise InputError(f"The {name} is given as {quoted(value)}. Give finite numbers.")
    return numbers


def _moment(value: Any) -> str | None:
    return None if value is None else str(value).strip() or None
