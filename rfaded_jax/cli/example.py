"""The command `example`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from rfaded_jax.cli.flags import NO_VALUE
from rfaded_jax.cli.output import Output, tell
from rfaded_jax.model.errors import InputError, require_choice

_FILE = typer.Argument(
    metavar="FILE", help="The file to write, by default standard output. For the stream, its folder."
)
_KIND = typer.Option("--kind", metavar="KIND", help="The test: plume, stream, column, medium or nutrient.")
_OVERWRITE = typer.Option("--overwrite", metavar=NO_VALUE, help="Replace the file if it exists.")


def example(
    file: Annotated[Path | None, _FILE] = None,
    overwrite: Annotated[bool, _OVERWRITE] = False,
    kind: Annotated[str, _KIND] = "plume",
) -> None:
    """Write the synthetic data of a tracer test, to try the other commands on."""
    require_choice("kind", kind, ("plume", "stream", "column", "medium", "nutrient"))
    if kind == "stream" and file is None:
        file = Path.cwd()
    with Output().working() as show:
        show("Compiling and solving")
        from rfaded_jax.cli import example_files

        texts, advice = getattr(example_files, kind)()
    if file is None:
        sys.stdout.write(texts[""])
        return
    _write({file / name: text for name, text in texts.items()}, overwrite, folder=kind == "stream")
    tell(advice.format(file))


def _write(files: dict[Path, str], overwrite: bool, folder: bool) -> None:
    """Write none of the files if one would replace other contents unasked."""
    try:
        for path, text in files.items():
            if path.exists() and not overwrite and path.read_text(encoding="utf-8", errors="replace") != text:
                raise InputError(f"{path} exists. Choose another name, or replace it with --overwrite.")
        for path, text in files.items():
            if folder:
                path.parent.mkdir(exist_ok=True)
            if overwrite or not path.exists():
                path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another name.") from error
