"""The report of `moments`."""

import re

from rfaded_jax.data.moments.amounts import cubic_metres_per_second, has_unit, own_unit
from rfaded_jax.data.moments.analysis import units_of
from rfaded_jax.data.moments.result import OF_A_TRACER, QUANTITIES, CurveMoments, Moments, ReachMoments
from rfaded_jax.data.read_options import some
from rfaded_jax.data.record.screen import faults_in
from rfaded_jax.model.wording import listed
from rfaded_jax.report.text.document import Document, number, significant
from rfaded_jax.report.text.record import next_step, record_lines

_SIDE_BY_SIDE = 3
_MOST_CURVES = 30
_BRIEFLY = ("peak_time", "plateau", "area", "mean_time", "variance", "velocity", "discharge", "recovery")
_AMOUNTS = {"injected": "mass", "injection_rate": "rate", "discharge": "discharge"}
_COLUMNS = r"(\b[tc]: column|(?<=^Columns: )).*[^.]"
_PERCENT = ("tail_fraction", "recovery")


def moments_document(moments: Moments) -> Document:
    """The numbers of each curve with their standard errors, then those of the reaches."""
    data, series = moments.observations, moments.series
    present = [name for name in QUANTITIES if any(curve.values[name] is not None for curve in series)]
    after = []
    if len(series) <= _SIDE_BY_SIDE:
        heads = [curve.label for curve in series] if len(series) > 1 else ["value +- stderr"]
        table = [["quantity", *heads, "unit"]]
        table += [[name, *(_cell(curve, name) for curve in series), _unit(moments, name)] for name in present]
    else:
        shown = [name for name in (*_BRIEFLY, "uptake_length") if name in present]
        table = [["series", *shown], ["", *(_unit(moments, name) for name in shown)]]
        table += [[c.label, *(_cell(c, name, brief=True) for name in shown)] for c in series[:_MOST_CURVES]]
        after.append(("More", "--json and moments.csv hold every number of every curve, with its error."))
    after += _in_cubic_metres(moments)
    after += [("Reach", _reach(moments, reach)) for reach in moments.reaches[:_MOST_CURVES]]
    columns = dict.fromkeys(found[0] for note in data.notes if (found := re.search(_COLUMNS, note)))
    before = [("Read", some(columns, 4))] if columns else []
    faults = faults_in(moments.warnings)
    return Document(
        headline=f"Moments of {data._headline()}"
        + (f", but the record has {listed(faults)}" if faults else ""),
        before=[
            *next_step(moments.warnings),
            *before,
            *record_lines(data),
            *_units_of_tracers(moments),
            *_given(moments),
            *_assumed(moments, present),
        ],
        table=table,
        align="<" * len(table[0]),
        after=after,
        warnings=moments.warnings,
    )


def _cell(part: CurveMoments | ReachMoments, name: str, *, brief: bool = False, factor: float = 1.0) -> str:
    value, error = part.values[name], part.stderr[name]
    if value is None or error is None:
        return "-"
    if name in _PERCENT:
        return f"{100 * value:.1f} +- {100 * error:.1f}"
    value, error = value * factor, error * factor
    if brief and value:
        return f"{number(value)} +-{significant(max(100 * error / abs(value), 0.1), 1, pad=False)}%"
    # Rounding errors are no uncertainty worth showing.
    return (
        f"{number(value, error)} +- {significant(error, 2)}" if error > 1e-9 * abs(value) else number(value)
    )


def _unit(moments: Moments, name: str) -> str:
    if name in OF_A_TRACER and moments.series[0].tracer:
        return (units_of({**moments.observations.units, "c": "[c]"})[name] or "").replace("([c])", "[c]")
    return "%" if name in _PERCENT else moments.units[name] or ""


def _units_of_tracers(moments: Moments) -> list[tuple[str, str]]:
    units = {
        label: own.units.get("c", "not stated") for label, own in moments.observations._by_tracer().items()
    }
    return [("Unit [c]", ", ".join(f"{unit} for {label}" for label, unit in units.items()))] if units else []


def _reach(moments: Moments, reach: ReachMoments) -> str:
    numbers = (
        f"{name} {_cell(reach, name)} {_unit(moments, name)}".strip()
        for name, value in reach.values.items()
        if value is not None
    )
    return f"{reach.upstream} to {reach.downstream}: {', '.join(numbers) or '-'}"


def _in_cubic_metres(moments: Moments) -> list[tuple[str, str]]:
    """A bare mass gives the discharge in the file's own units."""
    factor = cubic_metres_per_second(moments.observations.units)
    gauged = [curve for curve in moments.series[:_MOST_CURVES] if curve.values["discharge"] is not None]
    if not (gauged and factor) or moments.units["discharge"] == "m3/s":
        return []
    return [("Discharge", f"{', '.join(_cell(curve, 'discharge', factor=factor) for curve in gauged)} m3/s")]


def _given(moments: Moments) -> list[tuple[str, str]]:
    """The options, each bare amount with the unit that it is taken in."""
    phrases, data = [], moments.observations
    for name, given in moments.options.items():
        owners = data._by_tracer().items() if isinstance(given, list) else [("", data)]
        values = []
        for (label, own), value in zip(owners, given if isinstance(given, list) else [given], strict=True):
            if value is not None:
                text = value if isinstance(value, str) else format(value, ".10g")
                if name in _AMOUNTS and not has_unit(value):
                    text += f" {own_unit(_AMOUNTS[name], own.units) or 'in the units of the file'}"
                values.append(f"{text} of {label}" if label else text)
        phrases += [f"{name} {', '.join(values)}"] if values else []
    return [("Given", "; ".join(phrases))] if phrases else []


def _assumed(moments: Moments, present: list[str]) -> list[tuple[str, str]]:
    phrases = {
        "velocity": "a release at x = 0 and t = 0, for the velocity and dispersion",
        "discharge": "full mixing and no loss of tracer, for the discharge",
    }
    assumed = [phrase for name, phrase in phrases.items() if name in present]
    if (salt := moments.series[0].tracer) and "recovery" in present:
        whole = "" if moments.options["discharge"] else f", and the recovery is relative to {salt}'s"
        assumed.append(f"{salt} is conservative and the others went in with it at x = 0{whole}")
    if any(curve.shape == "step" for curve in moments.series):
        assumed.append("a step, whose moments are those of its rise")
    return [("Assumes", "; ".join(assumed))] if assumed else []
