"""The tables of a fit or a posterior that have a row for each reach."""

from collections.abc import Mapping

from rfaded_jax.fitting.derived.intervals import Derived
from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.model.layout import name_of, reach_labels
from rfaded_jax.report.parameter_units import derived_units, parameter_units
from rfaded_jax.report.text.document import significant
from rfaded_jax.report.text.phrases import with_interval

_DERIVED = ("mean_velocity", "effective_dispersion", "residence_time")


def reach_tables(
    fit: FitResult, estimates: Mapping[str, tuple[float, float | None]], derived: Mapping[str, Derived]
) -> list[list[list[str]]]:
    """The parameters with their errors; and the derived quantities, which the data often determine better."""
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
    cells |= {name: with_interval(each) for name, each in derived.items()}

    def table(kinds: list[str]) -> list[list[str]]:
        names = [[name_of(kind, label) for kind in kinds] for label in labels]
        below = [
            next((units[name] for name in column if name in units), "") for column in zip(*names, strict=True)
        ]
        rows = [
            [str(j + 1), f"{ends[j]:.5g}", *(cells.get(name, "-") for name in row)]
            for j, row in enumerate(names)
        ]
        return [
            ["reach", "ends at", *kinds],
            *[["", fit.observations.units.get("x", ""), *below]] * any(below),
            *rows,
        ]

    own = list(fit._layout.kinds_of(name for name in fit.free if fit._layout[name].reach))
    present = [kind for kind in _DERIVED if any(name_of(kind, label) in derived for label in labels)]
    return [table(kinds) for kinds in (own[:5], own[5:], present if present[1:] else []) if kinds]
