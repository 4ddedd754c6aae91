"""The derived quantities in a report: as lines, and as a table where the series have their own."""

import math
from collections.abc import Mapping

import numpy as np

from rfaded_jax.data.observations import Observations
from rfaded_jax.fitting.derived.intervals import Derived
from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.model.layout import name_of, parse, tracer_in
from rfaded_jax.model.wording import listed
from rfaded_jax.report.parameter_units import derived_units
from rfaded_jax.report.text.document import abreast, significant
from rfaded_jax.report.text.estimates import MOST_SERIES, shortened

UPTAKE = ("uptake_length", "uptake_velocity", "areal_uptake")
OTIS_IN_SI = {"otis_area": "A", "otis_storage_area": "As", "otis_alpha_per_second": "alpha"}

_AT_STATIONS = ("discharge", "recovery")


def uptake_lines(derived: Mapping[str, Derived], fit: FitResult) -> list[tuple[str, str]]:
    """The metrics of nutrient spiralling, unless a table of reaches or series has them."""
    data, layout = fit.observations, fit._layout
    names = [name for name in _in_lines(derived, data) if parse(name)[0] in UPTAKE]
    units = derived_units(names, data)
    texts = [f"{name} {worded(name, derived[name], units[name])}" for name in names]
    taken_up = {tracer_in(label) for kind, label, _ in map(parse, derived) if kind in UPTAKE}
    for name in fit.free if None not in taken_up else ():
        entry = layout[name]
        if entry.kind == "decay" and entry.tracer not in (None, *taken_up) and not fit.values[name]:
            texts.append(f"none of {entry.tracer} is seen; the interval of {entry.stem} bounds it")
    own = {layout[name].kind for name in fit.free if layout[name].tracer}
    if (
        texts
        and "storage" in layout.kinds
        and "decay" in own
        and own.isdisjoint({"storage_decay", "storage_decay2"})
    ):
        texts.append("taken to be all in the channel; --reactive decay --reactive storage_decay tests that")
    return [("Uptake" * (i == 0), text) for i, text in enumerate(dict.fromkeys(texts))]


def uptake_lengths(fit: FitResult) -> dict[str, Derived]:
    """That of each tracer, where it is one for all reaches and series."""
    names = (name_of("uptake_length", f"tracer={label}") for label in fit.observations._tracer_rows())
    return {name: fit.derived[name] for name in names if name in fit.derived}


def derived_lines(derived: Mapping[str, Derived], data: Observations) -> list[tuple[str, str]]:
    """The other quantities with their intervals, those in another program's terms under its name."""
    names = [name for name in _in_lines(derived, data) if parse(name)[0] not in UPTAKE]
    units, groups = derived_units(names, data), dict[str, list[str]]()
    open_ = [name for name in names if not is_determined(derived[name])]
    for name in (name for name in names if name not in open_):
        (kind, label, _), (program, _, own) = parse(name), name.partition("_")
        heading = {"cxtfit": "CXTFIT", "otis": "OTIS"}.get(program, "Derived")
        if kind in OTIS_IN_SI:
            heading, own = "OTIS, SI", name_of(OTIS_IN_SI[kind], label)
        phrase = f"{name if heading == 'Derived' else own} {with_interval(derived[name], units[name])}"
        groups.setdefault(heading, []).append(phrase)
    if own_open := [name for name in open_ if not name.startswith(("cxtfit", "otis"))]:
        groups.setdefault("Derived", []).append(f"not determined: {listed(own_open)}")
    # Without anything that holds tracer back, the mean velocity is a parameter itself.
    shown = set(names) - {"mean_velocity", "peclet"}
    return [(label, ", ".join(parts)) for label, parts in groups.items()] if shown else []


def series_tables(derived: Mapping[str, Derived], data: Observations) -> list[list[list[str]]]:
    """What differs among the series: a column for each, or of many the median and the extremes."""
    own = _of_series(derived, data)
    labels = list(dict.fromkeys(label for names in own.values() for label in names))
    units = derived_units([name for names in own.values() for name in names.values()], data)
    # Tracers may give one kind of quantity in several units.
    rows: dict[tuple[str, str], dict[str, str]] = {}
    for kind, names in own.items():
        for label, name in names.items():
            rows.setdefault((kind, units[name]), {})[label] = name
    lead = [["derived", *(kind for kind, _ in rows)], ["unit", *(unit for _, unit in rows)]]
    if len(labels) > MOST_SERIES:
        lead[0][0] = f"derived, of {len(labels)} series"
        values = [
            [derived[n].value for n in row.values() if is_determined(derived[n])] for row in rows.values()
        ]
        shares = {"median": 0.5, "lowest": 0.0, "highest": 1.0}
        columns = [
            [
                heading,
                *(_rounded(float(np.quantile(row, q)), None) if row else "not determined" for row in values),
            ]
            for heading, q in shares.items()
        ]
        return abreast(lead, columns)
    cells = {name: worded(name, derived[name]) for name in units}
    return abreast(
        lead,
        [
            [shortened(label), *(cells.get(row.get(label, ""), "-") for row in rows.values())]
            for label in labels
        ],
    )


def _of_series(derived: Mapping[str, Derived], data: Observations) -> dict[str, dict[str, str]]:
    """By kind and series, the names of the quantities that are a series' own. A few stations' are not."""
    series, found = set(data.series.tolist()), dict[str, dict[str, str]]()
    for name in derived:
        kind, label, _ = parse(name)
        if label in series or (label or "").rpartition(",")[0] in series:
            found.setdefault(kind, {})[str(label)] = name
    return found if set(found) - set(_AT_STATIONS) else {}


def _in_lines(derived: Mapping[str, Derived], data: Observations) -> list[str]:
    tabled = {name for names in _of_series(derived, data).values() for name in names.values()}
    return [name for name in derived if name not in tabled and not parse(name)[2]]


def worded(name: str, derived: Derived, unit: str = "") -> str:
    """As `with_interval`; but where the data allow no uptake at all, the bound that they do give."""
    if parse(name)[0] in UPTAKE and derived.interval and not is_determined(derived):
        low, high = derived.interval
        if low > 0 and math.isinf(high):
            return f"over {_rounded(low, None)} {unit}".strip()
        if low == 0 < high < math.inf:
            return f"under {_rounded(high, None)} {unit}".strip()
    return with_interval(derived, unit)


def is_determined(derived: Derived) -> bool:
    """Whether it has an interval whose ends lie within a factor of 100."""
    low, high = sorted(map(abs, derived.interval or (math.inf, math.inf)))
    return math.isfinite(high) and high <= 100 * low


def with_interval(derived: Derived, unit: str = "") -> str:
    """A value, and its interval in brackets."""
    if derived.interval is None or not is_determined(derived):
        return "not determined"
    half = float(np.ptp(derived.interval)) / 4
    ends = " to ".join(_rounded(end, half) for end in derived.interval)
    return f"{_rounded(derived.value, half)} {unit}".strip() + f" ({ends})" * (half != 0)


def _rounded(value: float, error: float | None) -> str:
    """Three significant digits, or as many more as show one digit of `error`."""
    digits = math.ceil(math.log10(abs(value) / error)) + 1 if error and value and math.isfinite(value) else 3
    return significant(value, min(max(digits, 3), 8), pad=False)
