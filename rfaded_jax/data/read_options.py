"""What the user says about a file, and what the reader says in return."""

import codecs
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rfaded_jax.data.units import METRES, SECONDS, canonical_unit
from rfaded_jax.model.errors import InputError, require_choice
from rfaded_jax.model.wording import counted

COLUMNS_READ = "Columns: "
"""Opens the note that says which columns of a source were read."""

ROLES = ("x", "t", "c", "sigma", "series", "tracer")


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
    interval: Any = None
    calibration: Any = None
    length_unit: str | None = None

    def __post_init__(self) -> None:
        self.x, self.t = finite_numbers("x", self.x), finite_numbers("t", self.t)
        self.series, self.sheet, self.missing = (
            tuple(str(item).strip() for item in _several(value))
            for value in (self.series, self.sheet, self.missing)
        )
        self.column = {} if self.column is None else self.column
        if not isinstance(self.column, Mapping):
            raise InputError('column maps roles to names or numbers, as in column={"c": "Bromide"}.')
        for role in self.column:
            require_choice("column role", role, ROLES)
        self.column = {role: _one_or_several(name) for role, name in self.column.items()}
        self._check_tracers()
        if "c" in self.dropped:
            raise InputError("The concentration cannot be none. Give c the name or number of its column.")
        if self.interval is not None:
            step, unit = self.step
            if not (0 < step < np.inf and unit in ("", *SECONDS)):
                raise InputError(
                    f"The interval is {quoted(self.interval)}. Give a time above 0, such as 5 or '5 s'."
                )
        self.time_unit = self.time_unit and canonical_unit(str(self.time_unit))
        self.length_unit = self.length_unit and canonical_unit(str(self.length_unit).lower())
        self.decimal = {".": "point", ",": "comma"}.get(str(self.decimal), self.decimal)
        for what, value, choices in (
            ("layout", self.layout, ("long", "snapshots", "stations")),
            ("time unit", self.time_unit, tuple(SECONDS)),
            ("length unit", self.length_unit, tuple(METRES)),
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
            limit = finite_numbers("detection limit", self.detection_limit)
            if len(limit) != 1 or limit[0] <= 0:
                raise InputError(f"The detection limit is {self.detection_limit}. Give one number above 0.")
            self.detection_limit = limit[0]
        self.release = _moment(self.release)
        if self.window is not None:
            ends = self.window.split(",") if isinstance(self.window, str) else _several(self.window)
            if len(ends) != 2:
                raise InputError(f"The window {self.window!r} needs a start and an end, such as 11:20,12:00.")
            self.window = tuple(map(_moment, ends))

    def _check_tracers(self) -> None:
        count = len(self.columns_of("c"))
        for role in self.column.keys() - {"c"}:
            given = len(self.columns_of(role))
            if role in ("sigma", "tracer") and count > 1:
                if given not in (0, count):
                    what = "label" if role == "tracer" else "sigma"
                    raise InputError(
                        f"There are {count} columns of c, each a tracer with its own {what}. "
                        f"Give --column {role}= once for each, or leave it out."
                    )
            elif given > 1 and role != "tracer":
                raise InputError(f"--column names two columns for {role}. Give one.")
        if not all(map(_several, self.column.values())):
            raise InputError("A role of column has no name. Give a name, a number from 1, or 'none'.")
        if count > 1 and len(set(labels := self.columns_of("tracer"))) < len(labels):
            raise InputError("Two columns of c have the same label. Give each tracer its own.")

    def columns_of(self, role: str) -> list[str]:
        """The names that are given for a role; none if it is dropped."""
        names = () if role in self.dropped else _several(self.column.get(role))
        return [str(name).strip() for name in names]

    @property
    def dropped(self) -> set[str]:
        """The roles that no column is to have."""
        return {role for role, name in self.column.items() if str(name).strip().lower() == "none"}

    @property
    def step(self) -> tuple[float, str]:
        """The interval between readings, and its unit if it has one."""
        step, unit = number_and_unit(self.interval)
        return step, canonical_unit(unit)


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


def number_and_unit(value: Any) -> tuple[float, str]:
    """The parts of 5, "5 s" or "0.49 mg/L". The number is NaN if there is none."""
    found = re.fullmatch(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\W\d_].*|%|)", str(value))
    return (float(found[1]), found[2].strip()) if found else (np.nan, "")


def missing_remedy(cell: str) -> str:
    """How to leave a bad cell out, if it is short enough to type."""
    return f", or leave it out with --missing {quoted(cell)}" if len(cell) <= 60 else ""


def _several(value: Any) -> Sequence[Any]:
    if value is None:
        return ()
    return list(value) if isinstance(value, list | tuple | set) or np.ndim(value) else [value]


def _one_or_several(value: Any) -> Any:
    """A single name as itself, even if it is given in a list."""
    if value is None:
        return "none"
    if isinstance(value, set):
        raise InputError("A set has no order, and the first tracer is the conservative one. Give a list.")
    names = _several(value)
    return names[0] if len(names) == 1 else tuple(names)


def finite_numbers(name: str, value: Any) -> tuple[float, ...]:
    """One or several numbers that a user gives, checked."""
    try:
        numbers = tuple(float(item) for item in _several(value))
    except (TypeError, ValueError):
        numbers = (np.nan,)
    if not np.isfinite(numbers).all():
        raise InputError(f"The {name} is given as {quoted(value)}. Give finite numbers.")
    return numbers


def _moment(value: Any) -> str | None:
    return None if value is None else str(value).strip() or None
