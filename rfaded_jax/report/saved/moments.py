"""Moments as plain values and tables, and back. The keys are the stored format: add, but never change one."""

from collections.abc import Mapping
from typing import Any

from rfaded_jax.data.moments.result import QUANTITIES, CurveMoments, Moments, ReachMoments
from rfaded_jax.report.saved.folder import Saved, plain
from rfaded_jax.report.saved.observations import HOW_READ, observation_columns, read_saved_observations
from rfaded_jax.report.tables import Columns, Table

MOMENT_FILES = ("moments.csv", "observations.csv")
_COLUMNS = ("series", "quantity", "value", "stderr", "unit")


def moments_record(moments: Moments) -> dict[str, Any]:
    """Everything but the samples, as strict JSON."""
    return plain(
        {
            "kind": "moments",
            "n_observations": len(moments.observations),
            "warnings": moments.warnings,
            "series": [_entry(curve) for curve in moments.series],
            "reaches": [_entry(reach) for reach in moments.reaches],
            "units": moments.units,
            "options": moments.options,
            "observations": {name: getattr(moments.observations, name) for name in HOW_READ},
        }
    )


def _entry(part: CurveMoments | ReachMoments) -> dict[str, Any]:
    about = {name: value for name, value in vars(part).items() if name not in ("values", "stderr")}
    return {**about, **part.values, "stderr": part.stderr}


def moments_tables(moments: Moments) -> dict[str, Columns]:
    """Its CSV files."""
    parts: list[tuple[str, CurveMoments | ReachMoments]] = [(curve.label, curve) for curve in moments.series]
    parts += [(f"{reach.upstream} to {reach.downstream}", reach) for reach in moments.reaches]
    rows = [
        dict(zip(_COLUMNS, (label, name, value, part.stderr[name], moments._unit(name, part)), strict=True))
        for label, part in parts
        for name, value in part.values.items()
        if value is not None
    ]
    return {
        "observations.csv": observation_columns(moments.observations),
        "moments.csv": Table(rows, _COLUMNS).columns(),
    }


def read_moments(saved: Saved) -> Moments:
    """The moments that `moments_record` described."""
    record = saved.record
    series = tuple(
        CurveMoments(
            entry["label"],
            entry["x"],
            entry["shape"],
            *_numbers(entry, QUANTITIES),
            **{name: entry[name] for name in ("start", "end", "tail_time")},
            tracer=entry.get("tracer"),
        )
        for entry in record["series"]
    )
    reaches = tuple(
        ReachMoments(entry["upstream"], entry["downstream"], *_numbers(entry, tuple(entry["stderr"])))
        for entry in record["reaches"]
    )
    units = dict.fromkeys(QUANTITIES) | record["units"]
    data = read_saved_observations(saved, record)
    return Moments(data, series, reaches, units, dict(record["options"]), tuple(record["warnings"]))


def _numbers(entry: Mapping[str, Any], names: tuple[str, ...]) -> tuple[dict, dict]:
    """The values and the standard errors. An older record may lack some names."""
    values, errors = (
        {name: None if source.get(name) is None else float(source[name]) for name in names}
        for source in (entry, entry["stderr"])
    )
    return values, errors
