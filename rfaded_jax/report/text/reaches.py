"""The tables of a fit or a posterior that have a row for each reach."""

from collections.abc import Iterable, Mapping, Sequence

from rfaded_jax.fitting.derived.intervals import Derived
from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.model.layout import name_of, parse, reach_labels, tracer_in
from rfaded_jax.report.parameter_units import derived_units, parameter_units
from rfaded_jax.report.text.derived import OTIS_IN_SI, UPTAKE, worded
from rfaded_jax.report.text.document import abreast, significant

_DERIVED = ("mean_velocity", "effective_dispersion", "residence_time")


def reach_tables(
    fit: FitResult, estimates: Mapping[str, tuple[float, float | None]], derived: Mapping[str, Derived]
) -> list[list[list[str]]]:
    """Any uptake; the parameters with their errors; and derived quantities, often better determined."""
    if fit.options.reaches is None:
        return []
    ends, values, labels = fit.options.reaches, fit.values, reach_labels(len(fit.options.reaches))
    units = parameter_units(values, fit.observations, fit.options) | derived_units(derived, fit.observations)
    cells = {name: f"{significant(value, 3, pad=False)} (fixed)" for name, value in values.items()}
    for name, (value, error) in estimates.items():
        spread = "(limit)" if fit.parameters[name].interval else "(open)"
        cells[name] = f"{significant(value, 4 if error and error < 0.01 * value else 3)} " + (
            f"+- {significant(error, 2)}" if error else spread
        )
    cells |= {name: worded(name, each) for name, each in derived.items()}

    def column(stem: str) -> list[str]:
        names = [name_of(stem, label) for label in labels]
        unit = next((units[name] for name in names if name in units), "")
        heading = f"OTIS {OTIS_IN_SI[stem]}" if stem in OTIS_IN_SI else stem
        absent = "none seen" if parse(stem)[0] in UPTAKE else "-"
        return [heading, unit, *(cells.get(name, absent) for name in names)]

    lead = [
        ["reach", "", *(str(j + 1) for j in range(len(ends)))],
        ["ends at", fit.observations.units.get("x", ""), *(f"{end:.5g}" for end in ends)],
    ]
    entries, present = (
        [fit._layout[name] for name in fit.free if fit._layout[name].reach],
        reach_stems(derived),
    )
    usual = [kind for kind in _DERIVED if kind in present] if set(_DERIVED[1:]) & set(present) else []
    first, further = (
        list(dict.fromkeys(entry.stem for entry in entries if bool(entry.tracer) == own))
        for own in (False, True)
    )

    def tables(*groups: Sequence[str]) -> list[list[list[str]]]:
        return [table for stems in groups for table in abreast(lead, list(map(column, stems)))]

    uptake = [stem for stem in present if parse(stem)[0] in UPTAKE]
    layouts = [tables(uptake + further, first, usual)]
    if further:
        # A tracer's few parameters may find room beside the others.
        layouts.append(tables(uptake, first + further + usual))
    return min(layouts, key=len) + tables([kind for kind in OTIS_IN_SI if kind in present])


def reach_stems(names: Iterable[str]) -> list[str]:
    """The names that are of a reach, without it, and each once."""
    parsed = ((kind, tracer_in(label)) for kind, label, reach in map(parse, names) if reach)
    return list(dict.fromkeys(name_of(kind, tracer and f"tracer={tracer}") for kind, tracer in parsed))
