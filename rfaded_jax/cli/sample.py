"""The command `sample`, and the flags that `compare --loo` shares with it."""

import re
from typing import Any

from rfaded_jax.cli.flags import Flags, flag_group
from rfaded_jax.cli.options import Model, read_request, with_model_options, with_search_options
from rfaded_jax.cli.output import Output, with_output_options
from rfaded_jax.cli.reading import Files, with_reading_options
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


@with_reading_options
@with_output_options
@with_search_options
@with_model_options
@with_sampling_options
def sample(
    files: Files,
    model: Model = "riesz",
    *,
    sampling: dict[str, Any],
    options: dict[str, Any],
    search: dict[str, Any],
    output: Output,
    reading: dict[str, Any],
) -> None:
    """Sample the posterior of a model. Ctrl-C keeps the draws made so far."""
    with output.working():
        from rfaded_jax.api.posterior import Posterior
        from rfaded_jax.api.sample import sample

        output.check(Posterior._FILES)
        data, options = read_request(files, reading, options)
        result = sample(data, model, **sampling, **options, **search, progress=output.progress)
    output.deliver(result)
