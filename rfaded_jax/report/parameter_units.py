"""The units of the parameters, from those of the data."""

from collections.abc import Iterable, Mapping

from rfaded_jax.data.observations import Observations
from rfaded_jax.data.tracers import own_units
from rfaded_jax.fitting.derived.balance import discharge_unit
from rfaded_jax.fitting.derived.channel import SI_UNITS, areal_unit
from rfaded_jax.fitting.derived.quantities import POWERS
from rfaded_jax.likelihood.likelihood import chain_of, curves_of
from rfaded_jax.model.layout import Entry, parse, tracer_in
from rfaded_jax.model.options import Options


def parameter_units(values: Mapping[str, float], data: Observations, options: Options) -> dict[str, str]:
    """Each parameter's unit, such as "m^1.7/d", with the orders taken from `values`.

    A unit that the data do not state stands as [x], [t] or [c]. If they state none, all are empty.
    """
    if not data.units:
        return dict.fromkeys(values, "")
    layout, curves = options.layout_of(values), curves_of(data)
    orders, units = (
        {name: values[name] for name in layout if layout[name].kind in ("alpha", "beta", "gamma")},
        {},
    )
    for name, entry in layout.items():
        curve = next((each for each in curves if entry.holds(entry.reach or 1, each)), curves[0])
        powers = _powers(entry, layout.local(orders, entry.reach, curve), data, options)
        units[name] = _product(_symbols(data, curve.tracer), powers)
    return units


def derived_units(names: Iterable[str], data: Observations) -> dict[str, str]:
    """The unit of each derived quantity."""
    tracers, units = {curve.series: curve.tracer for curve in curves_of(data)}, {}
    for name in names:
        kind, label, _ = parse(name)
        tracer = tracer_in(label) or tracers.get(label or "")
        powers = dict(zip("xt", POWERS.get(kind, (0, 0)), strict=True)) | {"c": kind == "areal_uptake"}
        own = data.units if tracer is None else own_units(data.units, tracer)
        given = SI_UNITS | {"discharge": discharge_unit(data.units), "areal_uptake": areal_unit(own)}
        units[name] = given.get(kind) or (_product(_symbols(data, tracer), powers) if data.units else "")
    return units


def _symbols(data: Observations, tracer: str | None) -> dict[str, str]:
    units = data.units if tracer is None else own_units(data.units, tracer)
    return {role: units.get(role) or f"[{role}]" for role in ("c", "x", "t")}


def _powers(
    entry: Entry, values: Mapping[str, float], data: Observations, options: Options
) -> dict[str, float]:
    kind, parameter = entry.kind, entry.row
    if parameter.role == "own" or (kind == "c0" and options.source == "inflow"):
        return {}
    if kind == "correlation_range":
        return {chain_of(data)[1]: 1}
    if kind == "mass" and options.cumulative:
        return {"c": 1}
    length, time = parameter.powers(values)
    return {"c": parameter.concentration, "x": length, "t": time - parameter.per_time}


def _product(symbols: Mapping[str, str], powers: Mapping[str, float]) -> str:
    present = {role: power for role, power in powers.items() if power}
    if list(present.values()) == [1]:
        return symbols[next(iter(present))]

    def factors(sign: int) -> str:
        return " ".join(
            _factor(symbols[role], abs(power)) for role, power in present.items() if sign * power > 0
        )

    return f"{factors(1) or 1}/{factors(-1)}" if factors(-1) else factors(1)


def _factor(symbol: str, power: float) -> str:
    base = symbol if symbol.strip("[]").isalpha() else f"({symbol})"
    return base if power == 1 else f"{base}^{power:.4g}"
