"""From observations and options to a calibration, once it is checked that they can be fitted."""

from collections.abc import Mapping
from dataclasses import replace

import jax

from rfaded_jax.data.observations import Observations
from rfaded_jax.likelihood.calibration import Calibration
from rfaded_jax.likelihood.checks import check_data
from rfaded_jax.likelihood.coordinates import Coordinates
from rfaded_jax.likelihood.free_parameters import FreeParameters, free_parameters
from rfaded_jax.likelihood.likelihood import Weighting, curves_of, series_index
from rfaded_jax.likelihood.measures import Measures, combine, measure
from rfaded_jax.likelihood.parts import Part, parts_of
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.field import Smoothness, waves_of
from rfaded_jax.model.options import Options
from rfaded_jax.prediction.forward import Forward


@jax.enable_x64()
def set_up(observations: Observations, options: Options) -> Calibration:
    """Check the request, and measure the data's scales."""
    parameters = free_parameters(observations, options)
    check_data(observations, options, parameters)
    forward = Forward.of(options, parameters.layout, curves=parameters.curves)
    parts, each = parts_of(observations, options, parameters.layout, forward), []
    if not parts:
        return _calibration(observations, options, parameters, measure(observations, options, parameters))
    for part in parts:
        try:
            each.append(measure(part.observations, part.options, _own(part, parameters, parameters.fixed)))
        except InputError as error:
            raise InputError(f"{part.label or parameters.curves[0].tracer}: {error}") from None
    joint = combine(each, observations, options, parameters, forward.sharing.parts)
    whole = _calibration(observations, options, parameters, joint)
    return replace(whole, parts=tuple(parts), plumes=tuple(one.plume for one in each))


@jax.enable_x64()
def set_up_part(part: Part, joint: FreeParameters, known: Mapping[str, float]) -> Calibration | None:
    """That of a part by itself, with the `known` joint values held. None if that leaves none free."""
    asked = part.observations, part.options, _own(part, joint, known)
    return _calibration(*asked, measure(*asked)) if asked[2].free else None


def _own(part: Part, joint: FreeParameters, known: Mapping[str, float]) -> FreeParameters:
    fixed = part.values(known)
    start = {
        name: value for name, value in part.values({**known, **joint.start}).items() if name not in fixed
    }
    return FreeParameters(part.layout, fixed, start, tuple(curves_of(part.observations)))


def _calibration(
    observations: Observations, options: Options, parameters: FreeParameters, measures: Measures
) -> Calibration:
    (plume, method, scales, limits, knees), layout = measures, parameters.layout
    smoothness = {
        name: Smoothness.assumed(field, len(layout.kinds[waves_of(name)]))
        for name, field in options.fields.items()
    }
    scales = replace(
        scales, units=scales.units | {waves_of(n): each.spreads for n, each in smoothness.items()}
    )
    coordinates = Coordinates.of(parameters, scales, limits, knees)
    forward = Forward.of(options, layout, curves=parameters.curves)
    made = observations, options, series_index(observations), parameters, plume, method, forward, coordinates
    return Calibration(*made, weighting=Weighting(smoothness=smoothness))
