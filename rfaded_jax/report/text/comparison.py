"""A comparison as a table, and as plain values."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from rfaded_jax.fitting.advice.verdict import objections
from rfaded_jax.fitting.comparison import Comparison, Rank, share_weights
from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.model.wording import counted
from rfaded_jax.report.saved.fit import number_from
from rfaded_jax.report.tables import Row, Shown, Table
from rfaded_jax.report.text.derived import uptake_lengths
from rfaded_jax.report.text.document import Document, number
from rfaded_jax.report.text.phrases import (
    columns_lines,
    goodness_cells,
    headline,
    next_for,
    setup_line,
    weights_lines,
)

CRITERIA = {"aicc": "AICc", "loo": "LOO"}

_COLUMNS = ("model", "n_parameters", "sse", "score", "delta", "delta_stderr", "weight", "converged")


def best_fits(comparison: Comparison) -> dict[str, FitResult]:
    """Each model's best fit: the result itself, or the fit that a posterior started from."""
    return {
        name: result if isinstance(result, FitResult) else result.fit
        for name, result in comparison.results.items()
    }


def ranking_table(comparison: Comparison) -> Table:
    """A row for each model, the best first."""
    results = comparison.results
    # Sums over several tracers would mix their units.
    mixed = ("sse", "rmse") if results[comparison.best].observations._tracer_rows() else ()

    def of_goodness(place: int) -> Callable[[Row], str]:
        return lambda row: goodness_cells(results[row["model"]].goodness)[place]

    def note(row: Row) -> str:
        warnings = len(results[row["model"]].warnings)
        notes = ["did not converge"] * (not row["converged"]) + ["misses"] * row["goodness"]["misses"]
        return ", ".join(notes + [counted(warnings, "warning")] * bool(warnings))

    rows = [
        {key: getattr(rank, key) for key in _COLUMNS}
        | {comparison.criterion: rank.score, "goodness": asdict(results[rank.model].goodness)}
        for rank in comparison.table
    ]
    shown = (
        Shown("model", "<", lambda row: row["model"]),
        Shown("parameters", ">", lambda row: str(row["n_parameters"])),
        Shown("sse", ">", lambda row: f"{row['sse']:.5g}"),
        *(Shown(heading, ">", of_goodness(place)) for place, heading in enumerate(("NSE", "rmse", "peak"))),
        Shown(CRITERIA[comparison.criterion], ">", lambda row: f"{row['score']:.1f}"),
        Shown("delta", ">", lambda row: f"{row['delta']:.1f}"),
        Shown("stderr", ">", lambda row: f"{row['delta_stderr']:.1f}" if row["delta_stderr"] else ""),
        Shown("weight", ">", lambda row: f"{row['weight']:.3f}"),
        Shown("note", "<", note),
    )
    return Table(rows, (*_COLUMNS, "nse", "rmse"), [each for each in shown if each.heading not in mixed])


def comparison_document(comparison: Comparison) -> Document:
    """The ranking, each model's best values, and the warnings."""
    fits, table = best_fits(comparison), ranking_table(comparison)
    data = fits[comparison.best].observations
    setups = {setup_line(fit.options, has_sigma=data.sigma is not None) for fit in fits.values()}
    subject = f"{comparison.best} ranks first by {CRITERIA[comparison.criterion]} on {data._headline()}"
    best = fits[comparison.best]
    goodness = comparison.results[comparison.best].goodness
    own = [f"{comparison.best}: {warning}" for warning in comparison.results[comparison.best].warnings]
    return Document(
        headline=headline(
            subject,
            goodness,
            converged=comparison.converged,
            otherwise="NOT ALL CONVERGED",
            against=objections(best),
        ),
        before=[
            *next_for(best),
            *columns_lines(data),
            *(setups if len(setups) == 1 else []),
            *_weights_lines(fits),
        ],
        table=table.cells(),
        align=table.align,
        after=[(name, _values(fit)) for name, fit in fits.items()],
        warnings=[*comparison.warnings, *own],
    )


def _weights_lines(fits: Mapping[str, FitResult]) -> list[tuple[str, str]]:
    if not share_weights(fits.values()):
        return [("Weights", "each model's own; its report has them")]
    first = next(iter(fits.values()))
    if (reference := first._weighting.reference) is None:
        return []
    gaps = {name: np.abs(fit.fitted - reference).max() for name, fit in fits.items()}
    closest = min(gaps, key=gaps.__getitem__)
    return weights_lines(
        first,
        f"the curve of {closest}"
        if gaps[closest] < 0.02 * np.abs(reference).max()
        else "one reference curve",
    )


def _values(fit: FitResult) -> str:
    layout = fit._layout
    names = [
        n for n in layout.modelled(fit.free) if layout[n].axis in (None, "tracer") and not layout[n].reach
    ]
    found: dict[str, Any] = {name: fit.parameters[name] for name in names} | uptake_lengths(fit)
    return ", ".join(
        f"{name}={number(each.value)}" if each.interval else f"{name} not determined"
        for name, each in found.items()
    ) or ", ".join(f"{name} is a function" for name in fit.options.fields)


def comparison_record(comparison: Comparison) -> dict[str, Any]:
    """The ranking without the results behind it. These keys are the stored format."""
    return {
        "kind": "comparison",
        "converged": comparison.converged,
        "criterion": comparison.criterion,
        "best": comparison.best,
        "n_observations": len(best_fits(comparison)[comparison.best].observations),
        "table": ranking_table(comparison).rows,
        "warnings": comparison.warnings,
    }


def table_from(rows: Sequence[Mapping[str, Any]]) -> tuple[Rank, ...]:
    """The table that `comparison_record` described."""
    unbounded = {"sse": math.inf, "score": math.inf, "delta": math.inf, "weight": math.nan}
    rows = [{**row, **{key: number_from(row[key], none) for key, none in unbounded.items()}} for row in rows]
    return tuple(Rank(**{column: row[column] for column in _COLUMNS if column in row}) for row in rows)
