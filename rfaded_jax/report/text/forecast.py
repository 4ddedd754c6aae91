"""The report of a forecast, or of a validation."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from rfaded_jax.data.moments.amounts import own_unit
from rfaded_jax.forecasting.outlook import Forecast, Outlook
from rfaded_jax.report.tables import Row, Shown, Table
from rfaded_jax.report.text.document import Document, number
from rfaded_jax.report.text.phrases import assignments, columns_lines

_AXES = {"peak_concentration": "c", "peak_place": "x"}


def forecast_document(forecast: Forecast) -> Document:
    """A row for each answer at each station, and in a validation what was then measured."""
    data, level, table = forecast.observations, f"{100 * forecast.level:g}%", answers_table(forecast)
    kind = "Validation of" if forecast.validated else f"Forecast from a {forecast.basis} of"
    release, units = dict(forecast.release), forecast._units(forecast.series[0])
    changes = [f"{release.pop('size'):.4g} times the test's mass"] if "size" in release else []
    if "injected" in release:
        changes.append(f"a mass of {release.pop('injected'):.4g} {own_unit('mass', units) or ''}".strip())
    flow = release.pop("flow_factor", None)
    changes += [assignments(release)] if release else []
    before = [("Release", ", ".join(changes))] if changes else []
    before += [] if flow is None else [("Flow", f"{flow:.4g} times the test's discharge")]
    before += [] if forecast.until is None else [("Until", f"{forecast.until:g} {data.units.get('t', '')}")]
    before += (
        [] if forecast.threshold is None else [("Threshold", f"{forecast.threshold:g} {units.get('c', '')}")]
    )
    after = []
    if forecast.validated:
        known = "stations upstream of it" if forecast.series[0].axis == "t" else "earlier snapshots"
        before += [*columns_lines(data), ("Method", f"each is forecast from a fit to the {known}")]
        held = ", ".join(f"{name} {hits} of {count}" for name, (hits, count) in forecast.score.items())
        after = [("Held", f"by the {level} intervals: {held}")] if held else []
        if scores := forecast.interval_scores:
            means = ", ".join(f"{n} {s['forecast']:.2f} against {s['rule']:.2f}" for n, s in scores.items())
            after.append(("Score", f"in the mean, against the pocket rule's; lower is better: {means}"))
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
        | {"scores": each.interval_scores.get(name)}
        for each in forecast.series
        for name, answer in each.answers.items()
    ]

    labels = {
        each.label: f"{each.tracer or ''} {across}={place}".strip()
        for each, across, place in rounded_places(forecast)
    }

    outlooks = {each.label: each for each in forecast.series}

    def unit(row: Row) -> str:
        return forecast._units(outlooks[row["series"]]).get(_AXES.get(row["quantity"], "t"), "")

    def worded(row: Row, value: float) -> str:
        if math.isfinite(value):
            return number(value)
        if row["quantity"] == "time_above":
            return "endless"
        return "never" if forecast.until is None else f"not by {forecast.until:g}"

    def score(whose: str) -> Callable[[Row], str]:
        return lambda row: f"{row['scores'][whose]:.2f}" if row["scores"] else ""

    shown = (
        Shown("at", "<", lambda row: labels[row["series"]]),
        Shown("quantity", "<", lambda row: row["quantity"]),
        Shown("median", ">", lambda row: worded(row, row["median"])),
        Shown(
            f"{100 * forecast.level:g}% interval",
            "<",
            lambda row: " to ".join(worded(row, end) for end in row["interval"]),
        ),
        Shown("measured", ">", lambda row: "" if row["held"] is None else number(row["measured"])),
        Shown("unit", "<", unit),
        Shown("score", ">", score("forecast")),
        Shown("rule's", ">", score("rule")),
        Shown("note", "<", lambda row: "" if row["held"] is None or row["held"] else "MISSED"),
    )
    return Table(rows, ("series", "quantity", "median", "lower", "upper", "measured"), shown)


def rounded_places(forecast: Forecast) -> list[tuple[Outlook, str, str]]:
    """Each outlook with its "x" or "t", to four digits or as many as tell them apart."""
    axes = ["x" if each.axis == "t" else "t" for each in forecast.series]
    places = [getattr(each, axis)[0] for each, axis in zip(forecast.series, axes, strict=True)]
    for digits in range(4, 18):
        words = [
            np.format_float_positional(v, max(digits, len(f"{abs(v):.0f}")), False, False, "-")
            for v in places
        ]
        if len(set(words)) == len(set(places)):
            break
    return list(zip(forecast.series, axes, words, strict=True))


def _printed(table: Table, forecast: Forecast) -> list[list[str]]:
    """A validation shows what it could check. Each station is named once."""
    checked = {each.label for each in forecast.series if forecast.validated and each.held}
    cells = table.cells(row for row in table.rows if row["held"] is not None or row["series"] not in checked)
    return [cells[0], *([row[0] * (row[0] != above[0]), *row[1:]] for above, row in pairwise(cells))]
