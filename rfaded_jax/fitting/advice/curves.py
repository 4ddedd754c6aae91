"""What the residuals say about the model, and what to try next."""

import math
from collections.abc import Iterator, Sequence
from itertools import cycle

import numpy as np

from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.observations import Observations
from rfaded_jax.fitting.advice.parts import by_part
from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.fitting.goodness import Goodness, Series, missed_part, series_of
from rfaded_jax.model.options import Options
from rfaded_jax.model.presets import LATE_TAIL, MODELS, WIDE_TAIL
from rfaded_jax.model.wording import listed
from rfaded_jax.model.zones import stored

_TAIL = 0.01  # The share of the area in a missed tail that is worth a warning.
_QUIET = 0.02  # The model is at its background while it is below this share of its peak.
_UNFINISHED = 0.15


def curve_warnings(fit: FitResult) -> Iterator[str]:
    """How the curve misses the data and what suits them; then doubts of the background, record and mass."""
    if fit._parts:
        yield from by_part(fit, curve_warnings)
        return
    options, free = fit.options, fit._layout.kinds_of(fit.free)
    curves = [each for each in series_of(fit.observations, fit.fitted, fit._background) if each.has_signal]
    raised = [*_background(fit.observations, options, float(np.max(fit._arrays["background"])), free)]
    levels = raised or [*_level(fit, curves)]
    shapes = [] if raised else [*_shape(fit, curves)]
    if advice := _advice(fit, curves, drifts=bool(levels), explained=bool(raised or shapes)):
        yield advice
    yield from (*shapes, *levels)
    if options.problem is None and not options.cumulative:
        yield from () if raised else _unfinished(fit, curves)
        yield from _masses(fit) if options.source == "pulse" else ()


def _advice(fit: FitResult, curves: Sequence[Series], *, drifts: bool, explained: bool) -> str:
    """One warning: what is missed, and the remedy unless the next warning gives it."""
    data, options, sentences = fit.observations, fit.options, []
    one_station = np.ptp(data.x) == 0 and options.problem is None
    if symmetric := one_station and set(MODELS["riesz"]) <= set(fit.free) and "skew" not in fit.free:
        sentences.append(
            f"The model {options.model} has tails on both sides, and suits snapshots of a plume. One "
            "station's curve seldom determines its orders, and any doubts below follow from that."
        )
    late = max((each.missed_tail(1) for each in curves if each.axis == "t"), default=0.0)
    wide = max(
        (each.missed_tail(side) for each in curves for side in (1, -1) if each.axis == "x"), default=0.0
    )
    if fit.goodness.misses:
        miss = _miss(fit.goodness, tail=max(late, wide) > _TAIL)
        part = missed_part(fit.goodness)
        sentences.append(
            f"The curve misses {part} ({miss}), so its parameters describe the data only roughly."
        )
    stations = sum(each.axis == "t" for each in curves)
    if options.problem is not None or explained:
        return " ".join(sentences)
    if fit.goodness.misses and stations > 1 and np.ptp(data.x) and options.reaches is None:
        fickian = "" if "beta" not in MODELS[options.model] else "--model storage "
        sentences.append(
            "The stations disagree: no one set of values suits them all, as when a river changes or gains "
            f"water on its way. Give each reach its own ({fickian}--reaches stations)."
        )
        # A curve that the model misses altogether is no tail.
        late = late if late < 0.5 else 0.0
    if late > _TAIL and not drifts:
        sentences.append(f"The curve lacks the late tail, which holds {late:.0%} of the measured area.")
    if symmetric or (late > _TAIL and not drifts):
        sentences.append(f"The models {_others(fit, LATE_TAIL)} make a late tail; compare ranks them.")
    elif wide > _TAIL and not drifts:
        sentences.append(
            f"The curve lacks a tail with {wide:.0%} of the measured mass. Try {_others(fit, WIDE_TAIL)}."
        )
    elif fit.goodness.misses and len(sentences) == 1:
        sentences.append(
            "Look at the figure. Check the background and the release (--free duration, if it lasted), and "
            "compare other models."
        )
    return " ".join(sentences)


def _others(fit: FitResult, models: Sequence[str]) -> str:
    """Those of `models` that this fit's domain allows, its own left out."""
    fickian = (
        fit.options.domain == "column"
        or fit.options.reaches
        or (fit.options.concentration == "flux" and fit.options.source != "pulse")
    )
    return listed(m for m in models if m != fit.options.model and not (fickian and "beta" in MODELS[m]))


