"""The entry point: the commands, and what the user sees when one cannot finish."""

import atexit
import gc
import io
import sys
import warnings
from collections.abc import Sequence
from importlib import metadata
from typing import Annotated, Any

import typer

from rfaded_jax.cli.calibrate import compare, fit, sample
from rfaded_jax.cli.example import example
from rfaded_jax.cli.flags import NO_VALUE, CheckedCommand
from rfaded_jax.cli.forecast import forecast, validate
from rfaded_jax.cli.moments import moments
from rfaded_jax.cli.output import tell
from rfaded_jax.cli.reading import inspect
from rfaded_jax.cli.simulate import simulate
from rfaded_jax.model.errors import InputError
from rfaded_jax.prediction.disk_cache import use_cache

BAD_INPUT = 2
INTERRUPTED = 130

app = typer.Typer(
    name="rfaded",
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="To try it: rfaded example plume.csv && rfaded fit plume.csv --out plume",
)
for command in (fit, sample, compare, forecast, validate, moments, simulate, inspect, example):
    app.command(cls=CheckedCommand)(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"rfaded {metadata.version('rfaded-jax')}")
        raise typer.Exit


_VERSION = typer.Option(
    "--version", metavar=NO_VALUE, help="Show the version and exit.", callback=_print_version, is_eager=True
)


@app.callback()
def _rfaded(version: Annotated[bool, _VERSION] = False) -> None:
    """Fit, sample and simulate fractional advection-dispersion with delay."""
    if "jax" not in sys.modules:
        use_cache()
        # Importing and tracing make millions of lasting objects. Collect garbage rarely, and not at exit.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line. Returns 0 when done, 2 for bad input, 3 if not converged, 130 if interrupted."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A console in a legacy code page cannot show every unit or label.
            stream.reconfigure(errors="backslashreplace")
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            return app(arguments, prog_name="rfaded", standalone_mode=False) or 0
        except InputError as error:
            tell(f"Error: {error}")
        except typer.TyperException as error:
            context = getattr(error, "ctx", None)
            command = context.command_path if context else "rfaded"
            tell(f"Error: {error.format_message()} See '{command} --help'.")
        except (KeyboardInterrupt, typer.Abort):
            return INTERRUPTED
        return BAD_INPUT


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    tell(f"Warning: {message}")
