"""The unknown functions of a result as plain values, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rfaded_jax.model.field import Smoothness
from rfaded_jax.report.tables import Columns
from rfaded_jax.report.text.fields import field_units

FIELD_FILES = ("fields.png", "fields.csv")


def fields_record(result: Any) -> dict[str, Any]:
    """Each function of a fit or a posterior with its 95% band, and what was learned of its smoothness."""
    return {
        name: _curve(found) | {"unit": field_units(result, name)[1] or None} | found._smoothness._asdict()
        for name, found in result.fields.items()
    }


def field_tables(result: Any) -> dict[str, Columns]:
    """The same curves for spreadsheets, one below another."""
    curves = [
        {"field": np.full(found._at.size, name)} | _curve(found) for name, found in result.fields.items()
    ]
    return (
        {"fields.csv": {key: np.concatenate([c[key] for c in curves]) for key in curves[0]}} if curves else {}
    )


def _curve(found: Any) -> dict[str, np.ndarray]:
    lower, upper = found.band(found._at)
    return {"at": found._at, "value": found(found._at), "lower": lower, "upper": upper}


def smoothness_from(record: Mapping[str, Any]) -> Smoothness:
    """That of one entry of `fields_record`."""
    informed = tuple((float(first), float(last)) for first, last in record["informed"])
    roughness, length, effective = (float(record[key]) for key in ("roughness", "length", "effective"))
    return Smoothness(roughness, length, np.array(record["spreads"], float), effective, informed)
