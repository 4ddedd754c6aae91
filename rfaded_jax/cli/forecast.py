"""The commands `forecast` and `validate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import rfaded_jax as rf
from rfaded_jax.cli.calibrate import run_verb
from rfaded_jax.cli.flags import Flags, flag_group, named_values
from rfaded_jax.cli.options import MODEL_NAMES, with_calibration_options
from rfaded_jax.cli.output import Output, with_output_options
from rfaded_jax.cli.reading import Files
from rfaded_jax.cli.simulate import parse_values
from rfaded_jax.model.errors import InputError

_SAVED = typer.Argument(metavar="DIR", help="The folder of a saved fit or posterior.")
_MODEL = typer.Option(
    "--model",
    metavar="MODEL",
    help=f"{MODEL_NAMES}. Default: storage with --reaches stations, or riesz for snapshots.",
    rich_help_panel="Parameters",
)
_INTERVALS: Flags = {
    "level": (float | None, "P", "The probability in each interval. Default: 0.95."),
    "draws": (int | None, "N", "How many draws to solve for. Default: 400."),
}
_QUESTION: Flags = {
    "x": (list[str] | None, "VALUES", "The stations: a value, a list 1,2,5 or a range START:STOP:COUNT."),
    "t": (list[str] | None, "VALUES", "The times of the curves. Default: chosen to show them."),
    "threshold": (float | None, "C", "Say when this concentration is first exceeded, and for how long."),
    "until": (float | None, "T", "The last time that counts. Default: until the curve has passed."),
    "series": (
        str | None,
        "LABEL",
        "One tracer, or the series whose own values apply. Default: every tracer.",
    ),
}
_RELEASE: Flags = {
    "fix": (list[str] | None, "NAME=VALUE", "Its mass, place x0, time t0 or duration. Repeatable."),
    "injected": (
        str | None,
        "MASS",
        "Its mass, such as '2000 kg', if the fit had --injected or --discharge.",
    ),
    "flow_factor": (float | None, "F", "The discharge, as a multiple of the test's. Default: 1."),
}


def _keywords(flags: dict[str, Any]) -> dict[str, Any]:
    if "x" not in flags:
        raise InputError("Say where the forecast is for. Add --x X.")
    places = {name: parse_values(f"--{name}", flags[name]) for name in "xt" if name in flags}
    return flags | places | {"fix": named_values("--fix", flags.get("fix", ()))}


@with_output_options
@flag_group(
    "options", {"Forecast": {**_QUESTION, **_INTERVALS}, "Another release or flow": _RELEASE}, _keywords
)
def forecast(saved: Annotated[Path, _SAVED], *, options: dict[str, Any], output: Output) -> None:
    """Forecast the curve, its peak and its arrival at a station, from a saved fit or posterior."""
    with output.working():
        output.check(rf.Forecast, [saved / "result.json"])
        result = rf.load(saved)
        if not hasattr(result, "forecast"):
            raise InputError(f"{saved} holds no fit or posterior. Give the folder of one.")
        result = result.forecast(**options, progress=output.progress)
    output.deliver(result)


@with_output_options
@with_calibration_options
@flag_group("intervals", {"Forecast": _INTERVALS}, dict)
def validate(
    files: Files,
    model: Annotated[str | None, _MODEL] = None,
    *,
    intervals: dict[str, Any],
    options: dict[str, Any],
    output: Output,
) -> None:
    """Forecast each station from those upstream, or each snapshot from earlier ones, and score that."""
    run_verb("validate", "Forecast", files, output, model=model, **intervals, **options)
