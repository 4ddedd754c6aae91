"""A comparison as a table, and as plain values."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from rfaded_jax.fitting.comparison import Comparison, Rank
from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.model.parameters import is_noise, kind_of
from rfaded_jax.report.saved.fit import number_from
from rfaded_jax.report.text.document import Document, number
from rfaded_jax.report.text.phrases import columns_lines, goodness_cells, headline, setup_line

CRITERIA = {"aicc": "AICc", "loo": "LOO"}

_COLUMNS = ("model", "n_parameters", "sse", "score", "delta", "delta_stderr", "weight", "converged")


def best_fits(comparison: Comparison) -> dict[str, FitResult]:
    """Each model's best fit: the result itself, or the fit that a posterior started from."""
    return {
        name: result if isinstance(result, FitResult) else result.fit
        for name, result in comparison.results.items()
    }


def comparison_document(comparison: Comparison) -> Document:
    """The ranking, each model's best values, and the warnings."""
    fits, criterion = best_fits(comparison), CRITERIA[comparison.criterion]
    data = fits[comparison.best].observations
    setups = {setup_line(fit.options, has_sigma=data.sigma is not None) for fit in fits.values()}
    subject = f"{comparison.best} ranks first by {criterion} on {data._headline()}"
    goodness = comparison.results[comparison.best].goodness
    header = [
        "model",
        "parameters",
        "sse",
        "NSE",
        "rmse",
        "peak",
        criterion,
        "delta",
        "stderr",
        "weight",
        "note",
    ]
    rows = [_row(rank, comparison.results[rank.model]) for rank in comparison.table]
    own = [f"{comparison.best}: {warning}" for warning in comparison.results[comparison.best].warnings]
    return Document(
        headline=headline(subject, goodness, converged=comparison.converged, otherwise="NOT ALL CONVERGED"),
        before=[*columns_lines(data), *(setups if len(setups) == 1 else [])],
        table=[header, *rows],
        align="<>>>>>>>>><",
        after=[(name, _values(fit)) for name, fit in fits.items()],
        warnings=[*comparison.warnings, *own],
    )


def _row(rank: Rank, result: Any) -> list[str]:
    warnings, goodness = len(result.warnings), result.goodness
    notes = [] if rank.converged else ["did not converge"]
    notes += ["misses"] if goodness.misses else []
    notes += [f"{warnings} warning{'s' * (warnings > 1)}"] if warnings else []
    numbers = [f"{rank.sse:.5g}", *goodness_cells(goodness), f"{rank.score:.1f}", f"{rank.delta:.1f}"]
    numbers += [f"{rank.delta_stderr:.1f}" if rank.delta_stderr else "", f"{rank.weight:.3f}"]
    return [rank.model, str(rank.n_parameters), *numbers, ", ".join(notes)]


def _values(fit: FitResult) -> str:
    names = [name for name in fit.free if not is_noise(name) and kind_of(name) == name]
    return ", ".join(
        f"{name}={number(fit.values[name])}" if fit.parameters[name].interval else f"{name} not determined"
        for name in names
    )


def table_columns(comparison: Comparison) -> dict[str, list[Any]]:
    """The table, by column."""
    fits = [comparison.results[rank.model].goodness for rank in comparison.table]
    columns = {column: [getattr(rank, column) for rank in comparison.table] for column in _COLUMNS}
    return columns | {column: [getattr(goodness, column) for goodness in fits] for column in ("nse", "rmse")}


def comparison_record(comparison: Comparison) -> dict[str, Any]:
    """The ranking without the results behind it. These keys are the stored format."""
    return {
        "kind": "comparison",
        "converged": comparison.converged,
        "criterion": comparison.criterion,
        "best": comparison.best,
        "n_observations": len(best_fits(comparison)[comparison.best].observations),
        "table": [
            {column: getattr(rank, column) for column in _COLUMNS}
            | {comparison.criterion: rank.score, "goodness": asdict(comparison.results[rank.model].goodness)}
            for rank in comparison.table
        ],
        "warnings": comparison.warnings,
    }


def table_from(rows: Sequence[Mapping[str, Any]]) -> tuple[Rank, ...]:
    """The table that `comparison_record` described."""
    unbounded = {"sse": math.inf, "score": math.inf, "delta": math.inf, "weight": math.nan}
    rows = [{**row, **{key: number_from(row[key], none) for key, none in unbounded.items()}} for row in rows]
    return tuple(Rank(**{column: row[column] for column in _COLUMNS if column in row}) for row in rows)
