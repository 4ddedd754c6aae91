"""A comparison as a table, and as plain values."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from rfaded_jax.data.summary import headline
from rfaded_jax.fitting.comparison import Rank, Ranking
from rfaded_jax.fitting.fit_result import Fit
from rfaded_jax.fitting.uncertainty import is_noise
from rfaded_jax.model.parameters import kind_of
from rfaded_jax.report.saved.fit_record import number_from
from rfaded_jax.report.text.document import Document, number
from rfaded_jax.report.text.phrases import setup_line

CRITERIA = {"aicc": "AICc", "loo": "LOO"}

_COLUMNS = ("model", "n_parameters", "sse", "score", "delta", "delta_stderr", "weight", "converged")


def best_fits(ranking: Ranking) -> dict[str, Fit]:
    """Each model's best fit: the result itself, or the fit that a posterior started from."""
    return {
        name: result if isinstance(result, Fit) else result.fit for name, result in ranking.results.items()
    }


def comparison_document(ranking: Ranking) -> Document:
    """The ranking, each model's best values, and the warnings."""
    fits, criterion = best_fits(ranking), CRITERIA[ranking.criterion]
    data = fits[ranking.best].observations
    setups = {setup_line(fit.options, has_sigma=data.sigma is not None) for fit in fits.values()}
    verdict = "Converged" if ranking.converged else "NOT ALL CONVERGED"
    header = ["model", "parameters", "sse", criterion, "delta", "stderr", "weight", "note"]
    rows = [_row(rank, len(ranking.results[rank.model].warnings)) for rank in ranking.table]
    own = [f"{ranking.best}: {warning}" for warning in ranking.results[ranking.best].warnings]
    return Document(
        headline=f"{verdict}: {ranking.best} ranks first by {criterion} on {headline(data)}",
        before=list(setups) if len(setups) == 1 else [],
        table=[header, *rows],
        align="<>>>>>><",
        after=[(name, _values(fit)) for name, fit in fits.items()],
        warnings=[*ranking.warnings, *own],
    )


def _row(rank: Rank, warnings: int) -> list[str]:
    notes = [] if rank.converged else ["did not converge"]
    notes += [f"{warnings} warning{'s' * (warnings > 1)}"] if warnings else []
    return [
        rank.model,
        str(rank.n_parameters),
        f"{rank.sse:.5g}",
        f"{rank.score:.1f}",
        f"{rank.delta:.1f}",
        f"{rank.delta_stderr:.1f}" if rank.delta_stderr else "",
        f"{rank.weight:.3f}",
        ", ".join(notes),
    ]


def _values(fit: Fit) -> str:
    names = [name for name in fit.free if not is_noise(name) and kind_of(name) == name]
    return ", ".join(
        f"{name}={number(fit.values[name])}" if fit.parameters[name].interval else f"{name} not determined"
        for name in names
    )


def table_columns(ranking: Ranking) -> dict[str, list[Any]]:
    """The table, by column."""
    return {column: [getattr(rank, column) for rank in ranking.table] for column in _COLUMNS}


def comparison_record(ranking: Ranking) -> dict[str, Any]:
    """The ranking without the results behind it. These keys are the stored format."""
    return {
        "kind": "comparison",
        "converged": ranking.converged,
        "criterion": ranking.criterion,
        "best": ranking.best,
        "n_observations": len(best_fits(ranking)[ranking.best].observations),
        "table": [
            {column: getattr(rank, column) for column in _COLUMNS} | {ranking.criterion: rank.score}
            for rank in ranking.table
        ],
        "warnings": ranking.warnings,
    }


def table_from(rows: Sequence[Mapping[str, Any]]) -> tuple[Rank, ...]:
    """The table that `comparison_record` described."""
    return tuple(
        Rank(
            model=row["model"],
            n_parameters=int(row["n_parameters"]),
            sse=number_from(row["sse"]),
            score=number_from(row["score"]),
            delta=number_from(row["delta"]),
            weight=number_from(row["weight"], math.nan),
            converged=bool(row["converged"]),
            delta_stderr=row["delta_stderr"],
        )
        for row in rows
    )
