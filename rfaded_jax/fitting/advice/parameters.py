"""What a user must be told about the parameters of a fit and their errors, in plain words."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.fitting.profiles import misleads
from rfaded_jax.fitting.search.multistart import AHEAD
from rfaded_jax.fitting.uncertainty import Estimate, Uncertainty
from rfaded_jax.likelihood.likelihood import curves_of
from rfaded_jax.likelihood.noise import LOG_FLOOR
from rfaded_jax.model.layout import Curve, Entry
from rfaded_jax.model.parameters import Parameter, disabled_by


def limit_warnings(fit: FitResult) -> Iterator[str]:
    """One warning for all parameters that end at a limit, and for those that then have no effect."""
    idle, layout, groups = idle_parameters(fit), fit._layout, dict[tuple, list[str]]()
    for name in layout.modelled(name for name in fit.free if name not in idle):
        limit = fit.parameters[name].limit
        groups.setdefault((layout[name].stem, limit) if layout[name].reach and limit else (name,), []).append(
            name
        )
    sentences = [
        sentence
        for first, *others in groups.values()
        for sentence in _limit(
            layout.listed([first, *others]) if others else first, layout[first].row, fit.parameters[first]
        )
    ]
    if idle:
        sentences.append(
            f"So the data do not determine {layout.listed(idle)}: without its term it has no effect."
        )
    if sentences:
        yield " ".join(sentences)


def idle_parameters(fit: FitResult) -> list[str]:
    """The free parameters whose term has dropped out."""
    values, entries = fit.values, {name: fit._layout[name] for name in fit.free}
    return [
        name
        for name, entry in entries.items()
        if entry.row.needs
        and disabled_by(entry.row, fit._layout.local(values, entry.reach, _curve(fit, entry)))
        and (values[name] != entry.row.off or not fit.parameters[name].limit)
    ]


def _curve(fit: FitResult, entry: Entry) -> Curve | None:
    """One for which an entry holds, if it does not hold for all."""
    return (
        next(c for c in curves_of(fit.observations) if entry.holds(entry.reach or 1, c))
        if entry.is_split
        else None
    )


def confounded(fit: FitResult) -> list[str]:
    """The free parameters that an unknown source can stand in for: at a single station, all that move it."""
    single = fit.options.unknown_source and not np.ptp(fit.observations.x)
    moving = ("transport", "release") if single else ()
    return [
        name
        for name in fit.free
        if fit._layout[name].row.role in moving and fit._layout[name].kind != "background"
    ]


def open_warnings(fit: FitResult) -> Iterator[str]:
    """The parameters that the data do not bound at all."""
    idle, layout = idle_parameters(fit), fit._layout
    if names := confounded(fit):
        yield (
            f"One station cannot tell an unknown source from {layout.listed(names)}: any error in those "
            "goes into the source, and the intervals rest on its smoothness alone. Hold them with --fix, or "
            "add a station."
        )
        return
    if open_ := [
        name
        for name in layout.modelled(fit.free)
        if name not in idle and fit.parameters[name].interval is None
    ]:
        why = "it has no effect at this fit (not identifiable). Fix it, or drop its term."
        if len(layout.kinds_of(open_)) > 1:
            why = (
                "other combinations fit equally well (not identifiable). Fix one of them: until then, "
                "the standard errors of the rest may be too small."
            )
        yield f"The data do not determine {layout.listed(open_)}: {why}"


def parameter_warnings(fit: FitResult, errors: Uncertainty) -> Iterator[str]:
    """The limits; then, in one warning, what the data leave open and which standard errors mislead."""
    yield from limit_warnings(fit)
    sentences, looseness = list(open_warnings(fit)), dict(zip(errors.names, errors.looseness, strict=True))
    reported = fit._layout.reported(fit.free)
    known = [name for name in fit._layout.modelled(reported) if fit.parameters[name].stderr]
    if weak := [name for name in known if looseness[name] >= 1]:
        sentences.append(
            f"The data hardly determine {fit._layout.listed(weak)} (poorly identifiable): go by the "
            "interval, not the value. Data from the tails, or fixing a parameter, would help."
        )
    if misled := [name for name in fit.profiles if _misleads(fit, name, errors.quantile)]:
        sentences.append(
            f"The standard error of {fit._layout.listed(misled)} is too small, because the misfit is not "
            "a parabola. Go by the interval, which comes from the profile likelihood, or sample the "
            "posterior."
        )
    if sentences:
        yield " ".join(sentences)


def rival_warnings(fit: FitResult, handicaps: Sequence[float], quantile: float) -> Iterator[str]:
    """Where the strongest rival lies, and whether the intervals take it in."""
    estimates = {name: fit.parameters[name] for name in fit._layout.modelled(fit.free)}
    more = f" There are {len(fit.rivals)} rivals in all." if len(fit.rivals) > 1 else ""
    for rival, behind in zip(fit.rivals[:1], handicaps, strict=False):
        gaps = {
            name: abs(rival.values[name] - e.value) / (e.stderr or math.inf) for name, e in estimates.items()
        }
        apart = sorted(gaps, key=lambda name: -gaps[name] - 2 * bool(estimates[name].limit))[:3]
        where = ", ".join(f"{name} = {rival.values[name]:.4g}" for name in apart)
        misfits = f"(sse {rival.sse:.4g} against {fit.sse:.4g})"
        if behind < AHEAD:
            yield (
                f"A rival, at {where}, fits less well {misfits} but is broader, and so "
                f"the more probable. Go by the intervals, which cover both, or sample the posterior.{more}"
            )
        else:
            covered = "The intervals cover it; the standard errors do not."
            tail = covered if 2 * behind < quantile**2 else "The errors and intervals do not cover it."
            yield f"A rival optimum fits nearly as well {misfits}, at {where}. {tail}{more}"


def _limit(name: str, parameter: Parameter, estimate: Estimate) -> Iterator[str]:
    value = estimate.value
    if estimate.limit and _spans_its_range(parameter, estimate):
        yield (
            f"{name} is at its {estimate.limit} limit, {value:.4g}, but the data do not determine it: "
            "its interval covers the whole range. Fix it, or drop its term."
        )
    elif estimate.limit and estimate.interval:
        meaning = parameter.at_lower if estimate.limit == "lower" else parameter.at_upper
        if meaning is None and value != 0 and parameter.role != "own":
            meaning = "the fit would go further still, so the model may not suit these data"
        tail = f": {meaning}" if meaning else ""
        yield f"{name} is at its {estimate.limit} limit, {value:.4g}{tail}."
    elif estimate.stderr and parameter.prior[0] == "Uniform":
        for side, end in (("lower", parameter.lower), ("upper", parameter.upper)):
            if abs(value - end) < min(estimate.stderr, 0.05) and not parameter.contains(end):
                yield f"{name} = {value:.3g} runs toward its {side} limit, {end:g}: the model degenerates."


def _spans_its_range(parameter: Parameter, estimate: Estimate) -> bool:
    """Whether the interval leaves out no value of a bounded parameter, as when its term has vanished."""
    if estimate.interval is None or parameter.prior[0] != "Uniform":
        return False
    return estimate.interval[0] <= parameter.prior[1] and estimate.interval[1] >= parameter.prior[2]


def _misleads(fit: FitResult, name: str, quantile: float) -> bool:
    estimate = fit.parameters[name]
    if not estimate.stderr:
        return False
    return misleads(
        fit.profiles[name].interval, estimate.value, quantile * estimate.stderr * fit._understated
    )


def noise_warnings(fit: FitResult, *, sampled: bool = False) -> Iterator[str]:
    """Whether the residuals bear out the noise model."""
    data, options, seen = fit.observations, fit.options, fit.observations._measured
    if options.correlated and fit._weighting.most_share < 1:
        yield (
            f"correlation_share is kept to {fit._weighting.most_share:g} at most: with more, the likelihood "
            "takes the curve itself for noise. The residuals are the model's misfit, more than they are "
            "noise."
        )
    if fit._understated > 1.2 and not sampled:
        yield (
            "Neighbouring residuals are correlated, so the standard errors, which are those of least "
            f"squares, are about {fit._understated:.1f} times too small. Go by the intervals, which allow "
            "for it."
        )
    if not any(fit._layout[name].row.role == "noise" for name in fit.free) and options.student_t is None:
        freedom = seen.sum() - fit._effective
        ratio = math.sqrt(np.sum(fit.residuals[seen] ** 2) / freedom)
        if abs(math.log(ratio + 1e-300)) > max(3 / math.sqrt(2 * freedom), 0.2):
            remedy = "noise_factor" if data.sigma is not None else "the noise level"
            yield (
                f"The residuals are {ratio:.2g} times the stated sigma, on which the standard errors rest. "
                f"Free {remedy} to take them from the scatter."
            )
    if options.noise == "log" and (lost := np.sum(seen & (fit.fitted < 1e3 * LOG_FLOOR * data.c))):
        yield f"The model gives next to nothing at {lost} samples that hold tracer, and sse understates that."
    floored = any(
        fit.parameters[name].limit == "lower" for name in fit._layout.kinds.get("noise_absolute", ())
    )
    if options.noise == "mixed" and floored and (data.c[seen] == 0).any():
        yield (
            "Zeros are being fitted as exact readings, which gives them great weight. "
            "If they are non-detects, give a detection limit."
        )
