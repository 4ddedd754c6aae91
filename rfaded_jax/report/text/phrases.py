"""Lines that the reports of fits, posteriors and comparisons share."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby

import numpy as np

from rfaded_jax.data.observations import Observations
from rfaded_jax.data.read_options import COLUMNS_READ
from rfaded_jax.data.tracers import unit_name
from rfaded_jax.fitting.advice.verdict import Objection, objections
from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.fitting.goodness import Goodness, by_tracer, missed_part
from rfaded_jax.likelihood.likelihood import curves_of
from rfaded_jax.likelihood.noise import noise_of
from rfaded_jax.model.layout import Entry
from rfaded_jax.model.options import Options
from rfaded_jax.model.wording import span
from rfaded_jax.report.text.document import significant
from rfaded_jax.report.text.estimates import MOST_SERIES
from rfaded_jax.report.text.record import next_step, record_lines

STRONG = 0.8
"""The least correlation that a report mentions."""

_MOST_PAIRS = 4
_MOST_SERIES = 8


def experiment_phrase(options: Options) -> str:
    """The release, the domain and the kind of reading."""
    if options.problem is not None:
        parts = ["your own Problem"]
    else:
        source = "measured inflow" if options.source == "inflow" else options.source
        source = "unknown inflow" if options.unknown_source else source
        places = {"line": "on the open line", "column": f"in a column with a {options.inlet} inlet"}
        domain = options.domain
        place = places[domain] if isinstance(domain, str) else f"between {domain[0]:g} and {domain[1]:g}"
        reading = "flux-averaged" if options.concentration == "flux" else "resident"
        parts = [f"{source} {place}"] + ([] if options.cumulative else [f"{reading} concentration"])
    if options.reaches is not None:
        parts.append(f"{len(options.reaches)} reach{'es' * (len(options.reaches) > 1)}")
    if options.cumulative:
        parts.append("cumulative mass")
    if options.bin_width is not None:
        parts.append(f"bins of {options.bin_width:g}")
    return ", ".join(parts)


def noise_phrase(options: Options, *, has_sigma: bool) -> str:
    """The likelihood."""
    parts = [f"{options.noise} noise" + (" sized by the data's sigma" if has_sigma else "")]
    if options.student_t is not None:
        parts.append(f"Student-t({options.student_t:g})")
    parts += [word for word in ("correlated", "independent") if getattr(options, word)]
    return ", ".join(parts)


def setup_line(options: Options, *, has_sigma: bool) -> tuple[str, str]:
    """What was assumed of the experiment and the noise."""
    return "Assumes", f"{experiment_phrase(options)}; {noise_phrase(options, has_sigma=has_sigma)}"


def weights_lines(fit: FitResult, curve: str | None = None) -> list[tuple[str, str]]:
    """The weights, where the fit has settled them. `curve` names their reference, if models share it."""
    reference = fit._weighting.reference
    if reference is None:
        return []
    noise = noise_of(fit.options)
    if curve is not None:
        return [
            ("Weights", f"{noise.weights}, where m is {curve} for all models, and each fits its own levels")
        ]
    levels = fit._forward.sharing.at(fit._arrays, fit._series)
    scale = np.asarray(noise.scale(levels, reference))
    own: list = [part.rows for part, _ in fit._parts] if fit.observations.tracer is not None else []
    ratio = max(float(scale[rows].max() / scale[rows].min()) ** 2 for rows in own or [slice(None)])
    if ratio < 1.1:
        return [("Weights", "equal")]
    follows = np.abs(np.log(noise.scale(levels, fit.fitted) / scale)).max() < 0.1
    curve = "the fitted curve" if follows else "a reference curve"
    spread = f"the lowest reading counts {significant(ratio, 2, pad=False)} times the highest"
    return [("Weights", f"{noise.weights}, where m is {curve}; {spread}")]


def fixed_lines(fit: FitResult) -> list[tuple[str, str]]:
    """The fixed values that the user chose, or that place the release. The others switch a term off."""
    shown = {
        name: fit.parameters[name].value
        for name, entry in fit._layout.items()
        if not fit.parameters[name].free
        and (
            name in (*fit.options.fix, "x0", "t0")
            or (entry.is_split and not entry.reach and entry.keys[1] in fit.options.fix)
            or (
                fit.parameters[name].value != entry.row.default
                and entry.kind != "retardation"
                and not entry.reach
            )
        )
    }
    parts = []
    for kind, group in groupby(shown, lambda name: fit._layout[name].kind):
        own = {name: shown[name] for name in group}
        if len(own) > MOST_SERIES and fit._layout.first(kind).axis == "series":
            parts.append(f"{kind}[{len(own)} series]={span(np.array([*own.values()]))}")
        else:
            parts.append(assignments(own))
    return [("Fixed", ", ".join(parts))] if parts else []


def assignments(values: Mapping[str, float]) -> str:
    """Values as --fix takes them."""
    return ", ".join(f"{name}={value:.10g}" for name, value in values.items())


def columns_lines(data: Observations) -> list[tuple[str, str]]:
    """Which columns of a file were read, and what the screening of the record did."""
    read = [
        note.removeprefix(COLUMNS_READ).rstrip(".") for note in data.notes if note.startswith(COLUMNS_READ)
    ]
    alike = {line.split(": ", 1)[-1] for line in read}
    if len(read) > 1 and len(alike) == 1:
        read = [f"{alike.pop()}, in all {len(read)} sources"]
    elif data._tracer_rows():
        # The tracers of a sheet share its places and times.
        first = read[0].partition(": ")[2].rpartition(", c is ")[0] if read else ""
        read[1:] = [line.replace(f": {first}, ", ": ") for line in read[1:]]
    return [("Columns", "; ".join(read))] * bool(read) + record_lines(data)


def correlation_lines(entries: Sequence[Entry], correlation: np.ndarray) -> list[tuple[str, str]]:
    """The strongest correlations among the model's parameters, with the masses of all series as one."""
    pairs: dict[str, float] = {}
    strong = np.argwhere(np.triu(np.abs(correlation) >= STRONG, 1)).tolist()
    for i, j in sorted(strong, key=lambda pair: -abs(correlation[*pair])):
        if all(each.modelled and not each.is_wave for each in (entries[i], entries[j])):
            one, other = (each.stem if each.tracer else each.kind for each in (entries[i], entries[j]))
            across = "reaches" if entries[i].reach else "series"
            label = f"{one} across {across}" if one == other else f"{one} and {other}"
            pairs.setdefault(label, correlation[i, j])
    phrases = [f"{label} {r:+.{3 if abs(r) > 0.99 else 2}f}" for label, r in pairs.items()]
    if len(phrases) > _MOST_PAIRS:
        phrases[_MOST_PAIRS:] = [f"{len(phrases) - _MOST_PAIRS} more above {STRONG}"]
    return [("Correlated", "; ".join(phrases))] if phrases else []


