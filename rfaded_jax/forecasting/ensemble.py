"""Plausible sets of values, from a fit or a posterior, and the curves that they give."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.observations import Observations
from rfaded_jax.forecasting.gauges import Gauges, plan_gauges
from rfaded_jax.forecasting.population import extended, known_only, with_unknown_reaches
from rfaded_jax.model.errors import InputError, require_choice
from rfaded_jax.model.experiment import SOURCE_PARAMETERS, Experiment
from rfaded_jax.model.options import Options
from rfaded_jax.model.parameters import PARAMETERS, check_number
from rfaded_jax.prediction.forward import Forward
from rfaded_jax.prediction.points import Points
from rfaded_jax.prediction.resolution import Exact

DRAWS = 400
"""How many draws a prediction solves for, unless it is told."""

_BEYOND = 1.05  # Times the distance or the age that the data reach.


class Draw(NamedTuple):
    """Every parameter by kind; and, in a draw from a fit, their errors, which act to first order."""

    values: dict[str, Any]
    error: dict[str, Any] | None = None

    def readings(self, gauges: Gauges, at: Points | None = None) -> np.ndarray:
        """The readings, or an error if they overflow."""
        readings = gauges.readings(self.values, self.error, at)
        if not np.isfinite(readings).all():
            raise InputError(
                "For some draws the solution is not finite here; a strong delayed memory can make it "
                "overflow. Ask for earlier times."
            )
        return readings


@dataclass(frozen=True, eq=False)
class Ensemble:
    """A calibrated model with draws of its parameters.

    Attributes:
        forward: The model.
        observations, options: What it was calibrated on.
        central: The most probable values.
        varied: The kinds that differ among the draws.
        fitted_loss: For each reach, whether its `decay` was fitted.
        draws: The draws.
    """

    forward: Forward
    observations: Observations
    options: Options
    central: dict[str, Any]
    varied: tuple[str, ...]
    fitted_loss: np.ndarray
    draws: tuple[Draw, ...] = ()

    @classmethod
    def of(cls, result: Any, central: dict[str, Any], draws: Iterable[Draw]) -> "Ensemble":
        """For a fit or a posterior."""
        layout, free = result._layout, result.free
        fitted = np.array([name in free for name in layout.kinds["decay"]])
        about = result._forward, result.observations, result.options
        return cls(*about, central, layout.kinds_of(free), fitted, tuple(draws))

    def gauges(self, x: ArrayLike, t: ArrayLike, series: Any, check: bool = True) -> Gauges:
        """The model, ready to be read at these points. Needs float64 on."""
        return plan_gauges(
            self.forward, self.observations, self.central, self.varied, x, t, series, check=check
        )

    def unknown(self, x: ArrayLike) -> np.ndarray:
        """Whether each place lies beyond the last reach."""
        return np.asarray(x) > (self.options.reaches or (np.inf,))[-1]

    @cached_property
    def beyond(self) -> "Ensemble":
        """With unknown reaches, which are drawn anew for each draw."""
        return self._extended(np.random.default_rng(0))

    def _extended(self, random: np.random.Generator | None) -> "Ensemble":
        known = self.forward, self.options, self.fitted_loss
        centre = with_unknown_reaches(*known, self.central, None)
        draws = []
        for values, error in self.draws:
            drawn = with_unknown_reaches(*known, values, random)
            draws.append(
                Draw(
                    values | drawn,
                    error and error | {kind: known_only(self.forward, error[kind]) for kind in drawn},
                )
            )
        # A draw's peak may be much sharper than the central one, for which the level is checked.
        forward = extended(self.forward, self.central["x0"]).at(Exact(1))
        varied = tuple(dict.fromkeys((*self.varied, *centre)))
        return replace(
            self, forward=forward, central=self.central | centre, varied=varied, draws=tuple(draws)
        )

    def released(self, fix: Mapping[str, float] | None, factor: float = 1.0) -> "Ensemble":
        """For another release, `factor` times as large. A `mass` makes it a pulse, and `c0` a step."""
        fix, template = dict(fix or {}), self.forward.template
        if not fix and factor == 1:
            return self
        if not isinstance(template, Experiment):
            raise InputError("A Problem states its own release. Change the Problem, and use predict.")
        source = "pulse" if "mass" in fix else template.source
        source = "step" if "c0" in fix and source == "pulse" and "mass" not in fix else source
        for name, value in fix.items():
            require_choice("parameter of the release", name, SOURCE_PARAMETERS[source])
            check_number(name, value)
        amplitude, forward = SOURCE_PARAMETERS[source][0], self.forward
        if source != template.source:
            forward = replace(forward, template=replace(template, source=source, inflow=None))
            fix = {name: PARAMETERS[name].default for name in ("width", "duration")} | fix
        forward = replace(forward, amplitude=amplitude)

        def changed(values: dict[str, Any], given: Mapping[str, float]) -> dict[str, Any]:
            values = {**values, **given}
            return values | {amplitude: factor * values[amplitude]}

        given, certain = {name: float(value) for name, value in fix.items()}, dict.fromkeys(fix, 0.0)
        draws = tuple(
            Draw(changed(d.values, given), d.error and changed(d.error, certain)) for d in self.draws
        )
        varied = tuple(name for name in self.varied if name not in fix)
        return replace(
            self, forward=forward, central=changed(self.central, given), varied=varied, draws=draws
        )

    def curves(
        self, x: ArrayLike, t: ArrayLike, series: Any, *, check: bool = True, typical: bool = False
    ) -> np.ndarray:
        """The readings, with a row for each draw. Only those beyond the last reach see the unknown ones.

        If `typical`, these lie at the centre of their population.
        """
        points, shape = Points.of(x, t)
        unknown, curves = self.unknown(points.x), np.empty((len(self.draws), len(points.x)))
        labels = None if series is None else np.broadcast_to(np.asarray(series, str), shape).ravel()
        with jax.enable_x64():
            for far, rows in group_rows(unknown).items():
                part = self if not far else self._extended(None) if typical else self.beyond
                gauges = part.gauges(
                    points.x[rows], points.t[rows], None if labels is None else labels[rows], check
                )
                curves[:, rows] = [draw.readings(gauges) for draw in part.draws]
        return curves.reshape(-1, *shape)

    def assumption(self, x: ArrayLike, t: ArrayLike | None = None) -> str | None:
        """What the model takes for granted at points that lie beyond its data, if any do."""
        data, x0, t0 = self.observations, self.central.get("x0"), self.central.get("t0")
        if x0 is None or t0 is None or self.options.reaches is not None:
            return None
        if np.unique(data.x).size <= np.unique(data.t).size:
            far = np.abs(np.asarray(x) - x0).max() > _BEYOND * np.abs(data.x - x0).max()
            where = f"beyond the last station, at x = {data.x[np.abs(data.x - x0).argmax()]:g}"
            remedy = "Rivers change from reach to reach: fit with --reaches stations to allow for that."
        else:
            far = t is not None and np.max(t) - t0 > _BEYOND * (data.t.max() - t0)
            where = f"after the last snapshot, at t = {data.t.max():g}"
            remedy = "validate shows how that has served so far."
        return (
            f"This forecast lies {where}. It assumes that the coefficients stay as they were fitted, and its "
            f"intervals hold only if they do. {remedy}"
            if far
            else None
        )

    def caution(self, x: ArrayLike, t: ArrayLike | None = None) -> None:
        """Warn of the `assumption`."""
        if text := self.assumption(x, t):
            warnings.warn(text, stacklevel=3)
