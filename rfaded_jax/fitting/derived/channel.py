"""What needs the size of the channel: its cross-sections, and a nutrient's uptake on its bed."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rfaded_jax.data.moments.amounts import cubic_metres_per_second, own_unit
from rfaded_jax.data.units import metres_in, seconds_in
from rfaded_jax.fitting.derived.balance import lasting_loss
from rfaded_jax.model.layout import Values, reach_labels
from rfaded_jax.model.zones import ZONES

if TYPE_CHECKING:
    from rfaded_jax.fitting.fit_result import FitResult

SI_UNITS = {"otis_area": "m^2", "otis_storage_area": "m^2", "otis_alpha_per_second": "1/s"}

Columns = dict[tuple[str, str | None], np.ndarray]
"""Values for each draw, by kind and label."""


def cross_sections(fit: "FitResult", reaches: Sequence[Values], flows: Sequence | None) -> Columns:
    """OTIS's A, As and alpha in metres and seconds, where the units and the discharge are given."""
    units = fit.observations.units
    metres, seconds = metres_in(units), seconds_in(units)
    if flows is None or not (metres and seconds and cubic_metres_per_second(units)):
        return {}
    found: Columns = {}
    for label, p, flow in zip(_labels(fit), reaches, flows, strict=True):
        area = flow * p["retardation"] / (np.abs(p["velocity"]) * metres / seconds)
        exchange, storage, second = (p.get(kind, 0 * area) for kind in (*ZONES[0], "storage2"))
        # OTIS knows one zone.
        alone = np.where(second == 0, 1 / p["retardation"], np.nan)
        found["otis_area", label] = area
        found["otis_storage_area", label] = area * storage * alone
        found["otis_alpha_per_second", label] = exchange * alone / seconds
    return found


def uptake(
    fit: "FitResult",
    own: Sequence[Values],
    conservative: Sequence[Values],
    ambient: Any,
    flows: Sequence | None,
) -> Columns:
    """The metrics of nutrient spiralling (Stream Solute Workshop, 1990), for the `fit` of one tracer.

    The uptake length is that over which the tracer falls by a factor of e against the conservative one.
    """
    units, width, found = fit.observations.units, fit.options.channel_width, Columns()
    metres, seconds, volume = metres_in(units), seconds_in(units), cubic_metres_per_second(units)
    for j, label in enumerate(_labels(fit)):
        rate = _falloff(own[j]) - _falloff(conservative[j])
        found["uptake_length", label] = 1 / rate
        if width is None or flows is None:
            continue
        # Without units, the discharge is in those of x and t, and a concentration is per x^3.
        flow = flows[j] * seconds / metres**3 if metres and seconds and volume else flows[j]
        per_area = metres / (volume * seconds) if metres and seconds and volume else 1.0
        found["uptake_velocity", label] = flow / width * rate
        found["areal_uptake", label] = flow / width * rate * ambient * per_area
    return found


def areal_unit(units: Mapping[str, str]) -> str | None:
    """That of a tracer's areal uptake, if it is a mass for each square metre and time."""
    known = metres_in(units) and cubic_metres_per_second(units)
    return f"{own_unit('mass', units)}/m^2/{units['t']}" if known else None


def _falloff(p: Values) -> np.ndarray:
    """By what share a lasting release falls for each length. Without Fick's law, dispersion is left out."""
    loss, v = lasting_loss(p), np.abs(p["velocity"])
    dispersion = np.where(p["beta"] == 2, p["k_beta"], 0.0)
    return 2 * loss / (v + np.sqrt(v**2 + 4 * dispersion * loss))


def _labels(fit: "FitResult") -> list:
    return [None] if fit.options.reaches is None else reach_labels(len(fit.options.reaches))