def _miss(goodness: Goodness, *, tail: bool) -> str:
    parts = [] if goodness.nse is None else [f"efficiency {goodness.nse:.2f}"]
    worst = min(goodness.series.items(), key=lambda item: (not item[1].misses, item[1].nse or 0.0))
    if len(goodness.series) > 1 and worst[1].misses and worst[1].nse is not None:
        parts.append(f"{worst[1].nse:.2f} at {worst[0]}")
    if abs(goodness.peak_height_error or 0.0) >= 0.05:
        parts.append(f"peak {goodness.peak_height_error:+.0%}")
    if tail and len(parts) == 1 and (goodness.nse or 0.0) > 0.95:
        parts.append("which hardly counts the tail")
    return ", ".join(parts)


def _shape(fit: FitResult, curves: Sequence[Series]) -> Iterator[str]:
    """Data that are fitted as a short pulse's concentrations, and do not look like them."""
    options = fit.options
    if options.source != "pulse" or options.problem is not None or options.cumulative or not curves:
        return
    shares = [each.smooth(each.c) / each.smooth(each.c).max() for each in curves if each.c.max() > 0]
    axes = {each.axis for each in curves}
    if len(shares) < len(curves) or len(axes) > 1:
        return
    if all(share[0] < 0.5 and share[-1] > 0.9 for share in shares):
        yield "The readings rise and do not fall again. " + (
            "If the release went on, give --source step."
            if axes == {"t"}
            else "If they are the mass to the left of x, give --cumulative."
        )
    elif axes == {"t"} and all(share[0] > 0.9 for share in shares):
        yield (
            "The record starts at its highest value, so the velocity and the mass rest on the model alone. "
            "If clean water entered a loaded medium, give --source flush."
        )
    elif axes == {"t"} and fit.goodness.misses and not fit.values["duration"]:
        widths = np.gradient(curves[0].position)
        # Of a Gaussian's width at half its height, the top tenth takes 0.39.
        if widths[shares[0] > 0.9].sum() > 0.6 * widths[shares[0] > 0.5].sum():
            yield "The measured curve has a flat top. If the release lasted, give --free duration."


