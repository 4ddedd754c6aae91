"""The command `moments`."""

from typing import Any

import rfaded_jax as rf
from rfaded_jax.cli.flags import Flags, flag_group
from rfaded_jax.cli.output import Output, with_output_options
from rfaded_jax.cli.reading import READING, Files, reading_keywords
from rfaded_jax.model.errors import InputError

_TEST: Flags = {
    "injected": (
        list[str] | None,
        "MASS",
        "The mass of tracer, such as '100 kg', which gives the discharge. "
        "A bare number is in the file's own units. Once for each tracer, to give an uptake length.",
    ),
    "injection_rate": (
        list[str] | None,
        "RATE",
        "In its place, the rate that made a plateau, such as '5 g/s'.",
    ),
    "discharge": (str | None, "Q", "A known discharge, such as '0.25 m3/s', which gives the recovery."),
    "duration": (float | None, "T", "How long the injection lasted, in the unit of t. Default: a slug."),
    "background": (
        list[str] | None,
        "C",
        "A steady background, for each tracer. Default, or none: from the readings, with its drift.",
    ),
}


def _keywords(flags: dict[str, Any]) -> dict[str, Any]:
    keywords = reading_keywords(flags)
    try:
        if "background" in flags:
            keywords["background"] = [None if v.lower() == "none" else float(v) for v in flags["background"]]
    except ValueError:
        raise InputError("--background takes a number in the unit of c, or none.") from None
    return keywords


@with_output_options
@flag_group("options", {"The test": _TEST, **READING}, _keywords)
def moments(files: Files, *, options: dict[str, Any], output: Output) -> None:
    """Find travel times, area, discharge and recovery from breakthrough curves, without a model."""
    with output.working() as show:
        output.check(rf.Moments, [*files, *options.values()])
        show("Reading and measuring the curves")
        result = rf.moments(files, **options)
    output.deliver(result)
