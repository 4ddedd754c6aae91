"""The options that say what is modelled and how it is sampled, which the commands share."""

import re
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rfaded_jax.cli.flags import Flags, flag_group, named_values
from rfaded_jax.cli.reading import INFLOW, READING, reading_keywords
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.presets import MODELS

if TYPE_CHECKING:
    from rfaded_jax.model.grid import Grid

MODEL_NAMES = ", ".join(MODELS)

Model = Annotated[
    str, typer.Option("--model", metavar="MODEL", help=f"{MODEL_NAMES}.", rich_help_panel="Parameters")
]

_FIX: Flags = {
    "fix": (list[str] | None, "NAME=VALUE", "Hold a parameter at this value. Repeatable."),
}
_FREE: Flags = {
    "free": (list[str] | None, "NAME", "Fit this parameter too, such as x0, t0 or background. Repeatable."),
    "start": (list[str] | None, "NAME=VALUE", "A starting value; none is needed. Repeatable."),
    "share": (list[str] | None, "NAME", "Fit one value of this parameter for all reaches. Repeatable."),
    "vary": (list[str] | None, "NAME", "Fit k_beta, k_alpha or velocity as a function of x. Repeatable."),
    "per_series": (list[str] | None, "NAME", "Fit a value of this parameter for each series. Repeatable."),
    "reactive": (
        list[str] | None,
        "NAME",
        "What further tracers have of their own. Default: decay. Repeatable.",
    ),
    "mass_per_series": (bool, None, "Fit one mass, or c0, for each snapshot or station."),
}
_EXPERIMENT: Flags = {
    "source": (
        str | None,
        "SOURCE",
        "pulse (default), step, flush, unknown, or a file with an inflow curve.",
    ),
    **INFLOW,
    "domain": (str | None, "DOMAIN", "line (default), column, or A,B for an interval with absorbing ends."),
    "inlet": (str | None, "KIND", "A column's inlet: flux (default) or concentration."),
    "concentration": (str | None, "KIND", "What the instrument reads: resident (default) or flux."),
    "reaches": (str | None, "ENDS", "stations, or the places where reaches end, as in 38,105."),
    "bin_width": (float | None, "W", "The values are averages over bins of this width."),
    "cumulative": (bool, None, "The values are the mass to the left of x."),
}
_BALANCE: Flags = {
    "injected": (
        list[str] | None,
        "MASS",
        "The mass of tracer, such as '100 kg', which gives the discharge. Once for each tracer.",
    ),
    "discharge": (
        str | None,
        "Q",
        "A known one, as in '0.25 m3/s', for the recovery. With reaches: Q1,Q2,... at their ends.",
    ),
    "channel_width": (
        float | None,
        "W",
        "With the discharge, gives a tracer's uptake velocity and areal uptake.",
    ),
}
_NOISE: Flags = {
    "noise": (str | None, "NOISE", "mixed (default), gaussian, sqrt or log."),
    "student_t": (float | None, "DF", "Student-t noise, which tolerates outliers; 4 is usual."),
    "correlated": (bool, None, "Let residuals be correlated along each series."),
    "independent": (bool, None, "Make no allowance for a correlation that the residuals show."),
}
_METHOD: Flags = {
    "method": (str | None, "METHOD", "auto (default), exact (transforms) or grid (Crank-Nicolson)."),
    "grid": (str | None, "NX,NT,T_END", "A grid of your own, timed from the release. A stencil may follow."),
}
_SEARCH: Flags = {
    "starts": (int | None, "N", "How many starting points to try."),
    "steps": (int | None, "N", "The most steps from each."),
    "profile": (bool | None, None, "Profile-likelihood intervals for all, or none. Default: for loose ones."),
}


def _keywords(flags: dict[str, Any]) -> dict[str, Any]:
    """The keyword arguments of `fit` for the flags that were given."""
    keywords = reading_keywords(flags)
    for name in flags.keys() & {"fix", "start"}:
        keywords[name] = named_values(f"--{name}", flags[name])
    if flags.get("domain", "line") not in ("line", "column"):
        keywords["domain"] = _interval(flags["domain"])
    for name in flags.keys() & {"reaches", "discharge"}:
        keywords[name] = flags[name] if flags[name] == "stations" else flags[name].split(",")
    if "grid" in flags:
        keywords["grid"] = _grid(flags["grid"])
    return keywords


def _interval(text: str) -> tuple[float, float]:
    try:
        a, b = map(float, text.split(","))
    except ValueError:
        raise InputError(f"--domain takes line, column or A,B, such as -50,200, not {text!r}.") from None
    return a, b


def _grid(text: str) -> "Grid":
    from rfaded_jax.model.grid import Grid

    try:
        nx, nt, t_end, *stencil = text.split(",", 3)
        sizes = int(nx), int(nt), float(t_end)
    except ValueError:
        raise InputError(f"--grid takes NX,NT,T_END, such as 256,128,60, not {text!r}.") from None
    return Grid(*sizes, stencil[0].strip()) if stencil else Grid(*sizes)


with_experiment_options = flag_group(
    "options",
    {
        "Parameters": _FIX,
        "Experiment": {**_EXPERIMENT, "discharge": _BALANCE["discharge"]},
        "Method": _METHOD,
    },
    _keywords,
)
"""The keywords that a forward run takes, in the command's parameter `options`."""

with_calibration_options = flag_group(
    "options",
    {
        "Parameters": {**_FIX, **_FREE},
        "Experiment": {**_EXPERIMENT, **_BALANCE},
        "Noise": _NOISE,
        "Method": {**_METHOD, **_SEARCH},
        **READING,
    },
    _keywords,
)
"""The keywords that `fit`, `sample` and `compare` share, in the command's parameter `options`."""


_SAMPLING: Flags = {
    "chains": (int | None, "N", "How many chains. Default: 4."),
    "draws": (int | None, "N", "The draws of each. Default: 500, and up to 2000 while they are too few."),
    "warmup": (int | None, "N", "The steps of each in which the sampler tunes itself. Default: 150."),
    "seed": (int | None, "N", "The same seed gives the same draws. Default: 0."),
    "prior": (
        list[str] | None,
        "NAME=SPEC",
        "Replace a default prior, as in 'beta=Normal(1.5,0.2)' or beta=normal:1.5,0.2. Repeatable.",
    ),
}


def _sampling_keywords(flags: dict[str, Any]) -> dict[str, Any]:
    priors: dict[str, str] = {}
    for pair in flags.pop("prior", ()):
        # A name may hold an equals sign itself, as mass[t=49] does.
        found = re.fullmatch(r"\s*(\w+(?:\[.*\])?)\s*=\s*(\S.*)", pair)
        if found is None:
            raise InputError(f"--prior takes NAME=SPEC, such as 'beta=Normal(1.5,0.2)', not {pair!r}.")
        if priors.setdefault(found[1], found[2]) != found[2]:
            raise InputError(f"--prior gives {found[1]} two priors. Give one.")
    return flags | ({"prior": priors} if priors else {})


with_sampling_options = flag_group("sampling", {"Sampling": _SAMPLING}, _sampling_keywords)
"""The keywords of `sample` that were given, in the command's parameter `sampling`."""
