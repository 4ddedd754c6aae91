"""The report of a forecast, or of a validation."""

import math

from rfaded_jax.forecasting.outlook import Forecast, Outlook
from rfaded_jax.report.text.document import Document, number
from rfaded_jax.report.text.phrases import assignments, columns_lines

_AXES = {"peak_concentration": "c", "peak_place": "x"}


def forecast_document(forecast: Forecast) -> Document:
    """A row for each answer at each station, and in a validation what was then measured."""
    data, level = forecast.observations, f"{100 * forecast.level:g}%"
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
        table=[
            ["at", "quantity", "median", f"{level} interval", "measured", "unit", "note"],
            *(row for each in forecast.series for row in _rows(each, forecast)),
        ],
        align="<<><><<",
        after=after,
        warnings=forecast.warnings,
    )


def _rows(outlook: Outlook, forecast: Forecast) -> list[list[str]]:
    rows: list[list[str]] = []
    for name, answer in outlook.answers.items():
        if forecast.validated and outlook.held and name not in outlook.held:
            continue
        median, lower, upper = (
            number(value) if math.isfinite(value) else "endless" if name == "time_above" else "never"
            for value in (answer.median, *answer.interval)
        )
        measured = number(outlook.measured[name]) if name in outlook.held else ""
        unit, note = (
            forecast.observations.units.get(_AXES.get(name, "t"), ""),
            "" if outlook.held.get(name, True) else "MISSED",
        )
        rows.append(
            ["" if rows else outlook.label, name, median, f"{lower} to {upper}", measured, unit, note]
        )
    return rows
