"""The units of the parameters, from those of the data."""

from collections.abc import Iterable, Mapping

from rfaded_jax.data.observations import Observations
from rfaded_jax.fitting.derived import POWERS, discharge_unit
from rfaded_jax.likelihood.likelihood import chain_of
from rfaded_jax.model.layout import Entry, Layout, parse
from rfaded_jax.model.options import Options


def parameter_units(values: Mapping[str, float], data: Observations, options: Options) -> dict[str, str]:
    """Each parameter's unit, such as "m^1.7/d", with the orders taken from `values`.

    A unit that the data do not state stands as [x], [t] or [c]. If they state none, all are empty.
    """
    if not data.units:
        return dict.fromkeys(values, "")
    symbols = {role: data.units.get(role) or f"[{role}]" for role in ("c", "x", "t")}
    layout = Layout.read(values, options.parameter)
    local = {reach: layout.local(values, reach) for reach in {entry.reach for entry in layout.values()}}
    return {
        name: _product(symbols, _powers(entry, local[entry.reach], data, options))
        for name, entry in layout.items()
    }


def derived_units(names: Iterable[str], data: Observations) -> dict[str, str]:
    """The unit of each derived quantity."""
    symbols = {role: data.units.get(role) or f"[{role}]" for role in "xt"}
    powers = {name: dict(zip("xt", POWERS.get(parse(name)[0], (0, 0)), strict=True)) for name in names}
    units = {name: _product(symbols, powers[name]) if data.units else "" for name in powers}
    return units | {name: discharge_unit(data.units) for name in units if parse(name)[0] == "discharge"}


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
