"""Observations from files, tables and arrays."""

from typing import Any

from rfaded_jax.data.observations import Observations
from rfaded_jax.model.errors import InputError


def read_observations(source: Any, *, x: float | None = None, t: float | None = None) -> Observations:
    """Read a CSV file with the columns x, t and c."""
    if isinstance(source, Observations):
        return source
    import pandas as pd

    try:
        table = pd.read_csv(source, float_precision="round_trip")
        return Observations(table["x"] if x is None else x, table["t"] if t is None else t, table["c"])
    except (OSError, KeyError) as error:
        raise InputError(f"Cannot read {source}: {error}. Give a CSV file with columns x, t, c.") from None
