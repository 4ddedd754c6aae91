"""Lines that the reports of fits, posteriors and comparisons share."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from rfaded_jax.data.observations import Observations
from rfaded_jax.data.read_options import COLUMNS_READ
from rfaded_jax.fitting.advice.verdict import Objection, objections
from rfaded_jax.fitting.derived.intervals import Derived
from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.fitting.goodness import Goodness, missed_part
from rfaded_jax.likelihood.noise import noise_of
from rfaded_jax.model.layout import Entry, parse
from rfaded_jax.model.options import Options
from rfaded_jax.model.wording import listed
from rfaded_jax.report.parameter_units import derived_units
from rfaded_jax.report.text.document import significant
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
            or (
                fit.parameters[name].value != entry.row.default
                and entry.kind != "retardation"
                and not entry.reach
            )
        )
    }
    return [("Fixed", assignments(shown))] if shown else []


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
    return [("Columns", "; ".join(read))] * bool(read) + record_lines(data)


def derived_lines(derived: Mapping[str, Derived], data: Observations) -> list[tuple[str, str]]:
    """The derived quantities with their intervals, those in another program's terms under its name."""
    derived = {name: each for name, each in derived.items() if not parse(name)[2]}
    units, groups = derived_units(derived, data), dict[str, list[str]]()
    open_ = [name for name, each in derived.items() if not is_determined(each)]
    for name, each in derived.items():
        if name in open_:
            continue
        label = {"cxtfit": "CXTFIT", "otis": "OTIS"}.get(name.partition("_")[0], "Derived")
        own = name if label == "Derived" else name.partition("_")[2]
        groups.setdefault(label, []).append(f"{own} {with_interval(each, units[name])}")
    if own_open := [name for name in open_ if not name.startswith(("cxtfit", "otis"))]:
        groups.setdefault("Derived", []).append(f"not determined: {listed(own_open)}")
    # Without anything that holds tracer back, the mean velocity is a parameter itself.
    shown = set(derived) - {"mean_velocity", "peclet"}
    return [(label, ", ".join(parts)) for label, parts in groups.items()] if shown else []


def is_determined(derived: Derived) -> bool:
    """Whether it has an interval whose ends lie within a factor of 100."""
    low, high = sorted(map(abs, derived.interval or (math.inf, math.inf)))
    return math.isfinite(high) and high <= 100 * low


def with_interval(derived: Derived, unit: str = "") -> str:
    """A value, and its interval in brackets."""
    if derived.interval is None or not is_determined(derived):
        return "not determined"
    half = float(np.ptp(derived.interval)) / 4
    ends = " to ".join(_rounded(end, half) for end in derived.interval)
    return f"{_rounded(derived.value, half)} {unit}".strip() + f" ({ends})" * (half != 0)


def _rounded(value: float, error: float | None) -> str:
    """Three significant digits, or as many more as show one digit of `error`."""
    digits = math.ceil(math.log10(abs(value) / error)) + 1 if error and value and math.isfinite(value) else 3
    return significant(value, min(max(digits, 3), 8), pad=False)


def correlation_lines(entries: Sequence[Entry], correlation: np.ndarray) -> list[tuple[str, str]]:
    """The strongest correlations among the model's parameters, with the masses of all series as one."""
    pairs: dict[str, float] = {}
    strong = np.argwhere(np.triu(np.abs(correlation) >= STRONG, 1)).tolist()
    for i, j in sorted(strong, key=lambda pair: -abs(correlation[*pair])):
        if all(each.modelled and not each.is_wave for each in (entries[i], entries[j])):
            one, other = entries[i].kind, entries[j].kind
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
        return next_step(fit.observations.warnings, own)
    return next_step(fit.warnings)


def goodness_cells(goodness: Goodness) -> list[str]:
    """The efficiency, the root mean square, and the error of the peak's height."""
    nse, height = goodness.nse, goodness.peak_height_error
    efficiency = "" if nse is None else f"{nse:.{4 if nse > 0.99 else 3}f}"
    return [efficiency, significant(goodness.rmse, 3), "" if height is None else f"{height:+.1%}"]


def goodness_lines(goodness: Goodness, fit: FitResult) -> list[tuple[str, str]]:
    """The goodness of fit, overall and for the series that fit worst; and what the errors allow for."""
    units = fit.observations.units

    def phrase(one: Goodness, *, peak: bool) -> str:
        nse, rmse, height = goodness_cells(one)
        parts = [f"NSE {nse or '-'}", f"rmse {rmse} {units.get('c', '')}".strip()]
        parts += [f"peak height {height}"] if peak and height else []
        for name, axis, error in (("time", "t", one.peak_time_error), ("place", "x", one.peak_place_error)):
            parts += (
                [f"{name} {error:+.2g} {units.get(axis, '')}".strip()] if peak and error is not None else []
            )
        return ", ".join(parts)

    each = goodness.series if len(goodness.series) > 1 else {}
    worst = sorted(each, key=lambda label: each[label].nse or 0.0)[
        : _MOST_SERIES if len(each) <= _MOST_SERIES else 2
    ]
    lines = [("Goodness", phrase(goodness, peak=not each))]
    lines += [("", f"{label}: {phrase(each[label], peak=True)}") for label in each if label in worst]
    lines += [("", f"and {len(each) - len(worst)} series that fit better")] if len(each) > len(worst) else []
    if fit.inflation > 1:
        widened = f"{math.sqrt(fit.inflation):.1f} times wider"
        lines.append(
            ("Errors", f"intervals and bands allow for correlated residuals, and are {widened} for it")
        )
    return lines
