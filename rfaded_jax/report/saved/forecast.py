"""A forecast as values and tables, and back. The keys are the stored format: add, but never change one."""

from typing import Any

import numpy as np

from rfaded_jax.forecasting.breakthrough import Answer
from rfaded_jax.forecasting.outlook import Forecast, Outlook
from rfaded_jax.report.saved.csv_tables import numbers, read_table
from rfaded_jax.report.saved.folder import Saved, plain
from rfaded_jax.report.saved.observations import HOW_READ, observation_columns, read_saved_observations
from rfaded_jax.report.tables import Columns
from rfaded_jax.report.text.forecast import answers_table

FORECAST_FILES = ("forecast.csv", "answers.csv", "draws.csv", "observations.csv")

_CURVE = ("x", "t", "c", "lower", "upper")
_ABOUT = ("model", "basis", "level", "threshold", "release", "converged", "warnings")


def forecast_record(forecast: Forecast) -> dict[str, Any]:
    """Everything but the curves, the draws and the samples, as strict JSON."""
    series = [
        {
            "label": each.label,
            "answers": {n: {"median": a.median, "interval": a.interval} for n, a in each.answers.items()},
            "measured": each.measured,
            "held": each.held,
            "interval_scores": each.interval_scores,
        }
        | ({} if each.tracer is None else {"tracer": each.tracer})
        for each in forecast.series
    ]
    return plain(
        {
            "kind": "forecast",
            **{name: getattr(forecast, name) for name in _ABOUT},
            "until": forecast.until,
            "series": series,
            "score": {name: {"held": held, "of": count} for name, (held, count) in forecast.score.items()},
            "interval_scores": forecast.interval_scores,
            "observations": {name: getattr(forecast.observations, name) for name in HOW_READ},
        }
    )


def forecast_tables(forecast: Forecast) -> dict[str, Columns]:
    """Its CSV files."""
    each = forecast.series
    curves = {name: np.concatenate([getattr(one, name) for one in each]) for name in _CURVE}
    draws = [
        (one.label, name, v) for one in each for name, a in one.answers.items() for v in a.draws.tolist()
    ]
    return {
        "observations.csv": observation_columns(forecast.observations),
        "forecast.csv": curves | {"series": [one.label for one in each for _ in one.c]},
        "answers.csv": answers_table(forecast).columns(),
        "draws.csv": dict(zip(("series", "quantity", "value"), zip(*draws, strict=True), strict=True)),
    }


def read_forecast(saved: Saved) -> Forecast:
    """The forecast that `forecast_record` described."""
    record = saved.record
    curves, draws = (read_table(saved.file(n)) for n in ("forecast.csv", "draws.csv"))
    values, labels, quantities = (
        numbers(draws["value"]),
        np.array(draws["series"]),
        np.array(draws["quantity"]),
    )
    series = []
    for entry in record["series"]:
        label, own = entry["label"], labels == entry["label"]
        rows = np.array(curves["series"]) == label
        names = dict.fromkeys(quantities[own].tolist())
        found = {name: Answer.of(values[own & (quantities == name)], record["level"]) for name in names}
        columns = {name: numbers(curves[name])[rows] for name in _CURVE}
        scores = {
            name: {whose: np.inf if score is None else score for whose, score in pair.items()}
            for name, pair in entry.get("interval_scores", {}).items()
        }
        measured = dict(entry["measured"])
        series.append(
            Outlook(
                label,
                **columns,
                answers=found,
                measured=measured,
                interval_scores=scores,
                tracer=entry.get("tracer"),
            )
        )
    about: dict[str, Any] = {name: record[name] for name in _ABOUT} | {"warnings": tuple(record["warnings"])}
    about["until"] = record.get("until")
    return Forecast(read_saved_observations(saved, record), series=tuple(series), **about)
