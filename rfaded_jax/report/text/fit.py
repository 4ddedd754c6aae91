"""The one-screen report of a fit."""

import numpy as np

from rfaded_jax.fitting.advice.verdict import objections
from rfaded_jax.fitting.derived.balance import counts_only_the_record
from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.report.parameter_units import parameter_units
from rfaded_jax.report.saved.fit import fracfit_dispersion
from rfaded_jax.report.text.derived import derived_lines, series_tables, uptake_lines
from rfaded_jax.report.text.document import Document, number, significant
from rfaded_jax.report.text.estimates import fit_table, folded_lines, printed
from rfaded_jax.report.text.fields import field_lines
from rfaded_jax.report.text.phrases import (
    columns_lines,
    correlation_lines,
    fixed_lines,
    goodness_lines,
    headline,
    next_for,
    setup_line,
    weights_lines,
)
from rfaded_jax.report.text.reaches import reach_tables


def fit_document(fit: FitResult) -> Document:
    """The verdict and what to do next, then the values with their errors, the misfit and the warnings."""
    data, options, table = fit.observations, fit.options, fit_table(fit)
    units = parameter_units(fit.values, data, options)
    known = [i for i, name in enumerate(fit.free) if fit.parameters[name].stderr]
    # A sum of squares over several tracers would mix their units.
    misfit = [] if data._tracer_rows() else [f"sse {fit.sse:.5g}"]
    misfit += [] if fit.aicc is None else [f"AICc {fit.aicc:.1f}"]
    return Document(
        headline=headline(
            f"model {options.model} on {data._headline()}",
            fit.goodness,
            converged=fit.converged,
            against=objections(fit),
        ),
        before=[
            *next_for(fit),
            *columns_lines(data),
            setup_line(options, has_sigma=data.sigma is not None),
            *weights_lines(fit),
            ("Method", _method(fit)),
        ],
        table=list(printed(table, fit._layout)),
        align=table.align,
        after=[
            *uptake_lines(fit.derived, fit),
            *folded_lines(fit, fit._layout),
            *field_lines(fit),
            *fixed_lines(fit),
            *derived_lines(fit.derived, data),
            *[("Area", "of what passed within the record, since the data leave a zone's size open")]
            * (options.injected is not None and counts_only_the_record(fit)),
            *_fracfit(fit, units.get("k_beta", "")),
            *correlation_lines(
                [fit._layout[fit.free[i]] for i in known], fit.correlation[np.ix_(known, known)]
            ),
            ("Misfit", ", ".join([*misfit, f"with {round(fit._effective, 1):g} free parameters"])),
            *goodness_lines(fit.goodness, fit),
        ],
        warnings=fit.warnings,
        tables=reach_tables(
            fit, {n: (fit.parameters[n].value, fit.parameters[n].stderr) for n in fit.free}, fit.derived
        )
        + series_tables(fit.derived, data),
    )


def _method(fit: FitResult) -> str:
    shift = "under 0.01" if fit.shift < 0.01 else f"{fit.shift:.2g}"
    method = f"exact {fit.resolution}" if fit.method == "exact" else fit.resolution
    if fit.options.fields:
        method = f"maximum a posteriori, with the smoothness that the data ask for; {method}"
    elif len(fit.options.reaches or ()) > 1:
        method = f"maximum a posteriori, with the default priors on each reach; {method}"
    return f"{method}; refining shifts the values by {shift} stderr"


def _fracfit(fit: FitResult, unit: str) -> list[tuple[str, str]]:
    if (dispersion := fracfit_dispersion(fit)) is None:
        return []
    value, error = dispersion
    spread = "" if error is None else f" +- {significant(error, 2)}"
    return [("FracFit", f"D = k_beta / |cos(pi beta/2)| = {number(value, error)}{spread} {unit}".strip())]