def headline(
    subject: str,
    goodness: Goodness,
    *,
    converged: bool,
    otherwise: str = "DID NOT CONVERGE",
    against: Sequence[Objection] = (),
) -> str:
    """No convergence; a curve that misses the data; what stands `against` the values; or a good fit."""
    if not converged:
        return f"{otherwise}: {subject}"
    reasons = [each.reason for each in against]
    if goodness.misses:
        return "; ".join([f"Converged, but {misses(goodness)}: {subject}", *reasons])
    if reasons:
        return f"Converged, but {', and '.join(reasons)}: {subject}"
    return f"Converged: {subject}; a good fit"


def misses(goodness: Goodness) -> str:
    """What the curve misses, in capitals."""
    return f"MISSES {missed_part(goodness).upper()}"


def next_for(fit: FitResult) -> list[tuple[str, str]]:
    """The remedy for the gravest doubt: of convergence, the data, the curve, and only then the values."""
    own = next((each.remedy for each in objections(fit) if each.remedy), "")
    if own and fit.converged and not fit.goodness.misses:
        # Values are undetermined above all where the data are not the kind that was assumed.
        kinds = [text for text in fit.warnings if "--cumulative" in text or "--source step" in text]
        return next_step([*fit.observations.warnings, *kinds], own)
    return next_step(fit.warnings)


def goodness_cells(goodness: Goodness) -> list[str]:
    """The efficiency, the root mean square, and the error of the peak's height."""
    nse, height = goodness.nse, goodness.peak_height_error
    efficiency = "" if nse is None else f"{nse:.{4 if nse > 0.99 else 3}f}"
    return [efficiency, significant(goodness.rmse, 3), "" if height is None else f"{height:+.1%}"]


def goodness_lines(goodness: Goodness, fit: FitResult) -> list[tuple[str, str]]:
    """The goodness of fit, overall and for the series that fit worst; and what the errors allow for."""
    data, units = fit.observations, fit.observations.units
    tracers = {curve.series: curve.tracer for curve in curves_of(data)}

    def phrase(one: Goodness, tracer: str | None, *, peak: bool) -> str:
        nse, rmse, height = goodness_cells(one)
        unit = units.get("c" if tracer is None else unit_name(tracer), "")
        parts = [f"NSE {nse or '-'}", f"rmse {rmse} {unit}".strip()]
        parts += [f"peak height {height}"] if peak and height else []
        for name, axis, error in (("time", "t", one.peak_time_error), ("place", "x", one.peak_place_error)):
            parts += (
                [f"{name} {error:+.2g} {units.get(axis, '')}".strip()] if peak and error is not None else []
            )
        return ", ".join(parts)

    each = goodness.series if len(goodness.series) > 1 else {}
    wholes = by_tracer(data, goodness.series)
    most = max(_MOST_SERIES // 2, len(wholes)) if wholes else _MOST_SERIES
    worst = sorted(each, key=lambda label: each[label].nse or 0.0)[: most if len(each) <= most else 2]
    if wholes:
        # A tracer that has one series is that series.
        texts = [
            f"{name}: {phrase(one, name, peak=False)}" for name, one in wholes.items() if name not in worst
        ]
    else:
        texts = [phrase(goodness, None, peak=not each)]
    texts += [
        f"{label}: {phrase(each[label], tracers[label], peak=True)}" for label in each if label in worst
    ]
    texts += [f"and {len(each) - len(worst)} series that fit better"] * (len(each) > len(worst))
    lines = [("Goodness" * (i == 0), text) for i, text in enumerate(texts)]
    if fit.inflation > 1:
        widened = f"{math.sqrt(fit.inflation):.1f} times wider"
        lines.append(
            ("Errors", f"intervals and bands allow for correlated residuals, and are {widened} for it")
        )
    return lines
