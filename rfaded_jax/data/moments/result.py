"""What `moments` finds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rfaded_jax.data.observations import Observations

QUANTITIES = (
    *("background", "drift", "arrival_time", "peak_time", "peak_concentration", "plateau"),
    *("time_10", "time_50", "time_90", "area", "tail_fraction", "mean_time", "variance"),
    *("velocity", "dispersion", "discharge", "recovery", "uptake_length"),
)
"""The names of a curve's numbers, in the order of the report."""

OF_A_TRACER = ("background", "drift", "peak_concentration", "plateau", "area")
"""Those whose unit holds that of the concentration."""

OF_A_REACH = ("velocity", "dispersion")
OF_A_REACTIVE_REACH = (*OF_A_REACH, "uptake_length")


@dataclass(frozen=True)
class CurveMoments:
    """The numbers of one breakthrough curve.

    Attributes:
        label: Its series.
        x: Its distance, or None if that is not known.
        shape: "pulse", "step" (it stays on a plateau), "unfinished" (the record ends before either
            shows) or "none" (nothing rises out of the noise).
        values: Each number by name, such as "area". None for one that the curve does not give.
        stderr: Their standard errors.
        start: The time of the first reading that is counted. The background is that at this time.
        end: That of the last.
        tail_time: The time in which the extrapolated tail falls by a factor of e.
        tracer: The label of its tracer, if there are several.
    """

    label: str
    x: float | None
    shape: str
    values: Mapping[str, float | None]
    stderr: Mapping[str, float | None]
    start: float | None = None
    end: float | None = None
    tail_time: float | None = None
    tracer: str | None = None


@dataclass(frozen=True)
class ReachMoments:
    """The velocity and dispersion between two stations, which need no time of release.

    Attributes:
        upstream: The label of one station.
        downstream: That of the next.
        values: "velocity" and "dispersion". None if the mean time, or the variance, does not grow.
            A reactive tracer has "uptake_length" too.
        stderr: Their standard errors.
    """

    upstream: str
    downstream: str
    values: Mapping[str, float | None]
    stderr: Mapping[str, float | None]


@dataclass(frozen=True, eq=False, repr=False)
class Moments:
    """The numbers of all curves. The class of this name in `api` describes them."""

    observations: Observations
    series: tuple[CurveMoments, ...]
    reaches: tuple[ReachMoments, ...]
    units: Mapping[str, str | None]
    options: Mapping[str, Any]
    warnings: tuple[str, ...]

    def _unit(self, name: str, part: CurveMoments | ReachMoments) -> str | None:
        """The unit of one number of a curve or a reach."""
        return self.units.get(f"{name}[tracer={getattr(part, 'tracer', None)}]", self.units[name])
