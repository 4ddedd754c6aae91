"""The flags that `sample` and `compare --loo` share."""

import re
from typing import Any

from rfaded_jax.cli.flags import Flags, flag_group
from rfaded_jax.model.errors import InputError

_FLAGS: Flags = {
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


def _keywords(flags: dict[str, Any]) -> dict[str, Any]:
    priors: dict[str, str] = {}
    for pair in flags.pop("prior", ()):
        # A name may hold an equals sign itself, as mass[t=49] does.
        found = re.fullmatch(r"\s*(\w+(?:\[.*\])?)\s*=\s*(\S.*)", pair)
        if found is None:
            raise InputError(f"--prior takes NAME=SPEC, such as 'beta=Normal(1.5,0.2)', not {pair!r}.")
        if priors.setdefault(found[1], found[2]) != found[2]:
            raise InputError(f"--prior gives {found[1]} two priors. Give one.")
    return flags | ({"prior": priors} if priors else {})


with_sampling_options = flag_group("sampling", {"Sampling": _FLAGS}, _keywords)
"""The keywords of `sample` that were given, in the command's parameter `sampling`."""
