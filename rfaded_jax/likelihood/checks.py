"""Whether some data can be fitted with some options, and if not, the remedy."""

import numpy as np

from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.moments.amounts import cubic_metres_per_second
from rfaded_jax.data.observations import Observations
from rfaded_jax.data.units import metres_in
from rfaded_jax.likelihood.free_parameters import FreeParameters
from rfaded_jax.likelihood.noise import noise_of
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.field import waves_of
from rfaded_jax.model.options import Options
from rfaded_jax.model.wording import counted


def check_data(observations: Observations, options: Options, parameters: FreeParameters) -> None:
    """Raise, with the remedy, if these data cannot be fitted with these options."""
    detected = observations.c[observations._measured]
    names = [*parameters.layout.reported(parameters.free), *map(waves_of, options.fields)]
    free = len(names)
    if not detected.any():
        raise InputError("The data hold nothing but zeros and non-detects. Check the file and its c column.")
    if not free:
        raise InputError("Every parameter is fixed, so there is nothing to fit. Free one, or use predict.")
    if detected.size <= free:
        raise InputError(
            f"Too few points: {counted(detected.size, 'measured value')} for {free} free parameters "
            f"({', '.join(names)}). Give more data, fix some parameters, or choose a simpler model."
        )


def check_curves(observations: Observations, options: Options, parameters: FreeParameters) -> None:
    """The same for the series that have one signal."""
    if np.ptp(observations.c) == 0:
        raise InputError(
            f"Every concentration is {observations.c[0]:g}, so there is no curve. Check the c column."
        )
    _check_signs(observations, options)
    _check_balance(observations, options, parameters)
    background = parameters.fixed.get("background")
    if background is not None and options.problem is None and options.source != "inflow":
        _check_signal(observations, options, background)
    if options.problem is None and options.source != "inflow" and "t0" in parameters.fixed:
        _check_release(observations, options, parameters)


def _check_signs(observations: Observations, options: Options) -> None:
    bad = np.flatnonzero(observations.c <= 0)
    if bad.size and noise_of(options).power < 0:
        x, t, c = (values[bad[0]] for values in (observations.x, observations.t, observations.c))
        raise InputError(
            f"{options.noise} noise needs concentrations above zero, but the data hold {bad.size} zero or "
            f"negative (c = {c:g} at x = {x:g}, t = {t:g}). Give a detection limit (--detection-limit), "
            "leave them out (--drop-zeros), or use mixed noise."
        )


def _check_balance(observations: Observations, options: Options, parameters: FreeParameters) -> None:
    if options.unknown_source and options.injected is not None:
        raise InputError("The size of an unknown source is fitted. Leave --injected out.")
    states_mass = options.injected is not None or options.inflow is not None
    lacks_length = metres_in(observations.units) is None
    if options.channel_width is not None and lacks_length and cubic_metres_per_second(observations.units):
        raise InputError(
            "The channel's width and the discharge need the unit of x. Give --length-unit, such as m."
        )
    states_mass |= options.channel_width is not None or not lacks_length
    if (
        options.discharge is not None
        and options.reaches is None
        and (not states_mass or len(options.discharge) > 1)
    ):
        raise InputError(
            "One discharge and the injected mass give the recovery. Add --injected, and give one."
        )
    passes = options.source == "pulse" or (options.source == "step" and parameters.fixed.get("duration") != 0)
    if options.inflow is not None:
        levels = options.inflow[1]
        passes = abs(levels[-1] - levels[0]) < 0.1 * np.ptp(levels)
    stations = np.unique(observations.x).size <= len(observations) / 3 and not options.cumulative
    if options.injected is not None and not (passes and stations and options.problem is None):
        raise InputError(
            "The injected mass gives a discharge only from the curve of a pulse, a step with a duration "
            "or an inflow that falls again, at stations. Leave it out; rfaded moments takes a plateau."
        )


def _check_signal(observations: Observations, options: Options, background: float) -> None:
    above = (observations.c > background) & ~observations.censored
    if not above.any():
        raise InputError(
            f"No concentration lies above the background of {background:g}. Check it, and the c column."
        )
    for label, rows in group_rows(observations.series).items():
        if options.mass_per_series and not above[rows].any():
            raise InputError(
                f"The series {label} holds no tracer, so it has no mass of its own to fit. "
                "Leave it out, or fit one mass for all series."
            )


def _check_release(observations: Observations, options: Options, parameters: FreeParameters) -> None:
    t0 = parameters.fixed["t0"]
    spread_out = parameters.fixed.get("width") != 0 and options.source == "pulse"
    early = observations.t < t0 if spread_out else observations.t <= t0
    if (observations.t <= t0).all():
        raise InputError(
            f"Every sample was taken before the release at t0 = {t0:g}. Set t0, or check the times."
        )
    clean = options.source != "flush" and parameters.fixed.get("background") == 0
    if options.noise == "log" and clean and (early & ~observations.censored).any():
        raise InputError(
            f"Samples taken up to the release at t0 = {t0:g} read the background, which is fixed at zero and "
            "has no logarithm. Free or fix the background (--free background), or use mixed noise."
        )
