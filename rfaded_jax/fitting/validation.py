"""Forecast each station from those upstream, or each snapshot from the earlier ones, and score that."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import bdtr

from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.observations import Observations
from rfaded_jax.fitting.fit import calibrate
from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.fitting.goodness import Series, goodness_of, top_of
from rfaded_jax.fitting.search.descent import SearchOptions
from rfaded_jax.fitting.search.multistart import Progress
from rfaded_jax.forecasting.doubts import silence, trusted
from rfaded_jax.forecasting.ensemble import Ensemble
from rfaded_jax.forecasting.outlook import Forecast, Outlook, snapshot_outlook, station_outlook, typical
from rfaded_jax.forecasting.pocket_rules import interval_score, pocket_rules
from rfaded_jax.likelihood.setup import set_up
from rfaded_jax.model.errors import InputError, tails
from rfaded_jax.model.options import Options

_FEWEST = 4  # The fewest samples that a station or a snapshot must have, on average.
_FAINT = 0.1  # The side of the release whose curves are below this share of the other's is upstream.


def axis_of(data: Observations) -> str:
    """What tells the curves apart: "x" for stations, and "t" for snapshots."""
    axis = min("xt", key=lambda name: np.unique(getattr(data, name)).size)
    if not 2 <= np.unique(getattr(data, axis)).size <= len(data) / _FEWEST:
        raise InputError(
            "Validation needs curves at two or more stations, or two or more snapshots. Give more."
        )
    return axis


def cross_validate(
    data: Observations,
    options: Options,
    searching: SearchOptions,
    level: float,
    draws: int,
    progress: Progress,
) -> Forecast:
    """One fit, and one forecast, for each station or snapshot but the first."""
    axis = axis_of(data)
    # The whole request is checked before the long work.
    whole = set_up(data, options)
    if whole.parts or set(whole.forward.sharing.places) - {whole.forward.amplitude}:
        raise InputError(
            "A series cannot be forecast from others if it has values of its own, other than its mass. "
            "Validate one tracer, without --per-series."
        )
    order = data.t if axis == "t" else _downstream(data, options)
    if not (levels := np.unique(order[order > -np.inf])[1:]).size:
        raise InputError("Validation needs two or more stations downstream of the release. Give more.")
    outlooks, fits = [], []
    for number, rank in enumerate(levels, 1):

        def tell(step: str, number: int = number) -> None:
            progress(f"Forecast {number} of {len(levels)}: {step}")

        known, later = data.select(order < rank), data.select(order == rank)
        fit = calibrate(set_up(known, _as_far_as(options, known)), searching, tell)
        # Where each series has its own mass, the latest is the best guess.
        series = known.series[order[order < rank].argmax()] if options.mass_per_series else None
        for rows in group_rows(getattr(later, axis)).values():
            outlooks.append(_scored(trusted(fit, draws), later.select(rows), axis, series, level, tell))
            fits.append(fit)
    converged = all(fit.converged for fit in fits)
    forecast = Forecast(data, options.model, "fit", level, None, {}, tuple(outlooks), converged, ())
    return replace(forecast, warnings=(*_warnings(forecast, fits), *data.warnings))


def _downstream(data: Observations, options: Options) -> np.ndarray:
    """Each sample's distance from the release; minus infinity upstream, which is fitted but not forecast."""
    offset = data.x - {**options.start, **options.fix}.get("x0", 0.0)
    if options.reaches is not None:
        return np.where(offset > 0, offset, -np.inf)
    sides = [rows for rows in (offset > 0, offset < 0) if rows.any()]
    heights = [np.ptp(data.c[rows]) for rows in sides]
    upstream = sides[np.argmin(heights)] & (min(heights) < _FAINT * max(heights))
    return np.where(upstream, -np.inf, np.abs(offset))


def _as_far_as(options: Options, known: Observations) -> Options:
    """The options without the reaches and series that these data do not have."""
    ends = options.reaches and (
        *(end for end in options.reaches if end < known.x.max()),
        float(known.x.max()),
    )
    discharge = options.discharge
    if ends and discharge and options.reaches:
        first = len(discharge) - len(options.reaches)
        discharge = (*discharge[:first], *np.interp(ends, options.reaches, discharge[first:]).tolist())

    def applies(name: str) -> bool:
        _, label, reach = options.asked[name]
        return reach <= len(ends or ()) if reach else label in (None, *known.series)

    fix, start = ({n: v for n, v in given.items() if applies(n)} for given in (options.fix, options.start))
    free = tuple(filter(applies, options.free))
    return replace(options, reaches=ends, discharge=discharge, fix=fix, start=start, free=free)


