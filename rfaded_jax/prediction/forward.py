"""From parameters to readings: the model that fitting, sampling and forecasting share."""

import inspect
from collections.abc import Callable, Sequence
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
from rfaded_jax.model.layout import Curve, Layout, Values
from rfaded_jax.model.options import Options
from rfaded_jax.model.params import Params, Terms, params_of
from rfaded_jax.model.problem import Problem
from rfaded_jax.model.reaches import River
from rfaded_jax.model.tracing import Numbers, Scalar, as_arrays, is_exactly
from rfaded_jax.model.zones import with_retardation
from rfaded_jax.prediction.joint.sharing import Sharing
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
        sharing: Which values hold for each series. With several problems, `template` has one for each part.
        own_level: Whether an inflow curve keeps its own background, since each series has another.
        fields, vary: The unknown functions by name, and those of them that are coefficients.
    """

    template: Any
    bin_width: Scalar | None
    resolution: Resolution
    cumulative: bool = field(metadata={"static": True})
    transport: tuple[str, ...] = field(metadata={"static": True})
    amplitude: str | None = field(metadata={"static": True})
    extra: tuple[str, ...] = field(metadata={"static": True})
    river: River | None = None
    fields: tuple[tuple[str, Field], ...] = field(default=(), metadata={"static": True})
    vary: tuple[str, ...] = field(default=(), metadata={"static": True})
    sharing: Sharing = field(default_factory=Sharing)
    own_level: bool = field(default=False, metadata={"static": True})

    @classmethod
    def of(
        cls,
        options: Options,
        layout: Layout,
        resolution: Resolution | None = None,
        curves: Sequence[Curve] = (),
    ) -> "Forward":
        """The model that `options` describe, for the parameters in `layout` and for these series."""
        template: Any = options.problem or options.experiment
        ends = options.reaches
        if own_level := options.inflow is not None and layout.first("background").is_split:
            template = replace(template, background=np.asarray(options.inflow[1][0]))
        forward = cls(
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
            own_level=own_level,
        )
        shaping = list(filter(forward.shapes_signal, layout.kinds))
        sharing = Sharing.of(layout, curves, options.injected, shaping, options.members)
        if options.members:
            template = tuple(_taking(template[options.members[first]]) for first in sharing.firsts)
        return replace(
            forward,
            template=template if sharing.parts or not options.members else template[0],
            sharing=sharing,
        )

    def of_series(self, series: int) -> "Forward":
        """The model of one series, for the values that `Sharing.at` gives."""
        template = (
            self.template[self.sharing.parts[series]] if isinstance(self.template, tuple) else self.template
        )
        return replace(self, template=template, sharing=Sharing())

    def split(self, points: Points, series: np.ndarray) -> list[tuple[int, np.ndarray, Points]]:
        """For each part that has any of the points: its first series, and their rows and themselves."""
        parts = np.asarray(self.sharing.parts)[series] if self.sharing.parts else 0 * series
        members = ((first, np.flatnonzero(parts == part)) for part, first in enumerate(self.sharing.firsts))
        return [(first, rows, points.select(rows)) for first, rows in members if rows.size]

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
            return self.template.source == "inflow" and not self.own_level
        return name in SOURCE_PARAMETERS[self.template.source][1:]

    def factor(self, values: Values, series: Any) -> Any:
        """What the signal of each of these series is multiplied by."""
        kind = self.amplitude
        return 1.0 if kind is None else self.sharing.at({kind: values[kind]}, series)[kind]

    def baseline(self, values: Values, series: Any, t: Any) -> Any:
        """The readings without tracer. A user's own parameter may be called `drift` too."""
        kinds = ["background", *["drift"] * ("drift" in values and "drift" not in self.extra)]
        own = self.sharing.at({kind: values[kind] for kind in kinds}, series)
        return own["background"] + own["drift"] * t if "drift" in own else own["background"]

    def readings(self, values: Values, signal: Any, series: Int[Numbers, " n"], t: Any) -> Any:
        """The readings of these series at the times t, from their signal."""
        return signal * self.factor(values, series) + self.baseline(values, series, t)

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
                    own.get("background", template.background) + functions["source"](template.inflow[0]),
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
        """Whether the delay equation has growing modes, in the first part and reach that has any."""
        each = [(self.of_series(first), self.sharing.at(values, first)) for first in self.sharing.firsts]
        return [
            text
            for forward, own in each
            for one in forward.each_reach(own)
            if one.get("tau", 0.0) != 0
            for text in growth_warnings(forward.parts(own)[0], params_of(one), latest)
        ][:1]

    def mesh(self, values: Values, points: Points, series: np.ndarray, grid: Grid | None = None) -> Mesh:
        """A first mesh for these concrete values and points. It serves every part."""
        meshes = [
            choose_mesh(
                *self.of_series(first)._even.parts(self.sharing.at(values, first)), own, self.bin_width, grid
            )
            for first, _, own in self.split(points, series)
        ]
        if len(meshes) == 1:
            return meshes[0]
        sizes = {name: max(getattr(each.grid, name) for each in meshes) for name in ("nx", "nt", "t_end")}
        ends = np.ravel([each.window or (0.0, 0.0) for each in meshes]).tolist()
        window = meshes[0].window and (min(ends), max(ends))
        return replace(meshes[0], grid=replace(meshes[0].grid, **sizes), window=window)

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


@dataclass(frozen=True)
class _Taking:
    """One of several functions that make a Problem. It gets those of the extra parameters that it names."""

    function: Callable[..., Any]

    def __call__(self, params: Params, **extra: Any) -> Any:
        named = inspect.signature(self.function).parameters
        takes_all = any(each.kind is each.VAR_KEYWORD for each in named.values())
        return self.function(params, **{name: v for name, v in extra.items() if takes_all or name in named})


def _taking(problem: Any) -> Any:
    return problem if isinstance(problem, Problem) else _Taking(problem)
