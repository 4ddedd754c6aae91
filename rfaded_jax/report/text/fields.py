"""What a report says of the unknown functions."""

from typing import Any

import numpy as np

from rfaded_jax.model.wording import listed
from rfaded_jax.report.parameter_units import parameter_units
from rfaded_jax.report.text.document import significant


def field_units(result: Any, name: str) -> tuple[str | None, str]:
    """The axis that a function lies along, and its unit. Neither is known of a user's own."""
    if name in result.options.vary:
        return "x", parameter_units(result.values, result.observations, result.options)[name]
    return ("t", result.observations.units.get("c", "")) if result.options.unknown_source else (None, "")


def field_lines(result: Any) -> list[tuple[str, str]]:
    """For each function of a fit or a posterior: its range, where the data inform it, and its smoothness."""
    lines = []
    for name, found in result.fields.items():
        (axis, unit), at, smooth = field_units(result, name), found._at, found._smoothness
        seen = np.any([(at >= low) & (at <= high) for low, high in found.informed], axis=0)
        if not seen.any():
            lines.append(("Function", f"{name}: the data inform it nowhere, and only the prior speaks"))
            continue
        values, along = found(at[seen]), result.observations.units.get(axis, "")
        low, high = (0.0 if abs(v) < 1e-3 * np.abs(values).max() else v for v in (values.min(), values.max()))
        stretches = listed(f"{_short(first, at)} to {_short(last, at)}" for first, last in found.informed)
        parts = [
            f"{name}({axis or ''}) runs from {_short(low)} to {_short(high)} {unit}".strip(),
            f"the data inform it from {stretches} {along}".strip()
            + ("" if seen.all() else ", and elsewhere only the prior speaks"),
            f"it changes over about {significant(smooth.length, 2, pad=False)} {along}".strip()
            + f", and counts for {smooth.effective:.1f} parameters",
        ]
        lines.append(("Function", "; ".join(parts)))
    return lines


def _short(value: float, among: np.ndarray | None = None) -> str:
    """Three digits, or as many more as tell the points `among` apart."""
    more = 0 if among is None else int(np.log10(max(abs(value) / np.ptp(among), 1.0)))
    return significant(value, 3 + more, pad=False)
