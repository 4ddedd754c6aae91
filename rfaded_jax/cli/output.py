"""Where a command's result goes: the screen, a folder, and the exit status."""

import json
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import typer

from rfaded_jax.cli.flags import Flags, flag_group
from rfaded_jax.model.errors import InputError
from rfaded_jax.report.progress import Show, showing_progress

NOT_CONVERGED = 3

_FLAGS: Flags = {
    "out": (Path | None, "DIR", "Save the result and its figures in this folder."),
    "overwrite": (bool, None, "Replace an earlier result in that folder."),
    "json": (bool, None, "Print one JSON object, alone, on standard output."),
    "progress": (bool | None, None, "Show on standard error what is being done (default), or not."),
}


@dataclass(frozen=True)
class Output:
    """The flags --out, --overwrite, --json and --progress."""

    out: Path | None = None
    overwrite: bool = False
    json: bool = False
    progress: bool = True

    def __post_init__(self) -> None:
        if self.out is None and self.overwrite:
            raise InputError("--overwrite needs a folder to write to. Add --out DIR.")
        if self.out and self.out.suffix in (".csv", ".json", ".png", ".pdf") and not self.out.is_dir():
            raise InputError(f"--out takes a folder, not a file. Try --out {self.out.with_suffix('')}.")

    @contextmanager
    def working(self) -> Iterator[Show]:
        """Show progress from here on: importing JAX and reading a long file take time too."""
        with showing_progress(self.progress) as show:
            show("Starting")
            yield show

    def check(self, kind: Any, arguments: Iterable[Any]) -> None:
        """Refuse now, before the long work, a folder in which a result of this class could not be saved.

        Any of the command's `arguments` that names a file is an input, which saving must not replace.
        """
        from rfaded_jax.data.formats.files import paths_of
        from rfaded_jax.report.saved.folder import check_destination

        if self.out is not None:
            check_destination(self.out, kind._FILES, overwrite=self.overwrite, inputs=paths_of(*arguments))

    def deliver(self, result: Any) -> None:
        """Print the result and save it, and exit with `NOT_CONVERGED` if it did not converge."""
        try:
            print(
                json.dumps(result.to_dict(), indent=2, allow_nan=False) if self.json else result, flush=True
            )
        finally:
            # Save even if printing fails, as it does when a pipe to `head` is closed.
            if self.out is not None:
                with self.working() as show:
                    show("Drawing the figures and saving")
                    result.save(self.out, overwrite=self.overwrite)
                tell(
                    f"\nSaved in {self.out}: {', '.join(n for n in result._FILES if (self.out / n).exists())}"
                )
        if self.out is None and not self.json:
            tell("\nNothing was saved. Add --out DIR to keep the result and its figure.")
        if not getattr(result, "converged", True):
            raise typer.Exit(NOT_CONVERGED)


def tell(message: str) -> None:
    """Print a message on standard error."""
    print(message, file=sys.stderr)


with_output_options = flag_group("output", {"Output": _FLAGS}, lambda flags: Output(**flags))
"""An `Output`, in the command's parameter `output`."""
