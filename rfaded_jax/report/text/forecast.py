"""The report of a forecast, or of a validation."""

import math
from itertools import pairwise

from rfaded_jax.forecasting.outlook import Forecast
from rfaded_jax.report.tables import Row, Shown, Table
from rfaded_jax.report.text.document import Document, number
from rfaded_jax.report.text.phrases import assignments, columns_lines

_AXES = {"peak_concentration": "c", "peak_place": "x"}


def forecast_document(forecast: Forecast) -> Document:
    """A row for each answer at each station, and in a validation what was then measured."""
    data, level, table = forecast.observations, f"{100 * forecast.level:g}%", answers_table(forecast)
    kind = "Validation of" if forecast.validated else f"Forecast from a {forecast.basis} of"
    release = dict(forecast.release)
    changes = [f"{release.pop('size'):.4g} times the test's mass"] if "size" in release else []
    changes += [assignments(release)] if release else []
    before = [("Release", ", ".join(changes))] if changes else []
    before += (
        []
        if forecast.threshold is None
        else [("Threshold", f"{forecast.threshold:g} {data.units.get('c', '')}")]
    )
    after = []
    if forecast.validated:
        known = "stations upstream of it" if forecast.series[0].axis == "t" else "earlier snapshots"
        before += [*columns_lines(data), ("Method", f"each is forecast from a fit to the {known}")]
        held = ", ".join(f"{name} {hits} of {count}" for name, (hits, count) in forecast.score.items())
        after = [("Held", f"by the {level} intervals: {held}")] if held else []
        shares = ", ".join(f"{each.measured['in_band']:.0%}" for each in forecast.series)
        after.append(("In band", f"of each one's samples: {shares}"))
    return Document(
        headline="DID NOT CONVERGE: " * (not forecast.converged)
        + f"{kind} model {forecast.model} on {data._headline()}",
        before=before,
        table=_printed(table, forecast),
        align=table.align,
        after=after,
        warnings=forecast.warnings,
    )


def answers_table(forecast: Forecast) -> Table:
    """A row for each answer at each station."""
    rows = [
        {"series": each.label, "quantity": name, "median": answer.median, "interval": answer.interval}
        | {"measured": each.measured.get(name), "held": each.held.get(name)}
        for each in forecast.series
        for name, answer in each.answers.items()
    ]

    def worded(row: Row, value: float) -> str:
        return (
            number(value)
            if math.isfinite(value)
            else "endless"
            if row["quantity"] == "time_above"
            else "never"
        )

    shown = (
        Shown("at", "<", lambda row: row["series"]),
        Shown("quantity", "<", lambda row: row["quantity"]),
        Shown("median", ">", lambda row: worded(row, row["median"])),
        Shown(
            f"{100 * forecast.level:g}% interval",
            "<",
            lambda row: " to ".join(worded(row, end) for end in row["interval"]),
        ),
        Shown("measured", ">", lambda row: "" if row["held"] is None else number(row["measured"])),
        Shown("unit", "<", lambda row: forecast.observations.units.get(_AXES.get(row["quantity"], "t"), "")),
        Shown("note", "<", lambda row: "" if row["held"] is None or row["held"] else "MISSED"),
    )
    return Table(rows, ("series", "quantity", "median", "lower", "upper", "measured"), shown)


def _printed(table: Table, forecast: Forecast) -> list[list[str]]:
    """A validation shows what it could check. Each station is named once."""
    checked = {each.label for each in forecast.series if forecast.validated and each.held}
    cells = table.cells(row for row in table.rows if row["held"] is not None or row["series"] not in checked)
    return [cells[0], *([row[0] * (row[0] != above[0]), *row[1:]] for above, row in pairwise(cells))]
