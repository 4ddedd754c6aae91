"""What a user must be told about a fit, in plain words."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.observations import Observations
from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.fitting.profiles import misleads
from rfaded_jax.fitting.search import AHEAD
from rfaded_jax.fitting.uncertainty import Estimate, Uncertainty
from rfaded_jax.likelihood.likelihood import chain_of
from rfaded_jax.likelihood.noise import LOG_FLOOR
from rfaded_jax.model.options import Options
from rfaded_jax.model.parameters import Parameter, is_noise, kind_of, role_of, scoped


def listed(names: Iterable[str]) -> str:
    """Names as a phrase, with the masses of all series as one."""
    *others, last = dict.fromkeys(kind_of(name) for name in names)
    return f"{', '.join(others)} and {last}" if others else last


def parameter_warnings(fit: FitResult, errors: Uncertainty) -> Iterator[str]:
    """Limits, what the data leave open, and misleading standard errors."""
    estimates = {name: fit.parameters[name] for name in fit.free if not is_noise(name)}
    looseness = dict(zip(errors.names, errors.looseness, strict=True))
    for name, estimate in estimates.items():
        yield from _limit(name, fit.options.parameter(name), estimate)
    if open_ := [name for name, estimate in estimates.items() if estimate.interval is None]:
        why = "it has no effect at this fit (not identifiable). Fix it, or drop its term."
        if len({kind_of(name) for name in open_}) > 1:
            why = (
                "other combinations fit equally well (not identifiable). Fix one of them: until then, "
                "the standard errors of the rest may be too small."
            )
        yield f"The data do not determine {listed(open_)}: {why}"
    if weak := [name for name, estimate in estimates.items() if estimate.stderr and looseness[name] >= 1]:
        yield (
            f"The data hardly determine {listed(weak)} (poorly identifiable): go by the interval, "
            "not the value. Data from the tails, or fixing a parameter, would help."
        )
    if misled := [name for name in fit.profiles if _misleads(fit, name, errors.quantile)]:
        yield (
            f"The standard error of {listed(misled)} is too small, because the misfit is not a parabola. "
            "Go by the interval, which comes from the profile likelihood, or sample the posterior."
        )


def rival_warnings(fit: FitResult, handicaps: Sequence[float], quantile: float) -> Iterator[str]:
    """Where each rival lies, and whether the intervals take it in."""
    estimates = {name: fit.parameters[name] for name in fit.free if not is_noise(name)}
    for rival, behind in zip(fit.rivals, handicaps, strict=True):
        gaps = {
            name: abs(rival.values[name] - e.value) / (e.stderr or math.inf) for name, e in estimates.items()
        }
        apart = sorted(gaps, key=lambda name: -gaps[name] - 2 * bool(estimates[name].limit))[:3]
        where = ", ".join(f"{name} = {rival.values[name]:.4g}" for name in apart)
        misfits = f"(sse {rival.sse:.4g} against {fit.sse:.4g})"
        if behind < AHEAD:
            yield (
                f"A rival, at {where}, fits less well {misfits} but is broader, and so "
                "the more probable. Go by the intervals, which cover both, or sample the posterior."
            )
        else:
            covered = "The intervals cover it; the standard errors do not."
            tail = covered if 2 * behind < quantile**2 else "The errors and intervals do not cover it."
            yield f"A rival optimum fits nearly as well {misfits}, at {where}. {tail}"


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
        yield f"{name} is at its {estimate.limit} limit, {value:.4g}{tail}. It has no standard error."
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
    return misleads(fit.profiles[name].interval, estimate.value, quantile * estimate.stderr)


def data_warnings(fit: FitResult) -> Iterator[str]:
    """Whether the residuals, the masses and the background bear out what was assumed."""
    data, options, values = fit.observations, fit.options, fit.values
    seen = ~data.censored
    if r := residual_correlation(fit):
        yield (
            f"Neighbouring residuals are correlated (r = {r:.2f}), but the likelihood takes them "
            f"as independent: the errors may be {math.sqrt((1 + r) / (1 - r)):.1f} times too small. "
            "Try the correlated likelihood (--correlated), or another model."
        )
    if not any(role_of(name) == "noise" for name in fit.free) and options.student_t is None:
        freedom = seen.sum() - len(fit.free)
        ratio = math.sqrt(np.sum(fit.residuals[seen] ** 2) / freedom)
        if abs(math.log(ratio + 1e-300)) > max(3 / math.sqrt(2 * freedom), 0.2):
            remedy = "noise_factor" if data.sigma is not None else "the noise level"
            yield (
                f"The residuals are {ratio:.2g} times the stated sigma, on which the standard errors rest. "
                f"Free {remedy} to take them from the scatter."
            )
    if options.noise == "log" and (lost := np.sum(seen & (fit.fitted < 1e3 * LOG_FLOOR * data.c))):
        yield f"The model gives next to nothing at {lost} samples that hold tracer, and sse understates that."
    floor = fit.parameters.get("noise_absolute")
    if options.noise == "mixed" and floor and floor.limit == "lower" and (data.c[seen] == 0).any():
        yield (
            "Zeros are being fitted as exact readings, which gives them great weight. "
            "If they are non-detects, give a detection limit."
        )
    if "background" not in fit.free:
        yield from _background(data, options, values["background"])
    if options.problem is None and options.source == "pulse" and not options.cumulative:
        yield from _masses(fit)


def residual_correlation(fit: FitResult) -> float | None:
    """The correlation of neighbouring residuals, if it is beyond chance and the likelihood ignores it."""
    data = fit.observations
    (order, gap), _, _ = chain_of(data)
    z, seen = fit.residuals[order], ~data.censored[order]
    pairs = np.isfinite(gap[1:]) & seen[1:] & seen[:-1]
    noiseless = np.abs(fit.fitted - data.c).max() <= 1e-6 * np.abs(data.c).max()
    if fit.options.correlated or pairs.sum() < 8 or noiseless:
        return None
    z = np.sign(z) * np.argsort(np.argsort(np.abs(z)))  # Ranks, so that a few outliers cannot hide a wave.
    before, after = z[:-1][pairs], z[1:][pairs]
    r = min(before @ after / (np.linalg.norm(before) * np.linalg.norm(after) + 1e-300), 0.999)
    return float(r) if r > max(2.6 / math.sqrt(pairs.sum()), 0.2) else None


def _background(data: Observations, options: Options, background: float) -> Iterator[str]:
    if options.inflow is not None:
        level = options.inflow[1] - background
        if abs(level[0]) > 0.1 * np.abs(level).max() and np.ptp(level) > 0.5 * np.abs(level).max():
            yield (
                f"The inflow curve starts at {options.inflow[1][0]:.4g}, but the background is fixed at "
                f"{background:g}, so the difference is taken as a step. Free the background if that is wrong."
            )
    elif options.problem is None and background == 0 and data.c.min() > 0.3 * data.c.max():
        yield f"No reading is below {data.c.min():.4g}, but the background is fixed at 0. If wrong, free it."


def _masses(fit: FitResult) -> Iterator[str]:
    """Compare each fitted mass with the mass that its series shows."""
    data, values, ratios = fit.observations, fit.values, []
    for label, rows in group_rows(data.series).items():
        x, t, c = data.x[rows], data.t[rows], data.c[rows] - values["background"]
        name = scoped("mass", label) if fit.options.mass_per_series else "mass"
        along = x if np.ptp(t) == 0 else t if np.ptp(x) == 0 else None
        if along is None or not fit.parameters[name].free or c.max() <= 0 or np.ptp(along) == 0:
            continue
        order = np.argsort(along)
        found = np.trapezoid(np.maximum(c, 0)[order], along[order])
        if along is t:
            age = max(t[c.argmax()] - values["t0"], np.ptp(t) / t.size)
            found *= max(abs(x[0] - values["x0"]), values["width"]) / age
        if found > 0:
            ratios.append(values[name] / values["retardation"] / found)
    # A shared mass makes sense as long as any one series accounts for it.
    ratio = (max if fit.options.mass_per_series else min)(ratios, default=0.0)
    if ratio > 10:
        yield (
            f"The fitted mass is up to {ratio:.2g} times what the samples show: the model puts nearly "
            "all of the tracer where nothing was measured. Unless that much was truly lost, the fit has "
            "no physical sense: fix the mass, or try another model."
        )
