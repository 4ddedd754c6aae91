"""How closely a curve follows the data, whatever the noise model."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.observations import Observations

SYSTEMATIC = 0.02  # Efficiency that a series may lose to a misfit that is no scatter.
_LEAST_EFFICIENCY = 0.8
_CLOSE = 0.99
_PEAK = 0.2
_TAIL = 0.03


@dataclass(frozen=True)
class Goodness:
    """The goodness of fit of all the data, or of one series. Limits, such as non-detects, are left out.

    Attributes:
        nse: The Nash-Sutcliffe efficiency: 1 is a perfect fit, and 0 is no better than the mean. Of several
            tracers, the lowest.
        rmse: The root mean square of model minus data. Of several tracers, the first one's.
        peak_height_error: The model's peak less the measured one, as a share of that above the background.
            Of all the data, this and the next two are the largest in size. None where there is no peak.
        peak_time_error: How much later the model's peak passes a station.
        peak_place_error: How much further the model's peak lies in a snapshot.
        misses: Whether the curve is off by more than the data scatter, and by enough to matter.
        series: The same for each series, by label.
    """

    nse: float | None
    rmse: float
    peak_height_error: float | None = None
    peak_time_error: float | None = None
    peak_place_error: float | None = None
    misses: bool = False
    series: dict[str, "Goodness"] = field(default_factory=dict)


class Series(NamedTuple):
    """The measured values of one series in their order, and the model's, both less the background.

    `axis` is "t" for a station, "x" for a snapshot, and None for scattered samples.
    """

    label: str
    axis: str | None
    position: np.ndarray
    c: np.ndarray
    model: np.ndarray

    @property
    def scatter(self) -> float:
        """The sum of squares that the residuals would have if neighbours had nothing in common."""
        return float(np.sum(np.diff(self.model - self.c) ** 2) / 2 * self.c.size / max(self.c.size - 1, 1))

    @property
    def has_signal(self) -> bool:
        """Whether the values form a curve that stands clear of their scatter."""
        return self.axis is not None and self.c.size >= 6 and self.c.size * self.c.var() > 4 * self.scatter

    def smooth(self, values: np.ndarray) -> np.ndarray:
        """A running mean over a sixth of the peak's width, so that a logger's noise makes no peak."""
        width = np.count_nonzero(self.model > self.model.max() / 2) // 12 * 2 + 1
        return np.convolve(np.pad(values, width // 2, "edge"), np.ones(width) / width, "valid")

    @property
    def has_peak(self) -> bool:
        """Whether the measured curve rises and falls again."""
        c = self.smooth(self.c)
        return self.has_signal and c.max() > 0 and max(c[0], c[-1]) < 0.8 * c.max()

    def missed_tail(self, side: int) -> float:
        """The share of the measured area that lies in the tail after (1) or before (-1) the model's peak.

        That tail is where the model has fallen below a tenth of its peak. The share is 0 unless most
        samples there lie well above the model, and clear of their scatter.
        """
        beyond = side * (np.arange(self.c.size) - self.model.argmax()) > 0
        tail = beyond & (self.model < 0.1 * self.model.max())
        if not self.has_peak or tail.sum() < 4:
            return 0.0
        widths, gap = np.gradient(self.position), (self.c - self.model)[tail]
        missed, noise = gap @ widths[tail], np.median(np.abs(np.diff(gap))) * np.linalg.norm(widths[tail])
        clear = missed > max(4 * noise, 0.3 * self.model[tail] @ widths[tail])
        return float(missed / (np.abs(self.c) @ widths)) if clear else 0.0


def series_of(data: Observations, fitted: np.ndarray, background: float | np.ndarray) -> Iterator[Series]:
    """Each series that holds a measured value."""
    c, model, measured = data.c - background, fitted - background, data._measured
    for label, rows in group_rows(data.series).items():
        if (rows := rows[measured[rows]]).size:
            x, t = data.x[rows], data.t[rows]
            axis = "t" if np.ptp(x) == 0 < np.ptp(t) else "x" if np.ptp(t) == 0 < np.ptp(x) else None
            rows = rows[np.lexsort((t, x))]
            position = getattr(data, axis or "t")[rows]
            yield Series(label, axis, position, c[rows], model[rows])


def goodness_of(data: Observations, fitted: np.ndarray, background: float | np.ndarray) -> Goodness:
    """The goodness of fit of the model values `fitted`."""
    each = {series.label: _of_series(series) for series in series_of(data, fitted, background)}
    nse, rmse = _efficiency(data.c[data._measured], fitted[data._measured])
    if tracers := list(by_tracer(data, each).values()):
        nse, rmse = min((one.nse for one in tracers if one.nse is not None), default=None), tracers[0].rmse
    peaks = [
        max(
            (getattr(one, name) for one in each.values() if getattr(one, name) is not None),
            key=abs,
            default=None,
        )
        for name in ("peak_height_error", "peak_time_error", "peak_place_error")
    ]
    misses = (nse is not None and nse < _LEAST_EFFICIENCY) or any(one.misses for one in each.values())
    return Goodness(nse, rmse, peaks[0], peaks[1], peaks[2], misses, each)


def by_tracer(data: Observations, each: Mapping[str, Goodness]) -> dict[str, Goodness]:
    """Each tracer's efficiency and root mean square, from those of its series. Empty for one tracer."""
    found = {}
    for tracer, rows in data._tracer_rows().items():
        if (rows := rows[data._measured[rows]]).size:
            squares = (
                each[label].rmse ** 2 * own.size for label, own in group_rows(data.series[rows]).items()
            )
            square, c = sum(squares) / rows.size, data.c[rows]
            found[tracer] = Goodness(1 - square / float(c.var()) if np.ptp(c) else None, math.sqrt(square))
    return found


def missed_part(goodness: Goodness) -> str:
    """What a curve that `misses` does miss: not "the data", where it follows nearly all of them."""
    if (goodness.nse or 0.0) < _CLOSE:
        return "the data"
    each = [one for one in goodness.series.values() if one.misses]
    if any((one.nse or 0.0) < 1 - SYSTEMATIC for one in each):
        return "a series"
    return "the peak" if any(abs(one.peak_height_error or 0.0) > _PEAK for one in each) else "the tail"


def _efficiency(c: np.ndarray, model: np.ndarray) -> tuple[float | None, float]:
    square = float(np.mean((model - c) ** 2))
    return 1 - square / float(c.var()) if np.ptp(c) else None, math.sqrt(square)


def _of_series(series: Series) -> Goodness:
    nse, rmse = _efficiency(series.c, series.model)
    systematic = rmse**2 - 2 * series.scatter / series.c.size
    misses = series.has_signal and bool(systematic > SYSTEMATIC * series.c.var())
    if not series.has_peak:
        return Goodness(nse, rmse, misses=misses)
    (place, height), (own_place, own_height) = (top_of(series.position, series.smooth(v)) for v in series[3:])
    error, shift = own_height / height - 1, own_place - place
    misses = misses or abs(error) > _PEAK or max(map(series.missed_tail, (1, -1))) > _TAIL
    late, far = (shift, None) if series.axis == "t" else (None, shift)
    return Goodness(nse, rmse, error, late, far, misses)


def top_of(position: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    """The middle of the top tenth of a curve, which noise moves less than its highest sample; and that."""
    weights = np.maximum(values - values.max() + 0.1 * np.ptp(values), 0.0) * np.gradient(position) + 1e-300
    return float(np.average(position, weights=weights)), float(values.max())
