"""From parameters by name to readings: the model that fitting, sampling and forecasting share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from rfaded_jax.model.errors import InputError
from rfaded_jax.model.experiment import SOURCE_PARAMETERS, Experiment, amplitude_of
from rfaded_jax.model.grid import Grid
from rfaded_jax.model.memory import memory_of
from rfaded_jax.model.options import Options
from rfaded_jax.model.parameters import kind_of
from rfaded_jax.model.params import Params, params_of
from rfaded_jax.model.problem import Problem
from rfaded_jax.model.reaches import River, in_reach, stacked
from rfaded_jax.model.tracing import Numbers, Scalar, as_arrays
from rfaded_jax.model.zones import with_retardation
from rfaded_jax.prediction.meshing import choose_mesh
from rfaded_jax.prediction.methods import Setting
from rfaded_jax.prediction.points import Points, capacity
from rfaded_jax.prediction.predict import evaluate, read_reaches
from rfaded_jax.prediction.resolution import Exact, Mesh, Resolution
from rfaded_jax.solvers.exact.solution import shares_modes
from rfaded_jax.solvers.paper.growth import growth_warnings

Values = Mapping[str, Scalar]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Forward:
    """reading = amplitude * signal + background, where only the signal is costly.

    Attributes:
        template: The experiment, whose numbers are replaced; a Problem; or a function that makes one.
        bin_width, cumulative: The kind of reading.
        resolution: The method, and how finely it computes.
        transport: The fields of `Params` that are present.
        amplitudes: The parameters that scale the signal: one, one for each series, or none.
        extra: The user's own parameters, which `template` takes.
        river: The reaches, or None.
    """

    template: Setting | Callable[..., Problem]
    bin_width: Scalar | None
    resolution: Resolution
    cumulative: bool = field(metadata={"static": True})
    transport: tuple[str, ...] = field(metadata={"static": True})
    amplitudes: tuple[str, ...] = field(metadata={"static": True})
    extra: tuple[str, ...] = field(metadata={"static": True})
    river: River | None = None

    @classmethod
    def of(cls, options: Options, names: Any, resolution: Resolution | None = None) -> "Forward":
        """The model that `options` describe, for parameters called `names`."""
        template = options.problem or options.experiment
        amplitude = amplitude_of(template) if isinstance(template, Experiment) else None
        amplitudes = tuple(name for name in names if kind_of(name) == amplitude)
        width = None if options.bin_width is None else np.asarray(options.bin_width, float)
        resolution = as_arrays(resolution or Exact())
        transport = tuple(name for name in names if options.parameter(name).role == "transport")
        forward = cls(
            template, width, resolution, options.cumulative, transport, amplitudes, tuple(options.extra)
        )
        if options.reaches is None:
            return forward
        return replace(
            forward, river=River.of(options.reaches, options.fix.get("x0", 0.0), options.discharge)
        )

    def at(self, resolution: Resolution) -> "Forward":
        """The same model at another resolution."""
        return replace(self, resolution=as_arrays(resolution))

    def shapes_signal(self, name: str) -> bool:
        """Whether the signal depends on the parameter `name`."""
        if name in self.transport or name in self.extra:
            return True
        if not isinstance(self.template, Experiment):
            return False
        if name == "background":
            return self.template.source == "inflow"
        return name in SOURCE_PARAMETERS[self.template.source][1:]

    def each_reach(self, values: Values) -> list[dict[str, Scalar]]:
        """The transport parameters in each reach. Without reaches there is one."""
        transport = {name: values[name] for name in self.transport}
        count = 1 if self.river is None else len(self.river.ends)
        return [with_retardation(in_reach(transport, j + 1)) for j in range(count)]

    def parts(self, values: Values) -> tuple[Setting, Params]:
        """The setting, with an amplitude of one, and the transport parameters of all reaches."""
        params, template = params_of(stacked(self.each_reach(values))), self.template
        if isinstance(template, Experiment):
            names = filter(self.shapes_signal, SOURCE_PARAMETERS[template.source])
            return replace(template, **{name: values[name] for name in names}), params
        if not isinstance(template, Problem):
            template = template(params, **{name: values[name] for name in self.extra})
            if not isinstance(template, Problem):
                raise InputError(f"`problem` returned a {type(template).__name__}. Make it return a Problem.")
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
        return choose_mesh(*self.parts(values), points, self.bin_width, grid)

    def blocks(self, points: Points, values: Values) -> list[Points]:
        """The points in shapes that do not depend on their number, so that one compilation serves all.

        In `values`, a parameter that is free to vary is NaN.
        """
        if self.river is not None:
            return [each.by_station() for each in ([points] if np.ptp(points.x) else points.blocks(128))]
        count, times = len(points.x), len(points.times)
        if isinstance(self.resolution, Mesh):
            return [points.padded(capacity(count, 256), capacity(times, 4 if times <= 16 else 128))]
        memory = bool(memory_of(values))
        fickian = values["beta"] == 2 and values["k_alpha"] == 0 and values.get("width", 0.0) == 0
        if memory and not fickian and shares_modes(count, times):
            return [points.padded(-(-count // 16) * 16, times)]
        size = 256 if (fickian and not memory) or self.template.source == "inflow" else 32  # type: ignore[union-attr]
        return points.blocks(size if count <= 256 * size else 32 * size)

    def signal(self, values: Values, points: Points) -> Float[Array, " n"]:
        """The readings for an amplitude of one, less the background."""
        setting, params = self.parts(values)
        if self.river is not None and isinstance(setting, Experiment):
            readings = read_reaches(setting, params, self.river, points, self.resolution)
        else:
            readings = evaluate(setting, params, points, self.resolution, self.bin_width, self.cumulative)
        return readings - setting.background if isinstance(setting, Experiment) else readings

    def readings(self, values: Values, points: Points, series: Int[Numbers, " n"]) -> Float[Array, " n"]:
        """The readings at `points`."""
        return scaled(self.amplitudes, values, self.signal(values, points), series)


def scaled(amplitudes: tuple[str, ...], values: Values, signal: Any, series: Int[Numbers, " n"]) -> Any:
    """The readings, from the signal. `series` says which of the `amplitudes` applies to each."""
    factors = [values[name] for name in amplitudes] or [1.0]
    xp = np if isinstance(signal, np.ndarray) else jnp
    return signal * (xp.stack(factors)[series] if len(factors) > 1 else factors[0]) + values["background"]
