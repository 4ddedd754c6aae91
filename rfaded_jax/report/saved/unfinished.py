"""The fits that a campaign has finished, kept on disk until all of it is shown and saved."""

import re
import shutil
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from rfaded_jax._source import source_digest
from rfaded_jax.fitting.campaign import Campaign, Job
from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.model.errors import InputError
from rfaded_jax.report.saved.campaign import write_fit
from rfaded_jax.report.saved.folder import Saved
from rfaded_jax.report.saved.validity import read_valid_fit

KEPT = "fits-so-far"
"""Their subfolder, in the folder that the campaign is to be saved in."""


class KeptFits:
    """A saved fit for each job, named by its data, its options and the package's code."""

    def __init__(self, parent: Path) -> None:
        self.folder = parent.expanduser() / KEPT
        self._made = [path for path in (self.folder, *self.folder.parents) if not path.exists()]
        self._paths: dict[str, Path] = {}

    def __len__(self) -> int:
        return sum(path.is_dir() for path in self._paths.values())

    def find(self, jobs: Mapping[str, Job]) -> dict[str, FitResult]:
        """The fits of these very jobs that an earlier run has kept."""
        import joblib

        code, found = source_digest(), {}
        for label, job in jobs.items() if code else ():
            self._paths[label] = path = self.folder / joblib.hash((code, label, job), "sha1")
            if path.is_dir():
                try:
                    saved = Saved.open(path)
                    fit = read_valid_fit(saved, None)
                    found[label] = replace(fit, observations=job[0], options=job[1])
                except InputError:
                    shutil.rmtree(path, ignore_errors=True)
        return found

    def keep(self, label: str, fit: FitResult) -> None:
        """Write a fit whole or not at all. A folder that cannot be written does not stop the campaign."""
        if label in self._paths:
            with suppress(OSError):
                self.folder.mkdir(parents=True, exist_ok=True)
                with tempfile.TemporaryDirectory(dir=self.folder, prefix=".") as stage:
                    write_fit(fit, Path(stage, "fit"), label=label)
                    Path(stage, "fit").rename(self._paths[label])

    def discard(self) -> None:
        """Remove this campaign's fits, and the folders that they leave empty."""
        for path in self._paths.values():
            shutil.rmtree(path, ignore_errors=True)
        for folder in (self.folder, *self._made):
            with suppress(OSError):
                folder.rmdir()


def read_unfinished(parent: Path) -> Campaign | None:
    """The fits that an interrupted campaign has left in a folder, if any; of two for a curve, the later."""
    paths = [path for path in (parent / KEPT).glob("*") if re.fullmatch("[0-9a-f]{40}", path.name)]
    each = [Saved.open(path) for path in sorted(paths, key=lambda path: path.stat().st_mtime_ns)]
    fits = {str(saved.record.get("label")): read_valid_fit(saved, None) for saved in each}
    rest = {"the other curves": "The run was interrupted. The same command goes on from there."}
    return Campaign(fits, rest) if fits else None
