"""The command `simulate`."""

import csv
import json
import math
import sys
from typing import Annotated, Any

import typer

import rfaded_jax as rf
from rfaded_jax.cli.options import MODEL_NAMES, with_experiment_options
from rfaded_jax.cli.output import Output, tell, with_output_options
from rfaded_jax.model.errors import InputError

_MOST_VALUES = 1_000_000


def _values_option(flag: str, what: str) -> Any:
    text = f"{what}: a value, a list 1,2,5 or a range START:STOP:COUNT. Default: chosen to show the plume."
    return typer.Option(flag, metavar="VALUES", help=text)


_X, _T = _values_option("--x", "Places"), _values_option("--t", "Times")
_MODEL = typer.Option(
    "--model",
    metavar="MODEL",
    help=f"Warn of this model's parameters that are not set: {MODEL_NAMES}.",
    rich_help_panel="Parameters",
)


@with_output_options
@with_experiment_options
def simulate(
    x: Annotated[list[str] | None, _X] = None,
    t: Annotated[list[str] | None, _T] = None,
    model: Annotated[str | None, _MODEL] = None,
    *,
    options: dict[str, Any],
    output: Output,
) -> None:
    """Run the model forward with the values of --fix. Prints x,t,c as CSV, or saves it with a figure."""
    places, times = parse_values("--x", x or []), parse_values("--t", t or [])
    with output.working() as show:
        output.check(rf.Simulation, options.values())
        show("Compiling and solving")
        run = rf.simulate(model, x=places, t=times, **options)
        if output.out is not None:
            show("Drawing the figure and saving")
            run.save(output.out, overwrite=output.overwrite)
    if output.json:
        print(json.dumps(run.to_dict(), allow_nan=False))
    elif output.out is None:
        record = run.to_dict()
        rows = zip(record["x"], record["t"], record["c"], strict=True)
        csv.writer(sys.stdout, lineterminator="\n").writerows([("x", "t", "c"), *rows])
    sys.stdout.flush()
    tell(str(run))
    if output.out is not None:
        tell(f"Saved in {output.out}: simulation.csv, simulation.png")
    elif not output.json:
        tell("Add --out DIR to save the table with a figure.")


def parse_values(flag: str, texts: list[str]) -> list[float]:
    """The numbers in values, lists and ranges START:STOP[:COUNT]. A range includes both of its ends."""
    values = []
    for part in (part for text in texts for part in text.split(",")):
        try:
            numbers = [float(number) for number in part.split(":")]
            if len(numbers) > 3 or not all(map(math.isfinite, numbers)):
                raise ValueError
        except ValueError:
            raise InputError(
                f"{flag} takes a value, a list such as 1,2,5 or a range such as 0:100:51, not {part!r}."
            ) from None
        values += numbers if len(numbers) == 1 else _range(flag, part, *numbers)
    return values


def _range(flag: str, text: str, start: float, stop: float, count: float = 201.0) -> list[float]:
    if not (start < stop and count.is_integer() and 2 <= count <= _MOST_VALUES):
        raise InputError(
            f"{flag} {text} is no range. Give START:STOP:COUNT, with START below STOP "
            f"and 2 to {_MOST_VALUES:,} values, such as 0:100:51."
        )
    # Fifteen digits turn 0.30000000000000004 into the 0.3 that was meant.
    inner = (float(f"{start + (stop - start) * i / (count - 1):.15g}") for i in range(1, int(count) - 1))
    return [start, *inner, stop]
