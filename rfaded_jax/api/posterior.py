"""The result of `sample`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import jax

from rfaded_jax.api.fit_result import FitResult
from rfaded_jax.api.presentable import Presentable
from rfaded_jax.posterior import posterior
from rfaded_jax.posterior.arviz_export import to_arviz
from rfaded_jax.posterior.breakthrough import Answer, answers
from rfaded_jax.posterior.posterior import DRAWS
from rfaded_jax.report.figures.drawing import save_figure
from rfaded_jax.report.figures.posterior import pair_figure, predictive_figure, trace_figure
from rfaded_jax.report.progress import showing_progress
from rfaded_jax.report.saved.fit_files import SAMPLE_FILES
from rfaded_jax.report.saved.posterior import DRAW_FILES, posterior_record, write_posterior
from rfaded_jax.report.text.document import Document
from rfaded_jax.report.text.posterior import posterior_document

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Posterior(posterior.Posterior, Presentable):
    """Posterior draws with their verdict. Print it for the report.

    Attributes:
        fit: The maximum-likelihood fit that the chains started from.
        resolution: As for a `FitResult`; it may be finer than the fit's.
        draws: Each free parameter's draws, by chain and draw.
        stats: The sampler's record of each draw, under ArviZ's names; and the "mode" that it lies in.
        parameters: Each free parameter's `Marginal`.
        modes: A `Basin` for each mode that the fit's optima led to.
        warmup: The steps of warm-up in each chain.
        seed: The seed of the draws.
        shift: How far a finer resolution could move a mean, in standard deviations.
        interrupted: Whether the run was cut short.
        converged: Whether the draws can be trusted. If not, the first warnings say why.
        warnings: What to know before using the numbers, in plain words.
    """

    _FILES = ("report.txt", "predictive.png", "pairs.png", "trace.png", *DRAW_FILES, *SAMPLE_FILES)

    @classmethod
    def _of(cls, numbers: Any) -> Self:
        return super()._of(replace(numbers, fit=FitResult._of(numbers.fit)))

    def breakthrough(
        self,
        x: float,
        *,
        threshold: float | None = None,
        until: float | None = None,
        series: str | None = None,
        level: float = 0.95,
        draws: int = DRAWS,
        progress: bool = True,
    ) -> dict[str, Answer]:
        """What a station at `x` would see, each answer with its median, interval and draws.

        Args:
            x: The station.
            threshold: A concentration, background included.
            until: The last time that counts. By default the curve is followed until it has passed.
            series: The label whose mass applies, where each series has its own.
            level: The probability in each interval.
            draws: How many draws to solve for.
            progress: Show on standard error what is being done.

        Returns:
            "peak_concentration" and "peak_time". With a threshold also "arrival_time", when it is first
            exceeded, and "time_above" it in all. A time that never comes, or never ends, is infinite.
        """
        with jax.enable_x64(), showing_progress(progress) as show:
            return answers(
                lambda t: self._forecast(x, t, series, check=True),
                self._forward.parts(self._central),
                list(self._thinned(draws)),
                x,
                float(self.observations.t.max()),
                threshold,
                until,
                level,
                show,
            )

    def to_dict(self) -> dict[str, Any]:
        """The summary as strict JSON, as `--json` prints it."""
        return posterior_record(self)

    def to_arviz(self) -> Any:
        """The draws, the sampler's record, the data and the pointwise log-likelihood, for ArviZ.

        It is an `InferenceData` with ArviZ 0.23, and an `xarray.DataTree` with 1.x.
        """
        return to_arviz(self)

    def plot(self, target: Any = None) -> "Figure":
        """Draw the data with the posterior median and its 95% band, and the residuals of the fit.

        Args:
            target: A matplotlib figure to fill, or one to four axes, as for `FitResult.plot`.
        """
        return predictive_figure(self, target)

    def plot_pairs(self, target: Any = None, *, names: Sequence[str] | None = None) -> "Figure":
        """Draw each pair of parameters, and each one's histogram. Divergences are marked.

        Args:
            target: A matplotlib figure to fill. By default a new one.
            names: The parameters to show. By default up to eight, those of the model first.
        """
        return pair_figure(self, target, names)

    def plot_trace(self, target: Any = None, *, names: Sequence[str] | None = None) -> "Figure":
        """Draw each chain's path. Chains that agree look like one band of noise.

        Args:
            target: A matplotlib figure to fill. By default a new one.
            names: The parameters to show. By default up to twelve, those that mix worst among them.
        """
        return trace_figure(self, target, names)

    def _document(self) -> Document:
        return posterior_document(self)

    def _write_files(self, folder: Path) -> dict[str, Any]:
        record = write_posterior(self, folder)
        for name, draw in (("predictive", self.plot), ("pairs", self.plot_pairs), ("trace", self.plot_trace)):
            save_figure(draw, folder / f"{name}.png")
        return record