def measure(curve: Observations, axis: str, background: float) -> tuple[dict[str, float], float | None]:
    """A curve's peak. Or, for a front, when it passes half of its height; and that level."""
    along = curve.t if axis == "x" else curve.x
    position, c = along[order := np.argsort(along)], curve.c[order] - background
    # Scatter alone has differences of twice its variance.
    if axis == "x" and (c.size < 3 or np.mean(np.diff(c) ** 2) >= 1.3 * c.var()):
        return {}, None
    smooth = Series("", "t", position, c, c).smooth(c)
    if 0 < smooth.argmax() < c.size - 1 and max(smooth[0], smooth[-1]) < 0.8 * smooth.max():
        place, height = top_of(position, smooth)
        name = "peak_time" if axis == "x" else "peak_place"
        return {"peak_concentration": height + background, name: place}, None
    if axis == "x" and (passed := np.argmax(smooth > smooth.max() / 2)):
        half, pair = float(smooth.max() / 2), slice(passed - 1, passed + 1)
        return {"arrival_time": float(np.interp(half, smooth[pair], position[pair]))}, half + background
    return {}, None


def against_rules(ensemble: Ensemble, outlook: Outlook, level: float) -> dict[str, dict[str, float]]:
    """The interval scores of a pulse's peak, and those of the pocket rules from the last peak upstream."""
    known, values = ensemble.observations, ensemble.central
    if "peak_time" not in outlook.measured or "x0" not in values or ensemble.options.source != "pulse":
        return {}
    origins = {"peak_concentration": values["background"], "peak_time": values["t0"]}
    shares = (known.x - values["x0"]) / (outlook.x[0] - values["x0"])
    for share in np.unique(shares[(shares > 0) & (shares < 1)])[::-1]:
        above = measure(known.select(shares == share), "x", values["background"])[0]
        if all(one.get(n, zero) > zero for n, zero in origins.items() for one in (above, outlook.measured)):
            break
    else:
        return {}
    height, time = (above[name] - zero for name, zero in origins.items())
    rules, scores = pocket_rules(time, height, 1 / share, level), {}
    for name, zero in origins.items():
        (lower, upper), measured = outlook.answers[name].interval, outlook.measured[name] - zero
        intervals = {"forecast": (lower - zero, upper - zero), "rule": rules[name]}
        scores[name] = {whose: interval_score(ends, measured, level) for whose, ends in intervals.items()}
    return scores


def _scored(
    ensemble: Ensemble, later: Observations, axis: str, series: str | None, level: float, tell: Progress
) -> Outlook:
    """The forecast for one station or snapshot, with what was `later` measured there."""
    background = ensemble.central["background"]
    measured, threshold = measure(later, axis, background)
    c = later.c[np.lexsort((later.t, later.x))]
    if axis == "x":
        x, cover = float(later.x[0]), (later.t.min(), later.t.max())
        outlook = station_outlook(ensemble, x, None, series, threshold, None, level, tell, cover)
    else:
        outlook = snapshot_outlook(ensemble, later.x, float(later.t[0]), series, level)
    lower, upper = np.quantile(ensemble.curves(later.x, later.t, series), tails(level), axis=0)
    middle = typical(ensemble, later.x, later.t, series)
    scatter = max(np.median(np.abs(np.diff(c, 2))) if c.size > 2 else 0.0, 0.005 * np.ptp(c))
    inside = (later.at_least | (later.c >= lower - scatter)) & (later.censored | (later.c <= upper + scatter))
    measured["in_band"] = float(inside.mean())
    if (nse := goodness_of(later, middle, background).nse) is not None:
        measured["nse"] = nse
    outlook = replace(outlook, measured=measured)
    return replace(outlook, interval_scores=against_rules(ensemble, outlook, level))


def _warnings(forecast: Forecast, fits: list[FitResult]) -> Iterator[str]:
    pairs = list(zip(forecast.series, fits, strict=True))
    if stalled := [outlook.label for outlook, fit in pairs if not fit.converged]:
        yield f"The fit behind the forecast did not converge for {', '.join(stalled)}."
    yield from dict.fromkeys(text for fit in fits for text in silence(fit))
    held, count = np.sum([(0, 0), *forecast.score.values()], axis=0)
    if bdtr(held, count, forecast.level) < 0.01:
        constant = fits[0].options.reaches is None and forecast.series[0].axis == "t"
        yield (
            f"Only {held} of {count} intervals hold what was measured: do not trust this model's forecasts."
            + " It assumes that the river does not change; --reaches stations allows for that." * constant
        )
    if missed := [outlook.label for outlook, fit in pairs if fit.goodness.misses]:
        yield f"The model misses the data that it was fitted to, before {', '.join(missed)}."
