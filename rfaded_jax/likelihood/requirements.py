"""What must hold of the data before they can be fitted."""

import numpy as np

from rfaded_jax.data.groups import group_rows
from rfaded_jax.data.observations import Observations
from rfaded_jax.likelihood.free_parameters import FreeParameters
from rfaded_jax.likelihood.noise import noise_of
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.options import Options
from rfaded_jax.model.wording import counted


def check_data(observations: Observations, options: Options, parameters: FreeParameters) -> None:
    """Raise, with the remedy, if these data cannot be fitted with these options."""
    detected, free = observations.c[~observations.censored], len(parameters.free)
    if not detected.any():
        raise InputError("The data hold nothing but zeros and non-detects. Check the file and its c column.")
    if not free:
        raise InputError("Every parameter is fixed, so there is nothing to fit. Free one, or use predict.")
    if detected.size <= free:
        raise InputError(
            f"Too few points: {counted(detected.size, 'measured value')} for {free} free parameters "
            f"({', '.join(parameters.free)}). Give more data, fix some parameters, or choose a simpler model."
        )
    if np.ptp(observations.c) == 0:
        raise InputError(f"Every concentration is {detected[0]:g}, so there is no curve. Check the c column.")
    _check_signs(observations, options)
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
