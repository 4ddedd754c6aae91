"""From parameters to readings: the model that fitting, sampling and forecasting share."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from rfaded_jax.model.errors import InputError
from rfaded_jax.model.experiment import SOURCE_PARAMETERS, Experiment, amplitude_of
from rfaded_jax.model.field import Field, value_at, waves_of
from rfaded_jax.model.grid import Grid
from rfaded_jax.model.layout import Layout, Values
from rfaded_jax.model.options import Options
from rfaded_jax.model.params import Params, Terms, params_of
from rfaded_jax.model.problem import Problem
from rfaded_jax.model.reaches import River
from rfaded_jax.model.tracing import Numbers, Scalar, as_arrays, is_exactly
from rfaded_jax.model.zones import with_retardation
from rfaded_jax.prediction.meshing import choose_mesh
from rfaded_jax.prediction.methods import Setting
from rfaded_jax.prediction.points import Points, capacity
from rfaded_jax.prediction.predict import evaluate, read_reaches
from rfaded_jax.prediction.resolution import Exact, Mesh, Resolution
from rfaded_jax.solvers.exact.solution import shares_modes
from rfaded_jax.solvers.paper.growth import growth_warnings


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Forward:
    """reading = amplitude * signal + background + drift * t, where only the signal is costly.

    Attributes:
        template: The experiment, whose numbers are replaced; a Problem; or a function that makes one.
        bin_width, cumulative: The kind of reading.
        resolution: The method, and how finely it computes.
        transport: The fields of `Params` that are present.
        amplitude: The parameter that scales the signal, if any. It may have an entry for each series.
        extra: The user's own parameters, which `template` takes.
        river: The reaches, or None.
        fields, vary: The unknown functions by name, and those of them that are coefficients.
    """

    template: Setting | Callable[..., Any]
    bin_width: Scalar | None
    resolution: Resolution
    cumulative: bool = field(metadata={"static": True})
    transport: tuple[str, ...] = field(metadata={"static": True})
    amplitude: str | None = field(metadata={"static": True})
    extra: tuple[str, ...] = field(metadata={"static": True})
    river: River | None = None
    fields: tuple[tuple[str, Field], ...] = field(default=(), metadata={"static": True})
    vary: tuple[str, ...] = field(default=(), metadata={"static": True})

    @classmethod
    def of(cls, options: Options, layout: Layout, resolution: Resolution | None = None) -> "Forward":
        """The model that `options` describe, for the parameters in `layout`."""
        template, ends = options.problem or options.experiment, options.reaches
        return cls(
            template=template,
            bin_width=None if options.bin_width is None else np.asarray(options.bin_width, float),
            resolution=as_arrays(resolution or Exact()),
            cumulative=options.cumulative,
            transport=layout.kinds_of(name for name in layout if layout[name].row.role == "transport"),
            amplitude=amplitude_of(template) if isinstance(template, Experiment) else None,
            extra=tuple(options.extra),
            river=None if ends is None else River.of(ends, options.fix.get("x0", 0.0), options.discharge),
            fields=tuple(options.fields.items()),
            vary=tuple(options.vary),
        )

    def at(self, resolution: Resolution) -> "Forward":
        """The same model at another resolution."""
        return replace(self, resolution=as_arrays(resolution))

    def shapes_signal(self, name: str) -> bool:
        """Whether the signal depends on the parameter `name`."""
        if name in (*self.transport, *self.extra, *(waves_of(each) for each, _ in self.fields)):
            return True
        if not isinstance(self.template, Experiment):
            return False
        if name == "background":
            return self.template.source == "inflow"
        return name in SOURCE_PARAMETERS[self.template.source][1:]

    def drifted(self, values: Values, t: Any) -> Any:
        """What the background has gained since t = 0. A user's own parameter may be called `drift` too."""
        return values["drift"] * t if "drift" in values and "drift" not in self.extra else 0.0

    def each_reach(self, values: Values) -> list[dict[str, Scalar]]:
        """The transport parameters in each reach. Without reaches there is one."""
        transport = with_retardation({kind: values[kind] for kind in self.transport})
        count = 1 if self.river is None else len(self.river.ends)
        return [{kind: v[j] if np.ndim(v) else v for kind, v in transport.items()} for j in range(count)]

    def completed(self, values: Values) -> dict[str, Scalar]:
        """The values, with a `retardation` that follows from a `total_retardation` brought up to date."""
        return {**values, **with_retardation({kind: values[kind] for kind in self.transport})}

    def terms(self, values: Values) -> Terms:
        """The terms that may be present, where a parameter that is free to vary is NaN."""
        return Terms.among({kind: values[kind] for kind in self.transport})

    def varied(self, values: Values) -> Params:
        """The transport parameters, with a function for each that varies."""
        functions = {name: partial(_steady, self._function(name, values), values[name]) for name in self.vary}
        return params_of({kind: values[kind] for kind in self.transport} | functions)

    def _function(self, name: str, values: Values) -> Callable[[Any], Any]:
        return partial(value_at, dict(self.fields)[name], values[waves_of(name)])

    def parts(self, values: Values) -> tuple[Setting, Params]:
        """The setting, with an amplitude of one, and the transport parameters of all reaches."""
        params, template = self.varied(values), self.template
        functions = {name: self._function(name, values) for name, _ in self._even.fields}
        if isinstance(template, Experiment):
            own = {
                name: values[name] for name in SOURCE_PARAMETERS[template.source] if self.shapes_signal(name)
            }
            if "source" in functions and template.inflow is not None:
                own["inflow"] = (
                    template.inflow[0],
                    values["background"] + functions["source"](template.inflow[0]),
                )
            return replace(template, **own), params
        if not isinstance(template, Problem):
            template = template(params, **{name: values[name] for name in self.extra}, **functions)
            if isinstance(template, tuple) and len(template) == 2 and isinstance(template[1], Params):
                template, params = template
            if not isinstance(template, Problem):
                raise InputError(
                    f"`problem` returned a {type(template).__name__}. "
                    "Make it return a Problem, or a Problem and the Params to solve it with."
                )
        return template, params

    def growth_warnings(self, values: Values, latest: float) -> list[str]:
        """Whether the delay equation has growing modes, in the first reach that has any."""
        setting = self.parts(values)[0]
        return [
            text
            for one in self.each_reach(values)
            for text in growth_warnings(setting, params_of(one), latest)
        ][:1]

    def mesh(self, values: Values, points: Points, grid: Grid | None = None) -> Mesh:
        """A first mesh for these concrete values and points."""
        return choose_mesh(*self._even.parts(values), points, self.bin_width, grid)

    @property
    def _even(self) -> "Forward":
        """The same model with each coefficient that varies at its level."""
        return replace(self, fields=tuple(each for each in self.fields if each[0] not in self.vary), vary=())

    def blocks(self, points: Points, values: Values) -> list[Points]:
        """The points in shapes that do not depend on their number, so that one compilation serves all.

        In `values`, a parameter that is free to vary is NaN.
        """
        count, size = len(points.x), self._block(points, values)
        if size is None or (self.river is not None and np.ptp(points.x)):
            return [self.at_once(points, values)]
        blocks = points.blocks(size if count <= 256 * size else 32 * size)
        return blocks if self.river is None else [each.by_station() for each in blocks]

    def at_once(self, points: Points, values: Values) -> Points:
        """The points in one block, filled up to one of few sizes."""
        count, times, size = len(points.x), len(points.times), self._block(points, values)
        if self.river is not None:
            return points.by_station()
        if isinstance(self.resolution, Mesh):
            return points.padded(capacity(count, 256), capacity(times, 4 if times <= 16 else 128))
        if size is None:
            return points.padded(-(-count // 16) * 16, times)
        return points.blocks(-(-count // size) * size if count <= 16 * size else capacity(count, size))[0]

    def _block(self, points: Points, values: Values) -> int | None:
        """How many points to solve for at a time; None where they share their work."""
        if self.river is not None:
            return 128
        if isinstance(self.resolution, Mesh):
            return None
        terms = self.terms(values)
        closed = terms.fickian and is_exactly(values.get("width", 0.0), 0.0)
        if terms.memory and not closed and shares_modes(len(points.x), len(points.times)):
            return None
        return 256 if (closed and not terms.memory) or self.template.source == "inflow" else 32  # type: ignore[union-attr]

    def signal(self, values: Values, points: Points) -> Float[Array, " n"]:
        """The readings for an amplitude of one, less the background."""
        setting, params = self.parts(values)
        if self.river is not None and isinstance(setting, Experiment):
            readings = read_reaches(setting, params, self.river, points, self.resolution)
        else:
            readings = evaluate(setting, params, points, self.resolution, self.bin_width, self.cumulative)
        return readings - setting.background if isinstance(setting, Experiment) else readings


def _steady(shape: Callable[[Any], Any], level: Scalar, x: Any, t: Any) -> Any:
    return level * shape(x)


def scaled(amplitude: str | None, values: Values, signal: Any, series: Int[Numbers, " n"]) -> Any:
    """The readings, from the signal. `series` says which entry of the `amplitude` applies to each."""
    factor: Any = 1.0 if amplitude is None else values[amplitude]
    return signal * (factor[series] if np.ndim(factor) else factor) + values["background"]
