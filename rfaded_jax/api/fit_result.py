"""The result of `fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from rfaded_jax.api.presentable import Presentable
from rfaded_jax.fitting import fit_result
from rfaded_jax.report.figures.drawing import save_figure
from rfaded_jax.report.figures.fit import fit_figure, model_of
from rfaded_jax.report.figures.profiles import profile_figure
from rfaded_jax.report.saved.fit_files import ESTIMATE_FILES, SAMPLE_FILES, write_estimates, write_samples
from rfaded_jax.report.saved.fit_record import fit_record
from rfaded_jax.report.text.document import Document
from rfaded_jax.report.text.fit import fit_document

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FitResult(fit_result.FitResult, Presentable):
    """Fitted parameters with their errors and warnings. Print it for the report.

    Attributes:
        observations: The data, as read.
        options: The keywords of `fit` that define the model and the likelihood, as attributes.
        resolution: The method that ran, and how finely. Print it; `to_dict` has its numbers.
        converged: Whether the optimiser reached an optimum.
        parameters: Every parameter's `Estimate`, by name.
        covariance: Of the free parameters, in the order of `free`; very large along what the
            data leave open.
        sse: The sum of the noise model's squared residuals, non-detects left out.
        log_likelihood: Of the concentrations, at the optimum.
        fitted: The model at each observation.
        residuals: Model minus datum, in standard deviations of the fitted noise.
        shift: How far a finer resolution would move a parameter, in standard errors.
        warnings: What to know before using the numbers, in plain words.
        rivals: A `Rival` for each other optimum that fits nearly as well.
        profiles: Each `Profile` likelihood that was traced, by name.
    """

    _FILES = ("report.txt", "fit.png", "profiles.png", *ESTIMATE_FILES, *SAMPLE_FILES)

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON, as `--json` prints it. An open end of an interval is None."""
        return fit_record(self)

    def plot(self, target: Any = None) -> "Figure":
        """Draw the data with the model and its 95% band, the tails on a log axis, and the residuals.

        Args:
            target: A matplotlib figure to fill. Or one to four axes, which take the panels in this
                order: linear, log, residuals along the series, residuals against the model.
                By default a new figure.
        """
        return fit_figure(self, target, model_of(self))

    def plot_profiles(self, target: Any = None) -> "Figure":
        """Draw the profile likelihoods, beside the parabolas that the standard errors assume.

        Args:
            target: A matplotlib figure to fill, or axes for the first so many. By default a new figure.
        """
        return profile_figure(self, target)

    def _document(self) -> Document:
        return fit_document(self)

    def _write_files(self, folder: Path) -> dict[str, Any]:
        write_samples(self, folder)
        write_estimates(self, folder)
        save_figure(self.plot, folder / "fit.png")
        if self.profiles:
            save_figure(self.plot_profiles, folder / "profiles.png")
        return self.to_dict()
