"""The commands `fit` and `compare`."""

from typing import Annotated, Any

import typer

from rfaded_jax.cli.options import MODEL_NAMES, Model, read_request, with_model_options, with_search_options
from rfaded_jax.cli.output import Output, with_output_options
from rfaded_jax.cli.reading import Files, with_reading_options
from rfaded_jax.cli.sample import with_sampling_options

_LOO = typer.Option(
    "--loo", help="Sample each posterior, and rank by leave-one-out.", rich_help_panel="Sampling"
)
_MODELS = typer.Option(
    "--model",
    metavar="MODEL",
    help=f"{MODEL_NAMES}. Repeat it for each. Default: ade, skewed, memory and delay.",
    rich_help_panel="Parameters",
)


@with_reading_options
@with_output_options
@with_search_options
@with_model_options
def fit(
    files: Files,
    model: Model = "riesz",
    *,
    options: dict[str, Any],
    search: dict[str, Any],
    output: Output,
    reading: dict[str, Any],
) -> None:
    """Fit a model to measured concentrations. No starting values are needed."""
    with output.working():
        from rfaded_jax.api.fit import fit
        from rfaded_jax.api.fit_result import FitResult

        output.check(FitResult._FILES)
        data, options = read_request(files, reading, options)
        result = fit(data, model, **options, **search, progress=output.progress)
    output.deliver(result)


@with_reading_options
@with_output_options
@with_search_options
@with_model_options
@with_sampling_options
def compare(
    files: Files,
    models: Annotated[list[str] | None, _MODELS] = None,
    loo: Annotated[bool, _LOO] = False,
    *,
    sampling: dict[str, Any],
    options: dict[str, Any],
    search: dict[str, Any],
    output: Output,
    reading: dict[str, Any],
) -> None:
    """Fit several models to the same data, and rank them by AICc or by leave-one-out."""
    with output.working():
        from rfaded_jax.api.compare import compare
        from rfaded_jax.api.comparison import Comparison

        output.check(Comparison._FILES)
        data, options = read_request(files, reading, options)
        result = compare(data, models, loo=loo, **sampling, **options, **search, progress=output.progress)
    output.deliver(result)
