"""The table of parameters, of a fit and of a posterior."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.model.layout import Layout, name_of
from rfaded_jax.model.wording import listed
from rfaded_jax.posterior.posterior import Posterior
from rfaded_jax.report.parameter_units import parameter_units
from rfaded_jax.report.tables import Row, Shown, Table
from rfaded_jax.report.text.document import number, significant

MOST_SERIES = 6
"""With more series than this, a report sums up their own values."""

_LONGEST_NAME = 28

MARGINAL_NUMBERS = ("mean", "sd", "median", "r_hat", "ess_bulk", "ess_tail")


def fit_table(fit: FitResult) -> Table:
    """Every parameter with its error and its interval."""

    def interval(row: Row) -> str:
        # An end that lies many standard errors away is known to no more digits for that.
        value, error = row["value"], row["stderr"]
        ends = (number(end, error and max(error, abs(end - value) / 3)) for end in row["interval"] or ())
        return " to ".join(ends) or "-"

    def note(row: Row) -> str:
        notes = [f"at {row['limit']} limit"] * bool(row["limit"]) + ["profile"] * (
            row["parameter"] in fit.profiles
        )
        return ", ".join(notes) if row["interval"] else "not determined"

    shown = (
        Shown("parameter", "<", lambda row: shortened(row["parameter"])),
        Shown("value", ">", lambda row: number(row["value"], row["stderr"])),
        Shown("stderr", ">", lambda row: "-" if row["stderr"] is None else significant(row["stderr"], 2)),
        Shown("95% interval", "<", interval),
        Shown("unit", "<", lambda row: row["unit"] or ""),
        Shown("note", "<", note),
    )
    return Table(
        _rows(fit), ("parameter", "value", "stderr", "lower", "upper", "free", "limit", "unit"), shown
    )


def posterior_table(posterior: Posterior) -> Table:
    """Each free parameter's marginal, with the sampler's diagnostics."""
    shown = (
        Shown("parameter", "<", lambda row: shortened(row["parameter"])),
        Shown("mean", ">", lambda row: number(row["mean"], row["sd"])),
        Shown("sd", ">", lambda row: significant(row["sd"], 2)),
        Shown(
            "95% interval", "<", lambda row: " to ".join(number(end, row["sd"]) for end in row["interval"])
        ),
        Shown("R-hat", ">", lambda row: f"{row['r_hat']:.3f}"),
        Shown("ESS", ">", lambda row: f"{row['ess_bulk']:.0f}"),
        Shown("unit", "<", lambda row: row["unit"] or ""),
        Shown("note", "<", lambda row: "only prior" * row["prior_only"]),
    )
    return Table(_rows(posterior), ("parameter", *MARGINAL_NUMBERS, "lower", "upper", "prior", "unit"), shown)


def _rows(result: FitResult | Posterior) -> list[Row]:
    units = parameter_units(result.values, result.observations, result.options)
    return [{"parameter": n, **vars(each), "unit": units[n] or None} for n, each in result.parameters.items()]


def printed(table: Table, layout: Layout) -> Iterator[list[str]]:
    """The cells of the free parameters that hold in all reaches. Those of many series share a row."""
    names = layout.reported(name for name in layout if not layout[name].reach)
    free = [row for row in table.rows if row.get("free", True) and row["parameter"] in names]
    yield table.cells(())[0]
    for (kind, _), group in groupby(free, lambda row: (layout[row["parameter"]].kind, row["unit"])):
        rows = list(group)
        if len(rows) <= MOST_SERIES or layout.first(kind).axis != "series":
            yield from table.cells(rows)[1:]
            continue
        values = [row.get("mean", row.get("value")) for row in rows]
        worst = {"r_hat": max, "ess_bulk": min}
        summary = {
            **rows[0],
            **{key: pick(row.get(key, math.nan) for row in rows) for key, pick in worst.items()},
        }
        rest = table.cells([summary])[1][4:-1]
        note = f"median; {number(min(values))} to {number(max(values))}"
        yield [name_of(kind, f"{len(rows)} series"), number(float(np.median(values))), "", "", *rest, note]


def folded_lines(result: FitResult | Posterior, layout: Layout) -> list[tuple[str, str]]:
    """Where to find the values that `printed` sums up."""
    counts = Counter(layout[name].kind for name in result.free if layout[name].axis == "series")
    kinds = [kind for kind, count in counts.items() if count > MOST_SERIES]
    return [("Series", f"parameters.csv and the JSON have each one's {listed(kinds)}")] if kinds else []


def shortened(name: str) -> str:
    """A parameter's name, without the middle of a long series label."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}...{name[3 - half :]}"
