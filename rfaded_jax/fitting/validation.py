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
from rfaded_jax.forecasting.outlook import Forecast, Outlook, snapshot_outlook, station_outlook, typical
from rfaded_jax.likelihood.setup import set_up
from rfaded_jax.model.errors import InputError, tails
from rfaded_jax.model.layout import parse
from rfaded_jax.model.options import Options

_FEWEST = 4  # Samples in a station or a snapshot, on average.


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
    set_up(data, options)
    x0 = {**options.start, **options.fix}.get("x0", 0.0)
    order = np.abs(data.x - x0) if axis == "x" else data.t
    outlooks, fits = [], []
    for number, rank in enumerate(levels := np.unique(order)[1:], 1):

        def tell(step: str, number: int = number) -> None:
            progress(f"Forecast {number} of {len(levels)}: {step}")

        known, later = data.select(order < rank), data.select(order == rank)
        fit = calibrate(set_up(known, _as_far_as(options, known)), searching, tell)
        # Where each series has its own mass, the latest is the best guess.
        series = known.series[order[order < rank].argmax()] if options.mass_per_series else None
        for rows in group_rows(getattr(later, axis)).values():
            outlooks.append(_scored(fit, later.select(rows), axis, series, level, draws, tell))
            fits.append(fit)
    converged = all(fit.converged for fit in fits)
    forecast = Forecast(data, options.model, "fit", level, None, {}, tuple(outlooks), converged, ())
    return replace(forecast, warnings=(*_warnings(forecast, fits), *data.warnings))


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
        _, label, reach = parse(name)
        return reach <= len(ends or ()) if reach else label in (None, *known.series)

    fix, start = ({n: v for n, v in given.items() if applies(n)} for given in (options.fix, options.start))
    free = tuple(filter(applies, options.free))
    return replace(options, reaches=ends, discharge=discharge, fix=fix, start=start, free=free)


def _scored(
    fit: FitResult,
    later: Observations,
    axis: str,
    series: str | None,
    level: float,
    draws: int,
    tell: Progress,
) -> Outlook:
    ensemble, background = fit._ensemble(draws), fit.values["background"]
    along = later.t if axis == "x" else later.x
    position, c = along[order := np.argsort(along)], later.c[order]
    curve, measured = Series("", "t", position, c - background, c - background), {}
    smooth, threshold = curve.smooth(curve.c), None
    if 0 < smooth.argmax() < c.size - 1 and max(smooth[0], smooth[-1]) < 0.8 * smooth.max():
        place, height = top_of(position, smooth)
        measured = {
            "peak_concentration": height + background,
            "peak_time" if axis == "x" else "peak_place": place,
        }
    elif axis == "x" and (passed := np.argmax(smooth > smooth.max() / 2)):
        # A front has no peak, and is timed at half of its height.
        threshold, pair = float(smooth.max() / 2 + background), slice(passed - 1, passed + 1)
        measured = {"arrival_time": float(np.interp(smooth.max() / 2, smooth[pair], position[pair]))}
    if axis == "x":
        outlook = station_outlook(
            ensemble,
            float(later.x[0]),
            None,
            series,
            threshold,
            None,
            level,
            tell,
            (position[0], position[-1]),
        )
    else:
        outlook = snapshot_outlook(ensemble, later.x, float(later.t[0]), series, level)
    lower, upper = np.quantile(ensemble.curves(later.x, later.t, series), tails(level), axis=0)
    middle = typical(ensemble, later.x, later.t, series)
    scatter = max(np.median(np.abs(np.diff(c, 2))) if c.size > 2 else 0.0, 0.005 * np.ptp(c))
    inside = (later.c >= lower - scatter) & (later.censored | (later.c <= upper + scatter))
    measured["in_band"] = float(inside.mean())
    if (nse := goodness_of(later, middle, background).nse) is not None:
        measured["nse"] = nse
    return replace(outlook, measured=measured)


def _warnings(forecast: Forecast, fits: list[FitResult]) -> Iterator[str]:
    pairs = list(zip(forecast.series, fits, strict=True))
    if stalled := [outlook.label for outlook, fit in pairs if not fit.converged]:
        yield f"The fit behind the forecast did not converge for {', '.join(stalled)}."
    held, count = np.sum([(0, 0), *forecast.score.values()], axis=0)
    if bdtr(held, count, forecast.level) < 0.01:
        constant = fits[0].options.reaches is None and forecast.series[0].axis == "t"
        yield (
            f"Only {held} of {count} intervals hold what was measured: do not trust this model's forecasts."
            + " It assumes that the river does not change; --reaches stations allows for that." * constant
        )
    if missed := [outlook.label for outlook, fit in pairs if fit.goodness.misses]:
        yield f"The model misses the data that it was fitted to, before {', '.join(missed)}."
