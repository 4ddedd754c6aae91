"""Plausible sets of values, from a fit or a posterior, and the curves that they give."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.observations import Observations
from rfaded_jax.forecasting.gauges import Gauges, plan_gauges, which_series
from rfaded_jax.forecasting.population import Population, Unknown, chances, extended, known_only
from rfaded_jax.forecasting.spill import UPTAKE, Change, Spill, without_uptake
from rfaded_jax.likelihood.parts import Part
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.options import Options
from rfaded_jax.model.reaches import River, lengths_of
from rfaded_jax.prediction.forward import Forward
from rfaded_jax.prediction.points import Points
from rfaded_jax.prediction.resolution import Exact

DRAWS = 400
"""How many draws a prediction solves for, unless it is told."""

_BEYOND = 1.05  # A forecast lies beyond the data from this multiple of their distance or age on.
_ROUGH = 1e-3  # The error that a draw may have in a river, as a share of its height.
_STEP = 1e-6  # The share of an error by which finite differences carry it to another release.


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
        population: How rivers vary.
        parts: In a joint fit, the series that have one signal.
        spilled: After `released`, the test's own ensemble and the spill.
    """

    forward: Forward
    observations: Observations
    options: Options
    central: dict[str, Any]
    varied: tuple[str, ...]
    fitted_loss: np.ndarray
    draws: tuple[Draw, ...] = ()
    population: Population = field(default_factory=Population)
    spilled: tuple["Ensemble", Spill] | None = None
    parts: tuple[Part, ...] = ()

    @classmethod
    def of(cls, result: Any, central: dict[str, Any], draws: Iterable[Draw]) -> "Ensemble":
        """For a fit or a posterior."""
        layout, free = result._layout, result.free
        fitted = np.array([name in free for name in layout.kinds["decay"]])
        about = result._forward, result.observations, result.options
        parts = tuple(part for part, _ in getattr(result, "fit", result)._parts)
        return cls(*about, central, layout.kinds_of(free), fitted, tuple(draws), parts=parts)

    def series_at(self, x: ArrayLike, t: ArrayLike, series: Any) -> np.ndarray:
        """For each point, the index of the series whose values apply."""
        points, shape = Points.of(x, t)
        return which_series(self.forward, self.observations, points, series, shape)

    def of_series(self, index: int) -> "Ensemble":
        """The ensemble of one series by itself."""
        sharing = self.forward.sharing
        if not sharing.places and not sharing.parts:
            return self
        own: Any = self.parts[sharing.parts[index]] if self.parts else self
        reacts = self.forward.river is not None and sharing.further is not None and sharing.further[index]
        options = own.options
        if self.forward.river is not None:
            # Whether the decay stands for dilution depends on what is fixed or fitted of the first tracer's.
            fix = {name: value for name, value in options.fix.items() if name != "decay"}
            options = replace(options, fix=fix | {k: v for k, v in self.options.fix.items() if k == "decay"})

        def held(values: dict[str, Any]) -> dict[str, Any]:
            found = sharing.at(values, index)
            return found | ({UPTAKE: found["decay"] - sharing.at(values, 0)["decay"]} if reacts else {})

        fitted = sharing.at({"decay": 1.0 * self.fitted_loss}, 0 if reacts else index)["decay"]
        return replace(
            self,
            forward=self.forward.of_series(index),
            observations=own.observations,
            options=options,
            central=held(self.central),
            fitted_loss=np.ravel(fitted > 0),
            draws=tuple(Draw(held(values), error and held(error)) for values, error in self.draws),
            parts=(),
        )

    def gauges(self, x: ArrayLike, t: ArrayLike, series: Any, check: bool = True) -> Gauges:
        """The model, ready to be read at these points. Needs float64 on."""
        return plan_gauges(
            self.forward, self.observations, self.central, self.varied, x, t, series, check=check
        )

    def rough_gauges(self, x: ArrayLike, t: ArrayLike, series: Any, check: bool = True) -> Gauges:
        """As `gauges`; but in a river, where each level triples the cost of every draw, only to `_ROUGH`."""
        if self.forward.river is None or not check:
            return self.gauges(x, t, series, check)
        gauges = self.gauges(x, t, series, check=False)
        levels = (replace(gauges, forward=gauges.forward.at(Exact(level))) for level in (1, 2, 3))
        for coarse, fine in pairwise(levels):
            readings = fine.readings(self.central)
            if np.abs(coarse.readings(self.central) - readings).max() <= _ROUGH * np.ptp(readings):
                return coarse
        return self.gauges(x, t, series)

    def unknown(self, x: ArrayLike) -> np.ndarray:
        """Whether each place lies beyond the last reach."""
        return np.asarray(x) > (self.options.reaches or (np.inf,))[-1]

    def upstream(self, x: float) -> bool:
        """Whether the flow leads away from this place at the release."""
        x0 = self.central.get("x0")
        return x0 is not None and bool((x - x0) * np.ravel(self.central["velocity"])[0] < 0)

    @cached_property
    def beyond(self) -> "Ensemble":
        """With unknown reaches, which are drawn anew for each draw."""
        return self._extended(typical=False)

    def _extended(self, *, typical: bool) -> "Ensemble":
        if self.spilled is not None:
            # The unknown reaches are drawn first, so that every spill meets the same river.
            test, spill = self.spilled
            return test._extended(typical=typical).released(spill, typical=typical)
        unknown, each = Unknown(self.forward, self.options, self.fitted_loss, self.population), []
        centre = unknown.typical(without_uptake(self.central))
        # The draws of a fit share their values, whose passage is then worked out once.
        plain = {id(draw.values): without_uptake(draw.values) for draw in self.draws}
        known = [plain[id(draw.values)] for draw in self.draws]
        for (values, error), drawn in zip(
            self.draws, map(unknown.typical, known) if typical else unknown.drawn(known), strict=True
        ):
            padded = error and error | {
                kind: known_only(self.forward, without_uptake(error)[kind]) for kind in drawn
            }
            each.append(Draw(self._taking_up(values | drawn), padded and self._taking_up(padded)))
        # A draw's peak may be much sharper than the central one, for which the level is checked.
        forward = extended(self.forward, self.central["x0"]).at(Exact(1))
        varied = tuple(dict.fromkeys((*self.varied, *centre)))
        central = self._taking_up(self.central | centre)
        return replace(self, forward=forward, central=central, varied=varied, draws=tuple(each))

    def _taking_up(self, values: dict[str, Any]) -> dict[str, Any]:
        """Add a further tracer's uptake to the decay of all reaches. The unknown ones have its mean rate."""
        if UPTAKE not in values or self.options.reaches is None:
            return values
        times = lengths_of(self.options.reaches, self.central["x0"]) / self.central["velocity"]
        uptake = np.full(len(values["decay"]), np.average(values[UPTAKE] + 0 * times, weights=times))
        uptake[: times.size] = values[UPTAKE]
        return values | {"decay": values["decay"] + uptake, UPTAKE: uptake}

    def released(self, spill: Spill, *, typical: bool = False) -> "Ensemble":
        """For another release or flow. If `typical`, what is unknown of those is at its centre."""
        if spill == Spill():
            return self
        change = Change(spill, self.forward, self.options, self.population, self.central)
        middle, draws = np.full(Change.CHANCES, 0.5), []
        for (values, error), row in zip(self.draws, chances(len(self.draws), middle.size, 1), strict=True):
            changed = change(values, row := middle if typical else row)
            if error:
                moved = change({kind: v + _STEP * error[kind] for kind, v in values.items()}, row)
                error = {kind: (moved[kind] - v) / _STEP for kind, v in changed.items()}
            draws.append(Draw(changed, error))
        varied = tuple(
            kind for kind in dict.fromkeys((*self.varied, *change.kinds)) if kind not in change.fix
        )
        changes = {"forward": change.forward, "central": change(self.central, middle), "varied": varied}
        return replace(self, **changes, draws=tuple(draws), spilled=(self, spill))  # type: ignore[arg-type]

    def steady(self) -> "Ensemble":
        """Without the background's drift, which belongs to the day of the test."""
        if "drift" not in self.central or "drift" in self.forward.extra:
            return self
        level = {"drift": 0.0}
        draws = tuple(Draw(values | level, error and error | level) for values, error in self.draws)
        return replace(self, central=self.central | level, draws=draws)

    def as_far_as(self, x: float) -> "Ensemble":
        """Without the reaches that begin at or below `x`, which then count as unknown."""
        river = self.forward.river
        assert river is not None and self.options.reaches is not None
        count = int(np.searchsorted(river.ends[:-1], x)) + 1

        def cut(values: dict[str, Any]) -> dict[str, Any]:
            kinds = *self.forward.transport, UPTAKE
            return values | {kind: values[kind][:count] for kind in kinds if np.ndim(values.get(kind, 0.0))}

        flows, dropped = self.options.discharge, len(river.ends) - count
        return replace(
            self,
            forward=replace(self.forward, river=River(*(np.asarray(column)[:count] for column in river))),
            options=replace(
                self.options,
                reaches=self.options.reaches[:count],
                discharge=flows and flows[: len(flows) - dropped],
            ),
            central=cut(self.central),
            fitted_loss=self.fitted_loss[:count],
            draws=tuple(Draw(cut(values), error and cut(error)) for values, error in self.draws),
        )

    @property
    def central_only(self) -> "Ensemble":
        """With the most probable values as its one draw."""
        if self.spilled is None:
            return replace(self, draws=(Draw(self.central),))
        return self.spilled[0].central_only.released(self.spilled[1], typical=True)

    def curves(
        self, x: ArrayLike, t: ArrayLike, series: Any, *, check: bool = True, typical: bool = False
    ) -> np.ndarray:
        """The readings, with a row for each draw. Only those beyond the last reach see the unknown ones.

        If `typical`, these lie at the centre of their population.
        """
        points, shape = Points.of(x, t)
        unknown, curves = self.unknown(points.x), np.empty((len(self.draws), len(points.x)))
        labels = None if series is None else np.broadcast_to(np.asarray(series, str), shape).ravel()
        if unknown.any() and self.forward.sharing.matters:
            for index, rows in group_rows(self.series_at(points.x, points.t, labels)).items():
                own = self.of_series(index)
                curves[:, rows] = own.curves(
                    points.x[rows], points.t[rows], None, check=check, typical=typical
                )
            return curves.reshape(-1, *shape)
        with jax.enable_x64():
            for far, rows in group_rows(unknown).items():
                part = self if not far else self._extended(typical=True) if typical else self.beyond
                gauges = (part.rough_gauges if far and not typical else part.gauges)(
                    points.x[rows], points.t[rows], None if labels is None else labels[rows], check
                )
                curves[:, rows] = [draw.readings(gauges) for draw in part.draws]
        return curves.reshape(-1, *shape)

    def assumption(self, x: ArrayLike, t: ArrayLike | None = None) -> str | None:
        """What the model takes for granted at points that lie beyond its data, if any do."""
        if self.parts:
            texts = [self.of_series(part.first).assumption(x, t) for part in self.parts]
            return texts[0] if all(texts) else None
        test = self.central if self.spilled is None else self.spilled[0].central
        data, x0, t0 = self.observations, test.get("x0"), test.get("t0")
        if x0 is None or t0 is None or self.options.reaches is not None:
            return None
        if np.unique(data.x).size <= np.unique(data.t).size:
            far = np.abs(np.append(x, self.central["x0"]) - x0).max() > _BEYOND * np.abs(data.x - x0).max()
            where = f"beyond the last station, at x = {data.x[np.abs(data.x - x0).argmax()]:g}"
            remedy = "Rivers change from reach to reach: fit with --reaches stations to allow for that."
        else:
            far = t is not None and np.max(t) - self.central["t0"] > _BEYOND * (data.t.max() - t0)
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
