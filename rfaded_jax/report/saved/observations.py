"""The observations of a saved result."""

from collections.abc import Mapping
from typing import Any

from rfaded_jax.data.observations import Observations
from rfaded_jax.report.saved.csv_tables import numbers, read_table
from rfaded_jax.report.saved.folder import Saved

HOW_READ = ("units", "release", "notes", "warnings")
"""What a record holds of them. The samples are in observations.csv."""


def observation_columns(data: Observations) -> dict[str, Any]:
    """The columns of observations.csv."""
    return data._columns()


def read_saved_observations(saved: Saved, record: Mapping[str, Any]) -> Observations:
    """The observations, from their file and the key "observations" of a record."""
    table = read_table(saved.file("observations.csv"))
    return Observations(
        *(numbers(table[name]) for name in "xtc"),
        sigma=numbers(table["sigma"]) if "sigma" in table else None,
        censored=numbers(table["censored"]),
        at_least=numbers(table["at_least"]) if "at_least" in table else False,
        series=table["series"],
        tracer=table.get("tracer"),
        **{name: record["observations"][name] for name in HOW_READ},
    )