def _level(fit: FitResult, curves: Sequence[Series]) -> Iterator[str]:
    """A background that is wrong, or drifts. A tail dies away, and a drift lasts to the end of the record."""
    free = fit._layout.kinds_of(fit.free)
    stations = [] if fit.options.problem is not None or fit.options.source == "flush" else _quiet(curves)
    levels = [_ends(before)[0] for _, before, _ in stations if before.size >= 6]
    lowest = min((np.abs(each.model).max() for each, _, _ in stations), default=0.0)
    if (
        len(levels) > 1
        and np.ptp(levels) > max(0.7 * np.abs(levels).max(), 0.002 * lowest)
        and not fit._layout.first("background").is_split
    ):
        yield (
            f"Before the tracer arrives the stations read up to {np.ptp(levels):.2g} apart, but they share "
            "one background. Give each its own (--per-series background)."
        )
        return
    for each, before, after in stations:
        height = np.abs(each.model).max()
        start, _ = _ends(before)
        end, growing = _ends(after)
        start, end = (0.0 if abs(level) < 0.002 * height else level for level in (start, end))
        end = (
            end
            if start or (growing if end > 0 else _ends(each.c[each.c.size - after.size :])[0] < 0)
            else 0.0
        )
        steady = start and (after.size < 6 or abs(end - start) < 0.5 * abs(start))
        # A free background that is off alike at both ends has been pulled by a misfit between them.
        if not (start or end) or (steady and "background" in free):
            continue
        first, last = each.c[: before.size], each.c[each.c.size - after.size // 3 :]
        back = min(first.size, last.size) > 2 and abs(np.median(first) - np.median(last)) < 0.002 * height
        if back and not steady:
            continue
        if steady:
            yield (
                f"Before the tracer arrives the readings lie {start:+.2g} from the background, which is "
                "fixed. If the background does not drift, free it (--free background)."
            )
        else:
            remedy = "--per-series" if len(stations) > 1 else "--free"
            yield (
                f"The background seems to drift by {end - start:+.2g} over the record. The fit takes that "
                "for tracer. "
                + ("Leave" if "drift" in free else f"Give {remedy} drift, or leave")
                + " out the end (--window)."
            )
        return


def _quiet(curves: Sequence[Series]) -> list[tuple[Series, np.ndarray, np.ndarray]]:
    """Each station that the model's tracer reaches, with its residuals before and after that passes."""
    found = []
    for each in (each for each in curves if each.axis == "t"):
        gap, size = each.c - each.model, np.abs(each.model)
        if (loud := np.flatnonzero(size > _QUIET * size.max())).size:
            # Close to the front, a misfit of its shape would pass for one of the level.
            margin = 0.25 * (each.position[size.argmax()] - each.position[loud[0]])
            found.append((each, gap[each.position < each.position[loud[0]] - margin], gap[loud[-1] + 1 :]))
    return found


def _ends(gap: np.ndarray) -> tuple[float, bool]:
    """The level of the later half of some residuals, or 0 within their scatter; and whether it holds up."""
    if gap.size < 6:
        return 0.0, False
    first, last = (float(np.median(half)) for half in np.array_split(gap, 2))
    error = 1.3 * np.median(np.abs(np.diff(gap))) / math.sqrt(gap.size / 2)
    return last if abs(last) > 4 * error else 0.0, abs(last) > 0.9 * abs(first)


def _unfinished(fit: FitResult, curves: Sequence[Series]) -> Iterator[str]:
    """A record that ends while a pulse is passing, or before a step has levelled off."""
    source, stations = fit.options.source, [each for each in curves if each.axis == "t"]
    if source == "pulse" or fit.values.get("duration"):
        left = min((each.smooth(each.c)[-1] / each.smooth(each.c).max() for each in stations), default=0.0)
        where = f"at {left:.0%} of its highest value" if left > _UNFINISHED else ""
    else:
        reached = max((each.model[-1] for each in stations), default=math.inf) / fit.values.get(
            "c0", math.inf
        )
        where = f"at {reached:.0%} of the step" if source == "step" and reached < 1 - _UNFINISHED else ""
    if where:
        yield (
            f"The record ends early, {where}. The tail was not seen, so the mass and all that shapes the "
            "tail rest on the model alone, and the intervals do not cover a wrong one."
        )


def _background(
    data: Observations, options: Options, background: float, free: Sequence[str]
) -> Iterator[str]:
    if "background" in free:
        return
    if options.inflow is not None and not options.unknown_source:
        level = options.inflow[1] - background
        if abs(level[0]) > 0.1 * np.abs(level).max() and np.ptp(level) > 0.5 * np.abs(level).max():
            yield (
                f"The inflow curve starts at {options.inflow[1][0]:.4g}, but the background is fixed at "
                f"{background:g}, so the difference is taken as a step. Free the background if that is wrong."
            )
    elif options.problem is None and background == 0 and data.c.min() > 0.3 * data.c.max():
        yield (
            f"No reading is below {data.c.min():.4g}, but the background is fixed at 0. If there is a "
            "background, give --free background."
        )


def _masses(fit: FitResult) -> Iterator[str]:
    """Compare each fitted mass with the mass that its series shows."""
    data, values, ratios = fit.observations, fit._layout.local(fit.values, 1), []
    masses = fit._layout.kinds["mass"]
    for name, rows in zip(cycle(masses), group_rows(data.series).values()):
        x, t, c = data.x[rows], data.t[rows], (data.c - fit._background)[rows]
        along = x if np.ptp(t) == 0 else t if np.ptp(x) == 0 else None
        if along is None or not fit.parameters[name].free or c.max() <= 0 or np.ptp(along) == 0:
            continue
        order = np.argsort(along)
        found = np.trapezoid(np.maximum(c, 0)[order], along[order])
        if along is t:
            age = max(t[c.argmax()] - values["t0"], np.ptp(t) / t.size)
            found *= (
                max(abs(x[0] - values["x0"]), values["width"])
                / age
                * (1 + stored(values) / values["retardation"])
            )
        if found > 0:
            ratios.append(fit.parameters[name].value / values["retardation"] / found)
    # A shared mass is plausible if the samples of any one series account for it.
    ratio = (max if fit.options.mass_per_series else min)(ratios, default=0.0)
    if ratio > 10:
        yield (
            f"The fitted mass is up to {ratio:.2g} times what the samples show: the model puts nearly "
            "all of the tracer where nothing was measured. Unless that much was truly lost, the fit has "
            "no physical sense: fix the mass, or try another model."
        )
