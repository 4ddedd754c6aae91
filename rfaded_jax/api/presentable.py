"""What every kind of result can do: show itself, and save itself."""

import shutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, ClassVar, Self

from rfaded_jax.data.formats.files import paths_of
from rfaded_jax.report.figures.drawing import save_figure
from rfaded_jax.report.saved.csv_tables import write_table
from rfaded_jax.report.saved.folder import Directory, write_record, writing
from rfaded_jax.report.tables import Columns
from rfaded_jax.report.text.document import WIDTH, Document


class Presentable(ABC):
    """Printing, display in a notebook, and saving."""

    _FILES: ClassVar[tuple[str, ...]]
    """Every file or subfolder that saving may make, so that a clash is found before the long work."""
    _document: ClassVar[Callable[[Any], Document]]

    @classmethod
    def _of(cls, numbers: Any) -> Self:
        """The same numbers, from a lower layer, able to show and save themselves."""
        return cls(**{field.name: getattr(numbers, field.name) for field in fields(numbers)})

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON."""

    @abstractmethod
    def _tables(self) -> Mapping[str, Columns]:
        """Its CSV files, by name."""

    @abstractmethod
    def _figures(self) -> Mapping[str, Callable[..., Any]]:
        """What draws each of its figures, by the name of the file."""

    def _record(self, folder: Path) -> dict[str, Any]:
        """The contents of result.json. A result with parts that are no tables writes those here."""
        return self.to_dict()

    def save(self, directory: Directory, *, overwrite: bool = False) -> Path:
        """Save the numbers, the data, the report and the figures in a folder that `load` opens.

        The result is written whole or not at all. Other files in the folder are never touched.

        Args:
            directory: The folder. It is made if it does not exist.
            overwrite: Replace an earlier result there. Without it, that raises `InputError`. So does
                replacing a file or a fit that this result was made from.

        Returns:
            The folder.
        """
        with writing(directory, self._FILES, overwrite=overwrite, inputs=self._inputs()) as folder:
            self._write(folder)
        return Path(directory).expanduser()

    def _inputs(self) -> list[str]:
        """The files that it was made from, and those of the results that it holds."""
        results = [self, *getattr(self, "results", {}).values()]
        return list(dict.fromkeys(paths_of(self, *(getattr(each, "observations", None) for each in results))))

    def _write(self, folder: Path) -> None:
        (folder / "report.txt").write_text(self._document().text() + "\n", encoding="utf-8")
        for name, columns in self._tables().items():
            write_table(folder / name, columns)
        for name, draw in self._figures().items():
            save_figure(draw, folder / name)
        write_record(folder, self._record(folder))

    def __repr__(self) -> str:
        return self._document().text(min(shutil.get_terminal_size((WIDTH, 24)).columns, WIDTH))

    def _repr_html_(self) -> str:
        return self._document().html()
