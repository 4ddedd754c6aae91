"""The verbs `sample` and `numpyro_model`, and the result of the first."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import jax

from rfaded_jax.api.design import Designing
from rfaded_jax.api.fit import FitResult
from rfaded_jax.api.forecast import Forecasting
from rfaded_jax.api.presentable import Presentable
from rfaded_jax.api.request import prepare
from rfaded_jax.data.observations import Observations
from rfaded_jax.fitting.fit import calibrate
from rfaded_jax.fitting.search.multistart import Progress
from rfaded_jax.likelihood.calibration import Calibration
from rfaded_jax.likelihood.setup import set_up
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.options import Options
from rfaded_jax.posterior import posterior
from rfaded_jax.posterior.arviz_export import groups_of, to_arviz
from rfaded_jax.posterior.numpyro_model import NumpyroModel
from rfaded_jax.posterior.priors import Priors, state_priors
from rfaded_jax.posterior.sampling import SamplerOptions, draw_posterior
from rfaded_jax.report.figures.posterior import pair_figure, predictive_figure, trace_figure
from rfaded_jax.report.progress import showing_progress
from rfaded_jax.report.saved.fields import FIELD_FILES
from rfaded_jax.report.saved.fit import SAMPLE_FILES
from rfaded_jax.report.saved.posterior import DRAW_FILES, posterior_record, posterior_tables, write_draws
from rfaded_jax.report.tables import Columns
from rfaded_jax.report.text.posterior import posterior_document

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Posterior(posterior.Posterior, Forecasting, Designing, Presentable):
    """Posterior draws with their verdict. Print it for the report.

    Attributes:
        fit: The maximum-likelihood fit that the chains started from.
        resolution: As for a `FitResult`; it may be finer than the fit's.
        draws: Each free parameter's draws, by chain and draw.
        stats: The sampler's record of each draw, under ArviZ's names; the "mode" that it lies in; and the
            "log_weight" by which the full solver corrected it.
        parameters: Each free parameter's `Marginal`.
        modes: A `Basin` for each mode that the fit's optima led to.
        warmup: The steps of warm-up in each chain.
        seed: The seed of the draws.
        shift: How far a finer resolution could move a mean, in standard deviations.
        interrupted: Whether the run was cut short.
        converged: Whether the draws can be trusted. If not, the first warnings say why.
        warnings: What to know before using the numbers, in plain words.
    """

    _FILES = (
        "report.txt",
        "predictive.png",
        "pairs.png",
        "trace.png",
        "reaches.png",
        *FIELD_FILES,
        *DRAW_FILES,
        *SAMPLE_FILES,
    )
    _document = posterior_document

    @classmethod
    def _of(cls, numbers: Any) -> Self:
        return super()._of(replace(numbers, fit=FitResult._of(numbers.fit)))

    def to_dict(self) -> dict[str, Any]:
        """The summary as strict JSON, as `--json` prints it."""
        return posterior_record(self)

    def to_arviz(self) -> Any:
        """The draws, the sampler's record, the data, their replicates and pointwise log-likelihood.

        It is an `InferenceData` with ArviZ 0.23, and an `xarray.DataTree` with 1.x.
        """
        return to_arviz(groups_of(self))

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

    def _tables(self) -> dict[str, Columns]:
        return posterior_tables(self)

    def _figures(self) -> dict[str, Any]:
        figures = {"predictive.png": self.plot, "pairs.png": self.plot_pairs, "trace.png": self.plot_trace}
        return figures | self._along()

    def _record(self, folder: Path) -> dict[str, Any]:
        write_draws(self, folder)
        return self.to_dict()


def sample(
    data: Any,
    model: str | None = None,
    *,
    chains: int = SamplerOptions.chains,
    draws: int | None = None,
    warmup: int = SamplerOptions.warmup,
    seed: int = SamplerOptions.seed,
    prior: Mapping[str, Any] | None = None,
    progress: bool = True,
    **options: Any,
) -> Posterior:
    """Sample the posterior with numpyro's NUTS, in float64. It needs no tuning.

    The model is fitted first. The chains start there, and run in parallel. If the run is
    interrupted after warm-up, the draws made so far are returned.

    Args:
        data: Observations, as for `fit`. Or a `FitResult`, whose model and options are then used.
        model: As for `fit`; by default "riesz".
        chains: How many chains.
        draws: The draws of each. By default 500, and up to 2,000 while R-hat or an effective sample
            size falls short.
        warmup: The steps of each chain, in each mode, in which the sampler tunes itself.
        seed: The same seed gives the same draws.
        prior: For any free parameter, a numpyro distribution or text such as "Normal(1.5, 0.2)", in
            the units of the data. It is cut to the parameter's range.
        progress: Show on standard error what is being done.
        **options: Those of `fit`.

    Raises:
        InputError: For bad input. A sampler that does not converge returns, and says so.

    Examples:
        >>> posterior = rf.sample(rf.synthetic_plume(), "riesz")
        >>> round(posterior.parameters["velocity"].median, 2)
        0.25
    """
    sampling = SamplerOptions(chains, draws, warmup, seed)
    with showing_progress(progress) as show:
        return Posterior._of(draw_posterior(*_begin(data, model, prior, options, show), sampling, show))


def numpyro_model(
    data: Any, model: str | None = None, *, prior: Mapping[str, Any] | None = None, **options: Any
) -> NumpyroModel:
    """The posterior that `sample` draws from, as a numpyro model for SVI or a hierarchy of your own.

    The arguments are those of `sample`. Unless `data` is a `FitResult` the model is fitted first,
    which settles the solver's resolution. Run the model in float64.

    Returns:
        A function with a sample site for each free parameter, under its name. It needs no
        arguments; a keyword replaces a prior by a distribution, or a site by a value. Its
        attribute `start` holds values for `numpyro.infer.init_to_value`.

    Examples:
        >>> sorted(rf.numpyro_model(rf.synthetic_plume(), "ade", noise="gaussian").start)
        ['k_beta', 'mass', 'noise_absolute', 'velocity']
    """
    with showing_progress(options.pop("progress", True)) as show:
        fit, calibration, priors = _begin(data, model, prior, options, show)
    with jax.enable_x64():
        start = priors.fold(fit.values)[1]
    return NumpyroModel(calibration.unplanned(priors).objective, priors, start)


def stated(observations: Observations, options: Options, prior: Any) -> tuple[Calibration, Priors]:
    """Check a request and its priors, before any long work."""
    calibration = set_up(observations, options)
    with jax.enable_x64():
        return calibration, state_priors(calibration, prior)


def after(fit: FitResult, calibration: Calibration, prior: Any) -> tuple[Calibration, Priors]:
    """The calibration as the fit left it, and the priors within its limits."""
    calibration = calibration.at(fit.resolution).weighted(fit._weighting, fit.fitted)
    with jax.enable_x64():
        return calibration, state_priors(calibration, prior)


def _begin(
    data: Any, model: str | None, prior: Any, options: dict[str, Any], show: Progress
) -> tuple[FitResult, Calibration, Priors]:
    show("Stating the priors")
    if isinstance(data, FitResult):
        if options or model not in (None, data.options.model):
            raise InputError(
                "A fit brings its own model and options. Leave them out, or give its observations."
            )
        return data, *after(data, set_up(data.observations, data.options), prior)
    observations, request, searching = prepare(
        data, **{"model": "riesz" if model is None else model, "profile": False} | options
    )
    calibration = stated(observations, request, prior)[0]
    fit = FitResult._of(calibrate(calibration, searching, show))
    return fit, *after(fit, calibration, prior)
