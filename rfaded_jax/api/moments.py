"""The verb `moments`, and its result. Nothing here imports JAX."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from rfaded_jax.api.presentable import Presentable
from rfaded_jax.data.moments import result
from rfaded_jax.data.moments.analysis import analyse
from rfaded_jax.data.moments.stations import read_stations
from rfaded_jax.report.figures.moments import moments_figure
from rfaded_jax.report.saved.moments import MOMENT_FILES, moments_record, moments_tables
from rfaded_jax.report.tables import Columns
from rfaded_jax.report.text.moments import moments_document

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Moments(result.Moments, Presentable):
    """What breakthrough curves say without a model. Print it for the report.

    Attributes:
        observations: The data, as read. A curve without a distance is at x = 0.
        series: The `CurveMoments` of each curve, in the order of the data.
        reaches: The `ReachMoments` from each station to the next.
        units: The unit of each number, by name. None if it is not known. With several tracers, those that
            differ also stand under names such as "area[tracer=NH4]".
        options: The keywords of `moments` that describe the test, by name.
        warnings: What to know before using the numbers, in plain words.
    """

    _FILES = ("report.txt", "moments.png", *MOMENT_FILES)
    _document = moments_document

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON, as `--json` prints it."""
        return moments_record(self)

    def plot(self, target: Any = None) -> "Figure":
        """Draw each curve with its background and tail, in the matplotlib figure `target` or a new one."""
        return moments_figure(self, target)

    def _tables(self) -> dict[str, Columns]:
        return moments_tables(self)

    def _figures(self) -> dict[str, Any]:
        return {"moments.png": self.plot}


def moments(
    data: Any,
    *,
    injected: float | str | Sequence[float | str | None] | None = None,
    injection_rate: float | str | Sequence[float | str | None] | None = None,
    discharge: float | str | None = None,
    duration: float | None = None,
    background: float | Sequence[float | None] | None = None,
    **reading: Any,
) -> Moments:
    """Find each curve's background, travel times, area, mean and variance, and what they imply.

    No model is fitted, and no distance is needed. An amount may have a unit, as in "100 kg". A bare
    number is in the data's own units: for mg/L and s, those are mg, mg/s and L/s.

    With several tracers, `injected`, `injection_rate` and `background` are lists, with None for what is not
    known. The first tracer gives the discharge, and each other one an uptake length beside it.

    Args:
        data: `Observations`, a file, or anything else that `read_observations` reads.
        injected: The mass of tracer. It gives the discharge, as mass / area.
        injection_rate: In its place, the mass per time of a steady injection. The discharge is then
            rate / plateau.
        discharge: The discharge, if it is known otherwise. With either of those it gives the recovery.
        duration: How long the injection lasted, in the unit of t. The velocity and dispersion allow for it.
        background: A steady background. By default it comes from the readings, and may drift.
        **reading: The options of `read_observations`, such as `x`, `release` or `window`.

    Raises:
        InputError: For bad input, or if no series holds a curve.

    Examples:
        >>> slug = {"t (s)": range(0, 100, 10), "c (mg/L)": [5, 5, 5, 25, 45, 25, 5, 5, 5, 5]}
        >>> curve = rf.moments(slug, injected="2 kg").series[0]
        >>> [round(curve.values[name], 1) for name in ("area", "mean_time", "discharge")]
        [800.0, 40.0, 2.5]
    """
    amounts = {"injected": injected, "injection_rate": injection_rate, "discharge": discharge}
    test = amounts | {"duration": duration, "background": background}
    return Moments._of(analyse(read_stations(data, **reading), test, windowed=bool(reading.get("window"))))
