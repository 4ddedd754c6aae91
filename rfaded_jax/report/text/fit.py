"""The one-screen report of a fit."""

from itertools import filterfalse

import numpy as np

from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.fitting.uncertainty import Estimate
from rfaded_jax.model.parameters import kind_of, reach_of, scope_of
from rfaded_jax.report.parameter_units import parameter_units
from rfaded_jax.report.saved.fit import fracfit_dispersion
from rfaded_jax.report.text.document import Document, number, significant
from rfaded_jax.report.text.phrases import (
    columns_lines,
    correlation_lines,
    derived_lines,
    fixed_lines,
    goodness_lines,
    headline,
    setup_line,
)
from rfaded_jax.report.text.reaches import reach_tables

MOST_MASSES = 6
"""With more series than this, their masses share one row."""

_LONGEST_NAME = 28


def fit_document(fit: FitResult) -> Document:
    """Convergence first, then the values with their errors, the misfit and the warnings."""
    data, options = fit.observations, fit.options
    units = parameter_units(fit.values, data, options)
    fixed = {name: value for name, value in fit.values.items() if name not in fit.free}
    known = [i for i, name in enumerate(fit.free) if fit.parameters[name].stderr]
    aicc = "" if fit.aicc is None else f", AICc {fit.aicc:.1f}"
    return Document(
        headline=headline(
            f"model {options.model} on {data._headline()}", fit.goodness, converged=fit.converged
        ),
        before=[
            *columns_lines(data),
            setup_line(options, has_sigma=data.sigma is not None),
            ("Method", _method(fit)),
        ],
        table=[["parameter", "value", "stderr", "95% interval", "unit", "note"], *_rows(fit, units)],
        align="<>><<<",
        after=[
            *fixed_lines(fixed, options),
            *derived_lines(fit.derived, data),
            *_fracfit(fit, units.get("k_beta", "")),
            *correlation_lines([fit.free[i] for i in known], fit.correlation[np.ix_(known, known)]),
            ("Misfit", f"sse {fit.sse:.5g}{aicc}, with {len(fit.free)} free parameters"),
            *goodness_lines(fit.goodness, fit),
        ],
        warnings=fit.warnings,
        reaches=reach_tables(
            fit, {n: (fit.parameters[n].value, fit.parameters[n].stderr) for n in fit.free}, fit.derived
        ),
    )


def _method(fit: FitResult) -> str:
    shift = "under 0.01" if fit.shift < 0.01 else f"{fit.shift:.2g}"
    method = f"exact {fit.resolution}" if fit.method == "exact" else fit.resolution
    return f"{method}; refining shifts the values by {shift} stderr"


def _rows(fit: FitResult, units: dict[str, str]) -> list[list[str]]:
    masses = [name for name in fit.free if scope_of(name) is not None and name not in fit.options.extra]
    rows = []
    for name in filterfalse(reach_of, fit.free):
        if len(masses) <= MOST_MASSES or name not in masses:
            rows.append(_row(fit, name, units[name]))
        elif name == masses[0]:
            values = [fit.parameters[mass].value for mass in masses]
            note = f"median; {number(min(values))} to {number(max(values))}"
            label = f"{kind_of(name)}[{len(masses)} series]"
            rows.append([label, number(float(np.median(values))), "", "", units[name], note])
    return rows


def _row(fit: FitResult, name: str, unit: str) -> list[str]:
    estimate = fit.parameters[name]
    notes = [f"at {estimate.limit} limit"] if estimate.limit else []
    interval = "-"
    if estimate.interval is None:
        notes = ["not determined"]
    else:
        interval = " to ".join(_end(end, estimate) for end in estimate.interval)
        notes += ["profile"] if name in fit.profiles else []
    stderr = "-" if estimate.stderr is None else significant(estimate.stderr, 2)
    value = number(estimate.value, estimate.stderr)
    return [shortened(name), value, stderr, interval, unit, ", ".join(notes)]


def _end(end: float, estimate: Estimate) -> str:
    """An end that lies many standard errors away is known to no more digits for that."""
    return number(end, estimate.stderr and max(estimate.stderr, abs(end - estimate.value) / 3))


def shortened(name: str) -> str:
    """A parameter's name, without the middle of a long series label."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}...{name[3 - half :]}"


def _fracfit(fit: FitResult, unit: str) -> list[tuple[str, str]]:
    if (dispersion := fracfit_dispersion(fit)) is None:
        return []
    value, error = dispersion
    spread = "" if error is None else f" +- {significant(error, 2)}"
    return [("FracFit", f"D = k_beta / |cos(pi beta/2)| = {number(value, error)}{spread} {unit}".strip())]
