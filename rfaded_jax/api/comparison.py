"""The result of `compare`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rfaded_jax.api.presentable import Presentable
from rfaded_jax.fitting import comparison
from rfaded_jax.report.figures.comparison import comparison_figure
from rfaded_jax.report.figures.drawing import save_figure
from rfaded_jax.report.saved.csv_tables import write_table
from rfaded_jax.report.saved.folder import plain
from rfaded_jax.report.text.comparison import comparison_document, comparison_record, table_columns
from rfaded_jax.report.text.document import Document

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison(comparison.Comparison, Presentable):
    """Models ranked on the same data. Print it for the table, or one of its `results` for a report.

    Attributes:
        results: Each model's result by name, the best first.
        table: Each model's `Rank`, the best first.
        criterion: "aicc" or "loo".
        warnings: What to know before trusting the order.
    """

    _FILES = ("report.txt", "comparison.png", "comparison.csv", "models")

    def to_dict(self) -> dict[str, Any]:
        """The table and each model's own result as strict JSON, as `--json` prints it."""
        results = {name: result.to_dict() for name, result in self.results.items()}
        return plain(comparison_record(self)) | {"results": results}

    def plot(self, target: Any = None) -> "Figure":
        """Draw the models over the data, their residuals, and how far each trails the best.

        Args:
            target: A matplotlib figure to fill, or axes for the first so many panels. By default
                a new figure.
        """
        return comparison_figure(self, target)

    def _document(self) -> Document:
        return comparison_document(self)

    def _write_files(self, folder: Path) -> dict[str, Any]:
        folders = {}
        for place, (name, result) in enumerate(self.results.items(), 1):
            # A user's name for a model may hold anything; the place keeps the folders apart.
            folders[name] = "-".join([f"models/{place}", *re.findall("[A-Za-z0-9]+", name[:40])])
            (folder / folders[name]).mkdir(parents=True)
            result._write(folder / folders[name])
        write_table(folder / "comparison.csv", table_columns(self))
        save_figure(self.plot, folder / "comparison.png")
        return comparison_record(self) | {"folders": folders}
