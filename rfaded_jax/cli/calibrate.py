"""The commands `fit`, `sample` and `compare`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import rfaded_jax as rf
from rfaded_jax.cli.flags import NO_VALUE
from rfaded_jax.cli.options import MODEL_NAMES, Model, with_calibration_options, with_sampling_options
from rfaded_jax.cli.output import Output, tell, with_output_options
from rfaded_jax.cli.reading import Files
from rfaded_jax.model.presets import COMPARED
from rfaded_jax.prediction.disk_cache import own_folder

_EACH = typer.Option(
    "--each",
    metavar=NO_VALUE,
    help="Fit every series and file by itself, into one table.",
    rich_help_panel="Parameters",
)
_LOO = typer.Option(
    "--loo",
    metavar=NO_VALUE,
    help="Sample each posterior, and rank by leave-one-out.",
    rich_help_panel="Sampling",
)
_MODELS = typer.Option(
    "--model",
    metavar="MODEL",
    help=f"{MODEL_NAMES}. Repeat it for each. Default: {', '.join(COMPARED)}.",
    rich_help_panel="Parameters",
)


@with_output_options
@with_calibration_options
def fit(
    files: Files,
    model: Model = "riesz",
    each: Annotated[bool, _EACH] = False,
    *,
    options: dict[str, Any],
    output: Output,
) -> None:
    """Fit a model to measured concentrations. No starting values are needed."""
    if each:
        _fit_each(files, model, options, output)
    else:
        run_verb("fit", "FitResult", files, output, model=model, **options)


def _fit_each(files: list[Path], model: str, options: dict[str, Any], output: Output) -> None:
    """Keep each fit on disk as it finishes, so that the same command can go on after an interruption."""
    with output.working():
        from rfaded_jax.api.fit_each import run_campaign
        from rfaded_jax.model.wording import counted
        from rfaded_jax.report.saved.unfinished import KeptFits

        output.check(rf.Campaign, [*files, *options.values()])
        kept = KeptFits(output.out or own_folder() or Path())
    try:
        with output.working() as show:
            result = run_campaign(files, model, options, show, kept)
        output.deliver(result)
    except KeyboardInterrupt:
        if count := len(kept):
            tell(f"Interrupted. Kept {counted(count, 'fit')} in {kept.folder}; the same command goes on.")
        raise
    except typer.Exit:
        kept.discard()
        raise
    kept.discard()


@with_output_options
@with_calibration_options
@with_sampling_options
def sample(
    files: Files, model: Model = "riesz", *, sampling: dict[str, Any], options: dict[str, Any], output: Output
) -> None:
    """Sample the posterior of a model. Ctrl-C keeps the draws made so far."""
    run_verb("sample", "Posterior", files, output, model=model, **sampling, **options)


@with_output_options
@with_calibration_options
@with_sampling_options
def compare(
    files: Files,
    models: Annotated[list[str] | None, _MODELS] = None,
    loo: Annotated[bool, _LOO] = False,
    *,
    sampling: dict[str, Any],
    options: dict[str, Any],
    output: Output,
) -> None:
    """Fit several models to the same data, and rank them by AICc or by leave-one-out."""
    run_verb("compare", "Comparison", files, output, models=models, loo=loo, **sampling, **options)


def run_verb(verb: str, kind: str, files: list[Path], output: Output, **keywords: Any) -> None:
    """Call a verb, and deliver its result. Both go by name, so that importing them shows progress too."""
    with output.working():
        output.check(getattr(rf, kind), [*files, *keywords.values()])
        result = getattr(rf, verb)(files, **keywords, progress=output.progress)
    output.deliver(result)
